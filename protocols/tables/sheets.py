"""Splits a text file into rows of cells, and finds the separator to split it by."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice

from aliquot.metrology.errors import InputError
from aliquot.protocols.tables.quantities import is_number, plain, unit_named

MAX_EMPTY_ROWS = 100_000
"""On end, in a text file."""
_MAX_CELLS = 16_384  # Excel's own limit
_SAMPLE_ROWS = 200
_SEPARATORS = ";\t|, "  # a comma comes late since it may be a decimal mark

SheetRow = tuple[int, list[str]]
"""The row's number as an editor or spreadsheet shows it, and its cells."""


@dataclass(frozen=True)
class Sheet:
    """A sheet of a workbook, or a text file split by one separator."""

    rows: Callable[[], Iterator[SheetRow]]
    """The rows that are not empty."""
    separator: str | None = None
    name: str = ""
    certain_text: bool = True
    """False for an unknown code page, of which only the ASCII characters can be trusted."""


def text_sheets(text: str, certain: bool) -> list[Sheet]:
    """The text split by each possible separator, the likeliest first."""
    declared = re.match(r'"?sep=([^\r\n"])"?[\r\n]', text, re.IGNORECASE)
    separators = declared[1] if declared else _SEPARATORS
    sheets = [Sheet(partial(_text_rows, text, each), each, certain_text=certain) for each in separators]
    return sorted(sheets, key=_misfit)


def first_rows(sheet: Sheet, count: int) -> list[SheetRow]:
    """A wrong separator may make rows unreadable. With the right one, reading all rows reports it."""
    rows: list[SheetRow] = []
    with suppress(*([InputError] if sheet.separator else [])):
        for row in islice(sheet.rows(), count):
            rows.append(row)
    return rows


def _misfit(sheet: Sheet) -> tuple[float, bool, int]:
    """Fewest faults first. Spaces also part words, so they must do better than the others to win."""
    rows = first_rows(sheet, _SAMPLE_ROWS)
    if not rows:
        return float("inf"), True, 0
    faults, numbers, width = 0, 0, 1
    for _, cells in rows:
        filled = [cell for cell in cells if cell]
        count = sum(map(is_number, filled))
        faults += sum(map(_holds_several_cells, filled))
        if not count:
            width = 1 if len(filled) == 2 and _is_one_heading(*filled) else len(cells)
        elif count == len(filled) > 1 and width == 1 and "." not in filled[0] + filled[-1]:
            faults += 1  # more numbers than headings, as when a comma or space is part of one number
        numbers += count
    return faults, sheet.separator == " " and not faults, -numbers


def _holds_several_cells(cell: str) -> bool:
    if is_number(cell):
        return False
    if re.search(r"[;\t|]|^,|,$|,,", cell):
        return True
    if not re.search(r"\d", cell) or re.search(r"\d:\d\d,\d+$", cell):
        return False
    if re.fullmatch(r"[\w#.]+( +\d+)?:? +[-+]?\d+[.,]\d+ *m?g", cell):  # a printout's "001  0.0997 g"
        return True
    return any(map(is_number, cell.split(","))) or all(map(is_number, cell.split()[-2:] or [""]))


def _is_one_heading(name: str, unit: str) -> bool:
    """True for "Mass, mg", whose comma separates nothing."""
    return bool(unit_named(unit, "mg") and re.search("mass|weight|gewicht|net", plain(name).lower()))


def _text_rows(text: str, separator: str) -> Iterator[SheetRow]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    number, last_filled = 1, 0
    try:
        for cells in reader:
            if len(cells) > _MAX_CELLS:
                raise InputError(f"row {number} has more than {_MAX_CELLS:,} cells. Check the line ends.")
            if reader.line_num > number and _contains_rows(cells, separator):
                raise InputError(f"row {number} opens a quotation mark that takes in later rows. Remove it.")
            cells = [cell.strip() for cell in cells]
            if separator == " ":
                cells = _with_units_joined(cells)
            if any(cells) and not cells[0].startswith(("```", "sep=")) and not _is_rule(cells):
                last_filled = number
                yield number, cells
            elif number - last_filled > MAX_EMPTY_ROWS:
                raise InputError(f"over {MAX_EMPTY_ROWS:,} empty rows follow row {last_filled}. Remove them.")
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"row {number} is not CSV ({error}). Check its quotation marks.") from None


def _with_units_joined(words: list[str]) -> list[str]:
    """Between spaces, "Mass (mg)" and "99.7 mg" are one cell each."""
    cells: list[str] = []
    for word in words:
        is_unit = word[:1].isalpha() and any(unit_named(word, like) for like in ("mg", "ul"))
        if cells and (word.startswith(("(", "[")) or (is_unit and is_number(cells[-1]))):
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    return cells


def _is_rule(cells: list[str]) -> bool:
    """True for a line of dashes, as under the header of a Markdown table."""
    first = cells[0] or cells[min(1, len(cells) - 1)]
    return first.startswith(("---", ":--", "===")) and not "".join(cells).strip("-=:+")


def _contains_rows(cells: list[str], separator: str) -> bool:
    """A cell may hold a line break, but not what looks like a row, as between two ditto marks."""
    lines = (line for cell in cells for line in cell.split("\n")[1:])
    least = max(1, len(cells) - 1)
    return any(line.count(separator) >= least and re.search(r"\d", line) for line in lines)
