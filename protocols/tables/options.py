"""What a user can state about a table, and the question that is raised where that is needed."""

import shlex
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby
from typing import Literal

from aliquot.metrology.errors import InputError
from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables.dates import DateOrder
from aliquot.protocols.tables.quantities import DecimalMark

Readings = Literal["net", "totals", "totals-from-zero", "pairs", "tare-first"]

IGNORE = "ignore"
_MOST_LISTED = 30


@dataclass(frozen=True)
class TableOptions:
    """What the user states about a file that is ambiguous."""

    decimal: DecimalMark | None = None
    encoding: str | None = None
    sheet: str | None = None
    date_order: DateOrder | None = None
    columns: tuple[tuple[str, str], ...] = ()
    """Pairs of a role and a heading or column letter. The role may end in a unit, as in `mass_g`."""
    where: tuple[tuple[str, str], ...] = ()
    """Pairs of a heading and a value. Only the rows with that value are read."""
    skip_rows: frozenset[int] = frozenset()
    """Row numbers, as an editor or spreadsheet shows them."""
    unit: str | None = None
    """Weighings: the unit of masses that have none."""
    fill_down: bool = False
    """Weighings: an empty id, date, target, channel or room cell repeats the one above it."""
    readings: Readings | None = None
    """Weighings: what a column of masses holds. Default: what fits the volume tested."""
    pool: bool = False
    """Weighings: all rows and tables are one test, whatever may tell them apart."""
    interval_s: float | None = None
    """Recordings without times: the time between two readings."""

    readability_mg: float | None = None
    """Recordings: the balance's last digit, which shows the unit of masses that have none."""

    def reading(self) -> list[str]:
        """What the user chose to leave out or to pool, in sentences."""
        said = [
            f"Only the rows with {shown(value)} under {shown(name)} were read." for name, value in self.where
        ]
        spans = [
            [row for _, row in span]
            for _, span in groupby(enumerate(sorted(self.skip_rows)), lambda pair: pair[1] - pair[0])
        ]
        if rows := ", ".join(str(span[0]) + f"-{span[-1]}" * (len(span) > 1) for span in spans[:100]):
            said.append(f"Left out on request: rows {rows}.")
        if self.sheet:
            said.append(f"Only the sheet {shown(self.sheet)} was read.")
        return said + ["All groups of rows and columns were pooled on request."] * self.pool


class TableQuestion(InputError):  # noqa: N818
    """A table that can be read in more than one way. The text ends with the flags that settle it."""

    def __init__(
        self, problem: str, remedy: str, headings: Iterable[str] = (), roles: Iterable[str] = ()
    ) -> None:
        self.problem = problem
        """What is unclear, as a sentence that names no flag."""
        self.remedy = remedy
        self.headings = tuple(dict.fromkeys(filter(None, headings)))
        self.roles = tuple(roles)
        """The roles that `TableOptions.columns` takes for this kind of table."""
        lines = [f"{problem} {remedy}"]
        if self.headings:
            lines.append(f"Headings found: {listed(self.headings, _MOST_LISTED)}")
        if self.roles and "--column" in remedy:
            lines.append(f"Roles for --column: {', '.join(self.roles)}")
        super().__init__("\n  ".join(lines))


def flag(name: str, value: str) -> str:
    """A flag with its value, ready to paste into a shell."""
    printable = "".join(char if char.isprintable() else " " for char in value)
    return f"--{name} {shlex.quote(printable)}"


def listed(texts: Iterable[str], most: int = 5) -> str:
    """The distinct texts in quotes, cut short after `most`."""
    distinct = list(dict.fromkeys(texts))
    return ", ".join(map(shown, distinct[:most])) + ", …" * (len(distinct) > most)


def column_letter(position: int) -> str:
    """A spreadsheet's name for the column at a position from 0."""
    head, last = divmod(position, 26)
    return (column_letter(head - 1) if head else "") + chr(ord("A") + last)
