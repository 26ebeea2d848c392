"""A balance of any make, at byte level. Hand its `serve` to a port of `simulator.ports`."""

import asyncio
import math
import re
import time
from collections import deque
from collections.abc import Callable
from typing import Protocol

from aliquot.instruments.simulator.makes import MAKES
from aliquot.instruments.simulator.ports import Send
from aliquot.protocols.balances.registry import dialect_named

_POWERS_OF_TEN = {"kg": 3, "g": 0, "mg": -3}
_ZERO_WAIT_S = 10.0


class Load(Protocol):
    """Whatever lies on a simulated balance's pan."""

    def read(self, time_s: float, /) -> tuple[float, bool]:
        """The mass on the pan in grams, and whether it counts as stable."""


class SimulatedBalance:
    """A balance that speaks a make's protocol. Its public attributes may be changed at any time."""

    def __init__(
        self,
        protocol: str,
        pan: Load,
        readability_mg: float = 0.01,
        clock: Callable[[], float] = time.monotonic,
        *,
        serial_number: str = "0000000001",
    ) -> None:
        self.protocol, self.pan, self.readability_mg = dialect_named(protocol).name, pan, readability_mg
        self.serial_number = serial_number
        self.unit = "g"
        """g, mg or kg; any other is shown with the digits of grams."""
        self.capacity_g = math.inf
        self.silent = False
        """Neither receives nor sends, as if its cable were pulled."""
        self.streaming = False
        """Sends without being asked, as its menu or a command can have it."""
        self.stream_s = 0.1
        self.commands: deque[str] = deque(maxlen=1000)
        """The latest commands that it received."""
        self._make, self._clock = MAKES[protocol], clock
        self._command = re.compile(self._make.command)
        self._hosts: list[Send] = []
        self._received = b""
        self._zero_g = 0.0
        self._zero_by_s: float | None = None

    def settings(self, port: str) -> dict[str, object]:
        """The config table for it."""
        return {"protocol": self.protocol, "port": port, "readability_mg": self.readability_mg}

    async def serve(self, reader: asyncio.StreamReader, send: Send) -> None:
        self._hosts.append(send)
        ticker = asyncio.create_task(self._keep_ticking(send))
        try:
            while data := await reader.read(256):
                send(self.answer(data))
        finally:
            self._hosts.remove(send)
            ticker.cancel()

    def say(self, data: bytes) -> None:
        """Put any bytes on the wire, such as garbage."""
        for send in self._hosts:
            send(data)

    def press_print(self) -> None:
        """Send one weight, as the print key does."""
        self.say(self.weight_line())

    def restart(self) -> None:
        """Switch it off and on: it takes its load for zero, stops streaming and makes some noise."""
        self._zero_g, self._zero_by_s = self.pan.read(self._clock())[0], None
        self.streaming = self.streaming and not self._make.stream  # a menu's setting is kept
        self.say(b"\x00\xf8" + self._line(self._make.power_on))

    def answer(self, data: bytes) -> bytes:
        """Its reply to bytes from the host."""
        if self.silent:
            return b""
        self._received = (self._received + data)[-1024:]
        reply = b""
        while found := self._command.match(self._received):
            self._received = self._received[found.end() :]
            reply += self._execute(found[1].decode("latin-1"))
        return reply

    def tick(self) -> bytes:
        """What it sends unasked; due every `stream_s`."""
        if self.silent:
            return b""
        return self._finish_zeroing() + (self.weight_line() if self.streaming else b"")

    async def _keep_ticking(self, send: Send) -> None:
        now = asyncio.get_running_loop().time
        due_s = now()
        while True:
            due_s = max(due_s + self.stream_s, now())
            await asyncio.sleep(due_s - now())
            if data := self.tick():
                send(data)

    def _execute(self, command: str) -> bytes:
        make = self._make
        self.commands.append(command)
        if command == make.stream or command in make.stop:
            self.streaming = command == make.stream
            if command not in make.read:
                return b""
        if command in make.read:
            return self.weight_line()
        if command == make.zero:
            self._zero_by_s = self._clock() + _ZERO_WAIT_S
            return self._line(make.zero_begun)
        return self._line(make.replies.get(command, make.unknown))

    def _finish_zeroing(self) -> bytes:
        if self._zero_by_s is None:
            return b""
        mass_g, stable = self.pan.read(self._clock())
        if stable:
            self._zero_g, self._zero_by_s = mass_g, None
            return self._line(self._make.zero_done)
        if self._clock() > self._zero_by_s:
            self._zero_by_s = None
            return self._line(self._make.zero_refused)
        return b""

    def weight_line(self) -> bytes:
        mass_g, stable = self.pan.read(self._clock())
        if mass_g > self.capacity_g:
            return self._line(self._make.overload)
        power = _POWERS_OF_TEN.get(self.unit, 0)
        decimals = max(0, power + 3 - math.floor(math.log10(self.readability_mg) + 1e-9))
        shown = round((mass_g - self._zero_g) / 10**power, decimals)
        digits = f"{abs(shown):.{decimals}f}"
        return self._line(self._make.weight("-" if shown < 0 else "+", digits, self.unit, stable))

    def _line(self, text: str | None) -> bytes:
        return b"" if text is None else text.format(self.serial_number).encode("latin-1") + b"\r\n"
