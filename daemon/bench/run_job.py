"""The part of a run that one balance weighs."""

from collections.abc import Callable
from typing import Any

from aliquot.daemon.bench.call import Call
from aliquot.daemon.bench.instrument_registry import InstrumentRegistry
from aliquot.daemon.bench.job import Store
from aliquot.daemon.bench.recorder import Recorder
from aliquot.daemon.bench.room_monitor import RoomMonitor
from aliquot.metrology.planning.plan import PlannedStep, PointKey
from aliquot.metrology.result import Measurement
from aliquot.metrology.traceability import BalanceCalibration
from aliquot.metrology.volume import with_volume
from aliquot.metrology.weighing import Expectation, Weighing
from aliquot.protocols.mqtt import events
from aliquot.records.journal.entries import Draft
from aliquot.records.measuring import expectation_for, masses_of, needs_blank
from aliquot.records.run import Run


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

    @property
    def point(self) -> PointKey | None:
        return (step.target_ul, step.channel, step.direction) if (step := self._step) else None

    @property
    def blank_s(self) -> float | None:
        return None if self._balance in self._run.blanks_mg_s else self._blank_s

    def expectation(self) -> Expectation | None:
        run, step = self._run, self._step
        return expectation_for(run.plan, step, run.blanks_mg_s.get(self._balance)) if step else None

    def prepare_store(self, weighing: Weighing) -> Store:
        run, step = self._run, self._step
        assert step, "the detector expects nothing once all is weighed"
        room, masses = self._room_monitor.at_weighing(run), masses_of(weighing, self.calibration)
        gross = self._recorder.draft(
            events.GrossTaken(run_id=run.id, balance=self._balance, gross_g=masses.gross_g)
        )
        evidence = {
            "weighing": weighing.evidence,
            "failing": room.failing,
            "entered": room.entered,
            "deviations": self._instruments.deviations(
                [run.balance_record(self._balance), *run.opening.instruments]
            ),
        }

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
                **masses._asdict(),
                **dict(room.environment),
            )
            event = events.Measured(**dict(with_volume(run.plan, measurement)))
            self._recorder.commit([gross, Draft(gross.time, event, evidence)], call, event, self._balance)
            self._measured(self._run)

        return store

    def store_blank(self, blank: Weighing) -> None:
        event = events.BlankTaken(
            run_id=self.run_id,
            balance=self._balance,
            evaporation_mg_per_s=blank.evaporation_mg_s,
            duration_s=round(blank.gross_s - blank.tare_s, 3),
        )
        self._recorder.commit([self._recorder.draft(event, weighing=blank.evidence)])

    def progress(self) -> dict[str, Any]:
        if self._progress is None or self._progress[0] is not self._run:
            self._progress = self._run, self._describe()
        return self._progress[1]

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
        "done": run.done,
        "total": run.plan.total,
        "failed_criteria": tuple(name for name in run.failed_criteria if name not in run.plan.waived),
        "verdict": run.verdict,
        "certificate_number": run.certificate_number,
    }
