"""How volumes, a result's figures and verdicts are shown: on certificates, the dashboard and the terminal.

A test point's figures are rounded like its statement. Where a rounded figure would land on the other
side of a limit, it gets as many more digits as the comparison needs.
"""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_HALF_UP, Context, Decimal
from itertools import groupby
from string import ascii_uppercase
from typing import Literal, NamedTuple

from aliquot.metrology.errors import InputError
from aliquot.metrology.evaluation.decision import decide
from aliquot.metrology.planning.plan import PointKey
from aliquot.metrology.planning.procedure import Rounding
from aliquot.metrology.planning.specification import DecisionRule
from aliquot.metrology.result import Point, Result, Verdict, VolumeSummary
from aliquot.protocols.mistakes import shown

VolumeUnit = Literal["µl", "ml"]
VerdictTone = Literal["good", "warn", "bad", "mute"]
MISSING = "–"


class VerdictStyle(NamedTuple):
    """A verdict's English words, and the tone that gives it its colour."""

    text: str
    tone: VerdictTone


VERDICTS: dict[Verdict, VerdictStyle] = {
    "pass": VerdictStyle("Pass", "good"),
    "conditional_pass": VerdictStyle("Conditional pass", "warn"),
    "conditional_fail": VerdictStyle("Conditional fail", "bad"),
    "fail": VerdictStyle("Fail", "bad"),
    "not_judged": VerdictStyle("Not judged", "mute"),
    "invalid": VerdictStyle("Invalid", "bad"),
}

PLATE_FROM_CHANNELS = 17
"""From this many channels on, a result is shown as plate maps instead of a row for each channel."""

_BEST_FIRST = ("not_judged", "pass", "conditional_pass", "conditional_fail", "fail", "invalid")
_WIDE = Context(prec=1000, rounding=ROUND_HALF_UP)  # holds any float
_MORE_PLACES = range(1, 13)
_STATED = re.compile(r"-?[0-9]{1,320}(\.[0-9]{1,340})?")


def exact(value: float, unit: VolumeUnit = "µl") -> Decimal:
    """The value without its float noise or trailing zeros. A value in µl is converted to `unit`."""
    return Decimal(f"{value:.12g}").scaleb(-3 if unit == "ml" else 0).normalize()


def rounded(value: Decimal, places: int, rounding: str = ROUND_HALF_UP) -> Decimal:
    result = value.quantize(Decimal(1).scaleb(-places), rounding, _WIDE)
    return result if result else result.copy_abs()


def places_of(value: Decimal) -> int:
    return max(0, -int(value.as_tuple().exponent))


def significant(value: Decimal, digits: int, rounding: str = ROUND_HALF_UP) -> Decimal:
    if not value:
        return Decimal(0)
    for _ in range(2):  # 0.0996 becomes 0.100 first, which has a digit too many
        value = rounded(value, digits - 1 - value.adjusted(), rounding)
    return value


def number(value: Decimal | None, *, signed: bool = False) -> str:
    """All the digits of a value that is already rounded."""
    if value is None:
        return MISSING
    return ("−" if value < 0 else "+" if signed and value else "") + f"{value.copy_abs():f}"


def fixed(value: float | None, decimals: int, sign: Literal["", "+"] = "") -> str:
    if value is None or not abs(value) < 1e12:
        return MISSING
    return number(rounded(exact(value), decimals), signed=bool(sign))


def short(value: float | None) -> str:
    """Three significant digits, with an exponent only for a very small value."""
    if value is None or not abs(value) < 1e12:
        return MISSING
    return f"{value:z.2g}" if abs(value) < 1e-4 else number(significant(exact(value), 3).normalize())


def volume(volume_ul: float | None) -> str:
    """A nominal or test volume, such as "100 µl" or "2.5 ml"."""
    if volume_ul is None or not abs(volume_ul) < 1e12:
        return MISSING
    unit: VolumeUnit = "ml" if volume_ul > 1000 else "µl"
    return f"{number(significant(exact(volume_ul, unit), 7).normalize())} {unit}"


def unit_of(result: Result) -> VolumeUnit:
    stated = next((point.stated_unit for point in result.points if point.stated_unit), None)
    return stated or (
        "ml" if result.device.nominal_ul >= (1e3 if result.device.is_glassware else 1e4) else "µl"
    )


