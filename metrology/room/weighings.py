"""The room at the weighings of one run, over which its spans are judged."""

from collections.abc import Collection
from dataclasses import dataclass, field

from aliquot.metrology.environment import KEYS, CriterionName, Environment, Quantity, RoomLimits, RoomRange
from aliquot.metrology.room.criteria import RoomChanges, checks, fresh_readings
from aliquot.metrology.room.history import span_of, widen


@dataclass(frozen=True, slots=True)
class WeighedRoom:
    """The range of the room's values. Stated values are kept apart, since they differ from any sensor's."""

    measured: RoomRange = field(default_factory=RoomRange)
    stated: RoomRange = field(default_factory=RoomRange)

    def including(self, environment: Environment, entered: Collection[Quantity]) -> "WeighedRoom":
        if not entered:
            return WeighedRoom(widen(self.measured, environment), self.stated)
        stated = Environment(**{KEYS[quantity]: environment.value(quantity) for quantity in entered})
        measured = environment.model_copy(update={KEYS[quantity]: None for quantity in entered})
        return WeighedRoom(widen(self.measured, measured), widen(self.stated, stated))

    def changes(self, air_drift_k_per_h: float | None = None) -> RoomChanges:
        return RoomChanges("over the run", self._span("air"), self._span("humidity"), air_drift_k_per_h)

    def failing_spans(self, limits: RoomLimits) -> list[CriterionName]:
        return [check.name for check in checks(limits, Environment(), self.changes()) if check.slack < 0]

    def _span(self, quantity: Quantity) -> float | None:
        spans = (span_of(self.measured, quantity), span_of(self.stated, quantity) or None)  # stated once
        return max((span for span in spans if span is not None), default=None)


def failing_values(limits: RoomLimits, environment: Environment) -> list[CriterionName]:
    """The criteria that these values fail by themselves, with no history and no other weighing."""
    found = checks(limits, environment, RoomChanges("", None, None, None))
    failing = [check.name for check in found if check.slack < 0]
    return failing if fresh_readings(environment).ok else [*failing, "fresh_readings"]
