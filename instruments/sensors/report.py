"""Reporting a sensor's values and changes of state to the daemon."""

from collections.abc import Mapping
from typing import Protocol

import structlog

from aliquot.instruments.status import Identity, Status
from aliquot.metrology.environment import Quantity
from aliquot.protocols.sensors.values import OLD, Missing, Values

_log = structlog.get_logger()


class SensorListener(Protocol):
    """Receives the values and states of sensors."""

    def on_values(self, sensor_id: str, time_s: float, values: Mapping[Quantity, float | None]) -> None:
        """Uncorrected, in °C, % and hPa. `None` is an error value or an implausible one."""

    def on_status(self, sensor_id: str, status: Status) -> None:
        """Called on a change only."""


class LoggingListener:
    """Logs each change of state on its way to `listener`."""

    def __init__(self, listener: SensorListener) -> None:
        self._listener = listener

    def on_values(self, sensor_id: str, time_s: float, values: Mapping[Quantity, float | None]) -> None:
        self._listener.on_values(sensor_id, time_s, values)

    def on_status(self, sensor_id: str, status: Status) -> None:
        event = "sensor_online" if status.online else "sensor_offline"
        if status.reason:
            _log.warning(event, sensor=sensor_id, reason=status.reason)
        else:
            _log.info(event, sensor=sensor_id, serial_number=status.identity.serial_number)
        self._listener.on_status(sensor_id, status)


class Reporter:
    """Passes on one sensor's values, and its status only when more than a figure in it has changed."""

    def __init__(self, sensor_id: str, listener: SensorListener) -> None:
        self.sensor_id, self._listener = sensor_id, listener
        self._state: object = None
        self._causes: set[str] = set()
        self.is_online = False

    def values(self, time_s: float, values: Values) -> None:
        plain = {
            key: None if isinstance(value, Missing) else value
            for key, value in values.items()
            if value != OLD
        }
        self._listener.on_values(self.sensor_id, time_s, plain)

    def online(self, identity: Identity, values: Values) -> None:
        missing = {key: value for key, value in values.items() if isinstance(value, Missing) and value != OLD}
        state = identity, {key: value.cause for key, value in missing.items()}
        if state == self._state:
            return
        by_reason: dict[str, list[str]] = {}
        for quantity, value in missing.items():
            by_reason.setdefault(value.reason, []).append(quantity)
        reason = " ".join(f"No value for {', '.join(names)}: {text}." for text, names in by_reason.items())
        self._causes.clear()
        self._changed(state, Status(True, identity, reason or None))

    def offline(self, cause: str, reason: str) -> None:
        """Reports each `cause` once in an outage, since a bad line is silent and garbled by turns."""
        if cause not in self._causes:
            self._causes.add(cause)
            self._changed(None, Status(False, reason=reason))

    def _changed(self, state: object, status: Status) -> None:
        self._state, self.is_online = state, status.online
        self._listener.on_status(self.sensor_id, status)
