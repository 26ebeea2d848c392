"""Every request is answered, and a repeated one does nothing more."""

import json

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from aliquot.metrology.planning.specification import Device
from aliquot.protocols.mqtt.commands import COMMANDS
from tests.support.bench import PIPETTE


def raw(bench, command, payload, retained=False):
    before = len(bench.heard.responses)
    bench.bench.on_request(command, payload, retained)
    (reply,) = bench.heard.responses[before:]
    return reply


@pytest.mark.parametrize(
    "payload",
    [
        b"",
        b"tare",
        b"[]",
        b"{}",
        b"\xff\xfe",
        b"[" * 50_000,
        b" " * 300_000 + b'{"transaction": "a"}',
        b'{"transaction": NaN}',
        b'{"transaction": 7}',
        b'{"transaction": "\\ud800"}',
        b'{"transaction": "a", "timeout_s": 1e999}',
        b'{"transaction": "a", "timeout_s": "5"}',
        b'{"transaction": "a", "timeout_s": ' + b"9" * 5000 + b"}",
    ],
    ids=lambda payload: str(payload[:40]),
)
def test_junk_is_a_bad_request(bench, payload):
    assert raw(bench, "gross", payload)["code"] == "bad_request"


@pytest.mark.parametrize(
    "payload",
    [
        b'{"timeout_s": NaN, "transaction": "a\\"\xc2\xb5"}',
        b'{"transaction":"a\\"\\u00b5", "run_id": "\\ud800"}',
        b'{"transaction": "a\\"\\u00b5", "run_id": "\xb5l"}',
        b'{"transaction": "a\\"\\u00b5",}',
        b'{"run_id": "' + b"x" * 300_000 + b'", "transaction": "a\\"\\u00b5"}',
    ],
    ids=["nan", "surrogate", "latin-1", "comma", "large"],
)
def test_an_unreadable_request_is_refused_under_its_transaction(bench, payload):
    reply = raw(bench, "gross", payload)
    assert (reply["transaction"], reply["code"]) == ('a"µ', "bad_request")


def test_all_mistakes_are_named_with_their_remedy(bench):
    error = bench.refused("start", "bad_request", device=PIPETTE | {"nominal_ul": -5}, repeets=3)
    assert "device.nominal_ul = -5" in error
    assert "repeets = 3: is not a known key; did you mean repeats?" in error


def test_a_reason_is_more_than_spaces_and_an_arrival_more_than_digits(bench):
    override = {"reason": " \t", "waives": ["humidity"]}
    error = bench.refused("start", "bad_request", device=PIPETTE, override=override, arrived="20261221")
    assert "more than spaces" in error
    assert "write the date and time" in error
    bench.start(arrived="2026-12-21T08:30:00+01:00")
    bench.weigh()
    assert "more than spaces" in bench.refused("discard", "bad_request", index=1, reason=" ")


