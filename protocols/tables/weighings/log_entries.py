"""Turns the lines of a balance's log into entries."""

from aliquot.protocols.balances.line import LineKind
from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables.balance_log import LogLine
from aliquot.protocols.tables.options import TableQuestion
from aliquot.protocols.tables.quantities import WorkbookNumber
from aliquot.protocols.tables.weighings.entries import FoundEntries
from aliquot.protocols.tables.weighings.entry import CellValue, WeighingEntry
from aliquot.protocols.tables.weighings.meaning import meaning_of

_NOT_A_MASS = (LineKind.NO_UNIT, LineKind.OTHER_UNIT, LineKind.OVERLOAD, LineKind.UNDERLOAD)
_REPLAY = "If the balance sent without a pause, find the deliveries with aliquot replay."


def log_entries(protocol: str, lines: list[LogLine]) -> FoundEntries:
    """Where a printout gives the gross and the net of each weighing, the net counts."""
    weights = [line for line in lines if line.parsed.kind is LineKind.WEIGHT]
    has_nets = any(line.parsed.basis.startswith("N") for line in weights)
    found = FoundEntries(notes=[f"The file is a balance's own log ({protocol})."])
    labels: dict[str, CellValue] = {}
    for line in lines:
        parsed, place = line.parsed, f"row {line.row}"
        if parsed.kind in _NOT_A_MASS or (parsed.kind is LineKind.WEIGHT and not parsed.stable):
            raise TableQuestion(
                f"{place}: {shown(line.text)} is not a settled weight.",
                f"Leave it out with --skip-rows {line.row}. {_REPLAY}",
            )
        if parsed.kind is not LineKind.WEIGHT:
            for role, text in meaning_of(line.text).labels.items() if parsed.value is None else ():
                labels[role] = CellValue(
                    text, line.row, place, f"Row {line.row}, {shown(line.text)}", "caption"
                )
        elif not has_nets or not parsed.basis.startswith("G"):
            mass = CellValue(
                WorkbookNumber(f"{parsed.mass_g:.9f}"), line.row, place, "Each line", "column", unit="g"
            )
            entry = WeighingEntry(labels | {"mass": mass}, (0, 0), (0, line.row), guessed=True)
            if line.stamp:
                entry.values["time"] = CellValue(
                    line.stamp, line.row, place, "The time before each line", "column"
                )
            found.entries.append(entry)
    if others := len(lines) - len(found.entries):
        found.notes.append(f"{others} other lines are not net weights, and were left out.")
    return found
