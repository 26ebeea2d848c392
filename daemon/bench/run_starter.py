"""Starting a run: its plan, and what must hold before it may begin."""

import json
import secrets
from collections.abc import Sequence
from functools import partial

import structlog

from aliquot.config.settings import Settings
from aliquot.daemon.bench.call import Call
from aliquot.daemon.bench.instrument_registry import InstrumentRegistry
from aliquot.daemon.bench.recorder import Recorder
from aliquot.daemon.bench.room_monitor import RoomMonitor
from aliquot.daemon.bench.run_lookup import RunLookup, require_idle
from aliquot.daemon.bench.single_readings import spec_for_balances
from aliquot.daemon.clock import Clock
from aliquot.metrology.planning.catalogue import Catalogue
from aliquot.metrology.planning.plan import Plan
from aliquot.metrology.planning.planner import plan_run
from aliquot.metrology.planning.specification import RunSpec
from aliquot.metrology.result import Context, Result
from aliquot.protocols.mqtt import events, requests
from aliquot.protocols.version import VERSION
from aliquot.records.errors import RefusalError
from aliquot.records.planning import plan_with_register
from aliquot.records.run import Run
from aliquot.records.runs import load_run, run_id_of, run_record

log = structlog.get_logger()


class RunStarter:
    """Plans the run that a `start` request asks for, and opens it if balance and room are fit for it."""

    def __init__(
        self,
        settings: Settings,
        catalogue: Catalogue,
        lookup: RunLookup,
        recorder: Recorder,
        room_monitor: RoomMonitor,
        instruments: InstrumentRegistry,
        clock: Clock,
    ) -> None:
        self._settings, self._catalogue, self._lookup, self._clock = settings, catalogue, lookup, clock
        self._recorder, self._room_monitor, self._instruments = recorder, room_monitor, instruments

    def start(self, call: Call, request: requests.StartRequest) -> Run:
        spec = RunSpec.model_validate(
            request.model_dump(exclude={"transaction", "balance"}, exclude_unset=True)
        )
        channels, now = self._channels(request), self._clock.now()
        balances = tuple(channels)
        readings = {self._settings.balances[name].readings for name in balances}
        spec = spec_for_balances(spec, readings)
        records = [self._instruments.balance_record(name) for name in balances]
        planner = partial(
            plan_run,
            catalogue=self._catalogue,
            default_procedure=self._settings.bench.procedure,
            balances=records,
            started=now,
            stored_result=self._stored_result,
        )
        plan, differences = plan_with_register(self._recorder.journal, spec, planner)
        for name in balances:
            require_idle(self._lookup.controllers[name])
        self._require_ready(plan, balances)
        sensors = self._instruments.sensor_records()
        context = Context(
            run_id=f"{now:%Y%m%d-%H%M%S}-{secrets.token_hex(3)}",
            bench=self._settings.bench.id,
            balance=balances[0],
            lab=self._settings.lab,
            instruments=sensors,
            deviations=(
                *differences,
                *self._instruments.deviations([*records, *sensors]),
                *self._instruments.check_deviations(balances),
            ),
            typed="typed" in readings,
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
            purpose=plan.purpose,
            **dict(started),
        )
        draft = self._recorder.draft(event, plan=plan, context=context, channels=channels)
        self._recorder.commit([draft], call, started, balances[0])
        log.info("run_started", run_id=context.run_id, device=spec.device.id, total=plan.total)
        return self._recorder.runs[balances[0]]

    def _stored_result(self, run_id: str) -> Result | None:
        """For a liquid whose density an earlier run measured."""
        journal = self._recorder.journal
        return run_record(journal, load_run(journal, run_id_of(journal, run_id))).result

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
        return {self._lookup.controller(request).balance: None}

    def _require_ready(self, plan: Plan, balances: Sequence[str]) -> None:
        causes = {"balance": plan.balance_unsuitable} if plan.balance_unsuitable else {}
        if reasons := [reason for name in balances if (reason := self._instruments.check_of(name).reason)]:
            causes["balance_check"] = " ".join(reasons)
        for criterion in self._room_monitor.failing_for_start(plan.room_limits):
            causes[criterion.name] = f"{criterion.sentence} {criterion.advice or ''}".strip()
        if unwaived := {name: cause for name, cause in causes.items() if name not in plan.waived}:
            waives = (*sorted(plan.waived), *unwaived)
            override = json.dumps({"reason": "...", "waives": waives})
            raise RefusalError(
                "balance_unsuitable"
                if unwaived.keys() & {"balance", "balance_check"}
                else "conditions_not_met",
                f'{" ".join(unwaived.values())} To start anyway, add "override": {override}.',
                waives,
            )
