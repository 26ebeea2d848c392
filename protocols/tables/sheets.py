"""A file as rows of text cells: CSV with each likely separator, or the sheets of an .xlsx workbook."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, time, timedelta
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any

from aliquot.metrology.errors import InputError
from aliquot.protocols.mistakes import shown

if TYPE_CHECKING:
    from openpyxl import Workbook

MAX_UNPACKED_BYTES = 64_000_000
MAX_SHEET_COLUMNS = 100
MAX_SHEETS = 100
MAX_EMPTY_ROWS = 100_000
"""On end, in a text file."""
_MAX_SHEET_ROWS, _MAX_CELLS = 1_048_576, 16_384  # Excel's own limits
_BATCH_ROWS = 200

SheetRow = tuple[int, list[str]]
"""The row's number as an editor or spreadsheet shows it, and its cells."""


class WorkbookNumber(str):
    """A cell that a workbook holds as a number, so its point is a decimal point in any country."""

    __slots__ = ()


@dataclass(frozen=True)
class Sheet:
    """A sheet of a workbook, or a text file split by one separator."""

    rows: Callable[[], Iterator[SheetRow]]
    separator: str | None = None
    name: str = ""


def text_sheets(text: str) -> list[Sheet]:
    """The likeliest separator first. A comma comes after the others since it may be a decimal mark."""
    declared = re.match(r'"?sep=([^\r\n"])"?[\r\n]', text, re.IGNORECASE)
    return [Sheet(partial(_text_rows, text, each), each) for each in (declared[1] if declared else ";\t, ")]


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
            if any(cells) and not cells[0].startswith(("```", "sep=")):
                last_filled = number
                yield number, cells
            elif number - last_filled > MAX_EMPTY_ROWS:
                raise InputError(f"over {MAX_EMPTY_ROWS:,} empty rows follow row {last_filled}. Remove them.")
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"row {number} is not CSV ({error}). Check its quotation marks.") from None


def _contains_rows(cells: list[str], separator: str) -> bool:
    """A cell may hold a line break, but not what looks like a row, as between two ditto marks."""
    lines = (line for cell in cells for line in cell.split("\n")[1:])
    least = max(1, len(cells) - 1)
    return any(line.count(separator) >= least and re.search(r"\d", line) for line in lines)


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def workbook_sheets(data: bytes, wanted: str | None) -> list[Sheet]:
    """The sheet of that name, or else all that are visible."""
    sheets = _open(data).worksheets
    if wanted is None:
        chosen = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    elif not (chosen := [sheet for sheet in sheets if sheet.title.casefold() == wanted.casefold()]):
        names = ", ".join(shown(sheet.title) for sheet in sheets)
        raise InputError(f"there is no sheet {shown(wanted)}. Choose from {names}.")
    if len(chosen) > MAX_SHEETS:
        raise InputError(f"the workbook has more than {MAX_SHEETS} sheets. Name one with --sheet.")
    return [Sheet(partial(_sheet_rows, sheet), name=sheet.title) for sheet in chosen]


def _damaged() -> InputError:
    return InputError("this is not an .xlsx workbook, or it is damaged. Save it again as .xlsx or CSV.")


def _open(data: bytes) -> "Workbook":
    from openpyxl import load_workbook

    try:
        # zipfile never unpacks more than a member declares.
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                limit = f"{MAX_UNPACKED_BYTES / 1e6:g} MB"
                raise InputError(f"the workbook unpacks to more than {limit}. Save the one sheet as CSV.")
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that hold no values
            return load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever zipfile, zlib and its XML parser raise
        raise _damaged() from error


def _sheet_rows(sheet: Any) -> Iterator[SheetRow]:
    sheet.reset_dimensions()  # some programs declare a wrong size
    rows = enumerate(sheet.iter_rows(max_col=MAX_SHEET_COLUMNS), 1)
    previous = None
    while True:
        filled = []
        try:
            with warnings.catch_warnings(action="ignore"):  # too slow to enter for each row
                batch = list(islice(rows, _BATCH_ROWS))
            for number, row in batch:
                if row is not previous:  # one object stands for all the rows that a sheet leaves out
                    previous, cells = row, ["" if cell.value is None else _as_text(cell) for cell in row]
                    if any(cells):
                        filled.append((number, cells))
        except Exception as error:
            raise _damaged() from error
        if not batch:
            return
        if batch[-1][0] > _MAX_SHEET_ROWS:
            raise _damaged()
        yield from filled


def _as_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return WorkbookNumber(f"{value.total_seconds()} s")
    if isinstance(value, int | float) and not isinstance(value, bool):
        as_percent = "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or "")
        return WorkbookNumber(f"{value * 100:.15g} %" if as_percent else f"{value:.15g}")
    return str(value).strip()
