"""The clients' connection, against a broker that the test plays byte by byte."""

import asyncio

from aliquot.bus import reconnecting
from tests.daemon.mqtt.parts import Raw, frame, publish, until


async def test_a_refused_subscription_is_asked_for_again_and_logged_once(monkeypatch, caplog):
    monkeypatch.setattr(reconnecting, "RESUBSCRIBE_S", 0)
    arrivals, heard = asyncio.Queue(), []
    server = await asyncio.start_server(lambda *ends: arrivals.put_nowait(Raw(*ends)), "127.0.0.1", 0)
    async with server:
        with reconnecting.ThreadedClient(f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}") as client:
            client.subscribe("a/#", heard.append)
            far = await arrivals.get()
            assert (await far.packet())[1][6] == 5
            far.writer.close()  # as some brokers refuse MQTT 5
            far = await arrivals.get()
            assert (await far.packet())[1][6] == 4
            far.send(frame(0x20, b"\0\0"))
            for code in (b"\x80", b"\x80", b"\0"):
                first, body = await far.packet()
                assert (first, body[2:]) == (0x82, b"\0\3a/#\0")
                far.send(frame(0x90, body[:2] + code))
            far.send(publish("a/b", b"1"))
            assert await until(lambda: heard) == [("a/b", b"1", False)]
        far.writer.transport.abort()
    assert caplog.text.count("refuses a subscription") == 1


async def test_no_more_is_in_flight_than_the_broker_allows():
    arrivals = asyncio.Queue()
    server = await asyncio.start_server(lambda *ends: arrivals.put_nowait(Raw(*ends)), "127.0.0.1", 0)
    async with server:
        with reconnecting.ThreadedClient(f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}") as client:
            far = await arrivals.get()
            await far.packet()
            far.send(frame(0x20, b"\0\0\3\x21\0\2"))  # Receive Maximum 2
            await until(lambda: not client.problem)
            for payload, qos in ((b"1", 1), (b"2", 1), (b"3", 1), (b"4", 0)):
                client.publish("t", payload, qos=qos)
            client.subscribe("marker", print)
            first, second, marker = [await far.packet() for _ in range(3)]
            assert (first[1][-1:], second[1][-1:], marker[0]) == (b"1", b"2", 0x82)
            far.send(frame(0x40, first[1][3:5]) + frame(0x40, second[1][3:5]))
            assert [(await far.packet())[1][-1:] for _ in range(2)] == [b"3", b"4"]
        far.writer.transport.abort()
