"""A run's figures, open or on record: volumes against the limits, single measurements, and the budget."""

import math
from collections import Counter
from collections.abc import Callable
from functools import partial

from nicegui import ui

from aliquot.certificates import figures
from aliquot.certificates.figures import MISSING, VolumeUnit, fixed, point_figures, short
from aliquot.clients import labels
from aliquot.clients.bench_state import RunLog
from aliquot.clients.dashboard import charts
from aliquot.clients.dashboard.channel_figures import ChannelFigures
from aliquot.clients.dashboard.live.run_controls import ask_to_discard
from aliquot.clients.dashboard.page_session import PageSession
from aliquot.clients.dashboard.selected_balance import SelectedBalance
from aliquot.clients.dashboard.widgets import Cell, Chart, PagedTable, TableRow, box, number, text
from aliquot.clients.labels import local_time
from aliquot.metrology.planning.plan import PointKey
from aliquot.metrology.result import Measurement, Point, Result, Verdict

MAX_PLOTTED_POINTS = 72

_KEYS = {"": "Delivery", "dropped": "Discarded", "mean": "Mean ± U", "limit": "Limit of the mean"}


class RunFigures:
    """The cards that follow one run."""

    def __init__(
        self, page: PageSession, source: Callable[[], RunLog | None], selected: SelectedBalance | None = None
    ) -> None:
        """If `selected` is given, the measurements of its open run can be discarded."""
        self._page, self._source, self._selected = page, source, selected
        self._budgeted: dict[str, Point] = {}
        self._channels = ChannelFigures()
        with box("card", "section") as self._volumes:
            text("Volumes against the limits", tag="h2")
            with box("stack tight") as self._plot:
                self._chart = Chart()
                with box("line keys"):
                    for kind, label in _KEYS.items():
                        text(label, f"small key {kind}")
            self._points = PagedTable()
            self._source_of_limits = text(classes="small")
        with box("card", "section") as self._singles:
            text("Measurements", tag="h2")
            self._measurements = PagedTable(10)
        with box("card", "section") as self._budget:
            with box("line"):
                text("Uncertainty budget", "grow whole", "h2")
                self._choice = ui.select([], on_change=self._show_budget).props("outlined dense")
                self._choice.props["aria-label"] = "Test point"
            self._statement, self._rows = text(classes="statement"), PagedTable(8)
            self._totals = text(classes="small")
        page.on_change(self._state, lambda state: self._update(state[0]))

    @property
    def empty(self) -> bool:
        return not self._volumes.visible

    def _state(self) -> tuple[RunLog | None, int, bool, bool]:
        log, open_run = self._source(), self._selected and self._selected.open_run
        return log, log.revision if log else 0, self._page.in_control, bool(open_run)

    def _update(self, log: RunLog | None) -> None:
        log = log or RunLog()
        measurements = [log.measurements[index] for index in sorted(log.measurements)]
        counts = log.counts()
        result = log.record.result if log.record else None
        density = bool(log.record and log.record.request.density)
        repeats = self._repeats(log, counts)
        complete = log.complete_points(repeats)
        self._channels.update(log, measurements, complete)
        keys = list(dict.fromkeys((*log.points, *(m.point for m in measurements))))
        self._volumes.set_visibility(bool(keys))
        self._singles.set_visibility(bool(measurements))
        # The plate map shows a large head better, and its thousands of dots would slow the browser.
        self._plot.set_visibility(len(keys) <= MAX_PLOTTED_POINTS)
        if self._plot.visible:
            self._chart.draw(charts.volumes(log.points, complete, measurements, repeats, density=density))
        stated = (point.stated_unit for point in log.points.values() if point.stated_unit)
        unit = next(stated, None) or charts.error_unit(key[0] for key in keys)[0]
        scale = 1000 if unit == "ml" else 1
        names = charts.point_labels(keys, density=density)
        headings = (f"Mean, {unit}", f"U, {unit}", "Error, %", "Limit, %", "CV, %", "Limit, %")
        self._points.show(
            (Cell("Volume"), number("n"), *map(number, headings), Cell("Verdict" if result else "So far")),
            [
                _point_row(names[key], log.points.get(key), key in complete, counts[key], unit, result)
                for key in keys
            ],
        )
        under_way = measurements and self._selected and self._selected.open_run
        self._points.follow(keys.index(measurements[-1].point) if under_way else 0)
        sources = dict.fromkeys(
            point.limit_source + " (second-hand: check them against your copy)" * point.limit_second_hand
            for point in log.points.values()
            if point.limit_source
        )
        self._source_of_limits.set_text(f"Limits: {'; '.join(sources) or 'none known'}.")
        single = ("Mass, mg", f"Volume, {unit}", "Error, %")
        self._measurements.show(
            (Cell("No."), Cell("Time"), Cell("Target"), *map(number, single), Cell(""), Cell("")),
            [
                self._measurement_row(m, log.points.get(m.point), names[m.point], scale)
                for m in reversed(measurements)
            ],
        )
        self._budgeted = {names[key]: point for key, point in complete.items() if point.budget}
        self._budget.set_visibility(bool(self._budgeted))
        choices = list(self._budgeted)
        if choices != self._choice.options:
            self._choice.set_options(choices, value=choices[-1] if choices else None)
        self._show_budget()

    def _repeats(self, log: RunLog, counts: Counter[PointKey]) -> int:
        if log.record and log.record.result:
            return log.record.result.method.repeats
        if self._selected and log.points:
            return self._selected.repeats
        return max(2, *counts.values(), 0)

    def _measurement_row(self, m: Measurement, point: Point | None, label: str, scale: int) -> TableRow:
        style = "struck" if m.discarded else ""
        error_pct = None if m.volume_ul is None else 100 * (m.volume_ul / m.target_ul - 1)
        # Glassware's limits are tighter than a pipette's, and need more digits.
        fine_ul = min(m.target_ul / 1000, ((point and point.systematic_limit_ul) or math.inf) / 5)
        remark = m.discard_reason or ("" if m.conditions_met else "Room out of limits")
        selected, action = self._selected, Cell("")
        if selected and (run := selected.open_run) and self._page.in_control and not m.discarded:
            ask = partial(ask_to_discard, self._page, run, m)
            action = Cell("Discard", "number", action=ask, about=m.run_id)
        return (
            Cell(str(m.index), style),
            Cell(local_time(m.time, "%H:%M:%S"), f"whole {style}"),
            Cell(label, f"whole {style}"),
            number(fixed(m.mass_mg, _decimals(fine_ul)), style),
            number(fixed(m.volume_ul and m.volume_ul / scale, _decimals(fine_ul / scale)), style),
            number(fixed(error_pct, 2, "+"), style),
            Cell(remark, "small" if m.discarded else "toned warn"),
            action,
        )

    def _show_budget(self) -> None:
        if (point := self._budgeted.get(self._choice.value)) is None:
            return
        self._statement.set_text(point.statement or "")
        largest = max(abs(row.contribution_ul) for row in point.budget) or 1
        variance = sum((row.contribution_ul / largest) ** 2 for row in point.budget if row.counted) or 1
        decimals, rows = _decimals(point.u_ul or 1) + 1, []
        for row in sorted(point.budget, key=lambda row: -abs(row.contribution_ul)):
            share = (row.contribution_ul / largest) ** 2 / variance
            rows.append(
                (
                    Cell(row.label + (" *" if row.assumed else "")),
                    number(f"{short(row.u)} {row.unit}"),
                    Cell(row.distribution, "soft"),
                    number(fixed(row.contribution_ul, decimals)),
                    Cell(f"{share * 100:.0f} %", "whole", share=share)
                    if row.counted
                    else Cell("Left out", "soft"),
                )
            )
        headings = (Cell("Influence"), number("u"), Cell("Distribution"), number("Contribution, µl"))
        self._rows.show((*headings, Cell("Share of variance")), rows)
        self._totals.set_text(
            f"u = {short(point.u_ul)} µl and U = {short(point.expanded_ul)} µl for the mean."
            + (" * Assumed: from no certificate and no measurement." * any(r.assumed for r in point.budget))
        )


