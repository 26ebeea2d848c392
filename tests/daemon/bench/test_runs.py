"""Runs from start to result."""

import statistics

import pytest

from tests.support.bench import BALANCE, PIPETTE

Z_UL_PER_MG = 1.003208  # water 21.7 °C, air 21.8 °C, 53 %, 1009 hPa
WITHIN_MG = 0.04


def codes(result):
    return [deviation["code"] for deviation in result["deviations"]]


def test_a_triggered_run_gives_each_volume_and_a_verdict(bench):
    masses_mg = [99.6, 99.7, 99.8, 99.7, 99.6, 99.8, 99.7, 99.7, 99.6, 99.8]
    result = bench.calibrate(masses_mg)

    volumes_ul = [m["volume_ul"] for m in result["measurements"]]
    assert volumes_ul == pytest.approx([mass * Z_UL_PER_MG for mass in masses_mg], abs=WITHIN_MG)
    (point,) = result["points"]
    assert point["mean_ul"] == pytest.approx(statistics.fmean(volumes_ul))
    assert (result["verdict"], result["deviations"], result["conditions_met"]) == ("pass", [], True)
    assert result["certificate_number"] == "b1-20261221-0001"
    assert {i["id"]: i["serial_number"] for i in result["instruments"]} == dict.fromkeys(
        ("main", "room", "water"), "B123"
    )
    of_run = [event["type"] for event in bench.events() if event.get("run_id")]
    assert of_run == ["run_started", *["tare", "gross", "measurement"] * 10, "point_finished", "run_finished"]
    assert [event["seq"] for event in bench.events()] == list(range(1, len(bench.events()) + 1))


def test_a_measurements_published_figures_add_up(bench):
    bench.start()
    m = bench.weigh()
    assert m["mass_mg"] == pytest.approx((m["gross_g"] - m["tare_g"]) * 1000 + m["evaporation_mg"], abs=1e-6)
    assert m["volume_ul"] == pytest.approx(m["mass_mg"] * m["z_ul_per_mg"])


def test_the_run_says_what_it_waits_for(bench):
    assert bench.run_state()["state"] == "idle"
    bench.start(auto_finish=False)
    state = bench.run_state()
    assert (state["waiting_for"], state["done"], state["total"], state["wettings"]) == ("tare", 0, 2, 5)
    assert state["systematic_limit_ul"] == 0.8
    tare_g = bench.do("tare")["tare_g"]
    assert (bench.run_state()["waiting_for"], bench.run_state()["tare_g"]) == ("gross", tare_g)
    bench.weigh(), bench.weigh()
    assert bench.run_state()["waiting_for"] == "finish"
    assert "finish" in bench.refused("tare", "no_run")
    assert bench.do("finish")["verdict"] == "pass"
    assert (bench.run_state()["state"], bench.run_state()["verdict"]) == ("finished", "pass")


def test_volumes_go_smallest_first(bench):
    bench.start(device=PIPETTE | {"variable": True})
    weighed = [bench.weigh(mass_mg)["target_ul"] for mass_mg in (9.97, 9.98, 49.8, 49.9, 99.7, 99.6)]
    assert weighed == [10, 10, 50, 50, 100, 100]
    assert [event["target_ul"] for event in bench.events("point_finished")] == [10, 50, 100]


def test_triggered_a_leaking_pipette_counts_and_fails(bench):
    result = bench.calibrate([99.7, 12.0])
    assert result["measurements"][1]["mass_mg"] == pytest.approx(12.0, abs=WITHIN_MG)
    assert result["verdict"] == "fail"


def test_hands_free_counts_deliveries_and_lists_other_steps(bench):
    bench.start(mode="auto")
    for mass_mg in (99.7, 8.0, 70.0):
        bench.wait(8).deliver(mass_mg)
    result = bench.wait(15).result()
    assert [m["mass_mg"] for m in result["measurements"]] == pytest.approx([99.7, 70.0], abs=WITHIN_MG)
    assert [event["step_mg"] for event in bench.events("unexpected_step")] == pytest.approx([8.0], abs=0.1)
    assert "unexpected_step" in codes(result)
    assert result["verdict"] == "fail"


