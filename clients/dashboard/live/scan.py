"""The field in which a device's id is scanned or typed, the job that it is for, and the as-left run."""

from collections.abc import Awaitable, Callable
from datetime import timedelta
from functools import partial
from typing import Any

from nicegui import ui

from aliquot.certificates.presets import WORK_DONE
from aliquot.clients import labels
from aliquot.clients.dashboard.dialogs import confirm, guarded, presets, required, typed
from aliquot.clients.dashboard.selected_balance import SelectedBalance
from aliquot.clients.dashboard.start_request import as_left_request, scan_request
from aliquot.clients.dashboard.starting import start_run
from aliquot.clients.dashboard.widgets import box, button, text, text_field, url
from aliquot.clients.session import RequestError
from aliquot.metrology.result import Result
from aliquot.protocols.mqtt.devices import DeviceMatches, DeviceSummary

ADJUSTED_WITHIN = timedelta(days=90)
"""A device that failed longer ago than this is calibrated as found, with no question."""
MAX_ID_CHARS = 200


class ScanField:
    """Starts the run of a registered device, and offers near matches for any other id."""

    def __init__(self, selected: SelectedBalance, finish_open_run: Callable[[], Awaitable[None]]) -> None:
        self._selected, self._page, self._finish_open_run = selected, selected.page, finish_open_run
        self._wanted = self._unknown = ""
        with box("stack tight") as self.panel:
            self._field = ui.input("Scan or type a device id, then Enter").classes("scan main-field")
            self._field.props(f"outlined autocomplete=off autocapitalize=off maxlength={MAX_ID_CHARS}")
            with self._field.add_slot("prepend"):
                ui.icon("qr_code_scanner")
            self._outcome = box("stack tight")
            _job_fields(selected)
        self._attempt = guarded(self._start, self._outcome)
        self._field.on("keydown.enter", self._entered, [])
        ui.on("scan", lambda event: self._scanned_elsewhere(str(event.args)))
        self._page.on_change(lambda: selected.run and selected.run.run_id, lambda _: self._forget())

    def open_form(self) -> None:
        """With the id that is in the field, or that was just found to be new."""
        device_id = typed(self._field) or self._unknown
        self._page.go(url(self._page.bench_id, "start", balance=self._selected.name, device=device_id))

    def _forget(self) -> None:
        self._unknown = ""
        self._outcome.clear()

    async def start(self, device_id: str) -> None:
        self._wanted = device_id
        await self._attempt()

    async def _entered(self) -> None:
        device_id, self._field.value = typed(self._field), ""
        if device_id:
            await self.start(device_id)

    async def _scanned_elsewhere(self, keys: str) -> None:
        """bench.js has taken these keys out of another field."""
        if self.panel.visible and (device_id := keys.strip()[:MAX_ID_CHARS]):
            await self.start(device_id)

    async def _start(self) -> None:
        page, device_id = self._page, self._wanted
        found = await page.bench_client.look_up(DeviceMatches, page.bench_id, "match_devices", text=device_id)
        if self._selected.open_run:
            with self._outcome:
                text(f"{device_id} is next. Wait until this run has finished.", "notice slim busy")
            await self._finish_open_run()
            self._outcome.clear()
        if found.exact is None:
            return self._offer(device_id, found)
        device = found.exact.device
        if device.is_glassware or device.kind == "liquid-handler":  # the inspection, or the liquid class
            return page.go(url(page.bench_id, "start", balance=self._selected.name, device=device.id))
        last = await page.bench_client.last_result(page.bench_id, device.id)
        if (
            last
            and needs_adjusting(last)
            and last.finished
            and labels.now() - last.finished < ADJUSTED_WITHIN
        ):
            return self._ask_if_adjusted(found.exact, last)
        return await self._as_found(found.exact, last)

    async def _as_found(self, summary: DeviceSummary, last: Result | None) -> None:
        request = scan_request(summary, self._selected.workplace.job, last.request if last else None)
        await start_run(self._page, request | self._selected.balance_keys(summary.device))
        self._selected.workplace.remember(
            self._page.states.clock(), order=request.get("order"), customer=request.get("customer")
        )

    def _offer(self, device_id: str, found: DeviceMatches) -> None:
        page, run, self._unknown = self._page, self._selected.run, device_id
        form = partial(url, page.bench_id, "start", balance=self._selected.name, device=device_id)
        with self._outcome, box("notice warn stack tight").props("role=alert"):
            text(f"{device_id} is a new device." + " Or did you mean one of these?" * bool(found.similar))
            with box("line"):
                for similar in found.similar:
                    name = f"{similar.device.id}: {labels.device(similar.device)}"
                    button(name, partial(self.start, similar.device.id), "main")
                button("Describe the new device", form(), "plain" if found.similar else "main", "add")
                if run and run.run_id:
                    button(f"It is like {run.device_id}", form(like=run.run_id))
        page.play("wrong")

    def _ask_if_adjusted(self, summary: DeviceSummary, failed: Result) -> None:
        async def as_found() -> None:
            dialog.close()
            await guarded(partial(self._as_found, summary, failed), self._outcome)()

        with self._page.dialog(f"Was {summary.device.id} adjusted?") as dialog:
            text(f"It failed on {labels.local_time(failed.finished)}.", "soft")
            button("No: calibrate as found again", as_found)
            field = work_field()
            confirm(dialog, "Calibrate as left", lambda: start_as_left(self._selected, failed, field))
        self._page.play("change")


