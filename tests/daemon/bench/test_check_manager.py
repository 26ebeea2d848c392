"""How a balance's check with a reference weight bears on runs."""

import pytest

from tests.support.bench import BALANCE, PIPETTE

WEIGHT = {"id": "W", "mass_g": 0.1, "uncertainty_mg": 0.005}


def check(bench, reads_mg):
    bench.do("check_balance", weight=WEIGHT, repeats=2)
    bench.weigh(reads_mg), bench.weigh(reads_mg)
    return bench.events("balance_checked")[-1]["verdict"]


def state(bench):
    return bench.heard.retained["instrument/main"]["check"]


def test_a_failed_check_stops_runs_until_one_passes_also_after_a_restart(bench):
    assert check(bench, 102) == "fail"
    bench.restart()
    refusal = bench.wait(12).ask("start", device=PIPETTE)
    assert (refusal["code"], refusal["waivable"]) == ("balance_unsuitable", ["balance_check"])
    assert (state(bench)["holds"], state(bench)["verdict"]) == (False, "fail")
    assert check(bench, 100) == "pass"
    assert (state(bench)["holds"], bench.calibrate()["verdict"]) == (True, "pass")


def test_a_waived_failure_is_on_the_result(bench):
    check(bench, 102)
    result = bench.calibrate(override={"reason": "wrong weight", "waives": ["balance_check"]})
    assert "balance_check_failed" in [deviation["code"] for deviation in result["deviations"]]


@pytest.mark.parametrize("jump_s", [25 * 3600, -25 * 3600])
def test_a_check_lapses_after_the_time_that_the_lab_sets(new_bench, jump_s):
    bench = new_bench(bench={"id": "b1", "balance_check_valid_h": 24})
    assert bench.ask("start", device=PIPETTE)["waivable"] == ["balance_check"]
    check(bench, 100)
    assert bench.calibrate()["verdict"] == "pass"
    bench.wall_offset_s += jump_s
    assert not state(bench.wait(1))["holds"]
    result = bench.calibrate(override={"reason": "no weight at hand", "waives": ["balance_check"]})
    assert "balance_check_lapsed" in [deviation["code"] for deviation in result["deviations"]]


def test_a_check_goes_on_after_a_restart(bench):
    bench.do("check_balance", weight=WEIGHT, repeats=2)
    bench.weigh(102)
    bench.restart()
    assert (bench.wait(3).run_state()["state"], bench.run_state()["done"]) == ("checking", 1)
    bench.weigh(102)
    outcome = bench.events("balance_checked")[0]
    assert (outcome["verdict"], len(outcome["check"]["readings_g"])) == ("fail", 2)


@pytest.mark.parametrize(("command", "ending"), [("abort", "aborted"), ("finish", "finished")])
@pytest.mark.parametrize("by", ["run_id", "balance"])
def test_a_run_can_be_closed_after_its_balance_has_left_the_config(bench, command, ending, by):
    run_id = bench.start(3)
    bench.weigh(), bench.weigh()
    bench.tables["balances"], bench.pans["other"] = {"other": BALANCE}, bench.pans["main"]
    bench.restart()
    assert bench.do("ping")["runs_without_balance"] == [run_id]
    bench.refused("tare", "not_found", run_id=run_id)
    bench.do(command, **{by: run_id if by == "run_id" else "main"})
    assert bench.do("get_run", run_id=run_id)["state"] == ending
    assert bench.heard.retained["status"]["runs_without_balance"] == []
