"""A straight line through readings, by least squares from running sums."""

import math
from collections.abc import Iterable

from aliquot.metrology.weighing.values import Reading

NOISE_MEMORY_S = 0.4
"""A balance filters its display, so readings closer than about this share their noise."""


class LineFit:
    """A least-squares line. Its sums are relative to the first reading, so 200 g at 1 µg loses no digits."""

    __slots__ = ("_first_g", "_m", "_mm", "_t", "_tm", "_tt", "count", "end_s", "start_s")

    def __init__(self, readings: Iterable[Reading]) -> None:
        self.replace(readings)

    def replace(self, readings: Iterable[Reading]) -> None:
        self.count = 0
        self.start_s = self.end_s = self._first_g = 0.0
        self._t = self._m = self._tt = self._tm = self._mm = 0.0
        self.extend(readings)

    def extend(self, readings: Iterable[Reading]) -> None:
        count, start_s, first_g, time_s = self.count, self.start_s, self._first_g, self.end_s
        sum_t, sum_m, sum_tt, sum_tm, sum_mm = self._t, self._m, self._tt, self._tm, self._mm
        for time_s, mass_g, _ in readings:
            if not count:
                start_s, first_g = time_s, mass_g
            t, m = time_s - start_s, (mass_g - first_g) * 1000
            count += 1
            sum_t += t
            sum_m += m
            sum_tt += t * t
            sum_tm += t * m
            sum_mm += m * m
        self.count, self.start_s, self._first_g, self.end_s = count, start_s, first_g, time_s
        self._t, self._m, self._tt, self._tm, self._mm = sum_t, sum_m, sum_tt, sum_tm, sum_mm

    @property
    def span_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def slope_mg_s(self) -> float:
        return (self._tm - self._t * self._m / self.count) / self._spread_s2

    @property
    def scatter_mg(self) -> float:
        """Root mean square of the readings about the line."""
        residual = self._mm - self._m * self._m / self.count - self.slope_mg_s**2 * self._spread_s2
        return math.sqrt(max(0.0, residual) / self.count)

    @property
    def end_mg(self) -> float:
        """The line's value at the last reading."""
        mean_mg = self._first_g * 1000 + self._m / self.count
        return mean_mg + self.slope_mg_s * (self.span_s - self._t / self.count)

    def u_slope_mg_s(self, noise_mg: float) -> float:
        """The standard deviation of the slope that noise of this size causes."""
        # 24 τ / T³ holds for T ≫ τ; with T + 3τ it stays within a tenth down to T = 4τ.
        shared = 24 * NOISE_MEMORY_S / (self.span_s**2 * (self.span_s + 3 * NOISE_MEMORY_S))
        return noise_mg * math.sqrt(max(shared, 1 / self._spread_s2))

    @property
    def _spread_s2(self) -> float:
        return self._tt - self._t * self._t / self.count