@dataclass(frozen=True)
class Comparison:
    """A figure beside its limit. Comparing the two as printed gives the true answer."""

    value: Decimal | None
    limit: Decimal | None
    widened: bool = False
    """The value needed more digits than usual."""
    expanded: Decimal | None = None
    """U with more digits, where the decision rule uses it and the stated U would mislead."""


@dataclass(frozen=True)
class PointFigures:
    """One row of a table of results, rounded. Volumes are in the unit that was asked for."""

    point: Point
    places: int
    """The decimal places of the statement."""
    target: Decimal
    mean: Decimal | None
    expanded: Decimal | None
    expanded_pct: Decimal | None
    """U in % of the test volume."""
    expanded_single: Decimal | None
    k: Decimal | None
    error: Comparison
    error_pct: Comparison
    sd: Comparison
    cv_pct: Comparison

    @property
    def key(self) -> PointKey:
        return self.point.target_ul, self.point.channel, self.point.direction

    @property
    def widened(self) -> bool:
        return any(c.widened for c in (self.error, self.error_pct, self.sd, self.cv_pct))


def figures_of(result: Result) -> list[PointFigures]:
    """The figures of every point, by rising volume, then by direction and channel."""
    points = sorted(result.points, key=lambda p: (p.target_ul, p.direction, p.channel))
    unit = unit_of(result)
    return [point_figures(point, unit, result.decision_rule, result.method.rounding) for point in points]


@dataclass(frozen=True)
class VolumeFigures:
    """One volume's statistics over all channels, rounded like the channels' own figures."""

    volume: VolumeSummary
    places: int
    target: Decimal
    mean: Decimal | None
    error_pct: Decimal | None
    overall_cv_pct: Decimal | None
    channel_cv_pct: Decimal | None


def volume_figures(result: Result) -> list[VolumeFigures]:
    unit, rows = unit_of(result), []
    for each in sorted(result.volumes, key=lambda each: (each.target_ul, each.direction)):
        target = exact(each.target_ul, unit)
        stated = [_stated(point.stated_value) for point in result.points if point.target_ul == each.target_ul]
        places = max((places_of(value) for value in stated if value), default=max(0, 4 - target.adjusted()))
        mean = None if each.mean_ul is None else rounded(exact(each.mean_ul, unit), places)
        percentages = map(percent, (each.systematic_pct, each.overall_cv_pct, each.channel_cv_pct))
        rows.append(VolumeFigures(each, places, target, mean, *percentages))
    return rows


def percent(value: float | None) -> Decimal | None:
    """A percentage that is compared with no limit."""
    return None if value is None else rounded(exact(value), 2)


def worst_channels(figures: Iterable[PointFigures]) -> list[PointFigures]:
    """For each volume and direction, the channel with the worst verdict that uses most of its limits."""
    return [max(channels, key=severity) for channels in by_volume(figures)]


def by_volume(figures: Iterable[PointFigures]) -> list[list[PointFigures]]:
    """Groups the rows of `figures_of` into the channels of each volume and direction."""
    return [list(group) for _, group in groupby(figures, lambda f: (f.target, f.point.direction))]


def severity(figures: PointFigures) -> tuple[int, float, float]:
    """Sorts points from the best to the worst."""
    point = figures.point
    error_ul = abs(point.systematic_ul or 0)
    shares = (
        error_ul / (point.systematic_limit_ul or math.inf),
        (point.sd_ul or 0) / (point.random_limit_ul or math.inf),
    )
    return _BEST_FIRST.index(point.verdict), max(shares), error_ul


def plate_position(channel: int, channels: int) -> tuple[int, int]:
    """The row and column, from 0, on a plate. Channels count down the columns: 1 is A1 and 2 is B1."""
    column, row = divmod(channel - 1, 8 if channels <= 96 else 16)
    return row, column


def channel_name(channel: int, channels: int) -> str:
    """The channel's number, and its well if the device is shown as a plate: "11 (C2)"."""
    row, column = plate_position(channel, channels)
    return (
        f"{channel} ({ascii_uppercase[row]}{column + 1})" if channels >= PLATE_FROM_CHANNELS else str(channel)
    )


