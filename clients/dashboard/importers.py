"""What the Import page asks, previews and stores for each kind of table."""

import re
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any, NamedTuple, Protocol

from nicegui import ui

from aliquot.certificates.figures import volume
from aliquot.clients import labels
from aliquot.clients.dashboard.dialogs import typed
from aliquot.clients.dashboard.form_fields import KINDS, STAGES
from aliquot.clients.dashboard.page_session import PageSession
from aliquot.clients.dashboard.room_entry import room_value
from aliquot.clients.dashboard.start_request import read_volumes
from aliquot.clients.dashboard.widgets import Cell, TableRow, box, link, notice, number, pill, url
from aliquot.clients.labels import Signal
from aliquot.clients.session import RequestError
from aliquot.metrology.environment import KEYS, Environment
from aliquot.metrology.errors import InputError
from aliquot.protocols.tables import devices, weighings
from aliquot.protocols.tables.options import TableOptions
from aliquot.protocols.tables.typed_run import TypedTest

DEVICES_A_REQUEST = 200

_READINGS = {
    "net": "Net masses",
    "totals": "Running totals",
    "totals-from-zero": "Running totals from zero",
    "pairs": "Tare and gross in turn",
    "tare-first": "One tare, then gross readings",
}


class Preview(NamedTuple):
    """A table as it was read, and how to store it."""

    reading: Sequence[str]
    column_headings: tuple[str, ...]
    """The file's own."""
    headings: TableRow
    rows: Sequence[TableRow]
    action: str
    store: Callable[[ui.element], Awaitable[None]]
    """It reports into that element."""


class Importer(Protocol):
    """One kind of table. Its constructor adds its fields to the page."""

    roles: tuple[str, ...]

    def __init__(self, page: PageSession) -> None: ...

    async def reader(self, options: TableOptions) -> Callable[[bytes], Preview]:
        """Takes the fields' values now. The function that it returns can run in another thread."""


def _given(**keys: object) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value}


def _channels(field: ui.input) -> int | None:
    if not re.fullmatch(r"[0-9]{0,3}", typed(field)):
        raise InputError("Under “Channels”, write a whole number.")
    return int(typed(field) or 0) or None


class DeviceImporter:
    """Registers a list of devices, which may be a customer's order."""

    roles: tuple[str, ...] = devices.ROLES

    def __init__(self, page: PageSession) -> None:
        self._page = page
        self._order, self._customer = ui.input("Order"), ui.input("Customer")
        self._kind, self._channels = ui.select(KINDS, label="Kind", clearable=True), ui.input("Channels")
        for field in (self._order, self._customer, self._kind):
            field.props["hint"] = "For rows that do not say"
        self._channels.props["hint"] = "For “multichannel” rows"

    async def reader(self, options: TableOptions) -> Callable[[bytes], Preview]:
        known = {s.device.id for s in await self._page.bench_client.devices(self._page.bench_id)}
        job = _given(order=typed(self._order), customer=typed(self._customer))
        kind, channels = self._kind.value, _channels(self._channels)

        def read(data: bytes) -> Preview:
            table = devices.read_devices(data, options, kind=kind, channels=channels)
            entries = {row: job | entry for row, entry in table.rows.items()}
            headings = tuple(
                map(Cell, ("Row", "Device", "", "Description", "Serial number", "Order", "Customer", "Dates"))
            )
            rows = [
                _device_row(row, entry, entry["device"].get("id") in known) for row, entry in entries.items()
            ]
            action = f"Import {len(rows)} device{'s' * (len(rows) != 1)}"
            return Preview(
                table.reading, table.headings, headings, rows, action, partial(self._store, entries)
            )

        return read

    async def _store(self, entries: dict[int, dict[str, Any]], report: ui.element) -> None:
        page, rows, counts = self._page, list(entries), {"added": 0, "changed": 0, "unchanged": 0}
        for start in range(0, len(rows), DEVICES_A_REQUEST):
            batch = rows[start : start + DEVICES_A_REQUEST]
            try:
                answer = await page.command("register_devices", {"devices": [entries[row] for row in batch]})
            except RequestError as error:
                stored = (
                    f"The rows before row {batch[0]} were imported." if start else "Nothing was imported."
                )
                raise RequestError(error.code, f"{_by_row(error.sentence, batch)} {stored}") from None
            counts = {key: count + answer.get(key, 0) for key, count in counts.items()}
        orders = {entry.get("order") for entry in entries.values()}
        if len(orders) == 1 and (order := orders.pop()):
            return page.go(url(page.bench_id, "order", id=order))
        with report:
            notice(
                Signal(f"Imported: {', '.join(f'{count} {key}' for key, count in counts.items())}.", "good")
            )
            link("Show the devices", url(page.bench_id, "devices"))
        return None


