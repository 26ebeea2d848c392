"""Reads the sheets of .xlsx, .xls and .ods workbooks as rows of text."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, time, timedelta
from functools import cache, partial
from typing import TYPE_CHECKING

from aliquot.metrology.errors import InputError
from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables.cell_formats import ShownCells, shown_cells
from aliquot.protocols.tables.options import listed
from aliquot.protocols.tables.quantities import WorkbookNumber
from aliquot.protocols.tables.sheets import Sheet, SheetRow

if TYPE_CHECKING:
    from python_calamine import CalamineSheet, CalamineWorkbook

MAX_UNPACKED_BYTES = 64_000_000
MAX_SHEET_COLUMNS = 400
"""Enough for a column for each of 384 channels."""
MAX_SHEETS = 100

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLE))


def workbook_sheets(data: bytes, wanted: str | None) -> list[Sheet]:
    """The sheet of that name, or else all that are visible."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with _reporting_damage():
        archive = _archive(data) if data.startswith(_ZIP) else None
        shown_by_sheet = shown_cells(archive or data)  # first, since it refuses a sheet that is too large
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if wanted is None:
        names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    elif not (names := [sheet.name for sheet in sheets if sheet.name.casefold() == wanted.casefold()]):
        choices = listed((sheet.name for sheet in sheets), MAX_SHEETS)
        raise InputError(f"there is no sheet {shown(wanted)}. Choose from {choices}.")
    if len(names) > MAX_SHEETS:
        raise InputError(f"the workbook has more than {MAX_SHEETS} sheets. Name one with --sheet.")
    return [_sheet(book, name, shown_by_sheet.get(name, {})) for name in names]


def _archive(data: bytes) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
        limit = f"{MAX_UNPACKED_BYTES / 1e6:g} MB"
        raise InputError(f"the workbook unpacks to more than {limit}. Save the one sheet as CSV.")
    # zipfile stops at the size that a member declares, and then finds a false one by its checksum.
    if archive.testzip():
        raise zipfile.BadZipFile
    return archive


@contextmanager
def _reporting_damage() -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in calamine's Rust code is not an Exception
        raise InputError(
            "this is not a workbook, or it is damaged or protected by a password. "
            "Save it again as .xlsx or CSV."
        ) from error


def _sheet(book: "CalamineWorkbook", name: str, shown_as: ShownCells) -> Sheet:
    load = cache(partial(book.get_sheet_by_name, name))

    def rows() -> Iterator[SheetRow]:
        with _reporting_damage():
            sheet = load()
        return _rows(sheet, shown_as)

    return Sheet(rows, name=name)


def _rows(sheet: "CalamineSheet", shown_as: ShownCells) -> Iterator[SheetRow]:
    if sheet.start is None:
        return
    margin = [""] * sheet.start[1]  # calamine gives the empty rows above the data, but not the columns
    for index, values in enumerate(sheet.iter_rows()):
        if values.count("") == len(values) and index not in shown_as:
            continue
        cells = (margin + list(map(_as_text, values[:MAX_SHEET_COLUMNS])))[:MAX_SHEET_COLUMNS]
        for position, text in shown_as.get(index, {}).items():
            if position < len(cells):
                cells[position] = text
        if any(cells):
            yield index + 1, cells


def _as_text(value: object) -> str:
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return WorkbookNumber(f"{value.total_seconds()} s")
    if isinstance(value, int | float) and not isinstance(value, bool):
        return WorkbookNumber(f"{value:.15g}")
    return str(value).strip()
