"""Connects to one balance, polls it, reconnects, and reports readings and status to a listener."""

import asyncio
import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Literal, Protocol

import structlog

from aliquot.config.balances import BalanceSettings
from aliquot.instruments.balance.print_key import PrintKeySession
from aliquot.instruments.balance.session import BalanceSession
from aliquot.instruments.balance.zeroing import Zeroing
from aliquot.instruments.link import InstrumentLink, LinkError, TrafficCallback, open_link
from aliquot.instruments.status import Identity, Status
from aliquot.protocols.balances.custom import SlowPatternError
from aliquot.protocols.balances.line import BalanceLine

RECONNECT_S = 0.5


class BalanceListener(Protocol):
    """Receives a balance's readings and status on the event loop. An exception ends `Balance.run`."""

    def on_reading(self, balance_id: str, time_s: float, mass_g: float, stable: bool | None) -> None:
        """Uncorrected grams. `time_s` rises strictly."""

    def on_interruption(self, balance_id: str, reason: str) -> None:
        """Readings before and after this cannot be compared, so no tare may survive it."""

    def on_status(self, balance_id: str, status: Status) -> None:
        """Called when the status changes. A balance is announced online before its first reading."""


class BalanceError(Exception):
    """A command that was not carried out. The text gives the remedy."""

    def __init__(self, cause: Literal["offline", "unsupported", "refused", "busy"], message: str) -> None:
        super().__init__(message)
        self.cause = cause


class Balance:
    """The `Poller` of one balance. `clock` stamps readings and `beat_s`; timeouts use the loop's clock."""

    def __init__(
        self,
        id: str,  # noqa: A002
        settings: BalanceSettings,
        listener: BalanceListener,
        clock: Callable[[], float] = time.monotonic,
        *,
        tap: TrafficCallback | None = None,
        is_idle: Callable[[str], bool] = lambda _id: False,
    ) -> None:
        self.id, self.settings, self._clock, self._tap = id, settings, clock, tap
        self._is_idle, self.beat_s = is_idle, clock()
        self._reporter = _Reporter(id, listener, settings.readability_mg)
        self._open: tuple[InstrumentLink, BalanceSession] | None = None
        self._zeroed: asyncio.Future[BalanceError | None] | None = None

    @property
    def status(self) -> Status:
        return self._reporter.last_status

    @property
    def step_mg(self) -> float | None:
        """The value of the latest reading's last digit."""
        return self._reporter.last_weight.step_mg if self._reporter.last_weight else None

    async def run(self) -> None:
        settings, port = self.settings, self.settings.address
        while port is None:  # the weights are typed
            self.beat_s = self._clock()
            self._reporter.status(Status(online=True))
            await asyncio.sleep(1)
        while True:
            self.beat_s = self._clock()
            try:
                async with open_link(port, settings.serial_setting, settings.handshake, self._tap) as link:
                    try:
                        await self._poll(link)
                    except LinkError as error:
                        self._reporter.offline(error)  # now, since closing a port can take a while
            except LinkError as error:
                self._reporter.offline(error)
            await asyncio.sleep(RECONNECT_S)

    async def zero(self) -> None:
        """Returns when the balance is zeroed; there are no readings meanwhile. Raises `BalanceError`."""
        if self.settings.readings != "continuous" or not (command := self.settings.dialect.zero):
            raise BalanceError("unsupported", "Aliquot cannot zero this balance. Use the balance's key.")
        if not self._open or not self.status.online:
            raise BalanceError("offline", f"The balance is offline. {self.status.reason}")
        if self._zeroed and not self._zeroed.done():
            raise BalanceError("busy", "The balance is being zeroed already. Wait for that to end.")
        self._zeroed = zeroed = asyncio.get_running_loop().create_future()

        def done(failure: str | None) -> None:
            zeroed.set_result(BalanceError("refused", failure) if failure else None)

        link, session = self._open
        session.zero(Zeroing(self.settings.dialect, command, done))
        link.wake()
        # A caller may give up, but the balance goes on, so the outcome is still followed.
        if error := await asyncio.shield(zeroed):
            raise error

    async def _poll(self, link: InstrumentLink) -> None:
        now = asyncio.get_running_loop().time
        session: BalanceSession | PrintKeySession
        if self.settings.print_key:
            session, ends = PrintKeySession(self.settings, self._reporter, now()), b""
        else:
            session = BalanceSession(self.settings, self._reporter, now())
            self._open, ends = (link, session), b"\r\n" + self.settings.dialect.unterminated
        try:
            while True:
                self.beat_s = self._clock()
                if command := session.advance(now()):
                    link.write(command)
                if data := await link.read(session.due_s - now(), ends):
                    arrived_s = now()
                    self._reporter.clock_offset_s = self._clock() - arrived_s
                    session.idle = self._is_idle(self.id)
                    session.receive(data, arrived_s)
        except SlowPatternError as error:
            raise LinkError("pattern", str(error)) from None
        finally:
            self._open = None
            if self._zeroed and not self._zeroed.done():
                lost = "The link was lost while zeroing. Check the cable, then try again."
                self._zeroed.set_result(BalanceError("offline", lost))


class _Reporter:
    """Logs a session's reports and passes them to the listener, without repeats."""

    def __init__(self, balance_id: str, listener: BalanceListener, readability_mg: float) -> None:
        self._id, self._listener, self._readability_mg = balance_id, listener, readability_mg
        self._log = structlog.get_logger(balance=balance_id)
        self.clock_offset_s = 0.0
        self.last_status = Status(False, Identity(), "It has not been reached yet.")
        self.last_weight: BalanceLine | None = None
        self._last_time_s = -math.inf
        self._coarse_mg: float | None = None
        self._offline_cause: str | None = None
        self._interrupted = True

    def reading(self, at_s: float, line: BalanceLine) -> None:
        if (mass_g := line.mass_g) is not None:
            self._last_time_s = max(at_s + self.clock_offset_s, self._last_time_s + 1e-6)
            self.last_weight, self._interrupted = line, False
            step_mg = line.step_mg
            coarse_mg = step_mg if step_mg and step_mg > self._readability_mg * 1.01 else None
            if coarse_mg != self._coarse_mg:
                self._coarse_mg = coarse_mg
                self.status(self.last_status)
            self._listener.on_reading(self._id, self._last_time_s, mass_g, line.stable)

    def interruption(self, reason: str) -> None:
        if not self._interrupted:
            self._interrupted = True
            self._log.info("weighing_interrupted", reason=reason)
            self._listener.on_interruption(self._id, reason)

    def status(self, status: Status) -> None:
        status = replace(status, coarse_step_mg=self._coarse_mg)
        if status == self.last_status:
            return
        self.last_status, self._offline_cause = status, None
        if status.reason:
            self._log.warning(
                "balance_not_weighing" if status.online else "balance_offline", reason=status.reason
            )
        else:
            self._log.info(
                "balance_online", model=status.identity.model, serial_number=status.identity.serial_number
            )
        self._listener.on_status(self._id, status)

    def offline(self, error: LinkError) -> None:
        self.interruption("the link to the balance was lost")
        self._coarse_mg = None
        if error.cause != self._offline_cause:
            self.status(Status(False, self.last_status.identity, str(error)))
            self._offline_cause = error.cause
