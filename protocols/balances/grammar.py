"""The patterns and helpers that all balance parsers share.

A pattern must match the whole line, because error codes, serial numbers and overload markers contain numbers.
"""

import re
from collections.abc import Callable
from decimal import Decimal

from aliquot.protocols.balances.line import POWERS_OF_TEN, BalanceLine, IdentityField, LineKind

NUMBER = r"[0-9]{1,10}(?:[.,][0-9]{0,9}(?:\[[0-9]{1,2}\])?)?"
"""A number without its sign. A verified balance may put its last digit in brackets."""
UNIT = r"[A-Za-z%#/\xb5\xe6][A-Za-z%#/.:]{0,5}"

MIN_WIDTH = 10
"""A line with no unit must be this long. A few digits alone are a fragment or noise."""


def matcher(pattern: str) -> Callable[[str], re.Match[str] | None]:
    return re.compile(pattern, re.ASCII).fullmatch


def weight(
    sign: str | None, number: str, unit: str | None, stable: bool | None, basis: str = ""
) -> BalanceLine:
    """Build the line for a `NUMBER` and a `UNIT`. It is a weight only if the unit is metric."""
    digits = number.replace(",", ".").replace("[", "").replace("]", "")
    value = Decimal(f"-{digits}" if sign == "-" else digits)
    kind = LineKind.WEIGHT if unit in POWERS_OF_TEN else LineKind.OTHER_UNIT
    return BalanceLine(kind if unit else LineKind.NO_UNIT, value, unit, stable, basis)


def identity(field: IdentityField, text: str) -> BalanceLine:
    text = " ".join(text.split())
    usable = text.isascii() and text.isprintable()
    return BalanceLine(LineKind.IDENTITY, field=field, text=text[:80] if usable else "")
