"""The screen of `aliquot watch`, in 80 columns. Strings are printed as `Text`, never as markup."""

from collections.abc import Collection, Iterator
from typing import Literal, get_args

from rich.console import Console, Group, RenderableType
from rich.segment import SegmentLines
from rich.table import Table
from rich.text import Text

from aliquot.certificates.figures import fixed
from aliquot.clients import labels, status_text
from aliquot.clients.bench_state import BenchState, BenchStates
from aliquot.clients.labels import Signal
from aliquot.clients.terminal.result import TONE_STYLES, safe_text
from aliquot.protocols.mqtt.state import RunState

_BAR_CELLS = 20
_PROMPTS_SHOWN = 4
"""With more balances than this, each gets one line."""


DetailLevel = Literal["full", "brief", "heading"]


def screen(console: Console, states: BenchStates, only: Collection[str] = ()) -> RenderableType:
    """Shows the benches in as much detail as fits, and says so if some do not fit."""
    for detail in get_args(DetailLevel):
        lines = console.render_lines(view(states, only, detail))
        if len(lines) <= console.height - (detail != "full"):
            break
    if detail == "full":
        return SegmentLines(lines, new_lines=True)
    shown = lines[: console.height - 1]
    note = f"{len(lines) - len(shown)} more benches" if len(shown) < len(lines) else "Shortened to fit"
    hint = Text(f"{note}. To see one in full: aliquot watch BENCH", "dim", no_wrap=True)
    return Group(SegmentLines(shown, new_lines=True), hint)


def view(states: BenchStates, only: Collection[str] = (), detail: DetailLevel = "full") -> RenderableType:
    parts: list[RenderableType] = []
    benches = [bench for bench in states.benches if not only or bench.id in only]
    if states.outage:
        parts.append(safe_text(f"No connection to the broker: {states.outage}", "bold red"))
    elif missing := [name for name in only if states.bench(name) is None]:
        parts.append(safe_text(f"The broker knows no bench {', '.join(missing)}.", "yellow"))
    elif not benches:
        parts.append(Text("No bench is on this broker yet. Start one with `aliquot run CONFIG`."))
    for bench in benches:
        parts += [Text()] if parts and detail == "full" else []
        parts.append(_heading(states, bench))
        if detail != "heading":
            parts.append(_details(states, bench, detail == "full"))
    return Group(*parts)


def _signal(signal: Signal, style: str = "") -> Text:
    return safe_text(signal.text, f"{style} {TONE_STYLES[signal.tone]}")


def _heading(states: BenchStates, bench: BenchState) -> Text:
    status = bench.status
    notes = (status.lab, "simulated" if status.simulated else None) if status else ()
    readiness = status_text.readiness(states, bench)
    return Text("  ").join(
        (
            Text(bench.id, "bold"),
            _signal(readiness._replace(text=readiness.text.upper()), "bold"),
            safe_text(", ".join(filter(None, notes)), "dim"),
        )
    )


def _details(states: BenchStates, bench: BenchState, full: bool) -> Table:
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="dim", min_width=6, max_width=12, overflow="fold")
    grid.add_column(overflow="fold")
    for problem in status_text.problems(states, bench):
        grid.add_row(Text("!"), _signal(problem))
    fresh = states.room_is_fresh(bench)
    if bench.environment:
        grid.add_row(
            Text("room"), Text(_room(bench) + ("" if fresh else "  (stale)"), "" if fresh else "dim")
        )
    for criterion in bench.conditions.criteria if bench.conditions and fresh and full else ():
        if not criterion.ok:
            grid.add_row("", safe_text(f"{criterion.sentence} {status_text.advice(criterion)}", "yellow"))
    for warning in bench.conditions.warnings if bench.conditions and fresh and full else ():
        grid.add_row("", safe_text(warning.text, "yellow"))
    for name in bench.balance_ids:
        run = bench.balance(name).run
        grid.add_row(
            Text(name), Text("  ").join((_weight(states, bench, name), _activity(states, bench, run)))
        )
        if full and run and run.state in ("running", "checking") and len(bench.balance_ids) <= _PROMPTS_SHOWN:
            for line in _run(states, bench, name, run):
                grid.add_row("", line)
    return grid


def _room(bench: BenchState) -> str:
    assert bench.environment
    parts = []
    for quantity, (_, unit, decimals) in labels.ROOM.items():
        name = f"{quantity} " if unit == "°C" else ""
        stated = " (stated)" if quantity in bench.environment.entered else ""
        parts.append(f"{name}{fixed(bench.environment.value(quantity), decimals)} {unit}{stated}")
    return "  ".join(parts)


def _weight(states: BenchStates, bench: BenchState, name: str) -> Text:
    weight, fresh = bench.balance(name).weight, states.weight_is_fresh(bench, name)
    if weight is None:
        return Text(f"{'no reading':<19}", "dim")
    state = "stale" if not fresh else "stable" if weight.stable else "moving"
    mass = f"{fixed(weight.mass_g, status_text.decimals_g(bench, name))} g"
    return Text(f"{mass:<12} {state:<6}", "bold" if fresh else "dim")


def _activity(states: BenchStates, bench: BenchState, run: RunState | None) -> Text:
    signal = status_text.activity(run)
    text = _signal(signal if states.presence(bench) == "online" else signal._replace(tone="mute"))
    if run and run.certificate_number:
        return Text(" ").join((text, safe_text(f"({run.certificate_number})", "dim")))
    return text


def _run(states: BenchStates, bench: BenchState, name: str, run: RunState) -> Iterator[Text]:
    filled = max(0, min(_BAR_CELLS, _BAR_CELLS * run.done // max(1, run.total)))
    bar = Text.assemble(("█" * filled, "cyan"), ("░" * (_BAR_CELLS - filled), "dim"))
    yield Text(" ").join((bar, _signal(status_text.operator_status(states, bench, name), "bold")))
    if states.presence(bench) != "online":
        return
    if run.prompt:
        yield safe_text(run.prompt)
    if run.run_id and (last := states.log(bench.id, run.run_id).latest(name)):
        yield Text(f"No. {last.index}: {'discarded' if last.discarded else labels.delivered(last)}", "dim")
    if run.warning:
        yield safe_text(run.warning, "yellow")
    if run.failed_criteria:
        yield Text(status_text.room_failure(run), "red")
