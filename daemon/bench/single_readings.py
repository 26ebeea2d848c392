"""What the controllers of typed and print-key balances share. They get single readings and no detector."""

from collections.abc import Collection
from typing import Any

from aliquot.daemon.bench.call import Call
from aliquot.daemon.bench.job import Job
from aliquot.daemon.bench.recorder import Recorder
from aliquot.daemon.clock import Clock
from aliquot.instruments.status import Status
from aliquot.metrology.planning.specification import RunSpec
from aliquot.metrology.weighing import Reading
from aliquot.protocols.mqtt.state import WaitingFor
from aliquot.records.errors import RefusalError


def spec_for_balances(spec: RunSpec, readings: Collection[str]) -> RunSpec:
    """Fit a run to how its balances' weights arrive, as `BalanceSettings.readings` names it."""
    if set(readings) == {"continuous"}:
        return spec
    if len(set(readings)) > 1:
        raise RefusalError(
            "bad_request", "A run cannot mix polled, print-key and typed balances; set `balance` to one."
        )
    evaporation, has_times = spec.evaporation, "print_key" in readings and not spec.net_readings
    needs_times = evaporation.method == "stated" and evaporation.loss_mg is None
    if (evaporation.method == "blank" and evaporation.loss_mg is None) or (needs_times and not has_times):
        raise RefusalError(
            "bad_request",
            "Aliquot cannot time the pan of this balance. Weigh a blank cycle yourself, and give its loss: "
            '"evaporation": {"method": "blank", "loss_mg": ...}.',
        )
    if evaporation.method == "levels":  # there is no resting level to take a slope from
        evaporation = evaporation.model_copy(update={"method": "none"})
    mode = "auto" if "print_key" in readings else "triggered"
    return spec.model_copy(update={"evaporation": evaporation, "mode": mode, "settle": False})


class SingleReadingController:
    """Stands in for `BalanceController` where each weighing is one or two values that are final at once."""

    HOW_TO_WEIGH: str
    settling = False

    def __init__(self, balance: str, readability_mg: float, recorder: Recorder, clock: Clock) -> None:
        self.balance, self._readability_mg = balance, readability_mg
        self._recorder, self._clock = recorder, clock
        self.status = Status(online=False, reason="It is being connected.")
        self.job: Job | None = None
        self.zeroing = False
        self._warning: str | None = None

    def assign(self, job: Job | None) -> None:
        self.job, self._warning = job, None

    def set_status(self, status: Status) -> None:
        self.status = status

    def require_free(self) -> None:
        if not self.status.online:
            sentence = f"The balance {self.balance} is offline. {self.status.reason or ''}"
            raise RefusalError("instrument_offline", sentence.strip())

    def tare(self, call: Call, request: object) -> None:
        raise RefusalError("bad_request", f"This balance cannot be read on request. {self.HOW_TO_WEIGH}")

    gross = delivered = tare

    def standing(self) -> dict[str, Any]:
        """The controller's keys of the `run/<balance>` message."""
        if self.job is None:
            return {}
        if failure := self._recorder.failure:
            return _keys("storage", "Wait: nothing can be stored.", failure)
        if self.job.expectation() is None:
            prompt = "All is weighed. Finish the run, or discard a measurement to repeat it."
            return _keys("finish", prompt, self._warning)
        if not self.status.online:
            return _keys("balance", "Wait: the balance gives no weight.", self.status.reason)
        digit_mg = self.status.coarse_step_mg
        too_coarse = self.job.digit_warning(digit_mg) if digit_mg else None
        return self._awaited(self.job) | {"warning": self.status.reason or too_coarse or self._warning}

    def _awaited(self, job: Job) -> dict[str, Any]:
        """`waiting_for`, `prompt` and any other keys, while a weighing is due."""
        raise NotImplementedError

    def feed(self, reading: Reading) -> bool:
        return False

    def interrupt(self, cause: str) -> None:
        """Void the tare, if there is one."""

    def tick(self) -> None:
        """Let an old tare lapse, if there is one."""

    def follow_job(self) -> None:
        """Does nothing, since nothing waits for the pan and no weighing is held back."""

    record_unstored_as_step = follow_job

    def reopen(self) -> None:
        """The last measurement was discarded, so a warning about it no longer holds."""
        self._warning = None


def _keys(waiting_for: WaitingFor, prompt: str, warning: str | None) -> dict[str, Any]:
    return {"waiting_for": waiting_for, "prompt": prompt, "warning": warning}
