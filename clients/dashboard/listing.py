"""Part of a page that comes from the bench's records, read anew when its filters or the records change."""

from collections.abc import Awaitable, Callable

from nicegui import ui

from aliquot.clients.dashboard.page_session import TICK_S, PageSession
from aliquot.clients.dashboard.widgets import text
from aliquot.clients.session import NoAnswerError, RequestError


def keep_loaded(
    page_session: PageSession, load: Callable[[], Awaitable[str]], filters: Callable[[], object] = tuple
) -> None:
    """`load` fills the page, and returns a remark such as that nothing was found."""
    remark = text("Reading the records…", "soft remark")
    loaded: object = None

    async def check() -> None:
        nonlocal loaded
        if loaded != (loaded := (filters(), page_session.bench.records_revision, page_session.online)):
            try:
                remark.set_text(await load())
            except RequestError as error:
                remark.set_text(error.sentence)
                loaded = None if isinstance(error, NoAnswerError) else loaded

    ui.timer(TICK_S, check)  # it awaits each call, and ends with the page
