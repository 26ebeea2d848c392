"""Dialogs that send a request to a bench. If it is refused, the dialog stays open and says why."""

from collections.abc import Callable, Mapping
from functools import partial

from nicegui import ui

from aliquot.clients import labels
from aliquot.clients.dashboard.page_session import PageSession
from aliquot.clients.dashboard.widgets import ButtonStyle, box, button, notice, show_mistake, text, text_field
from aliquot.clients.labels import Signal
from aliquot.clients.session import RequestError
from aliquot.metrology.environment import KEYS, Quantity
from aliquot.metrology.errors import InputError
from aliquot.metrology.result import Measurement
from aliquot.protocols.mqtt.state import RunState
from aliquot.protocols.tables.quantities import parse_quantity

RequestKeys = Mapping[str, object]

_REASONS = ("Air bubble", "Drop left on the tip", "Wrong volume set", "Vessel was touched")
_UNITS: dict[Quantity, str] = {"air": "c", "water": "c", "humidity": "%", "pressure": "hpa"}


def _confirm(
    page: PageSession,
    dialog: ui.dialog,
    label: str,
    command: str,
    keys: Callable[[], RequestKeys | None],
    style: ButtonStyle = "main",
) -> None:
    """Adds Cancel and the confirming button. `keys` returns None while a field has a mistake."""

    async def send() -> None:
        confirm.disable()
        outcome.clear()
        try:
            if (given := keys()) is None:
                confirm.enable()
                return
            await page.command(command, given)
        except RequestError as error:
            if not dialog.is_deleted:
                confirm.enable()
                with outcome:
                    notice(Signal(error.sentence, "bad"))
        else:
            if not dialog.is_deleted:
                dialog.close()

    outcome = box("stack")
    with box("line"):
        box("grow")
        button("Cancel", dialog.close, "quiet")
        confirm = button(label, send, style)


def _required(field: ui.input) -> str | None:
    typed = (field.value or "").strip()
    show_mistake(field, None if typed else "fill this in")
    return typed or None


def _of_run(page: PageSession, balance: str, run: RunState) -> dict[str, object]:
    """A dialog that was left open must not act on the run that came after."""
    now = page.bench.balance(balance).run
    if now is None or (now.run_id, now.state) != (run.run_id, run.state):
        raise RequestError("no_run", "This run has ended meanwhile, so nothing was sent.")
    return {"balance": balance} | ({"run_id": run.run_id} if run.run_id else {})


def discard(page: PageSession, balance: str, run: RunState, measurement: Measurement) -> None:
    def keys() -> RequestKeys | None:
        why = _required(reason)
        return _of_run(page, balance, run) | {"index": measurement.index, "reason": why} if why else None

    def fill(usual: str) -> None:
        reason.value = usual

    with page.dialog(f"Discard measurement {measurement.index}?") as dialog:
        text(f"It gave {labels.delivered(measurement)}.")
        text("It stays on the certificate with your reason, and is repeated.", "soft")
        with box("line"):
            for usual in _REASONS:
                button(usual, partial(fill, usual))
        reason = text_field("Reason")
        _confirm(page, dialog, "Discard", "discard", keys)


def finish(page: PageSession, balance: str, run: RunState) -> None:
    with page.dialog(f"Finish the run of {run.device_id}?") as dialog:
        if run.done < run.total:
            made = f"Only {run.done} of {run.total} measurements are made"
            notice(Signal(f"{made}. The result will say so, and may be invalid.", "warn"))
        text("It gets its result and certificate number. Nothing can be discarded after that.", "soft")
        _confirm(page, dialog, "Finish", "finish", lambda: _of_run(page, balance, run))


def abort(page: PageSession, balance: str, run: RunState) -> None:
    def keys() -> RequestKeys:
        return _of_run(page, balance, run) | {"reason": (reason.value or "").strip() or None}

    what = "the balance check" if run.state == "checking" else f"the run of {run.device_id}"
    with page.dialog(f"Abort {what}?") as dialog:
        text("What was weighed stays on record, but there will be no result.", "soft")
        reason = text_field("Reason", "Optional")
        _confirm(page, dialog, "Abort", "abort", keys, "danger")


def approve(page: PageSession, certificate_number: str) -> None:
    def keys() -> RequestKeys | None:
        return {"certificate_number": certificate_number, "by": by} if (by := _required(name)) else None

    with page.dialog(f"Approve {certificate_number}?") as dialog:
        text("The certificate will carry this name and the time. This cannot be undone.", "soft")
        name = text_field("Approved by")
        _confirm(page, dialog, "Approve", "approve", keys)


def state_room(page: PageSession) -> None:
    room = page.bench.environment
    stated = room.entered if room else ()
    fields: dict[Quantity, ui.input] = {}

    def keys() -> RequestKeys | None:
        values: dict[str, float | None] = {}
        mistakes: dict[Quantity, str] = {}
        for quantity, field in fields.items():
            try:
                if typed := (field.value or "").strip():
                    values[KEYS[quantity]] = parse_quantity(typed, _UNITS[quantity], bare=True)
                elif quantity in stated:
                    values[KEYS[quantity]] = None
            except InputError as error:
                mistakes[quantity] = str(error)
        for quantity, field in fields.items():
            show_mistake(field, mistakes.get(quantity) or (None if values or mistakes else "fill in a value"))
        return values | {"valid_h": hours.value} if values and not mistakes else None

    with page.dialog("State room values") as dialog:
        text("For what no sensor measures. Results mark these values as entered.", "soft")
        for quantity, (label, unit, _) in labels.ROOM.items():
            value = room.value(quantity) if room else None
            if value is None or quantity in stated:
                hint = "At the bench, not reduced to sea level" if quantity == "pressure" else ""
                fields[quantity] = text_field(f"{label} in {unit}", hint, number=True)
                fields[quantity].value = "" if value is None else f"{value:g}"
        with box("line"):
            text("They hold for", "soft")
            hours = ui.toggle({1: "1 h", 4: "4 h", 12: "12 h"}, value=4).props("no-caps unelevated")
        _confirm(page, dialog, "State", "set_environment", keys)
