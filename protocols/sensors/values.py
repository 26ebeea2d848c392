"""What every kind of sensor yields: a plausible value in °C, % or hPa, or the reason for none."""

import math
from dataclasses import dataclass
from typing import Literal

from aliquot.metrology.environment import Quantity

QuantityKind = Literal["temperature", "humidity", "pressure"]
"""What a sensor senses. Whether a temperature is the air's or the water's depends on where it hangs."""

Unit = Literal["C", "F", "K", "%", "hPa", "mbar", "Pa", "kPa", "bar", "mmHg", "torr", "inHg", "psi"]

KINDS: dict[Quantity, QuantityKind] = {
    "air": "temperature",
    "water": "temperature",
    "humidity": "humidity",
    "pressure": "pressure",
}

# Value in the first unit of its kind = (value - zero) * factor. Factors: conventional definitions.
UNITS: dict[QuantityKind, dict[Unit, tuple[float, float]]] = {
    "temperature": {"C": (0, 1), "F": (32, 5 / 9), "K": (273.15, 1)},
    "humidity": {"%": (0, 1)},
    "pressure": {
        "hPa": (0, 1),
        "mbar": (0, 1),
        "Pa": (0, 0.01),
        "kPa": (0, 10),
        "bar": (0, 1000),
        "mmHg": (0, 1.33322387415),
        "torr": (0, 1013.25 / 760),
        "inHg": (0, 33.8638864),
        "psi": (0, 68.94757293),
    },
}

SYMBOLS: dict[QuantityKind, str] = {"temperature": "°C", "humidity": "%", "pressure": "hPa"}

# Far wider than any procedure allows, so that a bad room is judged and not hidden. Left out are
# the 0 that some failed sensors give, and a laboratory's temperature in °F.
PLAUSIBLE: dict[QuantityKind, tuple[float, float]] = {
    "temperature": (1, 50),
    "humidity": (1, 100),
    "pressure": (500, 1100),
}


@dataclass(frozen=True, slots=True)
class Missing:
    """Why there is no value."""

    cause: Literal["error", "implausible", "unit", "absent", "old"]
    """Stays the same while the fault lasts, though the figures in `reason` may not."""
    reason: str


Values = dict[Quantity, float | Missing]
OLD = Missing("old", "the sensor has no new value")
"""It is no fault, but no fresh reading either: the last value goes on ageing."""


def unit_named(kind: QuantityKind, text: str) -> Unit | None:
    """The unit that a sensor means by `'C`, `°C`, `%rh` and so on."""
    # 0xB0 is the degree sign in Latin-1, Â comes before it in UTF-8, and ø is its place in code page 437.
    bare = text.strip().lstrip("'°Âø").lower().removeprefix("deg").replace("%rh", "%")
    return next((unit for unit in UNITS[kind] if unit.lower() == bare), None)


def judged(kind: QuantityKind, number: float, unit: str | None) -> float | Missing:
    """The number in °C, % or hPa, if a laboratory could have it. No unit means those."""
    if not math.isfinite(number):
        return Missing("error", "the sensor has no value; check its probe")
    if unit is not None:
        if (known := unit_named(kind, unit)) is None:
            return Missing("unit", f"{unit!r} is no unit of {kind}; set the sensor to {SYMBOLS[kind]}")
        zero, factor = UNITS[kind][known]
        number = (number - zero) * factor
    lowest, highest = PLAUSIBLE[kind]
    number = round(number, 6)
    if not lowest <= number <= highest:
        return Missing(
            "implausible",
            f"{number:g} {SYMBOLS[kind]} is outside the plausible {lowest:g} to {highest:g}; "
            "check the probe, and state `units` if the sensor is set to others",
        )
    return number


def error_value(number: float) -> Missing:
    return Missing("error", f"the sensor gives its error value {number:g}; check its probe")


def printable(text: str) -> str | None:
    """A device's word about itself, fit for a log or a certificate. `None` if it is blank or noise."""
    text = text.strip("\x00\xff ")
    return text[:80] if text and text.isascii() and text.isprintable() else None
