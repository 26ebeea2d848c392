"""The state machine for one connection to a balance. It takes bytes and the time, and does no I/O.

One command is in flight at a time. Until the balance has answered in its dialect, only the query for a
weight is sent, because the other commands mean different things to different makes.
"""

import math
from dataclasses import dataclass
from typing import Protocol

from aliquot.config.balances import BalanceSettings
from aliquot.config.ports import SerialPort
from aliquot.instruments.balance.zeroing import Zeroing
from aliquot.instruments.cadence import on_grid
from aliquot.instruments.link import LinkError
from aliquot.instruments.status import Identity, Status
from aliquot.protocols.balances.diagnosis import Diagnosis, diagnose, why_not_ready
from aliquot.protocols.balances.line import LIVE_KINDS, BalanceLine, IdentityField, Interruption, LineKind
from aliquot.protocols.balances.tracking import TimedLine, UnitMemory, WeightFilter

_TIMEOUTS_TO_OFFLINE = 3
_TIMEOUTS_TO_WARN = 15
_IDLE_POLL_S = 0.2  # enough to follow a resting pan, at half the CPU time
_AFTER_NOISE_S = 0.25
_BACKLOG_S = 0.05
_MAX_UNPARSED_BYTES = 512

_WAS_BUSY = "the balance was busy and may have been zeroed or adjusted"
_ANSWERS = LIVE_KINDS | {LineKind.BUSY, LineKind.ERROR}


class SessionListener(Protocol):
    """Receives what a session learns from the balance."""

    def reading(self, at_s: float, line: BalanceLine) -> None: ...
    def interruption(self, reason: str) -> None: ...
    def status(self, status: Status) -> None: ...


@dataclass(frozen=True, slots=True)
class _Query:
    command: bytes
    sent_s: float
    field: IdentityField | None = None


def diagnose_port(settings: BalanceSettings, received: bytes, *, was_online: bool = False) -> Diagnosis:
    """Explain why the balance's dialect understood nothing of what was received."""
    setting, wired = settings.serial_setting, isinstance(settings.address, SerialPort)
    baud = setting.baud if wired else None
    return diagnose(settings.dialect, received, baud, bits=setting.bits, was_online=was_online)


