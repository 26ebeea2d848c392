"""The few elements that the pages are made of. Text goes in as text nodes, never as HTML or as props."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal
from urllib.parse import urlencode

from nicegui import ui
from nicegui.elements.mixins.text_element import TextElement

from aliquot.clients.dashboard.charts import ChartOptions
from aliquot.clients.labels import Signal

Action = Callable[[], Any]
ButtonStyle = Literal["main", "plain", "quiet", "danger"]

_BUTTONS: dict[ButtonStyle, str] = {
    "main": "unelevated",
    "plain": "outline",
    "quiet": "flat",
    "danger": "unelevated color=negative",
}


def url(bench_id: str, page: str = "", **query: str | None) -> str:
    given = urlencode({key: value for key, value in query.items() if value})
    return f"/bench/{bench_id}{f'/{page}' if page else ''}{f'?{given}' if given else ''}"


def box(classes: str = "", tag: str = "div") -> ui.element:
    return ui.element(tag).classes(classes)


def text(words: str = "", classes: str = "", tag: str = "div") -> TextElement:
    return TextElement(tag=tag, text=words).classes(classes)


def link(words: str, href: str, classes: str = "") -> TextElement:
    anchor = text(words, classes, "a")
    anchor.props["href"] = href
    return anchor


def show(label: TextElement, signal: Signal, classes: str) -> None:
    label.set_text(signal.text)
    label.classes(replace=f"{classes} {signal.tone}")


def pill(signal: Signal) -> TextElement:
    return text(signal.text, f"pill {signal.tone}", "span")


def notice(signal: Signal) -> TextElement:
    return text(signal.text, f"notice {signal.tone}").props("role=alert")


def facts(found: Mapping[str, str | None]) -> None:
    with box("facts"):
        for label, value in found.items():
            if value:
                with box():
                    text(label, "small")
                    text(value)


def set_class(element: ui.element, name: str, on: bool) -> None:
    element.classes(add=name if on else None, remove=None if on else name)


def set_prop(element: ui.element, name: str, value: object) -> None:
    """NiceGUI sends the element again at every assignment, also of the same value."""
    if element.props.get(name) != value:
        element.props[name] = value


def button(
    words: str, action: Action | str | None, style: ButtonStyle = "plain", icon: str | None = None
) -> ui.button:
    """`action` is a function to call, or an address to open."""
    element = ui.button(words, on_click=action if callable(action) else None, icon=icon)
    if isinstance(action, str):
        element.props["href"] = action
    return element.props(f"no-caps {_BUTTONS[style]}")


def menu(label: str, links: Mapping[str, str]) -> None:
    """A button that opens a list of addresses, by their names."""
    with button(label, None).props("icon-right=arrow_drop_down"), ui.menu().props("auto-close"):
        for name, href in links.items():
            ui.item(name).props("clickable").props["href"] = href


def text_field(label: str, hint: str = "", *, number: bool = False, value: str = "") -> ui.input:
    """A number is typed as text, because a browser's number field drops a comma that it does not expect."""
    element = ui.input(label, value=value).props("outlined bottom-slots autocomplete=off maxlength=2000")
    element.props["hint"] = hint
    return element.props("inputmode=decimal") if number else element


def show_mistake(element: ui.element, mistake: str | None) -> None:
    element.props["error"] = mistake is not None
    element.props["error-message"] = f"{mistake[0].upper()}{mistake[1:]}" if mistake else ""


def progress(share: float, classes: str = "") -> ui.element:
    """Returns the filled part, for `set_progress`."""
    with box(f"progress {classes}"):
        return set_progress(box(), share)


def set_progress(filled: ui.element, share: float) -> ui.element:
    return filled.style(f"width: {max(0.0, min(1.0, share)):.1%}")


class Chart(ui.echart):
    """An ECharts chart that is redrawn only when its options change."""

    def __init__(self) -> None:
        super().__init__({"series": []}, renderer="svg")
        self._drawn: ChartOptions | None = None

    def draw(self, options: ChartOptions) -> None:
        if options != self._drawn:
            self._drawn = self.props["options"] = options


@dataclass(frozen=True, slots=True)
class Cell:
    """One cell of a table: text, a link, a button, a status or a bar."""

    text: str
    classes: str = ""
    href: str | None = None
    signal: Signal | None = None
    share: float | None = None
    action: Action | None = field(default=None, compare=False)
    about: str = ""
    """Tells apart cells that look alike and act differently."""

    def build(self) -> None:
        with text(
            "" if self.href or self.action or self.share is not None else self.text, self.classes, "td"
        ):
            if self.href:
                link(self.text, self.href)
            elif self.action:
                button(self.text, self.action, "quiet")
            elif self.signal:
                pill(self.signal)
            elif self.share is not None:
                progress(self.share, "share")
                text(self.text, tag="span")


TableRow = tuple[Cell, ...]


def number(figure: str, classes: str = "") -> Cell:
    return Cell(figure, f"number {classes}")


class PagedTable:
    """A table in pages. Unchanged rows are not rebuilt, so that a tap on one is never lost."""

    def __init__(self, page_rows: int = 12) -> None:
        self._page_rows, self._first, self._followed = page_rows, 0, 0
        self._headings: TableRow = ()
        self._rows: Sequence[TableRow] = ()
        self._built: dict[TableRow, ui.element] = {}
        with box("scroll") as self._frame, box(tag="table"):
            with box(tag="thead"):
                self._head = box(tag="tr")
            self._body = box(tag="tbody")
        with box("line") as self._pager:
            self._place = text(classes="small grow")
            self._back = button("Previous", lambda: self._turn(-1), "quiet")
            self._on = button("Next", lambda: self._turn(1), "quiet")
        self._turn(0)

    def show(self, headings: TableRow, rows: Sequence[TableRow]) -> None:
        if headings != self._headings:
            self._headings = headings
            with self._head.clear():
                for heading in headings:
                    text(heading.text, heading.classes, "th")
        self._rows = rows
        self._turn(0)

    def follow(self, place: int) -> None:
        """Turns to that row's page once; the reader can then turn to other pages."""
        if (page := place // self._page_rows) != self._followed:
            self._followed = page
            self._turn(page - self._first // self._page_rows)

    def _turn(self, pages: int) -> None:
        count, size = len(self._rows), self._page_rows
        self._first = first = max(0, min(self._first + pages * size, (count - 1) // size * size))
        wanted = dict.fromkeys(self._rows[first : first + size])
        for row in self._built.keys() - wanted:
            self._built.pop(row).delete()
        for place, row in enumerate(wanted):
            if row not in self._built:
                with self._body, box(tag="tr") as self._built[row]:
                    for cell in row:
                        cell.build()
            if self._body.default_slot.children[place] is not self._built[row]:
                self._built[row].move(target_index=place)
        self._frame.set_visibility(count > 0)
        self._pager.set_visibility(count > size)
        self._place.set_text(f"{first + 1} to {min(count, first + size)} of {count}")
        self._back.set_enabled(first > 0)
        self._on.set_enabled(first + size < count)
