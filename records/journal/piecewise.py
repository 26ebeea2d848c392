"""Encodes and frees a large result in short steps.

One call into C holds the interpreter until it returns, so one long call would stall the daemon's event loop.
"""

import json
from collections.abc import Iterator
from typing import Any

from pydantic_core import to_jsonable_python

from aliquot.metrology.record import Record
from aliquot.metrology.result import Result

_ENCODER = json.JSONEncoder(
    default=to_jsonable_python, ensure_ascii=False, allow_nan=False, separators=(",", ":")
)
_STEP_CHARACTERS = 2**16


class EncodedJson:
    """A value that is encoded already, so that it can be freed. `to_json` takes it in the value's place."""

    def __init__(self, value: object) -> None:
        self.pieces = list(_json_pieces(value))


def to_json(value: object) -> str:
    return "".join(_json_pieces(value))


def utf8_pieces(text: str) -> Iterator[bytes]:
    for start in range(0, len(text), _STEP_CHARACTERS):
        yield text[start : start + _STEP_CHARACTERS].encode()


def free(items: list[Any]) -> None:
    """Empties the list one item at a time. It helps only if nothing else refers to the items."""
    while items:
        items.pop()


def _json_pieces(value: object) -> Iterator[str]:
    if isinstance(value, Result):
        value = {Result.model_fields[name].alias or name: item for name, item in value}
    if isinstance(value, EncodedJson):
        yield from value.pieces
    elif isinstance(value, dict) and any(map(_is_large, value.values())):
        for number, (key, item) in enumerate(value.items()):
            yield f"{',' if number else '{'}{_ENCODER.encode(key)}:"
            yield from _json_pieces(item)
        yield "}"
    elif isinstance(value, list | tuple) and _is_large(value):
        for number, item in enumerate(value):
            yield "," if number else "["
            yield from _json_pieces(item)
        yield "]"
    else:
        yield _ENCODER.encode(value)


def _is_large(value: object) -> bool:
    if isinstance(value, list | tuple):
        return len(value) > 20 and isinstance(value[0], dict | Record)
    return isinstance(value, Result | EncodedJson)
