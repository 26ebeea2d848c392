"""Each way of altering a journal, with and without making its hashes anew."""

import hashlib
import json
import random
import sqlite3
from contextlib import closing

import pytest

from aliquot.records.differences import differences
from aliquot.records.journal.file import MIGRATIONS
from tests.records.fixture import FIRST

TRIGGERS = MIGRATIONS[0][MIGRATIONS[0].index("CREATE TRIGGER") : MIGRATIONS[0].index("-- Indexes")]


def seq_of(journal, kind, skip=0):
    with closing(sqlite3.connect(journal)) as db:
        return db.execute("SELECT seq FROM events WHERE type = ? ORDER BY seq", (kind,)).fetchall()[skip][0]


def alter(journal, script, rehash=False):
    """The hashes are made as docs/records.md describes them."""
    with closing(sqlite3.connect(journal)) as db, db:
        db.executescript(
            f"DROP TRIGGER events_are_never_changed; DROP TRIGGER events_are_never_deleted; {script}"
        )
        digest = "0" * 64
        rows = db.execute("SELECT seq, payload, evidence FROM events ORDER BY seq").fetchall()
        for seq, payload, evidence in rows if rehash else ():
            digest = hashlib.sha256("\n".join((digest, payload, evidence or "")).encode()).hexdigest()
            db.execute("UPDATE events SET hash = ? WHERE seq = ?", (digest, seq))
        db.executescript(TRIGGERS)


def setting(column, path, value, seq):
    return f"UPDATE events SET {column} = json_set({column}, '$.{path}', {value}) WHERE seq = {seq}"


@pytest.fixture
def findings(aliquot):
    def found(*flags):
        report = json.loads(aliquot("verify bench.toml --json", *flags, status=1))
        assert not report["ok"]
        return [(each["check"], each["seq"], each["text"]) for each in report["findings"]]

    return found


def test_every_kind_of_run_verifies_while_the_bench_runs(resumed, aliquot):
    resumed.weigh(balance="main")
    report = json.loads(aliquot("verify bench.toml --json"))
    assert (report["head_seq"], report["head_hash"]) == resumed.journal.head()
    counted = [report[key] for key in ("ok", "measurements", "results", "corrections", "balance_checks")]
    assert counted == [True, 21, 8, 1, 1]
    assert "cut off the end" in aliquot("verify state")


def test_the_hashes_are_made_as_documented(journal, aliquot):
    before = aliquot("verify state")
    alter(journal, "UPDATE events SET hash = ''", rehash=True)
    assert aliquot("verify state") == before


def test_a_changed_payload_is_named(journal, findings):
    seq = seq_of(journal, "certificate_approved")
    alter(journal, setting("payload", "by", "'Somebody'", seq))
    ((check, at, text),) = findings()
    assert (check, at) == ("chain", seq)
    assert "certificate_approved" in text


