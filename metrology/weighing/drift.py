"""The steady drift of a resting pan, which is mostly evaporation, pooled across rests."""

import math
from collections import deque
from typing import NamedTuple

from aliquot.metrology.weighing.line import LineFit

_UNKNOWN_MG_S = 0.01  # open vessels lose 5 to 11 µg/s, and under 1 µg/s with a trap
_MEMORY_S = 600.0  # a slope this much older weighs 1/e
_SLOPES = 64
_ENOUGH_S = 8.0  # of rest, before newer slopes may overrule older ones
_CONTRADICTS = 4.0  # standard deviations


class _Slope(NamedTuple):
    mg_s: float
    variance: float
    span_s: float
    end_s: float


def significant_part(value: float, u: float) -> float:
    """Nothing of a value within one standard uncertainty of zero, and nearly all of one beyond two."""
    return value * (1 - (u / value) ** 4) if abs(value) > u else 0.0


class Drift:
    """The pooled slope of recent rests. Evaporation makes `mg_s` negative."""

    def __init__(self, readability_mg: float) -> None:
        self._digit_mg = readability_mg
        self._slopes: deque[_Slope] = deque(maxlen=_SLOPES)
        self.forget()

    def forget(self) -> None:
        self._slopes.clear()
        self._open: LineFit | None = None
        self.mg_s = 0.0
        self.u_mg_s = _UNKNOWN_MG_S

    @property
    def well_known(self) -> bool:
        """Whether a few more seconds of rest would hardly change it."""
        return len(self._slopes) > 2

    def learn(self, line: LineFit, noise_mg: float) -> None:
        """Take in a stretch of rest. The same line may come again as it grows."""
        if line is self._open:
            self._slopes.pop()
        self._open = line
        noisy = line.u_slope_mg_s(max(noise_mg, line.scatter_mg))
        # A quiet display hides up to a digit of drift, however many readings there are.
        hidden = 0.5 * self._digit_mg / line.span_s
        self._slopes.append(_Slope(line.slope_mg_s, noisy**2 + hidden**2, line.span_s, line.end_s))
        self._pool()

    def _pool(self) -> None:
        newest_s, contradicts = self._slopes[-1].end_s, _CONTRADICTS**2
        weights = mean = variance = span_s = sum_variance = 0.0
        used: list[tuple[float, float]] = []
        for mg_s, own_variance, own_span_s, end_s in reversed(self._slopes):
            off = mg_s - mean
            if span_s >= _ENOUGH_S and off * off > contradicts * (own_variance + variance):
                break  # the vessel or its cover has changed since
            weight = math.exp((end_s - newest_s) / _MEMORY_S) / own_variance
            weights += weight
            mean += off * weight / weights
            sum_variance += weight * weight * own_variance
            variance = sum_variance / (weights * weights)
            span_s += own_span_s
            used.append((mg_s, own_variance))
        # The Birge ratio: slopes that disagree are worth less than they claim.
        spread = sum([(mg_s - mean) ** 2 / own for mg_s, own in used]) / max(1, len(used) - 1)
        u = math.sqrt(variance * max(1.0, spread))
        # A coarse balance can show a slope that no evaporation explains and still not prove it.
        trust = 1.0 if abs(mean) > _CONTRADICTS * u else _UNKNOWN_MG_S**2 / (_UNKNOWN_MG_S**2 + u * u)
        mean, u = mean * trust, u * math.sqrt(trust)
        self.mg_s = significant_part(mean, u)
        # One rest cannot tell evaporation from a drift that is dying away; several that agree can.
        unconfirmed = 0.5 * self.mg_s / len(used) ** 2
        self.u_mg_s = math.hypot(u, mean - self.mg_s, unconfirmed)
