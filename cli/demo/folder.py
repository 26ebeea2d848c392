"""A simulated bench's folder and the config in it."""

import os
import tomllib
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import tomli_w

from aliquot.config.loading import load_settings
from aliquot.config.settings import Settings
from aliquot.instruments.simulator.bench import ConfigTable
from aliquot.metrology.errors import InputError
from aliquot.records.journal.lock import is_in_use, try_lock

# Neither is a real bench's usual name, so that a simulation in the same folder never touches its records.
CONFIG_NAME = "simulated.toml"
STATE_NAME = "simulated-state"


@contextmanager
def locked_folder(folder: Path) -> Iterator[None]:
    """Lock the folder, because a second simulator in it would take over the first one's ports."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise InputError(f"cannot use the folder {folder}: {error.strerror}. Name another.") from None
    try:
        if not try_lock(descriptor):
            raise InputError(f"a simulator is running in {folder}. Stop it, or name another folder.")
        yield
    finally:
        os.close(descriptor)


def running_broker_port(path: Path) -> int | None:
    """The broker's port, if a daemon is still running on that config."""
    if not is_in_use(path.with_name(STATE_NAME)):
        return None
    with suppress(OSError, ValueError, LookupError, TypeError):
        return int(tomllib.loads(path.read_text(encoding="utf-8"))["broker"]["port"])
    return None


def is_edited(path: Path) -> bool:
    try:
        head, _, body = path.read_bytes().partition(b"\n")
    except OSError:
        return False
    return head != _header(body)


def write_config(path: Path, tables: ConfigTable) -> Settings:
    """Write the config and load it. An edited file is kept, as long as it fits the instruments."""
    if is_edited(path):
        settings = load_settings(path)
        if mismatches := list(_mismatches(settings, tables)):
            raise InputError(
                f"{path} was edited, so it is kept, but it does not fit these flags: "
                f"{'; '.join(mismatches)}. Change it, delete it, or name another folder."
            )
        return settings
    text = tomli_w.dumps({**tables, "bench": {**tables["bench"], "state_dir": STATE_NAME}})
    try:
        body = text.encode()
        path.write_bytes(_header(body) + b"\n" + body)
    except (OSError, UnicodeError) as error:
        why = error.strerror if isinstance(error, OSError) else "the folder's name is not UTF-8"
        raise InputError(f"cannot write {path}: {why}. Name another folder.") from None
    return load_settings(path)


def _header(body: bytes) -> bytes:
    return b"# A simulated bench. Written anew at each start unless you edit it (%08x)." % zlib.crc32(body)


def _mismatches(settings: Settings, tables: ConfigTable) -> Iterator[str]:
    found = settings.model_dump()
    if not settings.bench.simulated:
        yield "bench.simulated should be true"
    if settings.bench.id != tables["bench"]["id"]:
        yield f'bench.id should be "{tables["bench"]["id"]}"'
    if (url := tables.get("mqtt", {}).get("url")) and url not in settings.broker_link.url:
        yield f'mqtt.url should be "{url}"'
    for kind, keys in (("balances", ("port", "protocol", "readability_mg")), ("sensors", ("port", "model"))):
        for name, table in tables[kind].items():
            for key in keys:
                if name in found[kind] and found[kind][name][key] != table[key]:
                    yield f"{kind}.{name}.{key} should be {table[key]!r}"
            if kind == "balances" and name not in found[kind]:
                yield f"balances.{name} is missing"
