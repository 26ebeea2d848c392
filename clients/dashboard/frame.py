"""What every page has: the bar, the lock, and the notices about broker and bench."""

from collections.abc import Iterator
from contextlib import contextmanager

from nicegui import ui

from aliquot.clients import status_text
from aliquot.clients.dashboard.page_session import PageSession
from aliquot.clients.dashboard.widgets import Weight, box, button, link, notice, text, url
from aliquot.clients.status_text import Signal

_SECTIONS = {"": "Live", "runs": "Runs", "devices": "Devices"}
_REFUSALS = {
    "wrong": "That is not the password.",
    "wait": "There were too many wrong passwords. Wait half a minute.",
}


@contextmanager
def frame(
    page_session: PageSession, title: str, section: str | None = None, *, narrow: bool = False
) -> Iterator[None]:
    ui.page_title(" · ".join(filter(None, (title, page_session.bench_id, "Aliquot"))))
    with box("bar", "nav"):
        with link("", "/", "brand"):
            ui.icon("water_drop")
            text("Aliquot")
        if page_session.bench_id:
            text(page_session.bench_id, "where")
            for page, name in _SECTIONS.items():
                link(name, url(page_session.bench_id, page), "here" if page == section else "")
        box("grow")
        page_session.region(
            "line", lambda: page_session.unlocked, lambda unlocked: _lock(page_session, unlocked)
        )
    with box("stack narrow" if narrow else "stack", "main"):
        page_session.region(
            "stack tight", lambda: _notices(page_session), lambda found: list(map(notice, found))
        )
        yield


def _notices(page_session: PageSession) -> list[Signal]:
    if page_session.states.outage:
        return [
            Signal(
                f"No connection to the broker, so nothing here is current. {page_session.states.outage}",
                "bad",
            )
        ]
    if page_session.bench_id and page_session.bench.status is None:
        return [Signal(f"The broker knows no bench {page_session.bench_id}. Is its daemon running?", "bad")]
    return status_text.troubles(page_session.states, page_session.bench) if page_session.bench_id else []


def _lock(page_session: PageSession, unlocked: bool) -> None:
    if not page_session.site.access.has_password:
        if not unlocked:
            text("View only", "where")
    elif unlocked:
        with _post("/lock", _here(page_session)):
            button("Lock", None, "quiet", "lock_open").props("type=submit color=white")
    else:
        _unlock_button(page_session, "quiet").props("color=white")


def _unlock_button(page_session: PageSession, weight: Weight = "plain") -> ui.button:
    def ask() -> None:
        with page_session.dialog("Unlock the controls"):
            password_form(_here(page_session))

    return button("Unlock", ask, weight, "lock")


def locked_out(page_session: PageSession) -> None:
    """In place of the controls."""
    if page_session.site.access.has_password:
        text("The controls are locked.", "soft")
        _unlock_button(page_session)
    else:
        text("View only. For controls, start the dashboard with --control-password-file.", "soft")


def unlock_page(page_session: PageSession, back: str, refusal: str) -> None:
    with frame(page_session, "Unlock", narrow=True), box("card"):
        text("Unlock the controls", tag="h1")
        if refusal in _REFUSALS:
            notice(Signal(_REFUSALS[refusal], "bad"))
        password_form(back)


def password_form(back: str) -> None:
    """A plain form, because only the answer to an HTTP request can set a cookie that scripts cannot read."""
    with _post("/unlock", back):
        ui.input("Password", password=True).props(
            "outlined autofocus name=password autocomplete=current-password"
        )
        with box("line"):
            box("grow")
            button("Cancel", back, "quiet")
            button("Unlock", None, "main").props("type=submit")


def _post(action: str, back: str) -> ui.element:
    with box("stack", "form").props(f"method=post action={action}") as form:
        box(tag="input").props("type=hidden name=back").props["value"] = back
    return form


def _here(page_session: PageSession) -> str:
    address = page_session.client.request.url
    return f"{address.path}?{address.query}" if address.query else address.path
