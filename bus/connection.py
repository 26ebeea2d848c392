"""One MQTT connection: a paho client driven by the event loop.

paho's own thread and reconnect are not used. They replay stale messages from memory after newer
ones, and an exception in a callback ends the thread unnoticed. A connection is never reused.

It asks for MQTT 5, and falls back to 3.1.1 if the broker refuses that or hangs up.
"""

import asyncio
import contextlib
import secrets
import ssl
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from functools import partial
from typing import Any, NamedTuple

import structlog
from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from aliquot.bus import client as paho_setup
from aliquot.config.mqtt import MqttSettings, parse_url
from aliquot.metrology.errors import InputError

log = structlog.get_logger()

PROBE_S = 0.5
RETRY_S = 0.5
STEP_S = 0.25
LONGEST_WAIT_S = 20.0
"""For a name look-up, or for the retained messages of a subscription."""
SLOWEST_BYTES_PER_S = 100_000
"""A large message is given the time that it would take at this rate."""

CLIENT_ID_PREFIX = "aliquot-"

_NO_TOPIC = "aliquot/none"
_PUBLISH_OVERHEAD_BYTES = 16  # the header, the lengths and the packet id


class ReplyTo(NamedTuple):
    """The response topic and correlation data of an MQTT 5 request."""

    topic: str | None
    correlation: bytes | None


OnAck = Callable[[str | None], None]
"""Takes the broker's reason if it refused the message, which only MQTT 5 can say."""
OnMessage = Callable[[str, bytes, bool], None]
SubscriptionReply = asyncio.Future[list[ReasonCode]]


class LinkDownError(Exception):
    """The connection could not be made, or has ended. The text gives the cause and the remedy."""


