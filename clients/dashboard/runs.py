"""The list of runs on record, with its search and filters."""

from functools import partial

from nicegui import ui

from aliquot.certificates.figures import volume
from aliquot.clients import labels
from aliquot.clients.dashboard.downloads import certificate_url
from aliquot.clients.dashboard.frame import frame
from aliquot.clients.dashboard.page_session import PageSession
from aliquot.clients.dashboard.signing import ask_to_approve
from aliquot.clients.dashboard.widgets import Cell, PagedTable, TableRow, box, button, text, url
from aliquot.protocols.mqtt.records import RunPage, RunSummary

PAGE_RUNS = 25

_HEADINGS = (
    *map(Cell, ("Started", "Device")),
    Cell("Kind", "spare"),
    Cell("Stage"),
    Cell("Order"),
    Cell("Operator", "spare"),
    *map(Cell, ("Verdict", "Certificate", "")),
)


def list_page(page: PageSession) -> None:
    cursors: list[int | None] = [None]
    older: int | None = None
    waiting: list[RunSummary] = []

    def filters() -> dict[str, object]:
        given = {name: (field.value or "").strip() or None for name, field in fields.items()}
        return given | {"approved": False if unapproved.value else None, "cursor": cursors[-1]}

    def turn(back: bool) -> None:
        if back and len(cursors) > 1:
            cursors.pop()
        elif not back and older not in cursors:
            cursors.append(older)

    def rewind() -> None:
        del cursors[1:]

    async def approve() -> None:
        bad = ", ".join(dict.fromkeys(run.device_id for run in waiting if run.verdict != "pass"))
        await ask_to_approve(
            page, [run.certificate_number or "" for run in waiting], bad and f"These did not pass: {bad}."
        )

    async def load() -> str:
        nonlocal older
        found = await page.bench_client.look_up(
            RunPage, page.bench_id, "list_runs", limit=PAGE_RUNS, **filters()
        )
        older = found.next_cursor
        waiting[:] = [run for run in found.runs if run.certificate_number and not run.approved]
        table.show(_HEADINGS, [_row(page.bench_id, run) for run in found.runs])
        newer_button.set_visibility(len(cursors) > 1)
        older_button.set_visibility(older is not None)
        approve_button.set_text(f"Approve these {len(waiting)}" if waiting[1:] else "Approve this one")
        approve_button.set_visibility(bool(waiting and unapproved.value and page.in_control))
        filtered = any(value is not None for value in filters().values())
        return "" if found.runs else "No run matches." if filtered else "There are no runs yet."

    with frame(page, "Runs", "runs"):
        text("Runs", tag="h1")
        with box("card"):
            with box("fields filters"):
                verdicts = {verdict: signal.text for verdict, signal in labels.VERDICTS.items()}
                fields: dict[str, ui.input | ui.select] = {
                    name: ui.input(name.capitalize()).props("clearable debounce=400 maxlength=200")
                    for name in ("search", "customer", "order")
                }
                fields["verdict"] = ui.select(verdicts, label="Verdict", clearable=True)
                fields["from_date"] = ui.input("From (UTC)").props("type=date stack-label")
                fields["to_date"] = ui.input("To (UTC)").props("type=date stack-label")
                unapproved = ui.checkbox("Not yet approved", on_change=rewind)
                for field in fields.values():
                    field.props("outlined").on_value_change(rewind)
            page.keep_loaded(load, filters)
            table = PagedTable(PAGE_RUNS)
            with box("line"):
                newer_button = button("Newer", partial(turn, True), "quiet").set_visibility(False)
                older_button = button("Older", partial(turn, False), "quiet").set_visibility(False)
                box("grow")
                approve_button = button("", approve, "main", "verified").set_visibility(False)


def _row(bench_id: str, run: RunSummary) -> TableRow:
    return (
        Cell(labels.local_time(run.started), "whole", url(bench_id, "run", id=run.run_id)),
        Cell(run.device_id, "name", url(bench_id, "device", id=run.device_id)),
        Cell(f"{volume(run.nominal_ul)} {labels.kind(run.kind)}", "spare"),
        Cell(labels.stage(run.stage, run.purpose), "whole"),
        Cell(run.order or "", href=run.order and url(bench_id, "order", id=run.order)),
        Cell(run.operator or "", "spare"),
        Cell("", signal=labels.outcome(run.state, run.verdict)),
        Cell((run.certificate_number or "") + (", approved" if run.approved else "")),
        Cell("PDF", "number", certificate_url(bench_id, run.run_id)) if run.certificate_number else Cell(""),
    )
