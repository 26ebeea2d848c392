"""The dialog for the room's values that no sensor measures."""

from collections.abc import Awaitable, Callable

from nicegui import ui

from aliquot.clients import labels
from aliquot.clients.bench_state import BenchState
from aliquot.clients.dashboard.dialogs import FieldError, confirm, quantity, typed
from aliquot.clients.dashboard.page_session import PageSession
from aliquot.clients.dashboard.widgets import box, show_mistake, text, text_field
from aliquot.metrology.environment import KEYS, Quantity
from aliquot.protocols.mqtt.requests import StatedEnvironment

_UNITS: dict[Quantity, str] = {"air": "c", "water": "c", "humidity": "%", "pressure": "hpa"}


def enterable(bench: BenchState) -> list[Quantity]:
    """The quantities that have no value from a sensor."""
    room = bench.environment
    return [q for q in labels.ROOM if room is None or room.value(q) is None or q in room.entered]


def room_value(field: ui.input, name: Quantity) -> float:
    """Raises `FieldError` for a value that no room can have, such as one in °F or Pa."""
    value = quantity(field, _UNITS[name])
    bounds = StatedEnvironment.model_json_schema()["properties"][KEYS[name]]["anyOf"][0]
    if not bounds["minimum"] <= value <= bounds["maximum"]:
        show_mistake(field, f"give {bounds['minimum']:g} to {bounds['maximum']:g} {labels.ROOM[name].unit}")
        raise FieldError
    return value


def ask_for_room(page: PageSession, then: Callable[[], Awaitable[object]] | None = None) -> None:
    """`then` is called once the bench has the values."""
    room, needed = page.bench.environment, page.bench.values_to_enter
    fields: dict[Quantity, ui.input] = {}

    async def send() -> None:
        values: dict[str, float | None] = {}
        for name, field in fields.items():
            if typed(field) or name in needed:
                values[KEYS[name]] = room_value(field, name)
            elif room and name in room.entered:
                values[KEYS[name]] = None
        await page.command("set_environment", values | {"valid_h": hours.value})
        dialog.close()
        if then:
            await then()

    with page.dialog("Enter the room's values") as dialog:
        text("Read them from your own instruments. The certificate says that they were typed.", "soft")
        with box("fields"):
            for name in enterable(page.bench):
                label, unit, _ = labels.ROOM[name]
                hint = "Not reduced to sea level" if name == "pressure" else ""
                fields[name] = text_field(f"{label} in {unit}", hint, number=True)
                if room and (value := room.value(name)) is not None:
                    fields[name].value = f"{value:g}"
        for field in list(fields.values())[:1]:
            field.props("autofocus")
        with box("line"):
            text("Ask again after", "soft")
            hours = ui.toggle({1: "1 h", 4: "4 h", 12: "12 h"}, value=4).props("no-caps unelevated")
        confirm(dialog, "Save and start" if then else "Save", send)
