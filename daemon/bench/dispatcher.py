"""Where requests come in: each is read, checked against those already answered, and handed on."""

import codecs
import hashlib
import json
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from pydantic import ValidationError
from pydantic_core import from_json

from aliquot.daemon.bench.call import Call
from aliquot.daemon.bench.message_sink import MessageSink
from aliquot.metrology.errors import InputError
from aliquot.protocols.mistakes import explain, shown
from aliquot.protocols.mqtt.commands import COMMANDS
from aliquot.protocols.mqtt.requests import MAX_REQUEST_BYTES, Request
from aliquot.records.errors import RefusalError
from aliquot.records.journal import answers
from aliquot.records.journal.store import Journal
from aliquot.records.register import with_register

MAX_COMMAND_CHARS = 100
MAX_MISTAKES = 20
_TRANSACTION = re.compile(rb'"transaction"\s{0,20}:\s{0,20}("(?:[^"\\]|\\.){1,1000}")')

Handler = Callable[[Call, Any], None]
"""Given the command's own request model. It answers the call, now or later, or raises."""


class Dispatcher:
    def __init__(self, handlers: Mapping[str, Handler], journal: Journal, sink: MessageSink) -> None:
        self._handlers, self._journal, self._sink = handlers, journal, sink
        self._open: dict[str, Call] = {}  # one for each balance at most

    def receive(self, command: str, payload: bytes, retained: bool) -> None:
        call = Call(command, partial(self._sink.respond, command[:MAX_COMMAND_CHARS]))
        with call.guarded():
            try:
                body = _object(payload)
            except InputError:
                call.transaction = _salvaged_transaction(payload)
                self._require_known(command)
                raise
            if isinstance(transaction := body.get("transaction"), str) and len(transaction) <= 1000:
                call.transaction = transaction
            self._require_known(command)
            if retained:
                raise InputError(
                    "A retained request is never carried out. Publish requests without the retain flag, and "
                    "clear this one with an empty retained message."
                )
            call.digest = hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()
            if not self._is_repeat(call):
                self._handlers[command](call, self._validated(command, body))
                if not call.answered:
                    self._open[call.transaction or ""] = call

    def _require_known(self, command: str) -> None:
        if command not in self._handlers:
            known = ", ".join(self._handlers)
            raise RefusalError(
                "unknown_command", f"There is no command {shown(command)}; use one of {known}."
            )

    def _is_repeat(self, call: Call) -> bool:
        """If so it has its first answer, or will have the one that the first is waiting for."""
        if call.transaction is None:
            return False
        self._open = {transaction: other for transaction, other in self._open.items() if not other.answered}
        first = self._open.get(call.transaction) or answers.recall(self._journal, call.transaction)
        if first is None:
            return False
        if (first.command, first.digest) != (call.command, call.digest):
            raise RefusalError(
                "transaction_reused",
                f"This transaction was used for another `{first.command}` request. Give each its own, "
                "best a UUID, and repeat one only with the same body.",
            )
        if isinstance(first, answers.StoredAnswer):
            call.succeed(first.data)
        return True

    def _validated(self, command: str, body: dict[str, Any]) -> Request:
        model = COMMANDS[command].request
        if command == "start":
            body = with_register(self._journal, body)
        try:
            # Strict, so that "10" or true is never taken for a number; as JSON, so that dates may be text.
            return model.model_validate_json(json.dumps(body), strict=True, by_name=False)
        except ValidationError as error:
            raise InputError("; ".join(explain(error, model)[:MAX_MISTAKES])) from None


def _salvaged_transaction(payload: bytes) -> str | None:
    """Without it, the sender of a NaN or a stray comma would wait for ever for its refusal."""
    if found := _TRANSACTION.search(payload):
        with suppress(ValueError):
            return str(from_json(found[1], cache_strings=False))
    return None


def _object(payload: bytes) -> dict[str, Any]:
    example = '{"transaction": "a1"}'
    if len(payload) > MAX_REQUEST_BYTES:
        raise InputError(f"The request has {len(payload)} bytes; send at most {MAX_REQUEST_BYTES}.")
    try:
        body = from_json(payload.removeprefix(codecs.BOM_UTF8), allow_inf_nan=False, cache_strings=False)
    except ValueError as error:
        raise InputError(
            f"The request is not JSON ({error}). Send an object in UTF-8, such as {example}."
        ) from None
    if not isinstance(body, dict):
        raise InputError(f"The request is not a JSON object. Send one such as {example}.")
    return body
