"""Tries a broker for `aliquot check`. Each function returns what is wrong, or None."""

import asyncio
import errno
import secrets
import socket

from aliquot.bus.connection import Connection, LinkDownError
from aliquot.config.mqtt import BrokerSettings, MqttSettings
from aliquot.metrology.errors import InputError


def probe_broker(settings: MqttSettings, url: str) -> str | None:
    """Logs in and leaves, under a client id of its own, so that a running daemon stays. It blocks."""

    async def log_in() -> str | None:
        connection = Connection(settings, url, lambda *_: None, f"aliquot-{secrets.token_hex(6)}")
        try:
            await connection.open()
        except LinkDownError as error:
            return str(error)
        finally:
            connection.disconnect()
        return None

    return asyncio.run(log_in())


def probe_embedded(settings: BrokerSettings) -> str | None:
    """Whether the embedded broker could start."""
    try:
        settings.password()
        family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
        with socket.socket(family) as trial:
            trial.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            trial.bind((settings.host, settings.port))
    except InputError as error:
        return str(error)
    except (OSError, TypeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            return (
                "this port is taken, perhaps by a running Aliquot. If a broker such as Mosquitto has it, add "
                f'[mqtt] with url = "mqtt://127.0.0.1:{settings.port}"; or set another port under [broker].'
            )
        return f"it cannot listen there ({error}). Check host and port under [broker]."
    return None
