"""The monotonic clock for durations and order, and the wall clock for time stamps."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple
from uuid import uuid4

_RTC = Path("/sys/class/rtc/rtc0/since_epoch")
_SYNCHRONISED = Path("/run/systemd/timesync/synchronized")  # systemd-timesyncd.service(8)
_NO_BATTERY_BEFORE_S = datetime(2026, 1, 1, tzinfo=UTC).timestamp()


def _boot_id() -> str:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text(encoding="ascii").strip()
    except OSError:
        return uuid4().hex  # every start then counts as a reboot


def kept_time(rtc: Path = _RTC, synchronised: Path = _SYNCHRONISED) -> bool:
    """Whether the wall clock knows how long this computer was off.

    Without a battery-backed clock it carries on from where it stopped, until the network sets it.
    """
    try:
        return synchronised.exists() or int(rtc.read_text(encoding="ascii")) > _NO_BATTERY_BEFORE_S
    except (OSError, ValueError):
        return False


class Moment(NamedTuple):
    """A time whose age can be told after a restart."""

    boot_id: str
    monotonic_s: float
    wall_s: float


@dataclass(frozen=True)
class Clock:
    """The source of time for a bench. Tests inject their own."""

    monotonic_s: Callable[[], float] = time.monotonic
    wall_s: Callable[[], float] = time.time
    boot_id: str = field(default_factory=_boot_id)
    """Monotonic times compare across processes while this stays the same."""
    kept_time: bool = True

    def now(self) -> datetime:
        return datetime.fromtimestamp(round(self.wall_s(), 3), UTC)

    def moment(self) -> Moment:
        return Moment(self.boot_id, self.monotonic_s(), self.wall_s())

    def age_s(self, moment: Moment) -> float | None:
        """The time since `moment`, by the wall clock only across a reboot. `None` if it is not known."""
        if moment.boot_id == self.boot_id:
            age_s = self.monotonic_s() - moment.monotonic_s
        elif self.kept_time:
            age_s = self.wall_s() - moment.wall_s
        else:
            return None
        return age_s if age_s >= 0 else None
