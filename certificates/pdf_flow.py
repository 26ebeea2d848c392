"""The content model's blocks as reportlab's flowables."""

from collections.abc import Iterator, Sequence
from itertools import pairwise, zip_longest
from typing import Any

from reportlab import platypus
from reportlab.lib.units import mm
from reportlab.platypus import CondPageBreak, Flowable, KeepTogether

from aliquot.certificates import content
from aliquot.certificates.content import ACCENT, FILL_COLOURS, TEXT_COLOURS, DocumentBlock
from aliquot.certificates.pdf_tables import data_table
from aliquot.certificates.pdf_text import REGULAR, STRONG, Typesetter

WIDTH = 170 * mm
_LABEL_WIDTH, _COVER_LABEL_WIDTH, _GUTTER = 42 * mm, 30 * mm, 5 * mm
_WHOLE_ROWS = 32
"""A table up to this long is not split."""


def grid(rows: Sequence[list[Any]], widths: Sequence[float], *style: Any, **options: Any) -> platypus.Table:
    """A table that only lays out. A row taller than the page is split."""
    base = [
        ("FONT", (0, 0), (-1, -1), REGULAR),
        ("VALIGN", (0, 0), (-1, -1), "TOP"),
        *((f"{side}PADDING", (0, 0), (-1, -1), 0) for side in ("LEFT", "RIGHT", "TOP", "BOTTOM")),
    ]
    options.setdefault("splitInRow", 1)
    return platypus.Table(rows, colWidths=widths, style=[*base, *style], hAlign="LEFT", **options)


def padding(**sides: float) -> list[Any]:
    return [(f"{side.upper()}PADDING", (0, 0), (-1, -1), points) for side, points in sides.items()]


def flow(blocks: Sequence[DocumentBlock], setter: Typesetter) -> Iterator[Flowable]:
    """Headings and introductions stay with what follows, and a short table with its key."""
    held: list[Flowable] = []
    for block, following in zip_longest(blocks, blocks[1:]):
        rows = sum(map(len, block.groups)) if isinstance(block, content.PrintedTable) else 0
        introduces = (
            isinstance(block, content.TextBlock) and bool(held) and not isinstance(held[-1], platypus.Table)
        )
        ends_section = following is None or (isinstance(following, content.Heading) and following.level == 1)
        has_key = 0 < rows <= _WHOLE_ROWS and isinstance(following, content.TextBlock)
        held.append(flowable_of(block, setter))
        if not ends_section and (isinstance(block, content.Heading) or introduces or has_key):
            continue
        if rows > _WHOLE_ROWS or height_of(held) > 150 * mm:
            yield CondPageBreak(50 * mm)
            yield from held
        else:
            yield KeepTogether(held)
        held = []


def height_of(flowables: Sequence[Flowable]) -> float:
    """As a frame sets them: of the space after one and the space before the next, the larger counts."""
    spaces = (max(above.getSpaceAfter(), below.getSpaceBefore()) for above, below in pairwise(flowables))
    return sum(each.wrap(WIDTH, 1e6)[1] for each in flowables) + sum(spaces)


def flowable_of(block: DocumentBlock, setter: Typesetter) -> Flowable:
    match block:
        case content.Heading(text, 1):
            return _BookmarkedHeading(
                setter.paragraph(text, 12, strong=True, colour=ACCENT, before=15, after=4), setter.plain(text)
            )
        case content.Heading(text):
            return setter.paragraph(text, 9.5, strong=True, before=8, after=1)
        case content.TextBlock(text, small):
            return setter.paragraph(
                text, 7.8 if small else 9.5, colour=TEXT_COLOURS["mute" if small else "plain"], after=2
            )
        case content.Items(items):
            rows = [
                [setter.paragraph("–", colour=TEXT_COLOURS["mute"]), setter.paragraph(item)] for item in items
            ]
            return grid(rows, [4 * mm, WIDTH - 4 * mm], *padding(bottom=2))
        case content.Facts():
            return _facts(block, setter)
        case content.FactColumns(left, right):
            half = (WIDTH - _GUTTER) / 2
            columns = [[_facts(each, setter, half)] if each.rows else "" for each in (left, right)]
            return grid([[columns[0], "", columns[1]]], [half, _GUTTER, half], splitInRow=0)
        case content.Outcomes():
            return _outcomes(block, setter)
        case content.PrintedTable():
            return data_table(block, setter, WIDTH)
        case content.Plot():
            caption = setter.paragraph(block.caption, 7.8, colour=TEXT_COLOURS["mute"])
            return grid(
                [[_Drawing(block)], [caption]],
                [WIDTH],
                *padding(top=2),
                spaceBefore=4,
                splitByRow=0,
                splitInRow=0,
            )


