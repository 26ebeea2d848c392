"""Checks and completes a balance's line from the lines that came before it."""

from dataclasses import replace
from typing import NamedTuple

from aliquot.protocols.balances.line import BalanceLine, LineKind

# A printout is a few lines (result, gross, net). More than that without the old mark is a lasting change.
_LINES_TO_CHANGE_BASIS = 3


class UnitMemory:
    """Gives a moving value the unit of the last stable one, because SBI and Kern leave it out."""

    def __init__(self) -> None:
        self._settled: BalanceLine | None = None

    def complete(self, line: BalanceLine) -> BalanceLine:
        if line.kind is LineKind.WEIGHT:
            self._settled = line
        elif line.kind is LineKind.OTHER_UNIT:
            self._settled = None
        elif line.kind is LineKind.NO_UNIT and (settled := self._settled):
            completed = replace(line, kind=LineKind.WEIGHT, unit=settled.unit)
            # Another metric unit moves the decimal point by three places, and a dual range by one.
            if 0.05 < (completed.step_mg or 0) / (settled.step_mg or 1) < 20:
                return completed
        return line


class TimedLine(NamedTuple):
    """A line with the time at which it was sent and its length in bytes."""

    at_s: float
    line: BalanceLine
    length: int


class WeightFilter:
    """Drops weights that may be damaged, and marks one that does not continue those before it.

    The tare and zero keys show as a change to net, an acknowledgement or a busy reply. If the next weight is
    zero, it is passed on unmarked, because the detector can then see the jump and bridge it.
    """

    def __init__(self) -> None:
        self._last: BalanceLine | None = None
        self._lengths: dict[bool | None, int] = {}
        self._other_basis: list[TimedLine] = []
        self._unless_zero: str | None = None

    def suspect_key(self, reason: str) -> None:
        """Mark the next weight as an interruption with this reason, unless it is zero."""
        self._unless_zero = self._unless_zero or reason

    def accept(self, new: TimedLine) -> list[TimedLine]:
        """The weights to pass on now, which may include some that were held back."""
        last, line = self._last, new.line
        if last and line.basis != last.basis:
            self._other_basis.append(new)
            if len(self._other_basis) < _LINES_TO_CHANGE_BASIS:
                return []
            self.suspect_key("the balance changed between gross and net")
            alike = (held for held in self._other_basis if held.line.basis == line.basis)
            passed = [held for held in alike if held.length == new.length]
        else:
            # With no checksum, a line that lost its sign or a digit still parses. It is shorter, though.
            passed = [new] if new.length >= self._lengths.get(line.stable, 0) else []
        self._other_basis, self._lengths[line.stable] = [], new.length
        if not passed:
            return []
        first = passed[0]
        # As in the detector, only after a large jump may the first weight be a few digits off zero.
        is_zero = first.line.digits <= max(1, min(10, last.digits / 100 if last else 0))
        interruption = None if is_zero else self._unless_zero
        if last and line.unit != last.unit:
            interruption = f"the balance's unit changed from {last.unit} to {line.unit}"
        self._last, self._unless_zero = line, None
        return [first._replace(line=replace(first.line, interruption=interruption)), *passed[1:]]
