"""What happened between the weighings of a run: excursions of the room, missing sensors and restarts."""

from collections.abc import Iterable, Mapping

from pydantic import BaseModel

from aliquot.metrology.environment import CriterionName, Quantity
from aliquot.metrology.evaluation.remarks import Deviation, deviation
from aliquot.metrology.room.criteria import Criterion

LONGEST_GAP_S = 3600.0
"""A longer restart, or a sensor that is missing for longer, fails the criterion `continuity`."""


class _Excursion(BaseModel):
    seconds: float = 0.0
    beyond: float = 0.0
    extreme: float
    unit: str


class Lapses(BaseModel):
    """The totals of one run so far. They round-trip through JSON, so that they outlast a restart."""

    excursions: dict[CriterionName, _Excursion] = {}
    unwatched_s: dict[Quantity, float] = {}
    """Has a key for each quantity that was measured at some time in the run."""
    missing_s: dict[Quantity, float] = {}
    """The length of each gap that has not ended."""
    interrupted_s: float | None = None
    interruption_unknown: bool = False
    longest_gap_s: float = 0.0

    def add_criteria(self, criteria: Iterable[Criterion], elapsed_s: float) -> None:
        """Counts `elapsed_s` for each criterion whose value is beyond its limit."""
        for criterion in criteria:
            if (value := criterion.value) is not None and (beyond := criterion.beyond) > 0:
                first = _Excursion(extreme=value, unit=criterion.unit)
                excursion = self.excursions.setdefault(criterion.name, first)
                excursion.seconds += elapsed_s
                if beyond > excursion.beyond:
                    excursion.beyond, excursion.extreme, excursion.unit = beyond, value, criterion.unit

    def add_silences(self, silences: Mapping[Quantity, tuple[float, float] | None]) -> None:
        """For each quantity, how long its sensor has been missing and its `max_age_s`; or `None`."""
        for quantity, silence in silences.items():
            if silence is None:
                self.unwatched_s[quantity] = self._unwatched_s(quantity)
                self.missing_s.pop(quantity, None)
            elif quantity in self.unwatched_s and silence[0] > 2 * silence[1]:
                self.missing_s[quantity] = silence[0]
                self.longest_gap_s = max(self.longest_gap_s, silence[0])

    def add_interruption(self, seconds: float, *, known: bool) -> None:
        for quantity in list(self.missing_s):
            self.unwatched_s[quantity] += self.missing_s.pop(quantity)
        self.interrupted_s = (self.interrupted_s or 0.0) + seconds
        self.interruption_unknown |= not known
        self.longest_gap_s = max(self.longest_gap_s, seconds)

    @property
    def continuous(self) -> bool:
        return self.longest_gap_s <= LONGEST_GAP_S

    def deviations(self) -> list[Deviation]:
        found = [
            deviation(
                "room_excursion", criterion=name, seconds=_whole(e.seconds), extreme=e.extreme, unit=e.unit
            )
            for name, e in self.excursions.items()
        ]
        for quantity in self.unwatched_s:
            if seconds := self._unwatched_s(quantity):
                found.append(deviation("room_unwatched", quantity=quantity, seconds=_whole(seconds)))
        if self.interrupted_s is not None:
            found.append(deviation("run_interrupted", seconds=_whole(self.interrupted_s)))
        if self.interruption_unknown:
            found.append(deviation("interruption_unknown"))
        return found

    def _unwatched_s(self, quantity: Quantity) -> float:
        return self.unwatched_s.get(quantity, 0.0) + self.missing_s.get(quantity, 0.0)


def _whole(seconds: float) -> int:
    return max(1, round(seconds))
