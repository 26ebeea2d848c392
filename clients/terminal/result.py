"""Prints a result in 80 columns. Strings are printed as `Text`, so none is read as markup."""

from collections.abc import Iterable, Iterator, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from aliquot.certificates.content import is_unprintable
from aliquot.certificates.figures import (
    VERDICTS,
    exact,
    figures_of,
    fixed,
    number,
    places_of,
    short,
    significant,
    unit_of,
    volume,
)
from aliquot.certificates.wording import Words
from aliquot.clients import labels
from aliquot.metrology.environment import Quantity
from aliquot.metrology.result import Point, Result, Verdict

TONE_STYLES = {"good": "green", "warn": "yellow", "bad": "red", "busy": "cyan", "mute": "dim"}
_ROOM: dict[Quantity, tuple[str, str]] = {
    "water": ("liquid ", "°C"),
    "air": ("air ", "°C"),
    "humidity": ("", "%"),
    "pressure": ("", "hPa"),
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
    verdict = verdict_text(result.verdict)
    line = Text.assemble("Verdict: ", (verdict.plain.upper(), verdict.style), style="bold")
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
        "Device": f"{device.id}: {labels.device(device)}",
        "Procedure": f"{result.procedure}: {result.method.title}",
        "Run": ", ".join(filter(None, run)),
        "Certificate": result.certificate_number,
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
            yield f"{name}{values} {unit}"


def _label(point: Point, result: Result) -> str:
    label = volume(point.target_ul)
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
    unit = unit_of(result)
    headers = ("Volume", "n", f"Mean\n{unit}", f"Error\n{unit}", "Error\n%", "Limit\n%", "CV\n%", "Limit\n%")
    table = _table(*headers, "Verdict", left=(0, len(headers)))
    for f in figures_of(result):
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


def _statements(result: Result) -> Table:
    return _grid((f"{_label(p, result)}:", safe_text(p.statement)) for p in result.points if p.statement)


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
    variance = sum(row.contribution_ul**2 for row in point.budget) or 1
    for row in point.budget:
        share = row.contribution_ul**2 / variance
        table.add_row(
            safe_text(row.label + (" *" if row.assumed else "")),
            short(row.u),
            safe_text(row.unit),
            Text(_SHAPES[row.distribution]),
            short(row.sensitivity),
            fixed(row.contribution_ul, decimals),
            Text(f"{share * 100:.0f} %"),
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
