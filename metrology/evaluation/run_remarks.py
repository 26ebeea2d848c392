"""The deviations and notes that only a finished run can show."""

from collections.abc import Iterator, Sequence
from statistics import fmean

from aliquot.metrology.density import air_formula_for
from aliquot.metrology.environment import RoomRange
from aliquot.metrology.errors import InputError
from aliquot.metrology.evaluation.point import pooled_repeatability
from aliquot.metrology.evaluation.remarks import Deviation, Note, deviation, figures, note, significant
from aliquot.metrology.planning.plan import Plan, exceeds
from aliquot.metrology.planning.specification import EvaporationMethod
from aliquot.metrology.result import Context, Measurement, Point
from aliquot.metrology.traceability import SensorRecord
from aliquot.metrology.volume import volume_of

_UNITS = {"air": "K", "water": "K", "humidity": "%", "pressure": "hPa"}
_BASIS_NOTES = ("repeatability_only", "weighing_left_out", "uncertainty_floor", "smallest_uncertainty")
_CHECKS = ("material", "inscriptions", "marks", "strain")


def evaporation_method(plan: Plan, counted: Sequence[Measurement], context: Context) -> EvaporationMethod:
    """Typed weighings have no resting levels, so they count as corrected only if they state a loss."""
    asked = plan.spec.evaporation.method
    if not context.typed:
        return asked
    if not any(m.evaporation_mg for m in counted):
        return "none"
    return "blank" if asked == "blank" else "stated"


def waived(plan: Plan, context: Context) -> frozenset[str]:
    """What the overrides at the start and at the finish waive."""
    return plan.waived.union(context.override.waives if context.override else ())


def room_deviations(plan: Plan, counted: Sequence[Measurement], context: Context) -> Iterator[Deviation]:
    if override := context.override:
        yield deviation("override_at_finish", waives=", ".join(override.waives), reason=override.reason)
    for criterion in dict.fromkeys(context.failed):
        code = "criterion_waived" if criterion in waived(plan, context) else "criterion_failed"
        yield deviation(code, criterion=criterion)
    if not context.failed and (count := sum(not m.conditions_met for m in counted)):
        yield deviation("conditions_not_met", count=count)
    rules = plan.procedure.budget.sensors
    for sensor in context.instruments if rules.binding else ():
        if isinstance(sensor, SensorRecord):
            for quantity in sensor.measures:
                actual = (sensor.calibration.uncertainty(quantity) or 0) * 2 / sensor.calibration.k
                if exceeds(actual, rules.of(quantity)):
                    yield deviation(
                        "sensor_uncertainty",
                        instrument=sensor.id,
                        quantity=quantity,
                        actual=actual,
                        allowed=rules.of(quantity),
                        unit=_UNITS[quantity],
                    )


def liquid_deviations(plan: Plan, room: RoomRange) -> Iterator[Deviation]:
    rules, lowest_c, highest_c = plan.procedure.water, room.lowest.water_c, room.highest.water_c
    if lowest_c is None or highest_c is None:
        return
    if rules.range_c and not rules.range_c[0] <= lowest_c <= highest_c <= rules.range_c[1]:
        min_c, max_c = rules.range_c
        yield deviation(
            "liquid_temperature", lowest_c=lowest_c, highest_c=highest_c, min_c=min_c, max_c=max_c
        )
    if exceeds(span_k := min(highest_c - lowest_c, 1e6), rules.span_k):
        yield deviation("liquid_drift", actual_k=round(span_k, 3), allowed_k=rules.span_k)


def _listed(indices: Sequence[int]) -> str:
    return figures(indices[:20]) + (", …" if len(indices) > 20 else "")


def measurement_deviations(
    plan: Plan, measurements: Sequence[Measurement], points: Sequence[Point], method: EvaporationMethod
) -> Iterator[Deviation]:
    for m in measurements:
        if m.discarded:
            yield deviation("discarded", index=m.index, reason=m.discard_reason or "no reason was given")
    lost = [m for m in measurements if not m.discarded and m.volume_ul is None]
    if lost:
        try:
            volume_of(plan, lost[0].mass_mg, lost[0].environment)
        except InputError as error:
            yield deviation("no_volume", count=len(lost), index=lost[0].index, cause=str(error))
    counted = [m for m in measurements if not m.discarded]
    if coarse_mg := [m.readability_mg or 0 for m in counted if plan.is_too_coarse(m.readability_mg)]:
        required_mg = significant(plan.balance_demand.readability_mg or 0, 3)
        yield deviation(
            "balance_too_coarse", count=len(coarse_mg), readability_mg=max(coarse_mg), required_mg=required_mg
        )
    if in_parts := [m.index for m in counted if m.parts > 1]:
        yield deviation("delivered_in_parts", indices=_listed(in_parts))
    if not plan.open_ended and (missing := sum(max(0, plan.repeats - point.n) for point in points)):
        planned = plan.repeats * len(points)
        yield deviation("incomplete", made=planned - missing, planned=planned)
    if count := sum(point.n == 0 for point in points):
        yield deviation("empty_points", count=count)
    if count := sum(p.n == 1 and (p.expanded_ul is None or p.random_limit_ul is not None) for p in points):
        yield deviation("single_measurement", count=count)
    below_ul = plan.procedure.correct_evaporation_below_ul
    if method == "none" and below_ul and any(point.target_ul < below_ul for point in points):
        yield deviation("evaporation_uncorrected", below_ul=below_ul)


