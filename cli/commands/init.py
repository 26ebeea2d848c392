"""`aliquot init`: a commented config to start from, and the ports that it could name."""

import argparse
import shlex
from importlib.resources import files
from pathlib import Path

from aliquot.instruments.discovery import serial_ports
from aliquot.metrology.errors import InputError
from aliquot.protocols.framing import printable

DEFAULT_NAME = "bench.toml"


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


def main(args: argparse.Namespace) -> int:
    if args.ports:
        _list_ports()
        return 0
    path = _write_example(args.config)
    print(f"Wrote {path}.\n")
    _list_ports()
    print(f"\nPut your instruments into the file, then try them: aliquot check {shlex.quote(str(path))}")
    return 0


def _write_example(path: Path) -> Path:
    example = files("aliquot.config").joinpath("examples", DEFAULT_NAME).read_bytes()
    try:
        path = path / DEFAULT_NAME if path.is_dir() else path
        with path.open("xb") as file:
            file.write(example)
    except FileExistsError:
        raise InputError(
            f"{path} exists and is left as it is. Name another file, or use --ports to list the ports only."
        ) from None
    except OSError as error:
        missing = isinstance(error, FileNotFoundError)
        remedy = f"Make the folder {path.parent} first." if missing else "Name a file in a folder of yours."
        raise InputError(f"cannot write {path}: {error.strerror}. {remedy}") from None
    return path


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
