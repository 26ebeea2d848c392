"""The part of a run that one balance weighs."""

from collections.abc import Callable
from typing import Any, Literal

import structlog

from aliquot.daemon.bench.call import Call
from aliquot.daemon.bench.instrument_registry import InstrumentRegistry
from aliquot.daemon.bench.job import Store
from aliquot.daemon.bench.recorder import Recorder
from aliquot.daemon.bench.room_monitor import RoomMonitor
from aliquot.metrology.evaluation.remarks import Deviation, Remark, deviation, figure, note
from aliquot.metrology.planning.plan import PlannedStep, PointKey
from aliquot.metrology.planning.steps import next_step
from aliquot.metrology.result import Measurement
from aliquot.metrology.traceability import BalanceCalibration
from aliquot.metrology.volume import with_volume
from aliquot.metrology.weighing import Expectation, Settled, TareVoided, Weighing
from aliquot.protocols.mqtt import events
from aliquot.protocols.mqtt.requests import Delivered, NextStep
from aliquot.records.errors import StorageError
from aliquot.records.journal.entries import Draft
from aliquot.records.measuring import expectation_for, figures_of, needs_blank
from aliquot.records.run import Run

log = structlog.get_logger()


class RunJob:
    """Tells a balance controller what the run needs next, and stores its weighings."""

    def __init__(
        self,
        balance: str,
        recorder: Recorder,
        room_monitor: RoomMonitor,
        instruments: InstrumentRegistry,
        measured: Callable[[Run], None],
    ) -> None:
        self._balance, self._recorder, self._measured = balance, recorder, measured
        self._room_monitor, self._instruments = room_monitor, instruments
        self._cached_step: tuple[tuple[Measurement, ...], PlannedStep | None] | None = None
        self._progress: tuple[Run, dict[str, Any]] | None = None
        plan = self._run.plan
        self.run_id = self._run.id
        self.hands_free = plan.spec.mode == "auto"
        self.calibration: BalanceCalibration = self._run.balance_record(balance).calibration
        self._blank_s = plan.spec.evaporation.blank_s if needs_blank(plan) else None
        self.settles = plan.settles
        self._unsettled: int | None = None  # the index of the measurement that is still to settle
        self._note_key = f"unfinished_weighing/{balance}"
        self._record_unfinished()

    @property
    def settling(self) -> bool:
        return self._unsettled_measurement() is not None

    @property
    def point(self) -> PointKey | None:
        return (step.target_ul, step.channel, step.direction) if (step := self._step) else None

    @property
    def blank_s(self) -> float | None:
        return None if self._balance in self._run.blanks_mg_s else self._blank_s

    def expectation(self) -> Expectation | None:
        run, step = self._run, self._step
        blank = run.blanks_mg_s.get(self._balance), run.blank_u_mg_s.get(self._balance, 0.0)
        return expectation_for(run.plan, step, *blank) if step else None

    def prepare_store(self, weighing: Weighing, *, provisional: bool = False) -> Store:
        run, step, record = self._run, self._step, self._run.balance_record(self._balance)
        assert step, "nothing is weighed for a run that has no step left"
        room, figures = self._room_monitor.at_weighing(run), figures_of(weighing, record)
        taken = events.GrossTaken(run_id=run.id, balance=self._balance, gross_g=figures["gross_g"] or 0.0)
        gross = self._recorder.draft(taken)
        deviations = self._instruments.deviations([record, *run.opening.instruments])
        evidence = {"weighing": weighing.evidence, **room.evidence, "deviations": deviations}

        def store(call: Call | None) -> None:
            measurement = Measurement(
                run_id=run.id,
                index=len(self._run.measurements) + 1,
                time=gross.time,
                balance=self._balance,
                target_ul=step.target_ul,
                channel=step.channel,
                direction=step.direction,
                conditions_met=not room.failing,
                **figures,
                **dict(room.environment),
            )
            event = events.Measured(**dict(with_volume(run.plan, measurement)))
            drafts = [gross] * (event.gross_g is not None) + [Draft(gross.time, event, evidence)]
            self._note_unfinished({"index": event.index} if provisional else None)
            self._recorder.commit(drafts, call, event, self._balance)
            self._unsettled = event.index if provisional else None
            log.info(
                "measurement",
                run_id=run.id,
                index=event.index,
                mass_mg=event.mass_mg,
                volume_ul=event.volume_ul,
            )
            self._measured(self._run)

        return store

    def store_settled(self, settled: Settled) -> None:
        first, self._unsettled = self._unsettled_measurement(), None
        if first is None:
            return
        figures = figures_of(settled.weighing, self._run.balance_record(self._balance))
        final = with_volume(
            self._run.plan, first.model_copy(update=figures | {"announced_mg": first.mass_mg})
        )
        event = events.MeasurementSettled(**dict(final), announced_time=first.time)
        self._note_unfinished(None)
        self._recorder.report(self._recorder.draft(event, weighing=settled.weighing.evidence))
        log.info("measurement_settled", run_id=self.run_id, index=final.index, mass_mg=final.mass_mg)
        if settled.cut_short:
            self._remark(deviation("not_settled", index=final.index))
        self._measured(self._run)

    def store_blank(self, blank: Weighing) -> None:
        duration_s = blank.gross_s - blank.tare_s
        event = events.BlankTaken(
            run_id=self.run_id,
            balance=self._balance,
            evaporation_mg_per_s=blank.evaporation_mg_s,
            u_mg_per_s=round(blank.u_mg / duration_s, 9),
            duration_s=round(duration_s, 3),
        )
        self._recorder.commit([self._recorder.draft(event, weighing=blank.evidence)])

    def accept_delivered(self, call: Call) -> None:
        run, step = self._run, self._step
        assert step, "nothing is weighed for a run that has no step left"
        index = len(run.measurements) + 1
        keys = step.model_dump(include={"target_ul", "channel", "direction"})
        coming = Measurement(index=index, mass_mg=step.expected_mg, **keys)
        answer = Delivered(run_id=run.id, index=index)
        if following := next_step(run.plan, (*run.measurements, coming), run.channels[self._balance]):
            keys = dict(following) | {"lifted": run.plan.lifted}
            answer = answer.model_copy(update={"next": NextStep.model_validate(keys, extra="ignore")})
        self._note_unfinished({"target_ul": step.target_ul})
        try:
            self._recorder.commit([], call, answer, self._balance)
        except StorageError:
            self._note_unfinished(None)
            raise

    def record_missed(self, point: PointKey | None) -> None:
        self._note_unfinished(None)
        if point:
            self._remark(deviation("missed_delivery", target_ul=point[0]))

    def record_void(self, voided: TareVoided) -> None:
        gap = voided.cause == "gap"
        self._remark(note("reading_gap", seconds=voided.silence_s) if gap else note("tare_voided"))

    def digit_warning(self, digit_mg: float) -> str | None:
        plan = self._run.plan
        if "balance" in plan.waived or not plan.is_too_coarse(digit_mg):
            return None
        return (
            f"The balance now shows steps of {figure(digit_mg)} mg, too coarse for {plan.procedure.id}. "
            "Weighings made so leave the run invalid. Empty the vessel or press the tare key to return "
            "to the fine range, and discard them."
        )

    def progress(self) -> dict[str, Any]:
        if self._progress is None or self._progress[0] is not self._run:
            self._progress = self._run, self._describe()
        return self._progress[1]

    def _unsettled_measurement(self) -> Measurement | None:
        made = self._run.measurements[self._unsettled - 1] if self._unsettled else None
        return None if made is None or made.discarded else made

    def _note_unfinished(self, what: dict[str, Any] | None) -> None:
        """Notes a weighing in progress with the next commit, so that a restart cannot hide it."""
        self._recorder.note(self._note_key, what and what | {"run_id": self.run_id})

    def _record_unfinished(self) -> None:
        """Puts on record the weighing that a restart has cut off."""
        noted = self._recorder.journal.noted(self._note_key)
        if not noted or noted["run_id"] != self.run_id:
            return
        self._note_unfinished(None)
        if "target_ul" in noted:
            self._remark(deviation("missed_delivery", target_ul=noted["target_ul"]))
        elif any(m.index == noted["index"] and not m.discarded for m in self._run.measurements):
            self._remark(deviation("not_settled", index=noted["index"]))

    def _remark(self, remark: Remark) -> None:
        kind: Literal["deviation", "note"] = "deviation" if isinstance(remark, Deviation) else "note"
        event = events.RunRemark(run_id=self.run_id, kind=kind, **dict(remark))
        self._recorder.report(self._recorder.draft(event))

    def _describe(self) -> dict[str, Any]:
        run, keys = self._run, {}
        if step := self._step:
            limits = run.plan.limits.at(step.target_ul) if run.plan.limits else (None, None)
            keys = step.model_dump() | {"lifted": run.plan.lifted}
            keys["systematic_limit_ul"], keys["random_limit_ul"] = limits
        return summary(run) | keys

    @property
    def _run(self) -> Run:
        return self._recorder.runs[self._balance]

    @property
    def _step(self) -> PlannedStep | None:
        run = self._run
        if self._cached_step is None or self._cached_step[0] is not run.measurements:
            self._cached_step = run.measurements, run.next_step(self._balance)
        return self._cached_step[1]


def summary(run: Run) -> dict[str, Any]:
    """The keys of the `run/<balance>` message that hold for a run open or ended."""
    device = run.plan.spec.device
    return {
        "state": run.state,
        "run_id": run.id,
        "device_id": device.id,
        "kind": device.kind,
        "nominal_ul": device.nominal_ul,
        "procedure": run.plan.procedure.id,
        "mode": run.plan.spec.mode,
        "purpose": run.plan.purpose,
        "done": run.done,
        "total": run.plan.total,
        "failed_criteria": tuple(name for name in run.failed_criteria if name not in run.plan.waived),
        "invalid_indexes": run.weighings.invalid_indexes,
        "verdict": run.verdict,
        "certificate_number": run.certificate_number,
    }
