"""Finds the cells of a workbook whose bare value would mislead, which is all that calamine gives.

They are percentages (53 % is stored as 0.53), numbers shown with leading zeros (the id 0417), numbers
whose format adds a unit, and errors such as #DIV/0!, which calamine gives as empty cells.
"""

import io
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache
from xml.etree.ElementTree import Element, fromstring, iterparse
from zipfile import ZipFile

from aliquot.metrology.errors import InputError
from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables.quantities import WorkbookNumber, unit_named

MAX_SHEET_AREA = 10_000_000
"""Cells in the rectangle around a sheet's values. calamine needs 32 bytes for each, empty or not."""

ShownCells = dict[int, dict[int, str]]
"""A cell's text by row and column, both from 0."""

_Value = tuple[int, int, str | None]  # row, column, and the text if the bare value would mislead

_BUILT_IN_PERCENT = {"9": "0%", "10": "0.00%"}
_LITERAL = re.compile(r'"([^"]*)"|\\(.)')
_PADDED = re.compile(r"([^0#?.,]*)(0+)")
# Only cells with content match, so that a million formatted empty ones cost no Python.
_XLSX_CELL = re.compile(rb"<(?:\w+:)?c( [^<>]*+)(?<!/)>(?:<(?:\w+:)?f[ />][^<]*+(?:</[^<>]*+>)?)?"
                        rb"<(?:\w+:)?(?:v|is)>([^<]*)")  # fmt: skip
_XLSX_PLACE = re.compile(rb""" r=["']([A-Z]{1,3})(\d+)""")
_XLSX_STYLE = re.compile(rb""" s=["'](\d+)""")
_XLSX_TYPE = re.compile(rb""" t=["'](\w+)""")
_ODS = "{urn:oasis:names:tc:opendocument:xmlns:%s:1.0}"
_TABLE, _OFFICE, _TEXT = (_ODS % name for name in ("table", "office", "text"))


def shown_cells(workbook: ZipFile | bytes) -> dict[str, ShownCells]:
    """By the name of the sheet. `workbook` is the archive of an .xlsx or .ods file, or an .xls file."""
    if isinstance(workbook, bytes):
        sheets = _xls_sheets(workbook)
    else:
        sheets = _ods_sheets(workbook) if "content.xml" in workbook.namelist() else _xlsx_sheets(workbook)
    return {name: _collected(name, values) for name, values in sheets}


def _collected(sheet: str, values: Iterable[_Value]) -> ShownCells:
    cells: ShownCells = defaultdict(dict)
    height = width = 0
    for row, column, text in values:
        if row >= height or column >= width:
            height, width = max(height, row + 1), max(width, column + 1)
            if height * width > MAX_SHEET_AREA:
                raise InputError(
                    f"the sheet {shown(sheet)} has values as far as row {height:,} and column {width:,}. "
                    "Remove the stray cells, or save the table as CSV."
                )
        if text is not None:
            cells[row][column] = text
    return dict(cells)


@cache
def _parts_of(number_format: str) -> tuple[bool, str, int, str]:
    """Whether it is a percentage, the text before the digits, their least number, and a unit after them."""
    first = re.sub(r"\[[^\]]*\]|[_*].", "", number_format.partition(";")[0])
    bare = _LITERAL.sub("", first)
    text = _LITERAL.sub(lambda literal: literal[1] or literal[2] or "", first)
    padded = _PADDED.fullmatch(text) if re.fullmatch(r"[- ]*0+", bare) else None
    suffix = re.split(r"[0#]|General", text)[-1].strip()
    is_unit = any(unit_named(suffix, like) for like in ("mg", "ul")) and not re.search("[a-z]", bare[7:])
    unit = suffix if is_unit and re.search("[0#]|General", bare) else ""
    return "%" in bare, padded[1] if padded else "", len(padded[2]) if padded else 0, unit


def _as_shown(value: float, number_format: str) -> str | None:
    percent, prefix, digits, unit = _parts_of(number_format)
    if percent:
        return WorkbookNumber(f"{value * 100:.15g} %")
    if unit:
        return WorkbookNumber(f"{value:.15g} {unit}")
    if (prefix.strip() or digits > 1) and value >= 0 and value.is_integer():
        return WorkbookNumber(f"{prefix}{int(value):0{digits}}".strip())
    return None


