"""The controller of a balance with no cable, whose weighings come in `enter` requests."""

from typing import Any

from aliquot.daemon.bench.call import Call
from aliquot.daemon.bench.job import Job
from aliquot.daemon.bench.single_readings import SingleReadingController
from aliquot.metrology.weighing import Expectation, Reading, weigh_readings
from aliquot.protocols.mqtt.requests import EnterRequest
from aliquot.records.errors import RefusalError

_IMPOSSIBLE_SHARE = 5  # no fault of a device delivers this many times its target
_DOUBTFUL = 0.25  # further from the target than this share, a figure counts but is queried


class TypedController(SingleReadingController):
    """Stores each typed weighing as a measurement, and refuses one that must be a slip of the keyboard."""

    HOW_TO_WEIGH = "Type each weighing: send `enter` with mass_mg, or with tare_g and gross_g."

    def enter(self, call: Call, request: EnterRequest) -> None:
        if (job := self.job) is None:
            raise RefusalError("no_run", f"No run is open on {self.balance}; send `start` first.")
        if (expected := job.expectation()) is None:
            raise RefusalError(
                "no_run", "All is weighed here. Send `finish`, or `discard` a measurement to repeat it."
            )
        if job.run_id and not self._recorder.runs[self.balance].opening.typed:
            raise RefusalError(
                "bad_request", "This run began with a cable, and takes no typed values. Finish or abort it."
            )
        now_s = self._clock.monotonic_s()
        if request.tare_g is None or request.gross_g is None:
            tare, mass_mg = None, request.mass_mg or 0.0
            gross = Reading(now_s, mass_mg / 1000)
        else:
            tare, gross = Reading(now_s, request.tare_g), Reading(now_s, request.gross_g)
            mass_mg = (gross.mass_g - tare.mass_g) * 1000 * expected.sign
        _require_plausible(mass_mg, expected)
        share = mass_mg / expected.target_mg
        job.prepare_store(weigh_readings(expected, self._readability_mg, tare, gross))(call)
        self._warning = None
        if self.job and abs(share - 1) > _DOUBTFUL:
            self._warning = (
                f"The last weighing is {100 * share:.0f} % of its target. If it was mistyped, discard it."
            )

    def _awaited(self, job: Job) -> dict[str, Any]:
        prompt = (
            {} if job.run_id else {"prompt": "Weigh the reference weight, and type what the balance shows."}
        )
        return {"waiting_for": "entry"} | prompt


def _require_plausible(mass_mg: float, expected: Expectation) -> None:
    """A short delivery always counts, because a leaking pipette must fail."""
    share = mass_mg / expected.target_mg
    if share < 0:
        remedy = f"The liquid is {expected.direction}, so check that tare and gross are not swapped."
    elif abs(share / 1000 - 1) < _DOUBTFUL:
        remedy = "That looks like milligrams in place of grams."
    elif share > _IMPOSSIBLE_SHARE:
        remedy = "Check the decimal point and the volume that is set, and tare before each delivery."
    elif abs(1000 * share - 1) < _DOUBTFUL:
        remedy = "That looks like grams in place of milligrams."
    else:
        return
    raise RefusalError(
        "bad_request",
        f"This gives {mass_mg:.6g} mg where about {expected.target_mg:.4g} mg is expected, "
        f"and was not counted. {remedy}",
    )
