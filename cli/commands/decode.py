"""`aliquot decode`: captured balance bytes to one JSON object for each line."""

import argparse
import contextlib
import io
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import cast

from aliquot.config.balances import MANUAL
from aliquot.metrology.errors import InputError
from aliquot.protocols.balances import custom
from aliquot.protocols.balances.diagnosis import diagnose
from aliquot.protocols.balances.dialect import Dialect
from aliquot.protocols.balances.line import BalanceLine, LineKind
from aliquot.protocols.balances.registry import DIALECTS, dialect_named
from aliquot.protocols.balances.tracking import UnitMemory
from aliquot.protocols.framing import OVERLONG

_SAMPLE_BYTES = 4096


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--protocol", required=True, metavar="NAME", help=f"{', '.join(DIALECTS)} or custom")
    parser.add_argument("--pattern", metavar="REGEX", help="for custom: the pattern to try, as in the config")
    parser.add_argument("--unit", choices=("g", "mg", "kg"), default="g", help="if the pattern has no unit")
    parser.add_argument("file", nargs="?", default="-", metavar="FILE", help="default: standard input")


def main(args: argparse.Namespace) -> int:
    dialect = _dialect(args)
    framer, units = dialect.framer(), UnitMemory()
    sample, understood = b"", False
    for chunk in _chunks(args.file):
        sample = (sample + chunk)[:_SAMPLE_BYTES]
        for frame in framer.feed(chunk):
            line = units.complete(dialect.parse(frame))
            understood = understood or line.kind is not LineKind.UNKNOWN
            print(json.dumps(_described(line, frame)))
        sys.stdout.flush()  # the input may be a live port
    if framer.pending:
        print(json.dumps({"kind": "incomplete", "line": _text(framer.pending)}))
    if not understood and sample.strip():
        finding = diagnose(dialect, sample, baud=None)
        hint = f" {finding.sentence}" if finding.cause in ("dialect", "parity", "format") else ""
        print(f"aliquot decode: no whole line was understood as {dialect.name}.{hint}", file=sys.stderr)
    return 0


def _dialect(args: argparse.Namespace) -> Dialect:
    if (args.protocol == custom.NAME) != bool(args.pattern):
        raise InputError("--protocol custom and --pattern go together; give both or neither.")
    if args.protocol == MANUAL:
        raise InputError("a manual balance sends nothing to decode. Name the protocol of the capture.")
    try:
        return (
            custom.custom_dialect(args.pattern, None, args.unit)
            if args.pattern
            else dialect_named(args.protocol)
        )
    except InputError as error:
        raise InputError(f"--pattern: {error}" if args.pattern else f"{args.protocol!r} is {error}") from None


def _chunks(name: str) -> Iterator[bytes]:
    try:
        with contextlib.nullcontext(sys.stdin.buffer) if name == "-" else Path(name).open("rb") as file:
            yield from iter(cast(io.BufferedReader, file).read1, b"")
    except OSError as error:
        raise InputError(f"cannot read {name!r}: {error.strerror}. Name a file of captured bytes.") from None


def _described(line: BalanceLine, frame: bytes) -> dict[str, object]:
    keys: dict[str, object] = {"kind": line.kind}
    if line.kind is LineKind.WEIGHT:
        keys |= {"mass_g": line.mass_g, "stable": line.stable}
    if line.unit:
        keys["unit"] = line.unit
    if line.text:
        keys[line.field or "text"] = line.text
    return keys | {"line": _text(frame)}


def _text(frame: bytes) -> str:
    return frame.replace(OVERLONG, b"...").decode("latin-1")
