"""Fills the look-up tables from the events. `aliquot verify` builds them again to compare.

What is written here is part of the journal's format, so a change takes a migration.
"""

import json
import sqlite3
from collections.abc import Callable

from aliquot.protocols.mqtt import events, people
from aliquot.protocols.mqtt.records import ResultRecorded
from aliquot.records.journal.entries import Entry, Keys
from aliquot.records.journal.piecewise import free, to_json

TABLES = ("runs", "run_details", "latest", "certificates", "approvals", "checks", "devices", "people")

_POINT_KEYS = (
    *("target_ul", "channel", "direction", "n"),
    *("systematic_ul", "systematic_pct", "systematic_limit_ul", "cv_pct", "expanded_ul", "verdict"),
)
_OF_RUN = "WHERE started_seq = (SELECT started_seq FROM runs WHERE run_id = ?)"
_INTERVAL = "json_extract({}registration, '$.interval_months', '$.interval_days')"


def index(db: sqlite3.Connection, entry: Entry) -> None:
    if write := _WRITERS.get(entry.type):
        write(db, json.loads(entry.payload), entry)


def _started(db: sqlite3.Connection, keys: Keys, entry: Entry) -> None:
    plan = entry.read()[1]["plan"]
    _insert_run(db, keys | {"purpose": plan.get("purpose", "calibration"), "typed": False}, plan["spec"])
    _mark_latest(db, keys, entry)


def _aborted(db: sqlite3.Connection, keys: Keys, entry: Entry) -> None:
    db.execute("UPDATE runs SET state = 'aborted', ended = :time WHERE run_id = :run_id", keys)
    _mark_latest(db, keys, entry)


def _finished(db: sqlite3.Connection, keys: Keys, entry: Entry) -> None:
    result = entry.read()[1]["result"]
    _store_result(db, keys, result)
    _mark_latest(db, keys, entry)
    for items in result.values():
        if isinstance(items, list):
            free(items)


def _recorded(db: sqlite3.Connection, keys: Keys, entry: Entry) -> None:
    result = entry.read()[1]["result"]
    balance = result["balance"] or ""
    opening = {"seq": entry.seq, "balance": balance, "balances": [balance], "typed": True}
    _insert_run(db, result | opening | {"time": result["started"] or result["finished"]}, result["request"])
    _store_result(db, keys | {"time": result["finished"]}, result)


def _insert_run(db: sqlite3.Connection, keys: Keys, request: Keys) -> None:
    db.execute(
        "INSERT INTO runs (started_seq, run_id, state, balance, balances, device_id, kind, nominal_ul, "
        "procedure, stage, operator, started, purpose, typed, serial_number, customer, order_id) "
        "VALUES (:seq, :run_id, 'running', :balance, :balances, :id, :kind, :nominal_ul, "
        ":procedure, :stage, :operator, :time, :purpose, :typed, :serial_number, :customer, :order)",
        request | keys["device"] | keys | {"balances": to_json(keys["balances"])},
    )
    db.execute("INSERT INTO run_details VALUES (?, ?, NULL)", (keys["seq"], to_json(keys["device"])))


def _store_result(db: sqlite3.Connection, keys: Keys, result: Keys) -> None:
    # Only the request's flag counts, so that a simulated bench still shows due dates.
    valid = keys["verdict"] != "invalid" and not result["request"]["simulated"]
    db.execute(
        "UPDATE runs SET state = 'finished', ended = :time, verdict = :verdict, valid_seq = :valid_seq, "
        "certificate_number = nullif(:certificate_number, ''), full_calibration = :full "
        "WHERE run_id = :run_id",
        keys | {"valid_seq": keys["seq"] if valid else None, "full": _is_full(result)},
    )
    points = [{key: point[key] for key in _POINT_KEYS} for point in result["points"]]
    db.execute(f"UPDATE run_details SET points = ? {_OF_RUN}", (to_json(points), keys["run_id"]))
    if keys["certificate_number"]:  # a tuning run has none
        db.execute("INSERT INTO certificates VALUES (:seq, :certificate_number, :run_id, NULL)", keys)


