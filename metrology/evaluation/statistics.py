"""The sample statistics that points and summaries share."""

import math
from collections.abc import Sequence
from statistics import fmean


def standard_deviation(values: Sequence[float]) -> float | None:
    """With n − 1; None for a single value. `statistics.stdev` works in fractions, which is far slower."""
    if len(values) < 2:
        return None
    offsets = [value - values[0] for value in values]  # so that equal values give exactly zero
    mean = fmean(offsets)
    return math.hypot(*(offset - mean for offset in offsets)) / math.sqrt(len(values) - 1)


def percent(part: float | None, whole: float) -> float | None:
    return None if part is None or whole < 1e-9 else float(f"{100 * part / whole:.12g}")
