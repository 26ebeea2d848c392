"""What the operator can do on the Live page: its panels, buttons and pedal keys, and the automatic finish."""

from collections.abc import Awaitable, Callable
from functools import partial
from typing import NamedTuple

from nicegui import ui

from aliquot.clients.dashboard.dialogs import guarded
from aliquot.clients.dashboard.downloads import certificate_buttons
from aliquot.clients.dashboard.frame import locked_out
from aliquot.clients.dashboard.live import run_controls
from aliquot.clients.dashboard.live.alerts import RunAlerts, Suspects, alerts_of, pedal_reason
from aliquot.clients.dashboard.live.instructions import is_complete
from aliquot.clients.dashboard.live.scan import ScanField, needs_adjusting, start_as_left, work_field
from aliquot.clients.dashboard.page_session import TICK_S
from aliquot.clients.dashboard.room_entry import ask_for_room, enterable
from aliquot.clients.dashboard.selected_balance import SelectedBalance
from aliquot.clients.dashboard.widgets import box, button, text, url
from aliquot.clients.session import RequestError
from aliquot.protocols.mqtt.state import RunState


class _ButtonState(NamedTuple):
    balance: str
    run: tuple[str, str | None] | None
    complete: bool
    counting_down: bool
    discardable: bool
    next_device: str | None
    has_result: bool
    unlocked: bool
    online: bool


