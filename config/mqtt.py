"""How to reach a broker, and the embedded one that stands in when none is named."""

import ipaddress
import os
import tomllib
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError, ValidationInfo, model_validator

from aliquot.config.paths import AnchoredPath, ExistingFile
from aliquot.metrology.errors import InputError
from aliquot.metrology.record import Name, Record
from aliquot.protocols.mistakes import explain

_PORTS = {"mqtt": 1883, "mqtts": 8883}


class Address(NamedTuple):
    """The parts of a broker's URL."""

    host: str
    port: int
    tls: bool


def parse_url(url: str) -> Address:
    remedy = "write mqtt://host:1883, or mqtts://host:8883 for TLS"
    if "@" in url:
        raise InputError("keep the login out of the URL; set username and password_file")
    try:
        parts = urlsplit(url)
        port = parts.port
        (parts.hostname or "").encode("idna")
    except ValueError:
        raise InputError(remedy) from None
    if parts.scheme not in _PORTS or not parts.hostname or parts.path.strip("/") or parts.query or port == 0:
        raise InputError(remedy)
    return Address(parts.hostname, port or _PORTS[parts.scheme], parts.scheme == "mqtts")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _checked_url(url: str) -> str:
    parse_url(url)
    return url


def _listed(value: object) -> object:
    return (value,) if isinstance(value, str) else tuple(value) if isinstance(value, list) else value


Urls = Annotated[
    tuple[Annotated[str, AfterValidator(_checked_url)], ...],
    Field(min_length=1, max_length=16),
    BeforeValidator(_listed),
]


class Login(Record):
    """A user name and the place of its password."""

    username: Name | None = None
    password_file: ExistingFile | None = None
    """A file that holds the password alone."""
    password_credential: Name | None = None
    """The name of a systemd credential (`LoadCredential=`) that holds the password."""

    @model_validator(mode="after")
    def _one_password_with_a_username(self) -> Self:
        if self.password_file and self.password_credential:
            raise ValueError("set password_file or password_credential, not both")
        if self.has_password and not self.username:
            raise ValueError("a password needs a username; add it")
        return self

    @property
    def has_password(self) -> bool:
        return bool(self.password_file or self.password_credential)

    def password(self) -> str | None:
        """Read when needed, so that no model, and so no log or message, ever holds it."""
        path = self.password_file
        if self.password_credential:
            if not (folder := os.environ.get("CREDENTIALS_DIRECTORY")):
                raise InputError(
                    f"password_credential is set, but systemd passed no credentials. Add LoadCredential="
                    f"{self.password_credential}:FILE to the unit, or use password_file."
                )
            path = Path(folder, self.password_credential)
        return read_password(path) if path else None


def read_password(path: Path) -> str:
    try:
        password = path.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise InputError(f"cannot read the password in {path}: {error.strerror}. Check the file.") from None
    except UnicodeDecodeError:
        raise InputError(f"the password in {path} is not UTF-8 text. Save the file as UTF-8.") from None
    if not password:
        raise InputError(f"{path} is empty. Write the password into it.")
    return password


class MqttSettings(Login):
    """The broker to connect to."""

    url: Urls
    """`mqtt://host:port` or `mqtts://host:port`; with a list of them, the next is tried when one fails."""
    ca_file: ExistingFile | None = None
    """The CA that signed the broker's certificate. Default: the system's CAs."""
    cert_file: ExistingFile | None = None
    """A client certificate (PEM)."""
    key_file: ExistingFile | None = None
    """Its key, unencrypted, unless `cert_file` holds it too."""
    keepalive_s: Annotated[int, Field(ge=2, le=600)] = 5
    """The broker gives up a silent link after 1.5 times this, and the daemon after about half of it."""
    version: Literal["5", "3.1.1"] = "5"
    """The MQTT version to try first. If the broker refuses 5, the connection falls back to 3.1.1."""
    settings_file: AnchoredPath | None = None
    """The `mqtt.toml` that `aliquot mosquitto` wrote for this client. It gives the keys not set here."""

    @model_validator(mode="before")
    @classmethod
    def _with_settings_file(cls, keys: object, info: ValidationInfo) -> object:
        if not isinstance(keys, dict) or not isinstance(name := keys.get("settings_file"), str | Path):
            return keys
        path = (info.context or Path.cwd()) / os.path.expanduser(name)  # noqa: PTH111
        stored = read_settings_file(path).model_dump(mode="json", exclude_unset=True)
        return stored | keys | {"settings_file": None}

    @model_validator(mode="after")
    def _certificates_go_with_tls(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file; add it")
        if (self.ca_file or self.cert_file) and not all(parse_url(url).tls for url in self.url):
            raise ValueError("certificates are set, but a URL has no TLS; start each with mqtts://")
        return self


def read_settings_file(path: Path) -> MqttSettings:
    """The `[mqtt]` table of a TOML file. Its relative paths start at the file's own folder."""
    remedy = "Give the mqtt.toml that `aliquot mosquitto` wrote for this client"
    try:
        table = tomllib.loads(path.read_text(encoding="utf-8-sig"))["mqtt"]
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. {remedy}") from None
    except (ValueError, KeyError):
        raise InputError(f"{path} is no TOML file with an [mqtt] table. {remedy}") from None
    if isinstance(table, dict) and "settings_file" in table:
        raise InputError(f"{path} names a further settings_file. {remedy}")
    try:
        return MqttSettings.model_validate(table, context=path.absolute().parent)
    except ValidationError as error:
        raise InputError(f"{path}: {'; '.join(explain(error, MqttSettings))}") from None


def is_settings_file(broker: str) -> bool:
    """True if a broker is given by a settings file, and not by a URL."""
    return broker.endswith(".toml") and "://" not in broker


class BrokerSettings(Login):
    """The embedded broker, which runs when there is no `[mqtt]`."""

    host: Name = "127.0.0.1"
    port: Annotated[int, Field(ge=1, le=65535)] = 1883

    @model_validator(mode="after")
    def _closed_beyond_loopback(self) -> Self:
        if not self.has_password and (self.username or not is_loopback(self.host)):
            raise ValueError(
                "the embedded broker takes a login, or listens beyond loopback, only with a password; "
                "set username and password_file"
            )
        return self
