"""Connects one balance's detector to the run or check that uses it."""

from typing import Any

from aliquot.daemon.bench.call import Call
from aliquot.daemon.bench.job import Job
from aliquot.daemon.bench.pan_requests import PanRequests
from aliquot.daemon.bench.recorder import Recorder
from aliquot.daemon.bench.weighing_session import WeighingSession
from aliquot.daemon.clock import Clock
from aliquot.instruments.status import Status
from aliquot.metrology.weighing import Detector, Reading
from aliquot.protocols.mqtt.requests import GrossRequest, TareRequest
from aliquot.protocols.mqtt.state import WaitingFor
from aliquot.records.errors import RefusalError


class BalanceController:
    """Turns one balance's readings and requests into tares and measurements."""

    def __init__(self, balance: str, readability_mg: float, recorder: Recorder, clock: Clock) -> None:
        self.balance, self._recorder, self._clock = balance, recorder, clock
        self.detector = Detector(readability_mg)
        self.status = Status(online=False, reason="It is being connected.")
        self.zeroing = False
        self._session: WeighingSession | None = None
        self._requests: PanRequests | None = None

    @property
    def job(self) -> Job | None:
        return self._session.job if self._session else None

    @property
    def settling(self) -> bool:
        """Whether a reported delivery is still to be weighed, or a measurement still to settle."""
        return bool(self._requests and self._requests.weighing) or bool(self.job and self.job.settling)

    def assign(self, job: Job | None) -> None:
        if self._session and self._requests:
            self._session.closed = True
            self._requests.refuse_waiting("no_run", "The run has ended.")
        self.detector.expect(None)
        self._session = WeighingSession(self.balance, job, self.detector, self._recorder) if job else None
        self._requests = PanRequests(self._session, self._recorder, self._clock) if self._session else None

    def follow_job(self) -> None:
        """Updates the detector after anything that may have changed the job's next step."""
        if self._session:
            self._session.follow_job()
            self._advance()

    def reopen(self) -> None:
        """Tells the detector that its last measurement was discarded."""
        if self.job and self.job.hands_free:
            self.detector.reopen()

    def feed(self, reading: Reading) -> bool:
        """Takes a reading. True if the run's state may have changed."""
        findings = self.detector.feed(reading)
        if self._session is None:
            return False
        self._session.record(findings)
        return self._advance() or bool(findings)

    def tick(self) -> None:
        if session := self._session:
            session.retry_store()
            session.record(self.detector.wait(self._clock.monotonic_s()))
            self._advance()

    def set_status(self, status: Status) -> None:
        self.status = status
        if status.online:
            self.detector.show_digit(status.coarse_step_mg)
            return
        if self._requests:
            self._requests.refuse_waiting("instrument_offline", self._offline)
        self.interrupt("the link to the balance was lost")

    def interrupt(self, cause: str) -> None:
        self.detector.interrupt()
        if session := self._session:
            session.record(self.detector.take_findings())
            session.lose_levels(
                f"The tare is void: {cause.rstrip('.')}. A delivery made since then must be repeated."
            )
            self._advance()

    def require_free(self, *, for_tare: bool = False) -> None:
        """A `tare` may queue behind a reported delivery; nothing else may."""
        if not self.status.online:
            raise RefusalError("instrument_offline", self._offline)
        requests = self._requests
        if command := "zero" if self.zeroing else requests and requests.waiting_command:
            raise RefusalError(
                "busy", f"An earlier `{command}` is still waiting for the pan; await its answer."
            )
        if requests and requests.weighing and not for_tare:
            raise RefusalError(
                "busy", "The last `delivered` is still being weighed. Send `tare`, which waits for it."
            )

    def tare(self, call: Call, request: TareRequest) -> None:
        requests = self._triggered()
        self.require_free(for_tare=True)
        requests.tare(call, request)

    def gross(self, call: Call, request: GrossRequest) -> None:
        requests = self._triggered()
        if self._session and self._session.has_unstored:
            return self._session.store_again(call)
        self.require_free()
        return requests.gross(call, request)

    def delivered(self, call: Call, request: GrossRequest) -> None:
        requests = self._triggered()
        self.require_free()
        requests.delivered(call, request)

    def record_unstored_as_step(self) -> None:
        """Before the job moves on, records a weighing that the disk refused and a `gross` given up."""
        if self._session and self._requests:
            self._session.record_unstored_as_step()
            self._requests.record_given_up()

    def standing(self) -> dict[str, Any]:
        """The controller's keys of the `run/<balance>` message."""
        if (session := self._session) is None:
            return {}
        waiting_for, prompt, warning = self._awaited(session)
        keys = {"waiting_for": waiting_for, "warning": warning, "tare_g": session.tare_g}
        return keys | {"prompt": prompt} if prompt else keys

    def _awaited(self, session: WeighingSession) -> tuple[WaitingFor, str | None, str | None]:
        job, digit_mg = session.job, self.status.coarse_step_mg
        if failure := self._recorder.failure:
            return "storage", "Wait: nothing can be stored.", failure
        if session.expected is None and not job.settling:
            return "finish", "All is weighed. Finish the run, or discard a measurement to repeat it.", None
        if not self.status.online or self.status.reason:
            return "balance", "Wait: the balance gives no weight.", self.status.reason
        too_coarse = job.digit_warning(digit_mg) if digit_mg else None
        warning = self.detector.restless or too_coarse or session.blank.warning or session.warning
        if session.expected is None or (self._requests and self._requests.weighing):
            return "settling", "Leave the pan alone while the last delivery settles.", warning
        if job.blank_s is not None:
            return "blank", f"Blank: deliver nothing for {job.blank_s:g} s.", warning
        if session.lifted:
            return "vessel", None, warning
        if session.tare_g is None:
            return "tare", None, warning
        return "delivery" if job.hands_free else "gross", None, warning

    @property
    def _offline(self) -> str:
        return f"The balance {self.balance} is offline. {self.status.reason or ''}".strip()

    def _triggered(self) -> PanRequests:
        if self._requests is None:
            raise RefusalError("no_run", f"No run is open on {self.balance}; send `start` first.")
        self._requests.required()
        return self._requests

    def _advance(self) -> bool:
        if self._session is None or (requests := self._requests) is None:
            return False
        blanked = self._session.advance_blank(self._clock.monotonic_s())
        return requests.advance() or blanked
