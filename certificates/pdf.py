"""Lays out a certificate as an A4 PDF: the first page, headers and footers."""

import io
from collections.abc import Iterator
from typing import Any

from reportlab.lib.pagesizes import A4
from reportlab.lib.units import mm
from reportlab.pdfgen.canvas import Canvas
from reportlab.platypus import BaseDocTemplate, Flowable, Frame, PageTemplate
from reportlab.platypus.flowables import CondPageBreak, Image, KeepInFrame, PageBreak, Spacer, TopPadder

from aliquot.certificates.content import ACCENT, HAIRLINE, TEXT_COLOURS, Document, FactColumns, Plot
from aliquot.certificates.pdf_flow import WIDTH, flow, flowable_of, grid, height_of, notice, padding
from aliquot.certificates.pdf_text import FONT_LOCK, REGULAR, STRONG, Typesetter

_LEFT, _BOTTOM = 22 * mm, 20 * mm  # the wider margin is for the punch
_RIGHT = _LEFT + WIDTH
_FIRST_TOP, _LATER_TOP = 14 * mm, 24 * mm
_FIRST_HEIGHT = A4[1] - _BOTTOM - _FIRST_TOP
_LAYOUTS = (
    (1.0, True),
    (0.93, True),
    (0.86, True),
    (1.0, False),
    (0.93, False),
    (0.86, False),
    (0.78, False),
)
"""The scale of the first page's text and whether it has its plots, in order of preference."""


def write_pdf(document: Document) -> bytes:
    with FONT_LOCK:
        setter, file = Typesetter(), io.BytesIO()
        body = list(flow(document.body, setter))  # first, to know whether the font lacks a character
        story, left_out = _first_page(document, setter)
        setter.scale = 1
        if body:
            end = setter.paragraph(
                f"— {document.end} —", 8.5, colour=TEXT_COLOURS["mute"], align="centre", before=8
            )
            story += [
                PageBreak(),
                *flow([plot for plot in left_out if not plot.overview], setter),
                *body,
                end,
            ]

        def page(name: str, top: float, **options: Any) -> PageTemplate:
            frame = Frame(_LEFT, _BOTTOM, WIDTH, A4[1] - _BOTTOM - top, 0, 0, 0, 0)
            return PageTemplate(
                name, [frame], onPage=lambda canvas, _: _margins(canvas, document, setter), **options
            )

        template = BaseDocTemplate(
            file,
            pagesize=A4,
            pageTemplates=[
                page("first", _FIRST_TOP, autoNextPageTemplate="later"),
                page("later", _LATER_TOP),
            ],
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


def _first_page(document: Document, setter: Typesetter) -> tuple[list[Flowable], list[Plot]]:
    """The first page in the first layout that fits, and the plots that it leaves out."""
    plots = [block for block in document.cover if isinstance(block, Plot)]
    text = [block for block in document.cover if not isinstance(block, Plot)]
    for scale, with_plots in _LAYOUTS:
        if with_plots and not plots:
            continue
        setter.scale = scale
        blocks = document.cover if with_plots else text
        page = [*_head(document, setter), *(flowable_of(block, setter) for block in blocks)]
        foot = _signature_block(document, setter)
        if height_of([*page, *foot]) < _FIRST_HEIGHT - 1:
            return [*page, TopPadder(grid([[foot]], [WIDTH], splitInRow=0))], [] if with_plots else plots
    # Smaller text would be hard to read, so the page runs on. The notices must stay on the first one.
    setter.scale = 0.86
    page = [KeepInFrame(WIDTH, 250 * mm, list(_head(document, setter)), mode="shrink")]
    for block in text:
        each = flowable_of(block, setter)
        page.append(_shrunk_to_a_page(each) if isinstance(block, FactColumns) else each)
    return [*page, CondPageBreak(45 * mm), *_signature_block(document, setter)], plots


def _shrunk_to_a_page(flowable: Flowable) -> Flowable:
    """For a flowable that cannot be split."""
    return (
        KeepInFrame(WIDTH, 240 * mm, [flowable], mode="shrink")
        if height_of([flowable]) > 240 * mm
        else flowable
    )


def _head(document: Document, setter: Typesetter) -> Iterator[Flowable]:
    logo, size = document.logo, mm * setter.scale
    lab = [setter.paragraph(document.lab_name, 14, strong=True, colour=ACCENT, after=1)]
    lab += [setter.paragraph(line, 8.5, colour=TEXT_COLOURS["mute"]) for line in document.lab_lines]
    picture = Image(io.BytesIO(logo.png), logo.width_mm * size, logo.height_mm * size) if logo else ""
    beside = (logo.width_mm + 6) * mm if logo else 1
    yield grid(
        [[lab, picture]],
        [WIDTH - beside, beside],
        *padding(bottom=6),
        ("ALIGN", (1, 0), (1, 0), "RIGHT"),
        ("LINEBELOW", (0, 0), (-1, 0), 1.2, ACCENT),
    )
    lines = document.number.replace(" + ", "\n+ ") if len(document.number) > 28 else document.number
    number = [
        setter.paragraph(document.number_label, 8.5, colour=TEXT_COLOURS["mute"], align="right"),
        setter.paragraph(lines, 13 if lines == document.number else 11, strong=True, align="right"),
    ]
    yield grid(
        [[setter.paragraph(document.title, 22, strong=True, colour=ACCENT), number]],
        [WIDTH * 0.56, WIDTH * 0.44],
        ("VALIGN", (0, 0), (-1, -1), "BOTTOM"),
        spaceBefore=5 * mm * setter.scale**2,
        spaceAfter=3 * mm * setter.scale**2,
    )
    yield from (notice(each, setter) for each in document.notices)
    yield Spacer(0, 1.5 * mm)


def _signature_block(document: Document, setter: Typesetter) -> list[Flowable]:
    """The signature fields and small print. Made last, to know whether the font lacked a character."""
    foot: list[Flowable] = [_signature_fields(document, setter)] if document.signatures else []
    foot.append(
        setter.paragraph(
            "\n".join(document.small_print) + ("" if document.body else f" {document.end}."),
            7.8,
            colour=TEXT_COLOURS["mute"],
        )
    )
    if setter.lacked_glyph:
        foot.append(setter.paragraph(document.missing_glyphs, 7.8, colour=TEXT_COLOURS["warn"]))
    return foot


def _signature_fields(document: Document, setter: Typesetter) -> Flowable:
    gap = 6 * mm
    names = [cell for _, name in document.signatures for cell in (setter.paragraph(name or "\u00a0"), "")]
    labels = [
        cell
        for label, _ in document.signatures
        for cell in (setter.paragraph(label, 8, colour=TEXT_COLOURS["mute"]), "")
    ]
    return grid(
        [names[:-1], labels[:-1]],
        [28 * mm, gap, 52 * mm, gap, WIDTH - 80 * mm - 2 * gap],
        ("VALIGN", (0, 0), (-1, 0), "BOTTOM"),
        ("TOPPADDING", (0, 0), (-1, 0), 5 * mm),
        ("BOTTOMPADDING", (0, 0), (-1, 0), 3),
        *(("LINEBELOW", (x, 0), (x, 0), 0.5, TEXT_COLOURS["plain"]) for x in (0, 2, 4)),
        ("TOPPADDING", (0, 1), (-1, 1), 2),
        ("BOTTOMPADDING", (0, 1), (-1, 1), 2.5 * mm),
    )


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
