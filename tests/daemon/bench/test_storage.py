"""A disk that refuses, and a daemon that dies."""

import random

import pytest

from tests.support.bench import PIPETTE


def test_a_refused_start_leaves_no_run(bench):
    bench.break_disk()
    bench.refused("start", "storage_failed", "s", device=PIPETTE)
    assert bench.run_state()["state"] == "idle"
    assert "readonly" in bench.heard.retained["status"]["storage_error"]
    bench.break_disk(False)
    assert bench.wait(2).heard.retained["status"]["storage_error"] is None
    assert bench.do("start", "s", device=PIPETTE)["total"] == 10


def test_a_refused_tare_is_no_tare(bench):
    bench.start()
    bench.break_disk()
    bench.refused("tare", "storage_failed")
    bench.break_disk(False)
    bench.deliver()
    bench.refused("gross", "no_tare")


def test_a_refused_gross_is_kept_for_its_retry(bench):
    bench.start()
    bench.do("tare")
    bench.deliver()
    bench.break_disk()
    bench.refused("gross", "storage_failed", "g")
    assert (bench.run_state()["waiting_for"], bench.run_state()["done"]) == ("storage", 0)
    bench.room["water"] = 21.9
    bench.wait(20).refused("gross", "storage_failed", "g")
    bench.break_disk(False)
    measurement = bench.do("gross", "g")
    assert (measurement["index"], measurement["water_c"]) == (1, 21.7)
    assert measurement["mass_mg"] == pytest.approx(99.7, abs=0.04)


@pytest.mark.parametrize("command", ["tare", "finish"])
def test_a_refused_gross_that_is_given_up_stays_on_record(bench, command):
    bench.start()
    bench.do("tare")
    bench.deliver()
    bench.break_disk()
    bench.refused("gross", "storage_failed")
    bench.break_disk(False)
    bench.do(command)
    (step,) = bench.events("unexpected_step")
    assert step["step_mg"] == pytest.approx(99.7, abs=0.04)
    bench.wait(5)
    if command == "finish":
        bench.start()
    assert bench.weigh(98.0)["mass_mg"] == pytest.approx(98.0, abs=0.04)


def test_hands_free_no_delivery_vanishes_while_the_disk_refuses(bench):
    bench.start(mode="auto", repeats=3)
    bench.wait(5).break_disk()
    for mass_mg in (99.7, 99.0):
        bench.wait(8).deliver(mass_mg)
    assert bench.wait(8).run_state()["waiting_for"] == "storage"
    bench.break_disk(False)
    bench.wait(3)
    assert [event["mass_mg"] for event in bench.events("measurement")] == pytest.approx([99.7], abs=0.04)
    assert [event["step_mg"] for event in bench.events("unexpected_step")] == pytest.approx([99.0], abs=0.04)


def test_a_criterion_that_fails_while_the_disk_refuses_is_still_on_record(bench):
    bench.start()
    bench.break_disk()
    bench.room["water"] = 21.0
    bench.wait(10).room["water"] = 21.7
    bench.wait(40).break_disk(False)
    bench.wait(2).restart()
    bench.weigh(), bench.weigh()
    assert "room_excursion" in [deviation["code"] for deviation in bench.result()["deviations"]]
    assert len(bench.events("criterion_failed")) == 1


def test_a_stated_value_that_was_refused_never_appears(bench):
    bench.unplugged.add("water")
    bench.break_disk()
    bench.refused("set_environment", "storage_failed", water_c=21.5)
    bench.break_disk(False)
    bench.wait(2).restart()
    assert bench.wait(2).heard.retained["environment"]["water_c"] is None


@pytest.mark.parametrize("restart", [False, True])
def test_a_run_whose_last_measurement_was_stored_finishes_later(bench, restart):
    bench.start()
    bench.weigh()
    bench.journal.db.execute(
        "CREATE TEMP TRIGGER full BEFORE INSERT ON events WHEN new.type = 'run_finished' "
        "BEGIN SELECT RAISE(ABORT, 'no room for the result'); END"
    )
    assert bench.weigh()["index"] == 2
    assert bench.result() is None
    bench.restart() if restart else bench.journal.db.execute("DROP TRIGGER full")
    assert bench.wait(2).result()["verdict"] == "pass"
    assert len(bench.events("point_finished")) == 1


@pytest.mark.parametrize("seed", range(8))
def test_restarts_at_any_moment_lose_and_double_nothing(bench, seed):
    chance, answered = random.Random(seed), []
    run_id = bench.start(repeats=4)
    while len(answered) < 4:
        bench.do("tare")
        mass_mg, transaction = chance.uniform(99, 100), f"g{bench.tenths}"
        bench.deliver(mass_mg)
        bench.send("gross", transaction)
        bench.wait(chance.uniform(0, 6)).restart()
        if (reply := bench.ask("gross", transaction))["status"] == "ok":
            assert reply["data"]["mass_mg"] == pytest.approx(mass_mg, abs=0.05)
            answered.append(reply["data"])
        else:
            assert reply["code"] == "no_tare"
    assert bench.result(run_id)["measurements"] == answered
