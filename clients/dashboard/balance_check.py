"""The daily check of a balance with a reference weight: whether it holds, its form and its control chart."""

import math
from typing import Any

from nicegui import ui
from pydantic import ValidationError

from aliquot.certificates.figures import short
from aliquot.clients import labels, status_text
from aliquot.clients.dashboard import charts
from aliquot.clients.dashboard.dialogs import FieldError, guarded, quantity, typed
from aliquot.clients.dashboard.frame import balance_tabs, frame, locked_out
from aliquot.clients.dashboard.page_session import PageSession
from aliquot.clients.dashboard.selected_balance import SelectedBalance
from aliquot.clients.dashboard.widgets import (
    Cell,
    Chart,
    PagedTable,
    TableRow,
    box,
    button,
    number,
    show,
    show_mistake,
    text,
    text_field,
    url,
)
from aliquot.protocols.mqtt.records import CheckPage, CheckSummary
from aliquot.protocols.mqtt.requests import CheckBalanceRequest

CHARTED_CHECKS = 90

_HEADINGS = (
    *map(Cell, ("Time", "Weight")),
    *map(number, ("Error, mg", "Limit, mg", "SD, mg", "Limit, mg")),
    Cell("Operator", "spare"),
    Cell("Verdict"),
)


def check_page(page: PageSession, balance: str | None) -> None:
    selected = SelectedBalance(page, balance)

    async def load() -> str:
        found = await page.bench_client.look_up(
            CheckPage, page.bench_id, "list_checks", balance=selected.name, limit=CHARTED_CHECKS
        )
        checks = found.checks
        history.set_visibility(bool(checks))
        table.show(_HEADINGS, list(map(_row, checks)))
        if checks:
            form.fill(checks[0])
            weight = checks[0].check.weight
            alike = [
                c
                for c in reversed(checks)
                if (c.check.weight.id, c.check.weight.mass_g) == (weight.id, weight.mass_g)
            ]
            title.set_text(f"Control chart of the {_weight(checks[0])} weight")
            for chart, scatter in ((errors, False), (scatters, True)):
                chart.draw(charts.control_chart(alike, scatter=scatter))
        return checks[0].check.text if checks else "This balance has not been checked yet."

    def status() -> labels.Signal:
        instrument = page.bench.instruments.get(selected.name)
        return status_text.check_status(instrument.check if instrument else None)

    with frame(page, "Balance check", "check"):
        balance_tabs(selected, "check")
        with box("line"):
            text("Balance check", tag="h1")
            holds = text(tag="span")
        page.on_change(status, lambda signal: show(holds, signal, "pill"))
        page.keep_loaded(load, lambda: selected.name)
        form = _CheckForm(selected)
        with box("card") as history:
            title = text(tag="h2")
            with box("halves"):
                errors, scatters = Chart(), Chart()
            text(
                "Green: within the procedure's limits. Dashed grey: the mean of these checks, ± 3 SD.",
                "small",
            )
            table = PagedTable(10)
        history.set_visibility(False)


def _weight(summary: CheckSummary) -> str:
    weight = summary.check.weight
    return " ".join(filter(None, (weight.id, f"{weight.mass_g:.10g} g")))


def _row(summary: CheckSummary) -> TableRow:
    check = summary.check
    figures = (check.error_mg, check.error_limit_mg, check.sd_mg, check.repeatability_limit_mg)
    return (
        Cell(labels.local_time(summary.time), "whole"),
        Cell(_weight(summary)),
        *(number(short(figure)) for figure in figures),
        Cell(summary.operator or "", "spare"),
        Cell("", signal=labels.VERDICTS[summary.verdict]),
    )


class _CheckForm:
    """Starts a check. It offers the weight and the demands of the last one."""

    def __init__(self, selected: SelectedBalance) -> None:
        self._selected, page = selected, selected.page
        with box("card") as card:
            with box("fields"):
                self._fields = {
                    "mass_g": text_field("Mass of the weight in g", "From its certificate", number=True),
                    "uncertainty_mg": text_field("Its uncertainty in mg", "Expanded, k = 2", number=True),
                    "id": text_field("Id of the weight"),
                    "certificate": text_field("Its certificate"),
                    "due": text_field("Next due").props("type=date stack-label"),
                    "repeats": text_field("Loadings", number=True, value="10"),
                    "volume_ul": text_field(
                        "Smallest volume, µl", "Empty: as much as the weight", number=True
                    ),
                    "device_limit_ul": text_field(
                        "Limit of the device, µl", "For glassware only", number=True
                    ),
                    "operator": text_field("Operator", value=selected.workplace.job.get("operator", "")),
                }
            start = guarded(self._start, box("stack tight"))
            with box("line"):
                box("grow")
                button("Start the check", start, "main", "play_arrow")
        page.on_change(lambda: page.unlocked, card.set_visibility)
        page.region("line", lambda: page.unlocked, lambda unlocked: None if unlocked else locked_out(page))

    def fill(self, last: CheckSummary) -> None:
        if typed(self._fields["mass_g"]):
            return
        check, weight = last.check, last.check.weight
        own_volume_ul = None if math.isclose(check.volume_ul, weight.mass_g * 1000) else check.volume_ul
        values = weight.model_dump() | {"uncertainty_mg": weight.uncertainty_mg * 2 / weight.k}
        for key, value in (values | {"repeats": check.n, "volume_ul": own_volume_ul}).items():
            if value and key in self._fields:
                self._fields[key].value = f"{value:.12g}" if isinstance(value, float) else str(value)

    async def _start(self) -> None:
        fields, page = self._fields, self._selected.page
        units = {"mass_g": "g", "uncertainty_mg": "mg", "volume_ul": "ul", "device_limit_ul": "ul"}
        given: dict[str, Any] = {}
        for key, field in fields.items():
            show_mistake(field, None)
            if typed(field) or key == "mass_g":
                given[key] = quantity(field, units[key]) if key in units else typed(field)
        if str(given.get("repeats")).isdecimal():
            given["repeats"] = int(given["repeats"])
        weight = {
            key: given.pop(key)
            for key in ("mass_g", "uncertainty_mg", "id", "certificate", "due")
            if key in given
        }
        request = given | {"weight": weight, "mode": "auto", "balance": self._selected.name}
        if procedure := self._selected.workplace.job.get("procedure"):
            request["procedure"] = procedure
        _require_valid(request, fields)
        await page.command("check_balance", request)
        if operator := given.get("operator"):
            self._selected.workplace.remember(page.states.clock(), operator=operator)
        page.go(url(page.bench_id, balance=self._selected.name))


def _require_valid(request: dict[str, Any], fields: dict[str, ui.input]) -> None:
    try:
        CheckBalanceRequest.model_validate(request | {"transaction": "unsent"})
    except ValidationError as error:
        known = [detail for detail in error.errors() if detail["loc"][-1] in fields]
        for detail in known:
            show_mistake(fields[str(detail["loc"][-1])], detail["msg"].removeprefix("Input "))
        if known:  # the bench names any other mistake
            raise FieldError from None
