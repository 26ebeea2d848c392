"""Starting, resuming and ending checks of a balance with a reference weight."""

from collections.abc import Sequence

import structlog

from aliquot.daemon.bench.call import Call
from aliquot.daemon.bench.check_job import CheckJob
from aliquot.daemon.bench.controllers import Controller
from aliquot.daemon.bench.instrument_registry import InstrumentRegistry
from aliquot.daemon.bench.recorder import Recorder
from aliquot.daemon.bench.run_lookup import RunLookup, require_idle
from aliquot.metrology.planning.catalogue import Catalogue
from aliquot.metrology.planning.procedure import Procedure
from aliquot.metrology.traceability import BalanceRecord
from aliquot.protocols.mqtt import events, requests
from aliquot.records.checks import open_check

log = structlog.get_logger()


class CheckManager:
    """Handles `check_balance`, and `abort` during a check. An open check goes on after a restart."""

    def __init__(
        self,
        catalogue: Catalogue,
        default_procedure: str,
        lookup: RunLookup,
        recorder: Recorder,
        instruments: InstrumentRegistry,
    ) -> None:
        self._catalogue, self._default_procedure = catalogue, default_procedure
        self._lookup, self._recorder, self._instruments = lookup, recorder, instruments
        for controller in lookup.controllers.values():
            self._resume(controller)

    def start(self, call: Call, request: requests.CheckBalanceRequest) -> None:
        controller = self._lookup.controller(request)
        procedure = self._catalogue.procedure(request.procedure or self._default_procedure)
        record = self._instruments.balance_record(controller.balance)
        job = self._job(controller, request, record, procedure)
        require_idle(controller)
        event = events.CheckStarted(
            balance=controller.balance,
            weight_g=request.weight.mass_g,
            total=request.repeats,
            operator=request.operator,
        )
        draft = self._recorder.draft(event, request=request, record=record, procedure=procedure)
        self._recorder.commit([draft], call, event, controller.balance)
        controller.assign(job)

    def abort(self, call: Call, request: requests.AbortRequest) -> bool:
        """Ends the check that the request means. Returns False if it means none."""
        if self._lookup.implied_run(request):
            return False
        controller = self._lookup.controller_of_run(request)
        if not isinstance(controller.job, CheckJob):
            return False
        controller.record_unstored_as_step()
        draft = self._recorder.draft(events.CheckAborted(balance=controller.balance, reason=request.reason))
        self._recorder.commit([draft], call, requests.Ended(run_id=None), controller.balance)
        controller.assign(None)
        return True

    def _resume(self, controller: Controller) -> None:
        history = [entry.read() for entry in open_check(self._recorder.journal, controller.balance)]
        if not history or not (evidence := history[0][1]):  # the first release kept too little to go on with
            return
        job = self._job(
            controller,
            requests.CheckBalanceRequest.model_validate(evidence["request"]),
            BalanceRecord.model_validate(evidence["record"]),
            Procedure.model_validate(evidence["procedure"]),
            [keys["mass_g"] for keys, _ in history[1:]],
        )
        log.info("check_resumed", balance=controller.balance, done=len(history) - 1)
        controller.assign(job)

    def _job(
        self,
        controller: Controller,
        request: requests.CheckBalanceRequest,
        record: BalanceRecord,
        procedure: Procedure,
        readings_g: Sequence[float] = (),
    ) -> CheckJob:
        def done() -> None:
            controller.assign(None)
            self._instruments.read_check(controller.balance)

        return CheckJob(request, record, procedure, self._recorder, done, readings_g)
