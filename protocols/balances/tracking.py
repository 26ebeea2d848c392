"""Checks and completes a balance's line from the lines that came before it."""

from dataclasses import replace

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
            if completed.step_mg == settled.step_mg:  # another unit would have moved the decimal point
                return completed
        return line


class WeightFilter:
    """Drops weights that may be damaged, and marks a change of unit or between gross and net."""

    def __init__(self) -> None:
        self._last: BalanceLine | None = None
        self._lengths: dict[bool | None, int] = {}
        self._other_basis_count = 0

    def accept(self, line: BalanceLine, length: int) -> BalanceLine | None:
        last, interruption = self._last, None
        if last and line.basis != last.basis:
            self._other_basis_count += 1
            if self._other_basis_count < _LINES_TO_CHANGE_BASIS:
                return None
            interruption = "the balance changed between gross and net"
        self._other_basis_count = 0
        # With no checksum, a line that lost its sign or a digit still parses. It is shorter, though.
        usual, self._lengths[line.stable] = self._lengths.get(line.stable, 0), length
        if length < usual and not interruption:
            return None
        if last and line.unit != last.unit:
            interruption = f"the balance's unit changed from {last.unit} to {line.unit}"
        self._last = line
        return replace(line, interruption=interruption) if interruption else line
