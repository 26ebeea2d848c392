"""From a plan and its measurements to the result document. The same input always gives the same result."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from aliquot.metrology.environment import KEYS, Environment, RoomRange
from aliquot.metrology.evaluation import run_remarks
from aliquot.metrology.evaluation.cautions import cautions, typed_digit_mg
from aliquot.metrology.evaluation.decision import worst
from aliquot.metrology.evaluation.influences import PointSample, balances_of
from aliquot.metrology.evaluation.point import measure_point, with_floors, with_verdict
from aliquot.metrology.evaluation.pycnometer import measured_density, plan_for_sample
from aliquot.metrology.evaluation.remarks import deviation, note
from aliquot.metrology.evaluation.volumes import summarise_volumes
from aliquot.metrology.planning.plan import Plan, PointKey
from aliquot.metrology.planning.specification import SAMPLE_CHANNEL
from aliquot.metrology.result import Context, Measurement, Method, Point, Result
from aliquot.metrology.traceability import SensorRecord
from aliquot.metrology.volume import with_volume

_FROM_CONTEXT = (
    "run_id", "certificate_number", "bench", "balance", "lab", "started", "finished", "software_version",
    "typed", "entered", "table_reading",
)  # fmt: skip
NOT_A_FULL_CALIBRATION = (
    "fewer_channels",
    "fewer_volumes",
    "uneven_points",
    "empty_points",
    "differs_from_register",
)
"""The deviations that keep a run from counting as a calibration of the whole device."""


def evaluate(plan: Plan, measurements: Sequence[Measurement], context: Context | None = None) -> Result:
    """Compute the result of a run. Each volume is recomputed from its mass and room values.

    It does not raise: what is missing becomes a deviation, a null and an `invalid` verdict. The room
    is not judged here; `context.failed` and each measurement's `conditions_met` say how it behaved.
    """
    context, spec = context or Context(), plan.spec
    sample_plan = plan_for_sample(plan, measurements)
    recorded = tuple(with_volume(_plan_for(m.channel, plan, sample_plan), m) for m in measurements)
    counted = [m for m in recorded if not m.discarded]
    room = _room(context, counted)
    # An open-ended run may stop anywhere, so the points that it did not reach are not missing.
    planned = [] if plan.open_ended else plan.points
    keys = dict.fromkeys([*planned, *(m.point for m in counted)])
    points = _points(plan, sample_plan, counted, context, room, keys)
    density = sample_plan and measured_density(plan, sample_plan.conversion.liquid, points, context)
    method = run_remarks.evaporation_method(plan, counted, context)
    faults = list(run_remarks.device_faults(plan))
    simulated = spec.simulated or context.simulated
    sensors = [i for i in context.instruments if isinstance(i, SensorRecord)]
    deviations = (
        *plan.deviations,
        *run_remarks.room_deviations(plan, counted, context),
        *run_remarks.measurement_deviations(plan, recorded, points, method),
        *run_remarks.liquid_deviations(plan, room),
        *([deviation("no_density")] if spec.density and not density else []),
        *context.deviations,
    )
    partial = any(found.code in NOT_A_FULL_CALIBRATION for found in deviations)
    return Result(
        **{name: getattr(context, name) for name in _FROM_CONTEXT},
        simulated=simulated,
        verdict=worst([*(point.verdict for point in points), "fail" if faults else "not_judged"]),
        decision_rule=plan.decision_rule,
        procedure=plan.procedure.id,
        method=_method(plan),
        device=spec.device,
        stage=spec.stage,
        operator=spec.operator,
        request=spec,
        instruments=(*balances_of(plan, context), *sensors),
        room=room,
        conditions_met=not context.failed and all(m.conditions_met for m in counted),
        failed_criteria=tuple(dict.fromkeys(context.failed)),
        evaporation_method=method,
        deviations=deviations,
        notes=(
            *([note("simulated")] if simulated else []),
            *faults,
            *plan.notes,
            *run_remarks.method_notes(plan, counted, context),
            *run_remarks.uncertainty_notes(plan, points),
            *([] if plan.by_first_method else cautions(plan, counted, points, context)),
            *context.notes,
        ),
        points=tuple(points),
        measurements=recorded,
        purpose=plan.purpose,
        full_calibration=plan.purpose == "calibration" and not partial,
        finish_override=context.override,
        volumes=() if spec.density else summarise_volumes(recorded, spec.dispenses_per_aspiration),
        density=density,
    )


def evaluate_point(
    plan: Plan, measurements: Sequence[Measurement], context: Context, point: PointKey
) -> Point:
    """One point as the run stands. At a partial volume, U may still change with U at nominal volume."""
    # The other channels affect this point only through their room values.
    sample_plan = plan_for_sample(plan, measurements)
    own_plan = _plan_for(point[1], plan, sample_plan)
    counted = [
        with_volume(own_plan, m) if m.channel == point[1] else m for m in measurements if not m.discarded
    ]
    return _points(plan, sample_plan, counted, context, _room(context, counted), [point])[0]


def _plan_for(channel: int, plan: Plan, sample_plan: Plan | None) -> Plan:
    return sample_plan if sample_plan and channel == SAMPLE_CHANNEL else plan


def widest_room(rooms: Iterable[Environment | Measurement]) -> RoomRange:
    """The lowest and the highest of each quantity."""
    listed = list(rooms)
    values = {key: [v for room in listed if (v := getattr(room, key)) is not None] for key in KEYS.values()}
    return RoomRange(
        lowest=Environment(**{key: min(found, default=None) for key, found in values.items()}),
        highest=Environment(**{key: max(found, default=None) for key, found in values.items()}),
    )


def _room(context: Context, counted: Sequence[Measurement]) -> RoomRange:
    return widest_room([context.room.lowest, context.room.highest, *counted])


def _points(
    plan: Plan,
    sample_plan: Plan | None,
    counted: Sequence[Measurement],
    context: Context,
    room: RoomRange,
    keys: Iterable[PointKey],
) -> list[Point]:
    waived = run_remarks.waived(plan, context)
    room_held = (
        waived.issuperset(context.failed) if context.failed else all(m.conditions_met for m in counted)
    )
    groups: dict[PointKey, list[Measurement]] = defaultdict(list)
    for measurement in counted:
        groups[measurement.point].append(measurement)
    measured: dict[PointKey, Point] = {}
    digit_mg = typed_digit_mg(plan, counted, context)

    def measure(key: PointKey) -> Point:
        if key not in measured:
            usable = [m for m in groups[key] if m.volume_ul is not None]
            sample = PointSample(_plan_for(key[1], plan, sample_plan), context, room, usable, digit_mg)
            measured[key] = measure_point(sample, key)
        return measured[key]

    device, points = plan.spec.device, []
    for key in keys:
        point = with_floors(measure(key), measure((device.nominal_ul, key[1], key[2])), plan)
        too_coarse = "balance" not in waived and any(
            plan.is_too_coarse(m.readability_mg) for m in groups[key]
        )
        valid = room_held and point.n == len(groups[key]) and not too_coarse
        point = with_verdict(point, device, plan.decision_rule, plan.procedure.budget.rounding, valid)
        if plan.open_ended and valid and point.n == 1:  # the run was stopped at a point's first delivery
            point = point.model_copy(
                update={"verdict": "fail" if point.systematic_verdict == "fail" else "not_judged"}
            )
        points.append(point)
    return points


def _method(plan: Plan) -> Method:
    procedure = plan.procedure
    return Method(
        title=procedure.title,
        source=procedure.source,
        second_hand=procedure.second_hand,
        repeats=plan.repeats,
        adjustment=plan.adjustment,
        tip_change_every=plan.tip_change_every,
        water_grade=procedure.water.grade,
        rounding=procedure.budget.rounding,
        coverage_factor=procedure.budget.coverage_factor,
        largest_share_of_limit=procedure.budget.largest_share_of_limit,
        conversion=plan.conversion,
        room_limits=plan.room_limits,
        name=plan.method_name,
    )
