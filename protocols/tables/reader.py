"""Opens a file as sheets, and reads a plain list from it: one header, and one item in each row below."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, dropwhile

from aliquot.metrology.errors import InputError
from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables.header import Header, ListColumn, best_header, names_column, words
from aliquot.protocols.tables.options import IGNORE, TableOptions, TableQuestion, column_letter, flag, listed
from aliquot.protocols.tables.quantities import is_number, unit_named
from aliquot.protocols.tables.sheets import Sheet, SheetRow, first_rows, text_sheets
from aliquot.protocols.tables.table import Table
from aliquot.protocols.tables.text import decode
from aliquot.protocols.tables.workbooks import is_workbook, workbook_sheets

MAX_BYTES = 32_000_000
HEADER_WITHIN_ROWS = 100

_SUMMARY = re.compile(
    r"(sub|grand )?totals?|sum|mean|average|avg|median|std\.? ?dev|stdev|summe|gesamt|mittelwert|moyenne",
    re.IGNORECASE,
)
_STARTS_AS_NUMBER = re.compile(r"[-+]? *[.,]?\d")


def open_sheets(data: bytes, options: TableOptions) -> list[Sheet]:
    """The sheets of a workbook, or a text file split by each possible separator, the likeliest first."""
    if len(data) > MAX_BYTES:
        raise InputError(f"the file is larger than the limit of {MAX_BYTES / 1e6:g} MB. Split it.")
    if is_workbook(data):
        return workbook_sheets(data, options.sheet)
    decoded = decode(data, options.encoding)
    return text_sheets(decoded.text, decoded.certain)


def read_table(
    data: bytes,
    columns: Sequence[ListColumn],
    options: TableOptions | None = None,
    *,
    expected: str,
    max_rows: int,
) -> Table:
    """Empty rows and whatever stands above the header are skipped. `expected` names the needed columns."""
    options = options or TableOptions()
    roles = (*(column.name for column in columns), IGNORE)
    sheet, header = _locate(open_sheets(data, options), columns, options, expected)
    for _, name in (*options.columns, *((None, heading) for heading, _ in options.where)):
        _position_of(name, header)
    table = Table(
        header.by_name(roles),
        options,
        header.cells,
        roles,
        usual_mark="." if sheet.separator == "," or len(header.cells) == 1 else None,
        certain_text=sheet.certain_text,
    )
    rows = _skip_unit_row(dropwhile(lambda row: row[0] <= header.row, sheet.rows()), table)
    _fill(table, _selected(rows, header, options), header, sheet.separator, max_rows)
    if not table.rows:
        raise InputError(f"there are no rows below the header in row {header.row}.")
    return table


def _locate(
    sheets: list[Sheet], columns: Sequence[ListColumn], options: TableOptions, expected: str
) -> tuple[Sheet, Header]:
    tops = [(sheet, _headed(rows)) for sheet in sheets if (rows := first_rows(sheet, HEADER_WITHIN_ROWS))]
    headers = [(sheet, header) for sheet, rows in tops if (header := best_header(rows, columns, options))]
    # Spaces also part the words of a title, so they are the last resort, and must give only known names.
    headers = [(s, h) for s, h in headers if s.separator != " "] or [
        (s, h) for s, h in headers if 1 < len(h.found) == sum(map(bool, h.cells))
    ]
    headers = [(s, h) for s, h in headers if len(h.found) > 1] or headers
    if len(headers) > 1 and headers[0][0].separator is None:
        names = [sheet.name for sheet, _ in headers]
        raise TableQuestion(
            f"several sheets hold a table: {listed(names, 20)}.",
            f"Name one, as in {flag('sheet', names[0])}.",
        )
    if headers:
        return max(headers, key=lambda pair: pair[1].score)
    for unreadable in sheets if len(tops) < len(sheets) else ():
        next(unreadable.rows(), None)  # raises what `first_rows` passed over
    if not tops:
        raise InputError(f"the file is empty. It needs {expected}.")
    # The widest row of words is likelier to be the header than a title above it.
    candidates = [row for s, rows in tops if s.separator != " " or s is tops[0][0] for row in rows]
    number, cells = max(candidates, key=lambda row: sum(cell[:1].isalpha() for cell in row[1]))
    keys = [column.name for column in columns if column.key]
    titles = [cell for cell in cells if cell]
    raise TableQuestion(
        f"no header was found; row {number} is the likeliest. The table needs {expected}.",
        f"Name the columns, as in {flag('column', f'{keys[0]}={titles[0]}')}.",
        titles,
        (*(column.name for column in columns), IGNORE),
    )


def _headed(rows: list[SheetRow]) -> list[SheetRow]:
    """A file that begins with numbers gets the columns' letters as its header."""
    number, cells = rows[0]
    if len(cells) < 2 or not all(map(is_number, cells[:2])):
        return rows
    return [(number - 1, [f"column {column_letter(position)}" for position in range(len(cells))]), *rows]


def _position_of(name: str, header: Header) -> int:
    for by_letter in (False, True):
        for position, title in enumerate(header.cells):
            if names_column(name, title, position if by_letter else None):
                return position
    raise TableQuestion(f"there is no column {shown(name)}.", "Name one of the headings.", header.cells)


def _selected(rows: Iterator[SheetRow], header: Header, options: TableOptions) -> Iterator[SheetRow]:
    if not (options.where or options.skip_rows):
        return rows
    wanted: dict[int, list[list[str]]] = {}
    for heading, value in options.where:
        wanted.setdefault(_position_of(heading, header), []).append(words(value))
    return (
        (number, cells)
        for number, cells in rows
        if number not in options.skip_rows
        and all(words("".join(cells[at : at + 1])) in values for at, values in wanted.items())
    )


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
    measured = any(found.column.key and found.column.unit for found in table.columns.values())
    used = {position for position, _ in targets}
    if not measured:  # a recording has too many rows to keep what is not used
        table.other_cells = {at: [] for at, title in enumerate(header.cells) if title and at not in used}
        targets += [(position, cells.append) for position, cells in table.other_cells.items()]
    width = max(*used, *(position for position, title in enumerate(header.cells) if title), 0) + 1
    for number, cells in rows:
        if cells == header.cells:  # files joined end to end
            continue
        if len(cells) != width:
            cells = fitted(number, cells, width, len(header.cells), separator)
        if not cells[0][:1].isdigit() and _SUMMARY.fullmatch(next(filter(None, cells), "").rstrip(":. ")):
            table.notes.append(f"Row {number} sums up other rows, and was left out.")
            continue
        if len(table.rows) == max_rows:
            raise InputError(f"there are more than {max_rows:,} rows, which is the limit. Split the file.")
        table.rows.append(number)
        for position, append in targets:
            append(cells[position])


def fitted(number: int, cells: list[str], width: int, full_width: int, separator: str | None) -> list[str]:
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
