"""Reads results from a file of result documents, replies or an MQTT subscriber's output."""

import json
import re
from collections.abc import Iterator
from typing import Any

from pydantic import ValidationError

from aliquot.metrology.errors import InputError
from aliquot.metrology.result import SCHEMA, Result
from aliquot.protocols.mistakes import explain, shown
from aliquot.protocols.tables.documents import read_json_object
from aliquot.protocols.tables.text import decode

_NOT_A_RESULT = (
    "there is no result document in it. Give the output of `aliquot evaluate --json`, "
    "a message from the topic result/<balance>, or the reply to `get_run`."
)
_SHOWN_MISTAKES = 8
_OBJECT = re.compile(r'\{\s*["}]')


def read_results(data: bytes) -> list[Result]:
    """Every result in the text, in order. Other messages and a later release's keys are passed over."""
    messages = list(_messages(data))
    results = [_result(document) for message in messages if (document := _document_in(message))]
    if not results:
        raise InputError(_why_none(messages[-1]))
    return results


def _messages(data: bytes) -> Iterator[dict[str, Any]]:
    """Each JSON object, whatever stands between them: topics, line ends, an array's commas."""
    decoded = decode(data, None)
    text, end = decoded.text, 0
    if not (decoded.certain and _OBJECT.search(text)):
        yield read_json_object(data)
        return
    while (start := text.find("{", end)) >= 0:
        try:
            _, end = json.JSONDecoder().raw_decode(text, start)
        except (ValueError, RecursionError):
            # Raises the error. Blanking the earlier text keeps its line and column right.
            yield read_json_object((re.sub(r"[^\n]", " ", text[:start]) + text[start:]).encode())
            return
        yield read_json_object(text[start:end].encode())


def _document_in(message: dict[str, Any]) -> dict[str, Any] | None:
    if isinstance(payload := message.get("payload"), str) and _OBJECT.match(payload):  # mosquitto_sub -F %j
        message = read_json_object(payload.encode())
    for key in ("payload", "data", "result"):
        if isinstance(message.get(key), dict):
            message = message[key]
    return message if str(message.get("schema")).startswith(SCHEMA.rstrip("0123456789")) else None


def _result(document: dict[str, Any]) -> Result:
    if document["schema"] != SCHEMA:
        raise InputError(
            f"the result is in the format {shown(document['schema'])}. Upgrade Aliquot to read it."
        )
    try:
        return Result.model_validate(document, extra="ignore")
    except ValidationError as error:
        mistakes = explain(error, Result)[:_SHOWN_MISTAKES]
        raise InputError("\n  ".join(["the result is damaged. Fetch it again.", *mistakes])) from None


def _why_none(message: dict[str, Any]) -> str:
    if message.get("status") == "error":
        return f"this reply is an error, {shown(message.get('error'))}. Ask for the run again."
    run = message.get("data", message)
    if isinstance(run, dict) and run.get("state") in ("running", "aborted") and "result" in run:
        return f"the run is {run['state']} and has no result. Only a finished run has a certificate."
    return _NOT_A_RESULT
