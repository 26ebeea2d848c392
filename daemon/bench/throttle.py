"""A rate limit for events from an instrument or criterion that flaps, since each is a disk write."""

import math

BURST = 20
SPACING_S = 60.0


class Throttle:
    """A token bucket that admits a burst, and after it one event a minute."""

    def __init__(self) -> None:
        self._full_at_s = -math.inf

    def admits(self, now_s: float) -> bool:
        full_at_s = max(self._full_at_s, now_s) + SPACING_S
        if full_at_s - now_s > BURST * SPACING_S:
            return False
        self._full_at_s = full_at_s
        return True
