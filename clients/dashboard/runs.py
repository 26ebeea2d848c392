"""The runs on record, and one run with its certificate."""

from collections.abc import Iterator
from functools import partial

from nicegui import ui

from aliquot.certificates import Format
from aliquot.certificates.figures import fixed, volume
from aliquot.clients import labels
from aliquot.clients.bench_state import RunLog
from aliquot.clients.dashboard import dialogs
from aliquot.clients.dashboard.downloads import download_url
from aliquot.clients.dashboard.frame import frame
from aliquot.clients.dashboard.page_session import PageSession
from aliquot.clients.dashboard.run_figures import RunFigures
from aliquot.clients.dashboard.widgets import (
    Cell,
    PagedTable,
    TableRow,
    box,
    button,
    facts,
    link,
    notice,
    pill,
    text,
    url,
)
from aliquot.clients.labels import Signal, local_time
from aliquot.metrology.result import Result
from aliquot.protocols.mqtt.records import RunPage, RunRecord, RunSummary

PAGE_RUNS = 25

_FORMATS: dict[Format, str] = {"html": "HTML", "dcc": "DCC XML", "csv": "CSV", "json": "JSON"}
_HEADINGS = (
    *map(Cell, ("Started", "Device")),
    Cell("Kind", "spare"),
    Cell("Stage"),
    Cell("Operator", "spare"),
    *map(Cell, ("Verdict", "Certificate", "")),
)


def list_page(page: PageSession) -> None:
    cursors: list[int | None] = [None]
    older: int | None = None

    def filters() -> dict[str, object]:
        given = {name: (field.value or "").strip() or None for name, field in fields.items()}
        return given | {"cursor": cursors[-1]}

    def turn(back: bool) -> None:
        if back and len(cursors) > 1:
            cursors.pop()
        elif not back and older not in cursors:
            cursors.append(older)

    def rewind() -> None:
        del cursors[1:]

    async def load() -> str:
        nonlocal older
        found = await page.bench_client.look_up(
            RunPage, page.bench_id, "list_runs", limit=PAGE_RUNS, **filters()
        )
        older = found.next_cursor
        table.show(_HEADINGS, [_row(page.bench_id, run) for run in found.runs])
        newer_button.set_visibility(len(cursors) > 1)
        older_button.set_visibility(older is not None)
        return (
            "" if found.runs else "No run matches." if any(filters().values()) else "There are no runs yet."
        )

    with frame(page, "Runs", "runs"):
        text("Runs", tag="h1")
        with box("card"):
            with box("fields filters"):
                verdicts = {verdict: signal.text for verdict, signal in labels.VERDICTS.items()}
                fields: dict[str, ui.input | ui.select] = {
                    "device_id": ui.input("Device id").props("clearable debounce=400 maxlength=200"),
                    "verdict": ui.select(verdicts, label="Verdict", clearable=True),
                    "from_date": ui.input("From (UTC)").props("type=date stack-label"),
                    "to_date": ui.input("To (UTC)").props("type=date stack-label"),
                }
                for field in fields.values():
                    field.props("outlined").on_value_change(rewind)
            page.keep_loaded(load, filters)
            table = PagedTable(PAGE_RUNS)
            with box("line"):
                newer_button = button("Newer", partial(turn, True), "quiet").set_visibility(False)
                older_button = button("Older", partial(turn, False), "quiet").set_visibility(False)


def pdf_cell(bench_id: str, run_id: str) -> Cell:
    return Cell("PDF", "number", download_url(bench_id, [run_id], "pdf"))


def _row(bench_id: str, run: RunSummary) -> TableRow:
    return (
        Cell(local_time(run.started), "whole", url(bench_id, "run", id=run.run_id)),
        Cell(run.device_id, "name", url(bench_id, "device", id=run.device_id)),
        Cell(f"{volume(run.nominal_ul)} {labels.kind(run.kind)}", "spare"),
        Cell(run.stage, "whole"),
        Cell(run.operator or "", "spare"),
        Cell("", signal=labels.outcome(run.state, run.verdict)),
        Cell((run.certificate_number or "") + (", approved" if run.approved else "")),
        pdf_cell(bench_id, run.run_id) if run.certificate_number else Cell(""),
    )


def run_page(page: PageSession, run_id: str) -> None:
    def log() -> RunLog:
        return page.bench_client.follow(page.bench_id, run_id)

    def build(state: tuple[RunRecord | None, str | None, bool]) -> None:
        record, problem, in_control = state
        if record is None:
            text(problem or "Reading the records…", "card empty")
        else:
            _summary(page, record, in_control)

    with frame(page, "Run", "runs"):
        page.region("stack", lambda: (log().record, log().problem, page.in_control), build)
        RunFigures(page, log)


def _summary(page: PageSession, record: RunRecord, in_control: bool) -> None:
    bench_id, result = page.bench_id, record.result
    request = result.request if result else record.request
    device = result.device if result else request.device
    with box("line"):
        with box(tag="h1"):
            link(device.id, url(bench_id, "device", id=device.id))
        pill(labels.outcome(record.state, result.verdict if result else None))
        text(labels.device(device), "soft")
    with box("card"):
        facts(
            {
                "Certificate": result.certificate_number if result else None,
                "Stage": request.stage,
                "Finished": local_time(result.finished) if result else None,
                "Procedure": result.procedure if result else request.procedure,
                "Operator": request.operator,
                "Customer": request.customer,
                "Order": request.order,
                "Balance": ", ".join(record.balances),
                "Room": ", ".join(_room(result)) if result else None,
                "Approved": "\n".join(f"{a.by}, {local_time(a.time)}" for a in record.approvals),
                "Run": record.run_id,
            }
        )
        if result is None:
            return
        with box("line ruled"):
            button("Certificate PDF", download_url(bench_id, [record.run_id], "pdf"), "main", "download")
            for form, name in _FORMATS.items():
                button(name, download_url(bench_id, [record.run_id], form))
            box("grow")
            if in_control and result.certificate_number and not record.approvals:
                button("Approve", partial(dialogs.approve, page, result.certificate_number), icon="verified")
            if in_control and result.stage == "as-found":
                button("Calibrate as left", url(bench_id, "start", after=record.run_id))
        text(" ".join(note.text for note in result.notes if note.code != "simulated"), "small remark")
    with box("stack tight"):
        for signal in _remarks(result):
            notice(signal).classes("slim")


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
    yield from (Signal(deviation.text, "warn") for deviation in result.deviations)