def _xlsx_sheets(archive: ZipFile) -> Iterator[tuple[str, Iterable[_Value]]]:
    members = {name.lower().replace("\\", "/"): name for name in archive.namelist()}

    def part(name: str) -> Element:
        return fromstring(archive.read(members[name]))  # expat limits the expansion of entities

    formats: list[str] = []
    if "xl/styles.xml" in members:
        styles = part("xl/styles.xml")
        own = {
            each.get("numFmtId", ""): each.get("formatCode", "") for each in styles.iterfind("{*}numFmts/*")
        }
        codes = {**_BUILT_IN_PERCENT, **own}
        formats = [codes.get(each.get("numFmtId", ""), "") for each in styles.iterfind("{*}cellXfs/*")]
    targets = {each.get("Id"): each.get("Target", "") for each in part("xl/_rels/workbook.xml.rels")}
    for sheet in part("xl/workbook.xml").iterfind("{*}sheets/*"):
        relation = next(value for key, value in sheet.attrib.items() if key.endswith("}id"))
        path = "xl/" + targets.get(relation, "").lower().removeprefix("/").removeprefix("xl/")
        if path in members:
            yield sheet.get("name", ""), _xlsx_values(archive.read(members[path]), formats)


def _xlsx_values(xml: bytes, formats: list[str]) -> Iterator[_Value]:
    for cell in _XLSX_CELL.finditer(xml):
        attributes, content = cell.groups()
        if not (place := _XLSX_PLACE.search(attributes)):
            continue
        kind, style = _XLSX_TYPE.search(attributes), _XLSX_STYLE.search(attributes)
        text = None
        if kind and kind[1] == b"e":
            text = content.decode()
        elif (not kind or kind[1] == b"n") and content and style and int(style[1]) < len(formats):
            text = _as_shown(float(content), formats[int(style[1])])
        yield int(place[2]) - 1, _position(place[1]), text


@cache
def _position(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters))) - 1


def _xls_sheets(data: bytes) -> Iterator[tuple[str, Iterable[_Value]]]:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )

    def text_of(cell: xlrd.sheet.Cell) -> str | None:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code.get(int(cell.value), "#N/A"))
        if cell.ctype != xlrd.XL_CELL_NUMBER:
            return None
        number_format = book.format_map.get(book.xf_list[cell.xf_index or 0].format_key)
        return _as_shown(float(cell.value), getattr(number_format, "format_str", None) or "")

    for sheet in book.sheets():
        cells = ((r, c, cell) for r, row in enumerate(sheet.get_rows()) for c, cell in enumerate(row))
        yield sheet.name, [(r, c, text_of(cell)) for r, c, cell in cells if cell.value != ""]


def _ods_sheets(archive: ZipFile) -> Iterator[tuple[str, Iterable[_Value]]]:
    values: list[_Value] = []
    row = 0
    for _, element in iterparse(archive.open("content.xml")):
        if element.tag == f"{_TABLE}table-row":
            repeats = int(element.get(f"{_TABLE}number-rows-repeated", 1))
            in_row = list(_ods_row(element))
            if in_row:
                # The far corner comes first, so that a row that is repeated endlessly is refused.
                _collected("", [(row + repeats - 1, in_row[-1][0], None)])
                values += [(row + n, column, text) for n in range(repeats) for column, text in in_row]
            row += repeats
            element.clear()
        elif element.tag == f"{_TABLE}table":
            yield element.get(f"{_TABLE}name", ""), values
            values, row = [], 0


def _ods_row(row: Element) -> Iterator[tuple[int, str | None]]:
    """A cell of an .ods file carries the text that it shows beside its value."""
    column = 0
    for cell in row:
        repeats = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
        if (kind := cell.get(f"{_OFFICE}value-type")) or len(cell):
            text = "".join(part for line in cell.iterfind(f"{_TEXT}p") for part in line.itertext())
            as_shown: str | None = None
            if kind in ("float", "percentage"):
                literal = re.sub(r"\D+", lambda words: f'"{words[0]}"', re.sub(r"[.,]\d+|^-", "", text))
                number_format = "0%" if kind == "percentage" else re.sub(r"\d", "0", literal)
                as_shown = _as_shown(float(cell.get(f"{_OFFICE}value", 0)), number_format)
            if re.fullmatch(r"#[A-Z/0]+[!?]?|Err:\d+", text):
                as_shown = text
            yield from ((column + n, as_shown) for n in range(min(repeats, 16_384)))
        column += repeats
