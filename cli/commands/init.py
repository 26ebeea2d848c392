"""`aliquot init`: writes a config from answers, from flags, or as a commented example."""

import argparse
import os
import shlex
import sys
from importlib.resources import files
from pathlib import Path

from aliquot.cli.demo.process import free_port, port_number
from aliquot.cli.files import quantity
from aliquot.cli.init.draft import ConfigDraft
from aliquot.cli.init.questions import ask_all
from aliquot.config.balances import MANUAL
from aliquot.config.loading import DEFAULT_NAME
from aliquot.config.mqtt import BrokerSettings
from aliquot.instruments.discovery import serial_ports
from aliquot.metrology.errors import InputError
from aliquot.protocols.balances.registry import DIALECTS
from aliquot.protocols.framing import printable
from aliquot.protocols.sensors.catalog import model_names

_BALANCE_KEYS = ("protocol", "port", "serial", "print_key", "readability_mg")
_OTHER_KEYS = ("lab", "address", "sensor", "data", "broker_port")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "config",
        nargs="?",
        type=Path,
        default=Path(),
        metavar="CONFIG",
        help=f"the file to write, or a folder for {DEFAULT_NAME} (default: this folder)",
    )
    parser.add_argument("--ports", action="store_true", help="only list the serial ports")
    parser.add_argument("--ask", action="store_true", help="ask for what the other flags leave open")
    add = parser.add_argument_group("the config's content; with any of these, nothing is asked").add_argument
    add("--lab", metavar="NAME", help="the lab's name, for its certificates")
    add("--address", metavar="TEXT", help="the lab's address")
    add("--protocol", choices=[*DIALECTS, MANUAL], help="the balance's protocol; manual is for no cable")
    add("--port", help="the balance's serial port, or tcp://host:port")
    add("--serial", metavar="SETTING", help='such as "9600 8N1" (default: the usual one for the protocol)')
    add("--print-key", action="store_true", default=None, help="the balance sends only on its print key")
    add(
        "--readability",
        dest="readability_mg",
        type=quantity("mg"),
        metavar="MASS",
        help="the display's last digit, such as 0.01mg (default: the balance is tried, and shows it)",
    )
    add("--sensor", action="append", metavar="MODEL=PORT", help="a sensor of the room; may be repeated")
    add(
        "--data", type=Path, metavar="FOLDER", help="for the journal and certificates (default: the config's)"
    )
    add("--broker-port", type=port_number, metavar="N", help="of the embedded broker (default: 1883 if free)")
    parser.epilog = "On a terminal it asks questions. With no terminal and no flags, it writes an example."


def main(args: argparse.Namespace) -> int:
    if args.ports:
        _list_ports()
        return 0
    path = args.config / DEFAULT_NAME if os.path.isdir(args.config) else args.config  # noqa: PTH112
    shown = shlex.quote(str(path))
    has_flags = any(getattr(args, key) is not None for key in (*_BALANCE_KEYS, *_OTHER_KEYS))
    asks = args.ask or (sys.stdin.isatty() and sys.stdout.isatty() and not has_flags)
    if not asks and not has_flags:
        _write(path, files("aliquot.config").joinpath("examples", DEFAULT_NAME).read_bytes())
        print(f"Wrote {path}.\n")
        _list_ports()
        print(f"\nPut your instruments into the file, then try them: aliquot check {shown}")
        return 0
    _write(path, b"")  # so that a file that cannot be written shows before the questions
    path.unlink()
    draft = _draft(args)
    (ask_all if asks else _complete)(draft)
    if not draft.broker_port and (port := free_port(BrokerSettings().port)) != BrokerSettings().port:
        draft.broker_port = port
    _write(path, draft.text().encode(errors="replace"))
    print(f"\nWrote {path}." + ("" if draft.lab["name"] else " Add the lab's name under [lab] before a run."))
    print(f"Start the bench: aliquot run --dashboard{'' if shown == DEFAULT_NAME else f' {shown}'}")
    return 0


def _draft(args: argparse.Namespace) -> ConfigDraft:
    balance = {key: getattr(args, key) for key in _BALANCE_KEYS}
    data = args.data.absolute() if args.data else Path()
    draft = ConfigDraft({"name": args.lab, "address": args.address}, balance, data, args.broker_port)
    for sensor in args.sensor or ():
        model, _, port = sensor.partition("=")
        if model not in model_names() or not port:
            raise InputError(f"give --sensor as MODEL=PORT, with one of {', '.join(model_names())}.")
        draft.add_sensor(model, port)
    return draft


def _complete(draft: ConfigDraft) -> None:
    """Check the flags, and take the readability from the balance if they do not give it."""
    balance = draft.balance
    if not balance["protocol"] or (balance["protocol"] == MANUAL) == bool(balance["port"]):
        raise InputError("give --protocol and --port, or --protocol manual for no cable. Or add --ask.")
    if balance["readability_mg"] is None:
        probe = draft.try_balance()[0] if balance["port"] else None
        if not probe or probe.step_mg is None:
            why = f"the balance gave no weight. {probe.status.reason or ''} Mend that, or " if probe else ""
            raise InputError(f"{why}give the display's last digit, as in --readability 0.01mg.")
        balance["readability_mg"] = probe.step_mg


def _write(path: Path, data: bytes) -> None:
    try:
        with path.open("xb") as file:
            file.write(data)
    except FileExistsError:
        raise InputError(
            f"{path} exists and is left as it is. Name another file, or use --ports to list the ports only."
        ) from None
    except OSError as error:
        missing = isinstance(error, FileNotFoundError)
        remedy = f"Make the folder {path.parent} first." if missing else "Name a file in a folder of yours."
        raise InputError(f"cannot write {path}: {error.strerror}. {remedy}") from None


def _list_ports() -> None:
    ports = serial_ports()
    print("Serial ports:" if ports else "No serial port was found.")
    for port in ports:
        # The description is whatever the adapter says of itself.
        facts = [port.device] * (port.device != port.name) + [printable(port.description.encode())]
        print(f"  {port.name}  ({', '.join(filter(None, facts)) or ('USB' if port.usb else 'built in')})")
    if not any(port.usb for port in ports):
        print(
            "No USB adapter is plugged in. `aliquot init --ports` looks again; a network port is tcp://host:port."
        )
    elif any("/by-path/" in port.name for port in ports):
        print("A by-path name belongs to the USB socket, so keep that adapter in it.")
    if sum(port.usb for port in ports) > 1:
        print("To tell which is which, pull one out and run `aliquot init --ports` again.")
