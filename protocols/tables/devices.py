"""Reads a lab's list of devices for the register."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, get_args

from aliquot.metrology.errors import InputError
from aliquot.metrology.planning.specification import Kind
from aliquot.protocols.tables.header import Column, words
from aliquot.protocols.tables.quantities import plain
from aliquot.protocols.tables.reader import read_table
from aliquot.protocols.tables.table import Table, TableOptions

MAX_ROWS = 20_000

ID_NAMES = (
    "device id, device, pipette id, inventory no, inventory number, asset id, asset no, asset tag, "
    "inventarnummer, inventar nr, inv nr, prüfmittelnummer, prüfmittel nr, geräte nr"
)
SERIAL_NAMES = "serial, serial no, sn, seriennummer, serien nr"

COLUMNS = (
    Column("id", ID_NAMES, key=True),
    Column("kind", "device type, device kind, art, geräteart"),
    Column("type", "typ"),
    Column("nominal", "nominal volume, volume, capacity, range, volume range, nennvolumen, volumen", "ul"),
    Column("minimum", "minimum volume, min volume", "ul"),
    Column("division", "graduation, scale division, subdivision, teilung, skalenteilung", "ul"),
    Column("variable", "adjustable, variabel"),
    Column("channels", "number of channels, kanäle"),
    Column("maker", "manufacturer, make, brand, hersteller"),
    Column("model", "modell"),
    Column("serial_number", SERIAL_NAMES),
    Column("class", "accuracy class, klasse, genauigkeitsklasse"),
    Column("material", "glass, glass type, werkstoff, glas, glasart"),
    Column("pipette_type"),
    Column("drive", "antrieb"),
    Column("adjustment", "justierung"),
    Column("gamma", "gamma ppm per k", "ppm/k", unit_implied=True),
    Column("bore", "neck bore, inner diameter, halsweite, innendurchmesser", "mm"),
    Column("interval", "calibration interval, intervall"),
    Column("interval_days", "interval in days, calibration interval days, intervall tage"),
    Column("interval_months", "interval in months, calibration interval months, intervall monate"),
    Column("interval_years", "interval in years, calibration interval years, intervall jahre"),
    Column("calibrated", "last calibrated, last calibration, calibration date, letzte kalibrierung"),
    Column("due", "due date, next due, next calibration, calibration due, fällig, nächste kalibrierung"),
)

_OTHER_KINDS = {
    "piston-pipette": "micropipette, air displacement pipette, multichannel pipette, kolbenhubpipette",
    "piston-burette": "kolbenbürette",
    "dilutor": "diluter",
    "syringe": "spritze",
    "flask": "volumetric flask, messkolben",
    "one-mark-pipette": "volumetric pipette, bulb pipette, vollpipette",
    "graduated-pipette": "measuring pipette, messpipette",
    "burette": "buret, bürette",
    "cylinder": "measuring cylinder, graduated cylinder, messzylinder",
    "pycnometer": "pyknometer",
}
_KINDS: dict[str, str] = {
    "".join(words(name)): kind
    for kind in get_args(Kind)
    for name in filter(None, (kind, *_OTHER_KINDS.get(kind, "").split(",")))
}
_RANGE = re.compile(
    r"([.,]?\d[\d.,]*) *([a-z]{0,2}) *(?:-|\.\.\.|to|bis) *([.,]?\d[\d.,' ]*)(.*)", re.IGNORECASE
)
_INTERVAL = re.compile(r"(\d{1,5}) *(d|days?|tage?|w|weeks?|wochen?|m|mo|months?|monate?|y|a|years?|jahre?)")
_SPANS = {
    "d": ("interval_days", 1),
    "t": ("interval_days", 1),
    "w": ("interval_days", 7),
    "m": ("interval_months", 1),
}
_YEAR = ("interval_months", 12)
_IN_MONTHS = {
    word: months
    for months, names in {
        1: "monthly monatlich",
        3: "quarterly vierteljährlich",
        6: "half-yearly semi-annual semi-annually halbjährlich",
        12: "annual annually yearly jährlich",
    }.items()
    for word in names.split()
}
_EMPTY_MARKS = ("-", "--", "n/a", "n.a.")


class DeviceTable(NamedTuple):
    """The devices that a list describes."""

    rows: dict[int, dict[str, Any]]
    """By row number, keyed as a `Registration`. An empty cell gives no key."""
    ignored: list[str]
    """The titles of the columns that were not read."""


def read_devices(data: bytes, options: TableOptions | None = None) -> DeviceTable:
    table = read_table(data, COLUMNS, options, expected="a column id", max_rows=MAX_ROWS)
    for name, cells in table.cells.items():
        if name != "id":
            cells[:] = ["" if plain(cell).lower() in _EMPTY_MARKS else cell for cell in cells]
    lowest_ul = _split_ranges(table)
    device: dict[str, Sequence[Any]] = {
        **{key: table.texts(key) for key in ("id", "maker", "model", "serial_number", "material")},
        **{key: table.each(key, str.upper) for key in ("class", "pipette_type")},
        **{f"{name}_ul": table.numbers(name) for name in ("nominal", "minimum", "division")},
        "kind": table.each(_kind_column(table), _kind),
        "variable": table.flags("variable"),
        "channels": table.whole_numbers("channels"),
        "drive": table.each("drive", str.lower),
        "adjustment": table.each("adjustment", str.capitalize),
        "gamma_ppm_per_k": table.numbers("gamma"),
        "bore_mm": table.numbers("bore"),
    }
    terms: dict[str, Sequence[Any]] = {
        **{key: table.whole_numbers(key) for key in ("interval_days", "interval_months")},
        **{key: table.dates(key) for key in ("calibrated", "due")},
    }
    intervals, years = table.each("interval", _interval), table.whole_numbers("interval_years")
    rows = {}
    for index, row in enumerate(table.rows):
        keys = _cells(device, index)
        if lowest := lowest_ul[index]:
            if lowest >= keys["nominal_ul"]:
                raise InputError(
                    f"row {row}: the range reads as {lowest:g} to {keys['nominal_ul']:g} µl. "
                    "Write the smallest volume first, and no mark between thousands."
                )
            above_a_tenth = lowest > keys["nominal_ul"] / 10 * (1 + 1e-9)
            keys = {"variable": True} | ({"minimum_ul": lowest} if above_a_tenth else {}) | keys
        interval = intervals[index] or (
            {"interval_months": 12 * n} if (n := years[index]) is not None else {}
        )
        rows[row] = {"device": keys} | interval | _cells(terms, index)
    return DeviceTable(rows, table.ignored)


def _cells(columns: dict[str, Sequence[Any]], index: int) -> dict[str, Any]:
    return {key: values[index] for key, values in columns.items() if values[index] is not None}


def _split_ranges(table: Table) -> list[float | None]:
    """Of "10-100 µl" the upper end stays in its cell, and the lower is returned."""
    cells = table.cells.get("nominal", [])
    lower = [""] * len(cells)
    for index, cell in enumerate(cells):
        if match := _RANGE.fullmatch(plain(cell)):
            low, low_unit, high, unit = match.groups()
            lower[index], cells[index] = f"{low} {low_unit or unit}".strip(), f"{high}{unit}".strip()
    ends = replace(table, rows=table.rows * 2, cells=table.cells | {"nominal": lower + cells})
    return ends.numbers("nominal")[: len(table.rows)]


def _kind_column(table: Table) -> str:
    """A column "Type" holds the kind in some labs and the model in others."""
    if "type" in table.columns:
        if "kind" not in table.columns and any(
            "".join(words(cell)) in _KINDS for cell in table.cells["type"]
        ):
            return "type"
        table.ignored.append(table.columns["type"].title)
    return "kind"


def _kind(cell: str) -> str:
    if (kind := _KINDS.get("".join(words(cell)))) is None:
        raise InputError(f"is not a kind of device; use one of {', '.join(get_args(Kind))}")
    return kind


def _interval(cell: str) -> dict[str, int]:
    if months := _IN_MONTHS.get(plain(cell).lower()):
        return {"interval_months": months}
    if not (match := _INTERVAL.fullmatch(plain(cell).lower())):
        raise InputError('is not an interval; write it like "12 months", or name the column interval_months')
    key, size = _SPANS.get(match[2][0], _YEAR)
    return {key: int(match[1]) * size}
