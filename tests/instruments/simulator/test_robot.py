import statistics
import time

import pytest

from aliquot.instruments.simulator.bench import QUICK, Layout, SimulatedBench
from aliquot.instruments.simulator.robot import Robot
from aliquot.metrology.errors import InputError
from tests.support.live import Listener, Simulation

STEM = "aliquot-sim/sim"
EXACT = {"error_pct": 0, "cv_pct": 0}


def robot_at(folder, **layout):
    bench = SimulatedBench(folder, Layout(traits=QUICK, delivery_s=0.05, **layout))
    return Robot(bench), bench


def settled_g(bench, name="main"):
    """What the display will show. The pan cannot be read again at an earlier time."""
    pan, now_s = bench.hands[name].pan, time.monotonic()
    pan.read(now_s)
    return pan.read(now_s + 1)[0]


async def test_a_volume_weighs_what_the_printed_table_says(tmp_path):
    robot, bench = robot_at(tmp_path)
    await robot.perform("set_room", {"air_c": 25, "water_c": 25, "humidity_pct": 50, "pressure_hpa": 1013})
    (truth,) = (await robot.perform("deliver", {"volume_ul": 1000, **EXACT}))["deliveries"]
    # Z is 1.0040 µl/mg at 25 °C and 1013 hPa.
    assert truth == {"balance": "main", "volume_ul": 1000, "mass_mg": pytest.approx(1000 / 1.0040, abs=0.05)}
    assert settled_g(bench) == pytest.approx(12 + truth["mass_mg"] / 1000, abs=1e-4)
    dmso = await robot.perform("deliver", {"volume_ul": 1000, "density_kg_m3": 1100, **EXACT})
    assert dmso["deliveries"][0]["mass_mg"] == pytest.approx((1100 - 1.18) / (1 - 1.18 / 8000), abs=0.01)


async def test_the_vessel_goes_and_comes_back_filled_and_a_weight_comes_and_goes(tmp_path):
    robot, bench = robot_at(tmp_path)
    await robot.perform("lift", {})
    with pytest.raises(InputError, match="off the pan"):
        await robot.perform("deliver", {"volume_ul": 100})
    (filling,) = (await robot.perform("put_back", {"volume_ul": 5000}))["deliveries"]
    (drawn,) = (await robot.perform("aspirate", {"volume_ul": 1000, **EXACT}))["deliveries"]
    await robot.perform("place_weight", {"mass_g": 2})
    await robot.perform("remove_weight", {})
    assert [delivery.volume_ul for delivery in bench.hands["main"].deliveries] == [5000, -1000]
    assert settled_g(bench) == pytest.approx(12 + (filling["mass_mg"] + drawn["mass_mg"]) / 1000, abs=1e-4)


@pytest.mark.parametrize(("set_ul", "cv_pct"), [(1000, 0.08), (100, 0.08), (10, 0.17), (1, 0.37)])
def test_the_usual_pipette_has_the_documented_errors(tmp_path, set_ul, cv_pct):
    hand = robot_at(tmp_path)[1].hands["main"]
    errors_pct = [100 * (hand.pipetted_ul(set_ul) / set_ul - 1) for _ in range(4000)]
    assert statistics.mean(errors_pct) == pytest.approx(0.25, abs=0.02)
    assert statistics.stdev(errors_pct) == pytest.approx(cv_pct, rel=0.05)


async def test_a_multichannel_pipette_serves_all_pans_unless_one_is_named(tmp_path):
    robot, _ = robot_at(tmp_path, balances=3, channels=True)
    every = (await robot.perform("deliver", {"volume_ul": 50}))["deliveries"]
    assert [delivery["balance"] for delivery in every] == ["b1", "b2", "b3"]
    assert len({delivery["volume_ul"] for delivery in every}) == 3
    one = (await robot.perform("deliver", {"volume_ul": 50, "balance": "b2"}))["deliveries"]
    assert [delivery["balance"] for delivery in one] == ["b2"]


