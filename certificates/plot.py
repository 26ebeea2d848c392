"""Plots of the errors against their limits, as shapes that both PDF and SVG can draw."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import groupby

from aliquot.certificates.content import (
    ACCENT,
    FILL_COLOURS,
    HAIRLINE,
    TEXT_COLOURS,
    Plot,
    PlotBox,
    PlotDot,
    PlotLabel,
    PlotLine,
    PlotShape,
)
from aliquot.certificates.figures import VolumeUnit, unit_of
from aliquot.certificates.subject import Subject
from aliquot.certificates.wording import Words
from aliquot.metrology.planning.plan import PointKey
from aliquot.metrology.result import Point

WIDTH = 480.0
_LEFT, _TITLE, _GAP = 34.0, 15.0, 10.0
_HEIGHTS = {"systematic": 76.0, "random": 36.0}
_MOST_SLOTS = 48
_LARGEST = 1e15  # keeps the scale's arithmetic finite, whatever a result holds
_LABEL_CHAR = 4.2  # points, for a digit at the labels' size

PointsByKey = dict[PointKey, Point]


@dataclass(frozen=True)
class _Mark:
    left: float
    right: float
    value: float | None
    bar: float
    limit: float | None
    fails: bool
    hollow: bool


def plots(subject: Subject, words: Words) -> Iterator[Plot]:
    """One plot, or one for each volume if the points would crowd it."""
    series = [{(p.target_ul, p.channel, p.direction): p for p in r.points} for r in subject.results]
    keys = sorted({key for points in series for key in points}, key=lambda key: (key[0], key[2], key[1]))
    crowded = len(keys) > _MOST_SLOTS and len(keys) >= 8 * len({key[0] for key in keys})
    for _, group in groupby(keys, key=lambda key: key[0] if crowded else None):
        slots = list(group)
        points = [points[key] for points in series for key in slots if key in points]
        if any(point.systematic_ul is not None for point in points):
            yield _plot(subject, words, series, slots, points)


def _plot(
    subject: Subject,
    words: Words,
    series: Sequence[PointsByKey],
    slots: Sequence[PointKey],
    points: Sequence[Point],
) -> Plot:
    unit = unit_of(subject.last)
    limits = [point.systematic_limit_ul for point in points if point.systematic_limit_ul]
    # A limit that grows with the volume would squeeze the small volumes, unless shown in per cent.
    relative = bool(limits) and max(limits) > 4 * min(limits)
    shapes: list[PlotShape] = list(_legend(words)) if subject.paired else []
    top = 0.0
    for name, height in _HEIGHTS.items():
        marks = list(_marks(name, series, slots, None if relative else unit))
        if any(mark.value is not None for mark in marks):
            title = words("result.axis", name=words(f"column.{name}"), unit="%" if relative else unit)
            shapes.append(PlotLabel(_LEFT, top + 9, title, "start", 8, TEXT_COLOURS["plain"]))
            shapes += _panel(marks, top + _TITLE, height, words, both_signs=name == "systematic")
            shapes += (PlotLine(x, top + _TITLE, x, top + _TITLE + height, HAIRLINE) for x in _borders(slots))
            top += _TITLE + height + _GAP
    labels = list(_axis(slots, top, words, unit, channels=subject.last.device.channels > 1))
    caption = words.rich("result.caption" if limits else "result.caption_unjudged")
    return Plot(WIDTH, max(label.y for label in labels) + 4, [*shapes, *labels], caption)


def _x(place: float, slots: Sequence[PointKey]) -> float:
    return _LEFT + (WIDTH - 1 - _LEFT) * place / len(slots)


def _borders(slots: Sequence[PointKey]) -> list[float]:
    inner = [i for i in range(1, len(slots)) if slots[i][::2] != slots[i - 1][::2]]
    return [_x(i, slots) for i in (0, *inner, len(slots))]


def _marks(
    name: str, series: Sequence[PointsByKey], slots: Sequence[PointKey], unit: VolumeUnit | None
) -> Iterator[_Mark]:
    def scaled(value_ul: float | None, target_ul: float) -> float | None:
        if value_ul is None:
            return None
        per_ul = {"µl": 1.0, "ml": 1e-3, None: 100 / max(target_ul, 1e-9)}[unit]
        return min(max(value_ul * per_ul, -_LARGEST), _LARGEST)

    for place, key in enumerate(slots):
        for i, points in enumerate(series):
            if not (p := points.get(key)):
                continue
            value, bar, limit, verdict = (
                (p.systematic_ul, p.expanded_ul, p.systematic_limit_ul, p.systematic_verdict)
                if name == "systematic"
                else (p.sd_ul, None, p.random_limit_ul, p.random_verdict)
            )
            yield _Mark(
                left=_x(place + i / len(series), slots),
                right=_x(place + (i + 1) / len(series), slots),
                value=scaled(value, key[0]),
                bar=scaled(bar, key[0]) or 0,
                limit=scaled(limit, key[0]),
                fails=verdict in ("fail", "conditional_fail"),
                hollow=i < len(series) - 1,
            )


def _panel(
    marks: Sequence[_Mark], top: float, height: float, words: Words, *, both_signs: bool
) -> Iterator[PlotShape]:
    limits = [mark.limit or 0 for mark in marks]
    high = max(*limits, *((mark.value or 0) + mark.bar for mark in marks), 1e-9)
    low = min(-max(limits), *((mark.value or 0) - mark.bar for mark in marks), 0) if both_signs else 0
    margin = (high - low) * 0.1
    high, low = high + margin, low - margin * both_signs

    def y(value: float) -> float:
        return top + height * (high - value) / (high - low)

    bands = [(limit, list(group)) for limit, group in groupby(marks, key=lambda mark: mark.limit) if limit]
    for limit, band in bands:
        depth = y(-limit * both_signs) - y(limit)
        yield PlotBox(band[0].left, y(limit), band[-1].right - band[0].left, depth, FILL_COLOURS["plain"])
    for tick in _ticks(low, high, 6 if both_signs else 3):
        level = y(float(tick))
        yield PlotLine(
            _LEFT - 2.5, level, WIDTH - 1 if tick == 0 else _LEFT, level, TEXT_COLOURS["mute"], 0.4
        )
        yield PlotLabel(_LEFT - 5, level + 2.5, words.number(tick, signed=both_signs), "end")
    for level in (top, top + height):
        yield PlotLine(_LEFT, level, WIDTH - 1, level, HAIRLINE)
    for limit, band in bands:
        for level in (y(limit), y(-limit)) if both_signs else (y(limit),):
            yield PlotLine(band[0].left, level, band[-1].right, level, ACCENT, 0.7)
    for mark in marks:
        if mark.value is not None:
            x, colour = (mark.left + mark.right) / 2, TEXT_COLOURS["bad"] if mark.fails else ACCENT
            radius = min(2.4, max(0.9, (mark.right - mark.left) / 3.2))
            if mark.bar:
                ends = y(mark.value + mark.bar), y(mark.value - mark.bar)
                yield PlotLine(x, ends[0], x, ends[1], colour, 0.7)
                yield from (PlotLine(x - radius, end, x + radius, end, colour, 0.7) for end in ends)
            yield PlotDot(x, y(mark.value), radius, colour, "#ffffff" if mark.hollow else colour)


def _ticks(low: float, high: float, most: int) -> list[Decimal]:
    """Multiples of 1, 2 or 5 times a power of ten."""
    least = (high - low) / most
    steps = (Decimal(m).scaleb(math.floor(math.log10(least))).normalize() for m in (1, 2, 5, 10))
    step = next(step for step in steps if float(step) >= least * (1 - 1e-9))
    return [step * i for i in range(math.ceil(low / float(step)), math.floor(high / float(step)) + 1)]


def _axis(
    slots: Sequence[PointKey], y: float, words: Words, unit: VolumeUnit, *, channels: bool
) -> Iterator[PlotLabel]:
    directions = len({key[2] for key in slots}) > 1
    numbers, names = [], []
    for (target_ul, direction), group in groupby(enumerate(slots), key=lambda slot: (slot[1][0], slot[1][2])):
        places = list(group)
        numbers += [PlotLabel(_x(i + 0.5, slots), y, str(key[1]), size=6.5) for i, key in places]
        name = f"{words.volume(target_ul, unit)}" + f", {words(f'direction.{direction}')}" * directions
        middle = _x((places[0][0] + places[-1][0] + 1) / 2, slots)
        names.append(PlotLabel(middle, y + 11 * channels, name, size=8, colour=TEXT_COLOURS["plain"]))
    if channels:
        yield PlotLabel(_LEFT - 5, y, words("column.channel"), "end", 6.5)
        yield from _spaced(numbers)
    yield from _spaced(names)


def _spaced(labels: Sequence[PlotLabel]) -> Sequence[PlotLabel]:
    """Every second or third label and so on, if all would collide."""
    room = (WIDTH - _LEFT) / len(labels)
    return labels[:: math.ceil((max(len(label.text) for label in labels) * _LABEL_CHAR + 2) / room)]


def _legend(words: Words) -> Iterator[PlotShape]:
    for x, stage, fill in ((WIDTH - 200, "as-found", "#ffffff"), (WIDTH - 100, "as-left", ACCENT)):
        yield PlotDot(x, 6.5, 2.4, ACCENT, fill)
        yield PlotLabel(x + 6, 9, words(f"stage.{stage}"), "start")
