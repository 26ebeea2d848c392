"""The requests of a triggered run that depend on the pan: `tare`, `gross` and `delivered`."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from aliquot.daemon.bench.call import Call
from aliquot.daemon.bench.recorder import Recorder
from aliquot.daemon.bench.weighing_session import NO_TARE, WeighingSession
from aliquot.daemon.clock import Clock
from aliquot.metrology.planning.plan import PointKey
from aliquot.metrology.weighing import Expectation, NotReady
from aliquot.protocols.mqtt.requests import DEFAULT_TIMEOUT_S, Code, GrossRequest, Tared, TareRequest
from aliquot.records.errors import RefusalError, StorageError

_LATE_DROP_S = 3.0  # how long a `tare` waits for a reported delivery of which the pan shows nothing
_WRONG_WAY = "The tare is void: the load has changed the wrong way. Take a new one, and repeat the delivery."
_STILL_WEIGHING = NotReady("unstable", "The last delivery is still being weighed; allow more time.")


class _WaitingRequest(NamedTuple):
    call: Call
    attempt: Callable[[Call], NotReady | RefusalError | None]
    """Answers the call, or tells what it is waiting for."""
    deadline_s: float


class _Reported(NamedTuple):
    """A delivery that `delivered` has reported, and that is not yet weighed."""

    point: PointKey | None
    min_settle_s: float | None
    since_s: float
    deadline_s: float


class PanRequests:
    """Holds the request that waits for the pan, and tries it again after each reading."""

    def __init__(self, session: WeighingSession, recorder: Recorder, clock: Clock) -> None:
        self._session, self._recorder, self._clock = session, recorder, clock
        self._waiting: _WaitingRequest | None = None
        self._reported: _Reported | None = None
        self._nothing_came: list[PointKey | None] = []  # for the tare whose `gross` found no delivery

    @property
    def waiting_command(self) -> str | None:
        return self._waiting.call.command if self._waiting else None

    @property
    def weighing(self) -> bool:
        """Whether a reported delivery is still to be weighed."""
        return self._reported is not None

    def required(self) -> Expectation:
        if self._session.job.hands_free:
            raise RefusalError(
                "bad_request", 'This run is hands-free. To send these, start with "mode": "triggered".'
            )
        if self._session.expected is None:
            raise RefusalError(
                "no_run", "All is weighed here. Send `finish`, or `discard` a measurement to repeat it."
            )
        return self._session.expected

    def tare(self, call: Call, request: TareRequest) -> None:
        session, needed_s = self._session, self.required().min_settle_s
        session.retry_store()
        session.record_unstored_as_step()
        self.record_given_up()
        session.void_tare(NO_TARE)
        self._wait(call, self._try_tare, request, (session.job.blank_s or 0.0) + needed_s)

    def gross(self, call: Call, request: GrossRequest) -> None:
        needed_s = request.min_settle_s or self.required().min_settle_s
        self._wait(call, lambda call: self._try_gross(call, request.min_settle_s), request, needed_s)

    def delivered(self, call: Call, request: GrossRequest) -> None:
        session, needed_s = self._session, request.min_settle_s or self.required().min_settle_s
        if session.tare_g is None:
            raise RefusalError("no_tare", session.no_tare)
        session.job.accept_delivered(call)
        session.void_tare(NO_TARE)  # the detector keeps it for this delivery
        now_s = self._clock.monotonic_s()
        self._reported = _Reported(
            session.point, request.min_settle_s, now_s, self._deadline_s(request, needed_s)
        )
        self._nothing_came.clear()
        self.advance()

    def advance(self) -> bool:
        """True if a request was answered, or a reported delivery was weighed or given up."""
        changed = self._reported is not None and self._weigh_reported(self._reported)
        if (waiting := self._waiting) is None:
            return changed
        self._waiting = None
        with waiting.call.guarded():
            if not_ready := waiting.attempt(waiting.call):
                if not_ready.code == "no_tare" or self._clock.monotonic_s() >= waiting.deadline_s:
                    raise self._refusal(not_ready)
                self._waiting = waiting
        return changed or waiting.call.answered

    def refuse_waiting(self, code: Code, sentence: str) -> None:
        if waiting := self._waiting:
            self._waiting = None
            waiting.call.fail(code, sentence)

    def record_given_up(self) -> None:
        """A `gross` that found no delivery will not be sent again."""
        while self._nothing_came:
            self._session.job.record_missed(self._nothing_came.pop())

    def _deadline_s(self, request: TareRequest, needed_s: float) -> float:
        timeout_s = DEFAULT_TIMEOUT_S + needed_s if request.timeout_s is None else request.timeout_s
        return self._clock.monotonic_s() + timeout_s

    def _wait(
        self,
        call: Call,
        attempt: Callable[[Call], NotReady | RefusalError | None],
        request: TareRequest,
        needed_s: float,
    ) -> None:
        self._waiting = _WaitingRequest(call, attempt, self._deadline_s(request, needed_s))
        self.advance()

    def _refusal(self, not_ready: NotReady | RefusalError) -> RefusalError:
        if isinstance(not_ready, RefusalError):
            return not_ready
        if not_ready.code == "no_delivery":
            self._nothing_came = [self._session.point]
        if not_ready.spoils_tare:  # only now, since a dipped tip may have pulled on the pan
            self._session.void_tare(_WRONG_WAY)
        return RefusalError(not_ready.code, not_ready.sentence)

    def _try_tare(self, call: Call) -> NotReady | RefusalError | None:
        session, job = self._session, self._session.job
        self.required()  # a reported delivery may have been the last
        if job.blank_s is not None:
            sentence = f"The blank is not over: the pan must be left at rest for {job.blank_s:g} s."
            return RefusalError("busy", f"{sentence} {session.blank.warning or ''}".rstrip())
        if self._reported or session.has_unstored:
            return _STILL_WEIGHING
        level = session.detector.take_tare(self._clock.monotonic_s())
        if isinstance(level, NotReady):
            return level
        session.warning = None
        session.record(session.detector.take_findings())
        if session.closed:  # a `finish` was waiting for the measurement that has now settled
            raise RefusalError("no_run", "The run has ended.")
        event = session.tare_event(level)
        target_ul, channel, direction = session.point or (None, None, None)
        tared = Tared(tare_g=event.tare_g, target_ul=target_ul, channel=channel, direction=direction)
        self._recorder.commit([self._recorder.draft(event)], call, tared, session.balance)
        session.tare_g = event.tare_g
        return None

    def _try_gross(self, call: Call, min_settle_s: float | None) -> NotReady | None:
        session, settles = self._session, self._session.job.settles
        if session.tare_g is None:
            return NotReady("no_tare", session.no_tare)
        found = session.detector.take_gross(self._clock.monotonic_s(), min_settle_s, settle=settles)
        if isinstance(found, NotReady):
            return found
        self._nothing_came.clear()
        session.store(found, call, provisional=settles)
        return None

    def _weigh_reported(self, reported: _Reported) -> bool:
        session, now_s = self._session, self._clock.monotonic_s()
        found = (
            session.detector.take_gross(now_s, reported.min_settle_s, settle=True)
            if session.point == reported.point
            else NotReady("no_tare", "The run has moved to another test point.")
        )
        if not isinstance(found, NotReady):
            self._reported = None
            with suppress(StorageError):
                session.store(found, None, provisional=True)
            return True
        moved_on = found.code == "no_delivery" and self._waiting and now_s >= reported.since_s + _LATE_DROP_S
        if not (moved_on or found.code == "no_tare" or now_s >= reported.deadline_s):
            return False
        self._reported = None
        session.warning = f"The reported delivery was not weighed. {found.sentence}"
        session.job.record_missed(reported.point)
        return True
