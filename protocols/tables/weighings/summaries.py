"""Takes the rows that are not weighings out of a block: means, errors, and values of the room."""

import re
from collections.abc import Callable
from statistics import fmean

from aliquot.protocols.tables.weighings.grid import Row, SheetCell, SheetLayout, TableBlock
from aliquot.protocols.tables.weighings.meaning import DEVICE_NAMES, MASSES, ROOM, SUMMARIES, Meaning

_WORDED_COLUMNS = (*DEVICE_NAMES, "liquid", "stage", "direction", "operator", "unit", "model", "derived")
_OTHER_ROWS = (
    *SUMMARIES,
    *ROOM,
    "temperature",
    "density",
    "evaporation",
    "other",
    "volume",
    "target",
    "nominal",
    "date",
    "operator",
)
_CERTAIN = ("statistic", "total")
_LEAST_FOR_A_PATTERN = 3
_LAST_ROWS = 4


def without_summaries(
    block: TableBlock, layout: SheetLayout, meaning: Callable[[str], Meaning]
) -> list[SheetCell]:
    """Removes such cells from the block and returns them. A row that may be either becomes a doubt."""
    headings = {column.position: meaning(column.heading) for column in block.columns}
    headed = {column.position for column in block.columns if column.heading}
    first_position, first_row = block.columns[0].position, dict(block.rows[0]) if block.rows else {}
    kept: list[Row] = []
    removed: list[SheetCell] = []
    shapes: set[str] = set()
    after_summary = False
    for row in block.rows:
        labels = []
        for at, cell in row.items():
            if not cell.is_value and cell.number is None:
                first = first_row.get(at)
                follows_numbers = after_summary or (bool(kept) and (first is None or first.is_value))
                first_said = meaning(first.text) if first and at in headed else None
                labels += [at] * _is_label(meaning(cell.text), first_said, headings[at], follows_numbers)
        claimed = _labelled_cells(row, labels, headings)
        label = row.get(first_position)
        if claimed and not after_summary and meaning(row[claimed[0]].text).role not in _CERTAIN:
            if any(_resembles(row[at], first_row.get(at), headings[at]) for at in claimed[1:] if kept):
                layout.doubts.append((row[claimed[0]], "is not labelled like the rows above it"))
                claimed = []
        elif not claimed and len(kept) >= _LEAST_FOR_A_PATTERN and _breaks_pattern(label, shapes, meaning):
            if after_summary or (label and _follows_gap(label, kept)):
                claimed = sorted(row)
            elif label:
                layout.doubts.append((label, "is not labelled like the rows above it"))
        if claimed and not block.turned:
            layout.summary_rows.append(row[claimed[0]].row)
        removed += [row.pop(at) for at in claimed]
        if claimed and not any(cell.is_value for at, cell in row.items() if at > claimed[0]):
            after_summary = True
            if all(headings[at].role not in (None, *MASSES) for at in row):
                continue
        if row:
            kept.append(row)
            after_summary = after_summary and bool(claimed)
            shapes.add(_shape(label) if label else "")
    block.rows = kept
    removed += _last_summary(block, layout, meaning)
    return [] if block.turned else removed


def _is_label(said: Meaning, first: Meaning | None, heading: Meaning, follows_numbers: bool) -> bool:
    """`first` is what the column's first cell says, if the column has a heading."""
    if heading.role == "note":
        return False
    if said.role in _CERTAIN:
        return not (said.numbered and said.role == "total")
    if said.role not in _OTHER_ROWS or said.numbered or said.labels.keys() & {"target", "share"}:
        return False
    if said.concepts & {"extreme", "nominal"} and not said.unit:
        return follows_numbers  # "Max" and "Nominal" also name the volumes tested
    # Where the column began with such words, they are its data: "water" and "ethanol".
    return first is None or (heading.role not in _WORDED_COLUMNS and first.role not in _OTHER_ROWS)


def _labelled_cells(row: Row, labels: list[int], headings: dict[int, Meaning]) -> list[int]:
    """The positions of labels such as "Mean", and of the values to their right up to the next table."""
    claimed: list[int] = []
    label_at = None
    for at in sorted(row) if labels else ():
        heading = headings[at]
        if at in labels and at < max(row):
            label_at = at
        elif label_at is not None and claimed[-1] != label_at:
            after_gap = any(between not in headings for between in range(claimed[-1], at))
            repeats = heading.role and heading.role == headings[label_at].role and not heading.numbered
            label_at = None if after_gap or repeats else label_at
        if label_at is not None:
            claimed.append(at)
    return claimed if any(row[at].number is not None or row[at].is_value for at in claimed) else []


def _resembles(cell: SheetCell, first: SheetCell | None, heading: Meaning) -> bool:
    """True for a number that could be one more weighing of its column."""
    ratio = cell.number / first.number if cell.number and first and first.number else 0
    return heading.role in (None, "repeat", *MASSES) and 0.8 < ratio < 1.25


def _follows_gap(label: SheetCell, kept: list[Row]) -> bool:
    rows = [next(iter(row.values())).row for row in kept]
    return label.row > rows[-1] + 1 and rows[-1] - rows[0] == len(rows) - 1


def _shape(cell: SheetCell) -> str:
    return "#" if cell.is_value else re.sub(r"\d+|\b[A-Z]\b", "#", cell.text)


def _breaks_pattern(label: SheetCell | None, shapes: set[str], meaning: Callable[[str], Meaning]) -> bool:
    """True for "Xbar" or an empty cell below 1, 2, 3 or "Trial 1", "Trial 2", "Trial 3"."""
    if len(shapes) != 1 or "#" not in next(iter(shapes)):
        return False
    if label is None:
        return True
    return "#" not in _shape(label) and not label.is_value and not meaning(label.text).labels


def _last_summary(
    block: TableBlock, layout: SheetLayout, meaning: Callable[[str], Meaning]
) -> list[SheetCell]:
    """A last row that is set apart or labelled on its right, and holds the mean or sum of those above."""
    first_position = block.columns[0].position
    for index in range(max(_LEAST_FOR_A_PATTERN, len(block.rows) - _LAST_ROWS), len(block.rows)):
        row, above = block.rows[index], block.rows[:index]
        values = [(cell, [r[at] for r in above if at in r]) for at, cell in row.items() if cell.is_value]
        if block.turned or not values or not all(_sums_up(cell, cells) for cell, cells in values):
            continue
        cell, cells = values[0]
        is_labelled = any(meaning(each.text).role in _CERTAIN for each in row.values())
        if is_labelled or (first_position not in row and all(first_position in other for other in above)):
            removed = [each for other in block.rows[index:] for each in other.values()]
            block.rows = above
            layout.summary_rows.append(cell.row)
            return removed
        after_gap = cell.row > cells[-1].row + 1 and cells[-1].row - cells[0].row == len(cells) - 1
        if after_gap or cell.decimals > max(each.decimals for each in cells):
            layout.doubts.append((cell, "equals the mean or the sum of the rows above it"))
    return []


def _sums_up(cell: SheetCell, above: list[SheetCell]) -> bool:
    numbers = [each.number for each in above if each.number is not None]
    if cell.number is None or len(numbers) < _LEAST_FOR_A_PATTERN:
        return False
    rounding = 0.501 * 10**-cell.decimals + 1e-9
    return any(abs(cell.number - figure) <= rounding for figure in (fmean(numbers), sum(numbers)))
