"""Reads a recording of a balance, for `replay`."""

from dataclasses import replace
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from aliquot.metrology.errors import InputError
from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables.balance_log import LogLine, read_log
from aliquot.protocols.tables.header import ListColumn, MatchedColumn
from aliquot.protocols.tables.options import TableOptions, flag
from aliquot.protocols.tables.quantities import any_unit, convert, same_kind
from aliquot.protocols.tables.reader import MAX_BYTES, read_table
from aliquot.protocols.tables.table import FLAGS, Table

MAX_READINGS = 1_000_000

TraceRow = tuple[float, float | None, bool | None]
"""`time_s`, `mass_g` and `stable`. No mass is a moment at which the balance gave no weight."""

_TIME = ListColumn(
    "time",
    "t, elapsed, elapsed time, timestamp, zeit",
    "s",
    unit_implied=True,
    key=True,
    pattern=r"((rel|relative|elapsed|epoch|unix|host|pc|wall|mono|monotonic|utc|iso|local|date|run"
    r"|sample) ?)*"
    r"(time( ?stamp)?|t|ts|epoch|clock|(uhr|lauf|mess)?zeit(stempel|punkt)?|datum uhrzeit|)"
    r"( (since start|elapsed|rel|epoch|unix|utc|iso|local))?",
)
_MASS = ListColumn(
    "mass",
    "weight, reading, net, masse, gewicht",
    "g",
    key=True,
    exclusive=True,
    pattern=r"((balance|scale|measured|raw|net|gross|current|filtered|smoothed|avg|average) ?)*"
    r"(mass|weight|reading|value|load|m|w|(netto|brutto)(gewicht)?|(mess|waege)?wert|anzeige|)",
)
_STABLE = ListColumn("stable", "is stable, stability, stabil", pattern="stable flag|settled|stillstand")
_STATUS = ListColumn("status", "state, flag, header, st")
_UNIT = ListColumn("unit", "units, einheit")
_COLUMNS = (_TIME, _MASS, _STABLE, _STATUS, _UNIT)
_EXPECTED = "the columns time_s and mass_g, and may have stable"
_NO_WEIGHT = frozenset(("nan", "na", "n/a", "none", "null", "ol"))
# A time since 1970 shows its unit by its size.
_EPOCH_UNITS = ((1e18, "ns"), (1e15, "us"), (1e12, "ms"), (1e9, "s"))
_LONGEST_STEP_S = 20
_SAMPLE_ROWS = 1000


class Recording(NamedTuple):
    """The readings of a balance over time."""

    rows: list[TraceRow]
    """In the file's order, in which time never falls."""
    reading: tuple[str, ...]
    """What was read as what."""


def read_trace(data: bytes, options: TableOptions | None = None) -> list[TraceRow]:
    return read_recording(data, options or TableOptions()).rows


def read_recording(data: bytes, options: TableOptions) -> Recording:
    try:
        table = read_table(data, _COLUMNS, options, expected=_EXPECTED, max_rows=MAX_READINGS)
        if "mass" not in table.columns:
            raise table.question(
                f"no column gives the mass. A recording needs {_EXPECTED}.",
                "Name it with --column mass=HEADING.",
            )
    except InputError:
        if len(data) > MAX_BYTES or not (log := read_log(data, options)):
            raise
        table = _table_of_log(*log, options)
    times_s, masses_g = _times_s(table), _masses_g(table)
    if masses_g.count(None) == len(masses_g):
        raise table.error(0, "mass", "is empty, and so are all below it")
    return Recording(list(zip(times_s, masses_g, _stable(table), strict=True)), table.reading())


def _table_of_log(protocol: str, lines: list[LogLine], options: TableOptions) -> Table:
    lines = [line for line in lines if line.parsed.value is not None][:MAX_READINGS]
    masses_g = [line.parsed.mass_g for line in lines]
    cells = {
        "mass": ["" if mass_g is None else f"{mass_g:.9f}" for mass_g in masses_g],
        "stable": [{True: "1", False: "0", None: ""}[line.parsed.stable] for line in lines],
    }
    columns = {"mass": MatchedColumn(_MASS, 0, "weight", "g"), "stable": MatchedColumn(_STABLE, 1, "mark")}
    if lines[0].stamp:
        cells["time"], columns["time"] = [line.stamp for line in lines], MatchedColumn(_TIME, 2, "time")
    rows, notes = [line.row for line in lines], [f"The file is a balance's own log ({protocol})."]
    return Table(columns, replace(options, decimal="."), [], (), rows=rows, cells=cells, notes=notes)


def _times_s(table: Table) -> list[float]:
    if (found := table.columns.get("time")) is None:
        if (interval_s := table.options.interval_s) is None:
            raise table.question(
                f"no column gives the time. A recording needs {_EXPECTED}.",
                "Name it with --column time=HEADING, or give the time between readings, as in --interval "
                "0.1s.",
            )
        return [round(index * interval_s, 6) for index in range(len(table.rows))]
    times_s = table.rising_seconds("time")
    if found.unit or ":" in table.cells["time"][0] or len(times_s) < 2:
        return times_s
    if unit := next((unit for least, unit in _EPOCH_UNITS if least <= times_s[0] < 5 * least), None):
        table.columns["time"] = replace(found, unit=unit)
        return times_s if unit == "s" else table.rising_seconds("time")
    if median(later - earlier for earlier, later in pairwise(times_s)) >= _LONGEST_STEP_S:
        choices = (flag("column", f"time_{unit}={found.title}") for unit in ("ms", "s"))
        raise table.question(
            f"the column {shown(found.title)} has no unit, and its steps are too long for seconds.",
            f"Give {' or '.join(choices)}.",
        )
    return times_s


def _masses_g(table: Table) -> list[float | None]:
    cells = table.cells["mass"]
    if absent := {cell for cell in set(cells) if cell.lower() in _NO_WEIGHT}:
        cells[:] = ["" if cell in absent else cell for cell in cells]
    if any(same_kind(any_unit(unit), "g") for unit in set(table.cells.get("unit", ()))):
        # Some balances leave the unit out while the pan moves.
        unit = next(filter(None, table.cells["unit"]))
        for index, own in enumerate(table.cells["unit"]):
            unit = own or unit
            cells[index] = cells[index] and type(cells[index])(f"{cells[index]} {unit}")
    else:
        table.columns.pop("unit", None)
        _tell_unit_by_digit(table)
    return table.numbers("mass")


def _tell_unit_by_digit(table: Table) -> None:
    found, readability_mg = table.columns["mass"], table.options.readability_mg
    if found.unit or found.unknown_unit or not readability_mg:
        return
    decimals = max(
        len(cell.replace(",", ".").partition(".")[2]) for cell in table.cells["mass"][:_SAMPLE_ROWS]
    )
    for unit in ("g", "mg"):
        is_bare = all(cell[-1:].isdigit() for cell in table.cells["mass"][:_SAMPLE_ROWS] if cell)
        if is_bare and 0.09 < convert(10**-decimals, unit, "mg") / readability_mg < 1.1:
            table.columns["mass"] = replace(found, unit=unit)
            table.notes.append(f"The masses have no unit. Only {unit} fits the balance's readability.")


def _stable(table: Table) -> list[bool | None]:
    """A column "status" counts only if it holds a balance's own marks: a 1 in it may mean anything."""
    marks = {cell.lower() for cell in set(table.cells.get("status", ()))} - {""}
    if "stable" not in table.columns and marks <= FLAGS.keys() and marks & {"st", "s", "stable", "us"}:
        return table.flags("status")
    table.columns.pop("status", None)
    return table.flags("stable")
