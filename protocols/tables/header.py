"""Finding the row that names the columns, and the units in it."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from aliquot.metrology.errors import InputError
from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables.quantities import plain, unit_named
from aliquot.protocols.tables.sheets import SheetRow

_BRACKETED = re.compile(r"(.*?)[(\[]([^()\[\]]*)[)\]]\s*", re.DOTALL)
_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,]*")
_LONGEST_NAME = 100


def words(text: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", plain(text))
    return re.findall(r"[^\W_]+|%", spaced.casefold())


@dataclass(frozen=True)
class Column:
    """A column that a reader looks for. Letter case and punctuation in a header do not matter."""

    name: str
    aliases: str = ""
    """Other names, between commas."""
    unit: str | None = None
    """Numbers are converted to it. It is no part of `name`: `mass` finds "mass_mg" and "Mass (g)"."""
    unit_implied: bool = False
    """A header that gives no unit means `unit`."""
    key: bool = False
    """A row is the header only if it names at least one key column."""

    @cached_property
    def spellings(self) -> frozenset[str]:
        return frozenset("".join(words(name)) for name in (self.name, *self.aliases.split(",")) if name)


@dataclass(frozen=True)
class MatchedColumn:
    """A heading that was recognised as a `Column`."""

    column: Column
    position: int
    title: str
    unit: str | None = None
    unknown_unit: str | None = None
    """What stands in a unit's place. It matters only if the column is read as numbers."""


@dataclass(frozen=True)
class Header:
    """The row that names the columns."""

    row: int
    cells: list[str]
    found: list[MatchedColumn]

    @property
    def score(self) -> tuple[int, int, int]:
        return len(self.found), sum(bool(f.unit) for f in self.found), len(self.cells)

    def by_name(self) -> dict[str, MatchedColumn]:
        named: dict[str, MatchedColumn] = {}
        for found in self.found:
            if (other := named.setdefault(found.column.name, found)) is not found:
                raise InputError(
                    f"row {self.row}: the columns {shown(other.title)} and {shown(found.title)} "
                    f"both give the {found.column.name}. Rename or remove one."
                )
        return named


def best_header(rows: Iterable[SheetRow], columns: Sequence[Column]) -> Header | None:
    """The row that names most columns. What is above it is a title."""
    best = None
    for number, cells in rows:
        if any(map(_NUMERIC.fullmatch, cells)):
            continue
        titles = [
            (position, cell) for position, cell in enumerate(cells[:500]) if 0 < len(cell) < _LONGEST_NAME
        ]
        found = [match for position, title in titles if (match := _match(position, title, columns))]
        header = Header(number, cells, found)
        if any(f.column.key for f in found) and (best is None or header.score > best.score):
            best = header
    return best


def _match(position: int, title: str, columns: Sequence[Column]) -> MatchedColumn | None:
    parts = words(title)
    for length in range(len(parts), 0, -1):
        name, rest = "".join(parts[:length]), parts[length:]
        for column in columns:
            if name not in column.spellings:
                continue
            if not rest:
                return MatchedColumn(column, position, title)
            unit_text = "".join(rest[1:] if rest[0] == "in" and rest[1:] else rest)
            if column.unit and (unit := unit_named(unit_text, column.unit)):
                return MatchedColumn(column, position, title, unit)
    if bracketed := _BRACKETED.fullmatch(title):
        name = "".join(words(bracketed[1]))
        for column in columns:
            if name in column.spellings:
                return MatchedColumn(column, position, title, unknown_unit=bracketed[2])
    return None
