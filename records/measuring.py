"""Converts between a run's plan and measurements and the detector's expectations and weighings."""

from typing import NamedTuple

from aliquot.metrology.planning.plan import Plan, PlannedStep
from aliquot.metrology.traceability import BalanceCalibration
from aliquot.metrology.volume import net_mg
from aliquot.metrology.weighing import Expectation, Weighing


class Masses(NamedTuple):
    """The figures of a weighing, under the names that a measurement gives them."""

    tare_g: float
    gross_g: float
    evaporation_mg: float
    evaporation_mg_per_s: float
    mass_mg: float
    u_mg: float


def corrected_g(calibration: BalanceCalibration, reading_g: float) -> float:
    return round(calibration.corrected_g(reading_g), 9)


def masses_of(weighing: Weighing, calibration: BalanceCalibration) -> Masses:
    """Rounded to a nanogram first, so that the published figures add up. `verify` repeats this."""
    tare_g, gross_g = corrected_g(calibration, weighing.tare_g), corrected_g(calibration, weighing.gross_g)
    evaporation_mg = round(weighing.evaporation_mg, 6) + 0.0
    return Masses(
        tare_g,
        gross_g,
        evaporation_mg,
        round(weighing.evaporation_mg_s, 8) + 0.0,
        net_mg(tare_g, gross_g, evaporation_mg),
        round(weighing.u_mg, 6),
    )


def needs_blank(plan: Plan) -> bool:
    return plan.spec.evaporation.method == "blank" and plan.spec.evaporation.loss_mg is None


def expectation_for(plan: Plan, step: PlannedStep, blank_mg_s: float | None) -> Expectation:
    """While a blank is still to be made, the detector takes nothing for a delivery by itself."""
    evaporation = plan.spec.evaporation
    rates = {"levels": None, "none": 0.0, "stated": evaporation.rate_mg_per_s, "blank": blank_mg_s}
    return Expectation(
        target_mg=step.expected_mg,
        direction=step.direction,
        hands_free=plan.spec.mode == "auto" and not (needs_blank(plan) and blank_mg_s is None),
        lifted=plan.lifted,
        contains=plan.adjustment == "In",
        min_settle_s=plan.spec.min_settle_s or 0.0,
        evaporation_mg_s=rates[evaporation.method],
        evaporation_mg=evaporation.loss_mg,
    )
