"""Labels to stick on devices, as PDF: id, dates, verdict and a QR code of the id."""

import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import groupby
from typing import Any

from reportlab.graphics.barcode import qrencoder
from reportlab.lib.pagesizes import A4, LETTER
from reportlab.lib.units import mm
from reportlab.pdfgen.canvas import Canvas

from aliquot.certificates.pdf_text import FONT_LOCK, REGULAR, STRONG, Typesetter
from aliquot.certificates.subject import CertifiedRun, refuse_tuning
from aliquot.certificates.wording import Words
from aliquot.metrology.errors import InputError
from aliquot.protocols.mistakes import shown
from aliquot.protocols.mqtt.devices import DeviceSummary

_SIZE = re.compile(r"(\d{2,3}(?:\.\d+)?)[x×](\d{2,3}(?:\.\d+)?)")
_UTF_8 = 26  # its number as an extended channel interpretation (ECI)


@dataclass(frozen=True)
class LabelLayout:
    """The size of a label in mm, and the grid in which labels are centred on a page."""

    width_mm: float
    height_mm: float
    page: tuple[float, float] | None = None
    """In points. None: each label is a page."""
    columns: int = 1
    rows: int = 1
    gap_mm: float = 0
    """Between columns. Rows touch."""


_LAYOUTS = {
    "roll": LabelLayout(62, 29),
    "sheet": LabelLayout(38.1, 21.2, A4, 5, 13, 2.54),
    "letter": LabelLayout(66.675, 25.4, LETTER, 3, 10, 3.175),
}


def layout_of(name: str) -> LabelLayout:
    if name in _LAYOUTS:
        return _LAYOUTS[name]
    if size := _SIZE.fullmatch(name):
        width_mm, height_mm = map(float, size.groups())
        if 25 <= width_mm <= 200 and 12 <= height_mm <= width_mm:
            return LabelLayout(width_mm, height_mm)
    raise InputError(
        f"{shown(name)} is no label layout. Choose one of {', '.join(_LAYOUTS)}, or give the width and "
        "height in mm, longer side first, such as 50x25. The smallest is 25x12."
    )


def write_labels(
    runs: Sequence[CertifiedRun],
    devices: Sequence[DeviceSummary],
    layout: LabelLayout,
    language: str,
    skip: int,
) -> bytes:
    """One label for each device, from its newest run. `skip` leaves a sheet's first places empty."""
    per_page = layout.columns * layout.rows
    if not 0 <= skip < per_page:
        raise InputError(
            f"A page of this layout has room for {per_page}, so at most {per_page - 1} can be skipped."
        )
    refuse_tuning(runs)
    newest = {run.result.device.id: run for run in sorted(runs, key=lambda run: run.sort_key)}
    registered = {summary.device.id: summary for summary in devices}
    width, height, gap = layout.width_mm * mm, layout.height_mm * mm, layout.gap_mm * mm
    page = layout.page or (width, height)
    left, bottom = (page[0] - layout.columns * (width + gap) + gap) / 2, (page[1] - layout.rows * height) / 2
    with FONT_LOCK:
        setter, file = Typesetter(), io.BytesIO()
        font: Any = REGULAR  # the type stubs take initialFontName for a number
        canvas = Canvas(file, page, invariant=True, initialFontName=font, lang=language)
        canvas.setTitle(Words(language)("label.title"))
        canvas.setViewerPreference("PrintScaling", "None")
        for place, (device_id, run) in enumerate(newest.items(), skip):
            row, column = divmod(place % per_page, layout.columns)
            if place > skip and row == column == 0:
                canvas.showPage()
            canvas.saveState()
            canvas.translate(left + column * (width + gap), bottom + (layout.rows - 1 - row) * height)
            words = Words(language, run.result.purpose)
            _draw_label(canvas, setter, run, _due(run, registered.get(device_id)), words, width, height)
            canvas.restoreState()
        canvas.save()
    return file.getvalue()


