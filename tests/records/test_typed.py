"""Typed weighings on record."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from aliquot.metrology.traceability import BalanceRecord
from aliquot.records.checks import latest_check
from aliquot.records.typed import balance_check_deviations
from tests.metrology.runs import plan
from tests.records.fixture import FIRST, typed
from tests.records.test_register import due, tell
from tests.records.test_verify import alter, setting
from tests.support.bench import PIPETTE


def test_a_typed_result_is_numbered_registered_and_verified(folder, bench, aliquot):
    run_id = bench.start(device=PIPETTE | {"id": "other"})
    ended = bench.do("record_result", **typed("2026-12-01"))
    assert (ended["verdict"], ended["certificate_number"]) == ("pass", FIRST)
    assert bench.do("record_result", **typed("2026-12-01")) == ended
    assert due(bench) == ("2027-12-01", "default_interval")
    assert bench.result(ended["run_id"])["typed"]
    bench.refused("get_evidence", "not_found", run_id=ended["run_id"], index=1)
    bench.restart()
    bench.wait(12).weigh(), bench.weigh()  # the open run was not disturbed
    assert bench.result(run_id)["certificate_number"] == "b1-20261221-0002"
    bench.do("correct", certificate_number=FIRST, by="QA", reason="typo", changes={"order": "7"})
    bench.do("approve", certificate_number=f"{FIRST}-C1", by="QA")
    assert bench.do("get_order", order="7")["approved"] == 1
    assert "results 2" in aliquot("verify state")
    for command in (f"runs state {FIRST}", f"trace state {FIRST}", "runs state", "devices state"):
        assert PIPETTE["id"] in aliquot(command)


def test_an_old_table_does_not_outrank_later_runs(bench):
    bench.calibrate([90.0, 90.1])
    bench.do("record_result", **typed("2026-12-20"))
    assert due(bench) == ("2026-12-21", "failed")
    bench.calibrate()
    bench.do("record_result", **typed("2026-12-19", 90.0))
    assert due(bench) == ("2027-12-21", "default_interval")


def test_the_register_counts_for_a_typed_result(bench):
    tell(bench, {"channels": 8})
    result = bench.result(bench.do("record_result", **typed("2026-12-20"))["run_id"])
    assert "differs_from_register" in [each["code"] for each in result["deviations"]]
    assert due(bench) == (None, None)


@pytest.mark.parametrize(
    "keys",
    [
        typed("2026-12-23"),
        typed(None),
        typed("2026-12-20", purpose="tuning"),
        typed("2026-12-20", colour="red"),
        typed("2026-12-20") | {"balance": "none"},
    ],
)
def test_what_cannot_be_put_on_record_is_refused(bench, keys):
    bench.refused("record_result", "bad_request", **keys)
    assert bench.do("list_runs")["runs"] == []


def check_balance(bench, *masses_g):
    bench.do("check_balance", weight={"mass_g": 0.1}, repeats=2, volume_ul=100)
    for mass_g in masses_g:
        bench.do("tare")
        bench.wait_until(bench.pans["main"].place_weight(bench.now_s, mass_g))
        bench.do("gross")
        bench.wait_until(bench.pans["main"].remove_weight(bench.now_s) + 1)


def test_a_balance_whose_check_had_lapsed_needs_an_override(new_bench):
    bench = new_bench(bench={"id": "b1", "balance_check_valid_h": 24})
    bench.refused("record_result", "balance_unsuitable", **typed("2026-12-21"))
    check_balance(bench, 0.1, 0.1)
    assert bench.do("record_result", **typed("2026-12-21"))["verdict"] == "pass"
    bench.refused("record_result", "balance_unsuitable", **typed("2026-12-20"))
    override = {"reason": "checked on paper", "waives": ["balance_check"]}
    result = bench.result(bench.do("record_result", **typed("2026-12-20", override=override))["run_id"])
    assert "balance_check_lapsed" in [each["code"] for each in result["deviations"]]


def test_a_check_covers_a_time_of_day_within_its_hours_and_a_later_day_only_if_whole(bench):
    check_balance(bench, 0.1, 0.1)
    checked, run = (
        latest_check(bench.journal, "main").time,
        plan(balances=[BalanceRecord(id="main", readability_mg=0.01)]),
    )
    hour, next_day = timedelta(hours=1), datetime(2026, 12, 22, tzinfo=UTC)

    def lapsed(weighed, valid_h=24, now=checked + 200 * hour):
        return bool(balance_check_deviations(bench.journal, run, weighed, valid_h, now))

    assert [lapsed(checked + hours * hour) for hours in (-2, 1, 23, 25)] == [True, False, False, True]
    assert (lapsed(next_day), lapsed(next_day, 72), lapsed(next_day, None)) == (True, False, False)
    assert not lapsed(next_day, now=checked + 23 * hour)


def test_a_balance_that_had_failed_its_check_needs_an_override(bench):
    check_balance(bench, 0.1, 0.11)
    bench.do("record_result", **typed("2026-12-20"))
    bench.refused("record_result", "balance_unsuitable", **typed("2026-12-21"))
    override = {"reason": "wrong weight", "waives": ["balance_check"]}
    result = bench.result(bench.do("record_result", **typed("2026-12-21", override=override))["run_id"])
    assert "balance_check_failed" in [each["code"] for each in result["deviations"]]


@pytest.mark.parametrize(("path", "value"), [("measurements[0].mass_mg", 99.0), ("result.verdict", "'fail'")])
def test_new_hashes_do_not_hide_a_changed_typed_result(folder, bench, aliquot, path, value):
    bench.do("record_result", **typed("2026-12-20"))
    alter(bench.journal.path, setting("evidence", path, value, bench.journal.head()[0]), rehash=True)
    assert json.loads(aliquot("verify state --json", status=1))["findings"][0]["check"] == "figures"
