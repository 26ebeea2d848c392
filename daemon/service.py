"""The daemon's tasks, started and stopped together."""

import asyncio
import signal
from collections import defaultdict
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from functools import partial

import structlog

from aliquot.bus.client import new_client
from aliquot.bus.connection import OnMessage
from aliquot.config.loading import load_catalogue
from aliquot.config.mqtt import parse_url
from aliquot.config.settings import Settings
from aliquot.daemon.bench.core import TICK_S, Bench
from aliquot.daemon.bench_inputs import BenchInputs
from aliquot.daemon.bench_thread import BenchThread
from aliquot.daemon.clock import Clock, kept_time
from aliquot.daemon.export.exporter import Exporter
from aliquot.daemon.mqtt.link import BrokerLink
from aliquot.daemon.mqtt.publisher import CURSOR, Publisher
from aliquot.daemon.notify import Supervisor
from aliquot.daemon.standby import StandbyJournal, StandbyPublisher
from aliquot.instruments.balance import Balance, BalanceError
from aliquot.instruments.cadence import pause_s
from aliquot.instruments.sensors.build import build_sensors
from aliquot.instruments.status import Poller
from aliquot.protocols.mqtt.home_assistant import discovery
from aliquot.protocols.mqtt.requests import Code
from aliquot.protocols.version import VERSION
from aliquot.records.errors import RefusalError, StorageError
from aliquot.records.journal.file import damaged
from aliquot.records.journal.lock import daemon_lock
from aliquot.records.journal.store import Journal

log = structlog.get_logger()

_ZERO_CODES: dict[str, Code] = {
    "offline": "instrument_offline",
    "unsupported": "bad_request",
    "refused": "unstable",
    "busy": "busy",
}
_STOPPING = RefusalError("instrument_offline", "The daemon is stopping; ask again when it is back.")


async def serve(settings: Settings, stop: asyncio.Event) -> None:
    """Run a bench until `stop` is set. A task that fails ends all: a restart resumes from the journal."""
    link_settings = settings.broker_link
    new_client(link_settings, parse_url(link_settings.url[0]))  # a bad password file or certificate shows now
    async with AsyncExitStack() as stack:
        stack.enter_context(daemon_lock(settings.bench.state_dir))
        journal = stack.enter_context(_open(settings))
        if settings.mqtt is None:
            from aliquot.bus.broker.embedded import embedded_broker

            await stack.enter_async_context(embedded_broker(settings.broker))
        supervisor = Supervisor()
        while True:
            try:
                with journal.in_service(), _reader_of(journal) as reader:
                    await _Service(settings, journal, reader, supervisor).run(stop)
            except ExceptionGroup as group:
                raise group.exceptions[0] from None
            except StorageError:
                if journal.damage:
                    raise damaged(journal.path, journal.damage) from None
                raise
            if stop.is_set():
                break
            journal = stack.enter_context(_open(settings))
            if not isinstance(journal, StandbyJournal):
                log.info("storage_recovered")
    log.info("stopped")


async def serve_until_signalled(settings: Settings) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    await serve(settings, stop)


def _open(settings: Settings) -> Journal:
    try:
        return Journal.for_writing(settings.bench.state_dir)
    except StorageError as refusal:
        return StandbyJournal(settings.bench.state_dir, refusal)


def _reader_of(journal: Journal) -> Journal:
    """A second connection, for the event loop. It sees only what has been committed."""
    if isinstance(journal, StandbyJournal):
        return StandbyJournal(journal.path.parent, StorageError())
    return Journal.for_reading(journal.path.parent)


