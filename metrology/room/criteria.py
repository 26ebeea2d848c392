"""The room's criteria, each as a value between bounds, with its sentences."""

import math
from collections.abc import Collection
from dataclasses import dataclass

from aliquot.metrology.environment import KEYS, CriterionName, Environment, Quantity, RoomLimits
from aliquot.metrology.evaluation.remarks import Note, note
from aliquot.metrology.record import Record
from aliquot.metrology.room.series import AirDrift

# Finer than any sensor, and coarser than the noise of a 32-bit float register (2e-6 at 22 °C).
DIGITS = 3

NOUNS: dict[Quantity, str] = {
    "air": "air temperature",
    "water": "water temperature",
    "humidity": "humidity",
    "pressure": "air pressure",
}
_UNIT_OF_DIFFERENCE = {"°C": "K", "%": "points"}


class Criterion(Record):
    """One demand on the room, and how the room stands against it."""

    name: CriterionName
    ok: bool
    value: float | None
    """`null` where there is nothing to judge; only `fresh_readings` fails for that."""
    limit: float
    """The bound that the value is beyond, or else the nearer one."""
    minimum: float | None
    maximum: float | None
    unit: str
    sentence: str
    advice: str | None = None
    """What to do, while it fails."""
    wait_s: float | None = None
    """While it fails and waiting is enough: the time until it clears, if the room stays as it is."""

    @property
    def beyond(self) -> float:
        """How far the value is outside its bounds. Zero or less while it is within them."""
        return -_slack(self.value, self.minimum, self.maximum)


def _slack(value: float | None, minimum: float | None, maximum: float | None) -> float:
    if value is None:
        return math.inf
    above = math.inf if minimum is None else value - minimum
    below = math.inf if maximum is None else maximum - value
    return round(min(above, below), DIGITS)


@dataclass(frozen=True, slots=True)
class Check:
    """One criterion with its present value, before hysteresis is applied."""

    name: CriterionName
    value: float | None
    minimum: float | None
    maximum: float | None
    unit: str
    wording: str
    """The start of the sentence, with a slot for the value."""
    unknown: str
    """The sentence when there is no value."""
    advice: str
    margin: float
    """How far inside its limit a value is clear of the sensor's flicker."""
    inputs: tuple[Quantity, ...]
    is_span: bool = False

    @property
    def slack(self) -> float:
        """The distance to the nearer bound: negative beyond it. A value on a limit meets it."""
        return _slack(self.value, self.minimum, self.maximum)

    def criterion(self, wait_s: float | None = None) -> Criterion:
        """With `wait_s`, the criterion fails for that much longer, also if its value is within the limits."""
        bounds = [bound for bound in (self.minimum, self.maximum) if bound is not None]
        value, slack, advice = self.value, self.slack, None
        if value is None:
            limit, sentence = bounds[-1], self.unknown
        else:
            limit = min(bounds, key=lambda bound: abs(bound - value))
            start = self.wording.format(_amount(value, self.unit))
            if slack < 0:
                side = "above" if value > limit else "below"
                excess = _amount(-slack, _UNIT_OF_DIFFERENCE.get(self.unit, self.unit))
                sentence = f"{start}, {excess} {side} the limit of {limit:g} {self.unit}."
                advice = self.advice if wait_s is None else f"{self.advice} Then wait {duration(wait_s)}."
            elif wait_s is not None:
                sentence = f"{start}. It was beyond the limit of {limit:g} {self.unit} a moment ago."
                advice = f"Wait {duration(wait_s)}, to be sure that it stays within the limit."
            elif len(bounds) == 2:
                sentence = f"{start}, within {bounds[0]:g} to {bounds[1]:g} {self.unit}."
            else:
                sentence = f"{start}, within the limit of {limit:g} {self.unit}."
        return Criterion(
            name=self.name,
            ok=advice is None,
            value=None if value is None else round(value, DIGITS),
            limit=limit,
            minimum=self.minimum,
            maximum=self.maximum,
            unit=self.unit,
            sentence=sentence,
            advice=advice,
            wait_s=None if advice is None or wait_s is None else math.ceil(wait_s),
        )


def duration(seconds: float) -> str:
    minutes, rest = divmod(math.ceil(seconds), 60)
    if not minutes:
        return f"{rest} s"
    return f"{minutes} min {rest} s" if rest else f"{minutes} min"


def _amount(value: float, unit: str) -> str:
    number = f"{round(value, DIGITS) + 0.0:g}"
    return "1 point" if (number, unit) == ("1", "points") else f"{number} {unit}"


@dataclass(frozen=True, slots=True)
class RoomChanges:
    """How much the room has moved."""

    period: str
    air_span_k: float | None
    humidity_span_pct: float | None
    air_drift_k_per_h: float | None


def checks(limits: RoomLimits, now: Environment, changes: RoomChanges) -> list[Check]:
    """The procedure's demands. `air_drift` comes twice if it limits both the span and the slope."""
    found = (
        _air_temperature(limits, now.air_c),
        _air_span(limits.air_span_k, changes),
        _air_slope(limits.air_drift_k_per_h, changes.air_drift_k_per_h),
        _humidity(limits, now.humidity_pct),
        _humidity_span(limits.humidity_span_pct, changes),
        _water_air(limits.water_air_k, now),
    )
    return [check for check in found if check is not None]


def _below(value: float | None, minimum: float | None) -> bool:
    return value is not None and minimum is not None and value < minimum


