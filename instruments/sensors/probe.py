"""One try of each wired sensor, for `aliquot check`."""

import asyncio
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from aliquot.config.sensors import SensorSettings
from aliquot.instruments.link import TrafficCallback
from aliquot.instruments.sensors.build import by_port
from aliquot.instruments.sensors.poller import PortPoller
from aliquot.instruments.status import Status
from aliquot.metrology.environment import Quantity

PortTap = Callable[[str, bool, bytes], None]
"""Sees all traffic: the port, whether the bytes were sent (or else received), and the bytes."""


@dataclass(frozen=True, slots=True)
class SensorProbe:
    """The outcome of trying one sensor."""

    status: Status
    """Its `reason` holds the likely cause and the remedy."""
    values: Mapping[Quantity, float | None]

    @property
    def ok(self) -> bool:
        return self.status.online and None not in self.values.values()


class _Collector:
    def __init__(self) -> None:
        self.values: dict[str, Mapping[Quantity, float | None]] = {}
        self.statuses: dict[str, Status] = {}

    def on_values(self, sensor_id: str, time_s: float, values: Mapping[Quantity, float | None]) -> None:
        self.values[sensor_id] = values

    def on_status(self, sensor_id: str, status: Status) -> None:
        self.statuses[sensor_id] = status


async def probe_sensors(
    settings: Mapping[str, SensorSettings], tap: PortTap | None = None
) -> dict[str, SensorProbe]:
    """All ports at once, with the queries that the daemon sends. Sensors fed by MQTT are left out."""

    def tap_of(port: str) -> TrafficCallback | None:
        return (lambda direction, data: tap(port, direction == "sent", data)) if tap else None

    collector = _Collector()
    async with asyncio.TaskGroup() as tasks:
        for port, sensors in by_port(settings).items():
            tasks.create_task(PortPoller(sensors, collector, time.monotonic, tap_of(port)).probe())
    return {
        sensor_id: SensorProbe(collector.statuses[sensor_id], collector.values.get(sensor_id, {}))
        for sensor_id in settings
        if sensor_id in collector.statuses
    }
