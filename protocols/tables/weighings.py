"""Reads a table of typed weighings. `typed_run` turns them into measurements."""

from dataclasses import dataclass, replace
from datetime import date
from typing import TypeVar

from aliquot.metrology.environment import KEYS, Environment, Quantity
from aliquot.metrology.errors import InputError
from aliquot.metrology.planning.specification import MAX_MEASUREMENTS, Direction
from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables import selection
from aliquot.protocols.tables.header import Column
from aliquot.protocols.tables.quantities import convert, plain
from aliquot.protocols.tables.reader import read_table
from aliquot.protocols.tables.table import Table, TableOptions

Number = TypeVar("Number", int, float)

_MASS = Column(
    "mass",
    "net, net mass, weight, net weight, water mass, mass of water, weighing value, "
    "masse, netto, gewicht, einwaage, nettogewicht, wassermasse, wägewert",
    "mg",
    key=True,
)
_COLUMNS = (
    _MASS,
    Column(
        "tare",
        "tare mass, tare weight, empty, empty mass, empty weight, mass empty, weight empty, dry, "
        "tara, taragewicht, leer, leergewicht, leermasse, masse leer, gewicht leer",
        "g",
        key=True,
    ),
    Column(
        "gross",
        "gross mass, gross weight, filled, filled mass, filled weight, mass filled, weight filled, "
        "full, full mass, full weight, mass full, weight full, "
        "brutto, bruttogewicht, voll, vollgewicht, gefüllt, masse voll, gewicht voll, masse gefüllt",
        "g",
        key=True,
    ),
    Column("evaporation", "evaporation loss, loss, verdunstung", "mg"),
    Column(
        "target",
        "target volume, test volume, set volume, selected volume, setting, mark, test point, "
        "sollvolumen, soll, prüfvolumen, prüfpunkt, marke",
        "ul",
    ),
    Column("channel", "ch, channel no, channel number, kanal"),
    Column("direction"),
    Column("time", "timestamp, clock, elapsed, zeit, uhrzeit", "s"),
    Column(
        "water",
        "water temperature, water temp, t water, temp water, liquid temperature, "
        "wasser, wassertemperatur, wassertemp, t wasser, temp wasser, temperatur wasser",
        "c",
        unit_implied=True,
    ),
    Column(
        "air",
        "air temperature, air temp, t air, temp air, room temperature, ambient temperature, "
        "room temp, luft, lufttemperatur, lufttemp, t luft, temp luft, temperatur luft, "
        "raumtemperatur, raumtemp",
        "c",
        unit_implied=True,
    ),
    Column(
        "humidity",
        "relative humidity, rel humidity, air humidity, rh, % rh, "
        "feuchte, luftfeuchte, luftfeuchtigkeit, rel feuchte, relative feuchte, rel luftfeuchte, "
        "relative luftfeuchte, rel luftfeuchtigkeit, relative luftfeuchtigkeit, rf",
        "%",
        unit_implied=True,
    ),
    Column("pressure", "air pressure, barometric pressure, druck, luftdruck", "hpa", unit_implied=True),
    *selection.COLUMNS,
)
_EXPECTED = "a column mass_mg, or the columns tare_g and gross_g"
_DIRECTIONS: dict[str, Direction] = {
    **dict.fromkeys(("added", "add", "return", "returned", "dispense"), "added"),
    **dict.fromkeys(("removed", "remove", "draw", "drawn", "aspirate"), "removed"),
}


@dataclass(frozen=True)
class TypedWeighing:
    """One row of a table of weighings."""

    row: int
    net_mg: float
    """Signed, and not corrected for evaporation."""
    tare_g: float | None
    gross_g: float | None
    evaporation_mg: float | None
    target_ul: float | None
    channel: int | None
    direction: Direction | None
    environment: Environment


@dataclass(frozen=True)
class Weighings:
    """The weighings of one test."""

    rows: list[TypedWeighing]
    table: Table
    stated: tuple[Quantity, ...]
    """The room's values that at least one row took from outside the table."""
    device_id: str | None
    day: date | None
    """Both as the table gives them."""

    def times_s(self) -> list[float] | None:
        """Read only when asked for, since most procedures have no use for a time column."""
        return self.table.rising_seconds("time") if "time" in self.table.columns else None


