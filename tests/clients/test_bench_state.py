import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from aliquot.clients import bench_state, status_text
from aliquot.clients.feed import MAX_WAITING_BYTES, Feed
from aliquot.clients.session import Message
from aliquot.metrology.environment import Environment
from aliquot.metrology.room.criteria import fresh_readings
from tests.support.messages import (
    CONDITIONS,
    ENVIRONMENT,
    INSTRUMENT,
    MEASUREMENT,
    RUN,
    STATE,
    STATUS,
    TIME,
    WEIGHT,
    Fed,
)


@pytest.fixture
def fed():
    return Fed().online()


def standing(fed):
    return status_text.readiness(fed.states, fed.bench).text


def test_a_retained_online_is_not_believed_until_the_bench_is_heard():
    fed = Fed()
    for tail, message in STATE.items():
        fed.say(tail, message, retained=True)
    fed.say("balance/main", WEIGHT, retained=True)
    assert standing(fed) == "Not heard yet"
    assert not fed.states.room_is_fresh(fed.bench)
    fed.now_s += 26
    assert standing(fed) == "Silent"
    fed.say("environment", ENVIRONMENT)
    assert standing(fed) == "Ready"


@pytest.mark.parametrize("time", ["1970-01-01T00:00:00Z", "2999-01-01T00:00:00Z"])
def test_age_goes_by_arrival_and_not_by_the_benchs_clock(fed, time):
    fed.say("balance/main", WEIGHT, time=time)
    fed.now_s += 2.9
    assert fed.states.weight_is_fresh(fed.bench, "main")
    fed.now_s += 0.2
    assert not fed.states.weight_is_fresh(fed.bench, "main")
    assert status_text.operator_status(fed.states, fed.bench, "main").text == "No weight"


def test_weights_alone_do_not_keep_the_room_fresh(fed):
    fed.now_s += 26
    fed.say("balance/main", WEIGHT)
    assert standing(fed) == "Room unknown"


def test_nothing_is_current_while_the_bench_or_the_broker_is_away(fed):
    fed.say("status", STATUS, state="offline", time=None)
    assert standing(fed) == "Offline"
    assert not fed.states.weight_is_fresh(fed.bench, "main")
    assert status_text.operator_status(fed.states, fed.bench, "main") == (
        "Stop: no contact with the bench",
        "bad",
    )
    fed.say("status", STATUS)
    fed.states.set_outage("nothing listens there.")
    assert standing(fed) == "Unknown"
    fed.states.set_outage(None)
    assert standing(fed) == "Not heard yet"


def test_a_cleared_status_retires_the_bench(fed):
    fed.say("status", b"")
    assert fed.states.benches == []


def test_instruments_left_over_from_an_earlier_config_do_not_count(fed):
    fed.say("instrument/old", INSTRUMENT, id="old", state="offline", retained=True)
    assert status_text.problems(fed.states, fed.bench) == []
    fed.say("instrument/main", INSTRUMENT, state="offline", reason="Check the cable.")
    assert status_text.problems(fed.states, fed.bench) == [
        ("The balance main is offline. Check the cable.", "bad")
    ]
    assert standing(fed) == "Balance offline"


def test_a_later_releases_keys_are_ignored(fed):
    fed.say("conditions", CONDITIONS, ready=False, criteria=[CONDITIONS["criteria"][0] | {"new": 1}], new=2)
    assert standing(fed) == "Room not ready"


def test_the_cue_says_hands_off_once_the_delivery_is_on_the_pan(fed):
    fed.say("run/main", RUN, tare_g=20.04)  # with the balance's correction
    fed.event("tare", balance="main", run_id="r1", tare_g=20.04)
    assert status_text.operator_status(fed.states, fed.bench, "main").text == "Go ahead"
    fed.say("balance/main", WEIGHT, mass_g=20.05)
    assert status_text.net_mg(fed.bench, "main") == pytest.approx(50)
    assert status_text.operator_status(fed.states, fed.bench, "main").text == "Weighing: hands off"
    fed.say("run/main", RUN, direction="removed")
    assert status_text.operator_status(fed.states, fed.bench, "main").text == "Go ahead"


def test_a_measurement_that_comes_twice_stays_discarded(fed):
    log = fed.states.log("b1", "r1")
    fed.event("measurement", **MEASUREMENT)
    fed.event("measurement_discarded", run_id="r1", index=1, reason="Bubble")
    fed.event("measurement", **MEASUREMENT)
    assert [(m.index, m.discard_reason) for m in log.measurements.values()] == [(1, "Bubble")]


def test_a_settled_value_replaces_the_announced_one_and_counts_once(fed):
    log = fed.states.log("b1", "r1")
    fed.event("measurement", **MEASUREMENT)
    announced = log.measurements[1]
    fed.event("measurement_settled", **MEASUREMENT | {"mass_mg": 99.87, "announced_mg": 99.9})
    fed.event("measurement", **MEASUREMENT)
    log.add(announced)  # as from an answer to `get_run` that was under way
    assert [(m.index, m.mass_mg) for m in log.measurements.values()] == [(1, 99.87)]
    assert log.counts().total() == 1


