"""The form that starts a hands-free calibration, and the override when the bench refuses."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, get_args

from nicegui import ui
from nicegui.elements.mixins.value_element import ValueElement

from aliquot.certificates.figures import volume
from aliquot.clients import labels
from aliquot.clients.dashboard.dialogs import state_room
from aliquot.clients.dashboard.frame import frame, locked_out
from aliquot.clients.dashboard.page_session import PageSession
from aliquot.clients.dashboard.selected_balance import SelectedBalance
from aliquot.clients.dashboard.start_request import (
    CHECKS,
    NO_TEST,
    OWN_FIELDS,
    FormError,
    delivers,
    fields_after,
    fields_like,
    fields_of,
    is_glass,
    method_of,
    read_volumes,
    same_sort,
    start_request,
    without_request_keys,
)
from aliquot.clients.dashboard.widgets import box, button, notice, show_mistake, text, text_field, url
from aliquot.clients.labels import Signal
from aliquot.clients.session import NoAnswerError, RequestError
from aliquot.metrology.errors import InputError
from aliquot.metrology.glassware import GRADUATED
from aliquot.metrology.materials import MATERIALS
from aliquot.metrology.planning.specification import Device, Kind, RunSpec
from aliquot.protocols.mqtt.devices import DeviceRecord

_KINDS = {kind: labels.kind(kind).capitalize() for kind in get_args(Kind)}
_WEIGHINGS = {"add": "Delivered liquid", "remove": "Aspirated liquid", "draw-return": "Both in turn"}
_TYPES = {"A": "Air cushion (A)", "D1": "Direct (D1)", "D2": "Direct, disposable (D2)"}
_BY_CHANNEL = " channels"  # no balance has a space in its id
_WAIVERS = {str(name): label for name, label in labels.CRITERIA.items()} | {"balance": "Coarse balance"}


def start_page(
    page: PageSession, balance: str | None, device_id: str | None, after: str | None, like: str | None
) -> None:
    """`after`: the as-found run that this one follows as left. `like`: the run of a device like this one."""

    def build(state: tuple[bool, bool]) -> None:
        known, unlocked = state
        if not unlocked:
            with box("card"), box("line"):
                locked_out(page)
        elif known:
            _Form(page, SelectedBalance(page, balance).name, device_id, after, like)

    with frame(page, "New calibration", narrow=True):
        text("New calibration", tag="h1")
        page.region("stack", lambda: (page.bench.status is not None, page.unlocked), build)


class _Form:
    def __init__(
        self, page: PageSession, balance: str, device_id: str | None, after: str | None, like: str | None
    ) -> None:
        self._page = page
        self._fields: dict[str, ValueElement[Any]] = {}
        self._register: dict[str, Device] = {}
        self._registered: Device | None = None
        self._as_found: RunSpec | None = None
        self._like: RunSpec | None = None
        self._waives: tuple[str, ...] = ()
        self._device_card()
        self._inspection_card()
        self._run_card(balance)
        with box("card") as self._refusal:
            text("The bench refuses to start", tag="h2")
            self._why = text(classes="notice warn").props("role=alert")
            with box("line") as self._stating:
                button("State room values", lambda: state_room(page), icon="edit")
            self._waived = text(classes="soft")
            self._reason = text_field("Reason for the override")
            with box("line"):
                box("grow")
                self._override = button("Start anyway", lambda: self._start(override=True), "danger")
        self._refusal.set_visibility(False)
        self._outcome = box("stack tight")
        with box("line"):
            box("grow")
            button("Cancel", url(page.bench_id, balance=balance), "quiet")
            self._go = button("Start", lambda: self._start(override=False), "main", "play_arrow").classes(
                "big"
            )
        for field in self._fields.values():
            field.on_value_change(lambda change: self._changed(change.sender))
        self._update_visibility()
        ui.timer(0, lambda: self._prefill(device_id, after, like), once=True)

    def _text_field(self, name: str, label: str, hint: str = "", *, number: bool = False) -> ui.input:
        self._fields[name] = field = text_field(label, hint, number=number)
        return field

    def _select(
        self, name: str, label: str, options: Mapping[Any, str], value: str | None = None
    ) -> ui.select:
        field = ui.select(dict(options), label=label, value=value, clearable=value is None)
        self._fields[name] = field.props("outlined bottom-slots")
        return field

    def _toggle(self, name: str, options: dict[str, str], value: str) -> None:
        self._fields[name] = ui.toggle(options, value=value).props("no-caps unelevated spread")

    def _device_card(self) -> None:
        with box("card", "section"):
            text("Device", tag="h2")
            self._picker = ui.select({}, label="Registered device", with_input=True, clearable=True)
            self._picker.props("outlined bottom-slots").on_value_change(
                lambda change: self._pick(change.value)
            )
            self._picker.props["hint"] = "Search the register, or enter a new device below"
            with box("fields"):
                self._text_field("id", "Device id", "The lab's own mark").on("blur", self._look_up_id, []).on(
                    "keydown.enter", self._look_up_id, []
                )
                self._select("kind", "Kind", _KINDS, "piston-pipette")
                self._text_field("nominal", "Nominal volume", number=True)
                self._toggle("unit", {"ul": "µl", "ml": "ml"}, "ul")
                self._fields["variable"] = ui.checkbox("Variable volume")
                self._text_field("minimum", "Lowest setting", "If above a tenth of the nominal", number=True)
                self._text_field("channels", "Channels", number=True).value = "1"
                self._select("pipette_type", "Type", _TYPES, "A")
                self._select("drive", "Drive", {"manual": "Manual", "motor": "Motor"}, "manual")
                self._text_field("class", "Class", "A, AS or B")
                self._select("material", "Material", {name: name for name in MATERIALS})
                self._select("adjustment", "Adjusted", {"In": "To contain (In)", "Ex": "To deliver (Ex)"})
                self._text_field("division", "Scale division", number=True)
                self._text_field("bore", "Bore at the mark", "Empty: U lacks the meniscus", number=True)
                self._fields["bore"].props["suffix"] = "mm"
            with box("fields"):
                self._text_field("maker", "Maker")
                self._text_field("model", "Model")
                self._text_field("serial_number", "Serial number")

    def _inspection_card(self) -> None:
        with box("card", "section") as self._inspection:
            with box("line"):
                text("Inspection", "grow", "h2")
                button("All in order", lambda: self._set({f"check_{key}": "good" for key in CHECKS}), "quiet")
            with box("fields"):
                for key, label in CHECKS.items():
                    self._select(f"check_{key}", label, {"good": "In order", "bad": "Faulty"})
                self._text_field("delivery_time", "Delivery time", number=True).props("suffix=s")

    def _run_card(self, balance: str) -> None:
        bench = self._page.bench
        balances = {name: name for name in bench.balance_ids}
        if any(state.channel for state in bench.listed_instruments):
            balances[_BY_CHANNEL] = "One for each channel"
        procedures = bench.status.procedures if bench.status else ()
        with box("card", "section"):
            text("Run", tag="h2")
            with box("fields"):
                self._toggle("stage", {"as-found": "As found", "as-left": "As left"}, "as-found")
                self._text_field("volumes", "Test volumes").classes("wide")
                self._text_field("repeats", "Repeats", "Empty: as the procedure asks", number=True)
                self._text_field("operator", "Operator")
                self._text_field("customer", "Customer", "Name and address").props("autogrow").classes("wide")
                self._text_field("order", "Order")
                self._select("balance", "Balance", balances, balance or None).set_visibility(
                    len(balances) > 1
                )
            self._kept = text(classes="soft remark")
            with ui.expansion("Procedure, limits, tips and notes") as self._more, box("fields"):
                self._select("procedure", "Procedure", {name: name for name in procedures}).props(
                    'hint="Empty: chosen by the bench"'
                )
                self._select("weighing", "What is weighed", _WEIGHINGS, "add")
                self._text_field("tips", "Tips", "Maker and type")
                self._text_field("tip_lot", "Lot of the tips")
                self._text_field("systematic", "Own limit of the error", "Such as 0.8 % or 0.8 µl")
                self._text_field("random", "Own limit of the scatter", "Own limits replace all others")
                self._text_field("limit_source", "Source of these limits").classes("wide")
                self._text_field("condition", "Condition as received").classes("wide")
                self._text_field("notes", "Notes").classes("wide")
                self._fields["auto_finish"] = ui.checkbox(
                    "Finish by itself after the last measurement"
                ).classes("wide")

    def _values(self) -> dict[str, Any]:
        return {name: field.value for name, field in self._fields.items()}

    def _method(self, values: Mapping[str, Any]) -> dict[str, Any]:
        found = self._as_found
        if found and (found.device.id, "as-left") == ((values["id"] or "").strip(), values["stage"]):
            return method_of(found)
        if (like := self._like) and all(values[k] == fields_of(like.device)[k] for k in ("kind", "nominal")):
            return method_of(like)
        return {}

    def _changed(self, field: ui.element) -> None:
        if field.props.get("error"):
            show_mistake(field, None)
        self._refusal.set_visibility(False)  # it was about another request
        self._update_visibility()

    def _update_visibility(self) -> None:
        values = self._values()
        kind, glass = values["kind"], is_glass(values["kind"])
        self._inspection.set_visibility(glass)
        kept = ", ".join(key.replace("_", " ") for key in self._method(values))
        self._kept.set_text(kept and f"As in the {'last' if self._like else 'as-found'} run: {kept}.")
        for names, wanted in (
            (("variable", "channels"), not glass),
            (("minimum",), not glass and values["variable"]),
            (("pipette_type", "tips", "tip_lot"), kind == "piston-pipette"),
            (("drive",), kind == "piston-burette"),
            (("class", "material", "adjustment", "bore"), glass),
            (("delivery_time",), delivers(kind, values["adjustment"])),
            (("division",), kind in GRADUATED),
        ):
            for name in names:
                self._fields[name].set_visibility(wanted)
        for name in ("nominal", "minimum", "division", "volumes"):
            self._fields[name].props["suffix"] = "ml" if values["unit"] == "ml" else "µl"
        try:
            volumes = ", ".join(map(volume, read_volumes(values["volumes"] or "", values["unit"])))
        except InputError:
            volumes = ""
        hint = f"Read as {volumes}" if volumes else "Such as 10 50 100. Empty: as the procedure asks"
        self._fields["volumes"].props["hint"] = hint

    async def _prefill(self, device_id: str | None, after: str | None, like: str | None) -> None:
        if device_id:
            self._fields["id"].value = device_id
            await self._look_up_id()
        try:
            if earlier := after or like:
                record = await self._page.bench_client.get_run(self._page.bench_id, earlier)
                request = record.result.request if record.result else record.request
                self._fill(request.device)
                self._as_found, self._like = (request, None) if after else (None, request)
                self._set(fields_after(request) if after else fields_like(request))
                self._more.value = bool(request.limits)
                if not after:
                    self._fields["id"].run_method("focus")
            summaries = await self._page.bench_client.devices(self._page.bench_id)
        except RequestError as error:
            self._picker.props["hint"] = error.sentence
            return
        self._register = {summary.device.id: summary.device for summary in summaries}
        self._picker.set_options({key: f"{key} · {labels.device(d)}" for key, d in self._register.items()})
        self._picker.set_visibility(bool(summaries))

    def _pick(self, device_id: str | None) -> None:
        if device := self._register.get(device_id or ""):
            self._fill(device)

    def _id_to_look_up(self) -> str:
        """The id to look up: one typed or scanned into an empty form, or over another device's data."""
        values, shown = self._values(), self._registered
        typed: str = (values["id"] or "").strip()
        if not values["nominal"]:
            return typed
        if shown is None or shown.id == typed:
            return ""
        by_hand = (values[key] != value for key, value in fields_of(shown).items() if key not in OWN_FIELDS)
        return "" if any(by_hand) else typed

    async def _look_up_id(self) -> None:
        if not (typed := self._id_to_look_up()):
            return
        page, known = self._page, None
        with suppress(RequestError):  # a new device
            known = await page.bench_client.look_up(
                DeviceRecord, page.bench_id, "get_device", device_id=typed, limit=1
            )
        if self._id_to_look_up() != typed:
            return
        if known:
            self._fill(known.device)
        elif alike := self._registered:
            self._registered = alike.model_copy(update={"id": typed, "serial_number": None})
            if self._fields["serial_number"].value == alike.serial_number:
                self._set({"serial_number": ""})

    def _fill(self, device: Device) -> None:
        if self._registered and not same_sort(self._registered, device):
            self._set(NO_TEST)
        self._registered = device
        self._set(fields_of(device))

    def _set(self, values: Mapping[str, Any]) -> None:
        for name, value in values.items():
            field = self._fields[name]
            if isinstance(field, ui.select) and value is not None and value not in field.options:
                field.set_options({**dict(field.options), value: value})
            field.value = value

    async def _start(self, override: bool) -> None:
        self._set_enabled(False)
        await self._look_up_id()  # the press may come before the answer for an id just typed
        self._set_enabled(True)
        page, values = self._page, self._values()
        self._outcome.clear()
        try:
            request = self._method(values) | start_request(values, self._registered)
        except FormError as error:
            return self._show_mistakes(error.mistakes)
        if override:
            reason = (self._reason.value or "").strip()
            show_mistake(self._reason, None if reason else "say why; the certificate prints it")
            if not reason:
                return None
            request["override"] = {"reason": reason, "waives": self._waives}
        if values["balance"] != _BY_CHANNEL:
            request["balance"] = values["balance"]
        self._set_enabled(False)
        try:
            started = await page.command("start", request)
        except RequestError as error:
            self._set_enabled(True)
            return self._refused(error)
        first = next(iter(started.get("balances") or ()), None)
        return page.go(url(page.bench_id, balance=str(first or "")))

    def _set_enabled(self, enabled: bool) -> None:
        self._go.set_enabled(enabled)
        self._override.set_enabled(enabled)

    def _show_mistakes(self, mistakes: Mapping[str, str]) -> None:
        for name, mistake in mistakes.items():
            if field := self._fields.get(name):
                show_mistake(field, mistake)
                self._more.value |= self._more in field.ancestors()
        names = (
            self._fields[name].props.get("label", name) if name in self._fields else name for name in mistakes
        )
        with self._outcome:
            notice(Signal(f"Nothing was started. Please mend: {', '.join(names)}.", "bad"))

    def _refused(self, error: RequestError) -> None:
        self._waives = error.waivable
        self._refusal.set_visibility(bool(self._waives))
        if not self._waives:
            unsure = " The run may have started: look at the bench's page." * isinstance(error, NoAnswerError)
            with self._outcome:
                notice(Signal(error.sentence + unsure, "bad"))
            return
        self._why.set_text(without_request_keys(error.sentence))
        self._stating.set_visibility("fresh_readings" in self._waives)
        names = ", ".join(_WAIVERS.get(name, name).lower() for name in self._waives)
        self._waived.set_text(f"You can override: {names}. The certificate then says so, with your reason.")
        self._page.client.run_javascript(f"getHtmlElement({self._refusal.id})?.scrollIntoView()")
