"""Gives each column of a block its role, from its heading and its values, and finds the columns of masses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import fmean, median

from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables.options import IGNORE, TableOptions, TableQuestion, flag, listed
from aliquot.protocols.tables.quantities import any_unit, convert, same_kind
from aliquot.protocols.tables.weighings.grid import Block, BlockColumn, Cell
from aliquot.protocols.tables.weighings.meaning import MASSES, ROLES, Meaning, chosen_meaning, meaning_of
from aliquot.protocols.tables.weighings.vocabulary import STAGE_WORDS

_SPANNED_ROLES = (None, "repeat", "tare", "gross")
_SETTINGS_APART = 1.03


@dataclass
class Column:
    """A block's column with its role. The roles index, numbers and labels come from the values alone."""

    place: BlockColumn
    meaning: Meaning
    role: str
    cells: list[Cell | None]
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


Series = dict[str, Column]
"""The columns that together give one weighing in each row: a mass, or a tare and a gross."""


def main_of(series: Series) -> Column:
    return series.get("gross") or series["mass"]


def assign_roles(block: Block, options: TableOptions) -> list[Column]:
    columns = []
    for place in block.columns:
        meaning = _heading_meaning(place, block, options)
        if any(cells := [row.get(place.position) for row in block.rows]):
            columns.append(Column(place, meaning, _role(meaning, [cell for cell in cells if cell]), cells))
    named = {column.role for column in columns if column.meaning.chosen}
    replaced = named | (
        {*MASSES, "total"} if "mass" in named else {"mass", "total"} if "gross" in named else set()
    )
    for column in columns:
        if column.role in replaced and not column.meaning.chosen:
            column.role = IGNORE
    return columns


def _heading_meaning(place: BlockColumn, block: Block, options: TableOptions) -> Meaning:
    by_letter = not block.turned and not any(
        len(c.heading) == 1 and c.heading.isupper() for c in block.columns
    )
    meaning = chosen_meaning(place.heading, options, place.position if by_letter else None)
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


def _role(meaning: Meaning, cells: list[Cell]) -> str:
    role = meaning.role
    if meaning.chosen and role:
        return role
    numbers = [cell.number for cell in cells if cell.is_value and cell.number is not None]
    is_numeric = sum(cell.is_value for cell in cells) * 2 >= len(cells)
    if role == "stage" and not all(stage_named(cell.text) for cell in cells):
        return "labels"
    if role in ("volume", "nominal", "target") and meaning.labels.keys() & {"target", "share"} and is_numeric:
        return "numbers"  # "V = 100 µl" heads the weighings of that volume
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


def find_series(block: Block, columns: list[Column], *, guess: bool) -> list[Series]:
    """With `guess`, numbers under a heading that says nothing are masses if no column names any."""
    by_role = {role: [c for c in columns if c.role == role] for role in (*MASSES, "total", "numbers")}
    masses, tares, grosses, totals, others = by_role.values()
    if tares and totals and not grosses:
        grosses = totals
    if grosses:
        series = _paired(tares, grosses, masses)
    else:
        counted = [c for c in others if c.meaning.numbered or c.meaning.labels or c.meaning.role == "repeat"]
        found = _distinct(block, masses) or counted or totals
        if guess and not found:
            found = _only_candidates(others)
        found += _under_one_heading(found, others)
        # Beside a tare, these may be gross or net. `masses` tells by their size.
        series = [{"mass": each.pop("gross")} | each for each in _paired(tares, found, [])] if found else []
    for column in (column for each in series for column in each.values()):
        column.weighs = True
    for column in (column for column in columns if series and not column.weighs):
        if column.role in (*MASSES, "total"):
            column.role = "derived"
        elif column.role == "numbers":
            _require_explained(column, series)
        elif column.role == "volume":
            column.role = _volume_role(column, series)
    return series


def _only_candidates(others: list[Column]) -> list[Column]:
    if len(others) > 1 and any(column.meaning.unknown for column in others):
        raise TableQuestion(
            f"the headings {listed(column.name for column in others)} do not say which columns hold masses.",
            f"Name each, as in {flag('column', f'mass_mg={others[-1].name}')}, or with the roles tare and "
            "gross.",
        )
    return others


def _paired(tares: list[Column], grosses: list[Column], masses: list[Column]) -> list[Series]:
    series: list[Series] = [{"gross": gross} for gross in grosses]
    for at, each in enumerate(series):
        left = [tare for tare in tares if tare.place.position < each["gross"].place.position]
        if tares and (left or len(tares) in (1, len(grosses))):
            each["tare"] = tares[at] if len(tares) == len(grosses) else (left or tares)[-1]
        if len(masses) == len(grosses):
            each["mass"] = masses[at]
    if len(tares) > len(grosses):
        raise TableQuestion(
            f"the columns {listed(tare.name for tare in tares)} may each be the tare.",
            f"Choose one, as in {flag('column', f'tare={tares[0].name}')}.",
        )
    return series


