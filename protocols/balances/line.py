"""One parsed line from a balance, whatever its protocol."""

import math
from dataclasses import dataclass
from decimal import Decimal
from enum import StrEnum
from typing import Literal

IdentityField = Literal["model", "serial_number", "firmware"]

# The micro sign is 0xB5 in the Windows character set and 0xE6 in the DOS one.
POWERS_OF_TEN = {"kg": 3, "g": 0, "mg": -3, "ug": -6, "\xb5g": -6, "\xe6g": -6}


class Interruption(StrEnum):
    """An action at the balance after which its readings no longer continue the earlier ones."""

    ZEROED = "the balance was zeroed"
    TARED = "the balance was tared"
    ADJUSTED = "the balance was adjusted"


class LineKind(StrEnum):
    """What a line from a balance reports."""

    WEIGHT = "weight"
    NO_UNIT = "no_unit"
    """A moving value from a protocol that sends the unit only when the pan is at rest."""
    OTHER_UNIT = "other_unit"
    """Pieces, percent, or a unit that is not metric."""
    STORED = "stored"
    """A value from memory, such as a tare or a total."""
    OVERLOAD = "overload"
    UNDERLOAD = "underload"
    BUSY = "busy"
    ERROR = "error"
    REJECTED = "rejected"
    """The command was not understood."""
    ACK = "ack"
    IDENTITY = "identity"
    UNKNOWN = "unknown"


LIVE_KINDS = {LineKind.WEIGHT, LineKind.NO_UNIT, LineKind.OTHER_UNIT, LineKind.OVERLOAD, LineKind.UNDERLOAD}
"""The kinds of line that report the present load."""


@dataclass(frozen=True, slots=True)
class BalanceLine:
    """The meaning of one line: a weight, a status or a reply to a command."""

    kind: LineKind
    value: Decimal | None = None
    """In `unit`, with the decimals as sent."""
    unit: str | None = None
    stable: bool | None = None
    basis: str = ""
    """The mark for gross or net, if the line has one."""
    field: IdentityField | None = None
    text: str = ""
    """The value of `field` in an identity line, or the meaning of a fault."""
    interruption: str | None = None
    """Why readings from before this line cannot be compared with those after it."""
    zeroed: bool | None = None
    """The outcome, if this is the last answer to a zero command."""

    @property
    def mass_g(self) -> float | None:
        if self.kind is not LineKind.WEIGHT or self.value is None or self.unit is None:
            return None
        return float(self.value.scaleb(POWERS_OF_TEN[self.unit])) + 0.0  # no negative zero

    @property
    def digits(self) -> float:
        """How many of its last digits the value is from zero; infinite if there is no value."""
        if self.value is None:
            return math.inf
        return float(abs(self.value.scaleb(-int(self.value.as_tuple().exponent))))

    @property
    def step_mg(self) -> float | None:
        """The value of a weight's last digit."""
        if self.kind is not LineKind.WEIGHT or self.value is None or self.unit is None:
            return None
        return float(f"1e{int(self.value.as_tuple().exponent) + POWERS_OF_TEN[self.unit] + 3}")


UNKNOWN = BalanceLine(LineKind.UNKNOWN)
OVERLOAD = BalanceLine(LineKind.OVERLOAD)
UNDERLOAD = BalanceLine(LineKind.UNDERLOAD)
