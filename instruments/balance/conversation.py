"""One connection to a balance, without I/O: bytes and the time go in, commands and news come out.

One command is in flight at a time. Until the balance has answered in its dialect, that is only the query
for a weight, because the same bytes mean other things to other makes.
"""

import math
from dataclasses import dataclass
from typing import Protocol

from aliquot.config.balances import BalanceSettings
from aliquot.config.ports import SerialPort, parse_port
from aliquot.instruments.balance.zeroing import Zeroing
from aliquot.instruments.cadence import on_grid
from aliquot.instruments.link import LinkError
from aliquot.instruments.status import Identity, Status
from aliquot.protocols.balances.diagnosis import diagnose, why_not_ready
from aliquot.protocols.balances.dialect import ZEROED, BalanceLine, Detail, LineKind
from aliquot.protocols.balances.tracking import Continuity, UnitMemory

_TIMEOUTS_TO_OFFLINE = 3
_TIMEOUTS_TO_COMPLAIN = 15
_IDLE_POLL_S = 0.2  # enough to know a resting pan, at half the cost
_AFTER_NOISE_S = 0.25
_BACKLOG_S = 0.05
_MAX_HEARD_BYTES = 512

_ANSWERS = frozenset(
    {
        LineKind.WEIGHT,
        LineKind.NO_UNIT,
        LineKind.OTHER_UNIT,
        LineKind.OVERLOAD,
        LineKind.UNDERLOAD,
        LineKind.BUSY,
        LineKind.ERROR,
    }
)


class Audience(Protocol):
    def reading(self, at_s: float, line: BalanceLine) -> None: ...
    def interruption(self, reason: str) -> None: ...
    def status(self, status: Status) -> None: ...


@dataclass(frozen=True, slots=True)
class _Query:
    command: bytes
    sent_s: float
    detail: Detail | None = None


