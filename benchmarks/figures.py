"""What a benchmark reports, and its Markdown."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple


class NotMeasuredError(Exception):
    """The text is the cause, with its remedy."""


class Figure(NamedTuple):
    name: str
    value: str
    baseline: str = ""
    target: str = ""
    holds: bool | None = None
    """`None` where there is no target."""


class Report(NamedTuple):
    baseline: str
    """The heading of the baselines' column."""
    figures: Sequence[Figure]
    details: str = ""

    def markdown(self) -> str:
        verdicts = {True: "holds", False: "**falls short**", None: ""}
        rows = ((*figure[:4], verdicts[figure.holds]) for figure in self.figures)
        summary = table(("", "Aliquot", self.baseline, "Target", ""), rows)
        return f"{summary}\n\n{self.details}".strip()


def amount(value: float, unit: str) -> str:
    """Two significant digits at least."""
    places = 0 if abs(value) >= 100 else 1 if abs(value) >= 1 or value == 0 else 2
    return f"{value:,.{places}f} {unit}".strip()


def measured(
    name: str, value: float, unit: str, baseline: float | None, under: float | None = None
) -> Figure:
    beside = "" if baseline is None else amount(baseline, unit)
    if under is None:
        return Figure(name, amount(value, unit), beside)
    return Figure(name, amount(value, unit), beside, f"under {under:g} {unit}", value < under)


def within(name: str, value: float, unit: str, baseline: float, times: float) -> Figure:
    """The target is a multiple of the baseline."""
    ours = f"{amount(value, unit)} ({value / baseline:.1f} ×)"
    return Figure(name, ours, amount(baseline, unit), f"within {times:g} ×", value <= times * baseline)


def none_of(name: str, count: int, total: int, baseline: str = "") -> Figure:
    return Figure(name, f"{count:,} of {total:,}", baseline, "none", count == 0 and total > 0)


def percentile(values: Iterable[float], pct: float) -> float:
    """By nearest rank."""
    ordered = sorted(values)
    return ordered[math.ceil(len(ordered) * pct / 100) - 1]


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(row)} |".replace("|  ", "| ") for row in (headings, *rows)]
    lines.insert(1, "|---" * len(headings) + "|")
    return "\n".join(lines)