def _decimals(smallest: float) -> int:
    """Enough for two significant digits of it."""
    return min(9, max(0, 1 - math.floor(math.log10(smallest)))) if 0 < smallest < math.inf else 3


def _judged(words: str, verdict: Verdict) -> Cell:
    return number(
        words, "" if verdict in ("pass", "not_judged") else f"toned {labels.VERDICTS[verdict].tone}"
    )


def _point_row(
    label: str, point: Point | None, complete: bool, n: int, unit: VolumeUnit, result: Result | None
) -> TableRow:
    start, blank = (Cell(label, "whole"), number(str(n))), number(MISSING, "soft")
    if point is None:
        return *start, *[blank] * 6, Cell("Under way", "soft whole")
    row = point_figures(point, point.stated_unit or unit, result.decision_rule if result else "simple")
    limit, cv_limit = (number(figures.number(pct.limit), "soft") for pct in (row.error_pct, row.cv_pct))
    if not complete:
        return *start, blank, blank, blank, limit, blank, cv_limit, Cell("Under way" * bool(n), "soft whole")
    return (
        *start,
        number(figures.number(row.mean)),
        number(figures.number(row.expanded)),
        _judged(figures.number(row.error_pct.value, signed=True), point.systematic_verdict),
        limit,
        _judged(figures.number(row.cv_pct.value), point.random_verdict),
        cv_limit,
        Cell("", signal=labels.VERDICTS[point.verdict]),
    )
