"""Finds the blocks of a sheet: where each header is, and which rows and columns belong to it.

This module and `summaries` decide where things stand. What the columns mean is decided in `columns`.
"""

from bisect import bisect_left
from collections.abc import Callable
from itertools import pairwise, takewhile

from aliquot.metrology.errors import InputError
from aliquot.protocols.tables.options import IGNORE, TableOptions
from aliquot.protocols.tables.quantities import any_unit
from aliquot.protocols.tables.reader import fitted
from aliquot.protocols.tables.sheets import Sheet
from aliquot.protocols.tables.weighings.grid import (
    BlockColumn,
    Row,
    SheetCell,
    SheetLayout,
    TableBlock,
    runs_of,
)
from aliquot.protocols.tables.weighings.meaning import (
    DEVICE_NAMES,
    MASSES,
    ROOM,
    STATEMENTS,
    SUMMARIES,
    Meaning,
    chosen_meaning,
)
from aliquot.protocols.tables.weighings.summaries import without_summaries
from aliquot.protocols.tables.workbooks import MAX_SHEET_COLUMNS

MAX_CELLS = 150_000
MAX_ROWS = 25_000
MAX_TABLES = 1000
_HEADER_WITHIN_ROWS = 4
_NEVER_CAPTIONS = (*MASSES, *SUMMARIES, *ROOM, "temperature", "evaporation")
_TEXT_ROLES = (*DEVICE_NAMES, "liquid", "stage", "operator", "unit", "date", "time", "direction")


def find_layout(sheet: Sheet, options: TableOptions) -> SheetLayout:
    rows: dict[int, Row] = {}
    widths, count = {}, 0
    for number, texts in sheet.rows():
        if number not in options.skip_rows:
            rows[number] = {at: SheetCell(text, number, at) for at, text in enumerate(texts) if text}
            widths[number] = len(texts)
            count += len(rows[number])
            if count > MAX_CELLS or len(rows) > MAX_ROWS or max(rows[number]) >= MAX_SHEET_COLUMNS:
                raise InputError(
                    f"the table is larger than the limit of {MAX_ROWS:,} rows, {MAX_SHEET_COLUMNS} columns "
                    f"or {MAX_CELLS:,} cells. Split the file."
                )
    return _Finder(SheetLayout(sheet, loose=rows), widths, lambda text: chosen_meaning(text, options)).find()


def _has_values(row: Row) -> bool:
    return any(cell.is_value for cell in row.values())


def _in_order(row: Row) -> list[SheetCell]:
    return [row[position] for position in sorted(row)]


