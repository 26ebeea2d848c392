"""The fields in which the readings of a balance with no cable are typed."""

from nicegui import ui

from aliquot.clients.dashboard.dialogs import guarded, quantity, typed
from aliquot.clients.dashboard.live.run_controls import command_run
from aliquot.clients.dashboard.selected_balance import SelectedBalance
from aliquot.clients.dashboard.widgets import box, button, text_field

_WAYS = {"g": "Net, g", "mg": "Net, mg", "both": "Tare and gross"}


def typed_weighing(selected: SelectedBalance) -> None:
    page = selected.page

    async def enter() -> None:
        if (run := selected.open_run) is None:
            return
        if way.value == "both":
            keys = {"tare_g": quantity(tare, "g"), "gross_g": quantity(reading, "g")}
        else:
            keys = {"mass_mg": round(quantity(reading, way.value) * (1000 if way.value == "g" else 1), 9)}
        # Cleared before the answer comes, so that the next reading can be typed at once.
        before = typed(tare), typed(reading)
        tare.value, reading.value = "" if run.lifted else before[1], ""
        try:
            await command_run(page, run, "enter", **keys)
        except Exception:
            tare.value, reading.value = before
            raise

    def adapt() -> None:
        both = way.value == "both"
        tare.value = ""
        tare.set_visibility(both)
        reading.props["label"] = "Gross in g" if both else f"Mass in {way.value}"

    with box("stack tight") as panel:
        with box("line entry"):
            tare = text_field("Tare in g", number=True).classes("grow")
            reading = text_field("", number=True).classes("grow main-field")
            count = button("Count it", None, "main").classes("big")
            way = ui.toggle(_WAYS, value="g", on_change=adapt).props("no-caps unelevated")
        send = guarded(enter, box("stack tight"))
    tare.on("keydown.enter", lambda: reading.run_method("focus"), [])
    reading.on("keydown.enter", send, [])
    count.on_click(send)
    adapt()
    page.show_while(panel, lambda: page.in_control and selected.waiting_for == "entry")
