"""The register of devices, and one device's errors over time."""

from collections.abc import Sequence
from datetime import datetime

from nicegui import ui

from aliquot.certificates.figures import MISSING, fixed
from aliquot.clients import labels
from aliquot.clients.dashboard import charts
from aliquot.clients.dashboard.bench_client import MAX_DEVICES
from aliquot.clients.dashboard.downloads import certificate_url, file_url
from aliquot.clients.dashboard.frame import frame
from aliquot.clients.dashboard.page_session import PageSession
from aliquot.clients.dashboard.widgets import (
    Cell,
    Chart,
    PagedTable,
    TableRow,
    box,
    button,
    facts,
    number,
    pill,
    text,
    url,
)
from aliquot.clients.labels import Signal, local_time
from aliquot.protocols.mqtt.devices import DeviceRecord, DeviceSummary, PastResult

SOON_DAYS = 30
HISTORY_RUNS = 100


def _urgency(summary: DeviceSummary) -> Signal | None:
    if summary.due is None:
        return None
    days = (summary.due - datetime.now().astimezone().date()).days
    if summary.due_basis == "failed":
        return Signal("Due: it failed", "bad")
    return Signal("Overdue", "bad") if days < 0 else Signal("Due soon", "warn") if days <= SOON_DAYS else None


def list_page(page: PageSession) -> None:
    async def load() -> str:
        devices = await page.bench_client.devices(page.bench_id)
        words = (search.value or "").casefold().split()
        found = [
            summary
            for summary in devices
            if all(word in _searched(summary) for word in words) and (_urgency(summary) or not due.value)
        ]
        headings = ("Device", "Description", "Calibrated", "Verdict", "Due", "", "")
        table.show(tuple(map(Cell, headings)), [_row(page, summary) for summary in found])
        if len(devices) >= MAX_DEVICES:
            return f"Only the first {MAX_DEVICES} devices are listed; `aliquot devices` has them all."
        return (
            "" if found else "No device matches." if devices else "A device appears here with its first run."
        )

    with frame(page, "Devices", "devices"):
        with box("line"):
            text("Devices", "grow", "h1")
            button("Import a list", url(page.bench_id, "import"), icon="upload")
        with box("card"):
            with box("fields filters"):
                search = ui.input("Search").props("outlined clearable debounce=200").classes("wide")
                due = ui.checkbox(f"Due within {SOON_DAYS} days")
            page.keep_loaded(load, lambda: (search.value, due.value, page.in_control))
            table = PagedTable(25)


def _searched(summary: DeviceSummary) -> str:
    device = summary.device
    names = (device.id, labels.device(device), device.serial_number, summary.customer, summary.order)
    return " ".join(filter(None, names)).casefold()


def _row(page: PageSession, summary: DeviceSummary) -> TableRow:
    bench_id, device = page.bench_id, summary.device
    return (
        Cell(device.id, "name", url(bench_id, "device", id=device.id)),
        Cell(labels.device(device)),
        Cell(str(summary.calibrated or MISSING), "whole"),
        Cell("", signal=labels.VERDICTS[summary.verdict] if summary.verdict else None),
        Cell(str(summary.due or MISSING), "whole"),
        Cell("", signal=_urgency(summary)),
        Cell("Calibrate", "number", url(bench_id, "start", device=device.id))
        if page.in_control
        else Cell(""),
    )


def device_page(page: PageSession, device_id: str) -> None:
    async def load() -> str:
        record = await page.bench_client.look_up(
            DeviceRecord, page.bench_id, "get_device", device_id=device_id, limit=HISTORY_RUNS
        )
        with content.clear():
            _device(page, record)
        return ""

    with frame(page, device_id, "devices"):
        page.keep_loaded(load, lambda: page.in_control)
        content = box("stack")


def _device(page: PageSession, record: DeviceRecord) -> None:
    bench_id, device, history = page.bench_id, record.device, record.history
    with box("line"):
        text(device.id, tag="h1")
        if urgency := _urgency(record):
            pill(urgency)
        text(labels.device(device), "soft grow about")
        if page.in_control:
            button("Calibrate", url(bench_id, "start", device=device.id), "main", "add")
    interval = f"{record.interval_days} days" if record.interval_days else None
    basis = " (the default interval)" if record.due_basis == "default_interval" else ""
    with box("card"):
        facts(
            {
                "Serial number": device.serial_number,
                "Material": device.material,
                "Customer": record.customer,
                "Open order": record.order,
                "Last calibrated": str(record.calibrated or "never"),
                "Certificate": record.certificate_number,
                "Interval": f"{record.interval_months} months" if record.interval_months else interval,
                "Next due": f"{record.due}{basis}" if record.due else None,
            }
        )
    if not history:
        text("It has no finished run on this bench.", "card empty")
        return
    with box("card"):
        text("Error over time", tag="h2")
        Chart().draw(charts.history(history[::-1]))
        text("At each volume, the channel with the largest error. Invalid runs are left out.", "small")
    with box("card"):
        text("Calibrations" if record.next_cursor is None else "Latest calibrations", tag="h2")
        headings = (
            *map(Cell, ("Finished", "Stage", "Verdict")),
            number("Largest error, %"),
            number("Largest CV, %", "spare"),
        )
        rows = [_past(bench_id, history, place, device.is_glassware) for place in range(len(history))]
        PagedTable().show((*headings, Cell("Certificate"), Cell(""), Cell("")), rows)


def _first_test(second: PastResult, earlier: Sequence[PastResult]) -> PastResult | None:
    """The valid test before this one, if PTB 21's mean of two can be taken with it."""
    first = next((past for past in earlier if past.verdict != "invalid"), None)
    if first is None or second.verdict == "invalid" or first.stage != second.stage:
        return None
    return first if {p.target_ul for p in first.points} == {p.target_ul for p in second.points} else None


def _past(bench_id: str, history: Sequence[PastResult], place: int, glassware: bool) -> TableRow:
    past = history[place]
    errors = [point.systematic_pct for point in past.points if point.systematic_pct is not None]
    spreads = [point.cv_pct for point in past.points if point.cv_pct is not None]
    mean = Cell("")
    if glassware and (first := _first_test(past, history[place + 1 :])):
        label = f"PDF of the mean with {local_time(first.finished, '%Y-%m-%d')}"
        mean = Cell(
            label, "number", file_url(bench_id, "certificate", [first.run_id, past.run_id], mean=True)
        )
    return (
        Cell(local_time(past.finished), "whole", url(bench_id, "run", id=past.run_id)),
        Cell(labels.stage(past.stage, past.purpose), "whole"),
        Cell("", signal=labels.VERDICTS[past.verdict]),
        number(fixed(max(errors, key=abs, default=None), 3, "+")),
        number(fixed(max(spreads, default=None), 3), "spare"),
        Cell(past.certificate_number),
        mean,
        Cell("PDF", "number", certificate_url(bench_id, past.run_id)),
    )
