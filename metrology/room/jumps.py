"""Holding back sensor readings that jump further than a room can."""

import math
from typing import NamedTuple

from aliquot.metrology.environment import Quantity

HOLD_S = 5.0
"""A jump, or a sensor's error, is believed once it has lasted this long."""


class _Reach(NamedTuple):
    """How far a quantity can move from one reading to the next."""

    at_once: float
    per_s: float


# Aliquot's choice. Each first figure is above a sensor's flicker, and below the tightest built-in span.
# The fastest weather changes the pressure by some 10 hPa in an hour.
_REACH: dict[Quantity, _Reach] = {
    "air": _Reach(0.3, 0.01),
    "water": _Reach(0.3, 0.01),
    "humidity": _Reach(3.0, 0.1),
    "pressure": _Reach(3.0, 10 / 3600),
}


class JumpFilter:
    """Decides for each reading of one quantity whether it is believed."""

    def __init__(self, quantity: Quantity) -> None:
        self._reach = _REACH[quantity]
        self.believed: float | None = None
        """The last value that was believed."""
        self._believed_s = -math.inf
        self._jumped_s: float | None = None

    def is_jump(self, time_s: float, value: float | None) -> bool:
        """Whether the reading is an error, or out of reach of the last value that was believed."""
        if value is None or self.believed is None:
            return value is None
        reach = self._reach.at_once + self._reach.per_s * (time_s - self._believed_s)
        return round(abs(value - self.believed), 3) > reach

    def holds_back(self, time_s: float) -> bool:
        """Notes a reading that jumps. True until the jump has lasted `HOLD_S`."""
        if self._jumped_s is None:
            self._jumped_s = time_s
        return time_s - self._jumped_s < HOLD_S

    def believe(self, time_s: float, value: float) -> None:
        self.believed, self._believed_s, self._jumped_s = value, time_s, None
