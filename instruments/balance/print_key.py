"""The state machine for a balance that sends a weight only when its print key is pressed. It does no I/O."""

from collections import deque

from aliquot.config.balances import BalanceSettings
from aliquot.instruments.balance.session import SessionListener, diagnose_port
from aliquot.instruments.status import Status
from aliquot.protocols.balances.diagnosis import why_not_ready
from aliquot.protocols.balances.line import LIVE_KINDS, BalanceLine, LineKind

QUIET_S = 0.4
"""A printout is over after this long without a byte. At 1200 baud one line takes 0.18 s."""

_STREAM_S, _STREAM_PRINTOUTS = 5.0, 4  # a longer printout, or so many in that time, is no key press
_MAX_PRINTOUT_BYTES = 2048
_IDLE_S = 1.0
_STREAMS = "The balance sends all the time. Set it to send on the print key only, or remove print_key."
_MOVING = "The pan was still moving. Wait for the stability mark, then press the print key again."
_DAMAGED = "The line from the balance may be damaged. Press the print key again."
_AMBIGUOUS = "The printout has several different weights. Set the balance to print the net weight only."


class PrintKeySession:
    """Turns each printout into one reading, or into a status that says why it gave none. It sends nothing.

    Call `receive` with incoming bytes, and `advance` after that and at `due_s`.
    """

    def __init__(self, settings: BalanceSettings, listener: SessionListener, now_s: float) -> None:
        self._settings, self._listener = settings, listener
        self.due_s, self.idle = now_s + _IDLE_S, False
        self._opened_s = self._began_s = now_s
        self._starts_s: deque[float] = deque(maxlen=_STREAM_PRINTOUTS)
        self._streams = False
        self._received = b""
        self._last: tuple[BalanceLine, int] | None = None
        listener.status(Status(online=True))

    def receive(self, data: bytes, now_s: float) -> None:
        if not self._received:
            self._began_s = now_s
            self._starts_s.append(now_s)
        self._received = (self._received + data)[-_MAX_PRINTOUT_BYTES:]
        self.due_s = now_s + QUIET_S
        too_many = len(self._starts_s) == _STREAM_PRINTOUTS and now_s - self._starts_s[0] < _STREAM_S
        self._streams = too_many or now_s - self._began_s > _STREAM_S
        if self._streams:
            self._report(_STREAMS)

    def advance(self, now_s: float) -> bytes:
        if now_s >= self.due_s:
            received, self._received = self._received, b""
            # Bytes that were under way when the port opened may be old, or a line that has lost its sign.
            is_whole = self._began_s - self._opened_s > 0.05
            if received.strip() and is_whole and not self._streams:
                self._read_printout(received)
            self.due_s = now_s + _IDLE_S
        return b""

    def _read_printout(self, received: bytes) -> None:
        dialect = self._settings.dialect
        lines = [(dialect.parse(frame), len(frame)) for frame in dialect.framer().feed(received)]
        for line, _ in lines:
            if line.interruption:
                self._listener.interruption(line.interruption)
        live = [each for each in lines if each[0].kind in LIVE_KINDS | {LineKind.BUSY, LineKind.ERROR}]
        # A printout may give the gross weight and the tare too. The display shows the net weight.
        live = [each for each in live if each[0].basis.startswith("N")] or live
        if not live:
            if all(line.kind is LineKind.UNKNOWN for line, _ in lines):
                self._report(diagnose_port(self._settings, received).sentence)
        elif len({line.value for line, _ in live}) > 1:
            self._report(_AMBIGUOUS)
        elif live[0][0].stable is False:
            self._report(_MOVING)
        elif live[0][0].kind is not LineKind.WEIGHT:
            self._report(why_not_ready(live[0][0]))
        else:
            self._pass_on(*live[0])

    def _pass_on(self, line: BalanceLine, length: int) -> None:
        last, self._last = self._last, (line, length)
        if last and line.basis != last[0].basis:
            self._listener.interruption("the balance changed between gross and net")
        elif last and length < last[1] and self._settings.dialect.pads_values and line.unit == last[0].unit:
            return self._report(_DAMAGED)  # it may have lost its sign or a digit, and there is no checksum
        self._report(None)
        return self._listener.reading(self._began_s, line)

    def _report(self, reason: str | None) -> None:
        self._listener.status(Status(online=True, reason=reason))
