"""Recomputes the events of one run for `aliquot verify`, by the methods that its plan and evidence name."""

from collections.abc import Iterator

from aliquot.metrology.environment import RoomRange
from aliquot.metrology.evaluation.evaluator import evaluate, evaluate_point
from aliquot.metrology.planning.plan import Plan
from aliquot.metrology.result import Context, Measurement
from aliquot.metrology.room.weighings import failing_values
from aliquot.metrology.volume import with_volume
from aliquot.metrology.weighing import Weighing, reweigh
from aliquot.protocols.mqtt import events
from aliquot.records.differences import differences
from aliquot.records.journal.entries import Keys
from aliquot.records.journal.piecewise import stored_result
from aliquot.records.measuring import figures_of
from aliquot.records.run import Run

# The first release did not store the room's range with a provisional point, and it enters the uncertainty.
_INDEPENDENT_OF_ROOM = {"n", "mean_ul", "sd_ul", "cv_pct", "systematic_ul", "systematic_pct"}
_KEPT_WHEN_SETTLED = {
    *("balance", "target_ul", "channel", "direction", "discarded"),
    *("air_c", "water_c", "humidity_pct", "pressure_hpa"),
}


class RunRecomputer:
    """Takes the events of one run in order, and describes what does not follow from those before."""

    def __init__(self, evidence: Keys) -> None:
        """`evidence` is that of `run_started`."""
        plan = Plan.model_validate(evidence["plan"], extra="ignore")
        self.run = Run(
            plan, Context.model_validate(evidence["context"], extra="ignore"), evidence["channels"]
        )
        self._readings: dict[tuple[str, str], Keys] = {}
        """For each balance, the `tare` and `gross` events since its last measurement."""

    def differences(self, keys: Keys, evidence: Keys) -> Iterator[str]:
        before = self.run
        if keys["type"] != events.RunStarted.TYPE:
            self.run = before.after(keys["type"], keys, evidence)
        run = self.run
        match keys["type"]:
            case events.RunStarted.TYPE:
                planned = run.plan.spec.model_dump(
                    mode="json", include={"device", "mode", "stage", "operator"}
                )
                planned |= {"run_id": run.id, "procedure": run.plan.procedure.id, "purpose": run.plan.purpose}
                yield from differences(keys, planned)
            case events.TareTaken.TYPE | events.GrossTaken.TYPE:
                self._readings[keys["balance"], keys["type"]] = keys
            case events.Measured.TYPE:
                yield from self._check_weighing(run.measurements[-1], keys, evidence)
                yield from differences(keys, {"index": len(run.measurements), "discarded": False})
                yield from self._check_readings(keys)
                yield from self._check_room(keys, evidence)
            case events.MeasurementSettled.TYPE:
                announced, settled = (state.measurements[keys["index"] - 1] for state in (before, run))
                yield from self._check_weighing(settled, keys, evidence)
                yield from differences(keys, announced.model_dump(include=_KEPT_WHEN_SETTLED))
                yield from differences(keys, {"announced_mg": announced.mass_mg})
            case events.BlankTaken.TYPE:
                blank = reweigh(evidence["weighing"])
                u_mg_s = round(blank.u_mg / (blank.gross_s - blank.tare_s), 9)
                yield from differences(
                    keys, {"evaporation_mg_per_s": blank.evaporation_mg_s, "u_mg_per_s": u_mg_s}
                )
            case events.PointFinished.TYPE:
                key = keys["target_ul"], keys["channel"], keys["direction"]
                point = evaluate_point(run.plan, run.measurements, run.context(), key)
                yield from differences(keys, point.model_dump(include=_INDEPENDENT_OF_ROOM))
            case events.RunFinished.TYPE:
                stored = stored_result(evidence["result"])
                room = RoomRange.model_validate(evidence["room"], extra="ignore")
                context = run.context(room, stored.finished, keys["certificate_number"] or None)
                result = evaluate(run.plan, run.measurements, context)
                yield from differences(keys, {"verdict": result.verdict, "device_id": result.device.id})
                yield from differences(evidence["result"], result.model_dump(mode="json"), "result")

    def _check_weighing(self, measurement: Measurement, keys: Keys, evidence: Keys) -> Iterator[str]:
        weighing = reweigh(evidence["weighing"])
        yield from self._check_evaporation(keys["balance"], weighing)
        figures = figures_of(weighing, self.run.balance_record(keys["balance"]))
        volume = with_volume(self.run.plan, measurement).model_dump(include={"volume_ul", "z_ul_per_mg"})
        yield from differences(keys, figures | volume)

    def _check_evaporation(self, balance: str, weighing: Weighing) -> Iterator[str]:
        """Compare the evaporation with the run's settings or blank, unless it came from the resting pan."""
        asked = self.run.plan.spec.evaporation
        rates = {"none": 0.0, "stated": asked.rate_mg_per_s, "blank": self.run.blanks_mg_s.get(balance)}
        if asked.loss_mg is not None:
            yield from differences(weighing.evaporation_mg, round(asked.loss_mg, 6), "evaporation_mg")
        elif (rate := rates.get(asked.method)) is not None:
            yield from differences(weighing.evaporation_mg_s, rate, "evaporation_mg_per_s")

    def _check_readings(self, keys: Keys) -> Iterator[str]:
        """Compare the `tare` and `gross` events with the measurement that was made from them."""
        for side in (events.TareTaken.TYPE, events.GrossTaken.TYPE):
            event, key = self._readings.pop((keys["balance"], side), None), f"{side}_g"
            # A hands-free tare is only a prompt, and enters no figure. A net mass has neither reading.
            exact = side == events.GrossTaken.TYPE or self.run.plan.spec.mode == "triggered"
            if event and exact and keys[key] is not None:
                yield from differences(event[key], keys[key], f"the {side} event {event['seq']}: {key}")

    def _check_room(self, keys: Keys, evidence: Keys) -> Iterator[str]:
        """Judge the stored values again. Drift is left out, since the history behind it is not stored."""
        limits = self.run.plan.room_limits
        failing = failing_values(limits, self.run.measurements[-1].environment)
        alone = evidence.get("failing_alone")  # the first release judged spans over other values
        spans = [] if alone is None else self.run.weighings.room.failing_spans(limits)
        for name in dict.fromkeys((*failing, *spans)):
            if name not in evidence["failing"] or (
                name in failing and alone is not None and name not in alone
            ):
                yield f"the room's values fail the criterion {name}, which is not on record"
        yield from differences(keys, {"conditions_met": not evidence["failing"]})
