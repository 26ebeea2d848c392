"""Parsing requests, and passing each to its handler."""

import hashlib
import json
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from pydantic import ValidationError

from aliquot.daemon.bench.call import Call
from aliquot.daemon.bench.message_sink import MessageSink
from aliquot.metrology.errors import InputError
from aliquot.protocols.mistakes import explain, shown
from aliquot.protocols.mqtt.commands import COMMANDS
from aliquot.protocols.mqtt.requests import Request
from aliquot.protocols.mqtt.transactions import request_body, transaction_of
from aliquot.records.errors import RefusalError
from aliquot.records.journal import answers
from aliquot.records.journal.store import Journal
from aliquot.records.register import with_register

MAX_COMMAND_CHARS = 100
MAX_MISTAKES = 20

Handler = Callable[[Call, Any], None]
"""Takes the command's request model. It answers the call, now or later, or raises."""


class Dispatcher:
    """Validates each request and calls its handler. A retry gets the stored reply."""

    def __init__(self, handlers: Mapping[str, Handler], journal: Journal, sink: MessageSink) -> None:
        self._handlers, self._journal, self._sink = handlers, journal, sink
        self._open: dict[str, Call] = {}  # one for each balance at most

    def receive(self, command: str, payload: bytes, retained: bool) -> None:
        call = Call(
            command, partial(self._sink.respond, command[:MAX_COMMAND_CHARS]), transaction_of(payload)
        )
        with call.guarded():
            self._require_known(command)
            body = request_body(payload)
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
        """True for a duplicate transaction. Resends the stored reply, if there is one yet."""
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