def _facts(block: content.Facts, setter: Typesetter, width: float = WIDTH) -> Flowable:
    compact = block.small or width < WIDTH
    size, label_width = 8.5 if block.small else 9.5, _COVER_LABEL_WIDTH if compact else _LABEL_WIDTH
    rows = [
        [
            setter.paragraph(label, 8.5 if compact else size, colour=TEXT_COLOURS["mute"]),
            setter.paragraph(text, size),
        ]
        for label, text in block.rows
    ]
    style = [*padding(bottom=2.5 * setter.scale**2), ("RIGHTPADDING", (0, 0), (0, -1), 4)]
    if width < WIDTH:  # lines the smaller label up with its text
        style.append(("TOPPADDING", (0, 0), (0, -1), 1))
    return grid(rows, [label_width, width - label_width], *style, spaceBefore=6 * block.small * setter.scale)


def _outcomes(block: content.Outcomes, setter: Typesetter) -> Flowable:
    count = len(block.outcomes)
    width = (WIDTH - _GUTTER * (count - 1)) / count
    cells: list[Any] = []
    style = padding(top=4 * setter.scale, bottom=6 * setter.scale)
    for outcome in block.outcomes:
        place, colour = (len(cells), 0), TEXT_COLOURS[outcome.tone]
        verdict = [
            setter.paragraph(outcome.label, 8.5, colour=TEXT_COLOURS["mute"]),
            setter.paragraph(outcome.verdict, 15, strong=True, colour=colour),
        ]
        lines = [setter.paragraph(line, 9.5 if count == 1 else 9) for line in outcome.lines]
        if count == 1:  # there is room for the sentences beside the verdict
            left = max(
                _COVER_LABEL_WIDTH - 9,
                setter.width(outcome.verdict, 15, STRONG) + 14,
                setter.width(outcome.label, 8.5) + 14,
            )
            cells += [
                [
                    grid(
                        [[verdict, lines or ""]],
                        [left, width - 18 - left],
                        ("VALIGN", (0, 0), (-1, -1), "MIDDLE"),
                    )
                ],
                "",
            ]
        else:
            cells += [verdict + lines, ""]
        style += [
            ("BACKGROUND", place, place, FILL_COLOURS[outcome.tone]),
            ("BOX", place, place, 0.7, colour),
            *((f"{side}PADDING", place, place, 9) for side in ("LEFT", "RIGHT")),
        ]
    space = 7 * setter.scale**2
    return grid(
        [cells[:-1]], ([width, _GUTTER] * count)[:-1], *style, spaceBefore=space, spaceAfter=space + 2
    )


def notice(block: content.Notice, setter: Typesetter) -> Flowable:
    title = setter.paragraph(block.title, 9, strong=True, colour=TEXT_COLOURS[block.tone])
    return grid(
        [[title, setter.paragraph(block.text, 9)]],
        [_COVER_LABEL_WIDTH, WIDTH - _COVER_LABEL_WIDTH],
        *padding(top=2.5, bottom=3.5, right=6),
        ("LEFTPADDING", (0, 0), (0, 0), 7),
        ("BACKGROUND", (0, 0), (-1, -1), FILL_COLOURS[block.tone]),
        spaceAfter=2.5,
    )


class _BookmarkedHeading(Flowable):
    """A section's heading, which is also a bookmark."""

    def __init__(self, paragraph: platypus.Paragraph, text: str) -> None:
        super().__init__()
        self.paragraph, self.text = paragraph, text
        self.spaceBefore, self.spaceAfter = paragraph.getSpaceBefore(), paragraph.getSpaceAfter()

    def wrap(self, aW: float, aH: float) -> tuple[float, float]:  # noqa: N803
        self.width, self.height = self.paragraph.wrap(aW, aH)
        return self.width, self.height

    def draw(self) -> None:
        self.canv.bookmarkHorizontal(self.text, 0, self.height + 6)
        self.canv.addOutlineEntry(self.text, self.text)
        self.paragraph.drawOn(self.canv, 0, 0)


class _Drawing(Flowable):
    def __init__(self, plot: content.Plot) -> None:
        super().__init__()
        self.plot, self.width, self.height = plot, plot.width, plot.height

    def draw(self) -> None:
        canvas, top = self.canv, self.height
        write = {
            "start": canvas.drawString,
            "middle": canvas.drawCentredString,
            "end": canvas.drawRightString,
        }
        colour = None
        for shape in self.plot.shapes:
            if colour != shape.colour:  # a plate map has a thousand shapes, most of one colour
                canvas.setStrokeColor(colour := shape.colour)
                canvas.setFillColor(colour)
            match shape:
                case content.PlotLine(x1, y1, x2, y2, _, width):
                    canvas.setLineWidth(width)
                    canvas.line(x1, top - y1, x2, top - y2)
                case content.PlotBox(x, y, width, height):
                    canvas.rect(x, top - y - height, width, height, stroke=0, fill=1)
                case content.PlotDot(x, y, radius, _, fill):
                    canvas.setLineWidth(0.7)
                    canvas.setFillColor(fill)
                    canvas.circle(x, top - y, radius, fill=1)
                    colour = None
                case content.PlotLabel(x, y, text, anchor, size):
                    canvas.setFont(REGULAR, size)
                    write[anchor](x, top - y, text)
