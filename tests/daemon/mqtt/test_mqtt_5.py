"""MQTT 5 as Mosquitto's own clients use it, against Mosquitto and against the embedded broker."""

import asyncio
import json
import subprocess

import pytest
from structlog.testing import capture_logs

from aliquot.bus.broker.embedded import embedded_broker
from aliquot.bus.connection import ReplyTo
from aliquot.config.mqtt import BrokerSettings, MqttSettings
from aliquot.daemon.mqtt import reply_routes
from aliquot.daemon.mqtt.probe import probe_broker
from aliquot.protocols.mqtt.requests import Failure, Success
from tests.daemon.mqtt.parts import Daemon, until
from tests.support.live import LiveBench
from tests.support.mosquitto import Mosquitto
from tests.support.needs import free_port, program

USUAL = "aliquot/b1/response/gross"


def client(name, port, *words):
    command = [program(name), "-h", "127.0.0.1", "-p", str(port), *words]
    return subprocess.run(command, capture_output=True, text=True, timeout=30, check=False)


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bench")
    with Mosquitto(folder) as broker, LiveBench(folder, broker=broker) as bench:
        bench.port = broker.port
        yield bench


def test_the_answer_goes_to_the_response_topic_with_its_correlation_data_and_to_the_usual_one(live):
    words = "-t", live.topic("request/ping"), "-e", "rigs/7", "-m", '{"transaction": "rr"}', "-F", "%D %p"
    ran = client("mosquitto_rr", live.port, *words, "-D", "publish", "correlation-data", "c1")
    correlation, _, answer = ran.stdout.partition(" ")
    assert correlation == "c1"
    assert json.loads(answer) == live.wait("response/ping", transaction="rr")


def test_a_request_published_as_retained_is_refused_at_once(live):
    topic, body = live.topic("request/set_environment"), {"transaction": "kept", "water_c": 30}
    live.mqtt.publish(topic, body, retain=True)
    assert live.wait("response/set_environment", transaction="kept")["code"] == "bad_request"
    live.mqtt.publish(topic, b"", retain=True)
    assert live.seen("event/environment_entered") == []


def test_a_retained_message_that_paho_cannot_read_does_not_keep_the_daemon_out(live):
    since = live.mqtt.mark()
    words = "-V", "5", "-r", "-t", live.topic("request/ping"), "-m", "{}"
    client("mosquitto_pub", live.port, *words, "-D", "publish", "user-property", "from", "\ufeffrig")
    live.wait("status", since=since, state="online")
    assert live.ask("ping")["state"] == "online"


@pytest.mark.parametrize(
    "topic",
    [
        "aliquot/b1/result/main",
        "aliquot/b1/request/zero",
        "aliquot/b1/response/tare",
        "aliquot/b2/response/gross",
        "aliquot-sim/b1/request/deliver",
        "room/sensor",
        "$SYS/x",
        "rigs/#",
        "",
    ],
)
def test_a_response_topic_cannot_stand_in_for_the_bench_or_its_sensors(topic):
    routes = reply_routes.ReplyRoutes("b1")
    routes.add("gross", b'{"transaction": "t"}', ReplyTo(topic, b"1"), {"room/sensor"})
    assert routes.take("gross", Success(transaction="t", data={})) == [(USUAL, b"1")]


def test_a_late_answer_reaches_each_copy_and_a_reused_transaction_takes_only_its_own_route():
    routes, own = reply_routes.ReplyRoutes("b1"), "aliquot/b1/response/rig-7"
    for reply_to in (ReplyTo(own, b"1"), ReplyTo(own, b"1"), ReplyTo(own, b"2"), None):
        routes.add("gross", b'{"transaction": "t"}', reply_to, ())
    reused = Failure(transaction="t", code="transaction_reused", error="")
    assert routes.take("gross", reused) == [(USUAL, None)]
    answer = Success(transaction="t", data={})
    assert routes.take("gross", answer) == [(USUAL, None), (own, b"1"), (own, b"2")]
    assert routes.take("gross", answer) == [(USUAL, None)]


async def test_the_embedded_broker_refuses_mqtt_5_with_a_remedy_and_our_own_clients_fall_back(tmp_path):
    settings = BrokerSettings(port=free_port())
    with capture_logs() as logs:
        async with embedded_broker(settings), Daemon(tmp_path, f"mqtt://127.0.0.1:{settings.port}") as daemon:
            await daemon.online()
            await until(lambda: logs)
            assert [(entry["event"], entry["mqtt"]) for entry in logs] == [("broker_connected", "3.1.1")]
            for name, *words in (("mosquitto_sub", "-V", "5"), ("mosquitto_rr", "-e", "r", "-m", "{}")):
                ran = await asyncio.to_thread(client, name, settings.port, "-t", "t", *words)
                assert "unsupported protocol version" in ran.stderr.lower()
    assert ["-V 311" in entry["remedy"] for entry in logs if entry["event"] == "mqtt_5_refused"] == [True] * 2


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_the_probe_finds_a_bench_id_that_the_acl_denies(tmp_path, monkeypatch, version):
    (tmp_path / "acl").write_text("topic readwrite aliquot/b1/#\ntopic read aliquot/b2/#\n")
    with Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {tmp_path / 'acl'}") as broker:
        settings = MqttSettings(url=broker.url, version=version)
        assert probe_broker(settings, broker.url, "b1") is None
        monkeypatch.setattr("aliquot.daemon.mqtt.probe.ECHO_WAIT_S", 0.3)
        assert "aliquot/b2/#" in probe_broker(settings, broker.url, "b2")
