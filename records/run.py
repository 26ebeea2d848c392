"""A run's state, computed from its events in the same way live and after a restart."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, Self

from aliquot.metrology.environment import CriterionName, RoomRange
from aliquot.metrology.evaluation.remarks import Deviation, Note, deviation
from aliquot.metrology.planning.plan import Plan, PlannedStep, PointKey
from aliquot.metrology.planning.specification import Override
from aliquot.metrology.planning.steps import step_after
from aliquot.metrology.result import Context, Measurement, Verdict
from aliquot.metrology.traceability import BalanceRecord
from aliquot.protocols.mqtt import events
from aliquot.protocols.mqtt.records import RunStatus
from aliquot.protocols.mqtt.run_events import ENDINGS, changed_measurement
from aliquot.records.circumstances import Circumstances, CountedWeighings

MAX_LISTED = 100
"""Of each kind of remark. The rest are on record as events, and the result counts the unexpected steps."""

EventKeys = Mapping[str, Any]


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
    reported_criteria: tuple[CriterionName, ...] = ()
    """Those that have had their `criterion_failed` event."""
    failed_throughout: tuple[CriterionName, ...] = ()
    """Those of them that count against the whole run, as all did in the first release."""
    finish_override: Override | None = None
    steps_mg: tuple[float, ...] = ()
    step_count: int = 0
    remarks: tuple[Deviation | Note, ...] = ()
    blanks_mg_s: Mapping[str, float] = field(default_factory=dict)
    blank_u_mg_s: Mapping[str, float] = field(default_factory=dict)
    announced: frozenset[PointKey] = frozenset()
    """The points whose `point_finished` stands."""
    verdict: Verdict | None = None
    certificate_number: str | None = None
    weighings: CountedWeighings = field(default_factory=CountedWeighings)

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
                new, held = changed_measurement(kind, keys, None), Circumstances.of(evidence)
                assert new
                return replace(
                    self,
                    measurements=(*self.measurements, new),
                    circumstances=(*self.circumstances, held),
                    weighings=self.weighings.adding(new, held, self.plan)[0],
                )
            case events.MeasurementSettled.TYPE:
                run, at = self._with_changed(kind, keys), keys["index"] - 1
                same_digit = run.measurements[at].readability_mg == self.measurements[at].readability_mg
                return run if same_digit else _recounted(run)
            case events.RunRemark.TYPE:
                remark = (Deviation if keys["kind"] == "deviation" else Note).model_validate(
                    keys, extra="ignore"
                )
                if sum(other.code == remark.code for other in self.remarks) < MAX_LISTED:
                    return replace(self, remarks=(*self.remarks, remark))
            case events.Discarded.TYPE:
                announced = self.announced - {self.measurements[keys["index"] - 1].point}
                return _recounted(replace(self._with_changed(kind, keys), announced=announced))
            case events.PointFinished.TYPE:
                point = keys["target_ul"], keys["channel"], keys["direction"]
                return replace(self, announced=self.announced | {point})
            case events.StepNotCounted.TYPE:
                listed = (*self.steps_mg, keys["step_mg"])[:MAX_LISTED]
                return replace(self, steps_mg=listed, step_count=self.step_count + 1)
            case events.CriterionFailed.TYPE:
                name = keys["criterion"]
                failed = (
                    (*self.failed_throughout, name)
                    if evidence.get("counts", True)
                    else self.failed_throughout
                )
                return replace(
                    self, reported_criteria=(*self.reported_criteria, name), failed_throughout=failed
                )
            case events.BlankTaken.TYPE:
                rates = {**self.blanks_mg_s, keys["balance"]: keys["evaporation_mg_per_s"]}
                u_rates = {**self.blank_u_mg_s, keys["balance"]: keys.get("u_mg_per_s", 0.0)}
                return replace(self, blanks_mg_s=rates, blank_u_mg_s=u_rates)
            case events.RunFinished.TYPE | events.RunAborted.TYPE:
                verdict, number = keys.get("verdict"), keys.get("certificate_number") or None
                override = Override.model_validate(given) if (given := evidence.get("override")) else None
                return replace(
                    self,
                    state=ENDINGS[kind],
                    verdict=verdict,
                    certificate_number=number,
                    finish_override=override,
                )
        return self

    @property
    def id(self) -> str:
        return self.opening.run_id

    @property
    def balances(self) -> tuple[str, ...]:
        """Its balances. Where a message names only one, it is the first."""
        return tuple(self.channels)

    @property
    def counts(self) -> Mapping[PointKey, int]:
        return self.weighings.counts

    @property
    def done(self) -> int:
        return sum(self.counts.values())

    @property
    def failed_criteria(self) -> tuple[CriterionName, ...]:
        return tuple(dict.fromkeys((*self.failed_throughout, *self.weighings.failed)))

    def points_to_announce(self) -> list[PointKey]:
        repeats = self.plan.repeats
        return [point for point, n in self.counts.items() if n >= repeats and point not in self.announced]

    def balance_record(self, balance: str) -> BalanceRecord:
        return next(record for record in self.plan.balances if record.id == balance)

    def next_step(self, balance: str) -> PlannedStep | None:
        return step_after(self.plan, self.measurements, self.counts, self.channels[balance])

    def context(
        self, room: RoomRange | None = None, finished: datetime | None = None, number: str | None = None
    ) -> Context:
        """What the evaluation needs beside plan and measurements. `number` is the certificate number.

        `room` is the range between the weighings, which only the first release counted.
        """
        counted = self._counted()
        deviations = [*self.opening.deviations]
        for held in counted:
            deviations += [found for found in held.deviations if found not in deviations]
        deviations += [deviation("unexpected_step", mass_mg=step_mg) for step_mg in self.steps_mg]
        if unlisted := self.step_count - len(self.steps_mg):
            deviations.append(deviation("more_unexpected_steps", count=unlisted))
        deviations += [remark for remark in self.remarks if isinstance(remark, Deviation)]
        deviations += counted[-1].lapses if counted else ()
        sensors = {sensor.model_dump_json(): sensor for held in counted for sensor in held.changed_sensors}
        changed = dict.fromkeys(sensor.id for sensor in sensors.values())
        deviations += [deviation("instrument_changed", instrument=name) for name in changed]
        # A note's figures change from one weighing to the next, so the last of each kind stands for all.
        notes = {(n.code, n.values.get("quantity")): n for held in counted for n in held.notes}
        return self.opening.model_copy(
            update={
                "instruments": (*self.opening.instruments, *sensors.values()),
                "failed": self.failed_criteria,
                "entered": tuple(dict.fromkeys(quantity for held in counted for quantity in held.entered)),
                "deviations": tuple(deviations),
                "notes": (
                    *self.opening.notes,
                    *notes.values(),
                    *(r for r in self.remarks if isinstance(r, Note)),
                ),
                "override": self.finish_override,
                "room": room or RoomRange(),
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


def _recounted(run: Run) -> Run:
    """Counts afresh. After a discard, a weighing that failed only by its span with that one holds."""
    weighings, measurements = CountedWeighings(), []
    for measurement, held in zip(run.measurements, run.circumstances, strict=True):
        if not measurement.discarded:
            weighings, met = weighings.adding(measurement, held, run.plan)
            if met != measurement.conditions_met:
                measurement = measurement.model_copy(update={"conditions_met": met})
        measurements.append(measurement)
    return replace(run, measurements=tuple(measurements), weighings=weighings)