def needs_adjusting(result: Result) -> bool:
    """Glassware cannot be adjusted, and a liquid handler gets a correction curve."""
    adjustable = not result.device.is_glassware and result.device.kind != "liquid-handler"
    return adjustable and result.verdict in ("fail", "conditional_fail") and result.purpose != "tuning"


def work_field() -> ui.input:
    """The field for what was done to a device, with a button for each usual answer."""

    def add(usual: str) -> None:
        field.value = ", ".join(dict.fromkeys(filter(None, (*typed(field).split(", "), usual))))

    presets(WORK_DONE, add)
    field = text_field("What was done")
    return field


async def start_as_left(selected: SelectedBalance, failed: Result, work: ui.input) -> None:
    done = required(work, "say what was done; the certificate prints it")
    request: dict[str, Any] = as_left_request(failed, done, selected.workplace.job.get("operator"))
    if selected.open_run:
        raise RequestError("busy", "Another run is open on this balance. Finish it first.")
    await start_run(selected.page, request | selected.balance_keys(failed.device))


def _job_fields(selected: SelectedBalance) -> None:
    page = selected.page

    def keep(key: str, value: str | None) -> None:
        if page.unlocked and (value or "") != selected.workplace.job.get(key, ""):
            selected.workplace.remember(page.states.clock(), **{key: value})

    def show(state: tuple[dict[str, str], tuple[str, ...]]) -> None:
        job, names = state
        procedure.set_options(list(dict.fromkeys(filter(None, (*names, job.get("procedure"))))))
        for key, field in fields.items():
            field.value = job.get(key, "" if isinstance(field, ui.input) else None)

    with box("fields job"):
        fields: dict[str, ui.input | ui.select] = {
            key: ui.input(key.capitalize()).props("maxlength=200")
            for key in ("operator", "order", "customer")
        }
        fields["operator"].props('placeholder="Your name"')
        fields["procedure"] = procedure = ui.select([], label="Procedure", clearable=True)
        fields["purpose"] = ui.select({"check": "Check"}, label="Purpose", clearable=True)
    page.on_change(lambda: (selected.workplace.job, page.bench.procedures), show)
    for key, field in fields.items():
        field.props("outlined dense stack-label")
        field.on_value_change(lambda change, key=key: keep(key, change.value))
        # Enter hands the keyboard back to the scanner.
        field.on("keydown.enter", js_handler="() => aliquot.leaveField()")
    for key, usual in (("procedure", "The bench's"), ("purpose", "Calibration")):
        fields[key].on_value_change(partial(_show_default, fields[key], usual))
        _show_default(fields[key], usual)
        # A list that kept the keyboard would take the next scan for a choice among its options.
        fields[key].on("popup-hide", js_handler="() => aliquot.leaveField()")
        fields[key].on("clear", js_handler="() => aliquot.leaveField()")


def _show_default(field: ui.input | ui.select, usual: str) -> None:
    """Names what an empty choice means."""
    if field.value:
        field.props(remove="display-value")  # Quasar shows even a null in place of the choice
    else:
        field.props["display-value"] = usual
