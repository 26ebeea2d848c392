"""Tares, several balances, and the check with a reference weight."""

from dataclasses import replace

import pytest

from aliquot.instruments.status import Identity, Status
from aliquot.records.errors import RefusalError
from tests.support.bench import BALANCE, ONLINE, PIPETTE

OFFLINE = Status(online=False, reason="The cable is out.")
TWO = {"left": BALANCE | {"channel": 1}, "right": BALANCE | {"channel": 2, "port": "/dev/ttyUSB1"}}


def test_a_tare_on_a_resting_pan_costs_no_wait(bench):
    bench.start()
    asked_s = bench.now_s
    bench.do("tare")
    assert bench.now_s == asked_s


def test_gross_without_a_delivery_times_out_and_keeps_the_tare(bench):
    bench.start()
    bench.refused("gross", "no_tare")
    bench.do("tare")
    asked_s = bench.now_s
    bench.refused("gross", "no_delivery", timeout_s=6)
    assert bench.now_s - asked_s == pytest.approx(6, abs=0.2)
    bench.deliver()
    assert bench.do("gross")["index"] == 1
    bench.refused("gross", "no_tare")


@pytest.mark.parametrize(("weighing", "sign"), [("add", 1), ("remove", -1)])
def test_a_step_the_wrong_way_is_not_taken_off_the_next_delivery(bench, weighing, sign):
    bench.start(weighing=weighing)
    bench.do("tare")
    bench.deliver(-50 * sign)
    assert "wrong way" in bench.refused("gross", "no_delivery", timeout_s=8)
    bench.deliver(99.7 * sign)
    assert "wrong way" in bench.refused("gross", "no_tare")
    assert bench.weigh(99.7 * sign)["mass_mg"] == pytest.approx(99.7, abs=0.04)


def test_a_tare_outlasts_the_vessels_absence(bench):
    bench.start()
    bench.do("tare")
    pan = bench.pans["main"]
    bench.wait_until(pan.lift(bench.now_s))
    assert "put it back" in bench.refused("gross", "no_delivery", timeout_s=8)
    bench.wait_until(pan.put_back(bench.now_s, 99.7))
    assert bench.do("gross")["mass_mg"] == pytest.approx(99.7, abs=0.1)


def test_a_runs_id_names_its_balance(new_bench):
    bench = new_bench(balances=TWO)
    left, right = bench.start(balance="left"), bench.start(balance="right")
    tared = bench.do("tare", run_id=right)
    assert (tared["target_ul"], tared["channel"], tared["direction"]) == (100, 1, "added")
    bench.deliver(balance="right")
    assert bench.do("gross", run_id=right)["balance"] == "right"
    assert bench.do("discard", run_id=right, index=1, reason="a drop")["run_id"] == right
    assert bench.do("abort", run_id=left)["run_id"] == left
    for command in ("tare", "gross", "finish", "abort"):
        bench.refused(command, "no_run", run_id=left)
    bench.refused("finish", "no_run", run_id=right, balance="left")
    assert bench.do("finish", run_id=right)["run_id"] == right


def test_a_run_across_the_balances_is_found_without_naming_one(new_bench):
    bench = new_bench(balances=TWO)
    assert "under channel 3, 4" in bench.refused("start", "bad_request", device=PIPETTE | {"channels": 4})
    run_id = bench.start(device=PIPETTE | {"channels": 2})
    assert bench.do("get_run")["run_id"] == run_id
    bench.refused("tare", "bad_request", run_id=run_id)
    bench.do("finish")
    assert bench.do("get_run")["run_id"] == run_id


def test_min_settle_holds_gross_back(bench):
    bench.start()
    bench.do("tare")
    bench.deliver()
    asked_s = bench.now_s
    bench.do("gross", min_settle_s=40)
    assert 40 <= bench.now_s - asked_s < 46


def lose_link(bench):
    bench.bench.on_status("main", OFFLINE)
    bench.bench.on_status("main", ONLINE)


@pytest.mark.parametrize(
    "mishap",
    [
        lose_link,
        lambda bench: bench.bench.on_interruption("main", "the balance was switched on"),
        lambda bench: bench.do("zero"),
        lambda bench: bench.restart(),
    ],
)
def test_a_tare_does_not_outlive(bench, mishap):
    bench.start()
    bench.do("tare")
    mishap(bench)
    bench.wait(5).deliver()
    bench.refused("gross", "no_tare")
    assert bench.weigh()["index"] == 1


def test_a_waiting_gross_is_answered_when_the_link_goes(bench):
    bench.start()
    bench.do("tare")
    waiting = bench.send("gross")
    bench.refused("tare", "busy")
    bench.bench.on_status("main", OFFLINE)
    assert bench.answer(waiting)["code"] == "instrument_offline"
    assert "The cable is out." in bench.refused("tare", "instrument_offline")
    assert bench.run_state()["waiting_for"] == "balance"


def test_a_silent_balance_gives_no_stale_tare(bench):
    bench.start()
    bench.unplugged.add("main")
    bench.wait(3).refused("tare", "unstable", timeout_s=2)


