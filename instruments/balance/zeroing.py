"""Tracks one zero command until it succeeds or fails. No command is sent twice."""

from collections.abc import Callable

from aliquot.protocols.balances.diagnosis import why_not_ready
from aliquot.protocols.balances.dialect import Dialect
from aliquot.protocols.balances.line import BalanceLine, LineKind

LIMIT_S = 30.0
# Several makes say nothing, or "OK" before they have begun. So wait for a rest near zero.
_NEAR_ZERO_DIGITS = 10
_AT_ZERO_S = 1.0
_IGNORED_S = 3.0  # at rest away from zero for this long, the balance has ignored the command


class Zeroing:
    """One attempt to zero. It calls `done` once, with None or with the reason for the failure."""

    def __init__(self, dialect: Dialect, command: bytes, done: Callable[[str | None], None]) -> None:
        self._reports, self._command, self._done = dialect.reports_zero, command, done
        self._begun_s: float | None = None
        self._at_zero_s: float | None = None
        self._off_zero_s: float | None = None
        self._fallback = dialect.zero_fallback
        self.over = False

    @property
    def begun(self) -> bool:
        return self._begun_s is not None

    def begin(self, now_s: float) -> bytes:
        self._begun_s = now_s
        return self._command

    def fallback(self, now_s: float) -> bytes:
        """The dialect's second zero command, once, if the balance has ignored the first."""
        if self._fallback and self._off_zero_s is not None and now_s - self._off_zero_s >= _IGNORED_S:
            command, self._fallback = self._fallback, None
            return command
        return b""

    def observe(self, line: BalanceLine, now_s: float) -> None:
        if not self.begun:
            return
        if line.zeroed:
            self._end(None)
        elif line.zeroed is False or line.kind is LineKind.REJECTED:
            self.fail(line.text or "it rejected the command")
        elif self._reports:
            return
        elif line.kind in (LineKind.ERROR, LineKind.OVERLOAD, LineKind.UNDERLOAD):
            self._end(f"Zeroing failed. {why_not_ready(line)}")
        elif line.stable is False or line.kind is LineKind.BUSY:
            self._at_zero_s = self._off_zero_s = None
        elif line.digits <= _NEAR_ZERO_DIGITS:
            self._at_zero_s, self._off_zero_s = self._at_zero_s or now_s, None
            if now_s - self._at_zero_s >= _AT_ZERO_S:
                self._end(None)
        elif line.value is not None:
            self._at_zero_s, self._off_zero_s = None, self._off_zero_s or now_s

    def expire(self, now_s: float) -> None:
        if self._begun_s is not None and now_s - self._begun_s >= LIMIT_S:
            self._end(
                f"The balance did not reach zero within {LIMIT_S:.0f} s. Look at its display: "
                "the pan may not be at rest, or the load outside its zero range."
            )

    def fail(self, why: str) -> None:
        self._end(f"The balance was not zeroed: {why}. Look at its display, then try again.")

    def _end(self, failure: str | None) -> None:
        if not self.over:
            self.over = True
            self._done(failure)
