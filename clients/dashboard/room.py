"""The room: its four values, and each criterion against its limit."""

from nicegui import ui

from aliquot.certificates.figures import fixed
from aliquot.clients import labels, status_text
from aliquot.clients.bench_state import BenchState, BenchStates
from aliquot.clients.dashboard import charts
from aliquot.clients.dashboard.page_session import PageSession
from aliquot.clients.dashboard.room_entry import ask_for_room, enterable
from aliquot.clients.dashboard.widgets import Chart, box, button, set_class, show, text
from aliquot.clients.labels import Signal
from aliquot.metrology.environment import CriterionName
from aliquot.metrology.room import Criterion

TREND_PERIOD_S = 5.0

_WITHOUT_TREND = ("fresh_readings", "history")


class RoomValues:
    """Shows air and water temperature, humidity and pressure in a row."""

    def __init__(self) -> None:
        self._labels = {}
        with box("values fades") as self._box:
            for quantity, (_, unit, _) in labels.ROOM.items():
                with box():
                    name = text(classes="small")
                    with box("figure"):
                        self._labels[quantity] = name, text(tag="span")
                        text(unit, "small", "span")

    def update(self, states: BenchStates, bench: BenchState) -> None:
        room = bench.environment
        set_class(self._box, "stale", not states.room_is_fresh(bench))
        for quantity, (name, figure) in self._labels.items():
            label, _, decimals = labels.ROOM[quantity]
            name.set_text(f"{label}, typed" if room and quantity in room.entered else label)
            figure.set_text(fixed(room.value(quantity) if room else None, decimals))


def room_card(page: PageSession) -> None:
    rows: dict[CriterionName, _CriterionRow] = {}

    def criteria() -> dict[CriterionName, Criterion]:
        conditions = page.bench.conditions
        return {criterion.name: criterion for criterion in conditions.criteria} if conditions else {}

    def lay_out(names: list[CriterionName]) -> None:
        rows.clear()
        rows.update({name: _CriterionRow(name) for name in names})

    def update() -> None:
        bench, fresh = page.bench, page.states.room_is_fresh(page.bench)
        values.update(page.states, bench)
        set_class(card, "stale", not fresh)
        show(readiness, _readiness(bench, fresh), "pill")
        until = bench.environment.entered_until if bench.environment else None
        notes = (
            f"Limits of {', '.join(bench.conditions.procedures)}." if bench.conditions else "",
            f"The typed values hold until {labels.local_time(until, '%H:%M')}." if until else "",
        )
        judged.set_text(" ".join(filter(None, notes)))
        warnings.set_text(
            " ".join(note.text for note in bench.conditions.warnings) if bench.conditions else ""
        )
        state.set_visibility(page.in_control and bool(enterable(bench)))
        for name, criterion in criteria().items():
            if row := rows.get(name):
                row.update(bench, criterion, page.states.clock(), fresh)

    with box("card room", "section") as card:
        with box("line"):
            text("Room", "grow", "h2")
            readiness = text(tag="span")
        values = RoomValues()
        page.region("criteria fades", lambda: list(criteria()), lay_out)
        state = button("Enter room values", lambda: ask_for_room(page), icon="edit")
        warnings = text(classes="notice slim warn remark")
        judged = text(classes="small")
    page.every(update, 0.5)


def _readiness(bench: BenchState, fresh: bool) -> Signal:
    if not fresh or bench.conditions is None:
        return Signal("Stale" if bench.conditions else "Unknown", "mute")
    return Signal("Within limits", "good") if bench.conditions.ready else Signal("Not ready", "warn")


def _against_limit(criterion: Criterion) -> str:
    low, high, unit = criterion.minimum, criterion.maximum, criterion.unit
    value = (
        "Not measured"
        if criterion.value is None
        else f"{fixed(criterion.value, 1 if unit in ('%', 'points') else 2)} {unit}"
    )
    if low is not None and high is not None:
        return f"{value} · {low:g} to {high:g}"
    return f"{value} · at {'most' if low is None else 'least'} {criterion.limit:g}"


class _CriterionRow:
    def __init__(self, name: CriterionName) -> None:
        with box("criterion ruled") as self._box:
            self._icon = ui.icon("")
            with box():
                text(labels.CRITERIA[name])
                self._value = text(classes="small")
            self._chart = None if name in _WITHOUT_TREND else Chart()
            self._advice = text(classes="advice")
        self._drawn: object = None

    def update(self, bench: BenchState, criterion: Criterion, now_s: float, fresh: bool) -> None:
        tone = "bad" if not criterion.ok else "mute" if criterion.value is None else "good"
        self._box.classes(replace=f"criterion ruled {tone}{'' if self._chart else ' bare'}")
        self._icon.set_name({"bad": "error", "mute": "remove_circle_outline", "good": "check_circle"}[tone])
        self._value.set_text(_against_limit(criterion) if self._chart else criterion.sentence)
        why = criterion.sentence if self._chart else ""
        self._advice.set_text("" if criterion.ok else f"{why} {status_text.advice(criterion)}".strip())
        moment = now_s // TREND_PERIOD_S, criterion.ok, criterion.unit
        if self._chart and (self._drawn is None or (fresh and moment != self._drawn)):
            self._drawn = moment
            samples = bench.trends.get((criterion.name, criterion.unit), ())
            self._chart.draw(charts.trend(list(samples), criterion, now_s))
