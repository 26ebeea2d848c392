"""Whether the pan is at rest, and which readings stand for its level.

A rest begins when the latest readings look as this pan does at rest. A pan whose drift or noise
has changed must show that over a longer time. A rest ends when the readings leave its level.
"""

import math
from collections import deque
from typing import NamedTuple

from aliquot.metrology.weighing.evidence import Stretch
from aliquot.metrology.weighing.line import LineFit
from aliquot.metrology.weighing.noise_model import LONG_S, SHORT_S, NoiseModel
from aliquot.metrology.weighing.values import Reading

_FEWEST = 4  # readings
_SPACING_S = 0.07  # closer readings are watched for movement, but would add nothing to a mean
_KEPT = 300  # readings: over 20 s
_CREEP_S = 15.0  # by then a rest shows whether its start was bent
_MOST_IN_MEAN = 50  # more would lengthen the evidence, and share their noise with these
_GAP_S = 3.0
_ONSET_S = 0.4  # a movement begins this long before it shows
_SLOPE_S = 30.0  # a long rest gives the drift one slope for each such time
_FAST_S, _SLOW_S = 1.0, 5.0  # time constants of the two running levels
_PAUSE_S = (2.0, 8.0)  # from one fast movement to the next
_FADING_S = 0.6  # after the last fast movement, a quick display is within a few digits


class EndedRest(NamedTuple):
    """A rest that the pan has just left."""

    stretch: Stretch
    length_s: float


