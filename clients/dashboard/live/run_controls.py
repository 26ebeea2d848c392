"""Discarding, finishing and aborting the open run."""

from collections.abc import Sequence

from aliquot.certificates.presets import DISCARD_REASONS, OVERRIDE_REASONS
from aliquot.clients import labels, status_text
from aliquot.clients.dashboard.dialogs import confirm, presets, required, typed
from aliquot.clients.dashboard.page_session import PageSession
from aliquot.clients.dashboard.widgets import notice, text, text_field
from aliquot.clients.labels import Signal
from aliquot.clients.session import RequestError
from aliquot.metrology.result import Measurement
from aliquot.protocols.mqtt.state import RunState


async def command_run(page: PageSession, run: RunState, command: str, **keys: object) -> None:
    """Sends a request about this very run. A dialog that was left open must not act on the next one."""
    now = page.bench.balance(run.balance).run
    if now is None or (now.run_id, now.state) != (run.run_id, run.state):
        raise RequestError("no_run", "This run has ended meanwhile, so nothing was sent.")
    given = {key: value for key, value in (keys | {"run_id": run.run_id}).items() if value is not None}
    await page.command(command, given | {"balance": run.balance})


async def discard(page: PageSession, run: RunState, indexes: Sequence[int], reason: str) -> None:
    for index in indexes:
        await command_run(page, run, "discard", index=index, reason=reason)


def ask_to_discard(page: PageSession, run: RunState, measurement: Measurement) -> None:
    async def pick(usual: str) -> None:
        reason.value = usual
        await send()

    with page.dialog(f"Discard measurement {measurement.index}?") as dialog:
        text(f"It gave {labels.delivered(measurement)}.")
        text("It stays on the certificate with your reason, and is repeated.", "soft")
        presets(DISCARD_REASONS, pick)
        reason = text_field("Reason", "Or press one above")
        send = confirm(dialog, "Discard", lambda: discard(page, run, [measurement.index], required(reason)))


def ask_to_finish(page: PageSession, run: RunState) -> None:
    async def finish() -> None:
        waiver = {"reason": typed(reason), "waives": run.failed_criteria} if typed(reason) else None
        await command_run(page, run, "finish", override=waiver)

    with page.dialog(f"Finish the run of {run.device_id}?") as dialog:
        if run.done < run.total and not status_text.is_open_ended(run):
            made = f"Only {run.done} of {run.total} measurements are made"
            notice(Signal(f"{made}. The result will say so, and may be invalid.", "warn"))
        if run.failed_criteria:
            notice(Signal(status_text.room_failure(run), "bad"))
            text("With a reason, the run is judged all the same, and the certificate says so.", "soft")
            presets(OVERRIDE_REASONS, lambda usual: reason.set_value(usual))
        reason = text_field("Reason for the override", "Empty: the run is invalid")
        reason.set_visibility(bool(run.failed_criteria))
        text("Nothing can be discarded after that.", "soft")
        confirm(dialog, "Finish", finish)


def ask_to_abort(page: PageSession, run: RunState) -> None:
    what = "the balance check" if run.state == "checking" else f"the run of {run.device_id}"
    with page.dialog(f"Abort {what}?") as dialog:
        text("What was weighed stays on record, but there will be no result.", "soft")
        reason = text_field("Reason", "Optional")
        confirm(
            dialog, "Abort", lambda: command_run(page, run, "abort", reason=typed(reason) or None), "danger"
        )
