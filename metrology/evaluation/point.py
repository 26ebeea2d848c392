"""One test point: its statistics, its uncertainty and its verdict."""

import math
from collections.abc import Sequence
from statistics import fmean

from aliquot.metrology.arithmetic import altitude_shift_ul
from aliquot.metrology.coverage import combine, coverage_pct, state, student_t
from aliquot.metrology.evaluation.budget import Influence, propagate
from aliquot.metrology.evaluation.decision import decide, worst
from aliquot.metrology.evaluation.influences import PointSample, device_influences, weighing_influences
from aliquot.metrology.evaluation.statistics import percent, standard_deviation
from aliquot.metrology.planning.plan import Plan, PointKey
from aliquot.metrology.planning.procedure import Rounding
from aliquot.metrology.planning.specification import DecisionRule, Device, PooledRepeatability
from aliquot.metrology.result import BudgetRow, Point, Verdict
from aliquot.metrology.traceability import correction_at
from aliquot.metrology.volume import liquid_density


def measure_point(sample: PointSample, key: PointKey) -> Point:
    """Statistics, limits and budget. The floor, the statement and the verdict follow in `conclude`."""
    target_ul, channel, direction = key
    limits = sample.plan.limits and sample.plan.limits.for_volume(target_ul)
    systematic_ul, random_ul = limits.at(target_ul) if limits else (None, None)
    point = Point(
        target_ul=target_ul,
        channel=channel,
        direction=direction,
        n=len(sample.measurements),
        systematic_limit_ul=systematic_ul,
        systematic_limit_pct=percent(systematic_ul, target_ul),
        random_limit_ul=random_ul,
        random_limit_pct=percent(random_ul, target_ul),
        limit_source=limits.source if limits else None,
        limit_second_hand=limits is not None and limits.second_hand,
        verdict="invalid",
    )
    volumes = [m.volume_ul for m in sample.measurements if m.volume_ul is not None]
    if not volumes:
        return point
    point = with_statistics(point, fmean(volumes), standard_deviation(volumes)).model_copy(
        update={
            "mean_mass_mg": sample.mass_mg,
            "water_c": sample.mean("water"),
            "altitude_shift_ul": _altitude_shift_ul(sample, target_ul),
        }
    )
    # Scatter is a large part of a piston's uncertainty, so a figure without it would mislead.
    if point.sd_ul is None and not sample.plan.spec.device.is_glassware:
        return point
    return _with_uncertainty(point, sample)


def with_statistics(point: Point, mean_ul: float, sd_ul: float | None) -> Point:
    error_ul = mean_ul - point.target_ul
    return point.model_copy(
        update={
            "mean_ul": mean_ul,
            "sd_ul": sd_ul,
            "cv_pct": percent(sd_ul, mean_ul),
            "systematic_ul": error_ul,
            "systematic_pct": percent(error_ul, point.target_ul),
        }
    )


def _altitude_shift_ul(sample: PointSample, target_ul: float) -> float | None:
    cushion = sample.plan.spec.air_cushion
    if not (cushion and cushion.volume_ul and cushion.rise_mm and cushion.use_pressure_hpa):
        return None
    kg_m3 = liquid_density(sample.plan.conversion, sample.mean("water"))
    if target_ul != sample.plan.spec.device.nominal_ul or kg_m3 > 15000:
        return None
    here_hpa = min(max(sample.mean("pressure"), 500), 1100)  # a mean of values on the edge may round over it
    return altitude_shift_ul(cushion.volume_ul, cushion.rise_mm, here_hpa, cushion.use_pressure_hpa, kg_m3)


def with_budget(point: Point, rows: Sequence[BudgetRow], fixed_factor: float | None) -> Point:
    """The point with U of the mean and of a single delivery, from the rows that count."""
    counted = [row for row in rows if row.counted]
    u_ul, dof = combine((row.contribution_ul, row.dof) for row in counted)
    k = fixed_factor or student_t(dof)
    single_ul, single_dof = combine(
        (row.contribution_ul * (math.sqrt(point.n) if row.name == "repeatability" else 1), row.dof)
        for row in counted
    )
    return point.model_copy(
        update={
            "u_ul": u_ul,
            "dof": dof,
            "k": k,
            "coverage_pct": coverage_pct(fixed_factor, dof),
            "expanded_ul": k * u_ul,
            "expanded_single_ul": (fixed_factor or student_t(single_dof)) * single_ul,
            "uncertainty_basis": "budget",
            "budget": tuple(rows),
        }
    )


def pooled_repeatability(plan: Plan, target_ul: float) -> PooledRepeatability | None:
    bands = plan.procedure.budget.pooled_repeatability
    return plan.spec.pooled_repeatability or next(
        (band for band in bands if band.applies_to(plan.spec.device, target_ul)), None
    )