def _distinct(block: Block, masses: list[Column]) -> list[Column]:
    """Without the columns that repeat another in a different unit, or are its running total."""
    kept: list[Column] = []
    for column in sorted(masses, key=lambda c: ("net" not in c.meaning.concepts, bool(c.meaning.unknown))):
        beside = [other for other in kept[:20] if block.side_of(other.place) == block.side_of(column.place)]
        if not any(_repeats(column, other) for other in beside):
            kept.append(column)
    return sorted(kept, key=lambda column: column.place.position)


def _repeats(column: Column, other: Column) -> bool:
    ours, theirs = column.meaning, other.meaning
    if ours.chosen or (ours.concepts, ours.unknown, ours.unit) == (
        theirs.concepts,
        theirs.unknown,
        theirs.unit,
    ):
        return False
    scale = convert(1, theirs.unit, ours.unit) if ours.unit and theirs.unit else 1
    nets = [number and abs(number) * scale for number in other.numbers]
    steps = [None, *(None if a is None or b is None else abs(b - a) for a, b in pairwise(column.numbers))]
    digit = 1.01 * max(_digit(column), _digit(other) * scale)
    return _agree(column.numbers, nets, digit) or _agree(steps, nets, digit)


def _digit(column: Column) -> float:
    return 10.0 ** -min(max(cell.decimals for cell in column.cells if cell), 9)


def _agree(ours: Sequence[float | None], theirs: Sequence[float | None], within: float) -> bool:
    pairs = [(a, b) for a, b in zip(ours, theirs, strict=True) if a is not None and b is not None]
    return bool(pairs) and all(abs(abs(a) - abs(b)) <= within + 1e-5 * abs(a) for a, b in pairs)


def _nets(series: Series) -> list[float | None]:
    if "tare" not in series:
        return main_of(series).numbers
    pairs = zip(series["tare"].numbers, main_of(series).numbers, strict=True)
    return [None if tare is None or gross is None else gross - tare for tare, gross in pairs]


def _is_calculated(column: Column, series: list[Series]) -> bool:
    """True if it is a series, or the mean of all, times a factor: a volume or a corrected mass."""
    if _digit(column) > column.typical / 50:
        return False  # too coarse to tell
    nets = [_nets(each) for each in series if not any(column is used for used in each.values())]
    means = [
        fmean(known) if (known := [n for n in row if n is not None]) else None
        for row in zip(*nets, strict=True)
    ]
    for source in (*nets[:20], means) if nets else ():
        ratios = [a / b for a, b in zip(column.numbers, source, strict=True) if a and b]
        if len(ratios) > 1 and len(set(source)) > 1:
            scaled = [number and number * median(ratios) for number in source]
            if _agree(column.numbers, scaled, 0.75 * _digit(column)) and len(set(column.numbers)) > 1:
                return True
    return False


def _resembles(column: Column, series: list[Series]) -> bool:
    sizes = [used.typical for each in series for used in each.values()]
    return any(0.8 * size < column.typical < 1.25 * size for size in sizes)


def _under_one_heading(found: list[Column], others: list[Column]) -> list[Column]:
    """The columns without a heading that follow one such as "Weighings (mg)", which was merged over them."""
    if len(found) != 1 or not found[0].place.heading:
        return []
    first = found[0]
    following: list[Column] = []
    for column in others:
        adjoins = column.place.position == first.place.position + len(following) + 1
        if adjoins and not column.place.heading and _resembles(column, [{"mass": first}]):
            following.append(column)
    if following and _is_calculated(following[-1], [{"mass": each} for each in (first, *following)]):
        following.pop()
    for column in following if len(following) > 1 else ():
        column.meaning = first.meaning
    return following if len(following) > 1 else []


def _require_explained(column: Column, series: list[Series]) -> None:
    if _is_calculated(column, series):
        column.role = "derived"
    elif _resembles(column, series) and len(set(column.numbers) - {None}) > 1:
        raise TableQuestion(
            f"the numbers in the column {shown(column.name)} look like weighings, but its heading does not "
            "say so.",
            f"Leave it out with {flag('column', f'ignore={column.name}')}, "
            "or name each column of weighings with --column mass=HEADING.",
        )


def _volume_role(column: Column, series: list[Series]) -> str:
    """A column "Volume" holds the volumes that were set in some labs, and those found in others."""
    numbers = [number for number in column.numbers if number]
    distinct = sorted(set(numbers))
    if len(distinct) < 2:
        return "volume"
    apart = all(larger > smaller * _SETTINGS_APART for smaller, larger in pairwise(distinct))
    is_round = all(float(f"{number:.3g}") == number and number.is_integer() for number in distinct)
    if apart and (len(distinct) < len(numbers) or is_round or all(float(f"{n:.2g}") == n for n in distinct)):
        return "target"
    if _is_calculated(column, series) or distinct[-1] < 1.1 * distinct[0]:
        return "derived"
    if is_round or numbers in (distinct, distinct[::-1]) or len(numbers) >= 3 * len(distinct):
        return "target"
    raise TableQuestion(
        f"the column {shown(column.name)} may hold the volumes that were set, or those that were found.",
        f"Give {flag('column', f'target={column.name}')} or {flag('column', f'ignore={column.name}')}.",
    )
