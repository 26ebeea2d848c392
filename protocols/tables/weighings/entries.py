"""Turns the blocks of all sheets into one list of entries, each with the values that hold for it."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from statistics import fmean

from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables.options import TableOptions, TableQuestion, flag, listed
from aliquot.protocols.tables.weighings.block_entries import BlockReader
from aliquot.protocols.tables.weighings.caveats import require_no_caveat_outside, require_single_dispenses
from aliquot.protocols.tables.weighings.columns import AssignedColumn, assign_roles
from aliquot.protocols.tables.weighings.entry import CellValue, WeighingEntry
from aliquot.protocols.tables.weighings.grid import SheetCell, SheetLayout, TableBlock
from aliquot.protocols.tables.weighings.meaning import STATEMENTS
from aliquot.protocols.tables.weighings.series import MassSeries, find_series, label_bare_headings
from aliquot.protocols.tables.weighings.settings import find_settings
from aliquot.protocols.tables.weighings.statements import Surroundings, read_surroundings

_MOST_ROWS_OF_STATEMENTS = 2


@dataclass
class FoundEntries:
    """The weighings of a file, as text."""

    entries: list[WeighingEntry] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What was left out, in sentences."""


_Table = tuple[TableBlock, list[AssignedColumn], list[MassSeries]]


def find_entries(layouts: list[SheetLayout], options: TableOptions, channels: int | None) -> FoundEntries:
    """`channels` is the device's number of them, if the user gave it."""
    found = FoundEntries()
    tables = [_tables(layout, options, guess=False) for layout in layouts]
    if not any(series for each in tables for _, _, series in each):
        tables = [_tables(layout, options, guess=True) for layout in layouts]
    for layout, each in zip(layouts, tables, strict=True):
        _set_aside(layout, [table for table in each if not table[2]], found.notes)
    sheets = [read_surroundings(layout, options) for layout in layouts]
    shared = _shared_values([sheet for sheet in sheets if not sheet.layout.blocks])
    number = 0
    for sheet, each in zip(sheets, tables, strict=True):
        counts = {
            n
            for block, _, series in each
            for n in (len(block.rows), len(series), len(block.rows) * len(series))
        }
        require_no_caveat_outside(sheet.layout, counts)
        require_single_dispenses([column for _, columns, _ in each for column in columns])
        for block, columns, series in (table for table in each if table[2]):
            number += 1
            label_bare_headings(columns, series, channels, pool=options.pool)
            find_settings(columns, series)
            reader = BlockReader(sheet, block, columns, options, number, shared)
            found.entries += reader.entries(series)
            if empty := reader.empty_cells():
                found.notes.append(
                    f"Cells without a number: {'; '.join(empty[:10])}{'; …' * (len(empty) > 10)}."
                )
            if unused := reader.unused_columns():
                found.notes.append(f"Columns not used{_in_sheet(sheet.layout)}: {listed(unused, 20)}.")
        if sheet.layout.summary_rows:
            rows = ", ".join(map(str, sorted(set(sheet.layout.summary_rows))[:30]))
            found.notes.append(
                f"Not counted as weighings{_in_sheet(sheet.layout)}: the summaries in rows {rows}."
            )
    if found.entries and not any(role.startswith(("mass", "gross")) for role, _ in options.columns):
        _require_no_stray_weighings(sheets, found.entries)
        for layout, each in zip(layouts, tables, strict=True):
            _require_no_unread_table(layout, each)
    for layout in layouts:
        for cell, problem in layout.doubts if layout.blocks and options.readings != "net" else ():
            raise TableQuestion(
                f"{layout.place(cell.row)}: {shown(cell.text)} {problem}, so the row may not be a weighing.",
                f"Leave it out with --skip-rows {cell.row}, or count every row with --readings net.",
            )
    return found


def _in_sheet(layout: SheetLayout) -> str:
    return f" in the sheet {shown(layout.sheet.name)}" if layout.sheet.name else ""


def _tables(layout: SheetLayout, options: TableOptions, *, guess: bool) -> list[_Table]:
    tables = []
    for block in layout.blocks:
        columns = assign_roles(block, options)
        tables.append((block, columns, find_series(block, columns, guess=guess)))
    return tables


def _set_aside(layout: SheetLayout, tables: list[_Table], notes: list[str]) -> None:
    """A block without masses may give the room under its headings, or be a table of something else."""
    for block, columns, _ in tables:
        layout.blocks = [other for other in layout.blocks if other is not block]
        rows = {cell.row for cell in block.all_cells()}
        layout.doubts = [doubt for doubt in layout.doubts if doubt[0].row not in rows]
        for column in columns:
            cells = [cell for cell in column.cells if cell]
            is_statement = column.role in STATEMENTS or column.meaning.is_expected_mass
            if len(cells) <= _MOST_ROWS_OF_STATEMENTS and column.place.heading and is_statement:
                label = f"{column.place.heading} {column.place.unit_text}".strip()
                layout.labelled += [(replace(cell, text=label), cell) for cell in cells]
            elif column.role == "numbers" or not any(each.place.heading for each in columns):
                layout.release(cells)
        if len(block.rows) > _MOST_ROWS_OF_STATEMENTS:
            notes.append(f"The table at {layout.place(block.top)} has no masses, and was not used.")


def _shared_values(sheets: list[Surroundings]) -> dict[str, list[CellValue]]:
    """What the sheets without weighings state, such as a cover sheet."""
    shared: dict[str, list[CellValue]] = {}
    for sheet in sheets:
        for role, found in sheet.statements.items():
            if role not in ("target", "volume", "stage", "tare", "channel", "expected"):
                shared.setdefault(role, []).extend(s.value for s in found if s.value.origin == "statement")
    return {role: values for role, values in shared.items() if values}


def _require_no_unread_table(layout: SheetLayout, tables: list[_Table]) -> None:
    """Numbers that are as even as weighings, under a heading that says nothing, may be another volume's."""
    for block, columns, series in tables:
        for column in columns if not series else ():
            numbers = [number for number in column.numbers if number]
            is_even = len(numbers) > 2 and min(numbers) < max(numbers) < 1.1 * min(numbers)
            if is_even and column.role == "numbers" and not column.meaning.unit:
                raise TableQuestion(
                    f"{layout.place(block.top)}: the column {shown(column.name)} may hold weighings too.",
                    f"Give {flag('column', f'mass={column.name}')} or "
                    f"{flag('column', f'ignore={column.name}')}.",
                )


def _require_no_stray_weighings(sheets: list[Surroundings], entries: list[WeighingEntry]) -> None:
    """A number outside the tables is harmless if it is round, the mean of a column, or of another size."""
    by_series: dict[object, list[float]] = defaultdict(list)
    for entry in entries:
        if number := SheetCell(entry.main.text, 0, 0).number:
            by_series[entry.series].append(number)
    sizes = {float(f"{number:.2g}") for numbers in by_series.values() for number in numbers}
    means = list(map(fmean, by_series.values()))
    for sheet in sheets:
        for cell in sheet.stray:
            number = cell.number or 0
            is_round = not cell.decimals and number % 5 == 0
            is_mean = any(abs(number - mean) <= 10**-cell.decimals for mean in means)
            if not (is_round or is_mean) and any(0.8 < number / size < 1.25 for size in sizes):
                raise TableQuestion(
                    f"{sheet.layout.place(cell.row)}: {shown(cell.text)} looks like a weighing, "
                    "but is in no column of weighings.",
                    "Move it into one, or name the columns that count with --column mass=HEADING.",
                )
