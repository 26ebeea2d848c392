"""Saves made-up sheets in each format, separator, encoding and decimal mark."""

import csv
import io
from functools import partial
from typing import NamedTuple

import openpyxl
import xlwt
from odf import opendocument, table, text


class Number(NamedTuple):
    value: float
    decimals: int
    number_format: str | None = None
    shown: str | None = None

    def __str__(self):
        return self.shown or f"{self.value:.{self.decimals}f}"

    @property
    def stored(self):
        return round(self.value, self.decimals)


def as_text(sheets, separator, mark, encoding, padded=False):
    (rows,) = sheets.values()
    width, saved = max(map(len, rows)) * padded, io.StringIO()
    for row in rows:
        cells = [str(cell).replace(".", mark) if isinstance(cell, Number) else cell for cell in row]
        csv.writer(saved, delimiter=separator).writerow(cells + [""] * (width - len(cells)))
    return saved.getvalue().encode(encoding)


def saved(book):
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def cells_of(rows):
    return ((r, c, cell) for r, row in enumerate(rows) for c, cell in enumerate(row) if cell != "")


def as_xlsx(sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for r, c, cell in cells_of(rows):
            written = sheet.cell(r + 1, c + 1, cell.stored if isinstance(cell, Number) else cell)
            written.number_format = getattr(cell, "number_format", None) or written.number_format
    return saved(book)


def as_xls(sheets):
    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for r, c, cell in cells_of(rows):
            if isinstance(cell, Number):
                sheet.write(r, c, cell.stored, xlwt.easyxf(num_format_str=cell.number_format or "General"))
            elif cell.startswith("#DIV"):
                sheet.row(r).set_cell_error(c, cell)
            else:
                sheet.write(r, c, cell)
    return saved(book)


def as_ods(sheets):
    book = opendocument.OpenDocumentSpreadsheet()
    for name, rows in sheets.items():
        book.spreadsheet.addElement(sheet := table.Table(name=name))
        for row in rows:
            sheet.addElement(line := table.TableRow())
            for cell in row or [""]:
                keys = {"valuetype": "string"} if cell != "" else {}
                if isinstance(cell, Number):
                    kind = "percentage" if cell.number_format == "0%" else "float"
                    keys = {"valuetype": kind, "value": cell.stored}
                line.addElement(written := table.TableCell(**keys))
                if str(cell).startswith("#DIV"):  # as LibreOffice marks it
                    written.setAttribute("stringvalue", "")
                if cell != "":
                    written.addElement(text.P(text=str(cell)))
    return saved(book)


SAVERS = {
    "commas": partial(as_text, separator=",", mark=".", encoding="utf-8"),
    "Excel's CSV": partial(as_text, separator=",", mark=".", encoding="utf-8-sig", padded=True),
    "German Excel's CSV": partial(as_text, separator=";", mark=",", encoding="cp1252", padded=True),
    "semicolons and points": partial(as_text, separator=";", mark=".", encoding="mac_roman"),
    "quoted decimal commas": partial(as_text, separator=",", mark=",", encoding="cp850"),
    "tabs": partial(as_text, separator="\t", mark=",", encoding="utf-16"),
    "xlsx": as_xlsx,
    "xls": as_xls,
    "ods": as_ods,
}
