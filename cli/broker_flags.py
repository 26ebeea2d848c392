"""The flags by which a command that only listens and asks finds its broker."""

import argparse
from pathlib import Path

from pydantic import ValidationError

from aliquot.config.loading import load_settings
from aliquot.config.mqtt import MqttSettings, is_settings_file, read_settings_file
from aliquot.config.settings import Settings
from aliquot.metrology.errors import InputError
from aliquot.protocols.mistakes import explain

DEFAULT_URL = "mqtt://127.0.0.1:1883"

_FLAGS = {
    "username": ("NAME", "the broker's user name"),
    "password_file": ("FILE", "a file that holds the broker's password"),
    "ca_file": ("FILE", "the CA that signed the broker's certificate (default: the system's)"),
    "cert_file": ("FILE", "a client certificate in PEM form"),
    "key_file": ("FILE", "its key, unencrypted"),
}


def add_broker_flags(parser: argparse.ArgumentParser, config_help: str) -> None:
    group = parser.add_argument_group("broker")
    group.add_argument(
        "--mqtt",
        metavar="URL",
        action="append",
        help="mqtt:// or mqtts://, repeated for fall-backs; or the mqtt.toml that `aliquot mosquitto` wrote "
        f"(default: the config's, or {DEFAULT_URL})",
    )
    group.add_argument("--config", metavar="CONFIG", help=config_help)
    for key, (metavar, text) in _FLAGS.items():
        group.add_argument(f"--{key.replace('_', '-')}", metavar=metavar, help=text)


def config_of(args: argparse.Namespace) -> Settings | None:
    return None if args.config is None else load_settings(args.config)


def broker_of(args: argparse.Namespace, config: Settings | None) -> MqttSettings:
    """Flags go before the config. With `--mqtt`, the config's login is not sent: it is another broker's."""
    keys = config.broker_link.model_dump() if config and not args.mqtt else {"url": args.mqtt or DEFAULT_URL}
    if args.mqtt and len(args.mqtt) == 1 and is_settings_file(args.mqtt[0]):
        keys = read_settings_file(Path(args.mqtt[0])).model_dump()
    keys |= {key: value for key in _FLAGS if (value := getattr(args, key)) is not None}
    if args.password_file is not None:
        keys.pop("password_credential", None)
    try:
        return MqttSettings.model_validate(keys)
    except ValidationError as error:
        raise InputError("; ".join(map(_in_flags, explain(error)))) from None


def _in_flags(mistake: str) -> str:
    subject, _, rest = mistake.partition(" ")
    if subject.startswith("url"):
        mistake = f"--mqtt {rest}"
    for key in _FLAGS:
        mistake = mistake.replace(key, f"--{key.replace('_', '-')}")
    return mistake.replace("; a relative path starts at the config's folder", "")