class _Service:
    def __init__(self, settings: Settings, journal: Journal, reader: Journal, supervisor: Supervisor) -> None:
        self._settings, self._supervisor, self._group = settings, supervisor, asyncio.TaskGroup()
        self._tasks: set[asyncio.Task[None]] = set()
        self._zeroings: set[Callable[[RefusalError | None], None]] = set()
        self._standby = standby = journal if isinstance(journal, StandbyJournal) else None
        publisher = (StandbyPublisher if standby else Publisher)(settings.bench.id, reader)
        self._thread = thread = BenchThread(publisher, journal)
        catalogue = load_catalogue(settings.bench.procedure_files)
        clock = Clock(thread.monotonic_s, kept_time=kept_time())
        self._bench = bench = Bench(
            settings, catalogue, journal, thread, partial(thread.on_loop, self._zero), clock
        )
        inputs, note = BenchInputs(bench, thread, publisher), partial(thread.post, bench.recorder.note)
        publisher.on_acknowledged = partial(note, CURSOR)
        if settings.home_assistant:
            publisher.retain_at(*discovery(bench.status(), settings.home_assistant.prefix))
        self._balances = {
            name: Balance(name, balance, inputs, is_idle=bench.is_idle)
            for name, balance in settings.balances.items()
        }
        sensors = build_sensors(settings.sensors, inputs, max_age_s=settings.room.max_age_s)
        self._pollers: dict[str, Poller] = {f"balance {name}": b for name, b in self._balances.items()}
        self._pollers |= {f"sensor loop {n}": poller for n, poller in enumerate(sensors.pollers, 1)}
        others: dict[str, list[OnMessage]] = defaultdict(list)
        for sensor in sensors.subscribers:
            for topic in sensor.topics:
                others[topic].append(sensor.on_message)
        on_request = partial(
            thread.post_request, standby.refusing(bench.on_request, thread) if standby else bench.on_request
        )
        self._link = BrokerLink(settings.broker_link, publisher, bench.status, on_request, others)
        exports = settings.certificates.folder and not standby
        self._exporter = Exporter(settings, reader, note) if exports else None

    async def run(self, stop: asyncio.Event) -> None:
        """Runs until `stop` is set or, in standby, until the journal can be opened."""
        with self._thread.running():
            await self._run_tasks(stop)
        self._bench.recorder.close()

    async def _run_tasks(self, stop: asyncio.Event) -> None:
        ended = asyncio.Event()

        async def end_after(cause: Callable[[], Awaitable[object]]) -> None:
            await cause()
            ended.set()

        async with self._group:
            for loop in (
                self._link.run(),
                self._tick(),
                self._thread.until_failed(),
                *(poller.run() for poller in self._pollers.values()),
                end_after(stop.wait),
                *([end_after(self._standby.until_writable)] if self._standby else []),
                *([self._exporter.run()] if self._exporter else []),
            ):
                self._own(self._group.create_task(loop))
            log.info(
                "started",
                bench=self._settings.bench.id,
                version=VERSION,
                state=str(self._settings.bench.state_dir),
            )
            self._thread.post(self._describe)
            await ended.wait()
            if stop.is_set():
                self._supervisor.stopping()
            for done in self._zeroings:
                self._thread.post(done, _STOPPING)
            self._zeroings.clear()
            await self._thread.finish(self._bench.close)
            await self._link.go_offline()
            for task in self._tasks:
                task.cancel()

    def _own(self, task: asyncio.Task[None]) -> None:
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _tick(self) -> None:
        while True:
            await asyncio.sleep(pause_s(TICK_S))
            self._thread.post(self._bench.tick)
            self._thread.post(self._describe)

    def _describe(self) -> None:
        """Runs on the bench's thread, so the watchdog goes unfed if that thread or the loop is stuck."""
        if self._supervisor.listens:
            self._thread.on_loop(self._report, self._bench.headline())

    def _report(self, headline: str) -> None:
        broker = f"; no broker: {self._link.problem}" if self._link.problem else ""
        beats_s = {name: poller.beat_s for name, poller in self._pollers.items()}
        self._supervisor.report(headline + broker, beats_s | {"broker": self._link.beat_s})

    def _zero(self, balance: str, done: Callable[[RefusalError | None], None]) -> None:
        async def zero() -> None:
            refusal = None
            try:
                await self._balances[balance].zero()
            except BalanceError as error:
                refusal = RefusalError(_ZERO_CODES[error.cause], str(error))
            if done in self._zeroings:
                self._zeroings.remove(done)
                self._thread.post(done, refusal)

        self._zeroings.add(done)
        self._own(self._group.create_task(zero()))