def test_missing_room_values_blame_a_cable_only_where_there_is_a_sensor(fed):
    fed.say("environment", ENVIRONMENT, water_c=None, without_sensor=["water"])
    assert (standing(fed), fed.bench.values_to_enter) == ("Room values needed", ["water"])
    room = Environment(air_c=21, humidity_pct=50, pressure_hpa=1000)
    typed, sensed = (status_text.advice(fresh_readings(room, sensors)) for sensors in ((), ["water"]))
    assert ("cable" in typed, "cable" in sensed) == (False, True)
    assert not any(key in typed + sensed for key in ("water_c", "set_environment", "[room]"))


def test_a_refusal_loses_the_json_that_is_meant_for_programs():
    error = 'Use a finer balance, or an override that waives "balance". To start anyway, add "override": {}.'
    assert status_text.without_request_keys(error) == "Use a finer balance."


@pytest.mark.parametrize(
    ("check", "tone", "ready"),
    [
        ({"holds": True}, "mute", True),
        ({"holds": True, "verdict": "pass", "time": TIME}, "good", True),
        ({"holds": False, "verdict": "pass", "time": TIME}, "warn", False),
        ({"holds": False, "verdict": "fail", "time": TIME}, "bad", False),
    ],
)
def test_a_failed_or_lapsed_balance_check_shows(fed, check, tone, ready):
    fed.say("instrument/main", INSTRUMENT, check=check)
    assert status_text.check_status(fed.bench.instruments["main"].check).tone == tone
    assert (standing(fed) == "Ready", status_text.problems(fed.states, fed.bench) == []) == (ready, ready)


@pytest.mark.parametrize("cause", ["gap", "restart", "reconnect"])
def test_whatever_may_have_lost_an_event_has_the_run_fetched_again(fed, cause):
    log = fed.states.log("b1", "r1")
    fed.event("measurement", **MEASUREMENT)
    log.outdated = False
    fed.event("tare", balance="main")
    assert not log.outdated
    if cause == "gap":
        fed.seq += 1
        fed.event("tare", balance="main")
    elif cause == "restart":
        fed.say("status", STATUS, session="s2")
    else:
        fed.states.set_outage("gone")
        fed.states.set_outage(None)
    assert log.outdated


def test_a_flood_neither_grows_it_nor_pushes_out_a_working_bench(fed):
    for number in range(400):
        fed.say("status", STATUS, bench=f"x{number}")
        fed.say(f"balance/x{number}", WEIGHT)
        fed.say(f"instrument/x{number}", INSTRUMENT)
        fed.states.log("b1", f"run-{number}")
    for _ in range(2000):
        fed.now_s += 5
        fed.say("balance/main", WEIGHT)
        fed.say("conditions", CONDITIONS)
        fed.event("tare", balance="main")
    assert len(fed.states.benches) == bench_state.MAX_BENCHES
    assert len(fed.bench.balances) == len(fed.bench.instruments) == bench_state.MAX_INSTRUMENTS
    assert fed.bench.balance("main").run.run_id == "r1"
    assert (len(fed.bench.balance("main").trace), len(fed.bench.balance("main").marks)) == (300, 100)
    assert [len(trend) for trend in fed.bench.trends.values()] == [360]
    fed.say("status", STATUS, bench="new")
    assert fed.states.bench("new")  # the others have fallen silent


@pytest.mark.parametrize(
    "payload",
    [
        b"\xff\xfe",
        b"[]",
        b"null",
        b"{}",
        b"[" * 50_000,
        b'{"mass_g": NaN}',
        b'{"state": "\\ud800"}',
        b" " * 99_999,
    ],
    ids=range(8),
)
def test_junk_changes_nothing(fed, payload):
    before = repr(fed.bench)
    fed.now_s += 1
    for tail in (*STATE, "balance/main", "event/tare", "event/measurement", "status/x", "run", "run/a/b", ""):
        fed.say(tail, payload)
        fed.say(tail, payload, bench="<b>")
    assert repr(fed.bench) == before
    assert [bench.id for bench in fed.states.benches] == ["b1"]


@given(st.text(), st.binary())
def test_any_topic_and_bytes_are_taken(tail, payload):
    fed = Fed().online()
    fed.say(tail, payload or b" ")
    assert standing(fed) == "Ready"


class Broker:
    """As much of a session as a feed uses."""

    problem = None

    def __init__(self):
        self.subscriptions = 0

    def watch(self, watcher):
        watcher(None)

    def subscribe(self, _topics, listener):
        self.listener, self.subscriptions = listener, self.subscriptions + 1
        return lambda: None


def test_messages_that_waited_for_a_blocked_reader_are_as_old_as_they_are(fed):
    feed = Feed(broker := Broker(), fed.states)
    broker.listener(Message("aliquot/b1/balance/main", json.dumps(WEIGHT | {"mass_g": 7}).encode(), False))
    fed.now_s += 10
    feed.drain()
    assert fed.bench.balance("main").weight.mass_g == 7
    assert not fed.states.weight_is_fresh(fed.bench, "main")


def test_after_an_overflow_the_retained_state_is_asked_for_again(fed):
    feed = Feed(broker := Broker(), fed.states)
    for _ in range(MAX_WAITING_BYTES // 50_000 + 1):
        broker.listener(Message("aliquot/b1/status", b" " * 50_000, False))
    feed.drain()
    assert broker.subscriptions == 2 * len(bench_state.FILTERS)
    assert standing(fed) == "Not heard yet"
