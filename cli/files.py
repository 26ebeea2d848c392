"""What the commands share: reading the files that a user names, and flags that carry a unit."""

import argparse
import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from aliquot.metrology.errors import InputError
from aliquot.protocols.mistakes import explain
from aliquot.protocols.tables.documents import read_json_object
from aliquot.protocols.tables.quantities import DecimalMark, parse_quantity
from aliquot.protocols.tables.reader import MAX_BYTES
from aliquot.protocols.tables.table import TableOptions
from aliquot.protocols.tables.trace import TraceRow, read_trace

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


def add_table_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("where the file itself does not say")
    group.add_argument("--decimal", choices=_MARKS, help="the decimal mark in a number like 1,234")
    group.add_argument("--encoding", metavar="NAME", help="the code page, such as cp1252")
    group.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
    group.add_argument("--date-order", choices=("day-first", "month-first"), help="for a date like 3/4/2026")


def table_options(args: argparse.Namespace) -> TableOptions:
    return TableOptions(_MARKS.get(args.decimal), args.encoding, args.sheet, args.date_order)


def load_trace(path: str | Path, args: argparse.Namespace) -> list[TraceRow]:
    """`args` holds the flags of `add_table_options`."""
    data = read_bytes(path)
    with naming(path):
        return read_trace(data, table_options(args))