class Conversation:
    """Call `receive` with what arrives, and `advance` after that and whenever `due_s` is reached."""

    def __init__(self, settings: BalanceSettings, audience: Audience, now_s: float) -> None:
        self._settings, self._dialect, self._audience = settings, settings.dialect, audience
        self._poll_s, self._timeout_s = settings.poll_s or max(0.1, self._dialect.pause_s), settings.timeout_s
        self._framer, self._units, self._continuity = self._dialect.framer(), UnitMemory(), Continuity()
        # A query stops the stream of some balances, so one that should send by itself gets time to.
        self._streams_by_itself = settings.streaming and not self._dialect.stream
        self.due_s = now_s + (self._timeout_s if self._streams_by_itself else 0)
        self._query: _Query | None = None
        self._slot_s = self._weighed_s = self._answered_s = now_s
        self._unanswered_s = 0.0
        self._heard = b""  # since the last answer
        self._trusted_from_s = math.inf
        self._understood = self._online = False
        self._may_await_rest = self._dialect.may_await_rest
        self._to_ask = self._questions()
        self._too_busy_to_say = self._asked_again = self._maybe_swapped = False
        self._details: dict[Detail, str] = {}
        self._obstacle: BalanceLine | None = None
        self._reason: str | None = None
        self._zeroing: Zeroing | None = None
        self.idle = False
        """No one is weighing, so the default rate may drop."""

    def zero(self, zeroing: Zeroing) -> None:
        """Carry it out at the next turn to speak."""
        self._zeroing = zeroing

    def receive(self, data: bytes, now_s: float) -> None:
        self._heard = (self._heard + data)[-_MAX_HEARD_BYTES:]
        frames = self._framer.feed(data)
        # What comes first after a silence may be a late answer, a backlog, or a tail that has lost its sign.
        trusted = now_s >= self._trusted_from_s
        if not trusted and any(frames):
            self._trusted_from_s = min(self._trusted_from_s, now_s + _BACKLOG_S)
        # Lines that arrive together were sent one by one since the last.
        gap_s = min(now_s - self._answered_s, self._timeout_s) / max(len(frames), 1)
        for index, frame in enumerate(frames, 1 - len(frames)):
            if frame:
                self._take(frame, now_s + index * gap_s, now_s, trusted)

    def advance(self, now_s: float) -> bytes:
        """What to send now, if anything. Raises `LinkError` when the balance is given up."""
        zeroing = self._zeroing
        if zeroing:
            zeroing.expire(now_s)
            if zeroing.over:
                self._end_zeroing(now_s)
                zeroing = None
            elif not zeroing.begun and not self._query:
                self._audience.interruption(ZEROED)
                self.due_s = now_s + self._poll_s
                return zeroing.begin(now_s)
        if now_s < self.due_s:
            return b""
        if zeroing and zeroing.begun and self._dialect.reports_zero:
            self.due_s = now_s + self._timeout_s
            return b""
        if query := self._query:
            self._time_out(query)
            if self._may_await_rest and self._online and not (query.detail or zeroing):
                # Its silence may only mean that the pan moves. If so, it can still say who it is.
                detail, command = self._dialect.identify[0]
                return self._send(command, detail, now_s)
            return self.advance(now_s)
        if self._settings.streaming and now_s - self._answered_s >= self._timeout_s:
            self._trusted_from_s = math.inf
        return self._ask(now_s)

    def _ask(self, now_s: float) -> bytes:
        command, detail = self._dialect.read, None
        if self._understood and not self._online:
            self._to_ask = [query for query in self._to_ask if query[0] not in self._details]
            if self._to_ask:
                detail, command = self._to_ask.pop(0)
            else:
                self._online, self._weighed_s = True, now_s
                self._report(None)
                if self._streams_by_itself:
                    self.due_s = now_s + self._timeout_s
                    return b""
        elif self._maybe_swapped and not (self._unanswered_s or self._zeroing):
            # A plug is moved, or a switch box turned, in less time than it takes to go offline.
            self._maybe_swapped = False
            return self._send(dict(self._dialect.identify)["serial_number"], "serial_number", now_s)
        if self._online and self._settings.streaming and not self._zeroing:
            command = self._dialect.stream or command
        return self._send(command, detail, now_s)

    def _send(self, command: bytes, detail: Detail | None, now_s: float) -> bytes:
        # Counting from the slot keeps the rate from sagging by the timer's lateness.
        leeway_s = self._poll_s / (10 if self._dialect.pause_s else 2)
        self._slot_s = self.due_s if now_s - self.due_s < leeway_s else now_s
        self._query = _Query(command, now_s, detail)
        self.due_s = now_s + self._timeout_s / (2 if detail else 1)
        return command

    def _questions(self) -> list[tuple[Detail, bytes]]:
        """The serial number gets a second chance, since a swapped balance goes unnoticed without it."""
        questions = self._dialect.identify
        return [*questions, *(question for question in questions if question[0] == "serial_number")]

    def _time_out(self, query: _Query) -> None:
        self._query = None
        if query.detail and not self._online:  # not every model knows every question
            return
        waited_s = self.due_s - query.sent_s
        if waited_s > self._timeout_s * 0.99:
            self._trusted_from_s = math.inf
            # A question could stop a stream.
            self._maybe_swapped = (
                self._online and "serial_number" in self._details and not self._settings.streaming
            )
        if self._zeroing and self._zeroing.begun:
            return
        # Time spent waiting is added up, so that a stall of this process is not blamed on the balance.
        self._unanswered_s += waited_s
        if self._unanswered_s > (_TIMEOUTS_TO_OFFLINE - 0.01) * self._timeout_s:
            wired = isinstance(parse_port(self._settings.port), SerialPort)
            setting = self._settings.serial_setting
            baud = setting.baud if wired else None
            finding = diagnose(self._dialect, self._heard, baud, bits=setting.bits, was_online=self._online)
            raise LinkError(finding.cause, finding.sentence)

    def _take(self, frame: bytes, at_s: float, now_s: float, trusted: bool) -> None:
        line = self._units.complete(self._dialect.parse(frame))
        if line.upset:
            self._audience.interruption(line.upset)
        if self._zeroing and (trusted or line.kind is not LineKind.WEIGHT):
            self._zeroing.hear(line, now_s)
        query = self._query
        if line.kind is LineKind.IDENTITY:
            self._identified(line, now_s)
        elif query and query.detail and line.kind in (LineKind.REJECTED, LineKind.BUSY, LineKind.ERROR):
            self._query, self.due_s = None, now_s + self._dialect.pause_s
            self._too_busy_to_say |= line.kind is not LineKind.REJECTED
        elif line.kind in _ANSWERS:
            self._answered(line, now_s)
            if self._online and not self._zeroing:
                self._weigh(line if trusted else None, len(frame), at_s, now_s)
        elif query and not query.detail and line.kind is not LineKind.ACK and frame != query.command.strip():
            # This may be what became of the answer; sitting out the timeout would leave a gap.
            self.due_s = min(self.due_s, now_s + _AFTER_NOISE_S)

    def _answered(self, line: BalanceLine, now_s: float) -> None:
        self._understood, self._heard, self._unanswered_s, self._answered_s = True, b"", 0.0, now_s
        if line.stable is False:
            self._may_await_rest = False
        query = self._query
        if query and query.detail:
            return
        self._query = None
        if self._too_busy_to_say and line.kind is LineKind.WEIGHT and not self._asked_again:
            self._online, self._asked_again, self._to_ask = False, True, self._questions()
        if not self._online:
            self.due_s = now_s + self._dialect.pause_s
        elif self._settings.streaming and not self._zeroing and (not query or self._dialect.stream):
            self.due_s = now_s + self._timeout_s
        else:
            poll_s = self._settings.poll_s or (_IDLE_POLL_S if self.idle else self._poll_s)
            due_s = (self._slot_s if query else now_s) + poll_s
            self.due_s = due_s if self._dialect.pause_s else on_grid(due_s, poll_s)

    def _weigh(self, line: BalanceLine | None, length: int, at_s: float, now_s: float) -> None:
        if line and line.kind is not LineKind.WEIGHT:
            self._obstacle = line
        elif line and (line := self._continuity.admit(line, length)):
            if line.upset:
                self._audience.interruption(line.upset)
            if self._reason:
                self._report(None)
            self._weighed_s, self._obstacle = now_s, None
            self._audience.reading(at_s, line)
            return
        # One odd line is no news, nor is the one that is passed over after a pause.
        if now_s - self._weighed_s < self._timeout_s * (1 if self._obstacle else _TIMEOUTS_TO_COMPLAIN):
            return
        if self._obstacle and self._obstacle.kind in (LineKind.BUSY, LineKind.ERROR):
            # All that the wire shows of a zero key or an automatic adjustment is a busy spell.
            self._audience.interruption("the balance was busy and may have been zeroed or adjusted")
        elif self._obstacle and self._obstacle.kind is LineKind.OTHER_UNIT:
            self._audience.interruption("the balance's unit was changed")
        self._report(why_not_ready(self._obstacle))

    def _identified(self, line: BalanceLine, now_s: float) -> None:
        if self._query and self._query.detail == line.detail:
            self._query, self.due_s = None, now_s + self._dialect.pause_s
            if self._online:
                self._same_balance(line)
                self._heard, self._unanswered_s = b"", 0.0
                self._weigh(None, 0, now_s, now_s)
        elif self._online and line.detail == "serial_number" and self._dialect.announces_restart:
            self._audience.interruption("the balance was switched on again")
            self._same_balance(line)
            self._report(self._reason)
            if self._zeroing:
                self._zeroing.fail("it was switched on again")
            if not self._query:
                self.due_s = min(self.due_s, now_s + self._poll_s)  # its stream has ended
            return
        if line.detail and line.text and not self._online:
            self._details.setdefault(line.detail, line.text)

    def _same_balance(self, line: BalanceLine) -> None:
        if line.detail == "serial_number" and line.text:
            if line.text != self._details.setdefault("serial_number", line.text):
                raise LinkError("swapped", "Another balance has been connected to this port.")
            self._maybe_swapped = False

    def _end_zeroing(self, now_s: float) -> None:
        self._zeroing, self._weighed_s, self._unanswered_s = None, now_s, 0.0
        if not self._query:
            self.due_s = now_s

    def _report(self, reason: str | None) -> None:
        self._reason = reason
        self._audience.status(Status(True, Identity(**self._details), reason))
