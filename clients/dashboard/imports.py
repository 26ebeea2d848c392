"""The Import page: a list of devices or a table of weighings, with a preview of what was read as what."""

import asyncio
import re
from typing import get_args

from nicegui import events, ui

from aliquot.clients.dashboard.dialogs import FieldError, guarded, typed
from aliquot.clients.dashboard.frame import frame, locked_out
from aliquot.clients.dashboard.importers import DeviceImporter, Importer, Preview, WeighingImporter
from aliquot.clients.dashboard.page_session import PageSession
from aliquot.clients.dashboard.widgets import PagedTable, box, button, link, notice, text, url
from aliquot.clients.labels import Signal
from aliquot.metrology.errors import InputError
from aliquot.protocols.tables.dates import DateOrder
from aliquot.protocols.tables.options import IGNORE, TableOptions, TableQuestion
from aliquot.protocols.tables.reader import MAX_BYTES

MAX_HEADINGS = 60
MAX_SKIPPED_ROWS = 10_000

_KINDS: dict[str, tuple[str, type[Importer]]] = {
    "devices": ("List of devices", DeviceImporter),
    "weighings": ("Typed weighings", WeighingImporter),
}


def import_page(page: PageSession, kind: str) -> None:
    kind = kind if kind in _KINDS else "devices"

    def build(unlocked: bool) -> None:
        if unlocked:
            _Import(page, _KINDS[kind][1])
        else:
            with box("card"), box("line"):
                locked_out(page)

    with frame(page, "Import", "import"):
        with box("line"):
            text("Import", tag="h1")
            with box("tabs"):
                for key, (name, _) in _KINDS.items():
                    link(name, url(page.bench_id, "import", kind=key), "here" if key == kind else "")
        page.region("stack", lambda: page.unlocked, build)


