"""Sends messages with QoS 1 over one connection, and detects those that the broker rejects.

An MQTT 5 broker can refuse a message with a reason. MQTT 3.1.1 has no refusal: for a size limit or an
ACL, a broker acknowledges the message and drops it, or hangs up, or never answers. The first shows because
the daemon subscribes to its own messages. The others would repeat with every connection, so the message
is sent alone until it is proved the cause.
"""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import structlog

from aliquot.bus.connection import SLOWEST_BYTES_PER_S, Connection

log = structlog.get_logger()

LARGE_BYTES = 2**16
"""Such a message is always sent alone."""
MAX_WAITING = 5000
"""Messages queued or unacknowledged. Beyond it the connection is dropped, and they with it."""
MAX_READINGS = 500
"""Readings that wait behind other messages. Beyond it the oldest are dropped."""
ACK_S = 10.0
ECHO_S = 2.0
MAX_HANGUPS = 3
BLOCKED_S = 600.0
MAX_TOPICS = 1000


@dataclass(eq=False, slots=True)
class OutgoingMessage:
    """A message for the outbox, with callbacks for its outcome."""

    topic: str
    payload: bytes
    retain: bool = False
    on_done: Callable[[], None] | None = None
    """Called when it is acknowledged, or given up as refused."""
    on_refused: Callable[[], None] | None = None
    correlation: bytes | None = None
    echoed: bool = True
    """The daemon subscribes to the topic, so the message must come back."""


