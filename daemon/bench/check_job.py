"""A check of a balance with a reference weight."""

from collections.abc import Callable, Sequence
from datetime import date
from typing import Any

from aliquot.daemon.bench.call import Call
from aliquot.daemon.bench.job import Store
from aliquot.daemon.bench.recorder import Recorder
from aliquot.metrology.balance_check import BalanceCheck, check_balance
from aliquot.metrology.evaluation.remarks import figure
from aliquot.metrology.planning.plan import PointKey
from aliquot.metrology.planning.procedure import Procedure
from aliquot.metrology.traceability import BalanceRecord
from aliquot.metrology.weighing import Expectation, Settled, TareVoided, Weighing
from aliquot.protocols.mqtt import events
from aliquot.protocols.mqtt.requests import CheckBalanceRequest, Delivered
from aliquot.records.measuring import masses_of


class CheckJob:
    """Weighs a reference weight several times, and judges the balance."""

    run_id = None
    point = None
    blank_s = None
    settles = settling = False  # a weight is put on and left alone, so its first value stands

    def __init__(
        self,
        request: CheckBalanceRequest,
        balance: BalanceRecord,
        procedure: Procedure,
        recorder: Recorder,
        done: Callable[[], None],
        readings_g: Sequence[float] = (),
    ) -> None:
        self._request, self._balance, self._procedure = request, balance, procedure
        self._recorder, self._done = recorder, done
        self.hands_free = request.mode == "auto"
        self.calibration = balance.calibration
        self._readings_g = list(readings_g)
        # A mistake in the request shows now, not after the last loading.
        self._judge([request.weight.mass_g] * 2)

    def expectation(self) -> Expectation:
        return Expectation(self._request.weight.mass_g * 1000, hands_free=self.hands_free)

    def prepare_store(self, weighing: Weighing, *, provisional: bool = False) -> Store:
        recorder, name = self._recorder, self._balance.id
        mass_g = round(masses_of(weighing, self.calibration).mass_mg / 1000, 9)

        def store(call: Call | None) -> None:
            readings_g = [*self._readings_g, mass_g]
            event = events.CheckWeighed(balance=name, index=len(readings_g), mass_g=mass_g)
            drafts = [recorder.draft(event, weighing=weighing.evidence, calibration=self.calibration)]
            if last := len(readings_g) == self._request.repeats:
                check = self._judge(readings_g, drafts[0].time.date())
                outcome = events.BalanceChecked(
                    balance=name, operator=self._request.operator, verdict=check.verdict, check=check
                )
                drafts.append(recorder.draft(outcome))
            recorder.commit(drafts, call, event, name)
            self._readings_g = readings_g
            if last:
                self._done()

        return store

    def store_blank(self, blank: Weighing) -> None:
        """A check has no blank."""

    def store_settled(self, settled: Settled) -> None:
        """A check keeps the first value."""

    def accept_delivered(self, call: Call) -> None:
        answer = Delivered(run_id=None, index=len(self._readings_g) + 1)
        self._recorder.commit([], call, answer, self._balance.id)

    def record_missed(self, point: PointKey | None) -> None:
        """The loading is simply repeated."""

    def record_void(self, voided: TareVoided) -> None:
        """The loading is simply repeated."""

    def digit_warning(self, digit_mg: float) -> None:
        """A heavy weight may well be read in the coarse range."""

    def progress(self) -> dict[str, Any]:
        return {
            "state": "checking",
            "procedure": self._procedure.id,
            "mode": self._request.mode,
            "done": len(self._readings_g),
            "total": self._request.repeats,
            "repeat": len(self._readings_g) + 1,
            "expected_mg": self.expectation().target_mg,
            "prompt": ("Take the weight off. " if self._readings_g else "")
            + f"Let the empty pan rest, then put the {figure(self._request.weight.mass_g)} g on.",
        }

    def _judge(self, readings_g: Sequence[float], day: date | None = None) -> BalanceCheck:
        request = self._request
        return check_balance(
            request.weight,
            readings_g,
            self._balance,
            self._procedure,
            volume_ul=request.volume_ul,
            device_limit_ul=request.device_limit_ul,
            day=day,
        )
