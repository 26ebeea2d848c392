"""What held at each weighing of a run, and what that adds up to over the weighings that count."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from aliquot.metrology.environment import CriterionName, Quantity
from aliquot.metrology.evaluation.remarks import Deviation, Note
from aliquot.metrology.planning.plan import Plan, PointKey
from aliquot.metrology.record import Record
from aliquot.metrology.result import Measurement
from aliquot.metrology.room.weighings import WeighedRoom
from aliquot.metrology.traceability import SensorRecord


class Circumstances(Record):
    """What held at one weighing, from its evidence. It counts unless the measurement is discarded."""

    failing: tuple[CriterionName, ...]
    failing_alone: tuple[CriterionName, ...] | None = None
    """Without the spans, which a discard can mend. The first release did not keep them apart."""
    entered: tuple[Quantity, ...]
    deviations: tuple[Deviation, ...]
    notes: tuple[Note, ...] = ()
    lapses: tuple[Deviation, ...] = ()
    """All excursions, missing sensors and restarts of the run up to this weighing."""
    continuous: bool = True
    changed_sensors: tuple[SensorRecord, ...] = ()
    """Those whose certificate or use is not as it was at the start of the run."""

    @classmethod
    def of(cls, evidence: Mapping[str, Any]) -> "Circumstances":
        return cls.model_validate(evidence, extra="ignore")


@dataclass(frozen=True, slots=True)
class CountedWeighings:
    """Totals over the measurements that count. They are kept up so that a long run stays quick."""

    counts: Mapping[PointKey, int] = field(default_factory=dict)
    room: WeighedRoom = field(default_factory=WeighedRoom)
    failed: tuple[CriterionName, ...] = ()
    invalid_indexes: tuple[int, ...] = ()
    """The measurements that make the run invalid, unless they are discarded or an override mends it."""

    def adding(
        self, measurement: Measurement, held: Circumstances, plan: Plan
    ) -> tuple["CountedWeighings", bool]:
        """The totals with one more measurement, and whether the room's criteria were met at it."""
        room = self.room.including(measurement.environment, held.entered)
        alone = held.failing_alone
        failing = held.failing if alone is None else (*alone, *room.failing_spans(plan.room_limits))
        counts = {**self.counts, measurement.point: self.counts.get(measurement.point, 0) + 1}
        failed = dict.fromkeys((*self.failed, *failing))
        if not held.continuous:
            failed["continuity"] = None
        digit_mg, invalid = measurement.readability_mg, self.invalid_indexes
        coarse = digit_mg is not None and plan.is_too_coarse(digit_mg) and "balance" not in plan.waived
        if coarse or not plan.waived.issuperset(failing):
            invalid += (measurement.index,)
        return CountedWeighings(counts, room, tuple(failed), invalid), not failing
