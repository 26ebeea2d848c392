"""Coverage factors, effective degrees of freedom, and the rounding of a statement (GUM, annex G and 7.2)."""

import math
from collections.abc import Iterable
from decimal import ROUND_CEILING, ROUND_HALF_UP, Decimal, localcontext
from functools import lru_cache
from statistics import NormalDist
from typing import Literal, NamedTuple

from aliquot.metrology.errors import InputError
from aliquot.metrology.planning.procedure import Rounding

PROBABILITY = 0.9545
_SERIES_FROM_DOF = 200
_NORMAL_FROM_DOF = 9  # ten repeats, for which the DKD guide's own example takes k = 2


def _probability_within(angle: float, dof: int) -> float:
    """Student's P(|T| ≤ t) at angle = atan(t / √dof), which is a finite sum for whole degrees of freedom."""
    odd = dof % 2
    term, total = math.cos(angle) if odd else 1.0, 0.0
    for power in range(odd, dof - 1, 2):
        total += term
        term *= math.cos(angle) ** 2 * (power + 1) / (power + 2)
    total *= math.sin(angle)
    return 2 / math.pi * (angle + total) if odd else total


def student_t(dof: float | None, probability: float = PROBABILITY) -> float:
    """The two-sided coverage factor. Degrees of freedom are rounded down (GUM G.4.1); None is infinite."""
    if not 0 < probability < 1 or not (dof is None or dof >= 1):
        raise InputError("Student's t needs a probability between 0 and 1, and a degree of freedom or more.")
    z = NormalDist().inv_cdf((1 + probability) / 2)
    if dof is None or math.isinf(dof):
        return z
    whole = math.floor(dof + 1e-9)
    if whole >= _SERIES_FROM_DOF:  # Fisher's expansion in 1/dof
        return z + (z**3 + z) / (4 * whole) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * float(whole) * whole)
    return _solve_t(whole, probability)


@lru_cache(maxsize=400)
def _solve_t(whole: int, probability: float) -> float:
    low, high = 0.0, math.pi / 2
    for _ in range(48):
        middle = (low + high) / 2
        low, high = (middle, high) if _probability_within(middle, whole) < probability else (low, middle)
    return math.sqrt(whole) * math.tan(low)


def combine(contributions: Iterable[tuple[float, float | None]]) -> tuple[float, float | None]:
    """The root sum of squares of (contribution, dof) pairs, and its dof after Welch and Satterthwaite."""
    pairs = list(contributions)
    u = math.hypot(*(contribution for contribution, _ in pairs))
    inverse = sum((contribution / u) ** 4 / dof for contribution, dof in pairs if dof and u)
    return u, max(1.0, 1 / inverse) if inverse > 1e-9 else None


def coverage_pct(fixed_factor: float | None, dof: float | None = None) -> float:
    """The probability to state. A fixed k = 2 is "about 95 %", unless U rests on a few repeats."""
    if fixed_factor is None:
        return 95.45
    if dof is not None and (whole := math.floor(dof + 1e-9)) < _NORMAL_FROM_DOF:
        pct = 100 * _probability_within(math.atan(fixed_factor / math.sqrt(whole)), whole)
    else:
        pct = 100 * math.erf(fixed_factor / math.sqrt(2))
    return float(math.floor(pct + 0.01)) if pct < 99 else math.floor(min(pct, 99.95) * 10) / 10


class Statement(NamedTuple):
    """A rounded value with its uncertainty, as a sentence and in parts."""

    text: str
    value: str
    uncertainty: str
    unit: Literal["µl", "ml"]


def state(
    value_ul: float,
    expanded_ul: float,
    k: float,
    probability_pct: float,
    rounding: Rounding,
    in_ml: bool = False,
) -> Statement:
    """U to two significant digits, and the value to the same place."""
    unit: Literal["µl", "ml"] = "ml" if in_ml else "µl"
    with localcontext(prec=400):
        # Twelve digits, so that float noise does not round 0.15 up to 0.16.
        value, expanded = (Decimal(f"{x:.12g}").scaleb(-3 if in_ml else 0) for x in (value_ul, expanded_ul))
        mode = ROUND_CEILING if rounding == "up" else ROUND_HALF_UP
        for _ in range(2):  # 0.0996 becomes 0.100 first, which has a digit too many
            expanded = expanded.quantize(Decimal(1).scaleb(expanded.adjusted() - 1), mode)
        value = value.quantize(expanded, ROUND_HALF_UP) + 0
    factor = f"{k:g}" if k == round(k, 2) else f"{k:.2f}"
    text = f"{value:f} {unit} ± {expanded:f} {unit} (k = {factor}, {probability_pct:g} %)"
    return Statement(text, f"{value:f}", f"{expanded:f}", unit)
