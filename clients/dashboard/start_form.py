"""The page that starts any run that a scan alone cannot: a new device, glassware, a robot, another liquid."""

from functools import partial
from typing import Any, NamedTuple

from nicegui import ui

from aliquot.clients import labels
from aliquot.clients.dashboard import start_request as fields
from aliquot.clients.dashboard.dialogs import guarded
from aliquot.clients.dashboard.form_fields import BY_CHANNEL, FormFields
from aliquot.clients.dashboard.frame import frame, locked_out
from aliquot.clients.dashboard.page_session import PageSession
from aliquot.clients.dashboard.selected_balance import SelectedBalance
from aliquot.clients.dashboard.starting import start_run
from aliquot.clients.dashboard.widgets import box, button, text, url
from aliquot.metrology.curve import fit_curve
from aliquot.metrology.errors import InputError
from aliquot.metrology.planning.specification import Device, RunSpec
from aliquot.protocols.mqtt.devices import DeviceMatches, DeviceSummary


class Prefill(NamedTuple):
    """What the form opens with."""

    device: str | None = None
    """A device's id, registered or new."""
    after: str | None = None
    """The run that this one follows as left."""
    like: str | None = None
    """The run of a device that is like this one."""
    curve: bool = False
    """The curve fitted to `after` is now in force."""
    liquid: str | None = None
    """The run that measured the density of this run's liquid."""


def start_page(page: PageSession, balance: str | None, prefill: Prefill) -> None:
    def build(state: tuple[bool, bool]) -> None:
        known, unlocked = state
        if not unlocked:
            with box("card"), box("line"):
                locked_out(page)
        elif known:
            _Form(SelectedBalance(page, balance), prefill)

    with frame(page, "New calibration", narrow=True):
        text("New calibration", tag="h1")
        page.region("stack", lambda: (page.bench.status is not None, page.unlocked), build)


