"""Selects the rows of one device and one day, so that different tests are never pooled."""

from datetime import date
from typing import TypeVar

from aliquot.metrology.errors import InputError
from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables.devices import ID_NAMES, SERIAL_NAMES
from aliquot.protocols.tables.header import Column
from aliquot.protocols.tables.table import Table

T = TypeVar("T", str, date)

_DEVICE_COLUMNS = (
    Column("id", ID_NAMES),
    Column(
        "item",
        "flask, flask no, flask id, pipette, pipette no, burette, kolben, kolben nr, messkolben, gerät",
    ),
    Column("serial_number", SERIAL_NAMES),
)
COLUMNS = (*_DEVICE_COLUMNS, Column("date", "test date, calibration date, datum, prüfdatum"))


def keep_device(table: Table, wanted: str | None) -> str | None:
    """Drop the rows of other devices than `wanted`. Returns the id that the table gives."""
    names = [column.name for column in _DEVICE_COLUMNS if any(table.cells.get(column.name, ()))]
    # "Pipette" may hold the model, and a column beside it the mark.
    name = max(names, key=lambda name: len(set(table.cells[name]) - {""}), default=None)
    return _keep(table, name, table.texts(name), wanted, "devices", "--id") if name else None


def keep_day(table: Table, wanted: date | None) -> date | None:
    """Drop the rows of other days than `wanted`. Returns the day that the table gives."""
    try:
        days = table.dates("date")
    except InputError:
        if wanted and len(set(table.cells["date"]) - {""}) == 1:
            return None  # one day, and the flag says which
        raise
    return _keep(table, "date", days, wanted, "days", "--date")


def _keep(
    table: Table, name: str, values: list[T | None], wanted: T | None, what: str, flag: str
) -> T | None:
    found = [value for value in dict.fromkeys(values) if value is not None]
    if len(found) < 2:
        return found[0] if found else None
    if wanted not in found:
        some = ", ".join(shown(str(value)) for value in found[:5]) + ", …" * (len(found) > 5)
        raise InputError(
            f"the column {shown(table.columns[name].title)} names {len(found)} {what}: {some}. "
            f"Choose one with {flag}, or remove the column if all rows are one test."
        )
    table.keep([value == wanted for value in table.completed(name, values)])
    return wanted
