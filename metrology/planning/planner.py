"""Turns a request into a plan: resolves defaults, refuses contradictions and lists deviations."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from math import isclose
from typing import Literal

from aliquot.metrology import glassware, materials
from aliquot.metrology.environment import RoomLimits
from aliquot.metrology.errors import InputError
from aliquot.metrology.evaluation.remarks import Deviation, Note, deviation, figure, figures, note
from aliquot.metrology.planning.catalogue import Catalogue
from aliquot.metrology.planning.limits import own_limits
from aliquot.metrology.planning.plan import Conversion, ErrorLimits, Plan
from aliquot.metrology.planning.procedure import BalanceDemand, Procedure
from aliquot.metrology.planning.specification import MAX_MEASUREMENTS, Device, Direction, Liquid, RunSpec
from aliquot.metrology.traceability import BalanceRecord
from aliquot.metrology.volume import expected_mg

_DIRECTIONS: dict[str, tuple[Direction, ...]] = {
    "add": ("added",),
    "remove": ("removed",),
    "draw-return": ("removed", "added"),
}
_TO_CONTAIN = ("flask", "cylinder", "pycnometer", "gas-tube", "micro-azotometer")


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
    device = spec.device
    _check_device(spec)
    procedure = _procedure(spec, catalogue, default_procedure)
    conversion = _conversion(spec, procedure)
    limits = own_limits(spec.limits, device) if spec.limits else catalogue.limits_for(device)
    volumes_ul = _volumes(spec, procedure)
    demand = _balance_demand(procedure, device, volumes_ul, limits, conversion)
    coarse = [b for b in balances if _exceeds(b.readability_mg, demand.readability_mg)]
    own_change = spec.tips.change_every if spec.tips else None
    plan = Plan(
        spec=spec,
        procedure=procedure,
        conversion=conversion,
        limits=limits,
        decision_rule=spec.decision_rule or procedure.decision_rule,
        volumes_ul=volumes_ul,
        repeats=spec.repeats or procedure.repeats,
        channels=_channels(spec),
        directions=_DIRECTIONS[spec.weighing],
        lifted=device.is_glassware if spec.lifted is None else spec.lifted,
        adjustment=_adjustment(device),
        tip_change_every=(own_change or procedure.tips.change_every)
        if device.kind == "piston-pipette"
        else None,
        room_limits=_room_limits(procedure, spec.reference_c),
        balances=tuple(balances),
        balance_demand=demand,
        balance_unsuitable=_coarse_balance_text(coarse[0], demand, procedure) if coarse else None,
        deviations=(),
        notes=tuple(_notes(spec, procedure, limits, catalogue, default_procedure)),
    )
    if plan.total > MAX_MEASUREMENTS:
        raise InputError(
            f"This run has {plan.total} measurements, and {MAX_MEASUREMENTS} is the most. "
            "Split it by volumes_ul or by channels."
        )
    found = (*_run_deviations(plan), *_balance_deviations(plan), *_preparation_deviations(plan, started))
    return plan.model_copy(update={"deviations": found})


def _exceeds(actual: float | None, allowed: float | None) -> bool:
    return actual is not None and allowed is not None and actual > allowed * (1 + 1e-9)


def _check_device(spec: RunSpec) -> None:
    device = spec.device
    for key, volume_ul in (("minimum_ul", device.minimum_ul), ("division_ul", device.division_ul)):
        if _exceeds(volume_ul, device.nominal_ul):
            raise InputError(f"device.{key} is more than the nominal volume. Give both in µl.")
    if device.is_glassware and device.channels > 1:
        raise InputError(f"A {device.kind} has one channel. Leave device.channels out.")
    if spec.air_cushion and not device.has_air_cushion:
        raise InputError("air_cushion is for piston pipettes of type A. Leave it out.")
    if spec.meniscus and not device.is_glassware:
        raise InputError("meniscus is for glassware. Leave it out.")
    if spec.lot and device.kind != "burette":
        raise InputError("The lot rule is for burettes. Leave lot out, or put the number under order.")


def _procedure(spec: RunSpec, catalogue: Catalogue, default_name: str) -> Procedure:
    named = catalogue.procedure(spec.procedure or default_name)
    if spec.procedure or named.covers(spec.device):
        return named
    return next((other for other in catalogue.procedures.values() if other.covers(spec.device)), named)


def _adjustment(device: Device) -> Literal["In", "Ex"]:
    return device.adjustment or ("In" if device.kind in _TO_CONTAIN else "Ex")


def _needs_mercury(device: Device) -> bool:
    small_in = device.is_glassware and _adjustment(device) == "In" and device.nominal_ul < 20
    return device.kind == "micro-azotometer" or (small_in and device.kind.endswith("pipette"))


def _conversion(spec: RunSpec, procedure: Procedure) -> Conversion:
    device = spec.device
    liquid = spec.liquid or Liquid(name="mercury" if _needs_mercury(device) else "water")
    gamma, half_width = device.gamma_ppm_per_k, device.gamma_half_width_ppm_per_k
    # What a piston pipette is made of does not tell how its volume follows the temperature.
    if gamma is None and device.material is not None and device.kind != "piston-pipette":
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


def _volumes(spec: RunSpec, procedure: Procedure) -> tuple[float, ...]:
    volumes_ul = spec.volumes_ul or _usual_volumes(spec, procedure)
    if len(set(volumes_ul)) < len(volumes_ul):
        raise InputError("volumes_ul names a volume twice. Name each once, and raise repeats.")
    largest_ul = max((spec.device.nominal_ul, *(spec.device.marks_ul or ())))
    if _exceeds(max(volumes_ul), largest_ul):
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


def _coarse_balance_text(balance: BalanceRecord, demand: BalanceDemand, procedure: Procedure) -> str:
    return (
        f"The balance {balance.id} reads to {figure(balance.readability_mg)} mg, and {procedure.id} needs "
        f"{figure(_three_digits(demand.readability_mg))} mg or finer for this device. "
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


def _run_deviations(plan: Plan) -> Iterator[Deviation]:
    spec, procedure, device = plan.spec, plan.procedure, plan.spec.device
    if spec.override:
        yield deviation("override", waives=", ".join(spec.override.waives), reason=spec.override.reason)
    if not procedure.covers(device):
        yield deviation("procedure_scope", procedure=procedure.id, kind=device.kind)
    if plan.repeats < procedure.repeats:
        yield deviation("fewer_repeats", repeats=plan.repeats, required=procedure.repeats)
    if _lacks_volumes(plan, usual_ul := _usual_volumes(spec, procedure)):
        yield deviation("fewer_volumes", tested_ul=figures(plan.volumes_ul), required_ul=figures(usual_ul))
    if len(plan.channels) < device.channels:
        yield deviation("fewer_channels", tested=len(plan.channels), channels=device.channels)
    if _exceeds(plan.tip_change_every, procedure.tips.change_every):
        yield deviation("tip_changes", actual=plan.tip_change_every, required=procedure.tips.change_every)


def _balance_deviations(plan: Plan) -> Iterator[Deviation]:
    demand = plan.balance_demand
    for balance in plan.balances:
        calibration = balance.calibration
        if _exceeds(balance.readability_mg, demand.readability_mg):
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
            if _exceeds(actual_mg, allowed_mg):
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
    if _needs_mercury(spec.device) and liquid.name != "mercury":
        yield deviation("mercury_expected", liquid=liquid.name)
    for code, actual, allowed in (
        ("water_conductivity", liquid.conductivity_us_per_cm, procedure.water.conductivity_us_per_cm),
        ("water_age", liquid.days_in_use, procedure.water.days_in_use),
    ):
        if liquid.name == "water" and _exceeds(actual, allowed):
            yield deviation(code, actual=actual, allowed=allowed)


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
