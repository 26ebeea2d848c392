"""Recomputes every stored figure, event by event, from the readings and settings before it."""

from collections import Counter
from collections.abc import Callable, Iterator
from datetime import date
from statistics import fmean, stdev

from aliquot.metrology.balance_check import check_balance
from aliquot.metrology.evaluation.evaluator import evaluate
from aliquot.metrology.planning.plan import Plan
from aliquot.metrology.planning.procedure import Procedure
from aliquot.metrology.result import Context, Measurement, Verdict
from aliquot.metrology.traceability import BalanceCalibration, BalanceRecord
from aliquot.metrology.weighing import reweigh
from aliquot.protocols.mistakes import shown
from aliquot.protocols.mqtt import events
from aliquot.protocols.mqtt.records import ResultRecorded
from aliquot.protocols.mqtt.requests import CheckBalanceRequest
from aliquot.protocols.mqtt.run_events import ENDINGS
from aliquot.records.amendments import corrected
from aliquot.records.differences import differences
from aliquot.records.journal.entries import Keys
from aliquot.records.measuring import masses_of
from aliquot.records.recomputing_run import RunRecomputer

DocumentLookup = Callable[[str], Keys | None]
"""Gives an earlier result document by its certificate's number."""

_NEED_AN_OPEN_RUN = (
    events.Measured.TYPE,
    events.MeasurementSettled.TYPE,
    events.Discarded.TYPE,
    events.RunFinished.TYPE,
)


class Recomputer:
    """Takes the events in order and recomputes each. It keeps only open runs and checks in memory."""

    def __init__(self, document: DocumentLookup) -> None:
        self.counts: Counter[str] = Counter()
        self._document = document
        self._runs: dict[str, RunRecomputer] = {}
        self._checks: dict[str, tuple[Keys, list[float]]] = {}
        """For each balance, the evidence of its open check and the masses so far."""

    def differences(self, keys: Keys, evidence: Keys) -> Iterator[str]:
        """Describe what is wrong with the next event. A malformed event may raise any exception."""
        kind, run_id = keys["type"], keys.get("run_id", "")
        self.counts[kind] += 1
        if kind == events.RunStarted.TYPE:
            self._runs[run_id] = RunRecomputer(evidence)
        if kind == ResultRecorded.TYPE:
            yield from _check_typed(keys, evidence)
        elif kind in (events.CertificateApproved.TYPE, events.CertificateCorrected.TYPE):
            yield from self._check_amendment(keys, evidence)
        elif run := self._runs.get(run_id):
            if kind in ENDINGS:
                del self._runs[run_id]
            yield from run.differences(keys, evidence)
        elif kind in _NEED_AN_OPEN_RUN:
            yield f"the run {shown(run_id)} is not open at this point"
        else:
            yield from self._check_balance_event(keys, evidence)

    def _check_amendment(self, keys: Keys, evidence: Keys) -> Iterator[str]:
        number = keys["replaces" if "replaces" in keys else "certificate_number"]
        if (document := self._document(number)) is None:
            yield f"there is no certificate {shown(number)} before it"
        elif keys["type"] == events.CertificateCorrected.TYPE:
            yield from differences(evidence["result"], corrected(document, keys), "result")

    def _check_balance_event(self, keys: Keys, evidence: Keys) -> Iterator[str]:
        match keys["type"]:
            case events.CheckStarted.TYPE:
                self._checks[keys["balance"]] = evidence, []
            case events.CheckWeighed.TYPE:
                self._checks[keys["balance"]][1].append(keys["mass_g"])
                calibration = BalanceCalibration.model_validate(evidence["calibration"], extra="ignore")
                mass_mg = masses_of(reweigh(evidence["weighing"]), calibration).mass_mg
                yield from differences(keys, {"mass_g": mass_mg / 1000})
            case events.BalanceChecked.TYPE:
                check, (opening, readings_g) = keys["check"], self._checks.pop(keys["balance"])
                figures = {
                    "readings_g": readings_g,
                    "mean_g": fmean(readings_g),
                    "error_mg": (fmean(readings_g) - check["weight"]["mass_g"]) * 1000,
                    "sd_mg": stdev(readings_g) * 1000,
                }
                yield from differences(keys, {"verdict": check["verdict"], "check": figures})
                if opening:  # the first release did not store what the check was judged by
                    yield from differences(
                        keys, {"verdict": _verdict_of_check(opening, readings_g, keys["time"])}
                    )


def _verdict_of_check(opening: Keys, readings_g: list[float], time: str) -> Verdict:
    request = CheckBalanceRequest.model_validate(opening["request"], extra="ignore")
    return check_balance(
        request.weight,
        readings_g,
        BalanceRecord.model_validate(opening["record"], extra="ignore"),
        Procedure.model_validate(opening["procedure"], extra="ignore"),
        volume_ul=request.volume_ul,
        device_limit_ul=request.device_limit_ul,
        day=date.fromisoformat(time[:10]),
    ).verdict


def _check_typed(keys: Keys, evidence: Keys) -> Iterator[str]:
    plan = Plan.model_validate(evidence["plan"], extra="ignore")
    context = Context.model_validate(evidence["context"], extra="ignore")
    measurements = [Measurement.model_validate(each, extra="ignore") for each in evidence["measurements"]]
    result = evaluate(plan, measurements, context)
    document = result.model_dump(mode="json")
    yield from differences(keys, document | {"device_id": result.device.id})
    yield from differences(evidence["result"], document, "result")
