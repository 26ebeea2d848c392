"""The embedded broker, driven by bare bytes and by Mosquitto's clients."""

import asyncio
import errno
import gc
import itertools
import random
import socket
import struct
import time
from contextlib import AsyncExitStack

import pytest
from pydantic import ValidationError

from aliquot.bus.broker.client_connection import ConnectionLimits
from aliquot.bus.broker.embedded import embedded_broker
from aliquot.config.mqtt import BrokerSettings
from aliquot.metrology.errors import InputError
from tests.daemon.mqtt.parts import frame, hello, publish, raw_clients, text, until
from tests.support.needs import free_port, program

BYE = frame(0xE0)


@pytest.fixture
async def start():
    async def start(settings=None, **limits):
        settings = BrokerSettings(port=free_port(), **settings or {})
        broker = await stack.enter_async_context(embedded_broker(settings, ConnectionLimits(**limits)))
        connect = await stack.enter_async_context(raw_clients(settings.port))
        connect.port = settings.port
        return broker, connect

    async with AsyncExitStack() as stack:
        yield start


@pytest.fixture
def login(tmp_path):
    (tmp_path / "password").write_text("sesame\n")
    return {"username": "lab", "password_file": tmp_path / "password"}


async def subscriber(connect, *filters, qos=1):
    client = await connect(hello())
    await client.subscribe(*filters, qos=qos)
    return client


async def test_a_publish_just_before_disconnect_arrives(start):
    _, connect = await start()
    ear, mouth = await subscriber(connect, "a"), await connect()
    mouth.send(hello() + publish("a", b"1") + BYE)
    await mouth.ended()
    assert await ear.messages() == [("a", b"1", 0, False)]


@pytest.mark.parametrize(("version", "qos"), [("311", 0), ("311", 1), ("311", 2)])
async def test_mosquitto_pub_is_heard(start, version, qos):
    broker, connect = await start()
    flags = f"-h 127.0.0.1 -p {connect.port} -V {version} -q {qos} -r -t a -m 1".split()
    process = await asyncio.create_subprocess_exec(program("mosquitto_pub"), *flags)
    assert await process.wait() == 0
    assert (await until(lambda: broker.retained_messages.get("a"))).data == b"1"


async def test_retained_messages_go_only_to_who_subscribes_and_can_be_cleared(start):
    _, connect = await start()
    first = await subscriber(connect, "#")
    first.send(publish("a", b"old", 1, True) + publish("a", b"new", 1, True) + publish("b", b"2", 0, True))
    assert [retained for *_, retained in await first.messages()] == [False] * 3
    second = await connect(hello())
    assert await second.messages() == []
    await second.subscribe("+")
    assert await second.messages() == [("a", b"new", 1, True), ("b", b"2", 0, True)]
    second.send(frame(0xA2, b"\0\2" + text("a") + text("+")) + publish("a", b"", 0, True))
    assert await second.messages() == []
    assert await (await subscriber(connect, "#")).messages() == [("b", b"2", 0, True)]


async def test_order_holds_across_sizes_and_qos_and_overlapping_filters_bring_one_copy(start):
    _, connect = await start()
    ear, mouth = await subscriber(connect, "a/#", "a/+"), await connect(hello())
    sent = [(f"a/{n % 7}", b"%d" % n * (900_000 if n == 500 else 1), n % 2) for n in range(2000)]
    mouth.send(b"".join(publish(*message) for message in sent))
    await mouth.messages()
    assert await ear.messages() == [(topic, payload, qos, False) for topic, payload, qos in sent]


async def test_a_stalled_subscriber_loses_weights_then_its_place_and_holds_no_one_up(start):
    broker, connect = await start(lagging_bytes=2**20, backlog_bytes=2**22)
    stalled, ear = await subscriber(connect, "#"), await subscriber(connect, "#")

    async def flood(qos):
        for _ in range(200):
            ear.send(publish("a", bytes(100_000), qos))
            assert len(await ear.messages()) == 1

    await flood(0)
    assert len(broker.clients) == 2
    assert 10 < len(await stalled.messages()) < 200
    await flood(1)
    await flood(1)  # the kernel's buffers have grown meanwhile
    await flood(1)
    assert len(broker.clients) == 1


@pytest.mark.parametrize("how", ["cut", "silence", "garbage", "replaced", "goodbye"])
async def test_the_will_is_published_unless_the_client_says_goodbye(start, how):
    broker, connect = await start()
    ear = await subscriber(connect, "w")
    client = await connect(hello("c", keepalive_s=int(how == "silence"), will=("w", "gone")))
    if how == "cut":
        client.writer.transport.abort()
    elif how == "replaced":
        (await connect(hello("c"))).send(BYE)
    else:
        client.send({"silence": b"", "garbage": b"\xf0\0", "goodbye": BYE}[how])
    await client.ended()
    await until(lambda: len(broker.clients) == 1)
    assert await ear.messages() == ([] if how == "goodbye" else [("w", b"gone", 0, False)])
    assert ("w" in broker.retained_messages) == (how != "goodbye")


async def test_clients_that_come_and_go_leave_nothing_behind(start):
    broker, connect = await start(clients=5)
    for number in range(200):
        client = await connect()
        client.send([hello(f"c{number}") + BYE, hello()[:5], b"GET / HTTP/1.1\r\n", hello()][number % 4])
        client.writer.write_eof()
        await client.ended()
    await until(lambda: not broker.clients and not broker.connecting)
    assert (broker.sessions, broker.subscriptions) == ({}, {})


async def test_a_full_broker_says_so_and_mute_connections_keep_no_one_out(start):
    _, connect = await start(clients=2)
    mute = [await connect() for _ in range(3)]
    assert await mute[0].ended()
    first, _ = await connect(hello()), await connect(hello())
    await connect(hello(), code=3)
    first.send(BYE)
    await first.ended()
    await connect(hello())


