"""A result document for 80 columns. Every string goes out as `Text`, so none is ever markup."""

import math
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from aliquot.clients import status_text
from aliquot.metrology.environment import Quantity
from aliquot.metrology.evaluation.remarks import figure
from aliquot.metrology.result import Point, Result, Verdict

VERDICT_STYLES: dict[Verdict, str] = {
    "pass": "green",
    "conditional_pass": "yellow",
    "conditional_fail": "yellow",
    "fail": "red",
    "not_judged": "cyan",
    "invalid": "magenta",
}
_ROOM: dict[Quantity, tuple[str, str]] = {
    "water": ("liquid ", "°C"),
    "air": ("air ", "°C"),
    "humidity": ("", "%"),
    "pressure": ("", "hPa"),
}
_SHAPES = {"normal": "normal", "rectangular": "rect.", "triangular": "tri."}
_EVAPORATION = {
    "levels": "corrected from the resting pan",
    "blank": "corrected from a blank cycle",
    "stated": "corrected as stated",
    "none": "not corrected",
}


def safe_text(text: str, style: str = "") -> Text:
    """On one line, and without the characters that steer a terminal or reorder its text."""
    kept = (
        "?" if unicodedata.category(c) in ("Cc", "Cs") or _reorders(c) else c for c in " ".join(text.split())
    )
    return Text("".join(kept), style=style)


def _reorders(char: str) -> bool:
    return "\u202a" <= char <= "\u202e" or "\u2066" <= char <= "\u2069"


def verdict_text(verdict: Verdict) -> Text:
    return Text(verdict.replace("_", " "), style=VERDICT_STYLES[verdict])


def print_result(result: Result, console: Console, budget: bool = True) -> None:
    """The verdict comes last, where the eye is. Each volume's budget is that of its least certain point."""
    parts: list[Table | Text] = [_facts(result)]
    if budget:
        for point in _budgeted(result.points):
            parts += [Text(f"Uncertainty budget, {_label(point, result)}", style="bold"), _budget(point)]
    parts += [Text("Results", style="bold"), _points(result)]
    if any(point.statement for point in result.points):
        parts.append(_statements(result))
    for title, style, remarks in (("Notes", "", result.notes), ("Deviations", "yellow", result.deviations)):
        if remarks:
            parts += [Text(title, style=f"bold {style}"), _grid(("-", safe_text(r.text)) for r in remarks)]
    for part in parts:
        console.print(part)
        if isinstance(part, Table):
            console.print()
    word = verdict_text(result.verdict).plain.upper()
    line = Text("Verdict: ", style="bold")
    line.append(word, style=f"bold {VERDICT_STYLES[result.verdict]}")
    if result.verdict not in ("invalid", "not_judged"):
        line.append(f" ({result.decision_rule} decision rule)", style="not bold")
    console.print(line)


def _grid(rows: Iterable[tuple[str, Text]]) -> Table:
    grid = Table.grid(padding=(0, 1))
    grid.add_column(style="dim", no_wrap=True)
    grid.add_column(overflow="fold")
    for label, text in rows:
        grid.add_row(Text(label), text)
    return grid


def _facts(result: Result) -> Table:
    device = result.device
    run = (
        result.run_id,
        result.stage,
        result.started.date().isoformat() if result.started else None,
        result.operator,
    )
    facts = {
        "Device": f"{device.id}: {status_text.device(device)}",
        "Procedure": f"{result.procedure}: {result.method.title}",
        "Run": ", ".join(filter(None, run)),
        "Certificate": result.certificate_number,
        "Lab": result.lab.name,
        "Room": ", ".join(_room(result)),
        "Evaporation": _EVAPORATION[result.evaporation_method],
        "Limits": "; ".join(dict.fromkeys(filter(None, (point.limit_source for point in result.points)))),
    }
    return _grid((k, safe_text(v, "bold" if k == "Device" else "")) for k, v in facts.items() if v)


def _room(result: Result) -> Iterator[str]:
    for quantity, (name, unit) in _ROOM.items():
        ends = (result.room.lowest.value(quantity), result.room.highest.value(quantity))
        if values := "–".join(dict.fromkeys(f"{round(end, 2):g}" for end in ends if end is not None)):
            yield f"{name}{values} {unit}"


