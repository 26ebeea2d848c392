"""Building the tasks that read the configured sensors."""

import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

from aliquot.config.sensors import SensorSettings
from aliquot.instruments.sensors.poller import PortPoller
from aliquot.instruments.sensors.report import LoggingListener, Reporter, SensorListener
from aliquot.instruments.sensors.subscriber import MqttSensor
from aliquot.instruments.status import Poller


class Sensors(NamedTuple):
    """The tasks of all sensors."""

    pollers: list[Poller]
    """Each is to run as a task: one for each port, and the subscribers, which watch for silence."""
    subscribers: list[MqttSensor]


def by_port(settings: Mapping[str, SensorSettings]) -> dict[str, dict[str, SensorSettings]]:
    ports: dict[str, dict[str, SensorSettings]] = {}
    for sensor_id, sensor in settings.items():
        if sensor.port is not None:
            ports.setdefault(sensor.port, {})[sensor_id] = sensor
    return ports


def build_sensors(
    settings: Mapping[str, SensorSettings],
    listener: SensorListener,
    clock: Callable[[], float] = time.monotonic,
    *,
    max_age_s: float = 30.0,
) -> Sensors:
    """Nothing is opened yet. `clock` stamps values and beats; `max_age_s` is the room's."""
    listener = LoggingListener(listener)
    subscribers = [
        MqttSensor(sensor, Reporter(sensor_id, listener), clock, max_age_s)
        for sensor_id, sensor in settings.items()
        if sensor.model == "mqtt"
    ]
    ports = [PortPoller(sensors, listener, clock) for sensors in by_port(settings).values()]
    return Sensors([*ports, *subscribers], subscribers)
