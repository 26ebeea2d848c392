"""Finds a balance's latest check, and the events of one that is not finished."""

from datetime import date

from aliquot.protocols.mqtt import events
from aliquot.protocols.mqtt.records import CheckSummary
from aliquot.records.journal.entries import Entry
from aliquot.records.journal.store import Journal
from aliquot.records.runs import latest_seq


def latest_check(journal: Journal, balance: str, until: date = date.max) -> CheckSummary | None:
    """The last check of the balance that was judged, up to a day. One with no limits clears no failure."""
    rows = journal.sql(
        "SELECT seq FROM checks WHERE balance = ? AND verdict != 'not_judged' AND substr(time, 1, 10) <= ? "
        "ORDER BY seq DESC LIMIT 1",
        balance,
        f"{until}",
    )
    return CheckSummary.model_validate(journal.entry(rows[0][0]).read()[0], extra="ignore") if rows else None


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