def _label(point: Point, result: Result) -> str:
    label = status_text.volume(point.target_ul)
    if result.device.channels > 1:
        label += f" ch {point.channel}"
    if result.request.weighing == "draw-return":
        label += " draw" if point.direction == "removed" else " return"
    return label


def _table(*headers: str, left: Sequence[int] = (0,)) -> Table:
    table = Table(
        box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True, header_style="dim"
    )
    for position, header in enumerate(headers):
        # Folded, never cut: an ellipsis would hide digits.
        table.add_column(Text(header), justify="left" if position in left else "right", overflow="fold")
    return table


def _points(result: Result) -> Table:
    in_ml = min((point.target_ul for point in result.points), default=0) > 1000
    unit, scale = ("ml", 1000) if in_ml else ("µl", 1)
    headers = ("Volume", "n", f"Mean\n{unit}", f"Error\n{unit}", "Error\n%", "Limit\n%", "CV\n%", "Limit\n%")
    table = _table(*headers, "Verdict", left=(0, len(headers)))
    for point in result.points:
        # As many decimals as the statement has: two significant digits of U.
        smallest = point.expanded_ul or point.target_ul / 1000
        decimals = max(0, 1 - math.floor(math.log10(smallest / scale)))
        places = 3 if (point.systematic_limit_pct or 1) < 0.2 else 2
        table.add_row(
            Text(_label(point, result)),
            Text(str(point.n)),
            _fixed(point.mean_ul, decimals, scale),
            _fixed(point.systematic_ul, decimals, scale, "+"),
            _judged(_fixed(point.systematic_pct, places, sign="+"), point.systematic_verdict),
            _fixed(point.systematic_limit_pct, places),
            _judged(_fixed(point.cv_pct, 3), point.random_verdict),
            _fixed(point.random_limit_pct, 2),
            verdict_text(point.verdict),
        )
    return table


def _fixed(value: float | None, decimals: int, scale: float = 1, sign: str = "") -> Text:
    return Text("-" if value is None else f"{value / scale:{sign}z.{decimals}f}")


def _judged(text: Text, verdict: Verdict) -> Text:
    if verdict not in ("pass", "not_judged"):
        text.stylize(f"bold {VERDICT_STYLES[verdict]}")
    return text


def _statements(result: Result) -> Table:
    return _grid((f"{_label(p, result)}:", safe_text(p.statement)) for p in result.points if p.statement)


def _budgeted(points: Sequence[Point]) -> Iterable[Point]:
    """One for each volume."""
    chosen: dict[float, Point] = {}
    for point in points:
        other = chosen.get(point.target_ul)
        if point.budget and (other is None or (point.expanded_ul or 0) > (other.expanded_ul or 0)):
            chosen[point.target_ul] = point
    return chosen.values()


def _short(value: float | None) -> str:
    """Three significant digits, with an exponent only for the very small."""
    if value is None:
        return "-"
    return f"{value:.2g}" if abs(value) < 1e-4 else figure(float(f"{value:.3g}"))


def _budget(point: Point) -> Table:
    table = _table("Influence", "u", "", "Shape", " µl/unit", "µl", " Share", left=(0, 2, 3))
    table.padding = (0, 0, 0, 0)
    decimals = max(0, 2 - math.floor(math.log10(point.u_ul or 1)))
    variance = sum(row.contribution_ul**2 for row in point.budget) or 1
    for row in point.budget:
        share = row.contribution_ul**2 / variance
        table.add_row(
            safe_text(row.label + (" *" if row.assumed else "")),
            Text(_short(row.u)),
            safe_text(row.unit),
            Text(_SHAPES[row.distribution]),
            Text(_short(row.sensitivity)),
            _fixed(row.contribution_ul, decimals),
            Text(f"{share * 100:.0f} %"),
            style="bold" if share >= 0.2 else "",
        )
    table.add_section()
    for label, value_ul in (
        ("u of the mean", point.u_ul),
        (f"U of the mean, k = {_short(point.k)}", point.expanded_ul),
        ("U of one delivery", point.expanded_single_ul),
    ):
        if value_ul is not None:
            table.add_row(Text(label), "", "", "", "", _fixed(value_ul, decimals), "")
    if any(row.assumed for row in point.budget):
        table.caption, table.caption_justify = Text("* assumed", style="dim"), "left"
    return table
