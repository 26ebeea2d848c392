"""Reads a lab's list of devices for the register."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple, get_args

from aliquot.metrology.errors import InputError
from aliquot.metrology.planning.specification import Kind, PistonKind
from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables.device_words import (
    channels_named,
    kind_named,
    names_several_channels,
    volume_named,
)
from aliquot.protocols.tables.header import ListColumn, names_column, words
from aliquot.protocols.tables.options import IGNORE, TableOptions, flag
from aliquot.protocols.tables.quantities import cell_value, is_number, plain
from aliquot.protocols.tables.reader import read_table
from aliquot.protocols.tables.table import Table

MAX_ROWS = 20_000

_NO = "(id|no|nr|num|number|nummer|tag|code|kennung)"
_THING = "(pipette|pipet|pipetten|device|equipment|instrument|item|geraete?|pruefmittel|messmittel)"
_CAL = (
    r"(cal|calib|calibration|calibrated|kal|kalibrierung|kalibriert|service|serviced|pruefung|check|checked)"
)
_VOL = "(vol|volume|volumen|capacity|range|bereich)"
_DATE = "( (date|datum|on|am))?"

COLUMNS = (
    ListColumn(
        "id",
        "device id, pipette id, inventory no, inventory number, asset id, asset no, asset tag, "
        "inventarnummer, inventar nr, inv nr, prüfmittelnummer, prüfmittel nr, geräte nr, device",
        key=True,
        pattern=rf"({_THING}|asset|inventory|inv|inventar|lab|internal|interne|ident|tag|pm|id)( ?{_NO})+"
        r"|asset|tag|identifier|identification|kennung|kennzeichnung|barcode",
    ),
    ListColumn(
        "kind", "device type, device kind, art, geräteart", pattern=f"{_THING} ?(type|typ|art)|category"
    ),
    ListColumn("type", "typ"),
    ListColumn(
        "nominal",
        "nominal volume, nennvolumen, max volume, maximum volume, volume, capacity, range, volume range, "
        "volumen",
        "ul",
        pattern=rf"(max|maximum|maximal|maximales|upper|nominal|nom|nenn|pipette) ?{_VOL}?"
        rf"|{_VOL} ?(max|maximum|to|bis|high|range|bereich)?|size|groesse|messbereich|v ?max|bis|",
    ),
    ListColumn(
        "minimum",
        "minimum volume, min volume",
        "ul",
        pattern=rf"(min|minimum|minimal|minimales|lower|mindest) ?{_VOL}?|{_VOL} (min|minimum|from|von|low)"
        "|v ?min|von",
    ),
    ListColumn("unit", "units, volume unit, einheit"),
    ListColumn("division", "graduation, scale division, subdivision, teilung, skalenteilung", "ul"),
    ListColumn(
        "variable", "adjustable, variabel", pattern="(fixed|fix) (or )?variab(le|el)|variable (or )?fixed"
    ),
    ListColumn(
        "channels",
        "number of channels, kanäle",
        pattern=rf"(({_NO}|n|anzahl) (of |der )?)?(channels?|ch|kanal|kanaele)( ?(count|anzahl|zahl|type"
        rf"|{_NO}))?"
        "|single (or )?multi( ?channel)?",
    ),
    ListColumn("maker", "manufacturer, hersteller, make, brand, mfr, mfg, marke, fabrikat"),
    ListColumn("model", "modell", pattern=f"({_THING} )?model( (name|{_NO}))?|typbezeichnung"),
    ListColumn(
        "serial_number",
        "serial, serial no, sn, seriennummer, serien nr",
        key=True,
        pattern=rf"({_THING} )?(serial|ser|serien|fabrik) ?{_NO}?|s ?nr",
    ),
    ListColumn("class", "accuracy class, klasse, genauigkeitsklasse"),
    ListColumn("material", "glass, glass type, werkstoff, glas, glasart"),
    ListColumn("pipette_type"),
    ListColumn("drive", "antrieb"),
    ListColumn("adjustment", "justierung"),
    ListColumn("gamma", "gamma ppm per k", "ppm/k", unit_implied=True),
    ListColumn("bore", "neck bore, inner diameter, halsweite, innendurchmesser", "mm"),
    *(
        ListColumn(
            f"interval_{name}", pattern=rf"(\w+ )?(\w*intervall?|frequency|cycle) (in )?({name}|{german})"
        )
        for name, german in (("days", "tagen?"), ("months", "monaten?|mo"), ("years", "jahren?"))
    ),
    ListColumn(
        "interval", "calibration interval, intervall", pattern=r"(\w+ )?(\w*intervall?|frequency|turnus)"
    ),
    ListColumn(
        "calibrated",
        "last calibrated, last calibration, calibration date, letzte kalibrierung",
        pattern=rf"(date (of )?)?((last|latest|previous|letzte|letzter|zuletzt) )?{_CAL}{_DATE}"
        r"(?<!^service)(?<!^check)(?<!^calibration)|kalibrierdatum|pruefdatum|geprueft am",
    ),
    ListColumn(
        "due",
        "due date, next due, next calibration, calibration due, fällig, nächste kalibrierung",
        pattern=rf"(date (of )?)?((next|naechste|naechster) ({_CAL}|termin)( due)?|(next |re ?)?({_CAL} )?due"
        rf"|due for {_CAL}|faellig(keit)?|expiry|expires|valid until|gueltig bis){_DATE}",
    ),
    ListColumn("customer", "client, kunde, auftraggeber"),
    ListColumn("order", "order no, order number, auftrag, auftragsnummer, auftrags nr"),
)
ROLES = (*(column.name for column in COLUMNS), IGNORE)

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
_EMPTY_MARKS = frozenset(
    ("-", "--", "?", "n/a", "n.a.", "na", "none", "unknown", "tbd", "never", "unbekannt")
)
_DESCRIPTION = re.compile(
    r"descr|name|item|pipet|equipment|instrument|product|bezeichnung|ger.{1,2}t|beschreib"
)
_STATUS = re.compile(r"status|\bstate\b|condition|zustand")
_OUT_OF_SERVICE = re.compile(
    r"(?<!not )(?<!nicht )\b(retired|scrapped|decommissioned|disposed|inactive|out of (service|use|order)"
    r"|not in (service|use)|ausgemustert|ausgesondert|verschrottet|stillgelegt|ausser betrieb)\b"
)
_LARGEST_PIPETTE_ML = 25
_SIZES = "(2|10|20|100|200|300|1000|5000)"
_GILSON_SIZE = re.compile(rf"p-? ?{_SIZES}", re.IGNORECASE)
_SIZE_IN_MODEL = re.compile(rf"\bP{_SIZES}[GLN]?\b", re.IGNORECASE)
_CHANNELS_IN_MODEL = re.compile(r"\b(?:P?(?=\d+ ?[x\u00d7](?![a-z]))|[LE](?=\d+-\d+0(?:XLS|\b)))(8|12)(?!\d)")


class DeviceTable(NamedTuple):
    """The devices that a list describes."""

    rows: dict[int, dict[str, Any]]
    """By row number, keyed as a `Registration`. An empty cell gives no key."""
    reading: tuple[str, ...]
    """What was read as what."""
    headings: tuple[str, ...]


def read_devices(
    data: bytes, options: TableOptions | None = None, *, kind: str | None = None, channels: int | None = None
) -> DeviceTable:
    """`kind` settles a row that says only "pipette", and `channels` one that says only "multichannel"."""
    table = read_table(data, COLUMNS, options, expected="a column id", max_rows=MAX_ROWS)
    _choose_id(table)
    _require_in_service(table)
    descriptions = _descriptions(table)
    for name, cells in table.cells.items():
        if name != "id":
            cells[:] = ["" if plain(cell).lower() in _EMPTY_MARKS else cell for cell in cells]
    kinds = _kinds(table, descriptions, kind)
    lowest_ul, nominal_ul = _ranges(table, descriptions, {each or kind for each in kinds})
    device: dict[str, Sequence[Any]] = {
        **{key: table.texts(key) for key in ("id", "maker", "model", "serial_number", "material")},
        **{key: table.each(key, str.upper) for key in ("class", "pipette_type")},
        **{f"{name}_ul": table.numbers(name) for name in ("minimum", "division")},
        "nominal_ul": nominal_ul,
        "kind": kinds,
        "variable": table.flags("variable"),
        "channels": _channels(table, descriptions, channels),
        "drive": table.each("drive", str.lower),
        "adjustment": table.each("adjustment", str.capitalize),
        "gamma_ppm_per_k": table.numbers("gamma"),
        "bore_mm": table.numbers("bore"),
    }
    terms: dict[str, Sequence[Any]] = {
        **{key: table.whole_numbers(key) for key in ("interval_days", "interval_months")},
        **{key: table.dates(key, "calibrated", "due") for key in ("calibrated", "due")},
        **{key: table.texts(key) for key in ("customer", "order")},
    }
    intervals, years = table.each("interval", _interval), table.whole_numbers("interval_years")
    rows = {}
    for index, row in enumerate(table.rows):
        keys = _with_range(row, _cells(device, index), lowest_ul[index], kinds[index] or kind)
        interval = intervals[index] or (
            {"interval_months": 12 * n} if (n := years[index]) is not None else {}
        )
        if keys:
            rows[row] = {"device": keys} | interval | _cells(terms, index)
        else:
            table.notes.append(f"Row {row} describes no device, and was left out.")
    return DeviceTable(rows, table.reading(), tuple(filter(None, table.headings)))


def _cells(columns: dict[str, Sequence[Any]], index: int) -> dict[str, Any]:
    return {key: values[index] for key, values in columns.items() if values[index] is not None}


def _choose_id(table: Table) -> None:
    if "id" in table.columns:
        return
    serial = table.columns["serial_number"]
    if not all(table.cells["serial_number"]):
        raise table.question(
            f"no column gives the devices' ids, and {shown(serial.title)} has empty cells.",
            "Name the column with --column id=HEADING.",
        )
    table.columns["id"], table.cells["id"] = serial, list(table.cells["serial_number"])


def _require_in_service(table: Table) -> None:
    options = table.options
    settled = [name for _, name in options.columns] + [name for name, _ in options.where]
    for position, cells in table.other_cells.items():
        title = table.headings[position]
        if not _STATUS.search(title.lower()) or any(names_column(name, title, position) for name in settled):
            continue
        by_row = zip(table.rows, cells, strict=True)
        if retired := {row: cell for row, cell in by_row if _OUT_OF_SERVICE.search(" ".join(words(cell)))}:
            row, cell = next(iter(retired.items()))
            raise table.question(
                f"row {row}, column {shown(title)}: {shown(cell)} says that the device is not in service.",
                f"Leave such devices out with --skip-rows {','.join(map(str, retired))}, or import them with "
                f"{flag('column', f'{IGNORE}={title}')}.",
            )


def _descriptions(table: Table) -> list[list[str]]:
    """For each row, the cells that say in words what the device is."""
    # "Pipette type" holds A, D1 or D2 in some labs, and words like "multichannel" in others.
    if any(len(cell) > 3 for cell in table.cells.get("pipette_type", ())):
        table.other_cells[table.columns.pop("pipette_type").position] = table.cells.pop("pipette_type")
    columns = [table.cells[name] for name in ("kind", "type", "model", "nominal") if name in table.columns]
    columns += [
        cells for at, cells in table.other_cells.items() if _DESCRIPTION.search(table.headings[at].lower())
    ]
    return [[cells[index] for cells in columns if cells[index]] for index in range(len(table.rows))]


def _kinds(table: Table, descriptions: list[list[str]], default: str | None) -> list[str | None]:
    """A column "Type" holds the kind in some labs and the model in others, so it is only searched."""
    kinds = [next(filter(None, map(kind_named, texts)), None) for texts in descriptions]
    for index, cell in enumerate(table.cells.get("kind", ())):
        is_pipette = "pipet" in cell.lower() or channels_named(cell)
        if cell and is_pipette and not kinds[index]:
            kinds[index] = kind_named(" ".join(descriptions[index]))
        if cell and not kinds[index] and not (is_pipette and default):
            remedy = (
                "give --kind" if is_pipette else f"leave the row out with --skip-rows {table.rows[index]}"
            )
            raise table.error(
                index, "kind", f"is not a kind of device; {remedy}, or use one of {', '.join(get_args(Kind))}"
            )
    if "kind" not in table.columns and any(kinds):
        table.notes.append("The kind of device was taken from its description.")
    return kinds


def _channels(table: Table, descriptions: list[list[str]], default: int | None) -> list[int | None]:
    cells = table.cells.get("channels", [""] * len(table.rows))
    in_words = [[cell] if cell and not is_number(cell) else [] for cell in cells]
    cells[:] = ["" if texts else cell for cell, texts in zip(cells, in_words, strict=True)]
    counts = table.whole_numbers("channels")
    for index, own in enumerate(in_words):
        texts = own + descriptions[index] + [column[index] for column in table.other_cells.values()]
        named = next(filter(None, map(channels_named, own + descriptions[index])), None)
        in_model = next(filter(None, map(_CHANNELS_IN_MODEL.search, descriptions[index])), None)
        if in_model and named is None and counts[index] is None:
            named = int(in_model[1])
        count = named if counts[index] is None else counts[index]
        several = next(filter(names_several_channels, texts), None)
        several = several or next((text for text in texts if (channels_named(text) or 0) > 1), None)
        if count is None and (several or own) and (count := default) is None:
            raise table.question(
                f"row {table.rows[index]}: {shown(several or own[0])} does not say how many channels it has.",
                "Add a column channels, or give the number for all such rows, as in --channels 8.",
            )
        if named not in (None, count):
            raise table.error(index, "channels", f"differs from the {named} channels of the description")
        counts[index] = count
    return counts


def _ranges(
    table: Table, descriptions: list[list[str]], kinds: set[str | None]
) -> tuple[list[float | None], list[float | None]]:
    """The two ends of each device's range, from "10-100 µl". A plain volume is the upper end."""
    count, found = len(table.rows), table.columns.get("nominal")
    units = table.cells.get("unit", [""] * count)
    for name in table.cells.keys() & {"nominal", "minimum"}:
        table.cells[name] = [
            type(cell)(f"{cell} {unit}") if unit and cell[-1:].isdigit() else cell
            for cell, unit in zip(table.cells[name], units, strict=True)
        ]
    if found:
        ends = [_ends(cell) for cell in table.cells["nominal"]]
        bare = [high for _, high in ends if re.fullmatch(r"[1-9]\d*", high)]
        if (
            not found.unit
            and kinds == {"piston-pipette"}
            and any(int(high[:9]) > _LARGEST_PIPETTE_ML for high in bare)
        ):
            table.notes.append(
                "Volumes without a unit are taken as µl, since no piston pipette holds so many ml."
            )
            ends = [(_in_ul(low), _in_ul(high)) for low, high in ends]
            table.cells |= {
                name: list(map(_in_ul, table.cells[name]))
                for name in table.cells.keys() & {"minimum"}
                if not table.columns[name].unit
            }
        if (least := table.columns.get("minimum")) and not least.unit:
            table.columns["minimum"] = replace(least, unit=found.unit)
    else:
        ends = [next(filter(None, map(_described_range, texts)), ("", "")) for texts in descriptions]
        found = replace(table.columns["id"], column=COLUMNS[3], title="description", unit=None)
        if any(high for _, high in ends):
            table.notes.append("The volume was taken from the description of the device.")
    cells = table.cells | {"nominal": [low for low, _ in ends] + [high for _, high in ends]}
    both = replace(table, rows=table.rows * 2, columns=table.columns | {"nominal": found}, cells=cells)
    volumes_ul = both.numbers("nominal")
    lowest_ul, nominal_ul = volumes_ul[:count], volumes_ul[count:]
    return list(map(_lowest_ul, lowest_ul, nominal_ul, descriptions)), nominal_ul