def device_faults(plan: Plan) -> Iterator[Note]:
    """Faults that fail a device regardless of its volumes."""
    spec = plan.spec
    if spec.inspection and (failed := [key for key in _CHECKS if getattr(spec.inspection, key) is False]):
        yield note("inspection_failed", items=", ".join(failed))
    if timing := spec.timing:
        marked_s = None if plan.by_first_method else spec.device.waiting_time_s  # PTB 21, 3.2
        least_wait_s = max(filter(None, (timing.waiting_min_s, marked_s)), default=None)
        for code, actual_s, least_s, most_s in (
            ("delivery_time_failed", timing.delivery_s, timing.delivery_min_s, timing.delivery_max_s),
            ("waiting_time_failed", timing.waiting_s, least_wait_s, timing.waiting_max_s),
        ):
            if actual_s is not None and least_s is not None and actual_s < least_s:
                yield note(code, actual_s=actual_s, limit_s=least_s)
            elif actual_s is not None and most_s is not None and actual_s > most_s:
                yield note(code, actual_s=actual_s, limit_s=most_s)


def method_notes(plan: Plan, counted: Sequence[Measurement], context: Context) -> Iterator[Note]:
    spec, conversion = plan.spec, plan.conversion
    weighed = [m for m in counted if m.volume_ul is not None]
    if conversion.gamma_ppm_per_k:
        yield note(
            "at_reference_temperature",
            reference_c=conversion.reference_c,
            gamma_ppm_per_k=conversion.gamma_ppm_per_k,
        )
    elif weighed:
        yield note("at_measured_temperature", temperature_c=round(fmean(m.water_c or 0 for m in weighed), 1))
    if conversion.correction_ul:
        yield note("volume_correction", correction_ul=round(conversion.correction_ul, 2))
    formula = conversion.air_formula
    if any(air_formula_for(formula, m.air_c or 0, m.pressure_hpa or 0) != formula for m in weighed):
        yield note("air_formula_replaced", formula=formula)
    if context.entered:
        yield note("entered", quantities=", ".join(context.entered))
    inspected = spec.inspection and all(getattr(spec.inspection, key) is not None for key in _CHECKS)
    if spec.density:
        return
    if plan.procedure.inspection and not inspected:
        yield note("not_inspected")
    if plan.procedure.two_tests:
        yield note("single_test")


def too_uncertain(points: Sequence[Point], share: float | None) -> Iterator[Note]:
    if share and any(
        p.systematic_limit_ul and (p.expanded_ul or 0) > share * p.systematic_limit_ul for p in points
    ):
        yield note("uncertainty_too_large", share=share)


def _basis_note(plan: Plan, point: Point) -> str | None:
    """The code of the note that explains a U which is not that of the whole budget."""
    if point.uncertainty_basis == "repeatability":
        return "repeatability_only" if sum(row.counted for row in point.budget) == 1 else "weighing_left_out"
    if point.uncertainty_basis == "floor":
        smallest_ul = plan.procedure.budget.smallest_ul(plan.spec.device, point.target_ul)
        return "smallest_uncertainty" if point.expanded_ul == smallest_ul else "uncertainty_floor"
    return None


def uncertainty_notes(plan: Plan, points: Sequence[Point]) -> Iterator[Note]:
    budgeted = [point for point in points if point.budget]
    if any(row.assumed for point in budgeted for row in point.budget):
        yield note("assumed_uncertainties")
    if (
        plan.spec.device.is_glassware
        and budgeted
        and all(row.name != "meniscus" for row in budgeted[0].budget)
    ):
        yield note("no_meniscus_term")
    pooled = [pooled_repeatability(plan, p.target_ul) for p in budgeted if p.sd_ul is None]
    if None in pooled:
        yield note("no_repeatability")
    for sd_ul in dict.fromkeys(found.sd_ul for found in pooled if found):
        yield note("pooled_repeatability", sd_ul=sd_ul)
    bases = {_basis_note(plan, point) for point in budgeted}
    yield from (note(code) for code in _BASIS_NOTES if code in bases)
    yield from too_uncertain(points, plan.procedure.budget.largest_share_of_limit)
    shifts = [point.altitude_shift_ul for point in points if point.altitude_shift_ul is not None]
    if shifts and plan.spec.air_cushion:
        shift_ul = significant(fmean(shifts), 3)
        yield note("altitude", pressure_hpa=plan.spec.air_cushion.use_pressure_hpa, shift_ul=shift_ul)
