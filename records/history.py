"""Lists each device's calibrations and works out when it is next due."""

import json
from calendar import monthrange
from datetime import date, timedelta

from aliquot.metrology.planning.specification import Device
from aliquot.protocols.mistakes import shown
from aliquot.protocols.mqtt.devices import (
    DevicePage,
    DeviceRecord,
    DeviceSummary,
    DueBasis,
    PastResult,
    Registration,
)
from aliquot.records.errors import RefusalError
from aliquot.records.journal.store import Journal
from aliquot.records.register import description, registration_of

DEFAULT_INTERVAL_MONTHS = 12
MAX_HISTORY_BYTES = 500_000


def list_devices(journal: Journal, due_by: date | None, limit: int, cursor: str | None) -> DevicePage:
    rows = journal.sql(
        "SELECT device_id FROM devices WHERE device_id > ?1 UNION "
        "SELECT device_id FROM runs WHERE device_id > ?1 ORDER BY 1 LIMIT ?2",
        cursor or "",
        limit + 1,
    )
    found = filter(None, (_summary(journal, device_id) for (device_id,) in rows[:limit]))
    return DevicePage(
        devices=tuple(each for each in found if due_by is None or (each.due and each.due <= due_by)),
        next_cursor=rows[-2][0] if len(rows) > limit else None,
    )


def device_record(journal: Journal, device_id: str, limit: int, cursor: int | None) -> DeviceRecord:
    if (summary := _summary(journal, device_id)) is None:
        raise RefusalError(
            "not_found",
            f"The device {shown(device_id)} is not in the register; `aliquot devices` and `list_devices` "
            "have the ids.",
        )
    keys = ("run_id", "certificate_number", "finished", "stage", "verdict")
    rows = journal.sql(
        "SELECT started_seq, run_id, certificate_number, ended, stage, verdict FROM runs "
        "WHERE device_id = ? AND state = 'finished' AND started_seq < ? ORDER BY started_seq DESC LIMIT ?",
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


def months_after(day: date, months: int) -> date:
    """The same day of a later month, or that month's last day if it is shorter."""
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    return date(year, month + 1, min(day.day, monthrange(year, month + 1)[1]))


def _summary(journal: Journal, device_id: str) -> DeviceSummary | None:
    stated = registration_of(journal, device_id)
    keys = description(journal, device_id, stated)
    if not {"kind", "nominal_ul"} <= keys.keys():  # its only run has been corrected to another id
        return None
    registered = Registration.model_validate({"device": {}} | stated, extra="ignore")
    runs = journal.sql(
        "SELECT valid_seq, substr(ended, 1, 10), verdict, certificate_number FROM runs "
        "WHERE device_id = ? AND valid_seq IS NOT NULL ORDER BY started_seq DESC LIMIT 1",
        device_id,
    )
    run_seq, calibrated, verdict, number = 0, registered.calibrated, None, None
    if runs and date.fromisoformat(runs[0][1]) >= (registered.calibrated or date.min):
        run_seq, day, verdict, number = runs[0]
        calibrated = date.fromisoformat(day)
    due_stated_later = registered.due and journal.sql(
        "SELECT 1 FROM devices WHERE device_id = ? AND due_seq > ?", device_id, run_seq
    )
    due, basis = _due(registered, calibrated, verdict in ("fail", "conditional_fail"), bool(due_stated_later))
    return DeviceSummary(
        device=Device.model_validate(keys, extra="ignore"),
        interval_months=registered.interval_months,
        interval_days=registered.interval_days,
        calibrated=calibrated,
        verdict=verdict,
        certificate_number=number,
        due=due,
        due_basis=basis,
    )


def _due(
    registered: Registration, calibrated: date | None, failed: bool, due_stated_later: bool
) -> tuple[date | None, DueBasis | None]:
    if failed:
        return calibrated, "failed"
    # An old table, imported late, may hold a due date that the last calibration has already met.
    if due_stated_later and registered.due and registered.due > (calibrated or date.min):
        return registered.due, "stated"
    if calibrated is None:
        return None, None
    if registered.interval_days:
        return calibrated + timedelta(days=registered.interval_days), "interval"
    months = registered.interval_months or DEFAULT_INTERVAL_MONTHS
    return months_after(calibrated, months), "interval" if registered.interval_months else "default_interval"
