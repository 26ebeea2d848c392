"""Hints for config mistakes that need the whole config, since pydantic sees one table at a time."""

from collections.abc import Iterator

from pydantic_core import ErrorDetails

from aliquot.config.settings import Settings
from aliquot.protocols.mistakes import KeyPath, keys_at

_INSTRUMENTS = {"balances": "main", "sensors": "room"}
_PARTS_OF_SERIAL = ("baud", "baudrate", "bits", "databits", "bytesize", "parity", "stopbits")
# What manuals and other programs call them.
_OTHER_NAMES = {
    "unit_id": ("address", "slave", "slaveid", "modbusaddress", "deviceid"),
    "port": ("device", "host", "ip", "com", "tty"),
    "readability_mg": ("resolution", "precision", "d"),
    "poll_s": ("interval",),
}


def hint(path: KeyPath, detail: ErrorDetails) -> str | None:
    kind, names = detail["type"], [str(part) for part in path]
    if kind == "extra_forbidden":
        return _for_unknown_key(names[:-1], names[-1])
    if names and names[0] in _INSTRUMENTS and len(names) <= 2 and kind in ("dict_type", "model_type"):
        return f"each needs a table with an id of your choice, as in [{names[0]}.{_INSTRUMENTS[names[0]]}]"
    if kind == "missing" and names[0] == "balances" and names[-1] == "port":
        return 'is missing; add it, or set protocol = "manual" for a balance with no cable'
    if names == ["room", "pressure_hpa"] and kind in ("greater_than_equal", "less_than_equal"):
        return f"{detail['msg'].removeprefix('Input ')}; 1 hPa is 1 mbar, 100 Pa or 0.1 kPa"
    return None


def _for_unknown_key(table: list[str], key: str) -> str | None:
    known, plain = keys_at(Settings, table), key.lower().replace("_", "").replace("-", "")
    if "serial" in known and plain in _PARTS_OF_SERIAL:
        return 'is not a known key; the whole setting goes in one, as in serial = "9600 8N1"'
    for name, others in _OTHER_NAMES.items():
        if name in known and plain in others:
            return f"is not a known key; did you mean {name}?"
    if tables := _tables_for(table, key):
        return f"belongs under {' or '.join(tables)}; put it below that line, which must have no # in front"
    return None


def _tables_for(table: list[str], key: str) -> list[str]:
    """The tables that have this key. It ends up in the table above if its header is commented out."""
    if table and key in Settings.model_fields:
        return []
    if len(table) >= 2 and table[0] in _INSTRUMENTS:
        own = table[:2]
        if near := _tables_with(key, [own, [*own, "calibration"]]):
            return near
    return _tables_with(key, list(_tables()))


def _tables() -> Iterator[list[str]]:
    for name in Settings.model_fields:
        if name in _INSTRUMENTS:
            yield from ([name, "<id>"], [name, "<id>", "calibration"])
        else:
            yield [name]


def _tables_with(key: str, tables: list[list[str]]) -> list[str]:
    return [f"[{'.'.join(table)}]" for table in tables if key in keys_at(Settings, table)]
