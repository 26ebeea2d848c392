"""The session on a real broker. The test plays the bench, so that it can lose and cross messages."""

import json
import queue
import socket
import subprocess
import threading
import time

import pytest

from aliquot.clients.session import NoAnswerError, RequestError, Session, read
from aliquot.config.mqtt import MqttSettings
from aliquot.metrology.errors import InputError
from aliquot.metrology.planning.specification import Device
from aliquot.protocols.mqtt.requests import Tared
from tests.support.live import DEADLINE_S, Listener
from tests.support.mosquitto import Mosquitto
from tests.support.needs import free_port, program


class PlayedBench(Listener):
    def copies(self, command):
        return self.seen(f"aliquot/b1/request/{command}")

    def copy(self, command, number):
        self.wait(f"aliquot/b1/request/{command}", lambda _: len(self.copies(command)) >= number)
        return self.copies(command)[number - 1]

    def succeed(self, command, request, retain=False, **data):
        answer = {"transaction": request["transaction"], "status": "ok", "data": data}
        self.publish(f"aliquot/b1/response/{command}", answer, retain)

    def refuse(self, command, request, code):
        answer = {"transaction": request["transaction"], "status": "error", "code": code, "error": "Wait."}
        self.publish(f"aliquot/b1/response/{command}", answer)

    def say(self, state, bench="b1"):
        since = self.mark()
        self.publish(f"aliquot/{bench}/status", {"state": state}, retain=True)
        self.wait(f"aliquot/{bench}/status", since=since)


@pytest.fixture
def bench(mosquitto):
    with PlayedBench(mosquitto.url) as played:
        played.say("online")
        yield played


@pytest.fixture
def session(mosquitto):
    with Session(mosquitto.url) as started:
        yield started


@pytest.fixture
def no_resend_on_silence(monkeypatch):
    monkeypatch.setattr("aliquot.clients.session.RESEND_S", 600)


def ask(session, command, **keys):
    return session.request("b1", command, keys, timeout_s=3000)


def failure(future):
    return future.exception(DEADLINE_S)


def reported(session, wanted):
    """The first `problem` for which `wanted` holds."""
    problems = queue.SimpleQueue()
    session.watch(problems.put)
    while not wanted(problem := problems.get(timeout=DEADLINE_S)):
        pass
    return problem


@pytest.mark.usefixtures("no_resend_on_silence")
def test_only_its_own_live_answer_counts(bench, session):
    bench.succeed("tare", {"transaction": "t1"}, retain=True, tare_g=1)
    bench.wait("aliquot/b1/response/tare")
    future = ask(session, "tare", transaction="t1")
    request = bench.copy("tare", 1)
    for junk in (b"", b"\xff", b"[]", {"transaction": "t1"}, {"transaction": ["t1"]}):
        bench.publish("aliquot/b1/response/tare", junk)
    bench.succeed("tare", {"transaction": "another"}, tare_g=2)
    bench.succeed("gross", request, tare_g=3)
    bench.succeed("tare", request, tare_g=4)
    assert future.result(DEADLINE_S) == ({"tare_g": 4}, False)


def test_a_refusal_carries_its_code_even_a_later_one(bench, session):
    future = ask(session, "start", device=Device(id="P-1", kind="flask", nominal_ul=5, accuracy_class="A"))
    request = bench.copy("start", 1)
    assert request["device"] == {"id": "P-1", "kind": "flask", "nominal_ul": 5, "class": "A"}
    bench.refuse("start", request, "later_code")
    error = failure(future)
    assert (type(error), error.code, error.transaction) == (
        RequestError,
        "later_code",
        request["transaction"],
    )
    assert str(error) == "later_code: Wait."


def test_silence_brings_the_same_again(bench, session, monkeypatch):
    monkeypatch.setattr("aliquot.clients.session.RESEND_S", 0.1)
    future = ask(session, "gross", timeout_s=5)
    assert bench.copy("gross", 3) == bench.copy("gross", 1)
    bench.succeed("gross", bench.copy("gross", 1))
    assert future.result(DEADLINE_S).resent


@pytest.mark.usefixtures("no_resend_on_silence")
def test_a_reconnect_resubscribes_and_resends(mosquitto, bench):
    with Session(mosquitto.url) as session:
        future = ask(session, "gross")
        first = bench.copy("gross", 1)
        mosquitto.kill()
        reported(session, lambda problem: problem)
        session.publish("aliquot/b1/request/zero", b"{}")
        mosquitto.start()
        bench.say("online")  # in case the session was back before the bench
        assert bench.copy("gross", 2) == first
        bench.succeed("gross", first, index=1)
        assert future.result(DEADLINE_S) == ({"index": 1}, True)
        assert bench.copies("zero") == []


