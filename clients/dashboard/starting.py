"""Sends `start` for the scan field and for the form, and helps on when the bench refuses."""

from collections.abc import Callable, Mapping
from typing import Any

from aliquot.certificates.presets import OVERRIDE_REASONS
from aliquot.clients import labels
from aliquot.clients.dashboard.dialogs import confirm, presets, required
from aliquot.clients.dashboard.page_session import PageSession
from aliquot.clients.dashboard.room_entry import ask_for_room, enterable
from aliquot.clients.dashboard.widgets import box, button, notice, text, text_field, url
from aliquot.clients.labels import Signal
from aliquot.clients.session import NoAnswerError, RequestError
from aliquot.clients.status_text import without_request_keys


async def start_run(
    page: PageSession, request: Mapping[str, Any], started: Callable[[str], object] = str, ask: bool = True
) -> None:
    """Calls `started` with the run's first balance. Raises `RequestError` where no dialog can help.

    With `auto_finish`, the Live page finishes the run after a countdown, in which it can still be mended.
    """
    try:
        answer = await page.command("start", {**request, "auto_finish": False})
    except NoAnswerError as error:
        raise RequestError(error.code, f"{error.sentence} The run may have started: see Live.") from None
    except RequestError as error:
        if not error.waivable:
            raise
        if ask and "fresh_readings" in error.waivable and page.bench.values_to_enter:
            return ask_for_room(page, lambda: _start_again(page, request, started))
        return _offer_override(page, request, started, error)
    balances = [str(name) for name in answer.get("balances") or ("",)]
    for name in balances:
        workplace = page.workplace(name)
        workplace.self_finishing_run = answer.get("run_id") if request.get("auto_finish", True) else None
        workplace.remember(page.states.clock())
    started(balances[0])
    return None


async def _start_again(
    page: PageSession, request: Mapping[str, Any], started: Callable[[str], object]
) -> None:
    """After a dialog that has closed, so an error needs one of its own."""
    try:
        await start_run(page, request, started, ask=False)
    except RequestError as error:
        page.tell("The run was not started", error.sentence)


def _offer_override(
    page: PageSession, request: Mapping[str, Any], started: Callable[[str], object], error: RequestError
) -> None:
    workplace = page.workplace(request.get("balance", ""))

    async def override() -> None:
        workplace.override_reason = required(reason, "say why; the certificate prints it")
        waiver = {"reason": workplace.override_reason, "waives": error.waivable}
        await start_run(page, {**request, "override": waiver}, started, ask=False)

    async def again() -> None:
        dialog.close()
        await _start_again(page, request, started)

    def enter_room() -> None:
        dialog.close()
        ask_for_room(page, lambda: _start_again(page, request, started))

    with page.dialog("The bench is not ready") as dialog:
        notice(Signal(without_request_keys(error.sentence), "warn"))
        with box("line"):
            if "balance_check" in error.waivable:
                button(
                    "Check the balance", url(page.bench_id, "check", balance=request.get("balance")), "main"
                )
            if enterable(page.bench):
                button("Enter room values", enter_room, icon="edit")
            button("Try again", again, icon="refresh")
        waived = labels.waived(error.waivable)
        text(f"You can override: {waived}. The certificate then says so, with your reason.", "soft ruled")
        presets(OVERRIDE_REASONS, lambda usual: reason.set_value(usual))
        reason = text_field("Reason for the override")
        reason.value = workplace.override_reason
        confirm(dialog, "Start anyway", override, "danger")
