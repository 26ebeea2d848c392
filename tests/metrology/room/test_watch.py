import math
import pickle
import random
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from aliquot.metrology.environment import Environment, RoomLimits
from aliquot.metrology.errors import InputError
from aliquot.metrology.room import Room, Watch, judge_rows
from aliquot.metrology.room.jumps import HOLD_S
from aliquot.metrology.room.weighings import WeighedRoom

SPANS = RoomLimits(
    air_min_c=20,
    air_max_c=25,
    air_span_k=0.5,
    humidity_min_pct=45,
    humidity_max_pct=60,
    humidity_span_pct=5,
    water_air_k=0.5,
)
SLOPE = RoomLimits(air_drift_k_per_h=0.5)
CALM = {"air": 21.8, "water": 21.7, "humidity": 53.0, "pressure": 1009.0}


class Lab:
    """A room polled at a steady rate and judged at every reading."""

    def __init__(self, limits=SPANS, min_history_s=600, poll_s=2.0):
        self.room, self.watch = Room(min_history_s, max_age_s=30), Watch(limits)
        self.now_s, self.poll_s, self.values = 5000.0, poll_s, dict(CALM)

    def read(self, **change):
        self.now_s += self.poll_s
        self.values |= change
        self.room.observe(self.now_s, self.values)
        return self.failing()

    def stay(self, seconds, **change):
        return [self.read(**change) for _ in range(round(seconds / self.poll_s))]

    def jump(self, **change):
        """Reads until a jump is believed."""
        return [self.read(**change) for _ in range(math.ceil(HOLD_S / self.poll_s) + 1)][-1]

    def criteria(self, weighed=None):
        return {c.name: c for c in self.watch.judge(self.room, self.now_s, weighed)}

    def failing(self, weighed=None):
        return {name for name, c in self.criteria(weighed).items() if not c.ok}


@pytest.fixture
def lab():
    ready = Lab(min_history_s=2, poll_s=0.5)
    assert ready.stay(3)[-1] == set()
    return ready


def test_a_calm_room_is_ready_once_watched():
    lab = Lab()
    assert lab.failing() == {"fresh_readings"}
    assert lab.stay(600) == [{"history"}] * 300
    assert lab.criteria()["history"].wait_s == 2
    assert lab.read() == set()


@pytest.mark.parametrize(
    ("change", "name", "value", "beyond"),
    [
        ({"humidity": 38.0}, "humidity", 38, 7),
        ({"air": 25.4}, "air_temperature", 25.4, 0.4),
        ({"water": 21.0}, "water_air_difference", 0.8, 0.3),
        ({"air": 21.2}, "air_drift", 0.6, 0.1),
        ({"humidity": 59.0}, "humidity_drift", 6, 1),
        ({"air": None}, "fresh_readings", 1, 1),
    ],
)
def test_a_jump_fails_once_it_has_lasted_and_says_by_how_much(lab, change, name, value, beyond):
    assert lab.stay(HOLD_S, **change) == [set()] * 10
    assert name in lab.read()
    criterion = lab.criteria()[name]
    assert (criterion.value, criterion.beyond) == (value, beyond)
    assert criterion.advice


@given(st.sampled_from(list(CALM)), st.none() | st.floats(1, 1100), st.integers(1, 10))
def test_a_wild_answer_moves_a_value_no_further_than_a_room_can(quantity, wild, readings):
    lab = Lab(min_history_s=2, poll_s=0.5)
    lab.stay(3)
    for _ in range(readings):
        lab.read(**{quantity: wild})
        seen = lab.room.environment(lab.now_s).value(quantity)
        assert seen == pytest.approx(CALM[quantity], abs=0.36 if quantity in ("air", "water") else 3.6)


def test_a_steep_ramp_is_not_held_back_for_longer_than_a_jump(lab):
    for step in range(1, 12):
        lab.read(water=21.7 - step / 2)
    assert lab.room.environment(lab.now_s).water_c == pytest.approx(16.2)


def test_a_slow_sensor_may_move_further_between_two_readings():
    room = Room(600, 900)
    room.observe(0, {"air": 21.0})
    room.observe(300, {"air": 22.5})
    assert room.environment(300).air_c == 22.5


def test_a_pressure_that_jumps_in_a_run_is_refused_until_it_returns(lab):
    lab.room.run_is_open = True
    assert lab.stay(60, pressure=600.0)[-1] == {"fresh_readings"}
    lab.room.run_is_open = False
    assert lab.stay(60)[-1] == {"fresh_readings"}
    assert "600 hPa" in lab.criteria()["fresh_readings"].sentence
    assert lab.read(pressure=1008.5) == set()
    assert lab.watch.notes == ()


def test_a_pressure_that_jumps_on_an_idle_bench_is_warned_of_until_it_returns(lab):
    assert lab.jump(pressure=780.0) == set()
    assert [(n.code, n.values["to_hpa"]) for n in lab.watch.notes] == [("pressure_jumped", 780)]
    lab.jump(pressure=1009.0)
    assert lab.watch.notes == ()


