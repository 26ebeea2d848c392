"""One quantity's recent past, in a fixed number of buckets however fast its sensor is polled."""

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

HOUR_S = 3600.0
SENSOR_STEP_K = 0.1
"""The procedures ask thermometers to read to this."""
_BUCKETS_PER_WINDOW = 120
# A straight line through one step in the middle of a window climbs 1.5 steps from end to end.
_FITTED_STEP_K = 1.5 * SENSOR_STEP_K


class AirDrift(NamedTuple):
    """How the air has moved within the last hour, signed."""

    seen_k: float
    """The change that was seen. It is never more than the span of the readings."""
    rate_k_per_h: float
    """The slope scaled up to an hour. Part of an air conditioner's cycle makes it far too large."""


@dataclass(slots=True)
class _Bucket:
    first_s: float
    last_s: float
    lowest: float
    highest: float
    mean_s: float
    mean: float
    count: int = 1


class Series:
    """The readings of the last `window_s`. The window's old end is exact to 1/120 of its length."""

    def __init__(self, window_s: float) -> None:
        self._window_s = window_s
        self._buckets: deque[_Bucket] = deque()
        self._latest = 0.0

    def add(self, time_s: float, value: float) -> None:
        self._latest = value
        last = self._buckets[-1] if self._buckets else None
        if last is None or time_s - last.first_s >= self._window_s / _BUCKETS_PER_WINDOW:
            if last is not None and self._window_s == 0:
                self._buckets.clear()
            self._buckets.append(_Bucket(time_s, time_s, value, value, time_s, value))
            self._expire(time_s)
            return
        last.count += 1
        last.last_s = time_s
        last.lowest = min(last.lowest, value)
        last.highest = max(last.highest, value)
        last.mean_s += (time_s - last.mean_s) / last.count
        last.mean += (value - last.mean) / last.count

    def _expire(self, now_s: float) -> None:
        while self._buckets and self._buckets[0].last_s < now_s - self._window_s:
            self._buckets.popleft()

    def span(self, now_s: float) -> float | None:
        """Highest minus lowest."""
        self._expire(now_s)
        if not self._buckets:
            return None
        return max([b.highest for b in self._buckets]) - min([b.lowest for b in self._buckets])

    def wait_for_span_s(self, limit: float, now_s: float) -> float:
        """How long until the span is within `limit`, if the value stays as it is now."""
        lowest = highest = self._latest
        for bucket in reversed(self._buckets):
            lowest, highest = min(lowest, bucket.lowest), max(highest, bucket.highest)
            if round(highest - lowest, 3) > limit:
                return max(0.0, bucket.last_s + self._window_s - now_s)
        return 0.0

    def drift(self, now_s: float) -> AirDrift | None:
        """The drift over the window, from a straight line through the buckets."""
        span = self.span(now_s)
        if span is None:
            return None
        buckets = self._buckets
        # Each bucket weighs the same, so that thinned history counts as much as live readings.
        mean_s = sum([b.mean_s for b in buckets]) / len(buckets)
        mean = sum([b.mean for b in buckets]) / len(buckets)
        # A line through a calm hour is slow to notice an open window, so the latest reading counts too.
        jump = self._latest - mean
        if len(buckets) == 1:
            return AirDrift(jump, jump)
        slope = sum([(b.mean_s - mean_s) * (b.mean - mean) for b in buckets]) / sum(
            [(b.mean_s - mean_s) ** 2 for b in buckets]
        )
        change = slope * (buckets[-1].mean_s - buckets[0].mean_s)
        seen = max(max(-span, min(span, change)), jump, key=abs)
        beyond_one_step = round(span, 4) > SENSOR_STEP_K and abs(change) > _FITTED_STEP_K
        return AirDrift(seen, slope * HOUR_S if beyond_one_step else seen)