def test_a_refused_zero_is_passed_on_and_frees_the_balance(bench):
    bench.zero_refusal = RefusalError("unstable", "The balance would not zero.")
    bench.refused("zero", "unstable")
    assert bench.events("balance_zeroed") == []
    bench.start()


def test_an_overdue_and_swapped_balance_shows_in_its_topic_and_the_result(new_bench):
    bench = new_bench(
        balances={"main": BALANCE | {"serial_number": "B999", "calibration": {"due": "2026-01-31"}}}
    )
    state = bench.heard.retained["instrument/main"]
    assert (state["swapped"], state["overdue"]) == (True, True)
    codes = [deviation["code"] for deviation in bench.calibrate()["deviations"]]
    assert (codes.count("instrument_overdue"), codes.count("instrument_swapped")) == (1, 1)


def test_a_balance_exchanged_during_a_run_is_a_deviation(bench):
    bench.start()
    bench.weigh()
    bench.bench.on_status("main", OFFLINE)
    bench.bench.on_status("main", Status(online=True, identity=Identity(serial_number="C456")))
    bench.weigh()
    (swapped,) = (d for d in bench.result()["deviations"] if d["code"] == "instrument_swapped")
    assert swapped["values"] == {"instrument": "main", "expected": "B123", "actual": "C456"}


def test_a_balance_becomes_overdue_while_the_daemon_runs(new_bench):
    bench = new_bench(balances={"main": BALANCE | {"calibration": {"due": "2026-12-23"}}})
    assert not bench.heard.retained["instrument/main"]["overdue"]
    bench.wall_offset_s += 4 * 86_400
    assert bench.wait(1).heard.retained["instrument/main"]["overdue"]


def test_a_flapping_link_is_braked_and_its_last_state_is_recorded(bench):
    for _ in range(500):
        lose_link(bench)
    bench.bench.on_status("main", OFFLINE)
    changes = [event for event in bench.wait(61).events("instrument_changed") if event["id"] == "main"]
    assert len(changes) == 21
    assert changes[-1]["state"] == "offline"


def test_two_runs_side_by_side(new_bench):
    bench = new_bench(balances=TWO)
    assert "left, right" in bench.refused("start", "bad_request", device=PIPETTE)
    bench.refused("start", "not_found", device=PIPETTE, balance="middle")
    left, right = bench.start(balance="left"), bench.start(balance="right")
    for _ in range(2):
        bench.weigh(99.7, balance="left"), bench.weigh(90.0, balance="right")
    assert (bench.result(left)["verdict"], bench.result(right)["verdict"]) == ("pass", "fail")


def test_one_run_with_a_balance_under_each_channel_survives_a_restart(new_bench):
    bench = new_bench(balances=TWO)
    run_id = bench.start(device=PIPETTE | {"channels": 2}, auto_finish=False)
    bench.refused("start", "busy", device=PIPETTE, balance="right")
    for _ in range(2):
        bench.do("tare", balance="left"), bench.do("tare", balance="right")
        bench.pans["right"].deliver(bench.now_s, 99.0)
        bench.deliver(99.7, "left")
        waiting = [bench.send("gross", balance=name) for name in TWO]
        assert [bench.answer(transaction)["data"]["channel"] for transaction in waiting] == [1, 2]
        bench.restart()
    bench.do("finish")
    points = bench.result(run_id)["points"]
    assert [point["mean_mass_mg"] for point in points] == pytest.approx([99.7, 99.0], abs=0.04)
    assert bench.run_state("right")["state"] == "finished"


@pytest.mark.parametrize(
    ("mode", "true_g", "verdict"), [("triggered", 0.1, "pass"), ("auto", 0.1003, "fail")]
)
def test_a_balance_check(bench, mode, true_g, verdict):
    bench.do("check_balance", weight={"mass_g": 0.1}, repeats=3, mode=mode)
    bench.refused("start", "busy", device=PIPETTE)
    pan = bench.pans["main"]
    for _ in range(3):
        bench.do("tare") if mode == "triggered" else bench.wait(8)
        assert bench.run_state()["state"] == "checking"
        bench.wait_until(pan.place_weight(bench.now_s, true_g))
        bench.do("gross") if mode == "triggered" else bench.wait(8)
        bench.wait_until(pan.remove_weight(bench.now_s) + 1)
    (checked,) = bench.events("balance_checked")
    assert checked["check"]["error_mg"] == pytest.approx((true_g - 0.1) * 1000, abs=0.02)
    assert (checked["verdict"], bench.run_state()["state"]) == (verdict, "idle")


def test_a_balance_check_can_be_aborted(bench):
    bench.do("check_balance", weight={"mass_g": 0.1})
    assert bench.do("abort")["run_id"] is None
    bench.refused("tare", "no_run")


def test_a_last_digit_coarser_than_configured_counts(bench):
    bench.start()
    bench.weigh()
    bench.bench.on_status("main", replace(ONLINE, coarse_step_mg=0.1))
    bench.weigh()
    assert "balance_coarser" in [deviation["code"] for deviation in bench.result()["deviations"]]
    assert "0.1 mg" in bench.refused("start", "balance_unsuitable", device=PIPETTE)