@pytest.mark.parametrize(
    ("command", "keys", "sentence"),
    [
        ("pour", {}, "no command .*pour.*; use deliver"),
        ("deliver", {"volume": 5}, "did you mean volume_ul"),
        ("deliver", {"volume_ul": float("nan"), "balance": "b1"}, "volume_ul"),
        ("deliver", {"volume_ul": 5}, "one of b1, b2"),
        ("aspirate", {"volume_ul": 7000, "balance": "b1"}, r"holds only 60\d\d µl"),
        ("put_back", {"balance": "b1"}, "already on the pan"),
        ("remove_weight", {"balance": "b1"}, "no weight"),
        ("set_room", {"air_c": 295}, "air_c = 295"),
        ("unplug", {"instrument": "main"}, "one of b1, b2, room, water"),
    ],
)
async def test_a_mistake_is_explained_and_moves_nothing(tmp_path, command, keys, sentence):
    robot, bench = robot_at(tmp_path, balances=2)
    with pytest.raises(InputError, match=sentence):
        await robot.perform(command, keys)
    assert settled_g(bench, "b1") == pytest.approx(12, abs=1e-4)


def test_over_mqtt_the_water_flows_once_and_nothing_stops_the_robot(tmp_path, mosquitto):
    with Listener(mosquitto.url) as mqtt:
        mqtt.publish(f"{STEM}/request/deliver", {"volume_ul": 999}, retain=True)
        mqtt.wait(f"{STEM}/request/deliver")
        with Simulation(tmp_path, mosquitto.url) as simulation:
            mqtt.wait(f"{STEM}/status", state="online")
            for payload in (b"\xff", b"[1]", b"[" * 100_000, b'{"transaction": 7}', b'{"\\ud800": 1}'):
                since = mqtt.mark()
                mqtt.publish(f"{STEM}/request/lift", payload)
                assert mqtt.wait(f"{STEM}/response/lift", since=since)["code"] == "bad_request"
            assert mqtt.request(STEM, "pour")["code"] == "unknown_command"

            keys = {"transaction": "once", "volume_ul": 100, **EXACT}
            for _ in range(2):  # the second comes while the tip is still in the water
                mqtt.publish(f"{STEM}/request/deliver", keys)
            first = mqtt.wait(f"{STEM}/response/deliver")
            mqtt.wait(f"{STEM}/response/deliver", lambda answer: answer is not first)
            assert mqtt.request(STEM, "deliver", **keys) == first
            assert mqtt.request(STEM, "deliver", **keys | {"volume_ul": 1})["code"] == "transaction_reused"
            assert [delivery.volume_ul for delivery in simulation.bench.hands["main"].deliveries] == [100]

            assert mqtt.request(STEM, "unplug", instrument="main")["status"] == "ok"
            assert not (tmp_path / "tty-main").exists()
            mqtt.publish(f"{STEM}/request/replug", {"instrument": "main"})
            assert mqtt.wait(f"{STEM}/response/replug") == {"transaction": None, "status": "ok", "data": {}}
            assert (tmp_path / "tty-main").is_char_device()
        mqtt.wait(f"{STEM}/status", state="offline")


async def test_the_tare_key_zeroes_the_display_and_a_habit_delivers_the_whole_volume(tmp_path, monkeypatch):
    async def at_once(_time_s):
        pass

    monkeypatch.setattr("aliquot.instruments.simulator.hand._sleep_until", at_once)
    robot, bench = robot_at(tmp_path)
    await robot.perform("press_tare", {})
    (truth,) = (await robot.perform("deliver", {"volume_ul": 100, "habit": "drops"}))["deliveries"]
    shown_g = bench.hands["main"].pan.read(time.monotonic() + 15)[0]
    assert shown_g == pytest.approx(truth["mass_mg"] / 1000, abs=1e-4)
    with pytest.raises(InputError, match="blow_out"):
        await robot.perform("deliver", {"volume_ul": 100, "habit": "juggling"})
