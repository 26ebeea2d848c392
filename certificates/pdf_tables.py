"""Tables for the PDF: ruled above and below, as wide as the text, and never wider."""

from collections.abc import Sequence
from itertools import groupby, zip_longest
from typing import Any

from reportlab import platypus

from aliquot.certificates.content import (
    ACCENT,
    FILL_COLOURS,
    HAIRLINE,
    TEXT_COLOURS,
    PrintedCell,
    PrintedColumn,
    PrintedTable,
    flat,
)
from aliquot.certificates.pdf_text import REGULAR, STRONG, Typesetter

_PAD = 2.5
_PROSE_LEAST, _PROSE_MOST = 8, 40  # in font sizes


def data_table(table: PrintedTable, setter: Typesetter, width: float) -> platypus.Table:
    groups = table.aligned()
    rows = [row for group in groups for row in group]
    widths, size = _layout(table, rows, setter, width)
    head, commands = _head(table.columns, setter, size / setter.scale)
    data: list[list[Any]] = list(head)
    for title, group in zip_longest(table.titles, groups):
        if title:
            first, last = (0, len(data)), (-1, len(data))
            data.append([setter.plain(title), *[""] * (len(widths) - 1)])
            commands += [
                ("SPAN", first, last),
                ("NOSPLIT", first, (-1, len(data))),
                ("ALIGN", first, last, "LEFT"),
                ("FONTNAME", first, last, STRONG),
                ("BACKGROUND", first, last, FILL_COLOURS["plain"]),
            ]
        for row in group:
            data.append([])
            for x, (column, cell) in enumerate(zip(table.columns, row, strict=True)):
                place = (x, len(data) - 1)
                wraps = column.kind == "prose"
                data[-1].append(
                    setter.paragraph(cell.text, size / setter.scale) if wraps else setter.plain(cell.text)
                )
                if cell.strong:
                    commands.append(("FONTNAME", place, place, STRONG))
                if cell.tone != "plain":
                    commands.append(("TEXTCOLOR", place, place, TEXT_COLOURS[cell.tone]))
        commands.append(("LINEBELOW", (0, len(data) - 1), (-1, len(data) - 1), 0.4, HAIRLINE))
    row_padding = 0.5 if table.small else 1.8 * setter.scale**3 if len(rows) <= 12 else 0.9
    style: list[Any] = [
        ("FONT", (0, 0), (-1, -1), REGULAR, size, size * 1.3),
        ("TEXTCOLOR", (0, 0), (-1, -1), TEXT_COLOURS["plain"]),
        ("VALIGN", (0, 0), (-1, -1), "TOP"),
        *((f"{side}PADDING", (0, 0), (-1, -1), _PAD) for side in ("LEFT", "RIGHT")),
        *((f"{side}PADDING", (0, 0), (-1, -1), row_padding) for side in ("TOP", "BOTTOM")),
        *(("ALIGN", (x, 0), (x, -1), "RIGHT") for x, c in enumerate(table.columns) if c.kind == "number"),
        *(
            ("LEFTPADDING", (x, 0), (x, -1), _PAD + size * n)
            for x, n in enumerate(_indents(table.columns))
            if n
        ),
        *commands,
        ("LINEBELOW", (0, -1), (-1, -1), 0.7, ACCENT),
    ]
    return platypus.LongTable(
        data,
        colWidths=widths,
        style=style,
        repeatRows=len(head),
        rowSplitRange=(len(head) + 3, -3) if len(rows) > 8 else None,
        splitInRow=any(column.kind == "prose" for column in table.columns),
        spaceBefore=3,
        spaceAfter=4,
    )


def _indents(columns: Sequence[PrintedColumn]) -> list[float]:
    """In font sizes: words need some distance from the numbers on their left."""
    return [
        1.4 * (x > 0 and column.kind != "number" and columns[x - 1].kind == "number")
        for x, column in enumerate(columns)
    ]


def _spans(columns: Sequence[PrintedColumn]) -> list[tuple[str, list[int]]]:
    grouped = groupby(range(len(columns)), key=lambda x: columns[x].group)
    return [(title, list(places)) for title, places in grouped if title]


def _layout(
    table: PrintedTable, rows: Sequence[Sequence[PrintedCell]], setter: Typesetter, width: float
) -> tuple[list[float], float]:
    """The columns' widths, and the font size at which they fit."""
    least, wanted = [], []
    for x, (column, indent) in enumerate(zip(table.columns, _indents(table.columns), strict=True)):
        cells = {(row[x].text, row[x].strong) for row in rows}
        body = max(
            (setter.width(text, 1, STRONG if strong else REGULAR) for text, strong in cells), default=0
        )
        title = max(setter.width(word, 1, STRONG) for word in (*flat(column.title).split(), column.unit))
        least.append(indent + 0.1 + max(title, min(body, _PROSE_LEAST) if column.kind == "prose" else body))
        whole = max(min(body, _PROSE_MOST), setter.width(flat(column.title), 1, STRONG))
        wanted.append(max(least[-1], indent + 0.1 + whole))
    for group, places in _spans(table.columns):
        for sizes in (least, wanted):
            short = setter.width(group, 1, STRONG) - sum(sizes[x] for x in places)
            for x in places:
                sizes[x] += max(0, short) / len(places)
    room = width - 2 * _PAD * len(least)
    size = min((7.5 if table.small else 8.8) * setter.scale, room / sum(least))
    lacking = [max(0, want - have) for want, have in zip(wanted, least, strict=True)]
    spare = room / size - sum(least)
    granted = min(1, spare / sum(lacking)) if sum(lacking) else 0
    each = (spare - granted * sum(lacking)) / len(least)
    return [2 * _PAD + size * (a + granted * b + each) for a, b in zip(least, lacking, strict=True)], size


def _head(
    columns: Sequence[PrintedColumn], setter: Typesetter, size: float
) -> tuple[list[list[Any]], list[Any]]:
    def paragraphs(texts: Sequence[Any], **style: Any) -> list[Any]:
        return [
            setter.paragraph(text, size, align="right" if column.kind == "number" else "left", **style)
            for text, column in zip(texts, columns, strict=True)
        ]

    head = [paragraphs([c.title for c in columns], strong=True, colour=ACCENT)]
    commands: list[Any] = []
    if any(column.unit for column in columns):
        head.append(paragraphs([column.unit for column in columns], colour=TEXT_COLOURS["mute"]))
    if grouped := _spans(columns):
        head.insert(0, [""] * len(columns))
        for title, places in grouped:
            first, last = (places[0], 0), (places[-1], 0)
            head[0][places[0]] = setter.paragraph(title, size, strong=True, colour=ACCENT, align="centre")
            commands += [
                ("SPAN", first, last),
                ("LINEBELOW", first, last, 0.4, HAIRLINE),
                ("LINEBEFORE", (places[0], 0), (places[0], 1), 5, "#ffffff"),  # parts the rules of two groups
            ]
    end = len(head) - 1
    return head, [
        *commands,
        ("VALIGN", (0, 0), (-1, end), "BOTTOM"),
        ("TOPPADDING", (0, 0), (-1, end), 0.5),
        ("BOTTOMPADDING", (0, 0), (-1, end), 0.5),
        ("TOPPADDING", (0, 0), (-1, 0), 2.5),
        ("BOTTOMPADDING", (0, end), (-1, end), 2.5),
        ("LINEABOVE", (0, 0), (-1, 0), 0.7, ACCENT),
        ("LINEBELOW", (0, end), (-1, end), 0.4, ACCENT),
    ]
