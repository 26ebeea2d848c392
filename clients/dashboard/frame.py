"""What every page has: the bar, the lock, and the notices about broker and bench."""

from collections.abc import Iterator
from contextlib import contextmanager

from nicegui import ui

from aliquot.clients import status_text
from aliquot.clients.dashboard.page_session import PageSession
from aliquot.clients.dashboard.selected_balance import SelectedBalance
from aliquot.clients.dashboard.widgets import ButtonStyle, box, button, link, notice, text, url
from aliquot.clients.labels import Signal

_SECTIONS = {
    "": "Live",
    "orders": "Orders",
    "runs": "Runs",
    "devices": "Devices",
    "check": "Balance check",
    "import": "Import",
}
_REFUSALS = {
    "wrong": "That is not the password.",
    "wait": "There were too many wrong passwords. Wait half a minute.",
}


@contextmanager
def frame(
    page: PageSession, title: str, section: str | None = None, *, narrow: bool = False
) -> Iterator[None]:
    ui.page_title(" · ".join(filter(None, (title, page.bench_id, "Aliquot"))))
    with box("bar", "nav"):
        with link("", "/benches", "brand"):
            ui.icon("water_drop")
            text("Aliquot")
        if page.bench_id:
            text(page.bench_id, "where")
            for path, name in _SECTIONS.items():
                link(name, url(page.bench_id, path), "here" if path == section else "")
        box("grow")
        page.region("line", lambda: page.unlocked, lambda unlocked: _lock(page, unlocked))
    with box("stack narrow" if narrow else "stack", "main"):
        page.region("stack tight", lambda: _notices(page), lambda found: list(map(notice, found)))
        yield


def balance_tabs(selected: SelectedBalance, path: str = "") -> None:
    """A tab for each balance, where the bench has several."""
    page = selected.page

    def activities() -> dict[str, Signal]:
        names = page.bench.balance_ids
        return {name: status_text.activity(page.bench.balance(name).run) for name in names if len(names) > 1}

    def build(tabs: dict[str, Signal]) -> None:
        for name, activity in tabs.items():
            with link("", url(page.bench_id, path, balance=name), "here" if name == selected.name else ""):
                text(f"Balance {name}")
                text(activity.text, f"small toned {activity.tone}")

    page.region("tabs", activities, build)


def _notices(page: PageSession) -> list[Signal]:
    if page.states.outage:
        return [
            Signal(f"No connection to the broker, so nothing here is current. {page.states.outage}", "bad")
        ]
    if page.bench_id and page.bench.status is None:
        return [Signal(f"The broker knows no bench {page.bench_id}. Is its daemon running?", "bad")]
    return status_text.problems(page.states, page.bench) if page.bench_id else []


def _lock(page: PageSession, unlocked: bool) -> None:
    if not page.site.access.has_password:
        if not unlocked:
            text("View only", "where")
    elif unlocked:
        with _post("/lock", _here(page)):
            button("Lock", None, "quiet", "lock_open").props("type=submit color=white")
    else:
        _unlock_button(page, "quiet").props("color=white")


def _unlock_button(page: PageSession, style: ButtonStyle = "plain") -> ui.button:
    def ask() -> None:
        with page.dialog("Unlock the controls"):
            password_form(_here(page))

    return button("Unlock", ask, style, "lock")


def locked_out(page: PageSession) -> None:
    """Says why there are no controls, and offers to unlock them."""
    if page.site.access.has_password:
        text("The controls are locked.", "soft")
        _unlock_button(page)
    else:
        text("View only. For controls, start the dashboard with --control-password-file.", "soft")


def unlock_page(page: PageSession, back: str, refusal: str) -> None:
    with frame(page, "Unlock", narrow=True), box("card"):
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


def _here(page: PageSession) -> str:
    address = page.client.request.url
    return f"{address.path}?{address.query}" if address.query else address.path
