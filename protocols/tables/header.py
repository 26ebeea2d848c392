"""Finds the row that names the columns of a plain list, such as a recording or a list of devices."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables.options import IGNORE, TableOptions, TableQuestion, column_letter, flag
from aliquot.protocols.tables.quantities import plain, unit_named
from aliquot.protocols.tables.sheets import SheetRow

_BRACKETED = re.compile(r"(.*?)[(\[]([^()\[\]]*)[)\]]\s*", re.DOTALL)
_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,]*")
_UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "#": " no "})
_LONGEST_NAME = 100
_NAMED_BY_USER, _BY_PATTERN = -1, 1000


def words(text: str) -> list[str]:
    """In lower case and without umlauts, split at punctuation and where camelCase begins a word."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", plain(text))
    return re.findall(r"[^\W_]+|%", spaced.casefold().translate(_UMLAUTS))


def names_column(name: str, heading: str, position: int | None = None) -> bool:
    """True if a user who gives `name` means this column, by its heading or by its letter."""
    if position is not None and name == column_letter(position):
        return True
    return bool(heading) and (name == heading or "".join(words(name)) == "".join(words(heading)) != "")


@dataclass(frozen=True)
class ListColumn:
    """A column that a reader looks for. Letter case and punctuation in a heading do not matter."""

    name: str
    aliases: str = ""
    """Other names, between commas. Of two headings, the one listed first wins."""
    unit: str | None = None
    """Numbers are converted to it. It is no part of `name`: `mass` finds "mass_mg" and "Mass (g)"."""
    unit_implied: bool = False
    """A heading that gives no unit means `unit`."""
    key: bool = False
    """A row is the header only if it names at least one key column."""
    pattern: str | None = None
    """For a heading that is no alias: a regular expression for its `words` without the unit."""
    exclusive: bool = False
    """Two headings that are both aliases are a reason to ask."""

    @cached_property
    def spellings(self) -> list[str]:
        return ["".join(words(name)) for name in (self.name, *self.aliases.split(",")) if name]


@dataclass(frozen=True)
class MatchedColumn:
    """A heading that was recognised as a `ListColumn`."""

    column: ListColumn
    position: int
    title: str
    unit: str | None = None
    unknown_unit: str | None = None
    """What stands in a unit's place. It matters only if the column is read as numbers."""
    rank: int = 0
    """The lowest wins among the headings for one column."""


@dataclass(frozen=True)
class Header:
    """The row that names the columns."""

    row: int
    cells: list[str]
    found: list[MatchedColumn]

    @property
    def score(self) -> tuple[int, int, int]:
        return (
            len({f.column.name for f in self.found}),
            sum(bool(f.unit) for f in self.found),
            len(self.cells),
        )

    def by_name(self, roles: Iterable[str]) -> dict[str, MatchedColumn]:
        named: dict[str, MatchedColumn] = {}
        for found in sorted(self.found, key=lambda found: found.rank):
            name = found.column.name
            best = named.setdefault(name, found)
            both_aliases = best.rank > _NAMED_BY_USER and found.rank < _BY_PATTERN
            is_tie = best.rank == found.rank and found.column.unit
            if best is not found and (is_tie or (found.column.exclusive and both_aliases)):
                raise TableQuestion(
                    f"row {self.row}: the columns {shown(best.title)} and {shown(found.title)} "
                    f"both give the {name}.",
                    f"Choose one, as in {flag('column', f'{name}={best.title}')}.",
                    self.cells,
                    roles,
                )
        return dict(sorted(named.items(), key=lambda item: item[1].position))


def best_header(
    rows: Iterable[SheetRow], columns: Sequence[ListColumn], options: TableOptions
) -> Header | None:
    """The row that names most columns. What is above it is a title."""
    best = None
    for number, cells in rows:
        if any(map(_NUMERIC.fullmatch, cells)):
            continue
        titles = [(position, cell) for position, cell in enumerate(cells) if 0 < len(cell) < _LONGEST_NAME]
        found = [match for position, title in titles[:500] if (match := _match(position, title, columns))]
        if options.columns:
            found = _with_choices(found, cells, columns, options)
        header = Header(number, cells, found)
        if any(f.column.key for f in found) and (best is None or header.score > best.score):
            best = header
    return best


def chosen_role(role: str, units: dict[str, str | None]) -> tuple[str, str | None]:
    """Splits the user's "mass_g" into role and unit. `units` has each role and the unit that it measures."""
    role = role.lower().replace("-", "_")
    name, _, unit_text = role.partition("_")
    if role in units or role == IGNORE:
        return role, None
    if (like := units.get(name)) and (unit := unit_named(unit_text, like)):
        return name, unit
    raise TableQuestion(
        f"{shown(role)} is not a role of a column here.",
        "Give --column ROLE=HEADING with one of these roles.",
        roles=[*units, IGNORE],
    )


def _with_choices(
    found: list[MatchedColumn], cells: list[str], columns: Sequence[ListColumn], options: TableOptions
) -> list[MatchedColumn]:
    by_name = {column.name: column for column in columns}
    for role, name in options.columns:
        role, unit = chosen_role(role, {column.name: column.unit for column in columns})
        positions = [at for at, title in enumerate(cells) if names_column(name, title)]
        for position in positions or [at for at in range(len(cells)) if names_column(name, "", at)]:
            found = [each for each in found if each.position != position]
            if column := by_name.get(role):
                title = cells[position] or column_letter(position)
                unit = unit or _without_unit(words(title), column)[1]
                found.append(MatchedColumn(column, position, title, unit, rank=_NAMED_BY_USER))
    return found


def _without_unit(parts: list[str], column: ListColumn) -> tuple[list[str], str | None]:
    for start in range(len(parts)):
        if column.unit and (unit := unit_named("".join(parts[start:]), column.unit)):
            return parts[: start - (start > 0 and parts[start - 1] == "in")], unit
    return parts, None


def _match(position: int, title: str, columns: Sequence[ListColumn]) -> MatchedColumn | None:
    parts = words(title)
    for column in columns:
        for name, unit in ((parts, None), _without_unit(parts, column)):
            if (joined := "".join(name)) in column.spellings:
                return MatchedColumn(column, position, title, unit, rank=column.spellings.index(joined))
    bracketed = _BRACKETED.fullmatch(title)
    for column in columns:
        if bracketed and (joined := "".join(words(bracketed[1]))) in column.spellings:
            rank = column.spellings.index(joined)
            return MatchedColumn(column, position, title, unknown_unit=bracketed[2], rank=rank)
    for column in columns:
        name, unit = _without_unit(parts, column)
        if column.pattern and re.fullmatch(column.pattern, " ".join(name)):
            return MatchedColumn(column, position, title, unit, rank=_BY_PATTERN + (unit is None))
    return None