def test_a_reading_that_has_not_changed_for_a_day_is_warned_of():
    lab = Lab(poll_s=20)
    for step in range(4322):
        lab.now_s += 20
        lab.room.observe(lab.now_s, {q: v + (q != "water") * (step % 2) / 10 for q, v in CALM.items()})
    assert lab.failing() == set()
    assert [(n.code, n.values["quantity"]) for n in lab.watch.notes] == [("sensor_unchanged", "water")]


def test_a_corrected_stated_value_holds_at_once():
    room, watch = Room(600, 30), Watch(SPANS)
    for quantity, value in (CALM | {"humidity": 35.0}).items():
        room.enter(quantity, value)
    assert [c.name for c in watch.judge(room, 0) if not c.ok] == ["humidity"]
    room.enter("humidity", 45.0)
    assert all(c.ok for c in watch.judge(room, 0))


@pytest.mark.parametrize("limits", [SPANS, SLOPE])
def test_the_stated_wait_is_not_exceeded(limits):
    lab = Lab(limits, poll_s=10)
    lab.stay(3600)
    assert "air_drift" in lab.jump(air=22.6, water=22.5)
    wait_s = lab.criteria()["air_drift"].wait_s
    seen = lab.stay(wait_s + 40)
    assert seen[-1] == set()
    assert limits is SLOPE or seen[-8] == {"air_drift"}


def test_a_value_on_its_limit_passes_despite_float_noise(lab):
    as_float32 = struct.unpack("f", struct.pack("f", 21.3))[0]
    assert 21.8 - as_float32 > 0.5
    assert lab.jump(water=as_float32) == set()
    assert lab.read(water=21.29) == {"water_air_difference"}


def test_a_hovering_value_does_not_flap():
    lab, dice = Lab(min_history_s=2, poll_s=0.5), random.Random(1)
    lab.stay(3, humidity=44.9)
    assert all(lab.read(humidity=round(dice.gauss(45.1, 0.3), 1)) == {"humidity"} for _ in range(2000))


def test_clearing_is_quick_well_within_the_limit_and_slow_on_it():
    for humidity, seconds in ((47.0, 30), (45.0, 300)):
        lab = Lab()
        lab.stay(610, humidity=44.9)
        assert lab.stay(seconds, humidity=humidity)[-1] == {"humidity"}
        assert lab.criteria()["humidity"].wait_s == 2
        assert lab.read() == set()


def test_missing_data_fails_only_fresh_readings(lab):
    lab.jump(humidity=30.0, air=28.0)
    lab.now_s += 31
    assert lab.failing() == {"fresh_readings"}
    assert lab.room.environment(lab.now_s) == Environment()


def test_a_sensor_may_have_its_own_age_and_nan_is_missing():
    room = Room(600, 30)
    room.observe(0, {"pressure": 1009.0}, max_age_s=900)
    room.observe(0, {"air": 21.0})
    room.observe(800, {"water": float("nan")})
    assert room.environment(800) == Environment(pressure_hpa=1009)


def test_entered_values_need_no_history_and_yield_to_readings():
    room, watch = Room(600, 30), Watch(SPANS)
    for quantity, value in CALM.items():
        room.enter(quantity, value)
    assert all(c.ok for c in watch.judge(room, 1e7))
    room.observe(1e7, {"water": 21.5})
    assert room.environment(1e7).water_c == 21.5
    assert room.measured(1e7) == Environment(water_c=21.5)
    assert room.entered(1e7) == ("air", "humidity", "pressure")
    assert room.environment(1e7 + 31).water_c == 21.7
    room.enter("air", None)
    assert room.environment(1e7).air_c is None
    with pytest.raises(InputError, match="air_c"):
        room.enter("air", float("inf"))


@pytest.mark.parametrize(("down_s", "wait_s"), [(20, 0), (200, 0), (400, 600), (86400, 600)])
def test_replayed_history_counts_unless_the_gap_is_long(down_s, wait_s):
    lab = Lab()
    for minute in range(15, -1, -1):
        lab.room.observe(lab.now_s - down_s - 60 * minute, CALM)
    assert lab.stay(620).count({"history"}) == wait_s / 2


def test_a_gap_is_not_watched_time():
    lab = Lab()
    lab.stay(402)
    lab.now_s += 250
    lab.read()
    assert lab.criteria()["history"].value == 400


def test_a_change_during_a_restart_is_drift():
    lab = Lab()
    for minute in range(15, 0, -1):
        lab.room.observe(lab.now_s - 60 * minute, CALM | {"air": 21.0})
    assert lab.jump() == {"air_drift"}


def test_a_run_is_judged_by_its_own_span(lab):
    run = WeighedRoom().including(Environment(air_c=21.3, humidity_pct=53), ())
    assert lab.failing(run) == set()
    assert lab.failing(run.including(Environment(air_c=25.0), ["air"])) == set()
    lab.read(air=21.9)
    assert lab.failing(run) == {"air_drift"}
    lab.read(air=21.8)
    assert lab.failing(run) == set()


