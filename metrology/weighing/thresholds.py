"""A rest as the detector remembers it, and the sizes by which steps between rests are judged."""

from dataclasses import dataclass
from typing import NamedTuple

from aliquot.metrology.weighing.evidence import EvaporationEvidence, Stretch
from aliquot.metrology.weighing.values import Expectation, Level

# Shares of the target. They are wide, because a leaking pipette must fail, not be filtered out.
LEAST, MOST = 0.25, 1.75
REPORTED = 0.01  # a lone step below this is only a new tare


@dataclass(eq=False, slots=True)
class Plateau:
    """One rest of the pan. Its level and length are updated while it lasts."""

    level: Level
    stretch: Stretch
    length_s: float
    offset_g: float = 0.0
    """How much less the display showed, because of the tare key."""
    lowest_g: float = 0.0
    """With `highest_g`, the range of the movement that led to it."""
    highest_g: float = 0.0
    load_mg: float = 0.0
    """The sum of all steps up to it, which leaves out the drift during rests."""
    away: bool = False
    """The vessel was off the pan."""
    first: bool = False
    """It began before the readings did, so its true length is unknown."""
    after_delivery: bool = False
    new_vessel: bool = False
    """The vessel had just been put on, so no earlier rest is its tare."""

    @property
    def shown_g(self) -> float:
        return round(self.level.mass_g - self.offset_g, 9) + 0.0

    def reads_zero(self, within_mg: float) -> bool:
        """Whether the pan may be empty, by the zero before or after any tare key."""
        return min(abs(self.level.mass_g), abs(self.shown_g)) * 1000 < within_mg


class StepThresholds(NamedTuple):
    """Measures steps against what is expected."""

    expected: Expectation
    evaporation: EvaporationEvidence
    readability_mg: float
    noise_mg: float

    def step_mg(self, before: Plateau, after: Plateau) -> float:
        change_mg = (after.level.mass_g - before.level.mass_g) * 1000
        return change_mg + self.evaporation.over(after.level.time_s - before.level.time_s)

    def share(self, before: Plateau, after: Plateau) -> float:
        """The step as a share of the target, negative if it goes the wrong way."""
        return self.step_mg(before, after) * self.expected.sign / self.expected.target_mg

    def clear_mg(self, before: Plateau, after: Plateau) -> float:
        """The least step that noise, creep and an error in the evaporation do not explain."""
        target_mg = self.expected.target_mg
        drift_mg = 3 * self.evaporation.u_mg_s * (after.level.time_s - before.level.time_s)
        doubt_mg = max(5 * self.readability_mg, 6 * self.noise_mg, target_mg / 1000)
        doubt_mg += drift_mg + abs(self.evaporation.mg)
        return max(2 * self.readability_mg, min(doubt_mg, LEAST * target_mg))

    def is_reported(self, step_mg: float, before: Plateau, after: Plateau) -> bool:
        """Whether a step that is not counted must stay on record."""
        least_mg = max(self.clear_mg(before, after), REPORTED * self.expected.target_mg)
        return step_mg * self.expected.sign >= least_mg

    def is_delivery(self, step_mg: float) -> bool:
        return LEAST <= step_mg * self.expected.sign / self.expected.target_mg <= MOST
