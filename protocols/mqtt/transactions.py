"""Reading a request's JSON body, and the transaction under which it is answered."""

import codecs
import re
from contextlib import suppress
from typing import Any

from pydantic_core import from_json

from aliquot.metrology.errors import InputError
from aliquot.protocols.mqtt.requests import MAX_REQUEST_BYTES

MAX_ECHOED_CHARS = 1000
"""Longer than `Request` allows, so that the refusal of a long transaction still reaches its sender."""

_TRANSACTION = re.compile(rb'"transaction"\s{0,20}:\s{0,20}("(?:[^"\\]|\\.){1,%d}")' % MAX_ECHOED_CHARS)
_EXAMPLE = '{"transaction": "a1"}'


def request_body(payload: bytes) -> dict[str, Any]:
    if len(payload) > MAX_REQUEST_BYTES:
        raise InputError(f"The request has {len(payload)} bytes; send at most {MAX_REQUEST_BYTES}.")
    try:
        body = from_json(payload.removeprefix(codecs.BOM_UTF8), allow_inf_nan=False, cache_strings=False)
    except ValueError as error:
        raise InputError(
            f"The request is not JSON ({error}). Send an object in UTF-8, such as {_EXAMPLE}."
        ) from None
    if not isinstance(body, dict):
        raise InputError(f"The request is not a JSON object. Send one such as {_EXAMPLE}.")
    return body


def transaction_of(payload: bytes) -> str | None:
    """Also finds it in broken JSON, or the sender of a NaN would never get its refusal."""
    transaction = None
    try:
        transaction = request_body(payload).get("transaction")
    except InputError:
        if found := _TRANSACTION.search(payload):
            with suppress(ValueError):
                transaction = from_json(found[1], cache_strings=False)
    return transaction if isinstance(transaction, str) and len(transaction) <= MAX_ECHOED_CHARS else None
