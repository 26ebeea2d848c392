"""What is known of the room. Times are monotonic seconds from any origin."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

from aliquot.metrology.environment import KEYS, Environment, Quantity, RoomRange
from aliquot.metrology.errors import InputError
from aliquot.metrology.room.jumps import HOLD_S, JumpFilter
from aliquot.metrology.room.series import HOUR_S, AirDrift, Series

BRIDGED_GAP_S = 90.0
"""Readings this far apart still count as watching, since stored history has one a minute."""
UNCHANGED_S = 86_400.0
"""A reading that stays the same for this long is probably from a sensor that has failed."""


class _Track:
    """One measured quantity."""

    def __init__(self, quantity: Quantity, min_history_s: float) -> None:
        self.recent = Series(min_history_s)
        self.hour = Series(HOUR_S)
        self.jumps = JumpFilter(quantity)
        self.watched_s = 0.0
        self.heard_s = self.read_s = self.changed_s = -math.inf
        self.max_age_s = 0.0
        self._min_history_s = min_history_s
        self._value: float | None = None
        self._fresh_until_s = -math.inf

    def add(self, time_s: float, value: float | None, max_age_s: float, *, lasting_jumps: bool) -> None:
        """Takes a live reading. Without `lasting_jumps`, a jump that lasts counts as a sensor's error."""
        self.heard_s, self.max_age_s = time_s, max_age_s
        jumps = self.jumps.is_jump(time_s, value)
        if jumps and self.jumps.holds_back(time_s):
            if (held := self.value(time_s)) is not None:
                self._record(time_s, held, min(max_age_s, HOLD_S) if value is None else max_age_s)
        elif value is None or (jumps and not lasting_jumps):
            self._value = None
        else:
            self.believe(time_s, value, max_age_s)

    def believe(self, time_s: float, value: float, max_age_s: float) -> None:
        if value != self.jumps.believed:
            self.changed_s = time_s
        self.jumps.believe(time_s, value)
        self._record(time_s, value, max_age_s)

    def value(self, now_s: float) -> float | None:
        return self._value if now_s <= self._fresh_until_s else None

    def _record(self, time_s: float, value: float, fresh_s: float) -> None:
        gap_s = time_s - self.read_s
        if gap_s <= max(BRIDGED_GAP_S, self.max_age_s):
            self.watched_s += gap_s
        elif gap_s > self._min_history_s / 2:
            self.watched_s = 0.0
        self.read_s, self._value, self._fresh_until_s = time_s, value, time_s + fresh_s
        self.recent.add(time_s, value)
        self.hour.add(time_s, value)


class PressureJump(NamedTuple):
    """A lasting jump of the barometer, which no weather can make."""

    time_s: float
    from_hpa: float
    to_hpa: float
    refused: bool
    """It began during a run, so its readings are not used."""


