import inspect
import json
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import pytest

from aliquot.clients.rig import AsyncRig, NoAnswerError, RequestError, Rig
from aliquot.metrology.errors import InputError
from aliquot.protocols.mqtt.asyncapi import describe
from aliquot.protocols.mqtt.commands import COMMANDS
from tests.clients.contract import mistakes
from tests.support.live import DEADLINE_S

PIPETTE = {"id": "P-0417", "kind": "piston-pipette", "nominal_ul": 100, "variable": True}


def lose_first(relay, *tails):
    """The first message on each of these topics never reaches the rig."""
    left = set(tails)

    def alter(topic, payload):
        tail = topic.split("/", 2)[2]
        if tail not in left:
            return [payload]
        left.remove(tail)
        return []

    relay.alter = alter
    return left


def refusal(call, *args, **keys):
    with pytest.raises(RequestError) as caught:
        call(*args, **keys)
    return caught.value


def test_a_discard_by_another_cannot_put_a_delivery_on_the_wrong_channel(live, rig):
    rig.start(PIPETTE | {"channels": 2}, volumes_ul=[100], repeats=1)
    rig.tare()
    live.hand("deliver", volume_ul=100)
    rig.gross()
    steps = rig.steps()
    assert next(steps).channels == (2,)
    live.ask("discard", index=1, reason="a drop stayed on the tip")
    assert refusal(rig.tare).code == "step_changed"
    assert next(steps).channels == (1,)
    assert rig.tare() > 0


def test_a_tare_waits_out_the_gross_of_a_script_that_was_killed(live, rig):
    rig.start(PIPETTE)
    rig.tare()
    live.mqtt.publish(live.topic("request/gross"), {"transaction": "abandoned", "timeout_s": 2})
    live.ask("ping")
    assert rig.tare() > 0
    assert live.wait("response/gross", transaction="abandoned")["code"] == "no_delivery"


def test_a_calibration_whose_answers_get_lost_does_nothing_twice(live, relay, rig):
    since = live.mqtt.mark()
    left = lose_first(relay, "response/start", "response/gross", "response/get_run", "result/main")
    started, truths = rig.start(PIPETTE, volumes_ul=[50, 100], repeats=1), []
    for step in rig.steps():
        rig.tare()
        truths += live.hand("deliver", volume_ul=step.target_ul)["deliveries"]
        assert rig.gross().target_ul == step.target_ul
    result = rig.result()
    assert result.run_id == started.run_id
    assert [m.target_ul for m in result.measurements] == [50, 100]
    assert [m.mass_mg for m in result.measurements] == pytest.approx([t["mass_mg"] for t in truths], abs=0.1)
    live.wait("event/run_finished", since=since)
    assert len(live.seen("event/run_started", since)) == 1
    assert left <= {"result/main"}

    # The broker now retains that result, and a stale `run` message is held back.
    relay.alter = lambda topic, payload: [] if "/run/" in topic else [payload]
    rig.start(PIPETTE, volumes_ul=[20])
    assert refusal(rig.result, timeout_s=0.2).code == "run_open"
    with ThreadPoolExecutor() as pool:
        step = pool.submit(next, rig.steps())
        live.wait("run/main", target_ul=20)
        relay.sides[1].publish(live.topic("run/main"), json.dumps(live.latest("run/main")).encode())
        assert step.result(DEADLINE_S).target_ul == 20
    live.ask("abort")
    assert refusal(rig.result).code == refusal(list, rig.steps()).code == "run_aborted"


def test_a_tare_that_a_restart_has_voided_is_taken_again(live, relay, rig):
    rig.start(PIPETTE, volumes_ul=[100])
    answered = threading.Event()

    def lose_tares(topic, payload):
        return answered.set() or [] if topic.endswith("response/tare") else [payload]

    relay.alter = lose_tares
    with ThreadPoolExecutor() as pool:
        tare = pool.submit(rig.tare)
        assert answered.wait(DEADLINE_S)
        live.restart()
        lose_first(relay)
        tare.result(DEADLINE_S)
    will = live.wait("status", state="offline", time=None)
    assert mistakes(describe(), live.topic("status"), will) == []
    live.hand("deliver", volume_ul=100)
    measurement = rig.gross()
    assert measurement.volume_ul == pytest.approx(100, abs=1)
    assert rig.discard(measurement.index, "air bubble").index == 1
    step = next(rig.steps())
    assert (step.done, step.repeat, step.balances) == (0, 1, ("main",))
    assert rig.finish().verdict == "invalid"