def _described_range(text: str) -> tuple[str, str] | None:
    size = _SIZE_IN_MODEL.search(text)
    return volume_named(text) or (_ends(f"P{size[1]}") if size else None)


def _lowest_ul(given_ul: float | None, nominal_ul: float | None, texts: list[str]) -> float | None:
    """Beside a plain volume, a description such as "Acme 20-200 µl" still shows that it can be set."""
    for low, high in filter(None, map(_described_range, texts)) if not given_ul else ():
        with suppress(InputError):
            if low and cell_value(high, None, "ul", None) == nominal_ul:
                return cell_value(low, None, "ul", None)
    return given_ul


def _in_ul(cell: str) -> str:
    return type(cell)(f"{cell} ul") if cell[-1:].isdigit() else cell


def _ends(cell: str) -> tuple[str, str]:
    if size := _GILSON_SIZE.fullmatch(cell):
        return f"{int(size[1]) * 100} nl", f"{size[1]} ul"
    if is_number(cell):
        return "", cell
    if not (match := _RANGE.fullmatch(plain(cell))):
        return _described_range(cell) or ("", cell)
    low, low_unit, high, unit = match.groups()
    return volume_named(cell) or (f"{low} {low_unit or unit}".strip(), f"{high}{unit}".strip())


def _with_range(row: int, keys: dict[str, Any], lowest_ul: float | None, kind: str | None) -> dict[str, Any]:
    nominal_ul = keys.get("nominal_ul", 0)
    if not lowest_ul:
        can_be_set = kind in (None, *get_args(PistonKind)) and keys.get("minimum_ul", nominal_ul) < nominal_ul
        return ({"variable": True} if can_be_set else {}) | keys
    if lowest_ul >= nominal_ul:
        raise InputError(
            f"row {row}: the range reads as {lowest_ul:g} to {nominal_ul:g} µl. "
            "Write the smallest volume first, and no mark between thousands."
        )
    above_a_tenth = lowest_ul > nominal_ul / 10 * (1 + 1e-9)
    return {"variable": True} | ({"minimum_ul": lowest_ul} if above_a_tenth else {}) | keys


def _interval(cell: str) -> dict[str, int]:
    if months := _IN_MONTHS.get(plain(cell).lower()):
        return {"interval_months": months}
    if not (match := _INTERVAL.fullmatch(plain(cell).lower())):
        raise InputError('is not an interval; write it like "12 months", or name the column interval_months')
    key, size = _SPANS.get(match[2][0], _YEAR)
    return {key: int(match[1]) * size}
