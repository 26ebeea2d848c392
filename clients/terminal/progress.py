"""A bench's runs as they happen: a line for each weighing, and on a terminal a live line below them."""

from collections.abc import Callable
from typing import Any, Self

from pydantic import ValidationError
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from aliquot.certificates.figures import exact, fixed, places_of
from aliquot.clients.terminal.result import print_result, safe_text, verdict_text
from aliquot.metrology.evaluation.remarks import figure
from aliquot.metrology.record import Record
from aliquot.metrology.result import Measurement, Result
from aliquot.protocols.mqtt import events
from aliquot.protocols.mqtt.state import RunState, WaitingFor, Weight
from aliquot.protocols.mqtt.topics import Topic

_WAITING_FOR: dict[WaitingFor, str] = {
    "tare": "waiting for the tare",
    "gross": "delivering and settling",
    "delivery": "waiting for a delivery",
    "blank": "weighing a blank",
    "vessel": "the vessel is lifted",
    "finish": "waiting for `finish`",
    "room": "waiting for the room",
    "settling": "the last weighing is settling",
    "entry": "waiting for a typed weighing",
    "print": "waiting for the print key",
    "balance": "the balance is offline",
    "storage": "nothing can be stored",
}
_VERBS = {"calibration": "Calibrating", "check": "Checking", "tuning": "Tuning"}
_COLUMNS = (("No.", 9), ("Tare/g", 13), ("Gross/g", 13), ("Mass/mg", 13), ("Volume/µl", 14), ("Error/%", 10))