def test_a_second_rig_takes_over_a_run_and_waits_for_its_end(live, rig):
    run_id = live.ask("start", device=PIPETTE, volumes_ul=[50])["run_id"]
    assert next(rig.steps()).target_ul == 50
    with ThreadPoolExecutor() as pool:
        since = live.mqtt.mark()
        result = pool.submit(rig.result)
        live.wait("response/get_run", since=since)
        live.ask("finish")
        later = live.ask("start", device=PIPETTE)["run_id"]
        assert result.result(DEADLINE_S).run_id == run_id
    assert list(rig.steps()) == []
    assert rig.finish().run_id == run_id
    assert refusal(rig.finish, override={"reason": "late", "waives": ["humidity"]}).code == "no_run"
    assert rig.get_run(later).state == "running"


def test_a_rig_whose_run_was_replaced_leaves_the_new_one_alone(live, rig):
    rig.start(PIPETTE)
    live.ask("abort")
    other = live.ask("start", device=PIPETTE)["run_id"]
    calls = rig.tare, rig.gross, rig.finish, rig.abort, lambda: rig.discard(1, "air bubble")
    assert [refusal(call).code for call in calls] == ["no_run"] * 5
    assert rig.get_run(other).state == "running"


def test_events_come_once_and_in_order_whatever_the_broker_does(live, relay, rig, monkeypatch):
    monkeypatch.setattr("aliquot.clients.rig.connection.POLL_S", 0.2)
    events = rig.events()
    rig.start(PIPETTE)
    first = next(events)
    assert first.type == first.data["type"]

    def mangle(topic, payload):
        return [payload] * ((json.loads(payload)["seq"] - first.seq) % 3) if "/event/" in topic else [payload]

    relay.alter = mangle  # once, twice, lost; the last of the six is lost too
    seen = []
    for _ in range(3):
        rig.abort()
        rig.start(PIPETTE)
        seen += islice(events, 2)
    assert [event.seq - first.seq for event in seen] == [1, 2, 3, 4, 5, 6]
    history = [event.data for event in islice(rig.events(since=0), seen[-1].seq)]
    assert history == rig.request("events")["events"][: seen[-1].seq]
    assert refusal(next, rig.events(since=10**9)).code == "journal_changed"


def test_a_later_release_may_add_keys_and_values(live, relay, rig):
    def extend(value):
        if isinstance(value, dict):
            return {key: extend(inner) for key, inner in value.items()} | {"later": 1}
        if isinstance(value, list):
            return [extend(inner) for inner in value]
        return {"air_drift": "vibration", "invalid": "void"}.get(value, value)

    relay.alter = lambda _, payload: [json.dumps(extend(json.loads(payload))).encode()]
    rig.start(PIPETTE, volumes_ul=[100])
    assert next(rig.steps()).target_ul == 100
    result = rig.finish()
    assert (result.device.id, result.verdict, result.points[0].verdict) == ("P-0417", "void", "void")


def test_refusals_carry_the_code(rig):
    assert refusal(rig.start, PIPETTE | {"nominal_ul": 1}).waivable == ("balance",)
    assert refusal(rig.gross).code == "no_run"
    assert refusal(rig.request, "weigh").code == "unknown_command"
    error = refusal(rig.start, PIPETTE, repeat=3)
    assert error.code == "bad_request"
    assert "repeats" in error.sentence


def test_a_misspelt_bench_is_named_with_those_that_exist(live):
    threads = set(threading.enumerate())
    with pytest.raises(NoAnswerError, match=r"no bench simm\. It knows sim\."):
        Rig(live.url, "simm", connect_timeout_s=2).connect()
    assert set(threading.enumerate()) <= threads
    with pytest.raises(InputError, match="no bench id"):
        Rig(live.url, "aliquot/sim")


def test_use_before_connect_and_after_close(live):
    rig = Rig(live.url, live.id, connect_timeout_s=DEADLINE_S)
    with pytest.raises(RuntimeError, match="not connected"):
        rig.ping()
    with ThreadPoolExecutor() as pool:
        with rig:
            waiting = pool.submit(list, rig.events())
            assert rig.ping().bench == live.id
        assert waiting.exception(DEADLINE_S).code == "closed"
    assert refusal(rig.ping).code == "closed"


def test_both_rigs_have_every_command():
    def calls(kind):
        return {name: inspect.signature(getattr(kind, name)) for name in dir(kind) if name[0] != "_"}

    assert calls(Rig) == calls(AsyncRig)
    assert set(COMMANDS) - {"get_challenge"} <= set(calls(Rig))


def test_it_imports_none_of_the_daemon():
    script = "import sys, aliquot.clients.rig; print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert "aliquot.clients.rig" in modules
    assert not [
        m for m in modules.split() if m.startswith(("aliquot.daemon", "aliquot.instruments", "amqtt"))
    ]