def point_figures(
    point: Point, unit: VolumeUnit, rule: DecisionRule = "simple", rounding: Rounding = "up"
) -> PointFigures:
    """The figures of one point, for a run that has no result yet. `unit` must be the point's stated unit."""

    def scaled(value_ul: float | None) -> Decimal | None:
        return None if value_ul is None else exact(value_ul, unit)

    def judged_percent(value: float | None, limit: float | None, *, scatter: bool = False) -> Comparison:
        value_, limit_ = (None if v is None else exact(v) for v in (value, limit))
        places = 2 if limit is None or limit >= 0.1 else 3
        if scatter and value_:  # that of glassware would read 0.00
            places = max(places, min(4, places_of(significant(value_, 1))))
        return _compare(value_, limit_, places, limit_places=places)

    target, mean = exact(point.target_ul, unit), _stated(point.stated_value)
    expanded = _stated(point.stated_uncertainty)
    places = max(0, 4 - target.adjusted()) if mean is None else places_of(mean)
    if mean is None and point.mean_ul is not None:
        mean = rounded(exact(point.mean_ul, unit), places)
    sd, single = scaled(point.sd_ul), scaled(point.expanded_single_ul)
    upwards = ROUND_CEILING if rounding == "up" else ROUND_HALF_UP
    cv_pct = judged_percent(point.cv_pct, point.random_limit_pct, scatter=True)
    if point.cv_pct and point.sd_ul and point.random_limit_ul and point.random_limit_pct:
        # The verdict compares s with its limit. CV is in % of the mean, but its limit in % of the test
        # volume, so the two can disagree with the verdict. Then the limit is given in % of the mean.
        of_mean = point.random_limit_ul * point.cv_pct / point.sd_ul
        if (
            len({decide(point.cv_pct, limit, None, "simple") for limit in (of_mean, point.random_limit_pct)})
            > 1
        ):
            cv_pct = replace(judged_percent(point.cv_pct, of_mean, scatter=True), widened=True)
    k = None if point.k is None else exact(point.k)
    return PointFigures(
        point=point,
        places=places,
        target=target,
        mean=mean,
        expanded=expanded,
        expanded_pct=None if not expanded or not target else significant(100 * expanded / target, 2, upwards),
        expanded_single=None if single is None else significant(single, 2, upwards),
        k=k if k is None or places_of(k) == 0 else rounded(k, 2),
        error=_compare(
            scaled(point.systematic_ul),
            scaled(point.systematic_limit_ul),
            places,
            usual=None if mean is None else rounded(_WIDE.subtract(mean, target), places),
            rule=rule,
            expanded=scaled(point.expanded_ul),
            stated_expanded=expanded,
        ),
        error_pct=judged_percent(point.systematic_pct, point.systematic_limit_pct),
        sd=_compare(
            sd,
            scaled(point.random_limit_ul),
            min(max(places, places_of(significant(sd or Decimal(0), 2))), places + 2),
        ),
        cv_pct=cv_pct,
    )


def _stated(text: str | None) -> Decimal | None:
    if text is not None and not _STATED.fullmatch(text):
        raise InputError(f"A point states {shown(text)}, which is no number. Use the result as it was made.")
    return None if text is None else Decimal(text)


def _compare(
    value: Decimal | None,
    limit: Decimal | None,
    places: int,
    *,
    limit_places: int | None = None,
    usual: Decimal | None = None,
    rule: DecisionRule = "simple",
    expanded: Decimal | None = None,
    stated_expanded: Decimal | None = None,
) -> Comparison:
    """`usual` is the value as it follows from the statement, if not simply rounded to `places`."""

    def limit_to(more: int) -> Decimal | None:
        most = more + (places + 3 if limit_places is None else limit_places)
        return None if limit is None else rounded(limit, most).normalize(_WIDE)

    def verdicts(figure: Decimal, bound: Decimal | None, u: Decimal | None) -> tuple[str, str]:
        pair = float(figure), None if bound is None else float(bound)
        return decide(*pair, None, "simple"), decide(*pair, None if u is None else float(u), rule)

    if value is None:
        return Comparison(None, limit_to(0))
    usual = rounded(value, places) if usual is None else usual
    truth = verdicts(value, limit, expanded)
    if verdicts(usual, limit_to(0), stated_expanded) == truth:
        return Comparison(usual, limit_to(0))
    for more in _MORE_PLACES:
        longer, bound = rounded(value, places + more), limit_to(more)
        if rounded(longer, places) != rounded(value, places):
            continue  # 0.8049 as 0.805 would suggest 0.81
        if verdicts(longer, bound, stated_expanded) == truth:
            return Comparison(longer, bound, widened=True)
        if expanded is not None and verdicts(longer, bound, u := rounded(expanded, places + more)) == truth:
            return Comparison(longer, bound, widened=True, expanded=u)
    return Comparison(value, limit, widened=True, expanded=expanded)