def _air_temperature(limits: RoomLimits, air_c: float | None) -> Check | None:
    if limits.air_min_c is None and limits.air_max_c is None:
        return None
    verb = "Warm" if _below(air_c, limits.air_min_c) else "Cool"
    return Check(
        "air_temperature",
        air_c,
        limits.air_min_c,
        limits.air_max_c,
        "°C",
        wording="The air is at {}",
        unknown="The air temperature is not known.",
        advice=f"{verb} the room, then let the water and the devices follow.",
        margin=0.3,
        inputs=("air",),
    )


def _humidity(limits: RoomLimits, humidity_pct: float | None) -> Check | None:
    if limits.humidity_min_pct is None and limits.humidity_max_pct is None:
        return None
    dry = _below(humidity_pct, limits.humidity_min_pct)
    return Check(
        "humidity",
        humidity_pct,
        limits.humidity_min_pct,
        limits.humidity_max_pct,
        "%",
        wording="The humidity is {}",
        unknown="The humidity is not known.",
        advice="Humidify the room." if dry else "Dry or air the room.",
        margin=2.0,
        inputs=("humidity",),
    )


_INPUTS: dict[CriterionName, tuple[Quantity, ...]] = {
    "air_drift": ("air",),
    "humidity_drift": ("humidity",),
    "water_air_difference": ("water", "air"),
}


def _at_most(
    name: CriterionName, value: float | None, limit: float, unit: str, wording: str, unknown: str, advice: str
) -> Check:
    is_span = name != "water_air_difference" and unit != "K/h"
    # 40 % of the usual 0.5 K is two steps of a 0.1 K sensor.
    return Check(
        name, value, None, limit, unit, wording, unknown, advice, 0.4 * limit, _INPUTS[name], is_span
    )


_CALM_THE_AIR = "Close doors and windows, and keep sun and heaters off the bench."


def _air_span(limit_k: float | None, changes: RoomChanges) -> Check | None:
    if limit_k is None:
        return None
    wording = f"The air temperature has varied by {{}} {changes.period}"
    unknown = "The air temperature is not being measured, so its drift is not judged."
    return _at_most("air_drift", changes.air_span_k, limit_k, "K", wording, unknown, _CALM_THE_AIR)


def _air_slope(limit: float | None, drift: float | None) -> Check | None:
    if limit is None:
        return None
    wording = f"Within the last hour the air has been {'cooling' if _below(drift, 0) else 'warming'} by {{}}"
    unknown = "There are no timed readings of the air, so its drift per hour is not judged."
    value = None if drift is None else abs(drift)
    return _at_most("air_drift", value, limit, "K/h", wording, unknown, _CALM_THE_AIR)


def _humidity_span(limit: float | None, changes: RoomChanges) -> Check | None:
    if limit is None:
        return None
    wording = f"The humidity has varied by {{}} {changes.period}"
    unknown = "The humidity is not being measured, so its drift is not judged."
    advice = "Close doors and windows, and check that the humidifier does not cycle."
    return _at_most("humidity_drift", changes.humidity_span_pct, limit, "points", wording, unknown, advice)


def _water_air(limit_k: float | None, now: Environment) -> Check | None:
    if limit_k is None:
        return None
    excess_k = None if now.water_c is None or now.air_c is None else now.water_c - now.air_c
    wording = f"The water is {{}} {'colder' if _below(excess_k, 0) else 'warmer'} than the air"
    unknown = "The water cannot be compared with the air until both are known."
    advice = "Check that the probe is in the water. If it is, let the water reach the room's temperature."
    value = None if excess_k is None else abs(excess_k)
    return _at_most("water_air_difference", value, limit_k, "K", wording, unknown, advice)


def fresh_readings(now: Environment, sensed: Collection[Quantity] = ()) -> Criterion:
    """Z needs all four quantities, whatever the procedure limits. `sensed` are those with a sensor."""
    missing = [quantity for quantity in KEYS if now.value(quantity) is None]
    sentence, advice = "Air, water, humidity and pressure are all known.", None
    if missing:
        sentence = f"There is no fresh reading of: {', '.join(NOUNS[quantity] for quantity in missing)}."
        advice = (
            f"Enter {', '.join(KEYS[q] for q in missing)} on the dashboard, with `set_environment`, "
            "or under [room] in the config."
        )
        if any(quantity in sensed for quantity in missing):
            advice = f"Check the sensor and its cable. {advice.replace('Enter', 'Or enter', 1)}"
    return Criterion(
        name="fresh_readings",
        ok=not missing,
        value=len(missing),
        limit=0,
        minimum=None,
        maximum=0,
        unit="missing",
        sentence=sentence,
        advice=advice,
    )


def suspected_drift(limits: RoomLimits, drift: AirDrift | None) -> Note | None:
    """A note where the air's rate is over the limit, although no change of that size has been seen."""
    limit = limits.air_drift_k_per_h
    if (
        not limit
        or not drift
        or not round(abs(drift.seen_k), DIGITS) <= limit < round(abs(drift.rate_k_per_h), 1)
    ):
        return None
    return note("drift_suspected", rate_k_per_h=round(abs(drift.rate_k_per_h), 1), limit_k_per_h=limit)


def one_per_name(criteria: list[Criterion]) -> list[Criterion]:
    """Of two with one name, the one that fails, or else the first."""
    kept: dict[CriterionName, Criterion] = {}
    for criterion in criteria:
        if criterion.name not in kept or (kept[criterion.name].ok and not criterion.ok):
            kept[criterion.name] = criterion
    return list(kept.values())
