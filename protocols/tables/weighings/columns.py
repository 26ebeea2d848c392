"""Gives each column of a block its role, from its heading and its values."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import median

from aliquot.metrology.errors import InputError
from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables.dates import order_shown_by, seconds_since, split_clock
from aliquot.protocols.tables.options import IGNORE, TableOptions, TableQuestion
from aliquot.protocols.tables.quantities import any_unit, same_kind
from aliquot.protocols.tables.weighings.grid import BlockColumn, SheetCell, TableBlock
from aliquot.protocols.tables.weighings.meaning import ROLES, Meaning, chosen_meaning, meaning_of
from aliquot.protocols.tables.weighings.vocabulary import STAGE_WORDS

_REPLACES = {"mass": ("tare", "gross", "total"), "gross": ("mass", "total"), "target": ("volume",)}
_LONGEST_TEST_S = 12 * 3600
_SPANNED_ROLES = (None, "repeat", "tare", "gross")


@dataclass
class AssignedColumn:
    """A block's column with its role. The roles index, numbers and labels come from the values alone."""

    place: BlockColumn
    meaning: Meaning
    role: str
    cells: list[SheetCell | None]
    """One for each row of the block."""
    weighs: bool = False
    """It is part of a series."""

    @property
    def name(self) -> str:
        return self.place.name

    @property
    def numbers(self) -> list[float | None]:
        return [cell.number if cell else None for cell in self.cells]

    @property
    def typical(self) -> float:
        return median([abs(number) for number in self.numbers if number] or [0])


def assign_roles(block: TableBlock, options: TableOptions) -> list[AssignedColumn]:
    columns = []
    for place in block.columns:
        meaning = _heading_meaning(place, block, options)
        if any(cells := [row.get(place.position) for row in block.rows]):
            columns.append(
                AssignedColumn(place, meaning, _role(meaning, [cell for cell in cells if cell]), cells)
            )
    for column in columns if not any(column.role == "date" for column in columns) else ():
        if column.role == "time" and not column.meaning.chosen and _spans_days(column, options):
            column.role = "date"
    named = {column.role for column in columns if column.meaning.chosen}
    replaced = named.union(*(_REPLACES.get(role, ()) for role in named))
    for column in columns:
        if column.role in replaced and not column.meaning.chosen:
            column.role = IGNORE
    return columns


def _spans_days(column: AssignedColumn, options: TableOptions) -> bool:
    """True for timestamps that are further apart than those of one test, even one that passes midnight."""
    texts = [cell.text for cell in column.cells if cell]
    days = {split_clock(text)[0] for text in texts if ":" in text}
    try:
        seconds = list(map(seconds_since(texts[0], options.date_order or order_shown_by(days)), texts))
    except InputError:
        return len(days) > 1
    return len(days) > 1 and max(seconds) - min(seconds) > _LONGEST_TEST_S


def _heading_meaning(place: BlockColumn, block: TableBlock, options: TableOptions) -> Meaning:
    letters = [column for column in block.columns if len(column.heading) == 1 and column.heading.isupper()]
    meaning = chosen_meaning(place.heading, options, None if block.turned or letters else place.position)
    if place in letters and {"A", "B"} <= {column.heading for column in letters} and not meaning.chosen:
        meaning = Meaning(numbered=True)
    above = meaning_of(place.above)
    if place.above and not meaning.chosen and not above.unknown:
        spans = above.role not in (None, "repeat", "item") and meaning.role in _SPANNED_ROLES
        if (spans and (above.role == "mass" or not meaning.role or meaning.numbered)) or place.directly_above:
            both = meaning_of(f"{place.above} {place.heading}")
            meaning = replace(both, unit=meaning.unit or above.unit or both.unit) if both.role else meaning
    if (text := place.unit_text).strip("-–[]() ") and ROLES.get(meaning.role or "mass", "mg"):
        unit = any_unit(text)
        if unit and meaning.unit not in (None, unit):
            raise TableQuestion(
                f"the unit {shown(text)} does not fit the column {shown(place.heading)}.", "Correct one."
            )
        if unit and not meaning.chosen:
            meaning = replace(meaning_of(f"{place.heading} ({text.strip('[]()')})"), labels=meaning.labels)
        meaning = replace(
            meaning, unit=unit or meaning.unit, unknown_unit=None if unit or meaning.unit else text
        )
    return meaning


def _role(meaning: Meaning, cells: list[SheetCell]) -> str:
    role = meaning.role
    if meaning.chosen and role:
        return role
    numbers = [cell.number for cell in cells if cell.is_value and cell.number is not None]
    is_numeric = sum(cell.is_value for cell in cells) * 2 >= len(cells)
    if role == "target" and not any(re.search(r"\d", cell.text) for cell in cells):
        return "labels"  # such as "max" and "min"
    if role == "stage" and not all(stage_named(cell.text) for cell in cells):
        return "labels"
    counts_up = numbers in (list(range(len(numbers))), list(range(1, len(numbers) + 1))) and len(numbers) > 1
    may_count = role in (None, "repeat") or (role == "mass" and "number" in meaning.concepts)
    if counts_up and may_count and meaning.unit is None and not any(cell.decimals for cell in cells):
        return "index"  # also under "Weighing no" or "As found"
    names_volume = meaning.labels.keys() & {"target", "share"} or (meaning.numbered and not meaning.unit)
    if role in ("volume", "nominal", "target") and names_volume and is_numeric:
        return "numbers"  # "V = 100 µl" and "V100" head the weighings of that volume
    if role not in (None, "repeat"):
        return role or IGNORE
    if not is_numeric:
        return "unit" if all(same_kind(any_unit(cell.text), "mg") for cell in cells) else "labels"
    if all(same_kind(cell.unit, "mg") for cell in cells) and not meaning.numbered and not meaning.labels:
        return "mass"
    counts = bool(numbers) and all(number.is_integer() and number >= 0 for number in numbers)
    rises = all(b - a in (0, 1) or b <= 1 for a, b in pairwise(numbers)) and len(set(numbers)) > 1
    is_counter = role == "repeat" and not meaning.numbered and "number" in meaning.concepts
    if counts and not meaning.labels and (is_counter or (numbers[0] <= 1 and (rises or role == "repeat"))):
        return "index"
    return "numbers"


def stage_named(text: str) -> str | None:
    """The stage in a cell that is known to hold one."""
    return meaning_of(text).labels.get("stage") or STAGE_WORDS.get(text.lower().strip(" ."))
