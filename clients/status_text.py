"""What a bench is doing and what is wrong with it, in words, for the dashboard and `watch`."""

import math
import re

from aliquot.clients.bench_state import BenchState, BenchStates
from aliquot.clients.labels import Signal, age, duration, local_time, outcome, waived
from aliquot.metrology.room import Criterion
from aliquot.protocols.mqtt.state import CheckState, RunState, WaitingFor

HANDS_OFF = Signal("Weighing: hands off", "busy")
VALUES_NEEDED = Signal("Room values needed", "warn")
_WAITING: dict[WaitingFor | None, Signal] = {
    "tare": Signal("Wait for the tare", "warn"),
    "gross": Signal("Waiting for the gross reading", "busy"),
    "delivery": Signal("Go ahead", "good"),
    "blank": Signal("Leave the pan alone", "warn"),
    "vessel": Signal("Put the vessel back", "busy"),
    "finish": Signal("All weighed", "good"),
    "balance": Signal("No weight", "bad"),
    "storage": Signal("Storage failed", "bad"),
    "room": Signal("Stop: wait for the room", "bad"),
    "settling": Signal("Settling: hands off", "busy"),
    "entry": Signal("Go ahead, then type the mass", "good"),
    "print": Signal("Waiting for the print key", "good"),
}
# Hands-free, the bench takes a step of a quarter of the target or more for a delivery.
_DELIVERED_SHARE = 0.25


def decimals_g(bench: BenchState, name: str) -> int:
    """The number of decimals that the balance displays."""
    instrument = bench.instruments.get(name)
    step_mg = instrument.readability_mg if instrument else None
    return min(9, max(0, math.ceil(3 - math.log10(step_mg) - 1e-9))) if step_mg and step_mg > 0 else 5


def readiness(states: BenchStates, bench: BenchState, name: str | None = None) -> Signal:
    """Whether a run could start on that balance, or on any, in a word or two."""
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
    balances = [
        state for state in bench.listed_instruments if state.role == "balance" and name in (None, state.id)
    ]
    if balances and all(state.state == "offline" for state in balances):
        return Signal("Balance offline", "bad")
    if bench.conditions is None or not states.room_is_fresh(bench):
        return Signal("Room unknown", "mute")
    if balances and all(state.check and not state.check.holds for state in balances):
        return Signal("Balance check needed", "warn")
    if bench.values_to_enter:
        return VALUES_NEEDED
    if bench.conditions.ready:
        return Signal("Ready", "good")
    wait_s = bench.conditions.wait_s
    return Signal(f"Room ready in {duration(wait_s)}" if wait_s else "Room not ready", "warn")


def check_status(check: CheckState | None) -> Signal:
    """Whether a balance's last check with a reference weight still holds."""
    if check is None or check.time is None:
        return Signal("Not checked yet", "mute" if check is None or check.holds else "warn")
    if not check.holds:
        failed = check.verdict in ("fail", "conditional_fail")
        return Signal("Check failed", "bad") if failed else Signal("Check has lapsed", "warn")
    if check.valid_until:
        return Signal(f"Check holds until {local_time(check.valid_until)}", "good")
    return Signal(f"Checked {local_time(check.time)}", "good")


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
        run = bench.balance(state.id).run
        if state.check and not state.check.holds and not (run and run.state == "checking"):
            found.append(
                Signal(state.check.reason or f"{name} needs a check.", check_status(state.check).tone)
            )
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


def is_open_ended(run: RunState) -> bool:
    """Tuning goes on until it is finished. A pycnometer's density run has that purpose too, but an end."""
    return run.purpose == "tuning" and run.kind != "pycnometer"


def count(run: RunState) -> str:
    return f"{run.done} weighed" if is_open_ended(run) else f"{run.done} of {run.total}"


def activity(run: RunState | None) -> Signal:
    """What a balance is doing, or did last."""
    if run is None or run.state == "idle":
        return Signal("Idle", "mute")
    if run.state == "checking":
        return Signal(f"Balance check: {count(run)}", "busy")
    if run.state == "running":
        return Signal(f"{run.device_id}: {count(run)}", "busy")
    end = outcome(run.state, run.verdict)
    return Signal(f"{run.device_id}: {end.text.lower()}", end.tone)


def room_failure(run: RunState) -> str:
    return f"The run is invalid as it stands, because of the room: {waived(run.failed_criteria)}."


def advice(criterion: Criterion) -> str:
    return without_request_keys(criterion.advice or "")


def without_request_keys(sentences: str) -> str:
    """A refusal or a piece of advice, without the parts that are meant for a program."""
    sentences = re.sub(r' To start anyway, add "override".*', "", sentences)
    sentences = re.sub(r"([Ee]nter|state) [a-z]+_[^.]*", r"\1 the room's values", sentences)
    return sentences.replace(', or an override that waives "balance"', "")
