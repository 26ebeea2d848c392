"""What a dialect consists of, and the pieces of grammar that all of them share.

A grammar matches whole lines only: error codes, serial numbers and overload markers all contain a number.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from enum import StrEnum
from typing import Literal

from aliquot.protocols.framing import LineFramer

Detail = Literal["model", "serial_number", "firmware"]

NUMBER = r"[0-9]{1,10}(?:[.,][0-9]{0,9}(?:\[[0-9]{1,2}\])?)?"
"""Without its sign. A verified balance may put its last digit in brackets."""
UNIT = r"[A-Za-z%#/\xb5\xe6][A-Za-z%#/.:]{0,5}"

# The micro sign is 0xB5 in the Windows character set and 0xE6 in the DOS one.
POWERS_OF_TEN = {"kg": 3, "g": 0, "mg": -3, "ug": -6, "\xb5g": -6, "\xe6g": -6}

LEAST_WIDTH = 10
"""A value without a unit must fill its field. A few digits alone are a fragment, or noise."""

ZEROED = "the balance was zeroed"
TARED = "the balance was tared"
ADJUSTED = "the balance was adjusted"


class LineKind(StrEnum):
    WEIGHT = "weight"
    NO_UNIT = "no_unit"
    """An unsettled value, of a dialect that leaves the unit out until the pan is at rest."""
    OTHER_UNIT = "other_unit"
    """Pieces, percent, or a unit that is not metric."""
    STORED = "stored"
    """A tare, a total or the like: not what is on the pan."""
    OVERLOAD = "overload"
    UNDERLOAD = "underload"
    BUSY = "busy"
    ERROR = "error"
    REJECTED = "rejected"
    """The command was not understood."""
    ACK = "ack"
    IDENTITY = "identity"
    UNKNOWN = "unknown"


@dataclass(frozen=True, slots=True)
class BalanceLine:
    kind: LineKind
    value: Decimal | None = None
    """In `unit`, with the decimals as sent."""
    unit: str | None = None
    stable: bool | None = None
    basis: str = ""
    """The mark for gross or net, if the line has one."""
    detail: Detail | None = None
    text: str = ""
    """An identity's `detail`, or what a fault means."""
    upset: str | None = None
    """Why readings from before this line cannot be compared with those after it."""
    zeroed: bool | None = None
    """The outcome, if this is the last answer to a zero command."""

    @property
    def mass_g(self) -> float | None:
        if self.kind is not LineKind.WEIGHT or self.value is None or self.unit is None:
            return None
        return float(self.value.scaleb(POWERS_OF_TEN[self.unit])) + 0.0  # no negative zero

    @property
    def step_mg(self) -> float | None:
        """What a weight's last digit is worth."""
        if self.kind is not LineKind.WEIGHT or self.value is None or self.unit is None:
            return None
        return float(f"1e{int(self.value.as_tuple().exponent) + POWERS_OF_TEN[self.unit] + 3}")


UNKNOWN = BalanceLine(LineKind.UNKNOWN)


@dataclass(frozen=True, slots=True)
class Dialect:
    """Its commands are all that is ever sent. None may adjust a balance or change a stored setting."""

    name: str
    title: str
    serial: str
    """The usual setting of the port."""
    grammar: Callable[[str], BalanceLine]
    read: bytes
    """Asks for the weight now, stable or not. It must be harmless on every other make too."""
    advice: str
    """What to look for in the menu of a balance that does not answer."""
    identify: tuple[tuple[Detail, bytes], ...] = ()
    """Asked in turn; a detail that is known by then is skipped."""
    stream: bytes | None = None
    zero: bytes | None = None
    reports_zero: bool = False
    """It says when zeroing is over. Otherwise only the readings tell."""
    announces_restart: bool = False
    """It sends its serial number unasked when switched on."""
    may_await_rest: bool = False
    """A menu setting can make it hold back the answer to `read` until the pan is at rest."""
    pause_s: float = 0.0
    """The least time that some of its models need between two commands."""
    solo: bytes = b""
    """Bytes that are a message without a terminator."""

    def framer(self) -> LineFramer:
        return LineFramer(solo=self.solo)

    def parse(self, line: bytes) -> BalanceLine:
        return self.grammar(line.decode("latin-1"))


def grammar(pattern: str) -> Callable[[str], re.Match[str] | None]:
    return re.compile(pattern, re.ASCII).fullmatch


def weight(sign: str | None, number: str, unit: str | None, stable: bool, basis: str = "") -> BalanceLine:
    """The line for a `NUMBER` and a `UNIT`, which is a weight only if the unit is metric."""
    digits = number.replace(",", ".").replace("[", "").replace("]", "")
    value = Decimal(f"-{digits}" if sign == "-" else digits)
    kind = (
        LineKind.NO_UNIT
        if unit is None
        else LineKind.WEIGHT
        if unit in POWERS_OF_TEN
        else LineKind.OTHER_UNIT
    )
    return BalanceLine(kind, value, unit, stable, basis)


def identity(detail: Detail, text: str) -> BalanceLine:
    text = " ".join(text.split())
    usable = text.isascii() and text.isprintable()
    return BalanceLine(LineKind.IDENTITY, detail=detail, text=text[:80] if usable else "")
