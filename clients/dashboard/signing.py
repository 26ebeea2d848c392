"""Approving and correcting certificates. Once people are enrolled, both need that person's password.

The password goes from the browser to this process, which signs with it. Only the signature goes to the bench.
"""

import asyncio
from collections.abc import Callable, Sequence

from nicegui import ui
from pydantic import ValidationError

from aliquot.clients.dashboard.dialogs import FieldError, confirm, required, typed
from aliquot.clients.dashboard.page_session import PageSession
from aliquot.clients.dashboard.widgets import box, notice, show_mistake, text, text_field
from aliquot.clients.labels import Signal
from aliquot.clients.session import RequestError
from aliquot.metrology.errors import InputError
from aliquot.metrology.result import Result
from aliquot.protocols.mqtt.people import Challenge, People
from aliquot.protocols.mqtt.records import Changes
from aliquot.protocols.signing import sign_approvals, sign_correction

_CORRECTABLE = {
    "device_id": "Device id",
    "maker": "Maker",
    "model": "Model",
    "serial_number": "Serial number",
    "operator": "Operator",
    "order": "Order",
    "tips_description": "Tips",
    "tips_lot": "Lot of the tips",
    "customer": "Customer",
    "condition": "Condition as received",
    "notes": "Notes",
    "lab_name": "Lab's name",
    "lab_address": "Lab's address",
}
_LONG = ("customer", "condition", "notes", "lab_address")


class _Signer:
    """The fields for who signs: a name, and where people are enrolled, a password."""

    def __init__(self, page: PageSession, people: People, label: str, roles: Sequence[str]) -> None:
        self._page, self._password = page, None
        self._name: ui.input | ui.select
        if not people.people:
            self._name = text_field(label)
            return
        names = [person.name for person in people.people if not person.disabled and person.role in roles]
        self._name = ui.select(names, label=label, value=names[0] if len(names) == 1 else None)
        self._name.props("outlined bottom-slots")
        self._password = ui.input("Password", password=True).props("outlined bottom-slots autocomplete=off")
        if not names:
            notice(Signal("Nobody is enrolled for this. Enrol an approver with `aliquot people`.", "warn"))

    def take_focus(self) -> None:
        """The first field that is still empty."""
        (self._password if self._password and self._name.value else self._name).props("autofocus")

    async def keys(self, numbers: Sequence[str], sign: Callable[[Challenge, str], str]) -> dict[str, str]:
        """`by`, and `signature` where one is needed."""
        page, by = self._page, required(self._name)
        if self._password is None:
            return {"by": by}
        required(self._password)
        password, self._password.value = self._password.value, ""
        challenge = await page.bench_client.look_up(
            Challenge, page.bench_id, "get_challenge", by=by, certificate_numbers=list(numbers)
        )
        return {"by": by, "signature": await asyncio.to_thread(sign, challenge, password)}


async def _people(page: PageSession) -> People | None:
    try:
        return await page.bench_client.look_up(People, page.bench_id, "list_people")
    except RequestError as error:
        page.tell("Nothing can be signed now", error.sentence)
        return None


async def ask_to_approve(page: PageSession, numbers: Sequence[str], remark: str = "") -> None:
    async def approve() -> None:
        keys = await signer.keys(numbers, sign_approvals)
        await page.command("approve_many", keys | {"certificate_numbers": list(numbers)})

    if (people := await _people(page)) is None:
        return
    with page.dialog(
        f"Approve {numbers[0] if len(numbers) == 1 else f'{len(numbers)} certificates'}?"
    ) as dialog:
        if remark:
            notice(Signal(remark, "warn"))
        text("Each certificate will carry this name and the time. This cannot be undone.", "soft")
        signer = _Signer(page, people, "Approved by", ("approver",))
        signer.take_focus()
        confirm(dialog, "Approve", approve)


async def ask_to_correct(page: PageSession, result: Result) -> None:
    number, before = result.certificate_number or "", _wording(result)

    async def correct() -> None:
        changed = {
            key: typed(field) or None for key, field in fields.items() if typed(field) != (before[key] or "")
        }
        if not changed:
            raise InputError("Nothing was changed. Edit the entry that is wrong.")
        try:
            changes = Changes.model_validate(changed)
        except ValidationError as error:
            for detail in error.errors():
                show_mistake(fields[str(detail["loc"][0])], detail["msg"])
            raise FieldError from None
        why = required(reason)
        keys = await signer.keys(
            [number], lambda challenge, word: sign_correction(challenge, word, why, changes)
        )
        await page.command(
            "correct", keys | {"certificate_number": number, "reason": why, "changes": changed}
        )

    if (people := await _people(page)) is None:
        return
    with page.dialog(f"Correct {number}", wide=True) as dialog:
        text("A new certificate replaces this one, and must be approved again. No figure can change.", "soft")
        with box("fields"):
            fields: dict[str, ui.input | ui.select] = {
                "stage": ui.select({"as-found": "As found", "as-left": "As left"}, label="Stage")
            }
            for key, label in _CORRECTABLE.items():
                fields[key] = ui.input(label).props("autogrow" * (key in _LONG))
            for key, field in fields.items():
                field.props("outlined dense").value = before[key]
        with box("fields ruled"):
            reason = text_field("Reason")
            signer = _Signer(page, people, "Corrected by", ("operator", "approver"))
        confirm(dialog, "Correct", correct)


def _wording(result: Result) -> dict[str, str | None]:
    request, device, tips = result.request, result.device, result.request.tips
    return {
        **{key: getattr(device, key) for key in ("maker", "model", "serial_number")},
        **{key: getattr(request, key) for key in ("order", "customer", "condition", "notes")},
        "device_id": device.id,
        "stage": result.stage,
        "operator": result.operator,
        "tips_description": tips and tips.description,
        "tips_lot": tips and tips.lot,
        "lab_name": result.lab.name,
        "lab_address": result.lab.address,
    }
