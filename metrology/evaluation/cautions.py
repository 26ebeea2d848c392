"""Notes that tell a reader what a verdict does not cover, or what should worry them.

The first method made none of these.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import fmean, linear_regression

from aliquot.metrology.coverage import student_t
from aliquot.metrology.evaluation.influences import assumed_meniscus_ul, balances_of
from aliquot.metrology.evaluation.remarks import Note, figures, note, significant
from aliquot.metrology.planning.plan import Plan, PointKey
from aliquot.metrology.planning.specification import Device
from aliquot.metrology.result import Context, Measurement, Point
from aliquot.metrology.volume import liquid_density

LIMIT_NOTES = ("uncertainty_exceeds_limit", "scatter_not_judged", "error_not_judged", "volumes_not_judged")
"""The codes that `limit_notes` gives. They qualify the verdict, so they belong beside it."""

_HIGH_ALTITUDE_HPA = 950  # our choice; DKD-R 8-1, 8.7.3, names no threshold
_TREND_PROBABILITY = 0.999
_FEWEST_FOR_A_DIGIT = 5


def cautions(
    plan: Plan, counted: Sequence[Measurement], points: Sequence[Point], context: Context
) -> Iterator[Note]:
    weighed = [m for m in counted if m.volume_ul is not None]
    yield from limit_notes(plan.spec.device, points)
    yield from _trend(weighed, points)
    certificates = [i.calibration for i in (*plan.balances, *context.instruments)]
    if context.started is None and any(c.certificate or c.due for c in certificates):
        yield note("undated")
    if weighed:
        yield from _input_notes(plan, weighed, context)


def limit_notes(device: Device, points: Sequence[Point]) -> Iterator[Note]:
    if count := sum((p.expanded_ul or 0) > (p.systematic_limit_ul or math.inf) for p in points):
        yield note("uncertainty_exceeds_limit", count=count)
    cvs_pct = [
        p.cv_pct for p in points if p.systematic_limit_ul and not p.random_limit_ul and p.cv_pct is not None
    ]
    if cvs_pct and not device.is_glassware:
        yield note("scatter_not_judged", cv_pct=significant(max(cvs_pct), 2))
    errors_pct = [
        p.systematic_pct or 0 for p in points if p.n and p.random_limit_ul and not p.systematic_limit_ul
    ]
    if errors_pct:
        yield note("error_not_judged", error_pct=significant(max(errors_pct, key=abs), 2))
    bare = [
        p.target_ul for p in points if p.limit_source and not (p.systematic_limit_ul or p.random_limit_ul)
    ]
    if bare:
        yield note("volumes_not_judged", volumes_ul=figures(dict.fromkeys(bare)))


def _drift_ul(volumes_ul: Sequence[float], point: Point) -> float:
    """The change from the first delivery to the last along a fitted line, or 0 if it is not significant."""
    n = len(volumes_ul)
    if n < 4:
        return 0.0
    slope, intercept = linear_regression(range(n), volumes_ul)
    scatter_ul = math.hypot(*(v - intercept - slope * i for i, v in enumerate(volumes_ul))) / math.sqrt(n - 2)
    # Rounded readings can lie on an exact line by chance.
    rounding_ul = math.hypot(
        *(row.contribution_ul for row in point.budget if row.name.startswith("resolution"))
    )
    slope_u = max(scatter_ul, rounding_ul) / math.sqrt(n * (n * n - 1) / 12)
    return slope * (n - 1) if abs(slope) > student_t(n - 2, _TREND_PROBABILITY) * slope_u else 0.0


def _trend(weighed: Sequence[Measurement], points: Sequence[Point]) -> Iterator[Note]:
    """DKD-R 8-1, 8.9.3. A drift counts if it is over a quarter of the limit; with no limit, over U."""
    series: dict[PointKey, list[float]] = defaultdict(list)
    for m in weighed:
        series[m.point].append(m.volume_ul or 0)
    found = []
    for point in points:
        drift_ul = _drift_ul(series[point.target_ul, point.channel, point.direction], point)
        threshold_ul = point.systematic_limit_ul / 4 if point.systematic_limit_ul else point.expanded_ul
        if threshold_ul and abs(drift_ul) > threshold_ul:
            found.append((abs(drift_ul) / threshold_ul, point.target_ul, point.channel, drift_ul))
    if found:
        _, target_ul, channel, drift_ul = max(found)
        yield note(
            "trend", count=len(found), target_ul=target_ul, channel=channel, drift_ul=significant(drift_ul, 2)
        )


def typed_digit_mg(plan: Plan, counted: Sequence[Measurement], context: Context) -> float:
    """The last digit of typed masses whose balance is not named, or 0 if they do not show one."""
    if (
        plan.by_first_method
        or not context.typed
        or len(counted) < _FEWEST_FOR_A_DIGIT
        or balances_of(plan, context)
    ):
        return 0.0
    read_mg = {
        m.mass_mg - (m.evaporation_mg if m.direction == "added" else -m.evaporation_mg) for m in counted
    }
    if len(read_mg) <= len({m.target_ul for m in counted}):  # equal masses say nothing about the digit
        return 0.0
    digits_mg = (100.0, 10.0, 1.0, 0.1, 0.01, 0.001)
    return next(
        (d for d in digits_mg if all(abs(mg) < 1e12 and abs(math.remainder(mg, d)) < 1e-5 for mg in read_mg)),
        0.0,
    )


def _input_notes(plan: Plan, weighed: Sequence[Measurement], context: Context) -> Iterator[Note]:
    liquid, pressure_hpa = plan.conversion.liquid, fmean(m.pressure_hpa or 0 for m in weighed)
    if plan.spec.device.has_air_cushion and pressure_hpa < _HIGH_ALTITUDE_HPA:
        yield note("high_altitude", pressure_hpa=math.floor(pressure_hpa))
    if liquid.source and liquid.density_kg_m3:
        liquid_c = round(fmean(m.water_c or 0 for m in weighed), 1)
        kg_m3 = round(liquid_density(plan.conversion, liquid_c), 1)
        yield note(
            "liquid_density",
            liquid=liquid.name,
            density_kg_m3=kg_m3,
            temperature_c=liquid_c,
            source=liquid.source,
        )
    if half_width_ul := assumed_meniscus_ul(plan):
        yield note("meniscus_assumed", half_width_ul=significant(half_width_ul, 3))
    if plan.is_too_coarse(digit_mg := typed_digit_mg(plan, weighed, context)):
        required_mg = significant(plan.balance_demand.readability_mg or 0, 3)
        yield note("coarse_readings", readability_mg=digit_mg, required_mg=required_mg)
    # A rate measured on a quiet pan is often a little below zero, so only a stated gain is remarked on.
    stated = context.typed or plan.spec.evaporation.gain_expected
    if stated and (loss_mg := fmean(min(max(m.evaporation_mg, -1e9), 1e9) for m in weighed)) < 0:
        yield note("evaporation_gain", gain_mg=significant(-loss_mg, 2))
