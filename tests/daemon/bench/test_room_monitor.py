"""How the room bears on runs."""

import pytest

from tests.support.bench import PIPETTE, SENSORS


def conditions(bench):
    return bench.heard.retained["conditions"]


def test_start_is_refused_with_the_figure_and_the_way_round(bench):
    bench.room["humidity"] = 38.0
    refusal = bench.wait(7).ask("start", device=PIPETTE)
    assert (refusal["code"], refusal["waivable"]) == ("conditions_not_met", ["humidity", "humidity_drift"])
    assert "7 points" in refusal["error"]


def test_start_is_judged_by_the_runs_own_procedure(bench):
    bench.room["humidity"] = 70.0
    bench.wait(25).refused("start", "conditions_not_met", device=PIPETTE)
    bench.start(procedure="iso-8655-6")
    assert (conditions(bench)["ready"], conditions(bench)["procedures"]) == (True, ["iso-8655-6"])


def test_a_waived_criterion_leaves_the_verdict_standing(bench):
    bench.room["humidity"] = 38.0
    result = bench.wait(30).calibrate(override={"reason": "winter", "waives": ["humidity"]})
    assert (result["verdict"], result["failed_criteria"]) == ("pass", ["humidity"])


def remarks(result, kind="deviations"):
    return {remark["code"]: remark["values"] for remark in result[kind]}


@pytest.mark.parametrize("restart", [False, True])
def test_a_failure_between_two_weighings_says_to_stop_and_is_only_a_deviation(bench, restart):
    bench.start()
    bench.weigh()
    bench.room["water"] = 21.0
    assert bench.wait(20).run_state()["waiting_for"] == "room"
    bench.room["water"] = 21.7
    assert 0 < bench.wait(8).run_state()["wait_s"] <= 5
    if restart:
        bench.wait(6).restart()
    assert (bench.wait(10).run_state()["waiting_for"], bench.run_state()["failed_criteria"]) == ("tare", [])
    assert bench.weigh()["conditions_met"]
    result = bench.result()
    excursion = remarks(result)["room_excursion"]
    assert (result["verdict"], excursion["extreme"], excursion["seconds"]) == (
        "pass",
        0.8,
        pytest.approx(20, abs=1),
    )
    assert ("run_interrupted" in remarks(result)) == restart
    assert len(bench.events("criterion_failed")) == 1


def test_a_failure_after_the_last_weighing_is_nothing(bench):
    bench.start(auto_finish=False)
    bench.weigh(), bench.weigh()
    bench.room["water"] = 20.0
    assert bench.wait(20).run_state()["waiting_for"] == "finish"
    bench.do("finish")
    assert (bench.result()["verdict"], list(remarks(bench.result()))) == ("pass", ["fewer_repeats"])


@pytest.mark.parametrize("wild", [25.0, None])
def test_one_wild_answer_at_a_weighing_spoils_nothing_also_with_a_stated_value(new_bench, wild):
    bench = new_bench(room={"min_history_s": 10, "air_c": 21.0})
    bench.start()
    bench.weigh()
    bench.do("tare")
    bench.deliver()
    bench.wait(6).room["air"] = wild
    assert bench.wait(1).do("gross")["air_c"] == 21.8
    assert (bench.result()["verdict"], bench.result()["entered"]) == ("pass", [])


def test_a_faulty_barometer_enters_no_volume(bench):
    bench.start()
    bench.weigh()
    bench.room["pressure"] = 600.0
    bench.wait(70).restart()
    spoilt = bench.wait(8).weigh()
    assert (spoilt["pressure_hpa"], spoilt["conditions_met"]) == (None, False)


