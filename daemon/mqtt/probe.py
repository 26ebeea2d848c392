"""Tries a broker for `aliquot check`. Each function returns what is wrong, or None."""

import asyncio
import errno
import secrets
import socket

from aliquot.bus.connection import Connection, LinkDownError
from aliquot.config.mqtt import BrokerSettings, MqttSettings
from aliquot.daemon.mqtt.publisher import encode
from aliquot.metrology.errors import InputError
from aliquot.protocols.mqtt.requests import Success
from aliquot.protocols.mqtt.topics import Topic

ECHO_WAIT_S = 3.0
_STEP_S = 0.02


def probe_broker(settings: MqttSettings, url: str, bench: str | None = None) -> str | None:
    """Logs in, and tries whether the login may publish and read as `bench`. It blocks.

    It has a client id of its own and retains nothing, so it does not disturb a running daemon.
    """
    return asyncio.run(_try(settings, url, bench))


async def _try(settings: MqttSettings, url: str, bench: str | None) -> str | None:
    heard: set[bytes] = set()
    connection = Connection(settings, url, lambda _topic, payload, *_: heard.add(payload), lenient=True)
    try:
        await connection.open()
        if bench is None:
            return None
        # Only a bench may write its responses. No client waits for this one.
        topic = str(Topic(bench, "response", "check"))
        answer, refusals = encode(Success(transaction=secrets.token_hex(8), data={})), list[str | None]()
        if not await connection.subscribe([topic]):
            connection.publish(topic, answer, 1, False, refusals.append)
            for _ in range(round(ECHO_WAIT_S / _STEP_S)):
                await connection.wait_ended(_STEP_S)
                if answer in heard:
                    return None
                if any(refusals):
                    break
        login = f'the user "{settings.username}"' if settings.username else "a client without a login"
        return (
            f"the broker does not let {login} write and read {Topic(bench, '#')}. Correct bench.id or "
            f"username, or allow it in the broker's ACL: `aliquot mosquitto FOLDER --bench {bench}` does."
        )
    except LinkDownError as error:
        return str(error)
    finally:
        connection.disconnect()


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
