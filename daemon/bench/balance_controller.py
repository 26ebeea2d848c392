"""Connects one balance's detector to the run or check that uses it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from aliquot.daemon.bench.call import Call
from aliquot.daemon.bench.job import Job, Store
from aliquot.daemon.bench.recorder import Recorder
from aliquot.daemon.clock import Clock
from aliquot.instruments.status import Status
from aliquot.metrology.weighing import (
    Detection,
    Detector,
    Expectation,
    Level,
    NotReady,
    Reading,
    UnexpectedStep,
    VesselLifted,
    Weighing,
)
from aliquot.protocols.mqtt import events
from aliquot.protocols.mqtt.requests import DEFAULT_TIMEOUT_S, Code, GrossRequest, Tared, TareRequest
from aliquot.protocols.mqtt.state import WaitingFor
from aliquot.records.errors import RefusalError, StorageError
from aliquot.records.measuring import corrected_g

BLANK_GRACE_S = 20.0
"""A blank that has not ended this long after its time was disturbed, and begins again."""

_NO_TARE = "There is no tare; send `tare` before each delivery. None outlives a restart of the daemon."
_WRONG_WAY = "The tare is void: the load has changed the wrong way. Take a new one, and repeat the delivery."

Attempt = Callable[[Call, Job], NotReady | RefusalError | None]
"""Answers the call, or tells what it is waiting for."""


@dataclass(slots=True)
class _PendingRequest:
    call: Call
    attempt: Attempt
    deadline_s: float


class _Unstored(NamedTuple):
    """A weighing that the disk has refused so far."""

    store: Store
    step_mg: float


class BalanceController:
    """Turns one balance's readings and requests into tares and measurements."""

    def __init__(self, balance: str, readability_mg: float, recorder: Recorder, clock: Clock) -> None:
        self.balance, self._recorder, self._clock = balance, recorder, clock
        self.detector = Detector(readability_mg)
        self.status = Status(online=False, reason="It is being connected.")
        self.job: Job | None = None
        self.zeroing = False
        self._expected: Expectation | None = None
        self._point: object = None
        self._tare_g: float | None = None
        self._no_tare = _NO_TARE
        self._lifted = False
        self._warning: str | None = None
        self._waiting: _PendingRequest | None = None
        self._unstored: _Unstored | None = None
        self._blank_since_s: float | None = None

    def assign(self, job: Job | None) -> None:
        self.job, self._warning, self._lifted, self._blank_since_s = job, None, False, None
        self._void_tare(_NO_TARE, "no_run", "The run has ended.")
        self._expected = self._unstored = None
        self.detector.expect(None)
        self.follow_job()

    def follow_job(self) -> None:
        """Updates the detector after anything that may have changed the job's next step."""
        job = self.job
        if (point := job and job.point) != self._point:
            self._point = point
            if job and not job.hands_free and self._tare_g is not None:
                self._void_tare("The run has moved to another test point since the tare; take a new one.")
        if (expected := job.expectation() if job else None) != self._expected:
            self._expected = expected
            self.detector.expect(expected)

    def reopen(self) -> None:
        """Tells the detector that its last measurement was discarded."""
        if self.job and self.job.hands_free:
            self.detector.reopen()

    def feed(self, reading: Reading) -> bool:
        """Takes a reading. True if the run's state may have changed."""
        findings = self.detector.feed(reading)
        if (job := self.job) is None:
            return False
        for finding in findings:
            self._found(finding, job)
        return self._advance(job) or bool(findings)

    def tick(self) -> None:
        if (job := self.job) is None:
            return
        if self._unstored and job.hands_free and not self._recorder.failure:
            with suppress(StorageError):
                self._store(None)
        self._advance(job)

    def set_status(self, status: Status) -> None:
        self.status = status
        if not status.online:
            self._refuse_waiting("instrument_offline", self._offline)
            self.interrupt("the link to the balance was lost")

    def interrupt(self, cause: str) -> None:
        self.detector.interrupt()
        self._blank_since_s, self._lifted = None, False
        if self._tare_g is not None and not self._unstored:
            sentence = f"The tare is void: {cause.rstrip('.')}. A delivery made since then must be repeated."
            self._void_tare(sentence)
            self._warning = sentence

    def require_free(self) -> None:
        if not self.status.online:
            raise RefusalError("instrument_offline", self._offline)
        if self.zeroing or self._waiting:
            doing = self._waiting.call.command if self._waiting else "zero"
            raise RefusalError(
                "busy", f"An earlier `{doing}` is still waiting for the pan; await its answer."
            )

    def tare(self, call: Call, request: TareRequest) -> None:
        job, expected = self._triggered_job()
        self.require_free()
        self.record_unstored_as_step()
        self._void_tare(_NO_TARE)
        self._wait(call, job, self._try_tare, request, (job.blank_s or 0.0) + expected.min_settle_s)

    def gross(self, call: Call, request: GrossRequest) -> None:
        job, expected = self._triggered_job()
        if self._unstored:
            return self._store(call)
        self.require_free()
        if self._tare_g is None:
            raise RefusalError("no_tare", self._no_tare)

        def attempt(call: Call, job: Job) -> NotReady | None:
            found = self.detector.take_gross(self._clock.monotonic_s(), request.min_settle_s)
            if isinstance(found, NotReady):
                return found
            self._hold(found, job)
            self._store(call)
            return None

        return self._wait(call, job, attempt, request, request.min_settle_s or expected.min_settle_s)

    def record_unstored_as_step(self) -> None:
        """Records a weighing that could not be stored as a step that was not counted."""
        if self._unstored:
            self._not_counted(self._unstored.step_mg)
            self._unstored = self._tare_g = None

    def standing(self) -> dict[str, Any]:
        """The controller's keys of the `run/<balance>` message."""
        if (job := self.job) is None:
            return {}
        waiting_for, prompt, warning = self._awaited(job)
        keys = {"waiting_for": waiting_for, "warning": warning, "tare_g": self._tare_g}
        return keys | {"prompt": prompt} if prompt else keys

    def _awaited(self, job: Job) -> tuple[WaitingFor, str | None, str | None]:
        if failure := self._recorder.failure:
            return "storage", "Wait: nothing can be stored.", failure
        if self._expected is None:
            return "finish", "All is weighed. Finish the run, or discard a measurement to repeat it.", None
        if not self.status.online or self.status.reason:
            return "balance", "Wait: the balance gives no weight.", self.status.reason
        warning = self.detector.restless or self._warning
        if job.blank_s is not None:
            return "blank", f"Blank: deliver nothing for {job.blank_s:g} s.", warning
        if self._lifted:
            return "vessel", None, warning
        if self._tare_g is None:
            return "tare", None, warning
        return "delivery" if job.hands_free else "gross", None, warning

    @property
    def _offline(self) -> str:
        return f"The balance {self.balance} is offline. {self.status.reason or ''}".strip()

    def _triggered_job(self) -> tuple[Job, Expectation]:
        if self.job is None:
            raise RefusalError("no_run", f"No run is open on {self.balance}; send `start` first.")
        if self.job.hands_free:
            raise RefusalError(
                "bad_request", 'This run is hands-free. To send these, start with "mode": "triggered".'
            )
        if self._expected is None:
            raise RefusalError(
                "no_run", "All is weighed here. Send `finish`, or `discard` a measurement to repeat it."
            )
        return self.job, self._expected

    def _wait(self, call: Call, job: Job, attempt: Attempt, request: TareRequest, needed_s: float) -> None:
        timeout_s = DEFAULT_TIMEOUT_S + needed_s if request.timeout_s is None else request.timeout_s
        self._waiting = _PendingRequest(call, attempt, self._clock.monotonic_s() + timeout_s)
        self._advance(job)

    def _advance(self, job: Job) -> bool:
        blanked = job.blank_s is not None and self._advance_blank(job, job.blank_s)
        if (waiting := self._waiting) is None:
            return blanked
        self._waiting = None
        with waiting.call.guarded():
            if not_ready := waiting.attempt(waiting.call, job):
                if not_ready.code == "no_tare" or self._clock.monotonic_s() >= waiting.deadline_s:
                    raise self._refusal(not_ready)
                self._waiting = waiting
        return blanked or waiting.call.answered

    def _refusal(self, not_ready: NotReady | RefusalError) -> RefusalError:
        if isinstance(not_ready, RefusalError):
            return not_ready
        if not_ready.spoils_tare:  # only now, since a dipped tip may have pulled on the pan
            self._void_tare(_WRONG_WAY)
        return RefusalError(not_ready.code, not_ready.sentence)

    def _advance_blank(self, job: Job, blank_s: float) -> bool:
        now_s = self._clock.monotonic_s()
        if self._blank_since_s is None or now_s > self._blank_since_s + blank_s + BLANK_GRACE_S:
            if self._blank_since_s and isinstance(spoilt := self.detector.take_blank(now_s), NotReady):
                self._warning = f"The blank had to begin again. {spoilt.sentence}"
            self._blank_since_s = now_s if isinstance(self.detector.take_tare(now_s), Level) else None
            return False
        blank = self.detector.take_blank(now_s) if now_s >= self._blank_since_s + blank_s else None
        if not isinstance(blank, Weighing):
            return False
        self._blank_since_s = self._warning = None
        with suppress(StorageError):  # then it is made again
            job.store_blank(blank)
        self.follow_job()
        return True

    def _try_tare(self, call: Call, job: Job) -> NotReady | RefusalError | None:
        if job.blank_s is not None:
            sentence = f"The blank is not over: the pan must be left at rest for {job.blank_s:g} s."
            return RefusalError("busy", f"{sentence} {self._warning or ''}".rstrip())
        level = self.detector.take_tare(self._clock.monotonic_s())
        if isinstance(level, NotReady):
            return level
        event = self._tare_event(level, job)
        target_ul, channel, direction = job.point or (None, None, None)
        tared = Tared(tare_g=event.tare_g, target_ul=target_ul, channel=channel, direction=direction)
        self._recorder.commit([self._recorder.draft(event)], call, tared, self.balance)
        self._tare_g, self._warning = event.tare_g, None
        return None

    def _tare_event(self, level: Level, job: Job) -> events.TareTaken:
        tare_g = corrected_g(job.calibration, level.mass_g)
        return events.TareTaken(run_id=job.run_id, balance=self.balance, tare_g=tare_g)

    def _found(self, finding: Detection, job: Job) -> None:
        if isinstance(finding, Level):
            event = self._tare_event(finding, job)
            self._tare_g = event.tare_g
            self._recorder.report(self._recorder.draft(event))
        elif isinstance(finding, UnexpectedStep):
            self._not_counted(finding.step_mg, finding.sentence)
        elif not isinstance(finding, Weighing):
            self._lifted = isinstance(finding, VesselLifted)
        elif self._unstored:
            self._not_counted(_step_mg(finding))
        else:
            self._hold(finding, job)
            with suppress(StorageError):
                self._store(None)

    def _hold(self, weighing: Weighing, job: Job) -> None:
        self._tare_g, self._no_tare, self._warning = None, _NO_TARE, None
        self._unstored = _Unstored(job.prepare_store(weighing), _step_mg(weighing))

    def _store(self, call: Call | None) -> None:
        if unstored := self._unstored:
            self._unstored = None
            try:
                unstored.store(call)
            except StorageError:
                self._unstored = unstored
                raise
            self.follow_job()

    def _not_counted(self, step_mg: float, sentence: str | None = None) -> None:
        reason = sentence or f"A step of {step_mg:+.6g} mg was not counted, because the disk refused it."
        self._warning = reason
        run_id = self.job.run_id if self.job else None
        event = events.StepNotCounted(
            run_id=run_id, balance=self.balance, step_mg=round(step_mg, 4), reason=reason
        )
        self._recorder.report(self._recorder.draft(event))

    def _void_tare(self, sentence: str, code: Code = "no_tare", answer: str | None = None) -> None:
        had_tare, self._tare_g, self._no_tare = self._tare_g is not None, None, sentence
        if had_tare or answer:
            self._refuse_waiting(code, answer or sentence)

    def _refuse_waiting(self, code: Code, sentence: str) -> None:
        if self._waiting:
            self._waiting.call.fail(code, sentence)
            self._waiting = None


def _step_mg(weighing: Weighing) -> float:
    return weighing.mass_mg if weighing.direction == "added" else -weighing.mass_mg