@pytest.mark.parametrize(
    ("remedy", "verdict", "code"),
    [
        (None, "invalid", "criterion_failed"),
        ("discard", "pass", "discarded"),
        ("override", "pass", "criterion_waived"),
    ],
)
def test_a_weighing_in_a_bad_room_is_mended_by_a_discard_or_an_override(bench, remedy, verdict, code):
    bench.start(auto_finish=False)
    bench.weigh()
    bench.room["water"] = 21.0
    assert not bench.wait(8).weigh()["conditions_met"]
    bench.room["water"] = 21.7
    assert bench.wait(12).run_state()["invalid_indexes"] == [2]
    if remedy == "discard":
        bench.do("discard", index=2, reason="probe lifted")
        assert bench.run_state()["failed_criteria"] == []
        bench.weigh()
    override = {"reason": "probe lifted", "waives": ["water_air_difference"]}
    bench.do("finish", override=override if remedy == "override" else None)
    assert bench.result()["verdict"] == verdict
    assert code in remarks(bench.result())


def test_discarding_the_odd_weighing_mends_the_span_of_those_after_it(bench):
    bench.start(auto_finish=False)
    bench.weigh()
    bench.room |= {"air": 22.5, "water": 22.4}
    assert not bench.wait(8).weigh()["conditions_met"]
    bench.do("discard", index=1, reason="the room was still warming")
    bench.weigh()
    bench.do("finish")
    result = bench.result()
    assert (result["verdict"], [m["conditions_met"] for m in result["measurements"]]) == ("pass", [True] * 3)


@pytest.mark.parametrize("cause", ["restart", "sensor"])
def test_over_an_hour_unwatched_waits_for_an_override(bench, cause):
    bench.start()
    bench.weigh()
    if cause == "restart":
        bench.restart(4000)
    else:
        bench.unplugged.add("water")
        bench.tenths += 40_000
        bench.wait(2).unplugged.clear()
    assert "continuity" in bench.wait(12).run_state()["warning"]
    bench.weigh()
    assert (bench.run_state()["waiting_for"], bench.run_state()["failed_criteria"]) == (
        "finish",
        ["continuity"],
    )
    bench.do("finish", override={"reason": "lunch", "waives": ["continuity"]})
    seconds = remarks(bench.result())["run_interrupted" if cause == "restart" else "room_unwatched"][
        "seconds"
    ]
    assert (bench.result()["verdict"], seconds) == ("pass", pytest.approx(4000, abs=5))


def test_a_certificate_that_changes_in_mid_run_is_named_beside_the_first(new_bench):
    def sensors(certificate, correction_k):
        calibration = {"certificate": certificate, "water_correction_k": correction_k}
        return SENSORS | {"water": SENSORS["water"] | {"calibration": calibration}}

    bench = new_bench(sensors=sensors("OLD-1", 0))
    bench.start()
    bench.weigh()
    bench.tables["sensors"] = sensors("NEW-2", 0.1)
    bench.restart()
    assert bench.wait(3).weigh()["water_c"] == 21.8
    result = bench.result()
    named = [i["calibration"]["certificate"] for i in result["instruments"] if i["id"] == "water"]
    assert (named, remarks(result)["instrument_changed"]) == (["OLD-1", "NEW-2"], {"instrument": "water"})


def test_drift_over_a_run_adds_up_across_a_restart(bench):
    bench.start()
    bench.weigh()
    bench.room |= {"air": 22.1, "water": 22.0}
    bench.wait(30).restart()
    bench.room |= {"air": 22.4, "water": 22.3}
    assert conditions(bench.wait(2))["failing"][0] == "air_drift"


@pytest.mark.parametrize(("away_s", "listed"), [(40, False), (70, True)])
def test_a_sensor_that_is_away_between_weighings_does_no_harm(bench, away_s, listed):
    bench.start()
    bench.weigh()
    bench.unplugged.add("water")
    assert conditions(bench.wait(away_s))["failing"] == ["fresh_readings"]
    assert bench.heard.retained["environment"]["water_c"] is None
    bench.unplugged.clear()
    bench.wait(2).weigh()
    assert (bench.result()["verdict"], "room_unwatched" in remarks(bench.result())) == ("pass", listed)


@pytest.mark.parametrize(("discard", "verdict"), [(False, "invalid"), (True, "pass")])
def test_a_weighing_without_fresh_readings_keeps_its_mass_but_has_no_volume(bench, discard, verdict):
    bench.start()
    bench.unplugged.add("water")
    measurement = bench.wait(40).weigh()
    assert (measurement["volume_ul"], measurement["conditions_met"]) == (None, False)
    assert measurement["mass_mg"] == pytest.approx(99.7, abs=0.04)
    bench.unplugged.clear()
    if discard:
        bench.do("discard", index=1, reason="probe unplugged")
        bench.weigh()
    bench.weigh()
    assert bench.result()["verdict"] == verdict