@pytest.mark.parametrize(
    ("kind", "skip", "column", "path", "value", "named"),
    [
        ("measurement", 1, "evidence", "weighing.gross.readings[2][1]", 0.18, "gross_g is"),
        ("measurement", 1, "evidence", "weighing.tare.readings", "json('[]')", "cannot be recomputed"),
        ("measurement", 1, "payload", "mass_mg", 99.9, "mass_mg is 99.9"),
        ("measurement", 1, "payload", "volume_ul", 100.0, "volume_ul is 100"),
        ("measurement", 1, "payload", "water_c", 23.0, "z_ul_per_mg is"),
        ("measurement", 1, "payload", "discarded", "json('true')", "discarded is"),
        ("measurement", 7, "evidence", "weighing.evaporation.mg_s", 0.01, "evaporation_mg_per_s is 0.01"),
        ("measurement", 9, "evidence", "weighing.evaporation.mg_s", 0.01, "is 0.01, but should be 0.001"),
        ("measurement", 11, "evidence", "weighing.evaporation.mg", 0.5, "is 0.5, but should be 0.02"),
        ("measurement", 1, "payload", "humidity_pct", 30.0, "fail the criterion humidity"),
        ("measurement_settled", 0, "evidence", "weighing.gross.readings[2][1]", 0.18, "gross_g is"),
        ("measurement_settled", 0, "payload", "volume_ul", 100.0, "volume_ul is 100"),
        ("measurement_settled", 0, "payload", "announced_mg", 99.0, "announced_mg is 99"),
        ("measurement_settled", 0, "payload", "humidity_pct", 60.0, "humidity_pct is 60"),
        ("blank", 0, "payload", "evaporation_mg_per_s", 0.1, "evaporation_mg_per_s is 0.1"),
        ("point_finished", 0, "payload", "mean_ul", 100.0, "mean_ul is 100"),
        ("run_started", 0, "payload", "operator", "'Other'", "operator is"),
        ("run_finished", 1, "evidence", "result.points[0].expanded_ul", 0.01, "points[0].expanded_ul"),
        ("run_finished", 3, "evidence", "result.verdict", "'pass'", "result.verdict is"),
        ("run_finished", 6, "evidence", "result.entered", "json('[]')", "result.entered has 0"),
        ("certificate_corrected", 0, "evidence", "result.points[0].mean_ul", 100.0, "points[0].mean_ul"),
        ("check_weighing", 0, "payload", "mass_g", 0.2, "mass_g is 0.2"),
        ("balance_checked", 0, "payload", "check.error_mg", 0.0, "check.error_mg is 0"),
    ],
)
def test_new_hashes_do_not_hide_a_wrong_figure(journal, findings, kind, skip, column, path, value, named):
    seq = seq_of(journal, kind, skip)
    alter(journal, setting(column, path, value, seq), rehash=True)
    found = findings()
    assert found[0][:2] == ("figures", seq)
    assert any(named in text for _, at, text in found if at == seq), found


@pytest.mark.parametrize("side", ["tare", "gross"])
def test_a_reading_that_was_published_must_be_the_measurements(journal, findings, side):
    seq = seq_of(journal, side)
    alter(journal, setting("payload", f"{side}_g", 7, seq), rehash=True)
    ((check, at, text),) = findings()
    assert (check, at) == ("figures", seq_of(journal, "measurement"))
    assert f"the {side} event {seq}" in text


def test_the_verdict_of_a_balance_check_is_judged_again(journal, findings):
    seq = seq_of(journal, "balance_checked")
    changes = (setting("payload", path, "'fail'", seq) for path in ("verdict", "check.verdict"))
    alter(journal, ";".join([*changes, "UPDATE checks SET verdict = 'fail'"]), rehash=True)
    assert [finding[:2] for finding in findings()] == [("figures", seq)]


def test_the_settings_of_that_time_count_and_not_todays(folder, journal, aliquot, findings):
    config = folder / "bench.toml"
    config.write_text(config.read_text(encoding="utf-8").replace("10,", "90,"), encoding="utf-8")
    assert "OK" in aliquot("verify bench.toml")
    path = "plan.balances[0].calibration.correction_mg[1][1]"
    alter(journal, setting("evidence", path, 90, seq_of(journal, "run_started")), rehash=True)
    assert findings()[0][:2] == ("figures", seq_of(journal, "measurement"))


def test_a_removed_row_is_named(journal, findings):
    seq = seq_of(journal, "tare")
    alter(journal, f"DELETE FROM events WHERE seq = {seq}")
    assert findings() == [("chain", seq, f"event {seq} is missing")]


def test_rows_that_changed_places_are_named(journal, findings):
    seq = seq_of(journal, "tare")
    moves = ((seq, 0), (seq + 1, seq), (0, seq + 1))
    alter(journal, ";".join(f"UPDATE events SET seq = {to} WHERE seq = {at}" for at, to in moves), True)
    found = findings()
    assert [finding[:2] for finding in found] == [("chain", seq), ("chain", seq + 1)]
    assert f"gives the seq {seq + 1}" in found[0][2]