class _Form:
    def __init__(self, selected: SelectedBalance, prefill: Prefill) -> None:
        self._page = page = selected.page
        self._looked_up = ""
        self._shown: Device | None = None
        """The device whose data were put into the fields."""
        self._earlier: RunSpec | None = None
        self._measured: dict[str, Any] = {}
        self._is_like = bool(prefill.like)
        self._distinct: ui.checkbox | None = None
        self._fields = form = FormFields(page.bench, selected.name)
        form.set(selected.workplace.job)
        form.more.value = bool(form["procedure"].value)  # a remembered procedure must be seen
        lookup, outcome = box("stack tight"), box("stack tight")
        with box("line"):
            box("grow")
            button("Cancel", url(page.bench_id, balance=selected.name), "quiet")
            button("Start", guarded(self._start, outcome), "main", "play_arrow").classes("big")
        for event in ("blur", "keydown.enter"):
            form["id"].on(event, guarded(self._look_up_id, lookup), [])
        for name in ("id", "stage", "kind", "nominal"):
            form[name].on_value_change(self._show_kept)
        ui.timer(0, guarded(partial(self._prefill, prefill), box("stack tight")), once=True)

    async def _prefill(self, prefill: Prefill) -> None:
        form = self._fields
        if run_id := prefill.after or prefill.like:
            record = await self._page.bench_client.get_run(self._page.bench_id, run_id)
            self._earlier = request = record.result.request if record.result else record.request
            self._fill(request.device)
            job = {key: value for key in ("operator",) if (value := form[key].value)}
            form.set((fields.fields_after(request) if prefill.after else fields.fields_like(request)) | job)
            self._looked_up = self._typed_id()  # a device that was only tuned is not in the register
            form.more.value |= bool(request.limits)
            if prefill.curve and record.result:
                form.set({"curve": fields.curve_text(fit_curve(record.result).points)})
        if prefill.liquid:
            result = (await self._page.bench_client.get_run(self._page.bench_id, prefill.liquid)).result
            if result and result.density:
                self._measured = {"liquid": result.density.liquid.model_dump(exclude_defaults=True)}
                form.set(fields.liquid_fields(result.density.liquid))
        if prefill.device:
            form.set({"id": prefill.device})
            await self._look_up_id()
        if not form["id"].value or not form["nominal"].value:
            form["nominal" if form["id"].value else "id"].run_method("focus")

    def _typed_id(self) -> str:
        return str(self._fields["id"].value or "").strip()

    async def _look_up_id(self) -> None:
        page, device_id = self._page, self._typed_id()
        if not device_id or device_id == self._looked_up:
            return
        found = await page.bench_client.look_up(DeviceMatches, page.bench_id, "match_devices", text=device_id)
        if device_id != self._typed_id() or device_id == self._looked_up:
            return
        self._looked_up, self._distinct = device_id, None
        self._fields.about_id.clear()
        if found.exact is None:
            self._new_device(device_id, found)
        elif not self._shown or self._shown.id != device_id or self._is_like:
            self._take(found.exact)

    def _take(self, summary: DeviceSummary) -> None:
        self._looked_up, self._distinct = summary.device.id, None
        self._fields.about_id.clear()
        self._fill(summary.device)
        self._fields.set({key: value for key in ("order", "customer") if (value := getattr(summary, key))})

    def _new_device(self, device_id: str, found: DeviceMatches) -> None:
        """The data of another device stay only if the operator has said that this one is like it."""
        form, shown, like = self._fields, self._shown, ""
        if shown and self._is_like and self._earlier and fields.same_sort(shown, self._earlier.device):
            self._shown, like = shown.model_copy(update={"id": device_id, "serial_number": None}), shown.id
            if form["serial_number"].value == shown.serial_number:
                form.set({"serial_number": ""})
        elif shown:
            self._shown = None
            form.set({**fields.NO_DEVICE, **fields.NO_TEST})
        with form.about_id, box("notice warn stack tight").props("role=alert"):
            advice = "Check the data, which are copied from the last device." if like else "Describe it."
            text(
                f"{device_id} is a new device. {advice}"
                + " Or did you mean one of these?" * bool(found.similar)
            )
            with box("line"):
                for similar in found.similar:
                    button(
                        f"{similar.device.id}: {labels.device(similar.device)}", partial(self._take, similar)
                    )
            if twin := next(
                (s.device.id for s in found.similar if s.device.id.casefold() == device_id.casefold()), None
            ):
                self._distinct = ui.checkbox(f"It is another device than {twin}")

    def _fill(self, device: Device) -> None:
        if self._shown and not fields.same_sort(self._shown, device):
            self._fields.set(fields.NO_TEST)
        self._shown = device
        self._fields.set(fields.fields_of(device))

    def _method(self) -> dict[str, Any]:
        """The earlier run's keys that have no field, while this is still its as-left run or its like."""
        values, earlier = self._fields.values(), self._earlier
        if earlier is None:
            return {}
        if self._is_like:
            holds = all(values[key] == fields.fields_of(earlier.device)[key] for key in ("kind", "nominal"))
        else:
            holds = (earlier.device.id, "as-left") == (self._typed_id(), values["stage"])
        return fields.method_of(earlier) if holds else {}

    def _show_kept(self) -> None:
        kept = ", ".join(key.replace("_", " ") for key in self._method() if key != "liquid")
        self._fields.kept.set_text(
            kept and f"As in the {'last' if self._is_like else 'as-found'} run: {kept}."
        )

    async def _start(self) -> None:
        await self._look_up_id()  # the press may come before the answer for an id just typed
        page, values = self._page, self._fields.values()
        try:
            request = fields.start_request(values, self._shown, self._method() | self._measured)
        except fields.FormError as error:
            names = ", ".join(self._fields.show_mistakes(error.mistakes))
            raise InputError(f"Nothing was started. Please correct: {names}.") from None
        if self._distinct and not self._distinct.value:
            raise InputError(
                "This id differs from a known one only in letter case. Pick that one, or tick the box."
            )
        if self._distinct:
            await page.command(
                "register_devices", {"devices": [{"device": request["device"], "distinct": True}]}
            )
        if values["balance"] != BY_CHANNEL:
            request["balance"] = values["balance"]

        def started(balance: str) -> None:
            job = {key: request.get(key) for key in ("operator", "order", "customer")}
            page.workplace(balance).remember(page.states.clock(), **job)
            page.go(url(page.bench_id, balance=balance))

        await start_run(page, request, started)
