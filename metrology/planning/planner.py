"""Turns a request into a plan: resolves defaults, refuses contradictions and lists deviations."""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from math import ceil

from aliquot.metrology import glassware, materials
from aliquot.metrology.environment import RoomLimits
from aliquot.metrology.errors import InputError
from aliquot.metrology.evaluation.remarks import Note, figure, note
from aliquot.metrology.planning.catalogue import Catalogue
from aliquot.metrology.planning.deviations import planned_deviations, too_coarse
from aliquot.metrology.planning.limits import named_limits, own_limits
from aliquot.metrology.planning.liquids import measured_liquid, refuse_water_by_default, resolve_liquid
from aliquot.metrology.planning.plan import CURRENT_METHOD, Conversion, ErrorLimits, Plan, exceeds
from aliquot.metrology.planning.procedure import BalanceDemand, Procedure
from aliquot.metrology.planning.request_checks import check_plan, check_request
from aliquot.metrology.planning.specification import (
    SAMPLE_CHANNEL,
    Device,
    Direction,
    Liquid,
    RunSpec,
)
from aliquot.metrology.result import Result
from aliquot.metrology.traceability import BalanceRecord
from aliquot.metrology.volume import expected_mg

_DIRECTIONS: dict[str, tuple[Direction, ...]] = {
    "add": ("added",),
    "remove": ("removed",),
    "draw-return": ("removed", "added"),
}
_DENSITY_FILLINGS = 3  # our choice: the scatter of filling is most of a pycnometer's uncertainty


def plan_run(
    spec: RunSpec,
    catalogue: Catalogue,
    default_procedure: str = "dkd-r-8-1",
    balances: Sequence[BalanceRecord] = (),
    started: datetime | None = None,
    stored_result: Callable[[str], Result | None] | None = None,
) -> Plan:
    """Resolve a request, or raise InputError.

    A balance that is too coarse does not raise: see `Plan.balance_unsuitable`. The acclimatising
    time is checked only if `started` is given. `stored_result` finds a result by its run id, for
    `liquid.from_run`.
    """
    device = spec.device
    check_request(spec)
    procedure = _procedure(spec, catalogue, default_procedure)
    conversion = _conversion(spec, procedure, _liquid(spec, catalogue, stored_result))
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
        repeats=spec.repeats or _usual_repeats(spec, procedure),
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
        purpose="tuning" if spec.density else spec.purpose or procedure.purpose,
        assumed_meniscus_ul=_assumed_meniscus_ul(device, limits, catalogue),
        assumed_balance=_assumed_balance(procedure, device, volumes_ul, catalogue, conversion)
        if limits is None
        else None,
    )
    check_plan(plan)
    coarse = filter(None, (too_coarse(plan, balance.id, balance.readability_mg) for balance in balances))
    deviations = planned_deviations(plan, _usual_volumes(spec, procedure), started)
    return plan.model_copy(update={"deviations": deviations, "balance_unsuitable": next(coarse, None)})


def _limits(spec: RunSpec, catalogue: Catalogue, volumes_ul: tuple[float, ...]) -> ErrorLimits | None:
    own = spec.limits
    if spec.density:
        return None
    if own is None:
        return catalogue.limits_for(spec.device)
    if own.name is None:
        return own_limits(own, spec.device)
    return named_limits(own.name, catalogue.named_limits, spec.device).limits_for(own.tip_ul, volumes_ul)


def _procedure(spec: RunSpec, catalogue: Catalogue, default_name: str) -> Procedure:
    named = catalogue.procedure(spec.procedure or default_name)
    if spec.procedure or named.covers(spec.device):
        return named
    return next((other for other in catalogue.procedures.values() if other.covers(spec.device)), named)


def _liquid(
    spec: RunSpec, catalogue: Catalogue, stored_result: Callable[[str], Result | None] | None
) -> Liquid:
    if spec.liquid_class and spec.liquid is None:
        refuse_water_by_default(spec.liquid_class.name, catalogue.liquids)
    asked = spec.liquid or Liquid(name="mercury" if glassware.needs_mercury(spec.device) else "water")
    return (
        measured_liquid(asked, stored_result) if asked.from_run else resolve_liquid(asked, catalogue.liquids)
    )


def _usual_repeats(spec: RunSpec, procedure: Procedure) -> int:
    if spec.density:
        return max(procedure.repeats, _DENSITY_FILLINGS)
    return ceil(procedure.repeats / spec.dispenses_per_aspiration) * spec.dispenses_per_aspiration


def _conversion(spec: RunSpec, procedure: Procedure, liquid: Liquid) -> Conversion:
    device = spec.device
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
    rows = (
        named_limits(own.name, catalogue.named_limits, spec.device).rows_for(own.tip_ul)
        if own.name
        else own.by_volume
    )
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
    if spec.density:
        return 1, SAMPLE_CHANNEL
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


def _class_limits(device: Device, accuracy_class: str, catalogue: Catalogue) -> ErrorLimits | None:
    """The limits of a class for any maker. Where they depend on an unknown division, the widest."""
    plain = device.model_copy(update={"accuracy_class": accuracy_class, "maker": None, "model": None})
    tables = catalogue.limits.values()
    divisions = {
        device.division_ul or band.division_ul
        for table in tables
        for band in table.bands
        if table.kind == device.kind
    }
    found = filter(
        None, (catalogue.limits_for(plain.model_copy(update={"division_ul": d})) for d in divisions)
    )
    return max(found, key=lambda limits: limits.systematic_ul or 0, default=None)


def _assumed_meniscus_ul(device: Device, limits: ErrorLimits | None, catalogue: Catalogue) -> float | None:
    """A quarter of the class A limit is our choice. ISO 4787, B.1.3, calls the meniscus the largest error."""
    if not device.is_glassware:
        return None
    limits = _class_limits(device, "A", catalogue) or limits
    limit_ul = limits.at(device.nominal_ul)[0] if limits else None
    return limit_ul and limit_ul / 4


def _assumed_balance(
    procedure: Procedure,
    device: Device,
    volumes_ul: tuple[float, ...],
    catalogue: Catalogue,
    conversion: Conversion,
) -> BalanceDemand | None:
    """The worst balance that any class of this glassware would allow, so that knowing less lowers no U."""
    if not device.is_glassware:
        return None
    widest = _class_limits(device, "B", catalogue) or _class_limits(device, "A", catalogue)
    return _balance_demand(procedure, device, volumes_ul, widest, conversion) if widest else None


def _notes(
    spec: RunSpec, procedure: Procedure, limits: ErrorLimits | None, catalogue: Catalogue, default_name: str
) -> Iterator[Note]:
    device = spec.device
    if spec.procedure is None and procedure.id != default_name:
        yield note("procedure_chosen", default=default_name, procedure=procedure.id)
    if procedure.second_hand:
        yield note("second_hand_procedure", source=procedure.source)
    if limits is None and not spec.density:
        key = catalogue.missing_key(device)
        yield note("limits_need", key=key) if key else note("no_limits")
    elif limits and limits.second_hand:
        yield note("second_hand_limits", source=limits.source)
    if device.is_glassware and device.material is None and device.gamma_ppm_per_k is None:
        yield note("material_assumed")
