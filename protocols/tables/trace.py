"""A recording of a balance, for `replay`."""

from aliquot.metrology.errors import InputError
from aliquot.protocols.tables.header import Column
from aliquot.protocols.tables.reader import read_table
from aliquot.protocols.tables.table import TableOptions

MAX_READINGS = 1_000_000

TraceRow = tuple[float, float | None, bool | None]
"""`time_s`, `mass_g` and `stable`. No mass is a moment at which the balance gave no weight."""

_COLUMNS = (
    Column("time", "t, elapsed, elapsed time, timestamp, zeit", "s", unit_implied=True, key=True),
    Column("mass", "weight, reading, net, masse, gewicht", "g", key=True),
    Column("stable", "is stable, stability, stabil"),
)
_EXPECTED = "the columns time_s and mass_g, and may have stable"


def read_trace(data: bytes, options: TableOptions | None = None) -> list[TraceRow]:
    """The readings in the file's order, in which time never falls."""
    table = read_table(data, _COLUMNS, options, expected=_EXPECTED, max_rows=MAX_READINGS)
    for name in ("time", "mass"):
        if name not in table.columns:
            raise InputError(f"no column gives the {name}. A recording needs {_EXPECTED}.")
    times_s, masses_g = table.rising_seconds("time"), table.numbers("mass")
    if masses_g.count(None) == len(masses_g):
        raise table.error(0, "mass", "is empty, and so are all below it")
    return list(zip(times_s, masses_g, table.flags("stable"), strict=True))