class ProgressPrinter:
    """Prints the messages of `topics` that are passed to `receive`. A duplicate is shown once."""

    def __init__(self, console: Console, bench: str, balance: str, readability_mg: float) -> None:
        self._console = console
        self._decimals_mg = places_of(exact(readability_mg))
        self._run: RunState | None = None
        self._weight: Weight | None = None
        self._total = 0
        self._hands_free = False
        self._printed_mg: dict[tuple[str, int], float] = {}
        self._unsettled: Measurement | None = None
        self._results: set[str] = set()
        self._seq = 0
        self._live = Live(console=console, transient=True, refresh_per_second=8, get_renderable=self._footer)
        shown_events: list[tuple[type[events.Event], Callable[[Any], None]]] = [
            (events.RunStarted, self._started),
            (events.Measured, self._announced),
            (events.MeasurementSettled, self._settled),
            (events.RunRemark, lambda e: self._note(e.text)),
            (events.Discarded, lambda e: self._note(f"No. {e.index} is discarded: {e.reason}")),
            (events.StepNotCounted, lambda e: self._note(e.reason)),
            (events.CriterionFailed, lambda e: self._note(e.sentence)),
            (events.RunAborted, lambda e: self._note(f"The run was aborted. {e.reason or ''}")),
            (events.BalanceChecked, self._checked),
        ]
        self._handlers: dict[str, tuple[type[Record], Callable[[Any], None]]] = {
            str(Topic(bench, "run", balance)): (RunState, self._on_run),
            str(Topic(bench, "balance", balance)): (Weight, self._on_weight),
            str(Topic(bench, "result", balance)): (Result, self.show_result),
            **{str(Topic(bench, "event", model.TYPE)): (model, show) for model, show in shown_events},
        }

    @property
    def topics(self) -> list[str]:
        return list(self._handlers)

    def __enter__(self) -> Self:
        if self._console.is_interactive:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()
        self._print_unsettled()

    def receive(self, topic: str, payload: bytes) -> None:
        if topic not in self._handlers:
            return
        model, show = self._handlers[topic]
        try:
            message = model.model_validate_json(payload, extra="ignore")
            if isinstance(message, events.Event):
                seq = events.Envelope.model_validate_json(payload, extra="ignore").seq
                if seq <= self._seq:
                    return
                self._seq = seq
        except ValidationError:
            return
        show(message)

    def show_result(self, result: Result) -> None:
        """Prints a result once. It may come as a reply, before the last events."""
        if result.run_id in self._results:
            return
        self._results.add(result.run_id)
        for measurement in result.measurements:
            self._settled(measurement)
        self._console.print()
        print_result(result, self._console, budget=False)

    def _on_run(self, state: RunState) -> None:
        self._run = state

    def _on_weight(self, weight: Weight) -> None:
        self._weight = weight

    def _started(self, run: events.RunStarted) -> None:
        self._print_unsettled()
        self._total, self._hands_free = run.total, run.mode == "auto"
        how = "hands-free" if run.mode == "auto" else "triggered by a rig"
        device = f"{run.device.id}, {run.device.kind.replace('-', ' ')} of {figure(run.device.nominal_ul)} µl"
        self._console.print()
        self._console.print(safe_text(f"{_VERBS.get(run.purpose, 'Testing')} {device}, {how}", "bold"))
        self._console.print(_row([title for title, _ in _COLUMNS], "dim"), soft_wrap=True)

    def _announced(self, measurement: Measurement) -> None:
        """A hands-free weighing stays on the live line until it has settled, so that it is printed once."""
        self._print_unsettled()
        if (measurement.run_id, measurement.index) in self._printed_mg:
            return
        if self._hands_free:
            self._unsettled = measurement
        else:
            self._settled(measurement)

    def _settled(self, measurement: Measurement) -> None:
        key = measurement.run_id, measurement.index
        if self._unsettled and (self._unsettled.run_id, self._unsettled.index) == key:
            self._unsettled = None
        if key not in self._printed_mg:
            style = "" if measurement.conditions_met else "yellow"
            self._console.print(_row(self._cells(measurement), style), soft_wrap=True)
        elif self._printed_mg[key] != measurement.mass_mg:
            _, _, _, mass, volume, error = self._cells(measurement)
            self._console.print(Text(f"No. {measurement.index} settled at {mass} mg: {volume} µl, {error} %"))
        self._printed_mg[key] = measurement.mass_mg

    def _print_unsettled(self) -> None:
        """No event follows a weighing whose value did not change as it settled."""
        if self._unsettled:
            self._settled(self._unsettled)

    def _cells(self, measurement: Measurement) -> list[str]:
        volume_ul, decimals = measurement.volume_ul, self._decimals_mg
        return [
            f"{measurement.index}/{max(self._total, measurement.index)}",
            fixed(measurement.tare_g, decimals + 3),
            fixed(measurement.gross_g, decimals + 3),
            fixed(measurement.mass_mg, decimals + 1),
            fixed(volume_ul, decimals + 1),
            fixed(None if volume_ul is None else 100 * (volume_ul / measurement.target_ul - 1), 2, "+"),
        ]

    def _checked(self, outcome: events.BalanceChecked) -> None:
        self._console.print()
        self._console.print("Balance check:", verdict_text(outcome.verdict), safe_text(outcome.check.text))

    def _note(self, sentence: str) -> None:
        self._print_unsettled()
        self._console.print(safe_text(sentence, "yellow"))

    def _footer(self) -> RenderableType:
        run, weight = self._run, self._weight
        display = Text(
            f"{fixed(weight.mass_g if weight else None, self._decimals_mg + 3):>12} g",
            style="green" if weight and weight.stable else "yellow",
        )
        line = Table.grid(padding=(0, 2))
        if run and run.waiting_for:
            bar = ProgressBar(total=max(1, run.total), completed=run.done, width=24)
            line.add_row(
                bar, f"{run.done}/{run.total}", display, Text(_WAITING_FOR[run.waiting_for], style="dim")
            )
        else:
            line.add_row(display, Text("no run is open", style="dim"))
        unsettled = self._unsettled
        return Group(_row(self._cells(unsettled), "dim"), line) if unsettled else line


def _row(cells: list[str], style: str) -> Text:
    line = "".join(f" {cell:>{width - 1}}" for cell, (_, width) in zip(cells, _COLUMNS, strict=True))
    return Text(line, style=style)
