"""Publishes a bench's messages. Events come from the journal, in order, until each is acknowledged."""

import asyncio
import json
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import pydantic_core
import structlog

from aliquot.bus.connection import ReplyTo
from aliquot.daemon.mqtt.outbox import LARGE_BYTES, Outbox, OutgoingMessage
from aliquot.daemon.mqtt.reply_routes import ReplyRoutes
from aliquot.metrology.errors import InputError
from aliquot.metrology.record import Record
from aliquot.protocols.mqtt.events import RunFinished
from aliquot.protocols.mqtt.requests import Code, Failure, Success
from aliquot.protocols.mqtt.state import BenchStatus
from aliquot.protocols.mqtt.topics import Topic
from aliquot.records.errors import DamageError, StorageError
from aliquot.records.journal.entries import Entry
from aliquot.records.journal.piecewise import EncodedJson
from aliquot.records.journal.store import Journal
from aliquot.records.runs import latest_seq

log = structlog.get_logger()

WINDOW = 20
"""Events sent but not acknowledged. It paces a backlog, and is what Mosquitto itself keeps in flight."""
CURSOR = "published_seq"
MAX_WAITING_BYTES = 2**24
"""With this much on its way, a large answer gives way to `busy`."""
SHORT_BYTES = 2**12
"""The answers of a weighing are shorter. If one of those is refused, its size is not the cause."""
_STATE_FILTERS = "status", "environment", "conditions", "instrument/+", "run/+"
_JOURNAL_FILTERS = "event/+", "result/+", "response/#"


class EncodedResult(NamedTuple):
    """A `run_finished` entry, with its result as JSON and its run's balances."""

    entry: Entry
    document: bytes
    balances: list[str]


