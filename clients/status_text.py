"""The words and figures in which the dashboard and `watch` tell how a bench stands."""

import math
from datetime import datetime
from typing import Literal, NamedTuple

from aliquot.clients.bench_state import BenchState, BenchStates
from aliquot.metrology.environment import CriterionName, Quantity
from aliquot.metrology.evaluation.remarks import figure
from aliquot.metrology.planning.specification import Device, Kind
from aliquot.metrology.result import Measurement, Verdict
from aliquot.metrology.room import Criterion
from aliquot.protocols.mqtt.state import RunState, WaitingFor

Tone = Literal["good", "warn", "bad", "busy", "mute"]
UNKNOWN = "–"


class Signal(NamedTuple):
    text: str
    tone: Tone


class RoomValue(NamedTuple):
    label: str
    unit: str
    decimals: int


ROOM: dict[Quantity, RoomValue] = {
    "air": RoomValue("Air", "°C", 2),
    "water": RoomValue("Water", "°C", 2),
    "humidity": RoomValue("Humidity", "%", 1),
    "pressure": RoomValue("Pressure", "hPa", 1),
}
CRITERIA: dict[CriterionName, str] = {
    "air_temperature": "Air temperature",
    "air_drift": "Air drift",
    "humidity": "Humidity",
    "humidity_drift": "Humidity drift",
    "water_air_difference": "Water against air",
    "fresh_readings": "Fresh readings",
    "history": "Time watched",
}
VERDICTS: dict[Verdict, Signal] = {
    "pass": Signal("Pass", "good"),
    "conditional_pass": Signal("Conditional pass", "warn"),
    "conditional_fail": Signal("Conditional fail", "warn"),
    "fail": Signal("Fail", "bad"),
    "not_judged": Signal("Not judged", "mute"),
    "invalid": Signal("Invalid", "bad"),
}
HANDS_OFF = Signal("Weighing: hands off", "busy")
_CUES: dict[WaitingFor | None, Signal] = {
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


def fixed(value: float | None, decimals: int, sign: Literal["", "+"] = "") -> str:
    if value is None or not abs(value) < 1e12:
        return UNKNOWN
    return f"{value:{sign}z.{decimals}f}".replace("-", "−")


def volume(volume_ul: float | None) -> str:
    if volume_ul is None or not abs(volume_ul) < 1e12:
        return UNKNOWN
    return f"{figure(volume_ul / 1000)} ml" if volume_ul > 1000 else f"{figure(volume_ul)} µl"


def age(seconds: float) -> str:
    for size_s, unit in ((86_400, "d"), (3600, "h"), (60, "min")):
        if seconds >= 2 * size_s:
            return f"{seconds // size_s:.0f} {unit}"
    return f"{seconds:.0f} s"


def local_time(moment: datetime | None, pattern: str = "%Y-%m-%d %H:%M") -> str:
    try:
        return moment.astimezone().strftime(pattern) if moment else UNKNOWN
    except (OverflowError, ValueError):  # the first or last day that a date can have
        return UNKNOWN


def decimals_g(bench: BenchState, name: str) -> int:
    """As many as the balance displays."""
    instrument = bench.instruments.get(name)
    step_mg = instrument.readability_mg if instrument else None
    return min(9, max(0, math.ceil(3 - math.log10(step_mg) - 1e-9))) if step_mg and step_mg > 0 else 5


def standing(states: BenchStates, bench: BenchState) -> Signal:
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


def troubles(states: BenchStates, bench: BenchState) -> list[Signal]:
    """What is wrong with the bench and its instruments. The room's criteria speak for themselves."""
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


def cue(states: BenchStates, bench: BenchState, name: str) -> Signal:
    """Whether the operator may act on the prompt now."""
    run = bench.balance(name).run
    if run is None or states.presence(bench) != "online":
        return Signal("Stop: no contact with the bench", "bad")
    if run.waiting_for == "delivery":
        if not states.weight_is_fresh(bench, name):
            return _CUES["balance"]
        step_mg = (net_mg(bench, name) or 0) * (-1 if run.direction == "removed" else 1)
        if run.expected_mg and step_mg >= _DELIVERED_SHARE * run.expected_mg:
            return HANDS_OFF
    return _CUES.get(run.waiting_for, Signal("Running", "busy"))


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


def delivered(measurement: Measurement) -> str:
    """Such as "100.22 µl (+0.22 %)"."""
    if measurement.volume_ul is None:
        return f"{fixed(measurement.mass_mg, 3)} mg, with no volume"
    error_pct = 100 * (measurement.volume_ul / measurement.target_ul - 1)
    scale, unit = (1000, "ml") if measurement.target_ul > 1000 else (1, "µl")
    decimals = min(9, max(0, 4 - math.floor(math.log10(measurement.target_ul / scale))))
    return f"{fixed(measurement.volume_ul / scale, decimals)} {unit} ({fixed(error_pct, 2, '+')} %)"


def spoilt(run: RunState) -> str:
    names = ", ".join(CRITERIA[name].lower() for name in dict.fromkeys(run.failed_criteria))
    return f"The room failed during this run ({names}), which makes it invalid."


def advice(criterion: Criterion) -> str:
    """The bench's own, except where that names keys which only a program can send."""
    if criterion.name == "fresh_readings" and not criterion.ok:
        return "Check the sensor and its cable, or state the value."
    return criterion.advice or ""


def kind(name: Kind) -> str:
    return name.replace("-", " ").replace("one mark", "one-mark").replace("micro ", "micro-")


def device(item: Device) -> str:
    """Such as "100 µl piston pipette, variable, 8 channels"."""
    traits = (
        f"{volume(item.nominal_ul)} {kind(item.kind)}",
        "variable" if item.variable else None,
        f"{item.channels} channels" if item.channels > 1 else None,
        f"class {item.accuracy_class}" if item.accuracy_class else None,
        " ".join(filter(None, (item.maker, item.model))),
    )
    return ", ".join(filter(None, traits))


def outcome(state: str, verdict: Verdict | None) -> Signal:
    if verdict:
        return VERDICTS[verdict]
    return Signal("Running", "busy") if state == "running" else Signal("Aborted", "mute")
