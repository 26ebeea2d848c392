"""The deviations and notes that only a finished run can show."""

from collections.abc import Iterator, Sequence
from statistics import fmean

from aliquot.metrology.density import air_formula_for
from aliquot.metrology.errors import InputError
from aliquot.metrology.evaluation.remarks import Deviation, Note, deviation, figures, note
from aliquot.metrology.planning.plan import Plan
from aliquot.metrology.planning.specification import EvaporationMethod, RunSpec
from aliquot.metrology.result import Context, Measurement, Point
from aliquot.metrology.traceability import SensorRecord
from aliquot.metrology.volume import volume_of

_UNITS = {"air": "K", "water": "K", "humidity": "%", "pressure": "hPa"}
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
                if actual > rules.of(quantity) * (1 + 1e-9):
                    yield deviation(
                        "sensor_uncertainty",
                        instrument=sensor.id,
                        quantity=quantity,
                        actual=actual,
                        allowed=rules.of(quantity),
                        unit=_UNITS[quantity],
                    )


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
        required_mg = float(f"{plan.balance_demand.readability_mg:.3g}")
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


def device_faults(spec: RunSpec) -> Iterator[Note]:
    """Faults that fail a device regardless of its volumes."""
    if spec.inspection and (failed := [key for key in _CHECKS if getattr(spec.inspection, key) is False]):
        yield note("inspection_failed", items=", ".join(failed))
    if timing := spec.timing:
        for code, actual_s, least_s, most_s in (
            ("delivery_time_failed", timing.delivery_s, timing.delivery_min_s, timing.delivery_max_s),
            ("waiting_time_failed", timing.waiting_s, timing.waiting_min_s, timing.waiting_max_s),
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
    if plan.procedure.inspection and not inspected:
        yield note("not_inspected")
    if plan.procedure.two_tests:
        yield note("single_test")


def too_uncertain(points: Sequence[Point], share: float | None) -> Iterator[Note]:
    if share and any(
        p.systematic_limit_ul and (p.expanded_ul or 0) > share * p.systematic_limit_ul for p in points
    ):
        yield note("uncertainty_too_large", share=share)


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
    if any(point.sd_ul is None for point in budgeted):
        yield note("no_repeatability")
    for basis, code in (("repeatability", "repeatability_only"), ("floor", "uncertainty_floor")):
        if any(point.uncertainty_basis == basis for point in budgeted):
            yield note(code)
    yield from too_uncertain(points, plan.procedure.budget.largest_share_of_limit)
    shifts = [point.altitude_shift_ul for point in points if point.altitude_shift_ul is not None]
    if shifts and plan.spec.air_cushion:
        shift_ul = float(f"{fmean(shifts):.3g}")
        yield note("altitude", pressure_hpa=plan.spec.air_cushion.use_pressure_hpa, shift_ul=shift_ul)
