"""The orders, and one order with what is done, what is left, its approval and its ZIP."""

from functools import partial

from nicegui import ui

from aliquot.certificates import LABEL_LAYOUTS
from aliquot.clients import labels
from aliquot.clients.dashboard.downloads import certificate_url, file_url
from aliquot.clients.dashboard.frame import frame
from aliquot.clients.dashboard.page_session import PageSession
from aliquot.clients.dashboard.selected_balance import SelectedBalance
from aliquot.clients.dashboard.signing import ask_to_approve
from aliquot.clients.dashboard.widgets import (
    Cell,
    PagedTable,
    TableRow,
    box,
    button,
    menu,
    number,
    pill,
    progress,
    text,
    url,
)
from aliquot.clients.labels import Signal
from aliquot.protocols.mqtt.orders import OrderDevice, OrderPage, OrderRecord, OrderSummary

LISTED_ORDERS = 200
MAX_APPROVED = 500
"""In one request. The button then offers the rest."""

_STATES = {
    "to_do": Signal("To do", "mute"),
    "running": Signal("Running", "busy"),
    "passed": Signal("Passed", "good"),
    "failed": Signal("Failed", "bad"),
    "not_judged": Signal("Not judged", "mute"),
}


def _status(order: OrderSummary) -> Signal:
    if order.done < order.total:
        return Signal(f"{order.total - order.done} left", "busy")
    return Signal("Approved", "good") if order.approved >= order.total else Signal("To approve", "warn")


def list_page(page: PageSession) -> None:
    async def load() -> str:
        words = (search.value or "").strip() or None
        found = await page.bench_client.look_up(
            OrderPage, page.bench_id, "list_orders", search=words, limit=LISTED_ORDERS
        )
        headings = (
            Cell("Order"),
            Cell("Customer"),
            Cell("Done"),
            number("Failed"),
            number("Approved"),
            Cell(""),
        )
        table.show(headings, [row(order) for order in found.orders])
        if found.next_cursor is not None:
            return f"These are the newest {LISTED_ORDERS}. Search for an older one."
        none = (
            "No order matches."
            if words
            else "Import a customer's list of devices, or type an order on the Live page."
        )
        return "" if found.orders else none

    def row(order: OrderSummary) -> TableRow:
        return (
            Cell(order.order, "name", url(page.bench_id, "order", id=order.order)),
            Cell(order.customer or ""),
            Cell(f"{order.done} of {order.total}", "whole", share=order.done / max(1, order.total)),
            number(str(order.failed)),
            number(str(order.approved)),
            Cell("", signal=_status(order)),
        )

    with frame(page, "Orders", "orders"):
        with box("line"):
            text("Orders", "grow", "h1")
            button("Import an order", url(page.bench_id, "import"), icon="upload")
        with box("card"):
            search = ui.input("Search").props("outlined clearable debounce=300 maxlength=200")
            page.keep_loaded(load, lambda: search.value)
            table = PagedTable(25)


def order_page(page: PageSession, order: str) -> None:
    async def load() -> str:
        record = await page.bench_client.get_order(page.bench_id, order)
        with heading.clear():
            _summary(page, record)
        headings = ("Device", "", "As found", "As left", "Approved", "")
        table.show(
            tuple(map(Cell, headings)), [_device_row(page.bench_id, device) for device in record.devices]
        )
        return ""

    with frame(page, f"Order {order}", "orders"):
        heading = box("stack")
        with box("card"):
            page.keep_loaded(load, lambda: page.in_control)
            table = PagedTable(50)


def _summary(page: PageSession, record: OrderRecord) -> None:
    def work_on() -> None:
        if page.unlocked:
            workplace = SelectedBalance(page, None).workplace
            workplace.remember(page.states.clock(), order=record.order, customer=record.customer)
        page.go(url(page.bench_id))

    runs = [run for device in record.devices for run in device.runs if run.certificate_number]
    waiting = [run.certificate_number or "" for run in runs if not run.approved]
    failed = [
        device.device_id for device in record.devices if device.state == "failed" and not device.approved
    ]
    left, bench_id = record.done < record.total, page.bench_id
    with box("line"):
        text(f"Order {record.order}", tag="h1")
        pill(_status(record))
        text(record.customer or "", "soft")
    with box("card"):
        text(f"Done: {record.done} of {record.total}. Failed: {record.failed}. Approved: {record.approved}.")
        progress(record.done / max(1, record.total))
        with box("line"):
            if page.in_control and left:
                button("Work on this order", work_on, "main", "qr_code_scanner")
            if page.in_control and waiting:
                remark = f"These devices failed: {', '.join(failed)}." if failed else ""
                approve = partial(ask_to_approve, page, waiting[:MAX_APPROVED], remark)
                button(
                    f"Approve all {len(waiting)}" if waiting[1:] else "Approve",
                    approve,
                    "plain" if left else "main",
                    "verified",
                )
            box("grow")
            if runs:
                order_url = partial(file_url, bench_id, order=record.order)
                button(
                    "ZIP of the certificates",
                    order_url("zip", short=True),
                    "plain" if left or waiting else "main",
                    "download",
                )
                button("ZIP of the full ones", order_url("zip"))
                menu("Labels", {name: order_url("labels", layout=key) for key, name in LABEL_LAYOUTS.items()})


def _device_row(bench_id: str, device: OrderDevice) -> TableRow:
    def stage(name: str) -> Cell:
        if (run := next((run for run in device.runs if run.stage == name), None)) is None:
            return Cell("")
        outcome = labels.outcome(run.state, run.verdict)
        words = " · ".join(filter(None, (outcome.text, run.certificate_number)))
        return Cell(words, f"toned {outcome.tone}", url(bench_id, "run", id=run.run_id))

    last = next((run for run in reversed(device.runs) if run.certificate_number), None)
    return (
        Cell(device.device_id, "name", url(bench_id, "device", id=device.device_id)),
        Cell("", signal=_STATES[device.state]),
        stage("as-found"),
        stage("as-left"),
        Cell("Yes" if device.approved else "Not yet" if last else ""),
        Cell("PDF", "number", certificate_url(bench_id, last.run_id)) if last else Cell(""),
    )
