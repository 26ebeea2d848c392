"""The controller of a balance that sends a weight only when its print key is pressed."""

from typing import Any

from aliquot.daemon.bench.job import Job
from aliquot.daemon.bench.single_readings import SingleReadingController
from aliquot.metrology.weighing import Expectation, Reading, weigh_readings
from aliquot.protocols.mqtt import events
from aliquot.records.errors import StorageError
from aliquot.records.measuring import corrected_g

TARE_LASTS_S = 120.0
"""Nothing corrects for what evaporates between two prints, so a tare does not outlast a pause."""
LIFTED_TARE_LASTS_S = 1800.0

_NEGLIGIBLE = 0.01  # as a share of the target; a smaller step is only a new tare
_MOST = 1.75  # a larger step is two deliveries, or another vessel
_LIKE_NET = 0.1
_DOUBLE_PRESS_S = 3.0
_IF_NET = (
    "After the tare key, print the zero too. "
    'Or start again with "I tare the balance before each delivery" (net_readings).'
)


class PrintKeyController(SingleReadingController):
    """Takes each printed weight as a level, of which the first is the tare, or as a net mass."""

    HOW_TO_WEIGH = "Press its print key before the first delivery and after each one."

    _last: Reading | None = None
    _void: str | None = None
    """Why `_last` can no longer serve as the tare."""
    _digits_mg = 0.0, 0.0
    """The last digits that were shown with the previous and with the latest printed weight."""

    def assign(self, job: Job | None) -> None:
        super().assign(job)
        self._last = self._void = None

    def interrupt(self, cause: str) -> None:
        if self._last and not self._void and not self._is_net:
            self._void = cause.rstrip(".")
            self._warning = f"The tare is void: {self._void}. Press the print key before the next delivery."

    def tick(self) -> None:
        if self._last and self.job and (expected := self.job.expectation()):
            limit_s = LIFTED_TARE_LASTS_S if expected.lifted else TARE_LASTS_S
            if self._clock.monotonic_s() - self._last.time_s > limit_s:
                self.interrupt(f"it is older than {limit_s / 60:g} minutes")

    def feed(self, reading: Reading) -> bool:
        """Takes one printed weight. True if the run's state may have changed."""
        if (job := self.job) is None or (expected := job.expectation()) is None:
            return False
        last, void = self._last, self._void
        self._last, self._void, self._warning = reading, None, None
        self._digits_mg = self._digits_mg[1], self.status.coarse_step_mg or self._readability_mg
        if self._is_net:
            self._take_net(job, expected, last, reading)
        else:
            self._take_level(job, expected, last, void, reading)
        return True

    @property
    def _is_net(self) -> bool:
        return bool(self.job and self.job.run_id and self._recorder.runs[self.balance].plan.spec.net_readings)

    def _take_net(self, job: Job, expected: Expectation, last: Reading | None, new: Reading) -> None:
        share = _share(new.mass_g, expected)
        if last and new.mass_g == last.mass_g and new.time_s - last.time_s < _DOUBLE_PRESS_S:
            self._warning = "The same weight was printed twice in a row, and counts once."
        elif share < -_NEGLIGIBLE or share > _MOST:
            self._not_counted(new.mass_g, share, "Tare the balance before each delivery.")
        elif share >= _NEGLIGIBLE:
            self._store(job, expected, None, Reading(new.time_s, abs(new.mass_g)), new.mass_g)

    def _take_level(
        self, job: Job, expected: Expectation, tare: Reading | None, void: str | None, new: Reading
    ) -> None:
        step_g = new.mass_g - tare.mass_g if tare else 0.0
        share = _share(step_g, expected)
        # With the tare key pressed before each delivery, the values are net masses and barely differ.
        like_net = abs(_share(new.mass_g, expected) - 1) < _LIKE_NET and share < 0.5
        was_zeroed = new.mass_g == 0 and abs(share - 1) > _LIKE_NET
        if like_net and _NEGLIGIBLE <= abs(share) < 0.5:
            self._not_counted(new.mass_g, _share(new.mass_g, expected), _IF_NET)
        elif like_net:  # or an emptied vessel that weighs as much as a delivery
            self._warning = f"This weight was taken as the tare, not as a delivery. {_IF_NET}"
        elif was_zeroed or share < _NEGLIGIBLE:
            pass  # only a new tare
        elif void:
            self._not_counted(step_g, share, f"Its tare was void: {void}. Repeat the delivery.")
        elif share > _MOST:
            self._not_counted(step_g, share, "Press the print key after every delivery.")
        else:
            self._store(job, expected, tare, new, step_g)
            if expected.contains or not job.run_id:  # the next weighing begins with an empty vessel or pan
                self._last = None
        if self._last and self.job:
            event = events.TareTaken(run_id=job.run_id, balance=self.balance, tare_g=self._tare_g(job) or 0.0)
            self._recorder.report(self._recorder.draft(event))

    def _store(
        self, job: Job, expected: Expectation, tare: Reading | None, gross: Reading, step_g: float
    ) -> None:
        readability_mg = max(self._digits_mg) if tare else self._digits_mg[1]
        try:
            job.prepare_store(weigh_readings(expected, readability_mg, tare, gross))(None)
        except StorageError:
            self._not_counted(step_g, _share(step_g, expected), "The disk refused it; repeat the delivery.")

    def _not_counted(self, step_g: float, share: float, remedy: str) -> None:
        step_mg = round(step_g * 1000, 4)
        self._warning = f"{step_mg:+.6g} mg, {100 * share:.0f} % of the target, was not counted. {remedy}"
        run_id = self.job.run_id if self.job else None
        event = events.StepNotCounted(
            run_id=run_id, balance=self.balance, step_mg=step_mg, reason=self._warning
        )
        self._recorder.report(self._recorder.draft(event))

    def _tare_g(self, job: Job) -> float | None:
        has_tare = self._last and not self._void and not self._is_net
        return corrected_g(job.calibration, self._last.mass_g) if self._last and has_tare else None

    def _awaited(self, job: Job) -> dict[str, Any]:
        tare_g = self._tare_g(job)
        # The run's own prompt names the volume, the channel and any change of tip.
        task = job.progress()["prompt"].rstrip(".") if job.run_id else "Put the weight on"
        if self._is_net:
            prompt = f"Tare the balance. {task}, then press the print key."
        elif (expected := job.expectation()) and expected.contains:
            prompt = f"{task}. Press the print key for the {'first' if tare_g is None else 'second'} weight."
        elif tare_g is None:
            prompt = f"Press the print key for the tare{'' if job.run_id else ', with the pan empty'}."
        else:
            prompt = f"{task}, then press the print key."
        return {"waiting_for": "print", "prompt": prompt, "tare_g": tare_g}


def _share(step_g: float, expected: Expectation) -> float:
    """A step as a share of the target; negative if it goes the wrong way."""
    return step_g * 1000 * expected.sign / expected.target_mg
