"""Polls a balance for a moment, exactly as the daemon would, for `aliquot check`."""

import asyncio
from dataclasses import dataclass, field

from aliquot.config.balances import BalanceSettings
from aliquot.instruments.balance.poller import Balance
from aliquot.instruments.link import CONNECT_S, TrafficCallback
from aliquot.instruments.status import Status
from aliquot.protocols.balances.diagnosis import why_not_ready

_WATCH_S = 1.0
PRINT_KEY_WAIT_S = 15.0
MIN_READINGS_PER_S = 2


@dataclass(slots=True)
class BalanceProbe:
    """The outcome of probing a balance. Without readings, `status.reason` says why."""

    status: Status
    print_key: bool = False
    times_s: list[float] = field(default_factory=list)
    mass_g: float | None = None
    stable: bool | None = None
    step_mg: float | None = None
    """The value of the last digit that it sends."""

    @property
    def readings_per_s(self) -> float:
        times_s = self.times_s
        return (len(times_s) - 1) / (times_s[-1] - times_s[0]) if len(times_s) > 1 else 0.0

    @property
    def is_too_slow(self) -> bool:
        """It is polled, and gives fewer readings than the detector needs."""
        return not self.print_key and bool(self.times_s) and self.readings_per_s < MIN_READINGS_PER_S * 0.95


class _Collector:
    def __init__(self, print_key: bool) -> None:
        self.probe = BalanceProbe(Status(online=False), print_key)
        self.enough: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    def on_reading(self, balance_id: str, time_s: float, mass_g: float, stable: bool | None) -> None:
        if not self.enough.done():
            self.probe.times_s.append(time_s)
            self.probe.mass_g, self.probe.stable = mass_g, stable
            if self.probe.print_key or time_s - self.probe.times_s[0] >= _WATCH_S:
                self.enough.set_result(None)

    def on_interruption(self, balance_id: str, reason: str) -> None:
        """There is no tare to lose."""

    def on_status(self, balance_id: str, status: Status) -> None:
        if not self.enough.done():
            self.probe.status = status
            if not status.online or (self.probe.print_key and status.reason):
                self.enough.set_result(None)


async def probe_balance(
    balance_id: str, settings: BalanceSettings, tap: TrafficCallback | None = None, key_wait_s: float = 0
) -> BalanceProbe:
    """A balance with a print key gets `key_wait_s` for someone to press it."""
    if settings.readings == "typed":
        return BalanceProbe(Status(online=True))
    collector = _Collector(settings.print_key)
    balance = Balance(balance_id, settings, collector, tap=tap)
    running = asyncio.create_task(balance.run())
    try:
        # A balance that answers but does not weigh gets all of this time to settle or finish.
        limit_s = max(CONNECT_S, key_wait_s if settings.print_key else 6 * settings.timeout_s) + _WATCH_S
        await asyncio.wait([running, collector.enough], timeout=limit_s, return_when=asyncio.FIRST_COMPLETED)
    finally:
        running.cancel()
        await asyncio.wait([running])
    if not running.cancelled():
        running.result()
    probe = collector.probe
    probe.step_mg = balance.step_mg
    if not probe.times_s and not probe.status.reason and not settings.print_key:
        probe.status = Status(probe.status.online, probe.status.identity, why_not_ready(None))
    return probe
