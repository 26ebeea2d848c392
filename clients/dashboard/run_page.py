"""One run on record: its facts, its documents, its approval and its figures."""

from collections.abc import Iterator
from functools import partial

from aliquot.certificates import LABEL_LAYOUTS
from aliquot.certificates.figures import fixed
from aliquot.clients import labels
from aliquot.clients.bench_state import RunLog
from aliquot.clients.dashboard.downloads import certificate_buttons, file_url
from aliquot.clients.dashboard.frame import frame
from aliquot.clients.dashboard.page_session import PageSession
from aliquot.clients.dashboard.run_figures import RunFigures
from aliquot.clients.dashboard.signing import ask_to_approve, ask_to_correct
from aliquot.clients.dashboard.widgets import box, button, facts, link, menu, notice, pill, text, url
from aliquot.clients.labels import Signal, local_time
from aliquot.metrology.adjustment import adjustment_for
from aliquot.metrology.curve import fit_curve
from aliquot.metrology.errors import InputError
from aliquot.metrology.result import Result
from aliquot.protocols import curves
from aliquot.protocols.mqtt.records import RunRecord

_DOCUMENTS = {"pdf": "PDF of this run alone", "html": "HTML", "dcc": "DCC XML"}
_EXPORTS = {"csv": "CSV", "json": "JSON"}


def run_page(page: PageSession, run_id: str) -> None:
    def log() -> RunLog:
        return page.bench_client.follow(page.bench_id, run_id)

    def build(state: tuple[RunRecord | None, str | None, bool]) -> None:
        record, problem, _ = state
        if record is None:
            text(problem or "Reading the records…", "card empty")
        else:
            _summary(page, record)

    with frame(page, "Run", "runs"):
        page.region("stack", lambda: (log().record, log().problem, page.in_control), build)
        RunFigures(page, log)


def _summary(page: PageSession, record: RunRecord) -> None:
    bench_id, result = page.bench_id, record.result
    request = result.request if result else record.request
    device = result.device if result else request.device
    with box("line"):
        with box(tag="h1"):
            link(device.id, url(bench_id, "device", id=device.id))
        pill(labels.outcome(record.state, result.verdict if result else None))
        text(labels.device(device), "soft")
    with box("card"):
        signed = (f"{a.by}, {local_time(a.time)}{', signed' * a.signed}" for a in record.approvals)
        facts(
            {
                "Certificate": result.certificate_number if result else None,
                "Stage": "density"
                if request.density
                else labels.stage(request.stage, result.purpose if result else request.purpose),
                "Work done": request.work_done,
                "Finished": local_time(result.finished) if result else None,
                "Procedure": result.procedure if result else request.procedure,
                "Liquid": request.liquid.name if request.liquid else None,
                "Liquid class": request.liquid_class.name if request.liquid_class else None,
                "Operator": request.operator,
                "Customer": request.customer,
                "Order": request.order,
                "Balance": ", ".join(record.balances),
                "Room": ", ".join(_room(result)) if result else None,
                "Approved": "\n".join(signed),
                "Run": record.run_id,
            }
        )
        if result is None:
            return
        with box("line ruled"):
            _downloads(bench_id, record, result)
            box("grow")
            if page.in_control:
                _controls(page, record, result)
        beside = {signal.text for signal in labels.result_remarks(result)}
        notes = (note.text for note in result.notes if note.code != "simulated" and note.text not in beside)
        text(" ".join(notes), "small remark")
    with box("stack tight"):
        for signal in _remarks(result):
            notice(signal).classes("slim")
    if device.kind == "liquid-handler":
        _curve_card(page, result)


def _downloads(bench_id: str, record: RunRecord, result: Result) -> None:
    run_url = partial(file_url, bench_id, run_ids=[record.run_id])
    certificate_buttons(bench_id, record)
    if result.certificate_number:
        menu("Label", {name: run_url("labels", layout=key) for key, name in LABEL_LAYOUTS.items()})
    formats = _DOCUMENTS | _EXPORTS if result.certificate_number else _EXPORTS
    menu("Other formats", {name: run_url("certificate", format=key) for key, name in formats.items()})


def _controls(page: PageSession, record: RunRecord, result: Result) -> None:
    if result.density:
        button("Use this liquid in a run", url(page.bench_id, "start", liquid=record.run_id))
    if not (number := result.certificate_number):
        return
    if not record.approvals:
        button("Approve", partial(ask_to_approve, page, [number]), icon="verified")
    button("Correct", partial(ask_to_correct, page, result))
    if result.stage == "as-found" and not record.as_left_number:
        button("Calibrate as left", url(page.bench_id, "start", after=record.run_id))


def _curve_card(page: PageSession, result: Result) -> None:
    with box("card"):
        text("Correction curve", tag="h2")
        try:
            curve = fit_curve(result)
        except InputError as error:
            notice(Signal(str(error), "warn"))
            return
        pairs = (f"{wanted_ul:.5g} → {commanded_ul:.5g}" for wanted_ul, commanded_ul in curve.points[1:])
        text(f"Wanted → commanded, in µl: {';  '.join(pairs)}")
        for warning in curve.warnings:
            notice(Signal(warning, "warn")).classes("slim")
        curve_url = partial(file_url, page.bench_id, "curve", [result.run_id])
        with box("line"):
            for label, each in (("Download the curve", False), ("One for each channel", True)):
                if not each or result.device.channels > 1:
                    menu(
                        label,
                        {f.title: curve_url(format=key, each=each) for key, f in curves.FORMATS.items()},
                    )
            box("grow")
            if page.in_control:
                button(
                    "Measure again with this curve",
                    url(page.bench_id, "start", after=result.run_id, curve="1"),
                )


def _room(result: Result) -> Iterator[str]:
    for quantity, (label, unit, decimals) in labels.ROOM.items():
        ends = (result.room.lowest.value(quantity), result.room.highest.value(quantity))
        if values := "–".join(dict.fromkeys(fixed(end, decimals) for end in ends if end is not None)):
            yield f"{f'{label.lower()} ' if unit == '°C' else ''}{values} {unit}".replace(" ", "\xa0")


def _remarks(result: Result) -> Iterator[Signal]:
    if result.simulated:
        yield Signal("Simulated: no real device was weighed.", "busy")
    if result.replaces:
        yield Signal(f"This certificate replaces {result.replaces}: {result.correction_reason}", "busy")
    yield from labels.result_remarks(result)
    if adjustment := adjustment_for(result):
        yield Signal(adjustment.sentence, "busy")
    yield from (Signal(deviation.text, "warn") for deviation in result.deviations)
