"""A bench's own page: what to do next, the weight, the run so far, and the room."""

from aliquot.certificates.figures import fixed
from aliquot.clients import labels, status_text
from aliquot.clients.dashboard import charts
from aliquot.clients.dashboard.frame import frame
from aliquot.clients.dashboard.page_session import PageSession
from aliquot.clients.dashboard.prompt_card import prompt_card
from aliquot.clients.dashboard.room import room_card
from aliquot.clients.dashboard.run_figures import RunFigures
from aliquot.clients.dashboard.selected_balance import SelectedBalance
from aliquot.clients.dashboard.widgets import Chart, box, link, set_class, show, text, url
from aliquot.clients.labels import Signal


def live(page: PageSession, balance: str | None) -> None:
    selected = SelectedBalance(page, balance)
    with frame(page, "", ""):
        page.region("tabs", lambda: _tabs(selected), lambda tabs: _build_tabs(selected, tabs))
        with box("live") as grid:
            prompt_card(selected)
            _weight_card(selected)
            with box("stack run"):
                figures = RunFigures(page, selected.log, selected)
            room_card(page)
        page.on_change(lambda: figures.empty, lambda empty: set_class(grid, "idle", empty))


def _tabs(selected: SelectedBalance) -> dict[str, Signal]:
    bench = selected.page.bench
    names = bench.balance_ids
    return {name: status_text.activity(bench.balance(name).run) for name in names} if len(names) > 1 else {}


def _build_tabs(selected: SelectedBalance, tabs: dict[str, Signal]) -> None:
    for name, activity in tabs.items():
        with link("", url(selected.page.bench_id, balance=name), "here" if name == selected.name else ""):
            text(f"Balance {name}")
            text(activity.text, f"small toned {activity.tone}")


def _weight_card(selected: SelectedBalance) -> None:
    page, states = selected.page, selected.page.states

    def update() -> None:
        bench, name = page.bench, selected.name
        weight, fresh = bench.balance(name).weight, states.weight_is_fresh(bench, name)
        decimals, instrument = status_text.decimals_g(bench, name), bench.instruments.get(name)
        set_class(card, "stale", not fresh)
        title.set_text(f"Balance {name}")
        show(state, _state(selected, fresh), "pill")
        mass.set_text(f"{fixed(weight.mass_g if weight else None, decimals)} g")
        net_mg = status_text.net_mg(bench, name) if fresh else None
        model = instrument.model or "" if instrument else ""
        net.set_text(
            model if net_mg is None else f"{fixed(net_mg, max(0, decimals - 3), '+')} mg since the tare"
        )

    def draw() -> None:
        bench, name = page.bench, selected.name
        chart.draw(charts.weight(bench.balance(name), states.clock(), status_text.decimals_g(bench, name)))

    with box("card weight", "section") as card:
        with box("line"):
            title = text(classes="grow", tag="h2")
            state = text(tag="span")
        with box("fades"):
            mass = text(classes="mass")
            with box("line small"):
                net = text(classes="grow")
                text("Tare", "key tare")
                text("Gross", "key gross")
        chart = Chart().classes("fades")
    page.every(update)
    page.every(draw, 0.6)


def _state(selected: SelectedBalance, fresh: bool) -> Signal:
    bench = selected.page.bench
    balance, instrument = bench.balance(selected.name), bench.instruments.get(selected.name)
    if balance.weight and fresh:
        return Signal("Stable", "good") if balance.weight.stable else Signal("Moving", "busy")
    if selected.page.online and instrument and instrument.state == "offline":
        return Signal("Offline", "bad")
    if balance.weight is None:
        return Signal("No reading", "mute")
    return Signal(f"Stale for {labels.age(selected.page.states.clock() - balance.weighed_s)}", "bad")
