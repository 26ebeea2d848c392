"""Refuses a request whose keys are each valid but contradict one another."""

from aliquot.metrology.errors import InputError
from aliquot.metrology.evaluation.remarks import figure
from aliquot.metrology.planning.plan import Plan, exceeds
from aliquot.metrology.planning.specification import MAX_MEASUREMENTS, SAMPLE_CHANNEL, Evaporation, RunSpec


def check_request(spec: RunSpec) -> None:
    _check_device(spec)
    _check_evaporation(spec.evaporation)
    _check_density_run(spec)


def check_plan(plan: Plan) -> None:
    """The checks that need the request's defaults."""
    if plan.total > MAX_MEASUREMENTS:
        raise InputError(
            f"This run has {plan.total} measurements, and {MAX_MEASUREMENTS} is the most. "
            "Split it by volumes_ul or by channels."
        )
    _check_dispenses(plan)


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
    if spec.pooled_repeatability and not device.is_glassware:
        raise InputError("pooled_repeatability is for glassware. Leave it out, and weigh twice or more.")
    curves = spec.liquid_class.curves_by_channel if spec.liquid_class else None
    if curves and max(curves) > device.channels:
        raise InputError(
            f"curves_by_channel names channel {max(curves)}, but the device has {device.channels}."
        )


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


def _check_density_run(spec: RunSpec) -> None:
    if spec.density is None:
        return
    if spec.device.kind != "pycnometer" or spec.weighing != "add":
        raise InputError('A density run needs a device of the kind pycnometer, and the weighing "add".')
    for key in ("limits", "purpose", "channels", "volumes_ul"):
        if getattr(spec, key) not in (None, "tuning", (1, SAMPLE_CHANNEL), (spec.device.nominal_ul,)):
            raise InputError(f"A density run sets {key} itself. Leave it out.")
    if spec.device.marks_ul:
        raise InputError(
            "A density run uses one mark. Give its volume as nominal_ul, and leave marks_ul out."
        )
