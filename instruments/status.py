"""The identity and status that every instrument reports."""

from dataclasses import dataclass
from typing import Protocol


@dataclass(frozen=True, slots=True)
class Identity:
    """An instrument's model, serial number and firmware; `None` for what it does not report."""

    model: str | None = None
    serial_number: str | None = None
    firmware: str | None = None


@dataclass(frozen=True, slots=True)
class Status:
    """Whether an instrument is online and able to measure."""

    online: bool
    identity: Identity = Identity()
    reason: str | None = None
    """Why it is offline, or what keeps an online instrument from measuring, with the remedy."""
    coarse_step_mg: float | None = None
    """A balance's last digit, while that is coarser than the config says, as in a dual range's upper one."""


def serials_differ(expected: str | None, actual: str | None) -> bool:
    """False if either is unknown. Instruments pad their numbers with zeros, and labels do not."""
    if not expected or not actual:
        return False
    return expected.strip().lstrip("0").casefold() != actual.strip().lstrip("0").casefold()


class Poller(Protocol):
    """A task that polls the instruments on one port."""

    beat_s: float
    """Monotonic time of its loop's last turn, connected or not. The watchdog reads it."""

    async def run(self) -> None:
        """Connect, poll and reconnect until cancelled. No fault of a device or port ends it."""
