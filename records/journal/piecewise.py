"""Encodes, validates and frees a large result in short steps.

One call into C holds the interpreter until it returns, so one long call would stall the daemon's event loop.
"""

import json
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from pydantic_core import to_jsonable_python

from aliquot.metrology.record import Record
from aliquot.metrology.result import Measurement, Point, Result

_ENCODER = json.JSONEncoder(
    default=to_jsonable_python, ensure_ascii=False, allow_nan=False, separators=(",", ":")
)
_STEP_CHARACTERS = 2**16


class EncodedJson:
    """A value that is encoded already, so that it can be freed. `to_json` takes it in the value's place."""

    def __init__(self, value: object, encode: Callable[[object], str] = _ENCODER.encode) -> None:
        self.pieces = list(_json_pieces(value, encode))


def to_json(value: object) -> str:
    return "".join(EncodedJson(value).pieces)


def utf8_pieces(text: str) -> Iterator[bytes]:
    for start in range(0, len(text), _STEP_CHARACTERS):
        yield text[start : start + _STEP_CHARACTERS].encode()


def stored_result(document: Mapping[str, Any]) -> Result:
    """Keys of a later release are ignored."""
    models: dict[str, type[Record]] = {"points": Point, "measurements": Measurement}
    parts = {
        key: [model.model_validate(item, extra="ignore") for item in document[key]]
        for key, model in models.items()
        if isinstance(document.get(key), list)
    }
    return Result.model_validate({**document, **parts}, extra="ignore")


def free(items: list[Any]) -> None:
    """Empties the list one item at a time. It helps only if nothing else refers to the items."""
    while items:
        items.pop()


def _json_pieces(value: object, encode: Callable[[object], str]) -> Iterator[str]:
    if isinstance(value, Result):
        value = {Result.model_fields[name].alias or name: item for name, item in value}
    if isinstance(value, EncodedJson):
        yield from value.pieces
    elif isinstance(value, dict) and any(map(_is_large, value.values())):
        for number, (key, item) in enumerate(value.items()):
            yield f"{',' if number else '{'}{encode(key)}:"
            yield from _json_pieces(item, encode)
        yield "}"
    elif isinstance(value, list | tuple) and _is_large(value):
        for number, item in enumerate(value):
            yield "," if number else "["
            yield from _json_pieces(item, encode)
        yield "]"
    else:
        yield encode(value)


def _is_large(value: object) -> bool:
    if isinstance(value, list | tuple):
        return len(value) > 20 and isinstance(value[0], dict | Record)
    return isinstance(value, Result | EncodedJson)