def test_a_row_moved_out_of_its_run_is_named(journal, findings):
    seq = seq_of(journal, "measurement_discarded")
    alter(journal, f"UPDATE events SET run_id = NULL WHERE seq = {seq}")
    assert [finding[:2] for finding in findings()] == [("chain", seq)]


@pytest.mark.parametrize(
    ("script", "named"),
    [
        ("UPDATE runs SET verdict = 'pass' WHERE verdict = 'fail'", 'verdict is "pass", but the events say'),
        ("DELETE FROM certificates WHERE replaces IS NOT NULL", "it is missing"),
        ("INSERT INTO approvals VALUES (1, 'b1-20261221-0002')", "no event accounts for it"),
        ("UPDATE devices SET due = '2040-01-01'", "the table devices"),
        ("DROP INDEX runs_of_device", "runs_of_device has been removed"),
        ("INSERT OR REPLACE INTO notes VALUES ('published_seq', '9000')", "up to 9000 were published"),
    ],
)
def test_the_look_up_tables_are_checked(journal, findings, script, named):
    alter(journal, script)
    ((_, _, text),) = findings()
    assert named in text


def test_a_wrong_look_up_table_never_gives_another_certificate(journal, aliquot):
    alter(
        journal,
        "DELETE FROM certificates WHERE number = 'b1-20261221-0002';"
        "UPDATE certificates SET number = 'b1-20261221-0002' WHERE number = 'b1-20261221-0004'",
    )
    assert "damaged" in aliquot("report b1-20261221-0002 --config bench.toml", status=2)


def test_no_certificate_is_made_from_a_changed_event(journal, aliquot):
    alter(journal, setting("evidence", "result.operator", "'Other'", seq_of(journal, "run_finished")))
    assert "does not match its hash" in aliquot(f"report {FIRST} --config bench.toml", status=2)


def test_only_a_noted_hash_shows_a_cut_tail(journal, aliquot, findings):
    head = json.loads(aliquot("verify state --json"))
    assert f"that of event {head['head_seq']}" in aliquot(
        "verify state --hash", head["head_hash"][:16].upper()
    )
    alter(journal, f"DELETE FROM events WHERE seq = {head['head_seq']}")
    assert "OK" in aliquot("verify state")
    ((_, _, text),) = findings("--hash", head["head_hash"])
    assert "is not in the chain" in text
    assert "16 to 64" in aliquot("verify state --hash abc", status=2)


@pytest.mark.parametrize("text", ["'{'", "'[]'", "'null'", "x'ff00'", "'{\"type\": 1}'"])
def test_an_event_that_is_no_event_is_a_finding(journal, findings, text):
    seq = seq_of(journal, "run_started")
    alter(journal, f"UPDATE events SET payload = {text} WHERE seq = {seq}")
    assert findings()[0][:2] == ("chain", seq)


def test_a_damaged_file_is_a_finding_and_is_left_as_it_is(journal, findings):
    whole, chance = journal.read_bytes(), random.Random(1)
    pages = [at for at in range(4096, len(whole), 4096) if b'"readings"' in whole[at : at + 4096]]
    spoiled = [b"", whole[: len(whole) // 2], b"junk" + whole[4:]]
    spoiled += [whole[:at] + chance.randbytes(4096) + whole[at + 4096 :] for at in chance.sample(pages, 6)]
    for data in spoiled:
        journal.write_bytes(data)
        assert {check for check, _, _ in findings()} & {"file", "chain"}
        assert journal.read_bytes() == data


def test_no_journal_is_not_a_pass(folder, aliquot):
    assert "cannot read the journal" in aliquot("verify bench.toml", status=2)


def test_a_last_bit_and_a_later_releases_key_are_no_difference():
    assert list(differences({"mean_ul": 100.0}, {"mean_ul": 100.00000000000001, "new": 1})) == []
    assert len(list(differences({"mean_ul": 100.0}, {"mean_ul": 100.00001}))) == 1
