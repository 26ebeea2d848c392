"""Starting and ending runs and balance checks."""

import json
import secrets
from collections.abc import Mapping, Sequence
from contextlib import suppress

import structlog

from aliquot.config.settings import Settings
from aliquot.daemon.bench.balance_controller import BalanceController
from aliquot.daemon.bench.call import Call
from aliquot.daemon.bench.check_job import CheckJob
from aliquot.daemon.bench.instrument_registry import InstrumentRegistry
from aliquot.daemon.bench.recorder import Recorder
from aliquot.daemon.bench.room_monitor import RoomMonitor
from aliquot.daemon.bench.run_job import RunJob
from aliquot.daemon.clock import Clock
from aliquot.metrology.evaluation.budget import clear_sensitivity_cache
from aliquot.metrology.evaluation.evaluator import evaluate, evaluate_point
from aliquot.metrology.planning.catalogue import Catalogue
from aliquot.metrology.planning.plan import Plan
from aliquot.metrology.planning.planner import plan_run
from aliquot.metrology.planning.specification import RunSpec
from aliquot.metrology.result import Context
from aliquot.protocols.mistakes import shown
from aliquot.protocols.mqtt import events, requests
from aliquot.protocols.version import VERSION
from aliquot.records.certificates import next_certificate_number
from aliquot.records.errors import RefusalError, StorageError
from aliquot.records.register import with_names
from aliquot.records.run import Run

log = structlog.get_logger()

MAX_DISCARDS = 1000


