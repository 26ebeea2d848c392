"""Fills the look-up tables from the events. `aliquot verify` builds them again to compare."""

import json
import sqlite3
from collections.abc import Callable

from aliquot.protocols.mqtt import events
from aliquot.records.journal.entries import Entry, Keys, to_json

TABLES = ("runs", "run_details", "latest", "certificates", "approvals", "checks", "devices")

# Part of the format: to change them takes a migration.
_POINT_KEYS = (
    *("target_ul", "channel", "direction", "n"),
    *("systematic_ul", "systematic_pct", "systematic_limit_ul", "cv_pct", "expanded_ul", "verdict"),
)
_OF_RUN = "WHERE started_seq = (SELECT started_seq FROM runs WHERE run_id = ?)"


def index(db: sqlite3.Connection, entry: Entry) -> None:
    if write := _WRITERS.get(entry.type):
        write(db, json.loads(entry.payload), entry)


def _started(db: sqlite3.Connection, keys: Keys, _: Entry) -> None:
    db.execute(
        "INSERT INTO runs (started_seq, run_id, state, balance, balances, device_id, kind, nominal_ul, "
        "procedure, stage, operator, started) VALUES (:seq, :run_id, 'running', :balance, :balances, :id, "
        ":kind, :nominal_ul, :procedure, :stage, :operator, :time)",
        keys["device"] | keys | {"balances": to_json(keys["balances"])},
    )
    db.execute("INSERT INTO run_details VALUES (?, ?, NULL)", (keys["seq"], to_json(keys["device"])))
    _mark_latest(db, keys)


def _aborted(db: sqlite3.Connection, keys: Keys, _: Entry) -> None:
    db.execute("UPDATE runs SET state = 'aborted', ended = :time WHERE run_id = :run_id", keys)
    _mark_latest(db, keys)


def _finished(db: sqlite3.Connection, keys: Keys, entry: Entry) -> None:
    result = entry.read()[1]["result"]
    # Only the request's flag counts, so that a simulated bench still shows due dates.
    valid = keys["verdict"] != "invalid" and not result["request"]["simulated"]
    db.execute(
        "UPDATE runs SET state = 'finished', ended = :time, verdict = :verdict, "
        "certificate_number = :certificate_number, valid_seq = :valid_seq WHERE run_id = :run_id",
        keys | {"valid_seq": entry.seq if valid else None},
    )
    points = [{key: point[key] for key in _POINT_KEYS} for point in result["points"]]
    db.execute(f"UPDATE run_details SET points = ? {_OF_RUN}", (to_json(points), entry.run_id))
    db.execute("INSERT INTO certificates VALUES (:seq, :certificate_number, :run_id, NULL)", keys)
    _mark_latest(db, keys)


def _corrected(db: sqlite3.Connection, keys: Keys, entry: Entry) -> None:
    result = entry.read()[1]["result"]
    db.execute(
        "UPDATE runs SET certificate_number = :certificate_number, device_id = :device_id, stage = :stage, "
        "operator = :operator WHERE run_id = :run_id",
        result | {"device_id": result["device"]["id"]},
    )
    db.execute(f"UPDATE run_details SET device = ? {_OF_RUN}", (to_json(result["device"]), entry.run_id))
    db.execute("INSERT INTO certificates VALUES (:seq, :certificate_number, :run_id, :replaces)", keys)


def _approved(db: sqlite3.Connection, keys: Keys, _: Entry) -> None:
    db.execute("INSERT INTO approvals VALUES (:seq, :certificate_number)", keys)


def _checked(db: sqlite3.Connection, keys: Keys, _: Entry) -> None:
    db.execute("INSERT INTO checks VALUES (:seq, :time, :balance, :verdict)", keys)


def _registered(db: sqlite3.Connection, keys: Keys, entry: Entry) -> None:
    db.executemany(
        "INSERT INTO devices VALUES (?, ?, ?, ?) ON CONFLICT (device_id) DO UPDATE SET "
        "registration = excluded.registration, due = excluded.due, "
        "due_seq = CASE WHEN due IS excluded.due THEN due_seq ELSE excluded.due_seq END",
        ((each["device"]["id"], to_json(each), each.get("due"), entry.seq) for each in keys["devices"]),
    )


def _mark_latest(db: sqlite3.Connection, keys: Keys) -> None:
    for balance in keys["balances"]:
        db.execute("INSERT OR REPLACE INTO latest VALUES (?, ?, ?)", (balance, keys["type"], keys["seq"]))


_WRITERS: dict[str, Callable[[sqlite3.Connection, Keys, Entry], None]] = {
    events.RunStarted.TYPE: _started,
    events.RunAborted.TYPE: _aborted,
    events.RunFinished.TYPE: _finished,
    events.CertificateCorrected.TYPE: _corrected,
    events.CertificateApproved.TYPE: _approved,
    events.BalanceChecked.TYPE: _checked,
    events.DevicesRegistered.TYPE: _registered,
}