def test_a_sensors_certificate_corrects_its_readings(new_bench):
    water = SENSORS["water"] | {"calibration": {"water_correction_k": 0.15}}
    assert new_bench(sensors=SENSORS | {"water": water}).heard.retained["environment"]["water_c"] == 21.85


def test_a_stated_value_is_marked_survives_a_restart_and_lapses(new_bench):
    bench = new_bench(sensors={"room": SENSORS["room"]})
    bench.refused("set_environment", "bad_request")
    bench.refused("set_environment", "bad_request", pressure_hpa=101_325)
    assert bench.do("set_environment", water_c=21.6, valid_h=0.05)["water_c"] == 21.6
    bench.restart()
    result = bench.wait(12).calibrate()
    assert (result["entered"], result["measurements"][0]["water_c"]) == (["water"], 21.6)
    assert conditions(bench.wait(180))["failing"] == ["fresh_readings"]
    assert [event["water_c"] for event in bench.events("environment_entered")] == [21.6, None]


def test_a_withdrawn_value_gives_way_to_the_configs(new_bench):
    bench = new_bench(sensors={"room": SENSORS["room"]}, room={"min_history_s": 10, "water_c": 21.5})
    bench.do("set_environment", water_c=21.9)
    assert bench.do("set_environment", water_c=None)["water_c"] == 21.5


@pytest.mark.parametrize(
    ("down_s", "boot_id", "wall_jump_s", "ready"),
    [
        (20, "boot-1", 0, True),
        (20, "boot-1", -86_400, True),
        (60, "boot-2", 0, True),
        (60, "boot-2", -86_400, False),
        (7200, "boot-1", 0, False),
    ],
)
def test_recent_history_counts_after_a_restart(new_bench, down_s, boot_id, wall_jump_s, ready):
    bench = new_bench(room={"min_history_s": 600})
    bench.unplugged.add("main")
    assert conditions(bench.wait(620))["ready"]
    bench.boot_id, bench.wall_offset_s = boot_id, bench.wall_offset_s + wall_jump_s
    bench.restart(down_s)
    assert "fresh_readings" in conditions(bench)["failing"]
    assert conditions(bench.wait(2))["ready"] == ready


def test_thinned_history_hides_no_spike(new_bench):
    bench = new_bench(room={"min_history_s": 600})
    bench.unplugged.add("main")
    bench.wait(100).room["humidity"] = 59.5
    bench.wait(8).room["humidity"] = 53.0
    bench.wait(200).restart()
    assert "humidity_drift" in conditions(bench.wait(2))["failing"]


def test_an_idle_bench_writes_once_a_minute(bench):
    commits = []
    bench.wait(10).journal.db.set_trace_callback(lambda sql: sql == "COMMIT" and commits.append(sql))
    bench.wait(600)
    assert len(commits) == 10


def test_a_jump_of_the_wall_clock_changes_no_wait_and_no_order(bench):
    bench.start()
    bench.do("tare")
    waiting = bench.send("gross")
    bench.wall_offset_s += 86_400
    bench.deliver()
    assert bench.answer(waiting)["data"]["evaporation_mg"] == pytest.approx(0, abs=0.05)
    bench.wall_offset_s -= 10 * 86_400
    bench.weigh()
    result = bench.result()
    assert ([m["index"] for m in result["measurements"]], result["verdict"]) == ([1, 2], "pass")


def test_all_that_stands_in_a_starts_way_is_named_at_once(bench):
    bench.room["water"] = 21.0
    tiny = PIPETTE | {"nominal_ul": 10}
    refusal = bench.wait(7).ask("start", device=tiny)
    assert (refusal["code"], refusal["waivable"]) == (
        "balance_unsuitable",
        ["balance", "water_air_difference"],
    )
    bench.start(device=tiny, override={"reason": "a trial", "waives": refusal["waivable"]})
