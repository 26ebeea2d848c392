"""Brokers that will not take a message, for its size or its topic, and how each says so."""

import asyncio
import json

import pytest
from structlog.testing import capture_logs

from aliquot.bus.broker.embedded import embedded_broker
from aliquot.config.mqtt import BrokerSettings
from aliquot.daemon.mqtt import link, outbox, publisher
from aliquot.daemon.mqtt.outbox import Outbox, OutgoingMessage, RejectedTopics
from tests.daemon.mqtt.parts import Daemon, Network, hello, numbers, publish, raw_clients, until
from tests.support.live import Listener
from tests.support.mosquitto import Mosquitto
from tests.support.needs import free_port

RESULT = "aliquot/b1/result/main"


@pytest.fixture
def refused(monkeypatch):
    """Gives the topics logged as refused."""
    monkeypatch.setattr(link, "RETRY_S", 0.02)
    with capture_logs() as logs:
        yield lambda: [entry["topic"] for entry in logs if entry["event"] == "message_refused"]


# The first hangs up. The second acknowledges and drops.
@pytest.mark.parametrize("limit", ["max_packet_size 1000000", "message_size_limit 1000000"])
@pytest.mark.parametrize("version", ["5", "3.1.1"])
async def test_a_result_or_answer_above_the_limit_is_named_and_blocks_nothing(
    tmp_path, refused, limit, version
):
    with Mosquitto(tmp_path, f"allow_anonymous true\n{limit}") as broker, Listener(broker.url) as ear:
        await asyncio.to_thread(ear.publish, "hello", b"")
        async with Daemon(tmp_path, broker.url, version=version) as daemon:
            daemon.finish(500_000)
            daemon.tare(3)
            daemon.finish(2_700_000)
            last = daemon.tare(30)
            await until(lambda: last in numbers(ear) and ear.seen(RESULT)[-1] == b"")
            assert numbers(ear) == list(range(1, last + 1))
            assert set(refused()) == {RESULT}
            for attempt in range(200):  # as a rig would
                if answers := ear.seen("aliquot/b1/response/get_run"):
                    break
                if attempt % 5 == 0:
                    ear.publish("aliquot/b1/request/get_run", {"transaction": "t", "size": 2_700_000})
                await asyncio.sleep(0.1)
            assert (answers[0]["transaction"], answers[0]["code"]) == ("t", "bad_request")
            assert "size limit" in answers[0]["error"]
            daemon.finish(1000)
            await asyncio.to_thread(ear.wait, RESULT, size=1000)


@pytest.mark.parametrize("version", ["5", "3.1.1"])
async def test_an_event_that_the_acl_drops_is_named(tmp_path, refused, version):
    (tmp_path / "acl").write_text("topic deny aliquot/b1/event/run_finished\ntopic readwrite #\n")
    with Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {tmp_path / 'acl'}") as broker:
        async with Daemon(tmp_path, broker.url, version=version) as daemon:
            daemon.finish(1000)
            last = daemon.tare(30)
            assert await until(refused) == ["aliquot/b1/event/run_finished"]
            await until(lambda: daemon.acknowledged == last)


async def test_a_topic_that_the_broker_hangs_up_on_is_singled_out(tmp_path, mosquitto, refused):
    with Listener(mosquitto.url) as ear:
        await asyncio.to_thread(ear.publish, "hello", b"")
        async with Network(mosquitto.url) as network, Daemon(tmp_path, network.url) as daemon:
            network.hangs_up_on = b"event/run_finished"
            daemon.tare(5)
            denied = daemon.finish(1000)
            last = daemon.tare(30)
            await until(lambda: last in numbers(ear))
            assert numbers(ear) == [seq for seq in range(1, last + 1) if seq != denied]
            assert refused() == ["aliquot/b1/event/run_finished"]


async def test_a_refused_subscription_is_asked_for_again(tmp_path, monkeypatch):
    monkeypatch.setattr(link, "RESUBSCRIBE_TICKS", 1)
    settings, ping = (
        BrokerSettings(port=free_port()),
        publish("aliquot/b1/request/ping", b'{"transaction": "t"}'),
    )

    async def refuse(*_):
        return 0x80

    async with embedded_broker(settings) as broker, raw_clients(settings.port) as connect:
        broker.add_subscription = refuse
        async with Daemon(tmp_path, f"mqtt://127.0.0.1:{settings.port}") as daemon:
            await daemon.online()
            del broker.add_subscription
            await until(lambda: "aliquot/b1/request/#" in broker.subscriptions)
            (await connect(hello())).send(ping)
            assert await until(lambda: daemon.requests) == ["ping"]


async def test_large_answers_do_not_pile_up(tmp_path, mosquitto, monkeypatch):
    monkeypatch.setattr(publisher, "MAX_WAITING_BYTES", 250_000)
    with Listener(mosquitto.url) as ear:
        async with Daemon(tmp_path, mosquitto.url) as daemon:
            await until(lambda: ear.seen("aliquot/b1/status"))
            for number in range(5):
                request = json.dumps({"transaction": str(number), "size": 100_000})
                daemon.answer("get_run", request, False)
            await until(lambda: len(ear.seen("aliquot/b1/response/+")) == 5)
    assert [answer.get("code") for answer in ear.seen("aliquot/b1/response/+")] == [None] * 3 + ["busy"] * 2


class Line:
    """A connection whose broker acknowledges the first `patience` messages."""

    congested, went_silent, caught_up_s = False, False, 0.0

    def __init__(self, rejected, patience):
        self.outbox, self.sent, self.reason, self._patience = Outbox(self, rejected), [], None, patience

    def publish(self, topic, _payload, _qos, _retain, on_ack, _correlation):
        self.sent.append(topic)
        if len(self.sent) <= self._patience:
            on_ack(None)

    def drop(self, reason):
        self.reason = reason


def attempt(rejected, patience=1, went_silent=False):
    line = Line(rejected, patience)
    line.went_silent = went_silent
    line.outbox.send(OutgoingMessage("status", b"1"))
    line.outbox.send(OutgoingMessage("event", b"1"))
    line.outbox.close()
    return "event" in line.sent


def test_a_message_is_given_up_only_on_proof_and_is_tried_again_later():
    now_s = [0]
    rejected = RejectedTopics(lambda: now_s[0])
    for _ in range(10):
        attempt(rejected, patience=0)
        assert attempt(rejected, went_silent=True)
    assert [attempt(rejected) for _ in range(5)] == [True, True, True, False, False]
    now_s[0] += outbox.BLOCKED_S
    assert [attempt(rejected) for _ in range(2)] == [True, False]


def test_a_broker_that_never_acknowledges_is_dropped():
    line = Line(RejectedTopics(), patience=0)
    line.outbox.send(OutgoingMessage("event", b"1"))
    line.outbox.tick(outbox.ACK_S - 1)
    assert line.reason is None
    line.outbox.tick(2)
    assert "does not acknowledge event" in line.reason
    for _ in range(2 * outbox.MAX_WAITING):
        line.outbox.send(OutgoingMessage("response", b"1"))
    assert len(line.sent) == outbox.MAX_WAITING
    assert "does not keep up" in line.reason
