"""What only the lines before it can tell about a line."""

from dataclasses import replace

from aliquot.protocols.balances.dialect import BalanceLine, LineKind

# A printout is a few lines (result, gross, net). More than that without the old mark is a lasting change.
_LINES_TO_CHANGE_BASIS = 3


class UnitMemory:
    """Lends an unsettled value, which SBI and Kern send without a unit, that of the last settled one."""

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


class Continuity:
    """Holds back weights that may be damaged, and marks one that breaks with those before it."""

    def __init__(self) -> None:
        self._last: BalanceLine | None = None
        self._lengths: dict[bool | None, int] = {}
        self._strangers = 0

    def admit(self, line: BalanceLine, length: int) -> BalanceLine | None:
        last, upset = self._last, None
        if last and line.basis != last.basis:
            self._strangers += 1
            if self._strangers < _LINES_TO_CHANGE_BASIS:
                return None
            upset = "the balance changed between gross and net"
        self._strangers = 0
        # With no checksum, a line that lost its sign or a digit still parses. It is shorter, though.
        usual, self._lengths[line.stable] = self._lengths.get(line.stable, 0), length
        if length < usual and not upset:
            return None
        if last and line.unit != last.unit:
            upset = f"the balance's unit changed from {last.unit} to {line.unit}"
        self._last = line
        return replace(line, upset=upset) if upset else line