class Room:
    """The latest readings, the values that were stated instead, and enough history to judge drift."""

    def __init__(self, min_history_s: float, max_age_s: float, sensed: Collection[Quantity] = ()) -> None:
        self.sensed = sensed
        """The quantities for which the bench has a sensor."""
        self.min_history_s = min_history_s
        self.max_age_s = max_age_s
        self._tracks = {quantity: _Track(quantity, min_history_s) for quantity in KEYS}
        self._stated: dict[Quantity, float] = {}
        self.run_is_open = False
        """While this is set, a jump of the pressure is taken for a sensor's fault."""
        self.pressure_jump: PressureJump | None = None

    def observe(
        self, time_s: float, values: Mapping[Quantity, float | None], max_age_s: float | None = None
    ) -> None:
        """Takes a sensor's reading. `None` is a sensor that reports an error.

        An error, or a jump that no room can make, is held back until it has lasted 5 s. A reading from
        before that quantity's latest is ignored.
        """
        for quantity, value in values.items():
            track = self._tracks[quantity]
            if time_s < track.heard_s:
                continue
            number = value if value is not None and math.isfinite(value) else None
            believes = quantity != "pressure" or self._follow_pressure(time_s, number)
            track.add(time_s, number, max_age_s or self.max_age_s, lasting_jumps=believes)

    def restore(self, time_s: float, environment: Environment) -> None:
        """Takes stored history, oldest first and before any reading. It never counts as fresh."""
        for quantity, track in self._tracks.items():
            if (value := environment.value(quantity)) is not None and time_s >= track.read_s:
                track.believe(time_s, value, -math.inf)

    def enter(self, quantity: Quantity, value: float | None) -> None:
        """State a value, or withdraw it. It does not age, and a fresh reading wins over it."""
        if value is None:
            self._stated.pop(quantity, None)
        elif math.isfinite(value):
            self._stated[quantity] = value
        else:
            raise InputError(f"{KEYS[quantity]} is {value}; state a finite number")

    def entered(self, now_s: float) -> tuple[Quantity, ...]:
        """The quantities for which `environment` gives a stated value."""
        return tuple(q for q in KEYS if q in self._stated and self._tracks[q].value(now_s) is None)

    def measured(self, now_s: float) -> Environment:
        """The fresh readings alone: what to store as history."""
        return Environment(**{key: self._tracks[q].value(now_s) for q, key in KEYS.items()})

    def environment(self, now_s: float) -> Environment:
        """For each quantity the fresh reading, or else the stated value, or else `None`."""
        values = {}
        for quantity, key in KEYS.items():
            value = self._tracks[quantity].value(now_s)
            values[key] = self._stated.get(quantity) if value is None else value
        return Environment(**values)

    def watched_s(self, quantity: Quantity, now_s: float) -> float | None:
        """How long it has been measured, gaps left out. `None` if it is not being measured."""
        track = self._tracks[quantity]
        return None if track.value(now_s) is None else track.watched_s

    def span(self, quantity: Quantity, now_s: float) -> float | None:
        """Highest minus lowest reading of the last `min_history_s`. `None` if it is not being measured."""
        track = self._tracks[quantity]
        return None if track.value(now_s) is None else track.recent.span(now_s) or 0.0

    def air_drift(self, now_s: float) -> AirDrift | None:
        """The drift within the last hour. `None` if the air is not being measured."""
        track = self._tracks["air"]
        return None if track.value(now_s) is None else track.hour.drift(now_s)

    def wait_for_span_s(self, quantity: Quantity, limit: float, now_s: float, *, hour: bool) -> float:
        """How long until the span over the last hour, or over `min_history_s`, is within `limit`."""
        track = self._tracks[quantity]
        return (track.hour if hour else track.recent).wait_for_span_s(limit, now_s)

    def silence(self, quantity: Quantity, now_s: float, since_s: float) -> tuple[float, float] | None:
        """How long it has had no reading, from `since_s` at most, and its `max_age_s`. `None` if fresh."""
        track = self._tracks[quantity]
        if track.value(now_s) is not None:
            return None
        return now_s - max(track.read_s, since_s), track.max_age_s or self.max_age_s

    def unchanged(self, now_s: float) -> list[Quantity]:
        """The measured quantities whose reading has been the same for a day."""
        tracks = self._tracks.items()
        return [q for q, track in tracks if track.value(now_s) and now_s - track.changed_s >= UNCHANGED_S]

    def _follow_pressure(self, time_s: float, value: float | None) -> bool:
        """Keeps `pressure_jump` up to date. Returns whether a lasting jump is to be believed."""
        jumps, known = self._tracks["pressure"].jumps, self.pressure_jump
        if value is None or jumps.believed is None:
            return True
        if not jumps.is_jump(time_s, value):
            if known and (known.refused or time_s - known.time_s > UNCHANGED_S):
                self.pressure_jump = None
        elif not jumps.holds_back(time_s) and not (known and known.refused):
            returned = known and abs(value - known.from_hpa) < abs(value - known.to_hpa)
            jump = PressureJump(time_s, jumps.believed, value, refused=self.run_is_open)
            self.pressure_jump = None if returned and not self.run_is_open else jump
        return not (self.pressure_jump and self.pressure_jump.refused)


def widen(so_far: RoomRange, environment: Environment) -> RoomRange:
    """The range that also holds `environment`: the same object if it already did."""
    lowest = _further(so_far.lowest, environment, min)
    highest = _further(so_far.highest, environment, max)
    if lowest is so_far.lowest and highest is so_far.highest:
        return so_far
    return RoomRange(lowest=lowest, highest=highest)


def _further(edge: Environment, new: Environment, pick: Callable[[float, float], float]) -> Environment:
    moved = {}
    for quantity, key in KEYS.items():
        old, value = edge.value(quantity), new.value(quantity)
        if value is not None and (old is None or pick(old, value) != old):
            moved[key] = value
    return edge.model_copy(update=moved) if moved else edge


def span_of(run_range: RoomRange, quantity: Quantity) -> float | None:
    lowest, highest = run_range.lowest.value(quantity), run_range.highest.value(quantity)
    return None if lowest is None or highest is None else highest - lowest
