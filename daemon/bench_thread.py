"""The bench on a thread of its own, so that the event loop does not wait for a commit or a budget.

The loop does all I/O and stamps each reading as it arrives. The bench does one thing at a time, in the
order of arrival, so it needs no locks, and an answer still follows its commit.
"""

import asyncio
import gc
import queue
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial

from aliquot.daemon.mqtt.publisher import Publisher, encode_answer, encode_result
from aliquot.metrology.record import Record
from aliquot.protocols.mqtt.events import RunFinished
from aliquot.protocols.mqtt.requests import Success
from aliquot.records.errors import StorageError
from aliquot.records.journal.entries import Entry
from aliquot.records.journal.store import Journal

Work = Callable[[], object]

MAX_BATCHES = 10_000
MAX_REQUESTS = 64
"""With more than these waiting, the loop waits too, and the broker and the kernel keep the rest."""
SWITCH_INTERVAL_S = 0.0001
"""How long the loop waits for the interpreter after each system call, while the bench is computing."""


class BenchThread:
    """Carries work from the event loop to the bench's thread, and its messages back to the sink."""

    def __init__(self, sink: Publisher, journal: Journal) -> None:
        self._sink, self._journal, self._loop = sink, journal, asyncio.get_running_loop()
        self._batch: list[Work] = []
        self._batches: queue.Queue[tuple[float, list[Work]] | None] = queue.Queue(MAX_BATCHES)
        self._requests = threading.Semaphore(MAX_REQUESTS)
        self._outgoing: list[Work] = []
        self._failure: asyncio.Future[None] = self._loop.create_future()
        self._failed = False
        self._local = threading.local()

    @contextmanager
    def running(self) -> Iterator[None]:
        """Leaving it finishes the work that was posted, and ends the thread."""
        thread, interval_s = threading.Thread(target=self._run, name="bench"), sys.getswitchinterval()
        sys.setswitchinterval(SWITCH_INTERVAL_S)
        self._send_outgoing()
        thread.start()
        try:
            yield
        finally:
            self._hand_over()
            self._batches.put(None)
            thread.join()
            sys.setswitchinterval(interval_s)

    async def until_failed(self) -> None:
        """Raises the first exception that any work raises. No work is done after it."""
        await self._failure

    def post(self, work: Callable[..., object], *arguments: object) -> None:
        """All that one turn of the loop posts is handed over together."""
        if not self._batch:
            self._loop.call_soon(self._hand_over)
        self._batch.append(partial(work, *arguments))

    def post_request(self, work: Callable[..., object], *arguments: object) -> None:
        while not self._requests.acquire(timeout=1) and not self._failed:
            pass
        self._batch += [partial(work, *arguments), self._requests.release]
        self._hand_over()

    async def finish(self, work: Work) -> None:
        """Posts the work, and waits until it is done and its messages have reached the sink."""
        done = asyncio.Event()
        self.post(work)
        self.post(self.on_loop, done.set)
        await done.wait()

    # The bench calls the rest.

    def monotonic_s(self) -> float:
        """The bench's clock: when its present work was posted.

        After a slow commit, the real time would show a gap in readings that are only waiting their turn.
        """
        return getattr(self._local, "posted_s", None) or time.monotonic()

    def on_loop(self, work: Callable[..., object], *arguments: object) -> None:
        self._outgoing.append(partial(work, *arguments))

    def retain(self, kind: str, name: str | None, message: Record) -> None:
        self.on_loop(self._sink.retain, kind, name, message)

    def journal_grew(self, last_seq: int, own: Sequence[Entry]) -> None:
        result = None
        if finished := next((entry for entry in own if entry.type == RunFinished.TYPE), None):
            with suppress(StorageError):  # it is committed, and the publisher will read it for itself
                result = encode_result(self._journal, finished)
        self.on_loop(self._sink.journal_grew, last_seq, result)

    def respond(self, command: str, message: Record) -> None:
        """Sent at once, since the bench may go on to compute a result."""
        payload = encode_answer(message)
        if isinstance(message, Success):  # the payload has the data, which the loop would have to free
            message = Success(transaction=message.transaction, data={})
        self.on_loop(self._sink.respond, command, message, payload)
        self._send_outgoing()

    def _hand_over(self) -> None:
        if batch := self._batch:
            self._batch = []
            self._batches.put((time.monotonic(), batch))

    def _run(self) -> None:
        while (stamped := self._batches.get()) is not None:
            self._local.posted_s, batch = stamped
            gc.disable()  # a result makes many short-lived objects, and each collection stalls the loop
            try:
                for work in () if self._failed else batch:
                    work()
                    self._send_outgoing()
            except BaseException as error:
                self._failed = True
                self._loop.call_soon_threadsafe(self._fail, error)
            gc.enable()

    def _send_outgoing(self) -> None:
        if outgoing := self._outgoing:
            self._outgoing = []
            self._loop.call_soon_threadsafe(self._deliver, outgoing)

    def _deliver(self, outgoing: list[Work]) -> None:
        try:
            for work in outgoing:
                work()
        except Exception as error:
            self._fail(error)

    def _fail(self, error: BaseException) -> None:
        if not self._failure.done():
            self._failure.set_exception(error)
