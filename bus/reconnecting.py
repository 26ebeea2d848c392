"""A broker client that reconnects and subscribes again, on the caller's event loop or in its own thread."""

import asyncio
import contextlib
import itertools
import logging
import threading
from collections import deque
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple, Self

from paho.mqtt.client import topic_matches_sub

from aliquot.bus.client import new_client
from aliquot.bus.connection import RETRY_S, Connection, LinkDownError, OnAck, SubscriptionReply
from aliquot.config.mqtt import MqttSettings, is_settings_file, parse_url, read_settings_file
from aliquot.metrology.errors import InputError

log = logging.getLogger(__name__)

RESUBSCRIBE_S = 2.0
TICK_S = 0.1


class Message(NamedTuple):
    """One message as it came from the broker."""

    topic: str
    payload: bytes
    retained: bool


class ReconnectingClient:
    """Keeps a `Connection` and its subscriptions up while `run` runs.

    Every method may be called from any thread. Callbacks run on the loop of `run`, and must not block.
    """

    def __init__(self, broker: MqttSettings | str | Path) -> None:
        if isinstance(broker, Path) or (isinstance(broker, str) and is_settings_file(broker)):
            broker = read_settings_file(Path(broker))
        elif isinstance(broker, str):
            try:
                parse_url(broker)
            except InputError as error:
                raise InputError(f"The broker's URL cannot be used: {error}.") from None
            broker = MqttSettings(url=(broker,))
        new_client(broker, parse_url(broker.url[0]))  # a bad password file or certificate shows now
        self._settings = broker
        self._will: tuple[str, bytes] | None = None
        self.problem: str | None = f"{broker.url[0]}: not connected yet."
        """Why there is no connection, with the remedy; `None` while there is one."""
        self._listeners: dict[str, list[Callable[[Message], object]]] = {}
        self._watchers: list[Callable[[str | None], object]] = []
        self._calls: deque[Callable[[], object]] = deque()
        self._loop: asyncio.AbstractEventLoop | None = None
        self._connection: Connection | None = None  # only while the broker has accepted it
        self._granted: set[str] = set()
        self._refused: set[str] = set()
        self._closing, self._closed = False, asyncio.Event()

    async def run(self) -> None:
        """Connect, and reconnect, until `close` is called."""
        self._loop = asyncio.get_running_loop()
        async with asyncio.TaskGroup() as group:
            tasks = group.create_task(self._reconnect()), group.create_task(self._tick())
            await self._closed.wait()
            for task in tasks:
                task.cancel()
        self._set_problem(f"{self._settings.url[0]}: closed.")
        self._run_calls()

    def close(self) -> None:
        self._closing = True
        self._call(self._closed.set)

    def subscribe(self, topics: str, listener: Callable[[Message], object]) -> Callable[[], None]:
        """Returns a function that unsubscribes. Overlapping filters and reconnects can repeat a message."""

        def add() -> None:
            self._listeners.setdefault(topics, []).append(listener)
            self._subscribe(topics)  # also if others listen already, so that retained messages come again

        def remove() -> None:
            if listener in (listeners := self._listeners.get(topics, [])):
                listeners.remove(listener)
                if not listeners:
                    del self._listeners[topics]
                    self._granted.discard(topics)
                    if self._connection:
                        self._connection.unsubscribe(topics)

        levels = topics.split("/")
        if not topics or "#" in levels[:-1] or any(len(s) > 1 and {"+", "#"} & set(s) for s in levels):
            raise InputError(f"{topics!r} is no topic filter. + stands for a whole level, # for the rest.")
        self._call(add)
        return partial(self._call, remove)

    def watch(self, watcher: Callable[[str | None], object]) -> None:
        """Call `watcher` with `problem` now, and whenever that changes."""

        def add() -> None:
            self._watchers.append(watcher)
            watcher(self.problem)

        self._call(add)

    def publish(self, topic: str, payload: bytes, *, qos: int = 1, retain: bool = False) -> None:
        """Without a connection the message is dropped, never kept for later."""
        if self.problem is None:
            self._call(partial(self._send, topic, payload, qos, retain))

    def _update(self) -> None:
        """A hook for subclasses, called after anything has happened and at least ten times a second."""

    def _call(self, call: Callable[[], object]) -> None:
        self._calls.append(call)
        if self._loop:
            with contextlib.suppress(RuntimeError):  # the loop is closed
                self._loop.call_soon_threadsafe(self._run_calls)

    def _run_calls(self) -> None:
        while self._calls:
            _guarded(self._calls.popleft())
        _guarded(self._update)

    def _send(
        self, topic: str, payload: bytes, qos: int = 1, retain: bool = False, on_ack: OnAck | None = None
    ) -> None:
        if self._connection:
            self._connection.publish(topic, payload, qos, retain, on_ack)

    async def _tick(self) -> None:
        while True:
            self._run_calls()
            await asyncio.sleep(TICK_S)
            if self._connection:
                self._connection.keep_alive(TICK_S)

    async def _reconnect(self) -> None:
        connection = None
        for attempt, url in enumerate(itertools.cycle(self._settings.url), 1):
            previous, connection = connection, Connection(self._settings, url, self._dispatch, lenient=True)
            try:
                await connection.open(self._will, previous)
                self._connection = connection
                for topics in self._listeners:
                    self._subscribe(topics)
                self._set_problem(None)
                await connection.wait_ended(None)
            except LinkDownError as error:
                self._set_problem(f"{url}: {error}")
            finally:
                self._connection, self._granted = None, set()
                connection.disconnect()
            if attempt % len(self._settings.url) == 0:
                await asyncio.sleep(RETRY_S)

    def _subscribe(self, topics: str) -> None:
        if self._connection and topics in self._listeners:
            self._connection.send_subscribe([topics]).add_done_callback(partial(self._on_suback, topics))

    def _on_suback(self, topics: str, reply: SubscriptionReply) -> None:
        if any(code.is_failure for code in reply.result()):
            if topics not in self._refused:
                log.warning("The broker refuses a subscription to %s. Allow it in the broker's ACL.", topics)
            self._refused.add(topics)
            # A cluster may refuse for a moment only.
            reply.get_loop().call_later(RESUBSCRIBE_S, self._subscribe, topics)
        elif self._connection and topics in self._listeners:
            self._granted.add(topics)
            self._refused.discard(topics)
            self._run_calls()

    def _set_problem(self, problem: str | None) -> None:
        if problem != self.problem:
            self.problem = problem
            for watcher in self._watchers:
                _guarded(partial(watcher, problem))

    def _dispatch(self, topic: str, payload: bytes, retained: bool, _reply_to: object) -> None:
        for topics, listeners in self._listeners.items():
            if topic_matches_sub(topics, topic):
                for listener in listeners:
                    _guarded(partial(listener, Message(topic, payload, retained)))


class ThreadedClient(ReconnectingClient):
    """A `ReconnectingClient` with its own thread, for programs that have no event loop."""

    _thread: threading.Thread | None = None

    def start(self) -> None:
        """Returns at once, and keeps connecting until it is closed."""
        if self._thread:
            raise RuntimeError("A session starts once. Make a new one.")
        self._thread = threading.Thread(target=asyncio.run, args=[self.run()], name="mqtt", daemon=True)
        self._thread.start()

    def close(self) -> None:
        super().close()
        if self._thread and threading.current_thread() is not self._thread:
            self._thread.join(5)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _guarded(call: Callable[[], object]) -> None:
    try:
        call()
    except Exception:
        log.exception("A callback failed. The session goes on.")
