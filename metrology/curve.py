"""A liquid handler's correction curve: the volume to command for each volume that is wanted."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import pairwise
from math import sqrt
from statistics import fmean

from aliquot.metrology.errors import InputError
from aliquot.metrology.record import Record
from aliquot.metrology.result import Point, Result

Pair = tuple[float, float]

_DECIMALS = 4
_WORTH_A_WARNING = 0.002  # an extrapolation shorter than this share of the volume adds no error to speak of


class CurveVolume(Record):
    """What was measured at one test volume, and the errors that the curve cannot remove there."""

    target_ul: float
    commanded_ul: float
    """What the plunger was told, with the curve that was in force."""
    mean_ul: float
    error_pct: float
    """The systematic error before this curve."""
    expanded_pct: float | None
    """The expanded uncertainty of the mean, and so of the correction."""
    worst_channel_pct: float
    """How far the channel furthest from the mean stays off."""
    cv_pct: float | None
    """The scatter within a channel, pooled."""


class Curve(Record):
    """A correction curve. Between its points it is linear."""

    points: tuple[Pair, ...]
    """Pairs of wanted and commanded µl, rising from (0, 0). They cover all test volumes."""
    channel: int | None
    """Null: one curve for all channels."""
    volumes: tuple[CurveVolume, ...]
    warnings: tuple[str, ...]

    def commanded_ul(self, wanted_ul: float) -> float:
        """What to command to get that volume. Beyond the last point, the last segment is extended."""
        return interpolate(self.points, wanted_ul)


def interpolate(pairs: Sequence[Pair], x: float) -> float:
    """Linear between rising pairs, with the end segments extended. A single pair is a proportion."""
    if len(pairs) == 1:
        return x * pairs[0][1] / pairs[0][0]
    index = min(max(bisect_left(pairs, (x,)), 1), len(pairs) - 1)
    (x0, y0), (x1, y1) = pairs[index - 1], pairs[index]
    return y0 + (x - x0) * (y1 - y0) / (x1 - x0)


def measured_points(result: Result) -> list[Point]:
    """The points that have a mean. Of a run that draws and returns, only the dispensing counts."""
    points = [point for point in result.points if point.mean_ul is not None]
    return [point for point in points if point.direction == "added"] or points


def fit_curve(result: Result, channel: int | None = None) -> Curve:
    """The curve for one channel, or by default the one that suits all channels best."""
    if result.device.is_glassware:
        raise InputError("A correction curve is for a liquid handler or a pipette, not for glassware.")
    points = [point for point in measured_points(result) if channel in (None, point.channel)]
    if not points:
        what = "no measured volume" + (f" for channel {channel}" if channel is not None else "")
        raise InputError(f"The result has {what}, so there is nothing to fit a curve to.")
    targets_ul = sorted({point.target_ul for point in points})
    volumes = [_volume(result, [p for p in points if p.target_ul == target]) for target in targets_ul]
    pairs = [(round(v.mean_ul, _DECIMALS), round(v.commanded_ul, _DECIMALS)) for v in volumes]
    _require_rising(pairs, targets_ul, channel)
    return Curve(
        points=((0.0, 0.0), *_covering(pairs, targets_ul[0], targets_ul[-1])),
        channel=channel,
        volumes=tuple(volumes),
        warnings=(*_extrapolations(volumes), *_doubts(result, points)),
    )


def fit_channel_curves(result: Result) -> tuple[Curve, ...]:
    """One curve for each channel that was measured."""
    channels = sorted({point.channel for point in measured_points(result)})
    return tuple(fit_curve(result, channel) for channel in channels) or (fit_curve(result),)


def _curve_in_force(result: Result, channel: int) -> Sequence[Pair] | None:
    liquid_class = result.request.liquid_class
    return liquid_class.curve_for(channel) if liquid_class else None


def _volume(result: Result, points: Sequence[Point]) -> CurveVolume:
    target_ul, means_ul = points[0].target_ul, [point.mean_ul or 0.0 for point in points]
    curves = (_curve_in_force(result, point.channel) for point in points)
    commands_ul = [interpolate(curve, target_ul) if curve else target_ul for curve in curves]
    mean_ul, commanded_ul = fmean(means_ul), fmean(commands_ul)
    if min(commands_ul) <= 0:
        raise InputError(
            f"The curve in force commands nothing for {target_ul:g} µl. Check liquid_class.curve."
        )
    # Channels that had curves of their own are compared as if all had been told the same volume.
    alike_ul = [mean * commanded_ul / command for mean, command in zip(means_ul, commands_ul, strict=True)]
    expanded = [point.expanded_ul for point in points if point.expanded_ul is not None]
    cvs = [point.cv_pct for point in points if point.cv_pct is not None]
    return CurveVolume(
        target_ul=target_ul,
        commanded_ul=commanded_ul,
        mean_ul=mean_ul,
        error_pct=100 * (mean_ul / target_ul - 1),
        # The channels share the balance and the density, so averaging them is not taken to lower it.
        expanded_pct=100 * fmean(expanded) / target_ul if expanded else None,
        worst_channel_pct=100 * max((each - mean_ul for each in alike_ul), key=abs) / (mean_ul or target_ul),
        cv_pct=sqrt(fmean(cv**2 for cv in cvs)) if cvs else None,
    )


def _require_rising(pairs: Sequence[Pair], targets_ul: Sequence[float], channel: int | None) -> None:
    for (lower, upper), target_ul in zip(pairwise([(0.0, 0.0), *pairs]), targets_ul, strict=True):
        if upper[0] <= lower[0] or upper[1] <= lower[1]:
            where = f" of channel {channel}" if channel else ""
            raise InputError(
                f"The curve{where} does not rise at {target_ul:g} µl: commanding {upper[1]:g} µl gave "
                f"{upper[0]:g} µl, and commanding {lower[1]:g} µl gave {lower[0]:g} µl. Look for a leak, a "
                "clogged tip or a wrong test volume, or space the volumes further apart, and measure again."
            )


def _covering(pairs: list[Pair], lowest_ul: float, highest_ul: float) -> list[Pair]:
    """Move the end points outward along their segments, so that the curve covers the test volumes.

    Robots differ in what they do beyond a curve's ends; this way they all do the same.
    """
    ends_ul = min(pairs[0][0], lowest_ul), max(pairs[-1][0], highest_ul)
    first, last = ((ul, round(interpolate(pairs, ul), _DECIMALS)) for ul in ends_ul)
    if len(pairs) == 1:
        return [last]
    # If the first segment would command nothing for the lowest volume, the line to the origin serves.
    return [first if first[1] > 0 else pairs[0], *pairs[1:-1], last]


def _extrapolations(volumes: Sequence[CurveVolume]) -> Iterator[str]:
    low, high = volumes[0], volumes[-1]
    if len(volumes) == 1:
        yield (
            f"Only {low.target_ul:g} µl was tested, so every other volume is extrapolated in proportion. "
            "Test the smallest and the largest volume that you use."
        )
        return
    if low.mean_ul > low.target_ul * (1 + _WORTH_A_WARNING):
        yield f"The curve is extrapolated from {low.mean_ul:.5g} µl down to {low.target_ul:g} µl."
    if high.mean_ul < high.target_ul * (1 - _WORTH_A_WARNING):
        yield f"The curve is extrapolated from {high.mean_ul:.5g} µl up to {high.target_ul:g} µl."


def _doubts(result: Result, points: Sequence[Point]) -> Iterator[str]:
    if result.verdict == "invalid":
        yield "The result is invalid, so its volumes may be wrong. Read its deviations first."
    if any(deviation.code == "unexpected_step" for deviation in result.deviations):
        yield (
            "The balance changed between deliveries, so the volumes may be wrong. Make sure that the tip is "
            "out of the liquid at `tare` and at `delivered` or `gross`, and measure again."
        )
    if any(deviation.code == "missed_delivery" for deviation in result.deviations):
        yield "A reported delivery was not weighed. If the robot failed to dispense, repair that first."
    if result.simulated:
        yield "The result is simulated. Do not load this curve into a real robot."
    channels, targets = {point.channel for point in points}, {point.target_ul for point in points}
    uncorrected = sorted(channel for channel in channels if not _curve_in_force(result, channel))
    if uncorrected and result.device.kind == "liquid-handler":
        where = f" on channel {', '.join(map(str, uncorrected))}" if len(uncorrected) < len(channels) else ""
        yield (
            f"The run names no curve in force{where}, so this assumes that the robot applied no correction, "
            "not even its maker's. If it did, this curve is wrong: measure again with liquid_class.curve."
        )
    if len(points) < len(channels) * len(targets):
        yield "Not every channel was measured at every volume, so the curve favours those that were."
    if result.request.dispenses_per_aspiration > 1:
        yield (
            "The run made several dispenses from one aspiration. Hamilton and Opentrons robots look a curve "
            "up by the volume left in the tip, so this one suits them only for single dispenses."
        )
    in_force = ((_curve_in_force(result, point.channel), point.target_ul) for point in points)
    if beyond := sorted({ul for curve, ul in in_force if curve and not curve[0][0] <= ul <= curve[-1][0]}):
        yield (
            f"The curve in force did not cover {', '.join(f'{ul:g}' for ul in beyond)} µl, so its end "
            "segment was extended. An Opentrons robot keeps the last correction instead; there, measure "
            "again with a curve that covers all volumes."
        )