class _Import:
    """Reads the file again whenever a field changes. Nothing is stored before the button is pressed."""

    def __init__(self, page: PageSession, importer: type[Importer]) -> None:
        self._data: bytes | None = None
        self._revision = 0
        self._columns: dict[str, ui.select] = {}
        with box("card"):
            self._upload = ui.upload(
                label="Drop a file here, or press +", auto_upload=True, on_upload=self._uploaded
            )
            self._upload.props("flat color=white text-color=primary")
            self._file_name = text("CSV, text, .xlsx, .xls or .ods, as you saved it.", "small")
            self._question = box("stack tight")
            with box("fields") as fields:
                self._importer = importer(page)
            with ui.expansion("Name the columns, and other help for reading") as self._help:
                self._column_fields = box("fields")
                with box("fields"):
                    self._sheet, self._skip = ui.input("Sheet"), ui.input("Rows to leave out")
                    self._where = ui.input("Only rows where", placeholder="Heading=value")
                    self._decimal = ui.select(
                        {".": "Point", ",": "Comma"}, label="Decimal mark", clearable=True
                    )
                    self._dates = ui.select(list(get_args(DateOrder)), label="Order of dates", clearable=True)
        for field in (*fields.descendants(), *self._help.descendants()):
            if isinstance(field, ui.input | ui.select):
                field.props("outlined bottom-slots debounce=400")
            if isinstance(field, ui.input | ui.select | ui.checkbox):
                field.on_value_change(self._read)
        self._preview = box("stack")

    async def _uploaded(self, event: events.UploadEventArguments) -> None:
        self._upload.reset()
        self._data, self._columns = None, {}
        self._column_fields.clear()
        self._question.clear()
        self._file_name.set_text(event.file.name)
        if event.file.size() > MAX_BYTES:
            with self._preview.clear():
                notice(
                    Signal(
                        f"The file is over {MAX_BYTES // 1_000_000} MB. Save only one sheet.",
                        "bad",
                    )
                )
            return
        self._data = await event.file.read()
        await self._read()

    def _options(self) -> TableOptions:
        heading, equals, value = typed(self._where).partition("=")
        if heading and not equals:
            raise InputError("Under “Only rows where”, write a heading and a value, such as Stage=as found.")
        return TableOptions(
            decimal=self._decimal.value,
            sheet=typed(self._sheet) or None,
            date_order=self._dates.value,
            columns=tuple((field.value, name) for name, field in self._columns.items() if field.value),
            where=((heading.strip(), value.strip()),) if equals else (),
            skip_rows=row_numbers(typed(self._skip)),
        )

    async def _read(self) -> None:
        if (data := self._data) is None:
            return
        self._question.clear()
        self._revision = revision = self._revision + 1
        with self._preview.clear():  # so that the button cannot store an earlier reading
            text("Reading…", "soft")

        async def read() -> None:
            try:
                preview = await asyncio.to_thread(await self._importer.reader(self._options()), data)
            except FieldError:
                self._preview.clear()
            except InputError as error:
                if revision == self._revision:
                    self._ask(error)
            else:
                if revision == self._revision:
                    self._show(preview)

        await guarded(read, self._preview)()

    def _ask(self, error: InputError) -> None:
        words = str(error)
        if isinstance(error, TableQuestion):
            words = f"{error.problem} {error.remedy}"
            self._offer_columns(error.headings)
            self._help.value = True
        self._preview.clear()
        with self._question.clear():
            notice(Signal(in_page_words(words[:1].upper() + words[1:]), "warn"))

    def _offer_columns(self, headings: tuple[str, ...]) -> None:
        roles = {IGNORE: "Leave it out"} | {
            r: r.replace("_", " ").capitalize() for r in self._importer.roles if r != IGNORE
        }
        with self._column_fields:
            for heading in headings[:MAX_HEADINGS]:
                if heading not in self._columns:
                    field = ui.select(roles, label=f"“{heading}” is", clearable=True, on_change=self._read)
                    self._columns[heading] = field.props("outlined bottom-slots")

    def _show(self, preview: Preview) -> None:
        async def store() -> None:
            if revision == self._revision and await attempt() and not start.is_deleted:
                start.delete()

        revision = self._revision
        self._offer_columns(preview.column_headings)
        with self._preview.clear(), box("card"):
            text("What was read", tag="h2")
            with box(tag="ul"):
                for sentence in preview.reading:
                    text(sentence, tag="li")
            PagedTable(15).show(preview.headings, preview.rows)
            attempt = guarded(lambda: preview.store(stored), box("stack tight"))
            stored = box("stack tight")
            with box("line"):
                box("grow")
                start = button(preview.action, store, "main")


def row_numbers(typed_rows: str) -> frozenset[int]:
    """From such as "3, 12-14"."""
    rows: set[int] = set()
    for part in typed_rows.replace(",", " ").split():
        span = re.fullmatch(r"([0-9]{1,7})(?:-([0-9]{1,7}))?", part)
        if not span or not 0 <= int(span[2] or span[1]) - int(span[1]) < MAX_SKIPPED_ROWS:
            raise InputError("Under “Rows to leave out”, write row numbers, such as 3, 12-14.")
        rows.update(range(int(span[1]), int(span[2] or span[1]) + 1))
    return frozenset(rows)


def in_page_words(remedy: str) -> str:
    """A remedy names the command's flags. The page has a field for each, so this names the field."""
    return re.sub(
        r"(?<![\w-])--([a-z][a-z-]*)",
        lambda flag: f"“{_FIELD_OF_FLAG.get(flag[1], flag[1].capitalize())}”:",
        remedy,
    )


_FIELD_OF_FLAG = {
    "column": "Name the columns",
    "skip-rows": "Rows to leave out",
    "where": "Only rows where",
    "decimal": "Decimal mark",
    "date-order": "Order of dates",
    "id": "Device id",
    "nominal": "Nominal volume",
    "volume": "Test volume",
    "air": "Air in °C",
    "water": "Water in °C",
    "pool": "All rows are one test",
    "unit": "Unit of the masses",
    "readings": "The masses are",
    "fill-down": "Empty cells repeat the one above",
}
