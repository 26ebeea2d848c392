"""How far an early gross reading is from its final level, learned by watching on after it."""

import math
from collections import deque
from typing import NamedTuple

from aliquot.metrology.weighing.drift import significant_part
from aliquot.metrology.weighing.noise_model import CREEP_FADES_S
from aliquot.metrology.weighing.thresholds import Plateau
from aliquot.metrology.weighing.values import Expectation, Level

_LATER_S = 8.0
_UNSEEN_DIGITS = 0.6  # creep that the test for a rest lets through
_FEWEST = 3
_FOUND_S = 1.5  # into its rest, the mean time of an announced gross


class Creep(NamedTuple):
    """The creep that is still to come after the gross readings, with its uncertainty."""

    mg: float
    u_mg: float

    def left_in(self, tare: Plateau, gross: Plateau) -> "Creep":
        """What remains of an announced gross's creep in the settled levels."""
        in_tare, in_gross = _share_left(tare), _share_left(gross)
        return Creep(self.mg * max(0.0, in_gross - in_tare), self.u_mg * max(in_tare, in_gross))


def _share_left(rest: Plateau) -> float:
    age_s = rest.length_s - (rest.stretch.readings[-1].time_s - rest.level.time_s)
    return math.exp(min(0.0, _FOUND_S - age_s) / CREEP_FADES_S)


class _Kind(NamedTuple):
    """Creep depends on the size and direction of a delivery, and on how long it was given."""

    target_mg: float
    spare_s: float

    def like(self, other: "_Kind") -> bool:
        return 0.5 <= other.target_mg / self.target_mg <= 2 and abs(other.spare_s - self.spare_s) < 0.75


class _Shift(NamedTuple):
    kind: _Kind
    mg: float
    noise_mg2: float  # the variance that noise and rounding alone would give it


class Settling:
    """Learns the creep of recent deliveries, to allow for it in the next announced value."""

    def __init__(self) -> None:
        self._shifts: deque[_Shift] = deque(maxlen=24)
        self._watched: tuple[_Kind, Level] | None = None
        self.due_s = math.inf
        """When the level should be shown to `review`."""

    def creep(
        self, expected: Expectation, tare: Level, gross: Level, spare_s: float, digit_mg: float
    ) -> Creep:
        """What to allow for a gross taken `spare_s` after its rest was found, which is then watched."""
        kind = _Kind(expected.sign * expected.target_mg, spare_s)
        # If the last like delivery had no time to finish, this one's tare lacks as much as its gross.
        last = self._watched
        hurried = last is not None and kind.like(last[0]) and tare.time_s < last[1].time_s + _LATER_S / 2
        self._watched, self.due_s = (kind, gross), gross.time_s + _LATER_S
        shifts = [shift for shift in self._shifts if kind.like(shift.kind)]
        count, creep_mg, u_mean_mg = len(shifts), 0.0, 0.0
        if count >= _FEWEST and not hurried:
            mean_mg = sum(shift.mg for shift in shifts) / count
            scatter_mg2 = sum((shift.mg - mean_mg) ** 2 for shift in shifts) / (count - 1)
            u_mean_mg = math.sqrt(max(scatter_mg2, shifts[-1].noise_mg2) / count)
            creep_mg = significant_part(mean_mg, 2.5 * u_mean_mg)
        unexplained_mg2 = sum((shift.mg - creep_mg) ** 2 - shift.noise_mg2 for shift in shifts)
        variance = ((_UNSEEN_DIGITS * digit_mg) ** 2 + max(0.0, unexplained_mg2)) / (1 + count)
        return Creep(round(creep_mg, 6) + 0.0, math.sqrt(variance + (u_mean_mg**2 if creep_mg else 0.0)))

    def stop(self) -> None:
        """The pan has moved on."""
        self.due_s = math.inf

    def review(self, later: Level, drift_mg_s: float) -> None:
        if self._watched:
            kind, gross = self._watched
            shift_mg = (later.mass_g - gross.mass_g) * 1000 - drift_mg_s * (later.time_s - gross.time_s)
            self._shifts.append(_Shift(kind, shift_mg, gross.u_mg**2 + later.u_mg**2))
        self._watched, self.due_s = None, math.inf
