"""Lays out a certificate as an A4 PDF: the first page, headers and footers."""

import io
import threading
from collections.abc import Iterator, Sequence
from typing import Any

from reportlab.lib.pagesizes import A4
from reportlab.lib.units import mm
from reportlab.pdfgen.canvas import Canvas
from reportlab.platypus import BaseDocTemplate, Flowable, Frame, PageTemplate
from reportlab.platypus.flowables import CondPageBreak, Image, KeepInFrame, PageBreak, Spacer, TopPadder

from aliquot.certificates.content import ACCENT, HAIRLINE, TEXT_COLOURS, Document, Facts
from aliquot.certificates.pdf_flow import WIDTH, facts, flow, grid, height_of, notice, padding
from aliquot.certificates.pdf_text import REGULAR, STRONG, Typesetter

_LEFT, _BOTTOM = 22 * mm, 20 * mm  # the wider margin is for the punch
_RIGHT = _LEFT + WIDTH
_SHARED_FONTS = threading.Lock()  # reportlab keeps one file position for each font, across documents


def write_pdf(document: Document) -> bytes:
    with _SHARED_FONTS:
        setter, file = Typesetter(), io.BytesIO()
        story = list(_cover(document, setter))
        body = list(flow(document.body, setter))
        story += [*_signature_block(document, setter), PageBreak(), *body]
        story.append(
            setter.paragraph(
                f"— {document.end} —", 8.5, colour=TEXT_COLOURS["mute"], align="centre", before=8
            )
        )

        def page(name: str, top: float, **options: Any) -> PageTemplate:
            frame = Frame(_LEFT, _BOTTOM, WIDTH, A4[1] - _BOTTOM - top, 0, 0, 0, 0)
            return PageTemplate(
                name, [frame], onPage=lambda canvas, _: _margins(canvas, document, setter), **options
            )

        template = BaseDocTemplate(
            file,
            pagesize=A4,
            pageTemplates=[page("first", 16 * mm, autoNextPageTemplate="later"), page("later", 24 * mm)],
            title=setter.plain(document.running_title),
            author=setter.plain(document.lab_name),
            subject=setter.plain(document.footer),
            creator=document.software,
            lang=document.language,
            initialFontName=REGULAR,
            invariant=True,
        )
        template.build(
            story, canvasmaker=lambda *args, **options: _PageCountingCanvas(document, *args, **options)
        )
        return file.getvalue()


def _cover(document: Document, setter: Typesetter) -> Iterator[Flowable]:
    # Shrunk if it must be, so that no notice slips off the first page.
    yield KeepInFrame(WIDTH, 250 * mm, list(_head(document, setter)), mode="shrink")
    for block in document.cover:
        yield from (
            [facts(block, setter, prominent=True)] if isinstance(block, Facts) else flow([block], setter)
        )


def _head(document: Document, setter: Typesetter) -> Iterator[Flowable]:
    logo = document.logo
    lab = [setter.paragraph(document.lab_name, 14, strong=True, colour=ACCENT, after=1)]
    lab += [setter.paragraph(line, 8.5, colour=TEXT_COLOURS["mute"]) for line in document.lab_lines]
    picture = Image(io.BytesIO(logo.png), logo.width_mm * mm, logo.height_mm * mm) if logo else ""
    beside = (logo.width_mm + 6) * mm if logo else 1
    yield grid(
        [[lab, picture]],
        [WIDTH - beside, beside],
        *padding(bottom=8),
        ("ALIGN", (1, 0), (1, 0), "RIGHT"),
        ("LINEBELOW", (0, 0), (-1, 0), 1.2, ACCENT),
    )
    lines = document.number.replace(" + ", "\n+ ") if len(document.number) > 28 else document.number
    number = [
        setter.paragraph(document.number_label, 8.5, colour=TEXT_COLOURS["mute"], align="right"),
        setter.paragraph(lines, 13 if lines == document.number else 11, strong=True, align="right"),
    ]
    yield grid(
        [[setter.paragraph(document.title, 25, strong=True, colour=ACCENT), number]],
        [WIDTH * 0.56, WIDTH * 0.44],
        ("VALIGN", (0, 0), (-1, -1), "BOTTOM"),
        spaceBefore=8 * mm,
        spaceAfter=5 * mm,
    )
    yield from (notice(each, setter) for each in document.notices)
    yield Spacer(0, 2 * mm)


