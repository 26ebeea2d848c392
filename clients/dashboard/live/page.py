"""A bench's own page: what to do next, the weight, the run so far, and the room."""

from functools import partial

from aliquot.certificates.figures import fixed
from aliquot.clients import labels, status_text
from aliquot.clients.dashboard import charts
from aliquot.clients.dashboard.dialogs import confirm
from aliquot.clients.dashboard.frame import balance_tabs, frame
from aliquot.clients.dashboard.live.prompt_card import prompt_card
from aliquot.clients.dashboard.page_session import PageSession
from aliquot.clients.dashboard.room import room_card
from aliquot.clients.dashboard.run_figures import RunFigures
from aliquot.clients.dashboard.selected_balance import SelectedBalance
from aliquot.clients.dashboard.widgets import Chart, box, button, link, set_class, set_prop, show, text, url
from aliquot.clients.labels import Signal


def live_page(page: PageSession, balance: str | None) -> None:
    selected = SelectedBalance(page, balance)
    with frame(page, "", ""):
        balance_tabs(selected)
        page.region("stack tight", lambda: _stranded(page), lambda found: _offer_to_close(page, found))
        with box("live") as grid:
            prompt_card(selected)
            _weight_card(selected)
            with box("stack run"):
                figures = RunFigures(page, selected.log, selected)
            room_card(page)
        page.on_change(lambda: figures.empty, lambda empty: set_class(grid, "idle", empty))


def _stranded(page: PageSession) -> tuple[str, ...]:
    status = page.bench.status
    return status.runs_without_balance if status and page.in_control else ()


def _offer_to_close(page: PageSession, run_ids: tuple[str, ...]) -> None:
    def ask(command: str, run_id: str) -> None:
        with page.dialog(f"{command.capitalize()} the run {run_id}?") as dialog:
            text("Finishing judges what was weighed. Aborting keeps it on record with no result.", "soft")
            confirm(dialog, command.capitalize(), lambda: page.command(command, {"run_id": run_id}))

    for run_id in run_ids:
        with box("notice warn line"):
            text(f"The run {run_id} is still open, but its balance is no longer in the config.", "grow")
            button("Details", url(page.bench_id, "run", id=run_id))
            for command in ("finish", "abort"):
                button(command.capitalize(), partial(ask, command, run_id))


def _weight_card(selected: SelectedBalance) -> None:
    page, states = selected.page, selected.page.states

    def update() -> None:
        bench, name = page.bench, selected.name
        weight, fresh = bench.balance(name).weight, states.weight_is_fresh(bench, name)
        decimals, instrument = status_text.decimals_g(bench, name), bench.instruments.get(name)
        set_class(card, "stale", not fresh and bench.is_continuous(name))
        title.set_text(f"Balance {name}")
        show(state, _state(selected, fresh), "pill")
        show(check, status_text.check_status(instrument.check if instrument else None), "small toned")
        set_prop(check, "href", url(page.bench_id, "check", balance=name))
        readings.set_visibility(not (instrument and instrument.readings == "typed"))
        chart.set_visibility(bench.is_continuous(name))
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
        with box("fades") as readings:
            mass = text(classes="mass")
            with box("line small"):
                net = text(classes="grow")
                text("Tare", "key tare")
                text("Gross", "key gross")
        chart = Chart().classes("fades")
        with box("line"):
            check = link("", "")
            box("grow")
            for label, icon, state_name in (
                ("Sound on", "volume_up", "sounding"),
                ("Sound off", "volume_off", "silent"),
            ):
                toggle = button(label, None, "quiet", icon).classes(f"slight {state_name}")
                toggle.on("click", js_handler="() => aliquot.toggleSounds()")
    page.every(update)
    page.every(draw, 0.6)


def _state(selected: SelectedBalance, fresh: bool) -> Signal:
    bench = selected.page.bench
    balance, instrument = bench.balance(selected.name), bench.instruments.get(selected.name)
    if (
        instrument
        and instrument.state == "online"
        and selected.page.online
        and not bench.is_continuous(selected.name)
    ):
        return Signal("No cable" if instrument.readings == "typed" else "Print key", "mute")
    if balance.weight and fresh:
        return Signal("Stable", "good") if balance.weight.stable else Signal("Moving", "busy")
    if selected.page.online and instrument and instrument.state == "offline":
        return Signal("Offline", "bad")
    if balance.weight is None:
        return Signal("No reading", "mute")
    return Signal(f"Stale for {labels.age(selected.page.states.clock() - balance.weighed_s)}", "bad")
