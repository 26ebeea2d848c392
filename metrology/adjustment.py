"""By how much to adjust a hand-held piston pipette that failed.

The adjustment moves the piston's stroke by the same volume at every setting and on every channel. So it can
remove an offset, but neither scatter nor an error that grows with the volume.
"""

from collections.abc import Sequence
from itertools import product
from typing import Literal

from aliquot.metrology.curve import measured_points
from aliquot.metrology.record import Record
from aliquot.metrology.result import Result

_FAILED = ("fail", "conditional_fail")
_LEAK_LIMITS = 4  # a shortfall of this many limits is more often a leak than a setting

# Sartorius Tacta's manual, p. 17: one unit is a thousandth of the nominal volume, except on these two sizes.
_TACTA_UNIT_UL = {3: 0.002, 300: 0.2}
_TACTA_UNITS = 45


class Adjustment(Record):
    """The change that brings a pipette's systematic errors furthest inside their limits."""

    shift_ul: float
    """To be added to every delivery."""
    outcome: Literal["passes", "scatter", "uneven"]
    """`passes`: all is then within limits. `scatter`: the random error fails. `uneven`: no shift fits."""
    worst_share_of_limit: float
    """The largest systematic error after the shift, as a share of its limit."""
    sentence: str


def adjustment_for(result: Result) -> Adjustment | None:
    """None unless a hand-held piston device failed on its volumes."""
    device = result.device
    if device.is_glassware or device.kind == "liquid-handler" or result.verdict not in _FAILED:
        return None
    points = measured_points(result)
    errors = [(p.systematic_ul or 0.0, p.systematic_limit_ul) for p in points if p.systematic_limit_ul]
    scatters = any(point.random_verdict in _FAILED for point in points)
    if not scatters and not any(point.systematic_verdict in _FAILED for point in points):
        return None
    shift_ul = _best_shift_ul(errors) if errors else 0.0
    worst = _worst_share(errors, shift_ul)
    outcome: Literal["passes", "scatter", "uneven"] = (
        "scatter" if scatters else "uneven" if worst > 1 else "passes"
    )
    sentence = {
        "scatter": "Adjusting will not help, because the deliveries scatter too much. "
        "Check the tip's fit, the seals and the technique, then test again.",
        "uneven": "No adjustment brings every volume and channel within its limit. "
        "Look for a leak, and have the piston and seals serviced.",
        "passes": _instruction(result, shift_ul, worst, errors),
    }[outcome]
    return Adjustment(shift_ul=shift_ul, outcome=outcome, worst_share_of_limit=worst, sentence=sentence)


def _worst_share(errors: Sequence[tuple[float, float]], shift_ul: float) -> float:
    return max((abs(error + shift_ul) / limit for error, limit in errors), default=0.0)


def _best_shift_ul(errors: Sequence[tuple[float, float]]) -> float:
    """The best shift balances the pair of points that are furthest apart relative to their limits."""
    (high, high_limit), (low, low_limit) = max(
        product(errors, repeat=2), key=lambda pair: (pair[0][0] - pair[1][0]) / (pair[0][1] + pair[1][1])
    )
    return -(high * low_limit + low * high_limit) / (high_limit + low_limit)


def _instruction(result: Result, shift_ul: float, worst: float, errors: Sequence[tuple[float, float]]) -> str:
    device = result.device
    words = [
        f"Adjust it to deliver {float(f'{abs(shift_ul):.3g}'):g} µl {'more' if shift_ul > 0 else 'less'}, "
        "then calibrate it as left."
    ]
    if len(errors) > 1:
        words.append(f"The largest error should then be {100 * worst:.0f} % of its limit.")
    if "tacta" in (device.model or "").lower():
        units = round(abs(shift_ul) / _TACTA_UNIT_UL.get(round(device.nominal_ul), device.nominal_ul / 1000))
        way = "clockwise" if shift_ul > 0 else "anticlockwise"
        fits = "" if units <= _TACTA_UNITS else f", which is beyond its range of {_TACTA_UNITS}"
        words.append(f"On a Tacta that is {units} units {way}{fits}.")
    if any(error < -_LEAK_LIMITS * limit for error, limit in errors):
        words.append("So large a shortfall is often a leak: test for one before you adjust.")
    return " ".join(words)
