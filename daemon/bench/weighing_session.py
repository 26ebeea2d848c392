"""Records what one balance's detector finds for the run or check that uses the balance."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

from aliquot.daemon.bench.blank import BlankTimer
from aliquot.daemon.bench.call import Call
from aliquot.daemon.bench.job import Job, Store
from aliquot.daemon.bench.recorder import Recorder
from aliquot.metrology.weighing import (
    Detection,
    Detector,
    Level,
    Settled,
    TareVoided,
    UnexpectedStep,
    VesselLifted,
    Weighing,
)
from aliquot.protocols.mqtt import events
from aliquot.records.errors import StorageError
from aliquot.records.measuring import corrected_g

NO_TARE = "There is no tare; send `tare` before each delivery. None outlives a restart of the daemon."


@dataclass(slots=True)
class _Unstored:
    """A weighing that the disk has refused so far."""

    store: Store
    step_mg: float
    retry: bool
    """Nobody will ask for it again, so it is stored as soon as the disk allows."""
    settled: Settled | None = None


class WeighingSession:
    """One job's use of one balance: its tare, its blank, and the weighing that is not yet stored."""

    def __init__(self, balance: str, job: Job, detector: Detector, recorder: Recorder) -> None:
        self.balance, self.job, self.detector, self._recorder = balance, job, detector, recorder
        self.blank = BlankTimer(detector)
        self.expected = job.expectation()
        self.point = job.point
        self.tare_g: float | None = None
        self.no_tare = NO_TARE
        """Why there is no tare."""
        self.warning: str | None = None
        self.lifted = False
        self.closed = False
        self._unstored: _Unstored | None = None
        detector.expect(self.expected)

    @property
    def has_unstored(self) -> bool:
        return self._unstored is not None

    def follow_job(self) -> None:
        """Updates the detector after anything that may have changed the job's next step."""
        if self.closed:
            return
        if self.point != self.job.point and not self.job.hands_free and self.tare_g is not None:
            self.void_tare("The run has moved to another test point since the tare; take a new one.")
        self.point, self.expected = self.job.point, self.job.expectation()
        if self.expected or not self.job.settling:  # the last delivery is watched until it has settled
            self.detector.expect(self.expected)

    def record(self, findings: Iterable[Detection]) -> None:
        expected = self.expected
        for finding in findings:
            if self.closed:  # an earlier finding has completed the job
                return
            match finding:
                case Weighing() if self._unstored:
                    self._not_stored(_step_mg(finding))
                case Weighing() if self.expected is None or self.expected != expected:
                    self._not_counted(_step_mg(finding), "the run had moved on")
                case Weighing():
                    with suppress(StorageError):
                        self.store(finding, None, provisional=True)
                case Settled():
                    self._settle(finding)
                case Level() if self.expected:
                    self._recorder.report(self._recorder.draft(event := self.tare_event(finding)))
                    self.tare_g = event.tare_g
                case UnexpectedStep():
                    self._report_step(finding.step_mg, finding.sentence)
                case TareVoided():
                    self.job.record_void(finding)
                    self.lose_levels(finding.sentence)
                case _:
                    self.lifted = isinstance(finding, VesselLifted)

    def tare_event(self, level: Level) -> events.TareTaken:
        tare_g = corrected_g(self.job.calibration, level.mass_g)
        return events.TareTaken(run_id=self.job.run_id, balance=self.balance, tare_g=tare_g)

    def void_tare(self, sentence: str) -> None:
        self.tare_g, self.no_tare = None, sentence

    def lose_levels(self, sentence: str) -> None:
        """The readings before and after this moment cannot be compared."""
        self.blank.reset()
        self.lifted = False
        if self.tare_g is not None and not self._unstored:
            self.warning = sentence
            self.void_tare(sentence)

    def advance_blank(self, now_s: float) -> bool:
        """True if this has completed the blank."""
        if self.job.blank_s is None or (blank := self.blank.advance(now_s, self.job.blank_s)) is None:
            return False
        self.warning = None
        with suppress(StorageError):  # then it is made again
            self.job.store_blank(blank)
        self.follow_job()
        return True

    def store(self, weighing: Weighing, call: Call | None, *, provisional: bool) -> None:
        """Stores a weighing and answers the call. After a `StorageError` the weighing is kept."""
        self.void_tare(NO_TARE)
        self.warning = None
        store = self.job.prepare_store(weighing, provisional=provisional)
        self._unstored = _Unstored(store, _step_mg(weighing), retry=call is None)
        self.store_again(call)

    def store_again(self, call: Call | None) -> None:
        if unstored := self._unstored:
            self._unstored = None
            try:
                unstored.store(call)
            except StorageError:
                self._unstored = unstored
                raise
            if unstored.settled:
                self.job.store_settled(unstored.settled)
            self.follow_job()

    def retry_store(self) -> None:
        if self._unstored and self._unstored.retry and not self._recorder.failure:
            with suppress(StorageError):
                self.store_again(None)

    def record_unstored_as_step(self) -> None:
        if unstored := self._unstored:
            self._unstored = self.tare_g = None
            self._not_stored(unstored.step_mg)

    def _settle(self, settled: Settled) -> None:
        if self._unstored:
            self._unstored.settled = self._unstored.settled or settled
        else:
            self.job.store_settled(settled)
            self.follow_job()

    def _not_stored(self, step_mg: float) -> None:
        self._not_counted(step_mg, "the disk refused it")

    def _not_counted(self, step_mg: float, cause: str) -> None:
        self._report_step(step_mg, f"A step of {step_mg:+.6g} mg was not counted, because {cause}.")

    def _report_step(self, step_mg: float, reason: str) -> None:
        self.warning = reason
        event = events.StepNotCounted(
            run_id=self.job.run_id, balance=self.balance, step_mg=round(step_mg, 4), reason=reason
        )
        self._recorder.report(self._recorder.draft(event))


def _step_mg(weighing: Weighing) -> float:
    return weighing.mass_mg if weighing.direction == "added" else -weighing.mass_mg