class BalanceSession:
    """Polls one balance. Call `receive` with incoming bytes, and `advance` after that and at `due_s`."""

    def __init__(self, settings: BalanceSettings, listener: SessionListener, now_s: float) -> None:
        self._settings, self._dialect, self._listener = settings, settings.dialect, listener
        self._poll_s, self._timeout_s = settings.poll_s or max(0.1, self._dialect.pause_s), settings.timeout_s
        self._framer, self._units, self._filter = self._dialect.framer(), UnitMemory(), WeightFilter()
        # A query stops the stream of some balances, so wait first if it is to send by itself.
        self._streaming = settings.streaming or self._dialect.only_streams
        self._streams_by_itself = self._streaming and not self._dialect.stream
        self.due_s = now_s + (self._timeout_s if self._streams_by_itself else 0)
        self._query: _Query | None = None
        self._slot_s = self._weighed_s = self._answered_s = now_s
        self._unanswered_s = 0.0
        self._unparsed = b""  # since the last answer
        self._trusted_from_s = math.inf
        self._understood = self._online = False
        self._may_await_rest = self._dialect.may_await_rest
        self._identity_queries = self._all_identity_queries()
        self._identity_was_busy = self._asked_again = self._maybe_swapped = False
        self._identity: dict[IdentityField, str] = {}
        self._non_weight: BalanceLine | None = None
        self._reason: str | None = None
        self._zeroing: Zeroing | None = None
        self.idle = False
        """No one is weighing, so the default rate may drop."""

    def zero(self, zeroing: Zeroing) -> None:
        """Send the zero command as soon as no query is in flight."""
        self._zeroing = zeroing

    def receive(self, data: bytes, now_s: float) -> None:
        self._unparsed = (self._unparsed + data)[-_MAX_UNPARSED_BYTES:]
        frames = self._framer.feed(data)
        # What comes first after a silence may be a late answer, a backlog, or a tail that has lost its sign.
        trusted = now_s >= self._trusted_from_s
        if not trusted and any(frames):
            self._trusted_from_s = min(self._trusted_from_s, now_s + _BACKLOG_S)
        # Lines that arrive together were sent one by one since the last.
        gap_s = min(now_s - self._answered_s, self._timeout_s) / max(len(frames), 1)
        for index, frame in enumerate(frames, 1 - len(frames)):
            if frame:
                self._handle_line(frame, now_s + index * gap_s, now_s, trusted)

    def advance(self, now_s: float) -> bytes:
        """What to send now, if anything. Raises `LinkError` when the balance is given up."""
        zeroing = self._zeroing
        if zeroing:
            zeroing.expire(now_s)
            if zeroing.over:
                self._end_zeroing(now_s)
                zeroing = None
            elif not zeroing.begun and not self._query:
                self._listener.interruption(Interruption.ZEROED)
                self.due_s = now_s + self._poll_s
                return zeroing.begin(now_s)
            elif not self._query and (command := zeroing.fallback(now_s)):
                self.due_s = now_s + self._poll_s
                return command
        if now_s < self.due_s:
            return b""
        if zeroing and zeroing.begun and self._dialect.reports_zero:
            self.due_s = now_s + self._timeout_s
            return b""
        if query := self._query:
            self._time_out(query)
            if self._may_await_rest and self._online and not (query.field or zeroing):
                # Its silence may only mean that the pan moves. It would then still answer this query.
                field, command = self._dialect.identify[0]
                return self._send(command, field, now_s)
            return self.advance(now_s)
        if self._streaming and now_s - self._answered_s >= self._timeout_s:
            self._trusted_from_s = math.inf
        return self._ask(now_s)

    def _ask(self, now_s: float) -> bytes:
        command, field = self._dialect.read, None
        if self._understood and not self._online:
            self._identity_queries = [
                query for query in self._identity_queries if query[0] not in self._identity
            ]
            if self._identity_queries:
                field, command = self._identity_queries.pop(0)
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
        if self._online and self._streaming and not self._zeroing:
            command = self._dialect.stream or command
        return self._send(command, field, now_s)

    def _send(self, command: bytes, field: IdentityField | None, now_s: float) -> bytes:
        # Counting from the slot keeps the rate from sagging by the timer's lateness.
        leeway_s = self._poll_s / (10 if self._dialect.pause_s else 2)
        self._slot_s = self.due_s if now_s - self.due_s < leeway_s else now_s
        self._query = _Query(command, now_s, field)
        self.due_s = now_s + self._timeout_s / (2 if field else 1)
        return command

    def _all_identity_queries(self) -> list[tuple[IdentityField, bytes]]:
        """The serial number gets a second chance, since a swapped balance goes unnoticed without it."""
        questions = self._dialect.identify
        return [*questions, *(question for question in questions if question[0] == "serial_number")]

    def _time_out(self, query: _Query) -> None:
        self._query = None
        if query.field and not self._online:  # not every model knows every identity query
            return
        waited_s = self.due_s - query.sent_s
        if waited_s > self._timeout_s * 0.99:
            self._trusted_from_s = math.inf
            # An identity query could stop a stream.
            self._maybe_swapped = self._online and "serial_number" in self._identity and not self._streaming
        if self._zeroing and self._zeroing.begun:
            return
        # Time spent waiting is added up, so that a stall of this process is not blamed on the balance.
        self._unanswered_s += waited_s
        if self._unanswered_s > (_TIMEOUTS_TO_OFFLINE - 0.01) * self._timeout_s:
            finding = diagnose_port(self._settings, self._unparsed, was_online=self._online)
            raise LinkError(finding.cause, finding.sentence)

    def _handle_line(self, frame: bytes, at_s: float, now_s: float, trusted: bool) -> None:
        line = self._units.complete(self._dialect.parse(frame))
        if line.interruption in (Interruption.TARED, Interruption.ZEROED):
            self._filter.suspect_key(line.interruption)
        elif line.interruption:
            self._listener.interruption(line.interruption)
        if self._zeroing and (trusted or line.kind is not LineKind.WEIGHT):
            self._zeroing.observe(line, now_s)
        query = self._query
        if line.kind is LineKind.IDENTITY:
            self._identified(line, now_s)
        elif query and query.field and line.kind in (LineKind.REJECTED, LineKind.BUSY, LineKind.ERROR):
            self._query, self.due_s = None, now_s + self._dialect.pause_s
            self._identity_was_busy |= line.kind is not LineKind.REJECTED
        elif line.kind in _ANSWERS:
            self._answered(line, now_s)
            if self._online and not self._zeroing:
                self._pass_on(line if trusted else None, len(frame), at_s, now_s)
        elif query and not query.field and line.kind is not LineKind.ACK and frame != query.command.strip():
            # This may be the damaged answer. Waiting for the timeout would leave a gap in the readings.
            self.due_s = min(self.due_s, now_s + _AFTER_NOISE_S)

    def _answered(self, line: BalanceLine, now_s: float) -> None:
        self._understood, self._unparsed, self._unanswered_s, self._answered_s = True, b"", 0.0, now_s
        if line.stable is False:
            self._may_await_rest = False
        query = self._query
        if query and query.field:
            return
        self._query = None
        if self._identity_was_busy and line.kind is LineKind.WEIGHT and not self._asked_again:
            self._online, self._asked_again = False, True
            self._identity_queries = self._all_identity_queries()
        if not self._online:
            self.due_s = now_s + self._dialect.pause_s
        elif self._streaming and not self._zeroing and (not query or self._dialect.stream):
            self.due_s = now_s + self._timeout_s
        else:
            poll_s = self._settings.poll_s or (_IDLE_POLL_S if self.idle else self._poll_s)
            due_s = (self._slot_s if query else now_s) + poll_s
            self.due_s = due_s if self._dialect.pause_s else on_grid(due_s, poll_s)

    def _pass_on(self, line: BalanceLine | None, length: int, at_s: float, now_s: float) -> None:
        if line and line.kind is not LineKind.WEIGHT:
            self._non_weight = line
            if line.kind is LineKind.BUSY:
                self._filter.suspect_key(_WAS_BUSY)
        elif line and (weights := self._filter.accept(TimedLine(at_s, line, length))):
            if interruption := weights[0].line.interruption:
                self._listener.interruption(interruption)
            if self._reason:
                self._report(None)
            self._weighed_s, self._non_weight = now_s, None
            for weight in weights:
                self._listener.reading(weight.at_s, weight.line)
            return
        # Do not report a single odd line, or the line that is skipped after a pause.
        if now_s - self._weighed_s < self._timeout_s * (1 if self._non_weight else _TIMEOUTS_TO_WARN):
            return
        if self._non_weight and self._non_weight.kind in (LineKind.BUSY, LineKind.ERROR):
            # An automatic adjustment shows only as a time of busy replies.
            self._listener.interruption(_WAS_BUSY)
        elif self._non_weight and self._non_weight.kind is LineKind.OTHER_UNIT:
            self._listener.interruption("the balance's unit was changed")
        self._report(why_not_ready(self._non_weight))

    def _identified(self, line: BalanceLine, now_s: float) -> None:
        if self._query and self._query.field == line.field:
            self._query, self.due_s = None, now_s + self._dialect.pause_s
            if self._online:
                self._check_serial_number(line)
                self._unparsed, self._unanswered_s = b"", 0.0
                self._pass_on(None, 0, now_s, now_s)
        elif self._online and line.field == "serial_number" and self._dialect.announces_restart:
            self._listener.interruption("the balance was switched on again")
            self._check_serial_number(line)
            self._report(self._reason)
            if self._zeroing:
                self._zeroing.fail("it was switched on again")
            if not self._query:
                self.due_s = min(self.due_s, now_s + self._poll_s)  # its stream has ended
            return
        if line.field and line.text and not self._online:
            self._identity.setdefault(line.field, line.text)

    def _check_serial_number(self, line: BalanceLine) -> None:
        if line.field == "serial_number" and line.text:
            if line.text != self._identity.setdefault("serial_number", line.text):
                raise LinkError("swapped", "Another balance has been connected to this port.")
            self._maybe_swapped = False

    def _end_zeroing(self, now_s: float) -> None:
        self._zeroing, self._weighed_s, self._unanswered_s = None, now_s, 0.0
        if not self._query:
            self.due_s = now_s

    def _report(self, reason: str | None) -> None:
        self._reason = reason
        self._listener.status(Status(True, Identity(**self._identity), reason))
