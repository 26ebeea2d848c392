"""A sensor that publishes on the broker by itself."""

import asyncio
from collections.abc import Callable
from datetime import UTC, datetime

from aliquot.config.sensors import SensorSettings
from aliquot.instruments.sensors.report import Reporter
from aliquot.instruments.status import Identity
from aliquot.metrology.environment import Quantity
from aliquot.protocols.sensors.payloads import decode_payload
from aliquot.protocols.sensors.values import Missing, Values

_CHECK_S = 1.0
_REPEAT_S = 1.0  # some sensors send each message five times


class MqttSensor:
    """A sensor fed by the messages on its `topics`. `run` watches for its silence."""

    def __init__(
        self, settings: SensorSettings, reporter: Reporter, clock: Callable[[], float], max_age_s: float
    ) -> None:
        self._settings, self._reporter, self._clock = settings, reporter, clock
        self._max_age_s = settings.max_age_s or max_age_s
        self._keys = settings.keys_by_topic
        self.topics = tuple(self._keys)
        self.beat_s = self._started_s = clock()
        self._latest: dict[Quantity, tuple[float, float | Missing]] = {}
        self._unusable: dict[str, str] = {}

    def on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        # A retained message can be of any age. Even its time stamp proves nothing: a computer
        # with no clock battery starts at the time that it was switched off.
        if retained or topic not in self._keys:
            return
        message = decode_payload(payload, self._keys[topic], self._settings.units, self._settings.time_key)
        age_s = max(0, (datetime.now(UTC) - message.measured).total_seconds()) if message.measured else 0
        if age_s > self._max_age_s:
            self._unusable[topic] = (
                f"the last message on {topic!r} was measured {age_s:.0f} s before it came; "
                "check the sensor's battery, and the clocks of both computers"
            )
            return
        if not message.values:
            self._unusable[topic] = self._lacking(topic, payload)
            return
        self._unusable.pop(topic, None)
        if len(message.values) < len(self._keys[topic]):
            self._unusable[topic] = self._lacking(topic, payload)
        time_s = self._clock() - age_s
        fresh = {key: value for key, value in message.values.items() if self._is_new(key, time_s, value)}
        if fresh:
            self._latest |= {quantity: (time_s, value) for quantity, value in fresh.items()}
            self._reporter.values(time_s, fresh)
            self.check()

    def check(self) -> None:
        """Report the state as of now."""
        self.beat_s = now_s = self._clock()
        values: Values = {}
        silences: list[str] = []
        for topic, keys in self._keys.items():
            for quantity in keys:
                heard_s, value = self._latest.get(quantity, (self._started_s, None))
                if now_s - heard_s > self._max_age_s:
                    silences.append(self._unusable.get(topic) or self._silence(topic))
                    values[quantity] = Missing("absent", silences[-1])
                elif value is not None:
                    values[quantity] = value
        if len(silences) == len(self._settings.measures):
            reason = silences[0][0].upper() + silences[0][1:] + "."
            self._reporter.offline("unusable" if self._unusable else "silent", reason)
        elif values:
            self._reporter.online(Identity(), values)

    async def run(self) -> None:
        while True:
            self.check()
            await asyncio.sleep(_CHECK_S)

    def _is_new(self, quantity: Quantity, time_s: float, value: float | Missing) -> bool:
        if quantity not in self._latest:
            return True
        heard_s, last = self._latest[quantity]
        # A stamp in whole seconds can make a new value look a little older than the last.
        margin_s = min(_REPEAT_S, self._max_age_s / 4)
        return time_s - heard_s >= (margin_s if value == last else -margin_s)

    def _lacking(self, topic: str, payload: bytes) -> str:
        wanted = ", ".join(map(repr, self._keys[topic].values()))
        start = payload[:120].decode("utf-8", "replace")
        return f"the messages on {topic!r} should hold {wanted}, but the last was {start!r}; correct `keys`"

    def _silence(self, topic: str) -> str:
        return (
            f"no new message on {topic!r} for {self._max_age_s:g} s; check the topic and the sensor, "
            "and that it reports more often than max_age_s"
        )