def _with_uncertainty(point: Point, sample: PointSample) -> Point:
    rules, sd_ul = sample.plan.procedure.budget, point.sd_ul
    weighing, device = weighing_influences(sample), device_influences(sample)
    scatter = Influence("repeatability", "Repeatability", "volume_ul", "µl", 0, "normal")
    if sd_ul is not None:
        device.append(scatter._replace(width=sd_ul / math.sqrt(point.n), dof=point.n - 1))
    elif pooled := pooled_repeatability(sample.plan, point.target_ul):
        device.append(scatter._replace(width=pooled.sd_ul, dof=pooled.dof))
    _, rows = propagate(sample.plan.conversion, sample.estimates, weighing + device)
    weighing_u_ul = math.hypot(*(row.contribution_ul for row in rows[: len(weighing)]))
    device_u_ul = None if sd_ul is None else math.sqrt(sd_ul**2 - min(sd_ul, weighing_u_ul) ** 2)
    met = None if device_u_ul is None else weighing_u_ul < device_u_ul / 3
    point = point.model_copy(
        update={"weighing_u_ul": weighing_u_ul, "device_u_ul": device_u_ul, "one_third_met": met}
    )
    if met and rules.one_third_rule:
        # DKD guide, 5.3: the rule replaces the weighing's rows. The first method dropped the device's too.
        dropped = len(rows) - 1 if sample.plan.by_first_method else len(weighing)
        rows = (*(row.model_copy(update={"counted": False}) for row in rows[:dropped]), *rows[dropped:])
        point = with_budget(point, rows, rules.coverage_factor)
        return point.model_copy(update={"uncertainty_basis": "repeatability"})
    return with_budget(point, rows, rules.coverage_factor)


def with_floors(point: Point, nominal: Point, plan: Plan) -> Point:
    """Raise U to the procedure's share of U at nominal volume, and to the smallest that the lab states."""
    rules, device = plan.procedure.budget, plan.spec.device
    floor_ul = rules.smallest_ul(device, point.target_ul)
    if rules.floor_pct and point.target_ul < device.nominal_ul:
        nominal_ul = nominal.expanded_ul or _expected_at_nominal_ul(point, plan)
        share_pct = correction_at(rules.floor_pct, 100 * point.target_ul / device.nominal_ul)
        nominal_ul = max(nominal_ul, rules.smallest_ul(device, device.nominal_ul))
        floor_ul = max(floor_ul, nominal_ul * share_pct / 100)
    return raised_to(point, floor_ul)


def _expected_at_nominal_ul(point: Point, plan: Plan) -> float:
    """A stand-in for U at a nominal volume that is planned but not yet weighed."""
    nominal_ul = plan.spec.device.nominal_ul
    if plan.by_first_method or nominal_ul not in plan.volumes_ul:
        return 0.0  # the point's own budget has handling and air cushion at their full size
    ratio = nominal_ul / point.target_ul
    sizes = (
        row.contribution_ul * (ratio if row.name.startswith(("handling", "cushion")) else 1)
        for row in point.budget
    )
    return (point.k or 0) * math.hypot(*sizes)


def raised_to(point: Point, floor_ul: float) -> Point:
    if not (point.k and floor_ul):
        return point
    if floor_ul <= (point.expanded_ul or 0):
        return point.model_copy(update={"floor_ul": floor_ul})
    return point.model_copy(
        update={
            "floor_ul": floor_ul,
            "u_ul": floor_ul / point.k,
            "expanded_ul": floor_ul,
            "expanded_single_ul": max(floor_ul, point.expanded_single_ul or 0),
            "uncertainty_basis": "floor",
        }
    )


def with_verdict(point: Point, device: Device, rule: DecisionRule, rounding: Rounding, valid: bool) -> Point:
    """The point with its statement and verdict. If `valid` is false, the verdict is invalid."""
    if point.mean_ul is None or point.systematic_ul is None:
        return point
    systematic = decide(point.systematic_ul, point.systematic_limit_ul, point.expanded_ul, rule)
    random: Verdict = "not_judged" if point.random_limit_ul is None else "invalid"
    if point.sd_ul is not None:
        random = decide(point.sd_ul, point.random_limit_ul, None, "simple")
    complete = valid and point.expanded_ul is not None
    update: dict[str, object] = {
        "expanded_pct": percent(point.expanded_ul, point.target_ul),
        "systematic_verdict": systematic,
        "random_verdict": random,
        "verdict": worst((systematic, random)) if complete else "invalid",
    }
    if point.expanded_ul and point.k and point.coverage_pct:
        in_ml = device.nominal_ul >= (1000 if device.is_glassware else 10_000)
        stated = state(point.mean_ul, point.expanded_ul, point.k, point.coverage_pct, rounding, in_ml)
        keys = ("statement", "stated_value", "stated_uncertainty", "stated_unit")
        update.update(zip(keys, stated, strict=True))
    return point.model_copy(update=update)
