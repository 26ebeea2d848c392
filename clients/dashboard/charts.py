"""Options for ECharts. They hold numbers and our own words only, so no text from the bus becomes markup."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import groupby
from statistics import fmean, stdev
from typing import Any

from aliquot.certificates.figures import VolumeUnit, volume
from aliquot.clients.bench_state import TRACE_S, BalanceState, TimedValue
from aliquot.clients.labels import local_time
from aliquot.metrology.planning.plan import PointKey
from aliquot.metrology.planning.specification import SAMPLE_CHANNEL
from aliquot.metrology.result import Measurement, Point
from aliquot.metrology.room import Criterion
from aliquot.protocols.mqtt.devices import PastResult
from aliquot.protocols.mqtt.records import CheckSummary

ChartOptions = dict[str, Any]

INK, MUTE, GRID = "#17262e", "#5c6b74", "#e6ebee"
ACCENT, GOOD, WARN, BAD = "#0b6580", "#1b7a4b", "#b26a00", "#b3261e"
WITHIN = "rgba(27, 122, 75, 0.08)"
SERIES = (ACCENT, WARN, "#6b4fa0", GOOD, "#a0466b", MUTE)
MAX_LABELLED_POINTS = 12
MIN_CHECKS_FOR_SPREAD = 5

_TEXT = {"color": MUTE, "fontSize": 12, "lineHeight": 16}
_PASSES = {"removed": "draw", "added": "return"}
_HIDDEN = {"show": False}
_AXIS = {"axisLine": _HIDDEN, "axisTick": _HIDDEN, "axisLabel": _TEXT, "splitLine": _HIDDEN}
_VALUES = _AXIS | {"type": "value", "splitLine": {"lineStyle": {"color": GRID}}}


def _chart(x: object, y: object, series: list[ChartOptions], **more: object) -> ChartOptions:
    return {
        "animation": False,
        "textStyle": {"fontFamily": "Roboto, sans-serif"},
        "grid": {"left": 4, "right": 14, "top": 12, "bottom": 8, "containLabel": True},
        "xAxis": x,
        "yAxis": y,
        "series": [part | {"silent": True} for part in series],
        **more,
    }


def _line(data: Iterable[object], colour: str, width: float = 2, dashes: str = "solid") -> ChartOptions:
    style = {"color": colour, "width": width, "type": dashes}
    return {"type": "line", "data": list(data), "showSymbol": False, "lineStyle": style, "color": colour}


def _dots(data: Iterable[object], colour: str, size: int, **more: object) -> ChartOptions:
    style = {"color": colour, "opacity": 1}
    return {"type": "scatter", "data": list(data), "symbolSize": size, "itemStyle": style, **more}


def _bands(boxes: Iterable[tuple[float, float, float, float]], colour: str) -> ChartOptions:
    corners = [[{"coord": [x0, y0]}, {"coord": [x1, y1]}] for x0, y0, x1, y1 in boxes]
    return {"markArea": {"silent": True, "itemStyle": {"color": colour}, "data": corners}}


def _scale(values: Iterable[float], least_span: float, steps: int = 4) -> ChartOptions:
    """An axis with round ticks that takes in all values."""
    finite = [value for value in values if abs(value) < 1e12] or [0.0]
    low, high = min(finite), max(finite)
    span = max((high - low) * 1.15, least_span, 1e-9)
    decade = 10 ** math.floor(math.log10(span / steps))
    step = next(decade * size for size in (1, 2, 5, 10, 20) if decade * size >= span / steps)
    decimals = max(0, -math.floor(math.log10(step) + 1e-9))
    middle = (low + high) / 2
    label = f"v => (+v.toFixed({decimals})).toFixed({decimals}).replace('-', '−')"
    return _VALUES | {
        "min": round(math.floor((middle - span / 2) / step) * step, decimals),
        "max": round(math.ceil((middle + span / 2) / step) * step, decimals),
        "interval": step,
        "axisLabel": _TEXT | {":formatter": label},
    }


def _ago(samples: Iterable[TimedValue], now_s: float, gap_s: float) -> list[list[float | None]]:
    """A line is broken where nothing came, so that it shows no value that was never heard."""
    data: list[list[float | None]] = []
    last_s = math.inf
    for time_s, value in samples:
        if time_s - last_s > gap_s:
            data.append([round(time_s - now_s, 2), None])
        data.append([round(time_s - now_s, 2), value])
        last_s = time_s
    return data


def weight(balance: BalanceState, now_s: float, decimals: int) -> ChartOptions:
    trace = [sample for sample in balance.trace if now_s - sample.time_s <= TRACE_S]
    marks = [mark for mark in balance.marks if now_s - mark.time_s <= TRACE_S]
    label = _TEXT | {":formatter": "v => v ? `${-v} s ago` : 'now'", "showMinLabel": False}
    x = _AXIS | {"type": "value", "min": -TRACE_S, "max": 0, "interval": 15, "axisLabel": label}
    y = _scale((sample.value for sample in trace), 40 * 10.0**-decimals, steps=4) | {"show": bool(trace)}

    def marked(kind: str) -> list[list[float]]:
        return [[round(mark.time_s - now_s, 2), mark.mass_g] for mark in marks if mark.kind == kind]

    series = [
        _line(_ago(trace, now_s, 3), ACCENT),
        _dots(marked("gross"), GOOD, 7, z=4),
        _dots(marked("tare"), WARN, 12, symbol="emptyCircle", z=3),
    ]
    return _chart(x, y, series)


def trend(samples: Sequence[TimedValue], criterion: Criterion, now_s: float) -> ChartOptions:
    """A small picture of the value between its limits."""
    bounds = [bound for bound in (criterion.minimum, criterion.maximum) if bound is not None]
    present = [] if criterion.value is None else [TimedValue(now_s, criterion.value)]
    floor = criterion.minimum or 0
    values = [floor, *bounds, *(sample.value for sample in (*samples, *present))]
    margin = (max(values) - min(values)) * 0.12 or 1
    first_s = min(-60, samples[0].time_s - now_s) if samples else -60
    colour = ACCENT if criterion.ok else BAD
    within = [] if criterion.maximum is None else [(first_s, floor, 0, criterion.maximum)]
    series = [
        _line(_ago((*samples, *present), now_s, 30), colour) | _bands(within, WITHIN),
        _line(_rules((first_s, 0, bound) for bound in bounds), GOOD, 1, "dashed"),
        _dots(([0, sample.value] for sample in present), colour, 6, clip=False),
    ]
    x = {"type": "value", "show": False, "min": first_s, "max": 0}
    y = {"type": "value", "show": False, "min": min(values) - margin, "max": max(values) + margin}
    return _chart(
        x, y, series, grid={"left": 0, "right": 4, "top": 1, "bottom": 1, "outerBoundsMode": "none"}
    )


def _rules(lines: Iterable[tuple[float, float, float]]) -> list[list[float | None]]:
    """Level lines, each from one x to another, as one series."""
    return [list(end) for x0, x1, y in lines for end in ((x0, y), (x1, y), (x1, None))]


def point_labels(keys: Collection[PointKey], *, density: bool = False) -> dict[PointKey, str]:
    """They name the channel and the direction only where the run has several."""
    if density:
        return {key: "Sample" if key[1] == SAMPLE_CHANNEL else "Water" for key in keys}
    channels, directions = any(key[1] != 1 for key in keys), len({key[2] for key in keys}) > 1
    return {
        (target_ul, channel, direction): volume(target_ul)
        + (f" · ch {channel}" if channels else "")
        + (f" · {_PASSES[direction]}" if directions else "")
        for target_ul, channel, direction in keys
    }


def error_unit(targets_ul: Iterable[float]) -> tuple[VolumeUnit, int]:
    return ("ml", 1000) if min(targets_ul, default=0) > 1000 else ("µl", 1)


def volumes(
    points: Mapping[PointKey, Point],
    complete: Collection[PointKey],
    measurements: Iterable[Measurement],
    repeats: int,
    *,
    density: bool = False,
) -> ChartOptions:
    """Each delivery's error, point by point, with the limit, the mean and its uncertainty."""
    groups: dict[PointKey, list[Measurement]] = {key: [] for key in points}
    for measurement in measurements:
        groups.setdefault(measurement.point, []).append(measurement)
    unit, scale = error_unit(key[0] for key in groups)
    dots: dict[str, list[list[float]]] = {"within": [], "beyond": [], "discarded": []}
    limits, means, spreads = [], [], []
    for x, (key, group) in enumerate(groups.items()):
        point = points.get(key)
        limit = point.systematic_limit_ul if point else None
        for place, m in enumerate(group, 1):
            if m.volume_ul is not None:
                error = m.volume_ul - m.target_ul
                kind = "discarded" if m.discarded else "beyond" if limit and abs(error) > limit else "within"
                dots[kind].append([x + 0.04 + 0.92 * place / (max(repeats, len(group)) + 1), error / scale])
        if limit:
            limits.append((x + 0.02, -limit / scale, x + 0.98, limit / scale))
        if point and point.systematic_ul is not None and key in complete:
            mean, spread = point.systematic_ul / scale, (point.expanded_ul or 0) / scale
            means.append((x + 0.06, x + 0.94, mean))
            spreads.append((x + 0.06, mean - spread, x + 0.94, mean + spread))
    sizes = [abs(error) for _, error in (*dots["within"], *dots["beyond"])]
    reach = max([*sizes, *(abs(edge) for box in (*limits, *spreads) for edge in box[1::2])], default=0) or 1
    y: ChartOptions = _scale((-reach, reach), 0, steps=6) | {"name": f"Error, {unit}", "nameTextStyle": _TEXT}
    # A discarded delivery may be far off, and must not flatten the others.
    discarded = [[x, max(y["min"], min(y["max"], error))] for x, error in dots["discarded"]]
    size = 9 if len(groups) <= MAX_LABELLED_POINTS else 5
    edges = _rules((x0, x1, edge) for x0, low, x1, high in limits for edge in (low, high))
    series = [
        _line(edges, GOOD, 1, "dashed") | _bands(limits, WITHIN),
        _line(_rules(means), INK) | _bands(spreads, "rgba(23, 38, 46, 0.10)"),
        _dots(dots["within"], ACCENT, size),
        _dots(dots["beyond"], BAD, size),
        _dots(discarded, MUTE, size, symbol="emptyCircle"),
    ]
    axes = [
        {"type": "value", "show": False, "min": 0, "max": max(1, len(groups))},
        *_point_axes(groups, density),
    ]
    grid = {"left": 48, "right": 8, "top": 32, "bottom": 24, "outerBoundsMode": "auto"}
    return _chart(axes, y, series, grid=grid)