class RunManager:
    """Handles the requests that start, change and end a run or a balance check."""

    def __init__(
        self,
        settings: Settings,
        catalogue: Catalogue,
        controllers: Mapping[str, BalanceController],
        recorder: Recorder,
        room_monitor: RoomMonitor,
        instruments: InstrumentRegistry,
        clock: Clock,
    ) -> None:
        self._settings, self._catalogue, self._controllers = settings, catalogue, controllers
        self._recorder, self._room_monitor, self._instruments, self._clock = (
            recorder,
            room_monitor,
            instruments,
            clock,
        )
        self._awaiting_follow_up: set[str] = set()
        for run in recorder.open_runs():
            log.info("run_resumed", run_id=run.id, done=run.done, total=run.plan.total)
            self._assign(run)
            self._awaiting_follow_up.add(run.id)

    def controller(self, request: requests.BalanceRequest) -> BalanceController:
        names = ", ".join(self._controllers)
        if request.balance is None and len(self._controllers) > 1:
            raise RefusalError(
                "bad_request", f"This bench has several balances; set `balance` to one of {names}."
            )
        if controller := self._controllers.get(request.balance or next(iter(self._controllers))):
            return controller
        raise RefusalError("not_found", f"There is no balance {shown(request.balance)}; use one of {names}.")

    def controller_of_run(self, request: requests.RunRequest) -> BalanceController:
        run = self._implied_run(request)
        sole = self._controllers.get(run.balances[0]) if run and len(run.balances) == 1 else None
        controller = sole or self.controller(request)
        _require_run(request, controller.job.run_id if controller.job else None)
        return controller

    def latest_run(self, request: requests.BalanceRequest) -> Run:
        latest = {run.id: run for run in self._recorder.runs.values()}
        if run := _sole_spanning(request, self._recorder.open_runs() or list(latest.values())):
            return run
        balance = self.controller(request).balance
        if (run := self._recorder.runs.get(balance)) is None:
            raise RefusalError("no_run", f"There has been no run on {balance} yet.")
        return run

    def tick(self) -> None:
        if self._awaiting_follow_up and not self._recorder.failure:
            for run in self._recorder.open_runs():
                self._follow_up(run)

    def start(self, call: Call, request: requests.StartRequest) -> None:
        spec = RunSpec.model_validate(
            request.model_dump(exclude={"transaction", "balance"}, exclude_unset=True)
        )
        channels, now = self._channels(request), self._clock.now()
        balances = tuple(channels)
        records = [self._instruments.balance_record(name) for name in balances]
        plan = plan_run(spec, self._catalogue, self._settings.bench.procedure, records, now)
        plan = with_names(self._recorder.journal, plan)
        for name in balances:
            self._require_idle(self._controllers[name])
        self._require_ready(plan)
        sensors = self._instruments.sensor_records()
        context = Context(
            run_id=f"{now:%Y%m%d-%H%M%S}-{secrets.token_hex(3)}",
            bench=self._settings.bench.id,
            balance=balances[0],
            lab=self._settings.lab,
            instruments=sensors,
            deviations=self._instruments.deviations([*records, *sensors]),
            simulated=self._settings.bench.simulated,
            started=now,
            software_version=VERSION,
        )
        started = requests.Started(run_id=context.run_id, balances=balances, total=plan.total)
        event = events.RunStarted(
            balance=balances[0],
            procedure=plan.procedure.id,
            mode=spec.mode,
            stage=spec.stage,
            operator=spec.operator,
            device=plan.spec.device,
            **dict(started),
        )
        draft = self._recorder.draft(event, plan=plan, context=context, channels=channels)
        self._recorder.commit([draft], call, started, balances[0])
        log.info("run_started", run_id=context.run_id, device=spec.device.id, total=plan.total)
        self._assign(self._recorder.runs[balances[0]])
        self._room_monitor.judge()

    def discard(self, call: Call, request: requests.DiscardRequest) -> None:
        run = self._open_run(request)
        made = len(run.measurements)
        if not 1 <= request.index <= made:
            raise RefusalError(
                "not_found", f"There is no measurement {request.index}; the run has {made}, from 1."
            )
        if run.measurements[request.index - 1].discarded:
            raise RefusalError("bad_request", f"Measurement {request.index} has been discarded already.")
        if made - run.done >= MAX_DISCARDS:
            raise RefusalError(
                "bad_request", f"A run takes {MAX_DISCARDS} discards at most; finish or abort it."
            )
        event = events.Discarded(run_id=run.id, index=request.index, reason=request.reason)
        self._give_up_unstored(run)
        self._recorder.commit([self._recorder.draft(event)], call, event, run.balances[0])
        for controller in self._controllers_of(run):
            controller.follow_job()
            if request.index == made and controller.balance == run.measurements[-1].balance:
                controller.reopen()

    def finish(self, call: Call, request: requests.RunRequest) -> None:
        self._finish(self._open_run(request), call)

    def abort(self, call: Call, request: requests.AbortRequest) -> None:
        if self._implied_run(request) is None and isinstance(
            (controller := self.controller_of_run(request)).job, CheckJob
        ):
            controller.record_unstored_as_step()
            stopped = events.CheckAborted(balance=controller.balance, reason=request.reason)
            self._recorder.commit(
                [self._recorder.draft(stopped)], call, requests.Ended(run_id=None), controller.balance
            )
            return controller.assign(None)
        run = self._open_run(request)
        self._give_up_unstored(run)
        event = events.RunAborted(
            run_id=run.id, balance=run.balances[0], balances=run.balances, reason=request.reason
        )
        self._recorder.commit(
            [self._recorder.draft(event)], call, requests.Ended(run_id=run.id), run.balances[0]
        )
        log.info("run_aborted", run_id=run.id, reason=request.reason)
        return self._release(run)

    def check_balance(self, call: Call, request: requests.CheckBalanceRequest) -> None:
        controller = self.controller(request)
        procedure = self._catalogue.procedure(request.procedure or self._settings.bench.procedure)
        record = self._instruments.balance_record(controller.balance)
        job = CheckJob(request, record, procedure, self._recorder, lambda: controller.assign(None))
        self._require_idle(controller)
        event = events.CheckStarted(
            balance=controller.balance,
            weight_g=request.weight.mass_g,
            total=request.repeats,
            operator=request.operator,
        )
        self._recorder.commit([self._recorder.draft(event)], call, event, controller.balance)
        controller.assign(job)

    def _channels(self, request: requests.StartRequest) -> dict[str, int | None]:
        wanted = request.channels or range(1, request.device.channels + 1)
        under = {balance.channel: name for name, balance in self._settings.balances.items()}
        if request.balance is None and request.device.channels > 1:
            if not (uncovered := [channel for channel in wanted if channel not in under]):
                return {under[channel]: channel for channel in wanted}
            if len(under) > 1:
                raise RefusalError(
                    "bad_request",
                    f"No balance stands under channel {', '.join(map(str, uncovered))}. List the others in "
                    "`channels`, or set `balance` to weigh them one by one there.",
                )
        return {self.controller(request).balance: None}

    def _require_idle(self, controller: BalanceController) -> None:
        if controller.job:
            what = f"The run {controller.job.run_id}" if controller.job.run_id else "A balance check"
            raise RefusalError("busy", f"{what} is open on {controller.balance}; finish or abort it first.")
        controller.require_free()

    def _require_ready(self, plan: Plan) -> None:
        causes = {"balance": plan.balance_unsuitable} if plan.balance_unsuitable else {}
        for criterion in self._room_monitor.failing_for_start(plan.room_limits):
            causes[criterion.name] = f"{criterion.sentence} {criterion.advice or ''}".strip()
        if unwaived := {name: cause for name, cause in causes.items() if name not in plan.waived}:
            waives = (*sorted(plan.waived), *unwaived)
            override = json.dumps({"reason": "...", "waives": waives})
            raise RefusalError(
                "balance_unsuitable" if "balance" in unwaived else "conditions_not_met",
                f'{" ".join(unwaived.values())} To start anyway, add "override": {override}.',
                waives,
            )

    def _implied_run(self, request: requests.RunRequest) -> Run | None:
        """The open run that a request means although it names no balance."""
        runs = self._recorder.open_runs()
        if request.balance is not None or request.run_id is None:
            return _sole_spanning(request, runs)
        run = next((run for run in runs if run.id == request.run_id), None)
        _require_run(request, run.id if run else None)
        return run

    def _open_run(self, request: requests.RunRequest) -> Run:
        if run := self._implied_run(request):
            return run
        balance = self.controller_of_run(request).balance
        if (run := self._recorder.runs.get(balance)) is None or run.state != "running":
            raise RefusalError("no_run", f"No run is open on {balance}; send `start` first.")
        return run

    def _controllers_of(self, run: Run) -> list[BalanceController]:
        return [controller for name, controller in self._controllers.items() if name in run.channels]

    def _assign(self, run: Run) -> None:
        for controller in self._controllers_of(run):
            controller.assign(
                RunJob(
                    controller.balance, self._recorder, self._room_monitor, self._instruments, self._measured
                )
            )

    def _release(self, run: Run) -> None:
        self._awaiting_follow_up.discard(run.id)
        for controller in self._controllers_of(run):
            controller.assign(None)
        self._room_monitor.judge()
        if not self._recorder.open_runs():
            clear_sensitivity_cache()

    def _give_up_unstored(self, run: Run) -> None:
        if self._recorder.failure:
            self._recorder.flush()
        if not self._recorder.failure:  # else the request is about to be refused
            for controller in self._controllers_of(run):
                controller.record_unstored_as_step()

    def _latest(self, run: Run) -> Run:
        return next(current for current in self._recorder.open_runs() if current.id == run.id)

    def _measured(self, run: Run) -> None:
        last = run.measurements[-1]
        log.info(
            "measurement", run_id=run.id, index=last.index, mass_mg=last.mass_mg, volume_ul=last.volume_ul
        )
        self._follow_up(run)

    def _follow_up(self, run: Run) -> None:
        """Announces finished points and finishes a complete run, after the measurement is committed."""
        self._awaiting_follow_up.add(run.id)
        with suppress(StorageError):
            if points := run.points_to_announce():
                context = run.context(self._room_monitor.extremes(run))
                figures = (evaluate_point(run.plan, run.measurements, context, point) for point in points)
                self._recorder.commit(
                    [
                        self._recorder.draft(events.PointFinished(run_id=run.id, **dict(point)))
                        for point in figures
                    ]
                )
            if run.plan.spec.auto_finish and run.done >= run.plan.total:
                self._finish(run, None)
            self._awaiting_follow_up.discard(run.id)

    def _finish(self, run: Run, call: Call | None) -> None:
        self._give_up_unstored(run)
        run, now = self._latest(run), self._clock.now()
        prefix = self._settings.certificates.prefix or self._settings.bench.id
        number = next_certificate_number(self._recorder.journal, prefix, now)
        result = evaluate(
            run.plan, run.measurements, run.context(self._room_monitor.extremes(run), now, number)
        )
        ended = requests.Ended(run_id=run.id, verdict=result.verdict, certificate_number=number)
        event = events.RunFinished(
            balance=run.balances[0], balances=run.balances, device_id=result.device.id, **dict(ended)
        )
        draft = self._recorder.draft(event, result=result, room=self._room_monitor.extremes(run))
        self._recorder.commit([draft], call, ended, run.balances[0])
        log.info("run_finished", run_id=run.id, verdict=result.verdict, certificate=number)
        self._release(run)


def _sole_spanning(request: requests.BalanceRequest, runs: Sequence[Run]) -> Run | None:
    """The only open run, if it uses several balances. A request then need not name a balance."""
    return runs[0] if request.balance is None and len(runs) == 1 and len(runs[0].balances) > 1 else None


def _require_run(request: requests.RunRequest, open_id: str | None) -> None:
    if request.run_id not in (None, open_id):
        raise RefusalError(
            "no_run", f"The run {shown(request.run_id)} is not open here; `get_run` tells how it ended."
        )