class Connection:
    """One connection to one broker, from CONNECT until the socket closes.

    A `lenient` one probes the broker less often, and waits longer before it gives a silent broker up.
    """

    _client: Client
    _accepted: asyncio.Future[None]
    _ended: asyncio.Future[str]

    def __init__(
        self,
        settings: MqttSettings,
        url: str,
        on_message: Callable[[str, bytes, bool, ReplyTo | None], object],
        client_id: str = "",
        *,
        lenient: bool = False,
    ) -> None:
        self._probe_s = settings.keepalive_s / 2 if lenient else PROBE_S
        self._max_silent_s = self._probe_s + settings.keepalive_s * (1.5 if lenient else 0.5)
        self._settings, self._address, self._on_message = settings, parse_url(url), on_message
        self._client_id = client_id or CLIENT_ID_PREFIX + secrets.token_hex(6)
        self._loop = asyncio.get_running_loop()
        self.mqtt_5 = settings.version == "5"
        self.unreadable = False
        """paho could not parse a packet. It fails on some valid MQTT 5, so try 3.1.1 next."""
        self._refused_login = False
        self._max_in_flight, self._max_packet_bytes = 2**16 - 1, 2**28  # until the broker names less
        self._unacknowledged: dict[int, tuple[int, OnAck | None]] = {}  # with the size
        self._held: deque[Callable[[], None]] = deque()  # publishes beyond the broker's Receive Maximum
        self._replies: dict[int, SubscriptionReply] = {}
        self._calls: deque[Callable[[], object]] = deque()
        self._fd: int | None = None
        self._reason = ""
        self._silent_s = self._unprobed_s = 0.0
        self.heartbeat_s = time.monotonic()
        self.went_silent = False
        self.caught_up_s = 0.0
        """The time since the last probe was answered. All that the broker sent before then has arrived."""

    @property
    def congested(self) -> bool:
        """True while the socket's send buffer is full."""
        return self._client.want_write()

    async def open(self, will: tuple[str, bytes] | None = None, previous: "Connection | None" = None) -> None:
        """Connect and log in. `previous` is the connection that this one replaces."""
        if previous and previous.unreadable and previous.mqtt_5:
            self.mqtt_5 = False
        client = await self._connect_in_thread(will)
        try:
            await self._log_in(client)
        except LinkDownError:
            if not self.mqtt_5 or self._refused_login or not self._ended.done():
                raise
            self.mqtt_5 = False
            await self._log_in(await self._connect_in_thread(will))

    async def _log_in(self, client: Client) -> None:
        self._client = client
        self._accepted, self._ended = self._loop.create_future(), self._loop.create_future()
        client.on_connect, client.on_message = self._on_connect, self._on_paho_message
        client.on_publish = self._on_publish
        client.on_subscribe = client.on_unsubscribe = self._on_reply
        client.on_socket_close = lambda *_: self._release()
        if (link := client.socket()) is None:
            raise LinkDownError(self._reason)
        self._fd = link.fileno()
        self._loop.add_reader(self._fd, self._read)
        await self._within_deadline(self._accepted)
        client.on_log = None  # paho formats every line, wanted or not
        self._reason = "the broker closed the connection. See its log."

    async def subscribe(self, topics: Sequence[str], keep_retain_flag: Sequence[str] = ()) -> list[str]:
        """Returns the topics that were refused, once the retained messages of the rest are here."""
        await self._within_deadline(granted := self.send_subscribe(topics, keep_retain_flag))
        # Retained messages follow the SUBACK, so only a second round trip shows that they have come.
        await self._within_deadline(self.unsubscribe(_NO_TOPIC))
        return [topic for topic, reason in zip(topics, granted.result(), strict=False) if reason.is_failure]

    def send_subscribe(
        self, topics: Sequence[str], keep_retain_flag: Sequence[str] = ()
    ) -> SubscriptionReply:
        """The future is never resolved if the connection ends first.

        With MQTT 5, a live message on a filter in `keep_retain_flag` keeps the flag that its sender set.
        """
        # With a clean session QoS 1 would add nothing, and on NATS it can hang for a minute on a dead node.
        filters: list[tuple[str, Any]] = [
            (topic, SubscribeOptions(retainAsPublished=topic in keep_retain_flag) if self.mqtt_5 else 0)
            for topic in topics
        ]
        return self._reply_to(lambda: self._client.subscribe(filters)[1])

    def unsubscribe(self, topic: str) -> SubscriptionReply:
        return self._reply_to(lambda: self._client.unsubscribe(topic)[1])

    def publish(
        self,
        topic: str,
        payload: bytes,
        qos: int,
        retain: bool,
        on_ack: OnAck | None = None,
        correlation: bytes | None = None,
    ) -> None:
        if self._fd is None:
            return
        size = len(payload) + len(topic.encode()) + len(correlation or b"") + _PUBLISH_OVERHEAD_BYTES
        if size > self._max_packet_bytes:  # the broker would hang up
            if on_ack:
                self._loop.call_soon(
                    on_ack, f"{paho_setup.PACKET_TOO_LARGE}, at most {self._max_packet_bytes} bytes"
                )
            return
        self._held.append(partial(self._publish_now, topic, payload, qos, retain, on_ack, correlation))
        self._flush()

    def _publish_now(
        self,
        topic: str,
        payload: bytes,
        qos: int,
        retain: bool,
        on_ack: OnAck | None,
        correlation: bytes | None,
    ) -> None:
        properties = None
        if correlation is not None and self.mqtt_5:
            properties = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
            properties.CorrelationData = correlation
        if not qos:
            self._client.on_publish = None  # its arguments cost paho more than the reading does
        try:
            mid = self._client.publish(topic, payload, qos, retain, properties).mid
        finally:
            self._client.on_publish = self._on_publish
        if qos:
            self._unacknowledged[mid] = len(payload), on_ack

    def keep_alive(self, elapsed_s: float) -> None:
        """Probe the broker with an idle UNSUBSCRIBE (paho has no public ping), and drop a silent link.

        paho's own check is slow to notice silence, and gives up a slow link in the middle of a result.
        """
        if self._fd is None:
            return
        self.heartbeat_s = time.monotonic()
        self._silent_s += elapsed_s
        self._unprobed_s += elapsed_s
        self.caught_up_s += elapsed_s
        sending_s = sum(size for size, _ in self._unacknowledged.values()) / SLOWEST_BYTES_PER_S
        if self._silent_s > self._max_silent_s + sending_s:
            self.went_silent = True
            self.drop("the broker went silent. Check the network.")
        elif self._unprobed_s >= self._probe_s:
            self._unprobed_s = 0.0
            self.unsubscribe(_NO_TOPIC)

    async def wait_ended(self, timeout_s: float | None) -> None:
        """Raises when the connection ends within this time."""
        await asyncio.wait([self._ended], timeout=timeout_s)
        if self._ended.done():
            raise LinkDownError(self._ended.result())

    def disconnect(self) -> None:
        """Disconnect so that the broker discards the will."""
        if self._fd is not None:
            self._client.disconnect()
        self.drop()

    def drop(self, reason: str | None = None) -> None:
        if self._fd is not None and (link := self._client.socket()) is not None:
            self._reason = reason or self._reason
            self._release()
            link.close()

    async def _connect_in_thread(self, will: tuple[str, bytes] | None) -> Client:
        # Name look-up and TLS block. Unlike an executor's, a daemon thread cannot hold up the exit.
        outcome: Future[Client] = Future()
        self._reason = paho_setup.why_unanswered(self._address)

        def connect() -> None:
            try:
                client = paho_setup.new_client(
                    self._settings, self._address, self._client_id, mqtt_5=self.mqtt_5
                )
                client.max_inflight_messages_set(0)  # else paho holds QoS 1 back while QoS 0 overtakes
                client.on_log = self._on_log
                if will:
                    client.will_set(*will, qos=1, retain=True)
                client.connect(self._address.host, self._address.port, self._settings.keepalive_s)
            except InputError as error:  # a password's or certificate's file is being replaced
                outcome.set_exception(LinkDownError(str(error)))
            except OSError as error:
                outcome.set_exception(LinkDownError(paho_setup.why_unreachable(error)))
            except Exception as error:  # such as a user name that MQTT cannot carry
                outcome.set_exception(
                    LinkDownError(f"cannot connect ({error!r}). Check the broker's settings.")
                )
            else:
                outcome.set_result(client)

        outcome.set_running_or_notify_cancel()
        threading.Thread(target=connect, daemon=True).start()
        try:
            async with asyncio.timeout(LONGEST_WAIT_S):
                return await asyncio.wrap_future(outcome)
        except (asyncio.CancelledError, TimeoutError) as error:
            outcome.add_done_callback(_abandon)
            if isinstance(error, TimeoutError):
                raise LinkDownError("the broker's name is not found in time. Check the network.") from None
            raise

    def _reply_to(self, send: Callable[[], int | None]) -> SubscriptionReply:
        reply: SubscriptionReply = self._loop.create_future()
        if self._fd is not None:
            self._replies[send() or 0] = reply
            self._flush()
        return reply

    async def _within_deadline(self, awaited: asyncio.Future[Any]) -> None:
        # In steps, so that a loop that was blocked still reads what came meanwhile.
        accepted = self._accepted.done()
        for _ in range(round((LONGEST_WAIT_S if accepted else paho_setup.CONNECT_TIMEOUT_S) / STEP_S)):
            await asyncio.wait([awaited, self._ended], timeout=STEP_S, return_when=asyncio.FIRST_COMPLETED)
            if self._ended.done():
                raise LinkDownError(self._ended.result())
            if awaited.done():
                return
            if accepted:
                self.keep_alive(STEP_S)
        raise LinkDownError("the broker answers no subscription. See its log." if accepted else self._reason)

    def _read(self) -> None:
        self._silent_s = 0.0
        try:
            code = self._client.loop_read()
            # What TLS has already decrypted does not make the socket readable again.
            while isinstance(link := self._client.socket(), ssl.SSLSocket) and link.pending():
                code = self._client.loop_read()
            self.unreadable |= code == MQTTErrorCode.MQTT_ERR_PROTOCOL and self._accepted.done()
        except Exception as error:  # paho would raise it again at every read
            self.unreadable = self._accepted.done()
            self.drop(f"that was not MQTT ({error!r}). Check the URL's scheme and port.")
        # Called only now, outside paho: an answer is written at once, and a fault cannot upset its state.
        while self._calls:
            try:
                self._calls.popleft()()
            except Exception:  # a crash here would recur at every restart if the message is retained
                log.exception("message_not_handled")
        self._flush()

    def _flush(self) -> None:
        while self._held and self._fd is not None and len(self._unacknowledged) < self._max_in_flight:
            self._held.popleft()()
        if self._fd is not None and self._client.want_write():
            self._write()

    def _write(self) -> None:
        self._client.loop_write()
        if self._fd is not None:
            if self._client.want_write():
                self._loop.add_writer(self._fd, self._write)
            else:
                self._loop.remove_writer(self._fd)

    def _release(self) -> None:
        if self._fd is not None:
            with contextlib.suppress(RuntimeError):  # the loop is closed
                self._loop.remove_reader(self._fd)
                self._loop.remove_writer(self._fd)
            self._fd = self._client.on_socket_close = None
            self._ended.set_result(self._reason)

    def _on_publish(self, _client: Client, _data: object, mid: int, reason: ReasonCode, _: object) -> None:
        if on_ack := self._unacknowledged.pop(mid, (0, None))[1]:
            self._calls.append(partial(on_ack, str(reason) if reason.is_failure else None))

    def _on_connect(
        self, _client: Client, _data: object, _flags: object, reason: ReasonCode, limits: object
    ) -> None:
        if reason.is_failure:
            self._reason = paho_setup.why_refused(reason)
            self._refused_login = reason in paho_setup.LOGIN_REFUSALS
        elif not self._accepted.done():
            self._max_in_flight = getattr(limits, "ReceiveMaximum", self._max_in_flight)
            self._max_packet_bytes = getattr(limits, "MaximumPacketSize", self._max_packet_bytes)
            self._probe_s = min(self._probe_s, getattr(limits, "ServerKeepAlive", 0) / 2 or self._probe_s)
            self._accepted.set_result(None)

    def _on_reply(
        self, _client: Client, _data: object, mid: int, reasons: list[ReasonCode], _: object
    ) -> None:
        self.caught_up_s = 0.0
        if reply := self._replies.pop(mid, None):
            reply.set_result(reasons)

    def _on_paho_message(self, _client: Client, _data: object, message: MQTTMessage) -> None:
        topic, correlation = (
            getattr(message.properties, key, None) for key in ("ResponseTopic", "CorrelationData")
        )
        reply_to = None
        if topic is not None or correlation is not None:
            reply_to = ReplyTo(topic, None if correlation is None else bytes(correlation))
        with contextlib.suppress(UnicodeDecodeError):  # no topic of ours
            self._calls.append(
                partial(self._on_message, message.topic, bytes(message.payload), message.retain, reply_to)
            )

    def _on_log(self, _client: Client, _data: object, _level: int, text: str) -> None:
        # TLS 1.3 refuses a client certificate after the handshake, and paho tells only its log.
        if "[SSL" in text:
            self._reason = paho_setup.why_tls_failed(text.partition(": ")[2])


def _abandon(outcome: Future[Client]) -> None:
    if not outcome.exception():
        outcome.result().disconnect()
