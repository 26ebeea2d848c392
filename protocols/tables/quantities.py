"""Numbers and units as people type them."""

import math
import re
import unicodedata
from typing import Literal

from aliquot.metrology.errors import InputError
from aliquot.protocols.mistakes import shown

DecimalMark = Literal[".", ","]

# For each kind of quantity, its units by their size in the first.
_SIZES: tuple[dict[str, float], ...] = (
    {"mg": 1, "g": 1e3, "kg": 1e6, "ug": 1e-3},
    {"ul": 1, "ml": 1e3, "l": 1e6, "nl": 1e-3},
    {"c": 1, "k": 1, "f": 5 / 9},
    {"hpa": 1, "mbar": 1, "kpa": 10, "pa": 0.01, "bar": 1e3, "mmhg": 1.33322387415, "inhg": 33.8638864},
    {"%": 1},
    {"s": 1, "ms": 1e-3, "min": 60, "h": 3600},
    {"mm": 1, "cm": 10, "m": 1e3},
    {"kg/m3": 1, "g/ml": 1e3, "g/l": 1},
    {"ohm": 1},
    {"ppm/k": 1},
    {"degrees": 1},
)
_FAMILY = {unit: family for family in _SIZES for unit in family}
_AT_ZERO_C = {"k": 273.15, "f": 32.0}
_SPELLINGS = {
    "mg": "milligram milligrams",
    "g": "gram grams gramm",
    "ug": "mcg microgram micrograms",
    "ul": "mcl mm3 microlitre microlitres microliter microliters",
    "ml": "cm3 cc millilitre millilitres milliliter milliliters",
    "c": "degc oc celsius degreesc",
    "f": "degf fahrenheit",
    "k": "kelvin",
    "mmhg": "torr",
    "%": "pct percent %rh rh% %rf pctrh",
    "s": "sec secs seconds",
    "min": "minutes",
    "kg/m3": "kgm3",
    "g/ml": "gml gcm3",
    "g/l": "gl",
    "ohm": "ohms ω",
    "ppm/k": "ppm ppmk",
}
_UNITS = {unit: unit for unit in _FAMILY} | {
    spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()
}
_PRINTED = {"ul": "µl", "ug": "µg", "c": "°C", "f": "°F", "k": "K", "hpa": "hPa", "kpa": "kPa", "pa": "Pa"}

_NUMBER = re.compile(
    r"([+-]?) *([.,]?\d(?:[\d.,' ]*\d)?[.,]?)([eE][+-]?\d{1,3})? *(.*)", re.ASCII | re.DOTALL
)
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_READ_WITH: dict[DecimalMark, re.Pattern[str]] = {
    ".": re.compile(r"(\d*|[1-9]\d{0,2}([,' ]\d{3})+)(\.(\d*|(\d{3} )+\d{1,3}))?"),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}([.' ]\d{3})+)(,(\d*|(\d{3} )+\d{1,3}))?"),
}
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\u2019": "'", "\u03bc": "u"})


def plain(text: str) -> str:
    """Full-width digits, no-break spaces, typographic minus signs and µ, as a keyboard has them."""
    return unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY).strip()


def unit_named(text: str, like: str) -> str | None:
    """The unit that `text` spells, if it measures the same as the unit `like`."""
    unit = _UNITS.get(re.sub(r"[\s°()\[\]./_-]", "", plain(text).lower().translate(_TYPOGRAPHY)))
    return unit if unit in _FAMILY[like] else None


def printed(unit: str) -> str:
    return _PRINTED.get(unit, unit)


def units_like(unit: str) -> str:
    return ", ".join(map(printed, _FAMILY[unit]))


def convert(value: float, source: str, target: str) -> float:
    if source == target:
        return value
    sizes = _FAMILY[target]
    value = (value - _AT_ZERO_C.get(source, 0)) * sizes[source] / sizes[target] + _AT_ZERO_C.get(target, 0)
    return float(f"{value:.14g}")  # so that 0.2 ml is the very 200 µl that a request names


def mark_shown_by(text: str) -> DecimalMark | None:
    """The decimal mark that this number can only have been written with."""
    if not (match := _NUMBER.fullmatch(plain(text))):
        return None
    marks = [mark for mark, pattern in _READ_WITH.items() if pattern.fullmatch(match[2])]
    return marks[0] if len(marks) == 1 else None


class AmbiguousNumberError(InputError):
    """A number such as 1,234, whose decimal mark is not known."""


def split_number(text: str, mark: DecimalMark | None) -> tuple[float, str]:
    """A number and what follows it. `mark` settles 1,234 and 1.234; other forms speak for themselves."""
    match = _NUMBER.fullmatch(plain(text))
    if not match:
        raise InputError("is not a number")
    sign, digits, exponent, rest = match.groups("")
    if not _AMBIGUOUS.fullmatch(digits) or exponent:
        mark = next((m for m, pattern in _READ_WITH.items() if pattern.fullmatch(digits)), None)
        if exponent and _AMBIGUOUS.fullmatch(digits):
            mark = "," if "," in digits else "."
        if mark is None:
            raise InputError("is not a number")
    elif mark is None:
        whole, part = re.split("[.,]", digits)
        raise AmbiguousNumberError(f"may be {float(f'{whole}.{part}'):g} or {whole}{part}")
    value = float(sign + re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".") + exponent)
    if not math.isfinite(value) or abs(value) > 1e15:
        raise InputError("is too large")
    return value, rest


def parse_quantity(text: str, unit: str, *, bare: bool = False) -> float:
    """The value of "200ul" or "0,2 ml" in `unit`. With `bare`, a number alone is taken to be in `unit`."""
    try:
        value, rest = split_number(text, None if "," in text else ".")
    except AmbiguousNumberError as error:
        raise InputError(f"{shown(text)} {error}; write the one that you mean") from None
    except InputError as error:
        raise InputError(f"{shown(text)} {error}; write it like 20{printed(unit)}") from None
    if not rest and bare:
        return value
    if (given := unit_named(rest, unit)) is None:
        problem = "has an unknown unit" if rest else "needs a unit"
        raise InputError(f"{shown(text)} {problem}; use one of {units_like(unit)}")
    return convert(value, given, unit)
