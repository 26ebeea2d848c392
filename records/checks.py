"""Finds a balance's checks with a reference weight, and says whether the last one still holds."""

from datetime import UTC, datetime, timedelta

from aliquot.metrology.evaluation.remarks import Deviation, deviation
from aliquot.protocols.mqtt import events
from aliquot.protocols.mqtt.records import CheckSummary
from aliquot.protocols.mqtt.state import CheckState
from aliquot.records.due import PASSING
from aliquot.records.journal.entries import Entry
from aliquot.records.journal.store import Journal
from aliquot.records.runs import latest_seq

_CLOCK_TOLERANCE = timedelta(hours=1)


def latest_check(journal: Journal, balance: str, until: datetime | None = None) -> CheckSummary | None:
    """The last check of the balance that was judged, up to a time. One with no limits clears no failure."""
    rows = journal.sql(
        "SELECT seq FROM checks WHERE balance = ? AND verdict != 'not_judged' AND substr(time, 1, 19) <= ? "
        "ORDER BY seq DESC LIMIT 1",
        balance,
        until.astimezone(UTC).isoformat()[:19] if until else "9999-12-31T23:59:59",
    )
    return CheckSummary.model_validate(journal.entry(rows[0][0]).read()[0], extra="ignore") if rows else None


def check_state(balance: str, last: CheckSummary | None, valid_h: float | None, now: datetime) -> CheckState:
    """`last` is the last check that was judged. Without `valid_h`, only a failed check stops a run."""
    until = last.time + timedelta(hours=valid_h) if last and valid_h else None
    reason = None
    if last and last.verdict not in PASSING:
        reason = f"The balance {balance} failed its last check. Adjust it, and check it again."
    elif valid_h and not (last and until and last.time - _CLOCK_TOLERANCE <= now < until):
        reason = f"The balance {balance} has passed no check in the last {valid_h:g} h. Check it first."
    verdict, time = (last.verdict, last.time) if last else (None, None)
    return CheckState(holds=reason is None, reason=reason, verdict=verdict, time=time, valid_until=until)


def check_deviation(balance: str, state: CheckState, valid_h: float | None) -> Deviation | None:
    if state.time and state.verdict not in PASSING:
        return deviation("balance_check_failed", instrument=balance, day=str(state.time.astimezone().date()))
    return None if state.holds else deviation("balance_check_lapsed", instrument=balance, hours=valid_h)


def open_check(journal: Journal, balance: str) -> list[Entry]:
    """The `check_started` of an unfinished check and its `check_weighing` events, or an empty list."""
    started = latest_seq(journal, balance, events.CheckStarted) or 0
    # Older releases dropped a check at a restart without an event, so a later run also ends it.
    endings = (events.BalanceChecked, events.CheckAborted, events.RunStarted)
    if started <= max(latest_seq(journal, balance, kind) or 0 for kind in endings):
        return []
    rows = journal.sql(
        "SELECT seq FROM events WHERE seq > ? AND type = ? ORDER BY seq", started, events.CheckWeighed.TYPE
    )
    entries = (journal.entry(seq) for (seq,) in [(started,), *rows])
    return [entry for entry in entries if entry.read()[0]["balance"] == balance]