class _Finder:
    """Goes down the sheet, and takes the cells of each block out of `layout.loose`."""

    def __init__(
        self, layout: SheetLayout, widths: dict[int, int], meaning: Callable[[str], Meaning]
    ) -> None:
        self._layout, self._widths, self._meaning = layout, widths, meaning
        self._rows = layout.loose
        self._numbers = sorted(layout.loose)
        self._released: list[SheetCell] = []

    def find(self) -> SheetLayout:
        for number in self._numbers:
            while self._starts_data(number):
                block = self._turned_block(number) or self._upright_block(number)
                self._released += without_summaries(block, self._layout, self._meaning)
                self._layout.blocks.append(block)
                if len(self._layout.blocks) > MAX_TABLES:
                    raise InputError(f"there are more than {MAX_TABLES} tables in one sheet. Split the file.")
        self._layout.release(self._released)
        return self._layout

    def _role(self, cell: SheetCell) -> str | None:
        return None if cell.is_value else self._meaning(cell.text).role

    def _after(self, number: int) -> range:
        """Indices into `_numbers`, from that row down."""
        return range(bisect_left(self._numbers, number), len(self._numbers))

    def _above(self, number: int) -> list[int]:
        """The rows directly above that are still free, the nearest first."""
        index = bisect_left(self._numbers, number)
        nearest = reversed(self._numbers[max(0, index - _HEADER_WITHIN_ROWS) : index])
        return list(takewhile(lambda above: self._rows[above], nearest))

    def _is_statement(self, cells: list[SheetCell]) -> bool:
        """True for labels that each have one value, as in "Water | 21.3 | °C | Air | 21.6"."""
        cells = [cell for at, cell in enumerate(cells) if not (at and any_unit(cell.text))]
        pairs = list(zip(cells[::2], cells[1::2], strict=False))
        if not pairs or len(cells) % 2:
            return False
        roles = [(self._role(label), self._role(value)) for label, value in pairs]
        known = (*STATEMENTS, *SUMMARIES, "other", "model", IGNORE)
        return all(
            (role in known or (label.text.endswith(":") and role not in MASSES))
            and (value_role is None or (role in ("liquid", "stage", "unit") and value_role != "mass"))
            and (value.is_value or role in _TEXT_ROLES or not self._meaning(value.text).numbered)
            for (label, value), (role, value_role) in zip(pairs, roles, strict=True)
        )

    def _free(self, number: int) -> Row:
        """The row without its statements."""
        row = self._rows[number]
        if _has_values(row) and self._is_under_mass_heading(number):
            return row  # such as "water | 99.7" under "Liquid | Mass"
        if self._states(_in_order(row)):
            return {}
        runs = runs_of(row)
        return {cell.column: cell for run in runs if len(runs) == 1 or not self._states(run) for cell in run}

    def _is_under_mass_heading(self, number: int) -> bool:
        above = next((self._rows[each] for each in self._above(number)), {})
        shared = above.keys() & self._rows[number].keys()
        return (
            len(above) > 1
            and not _has_values(above)
            and any(self._role(above[at]) == "mass" for at in shared)
        )

    def _below(self, number: int) -> Row:
        return next((self._rows[self._numbers[index]] for index in self._after(number + 1)), {})

    def _states(self, cells: list[SheetCell]) -> bool:
        """False for "Pipette | Foo" above rows of data: a header, although it reads as a statement."""
        if not self._is_statement(cells):
            return False
        below = self._below(cells[0].row)
        under = [below[cell.column] for cell in cells if cell.column in below]
        is_data = _has_values(below) and len(under) == len(cells) and not self._is_statement(under)
        return not is_data or any(cell.is_value for cell in cells)

    def _starts_data(self, number: int) -> bool:
        row = self._free(number)
        return _has_values(row) and not self._is_numbered_header(number, row)

    def _is_numbered_header(self, number: int, row: Row) -> bool:
        """True for "Volume | 1 | 2 | 3" or "No | 20 | 100 | 200" above rows of data."""
        cells, below = _in_order(row), _in_order(self._below(number))
        values = [cell.number or 0 for cell in cells if cell.is_value]
        if len(values) < 2 or any(cell.is_value and cell.decimals for cell in cells):
            return False
        if sum(cell.is_value for cell in below) < len(values):
            return False
        are_volumes = all(larger > 1.2 * smaller > 0 for smaller, larger in pairwise(sorted(values)))
        if (
            are_volumes
            and len(values) == len(cells)
            and not self._above(number)
            and all(c.decimals for c in below)
        ):
            return True
        counts_rows = self._role(cells[0]) == "repeat" and not self._meaning(cells[0].text).numbered
        if counts_rows and below[0].number == 1 and below[0].column == cells[0].column:
            return True
        counts = all(later in (1, earlier + 1) for earlier, later in pairwise([0, *values]))
        return counts and 2 in values and (len(values) > 2 or not cells[0].is_value)

    def _header_row(self, number: int, data: Row) -> int | None:
        """Of the rows of words above the data, the one that covers most of its columns."""
        best, best_score = None, (0, False)
        for above in self._above(number):
            row = self._free(above)
            if _has_values(self._rows[above]) and not row:
                continue
            over = [row[at] for at in row.keys() & data.keys()]
            is_units = self._is_unit_row(row) and any(map(self._free, self._above(above)[:1]))
            if is_units and (above - 1 in self._rows or not all(map(self._role, over))):
                continue
            score = len(over), any(self._role(cell) in MASSES for cell in over)
            if score > best_score and any(data[cell.column].is_value for cell in over):
                best, best_score = above, score
            if score[0] >= max(2, len(data) - 1) and best is not None:
                break
        return best

    @staticmethod
    def _is_unit_row(row: Row) -> bool:
        texts = [cell.text for cell in row.values() if cell.text.strip("-–[]()#1 ")]
        units = [
            text for text in texts if (any_unit(text) and not text.isupper()) or text in ("°C", "°F", "%RH")
        ]
        return bool(units) and all(text in units or text[0] in "([" or len(text) < 4 for text in texts)

    def _upright_block(self, number: int) -> TableBlock:
        data = self._free(number)
        header = self._header_row(number, data)
        previous = next((block for block in self._layout.blocks[-1:] if not block.turned), None)
        if previous and self._continues(previous, header, data):
            block = TableBlock(previous.columns, number, continues=True)
        elif header is not None and self._is_header(header, number, data):
            block = TableBlock(self._take_columns(header, number, data), header)
        else:
            block = TableBlock([BlockColumn(at) for at in sorted(data)], number)
        self._take_rows(block, number)
        return block

    def _continues(self, previous: TableBlock, header: int | None, data: Row) -> bool:
        positions = {column.position for column in previous.columns}
        if not any(column.heading for column in previous.columns) or not data.keys() <= positions:
            return False
        if header is None:
            return True
        cells = self._free(header).values()
        return len(cells) == 1 and not any(self._role(cell) in _NEVER_CAPTIONS for cell in cells)

    def _is_header(self, header: int, number: int, data: Row) -> bool:
        """A lone cell of words is a title, unless it stands directly on one column or names a mass."""
        cells = self._free(header).values()
        if len(cells) > 1 or any(self._role(cell) in _NEVER_CAPTIONS for cell in cells):
            return True
        return len(data) <= 2 and header == number - 1 and not any(c.text.startswith("# ") for c in cells)

    def _take_columns(self, header: int, first: int, data: Row) -> list[BlockColumn]:
        headings = self._free(header)
        upper = self._free(header - 1) if header - 1 in self._rows else {}
        upper = {} if _has_values(upper) else upper
        columns = {at: BlockColumn(at, cell.text) for at, cell in headings.items()}
        for run in runs_of(data):
            if any(cell.column in columns for cell in run):
                columns |= {
                    cell.column: BlockColumn(cell.column) for cell in run if cell.column not in columns
                }
        for number in range(header + 1, first):
            if self._is_unit_row(units := self._rows.get(number, {})):
                for at in units.keys() & columns.keys():
                    columns[at].unit_text = units.pop(at).text
        for at, column in columns.items():
            self._rows[header].pop(at, None)
            if (
                not column.heading
                and at in upper
                and len(upper) > 1
                and not self._meaning(upper[at].text).labels
            ):
                column.heading = self._rows[header - 1].pop(at).text  # merged over two rows
            elif spanning := [left for left in upper if left <= at and left in self._rows[header - 1]]:
                column.above, column.directly_above = (
                    upper[max(spanning)].text,
                    at in upper and len(upper) > 1,
                )
        if separator := self._layout.sheet.separator:
            self._check_widths(header, first, max(columns) + 1 if upper else max(headings) + 1, separator)
        return [columns[at] for at in sorted(columns)]

    def _check_widths(self, header: int, first: int, width: int, separator: str) -> None:
        """Refuses a row whose values may have slipped into other columns."""
        for index in self._after(first):
            row = self._rows[number := self._numbers[index]]
            if not _has_values(row):
                break
            texts = [row[at].text if at in row else "" for at in range(self._widths[number])]
            is_odd = len(texts) != width and (len(texts) > self._widths[header] or separator == " ")
            if is_odd and row[min(row)].is_value and not self._is_statement(runs_of(row)[-1]):
                fitted(number, texts, width, max(width, self._widths[header]), separator)

    def _take_rows(self, block: TableBlock, first: int) -> None:
        """Down to the next row of words. The cells beside the block stay where they are."""
        positions = {column.position for column in block.columns}
        for index in self._after(first):
            row = self._rows[number := self._numbers[index]]
            inside = {at: cell for at, cell in row.items() if at in positions}
            if (
                number > first
                and inside
                and (not _has_values(inside) or self._is_numbered_header(number, inside))
            ):
                break
            for at in sorted(row) if inside else ():  # a remark or one more value at the end of a row
                if at - 1 in inside and at not in positions and (at == max(row) or not self._role(row[at])):
                    inside[at] = row[at]
                    positions.add(at)
                    block.columns = sorted([*block.columns, BlockColumn(at)], key=lambda c: c.position)
            for at in inside:
                del row[at]
            if inside:
                block.rows.append(inside)
        if not block.rows or _has_values(self._free(first)):
            self._released += self._rows[first].values()  # numbers beside the block, under no heading
            self._rows[first].clear()

    def _turned_block(self, number: int) -> TableBlock | None:
        """A table with its headings down the side and a column for each weighing, turned upright."""
        left = min(self._free(number))
        lines = [number]
        for index in self._after(number + 1):
            row = self._rows[following := self._numbers[index]]
            if following > lines[-1] + 1 or left not in row or not _has_values(row):
                break
            lines.append(following)
        labels = [self._rows[line][left] for line in lines]
        roles = [self._role(label) for label in labels]
        header = self._header_row(number, self._free(number))
        heads = [self._role(cell) for cell in self._free(header).values()] if header else []
        lists_masses = (
            {"mass", "gross"} & set(roles)
            and not any(label.is_value for label in labels)
            and all(upper.text != lower.text for upper, lower in pairwise(labels))
            and len({*heads} - {None, "repeat", *SUMMARIES}) < 2
        )
        lists_points = (
            roles[0] in ("target", "volume", "channel", *DEVICE_NAMES)
            and roles.count(roles[0]) == 1
            and len(self._rows[number]) > 2
            and not {*heads} & {*MASSES}
        )
        if not (lists_masses or lists_points):
            return None
        for above in self._above(number):
            row = self._free(above)
            if above != header and not (left in row and self._role(row[left]) and len(row) > 2):
                break
            if len(row.keys() - {left}) > 0:
                lines.insert(0, above)
        return self._turn(lines, left, header)

    def _turn(self, lines: list[int], left: int, header: int | None) -> TableBlock:
        block = TableBlock([], lines[0], turned=True)
        turned: dict[int, Row] = {}
        for position, line in enumerate(lines):
            row = self._rows[line]
            label = row.pop(left, None)
            is_corner = line == header and label and self._role(label) not in (*STATEMENTS, "repeat")
            block.columns.append(BlockColumn(position, label.text if label and not is_corner else ""))
            self._released += [label] if label and is_corner else []
            for at in [at for at in sorted(row) if at > left]:
                if line != header and any_unit(row[at].text):
                    block.columns[-1].unit_text = row.pop(at).text
                else:
                    turned.setdefault(at, {})[position] = row.pop(at)
        block.rows = [turned[at] for at in sorted(turned) if _has_values(turned[at])]
        return block
