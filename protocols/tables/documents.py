"""Reads JSON files as editors and shells save them."""

import json
from typing import Any

from aliquot.metrology.errors import InputError
from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables.text import decode


def read_json_object(data: bytes, encoding: str | None = None) -> dict[str, Any]:
    """Strict JSON, in UTF-8 or UTF-16, with or without a byte-order mark. A key may occur once."""
    decoded = decode(data, encoding)
    if not decoded.certain:
        raise InputError("the text is in an unknown code page. Save it as UTF-8.")
    if not decoded.text.strip():
        raise InputError("the file is empty. It needs a JSON object.")
    try:
        document = json.loads(decoded.text, object_pairs_hook=_unique_keys, parse_constant=_refuse_constant)
        json.dumps(document, ensure_ascii=False).encode()
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno} is not JSON ({error.msg}), "
            f"at {shown(error.doc[error.pos : error.pos + 20])}. "
            "JSON has straight double quotes, no comments and no comma after the last item."
        ) from None
    except InputError:
        raise
    except UnicodeEncodeError:
        raise InputError("a \\u escape gives half a character. Remove it.") from None
    except (RecursionError, ValueError):
        raise InputError("the JSON is nested too deeply or has a number that is too long.") from None
    if not isinstance(document, dict):
        raise InputError("the file must hold one JSON object, in curly brackets.")
    return document


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    document: dict[str, Any] = {}
    for key, value in pairs:
        if key in document:
            raise InputError(f"the key {shown(key)} occurs twice. Keep one.")
        document[key] = value
    return document


def _refuse_constant(word: str) -> None:
    raise InputError(f"{word} is not JSON. Write a finite number.")