async def test_a_connection_that_never_logs_in_is_closed(start):
    _, connect = await start(connect_s=0.05)
    assert await (await connect()).ended()


async def test_packets_filters_and_retained_messages_are_bounded(start):
    broker, connect = await start(packet_bytes=2000, filters=2, retained_bytes=2500)
    client = await connect(hello())
    assert await client.subscribe("a/#/b", "a+", "", "a", "b", "c", "a") == [128, 128, 128, 1, 1, 128, 1]
    client.send(b"".join(publish(topic, bytes(1000), 0, True) for topic in "xyzx"))
    await client.messages()
    assert list(broker.retained_messages) == ["y", "x"]
    client.send(publish("a", bytes(2000))[:10])
    assert await client.ended()


async def test_without_the_password_nothing_is_heard_and_no_one_is_thrown_out(start, login):
    _, connect = await start(login)
    member = await connect(hello("c", login=("lab", "sesame")))
    await member.subscribe("#")
    for wrong in ((), ("lab", "other"), ("other", "sesame"), ("lab", b"\xff")):
        greeting = hello("c", will=("w", "gone"), login=wrong) + publish("a", b"1")
        await (await connect(greeting, code=5)).ended()
    await connect(hello(login=("lab", "sesame"), version=6), code=1)
    assert await member.messages() == []


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "192.0.2.1", "bench.example"])
def test_beyond_loopback_the_settings_demand_a_password(host, login):
    with pytest.raises(ValidationError, match="only with a password"):
        BrokerSettings(host=host)
    assert BrokerSettings(host=host, **login).host == host


async def test_a_taken_port_is_a_mistake_but_an_address_that_is_not_up_yet_is_not(start, login, monkeypatch):
    _, connect = await start()
    with pytest.raises(InputError, match="is taken"):
        await embedded_broker(BrokerSettings(port=connect.port)).__aenter__()

    async def not_up(*_, **__):
        raise OSError(errno.EADDRNOTAVAIL, "Cannot assign requested address")

    monkeypatch.setattr(asyncio.get_running_loop(), "create_server", not_up)
    with pytest.raises(SystemExit, match="cannot listen"):
        await embedded_broker(BrokerSettings(host="192.0.2.1", **login)).__aenter__()


async def test_spoilt_packets_end_their_own_connection_and_nothing_else(start):
    broker, connect = await start()
    faults = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: faults.append(context))
    ear, dice = await subscriber(connect, "ear"), random.Random(1)
    whole = hello("c", will=("w", "x")) + frame(0x82, b"\0\1" + text("a") + b"\1") + publish("a", b"1", 1)
    for _ in range(400):
        place, noise = dice.randrange(len(whole)), dice.randbytes(dice.randint(1, 4))
        client = await connect()
        client.send(whole[:place] + noise + whole[place + len(noise) :])
        client.writer.write_eof()
        await client.ended()
    await until(lambda: len(broker.sessions) == 1 and not broker.connecting)
    ear.send(publish("ear", b"still here"))
    assert await ear.messages() == [("ear", b"still here", 0, False)]
    gc.collect()
    assert faults == []


async def test_what_was_sent_before_a_reset_arrives_and_its_goodbye_counts(start):
    """A client that closes with a live weight unread ends its connection so."""
    broker, connect = await start()
    ear, mouth = await subscriber(connect, "#"), await connect(hello("c", will=("w", "gone")))
    link = mouth.writer.get_extra_info("socket")
    link.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    mouth.send(b"".join(publish("a", b"%d" % n) for n in range(5)) + BYE)
    mouth.writer.transport.abort()
    await until(lambda: len(broker.clients) == 1)
    assert await ear.messages() == [("a", b"%d" % n, 0, False) for n in range(5)]


@pytest.mark.parametrize("after", [publish("a", b"2") + BYE, BYE], ids=["publish", "goodbye"])
async def test_nothing_overtakes_a_released_qos_2_message(start, after):
    _, connect = await start()
    ear, mouth = await subscriber(connect, "a"), await connect(hello())
    mouth.send(publish("a", b"1", 2) + frame(0x62, b"\0\1") + after)
    await mouth.ended()
    assert [payload for _, payload, *_ in await ear.messages()] == ([b"1"] if after == BYE else [b"1", b"2"])


@pytest.mark.parametrize(
    ("carrier", "topic"),
    [
        *itertools.product(["publish", "will"], ["", "a/#", "a\0", "a\r", "a\x85"]),
        ("publish", "Küche".encode("latin-1")),
    ],
)
async def test_a_topic_that_subscribers_would_hang_up_on_is_not_passed_on(start, carrier, topic):
    broker, connect = await start()
    ear, mouth = await subscriber(connect, "#"), await connect()
    if carrier == "will":
        mouth.send(hello(will=(topic, "gone")))
    else:
        mouth.send(hello() + publish(topic, b"21.5 degrees", 0, True) + publish("later", b"1"))
    mouth.writer.write_eof()
    await mouth.ended()
    await until(lambda: len(broker.clients) == 1)
    assert (await ear.messages(), broker.retained_messages) == ([], {})


async def test_a_loop_that_was_blocked_blames_no_client(start):
    """As by an SD card that takes long to sync."""
    broker, connect = await start()
    client = await connect(hello("c", keepalive_s=1, will=("w", "gone")))
    await client.subscribe("a")
    await asyncio.sleep(0.01)
    client.send(publish("a", b"1"))
    time.sleep(1.6)  # noqa: ASYNC251
    assert await client.messages() == [("a", b"1", 0, False)]
    assert not broker.retained_messages
