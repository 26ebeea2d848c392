"""Recognises the balance's tare and zero keys, and adds back what they take off the display.

A load reaches the display through the balance's filter, over several readings. A key sets the
display to zero from one reading to the next.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from aliquot.metrology.weighing.evidence import KeyPress
from aliquot.metrology.weighing.noise_model import NoiseModel
from aliquot.metrology.weighing.values import Reading

_BEFORE_S = 0.6  # of readings, to tell whether the pan was at rest
_CONFIRM_S = 0.3  # longer than a display holds one value
_LONGEST_STEP_S = 1.3  # in a longer silence, the vessel may have been lifted off instead
_QUICKEST_LIFT_S = 0.6
_STABLE_DIGITS = 5  # the spread within which balances carry out the key
_NO_CHANCE_DIGITS = 300  # a moving display does not jump this far and hit zero


class KeySeen(NamedTuple):
    """The display was set to zero."""

    bridged: bool
    """What it would have shown is known well enough for the tare to hold."""


class KeyBridge:
    """Turns the displayed readings into readings on one continuous scale."""

    def __init__(self, noise_model: NoiseModel) -> None:
        self._noise_model = noise_model
        self._presses: deque[KeyPress] = deque(maxlen=64)
        self._offset_g = 0.0
        self._recent: deque[Reading] = deque(maxlen=48)
        self._held: list[Reading] = []
        self._interrupted = False
        self.lifts_expected = False
        """The vessel is filled off the pan, so a doubtful jump to zero is more likely a lift."""
        self._doubtful_g = 0.0  # the load before such a jump

    def interrupt(self) -> None:
        """The next reading does not follow on from the last."""
        self._held.clear()
        self._interrupted, self._doubtful_g = True, 0.0

    def offset_g(self, time_s: float) -> float:
        """How much less than the continuous scale the display showed at that time."""
        return self._offset_g - sum(key.offset_g for key in self.presses_after(time_s))

    def presses_after(self, time_s: float) -> list[KeyPress]:
        return [key for key in self._presses if key.time_s > time_s]

    def feed(self, reading: Reading) -> Sequence[Reading | KeySeen]:
        """Readings that may follow a key are held back for a moment, until that is certain."""
        if self._held:
            return self._confirm(reading)
        if self._doubtful_g and abs(reading[1]) > self._doubtful_g / 2:
            self._doubtful_g = 0.0
            if reading[1] < 0:  # only now has the vessel left, so that jump was the key
                return KeySeen(bridged=False), self._pass(reading)
        if self._recent and abs(reading[1]) < abs(self._recent[-1][1]) / 2 and self._jumps_to_zero(reading):
            self._held.append(reading)
            return ()
        return (self._pass(reading),)

    def _pass(self, reading: Reading) -> Reading:
        self._recent.append(reading)
        self._interrupted = False
        return Reading(reading[0], reading[1] + self._offset_g, reading[2]) if self._offset_g else reading

    def _jumps_to_zero(self, reading: Reading) -> bool:
        jump_mg = abs(self._recent[-1].mass_g - reading.mass_g) * 1000
        if jump_mg <= self._noise_model.moved_mg or not self._is_zero(reading):
            return False
        # A display that is coming to rest at zero moves less with each reading, not more.
        return self._interrupted or jump_mg > 2.5 * self._spread_mg()

    def _is_zero(self, reading: Reading) -> bool:
        """Beside a large jump, a reading may be a few digits off, or go on moving as it did before."""
        model, before_mg = self._noise_model, abs(self._recent[-1].mass_g) * 1000
        off_mg = min(max(10.5 * model.digit_mg, self._spread_mg()), before_mg / 100)
        near_mg = max(1.5 * model.digit_mg + 3 * model.noise_mg, off_mg)
        return abs(reading.mass_g) * 1000 <= min(near_mg, before_mg / 2)

    def _spread_mg(self) -> float:
        """The range of the latest readings."""
        masses_g, since_s = [], self._recent[-1].time_s - _BEFORE_S
        for time_s, mass_g, _ in reversed(self._recent):
            masses_g.append(mass_g)
            if time_s <= since_s:
                break
        return (max(masses_g) - min(masses_g)) * 1000

    def _confirm(self, reading: Reading) -> Sequence[Reading | KeySeen]:
        model, last, first = self._noise_model, self._recent[-1], self._held[0]
        self._held.append(reading)
        stays = self._is_zero(reading)
        if stays and reading.time_s < first.time_s + _CONFIRM_S:
            return ()
        held, self._held = self._held, []
        spread_mg, jump_mg = self._spread_mg(), abs(last.mass_g) * 1000
        rested = spread_mg <= _STABLE_DIGITS * model.digit_mg + 4 * model.noise_mg
        came_back = abs(reading.mass_g - last.mass_g) * 1000 < jump_mg / 10  # it was a glitch
        if not stays and (came_back or jump_mg < max(_NO_CHANCE_DIGITS * model.digit_mg, 100 * spread_mg)):
            return [self._pass(each) for each in held]
        step_s = first.time_s - last.time_s
        bridged = rested and not self._interrupted and step_s <= _LONGEST_STEP_S
        if self.lifts_expected and not self._interrupted and not (bridged and step_s <= _QUICKEST_LIFT_S):
            self._doubtful_g = max(0.0, last.mass_g)
            if self._doubtful_g:
                return [self._pass(each) for each in held]
        drifted_g = model.drift.mg_s * step_s / 2000 if bridged else 0.0
        u_mg = math.hypot(model.digit_mg / math.sqrt(12), 0.8 * model.noise_mg, first.mass_g * 1000)
        self._presses.append(KeyPress(first.time_s, round(last.mass_g + drifted_g, 9), round(u_mg, 7)))
        self._offset_g += self._presses[-1].offset_g
        self._recent.clear()
        return [KeySeen(bridged), *(self._pass(each) for each in held)]
