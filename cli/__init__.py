"""The `aliquot` command: the one place that wires the layers together.

Each command is a module in `commands` with `configure(parser)` and `main(args) -> int`.
Only the one that is asked for is imported, so that the daemon stays small.
"""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence

from aliquot.metrology.errors import InputError
from aliquot.protocols.version import VERSION
from aliquot.records.errors import StorageError

COMMANDS = {
    "demo": "run a whole simulated bench",
    "init": "set up a bench: ask a few questions and write its config",
    "check": "try a config against its instruments",
    "run": "run the daemon",
    "mosquitto": "write a secured Mosquitto's config and each client's settings",
    "simulate": "run simulated instruments",
    "watch": "show every bench on a broker in the terminal",
    "dashboard": "show every bench on a broker in a browser",
    "evaluate": "compute a result from typed weighings",
    "replay": "run the detector over a recording",
    "decode": "turn captured balance bytes into JSON",
    "report": "make a certificate from results",
    "curve": "fit a liquid handler's correction curve to a result",
    "runs": "list the runs on record",
    "devices": "list or import the register of devices",
    "trace": "follow a certificate's figures back to the readings",
    "approve": "record who approves a certificate",
    "correct": "replace a certificate whose wording is wrong",
    "people": "enrol the people who sign, or list them",
    "verify": "check the journal and recompute its results",
    "backup": "copy the journal, also while the daemon runs",
    "calc": "densities, Z and other bench arithmetic",
    "asyncapi": "describe the MQTT topics and payloads in AsyncAPI 3",
}


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="aliquot",
        description="Calibrate pipettes, liquid handlers and volumetric glassware by weighing.",
        epilog="New here? Try: aliquot demo --once",
    )
    parser.add_argument("--version", action="version", version=f"aliquot {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary)
        if name == chosen:
            _configure(command, name)
    return parser


def command_parser(name: str) -> argparse.ArgumentParser:
    """The parser of one command by itself, for the manual's reference."""
    parser = argparse.ArgumentParser(f"aliquot {name}")
    _configure(parser, name)
    return parser


def _configure(parser: argparse.ArgumentParser, name: str) -> None:
    # Abbreviated, --air would be taken for --air-density, and each new flag could break a script.
    parser.allow_abbrev = False
    parser.description = f"{COMMANDS[name][0].upper()}{COMMANDS[name][1:]}."
    module = importlib.import_module(f"{__name__}.commands.{name}")
    module.configure(parser)
    parser.set_defaults(main=module.main)


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # µ under an ASCII locale
    words = list(sys.argv[1:] if argv is None else argv)
    parser = _parser(words[0] if words else None)
    args = parser.parse_args(words)
    if "main" not in args:
        parser.print_help()
        return 0
    try:
        status: int = args.main(args)
        sys.stdout.flush()
    except (InputError, StorageError) as error:
        print(f"aliquot {words[0]}: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Keep the flush at exit from failing too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        return 130
    return status
