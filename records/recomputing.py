"""Recomputes every stored figure, event by event, from the readings and settings before it."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from statistics import fmean, stdev

from aliquot.metrology.environment import RoomRange
from aliquot.metrology.evaluation.evaluator import evaluate, evaluate_point
from aliquot.metrology.planning.plan import Plan
from aliquot.metrology.result import Context, Measurement, Result
from aliquot.metrology.traceability import BalanceCalibration
from aliquot.metrology.volume import with_volume
from aliquot.metrology.weighing import Weighing, reweigh
from aliquot.protocols.mistakes import shown
from aliquot.protocols.mqtt import events
from aliquot.protocols.mqtt.records import ResultRecorded
from aliquot.records.amendments import corrected
from aliquot.records.differences import differences
from aliquot.records.journal.entries import Keys
from aliquot.records.measuring import masses_of
from aliquot.records.run import Run

DocumentLookup = Callable[[str], Keys | None]
"""Gives an earlier result document by its certificate's number."""

_NEED_AN_OPEN_RUN = (
    events.Measured.TYPE,
    events.MeasurementSettled.TYPE,
    events.Discarded.TYPE,
    events.RunFinished.TYPE,
)
# The room's range so far is not stored with a provisional point, and enters its uncertainty.
_INDEPENDENT_OF_ROOM = {"n", "mean_ul", "sd_ul", "cv_pct", "systematic_ul", "systematic_pct"}


class Recomputer:
    """Takes the events in order and recomputes each. It keeps only open runs and checks in memory."""

    def __init__(self, document: DocumentLookup) -> None:
        self.counts: Counter[str] = Counter()
        self._document = document
        self._runs: dict[str, Run] = {}
        self._loadings_g: dict[str, list[float]] = defaultdict(list)

    def differences(self, keys: Keys, evidence: Keys) -> Iterator[str]:
        """Describe what is wrong with the next event. A malformed event may raise any exception."""
        kind, run_id = keys["type"], keys.get("run_id", "")
        self.counts[kind] += 1
        if kind == events.RunStarted.TYPE:
            yield from self._check_start(keys, evidence)
        elif kind == ResultRecorded.TYPE:
            yield from _check_typed(keys, evidence)
        elif kind in (events.CertificateApproved.TYPE, events.CertificateCorrected.TYPE):
            yield from self._check_amendment(keys, evidence)
        elif run := self._runs.get(run_id):
            self._runs[run_id] = after = run.after(kind, keys, evidence)
            if after.state != "running":
                del self._runs[run_id]
            yield from _check_run_event(after, keys, evidence)
        elif kind in _NEED_AN_OPEN_RUN:
            yield f"the run {shown(run_id)} is not open at this point"
        else:
            yield from self._check_balance_event(keys, evidence)

    def _check_start(self, keys: Keys, evidence: Keys) -> Iterator[str]:
        plan = Plan.model_validate(evidence["plan"], extra="ignore")
        opening = Context.model_validate(evidence["context"], extra="ignore")
        self._runs[keys["run_id"]] = Run(plan, opening, evidence["channels"])
        planned = plan.spec.model_dump(mode="json", include={"device", "mode", "stage", "operator"})
        yield from differences(keys, planned | {"run_id": opening.run_id, "procedure": plan.procedure.id})

    def _check_amendment(self, keys: Keys, evidence: Keys) -> Iterator[str]:
        number = keys["replaces" if "replaces" in keys else "certificate_number"]
        if (document := self._document(number)) is None:
            yield f"there is no certificate {shown(number)} before it"
        elif keys["type"] == events.CertificateCorrected.TYPE:
            yield from differences(evidence["result"], corrected(document, keys), "result")

    def _check_balance_event(self, keys: Keys, evidence: Keys) -> Iterator[str]:
        match keys["type"]:
            case events.CheckStarted.TYPE:
                self._loadings_g[keys["balance"]].clear()
            case events.CheckWeighed.TYPE:
                self._loadings_g[keys["balance"]].append(keys["mass_g"])
                calibration = BalanceCalibration.model_validate(evidence["calibration"], extra="ignore")
                mass_mg = masses_of(reweigh(evidence["weighing"]), calibration).mass_mg
                yield from differences(keys, {"mass_g": mass_mg / 1000})
            case events.BalanceChecked.TYPE:
                check, readings_g = keys["check"], self._loadings_g.pop(keys["balance"])
                figures = {
                    "readings_g": readings_g,
                    "mean_g": fmean(readings_g),
                    "error_mg": (fmean(readings_g) - check["weight"]["mass_g"]) * 1000,
                    "sd_mg": stdev(readings_g) * 1000,
                }
                yield from differences(keys, {"verdict": check["verdict"], "check": figures})


def _check_typed(keys: Keys, evidence: Keys) -> Iterator[str]:
    plan = Plan.model_validate(evidence["plan"], extra="ignore")
    context = Context.model_validate(evidence["context"], extra="ignore")
    measurements = [Measurement.model_validate(each, extra="ignore") for each in evidence["measurements"]]
    result = evaluate(plan, measurements, context)
    document = result.model_dump(mode="json")
    yield from differences(keys, document | {"device_id": result.device.id})
    yield from differences(evidence["result"], document, "result")


def _check_evaporation(run: Run, balance: str, weighing: Weighing) -> Iterator[str]:
    """Compare the evaporation with the run's settings or blank, unless it came from the resting pan."""
    asked = run.plan.spec.evaporation
    rates = {"none": 0.0, "stated": asked.rate_mg_per_s, "blank": run.blanks_mg_s.get(balance)}
    if asked.loss_mg is not None:
        yield from differences(weighing.evaporation_mg, round(asked.loss_mg, 6), "evaporation_mg")
    elif (rate := rates.get(asked.method)) is not None:
        yield from differences(weighing.evaporation_mg_s, rate, "evaporation_mg_per_s")


def _check_run_event(run: Run, keys: Keys, evidence: Keys) -> Iterator[str]:
    """Check one event of a run. `run` is the state after that event."""
    match keys["type"]:
        case events.Measured.TYPE:
            weighing = reweigh(evidence["weighing"])
            yield from _check_evaporation(run, keys["balance"], weighing)
            masses = masses_of(weighing, run.balance_record(keys["balance"]).calibration)
            volume = with_volume(run.plan, run.measurements[-1])
            figures = {
                "index": len(run.measurements),
                "volume_ul": volume.volume_ul,
                "z_ul_per_mg": volume.z_ul_per_mg,
                "conditions_met": not evidence["failing"],
                "discarded": False,
            }
            yield from differences(keys, masses._asdict() | figures)
        case events.BlankTaken.TYPE:
            yield from differences(
                keys, {"evaporation_mg_per_s": reweigh(evidence["weighing"]).evaporation_mg_s}
            )
        case events.PointFinished.TYPE:
            key = keys["target_ul"], keys["channel"], keys["direction"]
            point = evaluate_point(run.plan, run.measurements, run.context(RoomRange()), key)
            yield from differences(keys, point.model_dump(include=_INDEPENDENT_OF_ROOM))
        case events.RunFinished.TYPE:
            stored = Result.model_validate(evidence["result"], extra="ignore")
            room = RoomRange.model_validate(evidence["room"], extra="ignore")
            context = run.context(room, stored.finished, keys["certificate_number"])
            result = evaluate(run.plan, run.measurements, context)
            yield from differences(keys, {"verdict": result.verdict, "device_id": result.device.id})
            yield from differences(evidence["result"], result.model_dump(mode="json"), "result")
