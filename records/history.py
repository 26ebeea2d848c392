"""Reads the register: pages of devices, near matches for an id, and each device's history."""

import json
from datetime import date

from aliquot.metrology.planning.specification import Device
from aliquot.protocols.mistakes import shown
from aliquot.protocols.mqtt.devices import (
    DeviceMatches,
    DevicePage,
    DeviceRecord,
    DeviceSummary,
    PastResult,
    Registration,
)
from aliquot.records.due import PASSING, due_status
from aliquot.records.errors import RefusalError
from aliquot.records.journal.store import Journal
from aliquot.records.matching import similar_ids
from aliquot.records.register import NAMES, description, registration_of

MAX_HISTORY_BYTES = 500_000

_REGISTERED_TEXTS = ", ".join(
    f"json_extract(registration, '$.{path}')" for path in ("customer", *(f"device.{key}" for key in NAMES))
)
_RUN_TEXTS = ", ".join(f"json_extract(device, '$.{key}')" for key in NAMES)


def list_devices(
    journal: Journal, due_by: date | None, limit: int, cursor: str | None, search: str | None = None
) -> DevicePage:
    rows = journal.sql(
        "SELECT device_id FROM devices WHERE device_id > ?1 "
        f"AND (?3 IS NULL OR has_words(?3, device_id, order_id, {_REGISTERED_TEXTS})) UNION "
        "SELECT device_id FROM runs WHERE device_id > ?1 AND purpose != 'tuning' AND (?3 IS NULL OR ("
        f"SELECT has_words(?3, device_id, order_id, customer, {_RUN_TEXTS}) FROM run_details d "
        "WHERE d.started_seq = runs.started_seq)) ORDER BY 1 LIMIT ?2",
        cursor or "",
        limit + 1,
        search,
    )
    found = filter(None, (device_summary(journal, device_id) for (device_id,) in rows[:limit]))
    return DevicePage(
        devices=tuple(each for each in found if due_by is None or (each.due and each.due <= due_by)),
        next_cursor=rows[-2][0] if len(rows) > limit else None,
    )


def match_devices(journal: Journal, text: str) -> DeviceMatches:
    if exact := device_summary(journal, text):
        return DeviceMatches(exact=exact, similar=())
    similar = (device_summary(journal, device_id) for device_id in similar_ids(journal, text))
    return DeviceMatches(exact=None, similar=tuple(filter(None, similar)))


def device_record(journal: Journal, device_id: str, limit: int, cursor: int | None) -> DeviceRecord:
    if (summary := device_summary(journal, device_id)) is None:
        similar = " or ".join(map(shown, similar_ids(journal, device_id)))
        remedy = (
            f"Did you mean {similar}?" if similar else "`aliquot devices` and `list_devices` have the ids."
        )
        raise RefusalError("not_found", f"The device {shown(device_id)} is not in the register. {remedy}")
    keys = ("run_id", "certificate_number", "finished", "stage", "verdict", "purpose", "full_calibration")
    rows = journal.sql(
        "SELECT started_seq, run_id, certificate_number, ended, stage, verdict, purpose, full_calibration "
        "FROM runs WHERE device_id = ? AND certificate_number IS NOT NULL AND started_seq < ? "
        "ORDER BY started_seq DESC LIMIT ?",
        device_id,
        2**62 if cursor is None else cursor,
        limit + 1,
    )
    history, size = [], 0
    for seq, *values in rows[:limit]:
        ((points,),) = journal.sql("SELECT points FROM run_details WHERE started_seq = ?", seq)
        history.append(
            PastResult.model_validate(dict(zip(keys, values, strict=True), points=json.loads(points)))
        )
        if (size := size + len(points)) > MAX_HISTORY_BYTES:
            break
    cursor = rows[len(history) - 1][0] if len(rows) > len(history) else None
    return DeviceRecord(**dict(summary), history=tuple(history), next_cursor=cursor)


def device_summary(journal: Journal, device_id: str) -> DeviceSummary | None:
    """None for a device that is not in the register."""
    stated = registration_of(journal, device_id)
    keys = description(journal, device_id, stated)
    if not {"kind", "nominal_ul"} <= keys.keys():  # its only run may have been corrected to another id
        return None
    registered = Registration.model_validate({"device": {}} | stated, extra="ignore")
    order_done = registered.order and journal.sql(
        "SELECT 1 FROM runs WHERE device_id = ? AND +order_id = ? AND full_calibration AND verdict IN (?, ?)",
        *(device_id, registered.order, *PASSING),
    )
    return DeviceSummary(
        device=Device.model_validate(keys, extra="ignore"),
        interval_months=registered.interval_months,
        interval_days=registered.interval_days,
        customer=registered.customer,
        order=None if order_done else registered.order,
        **due_status(journal, device_id, registered)._asdict(),
    )
