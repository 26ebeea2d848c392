"""The web server: its routes, start and shutdown."""

import asyncio
import contextlib
import re
import signal
import socket
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib.resources import files
from typing import Annotated
from urllib.parse import parse_qs, urlencode

import uvicorn
from fastapi import FastAPI, Query, Request
from nicegui import Client, app, ui
from starlette.responses import PlainTextResponse, RedirectResponse, Response

from aliquot.certificates import Language
from aliquot.clients.bench_state import BenchStates
from aliquot.clients.dashboard import devices, downloads, imports, orders, runs
from aliquot.clients.dashboard.access import UNLOCKED_S, Access
from aliquot.clients.dashboard.balance_check import check_page
from aliquot.clients.dashboard.bench_client import BenchClient
from aliquot.clients.dashboard.frame import unlock_page
from aliquot.clients.dashboard.live.page import live_page
from aliquot.clients.dashboard.origin_guard import OriginGuard
from aliquot.clients.dashboard.overview import overview
from aliquot.clients.dashboard.page_session import PageSession, Site
from aliquot.clients.dashboard.run_page import run_page
from aliquot.clients.dashboard.start_form import Prefill, start_page
from aliquot.clients.dashboard.widgets import url
from aliquot.clients.session import Session
from aliquot.config.seal import SealSettings
from aliquot.protocols.mqtt.topics import Id

MAX_FORM_BYTES = 8192
RECONNECT_S = 10.0
"""With NiceGUI's 3 s, a busy computer makes pages reload, which loses a scan or an open dialog."""
KEEP_PAGE_S = 60.0
"""How long the pages that take typing wait for their browser. RECONNECT_S also sets the pings, which
decide how soon a page that has lost its server turns grey, so it stays short."""

QueryId = Annotated[str, Query(alias="id", min_length=1, max_length=200)]

_ICON = (
    '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16">'
    '<path d="M8 1 3.8 7.3a5 5 0 1 0 8.4 0Z" fill="#0b6580"/></svg>'
)


@dataclass(frozen=True, slots=True)
class ServerOptions:
    """The settings that the command line gives the server."""

    access: Access
    names: tuple[str, ...] = ()
    """The host names that it answers to, beside localhost."""
    logo: bytes | None = None
    language: Language = "en"
    seal: SealSettings | None = None


async def serve(
    session: Session, listener: socket.socket, options: ServerOptions, ready: Callable[[], None]
) -> None:
    """Serves until SIGINT or SIGTERM. NiceGUI is global, so a process can call this only once."""
    states, cookie = BenchStates(), f"aliquot-{listener.getsockname()[1]}"
    site = Site(
        states,
        BenchClient(session, states),
        options.access,
        cookie,
        options.logo,
        options.language,
        options.seal,
    )
    outer = FastAPI(openapi_url=None)
    _add_pages(site)
    _add_requests(outer, site)
    ui.run_with(
        outer,
        title="Aliquot",
        favicon=_ICON,
        language="en-US",
        tailwind=False,
        binding_refresh_interval=None,
        reconnect_timeout=RECONNECT_S,
        message_history_length=200,
        show_welcome_message=False,
    )
    config = uvicorn.Config(
        OriginGuard(outer, options.names), log_config=None, access_log=False, timeout_graceful_shutdown=2
    )
    app.on_startup(ready)
    feeding = asyncio.create_task(site.bench_client.run())
    try:
        await _Server(config).serve([listener])
    finally:
        feeding.cancel()


class _Server(uvicorn.Server):
    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        """uvicorn's own raises the signal again, which would make a clean stop look like a kill."""
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self.handle_exit)
        yield

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """In Python 3.11, `wait_for` in a page's outbox can swallow the cancellation that should end it."""
        for client in Client.instances.values():
            client.outbox.stop()
        await super().shutdown(sockets)


