"""The mean of two days' tests, which PTB-Prüfregeln 21 asks of a certificate that states the error."""

import math
from collections.abc import Iterator

from aliquot.metrology.errors import InputError
from aliquot.metrology.evaluation.cautions import LIMIT_NOTES, limit_notes
from aliquot.metrology.evaluation.decision import worst
from aliquot.metrology.evaluation.evaluator import widest_room
from aliquot.metrology.evaluation.point import raised_to, with_budget, with_statistics, with_verdict
from aliquot.metrology.evaluation.remarks import deviation, note
from aliquot.metrology.evaluation.run_remarks import too_uncertain
from aliquot.metrology.evaluation.volumes import summarise_volumes
from aliquot.metrology.result import BudgetRow, Point, Result

_OUTDATED_NOTES = (
    "single_test",
    "no_repeatability",
    "uncertainty_too_large",
    "repeatability_only",
    "weighing_left_out",
    *LIMIT_NOTES,
)


def average_tests(first: Result, second: Result) -> Result:
    """One result from two tests of the same device, under the second's run id and with no certificate number.

    The instruments' errors are common to both and do not average out. Half the difference of the
    two means enters the budget as the half-width of a row `reproducibility`. No point gets a better
    verdict than it had in either test, since errors of opposite sign would otherwise cancel.
    """
    _require_same_test(first, second)
    pairs = list(zip(_sorted_points(first), _sorted_points(second), strict=True))
    means = [_mean_point(a, b, second) for a, b in pairs]
    points = tuple(_no_better_than(mean, *pair) for mean, pair in zip(means, pairs, strict=True))
    notes = [n for n in (*first.notes, *second.notes) if n.code not in _OUTDATED_NOTES]
    notes += [note("averaged", first=first.run_id, second=second.run_id)]
    for test in (first, second):
        own = zip(_sorted_points(test), means, strict=True)
        if any(worst([point.verdict, mean.verdict]) != mean.verdict for point, mean in own):
            notes.append(note("worse_test_counts", run_id=test.run_id))
    notes += limit_notes(second.device, points)
    notes += too_uncertain(points, second.method.largest_share_of_limit)
    deviations = [*first.deviations, *second.deviations]
    if first.started and second.started and first.started.date() == second.started.date():
        deviations.append(deviation("same_day", day=first.started.date().isoformat()))
    faulty = any(n.code.endswith("_failed") for n in notes)
    measurements = (*first.measurements, *second.measurements)
    rooms = (first.room.lowest, first.room.highest, second.room.lowest, second.room.highest)
    return second.model_copy(
        update={
            "certificate_number": None,
            "replaces": None,
            "correction_reason": None,
            "corrected_entries": (),
            "started": min(filter(None, (first.started, second.started)), default=None),
            "finished": max(filter(None, (first.finished, second.finished)), default=None),
            "simulated": first.simulated or second.simulated,
            "typed": first.typed or second.typed,
            "verdict": worst([*(point.verdict for point in points), "fail" if faulty else "not_judged"]),
            "operator": ", ".join(dict.fromkeys(filter(None, (first.operator, second.operator)))) or None,
            "instruments": tuple(dict.fromkeys((*first.instruments, *second.instruments))),
            "room": widest_room(rooms),
            "entered": tuple(dict.fromkeys((*first.entered, *second.entered))),
            "conditions_met": first.conditions_met and second.conditions_met,
            "failed_criteria": tuple(dict.fromkeys((*first.failed_criteria, *second.failed_criteria))),
            "deviations": tuple({d.text: d for d in deviations}.values()),
            "notes": tuple({n.text: n for n in notes}.values()),
            "points": points,
            "measurements": measurements,
            "volumes": summarise_volumes(measurements, second.request.dispenses_per_aspiration),
            "full_calibration": first.full_calibration and second.full_calibration,
            "finish_override": second.finish_override or first.finish_override,
            "table_reading": (*first.table_reading, *second.table_reading),
            "averaged_from": (first.run_id, second.run_id),
        }
    )


