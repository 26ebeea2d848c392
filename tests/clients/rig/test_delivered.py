"""The ways to give a weighing beside `gross`, and the steps between them."""

import json
from concurrent.futures import ThreadPoolExecutor, wait

import pytest

from aliquot.clients.rig import Rig
from tests.support.live import DEADLINE_S, LiveBench

HANDLER = {"id": "LH-1", "kind": "liquid-handler", "nominal_ul": 200}


@pytest.fixture
def direct(live):
    with Rig(live.url, live.id, connect_timeout_s=DEADLINE_S) as connected:
        yield connected


def test_the_next_step_comes_before_the_pan_has_settled_and_tuning_ends_with_the_round(live, direct):
    since, steps, truths = live.mqtt.mark(), [], []
    direct.start(HANDLER, volumes_ul=[50, 100], repeats=1, purpose="tuning")
    for step in direct.steps():
        steps.append((step.target_ul, step.done, len(live.seen("event/measurement", since))))
        direct.tare()
        truths += live.hand("deliver", volume_ul=0.9 * step.target_ul)["deliveries"]
        direct.delivered()
    assert steps == [(50, 0, 0), (100, 1, 0)]
    again = next(direct.steps())
    assert (again.target_ul, again.done) == (50, 2)
    result = direct.finish()
    assert result.certificate_number is None
    assert [m.mass_mg for m in result.measurements] == pytest.approx([t["mass_mg"] for t in truths], abs=0.1)
    assert direct.curve().commanded_ul(72) == pytest.approx(80, rel=0.02)
    assert "points" in direct.export_curve("json")


def test_a_last_delivery_that_never_came_is_asked_for_again(live, direct):
    direct.start(HANDLER, volumes_ul=[100], repeats=1)
    steps = direct.steps()
    first = next(steps)
    direct.tare()
    since = live.mqtt.mark()
    direct.delivered(timeout_s=0.5)
    again = next(steps)
    assert (again.target_ul, again.done) == (first.target_ul, 0)
    assert live.wait("event/run_remark", since=since)["code"] == "missed_delivery"


def test_a_step_says_that_the_room_fails_or_is_held_until_it_is_ready(relay, rig):
    def room_fails(topic, payload):
        if "/run/" in topic:
            payload = json.dumps(json.loads(payload) | {"waiting_for": "room"}).encode()
        return [payload]

    relay.alter = room_fails
    rig.start(HANDLER, volumes_ul=[100], repeats=1)
    assert not next(rig.steps(room_timeout_s=0.1)).room_ok
    with ThreadPoolExecutor() as pool:
        held = pool.submit(next, rig.steps(room_timeout_s=DEADLINE_S))
        assert wait([held], 0.5).not_done
        relay.alter = lambda _topic, payload: [payload]
        rig.tare()  # so that the run's state is published again
        assert held.result(DEADLINE_S).room_ok


def test_typed_weighings_follow_the_steps(tmp_path):
    config = {"balances": {"main": None, "typed": {"protocol": "manual", "readability_mg": 0.01}}}
    with LiveBench(tmp_path, config=config, start=False) as live:
        live.start(wait="online")
        with Rig(live.url, live.id, connect_timeout_s=DEADLINE_S) as rig:
            rig.wait_until_ready(DEADLINE_S)
            rig.start(HANDLER, volumes_ul=[100], repeats=2)
            weighings = [{"mass_mg": 99.7}, {"tare_g": 10, "gross_g": 10.0998}]
            entered = [rig.enter(**keys) for _, keys in zip(rig.steps(), weighings, strict=True)]
            assert [m.mass_mg for m in entered] == pytest.approx([99.7, 99.8])
            assert [m.index for m in rig.result().measurements] == [1, 2]