def _add_pages(site: Site) -> None:
    style, script = (
        files(__package__).joinpath(name).read_text("utf-8") for name in ("style.css", "bench.js")
    )
    ui.add_head_html(f'<meta charset="utf-8"><style>{style}</style><script>{script}</script>', shared=True)

    @ui.page("/")
    def front() -> Response | None:
        if len(benches := site.states.benches) == 1:
            return RedirectResponse(url(benches[0].id))
        overview(PageSession(site))
        return None

    @ui.page("/benches")
    def bench_list() -> None:
        overview(PageSession(site))

    @ui.page("/unlock")
    def unlock(back: str = "/", refusal: str = "") -> None:
        unlock_page(PageSession(site), _own_path(back), refusal)

    @ui.page("/bench/{bench}", reconnect_timeout=KEEP_PAGE_S)
    def bench_page(bench: Id, balance: str | None = None) -> None:
        live_page(PageSession(site, bench), balance)

    @ui.page("/bench/{bench}/start", reconnect_timeout=KEEP_PAGE_S)
    def start(
        bench: Id,
        balance: str | None = None,
        device: str | None = None,
        after: str | None = None,
        like: str | None = None,
        curve: bool = False,
        liquid: str | None = None,
    ) -> None:
        start_page(PageSession(site, bench), balance, Prefill(device, after, like, curve, liquid))

    @ui.page("/bench/{bench}/runs")
    def run_list(bench: Id) -> None:
        runs.list_page(PageSession(site, bench))

    @ui.page("/bench/{bench}/run")
    def run(bench: Id, run_id: QueryId) -> None:
        run_page(PageSession(site, bench), run_id)

    @ui.page("/bench/{bench}/orders")
    def order_list(bench: Id) -> None:
        orders.list_page(PageSession(site, bench))

    @ui.page("/bench/{bench}/order")
    def order(bench: Id, name: QueryId) -> None:
        orders.order_page(PageSession(site, bench), name)

    @ui.page("/bench/{bench}/check")
    def check(bench: Id, balance: str | None = None) -> None:
        check_page(PageSession(site, bench), balance)

    @ui.page("/bench/{bench}/import", reconnect_timeout=KEEP_PAGE_S)
    def table_import(bench: Id, kind: str = "devices") -> None:
        imports.import_page(PageSession(site, bench), kind)

    @ui.page("/bench/{bench}/devices")
    def device_list(bench: Id) -> None:
        devices.list_page(PageSession(site, bench))

    @ui.page("/bench/{bench}/device")
    def device(bench: Id, device_id: QueryId) -> None:
        devices.device_page(PageSession(site, bench), device_id)


def _add_requests(outer: FastAPI, site: Site) -> None:
    async def download(bench: Id, request: Request) -> Response:
        return await downloads.download(
            site, bench, request.url.path.rpartition("/")[2], request.query_params
        )

    for kind in downloads.KINDS:
        outer.add_api_route(f"/bench/{{bench}}/{kind}", download)

    @outer.post("/unlock")
    async def unlock(request: Request) -> Response:
        if (form := await _form(request)) is None:
            return PlainTextResponse("The form is too large.", 413)
        back, address = _own_path(form.get("back", "/")), request.client.host if request.client else ""
        if refusal := site.access.refusal(form.get("password", ""), address):
            return RedirectResponse(f"/unlock?{urlencode({'back': back, 'refusal': refusal})}", 303)
        response, secure = RedirectResponse(back, 303), request.headers["origin"].startswith("https:")
        token = site.access.new_token()
        response.set_cookie(site.cookie, token, UNLOCKED_S, secure=secure, httponly=True, samesite="strict")
        return response

    @outer.post("/lock")
    async def lock(request: Request) -> Response:
        site.access.revoke(request.cookies.get(site.cookie))
        response = RedirectResponse(_own_path((await _form(request) or {}).get("back", "/")), 303)
        response.delete_cookie(site.cookie)
        return response


async def _form(request: Request) -> dict[str, str] | None:
    body = b""
    async for chunk in request.stream():
        if len(body := body + chunk) > MAX_FORM_BYTES:
            return None
    return {key: values[0] for key, values in parse_qs(body.decode(errors="replace")).items()}


def _own_path(path: str) -> str:
    """Returns the path if it is one of the dashboard's own, to prevent open redirects."""
    return path if re.fullmatch(r"/bench/[A-Za-z0-9_/?&=%+.~-]+", path) else "/"
