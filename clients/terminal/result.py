"""Prints a result in 80 columns. Strings are printed as `Text`, so none is read as markup."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from decimal import ROUND_CEILING
from string import ascii_uppercase

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from aliquot.certificates.content import is_unprintable
from aliquot.certificates.facts import as_shown
from aliquot.certificates.figures import (
    PLATE_FROM_CHANNELS,
    VERDICTS,
    PointFigures,
    by_volume,
    exact,
    figures_of,
    fixed,
    number,
    percent,
    places_of,
    plate_position,
    short,
    significant,
    unit_of,
    volume,
    volume_figures,
    worst_channels,
)
from aliquot.certificates.wording import Words
from aliquot.clients import labels
from aliquot.metrology.environment import Quantity
from aliquot.metrology.evaluation.decision import worst
from aliquot.metrology.evaluation.remarks import Remark
from aliquot.metrology.result import Point, Result, Verdict, VolumeSummary

TONE_STYLES = {"good": "green", "warn": "yellow", "bad": "red", "busy": "cyan", "mute": "dim"}
_ROOM: dict[Quantity, tuple[str, str]] = {
    "water": ("liquid ", "°C"),
    "air": ("air ", "°C"),
    "humidity": ("", "%"),
    "pressure": ("", "hPa"),
}
_PURPOSES = {
    "check": "check, which does not replace a calibration",
    "tuning": "tuning, which gives no certificate",
}
_SHAPES = {"normal": "normal", "rectangular": "rect.", "triangular": "tri."}


def safe_text(text: str, style: str = "") -> Text:
    """The text on one line, without characters that control a terminal or reorder its text."""
    return Text("".join("?" if is_unprintable(c) else c for c in " ".join(text.split())), style=style)


def verdict_text(verdict: Verdict) -> Text:
    return Text(VERDICTS[verdict].text.lower(), style=TONE_STYLES[VERDICTS[verdict].tone])


def print_result(result: Result, console: Console, budget: bool = True) -> None:
    """Prints the verdict last. With `budget`, each volume gets that of its point with the largest U."""
    parts: list[Table | Text] = [_facts(result)]
    if budget and not result.request.density:
        for point in _budgeted(result.points):
            parts += [Text(f"Uncertainty budget, {_label(point, result)}", style="bold"), _budget(point)]
    parts += _density(result) if result.request.density else _results(result)
    for title, style, remarks in (
        ("Notes", "", [as_shown(note, result) for note in result.notes]),
        ("Deviations", "yellow", result.deviations),
    ):
        if remarks:
            parts += [
                Text(title, style=f"bold {style}"),
                _grid(("-", safe_text(_sentence(r))) for r in remarks),
            ]
    for part in parts:
        console.print(part)
        if isinstance(part, Table):
            console.print()
    verdict = verdict_text(result.verdict)
    line = Text.assemble("Verdict: ", (verdict.plain.upper(), verdict.style), style="bold")
    if result.verdict not in ("invalid", "not_judged"):
        line.append(f" ({result.decision_rule} decision rule)", style="not bold")
    console.print(line)


def _results(result: Result) -> list[Table | Text]:
    parts: list[Table | Text] = []
    figures = figures_of(result)
    if len({point.channel for point in result.points}) >= PLATE_FROM_CHANNELS:
        parts += [
            Text("Worst channel at each volume", style="bold"),
            _points(result, worst_channels(figures)),
        ]
        for wells in by_volume(figures):
            parts += [
                Text(f"{_volume_label(wells[0].point, result)}: error in %", style="bold"),
                _plate(result, wells),
            ]
    else:
        parts += [Text("Results", style="bold"), _points(result, figures)]
        if any(point.statement for point in result.points):
            parts.append(_statements(result, figures))
    if any(each.channels > 1 for each in result.volumes):
        parts += [Text("All channels together", style="bold"), _volumes(result)]
    if any(len(each.by_dispense) > 1 for each in result.volumes):
        parts += [
            Text("Order of dispensing: difference from the mean in %", style="bold"),
            _order_effect(result),
        ]
    return parts


def _density(result: Result) -> list[Table | Text]:
    """A pycnometer run measures a liquid, so its volumes are of no interest."""
    if (found := result.density) is None:
        return []
    expanded = significant(exact(found.expanded_kg_m3), 2, ROUND_CEILING)
    value = f"{fixed(found.density_kg_m3, places_of(expanded))} ± {number(expanded)} kg/m³"
    sentence = f"{found.name}: {value} (k = {short(found.k)}) at {fixed(found.at_c, 2)} °C"
    return [_grid([("Density", safe_text(sentence, "bold"))])]


def _sentence(remark: Remark) -> str:
    return Words("en").remark(remark).replace("\u00a0", " ")


def _grid(rows: Iterable[tuple[str, Text]]) -> Table:
    grid = Table.grid(padding=(0, 1))
    grid.add_column(style="dim", no_wrap=True)
    grid.add_column(overflow="fold")
    for label, text in rows:
        grid.add_row(Text(label), text)
    return grid


def _facts(result: Result) -> Table:
    device, liquid = result.device, result.method.conversion.liquid
    run = (
        result.run_id,
        result.stage,
        result.started.date().isoformat() if result.started else None,
        result.operator,
    )
    facts = {
        "Device": f"{device.id}: {labels.device(device)}",
        "Procedure": f"{result.procedure}: {result.method.title}",
        "Run": ", ".join(filter(None, run)),
        "Purpose": "density of a liquid" if result.request.density else _PURPOSES.get(result.purpose),
        "Work done": result.request.work_done,
        "Liquid": None if liquid.name == "water" else liquid.name,
        "Liquid class": result.request.liquid_class.name if result.request.liquid_class else None,
        "Report" if result.purpose == "check" else "Certificate": result.certificate_number,
        "Lab": result.lab.name,
        "Room": ", ".join(_room(result)),
        "Evaporation": Words("en")(f"method.{result.evaporation_method}"),
        "Limits": "; ".join(dict.fromkeys(filter(None, (point.limit_source for point in result.points)))),
    }
    return _grid((k, safe_text(v, "bold" if k == "Device" else "")) for k, v in facts.items() if v)


def _room(result: Result) -> Iterator[str]:
    for quantity, (name, unit) in _ROOM.items():
        ends = (result.room.lowest.value(quantity), result.room.highest.value(quantity))
        if values := "–".join(dict.fromkeys(f"{round(end, 2):g}" for end in ends if end is not None)):
            yield f"{name}{values} {unit}" + " (typed in)" * (quantity in result.entered)


def _volume_label(point: Point | VolumeSummary, result: Result) -> str:
    way = " draw" if point.direction == "removed" else " return"
    return volume(point.target_ul) + way * (result.request.weighing == "draw-return")


def _label(point: Point, result: Result) -> str:
    return _volume_label(point, result) + f" ch {point.channel}" * (result.device.channels > 1)


def _table(*headers: str, left: Sequence[int] = (0,)) -> Table:
    table = Table(
        box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True, header_style="dim"
    )
    for position, header in enumerate(headers):
        # Folded, never cut: an ellipsis would hide digits.
        table.add_column(Text(header), justify="left" if position in left else "right", overflow="fold")
    return table


def _points(result: Result, figures: Sequence[PointFigures]) -> Table:
    unit = unit_of(result)
    headers = ("Volume", "n", f"Mean\n{unit}", f"Error\n{unit}", "Error\n%", "Limit\n%", "CV\n%", "Limit\n%")
    table = _table(*headers, "Verdict", left=(0, len(headers)))
    for f in figures:
        table.add_row(
            _label(f.point, result),
            str(f.point.n),
            number(f.mean),
            number(f.error.value, signed=True),
            _judged(number(f.error_pct.value, signed=True), f.point.systematic_verdict),
            number(f.error_pct.limit),
            _judged(number(f.cv_pct.value), f.point.random_verdict),
            number(f.cv_pct.limit),
            verdict_text(f.point.verdict),
        )
    return table


def _judged(text: str, verdict: Verdict) -> Text:
    return Text(text, "" if verdict in ("pass", "not_judged") else f"bold {verdict_text(verdict).style}")


def _statements(result: Result, figures: Sequence[PointFigures]) -> Table:
    return _grid(
        (f"{_label(f.point, result)}:", safe_text(f"{f.point.statement}; U is {number(f.expanded_pct)} %"))
        for f in figures
        if f.point.statement
    )


def _volumes(result: Result) -> Table:
    table = _table(
        "Volume",
        "Channels",
        "n",
        f"Mean\n{unit_of(result)}",
        "Error\n%",
        "Overall\nCV %",
        "Channel-to-\nchannel CV %",
    )
    for f in volume_figures(result):
        counts = str(f.volume.channels), str(f.volume.n)
        scatter = number(f.overall_cv_pct), number(f.channel_cv_pct)
        table.add_row(
            _volume_label(f.volume, result),
            *counts,
            number(f.mean),
            number(f.error_pct, signed=True),
            *scatter,
        )
    return table


def _order_effect(result: Result) -> Table:
    return _grid(
        (
            f"{_volume_label(each, result)}:",
            Text("  ".join(number(percent(d.offset_pct), signed=True) for d in each.by_dispense)),
        )
        for each in result.volumes
    )


def _plate(result: Result, wells: Sequence[PointFigures]) -> Table:
    """A plate map. A `!` marks a channel that fails, also without colours."""
    cells: dict[int, dict[int, Text]] = defaultdict(dict)
    for well in wells:
        verdict = worst((well.point.systematic_verdict, well.point.random_verdict))
        text = number(well.error_pct.value, signed=True) + "!" * (verdict not in ("pass", "not_judged"))
        row, column = plate_position(well.point.channel, result.device.channels)
        cells[column][row] = _judged(text, verdict)
    widths = {column: 1 + max(map(len, cells[column].values())) for column in sorted(cells)}
    across = 12 if sum(sorted(widths.values())[-12:]) <= 78 else 8  # to fit 80 characters
    rows = sorted({row for column in cells.values() for row in column})
    lines = []
    for first in range(0, len(widths), across):
        block = list(widths.items())[first : first + across]
        lines.append(("", Text("".join(f"{column + 1:>{width}}" for column, width in block), "dim")))
        for row in rows:
            texts = [(cells[column].get(row, Text()), width) for column, width in block]
            lines.append(
                (
                    ascii_uppercase[row],
                    Text.assemble(*(Text(" " * (width - len(text))) + text for text, width in texts)),
                )
            )
    grid = _grid(lines)
    grid.caption, grid.caption_justify = (
        Text("Channel 1 is A1 and channel 2 is B1. ! does not pass.", "dim"),
        "left",
    )
    return grid


def _budgeted(points: Sequence[Point]) -> Iterable[Point]:
    """The point with the largest U at each volume."""
    chosen: dict[float, Point] = {}
    for point in points:
        other = chosen.get(point.target_ul)
        if point.budget and (other is None or (point.expanded_ul or 0) > (other.expanded_ul or 0)):
            chosen[point.target_ul] = point
    return chosen.values()


def _budget(point: Point) -> Table:
    table = _table("Influence", "u", "", "Shape", " µl/unit", "µl", " Share", left=(0, 2, 3))
    table.padding = (0, 0, 0, 0)
    decimals = places_of(significant(exact(point.u_ul or 1), 3))
    variance = sum(row.contribution_ul**2 for row in point.budget if row.counted) or 1
    for row in point.budget:
        share = row.contribution_ul**2 / variance * row.counted
        table.add_row(
            safe_text(row.label + (" *" if row.assumed else "")),
            short(row.u),
            safe_text(row.unit),
            Text(_SHAPES[row.distribution]),
            short(row.sensitivity),
            fixed(row.contribution_ul, decimals),
            Text(f"{share * 100:.0f} %" if row.counted else "left out"),
            style="bold" if share >= 0.2 else "",
        )
    table.add_section()
    for label, value_ul in (
        ("u of the mean", point.u_ul),
        (f"U of the mean, k = {short(point.k)}", point.expanded_ul),
        ("U of one delivery", point.expanded_single_ul),
    ):
        if value_ul is not None:
            table.add_row(Text(label), "", "", "", "", fixed(value_ul, decimals), "")
    if any(row.assumed for row in point.budget):
        table.caption, table.caption_justify = Text("* assumed", style="dim"), "left"
    return table
