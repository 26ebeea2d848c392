"""Settled values, `delivered`, and the marks that mishaps at the pan leave on a result."""

from dataclasses import replace

import pytest

from tests.support.bench import ONLINE


def codes(result, kind="deviations"):
    return [remark["code"] for remark in result[kind]]


def linger(bench, mass_mg=99.7):
    """A delivery whose tip stays in the water long enough to be taken for a level."""
    return bench.pans["main"].deliver(bench.now_s, mass_mg, linger_s=5)


def test_a_hands_free_run_finishes_on_the_settled_values(bench):
    bench.start(mode="auto")
    bench.wait(5).wait_until(linger(bench) + 12)
    bench.wait_until(linger(bench, 99.5))
    assert (bench.run_state()["done"], bench.run_state()["waiting_for"]) == (2, "settling")
    assert bench.events("point_finished") == []
    measurements = bench.wait(13).result()["measurements"]
    assert [m["mass_mg"] for m in measurements] == pytest.approx([99.7, 99.5], abs=0.01)
    assert [m["announced_mg"] for m in measurements] == [e["mass_mg"] for e in bench.events("measurement")]
    assert max(m["announced_mg"] for m in measurements) < 97
    evidence = bench.do("get_evidence", run_id=measurements[1]["run_id"], index=2)
    assert evidence["seq"] == bench.events("measurement_settled")[1]["seq"]
    assert {step["name"]: step["value"] for step in evidence["steps"]}["mass"] == measurements[1]["mass_mg"]


@pytest.mark.parametrize(("settle", "settled"), [(False, 0), (True, 2)])
def test_the_answer_to_gross_is_final_unless_the_run_settles(bench, settle, settled):
    bench.start(settle=settle)
    bench.weigh(), bench.weigh()
    assert bench.run_state()["state"] == ("running" if settle else "finished")
    assert len(bench.wait(12).events("measurement_settled")) == settled
    assert bench.result()["verdict"] == "pass"


def test_a_robot_that_says_delivered_never_waits(bench):
    bench.start()
    answers = []
    for mass_mg in (99.7, 99.5):
        asked_s = bench.now_s
        bench.do("tare")
        assert bench.now_s == asked_s
        bench.deliver(mass_mg)
        asked_s = bench.now_s
        answers.append(bench.do("delivered"))
        assert (bench.now_s, bench.run_state()["waiting_for"]) == (asked_s, "settling")
        bench.wait(8)
    assert [(a["index"], a["next"] and a["next"]["repeat"]) for a in answers] == [(1, 2), (2, None)]
    result = bench.wait(4).result()
    assert [m["mass_mg"] for m in result["measurements"]] == pytest.approx([99.7, 99.5], abs=0.015)
    assert "missed_delivery" not in codes(result)


def test_the_next_tare_waits_for_the_reported_delivery_and_a_retry_counts_once(bench):
    bench.start()
    bench.do("tare")
    bench.deliver()
    assert bench.do("delivered", "once") == bench.do("delivered", "once")
    bench.refused("delivered", "busy")
    bench.do("tare")
    assert [event["type"] for event in bench.events()[-3:]] == ["measurement", "measurement_settled", "tare"]


def test_finish_waits_for_a_reported_delivery(bench):
    bench.start(repeats=3)
    bench.weigh()
    bench.do("tare")
    bench.deliver()
    bench.do("delivered")
    bench.do("finish")
    assert [m["announced_mg"] is not None for m in bench.result()["measurements"]] == [False, True]


@pytest.mark.parametrize(
    "give_up",
    [
        lambda bench: bench.refused("gross", "no_delivery", timeout_s=4),
        lambda bench: bench.do("delivered"),
        lambda bench: (bench.do("delivered", timeout_s=5), bench.wait(6)),
        lambda bench: (bench.do("delivered"), bench.restart(), bench.restart(), bench.wait(15)),
        lambda bench: (bench.do("delivered"), bench.bench.on_interruption("main", "it was switched off")),
    ],
)
def test_a_dispense_that_never_came_stays_on_record(bench, give_up):
    bench.start()
    bench.do("tare")
    give_up(bench)
    bench.weigh(), bench.weigh()
    assert codes(bench.result()).count("missed_delivery") == 1


def test_a_gross_that_succeeds_on_its_second_try_is_no_missed_delivery(bench):
    bench.start()
    bench.do("tare")
    bench.refused("gross", "no_delivery", timeout_s=4)
    bench.deliver()
    bench.do("gross"), bench.weigh()
    assert "missed_delivery" not in codes(bench.result())


@pytest.mark.parametrize(("mass_mg", "reported_mg"), [(70, [70]), (0.5, []), (-70, [])])
def test_a_delivery_between_two_tares_stays_on_record(bench, mass_mg, reported_mg):
    bench.start()
    bench.do("tare")
    bench.deliver(mass_mg)
    bench.wait(5).do("tare")
    assert [event["step_mg"] for event in bench.events("unexpected_step")] == pytest.approx(
        reported_mg, abs=0.05
    )


def test_a_gap_voids_the_tare_and_is_noted(bench):
    bench.start()
    bench.do("tare")
    bench.unplugged.add("main")
    bench.deliver(50), bench.deliver(50), bench.wait(10)
    bench.unplugged.clear()
    bench.refused("gross", "no_tare")
    assert bench.run_state()["warning"]
    bench.weigh(), bench.weigh()
    result = bench.result()
    assert "unexpected_step" in codes(result)
    assert "reading_gap" in codes(result, "notes")


def test_a_restart_keeps_an_unsettled_measurement_and_says_so(bench):
    bench.start(mode="auto")
    bench.wait(5).deliver()
    bench.wait(4).restart()
    bench.wait(15).deliver()
    result = bench.wait(13).result()
    assert [d["values"] for d in result["deviations"] if d["code"] == "not_settled"] == [{"index": 1}]
    assert [m["announced_mg"] is None for m in result["measurements"]] == [True, False]


def test_a_discarded_measurement_does_not_settle(bench):
    bench.start(mode="auto")
    bench.wait(5).deliver()
    bench.wait(4).do("discard", index=1, reason="a bubble")
    assert bench.wait(12).events("measurement_settled") == []


def test_a_weighing_that_the_disk_refused_is_stored_later_with_its_settled_value(bench):
    bench.start(mode="auto")
    bench.wait(5).break_disk()
    bench.wait_until(linger(bench) + 13)
    bench.break_disk(False)
    (settled,) = bench.wait(3).events("measurement_settled")
    assert settled["mass_mg"] == pytest.approx(99.7, abs=0.015)


def test_a_digit_too_coarse_warns_at_once_and_leaves_the_run_invalid(bench):
    bench.start(procedure="dkd-r-8-1")
    bench.weigh()
    bench.bench.on_status("main", replace(ONLINE, coarse_step_mg=0.1))
    assert "0.1 mg" in bench.run_state()["warning"]
    assert bench.weigh()["readability_mg"] == 0.1
    assert bench.result()["verdict"] == "invalid"


def test_a_blank_passes_its_uncertainty_on(bench):
    bench.start(evaporation={"method": "blank", "blank_s": 10})
    made = bench.weigh()
    (blank,) = bench.events("blank")
    evidence = bench.do("get_evidence", run_id=made["run_id"], index=1)["weighing"]
    assert 0 < blank["u_mg_per_s"] == evidence["evaporation"]["u_mg_s"]