@pytest.mark.parametrize("phase", range(0, 1800, 150))
def test_part_of_a_cycle_of_the_air_conditioning_fails_nothing(phase):
    lab, suspected = Lab(SLOPE, poll_s=20), False
    for step in range(200):
        air = round(21.8 + 0.2 * math.sin(2 * math.pi * (phase + 20 * step) / 1800), 1)
        assert "air_drift" not in lab.read(air=air)
        suspected |= any(note.code == "drift_suspected" for note in lab.watch.notes)
    assert suspected


@pytest.mark.parametrize("step_at_s", [2, 30, 300, 590, 1800])
def test_one_step_of_the_sensor_is_no_slope(step_at_s):
    lab = Lab(SLOPE, poll_s=2 if step_at_s < 100 else 10)
    assert not any("air_drift" in failing for failing in lab.stay(step_at_s) + lab.stay(900, air=21.9))
    assert lab.criteria()["air_drift"].value <= 0.1


@pytest.mark.parametrize(("k_per_h", "trips"), [(0.3, False), (-0.3, False), (0.7, True), (-2, True)])
def test_a_steady_drift_is_fitted_through_the_steps(k_per_h, trips):
    lab = Lab(SLOPE, poll_s=10)
    seen = [lab.read(air=round(21.84 + k_per_h * n / 360, 1)) for n in range(500)]
    assert any("air_drift" in failing for failing in seen) == trips
    assert lab.room.air_drift(lab.now_s).rate_k_per_h == pytest.approx(k_per_h, abs=0.03)


def test_a_jump_after_a_calm_hour_fails():
    lab = Lab(SLOPE, poll_s=10)
    lab.stay(3600)
    assert lab.jump(air=21.0) == {"air_drift"}
    assert "cooling" in lab.criteria()["air_drift"].sentence


def test_span_and_slope_together_are_one_criterion():
    lab = Lab(RoomLimits(air_span_k=2, air_drift_k_per_h=0.5), poll_s=10)
    lab.stay(700)
    lab.jump(air=22.8)
    drifts = [c for c in lab.watch.judge(lab.room, lab.now_s) if c.name == "air_drift"]
    assert [(c.ok, c.unit) for c in drifts] == [(False, "K/h")]


@pytest.mark.parametrize("min_history_s", [0, 600])
def test_memory_is_bounded(min_history_s):
    room = Room(min_history_s, 30)
    for n in range(20_000):
        room.observe(n / 4, {"air": 20 + n * 1e-5})
    assert len(pickle.dumps(room)) < 30_000


@given(st.lists(st.tuples(st.floats(0, 20), st.floats(15, 30)), min_size=1, max_size=80))
def test_the_idle_span_is_that_of_the_window(steps):
    room, now_s, seen = Room(120, 30), -500.0, []
    for wait_s, air in steps:
        now_s += wait_s
        room.restore(now_s, Environment(air_c=air))
        seen.append((now_s, air))

    room.observe(now_s, {"air": air})

    def span(window_s):
        values = [air for time_s, air in seen if time_s >= now_s - window_s]
        return max(values) - min(values)

    assert span(120) <= room.span("air", now_s) <= span(121)


def typed(**change):
    return Environment(**{"air_c": 21.8, "water_c": 21.7, "humidity_pct": 53, "pressure_hpa": 1009} | change)


def test_typed_rows_are_judged_row_by_row_and_at_their_worst():
    judged = judge_rows(SPANS, [typed(), typed(water_c=21.0), typed(water_c=21.1), typed(air_c=21.2)])
    assert judged.failing == ((), ("water_air_difference",), ("water_air_difference",), ("air_drift",))
    assert {c.name: c.value for c in judged.criteria if not c.ok} == {
        "air_drift": 0.6,
        "water_air_difference": 0.8,
    }
    assert (judged.range.lowest.water_c, judged.range.highest.water_c) == (21.0, 21.7)
    assert judge_rows(SPANS, [typed(pressure_hpa=None)]).failing == (("fresh_readings",),)


def test_typed_rows_have_a_slope_only_with_times():
    rows = [typed(air_c=21 + n / 10) for n in range(5)]
    assert judge_rows(SLOPE, rows).criteria[0].value is None
    assert judge_rows(SLOPE, rows, [0, 300, 600, 900, 1200]).criteria[0].value == 0.4


def test_a_typed_rate_is_only_suspected_until_a_change_of_that_size_is_seen():
    judged = judge_rows(SLOPE, [typed(air_c=air) for air in (21.4, 21.5, 21.6)], [0, 180, 360])
    assert judged.failing == ((), (), ())
    assert [(note.code, note.values["rate_k_per_h"]) for note in judged.notes] == [("drift_suspected", 2)]
    judged = judge_rows(SLOPE, [typed(air_c=air) for air in (21.4, 21.7, 22.0)], [0, 180, 360])
    assert judged.failing[-1] == ("air_drift",)
