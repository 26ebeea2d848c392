"""Converts between a run's plan and measurements and the detector's expectations and weighings."""

from typing import Any, NamedTuple

from aliquot.metrology.planning.plan import Plan, PlannedStep
from aliquot.metrology.traceability import BalanceCalibration, BalanceRecord
from aliquot.metrology.volume import net_mg
from aliquot.metrology.weighing import Expectation, Weighing
from aliquot.metrology.weighing.evidence import SINGLE_READINGS


class Masses(NamedTuple):
    """The figures of a weighing, under the names that a measurement gives them."""

    tare_g: float | None
    gross_g: float | None
    evaporation_mg: float
    evaporation_mg_per_s: float | None
    mass_mg: float
    u_mg: float | None


def corrected_g(calibration: BalanceCalibration, reading_g: float) -> float:
    return round(calibration.corrected_g(reading_g), 9)


def masses_of(weighing: Weighing, calibration: BalanceCalibration) -> Masses:
    """Rounded to a nanogram first, so that the published figures add up. `verify` repeats this."""
    tare_g, gross_g = corrected_g(calibration, weighing.tare_g), corrected_g(calibration, weighing.gross_g)
    evaporation_mg = round(weighing.evaporation_mg, 6) + 0.0
    masses = Masses(
        tare_g,
        gross_g,
        evaporation_mg,
        round(weighing.evaporation_mg_s, 8) + 0.0,
        net_mg(tare_g, gross_g, evaporation_mg),
        round(weighing.u_mg, 6),
    )
    if weighing.evidence["method"] != SINGLE_READINGS:
        return masses
    # Single readings show neither the noise nor the slope of a resting pan.
    if weighing.evaporation_method == "levels":
        masses = masses._replace(evaporation_mg_per_s=None)
    if not weighing.evidence["tare"]["readings"]:
        masses = masses._replace(tare_g=None, gross_g=None)
    return masses._replace(u_mg=None)


def figures_of(weighing: Weighing, balance: BalanceRecord) -> dict[str, Any]:
    """All keys of a measurement that follow from its weighing. `verify` repeats this."""
    coarser = (weighing.readability_mg or 0) > balance.readability_mg
    return masses_of(weighing, balance.calibration)._asdict() | {
        "readability_mg": weighing.readability_mg if coarser else None,
        "parts": weighing.parts,
    }


def needs_blank(plan: Plan) -> bool:
    return plan.spec.evaporation.method == "blank" and plan.spec.evaporation.loss_mg is None


def expectation_for(
    plan: Plan, step: PlannedStep, blank_mg_s: float | None, u_blank_mg_s: float = 0.0
) -> Expectation:
    """While a blank is still to be made, the detector takes nothing for a delivery by itself."""
    evaporation = plan.spec.evaporation
    rates = {"levels": None, "none": 0.0, "stated": evaporation.rate_mg_per_s, "blank": blank_mg_s}
    return Expectation(
        target_mg=step.expected_mg,
        direction=step.direction,
        hands_free=plan.spec.mode == "auto" and not (needs_blank(plan) and blank_mg_s is None),
        lifted=plan.lifted,
        contains=plan.adjustment == "In",
        min_settle_s=plan.min_settle_s or 0.0,
        evaporation_mg_s=rates[evaporation.method],
        evaporation_mg=evaporation.loss_mg,
        u_evaporation_mg_s=u_blank_mg_s,
    )
