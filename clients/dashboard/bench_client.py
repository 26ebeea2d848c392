"""The dashboard's connection to the benches."""

import asyncio
from collections.abc import Mapping
from typing import Any, TypeVar

import structlog

from aliquot.clients.bench_state import BenchStates, RunLog
from aliquot.clients.feed import Feed
from aliquot.clients.session import RequestError, Session, read
from aliquot.metrology.record import Record
from aliquot.metrology.result import Result
from aliquot.protocols.mqtt.devices import DevicePage, DeviceRecord, DeviceSummary
from aliquot.protocols.mqtt.orders import OrderRecord
from aliquot.protocols.mqtt.records import RunRecord

log = structlog.get_logger()

DRAIN_S = 0.05
TIMEOUT_S = 15.0
RETRY_S = 2.0
MAX_DEVICES = 5000
DEVICES_A_PAGE = 100
"""Small, because the bench handles no readings while it answers."""

R = TypeVar("R", bound=Record)


class BenchClient:
    """Keeps the bench states current, sends requests, and reads the records."""

    def __init__(self, session: Session, states: BenchStates) -> None:
        self._session, self._states, self._feed = session, states, Feed(session, states)
        self._fetching: dict[RunLog, asyncio.Task[None]] = {}
        self._register: tuple[object, list[DeviceSummary]] | None = None

    async def run(self) -> None:
        outage = self._states.outage
        while True:
            self._feed.drain()
            if outage != (outage := self._states.outage):
                log.info("broker_away", reason=outage) if outage else log.info("broker_connected")
            await asyncio.sleep(DRAIN_S)

    async def ask(self, bench_id: str, command: str, keys: Mapping[str, object]) -> dict[str, Any]:
        """Raises `RequestError`."""
        future = self._session.request(bench_id, command, keys, timeout_s=TIMEOUT_S)
        return (await asyncio.wrap_future(future)).data

    async def look_up(self, model: type[R], bench_id: str, command: str, **keys: object) -> R:
        """A key that is None is left out. Raises `RequestError`, at once if the bench is known to be away."""
        bench = self._states.bench(bench_id)
        if bench is None or self._states.presence(bench) not in ("online", "unconfirmed"):
            raise RequestError("bench_offline", "The records are kept on the bench, which is out of reach.")
        data = await self.ask(bench_id, command, {k: v for k, v in keys.items() if v is not None})
        if (answer := read(model, data)) is None:
            raise RequestError("unreadable", "The bench's answer cannot be read. Is it of a later release?")
        return answer

    async def get_run(self, bench_id: str, run_id: str) -> RunRecord:
        return await self.look_up(RunRecord, bench_id, "get_run", run_id=run_id)

    async def get_order(self, bench_id: str, order: str) -> OrderRecord:
        """With all its devices."""
        record = await self.look_up(OrderRecord, bench_id, "get_order", order=order)
        while record.next_cursor is not None:
            if len(record.devices) >= MAX_DEVICES:
                raise RequestError("too_large", f"The dashboard shows orders of up to {MAX_DEVICES} devices.")
            more = await self.look_up(
                OrderRecord, bench_id, "get_order", order=order, cursor=record.next_cursor
            )
            record = more.model_copy(update={"devices": (*record.devices, *more.devices)})
        return record

    async def last_result(self, bench_id: str, device_id: str) -> Result | None:
        """The device's newest result that is not invalid."""
        device = await self.look_up(DeviceRecord, bench_id, "get_device", device_id=device_id, limit=5)
        last = next((past for past in device.history if past.verdict != "invalid"), None)
        return (await self.get_run(bench_id, last.run_id)).result if last else None

    async def devices(self, bench_id: str) -> list[DeviceSummary]:
        """The register, up to `MAX_DEVICES`. It is read again only when it may have changed."""
        bench = self._states.bench(bench_id)
        key = bench, bench and bench.records_revision
        if self._register and self._register[0] == key:
            return self._register[1]
        devices: list[DeviceSummary] = []
        cursor = None
        for _ in range(MAX_DEVICES // DEVICES_A_PAGE):
            page = await self.look_up(
                DevicePage, bench_id, "list_devices", limit=DEVICES_A_PAGE, cursor=cursor
            )
            devices += page.devices[:DEVICES_A_PAGE]
            if (cursor := page.next_cursor) is None:
                break
        self._register = key, devices
        return devices

    def follow(self, bench_id: str, run_id: str) -> RunLog:
        """Returns what is known of the run, and fetches the rest in the background."""
        run = self._states.log(bench_id, run_id)
        if run.outdated and run not in self._fetching:
            self._fetching[run] = task = asyncio.create_task(self._fetch(run, bench_id, run_id))
            task.add_done_callback(lambda _: self._fetching.pop(run))
        return run

    async def _fetch(self, run: RunLog, bench_id: str, run_id: str) -> None:
        run.outdated = False  # first, so that an event which comes meanwhile causes another fetch
        try:
            started_s = self._states.clock()
            run.merge(await self.get_run(bench_id, run_id))
            # A run of many channels is slow to compute, and the bench must have time to weigh.
            await asyncio.sleep(min(RETRY_S, 2 * (self._states.clock() - started_s)))
        except RequestError as error:
            run.problem = error.sentence
            run.outdated |= error.code != "not_found"
            await asyncio.sleep(RETRY_S)
