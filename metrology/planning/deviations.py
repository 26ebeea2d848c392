"""The departures from the procedure that are known before a run begins."""

from collections.abc import Iterator
from datetime import datetime
from math import isclose

from aliquot.metrology import glassware
from aliquot.metrology.errors import InputError
from aliquot.metrology.evaluation.remarks import Deviation, deviation, figure, figures
from aliquot.metrology.planning.plan import Plan, exceeds


def planned_deviations(
    plan: Plan, usual_ul: tuple[float, ...], started: datetime | None
) -> tuple[Deviation, ...]:
    """`usual_ul` are the test volumes that the procedure asks for."""
    return (
        *_run_deviations(plan, usual_ul),
        *_balance_deviations(plan),
        *_preparation_deviations(plan, started),
    )


def too_coarse(plan: Plan, balance_id: str, readability_mg: float) -> str | None:
    """If that digit is too coarse for the procedure, a sentence that says so and gives the remedy."""
    if not plan.is_too_coarse(readability_mg):
        return None
    return (
        f"The balance {balance_id} reads to {figure(readability_mg)} mg, and {plan.procedure.id} needs "
        f"{figure(_three_digits(plan.balance_demand.readability_mg))} mg or finer for this device. "
        'Use a finer balance, or an override that waives "balance".'
    )


def _three_digits(value: float | None) -> float:
    return float(f"{value or 0:.3g}")


def _lacks_volumes(plan: Plan, usual_ul: tuple[float, ...]) -> bool:
    device = plan.spec.device

    def tested(volume_ul: float) -> bool:
        return any(isclose(volume_ul, other) for other in plan.volumes_ul)

    if device.is_glassware and not plan.procedure.scale_points:
        return False
    if device.kind in glassware.GRADUATED and not device.marks_ul:
        return len(plan.volumes_ul) < len(usual_ul) or not tested(device.nominal_ul)
    return not plan.procedure.any_volumes and not all(map(tested, usual_ul))


def _run_deviations(plan: Plan, usual_ul: tuple[float, ...]) -> Iterator[Deviation]:
    spec, procedure, device = plan.spec, plan.procedure, plan.spec.device
    if spec.override:
        yield deviation("override", waives=", ".join(spec.override.waives), reason=spec.override.reason)
    if not procedure.covers(device):
        yield deviation("procedure_scope", procedure=procedure.id, kind=device.kind)
    if plan.repeats < procedure.repeats:
        yield deviation("fewer_repeats", repeats=plan.repeats, required=procedure.repeats)
    if _lacks_volumes(plan, usual_ul):
        yield deviation("fewer_volumes", tested_ul=figures(plan.volumes_ul), required_ul=figures(usual_ul))
    if len(plan.channels) < device.channels:
        yield deviation("fewer_channels", tested=len(plan.channels), channels=device.channels)
    if exceeds(plan.tip_change_every, procedure.tips.change_every):
        yield deviation("tip_changes", actual=plan.tip_change_every, required=procedure.tips.change_every)
    if device.has_tips and plan.wettings < procedure.tips.wettings:
        yield deviation("fewer_wettings", actual=plan.wettings, required=procedure.tips.wettings)


def _balance_deviations(plan: Plan) -> Iterator[Deviation]:
    demand = plan.balance_demand
    for balance in plan.balances:
        calibration = balance.calibration
        if exceeds(balance.readability_mg, demand.readability_mg):
            yield deviation(
                "balance_readability",
                instrument=balance.id,
                readability_mg=balance.readability_mg,
                required_mg=_three_digits(demand.readability_mg),
            )
        for code, actual_mg, allowed_mg in (
            (
                "balance_uncertainty",
                (calibration.uncertainty_mg or 0) * 2 / calibration.k,
                demand.uncertainty_mg,
            ),
            ("balance_repeatability", calibration.repeatability_mg, demand.repeatability_mg),
        ):
            if exceeds(actual_mg, allowed_mg):
                yield deviation(
                    code, instrument=balance.id, actual_mg=actual_mg, allowed_mg=_three_digits(allowed_mg)
                )


def _preparation_deviations(plan: Plan, started: datetime | None) -> Iterator[Deviation]:
    spec, procedure, liquid = plan.spec, plan.procedure, plan.conversion.liquid
    if spec.arrived and started and procedure.acclimatising_h:
        if started.utcoffset() is None:
            raise InputError(
                "The run's start has no UTC offset, so it cannot be compared with arrived. Add one."
            )
        hours = (started - spec.arrived).total_seconds() / 3600
        if hours < procedure.acclimatising_h:
            # Rounded down, so that a minute too few does not read as enough.
            actual_h = max(0, int(hours * 100)) / 100
            yield deviation("acclimatising", actual_h=actual_h, required_h=procedure.acclimatising_h)
    if glassware.needs_mercury(spec.device) and liquid.name != "mercury":
        yield deviation("mercury_expected", liquid=liquid.name)
    for code, actual, allowed in (
        ("water_conductivity", liquid.conductivity_us_per_cm, procedure.water.conductivity_us_per_cm),
        ("water_age", liquid.days_in_use, procedure.water.days_in_use),
    ):
        if liquid.name == "water" and exceeds(actual, allowed):
            yield deviation(code, actual=actual, allowed=allowed)
