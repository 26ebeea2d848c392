"""One client's socket as amqtt sees it: packets come one at a time, within limits and deadlines."""

import asyncio
import io
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass

import structlog
from amqtt.adapters import StreamReaderAdapter
from amqtt.mqtt.packet import CONNECT, PUBACK, PUBLISH, MQTTFixedHeader

from aliquot.bus.connection import CLIENT_ID_PREFIX
from aliquot.protocols.mqtt.topics import is_topic_name

log = structlog.get_logger()

_TURNS_PER_PACKET = 5  # of the event loop: amqtt passes a packet through a task, a queue and a waiter
_GRACE_S = 0.25
_MQTT_5 = b"\0\4MQTT\5"
_UNSUPPORTED_VERSION = b"\x20\3\0\x84\0"  # a CONNACK of MQTT 5 (3.2.2.2), which such a client can read
NO_TOPIC = "a topic is empty or not UTF-8, or holds a wildcard or a control character"


@dataclass(frozen=True)
class ConnectionLimits:
    """What the embedded broker allows its clients."""

    clients: int = 200
    """Clients logged in. As many again may be connecting; beyond that, the oldest of those is dropped."""
    connect_s: float = 10.0
    connect_bytes: int = 2**17
    packet_bytes: int = 2**25
    filters: int = 500
    """For each client."""
    filter_length: int = 1000
    lagging_bytes: int = 2**20
    """A client that is this far behind misses what is published with QoS 0."""
    backlog_bytes: int = 2**24
    """One that is this far behind is disconnected."""
    retained_bytes: int = 2**26


def is_topic(name: bytes) -> bool:
    return is_topic_name(name.decode(errors="surrogateescape"))


class ClientProtocol(asyncio.StreamReaderProtocol):
    """Keeps what a client sent before it reset the connection, which asyncio would discard."""

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(None)


class ClientConnection:
    """One client's socket, as both the reader and the writer adapter of amqtt."""

    def __init__(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, limits: ConnectionLimits
    ) -> None:
        self._stream, self._writer, self._limits = StreamReaderAdapter(reader), writer, limits
        self._packet = io.BytesIO()
        self._silence_s: float | None = limits.connect_s
        self._max_bytes = limits.connect_bytes
        self.may_read = asyncio.Event()
        self.may_read.set()
        self.closed = asyncio.Event()

    def log_in(self, keepalive_s: int) -> None:
        """Apply the limits of a logged-in client. Its next packet is read once `may_read` is set."""
        self._silence_s = 1.5 * keepalive_s or None  # MQTT 3.1.1, 3.1.2.10, which amqtt does not enforce
        self._max_bytes = self._limits.packet_bytes
        self.may_read.clear()

    @property
    def lagging(self) -> bool:
        return self._writer.transport.get_write_buffer_size() > self._limits.lagging_bytes

    def drop(self, reason: str | None = None) -> None:
        if reason:
            log.warning("client_dropped", host=self.get_peer_info()[0], reason=reason)
        self._writer.transport.abort()

    async def read(self, n: int = -1) -> bytes:
        data = self._packet.read(n)
        if n == 1 and not data:  # the first byte of a header
            self._packet = io.BytesIO(await self._next_packet())
            data = self._packet.read(1)
        if len(data) < n:
            raise ConnectionError("a packet ends too soon")
        return data

    def write(self, data: bytes) -> None:
        if self._writer.is_closing():
            return
        if self._writer.transport.get_write_buffer_size() > self._limits.backlog_bytes:
            self.drop("it does not read its messages")
        else:
            self._writer.write(data)

    async def drain(self) -> None:
        """No one waits for a slow client."""

    async def close(self) -> None:
        self.drop()

    def get_peer_info(self) -> tuple[str, int]:
        host, port, *_ = self._writer.get_extra_info("peername") or ("unknown", 0)
        return host, port

    def get_ssl_info(self) -> None:
        return None

    def _refuse_mqtt_5(self, connect: bytes) -> None:
        self.write(_UNSUPPORTED_VERSION)
        # Aliquot's own clients send no properties, so their id starts here. They fall back by themselves.
        if not connect[13:].startswith(CLIENT_ID_PREFIX.encode()):
            log.warning(
                "mqtt_5_refused",
                host=self.get_peer_info()[0],
                remedy="The embedded broker speaks only MQTT 3.1.1. Set the client to that (mosquitto_sub, "
                "mosquitto_rr: -V 311), or set up Mosquitto with `aliquot mosquitto`.",
            )

    async def _next_packet(self) -> bytes:
        # Left to itself, amqtt reads on, and a DISCONNECT overtakes and cancels the PUBLISH before it.
        await self.may_read.wait()
        for _ in range(_TURNS_PER_PACKET):
            await asyncio.sleep(0)
        try:
            while True:
                async with _read_timeout(self._silence_s):
                    header = await MQTTFixedHeader.from_stream(self._stream)
                    if header.remaining_length > self._max_bytes:
                        self.drop(f"a packet is larger than {self._max_bytes} bytes")
                        raise ConnectionError
                    body: bytes = await self._stream.read(header.remaining_length)
                if header.packet_type == CONNECT and body.startswith(_MQTT_5):
                    self._refuse_mqtt_5(body)
                    raise ConnectionError
                if header.packet_type == PUBLISH and not is_topic(body[2 : 2 + int.from_bytes(body[:2])]):
                    self.drop(NO_TOPIC)
                    raise ConnectionError
                if header.packet_type != PUBACK:  # nothing is ever sent again, so none is awaited
                    return bytes(header.to_bytes()) + body
        except Exception as error:  # after most kinds, amqtt would go on reading
            raise ConnectionError from error


@asynccontextmanager
async def _read_timeout(limit_s: float | None) -> AsyncIterator[None]:
    """A timeout in two steps, so that a loop that a slow disk has blocked still reads what came meanwhile."""
    if limit_s is None:
        yield
        return
    loop = asyncio.get_running_loop()
    async with asyncio.timeout(None) as timeout:
        timer = loop.call_later(limit_s, lambda: timeout.reschedule(loop.time() + _GRACE_S))
        try:
            yield
        finally:
            timer.cancel()