def _sorted_points(result: Result) -> list[Point]:
    return sorted(result.points, key=lambda p: (p.target_ul, p.channel, p.direction))


def _require_same_test(first: Result, second: Result) -> None:
    def traits(result: Result) -> dict[str, object]:
        device, points = result.device, _sorted_points(result)
        return {
            "device": (device.id, device.kind, device.nominal_ul),
            "procedure": result.procedure,
            "stage": result.stage,
            "purpose": result.purpose,
            "liquid": result.method.conversion.liquid.name,
            "liquid class": result.request.liquid_class,
            "decision rule": result.decision_rule,
            "reference temperature": result.method.conversion.reference_c,
            "test points": [(p.target_ul, p.channel, p.direction) for p in points],
            "limits": [(p.systematic_limit_ul, p.random_limit_ul) for p in points],
        }

    theirs = traits(second)
    for name, ours in traits(first).items():
        if ours != theirs[name]:
            raise InputError(
                f"The two tests differ in their {name}. Only like tests of one device are averaged."
            )
    same = first.run_id == second.run_id and first.measurements == second.measurements
    if same or first.averaged_from or second.averaged_from:
        raise InputError("Give two separate tests: not one twice, and none that is already a mean.")
    for result in (first, second):
        if result.request.density:
            raise InputError("Density runs are not averaged. Raise repeats in one run instead.")
        if result.verdict == "invalid":
            raise InputError(f"The test {result.run_id!r} is invalid and cannot be averaged. Repeat it.")


def _mean(a: float | None, b: float | None) -> float | None:
    return None if a is None or b is None else (a + b) / 2


def _mean_rows(a: Point, b: Point) -> Iterator[BudgetRow]:
    ours, theirs = ({row.name: row for row in point.budget} for point in (a, b))
    for name, row in (ours | theirs).items():
        pair = [rows[name] for rows in (ours, theirs) if name in rows]
        if name == "repeatability" and len(pair) == 2:  # the one row that is independent between the days
            u = math.hypot(pair[0].u, pair[1].u) / 2
            yield row.model_copy(update={"u": u, "contribution_ul": u, "dof": min(r.dof or 1 for r in pair)})
        else:
            yield max(pair, key=lambda r: r.contribution_ul)
    u = abs((a.mean_ul or 0) - (b.mean_ul or 0)) / 2 / math.sqrt(3)
    yield BudgetRow(
        name="reproducibility",
        label="Between the two tests",
        estimate=0,
        unit="µl",
        distribution="rectangular",
        u=u,
        sensitivity=1,
        contribution_ul=u,
    )


def _mean_point(a: Point, b: Point, result: Result) -> Point:
    # The random error is that within a day, and the worse day counts.
    sd_ul = max((sd for sd in (a.sd_ul, b.sd_ul) if sd is not None), default=None)
    point = with_statistics(b, _mean(a.mean_ul, b.mean_ul) or 0, sd_ul).model_copy(
        update={
            "n": a.n + b.n,
            "mean_mass_mg": _mean(a.mean_mass_mg, b.mean_mass_mg),
            "water_c": _mean(a.water_c, b.water_c),
            "altitude_shift_ul": _mean(a.altitude_shift_ul, b.altitude_shift_ul),
            "weighing_u_ul": max(a.weighing_u_ul or 0, b.weighing_u_ul or 0),
            "device_u_ul": None,
            "one_third_met": None,
        }
    )
    rows = [row.model_copy(update={"counted": True}) for row in _mean_rows(a, b)]
    point = with_budget(point, rows, result.method.coverage_factor)
    point = raised_to(point, max(a.floor_ul or 0, b.floor_ul or 0))
    return with_verdict(point, result.device, result.decision_rule, result.method.rounding, valid=True)


def _no_better_than(mean: Point, a: Point, b: Point) -> Point:
    keys = ("verdict", "systematic_verdict", "random_verdict")
    return mean.model_copy(update={key: worst(getattr(point, key) for point in (mean, a, b)) for key in keys})