def read_weighings(
    data: bytes,
    options: TableOptions | None = None,
    *,
    stated: Environment | None = None,
    unit: str | None = None,
    fill_down: bool = False,
    device_id: str | None = None,
    day: date | None = None,
) -> Weighings:
    """`stated` stands in for the room's absent columns and empty cells; `unit` is for masses that have none.

    With `fill_down`, an empty id, date, target, channel or room value repeats the one above it.
    Where the table has several devices or days, `device_id` and `day` choose the rows.
    """
    table = read_table(data, _COLUMNS, options, expected=_EXPECTED, max_rows=MAX_MEASUREMENTS, bare=_MASS)
    if fill_down:
        table.fill_down(("target", "channel", *KEYS, *(column.name for column in selection.COLUMNS)))
    device_id = selection.keep_device(table, device_id)
    day = selection.keep_day(table, day)
    _apply_mass_unit(table, unit)
    stated = stated or Environment()

    tares_g, grosses_g, losses_mg = (_full(table, name) for name in ("tare", "gross", "evaporation"))
    nets_mg = _nets_mg(table, tares_g, grosses_g, losses_mg)
    typed = {quantity: table.numbers(quantity) for quantity in KEYS}
    room = {key: table.completed(q, typed[q], stated.value(q)) for q, key in KEYS.items()}
    _require_room(table, stated)
    rows = zip(
        table.rows,
        nets_mg,
        tares_g,
        grosses_g,
        losses_mg,
        table.completed("target", _within(table, "target", table.numbers("target"), 0.001, 1e8)),
        table.completed("channel", _within(table, "channel", table.whole_numbers("channel"), 1, 384)),
        table.each("direction", _direction),
        (Environment(**dict(zip(room, values, strict=True))) for values in zip(*room.values(), strict=True)),
        strict=True,
    )
    used = tuple(q for q in KEYS if None in typed[q])
    return Weighings([TypedWeighing(*row) for row in rows], table, used, device_id, day)


def _apply_mass_unit(table: Table, unit: str | None) -> None:
    if ("tare" in table.columns) != ("gross" in table.columns):
        if "mass" not in table.columns:
            raise InputError(
                f"the table has only one of tare and gross. It needs {_EXPECTED}.{_unread(table)}"
            )
        lone = table.columns.get("tare") or table.columns["gross"]
        raise InputError(
            f"beside {shown(lone.title)}, the column {shown(table.columns['mass'].title)} may be net or not. "
            "Give tare_g and gross_g, or the net mass alone."
        )
    for name in ("mass", "tare", "gross"):
        if (found := table.columns.get(name)) is None or found.unit or found.unknown_unit:
            continue
        if unit:
            table.columns[name] = replace(found, unit=unit)
        elif plain(table.cells[name][0]).lstrip("+-").replace(",", "").replace(".", "").isdigit():
            remedy = f"head the column {name}_mg or {name}_g, or give --unit mg or --unit g"
            raise table.error(0, name, f"has no unit; {remedy}")


def _within(
    table: Table, name: str, values: list[Number | None], low: float, high: float
) -> list[Number | None]:
    for index, value in enumerate(values):
        if value is not None and not low <= value <= high:
            raise table.error(index, name, f"cannot be a {name}; correct it")
    return values


def _full(table: Table, name: str) -> list[float | None]:
    values = table.numbers(name)
    if name in table.columns and None in values:
        raise table.error(
            values.index(None), name, "is empty; fill it in or remove the row, as every row counts"
        )
    return values


def _nets_mg(
    table: Table, tares_g: list[float | None], grosses_g: list[float | None], losses_mg: list[float | None]
) -> list[float]:
    if "tare" not in table.columns:
        return [mass_mg or 0.0 for mass_mg in _full(table, "mass")]
    nets_mg = [
        round(((gross or 0) - (tare or 0)) * 1000, 6) for tare, gross in zip(tares_g, grosses_g, strict=True)
    ]
    for index, mass_mg in enumerate(table.numbers("mass")):
        if mass_mg is None:
            continue
        # A net column beside the readings is their difference, perhaps rounded: a slip in either shows.
        unit = table.columns["mass"].unit or "mg"
        decimals = f"{convert(mass_mg, 'mg', unit):.9f}".rstrip("0").partition(".")[2]
        rounding_mg = convert(10 ** -len(decimals), unit, "mg") * 0.501 + 1e-6
        net_mg = nets_mg[index]
        either = (net_mg, net_mg + (losses_mg[index] or 0))
        if all(abs(abs(mass_mg) - abs(mg)) > rounding_mg for mg in either):
            raise table.error(
                index, "mass", f"is not gross minus tare, which is {net_mg:.10g} mg; correct one"
            )
    return nets_mg


def _unread(table: Table) -> str:
    return f" Not understood: {', '.join(map(shown, table.ignored[:10]))}." if table.ignored else ""


def _require_room(table: Table, stated: Environment) -> None:
    missing = [q for q in KEYS if q not in table.columns and stated.value(q) is None]
    if missing:
        raise InputError(
            f"the volume depends on {', '.join(KEYS[q] for q in missing)}. Add a column for each, "
            f"or give {', '.join(f'--{q}' for q in missing)}.{_unread(table)}"
        )


def _direction(cell: str) -> Direction:
    if (direction := _DIRECTIONS.get(cell.casefold())) is None:
        raise InputError("is not a direction; write added or removed")
    return direction
