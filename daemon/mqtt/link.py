"""Keeps the daemon connected to a broker, and detects a second daemon with the same bench id."""

import asyncio
import contextlib
import itertools
import json
import secrets
import time
from collections.abc import Callable, Sequence

import structlog

from aliquot.bus.connection import CLIENT_ID_PREFIX, RETRY_S, Connection, LinkDownError, OnMessage, ReplyTo
from aliquot.config.mqtt import MqttSettings
from aliquot.daemon.mqtt.outbox import Outbox, OutgoingMessage, RejectedTopics
from aliquot.daemon.mqtt.publisher import Publisher, encode
from aliquot.instruments.cadence import pause_s
from aliquot.metrology.errors import InputError
from aliquot.protocols.mqtt.state import BenchStatus
from aliquot.protocols.mqtt.topics import Topic

log = structlog.get_logger()

TICK_S = 0.3
RESUBSCRIBE_TICKS = 8
DUPLICATE_WAIT_S = 1.5
"""How long a daemon that the broker still shows as online has to answer. After a power cut none does."""


class BrokerLink:
    """The daemon's connection to the first broker that answers, with reconnect and failover."""

    def __init__(
        self,
        settings: MqttSettings,
        publisher: Publisher,
        status: Callable[[], BenchStatus],
        on_request: OnMessage,
        others: dict[str, list[OnMessage]],
    ) -> None:
        """`on_request` is given the command in place of the topic. `others` are further topics to hear."""
        self._settings, self._publisher, self._status = settings, publisher, status
        self._on_request, self._others = on_request, others
        self._own = status()
        self._status_topic = self._topic("status")
        self._requests = self._topic("request", "")
        self._ping_transaction = f"rival-{self._own.session}"
        self._rejected = {url: RejectedTopics() for url in settings.url}
        self._connection: Connection | None = None
        self._outbox: Outbox | None = None
        self._online = self._has_served = False
        self._foreign_status = False  # the status is another daemon's, which may be long dead
        self._refused: list[str] = []
        self._duplicate: BenchStatus | None = None
        self.problem: str | None = "not connected yet"

    @property
    def beat_s(self) -> float:
        """When `run` last advanced, on the monotonic clock: at least every 30 s, connected or not."""
        return self._connection.heartbeat_s if self._connection else time.monotonic()

    async def run(self) -> None:
        """Until cancelled, or until another daemon proves to have the bench id."""
        # Random, because a broker disconnects a client when another one uses the same id.
        client_id = f"{CLIENT_ID_PREFIX}{self._own.bench}-{secrets.token_hex(6)}"
        urls, place = self._settings.url, 0
        while True:
            url = urls[place]
            # A broker that hung up is asked again first: the bench's clients may still be there.
            again = await self._serve(Connection(self._settings, url, self._on_message, client_id), url)
            place = place if again else (place + 1) % len(urls)
            if again or place == 0:
                await asyncio.sleep(RETRY_S)

    async def go_offline(self) -> None:
        """Publish the remaining events, then `offline`. Call it before `run` is cancelled."""
        connection, outbox = self._connection, self._outbox
        if not (connection and outbox and self._online):
            return
        acknowledged = asyncio.Event()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(2):
                await self._publisher.drain()
                self._online = False
                self._publisher.detach()
                offline = self._status().model_copy(update={"state": "offline"})
                outbox.send(OutgoingMessage(self._status_topic, encode(offline), True, acknowledged.set))
                await acknowledged.wait()
                connection.disconnect()

    async def _serve(self, connection: Connection, url: str) -> bool:
        """One connection, to its end. Returns whether this broker is worth another try at once."""
        previous, self._connection = self._connection, connection
        self._outbox = outbox = Outbox(connection, self._rejected[url])
        try:
            await self._connect(connection, outbox, previous)
            log.info("broker_connected", url=url, mqtt="5" if connection.mqtt_5 else "3.1.1")
            for tick in itertools.count(1):
                await connection.wait_ended(pause_s(TICK_S))
                self._stop_if_duplicate(connection)
                if self._foreign_status and self._online:
                    log.warning("status_overwritten", remedy="See that no other daemon has this bench.id.")
                    self._ping_duplicate(connection)
                    self._publisher.announce(self._status())
                connection.keep_alive(TICK_S)
                outbox.tick(TICK_S)
                self._publisher.flush()  # also finds what a command has appended to the journal
                if self._refused and tick % RESUBSCRIBE_TICKS == 0:  # a cluster may refuse for a moment only
                    topics, self._refused = self._refused, []
                    await self._subscribe(connection, topics)
        except LinkDownError as error:
            self.problem = f"{url}: {error}"
            log.warning("broker_unreachable", url=url, reason=str(error))
        finally:
            self._online = False
            self._publisher.detach()
            connection.drop()
            outbox.close()
        return outbox.has_acknowledged and not connection.went_silent

    async def _connect(self, connection: Connection, outbox: Outbox, previous: Connection | None) -> None:
        """Connect, subscribe and go online, the first time and after every reconnect."""
        will = self._own.model_copy(update={"state": "offline", "time": None, "uptime_s": None})
        self._foreign_status, self._refused = False, []
        await connection.open((self._status_topic, encode(will)), previous)
        await self._subscribe(connection, self._publisher.filters)
        if self._foreign_status:
            self._ping_duplicate(connection)
            for _ in range(round(DUPLICATE_WAIT_S / TICK_S)):
                await connection.wait_ended(TICK_S)
                self._stop_if_duplicate(connection)
        self._has_served = True
        self._publisher.attach(outbox)
        await self._subscribe(connection, [f"{self._requests}#", *self._others])
        self._online, self.problem = True, None
        self._publisher.announce(self._status())

    async def _subscribe(self, connection: Connection, topics: Sequence[str]) -> None:
        if refused := await connection.subscribe(topics, keep_retain_flag=[f"{self._requests}#"]):
            log.error("subscription_refused", topics=refused, remedy="Allow them in the broker's ACL.")
            self._refused += refused

    def _on_message(self, topic: str, payload: bytes, retained: bool, reply_to: ReplyTo | None) -> None:
        if topic.startswith(self._requests):
            command = topic.removeprefix(self._requests)
            self._publisher.expect_answer(command, payload, reply_to, self._others)
            self._on_request(command, payload, retained)
        elif self._outbox:
            self._outbox.on_message(topic, payload, retained)
        for hear in self._others.get(topic, ()):
            hear(topic, payload, retained)
        if topic == self._status_topic:
            self._on_status(_read_status(payload))
        elif topic == self._topic("response", "ping") and self._ping_transaction.encode() in payload:
            self._on_duplicate_answer(_read_status(payload, "data"))

    def _on_status(self, status: BenchStatus | None) -> None:
        if status and status.state == "online":
            self._foreign_status |= status.session != self._own.session
        elif self._online:  # such as an old connection's late will
            self._publisher.retain("status", None, self._status())

    def _ping_duplicate(self, connection: Connection) -> None:
        """Only an answer to a ping proves a second daemon. A status may be left from a power cut."""
        self._foreign_status = False
        question = json.dumps({"transaction": self._ping_transaction}).encode()
        connection.publish(self._topic("request", "ping"), question, 0, False)

    def _on_duplicate_answer(self, other: BenchStatus | None) -> None:
        """A daemon that has not served yet stops. If both have served, the younger one stops."""
        if other is None or other.session == self._own.session:
            return
        if not self._has_served or (other.uptime_s or 0) > (self._status().uptime_s or 0):
            self._duplicate = other

    def _stop_if_duplicate(self, connection: Connection) -> None:
        if self._duplicate:
            connection.disconnect()
            raise InputError(
                f'another daemon is online on this broker as the bench "{self._own.bench}", and has been for '
                f"{self._duplicate.uptime_s or 0:.0f} s. Stop it, or give this bench another bench.id."
            )

    def _topic(self, kind: str, name: str | None = None) -> str:
        return str(Topic(self._own.bench, kind, name))


def _read_status(payload: bytes, key: str | None = None) -> BenchStatus | None:
    try:
        keys = json.loads(payload)
        return BenchStatus.model_validate(keys[key] if key else keys, extra="ignore")
    except (ValueError, LookupError, TypeError, RecursionError):
        return None
