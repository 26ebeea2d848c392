"""Numbers and units as people type them."""

import math
import re
import unicodedata
from collections.abc import Iterable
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
    {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60, "h": 3600},
    {"mm": 1, "cm": 10, "m": 1e3},
    {"kg/m3": 1, "g/ml": 1e3, "g/l": 1},
    {"ohm": 1},
    {"ppm/k": 1},
    {"degrees": 1},
)
_FAMILY = {unit: family for family in _SIZES for unit in family}
_AT_ZERO_C = {"k": 273.15, "f": 32.0}
_SPELLINGS = {
    "mg": "milligram milligrams milligramm",
    "g": "gram grams gramm gramme grammes gm gms",
    "ug": "mcg microgram micrograms",
    "ul": "mcl mm3 microlitre microlitres microliter microliters mikroliter",
    "ml": "cm3 cc millilitre millilitres milliliter milliliters",
    "c": "degc oc celsius degreesc degreec gradc",
    "f": "degf fahrenheit",
    "k": "kelvin",
    "mmhg": "torr",
    "%": "pct percent %rh rh% %rf pctrh",
    "s": "sec secs second seconds sek sekunden",
    "ms": "msec millis milliseconds millisekunden",
    "us": "usec micros microseconds",
    "l": "litre litres liter liters",
    "min": "minutes minuten",
    "kg/m3": "kgm3",
    "g/ml": "gml gcm3 gcc mgul kgl gperml",
    "g/l": "gl",
    "ohm": "ohms ω",
    "ppm/k": "ppm ppmk",
}
_UNITS = {unit: unit for unit in _FAMILY} | {
    spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()
}
_PRINTED = {
    "us": "µs",
    "ul": "µl",
    "ug": "µg",
    "c": "°C",
    "f": "°F",
    "k": "K",
    "hpa": "hPa",
    "kpa": "kPa",
    "pa": "Pa",
}

_NUMBER = re.compile(
    r"([+-]?) *([.,]?\d(?:[\d.,' ]*\d)?[.,]?)([eE][+-]?\d{1,3})? *(.*)", re.ASCII | re.DOTALL
)
_SIMPLE = re.compile(r"-?[0-9]{1,15}(?:\.[0-9]+)?")
_TOLERANCE = re.compile(r"^(?:±|\+/-) *\d[\d.,]* *")
_LARGEST = 1e19  # nanoseconds since 1970 fit
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_READ_WITH: dict[DecimalMark, re.Pattern[str]] = {
    ".": re.compile(r"(\d*|[1-9]\d{0,2}([,' ]\d{3})+)(\.(\d*|(\d{3} )+\d{1,3}))?"),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}([.' ]\d{3})+)(,(\d*|(\d{3} )+\d{1,3}))?"),
}
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\u2019": "'", "\u03bc": "u", "\u039c": "U"})
_SHAPE = str.maketrans("23456789", "11111111")


class WorkbookNumber(str):
    """A cell that a workbook holds as a number, so its point is a decimal point in any country."""

    __slots__ = ()


def plain(text: str) -> str:
    """Full-width digits, no-break spaces, typographic minus signs and µ, as a keyboard has them."""
    return unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY).strip()


def unit_named(text: str, like: str) -> str | None:
    """The unit that `text` spells, if it measures the same as the unit `like`."""
    unit = any_unit(text)
    return unit if same_kind(unit, like) else None


def any_unit(text: str) -> str | None:
    """The unit that `text` spells, whatever it measures."""
    return _UNITS.get(re.sub(r"[\s°º()\[\]./_-]", "", plain(text).lower().translate(_TYPOGRAPHY)))


def same_kind(unit: str | None, like: str) -> bool:
    return unit in _FAMILY[like]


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


def marks_shown_by(cells: Iterable[str]) -> set[DecimalMark]:
    """The decimal marks that some of these numbers can only have been written with."""
    # Which mark a number shows depends only on its shape, and a column has few shapes.
    typed = "\n".join(cell for cell in cells if not isinstance(cell, WorkbookNumber))
    marks: set[DecimalMark] = set()
    for shape in set(typed.translate(_SHAPE).split("\n")):
        if ":" not in shape and (match := _NUMBER.fullmatch(plain(shape))):
            possible = [mark for mark, pattern in _READ_WITH.items() if pattern.fullmatch(match[2])]
            marks.update(possible if len(possible) == 1 else ())
    return marks


class AmbiguousNumberError(InputError):
    """A number such as 1,234, whose decimal mark is not known."""


class MissingUnitError(InputError):
    """A number whose unit neither its cell nor its column gives."""


def split_number(text: str, mark: DecimalMark | None) -> tuple[float, str]:
    """A number and what follows it. `mark` settles 1,234 and 1.234; other forms speak for themselves."""
    if mark == "." and _SIMPLE.fullmatch(text):  # the usual case, five times as fast
        return float(text), ""
    match = _NUMBER.fullmatch(plain(text))
    if not match:
        raise InputError("is not a number")
    if isinstance(text, WorkbookNumber):
        mark = "."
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
    if not math.isfinite(value) or abs(value) > _LARGEST:
        raise InputError("is too large")
    return value, _TOLERANCE.sub("", rest)


def is_ambiguous(text: str) -> bool:
    """True for a number such as 1,234, whose value depends on the decimal mark."""
    match = None if isinstance(text, WorkbookNumber) else _NUMBER.fullmatch(plain(text))
    return bool(match and _AMBIGUOUS.fullmatch(match[2]) and not match[3])


def is_number(text: str) -> bool:
    """True for a number with either decimal mark, with or without a unit."""
    try:
        rest = split_number(text, ".")[1]
    except InputError:
        return False
    return not rest or any_unit(rest) is not None


def check_unit(cell: str, unit: str | None) -> None:
    """Refuses a cell that names another unit than its heading."""
    if unit and (rest := split_number(cell, ".")[1]) and unit_named(rest, unit) not in (None, unit):
        raise InputError(f"is not in {printed(unit)}, as the header says")


def cell_value(cell: str, mark: DecimalMark | None, wanted: str | None, unit: str | None) -> float:
    """A cell's number in the unit `wanted`. `unit` is that of its column, for a cell that names none.

    The text of an error continues a sentence that begins with the cell.
    """
    value, rest = split_number(cell, mark)
    if wanted is None:
        if rest:
            raise InputError("is not a number")
        return value
    if rest and (unit := unit_named(rest, wanted)) is None:
        raise InputError(f"is not a number, or its unit is not one of {units_like(wanted)}")
    if unit is None:
        raise MissingUnitError("has no unit")
    return convert(value, unit, wanted)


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
