"""A table's known columns, as numbers, dates, flags or text. Every error names its row and cell."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from itertools import chain
from typing import TypeVar

from aliquot.metrology.errors import InputError
from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables.dates import DateOrder, order_shown_by, parse_date, seconds_since
from aliquot.protocols.tables.header import MatchedColumn
from aliquot.protocols.tables.options import TableOptions, TableQuestion, flag, listed
from aliquot.protocols.tables.quantities import (
    AmbiguousNumberError,
    DecimalMark,
    MissingUnitError,
    cell_value,
    check_unit,
    marks_shown_by,
    plain,
    printed,
    units_like,
)
from aliquot.protocols.tables.text import clean_text

T = TypeVar("T")

_PLAIN = {
    ".": re.compile(r"(-?[0-9]{1,15}(\.[0-9]+)?)?").fullmatch,
    ",": re.compile(r"(-?[0-9]{1,15}(,[0-9]+)?)?").fullmatch,
}
_TRUE = "1 1.0 1,0 true t yes y x wahr ja stable stabil st s variable variabel adjustable"
_FALSE = "0 0.0 0,0 false f no n falsch nein unstable instabil us d sd ? ol dynamic fixed fix fest"
FLAGS = dict.fromkeys(_TRUE.split(), True) | dict.fromkeys(_FALSE.split(), False)
"""With the marks by which balances call a reading stable (S, ST) or not (D, SD, US, ?)."""


@dataclass
class Table:
    """The recognised columns of a table. Methods return `None` for an empty cell or absent column."""

    columns: dict[str, MatchedColumn]
    options: TableOptions
    headings: list[str]
    roles: tuple[str, ...]
    usual_mark: DecimalMark | None = None
    """The decimal mark to take if no number shows one."""
    certain_text: bool = True
    rows: list[int] = field(default_factory=list)
    """SheetRow numbers, as an editor or spreadsheet shows them."""
    cells: dict[str, list[str]] = field(default_factory=dict)
    other_cells: dict[int, list[str]] = field(default_factory=dict)
    """Those of the columns that have no role, by position."""
    notes: list[str] = field(default_factory=list)

    def reading(self) -> tuple[str, ...]:
        """What was read as what, in sentences."""
        lines = [
            f"Column {shown(found.title)}: {name}" + (f" in {printed(found.unit)}." if found.unit else ".")
            for name, found in self.columns.items()
        ]
        used = {found.position for found in self.columns.values()}
        if unused := [title for at, title in enumerate(self.headings) if title and at not in used]:
            lines.append(f"Columns not used: {listed(unused, 20)}.")
        return (*lines, *self.options.reading(), *self.notes[:20])

    def question(self, problem: str, remedy: str) -> TableQuestion:
        return TableQuestion(problem, remedy, self.headings, self.roles)

    def error(self, index: int, name: str, problem: str) -> InputError:
        """`problem` continues a sentence that begins with the cell's text."""
        cell = self.cells[name][index]
        subject = shown(cell) if cell else "the cell"
        where = f"row {self.rows[index]}, column {shown(self.columns[name].title)}"
        return InputError(f"{where}: {subject} {problem}.")

    def each(self, name: str, parse: Callable[[str], T]) -> list[T | None]:
        """Parse every cell. An `InputError` from `parse` is given its place."""
        if name not in self.columns:
            return [None] * len(self.rows)
        values: list[T | None] = []
        try:
            for cell in self.cells[name]:
                values.append(parse(cell) if cell else None)
        except TableQuestion:
            raise
        except InputError as error:
            raise self.error(len(values), name, str(error)) from None
        return values

    def texts(self, name: str) -> list[str | None]:
        return [text or None for text in self.each(name, lambda cell: clean_text(cell, self.certain_text))]

    def flags(self, name: str) -> list[bool | None]:
        def truth(cell: str) -> bool:
            if (value := FLAGS.get(cell)) is None and (value := FLAGS.get(plain(cell).lower())) is None:
                raise InputError("is neither true nor false; write 1 or 0")
            return value

        return self.each(name, truth)

    def dates(self, name: str, *alike: str) -> list[date | None]:
        """`alike` are columns whose dates show the order of day and month, if this one's do not."""
        order = self._date_order(name) or self._date_order(name, *alike)
        return self.each(name, lambda cell: parse_date(plain(cell), order))

    def _date_order(self, *names: str) -> DateOrder | None:
        cells = (plain(cell) for name in names for cell in self.cells.get(name, ()))
        return self.options.date_order or order_shown_by(cells)

    def seconds(self, name: str) -> list[float | None]:
        """Numbers as they are; times of day and timestamps counted from the first."""
        first = next(filter(None, self.cells.get(name, ())), "")
        if ":" not in first:
            return self.numbers(name)
        if self.columns[name].unit and re.fullmatch(r"\d+:\d+", first):
            raise self.error(
                self.cells[name].index(first), name, "may be hours or minutes; write it as h:mm:ss"
            )
        return self.each(name, seconds_since(first, self._date_order(name)))

    def rising_seconds(self, name: str) -> list[float]:
        """As `seconds`, where every row has a time and none is before the one above it."""
        times_s: list[float] = []
        for index, time_s in enumerate(self.seconds(name)):
            if time_s is None:
                raise self.error(index, name, "is empty; every row needs its time")
            if times_s and time_s < times_s[-1]:
                raise self.error(index, name, "is earlier than the row above; sort the rows by time")
            times_s.append(time_s)
        return times_s

    def whole_numbers(self, name: str) -> list[int | None]:
        values = self.numbers(name)
        for index, value in enumerate(values):
            if value is not None and not value.is_integer():
                raise self.error(index, name, "is not a whole number")
        return [None if value is None else int(value) for value in values]

    def numbers(self, name: str) -> list[float | None]:
        """In the unit of the `Column`, from that of the header or of the cell itself."""
        if (found := self.columns.get(name)) is None:
            return [None] * len(self.rows)
        wanted, mark = found.column.unit, self._mark
        if wanted and found.unknown_unit:
            raise InputError(
                f"column {shown(found.title)}: the unit {shown(found.unknown_unit)} is not known. "
                f"Use one of {units_like(wanted)}."
            )
        unit = found.unit or (wanted if found.column.unit_implied else None)
        cells = self.cells[name]
        if mark and unit == wanted and all(map(_PLAIN[mark], cells)):  # the usual case, ten times as fast
            return [float(cell.replace(",", ".")) if cell else None for cell in cells]

        def number(cell: str) -> float:
            try:
                check_unit(cell, found.unit)
                return cell_value(cell, mark, wanted, unit)
            except AmbiguousNumberError as error:
                raise InputError(f"{error}; say which with --decimal point or --decimal comma") from None
            except MissingUnitError:
                row = self.rows[cells.index(cell)]
                raise self.question(
                    f"row {row}, column {shown(found.title)}: {shown(cell)} has no unit.",
                    "Add it, or give one for the column, as in "
                    f"{flag('column', f'{name}_{wanted}={found.title}')}.",
                ) from None

        return self.each(name, number)

    @cached_property
    def _mark(self) -> DecimalMark | None:
        """The one decimal mark that the table's quantities show."""
        if self.options.decimal:
            return self.options.decimal
        quantities = (self.cells[name] for name, found in self.columns.items() if found.column.unit)
        if not (marks := marks_shown_by(chain.from_iterable(quantities))):
            return self.usual_mark
        return marks.pop() if len(marks) == 1 else None
