"""What a pan does at rest, as learned so far, and the tests for a rest that follow from it.

Every limit is in digits or in observed noise, so that one set serves all balances.
"""

import math
from collections.abc import Sequence

from aliquot.metrology.weighing.drift import Drift
from aliquot.metrology.weighing.figures import rough
from aliquot.metrology.weighing.line import NOISE_MEMORY_S, LineFit
from aliquot.metrology.weighing.values import Reading

SHORT_S = 2.0  # longer than a pipette's tip is usually held still in the water
LONG_S = 6.0
CREEP_FADES_S = 2.0  # its time constant, on the recordings of a real balance

_MEMORY_S = 20.0
_LONGEST_MEAN_S = 14.0
_CREEP_DIGITS_S = 0.4
_NOISE_DIGITS = 3.0
_NOISE_OF_TARGET = 2e-4
_STEEPEST_MG_S = 0.03  # three times the evaporation from an open vessel
_SHOWN_NOISE = 0.8  # the share of the noise that a line through LONG_S leaves as scatter


class NoiseModel:
    """The noise and drift of one pan at rest."""

    def __init__(self, readability_mg: float) -> None:
        self.digit_mg = readability_mg
        self.drift = Drift(readability_mg)
        self.noise_mg = 0.7 * readability_mg
        self.creep_mg = readability_mg
        """How much the display still moves when a rest begins."""
        self.seen_s = 0.0
        self._flagged = 1.0  # the share of resting time that the balance itself calls stable
        self.allow(0.0, None)

    def show_digit(self, digit_mg: float) -> None:
        self.digit_mg = self.drift.digit_mg = digit_mg
        self.noise_mg = max(self.noise_mg, 0.2 * digit_mg)
        self.allow(*self._allowed)

    def allow(self, target_mg: float, evaporation_mg_s: float | None) -> None:
        """A large delivery can bear more noise, and a volatile liquid drifts faster than water."""
        self._allowed = target_mg, evaporation_mg_s
        self.noise_limit_mg = max(_NOISE_DIGITS * self.digit_mg, _NOISE_OF_TARGET * target_mg)
        self.steepest_mg_s = max(_STEEPEST_MG_S, 0.2 * self.digit_mg, 2 * abs(evaporation_mg_s or 0))
        self.noise_mg = min(self.noise_mg, self.noise_limit_mg)

    @property
    def moved_mg(self) -> float:
        """A reading that is further than this from the level has left it."""
        digit_mg, noisy_mg = self.digit_mg, 4.5 * self.noise_mg
        return digit_mg + noisy_mg if noisy_mg > 1.5 * digit_mg else 2.5 * digit_mg

    @property
    def quiet(self) -> bool:
        """So quiet that creep and rounding matter more than noise."""
        return self.noise_mg < 0.5 * self.digit_mg

    @property
    def noise_in_means_mg(self) -> float:
        """The noise as it acts on a mean. Slopes that scatter more or less than expected show that."""
        return round(self.noise_mg * math.sqrt(min(2.0, max(0.6, self.drift.variance_ratio))), 9)

    @property
    def short_mean_s(self) -> float:
        return 3.0 if self.quiet else 6.0

    @property
    def best_mean_s(self) -> float:
        """The best length for a tare. A longer mean has less noise, but more evaporation to correct."""
        ratio_s = max(self.noise_mg, 0.5 * self.digit_mg) / self.drift.u_mg_s
        return min(_LONGEST_MEAN_S, max(self.short_mean_s, math.cbrt(ratio_s**2)))

    @property
    def creep_s(self) -> float:
        """How long creep would pass for evaporation: until it has faded well below the noise."""
        creep_mg, noise_mg = max(self.creep_mg, 0.3 * self.digit_mg), max(self.noise_mg, 0.25 * self.digit_mg)
        return min(8.0, max(1.0, CREEP_FADES_S * math.log(7 * creep_mg / noise_mg)))

    @property
    def window_s(self) -> float:
        """How long a rest must be: a noisy pan needs a longer mean."""
        return min(LONG_S, SHORT_S * max(1.0, 3.3 * self.noise_mg / self.noise_limit_mg))

    def learn(self, off_mg: float, stable: bool | None, step_s: float) -> bool:
        """Take in a resting reading, `off_mg` from the level. False if the noise is now too much."""
        self.seen_s += step_s
        gain = step_s / (self.seen_s + 1 if self.seen_s < _MEMORY_S else _MEMORY_S)
        self._flagged += gain * ((stable is not False) - self._flagged)
        # The level follows some of the noise, the less the rarer the readings are.
        shown = 0.72 + 0.7 * step_s if step_s < 0.75 else 1.25
        # The clip keeps creep from passing for noise.
        known = self.noise_mg * self.noise_mg
        variance = off_mg * off_mg / shown
        if variance > 9 * known:
            variance = min(variance, max(self.digit_mg * self.digit_mg, 9 * known))
        self.noise_mg = math.sqrt(known + gain * (variance - known))
        if self.noise_mg > self.noise_limit_mg:
            self.noise_mg = self.noise_limit_mg
            return False
        return True

    def is_flagged_unstable(self, stable: bool | None) -> bool:
        """A flag that is seldom raised at rest, as over a fast evaporation, says nothing."""
        return stable is False and self._flagged > 0.5

    def is_usual(self, line: LineFit, last: Reading) -> bool:
        """On a line of the known drift, as closely as the known noise allows."""
        return (
            abs(line.slope_mg_s - self.drift.mg_s) <= self._slope_limit_mg_s(line)
            and line.scatter_mg <= max(0.6 * self.digit_mg, 1.5 * self.noise_mg)
            and abs(last.mass_g * 1000 - line.end_mg) <= max(self.digit_mg, 2.5 * self.noise_mg)
        )

    def is_steady(self, line: LineFit, window: Sequence[Reading]) -> bool:
        """Straight, and no steeper than evaporation can be: neither a fading tail nor a swell."""
        if line.scatter_mg > _SHOWN_NOISE * self.noise_limit_mg or abs(line.slope_mg_s) > self.steepest_mg_s:
            return False
        return self.is_straight(window, line, 2.0)

    def is_straight(self, window: Sequence[Reading], line: LineFit | None = None, k: float = 3.0) -> bool:
        """Whether both halves lie on one line, within `k` standard deviations of their slopes."""
        line = line or LineFit(window)
        early, late = LineFit(window[: len(window) // 2]), LineFit(window[len(window) // 2 :])
        noise_mg = max(0.3 * self.digit_mg, min(early.scatter_mg, late.scatter_mg))
        bend_mg_s = abs(early.slope_mg_s - late.slope_mg_s)
        u_bend_mg_s = math.hypot(early.u_slope_mg_s(noise_mg), late.u_slope_mg_s(noise_mg))
        return line.scatter_mg <= 2 * noise_mg and bend_mg_s <= k * u_bend_mg_s

    def creeps(self, window: Sequence[Reading]) -> bool:
        """Whether the first quarter of these readings lies off the rest by more than noise and drift."""
        drift_g_s, split = self.drift.mg_s / 1000, len(window) // 4
        start_s, span_s = window[0].time_s, window[-1].time_s - window[0].time_s
        masses_g = [mass_g - drift_g_s * (time_s - start_s) for time_s, mass_g, _ in window]
        apart_mg = (sum(masses_g[:split]) / split - sum(masses_g[split:]) / (len(window) - split)) * 1000
        share = max(1 / split, min(1.0, 8 * NOISE_MEMORY_S / span_s)) * 4 / 3
        u_mg = math.hypot(self.noise_mg * math.sqrt(share), self.drift.u_mg_s * span_s / 2)
        return abs(apart_mg) > max(3 * u_mg, 0.7 * self.digit_mg)

    def unrest_mg(self, line: LineFit) -> float:
        """How far these readings stray from the known drift, by slope and scatter together."""
        return math.hypot((line.slope_mg_s - self.drift.mg_s) * line.span_s, line.scatter_mg)

    def explain_unrest(self, line: LineFit) -> str:
        """Why these readings are no rest, with the figure and the remedy."""
        if line.scatter_mg > (limit_mg := _SHOWN_NOISE * self.noise_limit_mg):
            return (
                f"The reading wanders by {rough(line.scatter_mg)} mg (rms over {line.span_s:.0f} s), and "
                f"weighing needs less than {rough(limit_mg)} mg. Close the draught shield, keep hands and "
                "tip off the vessel, and shield the bench from vibration."
            )
        if abs(line.slope_mg_s) > self.steepest_mg_s:
            return (
                f"The reading drifts by {rough(line.slope_mg_s)} mg/s, and weighing needs less than "
                f"{rough(self.steepest_mg_s)} mg/s. Cover the vessel, and look for drips, static charge "
                "or warmth."
            )
        return (
            f"The reading is not steady: over {line.span_s:.0f} s it strays by {rough(self.unrest_mg(line))} "
            f"mg, where its noise at rest is {rough(max(self.noise_mg, 0.3 * self.digit_mg))} mg. "
            "Close the draught shield, or allow more time."
        )

    def _slope_limit_mg_s(self, line: LineFit) -> float:
        return max(_CREEP_DIGITS_S * self.digit_mg, 2 * line.u_slope_mg_s(self.noise_mg))
