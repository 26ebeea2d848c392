"""Gathers the evidence for a weighing from two rests, and computes the weighing from it."""

import math
from dataclasses import replace
from typing import Any

from aliquot.metrology.weighing.deliveries import Bracket
from aliquot.metrology.weighing.evidence import (
    REST_MEANS,
    EvaporationEvidence,
    prescribed_evaporation,
    reweigh,
)
from aliquot.metrology.weighing.keys import KeyBridge
from aliquot.metrology.weighing.noise_model import NoiseModel
from aliquot.metrology.weighing.settling import Creep, Settling
from aliquot.metrology.weighing.thresholds import Plateau, StepThresholds
from aliquot.metrology.weighing.values import Expectation, Weighing


class Weigher:
    """Adds what is known of the pan to the readings: evaporation, creep and presses of the tare key."""

    def __init__(self, noise_model: NoiseModel, keys: KeyBridge) -> None:
        self._noise_model, self._keys = noise_model, keys
        self.settling = Settling()
        self._announced_s = 0.0  # from tare to gross
        self._announced_creep = Creep(0.0, 0.0)

    def thresholds(self, expected: Expectation) -> StepThresholds:
        model = self._noise_model
        evaporation = prescribed_evaporation(expected) or _from_levels(model.drift.mg_s, model.drift.u_mg_s)
        return StepThresholds(expected, evaporation, model.digit_mg, model.noise_mg)

    def announce(self, bracket: Bracket, spare_s: float, now_s: float) -> Weighing:
        """The first value of a delivery, `spare_s` after its rest was found."""
        expected, tare, gross = bracket.expected, bracket.tare.level, bracket.gross.level
        creep = self.settling.creep(expected, tare, gross, spare_s, self._noise_model.digit_mg)
        self._noise_model.creep_mg = math.hypot(*creep)
        self._announced_s, self._announced_creep = gross.time_s - tare.time_s, creep
        return self._weigh(bracket, self.thresholds(expected).evaporation, creep, now_s)

    def settle(self, bracket: Bracket, now_s: float) -> Weighing:
        """The final value of the delivery that was last announced."""
        expected, tare, gross, drift = bracket.expected, bracket.tare, bracket.gross, self._noise_model.drift
        creep = self._announced_creep.left_in(tare, gross)
        delivery_s = tare.stretch.readings[-1].time_s + 1
        evaporation = prescribed_evaporation(expected) or _from_levels(*drift.across(delivery_s))
        if evaporation.method != "levels" and not evaporation.mg_s:
            # A fixed loss, or none, is meant for the operator's cycle, and not for the wait to settle.
            longer_s = gross.level.time_s - tare.level.time_s - self._announced_s
            creep = Creep(creep.mg - drift.mg_s * longer_s, math.hypot(creep.u_mg, drift.u_mg_s * longer_s))
        return self._weigh(bracket, evaporation, creep, now_s)

    def blank(self, bracket: Bracket, now_s: float) -> Weighing:
        """The tare is as short as those of the cycles that this loss will correct."""
        stretch = bracket.tare.stretch
        from_s = stretch.readings[-1].time_s - self._noise_model.short_mean_s
        shortened = stretch._replace(readings=tuple(r for r in stretch.readings if r.time_s >= from_s))
        bracket = bracket._replace(tare=replace(bracket.tare, stretch=shortened))
        return self._weigh(bracket, None, Creep(0.0, 0.0), now_s)

    def _weigh(
        self, bracket: Bracket, evaporation: EvaporationEvidence | None, creep: Creep, now_s: float
    ) -> Weighing:
        tare, gross = bracket.tare.stretch, bracket.gross.stretch
        keys = self._keys.presses_after(tare.readings[0].time_s)
        return reweigh(
            {
                "method": REST_MEANS,
                "direction": bracket.expected.direction,
                "readability_mg": max(tare.readability_mg, gross.readability_mg),
                "tare": self._as_displayed(bracket.tare),
                "gross": self._as_displayed(bracket.gross),
                "keys": [list(key) for key in keys if key.time_s <= gross.readings[-1].time_s],
                "evaporation": evaporation._asdict() if evaporation else None,
                "drift_mg_s": round(self._noise_model.drift.mg_s, 9) + 0.0,
                "creep_mg": round(creep.mg, 6) + 0.0,
                "u_settling_mg": round(creep.u_mg, 7),
                "parts": bracket.parts,
                "decided_s": now_s,
            }
        )

    def _as_displayed(self, rest: Plateau) -> dict[str, Any]:
        readings, noise_mg, readability_mg = rest.stretch
        offset_g, later = self._keys.offset_g(math.inf), self._keys.presses_after(readings[0].time_s)
        shown = [list(reading) for reading in readings]
        if offset_g or later:
            for row, (time_s, mass_g, _) in zip(shown, readings, strict=True):
                since_g = sum(key.offset_g for key in later if key.time_s > time_s)
                row[1] = round(mass_g - offset_g + since_g, 9) + 0.0
        return {"readings": shown, "noise_mg": noise_mg, "readability_mg": readability_mg}


def _from_levels(drift_mg_s: float, u_mg_s: float) -> EvaporationEvidence:
    return EvaporationEvidence("levels", 0.0 - drift_mg_s, u_mg_s)
