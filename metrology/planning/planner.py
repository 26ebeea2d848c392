"""Turns a request into a plan: resolves defaults, refuses contradictions and lists deviations."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from math import ceil

from aliquot.metrology import glassware, materials
from aliquot.metrology.environment import RoomLimits
from aliquot.metrology.errors import InputError
from aliquot.metrology.evaluation.remarks import Note, figure, note
from aliquot.metrology.planning.catalogue import Catalogue
from aliquot.metrology.planning.deviations import planned_deviations, too_coarse
from aliquot.metrology.planning.limits import named_limits, own_limits
from aliquot.metrology.planning.liquids import resolve_liquid
from aliquot.metrology.planning.plan import CURRENT_METHOD, Conversion, ErrorLimits, Plan, exceeds
from aliquot.metrology.planning.procedure import BalanceDemand, Procedure
from aliquot.metrology.planning.specification import (
    MAX_MEASUREMENTS,
    Device,
    Direction,
    Evaporation,
    Liquid,
    RunSpec,
)
from aliquot.metrology.traceability import BalanceRecord
from aliquot.metrology.volume import expected_mg

_DIRECTIONS: dict[str, tuple[Direction, ...]] = {
    "add": ("added",),
    "remove": ("removed",),
    "draw-return": ("removed", "added"),
}


def plan_run(
    spec: RunSpec,
    catalogue: Catalogue,
    default_procedure: str = "dkd-r-8-1",
    balances: Sequence[BalanceRecord] = (),
    started: datetime | None = None,
) -> Plan:
    """Resolve a request, or raise InputError.

    A balance that is too coarse does not raise: see `Plan.balance_unsuitable`. The acclimatising
    time is checked only if `started` is given.
    """
    device, dispenses = spec.device, spec.dispenses_per_aspiration
    _check_device(spec)
    _check_evaporation(spec.evaporation)
    procedure = _procedure(spec, catalogue, default_procedure)
    conversion = _conversion(spec, procedure, catalogue)
    volumes_ul = _volumes(spec, procedure, catalogue)
    limits = _limits(spec, catalogue, volumes_ul)
    own_change = spec.tips.change_every if spec.tips else None
    plan = Plan(
        spec=spec,
        procedure=procedure,
        conversion=conversion,
        limits=limits,
        decision_rule=spec.decision_rule or procedure.decision_rule,
        volumes_ul=volumes_ul,
        repeats=spec.repeats or ceil(procedure.repeats / dispenses) * dispenses,
        channels=_channels(spec),
        directions=_DIRECTIONS[spec.weighing],
        lifted=device.is_glassware if spec.lifted is None else spec.lifted,
        adjustment=glassware.adjustment_of(device),
        tip_change_every=(own_change or procedure.tips.change_every) if device.has_tips else None,
        room_limits=_room_limits(procedure, spec.reference_c),
        balances=tuple(balances),
        balance_demand=_balance_demand(procedure, device, volumes_ul, limits, conversion),
        balance_unsuitable=None,
        deviations=(),
        notes=tuple(_notes(spec, procedure, limits, catalogue, default_procedure)),
        method_name=CURRENT_METHOD,
        purpose=spec.purpose or procedure.purpose,
    )
    if plan.total > MAX_MEASUREMENTS:
        raise InputError(
            f"This run has {plan.total} measurements, and {MAX_MEASUREMENTS} is the most. "
            "Split it by volumes_ul or by channels."
        )
    _check_dispenses(plan)
    coarse = filter(None, (too_coarse(plan, balance.id, balance.readability_mg) for balance in balances))
    deviations = planned_deviations(plan, _usual_volumes(spec, procedure), started)
    return plan.model_copy(update={"deviations": deviations, "balance_unsuitable": next(coarse, None)})


def _check_device(spec: RunSpec) -> None:
    device = spec.device
    for key, volume_ul in (("minimum_ul", device.minimum_ul), ("division_ul", device.division_ul)):
        if exceeds(volume_ul, device.nominal_ul):
            raise InputError(f"device.{key} is more than the nominal volume. Give both in µl.")
    if device.is_glassware and device.channels > 1:
        raise InputError(f"A {device.kind} has one channel. Leave device.channels out.")
    if spec.air_cushion and not device.has_air_cushion:
        raise InputError("air_cushion is for piston pipettes of type A. Leave it out.")
    if spec.meniscus and not device.is_glassware:
        raise InputError("meniscus is for glassware. Leave it out.")
    if spec.lot and device.kind != "burette":
        raise InputError("The lot rule is for burettes. Leave lot out, or put the number under order.")


def _check_evaporation(asked: Evaporation) -> None:
    for key, value in (("loss_mg", asked.loss_mg), ("rate_mg_per_s", asked.rate_mg_per_s)):
        if value is not None and value < 0 and not asked.gain_expected:
            raise InputError(
                f"evaporation.{key} is {figure(value)}, which means that the vessel gains mass. Write a loss "
                "without the minus sign. If the liquid draws water, set evaporation.gain_expected."
            )


def _check_dispenses(plan: Plan) -> None:
    count, device = plan.spec.dispenses_per_aspiration, plan.spec.device
    if count == 1:
        return
    if device.is_glassware or plan.directions != ("added",):
        raise InputError('dispenses_per_aspiration is for piston apparatus, with the weighing "add".')
    if exceeds(count * max(plan.volumes_ul), device.nominal_ul):
        raise InputError(
            f"{count} dispenses of {figure(max(plan.volumes_ul))} µl are more than the device's "
            f"{figure(device.nominal_ul)} µl. Give smaller volumes_ul, or fewer dispenses_per_aspiration."
        )
    for key, value in (("repeats", plan.repeats), ("tips.change_every", plan.tip_change_every)):
        if value and value % count:
            raise InputError(f"{key} is {value}. Make it a multiple of dispenses_per_aspiration, {count}.")


def _limits(spec: RunSpec, catalogue: Catalogue, volumes_ul: tuple[float, ...]) -> ErrorLimits | None:
    own = spec.limits
    if own is None:
        return catalogue.limits_for(spec.device)
    if own.name is None:
        return own_limits(own, spec.device)
    return named_limits(own.name, catalogue.named_limits).limits_for(spec.device, own.tip_ul, volumes_ul)


def _procedure(spec: RunSpec, catalogue: Catalogue, default_name: str) -> Procedure:
    named = catalogue.procedure(spec.procedure or default_name)
    if spec.procedure or named.covers(spec.device):
        return named
    return next((other for other in catalogue.procedures.values() if other.covers(spec.device)), named)


def _conversion(spec: RunSpec, procedure: Procedure, catalogue: Catalogue) -> Conversion:
    device = spec.device
    usual = Liquid(name="mercury" if glassware.needs_mercury(device) else "water")
    liquid = resolve_liquid(spec.liquid or usual, catalogue.liquids)
    gamma, half_width = device.gamma_ppm_per_k, device.gamma_half_width_ppm_per_k
    # What a piston pipette is made of does not tell how its volume follows the temperature.
    if gamma is None and device.material is not None and not device.has_tips:
        gamma = materials.gamma_ppm_per_k(device.material)
    if gamma is None and device.is_glassware:
        gamma = materials.MATERIALS["borosilicate-3.3"]
        half_width = max(half_width or 0, materials.MATERIALS["soda-lime"] - gamma)
    return Conversion(
        liquid=liquid,
        water_formula=procedure.water_formula,
        air_formula=procedure.air_formula,
        weights_density_kg_m3=spec.weights_density_kg_m3,
        gamma_ppm_per_k=gamma or 0,
        gamma_half_width_ppm_per_k=0.05 * abs(gamma or 0) if half_width is None else half_width,
        reference_c=spec.reference_c,
        correction_ul=_correction_ul(spec, liquid),
    )


def _correction_ul(spec: RunSpec, liquid: Liquid) -> float:
    device = spec.device
    if device.kind == "micro-azotometer":
        return -1.0 if liquid.name == "mercury" else 0.0
    inverted = spec.meniscus is not None and spec.meniscus.inverted
    if device.kind not in ("gas-burette", "gas-tube"):
        if inverted:
            raise InputError("meniscus.inverted is for gas burettes and gas tubes. Leave it out.")
        return 0.0
    if not inverted and device.sealing_liquid in (None, liquid.name):
        return 0.0
    if device.bore_mm is None or device.sealing_liquid is None:
        raise InputError(
            "This test needs a meniscus correction. Give device.bore_mm and device.sealing_liquid."
        )
    return glassware.gas_meniscus_correction_ul(
        device.bore_mm, device.sealing_liquid, liquid.name, device.line_width_mm or 0
    )


def _usual_volumes(spec: RunSpec, procedure: Procedure) -> tuple[float, ...]:
    device = spec.device
    if device.is_glassware:
        return glassware.points_to_test(device, spec.lot)
    if not device.variable:
        return (device.nominal_ul,)
    shares = (float(f"{device.nominal_ul * pct / 100:.12g}") for pct in procedure.volumes_pct)
    return tuple(dict.fromkeys(max(share, device.minimum_ul or 0.001) for share in shares))


def _volumes_with_limits(spec: RunSpec, catalogue: Catalogue) -> tuple[float, ...]:
    """A liquid handler is tested by default at the volumes for which it has limits."""
    own = spec.limits
    if own is None or own.has_figures or spec.device.kind != "liquid-handler":
        return ()
    rows = named_limits(own.name, catalogue.named_limits).rows_for(own.tip_ul) if own.name else own.by_volume
    return tuple(sorted({row.volume_ul for row in rows}))


def _volumes(spec: RunSpec, procedure: Procedure, catalogue: Catalogue) -> tuple[float, ...]:
    volumes_ul = spec.volumes_ul or _volumes_with_limits(spec, catalogue) or _usual_volumes(spec, procedure)
    if len(set(volumes_ul)) < len(volumes_ul):
        raise InputError("volumes_ul names a volume twice. Name each once, and raise repeats.")
    largest_ul = max((spec.device.nominal_ul, *(spec.device.marks_ul or ())))
    if exceeds(max(volumes_ul), largest_ul):
        raise InputError(
            f"The test volume of {figure(max(volumes_ul))} µl is more than the device's "
            f"{figure(largest_ul)} µl. Give both in µl, and the largest volume as nominal_ul."
        )
    return volumes_ul


def _channels(spec: RunSpec) -> tuple[int, ...]:
    count = spec.device.channels
    channels = spec.channels or tuple(range(1, count + 1))
    if len(set(channels)) < len(channels) or max(channels) > count:
        raise InputError(f"Name each of the channels once, from 1 to {count} (device.channels).")
    return channels


def _room_limits(procedure: Procedure, reference_c: float) -> RoomLimits:
    room = procedure.room
    if not procedure.room_follows_reference:
        return room
    ends = {"air_min_c": room.air_min_c, "air_max_c": room.air_max_c}
    return room.model_copy(update={key: c + reference_c - 20 for key, c in ends.items() if c is not None})


def _balance_demand(
    procedure: Procedure,
    device: Device,
    volumes_ul: tuple[float, ...],
    limits: ErrorLimits | None,
    conversion: Conversion,
) -> BalanceDemand:
    limit_ul = limits.at(min(volumes_ul))[0] if limits else None
    # The limit counts as 1 mg for each µl of water, as the standards' own tables have it.
    limit_mg = limit_ul and limit_ul * round(expected_mg(conversion, 1), 1)
    return procedure.balance.demand(
        device.nominal_ul if procedure.balance.by == "nominal" else min(volumes_ul), limit_mg
    )


def _notes(
    spec: RunSpec, procedure: Procedure, limits: ErrorLimits | None, catalogue: Catalogue, default_name: str
) -> Iterator[Note]:
    device = spec.device
    if spec.procedure is None and procedure.id != default_name:
        yield note("procedure_chosen", default=default_name, procedure=procedure.id)
    if procedure.second_hand:
        yield note("second_hand_procedure", source=procedure.source)
    if limits is None:
        key = catalogue.missing_key(device)
        yield note("limits_need", key=key) if key else note("no_limits")
    elif limits.second_hand:
        yield note("second_hand_limits", source=limits.source)
    if device.is_glassware and device.material is None and device.gamma_ppm_per_k is None:
        yield note("material_assumed")