def _by_row(sentence: str, rows: Sequence[int]) -> str:
    """The bench counts the devices of a request from 0; the user knows the rows of the file."""
    return re.sub(
        r"devices\[(\d+)\]\.?", lambda m: f"Row {rows[min(int(m[1]), len(rows) - 1)]} ", sentence
    ).replace(" :", ":")


def _device_row(row: int, entry: dict[str, Any], known: bool) -> TableRow:
    device = entry["device"]
    sizes = (volume(device[key]) for key in ("minimum_ul", "nominal_ul") if device.get(key))
    traits = (
        " to ".join(sizes),
        device.get("kind") and labels.kind(device["kind"]),
        {True: "variable", False: "fixed", None: ""}[device.get("variable")],
        device.get("channels", 1) > 1 and f"{device['channels']} channels",
        device.get("class") and f"class {device['class']}",
        " ".join(device.get(key, "") for key in ("maker", "model")).strip(),
    )
    words = {
        "calibrated": "calibrated {}",
        "due": "due {}",
        "interval_months": "every {} months",
        "interval_days": "every {} days",
    }
    return (
        Cell(str(row), "soft"),
        Cell(device.get("id", ""), "name"),
        Cell("", signal=Signal("Known", "mute") if known else Signal("New", "busy")),
        Cell(", ".join(filter(None, traits))),
        Cell(device.get("serial_number", "")),
        Cell(entry.get("order", "")),
        Cell(entry.get("customer", "")),
        Cell(", ".join(phrase.format(entry[key]) for key, phrase in words.items() if entry.get(key))),
    )


