"""One open page: what it may do, and the timer that keeps it current."""

import json
import math
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

import structlog
from nicegui import ui

from aliquot.certificates import Language
from aliquot.clients.bench_state import BenchState, BenchStates
from aliquot.clients.dashboard.access import Access
from aliquot.clients.dashboard.bench_client import BenchClient
from aliquot.clients.dashboard.widgets import box, button, notice, text
from aliquot.clients.dashboard.workplace import FORGET_S, Workplace
from aliquot.clients.labels import Signal
from aliquot.clients.session import NoAnswerError, RequestError
from aliquot.config.seal import SealSettings

log = structlog.get_logger()

TICK_S = 0.2

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Site:
    """What all pages of one dashboard share."""

    states: BenchStates
    bench_client: BenchClient
    access: Access
    cookie: str
    """The cookie's name. Cookies ignore ports, so each dashboard on a computer needs its own."""
    logo: bytes | None
    language: Language
    seal: SealSettings | None
    workplaces: dict[tuple[str, str], Workplace] = field(default_factory=dict)
    """By bench and balance."""


@dataclass(slots=True)
class _Job:
    step: Callable[[], object]
    period_s: float
    due_s: float = -math.inf


class PageSession:
    """One open page in one browser."""

    def __init__(self, site: Site, bench_id: str = "") -> None:
        self.site, self.states, self.bench_client, self.bench_id = (
            site,
            site.states,
            site.bench_client,
            bench_id,
        )
        self.client = ui.context.client
        self._token = self.client.request.cookies.get(site.cookie)
        self._jobs: list[_Job] = []
        self._dialogs: list[ui.dialog] = []
        ui.timer(TICK_S, self._tick)

    @property
    def bench(self) -> BenchState:
        """The page's bench, or an empty state if the broker has forgotten it."""
        return self.states.bench(self.bench_id) or BenchState(self.bench_id)

    @property
    def online(self) -> bool:
        return self.states.presence(self.bench) == "online"

    @property
    def unlocked(self) -> bool:
        return self.site.access.allows(self._token)

    @property
    def in_control(self) -> bool:
        return self.unlocked and self.online

    @property
    def connected(self) -> bool:
        return self.client.has_socket_connection

    @property
    def has_dialog(self) -> bool:
        self._dialogs = [dialog for dialog in self._dialogs if dialog.value and not dialog.is_deleted]
        return bool(self._dialogs)

    def workplace(self, balance: str) -> Workplace:
        """Only a balance that the bench lists is remembered, so that no address can fill the memory."""
        key, now_s = (self.bench_id, balance), self.states.clock()
        workplace = self.site.workplaces.get(key)
        if workplace is None or now_s - workplace.used_s > FORGET_S:
            workplace = Workplace(now_s)
            if balance in self.bench.balance_ids:
                self.site.workplaces[key] = workplace
        return workplace

    async def command(self, name: str, keys: Mapping[str, object]) -> dict[str, Any]:
        """The one way from a page to a request that changes something. Raises `RequestError`."""
        if not self.unlocked:
            raise RequestError("locked", "The controls are locked. Unlock them with the password.")
        if not self.online:
            raise RequestError("bench_offline", "There is no contact with the bench, so nothing was sent.")
        log.info("control_used", bench=self.bench_id, command=name, address=self.client.ip)
        return await self.bench_client.ask(self.bench_id, name, keys)

    def every(self, step: Callable[[], object], period_s: float = 0) -> None:
        """Calls `step` now, and repeatedly while the page is open."""
        self._jobs.append(job := _Job(step, period_s))
        self._do(job)

    def on_change(self, value: Callable[[], T], step: Callable[[T], object]) -> None:
        last: list[T] = []

        def compare() -> None:
            if (now := [value()]) != last:
                last[:] = now
                step(now[0])

        self.every(compare)

    def region(self, classes: str, value: Callable[[], T], build: Callable[[T], object]) -> ui.element:
        """A box that is built anew whenever the value has changed."""
        element = box(classes)

        def rebuild(now: T) -> None:
            with element.clear():
                build(now)

        self.on_change(value, rebuild)
        return element

    def show_while(self, element: ui.element, wanted: Callable[[], bool]) -> None:
        """When it appears, the page's main field gets the focus."""

        def show(visible: bool) -> None:
            element.set_visibility(visible)
            if visible:
                self.focus_main_field()

        self.on_change(wanted, show)

    def focus_main_field(self) -> None:
        self.client.run_javascript("aliquot.focusMainField()")

    def play(self, sound: str) -> None:
        self.client.run_javascript(f"aliquot.play({json.dumps(sound)})")

    def keep_loaded(self, load: Callable[[], Awaitable[str]], filters: Callable[[], object] = tuple) -> None:
        """Calls `load` whenever the filters or the records change, and shows the remark it returns."""
        remark = text("Reading the records…", "soft remark")
        loaded: object = None

        async def check() -> None:
            nonlocal loaded
            if loaded != (loaded := (filters(), self.bench.records_revision, self.online)):
                try:
                    remark.set_text(await load())
                except RequestError as error:
                    remark.set_text(error.sentence)
                    loaded = None if isinstance(error, NoAnswerError) else loaded

        ui.timer(TICK_S, check)  # it awaits each call, and ends with the page

    @contextmanager
    def dialog(self, title: str, *, wide: bool = False) -> Iterator[ui.dialog]:
        """Opens a dialog. It belongs to the page, so it outlives the button that opened it."""
        with self.client.content, ui.dialog(value=True) as dialog, box("card wide" if wide else "card"):
            dialog.props("no-backdrop-dismiss").on("hide", dialog.delete)
            self._dialogs.append(dialog)
            text(title, tag="h2")
            yield dialog

    def tell(self, title: str, problem: str) -> None:
        """Shows an error that has no other place on the page."""
        with self.dialog(title) as dialog:
            notice(Signal(problem, "bad"))
            button("Close", dialog.close)

    def go(self, href: str) -> None:
        self.client.open(href)

    def _tick(self) -> None:
        if self.connected:
            now_s = self.states.clock()
            for job in [job for job in self._jobs if now_s >= job.due_s]:
                self._do(job)

    def _do(self, job: _Job) -> None:
        job.due_s = self.states.clock() + job.period_s - TICK_S / 2
        try:
            job.step()
        except Exception:  # one part that fails must not freeze the others
            log.exception("page_update_failed")