class Actions:
    """The controls of one Live page."""

    def __init__(self, selected: SelectedBalance) -> None:
        self._selected, self._page = selected, selected.page
        self._alerts: tuple[object, RunAlerts] = None, RunAlerts()
        self._next_device: str | None = None
        self._order_key: object = None
        self._as_left: Callable[[], Awaitable[object]] | None = None

    @property
    def alerts(self) -> RunAlerts:
        run, log = self._selected.run, self._selected.log()
        if run is None or log is None or run.state == "aborted":
            return RunAlerts()
        if self._alerts[0] != (key := (log, log.revision, run.state, run.invalid_indexes)):
            alerts = alerts_of(log, self._selected.repeats, run.invalid_indexes)
            self._alerts = key, alerts if run.state == "running" else alerts._replace(suspects=())
        return self._alerts[1]

    def countdown_s(self) -> float | None:
        """The time until the run is finished without a question. None while anything speaks against that."""
        run, workplace = self._selected.open_run, self._selected.workplace
        if run is None or not self._page.in_control or not self._is_sound(run):
            return None
        if self._page.has_dialog:
            workplace.restart_countdown()
        log = self._selected.log()
        if log is None or len(log.complete_points(self._selected.repeats)) < len(log.points):
            return None  # whether it fails is not known yet
        return workplace.seconds_to_finish(
            run.run_id, len(log.measurements), self.alerts.failing, self._page.states.clock()
        )

    def _is_sound(self, run: RunState) -> bool:
        """Complete, all its weighings are known here, and none of them stands out."""
        log = self._selected.log()
        known = log is not None and log.record is not None and log.counts().total() >= run.done
        return (
            is_complete(run)
            and known
            and not (self.alerts.suspects or run.failed_criteria or run.invalid_indexes)
        )

    def add_panels(self) -> None:
        page, selected = self._page, self._selected
        page.region("stack tight", lambda: (self.alerts.suspects, page.in_control), self._build_suspects)
        self._outcome = box("stack tight")
        page.region("stack tight", self._failed_run_id, self._build_adjustment)
        room = button("Enter room values", lambda: ask_for_room(page), "main", "edit").classes("alone")
        page.show_while(room, lambda: self._waits_for_room() and bool(enterable(page.bench)))
        check = button("Check the balance", url(page.bench_id, "check", balance=selected.name), "main")
        page.show_while(check.classes("alone"), self._needs_check)
        page.on_change(
            lambda: self._waits_for_room() and bool(page.bench.values_to_enter), self._ask_for_room
        )
        self._scan = ScanField(selected, self._finish_before_scan)
        page.show_while(self._scan.panel, self._takes_scans)
        page.on_change(
            lambda: selected.run and (selected.run.run_id, selected.run.done), lambda _: self._outcome.clear()
        )
        ui.on("pedal", lambda event: self._pedal(event.args))
        ui.timer(TICK_S, self._finish_when_due)
        ui.timer(TICK_S, self._find_next_device)

    def _waits_for_room(self) -> bool:
        return self._page.in_control and self._selected.waiting_for == "room"

    def _needs_check(self) -> bool:
        balance = self._page.bench.instruments.get(self._selected.name)
        lapsed = bool(balance and balance.check and not balance.check.holds)
        return lapsed and self._page.in_control and not self._selected.open_run

    def _ask_for_room(self, needed: bool) -> None:
        if needed and not self._page.has_dialog:
            ask_for_room(self._page)

    def _takes_scans(self) -> bool:
        run = self._selected.open_run
        return self._page.in_control and (
            run is None or (self.countdown_s() is not None and not self.alerts.failing)
        )

    async def _attempt(self, action: Callable[[], Awaitable[object]]) -> bool:
        return await guarded(action, self._outcome)()

    def _build_suspects(self, state: tuple[tuple[Suspects, ...], bool]) -> None:
        for suspects in state[0]:
            with box("notice slim bad line").props("role=alert"):
                text(suspects.text, "grow")
                if state[1]:
                    label = (
                        "Discard it" if len(suspects.indexes) == 1 else f"Discard all {len(suspects.indexes)}"
                    )
                    button(label, partial(self._discard, suspects.indexes, suspects.reason), "danger")

    async def _discard(self, indexes: tuple[int, ...], reason: str) -> None:
        if run := self._selected.open_run:
            await self._attempt(partial(run_controls.discard, self._page, run, indexes, reason))

    def _failed_run_id(self) -> str | None:
        result = self._selected.result
        return result.run_id if result and self._page.in_control and needs_adjusting(result) else None

    def _build_adjustment(self, run_id: str | None) -> None:
        self._as_left, failed = None, self._selected.result
        if run_id is None or failed is None:
            return
        with box("adjust stack tight"):
            text("Adjust it, then calibrate as left", tag="h2")
            work = work_field().props("dense")
            self._as_left = partial(self._attempt, partial(start_as_left, self._selected, failed, work))
            with box("line entry") as line:
                work.classes("grow").on("keydown.enter", self._as_left, []).move(line)
                _key_button("Calibrate as left", "F9", self._as_left, main=True)

    async def _finish(self, run: RunState) -> None:
        async with self._selected.workplace.finishing:
            if self._selected.workplace.finished_run != run.run_id:
                await run_controls.command_run(self._page, run, "finish")
                self._selected.workplace.finished_run = run.run_id

    async def _finish_when_due(self) -> None:
        run = self._selected.open_run
        if run is None or run.waiting_for != "finish" or not self._page.connected or self.countdown_s() != 0:
            return
        if not await self._attempt(partial(self._finish, run)):
            self._keep_open()

    async def _finish_before_scan(self) -> None:
        """A scan in the countdown ends it. A failure must be seen, so the next run then does not start."""
        if run := self._selected.open_run:
            if not self._is_sound(run):
                raise RequestError("busy", f"The run of {run.device_id} is still open. Finish it first.")
            await self._finish(run)
            result = (await self._page.bench_client.get_run(self._page.bench_id, run.run_id or "")).result
            if result and result.verdict not in ("pass", "not_judged"):
                raise RequestError(
                    "busy", f"{run.device_id} did not pass. To go on all the same, scan again."
                )

    def _keep_open(self) -> None:
        self._selected.workplace.self_finishing_run = None

    async def _find_next_device(self) -> None:
        page, order = self._page, self._selected.workplace.job.get("order")
        if self._selected.open_run or self._order_key == (key := (order, page.bench.records_revision)):
            return
        self._order_key, self._next_device = key, None
        if order:
            try:
                record = await page.bench_client.get_order(page.bench_id, order)
            except RequestError:  # an order that was only typed has no list of devices
                return
            self._next_device = next((d.device_id for d in record.devices if d.state == "to_do"), None)

    async def _pedal(self, key: object) -> None:
        run, last = self._selected.open_run, self._selected.last
        if not self._page.in_control:
            return
        if key == "discard" and last and not last.discarded:
            await self._attempt(partial(self._discard_by_pedal, last.index))
        elif run and run.state == "running" and (key == "finish" or (key == "next" and is_complete(run))):
            await self._finish_or_ask()
        elif key == "next" and run is None and self._as_left:
            await self._as_left()
        elif key == "next" and run is None and self._next_device:
            await self._scan.start(self._next_device)
        elif key == "next":
            self._page.focus_main_field()

    async def _discard_by_pedal(self, index: int) -> None:
        if run := self._selected.open_run:
            await run_controls.discard(self._page, run, (index,), pedal_reason(run, self.alerts, index))

    async def _finish_or_ask(self) -> None:
        if (run := self._selected.open_run) and self._is_sound(run):
            await self._attempt(partial(self._finish, run))
        elif run:
            run_controls.ask_to_finish(self._page, run)

    def add_buttons(self) -> None:
        self._page.region("line", self._button_state, self._build_buttons)

    def _button_state(self) -> _ButtonState:
        page, selected, run, last = self._page, self._selected, self._selected.run, self._selected.last
        return _ButtonState(
            balance=selected.name,
            run=(run.state, run.run_id) if run else None,
            complete=bool(run and is_complete(run)),
            counting_down=self.countdown_s() is not None,
            discardable=bool(last and not last.discarded),
            next_device=self._next_device,
            has_result=selected.result is not None,
            unlocked=page.unlocked,
            online=page.online,
        )

    def _build_buttons(self, state: _ButtonState) -> None:
        page, selected = self._page, self._selected
        if not state.online:
            return
        if (result := selected.result) and (log := selected.log()) and log.record:
            certificate_buttons(page.bench_id, log.record)
            button("Details", url(page.bench_id, "run", id=result.run_id))
        if not state.unlocked:
            locked_out(page)
        elif selected.open_run:
            self._build_run_buttons(state)
        else:
            button("New device", self._scan.open_form, icon="add")
            if state.next_device:
                label, start = f"Next: {state.next_device}", partial(self._scan.start, state.next_device)
                _key_button(label, "" if self._failed_run_id() else "F9", start)

    def _build_run_buttons(self, state: _ButtonState) -> None:
        page, selected = self._page, self._selected

        def discard_last() -> None:
            if (run := selected.open_run) and (last := selected.last) and not last.discarded:
                run_controls.ask_to_discard(page, run, last)

        def abort() -> None:
            if run := selected.open_run:
                run_controls.ask_to_abort(page, run)

        running = state.run and state.run[0] == "running"
        if running:
            _key_button("Discard last", "F2", discard_last).set_enabled(state.discardable)
        if state.counting_down:
            button("Keep open", self._keep_open)
        else:
            button("Abort", abort)
        if running:
            _key_button("Finish", "F8", self._finish_or_ask, main=state.complete)


def _key_button(label: str, key: str, action: Callable[[], object], *, main: bool = False) -> ui.button:
    """A button that shows the key which does the same."""
    element = button(label, action, "main" if main else "plain")
    return element.props(f"aria-keyshortcuts={key}") if key else element
