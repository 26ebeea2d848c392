"""A rig's connection to one bench."""

import asyncio
import contextlib
from collections.abc import AsyncGenerator, Callable, Mapping, Sequence
from typing import Any, TypeVar

from aliquot.clients.rig.answers import parse_answer
from aliquot.clients.rig.values import BenchEvent
from aliquot.clients.session import Message, Model, NoAnswerError, Reply, RequestError, Session, read_object
from aliquot.metrology.errors import InputError
from aliquot.protocols.mqtt.devices import DevicePage
from aliquot.protocols.mqtt.events import Envelope
from aliquot.protocols.mqtt.orders import OrderPage
from aliquot.protocols.mqtt.records import CheckPage, EventPage, RunPage
from aliquot.protocols.mqtt.state import Conditions, InstrumentState, RunState
from aliquot.protocols.mqtt.topics import Topic, is_id

POLL_S = 2.0
"""After this much silence the bench is asked for events, in case the last one was lost."""
MAX_KEPT_EVENTS = 500
_PAST_THE_END = 2**53

Page = TypeVar("Page", RunPage, CheckPage, DevicePage, OrderPage)


class BenchConnection:
    """Sends requests to one bench, and keeps its latest state and events."""

    def __init__(self, session: Session, bench: str, timeout_s: float) -> None:
        if not is_id(bench):
            raise InputError(f"{bench!r} is no bench id. Use the `id` under [bench] in the bench's config.")
        self.session, self.bench, self._timeout_s = session, bench, timeout_s
        self.conditions: Conditions | None = None
        self.runs: dict[str, RunState] = {}
        self.instruments: dict[str, InstrumentState] = {}
        self._events: dict[int, BenchEvent] = {}
        self._changed = asyncio.Event()
        self._loop: asyncio.AbstractEventLoop | None = None

    def open(self) -> None:
        if self._loop:
            raise RuntimeError("A rig connects once. Make a new one.")
        self._loop = asyncio.get_running_loop()
        for kind, name in (("conditions", None), ("instrument", "+"), ("run", "+"), ("event", "+")):
            self.session.subscribe(str(Topic(self.bench, kind, name)), self._pass_to_loop)
        self.session.start()

    async def send(self, command: str, keys: Mapping[str, object], timeout_s: float | None = None) -> Reply:
        if self._loop is None:
            raise RuntimeError("The rig is not connected. Use it in a `with` block, or call connect().")
        timeout_s = self._timeout_s if timeout_s is None else timeout_s
        return await asyncio.wrap_future(self.session.request(self.bench, command, keys, timeout_s=timeout_s))

    async def ask(self, model: type[Model], command: str, **keys: object) -> Model:
        """Keys that are `None` are left out."""
        reply = await self.send(command, {key: value for key, value in keys.items() if value is not None})
        return parse_answer(model, reply.data)

    async def pages(self, model: type[Page], command: str, keys: dict[str, object]) -> AsyncGenerator[Page]:
        while True:
            yield (page := await self.ask(model, command, **keys))
            if page.next_cursor is None:
                return
            keys = keys | {"cursor": page.next_cursor}

    async def last_seq(self) -> int:
        return (await self.ask(EventPage, "events", since=_PAST_THE_END, limit=1)).last_seq

    def not_ready(self, balances: Sequence[str]) -> RequestError | None:
        """What a `start` on these would be refused for, by the retained messages."""
        for name in balances:
            if (balance := self.instruments.get(name)) is None or balance.state != "online":
                reason = (balance and balance.reason) or ""
                return RequestError("instrument_offline", f"The balance {name} is offline. {reason}".rstrip())
        if self.conditions and self.conditions.ready:
            return None
        failing = [c for c in self.conditions.criteria if not c.ok] if self.conditions else []
        causes = "".join(f" {criterion.sentence} {criterion.advice or ''}".rstrip() for criterion in failing)
        return RequestError("conditions_not_met", f"The room is not ready.{causes}")

    async def until(self, condition: Callable[[], object], timeout_s: float = POLL_S) -> bool:
        """Wait for the condition. Returns whether it holds."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while not condition():
                    await self._changed.wait()
        return bool(condition())

    async def events(self, seq: int) -> AsyncGenerator[BenchEvent]:
        """Events after `seq`, from live messages where they have no gap, and otherwise from the journal."""
        behind = True
        while True:
            if not behind:
                await self.until(lambda: max(self._events, default=0) > seq)  # noqa: B023
            if not behind and (event := self._events.get(seq + 1)):
                seq += 1
                yield event
                continue
            page = await self.ask_until_answered(EventPage, "events", since=seq)
            if page.last_seq < seq:
                raise RequestError(
                    "journal_changed",
                    f"The journal of {self.bench} ends at {page.last_seq}, before {seq}: it was replaced, "
                    "or `since` is another bench's. Begin again with since=0.",
                )
            behind = page.more
            # A number that the journal does not have must not keep this loop from resting.
            self._events = {n: event for n, event in self._events.items() if n <= page.last_seq}
            for keys in page.events:
                seq = (event := _event(keys)).seq
                yield event

    async def ask_until_answered(self, model: type[Model], command: str, **keys: object) -> Model:
        """Retry through any outage. Only for requests that change nothing."""
        while True:
            try:
                return await self.ask(model, command, **keys)
            except NoAnswerError as error:
                if error.code == "closed":
                    raise

    def _pass_to_loop(self, message: Message) -> None:
        if self._loop:
            with contextlib.suppress(RuntimeError):  # the loop is closed
                self._loop.call_soon_threadsafe(self._on_message, message)

    def _on_message(self, message: Message) -> None:
        kind, keys = message.topic.split("/")[2], read_object(message.payload)
        with contextlib.suppress(RequestError):  # not from a bench
            if kind == "conditions":
                self.conditions = parse_answer(Conditions, keys)
            elif kind == "instrument":
                instrument = parse_answer(InstrumentState, keys)
                self.instruments[instrument.id] = instrument
            elif kind == "run":
                state = parse_answer(RunState, keys)
                self.runs[state.balance] = state
            elif not message.retained:
                event = _event(keys)
                self._events[event.seq] = event
                if len(self._events) > MAX_KEPT_EVENTS:
                    del self._events[next(iter(self._events))]
        self._changed.set()
        self._changed = asyncio.Event()


def _event(keys: dict[str, Any]) -> BenchEvent:
    envelope = parse_answer(Envelope, keys)
    return BenchEvent(envelope.seq, envelope.time, envelope.type, keys)