def _is_full(result: Keys) -> bool:
    """Whether it is a full calibration. An old result does not say; format_2.sql explains the rule."""
    if (stated := result.get("full_calibration")) is not None:
        return bool(stated)
    device, targets_ul = result["device"], {point["target_ul"] for point in result["points"]}
    enough = max(targets_ul) >= device["nominal_ul"] and len(targets_ul) >= (3 if device["variable"] else 1)
    all_channels: bool = len({point["channel"] for point in result["points"]}) == device["channels"]
    return all_channels and (result["request"]["volumes_ul"] is None or enough)


def _corrected(db: sqlite3.Connection, keys: Keys, entry: Entry) -> None:
    result = entry.read()[1]["result"]
    db.execute(
        "UPDATE runs SET certificate_number = :certificate_number, device_id = :id, stage = :stage, "
        "operator = :operator, serial_number = :serial_number, customer = :customer, order_id = :order "
        "WHERE run_id = :run_id",
        result["request"] | result["device"] | result,
    )
    db.execute(f"UPDATE run_details SET device = ? {_OF_RUN}", (to_json(result["device"]), entry.run_id))
    db.execute("INSERT INTO certificates VALUES (:seq, :certificate_number, :run_id, :replaces)", keys)


def _approved(db: sqlite3.Connection, keys: Keys, _: Entry) -> None:
    db.execute("INSERT INTO approvals VALUES (:seq, :certificate_number)", keys)


def _checked(db: sqlite3.Connection, keys: Keys, entry: Entry) -> None:
    db.execute("INSERT INTO checks VALUES (:seq, :time, :balance, :verdict)", keys)
    _mark_latest(db, keys, entry)


def _registered(db: sqlite3.Connection, keys: Keys, entry: Entry) -> None:
    db.executemany(
        "INSERT INTO devices VALUES (?1, ?2, ?3, ?4, ?4, ?5, CASE WHEN ?5 IS NOT NULL THEN ?4 END) "
        "ON CONFLICT (device_id) DO UPDATE SET registration = ?2, due = ?3, order_id = ?5, "
        "due_seq = CASE WHEN due IS ?3 THEN due_seq ELSE ?4 END, "
        "order_seq = CASE WHEN order_id IS ?5 THEN order_seq ELSE excluded.order_seq END, "
        f"interval_seq = CASE WHEN {_INTERVAL.format('')} = {_INTERVAL.format('excluded.')} "
        "THEN interval_seq ELSE ?4 END",
        (
            (each["device"]["id"], to_json(each), each.get("due"), entry.seq, each.get("order"))
            for each in keys["devices"]
        ),
    )


def _person_changed(db: sqlite3.Connection, keys: Keys, _: Entry) -> None:
    db.execute("INSERT OR REPLACE INTO people VALUES (:name, :seq)", keys)


def _mark_latest(db: sqlite3.Connection, keys: Keys, entry: Entry) -> None:
    for balance in keys.get("balances") or [keys["balance"]]:
        db.execute("INSERT OR REPLACE INTO latest VALUES (?, ?, ?)", (balance, entry.type, keys["seq"]))


_WRITERS: dict[str, Callable[[sqlite3.Connection, Keys, Entry], None]] = {
    events.RunStarted.TYPE: _started,
    events.RunAborted.TYPE: _aborted,
    events.RunFinished.TYPE: _finished,
    ResultRecorded.TYPE: _recorded,
    events.CertificateCorrected.TYPE: _corrected,
    events.CertificateApproved.TYPE: _approved,
    events.CheckStarted.TYPE: _mark_latest,
    events.CheckAborted.TYPE: _mark_latest,
    events.BalanceChecked.TYPE: _checked,
    events.DevicesRegistered.TYPE: _registered,
    people.PersonEnrolled.TYPE: _person_changed,
    people.PersonDisabled.TYPE: _person_changed,
}
