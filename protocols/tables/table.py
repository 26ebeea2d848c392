"""A table's known columns, as numbers, dates, flags or text. Every error names its row and cell."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from itertools import compress
from typing import TypeVar

from aliquot.metrology.errors import InputError
from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables.dates import DateOrder, order_shown_by, parse_date, split_clock
from aliquot.protocols.tables.header import MatchedColumn
from aliquot.protocols.tables.quantities import (
    AmbiguousNumberError,
    DecimalMark,
    convert,
    mark_shown_by,
    plain,
    printed,
    split_number,
    unit_named,
    units_like,
)
from aliquot.protocols.tables.sheets import WorkbookNumber

T = TypeVar("T")

_PLAIN = {
    ".": re.compile(r"(-?[0-9]{1,15}(\.[0-9]+)?)?").fullmatch,
    ",": re.compile(r"(-?[0-9]{1,15}(,[0-9]+)?)?").fullmatch,
}
_SHAPE = str.maketrans("23456789", "11111111")
_TRUE = dict.fromkeys(("1", "1.0", "1,0", "true", "yes", "y", "x", "wahr", "ja", "stable"), True)
_FLAGS = _TRUE | dict.fromkeys(("0", "0.0", "0,0", "false", "no", "n", "falsch", "nein", "unstable"), False)


@dataclass(frozen=True)
class TableOptions:
    """What the user states about a file that is ambiguous."""

    decimal: DecimalMark | None = None
    encoding: str | None = None
    sheet: str | None = None
    date_order: DateOrder | None = None


@dataclass
class Table:
    """The recognised columns of a table. Methods return `None` for an empty cell or absent column."""

    columns: dict[str, MatchedColumn]
    options: TableOptions
    usual_mark: DecimalMark | None = None
    """The decimal mark to take if no number shows one."""
    certain_text: bool = True
    ignored: list[str] = field(default_factory=list)
    """The titles of the columns that are not known."""
    rows: list[int] = field(default_factory=list)
    """SheetRow numbers, as an editor or spreadsheet shows them."""
    cells: dict[str, list[str]] = field(default_factory=dict)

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
        except InputError as error:
            raise self.error(len(values), name, str(error)) from None
        return values

    def fill_down(self, names: Iterable[str]) -> None:
        """An empty cell repeats the one above it, as merged cells need."""
        for name in self.cells.keys() & names:
            cells = self.cells[name]
            for index in range(1, len(cells)):
                cells[index] = cells[index] or cells[index - 1]

    def completed(self, name: str, values: Sequence[T | None], fallback: T | None = None) -> list[T | None]:
        """A column's values, with `fallback` for an empty cell or an absent column."""
        filled = [fallback if value is None else value for value in values]
        if name in self.columns and None in filled:
            remedy = "fill it in, or repeat the value above with --fill-down"
            raise self.error(filled.index(None), name, f"is empty; {remedy}")
        return filled

    def keep(self, wanted: Sequence[bool]) -> None:
        """Drop the other rows. What they show of decimal mark and date order still holds."""
        self.options = replace(self.options, decimal=self._mark, date_order=self._date_order("date"))
        self.rows = list(compress(self.rows, wanted))
        self.cells = {name: list(compress(cells, wanted)) for name, cells in self.cells.items()}

    def texts(self, name: str) -> list[str | None]:
        """Composed (NFC), on one line, and without control characters."""

        def clean(cell: str) -> str:
            if not self.certain_text and not cell.isascii():
                raise InputError(
                    "is in an unknown code page; name it, as in --encoding cp1252, or save as UTF-8"
                )
            visible = re.sub(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1f\x7f-\x9f]", "", cell)
            return unicodedata.normalize("NFC", " ".join(visible.split()))

        return [text or None for text in self.each(name, clean)]

    def flags(self, name: str) -> list[bool | None]:
        def flag(cell: str) -> bool:
            if (value := _FLAGS.get(cell)) is None and (value := _FLAGS.get(plain(cell).lower())) is None:
                raise InputError("is neither true nor false; write 1 or 0")
            return value

        return self.each(name, flag)

    def dates(self, name: str) -> list[date | None]:
        order = self._date_order(name)
        return self.each(name, lambda cell: parse_date(plain(cell), order))

    def _date_order(self, name: str) -> DateOrder | None:
        return self.options.date_order or order_shown_by(map(plain, self.cells.get(name, ())))

    def seconds(self, name: str) -> list[float | None]:
        """Numbers as they are; times of day and timestamps counted from the first."""
        first = next(filter(None, self.cells.get(name, ())), "")
        if ":" not in first:
            return self.numbers(name)
        order, dated = self._date_order(name), bool(split_clock(plain(first))[0])
        first_day: list[date] = []

        def moment(cell: str) -> float:
            day_text, clock_s = split_clock(plain(cell))
            if clock_s is None or bool(day_text) != dated:
                raise InputError(f"is not a time like the first one, {shown(first)}")
            if not dated:
                return clock_s
            day = parse_date(day_text, order)
            first_day[:] = first_day or [day]
            return (day - first_day[0]).days * 86400 + clock_s

        if self.columns[name].unit and not dated and first.count(":") == 1:
            raise self.error(
                self.cells[name].index(first), name, "may be hours or minutes; write it as h:mm:ss"
            )
        moments = self.each(name, moment)
        start_s = moment(first)
        return [None if time_s is None else round(time_s - start_s, 6) for time_s in moments]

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
                value, rest = split_number(cell, "." if isinstance(cell, WorkbookNumber) else mark)
            except AmbiguousNumberError as error:
                raise InputError(f"{error}; say which with --decimal point or --decimal comma") from None
            if wanted is None:
                if rest:
                    raise InputError("is not a number")
                return value
            own = unit_named(rest, wanted) if rest else unit
            if own is None and rest:
                raise InputError(f"is not a number, or its unit is not one of {units_like(wanted)}")
            if own is None:
                example = f"{name}_{wanted}"
                raise InputError(f"has no unit; add it to the column's name, as in {example}")
            if found.unit and own != found.unit:
                raise InputError(f"is not in {printed(found.unit)}, as the header says")
            return convert(value, own, wanted)

        return self.each(name, number)

    @cached_property
    def _mark(self) -> DecimalMark | None:
        """The one decimal mark that the table's quantities show."""
        if self.options.decimal:
            return self.options.decimal
        marks: set[DecimalMark | None] = set()
        for name, found in self.columns.items():
            if found.column.unit:
                # Which mark a number shows depends only on its shape, and a column has few shapes.
                typed = "\n".join(cell for cell in self.cells[name] if not isinstance(cell, WorkbookNumber))
                shapes = set(typed.translate(_SHAPE).split("\n"))
                marks.update(mark_shown_by(shape) for shape in shapes if ":" not in shape)
        marks.discard(None)
        if not marks:
            return self.usual_mark
        return marks.pop() if len(marks) == 1 else None
