"""A run's state, computed from its events in the same way live and after a restart."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, Self

from aliquot.metrology.environment import CriterionName, Quantity, RoomRange
from aliquot.metrology.evaluation.remarks import Deviation, Note, deviation
from aliquot.metrology.planning.plan import Plan, PlannedStep, PointKey
from aliquot.metrology.planning.steps import step_after
from aliquot.metrology.result import Context, Measurement, Verdict
from aliquot.metrology.traceability import BalanceRecord
from aliquot.protocols.mqtt import events
from aliquot.protocols.mqtt.records import RunStatus
from aliquot.protocols.mqtt.run_events import ENDINGS, changed_measurement

MAX_LISTED_STEPS = 100
"""Further unexpected steps are on record as events, and the result gives their number."""

EventKeys = Mapping[str, Any]


@dataclass(frozen=True, slots=True)
class Circumstances:
    """What held at one weighing. It counts for the result unless the measurement is discarded."""

    failing: tuple[CriterionName, ...]
    entered: tuple[Quantity, ...]
    deviations: tuple[Deviation, ...]


@dataclass(frozen=True, slots=True)
class Run:
    """The state of one run after some of its events."""

    plan: Plan
    opening: Context
    """The run's id, bench, lab and sensors, as they were at its start."""
    channels: Mapping[str, int | None]
    """Its balances, each with the one channel that it weighs, or `None` for all."""
    state: RunStatus = "running"
    measurements: tuple[Measurement, ...] = ()
    circumstances: tuple[Circumstances, ...] = ()
    failed: tuple[CriterionName, ...] = ()
    steps_mg: tuple[float, ...] = ()
    step_count: int = 0
    remarks: tuple[Deviation | Note, ...] = ()
    blanks_mg_s: Mapping[str, float] = field(default_factory=dict)
    blank_u_mg_s: Mapping[str, float] = field(default_factory=dict)
    announced: frozenset[PointKey] = frozenset()
    """The points whose `point_finished` stands."""
    verdict: Verdict | None = None
    certificate_number: str | None = None
    # These follow from the measurements that count. They are kept up so that a long run stays quick.
    counts: Mapping[PointKey, int] = field(default_factory=dict)
    failing_at_weighings: tuple[CriterionName, ...] = ()

    @classmethod
    def begin(cls, evidence: EventKeys) -> Self:
        plan, opening = Plan.model_validate(evidence["plan"]), Context.model_validate(evidence["context"])
        return cls(plan, opening, evidence["channels"])

    @classmethod
    def restore(cls, history: Iterable[tuple[EventKeys, EventKeys]]) -> "Run":
        """Rebuilds a run from the payload and evidence of each of its events."""
        (_, opening), *later = history
        run: Run = cls.begin(opening)
        for keys, evidence in later:
            run = run.after(keys["type"], keys, evidence)
        return run

    def after(self, kind: str, keys: EventKeys, evidence: EventKeys) -> "Run":
        match kind:
            case events.Measured.TYPE:
                deviations = tuple(map(Deviation.model_validate, evidence["deviations"]))
                held = Circumstances(tuple(evidence["failing"]), tuple(evidence["entered"]), deviations)
                new = changed_measurement(kind, keys, None)
                assert new
                run = replace(
                    self, measurements=(*self.measurements, new), circumstances=(*self.circumstances, held)
                )
                return _tallied(run, [(new, held)])
            case events.MeasurementSettled.TYPE:
                return self._with_changed(kind, keys)
            case events.RunRemark.TYPE:
                remark = (Deviation if keys["kind"] == "deviation" else Note).model_validate(
                    keys, extra="ignore"
                )
                return replace(self, remarks=(*self.remarks, remark)[:MAX_LISTED_STEPS])
            case events.Discarded.TYPE:
                announced = self.announced - {self.measurements[keys["index"] - 1].point}
                run = replace(
                    self._with_changed(kind, keys), announced=announced, counts={}, failing_at_weighings=()
                )
                return _tallied(run, zip(run.measurements, run.circumstances, strict=True))
            case events.PointFinished.TYPE:
                point = keys["target_ul"], keys["channel"], keys["direction"]
                return replace(self, announced=self.announced | {point})
            case events.StepNotCounted.TYPE:
                listed = (*self.steps_mg, keys["step_mg"])[:MAX_LISTED_STEPS]
                return replace(self, steps_mg=listed, step_count=self.step_count + 1)
            case events.CriterionFailed.TYPE:
                return replace(self, failed=(*self.failed, keys["criterion"]))
            case events.BlankTaken.TYPE:
                rates = {**self.blanks_mg_s, keys["balance"]: keys["evaporation_mg_per_s"]}
                u_rates = {**self.blank_u_mg_s, keys["balance"]: keys.get("u_mg_per_s", 0.0)}
                return replace(self, blanks_mg_s=rates, blank_u_mg_s=u_rates)
            case events.RunFinished.TYPE | events.RunAborted.TYPE:
                verdict, number = keys.get("verdict"), keys.get("certificate_number")
                return replace(self, state=ENDINGS[kind], verdict=verdict, certificate_number=number)
        return self

    @property
    def id(self) -> str:
        return self.opening.run_id

    @property
    def balances(self) -> tuple[str, ...]:
        """Its balances. Where a message names only one, it is the first."""
        return tuple(self.channels)

    @property
    def done(self) -> int:
        return sum(self.counts.values())

    @property
    def failed_criteria(self) -> tuple[CriterionName, ...]:
        return tuple(dict.fromkeys((*self.failed, *self.failing_at_weighings)))

    def points_to_announce(self) -> list[PointKey]:
        repeats = self.plan.repeats
        return [point for point, n in self.counts.items() if n >= repeats and point not in self.announced]

    def balance_record(self, balance: str) -> BalanceRecord:
        return next(record for record in self.plan.balances if record.id == balance)

    def next_step(self, balance: str) -> PlannedStep | None:
        return step_after(self.plan, self.measurements, self.counts, self.channels[balance])

    def context(
        self, room: RoomRange, finished: datetime | None = None, number: str | None = None
    ) -> Context:
        """What the evaluation needs beside plan and measurements. `number` is the certificate number."""
        deviations = [*self.opening.deviations]
        for held in self._counted():
            deviations += [found for found in held.deviations if found not in deviations]
        deviations += [deviation("unexpected_step", mass_mg=step_mg) for step_mg in self.steps_mg]
        if unlisted := self.step_count - len(self.steps_mg):
            deviations.append(deviation("more_unexpected_steps", count=unlisted))
        deviations += [remark for remark in self.remarks if isinstance(remark, Deviation)]
        entered = dict.fromkeys(quantity for held in self._counted() for quantity in held.entered)
        return self.opening.model_copy(
            update={
                "failed": self.failed_criteria,
                "entered": tuple(entered),
                "deviations": tuple(deviations),
                "room": room,
                "finished": finished,
                "certificate_number": number,
            }
        )

    def _with_changed(self, kind: str, keys: EventKeys) -> "Run":
        at = keys["index"] - 1
        changed = changed_measurement(kind, keys, self.measurements[at])
        assert changed
        return replace(self, measurements=(*self.measurements[:at], changed, *self.measurements[at + 1 :]))

    def _counted(self) -> list[Circumstances]:
        return [
            held for held, m in zip(self.circumstances, self.measurements, strict=True) if not m.discarded
        ]


def _tallied(run: Run, more: Iterable[tuple[Measurement, Circumstances]]) -> Run:
    counts, failing = dict(run.counts), dict.fromkeys(run.failing_at_weighings)
    for measurement, held in more:
        if not measurement.discarded:
            counts[measurement.point] = counts.get(measurement.point, 0) + 1
            failing |= dict.fromkeys(held.failing)
    return replace(run, counts=counts, failing_at_weighings=tuple(failing))
