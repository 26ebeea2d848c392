"""amqtt's broker, patched where version 0.12 loses, leaks or accumulates messages.

The methods overridden are private to amqtt, so its exact version is pinned.
"""

import asyncio
import hmac
import itertools
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import structlog
from amqtt.broker import Broker
from amqtt.errors import AMQTTError, CodecError, MQTTError, NoDataError
from amqtt.mqtt.connack import NOT_AUTHORIZED, SERVER_UNAVAILABLE, ConnackPacket
from amqtt.mqtt.protocol.broker_handler import BrokerProtocolHandler
from amqtt.mqtt.publish import PublishPacket
from amqtt.plugins.base import BaseAuthPlugin
from amqtt.session import Session

from aliquot.bus.broker.client_connection import NO_TOPIC, ClientConnection, ConnectionLimits, is_topic
from aliquot.config.mqtt import BrokerSettings

log = structlog.get_logger()

_REFUSED = 0x80
_OVERHEAD_BYTES = 200  # about what Python spends on holding one message, however short


class PasswordCheck(BaseAuthPlugin):  # type: ignore[misc]
    """Checks the one configured login. amqtt's own plugin reads only a file of hashes."""

    @dataclass
    class Config:
        accepts: Any = None

    async def authenticate(self, *, session: Session) -> bool:
        return bool(self.config.accepts(session.username, session.password or ""))


class PatchedBroker(Broker):  # type: ignore[misc]
    """An MQTT 3.1.1 broker that keeps no session beyond a connection, and grants QoS 1 at most."""

    def __init__(self, settings: BrokerSettings, limits: ConnectionLimits) -> None:
        secret = settings.password()

        def accepts(username: str | None, password: str) -> bool:
            if secret is None:
                return True
            return hmac.compare_digest(password.encode(), secret.encode()) and username == settings.username

        plugins = {f"{__name__}.{PasswordCheck.__name__}": {"accepts": accepts}}
        super().__init__({"listeners": {"default": {"type": "external"}}, "plugins": plugins})
        self._limits, self._numbers = limits, itertools.count(1)
        self.connecting: dict[ClientConnection, None] = {}
        self.clients: dict[ClientConnection, Session] = {}
        self._client_ids: dict[str, ClientConnection] = {}

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        client = ClientConnection(reader, writer, self._limits)
        self.connecting[client] = None
        if len(self.connecting) > self._limits.clients:
            next(iter(self.connecting)).drop()
        try:
            with suppress(OSError, CodecError, ValueError):
                await self.external_connected(client, client, "default")
        finally:
            client.drop()
            self.connecting.pop(client, None)
            self._client_ids = {
                name: other for name, other in self._client_ids.items() if other is not client
            }
            if session := self.clients.pop(client, None):
                await self._del_all_subscriptions(session)  # first: amqtt forgets its handler before them
                await self._cleanup_session(session.client_id)
            client.closed.set()

    async def _initialize_client_session(self, client: ClientConnection, *_: object) -> tuple[Any, Session]:
        """amqtt would end an earlier session of that client id before it looks at the password."""
        try:
            handler, session = await BrokerProtocolHandler.init_from_connect(
                client, client, self.plugins_manager
            )
        except (AMQTTError, NoDataError) as error:
            raise MQTTError from error
        if not await self._authenticate(session, None):
            log.warning("login_refused", host=session.remote_address)
            raise _refusal(client, NOT_AUTHORIZED)
        if session.will_flag and not is_topic(session.will_topic.encode()):
            client.drop(NO_TOPIC)
            raise MQTTError
        while earlier := self._client_ids.get(session.client_id):  # MQTT 3.1.1, 3.1.4
            earlier.drop()
            await earlier.closed.wait()
        if len(self.clients) >= self._limits.clients:
            log.warning("broker_full", clients=self._limits.clients, remedy="Use a broker such as Mosquitto.")
            raise _refusal(client, SERVER_UNAVAILABLE)
        del self.connecting[client]
        self.clients[client], self._client_ids[session.client_id] = session, client
        client.log_in(session.keep_alive)
        session.client_id, session.clean_session = str(next(self._numbers)), True
        session.keep_alive, session.parent = 0, 0
        return handler, session

    async def _client_message_loop(self, session: Session, handler: Any) -> None:
        handler.reader.may_read.set()
        await super()._client_message_loop(session, handler)

    async def add_subscription(self, subscription: tuple[str, int], session: Session) -> int:
        topics, qos = subscription
        self._del_subscription(topics, session)  # amqtt would keep the earlier QoS
        if not 0 < len(topics) <= self._limits.filter_length:
            return _REFUSED
        if sum(s is session for each in self.subscriptions.values() for s, _ in each) >= self._limits.filters:
            return _REFUSED
        return int(await super().add_subscription((topics, min(qos, 1)), session))

    async def _handle_unsubscription(self, *arguments: object) -> None:
        await super()._handle_unsubscription(*arguments)
        for unwanted in [topics for topics, sessions in self.subscriptions.items() if not sessions]:
            del self.subscriptions[unwanted]

    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Session
    ) -> None:
        """amqtt calls this for everyone's filters whenever a client connects."""
        topics = subscription[0]
        for subscriber, qos in self.subscriptions.get(topics, ()):
            for retained in self.retained_messages.values() if subscriber is session else ():
                if self._matches(retained.topic, topics):
                    self._send(
                        session, retained.topic, retained.data, min(qos, retained.qos or 0), retain=True
                    )

    async def _handle_message_delivery(self, session: Session, handler: Any, arrival: Any) -> bool:
        """amqtt would forget the message's QoS."""
        if (message := arrival.result()) is None:
            return True
        await self._broadcast_message(session, message.topic, message.data, message.qos)
        if message.retain:
            await self.retain_message(None, message.topic, message.data, message.qos)
        return True

    async def _broadcast_message(self, _: Session | None, topic: str, data: bytes, qos: int = 0) -> None:
        """Sends at once, one copy per client. amqtt would queue without bound, and send one per filter."""
        granted: dict[str, tuple[Session, int]] = {}
        for topics, subscribers in self.subscriptions.items():
            for session, max_qos in subscribers if self._matches(topic, topics) else ():
                if max_qos >= granted.get(session.client_id, (session, 0))[1]:
                    granted[session.client_id] = session, max_qos
        for session, max_qos in granted.values():
            if qos or not self._client_of(session).lagging:
                self._send(session, topic, data, min(qos, max_qos), retain=False)

    async def retain_message(self, _: Session | None, topic: str, data: bytes, qos: int = 0) -> None:
        retained = self.retained_messages
        retained.pop(topic, None)
        used_bytes = sum(len(name) + len(other.data) + _OVERHEAD_BYTES for name, other in retained.items())
        if used_bytes + len(topic) + len(data) > self._limits.retained_bytes:
            log.error("retained_store_full", remedy="Clear retained topics, or use Mosquitto.")
        else:
            await super().retain_message(None, topic, data, qos)

    async def _session_monitor(self) -> None:
        """`serve` clears a session as its connection ends."""

    def _client_of(self, session: Session) -> ClientConnection:
        client: ClientConnection = self._get_handler(session).writer
        return client

    def _send(self, session: Session, topic: str, data: bytes, qos: int, retain: bool) -> None:
        packet_id = session.next_packet_id if qos else None
        self._client_of(session).write(
            PublishPacket.build(topic, data, packet_id, False, qos, retain).to_bytes()
        )


def _refusal(client: ClientConnection, code: int) -> Exception:
    client.write(ConnackPacket.build(0, code).to_bytes())
    refusal: Exception = MQTTError()
    return refusal
