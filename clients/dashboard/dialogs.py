"""The parts of a dialog that sends a request. If it is refused, the dialog stays open and says why."""

from collections.abc import Awaitable, Callable, Iterable
from functools import partial

from nicegui import ui

from aliquot.clients.dashboard.widgets import ButtonStyle, box, button, notice, show_mistake
from aliquot.clients.labels import Signal
from aliquot.clients.session import RequestError
from aliquot.metrology.errors import InputError
from aliquot.protocols.tables.quantities import parse_quantity


class FieldError(Exception):
    """A field has a mistake, and already shows it."""


def guarded(action: Callable[[], Awaitable[object]], outcome: ui.element) -> Callable[[], Awaitable[bool]]:
    """Wraps an action so that it runs once at a time, and shows its error in `outcome`. True is success."""
    busy = False

    async def run() -> bool:
        nonlocal busy
        if busy:
            return False
        busy = True
        outcome.clear()
        try:
            await action()
        except FieldError:
            return False
        except (RequestError, InputError) as error:
            if not outcome.is_deleted:
                with outcome:
                    notice(Signal(error.sentence if isinstance(error, RequestError) else str(error), "bad"))
            return False
        finally:
            busy = False
        return True

    return run


def confirm(
    dialog: ui.dialog, label: str, action: Callable[[], Awaitable[object]], style: ButtonStyle = "main"
) -> Callable[[], Awaitable[None]]:
    """Adds Cancel and the confirming button, which Enter in a field presses too. Returns its action."""
    attempt = guarded(action, box("stack"))

    async def send() -> None:
        sending.props("loading")
        if await attempt() and not dialog.is_deleted:
            dialog.close()
        elif not dialog.is_deleted:
            sending.props(remove="loading")

    with box("line"):
        box("grow")
        button("Cancel", dialog.close, "quiet")
        sending = button(label, send, style)
    for field in dialog.descendants():
        if isinstance(field, ui.input) and "autogrow" not in field.props:
            field.on("keydown.enter", send, [])
    return send


def typed(field: ui.input | ui.select) -> str:
    return str(field.value or "").strip()


def required(field: ui.input | ui.select, mistake: str = "fill this in") -> str:
    """Raises `FieldError` if the field is empty."""
    show_mistake(field, None if typed(field) else mistake)
    if not typed(field):
        field.run_method("focus")
        raise FieldError
    return typed(field)


def quantity(field: ui.input, unit: str) -> float:
    """A number in `unit`, unless it was typed with another. Raises `FieldError`."""
    try:
        return parse_quantity(required(field), unit, bare=True)
    except InputError as error:
        show_mistake(field, str(error))
        raise FieldError from None


def presets(texts: Iterable[str], pick: Callable[[str], object]) -> None:
    """A button for each usual answer."""
    with box("line presets"):
        for usual in texts:
            button(usual, partial(pick, usual))
