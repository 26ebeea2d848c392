"""Starting and stopping the embedded broker."""

import asyncio
import errno
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing

from aliquot.bus.broker.client_connection import ClientProtocol, ConnectionLimits
from aliquot.bus.broker.patched import PatchedBroker
from aliquot.config.mqtt import BrokerSettings, is_loopback
from aliquot.metrology.errors import InputError

_SHUTDOWN_S = 0.05  # so that the daemon's last messages are passed on


@asynccontextmanager
async def embedded_broker(
    settings: BrokerSettings, limits: ConnectionLimits | None = None
) -> AsyncIterator[PatchedBroker]:
    for name in (
        "amqtt",
        "transitions",
    ):  # they log a traceback whenever a client closes without a DISCONNECT
        logging.getLogger(name).setLevel(logging.CRITICAL)
    broker = PatchedBroker(settings, limits or ConnectionLimits())
    await broker.start()
    try:
        with closing(await _listen(broker, settings)):
            yield broker
            await asyncio.sleep(_SHUTDOWN_S)
    finally:
        clients = [*broker.connecting, *broker.clients]
        for client in clients:
            client.drop()
        for client in clients:
            await client.closed.wait()
        await broker.shutdown()


async def _listen(broker: PatchedBroker, settings: BrokerSettings) -> asyncio.Server:
    try:
        return await asyncio.get_running_loop().create_server(
            lambda: ClientProtocol(asyncio.StreamReader(), broker.serve), settings.host, settings.port
        )
    except (OSError, ValueError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise InputError(
                f"the embedded broker's port {settings.port} is taken. If a broker such as Mosquitto has it, "
                f'use that: add [mqtt] with url = "mqtt://127.0.0.1:{settings.port}". Otherwise add [broker] '
                "with another port."
            ) from None
        sentence = (
            f"the embedded broker cannot listen on {settings.host} port {settings.port}: {error}. "
            "Check host and port under [broker]."
        )
        if isinstance(error, PermissionError | ValueError) or is_loopback(settings.host):
            raise InputError(sentence) from None
        # At boot the address may not be up yet. systemd tries again after status 1, but not after 2.
        raise SystemExit(f"aliquot: {sentence}") from None