def _point_axes(keys: Collection[PointKey], density: bool) -> list[ChartOptions]:
    """Channels and directions get a row of their own, and each volume is named once below them.

    There are always two, with the same keys, because ECharts merges new options into the old.
    """
    sections = [(target_ul, len(list(own))) for target_ul, own in groupby(key[0] for key in keys)]
    rows = not density and len(keys) > len(sections) and len({size for _, size in sections}) == 1
    channels, directions = rows and any(key[1] != 1 for key in keys), len({key[2] for key in keys}) > 1
    if channels:
        upper = [f"{channel}{_PASSES[way][0] if directions else ''}" for _, channel, way in keys]
    else:
        upper = (
            [_PASSES[key[2]] for key in keys] if rows else list(point_labels(keys, density=density).values())
        )
    axis = _AXIS | {"type": "category", "position": "bottom"}
    name = {"name": "Channel" if channels else "", "nameLocation": "start", "nameGap": 4}
    style = {
        "nameTextStyle": _TEXT | {"verticalAlign": "top", "padding": [8, 0, 0, 0]},
        "axisLabel": _TEXT | {"interval": 0, "hideOverlap": True},
    }
    parted = {"splitLine": {"show": True, "lineStyle": {"color": MUTE, "opacity": 0.4}}}
    lower = {"show": rows, "offset": 18, "data": [volume(target_ul) for target_ul, _ in sections]}
    return [axis | name | style | {"data": upper}, axis | parted | lower]