def test_an_altered_event_is_not_handed_out(bench):
    bench.calibrate()
    seq, db = bench.events("measurement")[0]["seq"], bench.journal.db
    for (name,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'trigger'").fetchall():
        db.execute(f"DROP TRIGGER {name}")
    db.execute("UPDATE events SET payload = replace(payload, '99.', '98.') WHERE seq = ?", (seq,))
    assert f"event {seq}" in bench.ask("events", since=0)["error"]


def test_an_unknown_command_lists_the_known(bench):
    assert all(command in bench.refused("levitate", "unknown_command") for command in COMMANDS)


def test_a_byte_order_mark_is_no_mistake(bench):
    assert raw(bench, "ping", b'\xef\xbb\xbf{"transaction": "a"}')["data"]["bench"] == "b1"


def test_a_retained_request_is_not_carried_out(bench):
    bench.start()
    assert raw(bench, "abort", b'{"transaction": "old"}', retained=True)["code"] == "bad_request"
    assert bench.run_state()["state"] == "running"


@pytest.mark.parametrize("restart", [False, True])
def test_a_repeat_gets_its_first_answer_and_does_nothing(bench, restart):
    started = bench.do("start", "s", device=PIPETTE, repeats=3)
    measurement = bench.weigh(transaction="g")
    if restart:
        bench.restart()
    events = bench.events()
    assert bench.do("start", "s", repeats=3, device=PIPETTE) == started
    assert bench.do("gross", "g") == measurement
    bench.refused("gross", "transaction_reused", "g", timeout_s=5)
    bench.refused("tare", "transaction_reused", "g")
    assert bench.events() == events


def test_a_repeat_of_a_waiting_request_shares_its_answer(bench):
    bench.start()
    bench.do("tare")
    bench.send("gross", "g"), bench.send("gross", "g")
    bench.refused("gross", "transaction_reused", "g", timeout_s=1)
    since = len(bench.heard.responses)
    bench.deliver()
    bench.wait(10)
    assert [reply["data"]["index"] for reply in bench.heard.responses[since:]] == [1]


def test_an_error_is_not_remembered(bench):
    bench.refused("tare", "no_run", "t")
    bench.start()
    assert bench.do("tare", "t")["tare_g"] > 0


def test_memory_lasts_until_the_next_run_and_a_starts_while_its_run_is_open(bench):
    first = bench.do("start", "s", device=PIPETTE, repeats=2)
    bench.weigh()
    last = bench.weigh(transaction="g")
    assert bench.do("gross", "g") == last
    second = bench.do("start", "s", device=PIPETTE, repeats=2)
    assert second["run_id"] != first["run_id"]
    assert bench.weigh(transaction="g")["run_id"] == second["run_id"]


def test_events_come_in_pages_with_no_gap(bench):
    bench.calibrate()
    seen = []
    while (page := bench.do("events", since=len(seen), limit=4))["events"]:
        seen += page["events"]
        assert page["more"] == (len(seen) < page["last_seq"])
    assert seen == bench.events()


def test_a_users_text_stays_text(bench):
    text = "'); DROP TABLE runs; -- <b>/#+ \x00\n Пипетка {0}"
    result = bench.calibrate(device=PIPETTE | {"id": text}, operator=text)
    bench.restart()
    assert (result["device"]["id"], bench.result()["operator"]) == (text, text)


KEYS = sorted(
    {key for command in COMMANDS.values() for key in command.request.model_fields} - {"transaction"}
)
SCALARS = (
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=8)
    | st.sampled_from([1, 2, 100])
)
VALUES = st.recursive(SCALARS, lambda inner: st.lists(inner, max_size=3), max_leaves=4)
DEVICES = st.dictionaries(st.sampled_from(sorted(Device.model_fields)), SCALARS, max_size=2).map(
    PIPETTE.__or__
)


@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(sorted(COMMANDS)), st.dictionaries(st.sampled_from(KEYS), VALUES, max_size=1), DEVICES)
def test_no_request_meets_a_fault_of_the_daemons(bench, command, keys, device):
    transaction = f"t{len(bench.heard.responses)}"
    body = {"transaction": transaction} | ({"device": device} if command == "start" else {}) | keys
    bench.bench.on_request(command, json.dumps(body).encode(), False)
    bench.send("abort")
    assert "internal_error" not in {reply.get("code") for reply in bench.heard.responses[-2:]}


@pytest.mark.parametrize("command", ["tare", "gross", "finish", "abort"])
def test_a_request_that_names_its_run_cannot_hit_the_next(bench, command):
    old = bench.start()
    bench.do("abort", run_id=old)
    bench.start()
    assert old in bench.refused(command, "no_run", run_id=old)
    assert bench.run_state()["state"] == "running"


def test_a_device_has_one_id_however_it_is_typed(bench):
    bench.start(device=PIPETTE | {"id": " Zoe\u0308 "})
    assert bench.run_state()["device_id"] == "Zo\u00eb"
