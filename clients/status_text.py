"""What a bench is doing and what is wrong with it, in words, for the dashboard and `watch`."""

import math

from aliquot.clients.bench_state import BenchState, BenchStates
from aliquot.clients.labels import CRITERIA, Signal, age, outcome
from aliquot.metrology.room import Criterion
from aliquot.protocols.mqtt.state import RunState, WaitingFor

HANDS_OFF = Signal("Weighing: hands off", "busy")
_WAITING: dict[WaitingFor | None, Signal] = {
    "tare": Signal("Wait for the tare", "warn"),
    "gross": Signal("Waiting for the gross reading", "busy"),
    "delivery": Signal("Go ahead", "good"),
    "blank": Signal("Leave the pan alone", "warn"),
    "vessel": Signal("Put the vessel back", "busy"),
    "finish": Signal("All weighed", "good"),
    "balance": Signal("No weight", "bad"),
    "storage": Signal("Storage failed", "bad"),
}
# Hands-free, the bench takes a step of a quarter of the target or more for a delivery.
_DELIVERED_SHARE = 0.25


def decimals_g(bench: BenchState, name: str) -> int:
    """The number of decimals that the balance displays."""
    instrument = bench.instruments.get(name)
    step_mg = instrument.readability_mg if instrument else None
    return min(9, max(0, math.ceil(3 - math.log10(step_mg) - 1e-9))) if step_mg and step_mg > 0 else 5


def readiness(states: BenchStates, bench: BenchState) -> Signal:
    """Whether a run could start, in a word or two."""
    presence = states.presence(bench)
    if presence != "online":
        return {
            "unknown": Signal("Unknown", "mute"),
            "offline": Signal("Offline", "bad"),
            "unconfirmed": Signal("Not heard yet", "mute"),
            "silent": Signal("Silent", "bad"),
        }[presence]
    if bench.status and bench.status.storage_error:
        return Signal("Storage failed", "bad")
    balances = [state for state in bench.listed_instruments if state.role == "balance"]
    if balances and all(state.state == "offline" for state in balances):
        return Signal("Balance offline", "bad")
    if bench.conditions is None or not states.room_is_fresh(bench):
        return Signal("Room unknown", "mute")
    return Signal("Ready", "good") if bench.conditions.ready else Signal("Room not ready", "warn")


def problems(states: BenchStates, bench: BenchState) -> list[Signal]:
    """What is wrong with the bench and its instruments. The room's criteria are not included."""
    presence = states.presence(bench)
    if presence == "offline":
        return [Signal("The bench is offline. Its values are the last that it sent.", "bad")]
    if presence == "silent":
        quiet = age(states.clock() - (bench.first_s if bench.heard_s is None else bench.heard_s))
        return [Signal(f"The bench has sent nothing for {quiet}. Check its computer and network.", "bad")]
    if presence != "online" or bench.status is None:
        return []
    found = []
    if bench.status.storage_error:
        found.append(Signal(f"Nothing can be stored or measured: {bench.status.storage_error}", "bad"))
    for state in bench.listed_instruments:
        name = f"The {state.role} {state.id}"
        if state.state == "offline":
            found.append(Signal(f"{name} is offline. {state.reason or ''}".strip(), "bad"))
        elif state.reason:
            found.append(Signal(f"{name}: {state.reason}", "warn"))
        if state.swapped:
            text = f"{name} has the serial number {state.serial_number}, not {state.expected_serial_number}."
            found.append(Signal(text, "warn"))
        if state.overdue:
            found.append(Signal(f"{name} was due for calibration on {state.due}.", "warn"))
    return found


def net_mg(bench: BenchState, name: str) -> float | None:
    """The displayed weight above the tare that the run holds."""
    balance = bench.balance(name)
    if balance.weight is None or balance.run is None or balance.run.tare_g is None:
        return None
    # The run's own figure includes the balance's correction, and the displayed weight does not.
    marked = balance.marks and balance.marks[-1].kind == "tare"
    return (balance.weight.mass_g - (balance.marks[-1].mass_g if marked else balance.run.tare_g)) * 1000


def operator_status(states: BenchStates, bench: BenchState, name: str) -> Signal:
    """Whether the operator may act on the prompt now."""
    run = bench.balance(name).run
    if run is None or states.presence(bench) != "online":
        return Signal("Stop: no contact with the bench", "bad")
    if run.waiting_for == "delivery":
        if not states.weight_is_fresh(bench, name):
            return _WAITING["balance"]
        step_mg = (net_mg(bench, name) or 0) * (-1 if run.direction == "removed" else 1)
        if run.expected_mg and step_mg >= _DELIVERED_SHARE * run.expected_mg:
            return HANDS_OFF
    return _WAITING.get(run.waiting_for, Signal("Running", "busy"))


def activity(run: RunState | None) -> Signal:
    """What a balance is doing, or did last."""
    if run is None or run.state == "idle":
        return Signal("Idle", "mute")
    if run.state == "checking":
        return Signal(f"Balance check: {run.done} of {run.total}", "busy")
    if run.state == "running":
        return Signal(f"{run.device_id}: {run.done} of {run.total}", "busy")
    end = outcome(run.state, run.verdict)
    return Signal(f"{run.device_id}: {end.text.lower()}", end.tone)


def room_failure(run: RunState) -> str:
    names = ", ".join(CRITERIA[name].lower() for name in dict.fromkeys(run.failed_criteria))
    return f"The room failed during this run ({names}), which makes it invalid."


def advice(criterion: Criterion) -> str:
    """The bench's advice, reworded where it names request keys."""
    if criterion.name == "fresh_readings" and not criterion.ok:
        return "Check the sensor and its cable, or state the value."
    return criterion.advice or ""