class Rest:
    """Finds the rests in a stream of readings. `since_s` is None while the pan moves."""

    def __init__(self, noise_model: NoiseModel) -> None:
        self._noise_model = noise_model
        self.learns_drift = True
        self.long_means = True
        """Off where evaporation is stated, because its error grows with the time from tare to gross."""
        self.restart()

    def restart(self) -> None:
        """Forgets the readings. The noise model is kept."""
        self.since_s: float | None = None
        self.disturbed = False
        """The last reading left the level; the next tells a movement from a glitch."""
        self.latest_s = self.moving_since_s = self._kept_s = self._due_s = self._creep_from_s = -math.inf
        self._readings: deque[Reading] = deque(maxlen=_KEPT)
        self._calm_since_s = self._entered_s = self._sloped_s = 0.0
        self._fast_mg = self._slow_mg = self._drift_mg_s = 0.0
        self._slope, self._creep_is_over = LineFit(()), False
        self._moved, self._key_s = False, -math.inf

    def note_key(self, time_s: float) -> None:
        """The tare key waits for a stable reading, so even a moment's calm around it is a rest."""
        self._key_s = time_s

    @property
    def rested_s(self) -> float:
        return 0.0 if self.since_s is None else self._kept_s - self.since_s

    @property
    def spare_s(self) -> float:
        """How long ago the rest was found; infinite while there is none."""
        return math.inf if self.since_s is None else self._kept_s - self._entered_s

    def feed(self, reading: Reading) -> EndedRest | None:
        """Returns the level that the pan has just left, be it a rest or only a pause."""
        time_s, mass_mg = reading[0], reading[1] * 1000
        self.latest_s = time_s
        step_s = time_s - self._kept_s
        if self.since_s is None:
            return self._search(reading, step_s) if step_s >= _SPACING_S else None
        if step_s > _GAP_S:
            return self._leave(reading, 0.0)
        noise_model, drifted_mg = self._noise_model, self._drift_mg_s * step_s
        off_mg, digit_mg = mass_mg - self._fast_mg - drifted_mg, noise_model.digit_mg
        if abs(off_mg) > digit_mg and abs(off_mg) > noise_model.moved_mg:
            if self.disturbed:
                return self._leave(reading, _ONSET_S)
            self.disturbed = True
            return None
        self.disturbed = False
        if step_s < _SPACING_S:
            return None
        self._fast_mg += drifted_mg + off_mg * step_s / (step_s + _FAST_S)
        self._slow_mg += drifted_mg + (mass_mg - self._slow_mg - drifted_mg) * step_s / (step_s + _SLOW_S)
        apart_mg = abs(self._fast_mg - self._slow_mg)
        if apart_mg > 2.5 * digit_mg and apart_mg > 3 * noise_model.noise_mg:  # too slow for the test above
            return self._leave(reading, _SLOW_S)
        if not noise_model.learn(off_mg, reading[2], step_s):
            return self._leave(reading, 0.0)
        self._readings.append(reading)
        self._kept_s = time_s
        if time_s >= self._due_s:
            self._due_s = time_s + (_CREEP_S if noise_model.drift.well_known else 1.0)
            self.learn_drift(time_s - _ONSET_S)
        return None

    def end(self) -> EndedRest | None:
        """Ends a rest in progress, for a cause that the readings do not show."""
        return None if self.since_s is None else self._leave(self._readings[-1], 0.0)

    def stretch(self, until_s: float = math.inf, *, as_tare: bool = True) -> Stretch:
        """The end of the rest, without creep. A tare is kept short while the drift is uncertain."""
        model, rested_s = self._noise_model, min(until_s, self._kept_s) - (self.since_s or 0.0)
        longest_s = model.best_mean_s if as_tare else math.inf
        if not self.long_means:
            longest_s = model.short_mean_s
        creeping_s = min(rested_s / 2, 3.0) if model.quiet else min(rested_s / 5, 1.0)
        window = self._last(min(longest_s, rested_s - creeping_s), until_s, _FEWEST - 1)
        while len(window) >= 3 * _FEWEST and window[-1][0] - window[0][0] > 3 and model.creeps(window):
            del window[: len(window) // 4]
        every = math.ceil(len(window) / _MOST_IN_MEAN)
        return Stretch(
            tuple(window[(len(window) - 1) % every :: every]), model.noise_in_means_mg, model.digit_mg
        )

    def explain_unrest(self) -> str:
        """Why the pan is not at rest, with the figure and the remedy."""
        if window := self._last(LONG_S):
            return self._noise_model.explain_unrest(LineFit(window))
        if self.latest_s - self.moving_since_s > LONG_S + _GAP_S:
            return (
                f"The balance leaves gaps of over {_GAP_S:g} s between weights, and weighing needs about two "
                "a second. Make it send all readings, not only stable ones."
            )
        return (
            f"The pan has not yet rested for the {self._noise_model.window_s:.1f} s needed; allow more time."
        )

    def _last(self, seconds: float, until_s: float = math.inf, fewest: int = _FEWEST) -> list[Reading]:
        """The latest readings that span this time, or none if there are too few."""
        window: list[Reading] = []
        for reading in reversed(self._readings):
            if reading[0] <= until_s:
                window.append(reading)
                if window[0][0] - reading[0] >= seconds - _SPACING_S / 2 and len(window) >= fewest:
                    return window[::-1]
        # A rest has proved itself, also if it is older than the readings that are kept.
        return [] if self.since_s is None else window[::-1]

    def _search(self, reading: Reading, step_s: float) -> EndedRest | None:
        time_s, readings, noise_model, pause = reading[0], self._readings, self._noise_model, None
        if not readings:
            self.moving_since_s = time_s
        if step_s > _GAP_S:
            readings.clear()
            self._calm_since_s = time_s
        elif (
            abs(reading[1] - readings[-1][1]) * 1000
            > 6 * noise_model.noise_limit_mg + noise_model.steepest_mg_s * step_s
        ):
            if self._after_key(time_s) or _PAUSE_S[0] <= time_s - self._calm_since_s <= _PAUSE_S[1]:
                pause = self._pause(time_s - _ONSET_S) or self._pause(time_s - 2 * _ONSET_S)
            self._calm_since_s, self._moved, self._key_s = time_s, True, -math.inf
            self.moving_since_s = time_s if pause else self.moving_since_s
        readings.append(reading)
        self._kept_s = time_s
        calm_s = time_s - self._calm_since_s + _SPACING_S / 2
        if calm_s < SHORT_S:
            return pause
        # The flag can delay a rest, but can neither declare one nor prevent one for long.
        if not noise_model.is_flagged_unstable(reading[2]) and (window := self._last(noise_model.window_s)):
            line = LineFit(window)
            if noise_model.is_usual(line, reading):
                self._enter(line, noise_model.drift.mg_s)
                return None
        if calm_s >= LONG_S and time_s >= self._due_s and (window := self._last(LONG_S)):
            self._due_s = time_s + 0.5
            line = LineFit(window)
            if noise_model.is_steady(line, window):
                noise_model.noise_mg = max(noise_model.noise_mg, line.scatter_mg)
                self._enter(line, line.slope_mg_s)
        return None

    def _after_key(self, time_s: float) -> bool:
        return time_s - self._key_s <= _PAUSE_S[1]

    def _pause(self, until_s: float) -> EndedRest | None:
        """A pause between two operations that was almost a rest when the next one began."""
        model, calm_s = self._noise_model, until_s - self._calm_since_s
        shortest_s, fewest = (0.0, 2) if self._after_key(until_s) else (0.7, _FEWEST - 1)
        for seconds in (min(model.window_s, calm_s - _FADING_S), shortest_s):
            window = self._last(max(seconds, shortest_s), until_s, fewest)
            if not window or all(model.is_flagged_unstable(reading.stable) for reading in window):
                continue
            if (unrest_mg := model.unrest_mg(line := LineFit(window))) <= model.noise_limit_mg:
                stretch = Stretch(tuple(window), math.hypot(model.noise_mg, unrest_mg), model.digit_mg)
                return EndedRest(stretch, line.span_s)
        return None

    def _enter(self, line: LineFit, drift_mg_s: float) -> None:
        self.since_s, self._entered_s, self._due_s = line.start_s, line.end_s, line.end_s
        self._fast_mg = self._slow_mg = line.end_mg
        self._drift_mg_s, self._slope, self._sloped_s = drift_mg_s, LineFit(()), line.start_s
        self._creep_from_s = line.start_s if self._moved else self._creep_from_s
        self._creep_is_over = self._moved = False

    def _leave(self, reading: Reading, onset_s: float) -> EndedRest:
        until_s = max(self._entered_s, self._kept_s - onset_s)
        self.learn_drift(until_s)
        left = EndedRest(self.stretch(until_s), self.rested_s)
        self._moved = self.disturbed  # a level that only slid away does not creep afresh
        self.since_s, self.disturbed, self._key_s = None, False, -math.inf
        self._readings.clear()
        self._readings.append(reading)
        self.moving_since_s = self._calm_since_s = self._kept_s = self._due_s = reading[0]
        return left

    def learn_drift(self, until_s: float = math.inf) -> None:
        """Gives the drift this rest's slope so far, without the creep at its start."""
        model, slope = self._noise_model, self._slope
        until_s = min(until_s, self._kept_s)
        if self.since_s is None or not self.learns_drift:
            return
        from_s = max(self._sloped_s, self._creep_from_s + model.creep_s)
        fresh = [reading for reading in self._readings if from_s < reading[0] <= until_s]
        if self._creep_is_over:
            self._slope = slope = LineFit(()) if slope.span_s >= _SLOPE_S else slope
            slope.extend(fresh)
        else:
            while len(fresh) >= 2 * _FEWEST and not model.is_straight(fresh):
                del fresh[: len(fresh) // 4]
            slope.replace(fresh)
            self._creep_is_over = until_s >= self.since_s + _CREEP_S
        if self._creep_is_over:
            self._sloped_s = max(self._sloped_s, until_s)
        if slope.count < _FEWEST or slope.span_s < 1.5:
            return
        if abs(slope.slope_mg_s) <= model.steepest_mg_s + 3 * slope.u_slope_mg_s(model.noise_mg):
            model.drift.learn(slope, model.noise_mg)
            self._drift_mg_s = model.drift.mg_s