def _due(run: CertifiedRun, summary: DeviceSummary | None) -> date | None:
    """The register's due date, if it follows from this run. Refuses a run that is no longer current."""
    result = run.result
    if run.replaced_by:
        raise InputError(
            f"{result.certificate_number} was replaced by {run.replaced_by}. Print that one's label."
        )
    if summary is None:
        return None
    failed = summary.due_basis == "failed"
    if failed and result.verdict in ("pass", "conditional_pass", "not_judged"):
        raise InputError(f"{shown(result.device.id)} has a failure on record. Calibrate it in full first.")
    if result.certificate_number and summary.certificate_number == result.certificate_number:
        return None if failed else summary.due
    if summary.calibrated and run.period and summary.calibrated > run.period[1].date():
        raise InputError(
            f"{shown(result.device.id)} was calibrated again on {summary.calibrated}. "
            "Print the label of that calibration."
        )
    return None


def _draw_label(
    canvas: Canvas,
    setter: Typesetter,
    run: CertifiedRun,
    due: date | None,
    words: Words,
    width: float,
    height: float,
) -> None:
    """In black alone, since label printers have no colour. Any verdict but a pass is white on black."""
    result = run.result
    margin = max(1.2 * mm, height * 0.08)
    side = min(height - 2 * margin, width * 0.33)
    _draw_qr_code(canvas, result.device.id, margin, (height - side) / 2, side)
    left = margin + side * 1.16  # the code needs a quiet zone
    room = width - margin - left
    step = min((height - 2 * margin) / 5.6, room / 7.2)
    top = (height + 5.6 * step) / 2

    def write(text: str, line: float, size: float, font: str = REGULAR, inset: float = 0) -> None:
        """Text that is too long is set smaller, and cut only when it would become illegible."""
        size = max(min(size, 4), min(size, (room - 2 * inset) / (setter.width(text, 1, font) or 1) * 0.999))
        canvas.setFont(font, size)
        canvas.drawString(left + inset, top - line * step, setter.fitted(text, size, room - 2 * inset, font))

    write(" ".join(result.device.id.split()), 1.05, step * 1.3, STRONG)
    dates = [(words("label.date"), words.day(run.period[1].date()) if run.period else "")]
    # With no due date known, a passed device gets a line to write one on.
    if result.purpose == "calibration" and (
        due or result.verdict in ("pass", "conditional_pass", "not_judged")
    ):
        dates.append((words("label.due"), words.day(due) if due else "_" * 10))
    for line, (name, day) in enumerate(dates):
        write(name, 2.2 + line, step * 0.72)
        canvas.setFont(STRONG if line else REGULAR, step * 0.8)
        canvas.drawRightString(left + room, top - (2.2 + line) * step, day)
    write(result.certificate_number or result.run_id, 5.55, step * 0.62)
    verdict = words(f"verdict.{result.verdict}")
    marks = [words("flag.simulated")] * result.simulated + [words("label.partial")] * run.partial
    canvas.setLineWidth(0.6)
    canvas.rect(left, top - 4.75 * step, room, 1.15 * step, fill=result.verdict != "pass")
    canvas.setFillGray(0 if result.verdict == "pass" else 1)
    write(" · ".join([verdict.upper(), *marks]), 4.47, step * 0.88, STRONG, inset=step * 0.25)


def _draw_qr_code(canvas: Canvas, text: str, x: float, y: float, side: float) -> None:
    code = qrencoder.QRCode(None, qrencoder.QRErrorCorrectLevel.M)
    if not text.isascii():
        code.addData(qrencoder.QRECI(_UTF_8))
    code.addData(qrencoder.QR8bitByte(text.encode(errors="replace")))
    code.make()
    module = side / len(code.modules)
    path = canvas.beginPath()  # one path, so that no hairlines show between the modules
    for row, modules in enumerate(code.modules):
        column = 0
        for dark, same in groupby(modules, bool):
            count = len(list(same))
            if dark:
                path.rect(x + column * module, y + side - (row + 1) * module, count * module, module)
            column += count
    canvas.drawPath(path, stroke=0, fill=1)
