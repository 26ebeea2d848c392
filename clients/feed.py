"""Carries messages from a session's thread to the thread that owns a `BenchStates`."""

import threading
from collections.abc import Callable
from functools import partial

from aliquot.clients.bench_state import FILTERS, BenchStates
from aliquot.clients.session import Message, Session

MAX_WAITING_BYTES = 8_000_000


class Feed:
    """A bounded queue of messages; `drain` applies them to the bench states."""

    def __init__(self, session: Session, states: BenchStates) -> None:
        self._session, self._states = session, states
        self._lock = threading.Lock()
        self._waiting: list[Callable[[], None]] = []
        self._waiting_bytes = 0
        self._ends = self._subscribe()
        session.watch(lambda problem: self._put(partial(states.set_outage, problem), 0))

    def drain(self) -> None:
        with self._lock:
            waiting, overflowed = self._waiting, self._waiting_bytes >= MAX_WAITING_BYTES
            self._waiting, self._waiting_bytes = [], 0
        for step in waiting:
            step()
        if overflowed:  # as after a reconnect: nothing counts as current until it has been heard again
            self._states.set_outage("messages were lost.")
            self._states.set_outage(self._session.problem)
            for end in self._ends:
                end()
            self._ends = self._subscribe()

    def _subscribe(self) -> list[Callable[[], None]]:
        return [self._session.subscribe(topics, self._heard) for topics in FILTERS]

    def _heard(self, message: Message) -> None:
        size = 500 + len(message.topic) + len(message.payload)
        if size < MAX_WAITING_BYTES / 8:
            self._put(partial(self._states.receive, *message, self._states.clock()), size)

    def _put(self, step: Callable[[], None], size: int) -> None:
        with self._lock:
            if self._waiting_bytes < MAX_WAITING_BYTES:
                self._waiting.append(step)
                self._waiting_bytes += size
