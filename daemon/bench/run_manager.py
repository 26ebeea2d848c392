"""The life of an open run: discards, finished points, and its end."""

from contextlib import suppress
from dataclasses import replace

import structlog

from aliquot.daemon.bench.call import Call
from aliquot.daemon.bench.instrument_registry import InstrumentRegistry
from aliquot.daemon.bench.recorder import Recorder
from aliquot.daemon.bench.room_monitor import RoomMonitor
from aliquot.daemon.bench.run_job import RunJob
from aliquot.daemon.bench.run_lookup import RunLookup
from aliquot.daemon.clock import Clock
from aliquot.metrology.evaluation.evaluator import evaluate, evaluate_point
from aliquot.metrology.planning.specification import Override
from aliquot.metrology.record import Record
from aliquot.metrology.result import Context, Verdict
from aliquot.protocols.mqtt import events, requests
from aliquot.records.certificates import next_certificate_number
from aliquot.records.errors import RefusalError, StorageError
from aliquot.records.journal.piecewise import EncodedJson, free
from aliquot.records.run import Run

log = structlog.get_logger()

MAX_DISCARDS = 1000


class RunManager:
    """Gives each open run to its balances, and handles `discard`, `finish` and `abort`."""

    def __init__(
        self,
        certificate_prefix: str,
        lookup: RunLookup,
        recorder: Recorder,
        room_monitor: RoomMonitor,
        instruments: InstrumentRegistry,
        clock: Clock,
    ) -> None:
        self._prefix, self._lookup, self._recorder = certificate_prefix, lookup, recorder
        self._room_monitor, self._instruments, self._clock = room_monitor, instruments, clock
        self._awaiting_follow_up: set[str] = set()
        self._finishes: dict[str, tuple[Call, Override | None]] = {}  # by run id, while its pan settles
        for run in recorder.open_runs():
            log.info("run_resumed", run_id=run.id, done=run.done, total=run.plan.total)
            self.assign(run)
            self._awaiting_follow_up.add(run.id)

    def assign(self, run: Run) -> None:
        for controller in self._lookup.controllers_of(run):
            controller.assign(
                RunJob(
                    controller.balance, self._recorder, self._room_monitor, self._instruments, self._follow_up
                )
            )

    def tick(self) -> None:
        for run in self._recorder.open_runs():
            if run.id in self._finishes or (
                run.id in self._awaiting_follow_up and not self._recorder.failure
            ):
                self._follow_up(run)

    def discard(self, call: Call, request: requests.DiscardRequest) -> None:
        run = self._lookup.open_run(request)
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
        self._record_unstored(run)
        self._recorder.commit([self._recorder.draft(event)], call, event, run.balances[0])
        self._refuse_finish(run, "busy", "A measurement was discarded meanwhile. Repeat it, or finish again.")
        for controller in self._lookup.controllers_of(run):
            controller.follow_job()
            if request.index == made and controller.balance == run.measurements[-1].balance:
                controller.reopen()
        self._room_monitor.judge()

    def finish(self, call: Call, request: requests.FinishRequest) -> None:
        run = self._lookup.open_run(request)
        if run.id in self._finishes:
            raise RefusalError(
                "busy", "An earlier `finish` is waiting for the pan to settle; await its answer."
            )
        if self._is_settling(run):
            self._finishes[run.id] = call, request.override
        else:
            self._finish(run, call, request.override)

    def abort(self, call: Call, request: requests.AbortRequest) -> None:
        run = self._lookup.open_run(request)
        self._record_unstored(run)
        event = events.RunAborted(
            run_id=run.id, balance=run.balances[0], balances=run.balances, reason=request.reason
        )
        self._recorder.commit(
            [self._recorder.draft(event)], call, requests.Ended(run_id=run.id), run.balances[0]
        )
        log.info("run_aborted", run_id=run.id, reason=request.reason)
        self._refuse_finish(run, "no_run", "The run was aborted meanwhile.")
        self._release(run)

    def _follow_up(self, run: Run) -> None:
        """Announces finished points and finishes a complete run, once its measurements have settled."""
        self._awaiting_follow_up.add(run.id)
        if self._is_settling(run):
            return
        if run.id in self._finishes:
            call, override = self._finishes.pop(run.id)
            with call.guarded():
                self._announce_points(run)
                self._finish(run, call, override)
            return
        with suppress(StorageError):
            self._announce_points(run)
            if _finishes_by_itself(run):
                self._finish(run, None, None)
            self._awaiting_follow_up.discard(run.id)

    def _announce_points(self, run: Run) -> None:
        if points := run.points_to_announce():
            context = run.context()
            figures = (evaluate_point(run.plan, run.measurements, context, point) for point in points)
            self._recorder.commit(
                [self._recorder.draft(events.PointFinished(run_id=run.id, **dict(p))) for p in figures]
            )

    def _finish(self, run: Run, call: Call | None, override: Override | None) -> None:
        self._record_unstored(run)
        run, now = self._recorder.runs[run.balances[0]], self._clock.now()
        certified = run.plan.purpose != "tuning"
        number = next_certificate_number(self._recorder.journal, self._prefix, now) if certified else None
        context = replace(run, finish_override=override).context(finished=now, number=number)
        verdict, result, parts = _evaluated(run, context)
        free(parts)  # now, since after the commit it would compete with the sending of the result
        ended = requests.Ended(run_id=run.id, verdict=verdict, certificate_number=number)
        event = events.RunFinished(
            run_id=run.id,
            balance=run.balances[0],
            balances=run.balances,
            device_id=run.plan.spec.device.id,
            verdict=verdict,
            certificate_number=number or "",
        )
        draft = self._recorder.draft(event, result=result, room=context.room, override=override)
        self._recorder.commit([draft], call, ended, run.balances[0])
        log.info("run_finished", run_id=run.id, verdict=verdict, certificate=number)
        self._release(run)

    def _is_settling(self, run: Run) -> bool:
        return any(controller.settling for controller in self._lookup.controllers_of(run))

    def _refuse_finish(self, run: Run, code: requests.Code, sentence: str) -> None:
        if run.id in self._finishes:
            self._finishes.pop(run.id)[0].fail(code, sentence)

    def _release(self, run: Run) -> None:
        self._awaiting_follow_up.discard(run.id)
        for controller in self._lookup.controllers_of(run):
            controller.assign(None)
        self._room_monitor.judge()

    def _record_unstored(self, run: Run) -> None:
        if self._recorder.failure:
            self._recorder.flush()
        if not self._recorder.failure:  # else the request is about to be refused
            for controller in self._lookup.controllers_of(run):
                controller.record_unstored_as_step()


def _evaluated(run: Run, context: Context) -> tuple[Verdict, EncodedJson, list[Record]]:
    """The list keeps the bulk of the result alive, since freeing it all at once would stall the loop."""
    result = evaluate(run.plan, run.measurements, context)
    return result.verdict, EncodedJson(result), [*result.points, *result.measurements]


def _finishes_by_itself(run: Run) -> bool:
    """A run that only an override can mend waits for `finish`, which can bring one."""
    needs_override = "continuity" in run.failed_criteria and "continuity" not in run.plan.waived
    complete = run.done >= run.plan.total and not run.plan.open_ended
    return run.plan.spec.auto_finish and complete and not needs_override
