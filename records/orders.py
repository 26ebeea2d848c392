"""Lists orders, and says for each device of an order what is done and what is left."""

from collections.abc import Sequence

from aliquot.protocols.mistakes import shown
from aliquot.protocols.mqtt.orders import (
    ListOrdersRequest,
    OrderDevice,
    OrderDeviceState,
    OrderPage,
    OrderRecord,
    OrderSummary,
)
from aliquot.protocols.mqtt.records import RunSummary
from aliquot.records.due import FAILING, PASSING
from aliquot.records.errors import RefusalError
from aliquot.records.journal.store import Journal
from aliquot.records.lists import run_summaries
from aliquot.records.pairs import as_found_of, deciding_run

# Each mention of an order, by a registered device or by a calibration.
_MENTIONS = (
    "SELECT order_id, order_seq AS seq, device_id, json_extract(registration, '$.customer') AS customer "
    "FROM devices WHERE order_id IS NOT NULL UNION ALL "
    "SELECT order_id, started_seq, device_id, customer FROM runs "
    "WHERE order_id IS NOT NULL AND purpose = 'calibration' AND state != 'aborted'"
)


def list_orders(journal: Journal, request: ListOrdersRequest) -> OrderPage:
    start = request.cursor or 0
    rows = journal.sql(
        f"SELECT order_id FROM ({_MENTIONS}) WHERE ?1 IS NULL OR has_words(?1, order_id, customer) "
        "GROUP BY order_id ORDER BY max(seq) DESC, order_id LIMIT ?2 OFFSET ?3",
        request.search,
        request.limit + 1,
        start,
    )
    records = (order_record(journal, order) for (order,) in rows[: request.limit])
    return OrderPage(
        orders=tuple(OrderSummary.model_validate(dict(each), extra="ignore") for each in records),
        next_cursor=start + request.limit if len(rows) > request.limit else None,
    )


def order_record(journal: Journal, order: str, limit: int | None = None, start: int = 0) -> OrderRecord:
    """The order with all of its devices, or with `limit` of them from the position `start`."""
    rows = journal.sql(
        f"SELECT device_id, customer FROM ({_MENTIONS}) WHERE order_id = ? ORDER BY seq", order
    )
    if not rows:
        raise RefusalError("not_found", f"No device or run has the order {shown(order)}. Check its spelling.")
    runs: dict[str, list[RunSummary]] = {device_id: [] for device_id, _ in sorted(rows, key=lambda r: r[0])}
    for run in run_summaries(
        journal, "order_id = ? AND purpose = 'calibration' AND state != 'aborted'", order
    ):
        runs[run.device_id].append(run)
    devices = [_progress(journal, device_id, its_runs) for device_id, its_runs in runs.items()]
    end = start + (limit or len(devices))
    return OrderRecord(
        order=order,
        customer=next((customer for _, customer in reversed(rows) if customer), None),
        total=len(devices),
        done=sum(device.state not in ("to_do", "running") for device in devices),
        failed=sum(device.state == "failed" for device in devices),
        approved=sum(device.approved for device in devices),
        devices=tuple(devices[start:end]),
        next_cursor=end if end < len(devices) else None,
    )


def _progress(journal: Journal, device_id: str, runs: Sequence[RunSummary]) -> OrderDevice:
    last = deciding_run(runs)
    state: OrderDeviceState = "to_do"
    if any(run.state == "running" for run in runs):
        state = "running"
    elif last:
        state = "failed" if last.verdict in FAILING else "passed" if last.verdict in PASSING else "not_judged"
    pair = tuple(filter(None, (last and as_found_of(journal, last), last)))
    approved = bool(pair) and all(run.approved for run in pair)
    return OrderDevice(device_id=device_id, state=state, runs=pair, approved=approved)
