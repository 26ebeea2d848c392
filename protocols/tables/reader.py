"""From a file's bytes to a `Table`: which sheet, which separator, and which rows are data."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, dropwhile, islice

from aliquot.metrology.errors import InputError
from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables.header import Column, Header, MatchedColumn, best_header
from aliquot.protocols.tables.quantities import plain, unit_named
from aliquot.protocols.tables.sheets import Sheet, SheetRow, is_workbook, text_sheets, workbook_sheets
from aliquot.protocols.tables.table import Table, TableOptions
from aliquot.protocols.tables.text import decode

MAX_BYTES = 32_000_000
HEADER_WITHIN_ROWS = 100

_SUMMARY = re.compile(
    r"(sub|grand )?totals?|sum|mean|average|avg|median|std\.? ?dev|stdev|summe|gesamt|mittelwert|moyenne",
    re.IGNORECASE,
)
_STARTS_AS_NUMBER = re.compile(r"[-+]? *[.,]?\d")


def read_table(
    data: bytes,
    columns: Sequence[Column],
    options: TableOptions | None = None,
    *,
    expected: str,
    max_rows: int,
    bare: Column | None = None,
) -> Table:
    """Read CSV or .xlsx. Empty rows and whatever stands above the header are skipped.

    `expected` names the needed columns for an error. With `bare`, a file that is one column of numbers
    with no header is that column.
    """
    options = options or TableOptions()
    if len(data) > MAX_BYTES:
        raise InputError(f"the file is larger than the limit of {MAX_BYTES / 1e6:g} MB. Split it.")
    certain = True
    if is_workbook(data):
        sheets = workbook_sheets(data, options.sheet)
    else:
        decoded = decode(data, options.encoding)
        sheets, certain = text_sheets(decoded.text), decoded.certain
    sheet, header = _locate(sheets, columns) or _locate_bare(sheets, bare, expected)
    named = header.by_name()
    known = {found.position for found in named.values()}
    table = Table(
        named,
        options,
        usual_mark="." if sheet.separator == "," or len(header.cells) == 1 else None,
        certain_text=certain,
        ignored=[title for position, title in enumerate(header.cells) if title and position not in known],
    )
    rows = _skip_unit_row(dropwhile(lambda row: row[0] <= header.row, sheet.rows()), table)
    _fill(table, rows, header, sheet.separator, max_rows)
    if not table.rows:
        raise InputError(f"there are no rows below the header in row {header.row}.")
    return table


def _first_rows(sheet: Sheet) -> list[SheetRow]:
    """A wrong separator may make rows unreadable. With the right one, reading them reports it."""
    rows: list[SheetRow] = []
    with suppress(*([InputError] if sheet.separator else [])):
        for row in islice(sheet.rows(), HEADER_WITHIN_ROWS):
            rows.append(row)
    return rows


def _locate(sheets: list[Sheet], columns: Sequence[Column]) -> tuple[Sheet, Header] | None:
    headers = [(sheet, header) for sheet in sheets if (header := best_header(_first_rows(sheet), columns))]
    # Spaces also part the words of a title, so they are the last resort, and must give only known names.
    headers = [(s, h) for s, h in headers if s.separator != " "] or [
        (s, h) for s, h in headers if 1 < len(h.found) == sum(map(bool, h.cells))
    ]
    if len(headers) > 1 and headers[0][0].separator is None:
        raise _several_sheets([sheet for sheet, _ in headers])
    return max(headers, key=lambda pair: pair[1].score, default=None)


def _several_sheets(sheets: list[Sheet]) -> InputError:
    names = ", ".join(shown(sheet.name) for sheet in sheets)
    return InputError(f"several sheets hold a table: {names}. Name one with --sheet.")


def _locate_bare(sheets: list[Sheet], bare: Column | None, expected: str) -> tuple[Sheet, Header]:
    filled = [(sheet, rows) for sheet in sheets if (rows := _first_rows(sheet))]
    if len(filled) < len(sheets):
        for unreadable in sheets:
            next(unreadable.rows(), None)  # raises what `_first_rows` passed over
    if not filled:
        raise InputError(f"the file is empty. It needs {expected}.")
    sheet, rows = filled[0]
    if sheet.separator and all(cells[0].endswith(",") for _, cells in rows):
        sheet, rows = next((pair for pair in filled if pair[0].separator == ","), filled[0])
    title = list(_title_of_bare(rows))
    body = rows[len(title) :]
    if bare and body and sum(map(bool, body[0][1])) == 1:
        if sheet.separator is None and len(filled) > 1:
            raise _several_sheets([each for each, _ in filled])
        number, cells = body[0]
        position, first = next((position, cell) for position, cell in enumerate(cells) if cell)
        if _STARTS_AS_NUMBER.match(plain(first)) and not re.search(r"\t|,.*,", first):
            found = MatchedColumn(bare, position, bare.name)
            return sheet, Header(number - 1, [*[""] * position, bare.name], [found])
    # The widest row of words is likelier to be the header than a title above it.
    number, cells = max(body or rows, key=lambda row: sum(cell[:1].isalpha() for cell in row[1]))
    seen = shown((sheet.separator or ", ").join(filter(None, cells)))
    raise InputError(f"no header was found; row {number} is {seen}. The table needs {expected}.")


def _title_of_bare(rows: list[SheetRow]) -> list[SheetRow]:
    """With no header to mark where the data begin, only an empty row or `# ` sets a title apart."""
    texts = [plain("".join(cells)) for _, cells in rows]
    count = next((index for index, text in enumerate(texts) if _STARTS_AS_NUMBER.match(text)), 0)
    if count and (rows[count][0] > rows[count - 1][0] + 1 or texts[count - 1].startswith("# ")):
        return rows[:count]
    return []


def _skip_unit_row(rows: Iterator[SheetRow], table: Table) -> Iterator[SheetRow]:
    """Take the units from a row of them under the header."""
    if (row := next(rows, None)) is None:
        return rows
    number, cells = row
    under = {name: "".join(cells[f.position : f.position + 1]) for name, f in table.columns.items()}
    units = {
        name: unit_named(text, wanted)
        for name, text in under.items()
        if (wanted := table.columns[name].column.unit) and text.strip("-–[]() ")
    }
    if not any(units.values()) or any(_STARTS_AS_NUMBER.match(text) for text in under.values()):
        return chain([row], rows)
    for name, unit in units.items():
        found = table.columns[name]
        if unit is None and found.unit is None:
            table.columns[name] = replace(found, unknown_unit=under[name])
        elif found.unit in (None, unit):
            table.columns[name] = replace(found, unit=unit)
        else:
            raise InputError(
                f"row {number}: the unit {shown(under[name])} does not fit the column {shown(found.title)}."
            )
    return rows


def _fill(
    table: Table, rows: Iterator[SheetRow], header: Header, separator: str | None, max_rows: int
) -> None:
    table.cells = {name: [] for name in table.columns}
    targets = [(found.position, table.cells[name].append) for name, found in table.columns.items()]
    width = max(position for position, title in enumerate(header.cells) if title) + 1
    measured = any(found.column.key and found.column.unit for found in table.columns.values())
    for number, cells in rows:
        if cells == header.cells:  # files joined end to end
            continue
        if len(cells) != width:
            cells = _fitted(number, cells, width, len(header.cells), separator)
        if measured and not cells[0][:1].isdigit():
            label = next(filter(None, cells), "")
            if _SUMMARY.fullmatch(label.rstrip(":. ")):
                raise InputError(
                    f"row {number} ({shown(label)}) sums up other rows. Remove it: every row counts."
                )
        if len(table.rows) == max_rows:
            raise InputError(f"there are more than {max_rows:,} rows, which is the limit. Split the file.")
        table.rows.append(number)
        for position, append in targets:
            append(cells[position])


def _fitted(number: int, cells: list[str], width: int, full_width: int, separator: str | None) -> list[str]:
    """Pad a short row. Refuse a long one whose values may have slipped into other columns."""
    if separator == ",":
        split = any(cell.isdigit() for cell in cells[width:]) or (
            len(cells) > full_width and sum(map(str.isdigit, cells)) > 1 and "." not in "".join(cells)
        )
        if split:
            raise InputError(
                f"row {number} has more cells than the header. If its commas are decimal marks, "
                "separate the columns with semicolons."
            )
    if (separator and any(cells[full_width:])) or (separator == " " and len(cells) < width):
        raise InputError(f"row {number} has {len(cells)} cells, where the header has {width}.")
    return cells + [""] * (width - len(cells))
