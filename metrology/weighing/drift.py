"""The steady drift of a resting pan, which is mostly evaporation, pooled across rests."""

import math
from collections import deque
from typing import NamedTuple

from aliquot.metrology.weighing.line import LineFit

_UNKNOWN_MG_S = 0.01  # open vessels lose 5 to 11 µg/s, and under 1 µg/s with a trap
_LIKELY_MG_S = 2 * _UNKNOWN_MG_S
_MEMORY_S = 600.0  # a slope this much older weighs 1/e
_SLOPES = 64
_PRIOR_SLOPES = 6  # as many slopes as the assumed noise is worth against the observed scatter
_CONFIRMED_S = 30.0
_ENOUGH_S = 12.0  # of rest, before newer slopes may overrule older ones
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
        self.digit_mg = readability_mg
        self.variance_ratio = 1.0
        """How much the slopes scatter, against what the noise of single readings would explain."""
        self._slopes: deque[_Slope] = deque(maxlen=_SLOPES)
        self.forget()

    def forget(self) -> None:
        self._slopes.clear()
        self._open: LineFit | None = None
        self.mg_s = self._mean_mg_s = 0.0
        self.u_mg_s = self._u_mean_mg_s = _UNKNOWN_MG_S

    @property
    def well_known(self) -> bool:
        """Whether a few more seconds of rest would hardly change it."""
        return len(self._slopes) > 2

    def across(self, delivery_s: float) -> tuple[float, float]:
        """The drift during a delivery and its uncertainty, now that the rest after it has been seen.

        A vessel that has just been put on drifts while its temperature evens out. So the slope of
        its first seconds counts in full only if the rest after the delivery confirms it.
        """
        before = [slope for slope in self._slopes if slope.end_s <= delivery_s]
        if not before or sum(slope.span_s for slope in before) >= _CONFIRMED_S:
            return self._mean_mg_s, self._u_mean_mg_s
        first, last = before[0], self._slopes[-1]
        if len(self._slopes) == 1:  # anything between all of it and nothing
            return self._mean_mg_s / 2, self._u_mean_mg_s
        faded_mg_s = (first.mg_s - last.mg_s) * math.copysign(1, first.mg_s)
        if last.end_s <= delivery_s or faded_mg_s < 3 * math.sqrt(first.variance + last.variance):
            return self._mean_mg_s, self._u_mean_mg_s
        u_mg_s = math.sqrt(last.variance)
        return significant_part(last.mg_s, u_mg_s), math.hypot(u_mg_s, faded_mg_s / 2)

    def learn(self, line: LineFit, noise_mg: float) -> None:
        """Take in a stretch of rest. The same line may come again as it grows."""
        if line is self._open:
            self._slopes.pop()
        self._open = line
        noisy = line.u_slope_mg_s(max(noise_mg, line.scatter_mg))
        # A quiet display hides up to a digit of drift, however many readings there are.
        dither = max(0.0, (noise_mg / self.digit_mg) ** 2 - 1 / 12)
        hidden = 0.5 * self.digit_mg / line.span_s * math.exp(-2 * math.pi**2 * dither)
        self._slopes.append(_Slope(line.slope_mg_s, noisy**2 + hidden**2, line.span_s, line.end_s))
        self._pool()

    def _pool(self) -> None:
        newest_s, contradicts = self._slopes[-1].end_s, _CONTRADICTS**2
        weights = mean = variance = span_s = sum_variance = chi2 = 0.0
        used, spread = 0, 1.0
        for mg_s, own_variance, own_span_s, end_s in reversed(self._slopes):
            off = mg_s - mean
            if span_s >= _ENOUGH_S and off * off > contradicts * (own_variance + variance * spread):
                break  # the vessel or its cover has changed since
            weight = math.exp((end_s - newest_s) / _MEMORY_S) / own_variance
            chi2 += off * off / (own_variance + variance) if used else 0.0
            weights += weight
            mean += off * weight / weights
            sum_variance += weight * weight * own_variance
            variance = sum_variance / (weights * weights)
            span_s += own_span_s
            # The Birge ratio: slopes that disagree are worth less than they claim.
            used, spread = used + 1, max(1.0, chi2 / max(1, used))
        self.variance_ratio = (chi2 + _PRIOR_SLOPES) / (used - 1 + _PRIOR_SLOPES)
        u = math.sqrt(variance * spread)
        # A coarse balance can show a slope that no evaporation explains and still not prove it.
        trust = 1.0 if abs(mean) > _CONTRADICTS * u else _LIKELY_MG_S**2 / (_LIKELY_MG_S**2 + u * u)
        mean, u = mean * trust, u * math.sqrt(trust)
        self.mg_s = significant_part(mean, u)
        # One rest cannot tell evaporation from a drift that is dying away; several that agree can.
        unconfirmed = 0.5 * self.mg_s / used**2
        self.u_mg_s = math.hypot(u, mean - self.mg_s, unconfirmed)
        self._mean_mg_s, self._u_mean_mg_s = mean, math.hypot(u, unconfirmed)
