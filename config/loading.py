"""Reading a config, with all of its mistakes reported at once."""

import codecs
import difflib
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from aliquot.config.balances import BalanceSettings
from aliquot.config.hints import hint
from aliquot.config.sensors import SensorSettings, sensor_mistakes
from aliquot.config.settings import BenchSettings, RoomSettings, Settings
from aliquot.config.syntax import parse_toml
from aliquot.metrology.errors import InputError
from aliquot.metrology.planning.catalogue import Catalogue
from aliquot.metrology.record import Record
from aliquot.protocols.mistakes import explain, shown

DEFAULT_NAME = "bench.toml"
MAX_BYTES = 1_000_000

R = TypeVar("R", bound=Record)


def load_settings(path: str | Path) -> Settings:
    path = Path(path)
    data = parse_toml(_read_text(path, "Write one with `aliquot init`."), str(path))
    folder, settings, mistakes = path.absolute().parent, None, []
    try:
        settings = _validated(Settings, data, folder)
    except ValidationError as error:
        mistakes += explain(error, Settings, hint)
    mistakes += _mistakes_across_tables(data, folder)
    if settings is None or mistakes:
        count = "a mistake" if len(mistakes) == 1 else f"{len(mistakes)} mistakes"
        raise InputError("\n  ".join([f"{path} has {count}:", *mistakes]))
    return settings


def load_catalogue(files: Iterable[Path]) -> Catalogue:
    """The built-in procedures and limits, and on top of them the lab's own."""
    catalogue = Catalogue.built_in()
    for path in files:
        text = _read_text(path, "Check bench.procedure_files.")
        parse_toml(text, path.name)  # for its message, which shows the line
        catalogue = catalogue.extended(text, path.name)
    return catalogue


def _read_text(path: Path, remedy: str) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror}. {_remedy_for(path, error) or remedy}"
        ) from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is larger than {MAX_BYTES} bytes, so it is not a config. {remedy}")
    try:
        text = data.decode(
            "utf-16" if data[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig"
        )
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path} is not UTF-8 text (line {line}). Save it as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _remedy_for(path: Path, error: OSError) -> str | None:
    if isinstance(error, PermissionError):
        return "Run this as a user who may read it, such as the service's: `sudo -u aliquot aliquot ...`."
    is_folder = isinstance(error, IsADirectoryError)
    folder = path if is_folder else path.parent
    with suppress(OSError):
        # Notepad adds .txt to a name that it does not know.
        names = sorted(file.name for file in folder.iterdir() if ".toml" in file.name.lower())
        alike = [name for name in names if is_folder or name.lower().startswith(path.name.lower())]
        if near := alike[:3] or difflib.get_close_matches(path.name, names, 1, 0.85):
            return f"Did you mean {' or '.join(str(folder / name) for name in near)}?"
    return None


def _mistakes_across_tables(data: Mapping[str, Any], folder: Path) -> Iterator[str]:
    """Find conflicts between the tables that are valid by themselves, so that all mistakes show at once."""
    balances = _valid_tables(BalanceSettings, data.get("balances"), folder)
    sensors = _valid_tables(SensorSettings, data.get("sensors"), folder)
    if not data.get("balances"):
        yield "balances: there is none; add [balances.main] with protocol, port and readability_mg"
    if "mqtt" in data and "broker" in data:
        yield "broker: the embedded broker runs only without [mqtt]; remove one of the two tables"
    for name in balances.keys() & sensors.keys():
        yield f"sensors.{name}: a balance has this id too; rename one of them"
    yield from _procedure_mistakes(data.get("bench"), folder)
    yield from _balance_mistakes(balances, sensors)
    room = _valid_table(RoomSettings, data.get("room"), folder) or RoomSettings()
    yield from sensor_mistakes(sensors, room.max_age_s)


def _procedure_mistakes(table: object, folder: Path) -> Iterator[str]:
    if not isinstance(table, dict):
        return
    keys = {key: value for key, value in table.items() if key in ("procedure", "procedure_files")}
    if bench := _valid_table(BenchSettings, {"id": "any", **keys}, folder):
        subject = "bench.procedure_files"
        try:
            catalogue = load_catalogue(bench.procedure_files)
            subject = f"bench.procedure = {shown(bench.procedure)}"
            catalogue.procedure(bench.procedure)
        except InputError as error:
            yield f"{subject}: {error}"


def _balance_mistakes(
    balances: Mapping[str, BalanceSettings], sensors: Mapping[str, SensorSettings]
) -> Iterator[str]:
    users = {_device(sensor.port): f"sensors.{name}" for name, sensor in sensors.items() if sensor.port}
    channels: dict[int, str] = {}
    for name, balance in balances.items():
        key = f"balances.{name}"
        if balance.port and (other := users.setdefault(_device(balance.port), key)) != key:
            yield f"{key}.port = {shown(balance.port)}: {other} has this port too; a balance needs its own"
        if balance.channel and (other := channels.setdefault(balance.channel, key)) != key:
            yield f"{key}.channel = {balance.channel}: {other} has this channel too; give each its own"


def _device(port: str) -> str:
    return os.path.realpath(port) if port.startswith("/") else port


def _valid_tables(model: type[R], tables: object, folder: Path) -> dict[str, R]:
    items = tables.items() if isinstance(tables, dict) else ()
    return {name: record for name, table in items if (record := _valid_table(model, table, folder))}


def _valid_table(model: type[R], table: object, folder: Path) -> R | None:
    with suppress(ValidationError):
        return _validated(model, table, folder)
    return None


def _validated(model: type[R], table: object, folder: Path) -> R:
    # Strict, so that true is never taken for 1; as JSON, so that a list is a tuple and text a path or date.
    return model.model_validate_json(json.dumps(table, default=str), strict=True, context=folder)