def test_a_hands_free_run_takes_no_triggers(bench):
    bench.start(mode="auto")
    assert "hands-free" in bench.refused("tare", "bad_request")


@pytest.mark.parametrize("mode", ["triggered", "auto"])
def test_draw_and_return_are_two_measurements(bench, mode):
    bench.start(weighing="draw-return", mode=mode)
    for mass_mg in (-99.8, 99.6, -99.7, 99.5):
        bench.weigh(mass_mg) if mode == "triggered" else bench.wait(8).deliver(mass_mg)
    result = bench.wait(15).result()
    assert [m["direction"] for m in result["measurements"]] == ["removed", "added"] * 2
    assert [m["mass_mg"] for m in result["measurements"]] == pytest.approx(
        [99.8, 99.6, 99.7, 99.5], abs=WITHIN_MG
    )


def test_a_discarded_measurement_stays_on_record_and_is_repeated(bench):
    bench.start()
    bench.weigh(80.0)
    bench.do("discard", index=1, reason="air bubble")
    assert "already" in bench.refused("discard", "bad_request", index=1, reason="again")
    bench.refused("discard", "not_found", index=2, reason="none")
    bench.weigh(), bench.weigh()
    result = bench.result()
    assert [(m["index"], m["discard_reason"]) for m in result["measurements"]] == [
        (1, "air bubble"),
        (2, None),
        (3, None),
    ]
    assert (result["points"][0]["n"], result["verdict"]) == (2, "pass")


def test_a_tare_is_not_carried_over_to_another_volume(bench):
    bench.start(volumes_ul=[50, 100])
    bench.weigh(49.8), bench.weigh(49.9)
    bench.do("tare")
    bench.do("discard", index=2, reason="drop on the tip")
    bench.deliver(99.7)
    assert "another test point" in bench.refused("gross", "no_tare")


def test_an_aborted_run_has_no_result_and_frees_the_balance(bench):
    run_id = bench.start()
    bench.weigh()
    bench.do("tare")
    waiting = bench.send("gross")
    bench.do("abort", reason="wrong pipette")
    assert bench.answer(waiting)["code"] == "no_run"
    record = bench.do("get_run", run_id=run_id)
    assert (record["state"], len(record["measurements"]), record["result"]) == ("aborted", 1, None)
    bench.start()
    assert bench.do("get_run", run_id=run_id) == record


def test_finishing_with_nothing_weighed_is_invalid(bench):
    bench.start()
    assert bench.do("finish")["verdict"] == "invalid"


def test_a_coarse_balance_needs_an_override(bench):
    tiny = PIPETTE | {"nominal_ul": 10}
    bench.refused("start", "balance_unsuitable", device=tiny)
    result = bench.calibrate(
        [9.97, 9.98], device=tiny, override={"reason": "screening", "waives": ["balance"]}
    )
    assert {"override", "balance_readability"} <= set(codes(result))


def test_the_balances_certificate_corrects_the_mass(new_bench):
    bench = new_bench(balances={"main": BALANCE | {"calibration": {"correction_mg": [[0, 0], [100, 1000]]}}})
    bench.start()
    assert bench.weigh(100.0)["mass_mg"] == pytest.approx(101.0, abs=WITHIN_MG)


@pytest.mark.parametrize(
    ("evaporation", "loss_mg"),
    [({"method": "none"}, 0.0), ({"method": "stated", "loss_mg": 0.25}, 0.25)],
)
def test_evaporation_as_the_request_states_it(bench, evaporation, loss_mg):
    result = bench.calibrate(evaporation=evaporation)
    assert [m["evaporation_mg"] for m in result["measurements"]] == [loss_mg] * 2
    assert result["evaporation_method"] == evaporation["method"]


