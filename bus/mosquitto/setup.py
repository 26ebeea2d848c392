"""Who uses a lab's broker, and the Mosquitto config and ACL that follow from that."""

import base64
import hashlib
import ipaddress
import re
import secrets
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from aliquot.metrology.record import Record
from aliquot.protocols.mqtt.commands import COMMANDS
from aliquot.protocols.mqtt.topics import ROOT, SIMULATOR_ROOT, Id, is_topic_name

HOME_ASSISTANT = "homeassistant"
"""Its user name, and its default discovery prefix."""
_READING = "ping", "events", "get_", "list_", "match_"
READING_COMMANDS = tuple(name for name in COMMANDS if name.startswith(_READING))
"""The requests that change nothing."""

_GENERATED = "# Written by `aliquot mosquitto`, which overwrites any change made here."
_HOST_NAME = re.compile(r"(?=.{1,253}$)[A-Za-z0-9-]{1,63}(\.[A-Za-z0-9-]{1,63})*")
_HASH_ROUNDS = 101  # as mosquitto_passwd 2.0; the passwords are random, so more would add nothing


def _checked_host(text: str) -> str:
    if not _HOST_NAME.fullmatch(text):
        try:
            ipaddress.ip_address(text)
        except ValueError:
            raise ValueError("give a host name or an IP address, without a scheme or a port") from None
    return text


def _checked_filter(text: str) -> str:
    first, *rest = text.removesuffix("/#").split("/")
    levels_ok = all(level in ("+", "") or is_topic_name(level) for level in rest)
    if not (is_topic_name(first) and levels_ok) or text != text.strip() or first in (ROOT, SIMULATOR_ROOT):
        raise ValueError(f"give a topic or filter outside {ROOT}/, such as zigbee2mqtt/#")
    return text


Host = Annotated[str, AfterValidator(_checked_host)]
ForeignFilter = Annotated[str, AfterValidator(_checked_filter)]


class BrokerSetup(Record):
    """The broker's address and its users. Each bench logs in under its `bench.id`."""

    hosts: Annotated[tuple[Host, ...], Field(min_length=1)]
    """The names in the broker's certificate. Clients are given the first."""
    port: Annotated[int, Field(ge=1, le=65535)] = 8883
    listen: Host | None = None
    benches: tuple[Id, ...] = ()
    rigs: dict[Id, tuple[Id, ...]] = Field(default_factory=dict)
    """With the benches that each may drive; empty for all."""
    viewers: tuple[Id, ...] = ()
    publishers: dict[Id, tuple[ForeignFilter, ...]] = Field(default_factory=dict)
    """Programs that publish sensors' values, with their topics."""
    home_assistant: Id | None = None
    """Its discovery prefix."""

    @model_validator(mode="after")
    def _one_role_each(self) -> Self:
        names = [name.lower() for name in self.users]  # each has a folder, and some disks ignore case
        if twice := [name for name in self.users if names.count(name.lower()) > 1]:
            raise ValueError(f"{twice[0]} has two roles; choose another name, or add --remove {twice[0]}")
        if self.home_assistant in (ROOT, SIMULATOR_ROOT):
            raise ValueError(f"Home Assistant's prefix cannot be {self.home_assistant}; choose another")
        for rig, benches in self.rigs.items():
            if unknown := [bench for bench in benches if bench not in self.benches]:
                raise ValueError(
                    f"the rig {rig} drives {unknown[0]}, which is no bench; add it, or change the rig"
                )
        return self

    @property
    def users(self) -> list[str]:
        home_assistant = [HOME_ASSISTANT] if self.home_assistant else []
        return [*self.benches, *self.rigs, *self.viewers, *self.publishers, *home_assistant]

    @property
    def address(self) -> str:
        host = self.hosts[0]
        return f"[{host}]:{self.port}" if ":" in host else f"{host}:{self.port}"


def config_text(setup: BrokerSetup, folder: Path) -> str:
    return f"""\
{_GENERATED}

allow_anonymous false
password_file {folder / "passwords"}
acl_file {folder / "acl"}

# Without it, each request and its answer wait 40 ms.
set_tcp_nodelay true
# The result of a 96-channel run is about 3 MB.
max_packet_size 33554432
# For each client. After an outage a bench sends its backlog faster than a dashboard may read it.
max_queued_messages 10000

listener {f"{setup.port} {setup.listen or ''}".strip()}
certfile {folder / "broker.pem"}
keyfile {folder / "broker.key"}
# Each client shows a certificate signed by this CA, as well as its password.
cafile {folder / "ca.pem"}
require_certificate true
"""


def acl_text(setup: BrokerSetup) -> str:
    sensors = [f"read {topics}" for filters in setup.publishers.values() for topics in filters]
    rules: dict[str, list[str]] = {}
    for bench in setup.benches:
        # A bench reads all that it writes: that is how it notices a refusal on MQTT 3.1.1.
        rules[bench] = [f"readwrite {root}/{bench}/#" for root in (ROOT, SIMULATOR_ROOT)] + sensors
        if prefix := setup.home_assistant:
            rules[bench].append(f"readwrite {prefix}/device/aliquot_{bench}/config")
    for rig, benches in setup.rigs.items():
        stems = [f"{root}/{bench}" for bench in benches or ("+",) for root in (ROOT, SIMULATOR_ROOT)]
        rules[rig] = [rule for stem in stems for rule in (f"read {stem}/#", f"write {stem}/request/+")]
    for viewer in setup.viewers:
        rules[viewer] = [f"read {ROOT}/#", *(f"write {ROOT}/+/request/{name}" for name in READING_COMMANDS)]
    for publisher, filters in setup.publishers.items():
        rules[publisher] = [f"readwrite {topics}" for topics in filters]
    if prefix := setup.home_assistant:
        own = [f"readwrite {root}/#" for root in dict.fromkeys((prefix, HOME_ASSISTANT))]
        rules[HOME_ASSISTANT] = [f"read {ROOT}/#", *own, *sensors]
    blocks = ["\ntopic ".join([f"user {user}", *lines]) for user, lines in rules.items()]
    return "\n\n".join([f"{_GENERATED}\n# Whatever is not listed is denied.", *blocks]) + "\n"


def password_hash(password: str) -> str:
    """In the PBKDF2-SHA512 form of Mosquitto 2."""
    salt = secrets.token_bytes(12)
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _HASH_ROUNDS)
    return f"$7${_HASH_ROUNDS}${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}"