def control_chart(checks: Sequence[CheckSummary], *, scatter: bool) -> ChartOptions:
    """The error of each balance check, oldest first, or with `scatter` its standard deviation."""
    values = [c.check.sd_mg if scatter else c.check.error_mg for c in checks]
    limit = checks[-1].check.repeatability_limit_mg if scatter else checks[-1].check.error_limit_mg
    edges = [0 if scatter else -limit, limit] if limit else []
    usual = []
    if len(values) >= MIN_CHECKS_FOR_SPREAD:
        mean, spread = fmean(values), 3 * stdev(values)
        usual = [max(0, mean - spread) if scatter else mean - spread, mean, mean + spread]
    end = len(values) - 0.5
    verdicts = [c.check.repeatability_verdict if scatter else c.check.error_verdict for c in checks]
    beyond = [[x, value] for x, value in enumerate(values) if verdicts[x] in ("fail", "conditional_fail")]
    within = [(-0.5, edges[0], end, edges[1])] if edges else []
    series = [
        _line(_rules((-0.5, end, edge) for edge in edges), GOOD, 1, "dashed") | _bands(within, WITHIN),
        _line(_rules((-0.5, end, level) for level in usual), MUTE, 1, "dashed"),
        _line(map(list, enumerate(values)), ACCENT, 1)
        | {"showSymbol": True, "symbol": "circle", "symbolSize": 7},
        _dots(beyond, BAD, 10, z=4),
    ]
    days = _AXIS | {
        "type": "category",
        "position": "bottom",
        "data": [local_time(c.time, "%m-%d") for c in checks],
    }
    name = {"name": "SD, mg" if scatter else "Error, mg", "nameTextStyle": _TEXT}
    y = _scale((*values, *edges, *usual), 1e-4) | name | ({"min": 0} if scatter else {})
    grid = {"left": 16, "right": 8, "top": 32, "bottom": 4, "containLabel": True}
    return _chart([{"type": "value", "show": False, "min": -0.5, "max": end}, days], y, series, grid=grid)


