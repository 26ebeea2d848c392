"""A sheet as cells with their places, and the blocks of rows and columns that are found in it."""

import re
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

from aliquot.metrology.errors import InputError
from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables.options import column_letter
from aliquot.protocols.tables.quantities import any_unit, plain, same_kind, split_number
from aliquot.protocols.tables.sheets import Sheet

# A mistyped number or a formula's error must be reported, and not be taken for a caption.
_MEANT_AS_NUMBER = re.compile(
    r"[-+(\[~<>≈*']{0,2} ?[.,]?\d[\d.,' oOl]*(?:[eE][-+]?\d+)?[-*?!)\]x]{0,2}|[oOl][.,]?\d[\d.,]*"
    r"|#[A-Z/0]+[!?]?"
)
NO_NUMBER = frozenset(("-", "--", "–", "—", "/", "n/a", "n.a.", "na", "nan", "null", "missing"))
"""What people and programs write in place of a number."""
_DATE = re.compile(r"\d\d?\.\d\d?\.\d{2,4}")


@dataclass(frozen=True)
class SheetCell:
    """A cell that is not empty. Rows count from 1, as an editor shows them, and columns from 0."""

    text: str
    row: int
    column: int

    @cached_property
    def _number_and_unit(self) -> tuple[float, str | None] | None:
        try:
            number, rest = split_number(
                self.text, "," if self.text.rfind(",") > self.text.rfind(".") else "."
            )
        except InputError:
            return None
        return None if rest and any_unit(rest) is None else (number, any_unit(rest))

    @property
    def number(self) -> float | None:
        """Good enough to find the layout: 1,234 counts as 1.234, and the unit is not looked at."""
        return self._number_and_unit[0] if self._number_and_unit else None

    @property
    def unit(self) -> str | None:
        return self._number_and_unit[1] if self._number_and_unit else None

    @cached_property
    def is_value(self) -> bool:
        """True for a number. "100 µl" and "50 %" are labels, since they may head a column."""
        if self.number is not None:
            return not same_kind(self.unit, "ul") and self.unit != "%"
        text = plain(self.text)
        if text.lower() in NO_NUMBER:
            return text[0].isalpha()  # a dash may also stand in a row of units
        return bool(_MEANT_AS_NUMBER.fullmatch(text)) and not _DATE.fullmatch(text)

    @property
    def decimals(self) -> int:
        found = re.search(r"[.,](\d+)\D*$", self.text)
        return len(found[1]) if found else 0


Row = dict[int, SheetCell]
"""By position. In a table that was turned, the position is not the cell's own column."""


@dataclass
class BlockColumn:
    """One column of a block."""

    position: int
    heading: str = ""
    above: str = ""
    """The line above the heading, which may be its first half or span several columns."""
    directly_above: bool = False
    """`above` is in this very column, in a row with other cells."""
    unit_text: str = ""
    """From a row of units."""

    @property
    def name(self) -> str:
        """What the user calls it in `--column`."""
        return self.heading or column_letter(self.position)


@dataclass
class TableBlock:
    """Rows of data under one header."""

    columns: list[BlockColumn]
    top: int
    """The row at which it begins, with its header if it has one of its own."""
    rows: list[Row] = field(default_factory=list)
    turned: bool = False
    """The sheet has its headings down the side."""
    continues: bool = False
    """It shares the header of the block above, from which a caption parts it."""

    def cells(self, column: BlockColumn) -> list[SheetCell]:
        return [row[column.position] for row in self.rows if column.position in row]

    def all_cells(self) -> Iterator[SheetCell]:
        return (cell for row in self.rows for cell in row.values())

    @cached_property
    def bottom(self) -> int:
        return max((cell.row for cell in self.all_cells()), default=self.top)

    @cached_property
    def first_row(self) -> int:
        """Of the data."""
        return min((cell.row for row in self.rows[:1] for cell in row.values()), default=self.top)

    def side_of(self, column: BlockColumn) -> int:
        """Counts the empty columns to the left, which part tables that stand side by side."""
        return column.position - bisect_left(self.columns, column.position, key=lambda each: each.position)


@dataclass
class SheetLayout:
    """What was found in one sheet."""

    sheet: Sheet
    blocks: list[TableBlock] = field(default_factory=list)
    loose: dict[int, Row] = field(default_factory=dict)
    """By row, the cells outside all blocks: titles, labels with their values, and summaries."""
    labelled: list[tuple[SheetCell, SheetCell]] = field(default_factory=list)
    """Headings with the value below them, from blocks that hold no masses."""
    summary_rows: list[int] = field(default_factory=list)
    doubts: list[tuple[SheetCell, str]] = field(default_factory=list)
    """Rows that may or may not be weighings, each with the end of a sentence about its cell."""

    def place(self, row: int) -> str:
        return f"sheet {shown(self.sheet.name)}, row {row}" if self.sheet.name else f"row {row}"

    def release(self, cells: list[SheetCell]) -> None:
        for cell in cells:
            self.loose.setdefault(cell.row, {})[cell.column] = cell


def runs_of(row: Row) -> list[list[SheetCell]]:
    """The row's cells, split where a column is empty."""
    runs: list[list[SheetCell]] = []
    for position in sorted(row):
        if position - 1 not in row:
            runs.append([])
        runs[-1].append(row[position])
    return runs
