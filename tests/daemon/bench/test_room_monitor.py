"""How the room bears on runs."""

import pytest

from tests.support.bench import PIPETTE, SENSORS


def conditions(bench):
    return bench.heard.retained["conditions"]


def test_start_is_refused_with_the_figure_and_the_way_round(bench):
    bench.room["humidity"] = 38.0
    error = bench.wait(1).refused("start", "conditions_not_met", device=PIPETTE)
    assert "7 points below the limit of 45 %" in error
    assert '"waives": ["humidity", "humidity_drift"]' in error


def test_start_is_judged_by_the_runs_own_procedure(bench):
    bench.room["humidity"] = 70.0
    bench.wait(25).refused("start", "conditions_not_met", device=PIPETTE)
    bench.start(procedure="iso-8655-6")
    assert (conditions(bench)["ready"], conditions(bench)["procedures"]) == (True, ["iso-8655-6"])


def test_a_waived_criterion_leaves_the_verdict_standing(bench):
    bench.room["humidity"] = 38.0
    result = bench.wait(25).calibrate(override={"reason": "winter", "waives": ["humidity"]})
    assert (result["verdict"], result["failed_criteria"]) == ("pass", ["humidity"])


@pytest.mark.parametrize("restart", [False, True])
def test_a_failure_between_two_weighings_spoils_the_run(bench, restart):
    bench.start()
    bench.weigh()
    bench.room["water"] = 21.0
    bench.wait(2).room["water"] = 21.7
    if restart:
        bench.restart()
    assert bench.wait(40).run_state()["failed_criteria"] == ["water_air_difference"]
    assert bench.weigh()["conditions_met"]
    result = bench.result()
    assert (result["verdict"], result["room"]["lowest"]["water_c"]) == ("invalid", 21.0)
    assert len(bench.events("criterion_failed")) == 1


def test_drift_over_a_run_adds_up_across_a_restart(bench):
    bench.start()
    bench.weigh()
    bench.room |= {"air": 22.1, "water": 22.0}
    bench.wait(30).restart()
    bench.room |= {"air": 22.4, "water": 22.3}
    assert conditions(bench.wait(2))["failing"][0] == "air_drift"


def test_a_sensor_that_is_away_between_weighings_does_no_harm(bench):
    bench.start()
    bench.weigh()
    bench.unplugged.add("water")
    assert conditions(bench.wait(40))["failing"] == ["fresh_readings"]
    assert bench.heard.retained["environment"]["water_c"] is None
    bench.unplugged.clear()
    bench.wait(2).weigh()
    assert bench.result()["verdict"] == "pass"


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
    bench.wait(3).room["humidity"] = 53.0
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
    refusal = bench.wait(1).ask("start", device=tiny)
    assert (refusal["code"], refusal["waivable"]) == (
        "balance_unsuitable",
        ["balance", "water_air_difference"],
    )
    bench.start(device=tiny, override={"reason": "a trial", "waives": refusal["waivable"]})