def history(results: Sequence[PastResult]) -> ChartOptions:
    """A device's error at each calibration, oldest first, with a line for each volume."""
    valid = [result for result in results if result.verdict != "invalid"]
    errors: dict[float, dict[int, float]] = {}
    for place, result in enumerate(valid):
        for point in sorted(result.points, key=lambda point: abs(point.systematic_pct or 0)):
            if point.systematic_pct is not None:
                errors.setdefault(point.target_ul, {})[place] = point.systematic_pct
    series = [
        _line(map(list, errors[target_ul].items()), SERIES[number % len(SERIES)])
        | {"name": volume(target_ul), "showSymbol": True, "symbol": "circle", "symbolSize": 9}
        for number, target_ul in enumerate(sorted(errors))
    ]
    reach = max((abs(error) for line in errors.values() for error in line.values()), default=1)
    dates = [f"{local_time(result.finished, '%Y-%m-%d')}\n{result.stage}" for result in valid]
    x = _AXIS | {"type": "category", "data": dates}
    y = _scale((-reach, reach), 0.01, steps=6) | {"name": "Error, %", "nameTextStyle": _TEXT}
    legend = {"top": 0, "right": 0, "textStyle": _TEXT}
    grid = {"left": 8, "right": 8, "top": 36, "bottom": 4, "containLabel": True}
    return _chart(x, y, series, legend=legend, grid=grid)
