"""The content model's blocks as reportlab's flowables."""

from collections.abc import Iterator, Sequence
from typing import Any

from reportlab import platypus
from reportlab.lib.units import mm
from reportlab.platypus import CondPageBreak, Flowable, KeepTogether

from aliquot.certificates import content
from aliquot.certificates.content import ACCENT, FILL_COLOURS, HAIRLINE, TEXT_COLOURS, DocumentBlock
from aliquot.certificates.pdf_tables import data_table
from aliquot.certificates.pdf_text import REGULAR, Typesetter

WIDTH = 170 * mm
LABEL_WIDTH = 42 * mm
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
    for block, following in zip(blocks, [*blocks[1:], None], strict=True):
        rows = sum(map(len, block.groups)) if isinstance(block, content.PrintedTable) else 0
        introduces = (
            isinstance(block, content.TextBlock) and bool(held) and not isinstance(held[-1], platypus.Table)
        )
        ends_section = following is None or (isinstance(following, content.Heading) and following.level == 1)
        has_key = 0 < rows <= _WHOLE_ROWS and isinstance(following, content.TextBlock)
        held.append(_flowable(block, setter))
        if not ends_section and (isinstance(block, content.Heading) or introduces or has_key):
            continue
        if rows > _WHOLE_ROWS or height_of(held) > 150 * mm:
            yield CondPageBreak(50 * mm)
            yield from held
        else:
            yield KeepTogether(held)
        held = []


def height_of(flowables: Sequence[Flowable]) -> float:
    return sum(flowable.wrap(WIDTH, 1e6)[1] for flowable in flowables)


def _flowable(block: DocumentBlock, setter: Typesetter) -> Flowable:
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
            return facts(block, setter)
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
                spaceBefore=8,
                splitByRow=0,
                splitInRow=0,
            )


def facts(block: content.Facts, setter: Typesetter, *, prominent: bool = False) -> Flowable:
    size = 10.5 if prominent else 9.5
    rows = [
        [
            setter.paragraph(label, size - 0.5 * prominent, colour=TEXT_COLOURS["mute"]),
            setter.paragraph(text, size),
        ]
        for label, text in block.rows
    ]
    style = padding(top=2.6, bottom=3.4) if prominent else padding(bottom=2.5)
    if prominent:
        style.append(("LINEBELOW", (0, 0), (-1, -2), 0.3, HAIRLINE))
    return grid(rows, [LABEL_WIDTH, WIDTH - LABEL_WIDTH], *style, ("RIGHTPADDING", (0, 0), (0, -1), 6))


def _outcomes(block: content.Outcomes, setter: Typesetter) -> Flowable:
    gap, count = 4 * mm, len(block.outcomes)
    cells: list[Any] = []
    style = padding(top=6, bottom=8)
    for outcome in block.outcomes:
        place = (len(cells), 0)
        cells.append(
            [
                setter.paragraph(outcome.label, 8.5, colour=TEXT_COLOURS["mute"]),
                setter.paragraph(
                    outcome.verdict, 15, strong=True, colour=TEXT_COLOURS[outcome.tone], after=2
                ),
                *(setter.paragraph(line, 9.5) for line in outcome.lines),
            ]
        )
        cells.append("")
        style += [
            ("BOX", place, place, 0.7, TEXT_COLOURS[outcome.tone]),
            *((f"{side}PADDING", place, place, 9) for side in ("LEFT", "RIGHT")),
        ]
    widths = [(WIDTH - gap * (count - 1)) / count, gap] * count
    return grid([cells[:-1]], widths[:-1], *style, spaceBefore=10, spaceAfter=8)


def notice(block: content.Notice, setter: Typesetter) -> Flowable:
    title = setter.paragraph(block.title, 9.5, strong=True, colour=TEXT_COLOURS[block.tone])
    return grid(
        [[title, setter.paragraph(block.text, 9.5)]],
        [LABEL_WIDTH, WIDTH - LABEL_WIDTH],
        *padding(top=3.5, bottom=4.5, right=6),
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
        for shape in self.plot.shapes:
            canvas.setStrokeColor(shape.colour)
            canvas.setFillColor(shape.colour)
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
                case content.PlotLabel(x, y, text, anchor, size):
                    canvas.setFont(REGULAR, size)
                    write[anchor](x, top - y, text)
