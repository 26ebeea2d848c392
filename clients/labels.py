"""English words for devices, room values, times and outcomes, for the dashboard and the terminal."""

import math
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Literal, NamedTuple

from aliquot.certificates import figures
from aliquot.certificates.figures import MISSING, fixed, volume
from aliquot.metrology.environment import CriterionName, Quantity
from aliquot.metrology.evaluation.cautions import LIMIT_NOTES
from aliquot.metrology.planning.specification import Device, Kind, Stage
from aliquot.metrology.result import Measurement, Result, Verdict

Tone = Literal["good", "warn", "bad", "busy", "mute"]


class Signal(NamedTuple):
    """A short text, and the tone that gives it its colour."""

    text: str
    tone: Tone


class QuantityFormat(NamedTuple):
    """How one of the room's values is shown."""

    label: str
    unit: str
    decimals: int


ROOM: dict[Quantity, QuantityFormat] = {
    "air": QuantityFormat("Air", "°C", 2),
    "water": QuantityFormat("Water", "°C", 2),
    "humidity": QuantityFormat("Humidity", "%", 1),
    "pressure": QuantityFormat("Pressure", "hPa", 1),
}
CRITERIA: dict[CriterionName, str] = {
    "air_temperature": "Air temperature",
    "air_drift": "Air drift",
    "humidity": "Humidity",
    "humidity_drift": "Humidity drift",
    "water_air_difference": "Water against air",
    "fresh_readings": "Fresh readings",
    "history": "Time watched",
    "continuity": "Time not watched",
}
VERDICTS = {verdict: Signal(*style) for verdict, style in figures.VERDICTS.items()}
_VERDICT_NOTES = (*LIMIT_NOTES, "no_meniscus_term", "worse_test_counts", "undated")


def age(seconds: float) -> str:
    for size_s, unit in ((86_400, "d"), (3600, "h"), (60, "min")):
        if seconds >= 2 * size_s:
            return f"{seconds // size_s:.0f} {unit}"
    return f"{seconds:.0f} s"


def duration(seconds: float) -> str:
    minutes, rest = divmod(math.ceil(min(seconds, 1e6)), 60)
    return f"{minutes} min {rest} s" if minutes else f"{rest} s"


def now() -> datetime:
    return datetime.now(UTC)


def waived(names: Iterable[str]) -> str:
    """What an override waives, in words."""
    words = dict[str, str](CRITERIA.items(), balance="Coarse balance", balance_check="Balance check")
    return ", ".join(words.get(name, name).lower() for name in dict.fromkeys(names))


def local_time(moment: datetime | None, pattern: str = "%Y-%m-%d %H:%M") -> str:
    try:
        return moment.astimezone().strftime(pattern) if moment else MISSING
    except (OverflowError, ValueError):  # the first or last day that a date can have
        return MISSING


def delivered(measurement: Measurement) -> str:
    """Such as "100.22 µl (+0.22 %)"."""
    if measurement.volume_ul is None:
        return f"{fixed(measurement.mass_mg, 3)} mg, with no volume"
    error_pct = 100 * (measurement.volume_ul / measurement.target_ul - 1)
    scale, unit = (1000, "ml") if measurement.target_ul > 1000 else (1, "µl")
    decimals = min(9, max(0, 4 - math.floor(math.log10(measurement.target_ul / scale))))
    return f"{fixed(measurement.volume_ul / scale, decimals)} {unit} ({fixed(error_pct, 2, '+')} %)"


def kind(name: Kind) -> str:
    return name.replace("-", " ").replace("one mark", "one-mark").replace("micro ", "micro-")


def device(item: Device) -> str:
    """Such as "100 µl piston pipette, variable, 8 channels"."""
    traits = (
        f"{volume(item.nominal_ul)} {kind(item.kind)}",
        "variable" if item.variable and item.kind != "liquid-handler" else None,
        f"{item.channels} channels" if item.channels > 1 else None,
        f"class {item.accuracy_class}" if item.accuracy_class else None,
        " ".join(filter(None, (item.maker, item.model))),
    )
    return ", ".join(filter(None, traits))


def stage(name: Stage, purpose: str | None) -> str:
    """Such as "as found", or "check" for a run that is no calibration."""
    return purpose if purpose and purpose != "calibration" else name.replace("-", " ")


def result_remarks(result: Result) -> list[Signal]:
    """What belongs beside a verdict: a measured density, and the notes that qualify the verdict."""
    remarks = [Signal(note.text, "warn") for note in result.notes if note.code in _VERDICT_NOTES]
    if density := result.density:
        places = 2 if density.expanded_kg_m3 >= 0.1 else 3
        value = f"{fixed(density.density_kg_m3, places)} ± {fixed(density.expanded_kg_m3, places)} kg/m³"
        remarks.insert(
            0, Signal(f"The density of {density.name} is {value} at {fixed(density.at_c, 1)} °C.", "busy")
        )
    return remarks


def outcome(state: str, verdict: Verdict | None) -> Signal:
    if verdict:
        return VERDICTS[verdict]
    return Signal("Running", "busy") if state == "running" else Signal("Aborted", "mute")