class WeighingImporter:
    """Puts typed weighings on record, with a result for each device and stage."""

    roles: tuple[str, ...] = weighings.ROLES

    def __init__(self, page: PageSession) -> None:
        self._page, status = page, page.bench.status
        self._id, self._kind = ui.input("Device id"), ui.select(KINDS, label="Kind", clearable=True)
        self._channels = ui.input("Channels")
        self._nominal, self._target = ui.input("Nominal volume"), ui.input("Test volume")
        self._run = {
            "stage": ui.select(STAGES, label="Stage", clearable=True),
            "liquid": ui.select(
                ["water", *(status.liquids if status else ())], label="Liquid", clearable=True
            ),
            "procedure": ui.select(list(page.bench.procedures), label="Procedure", clearable=True),
            **{key: ui.input(key.capitalize()) for key in ("operator", "order", "customer")},
        }
        self._balance = ui.select(page.bench.balance_ids, label="Balance", clearable=True)
        self._balance.set_visibility(len(page.bench.balance_ids) > 1)
        self._day = ui.input("Date").props("type=date stack-label")
        self._room = {name: ui.input(f"{label} in {unit}") for name, (label, unit, _) in labels.ROOM.items()}
        self._unit = ui.select(["g", "mg"], label="Unit of the masses", clearable=True)
        self._readings = ui.select(_READINGS, label="The masses are", clearable=True)
        self._variable = ui.checkbox("Variable volume")
        self._pool = ui.checkbox("All rows are one test")
        self._fill_down = ui.checkbox("Empty cells repeat the one above")
        self._id.props["hint"] = "Fill in only what the table lacks"
        self._nominal.props["hint"] = self._target.props["hint"] = "In µl, or with its unit"

    async def reader(self, options: TableOptions) -> Callable[[bytes], Preview]:
        summaries = await self._page.bench_client.devices(self._page.bench_id)
        known = {
            s.device.id: s.device.model_dump(mode="json", by_alias=True, exclude_defaults=True)
            for s in summaries
        }
        nominal_ul = next(iter(read_volumes(typed(self._nominal), "ul")), None)
        run = _given(**{key: typed(field) for key, field in self._run.items()})  # type: ignore[arg-type]
        run |= _given(
            device=_given(
                id=typed(self._id),
                variable=self._variable.value,
                kind=self._kind.value,
                nominal_ul=nominal_ul,
                channels=_channels(self._channels),
            ),
            volumes_ul=read_volumes(typed(self._target), "ul"),
            liquid=_given(name=run.get("liquid")),
        )
        room = {KEYS[name]: room_value(field, name) for name, field in self._room.items() if typed(field)}
        day = (
            date.fromisoformat(typed(self._day))
            if re.fullmatch(r"[12]\d{3}-\d\d-\d\d", typed(self._day))
            else None
        )
        given = weighings.Given(
            run=run, room=Environment(**room), day=day, registered=lambda key: known.get(key, {})
        )
        options = replace(
            options,
            unit=self._unit.value,
            readings=self._readings.value,
            fill_down=self._fill_down.value,
            pool=self._pool.value,
        )
        balance = self._balance.value

        def read(data: bytes) -> Preview:
            tests = weighings.read_tests(data, options, given, each=True)
            if any(test.day is None for test in tests):
                raise InputError("The table does not say when it was weighed. Fill in “Date”.")
            reading = list(dict.fromkeys(sentence for test in tests for sentence in test.reading))
            headings = (*map(Cell, ("Device", "Stage", "Date", "Volume")), number("n"), Cell("Masses, mg"))
            rows = [row for test in tests for row in _test_rows(test)]
            action = f"Put {len(tests)} result{'s' * (len(tests) != 1)} on record"
            store = partial(self._store, list(tests), balance)
            return Preview(reading, weighings.headings_of(data, options), headings, rows, action, store)

        return read

    async def _store(self, tests: list[TypedTest], balance: str | None, report: ui.element) -> None:
        """Each test leaves the list once it is stored, so that a second try stores none twice."""
        page = self._page
        while tests:
            ended = await page.command(
                "record_result", tests[0].model_dump(mode="json") | _given(balance=balance)
            )
            device_id = tests.pop(0).run["device"]["id"]
            with report, box("line"):
                pill(labels.outcome("finished", ended.get("verdict")))
                link(
                    f"{device_id}: certificate {ended.get('certificate_number')}",
                    url(page.bench_id, "run", id=ended.get("run_id")),
                )


def _test_rows(test: TypedTest) -> list[TableRow]:
    masses: dict[tuple[float | None, int | None], list[float]] = {}
    for weighing in test.weighings:
        masses.setdefault((weighing.target_ul, weighing.channel), []).append(weighing.net_mg)
    channels = any(channel not in (None, 1) for _, channel in masses)
    only_ul = next(iter(test.run.get("volumes_ul") or ()), None) if len(masses) == 1 else None
    return [
        (
            Cell(str(test.run["device"].get("id", "")), "name"),
            Cell(labels.stage(test.run.get("stage", "as-found"), None), "whole"),
            Cell(str(test.day or ""), "whole"),
            Cell(
                (volume(target_ul or only_ul) if target_ul or only_ul else "As the procedure asks")
                + f", channel {channel}" * channels,
                "whole",
            ),
            number(str(len(own))),
            Cell("; ".join(f"{mass_mg:.7g}" for mass_mg in own[:30]) + " …" * (len(own) > 30)),
        )
        for (target_ul, channel), own in masses.items()
    ]