def _signature_block(document: Document, setter: Typesetter) -> Sequence[Flowable]:
    """The signature fields and small print. Made last, to know whether the font lacked a character."""
    gap, narrow = 6 * mm, 32 * mm
    wide = (WIDTH - 2 * gap - narrow) / 2
    names = [cell for _, name in document.signatures for cell in (setter.paragraph(name), "")]
    labels = [
        cell
        for label, _ in document.signatures
        for cell in (setter.paragraph(label, 8, colour=TEXT_COLOURS["mute"]), "")
    ]
    fields = grid(
        [names[:-1], labels[:-1]],
        [narrow, gap, wide, gap, wide],
        ("VALIGN", (0, 0), (-1, 0), "BOTTOM"),
        ("TOPPADDING", (0, 0), (-1, 0), 7 * mm),
        ("BOTTOMPADDING", (0, 0), (-1, 0), 3),
        *(("LINEBELOW", (x, 0), (x, 0), 0.5, TEXT_COLOURS["plain"]) for x in (0, 2, 4)),
        ("TOPPADDING", (0, 1), (-1, 1), 2),
        ("BOTTOMPADDING", (0, 1), (-1, 1), 4 * mm),
    )
    foot = [
        fields,
        *(setter.paragraph(text, 7.8, colour=TEXT_COLOURS["mute"], after=2) for text in document.small_print),
    ]
    if setter.lacked_glyph:
        foot.append(setter.paragraph(document.missing_glyphs, 7.8, colour=TEXT_COLOURS["warn"]))
    if height_of(foot) > 100 * mm:
        return [CondPageBreak(60 * mm), *foot]
    whole = grid([[foot]], [WIDTH], splitInRow=0)
    return [CondPageBreak(height_of([whole]) + 1), TopPadder(whole)]


def _margins(canvas: Canvas, document: Document, setter: Typesetter) -> None:
    canvas.saveState()
    canvas.setStrokeColor(HAIRLINE)
    canvas.setLineWidth(0.4)
    canvas.setFillColor(TEXT_COLOURS["mute"])
    canvas.setFont(REGULAR, 8)
    canvas.line(_LEFT, 16 * mm, _RIGHT, 16 * mm)
    canvas.drawString(_LEFT, 12 * mm, setter.fitted(document.footer, 8, WIDTH - 30 * mm))
    canvas.doForm(f"page_label{canvas.getPageNumber()}")
    if canvas.getPageNumber() > 1:
        y, flags = A4[1] - 16 * mm, document.flags.upper()
        canvas.line(_LEFT, y - 5, _RIGHT, y - 5)
        canvas.drawString(_LEFT, y, setter.fitted(document.running_title, 8, WIDTH - 55 * mm))
        canvas.setFont(STRONG, 8)
        canvas.setFillColor(TEXT_COLOURS["bad"])
        canvas.drawRightString(_RIGHT, y, flags)
    canvas.restoreState()


class _PageCountingCanvas(Canvas):
    """Each page refers to a form for its "page x of y", which is drawn once the pages are counted."""

    def __init__(self, document: Document, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self.page_label = document.page_label
        if dated := document.dated:  # the record's own time, so that the same input gives the same file
            self.setDateFormatter(lambda *_: f"D:{dated:%Y%m%d%H%M%S}Z")

    def save(self) -> None:
        pages = self.getPageNumber() - 1
        for page in range(1, pages + 1):
            self.beginForm(f"page_label{page}")
            self.setFont(REGULAR, 8)
            self.setFillColor(TEXT_COLOURS["mute"])
            self.drawRightString(_RIGHT, 12 * mm, self.page_label.format(page=page, pages=pages))
            self.endForm()
        super().save()