class Publisher:
    """The message sink for a broker. In an outage nothing queues: state is kept, and events are on disk."""

    def __init__(self, bench: str, journal: Journal) -> None:
        self._bench, self._journal = bench, journal
        self.on_acknowledged: Callable[[int], None] = lambda _seq: None
        self._loop = asyncio.get_running_loop()
        self._outbox: Outbox | None = None
        self._routes = ReplyRoutes(bench)
        self._announced = False
        self._states: dict[str, Record] = {}
        self._changed: dict[str, None] = {}
        self._acknowledged: int = journal.noted(CURSOR) or 0
        self._sent = self._acknowledged
        self._in_flight: dict[int, int] = {}  # by seq, the messages that await their acknowledgement
        self._unsent_results: list[str] = []
        self._scheduled = False
        self._last_seq: int | None = None
        self._encoded: EncodedResult | None = None

    async def drain(self) -> None:
        """Wait until the broker has every event."""
        self.flush()
        while self._outbox and (self._in_flight or self._outbox.congested):
            await asyncio.sleep(0.005)
            self.flush()

    @property
    def filters(self) -> list[str]:
        """Filters for all that is sent with QoS 1, so that the outbox can check that it comes back."""
        own = str(Topic(self._bench, ""))
        others = [topic for topic in self._states if not topic.startswith(own)]
        return [own + kind for kind in _STATE_FILTERS + _JOURNAL_FILTERS] + others

    def attach(self, outbox: Outbox) -> None:
        """Requests are answered from now on. The rest waits for `announce`."""
        self._outbox, self._announced, outbox.on_ready = outbox, False, self._schedule
        self._sent, self._in_flight = self._acknowledged, {}

    def announce(self, status: BenchStatus) -> None:
        """The broker may have forgotten everything, so all that is retained goes out again."""
        topic = str(Topic(self._bench, "status"))
        self._states.pop(topic, None)
        self._changed, self._unsent_results = dict.fromkeys(self._states), list(status.balances)
        if self._outbox:
            self._outbox.send(OutgoingMessage(topic, encode(status), retain=True))
        self._announced = True
        self._schedule()

    def detach(self) -> None:
        self._outbox = None

    def retain(self, kind: str, name: str | None, message: Record) -> None:
        self.retain_at(str(Topic(self._bench, kind, name)), message)

    def retain_at(self, topic: str, message: Record) -> None:
        self._states[topic], self._changed[topic] = message, None
        self._schedule()

    def stream(self, balance: str, message: Record) -> None:
        if self._outbox and self._announced:
            self._outbox.stream(str(Topic(self._bench, "balance", balance)), encode(message))

    def expect_answer(
        self, command: str, payload: bytes, reply_to: ReplyTo | None, sensors: Iterable[str]
    ) -> None:
        """Note where the answer to this request is to go. `sensors` are the topics of MQTT sensors."""
        self._routes.add(command, payload, reply_to, {*sensors, *self._states} if reply_to else ())

    def respond(self, command: str, message: Record, payload: bytes) -> None:
        """Sends `payload`, from `encode_answer`. `message` gives the transaction and the outcome."""
        assert isinstance(message, Success | Failure)
        for place in self._routes.take(command, message):
            self._send_answer(place, message, payload)

    def _send_answer(self, place: ReplyTo, message: Success | Failure, payload: bytes) -> None:
        if (outbox := self._outbox) is None or place.topic is None:
            return
        outgoing = OutgoingMessage(place.topic, payload, correlation=place.correlation)
        outgoing.echoed = place.topic.startswith(str(Topic(self._bench, "response", "")))
        if isinstance(message, Success) and len(payload) > SHORT_BYTES:
            fail = partial(self._fail, place, message.transaction)
            if len(payload) > LARGE_BYTES and outbox.waiting_bytes > MAX_WAITING_BYTES:
                fail("busy", "Too many large answers are on their way. Ask again in a moment.")
                return
            sentence = (
                f"The request was met, but the broker refuses its answer of {len(payload)} bytes. "
                "Raise the broker's size limit, or ask for less at a time."
            )
            outgoing.on_refused = partial(fail, "bad_request", sentence)
        outbox.send(outgoing)

    def journal_grew(self, last_seq: int | None = None, result: EncodedResult | None = None) -> None:
        """Publish up to `last_seq`, or else all. `result` spares the loop the encoding of a large one."""
        self._last_seq, self._encoded = last_seq, result or self._encoded
        self._schedule()

    def flush(self) -> None:
        self._scheduled = False
        if (outbox := self._outbox) is None or not self._announced or outbox.congested:
            return
        try:
            self._send_events(outbox)
        except (StorageError, InputError) as error:
            log.error("journal_unreadable", reason=str(error))
        changed, self._changed = self._changed, {}
        for topic in changed:
            outbox.send(OutgoingMessage(topic, encode(self._states[topic]), retain=True))

    def _fail(self, place: ReplyTo, transaction: str, code: Code, sentence: str) -> None:
        failure = Failure(transaction=transaction, code=code, error=sentence)
        self._send_answer(place, failure, encode(failure))

    def _schedule(self) -> None:
        if self._outbox and not self._scheduled:
            self._scheduled = True
            self._loop.call_soon(self.flush)

    def _send_events(self, outbox: Outbox) -> None:
        room = WINDOW - len(self._in_flight)
        seqs = self._journal.seqs_after(self._sent, room)
        for seq in seqs:
            if self._last_seq is not None and seq > self._last_seq:
                return
            encoded = self._encoded if self._encoded and self._encoded.entry.seq == seq else None
            if (entry := encoded.entry if encoded else self._intact_entry(seq)) is None:
                self._sent = seq
                continue
            done, topic = partial(self._on_done, outbox, seq), Topic(self._bench, "event", entry.type)
            messages = [OutgoingMessage(str(topic), entry.payload.encode(), on_done=done)]
            if entry.type == RunFinished.TYPE:
                _, result, balances = encoded or encode_result(self._journal, entry)
                self._encoded = None
                messages += [
                    OutgoingMessage(self._result_topic(name), result, True, done) for name in balances
                ]
                self._unsent_results = [
                    balance for balance in self._unsent_results if balance not in balances
                ]
            self._sent, self._in_flight[seq] = seq, len(messages)
            for outgoing in messages:
                outbox.send(outgoing)
            if outbox.waiting_bytes > MAX_WAITING_BYTES:
                return
        while (
            self._unsent_results and len(seqs) < room
        ):  # only behind the backlog, which may hold a newer one
            balance = self._unsent_results[-1]
            if latest := latest_seq(self._journal, balance, RunFinished):
                # A damaged one clears the topic, or the one before would pass for the latest.
                result = self._journal.result_json(latest) if self._intact_entry(latest) else b""
                outbox.send(OutgoingMessage(self._result_topic(balance), result, retain=True))
            self._unsent_results.pop()

    def _result_topic(self, balance: str) -> str:
        return str(Topic(self._bench, "result", balance))

    def _intact_entry(self, seq: int) -> Entry | None:
        """An event that fails its hash is not published, and does not hold up those behind it."""
        try:
            return self._journal.entry(seq)
        except DamageError as error:
            log.error("event_unreadable", seq=seq, reason=str(error))
            return None

    def _on_done(self, outbox: Outbox, seq: int) -> None:
        if outbox is not self._outbox:
            return
        was_full = len(self._in_flight) >= WINDOW
        self._in_flight[seq] -= 1
        while self._in_flight and self._in_flight[oldest := next(iter(self._in_flight))] == 0:
            del self._in_flight[oldest]
            self._acknowledged = oldest
            self.on_acknowledged(oldest)
        if was_full:
            self._schedule()


def encode_result(journal: Journal, entry: Entry) -> EncodedResult:
    balances = json.loads(entry.payload)["balances"]
    return EncodedResult(entry._replace(evidence=None), journal.result_json(entry.seq), balances)


def encode_answer(message: Record) -> bytes:
    """The same as `encode`, in short steps."""
    if not isinstance(message, Success):
        return encode(message)
    keys = dict(message) | {"data": EncodedJson(message.data, _published_json)}
    return b"".join([piece.encode() for piece in EncodedJson(keys, _published_json).pieces])


def _published_json(value: object) -> str:
    return pydantic_core.to_json(value).decode()


def encode(message: Record) -> bytes:
    """A `Record` admits no NaN, so this is strict JSON."""
    return message.model_dump_json().encode()