@pytest.mark.parametrize("mode", ["triggered", "auto"])
def test_a_blank_comes_first_and_gives_the_rate(new_bench, mode):
    bench = new_bench(pan="open-vessel")
    bench.start(mode=mode, evaporation={"method": "blank", "blank_s": 40})
    assert bench.run_state()["waiting_for"] == "blank"
    if mode == "triggered":
        bench.refused("tare", "busy", timeout_s=1)
        bench.weigh()
    else:
        bench.wait(50).deliver()
    (blank,), (measurement,) = bench.wait(10).events("blank"), bench.events("measurement")
    assert blank["evaporation_mg_per_s"] == pytest.approx(
        bench.pans["main"].traits.evaporation_mg_s, rel=0.15
    )
    assert measurement["evaporation_mg_per_s"] == pytest.approx(blank["evaporation_mg_per_s"], abs=1e-8)
    assert measurement["mass_mg"] == pytest.approx(99.7, abs=WITHIN_MG)


@pytest.mark.parametrize("stray_mg", [0.5, 10, 100, -10])
def test_a_drop_during_the_blank_is_not_taken_for_evaporation(bench, stray_mg):
    bench.start(evaporation={"method": "blank", "blank_s": 20})
    bench.wait(5).deliver(stray_mg)
    assert "begin again" in bench.wait(40).refused("tare", "busy", timeout_s=0)
    assert bench.weigh()["mass_mg"] == pytest.approx(99.7, abs=WITHIN_MG)
    assert bench.run_state()["warning"] is None


def test_a_blank_may_lose_much_of_a_small_volume(new_bench):
    bench = new_bench(pan="open-vessel")
    device = PIPETTE | {"variable": True}
    bench.start(device=device, volumes_ul=[1], evaporation={"method": "blank", "blank_s": 60})
    (blank,) = bench.wait(70).events("blank")
    assert blank["evaporation_mg_per_s"] == pytest.approx(0.009, rel=0.1)


@pytest.mark.parametrize(
    ("moves_mg", "counted_mg"),
    [
        ([30_000, -20_030], [9970]),  # another flask in between
        ([2000, 7970], [9970]),  # put back before it was full
        ([500, 9970], [9970]),  # a stopper came with it, and stays
        ([10_100, "discard", -130], [9970]),  # overfilled, and the meniscus set again
        ([9900, "discard", -9970, 9900], [9900]),  # it was not dry
        ([9970, 0], [9970]),  # lifted again after it has counted
    ],
)
def test_a_flasks_dry_weighing_outlasts_a_filling_that_does_not_count(new_bench, moves_mg, counted_mg):
    bench = new_bench(pan="analytical", balances={"main": BALANCE | {"readability_mg": 0.1}})
    flask = {"id": "F-1", "kind": "flask", "nominal_ul": 10_000, "class": "A", "material": "borosilicate-3.3"}
    repeats = 1 if "discard" in moves_mg else 2
    bench.start(repeats, device=flask, procedure="ptb-21", mode="auto", auto_finish=False)
    pan = bench.wait(8).pans["main"]
    for move in moves_mg:
        if move == "discard":
            bench.do("discard", index=1, reason="not as it should be")
            bench.wait(1)
        else:
            bench.wait_until(pan.lift(bench.now_s) + 10)
            bench.wait_until(pan.put_back(bench.now_s, move) + 12)
    counted = [m["mass_mg"] for m in bench.do("get_run")["measurements"] if not m["discarded"]]
    assert counted == pytest.approx(counted_mg, abs=1)


def test_a_flask_is_filled_away_from_the_pan(new_bench):
    bench = new_bench(pan="analytical", balances={"main": BALANCE | {"readability_mg": 0.1}})
    flask = {"id": "F-1", "kind": "flask", "nominal_ul": 10_000, "class": "A", "material": "borosilicate-3.3"}
    bench.do("start", device=flask, procedure="ptb-21", mode="auto")
    pan = bench.wait(8).pans["main"]
    bench.wait_until(pan.lift(bench.now_s) + 15)
    assert bench.run_state()["waiting_for"] == "vessel"
    bench.wait_until(pan.put_back(bench.now_s, 9970.0) + 15)
    result = bench.result()
    assert result["measurements"][0]["mass_mg"] == pytest.approx(9970.0, abs=0.5)
    assert result["verdict"] == "pass"
