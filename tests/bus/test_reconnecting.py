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
            await far.packet()
            far.send(frame(0x20, b"\0\0"))
            for code in (b"\x80", b"\x80", b"\0"):
                first, body = await far.packet()
                assert (first, body[2:]) == (0x82, b"\0\3a/#\0")
                far.send(frame(0x90, body[:2] + code))
            far.send(publish("a/b", b"1"))
            assert await until(lambda: heard) == [("a/b", b"1", False)]
        far.writer.transport.abort()
    assert caplog.text.count("refuses a subscription") == 1
