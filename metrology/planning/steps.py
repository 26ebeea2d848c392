"""The order of a run's measurements, and what the operator is told at each."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import product

from aliquot.metrology.evaluation.remarks import figure
from aliquot.metrology.planning.plan import Plan, PlannedStep, PointKey
from aliquot.metrology.planning.specification import MAX_MEASUREMENTS, SAMPLE_CHANNEL, Direction, Liquid
from aliquot.metrology.result import Measurement
from aliquot.metrology.volume import expected_mg

_CLASS_AS_WAIT_S = {"one-mark-pipette": 15, "graduated-pipette": 15, "burette": 30}
_CLASS_A_WAIT_S = 3


def next_step(
    plan: Plan, measurements: Sequence[Measurement], channel: int | None = None
) -> PlannedStep | None:
    """The first measurement still to be made, or None when there is none.

    The order is volume, then channel, then repeat. A discarded measurement is made again. With
    `channel`, only that channel is looked at, for a run with a balance under each. An open-ended run
    starts another round when one is complete.
    """
    return step_after(plan, measurements, Counter(m.point for m in measurements if not m.discarded), channel)


def step_after(
    plan: Plan, measurements: Sequence[Measurement], counted: Mapping[PointKey, int], channel: int | None
) -> PlannedStep | None:
    """`next_step` for a caller that already counts the undiscarded measurements of each point."""
    channels = [c for c in plan.channels if channel in (None, c)]
    goal = plan.repeats
    if plan.open_ended and channels and sum(counted.values()) < MAX_MEASUREMENTS:
        fewest = min(counted.get(point, 0) for point in product(plan.volumes_ul, channels, plan.directions))
        goal *= fewest // plan.repeats + 1
    for target_ul in plan.volumes_ul:
        for number in channels:
            point = min(((target_ul, number, d) for d in plan.directions), key=lambda p: counted.get(p, 0))
            if (done := counted.get(point, 0)) < goal:
                return _step(plan, measurements, point, done + 1)
    return None


def _step(plan: Plan, measurements: Sequence[Measurement], point: PointKey, repeat: int) -> PlannedStep:
    target_ul, channel, direction = point
    device = plan.spec.device
    begins_cycle = direction == plan.directions[0]
    # After a discard the run may go back to an earlier volume.
    last = next((m for m in reversed(measurements) if m.channel == channel), None)
    new_volume = begins_cycle and (last is None or last.target_ul != target_ul)
    # Discarded deliveries have used the tip and the aspiration too.
    uses = sum(m.point == point for m in measurements if m.channel == channel)
    dispense = uses % plan.spec.dispenses_per_aspiration + 1
    change_tip, wettings = False, 0
    if device.has_tips and begins_cycle:
        change_tip = plan.tip_change_every is not None and uses % plan.tip_change_every == 0
        wettings = plan.wettings if change_tip or (new_volume and dispense == 1) else 0
    sample = plan.spec.density if channel == SAMPLE_CHANNEL else None
    filled_last = measurements[-1] if measurements else None
    refilled = (
        plan.adjustment == "In"
        and plan.directions == ("added",)
        and bool(filled_last and not filled_last.discarded)
    )
    preparation = (
        (device.channels > 1, f"Channel {channel}."),
        (device.variable and new_volume, f"Set {_amount(target_ul)}."),
        # Filling on to the next mark would measure only the difference.
        (refilled, "Empty and dry the device."),
        (change_tip, "Fit a new tip."),
        (wettings > 0, f"Wet the tip {wettings} times."),
    )
    conversion = plan.conversion
    if sample:
        liquid = Liquid(name=sample.name, density_kg_m3=sample.expected_kg_m3)
        conversion = conversion.model_copy(update={"liquid": liquid})
        action = [f"Weigh the device dry, then filled with {sample.name}."]
    elif plan.spec.dispenses_per_aspiration > 1:
        action = _dispense_prompt(plan, target_ul, dispense)
    else:
        action = (_glassware_prompt if device.is_glassware else _piston_prompt)(plan, target_ul, direction)
    sentences = [sentence for due, sentence in preparation if due] + action
    return PlannedStep(
        target_ul=target_ul,
        channel=channel,
        direction=direction,
        repeat=repeat,
        expected_mg=expected_mg(conversion, max(target_ul - conversion.correction_ul, target_ul / 10)),
        change_tip=change_tip,
        wettings=wettings,
        prompt=" ".join(sentences),
        dispense=dispense,
    )


def _amount(volume_ul: float) -> str:
    return f"{figure(volume_ul / 1000)} ml" if volume_ul > 1000 else f"{figure(volume_ul)} µl"


def _dispense_prompt(plan: Plan, target_ul: float, dispense: int) -> list[str]:
    count = plan.spec.dispenses_per_aspiration
    aspirate = [f"Aspirate for {count} dispenses."] if dispense == 1 else []
    return [*aspirate, f"Deliver {_amount(target_ul)} into the vessel, as dispense {dispense} of {count}."]


def _piston_prompt(plan: Plan, target_ul: float, direction: Direction) -> list[str]:
    amount = _amount(target_ul)
    if direction == "added" and len(plan.directions) > 1:
        return [f"Dispense the {amount} back into the vessel."]
    action = (
        f"Deliver {amount} into the vessel."
        if direction == "added"
        else f"Aspirate {amount} from the vessel."
    )
    band = next((band for band in plan.procedure.tips.immersion if band.covers(target_ul)), None)
    if band is None or plan.spec.device.kind != "piston-pipette":
        return [action]
    low, high = map(figure, band.depth_mm)
    return [f"Aspirate with the tip {low} to {high} mm deep, and wait {figure(band.wait_s)} s.", action]


def _waiting_s(plan: Plan) -> float | None:
    device = plan.spec.device
    if device.waiting_time_s is not None or device.kind not in _CLASS_AS_WAIT_S:
        return device.waiting_time_s
    by_class = {"AS": _CLASS_AS_WAIT_S[device.kind], "A": _CLASS_A_WAIT_S}
    return by_class.get((device.accuracy_class or "").strip().upper())


def _glassware_prompt(plan: Plan, target_ul: float, direction: Direction) -> list[str]:
    amount, liquid = _amount(target_ul), plan.conversion.liquid.name
    if plan.adjustment == "In":
        filled = f"filled with {liquid} to the {amount} mark"
        order = f"dry, then {filled}" if direction == "added" else f"{filled}, then empty and dry"
        return [f"Weigh the device {order}."]
    if direction == "removed":
        return [f"Take {amount} of {liquid} from the vessel."]
    wait_s = _waiting_s(plan)
    wait = f", and wait {figure(wait_s)} s" if wait_s else ""
    zero = " to the zero mark" if plan.spec.device.kind == "burette" else ""
    return [f"Fill with {liquid} and set the meniscus{zero}.", f"Deliver {amount} into the vessel{wait}."]
