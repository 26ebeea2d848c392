"""Works out when a device is next due, from its runs and from what the lab has registered."""

import json
from calendar import monthrange
from collections.abc import Iterator
from datetime import date, timedelta
from functools import partial
from typing import NamedTuple

from aliquot.metrology.result import Verdict
from aliquot.protocols.mqtt.devices import DueBasis, Registration
from aliquot.records.journal.entries import Keys
from aliquot.records.journal.store import Journal

DEFAULT_INTERVAL_MONTHS = 12
PASSING = ("pass", "conditional_pass")
FAILING = ("fail", "conditional_fail")


class DecidingRun(NamedTuple):
    """A valid run that moves the due date: a full calibration that passed, or any run that failed."""

    started_seq: int
    ended_seq: int
    day: date
    verdict: Verdict
    certificate_number: str
    full_calibration: bool


class DueStatus(NamedTuple):
    """A device's last calibration and its due date, named as in `DeviceSummary`."""

    calibrated: date | None
    verdict: Verdict | None
    certificate_number: str | None
    due: date | None
    due_basis: DueBasis | None


def deciding_runs(journal: Journal, device_id: str) -> list[DecidingRun]:
    """Oldest first, in the order of the events, which a jump of the wall clock does not change."""
    rows = journal.sql(
        "SELECT started_seq, valid_seq, substr(ended, 1, 10), verdict, certificate_number, full_calibration, "
        "typed FROM runs WHERE device_id = ? AND valid_seq IS NOT NULL AND purpose != 'tuning' "
        "AND (verdict IN (?, ?) OR full_calibration AND verdict IN (?, ?)) ORDER BY started_seq",
        device_id,
        *FAILING,
        *PASSING,
    )
    runs: list[DecidingRun] = []
    for started_seq, ended_seq, day, verdict, number, full, typed in rows:
        run = DecidingRun(started_seq, ended_seq, date.fromisoformat(day), verdict, number, bool(full))
        # An old table that is put on record late belongs before the runs that were made since.
        place = sum(earlier.day <= run.day for earlier in runs) if typed else len(runs)
        runs.insert(place, run)
    return runs


def due_status(journal: Journal, device_id: str, registered: Registration) -> DueStatus:
    elsewhere = _calibrated_elsewhere(journal, registered)
    since = [run for run in deciding_runs(journal, device_id) if run.day >= (elsewhere or date.min)]
    runs = list(_without_insufficient_retests(journal, since))
    calibrated = next((run.day for run in reversed(runs) if run.full_calibration), elsewhere)
    last = runs[-1] if runs else None
    known = partial(
        DueStatus, calibrated, last.verdict if last else None, last.certificate_number if last else None
    )
    if last and last.verdict in FAILING:
        return known(last.day, "failed")
    due, basis = _by_interval(registered, calibrated)
    # An old table, imported late, may hold a due date that the last calibration has already met.
    if registered.due and registered.due > (calibrated or date.min):
        ((due_seq, interval_seq),) = journal.sql(
            "SELECT due_seq, interval_seq FROM devices WHERE device_id = ?", device_id
        )
        shortened = interval_seq > due_seq and due is not None and due < registered.due
        if due_seq > (last.ended_seq if last else 0) and not shortened:
            return known(registered.due, "stated")
    return known(due, basis)


def months_after(day: date, months: int) -> date:
    """The same day of a later month, or that month's last day if it is shorter."""
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    return date(year, month + 1, min(day.day, monthrange(year, month + 1)[1]))


def _without_insufficient_retests(journal: Journal, runs: list[DecidingRun]) -> Iterator[DecidingRun]:
    """After a failure, a pass counts only once each failed channel and volume has been covered again.

    Even a full calibration may not cover them: the lab may pick the volumes, or describe the device anew.
    """
    failed: set[tuple[float, int, float]] = set()
    for run in runs:
        if failed or run.verdict in FAILING:
            ((nominal_ul, text),) = journal.sql(
                "SELECT nominal_ul, points FROM runs JOIN run_details USING (started_seq) "
                "WHERE started_seq = ?",
                run.started_seq,
            )
            points = json.loads(text)
            if run.verdict in FAILING:
                failed |= {
                    (nominal_ul, p["channel"], p["target_ul"]) for p in points if p["verdict"] in FAILING
                }
            else:
                failed = {
                    (size_ul, channel, target_ul)
                    for size_ul, channel, target_ul in failed
                    if size_ul == nominal_ul and not _covers(points, channel, target_ul)
                }
                if failed:
                    continue
        yield run


def _covers(points: list[Keys], channel: int, target_ul: float) -> bool:
    tested_ul: list[float] = [point["target_ul"] for point in points if point["channel"] == channel]
    return bool(tested_ul) and min(tested_ul) <= target_ul <= max(tested_ul)


def _by_interval(registered: Registration, calibrated: date | None) -> tuple[date | None, DueBasis | None]:
    if calibrated is None:
        return None, None
    if registered.interval_days:
        return calibrated + timedelta(days=registered.interval_days), "interval"
    months = registered.interval_months
    due = months_after(calibrated, months or DEFAULT_INTERVAL_MONTHS)
    return due, "interval" if months else "default_interval"


def _calibrated_elsewhere(journal: Journal, registered: Registration) -> date | None:
    """Older releases accepted a day in the future, which is ignored here."""
    if registered.calibrated is None:
        return None
    # The newest event stands in for a clock. The extra day allows for time zones.
    ((newest,),) = journal.sql(
        "SELECT date(json_extract(payload, '$.time'), '+1 day') FROM events ORDER BY seq DESC LIMIT 1"
    )
    return registered.calibrated if f"{registered.calibrated}" <= newest else None