@pytest.mark.usefixtures("no_resend_on_silence")
def test_a_refusal_that_crosses_a_copy_is_not_final(bench, session):
    future = ask(session, "start")
    request = bench.copy("start", 1)
    bench.say("online")
    ping = bench.copy("ping", 1)
    bench.refuse("start", request, "conditions_not_met")
    bench.succeed("start", request, run_id="r1")  # the copy found the room ready
    bench.succeed("ping", ping)
    assert future.result(DEADLINE_S).data == {"run_id": "r1"}


@pytest.mark.usefixtures("no_resend_on_silence")
def test_after_a_crossing_the_request_is_put_once_more_alone(bench, session):
    future = ask(session, "gross")
    request = bench.copy("gross", 1)
    bench.say("online")
    ping = bench.copy("ping", 1)
    bench.refuse("gross", request, "unstable")
    bench.succeed("ping", ping)
    assert bench.copy("gross", 3) == request
    bench.refuse("gross", request, "no_delivery")
    assert failure(future).code == "no_delivery"
    assert len(bench.copies("ping")) == 1


@pytest.mark.usefixtures("no_resend_on_silence")
def test_a_cancelled_request_is_not_sent_again(bench, session):
    cancelled, _ = ask(session, "abort"), ask(session, "tare")
    bench.copy("tare", 1)
    cancelled.cancel()
    bench.say("online")
    bench.copy("tare", 2)
    assert len(bench.copies("abort")) == 1


def test_the_wait_for_a_pan_outlasts_the_timeout_while_the_bench_answers(bench, session):
    waiting, other = (session.request("b1", command, timeout_s=2) for command in ("gross", "abort"))
    answer_pings_and_probes(bench, other, "gross", "abort")
    assert failure(other).code == "no_answer"
    bench.succeed("gross", bench.copy("gross", 1), index=1)
    assert waiting.result(DEADLINE_S).data == {"index": 1}


def test_on_mqtt_3_a_long_wait_is_not_taken_for_a_denial(bench, mosquitto):
    with Session(MqttSettings(url=mosquitto.url, version="3.1.1")) as session:
        waiting = session.request("b1", "gross", {"timeout_s": 1}, timeout_s=1)
        answer_pings_and_probes(bench, waiting, "gross")
    assert failure(waiting).code == "no_answer"
    assert any(copy["timeout_s"] == -1 for copy in bench.copies("gross"))


def test_a_wait_for_the_pan_ends_although_the_bench_answers_all_else(bench, session):
    waiting = session.request("b1", "gross", {"timeout_s": 0.2}, timeout_s=1)
    answer_pings_and_probes(bench, waiting, "gross")
    assert failure(waiting).code == "no_answer"


def answer_pings_and_probes(bench, future, *commands):
    number = 0
    while not future.done():
        for ping in bench.copies("ping")[number:]:
            number += 1
            for command in commands:
                for probe in [copy for copy in bench.copies(command) if copy.get("timeout_s") == -1][-1:]:
                    bench.refuse(command, probe, "bad_request")
            bench.succeed("ping", ping)
        time.sleep(0.01)


@pytest.mark.parametrize(("version", "kind"), [("5", RequestError), ("3.1.1", NoAnswerError)])
def test_a_request_that_the_acl_denies_says_so(tmp_path, version, kind):
    (tmp_path / "acl").write_text("topic deny aliquot/b1/request/tare\ntopic readwrite #\n")
    with (
        Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {tmp_path / 'acl'}") as broker,
        PlayedBench(broker.url) as bench,
        Session(MqttSettings(url=broker.url, version=version)) as session,
    ):
        bench.say("online")
        future = session.request("b1", "tare", timeout_s=2)
        answer_pings_and_probes(bench, future)
        assert (type(failure(future)), failure(future).code) == (kind, "denied")


def test_no_answer_names_its_cause(bench, session):
    bench.say("offline", "b2")
    ready = ask(session, "ping")
    bench.succeed("ping", bench.copy("ping", 1))
    ready.result(DEADLINE_S)
    errors = [failure(session.request(name, "ping", timeout_s=0.2)) for name in ("b1", "b2", "b3")]
    assert [error.code for error in errors] == ["no_answer", "bench_offline", "bench_unknown"]
    assert all(isinstance(error, NoAnswerError) and error.transaction for error in errors)
    assert "It knows b1, b2." in str(errors[2])


