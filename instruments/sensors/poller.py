"""Polling the sensors on one port, with retries and reconnects."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Mapping
from dataclasses import dataclass, field

from aliquot.config.ports import NetworkPort, parse_port, parse_serial
from aliquot.config.sensors import SensorSettings
from aliquot.instruments.cadence import on_grid
from aliquot.instruments.link import LinkError, TrafficCallback, open_link
from aliquot.instruments.sensors.interfaces import NoReadingError, Reader, SensorLine, SensorLink
from aliquot.instruments.sensors.modbus import ModbusLine, ModbusReader
from aliquot.instruments.sensors.report import Reporter, SensorListener
from aliquot.instruments.sensors.text import TextLine, TextReader
from aliquot.instruments.status import Identity

_RETRY_S = 1.0
_IDENTIFY_S = 600.0  # a probe can be swapped between two polls
_IDENTIFY_RETRY_S = 5.0  # doubled with each failure


@dataclass(slots=True)
class _Sensor:
    reader: Reader
    reporter: Reporter
    poll_s: float
    due_s: float = 0
    misses: int = 0
    """Polls in a row that gave nothing."""
    identity: Identity = field(default_factory=Identity)
    identify_s: float = 0
    identify_retry_s: float = _IDENTIFY_RETRY_S

    @property
    def is_healthy(self) -> bool:
        return self.reporter.is_online and not self.misses


class PortPoller:
    """Polls in turn the sensors that share one port. `sensor_mistakes` has checked that they can."""

    def __init__(
        self,
        sensors: Mapping[str, SensorSettings],
        listener: SensorListener,
        clock: Callable[[], float],
        tap: TrafficCallback | None = None,
    ) -> None:
        first = next(iter(sensors.values()))
        self._port = parse_port(str(first.port), ("tcp", "rtu-over-tcp"))
        self._setting = parse_serial(first.description.serial)
        self._clock, self._tap = clock, tap
        self.beat_s = clock()
        self._line: SensorLine
        readers: list[Reader]
        if first.description.modbus:
            self._line = bus = ModbusLine(self._port, self._setting)
            readers = [ModbusReader(bus, s, m) for s in sensors.values() if (m := s.description.modbus)]
        else:
            self._line = line = TextLine(self._port, self._setting)
            readers = [TextReader(line, s, f) for s in sensors.values() if (f := s.description.lines)]
        self._sensors = [
            _Sensor(reader, Reporter(sensor_id, listener), settings.poll_s)
            for (sensor_id, settings), reader in zip(sensors.items(), readers, strict=True)
        ]

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            began_s = loop.time()
            try:
                async with self._open() as link:
                    await self._keep_polling(link)
            except LinkError as error:
                for sensor in self._sensors:
                    self._missed(sensor, error)
                    sensor.due_s = min(sensor.due_s, loop.time() + _RETRY_S)
            if not any(sensor.reporter.is_online for sensor in self._sensors):
                await asyncio.sleep(max(0, began_s + _RETRY_S - loop.time()))

    async def probe(self) -> None:
        """Poll each sensor once, and once more if that fails: one just powered is slow to start."""
        waiting = list(self._sensors)
        try:
            async with self._open() as link:
                while waiting:
                    if not await self._poll(link, waiting[0]):
                        await self._poll(link, waiting[0])
                    del waiting[0]
        except LinkError as error:
            for sensor in waiting:
                if not sensor.reporter.is_online:
                    sensor.reporter.offline(error.cause, str(error))

    @contextlib.asynccontextmanager
    async def _open(self) -> AsyncIterator[SensorLink]:
        self._beat()
        async with open_link(self._port, self._setting, tap=self._tap) as opened:
            self._line.connected()
            yield SensorLink(opened, self._beat)

    def _beat(self) -> None:
        self.beat_s = self._clock()

    async def _keep_polling(self, link: SensorLink) -> None:
        """Returns when a socket should be opened afresh: a peer that lost power does not close it."""
        failed_polls = 0
        while not (isinstance(self._port, NetworkPort) and failed_polls > 2 * len(self._sensors)):
            due_s = min(sensor.due_s for sensor in self._sensors)
            while link.now() < due_s:
                self._line.drop_unasked(await link.read(due_s))
            due = sorted((s for s in self._sensors if s.due_s <= link.now()), key=lambda s: s.due_s)
            # A round has room for one failure, so a sound sensor waits for one timeout at most.
            for sensor in [s for s in due if s.is_healthy] + [s for s in due if not s.is_healthy][:1]:
                if not await self._poll(link, sensor):
                    failed_polls += 1
                    break
                failed_polls = 0

    async def _poll(self, link: SensorLink, sensor: _Sensor) -> bool:
        began_s = link.now()
        try:
            values = await sensor.reader.read(link)
        except NoReadingError as error:
            self._missed(sensor, error)
            sensor.due_s = link.now() + (0 if sensor.reporter.is_online else min(sensor.poll_s, _RETRY_S))
            return False
        sensor.due_s = on_grid(began_s + sensor.poll_s, sensor.poll_s)
        sensor.reporter.values(self._clock(), values)
        sensor.misses = 0
        try:
            if link.now() >= sensor.identify_s:
                await self._identify(link, sensor)
        except LinkError:
            sensor.reporter.online(sensor.identity, values)
            raise
        sensor.reporter.online(sensor.identity, values)
        return True

    async def _identify(self, link: SensorLink, sensor: _Sensor) -> None:
        # Put off first: some servers hang up on a request that they do not know.
        sensor.identify_s = link.now() + sensor.identify_retry_s
        sensor.identify_retry_s = min(2 * sensor.identify_retry_s, _IDENTIFY_S)
        if (identity := await sensor.reader.identify(link)) is not None:
            sensor.identity, sensor.identify_retry_s = identity, _IDENTIFY_RETRY_S
            sensor.identify_s = link.now() + _IDENTIFY_S

    def _missed(self, sensor: _Sensor, error: LinkError | NoReadingError) -> None:
        """One lost frame, or a server that drops idle connections, is tried again before it is news."""
        sensor.misses += 1
        if sensor.misses > 1 or not sensor.reporter.is_online:
            sensor.identity, sensor.identify_retry_s = Identity(), _IDENTIFY_RETRY_S
            sensor.reporter.offline(error.cause, str(error))
        # It may come back as another one. If asking has just failed, that may have caused this miss.
        if sensor.identify_retry_s == _IDENTIFY_RETRY_S:
            sensor.identify_s = 0
