"""The departures from the procedure that are known before a run begins."""

import re
from collections.abc import Iterator
from datetime import datetime
from itertools import pairwise
from math import isclose

from aliquot.metrology import glassware
from aliquot.metrology.errors import InputError
from aliquot.metrology.evaluation.remarks import Deviation, deviation, figure, figures, significant
from aliquot.metrology.planning.liquids import formula_for
from aliquot.metrology.planning.plan import Plan, exceeds
from aliquot.metrology.volume import expected_mg, liquid_density

_UNUSUAL_ADJUSTMENTS = (("flask", "Ex"), ("burette", "In"))
_WATER_KG_M3 = 998.2


def planned_deviations(
    plan: Plan, usual_ul: tuple[float, ...], started: datetime | None
) -> tuple[Deviation, ...]:
    """`usual_ul` are the test volumes that the procedure asks for."""
    return (
        *_run_deviations(plan, usual_ul),
        *_balance_deviations(plan),
        *_preparation_deviations(plan, started),
        *_liquid_deviations(plan),
    )


def too_coarse(plan: Plan, balance_id: str, readability_mg: float) -> str | None:
    """If that digit is too coarse for the procedure, a sentence that says so and gives the remedy."""
    if not plan.is_too_coarse(readability_mg):
        return None
    return (
        f"The balance {balance_id} reads to {figure(readability_mg)} mg, and {plan.procedure.id} needs "
        f"{figure(significant(plan.balance_demand.readability_mg or 0, 3))} mg or finer for this device. "
        'Use a finer balance, or an override that waives "balance".'
    )


def _lacks_volumes(plan: Plan, usual_ul: tuple[float, ...]) -> bool:
    device = plan.spec.device

    def tested(volume_ul: float) -> bool:
        return any(isclose(volume_ul, other) for other in plan.volumes_ul)

    if device.is_glassware and not plan.procedure.scale_points:
        return False
    if device.kind in glassware.GRADUATED and not device.marks_ul:
        return len(plan.volumes_ul) < len(usual_ul) or not tested(device.nominal_ul)
    return not plan.procedure.any_volumes and not all(map(tested, usual_ul))


def _has_uneven_points(plan: Plan, usual_ul: tuple[float, ...]) -> bool:
    """Whether own points leave a stretch of the scale untested that is over 1.5 times the usual one."""
    device = plan.spec.device
    if not plan.procedure.scale_points or device.kind not in glassware.GRADUATED or device.marks_ul:
        return False

    def widest_gap_ul(volumes_ul: tuple[float, ...]) -> float:
        return max(high - low for low, high in pairwise((0, *sorted(volumes_ul))))

    return exceeds(widest_gap_ul(plan.volumes_ul), 1.5 * widest_gap_ul(usual_ul))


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
    elif _has_uneven_points(plan, usual_ul):
        yield deviation("uneven_points", tested_ul=figures(plan.volumes_ul))
    if procedure.usual_adjustment and (device.kind, plan.adjustment) in _UNUSUAL_ADJUSTMENTS:
        yield deviation("unusual_adjustment", kind=device.kind, adjustment=plan.adjustment)
    if len(plan.channels) < device.channels:
        yield deviation("fewer_channels", tested=len(plan.channels), channels=device.channels)
    if exceeds(plan.tip_change_every, procedure.tips.change_every):
        yield deviation("tip_changes", actual=plan.tip_change_every, required=procedure.tips.change_every)
    if device.has_tips and plan.wettings < procedure.tips.wettings:
        yield deviation("fewer_wettings", actual=plan.wettings, required=procedure.tips.wettings)


def _balance_deviations(plan: Plan) -> Iterator[Deviation]:
    demand, by_nominal = plan.balance_demand, plan.procedure.balance.by == "nominal"
    load_mg = expected_mg(plan.conversion, max(plan.volumes_ul) if by_nominal else min(plan.volumes_ul))
    for balance in plan.balances:
        calibration = balance.calibration
        if exceeds(balance.readability_mg, demand.readability_mg):
            yield deviation(
                "balance_readability",
                instrument=balance.id,
                readability_mg=balance.readability_mg,
                required_mg=significant(demand.readability_mg or 0, 3),
            )
        for code, actual_mg, allowed_mg in (
            (
                "balance_uncertainty",
                (calibration.uncertainty_at_mg(load_mg) or 0) * 2 / calibration.k,
                demand.uncertainty_mg,
            ),
            ("balance_repeatability", calibration.repeatability_mg, demand.repeatability_mg),
        ):
            if exceeds(actual_mg, allowed_mg):
                yield deviation(
                    code,
                    instrument=balance.id,
                    actual_mg=actual_mg,
                    allowed_mg=significant(allowed_mg or 0, 3),
                )


def _preparation_deviations(plan: Plan, started: datetime | None) -> Iterator[Deviation]:
    spec, procedure = plan.spec, plan.procedure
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


def _grade_number(grade: str | None) -> int | None:
    """The grade after ISO 3696 that a text names, where 1 is the purest. Tap water counts as 4."""
    if re.search(r"\btap\b|leitungswasser", text := (grade or "").casefold()):
        return 4
    found = re.search(r"(?:^|grade|qualität|klasse)\s*(\d)\b(?![.,]\d)", text.strip())
    return int(found[1]) if found else None


def _liquid_deviations(plan: Plan) -> Iterator[Deviation]:
    procedure, liquid = plan.procedure, plan.conversion.liquid
    name = formula_for(liquid.name) or liquid.name
    # The name defaults to water, so a density given without a name may be that of anything.
    if name == "water" and abs((kg_m3 := liquid_density(plan.conversion, 20)) - _WATER_KG_M3) > 1:
        name = f"{figure(round(kg_m3, 1))} kg/m³"
    if glassware.needs_mercury(plan.spec.device):
        if name != "mercury":
            yield deviation("mercury_expected", liquid=name)
    elif procedure.liquids and name.casefold() not in map(str.casefold, procedure.liquids):
        yield deviation("other_liquid", liquid=name, required=", ".join(procedure.liquids))
    elif name == "water" and exceeds(_grade_number(liquid.grade), _grade_number(procedure.water.grade) or 3):
        yield deviation(
            "other_liquid", liquid=liquid.grade, required=procedure.water.grade or "ISO 3696 grade 3"
        )
    for code, actual, allowed in (
        ("water_conductivity", liquid.conductivity_us_per_cm, procedure.water.conductivity_us_per_cm),
        ("water_age", liquid.days_in_use, procedure.water.days_in_use),
    ):
        if name == "water" and exceeds(actual, allowed):
            yield deviation(code, actual=actual, allowed=allowed)