def test_closing_fails_what_is_open_and_what_comes_later():
    with Session(f"mqtt://127.0.0.1:{free_port()}") as session:
        reported(session, lambda problem: "nothing listens" in problem)
        assert failure(session.request("b1", "ping", timeout_s=0.1)).code == "broker_unreachable"
        future = ask(session, "tare")
    assert [failure(f).code for f in (future, ask(session, "tare"))] == ["closed", "closed"]


@pytest.mark.parametrize(
    ("name", "command", "keys"),
    [
        ("b/#", "ping", {}),
        ("b1", "a/+", {}),
        ("b1", "ping", {"transaction": ""}),
        ("b1", "gross", {"timeout_s": float("nan")}),
        ("b1", "start", {"notes": object()}),
        ("b1", "start", {"notes": "\ud800"}),
        ("b1", "start", {"notes": "x" * 300_000}),
    ],
)
def test_what_no_bench_could_answer_is_refused_here(name, command, keys):
    assert failure(Session("mqtt://127.0.0.1:1").request(name, command, keys)).code == "bad_request"


def test_a_bad_url_or_filter_says_what_to_write():
    with pytest.raises(InputError, match="write mqtt://host"):
        Session("localhost")
    with pytest.raises(InputError, match="no topic filter"):
        Session("mqtt://127.0.0.1:1").subscribe("a/#/b", print)


def test_listeners_are_kept_apart_and_outlive_a_fault(bench, session, caplog):
    early, late = queue.SimpleQueue(), queue.SimpleQueue()
    session.subscribe("aliquot/+/status", lambda _: 1 / 0)
    end = session.subscribe("aliquot/+/status", early.put)
    assert early.get(timeout=DEADLINE_S) == ("aliquot/b1/status", b'{"state": "online"}', True)
    end()
    session.subscribe("aliquot/+/status", late.put)
    assert late.get(timeout=DEADLINE_S).retained
    bench.say("offline")
    while json.loads(late.get(timeout=DEADLINE_S).payload)["state"] != "offline":
        pass
    assert all(early.get().retained for _ in range(early.qsize()))
    assert "ZeroDivisionError" in caplog.text


def test_the_next_url_is_tried_after_a_closed_port_and_one_that_is_no_broker(mosquitto):
    with socket.create_server(("127.0.0.1", 0)) as web:

        def answer():
            with web.accept()[0] as link:
                link.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n")

        threading.Thread(target=answer, daemon=True).start()
        urls = [f"mqtt://127.0.0.1:{port}" for port in (free_port(), web.getsockname()[1], mosquitto.port)]
        with Session(MqttSettings(url=urls)) as session:
            assert reported(session, lambda problem: problem is None) is None


# paho leaves the socket of a failed handshake to the collector.
@pytest.mark.filterwarnings("ignore:unclosed <ssl.SSLSocket:ResourceWarning")
def test_tls_and_login(tmp_path):
    key, certificate, users, password = (tmp_path / name for name in ("key", "crt", "users", "password"))
    make = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    make += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([program("openssl"), *make.split(), "-keyout", key, "-out", certificate], check=True)
    subprocess.run([program("mosquitto_passwd"), "-b", "-c", users, "rig-2", "right"], check=True)
    with Mosquitto(tmp_path, f"certfile {certificate}\nkeyfile {key}\npassword_file {users}") as broker:
        url = broker.url.replace("mqtt", "mqtts")
        with Session(url) as session:
            reported(session, lambda problem: "not trusted" in problem)
        password.write_text("wrong")
        settings = MqttSettings(url=url, ca_file=certificate, username="rig-2", password_file=password)
        with Session(settings) as session:
            heard, large = queue.SimpleQueue(), bytes(1_000_000)
            session.subscribe("t", heard.put)
            reported(session, lambda problem: "user name or password" in problem)
            password.write_text("right")
            reported(session, lambda problem: problem is None)
            session.publish("t", large)
            assert heard.get(timeout=DEADLINE_S).payload == large


def test_read_ignores_later_keys_and_never_raises():
    assert read(Tared, b'{"tare_g": 1.5, "later": {}}') == Tared(tare_g=1.5)
    assert [read(Tared, junk) for junk in (b"", b"[" * 5000, b'{"tare_g": NaN}', {})] == [None] * 4
