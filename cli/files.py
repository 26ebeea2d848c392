"""What the commands share: reading the files that a user names, and flags that carry a unit."""

import argparse
import json
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from aliquot.metrology.errors import InputError
from aliquot.protocols.mistakes import explain, shown
from aliquot.protocols.tables.documents import read_json_object
from aliquot.protocols.tables.options import TableOptions
from aliquot.protocols.tables.quantities import DecimalMark, parse_quantity
from aliquot.protocols.tables.reader import MAX_BYTES
from aliquot.protocols.tables.trace import TraceRow, read_recording

ValidatedT = TypeVar("ValidatedT", bound=BaseModel)

_MARKS: dict[str, DecimalMark] = {"point": ".", "comma": ","}


def name_of(path: str | Path) -> str:
    if str(path) == "-":
        return "standard input"
    return "".join(char if char.isprintable() else "?" for char in str(path))


@contextmanager
def naming(path: str | Path) -> Iterator[None]:
    """Put the file's name before any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name_of(path)}: {error}") from None


def read_bytes(path: str | Path, max_bytes: int = MAX_BYTES) -> bytes:
    """A whole file; "-" is standard input. No more than the limit is ever read."""
    with naming(path):
        try:
            if str(path) == "-":
                data = sys.stdin.buffer.read(max_bytes + 1)
            else:
                with Path(path).open("rb") as file:
                    data = file.read(max_bytes + 1)
        except FileNotFoundError:
            raise InputError("there is no such file. Check the name and the folder.") from None
        except IsADirectoryError:
            raise InputError("this is a folder. Name a file in it.") from None
        except OSError as error:
            raise InputError(f"the file cannot be read ({error.strerror}).") from None
        if len(data) > max_bytes:
            raise InputError(f"the file is larger than the limit of {max_bytes / 1e6:g} MB.")
    return data


def read_json(path: str | Path) -> dict[str, Any]:
    data = read_bytes(path)
    with naming(path):
        return read_json_object(data)


def validated(model: type[ValidatedT], document: dict[str, Any]) -> ValidatedT:
    """All of a document's mistakes at once, as one `InputError`."""
    try:
        return model.model_validate(document)
    except ValidationError as error:
        raise InputError("\n  ".join(explain(error, model))) from None


def as_json(record: BaseModel) -> str:
    """In ASCII, so that it survives any locale and any shell's redirection."""
    return json.dumps(record.model_dump(mode="json"), indent=2, allow_nan=False)


def quantity(unit: str, *, bare: bool = False) -> Callable[[str], float]:
    """An argparse type for "200ul" or "0,2 ml", in `unit`. With `bare`, the unit may be left out."""

    def parse(text: str) -> float:
        try:
            return parse_quantity(text, unit, bare=bare)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return parse


def add_table_options(parser: argparse.ArgumentParser, *, recording: bool = True) -> None:
    add = parser.add_argument_group("where the file itself does not say").add_argument
    pairs: dict[str, Any] = {"action": "append", "type": _pair, "default": None}
    add("--column", metavar="ROLE=HEADING", help="what a column holds, such as mass_g=Weight", **pairs)
    add("--where", metavar="HEADING=VALUE", help="read only the rows with that value", **pairs)
    add("--skip-rows", metavar="ROWS", type=_row_numbers, help="leave out these rows, such as 12,20-31")
    add("--decimal", choices=_MARKS, help="the decimal mark in a number like 1,234")
    add("--encoding", metavar="NAME", help="the code page, such as cp1252")
    add("--sheet", metavar="NAME", help="read only this sheet of a workbook")
    add("--date-order", choices=("day-first", "month-first"), help="for a date like 3/4/2026")
    if recording:
        add("--interval", type=quantity("s"), metavar="TIME", help="between readings that have no time: 0.1s")


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name.strip() and equals):
        raise argparse.ArgumentTypeError(f"{shown(text)} needs a name, an equals sign and a value")
    return name.strip(), value.strip()


def _row_numbers(text: str) -> frozenset[int]:
    spans = [re.fullmatch(r" *(\d{1,7})(?:-(\d{1,7}))? *", part) for part in text.split(",")]
    if not all(span and int(span[1]) <= int(span[2] or span[1]) for span in spans):
        raise argparse.ArgumentTypeError(f"{shown(text)} is not like 12 or 12,20-31")
    return frozenset(n for span in spans if span for n in range(int(span[1]), int(span[2] or span[1]) + 1))


def table_options(args: argparse.Namespace) -> TableOptions:
    return TableOptions(
        _MARKS.get(args.decimal),
        args.encoding,
        args.sheet,
        args.date_order,
        columns=tuple(args.column or ()),
        where=tuple(args.where or ()),
        skip_rows=args.skip_rows or frozenset(),
        interval_s=getattr(args, "interval", None),
    )


def say_reading(path: str | Path, reading: Iterable[str]) -> None:
    """Says on standard error what was read as what."""
    lines = ("".join(char if char.isprintable() else "?" for char in line) for line in reading)
    print(f"Read from {name_of(path)}:", *lines, sep="\n  ", file=sys.stderr)


def load_trace(path: str | Path, args: argparse.Namespace) -> list[TraceRow]:
    """`args` holds `readability` and the flags of `add_table_options`."""
    data = read_bytes(path)
    with naming(path):
        recording = read_recording(data, replace(table_options(args), readability_mg=args.readability))
    say_reading(path, recording.reading)
    return recording.rows
