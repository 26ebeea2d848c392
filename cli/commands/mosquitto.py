"""`aliquot mosquitto`: write a secured Mosquitto's files, and each client's settings."""

import argparse
import shlex
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from aliquot.bus.mosquitto.folder import CONFIG_FILE, read_setup, write_setup
from aliquot.bus.mosquitto.setup import HOME_ASSISTANT, BrokerSetup
from aliquot.metrology.errors import InputError

_FLAGS = {"hosts": "host", "benches": "bench", "rigs": "rig", "viewers": "viewer", "publishers": "publisher"}
_LINK = Path("/etc/mosquitto/conf.d/aliquot.conf")


def configure(parser: argparse.ArgumentParser) -> None:
    def repeated(flag: str, metavar: str, text: str) -> None:
        parser.add_argument(flag, metavar=metavar, action="append", default=[], help=text)

    add = parser.add_argument
    add("folder", type=Path, metavar="FOLDER", help="where to write, such as /etc/mosquitto/aliquot")
    repeated(
        "--host", "NAME", "the name or IP address at which clients reach the broker; needed the first time"
    )
    add("--port", type=int, metavar="N", help="the broker's port (default: 8883)")
    add("--listen", metavar="ADDRESS", help="listen on this address only (default: all)")
    repeated("--bench", "ID", "a bench, by its bench.id")
    repeated(
        "--rig",
        "NAME[=BENCH,…]",
        "a robot or dashboard that may ask anything of these benches (default: all)",
    )
    repeated("--viewer", "NAME", "a dashboard or Telegraf that sees every bench and changes nothing")
    repeated(
        "--publisher", "NAME=TOPIC", "a program that publishes sensors' values: zigbee2mqtt='zigbee2mqtt/#'"
    )
    add(
        "--home-assistant",
        nargs="?",
        const=HOME_ASSISTANT,
        metavar="PREFIX",
        help=f"add the user {HOME_ASSISTANT}, with this discovery prefix (default: %(const)s)",
    )
    repeated("--remove", "NAME", "withdraw a login; name the user again to give it a new one")
    parser.epilog = (
        "Run it as root on the broker's computer. Repeat a flag for each user. "
        "Run it again to add users; the others keep their logins."
    )


def main(args: argparse.Namespace) -> int:
    folder: Path = args.folder.absolute()
    if not str(folder).isprintable():
        raise InputError("Mosquitto's config cannot hold this folder's name. Choose another.")
    try:
        setup = _changed(read_setup(folder), args)
        new = write_setup(folder, setup, args.remove)
    except OSError as error:
        raise InputError(
            f"{error.filename or folder}: {error.strerror}. Check the folder, or use sudo."
        ) from None
    print(f"The broker at mqtts://{setup.address} has these users: {', '.join(setup.users) or 'none'}.")
    print("\nTo put it into effect:")
    if _LINK.resolve() != (folder / CONFIG_FILE).resolve():
        print(f"  sudo ln -sf {shlex.quote(str(folder / CONFIG_FILE))} {_LINK}")
    print("  sudo systemctl restart mosquitto")
    if new:
        print("\nGive each new user its folder. The README.txt in it says how to install it:")
        print("\n".join(f"  {folder / 'clients' / user}" for user in new))
    return 0


def _changed(before: BrokerSetup | None, args: argparse.Namespace) -> BrokerSetup:
    """The setup with the flags applied."""
    if before is None and not args.host:
        raise InputError("give --host with the name or IP address at which clients reach this computer.")
    if unknown := [name for name in args.remove if before is None or name not in before.users]:
        raise InputError(
            f"--remove: there is no user {unknown[0]}. Run the command without flags to list them."
        )
    keys: dict[str, Any] = before.model_dump() if before else {}
    for key, added in (("benches", args.bench), ("viewers", args.viewer)):
        kept = [name for name in keys.get(key, ()) if name not in args.remove]
        keys[key] = tuple(dict.fromkeys(kept + added))
    for key in ("rigs", "publishers"):
        keys[key] = {name: value for name, value in keys.get(key, {}).items() if name not in args.remove}
    rigs: dict[str, tuple[str, ...]] = {}
    for name, equals, benches in (text.partition("=") for text in args.rig):
        rigs[name] = rigs.get(name, ()) + (tuple(benches.split(",")) if equals else ())
    keys["rigs"] |= rigs
    for name, _, topics in (text.partition("=") for text in args.publisher):
        keys["publishers"][name] = tuple(dict.fromkeys((*keys["publishers"].get(name, ()), topics)))
    if HOME_ASSISTANT in args.remove:
        keys["home_assistant"] = None
    given = {
        "hosts": tuple(args.host) or None,
        "port": args.port,
        "listen": args.listen,
        "home_assistant": args.home_assistant,
    }
    try:
        return BrokerSetup.model_validate(
            keys | {key: value for key, value in given.items() if value is not None}
        )
    except ValidationError as error:
        mistake = error.errors()[0]
        sentence = mistake["msg"].removeprefix("Value error, ")
        if place := mistake["loc"]:
            flag = _FLAGS.get(str(place[0]), str(place[0]).replace("_", "-"))
            sentence = f"--{flag} {mistake['input']!r}: {sentence}"
        raise InputError(f"{sentence}.") from None
