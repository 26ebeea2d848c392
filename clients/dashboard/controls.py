"""The dialogs that change something on a bench. Each stays open, with the reason, if that is refused."""

from collections.abc import Callable, Mapping
from functools import partial

from nicegui import ui

from aliquot.clients import status_text
from aliquot.clients.dashboard.page_session import PageSession
from aliquot.clients.dashboard.widgets import Weight, box, button, complain, entry, notice, text
from aliquot.clients.session import RequestError
from aliquot.clients.status_text import Signal
from aliquot.metrology.environment import KEYS, Quantity
from aliquot.metrology.errors import InputError
from aliquot.metrology.result import Measurement
from aliquot.protocols.mqtt.state import RunState
from aliquot.protocols.tables.quantities import parse_quantity

Keys = Mapping[str, object]

_REASONS = ("Air bubble", "Drop left on the tip", "Wrong volume set", "Vessel was touched")
_UNITS: dict[Quantity, str] = {"air": "c", "water": "c", "humidity": "%", "pressure": "hpa"}


def _confirm(
    page_session: PageSession,
    dialog: ui.dialog,
    label: str,
    command: str,
    keys: Callable[[], Keys | None],
    weight: Weight = "main",
) -> None:
    """`keys` gives None while a field needs mending."""

    async def send() -> None:
        confirm.disable()
        outcome.clear()
        try:
            if (given := keys()) is None:
                confirm.enable()
                return
            await page_session.command(command, given)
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
        confirm = button(label, send, weight)


def _required(field: ui.input) -> str | None:
    typed = (field.value or "").strip()
    complain(field, None if typed else "fill this in")
    return typed or None


def _of_run(page_session: PageSession, balance: str, run: RunState) -> dict[str, object]:
    """A dialog that was left open must not act on the run that came after."""
    now = page_session.bench.balance(balance).run
    if now is None or (now.run_id, now.state) != (run.run_id, run.state):
        raise RequestError("no_run", "This run has ended meanwhile, so nothing was sent.")
    return {"balance": balance} | ({"run_id": run.run_id} if run.run_id else {})


def discard(page_session: PageSession, balance: str, run: RunState, measurement: Measurement) -> None:
    def keys() -> Keys | None:
        why = _required(reason)
        return (
            _of_run(page_session, balance, run) | {"index": measurement.index, "reason": why} if why else None
        )

    def fill(usual: str) -> None:
        reason.value = usual

    with page_session.dialog(f"Discard measurement {measurement.index}?") as dialog:
        text(f"It gave {status_text.delivered(measurement)}.")
        text("It stays on the certificate with your reason, and is repeated.", "soft")
        with box("line"):
            for usual in _REASONS:
                button(usual, partial(fill, usual))
        reason = entry("Reason")
        _confirm(page_session, dialog, "Discard", "discard", keys)


def finish(page_session: PageSession, balance: str, run: RunState) -> None:
    with page_session.dialog(f"Finish the run of {run.device_id}?") as dialog:
        if run.done < run.total:
            made = f"Only {run.done} of {run.total} measurements are made"
            notice(Signal(f"{made}. The result will say so, and may be invalid.", "warn"))
        text("It gets its result and certificate number. Nothing can be discarded after that.", "soft")
        _confirm(page_session, dialog, "Finish", "finish", lambda: _of_run(page_session, balance, run))


def abort(page_session: PageSession, balance: str, run: RunState) -> None:
    def keys() -> Keys:
        return _of_run(page_session, balance, run) | {"reason": (reason.value or "").strip() or None}

    what = "the balance check" if run.state == "checking" else f"the run of {run.device_id}"
    with page_session.dialog(f"Abort {what}?") as dialog:
        text("What was weighed stays on record, but there will be no result.", "soft")
        reason = entry("Reason", "Optional")
        _confirm(page_session, dialog, "Abort", "abort", keys, "danger")


def approve(page_session: PageSession, certificate_number: str) -> None:
    def keys() -> Keys | None:
        return {"certificate_number": certificate_number, "by": by} if (by := _required(name)) else None

    with page_session.dialog(f"Approve {certificate_number}?") as dialog:
        text("The certificate will carry this name and the time. This cannot be undone.", "soft")
        name = entry("Approved by")
        _confirm(page_session, dialog, "Approve", "approve", keys)


def state_room(page_session: PageSession) -> None:
    room = page_session.bench.environment
    stated = room.entered if room else ()
    fields: dict[Quantity, ui.input] = {}

    def keys() -> Keys | None:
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
            complain(field, mistakes.get(quantity) or (None if values or mistakes else "fill in a value"))
        return values | {"valid_h": hours.value} if values and not mistakes else None

    with page_session.dialog("State room values") as dialog:
        text("For what no sensor measures. Results mark these values as entered.", "soft")
        for quantity, (label, unit, _) in status_text.ROOM.items():
            value = room.value(quantity) if room else None
            if value is None or quantity in stated:
                hint = "At the bench, not reduced to sea level" if quantity == "pressure" else ""
                fields[quantity] = entry(f"{label} in {unit}", hint, number=True)
                fields[quantity].value = "" if value is None else f"{value:g}"
        with box("line"):
            text("They hold for", "soft")
            hours = ui.toggle({1: "1 h", 4: "4 h", 12: "12 h"}, value=4).props("no-caps unelevated")
        _confirm(page_session, dialog, "State", "set_environment", keys)