class RejectedTopics:
    """The topics over which one broker has closed the connection. It is kept across reconnects."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.one_at_a_time = False
        """A connection ended with messages in flight, so the next begins with one at a time."""
        self._clock = clock
        self._hangups: dict[str, tuple[int, int, float]] = {}  # by topic: count, size, time of the last

    def record_hangup(self, outgoing: OutgoingMessage) -> None:
        count = self._hangups.pop(outgoing.topic, (0,))[0]
        self._hangups[outgoing.topic] = count + 1, len(outgoing.payload), self._clock()
        if len(self._hangups) > MAX_TOPICS:
            del self._hangups[next(iter(self._hangups))]

    def record_success(self, outgoing: OutgoingMessage) -> None:
        if (found := self._hangups.get(outgoing.topic)) and len(outgoing.payload) >= found[1]:
            del self._hangups[outgoing.topic]

    def is_blocked(self, outgoing: OutgoingMessage) -> bool:
        count, size, last_s = self._hangups.get(outgoing.topic, (0, 0, 0.0))
        return count >= MAX_HANGUPS and len(outgoing.payload) >= size and self._clock() - last_s < BLOCKED_S


@dataclass(slots=True)
class _Echo:
    """A message that the broker has yet to send back."""

    number: int
    size: int
    retain: bool
    on_refused: Callable[[], None] | None
    acknowledged_s: float | None = None


class Outbox:
    """Sends with QoS 1, in order. Timeouts count `tick` calls, so that a blocked loop causes none."""

    def __init__(self, connection: Connection, rejected: RejectedTopics) -> None:
        self._connection, self._rejected = connection, rejected
        self.on_ready: Callable[[], None] = lambda: None
        self.waiting_bytes = 0
        self._queue: deque[OutgoingMessage] = deque()
        self._readings: deque[tuple[str, bytes]] = deque(maxlen=MAX_READINGS)
        self._in_flight: dict[OutgoingMessage, float] = {}  # with the deadline of the PUBACK
        self.has_acknowledged = False
        self._alone = self._sending = False
        self._echoes: dict[tuple[str, int, int], _Echo] = {}
        self._retained_topics: set[str] = set()  # topics on which a message of the bench was heard
        self._newest: dict[str, int] = {}  # by retained topic, the number of its last message
        self._count = 0
        self._now_s = 0.0

    @property
    def congested(self) -> bool:
        return self._alone or bool(self._queue) or self._connection.congested

    def send(self, outgoing: OutgoingMessage) -> None:
        if len(self._queue) + len(self._in_flight) >= MAX_WAITING:
            self._connection.drop("the broker does not keep up with the messages. See its log.")
            return
        self._queue.append(outgoing)
        self.waiting_bytes += len(outgoing.payload)
        self._send_queued()

    def stream(self, topic: str, payload: bytes) -> None:
        """Send a reading with QoS 0, once nothing else waits."""
        self._readings.append((topic, payload))
        self._send_readings()

    def on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        echo = self._echoes.pop(_echo_key(topic, payload), None)
        if (retained or (echo and echo.retain)) and len(self._retained_topics) < MAX_TOPICS:
            self._retained_topics.add(topic)

    def tick(self, elapsed_s: float) -> None:
        self._now_s += elapsed_s
        oldest = next(iter(self._in_flight), None)
        if oldest and self._now_s > self._in_flight[oldest] and self._connection.caught_up_s < ECHO_S:
            self._connection.drop(f"the broker does not acknowledge {oldest.topic}. See its log.")
        for key, echo in tuple(self._echoes.items()):
            waited = echo.acknowledged_s is not None and self._now_s - echo.acknowledged_s >= ECHO_S
            # Time alone proves nothing, since a large echo may still be on its way.
            if waited and self._connection.caught_up_s < ECHO_S / 2:
                del self._echoes[key]
                self._refused(key[0], echo, "acknowledged it, but did not pass it on")
        if not self._queue and not self._in_flight:
            self._rejected.one_at_a_time = False
        self._send_readings()

    def close(self) -> None:
        """Note which message was in flight when the connection ended."""
        if outgoing := next(iter(self._in_flight), None):
            self._rejected.one_at_a_time = True
            # Blame the message only if others got through, and for silence only if it is large.
            plausible = not self._connection.went_silent or len(outgoing.payload) > LARGE_BYTES
            if self._alone and self.has_acknowledged and plausible:
                self._rejected.record_hangup(outgoing)

    def _send_readings(self) -> None:
        while self._readings and not self.congested:
            self._connection.publish(*self._readings.popleft(), 0, False)

    def _send_queued(self) -> None:
        if self._sending:  # a callback below has sent something
            return
        self._sending = True
        try:
            while self._queue and not self._alone:
                outgoing = self._queue[0]
                alone = self._rejected.one_at_a_time or len(outgoing.payload) > LARGE_BYTES
                if alone and self._in_flight:
                    break
                self._dispatch(self._queue.popleft(), alone)
        finally:
            self._sending = False

    def _dispatch(self, outgoing: OutgoingMessage, alone: bool) -> None:
        self._count += 1
        echo = _Echo(self._count, len(outgoing.payload), outgoing.retain, outgoing.on_refused)
        if outgoing.retain:
            self._newest[outgoing.topic] = echo.number
        if self.has_acknowledged and self._rejected.is_blocked(outgoing):
            self._refused(outgoing.topic, echo, "ends the connection over it")
            self._done(outgoing)
            return
        if len(self._echoes) < MAX_WAITING and outgoing.payload and outgoing.echoed:
            # The answer to a repeated request must not start the wait anew.
            self._echoes.setdefault(_echo_key(outgoing.topic, outgoing.payload), echo).number = echo.number
        self._alone = alone
        self._in_flight[outgoing] = self._now_s + ACK_S + len(outgoing.payload) / SLOWEST_BYTES_PER_S
        on_ack = partial(self._acknowledged, outgoing, echo)
        self._connection.publish(
            outgoing.topic, outgoing.payload, 1, outgoing.retain, on_ack, outgoing.correlation
        )

    def _acknowledged(self, outgoing: OutgoingMessage, echo: _Echo, refusal: str | None) -> None:
        del self._in_flight[outgoing]
        was_alone, self._alone, self.has_acknowledged = self._alone, False, True
        echo.acknowledged_s = self._now_s
        self._rejected.record_success(outgoing)
        if refusal:
            self._echoes.pop(_echo_key(outgoing.topic, outgoing.payload), None)
            self._refused(outgoing.topic, echo, f"refuses it ({refusal})")
        self._done(outgoing)
        self._send_queued()
        if was_alone and not self.congested:
            self.on_ready()

    def _done(self, outgoing: OutgoingMessage) -> None:
        self.waiting_bytes -= len(outgoing.payload)
        if outgoing.on_done:
            outgoing.on_done()

    def _refused(self, topic: str, echo: _Echo, how: str) -> None:
        log.error(
            "message_refused",
            topic=topic,
            size_kb=-(-echo.size // 1000),
            reason=f"the broker {how}",
            remedy="Raise its size limit, or let this user read and write the topic in its ACL. "
            "Events and results are in the journal: ask with `events` and `get_run`.",
        )
        if echo.size and topic in self._retained_topics and self._newest.get(topic) == echo.number:
            self._retained_topics.discard(topic)
            if not any(outgoing.topic == topic for outgoing in self._queue):
                # Clear the topic, or the older retained message would be taken for the latest.
                self.send(OutgoingMessage(topic, b"", retain=True))
        if echo.on_refused:
            echo.on_refused()


def _echo_key(topic: str, payload: bytes) -> tuple[str, int, int]:
    """A result's run id and an answer's transaction come first, so the start tells large messages apart."""
    return topic, len(payload), hash(payload[:LARGE_BYTES])
