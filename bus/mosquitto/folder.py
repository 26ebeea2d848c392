"""The folder that `aliquot mosquitto` keeps. Writing it again leaves existing logins valid.

setup.json      who uses the broker
ca/             the authority's key, which never leaves this folder
broker/         what Mosquitto reads
clients/NAME/   what one client needs
"""

import contextlib
import os
import secrets
import shutil
from collections.abc import Collection
from pathlib import Path

from aliquot.bus.mosquitto.authority import Authority
from aliquot.bus.mosquitto.client_files import client_files
from aliquot.bus.mosquitto.setup import BrokerSetup, acl_text, config_text, password_hash
from aliquot.metrology.errors import InputError

SETUP_FILE = "setup.json"
CONFIG_FILE = "broker/aliquot.conf"


def read_setup(folder: Path) -> BrokerSetup | None:
    """`None` for a new or empty folder."""
    if not (path := folder / SETUP_FILE).exists():
        if folder.exists() and any(folder.iterdir()):
            raise InputError(f"{folder} holds other files. Name a new or empty folder.")
        return None
    try:
        return BrokerSetup.model_validate_json(path.read_bytes())
    except ValueError:
        raise InputError(f"{path} is damaged. Restore it, or start again in a new folder.") from None


def write_setup(folder: Path, setup: BrokerSetup, removed: Collection[str] = ()) -> list[str]:
    """Returns the users that got a new login: the new ones, and those also named in `removed`."""
    broker, clients = folder / "broker", folder / "clients"
    hashes = _read_hashes(broker / "passwords")
    if not (folder / SETUP_FILE).exists():  # first, so that a run that was interrupted can be repeated
        folder.mkdir(parents=True, exist_ok=True)
        _write(folder / SETUP_FILE, setup.model_dump_json(indent=1))
    for path, mode in ((folder, 0o755), (broker, 0o750), (folder / "ca", 0o700), (clients, 0o700)):
        path.mkdir(exist_ok=True)
        path.chmod(mode)
    authority = _authority(folder / "ca", is_new=not hashes)
    hashes = {user: hashes[user] for user in setup.users if user in hashes and user not in removed}
    for user in removed:
        if (clients / user).exists():
            shutil.rmtree(clients / user)
    new = [user for user in setup.users if user not in hashes]
    for user in new:
        password, (key, certificate) = secrets.token_hex(16), authority.issue(user)
        hashes[user] = password_hash(password)
        (clients / user).mkdir(exist_ok=True)
        _write_all(
            clients / user,
            {
                "password": f"{password}\n",
                "client.key": key,
                "client.pem": certificate,
                "ca.pem": authority.certificate,
            },
        )
    for user in setup.users:
        if (path := clients / user / "password").exists():  # else the folder was moved to its client
            _write_all(clients / user, client_files(setup, user, path.read_text().strip()))
    key, certificate = authority.issue("broker", setup.hosts)
    _write_all(broker, {"broker.key": key, "broker.pem": certificate, "ca.pem": authority.certificate})
    _write(broker / "passwords", "".join(f"{user}:{hashed}\n" for user, hashed in hashes.items()))
    _write(broker / "acl", acl_text(setup))
    _write(folder / CONFIG_FILE, config_text(setup, broker.absolute()))
    _write(folder / SETUP_FILE, setup.model_dump_json(indent=1))
    # Mosquitto gives up root before it reads these.
    with contextlib.suppress(LookupError, PermissionError):
        for path in (broker, *broker.iterdir()):
            shutil.chown(path, group="mosquitto")
    return new


def _read_hashes(path: Path) -> dict[str, str]:
    lines = path.read_text().splitlines() if path.exists() else []
    return {user: hashed for user, _, hashed in (line.partition(":") for line in lines)}


def _authority(folder: Path, is_new: bool) -> Authority:
    key, certificate = folder / "ca.key", folder / "ca.pem"
    if is_new and not certificate.exists():
        authority = Authority.create()
        _write_all(folder, {key.name: authority.key, certificate.name: authority.certificate})
    try:
        return Authority(key.read_text(), certificate.read_text())
    except (FileNotFoundError, ValueError, TypeError):
        raise InputError(
            f"the key or certificate in {folder} is missing or damaged. Restore them; or start again in a "
            "new folder, and give every client its new files."
        ) from None


def _write_all(folder: Path, files: dict[str, str]) -> None:
    for name, text in files.items():
        _write(folder / name, text)


def _write(path: Path, text: str) -> None:
    """Replaces the file in one step. Only its owner and group can ever read it."""
    draft = path.with_name(f".{path.name}.draft")
    with open(draft, "w", encoding="utf-8", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    draft.chmod(0o640)
    draft.replace(path)
