"""One MQTT session for a client of any number of benches: subscriptions, and requests that are retried.

A request goes out again, with the same transaction, after a reconnect, when its bench says `online`,
and after silence. The bench remembers a success, so a copy does nothing more. It does not remember a
refusal, so a copy that crosses one would be carried out behind the back of a caller who was told
"refused". A `ping` therefore follows each copy. A refusal that comes before the ping's answer is set
aside, and the request is then sent once more, alone.

An MQTT 5 broker says when its ACL denies a request. A 3.1.1 broker drops it silently, which looks like
a long wait for the pan. There, a request that stays unanswered is followed by a probe on its topic: an
invalid request, which the bench refuses at once. If pings are answered and probes are not, it is denied.
"""

import contextlib
import json
import re
import time
import uuid
from collections.abc import Mapping
from concurrent.futures import Future, InvalidStateError
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import to_jsonable_python

from aliquot.bus.client import NOT_AUTHORIZED, PACKET_TOO_LARGE
from aliquot.bus.reconnecting import Message as Message
from aliquot.bus.reconnecting import ThreadedClient
from aliquot.config.mqtt import MqttSettings
from aliquot.protocols.mqtt.requests import MAX_REQUEST_BYTES
from aliquot.protocols.mqtt.topics import ROOT, Topic, is_id, parse_topic

TIMEOUT_S = 60.0
RESEND_S = 2.0
MAX_RESEND_S = 16.0
WAITING_COMMANDS = frozenset({"tare", "gross", "zero", "finish"})
"""Commands that wait for the pan. The bench, not the client, limits that wait."""
MAX_PAN_WAIT_S = 1230.0
"""The bench's default wait with the longest settling time and blank that a run may have."""
PROBE_AFTER_S = 10.0
MAX_LOST_PROBES = 2

Model = TypeVar("Model", bound=BaseModel)


class RequestError(Exception):
    """A refusal with the bench's `code`, or no outcome; see `NoAnswerError`. The text has the remedy."""

    def __init__(self, code: str, sentence: str, transaction: str | None = None) -> None:
        super().__init__(code, sentence, transaction)
        self.code, self.sentence, self.transaction = code, sentence, transaction
        self.waivable: tuple[str, ...] = ()
        """For a refused `start`: all that its `override` would have to waive."""

    def __str__(self) -> str:
        return f"{self.code}: {self.sentence}"


class NoAnswerError(RequestError):
    """No answer came in time. The request may or may not have been carried out.

    Codes: `broker_unreachable`, `bench_offline`, `bench_unknown`, `no_answer`, `denied`, `closed`.
    """


class Reply(NamedTuple):
    """The `data` of a successful answer."""

    data: dict[str, Any]
    resent: bool
    """True if the request was sent more than once, so this may be the stored answer to an earlier copy."""


def read_object(payload: bytes) -> dict[str, Any]:
    """Empty for anything but a JSON object."""
    try:
        keys = json.loads(payload)
    except (ValueError, RecursionError):
        return {}
    return keys if isinstance(keys, dict) else {}


def read(model: type[Model], payload: bytes | Mapping[str, Any]) -> Model | None:
    """A later release's keys are ignored. `None` if it is no such message."""
    try:
        return model.model_validate(
            read_object(payload) if isinstance(payload, bytes) else payload, extra="ignore"
        )
    except ValidationError:
        return None


@dataclass(slots=True)
class _Request:
    bench: str
    command: str
    transaction: str
    payload: bytes
    timeout_s: float
    deadline_s: float
    future: Future[Reply] = field(default_factory=Future)
    copies: int = 0
    due_s: float = 0.0
    pause_s: float = 0.0
    ping: str | None = None
    """The transaction of the ping behind the latest copy, until that is answered."""
    refused: bool = False
    """A refusal was set aside."""
    pan_wait_s: float = 0.0
    reachable_s: float | None = None
    """When it was first sent after the last outage."""
    probe: str | None = None
    """The transaction of the probe, once one was sent."""
    lost_probes: int | None = 0
    """`None` once a probe was answered."""

    def restart(self) -> None:
        """After an outage: send it again now. The bench begins its wait anew."""
        self.due_s, self.reachable_s, self.probe, self.lost_probes = 0, None, None, 0


class Session(ThreadedClient):
    """A broker connection in its own thread, with requests to benches that are retried safely."""

    def __init__(self, broker: MqttSettings | str | Path) -> None:
        super().__init__(broker)
        self._requests: list[_Request] = []
        self._presence: dict[str, object] = {}
        self._addressed: set[str] = set()
        self.watch(self._on_link)

    def request(
        self, bench: str, command: str, keys: Mapping[str, object] = {}, *, timeout_s: float = TIMEOUT_S
    ) -> Future[Reply]:
        """The future fails with `RequestError`. Cancelling it ends the retries, not the bench's work.

        `keys` may hold models, and a `transaction`. While the bench answers pings, a command that waits
        for the pan has `timeout_s` on top of the bench's own wait.
        """
        given = keys.get("transaction")
        transaction = str(uuid.uuid4() if given is None else given)
        request = _Request(bench, command, transaction, b"", timeout_s, time.monotonic() + timeout_s)
        if command in WAITING_COMMANDS:
            wait_s = keys.get("timeout_s")
            request.pan_wait_s = wait_s if isinstance(wait_s, int | float) else MAX_PAN_WAIT_S
        try:
            request.payload = _encode(request, keys)
        except (ValueError, TypeError) as error:
            _settle(request, RequestError("bad_request", str(error), transaction))
        else:
            self._call(partial(self._open, request))
            if self._closing:  # its thread may have ended
                _settle(request, self._no_answer(request))
        return request.future

    def _open(self, request: _Request) -> None:
        if not self._addressed:
            self.subscribe(f"{ROOT}/+/status", self._on_status)
        if request.bench not in self._addressed:
            self._addressed.add(request.bench)
            self.subscribe(_responses(request.bench), self._on_response)
        self._requests.append(request)

    def _update(self) -> None:
        now_s = time.monotonic()
        self._requests = [request for request in self._requests if not request.future.done()]
        for request in self._requests:
            if self._closing or now_s >= request.deadline_s:
                _settle(request, self._no_answer(request))
            elif now_s >= request.due_s and _responses(request.bench) in self._granted:
                self._send_copy(request, alone=request.copies == 0)

    def _send_copy(self, request: _Request, alone: bool) -> None:
        topic, now_s = str(Topic(request.bench, "request", request.command)), time.monotonic()
        self._send(topic, request.payload, on_ack=partial(self._on_puback, request))
        request.reachable_s = request.reachable_s or now_s
        request.copies += 1
        # Over a slow link, a ping that is always overtaken by the next copy would never count.
        request.pause_s = min(2 * request.pause_s, MAX_RESEND_S) if request.ping else RESEND_S
        request.due_s = now_s + min(request.pause_s, request.timeout_s / 3)
        request.ping = None if alone or request.command == "ping" else str(uuid.uuid4())
        if request.ping:
            overdue = now_s - request.reachable_s >= min(PROBE_AFTER_S, request.timeout_s / 3)
            is_mqtt_5 = self._connection and self._connection.mqtt_5
            if overdue and not is_mqtt_5 and request.lost_probes is not None:
                request.probe = request.probe or f"probe-{uuid.uuid4()}"
                self._send(topic, json.dumps({"transaction": request.probe, "timeout_s": -1}).encode())
            ping = json.dumps({"transaction": request.ping}).encode()
            self._send(str(Topic(request.bench, "request", "ping")), ping)

    def _on_puback(self, request: _Request, refusal: str | None) -> None:
        if refusal == NOT_AUTHORIZED:
            # An earlier copy may have been let through.
            kind = RequestError if request.copies == 1 else NoAnswerError
            _settle(request, kind("denied", self._denial(request, "denies"), request.transaction))
        elif refusal and refusal.startswith(PACKET_TOO_LARGE):
            sentence = f"The broker refuses the request ({refusal}). Send less, or raise its size limit."
            _settle(request, RequestError("bad_request", sentence, request.transaction))

    def _denial(self, request: _Request, verb: str) -> str:
        login = f'the user "{name}"' if (name := self._settings.username) else "clients without a login"
        return (
            f"The broker {verb} `{request.command}` on {request.bench} to {login}. "
            "Use a rig's login, or allow the request and its response in the broker's ACL."
        )

    def _on_link(self, _problem: str | None) -> None:
        self._presence.clear()
        for request in self._requests:
            request.restart()

    def _on_status(self, message: Message) -> None:
        if (topic := parse_topic(message.topic)) is None or not is_id(topic.bench):
            return
        self._presence[topic.bench] = state = read_object(message.payload).get("state")
        for request in self._requests:
            if request.bench == topic.bench and state == "online" and not message.retained:
                request.restart()

    def _on_response(self, message: Message) -> None:
        if message.retained or not self._requests or (topic := parse_topic(message.topic)) is None:
            return
        keys = read_object(message.payload)
        transaction = keys.get("transaction")
        for request in self._requests:
            if request.bench != topic.bench or request.future.done():
                continue
            if (topic.name, transaction) == (request.command, request.transaction):
                self._on_answer(request, keys)
            elif request.probe and (topic.name, transaction) == (request.command, request.probe):
                request.lost_probes = None
            elif request.ping and (topic.name, transaction) == ("ping", request.ping):
                self._on_ping_answer(request)

    def _on_ping_answer(self, request: _Request) -> None:
        request.ping = None
        if request.command in WAITING_COMMANDS and request.reachable_s:
            waited_s = min(time.monotonic(), request.reachable_s + request.pan_wait_s)
            request.deadline_s = max(request.deadline_s, waited_s + request.timeout_s)
        if request.refused:
            request.refused = False
            self._send_copy(request, alone=True)
        elif request.probe and request.lost_probes is not None:
            request.lost_probes += 1
            if request.lost_probes >= MAX_LOST_PROBES:
                sentence = self._denial(request, "passes pings on, but seems to deny")
                _settle(request, NoAnswerError("denied", sentence, request.transaction))

    def _on_answer(self, request: _Request, keys: dict[str, Any]) -> None:
        if keys.get("status") == "ok" and isinstance(keys.get("data"), dict):
            _settle(request, Reply(keys["data"], request.copies > 1))
        elif keys.get("status") == "error":
            request.refused = True
            if request.ping is None:
                refusal = RequestError(str(keys.get("code")), str(keys.get("error")), request.transaction)
                if isinstance(waivable := keys.get("waivable"), list):
                    refusal.waivable = tuple(map(str, waivable))
                _settle(request, refusal)

    def _no_answer(self, request: _Request) -> NoAnswerError:
        bench, presence = request.bench, dict(self._presence)
        if self._closing:
            code, cause = "closed", "the session is closed."
        elif problem := self.problem:
            code, cause = "broker_unreachable", problem
        elif _responses(bench) in self._refused:
            code, cause = "denied", f"the broker denies reading {_responses(bench)}. Allow it in its ACL."
        elif presence.get(bench) == "offline":
            code, cause = "bench_offline", f"{bench} is offline. Start its daemon, or check its network."
        elif presence.get(bench) == "online":
            code, cause = "no_answer", f"{bench} is silent. See its log, and the broker's ACL."
        else:
            others = ", ".join(sorted(name for name, state in presence.items() if state)[:20])
            remedy = f"It knows {others}." if others else "It knows none: check the URL and start the daemon."
            code, cause = "bench_unknown", f"the broker knows no bench {bench}. {remedy}"
        return NoAnswerError(code, f"No answer to `{request.command}`: {cause}", request.transaction)


def _responses(bench: str) -> str:
    return str(Topic(bench, "response", "+"))


def _encode(request: _Request, keys: Mapping[str, object]) -> bytes:
    """Refuses what the bench could not answer by its transaction."""
    if not is_id(request.bench):
        raise ValueError(f"{request.bench!r} is no bench id. Use the `id` under [bench] in its config.")
    if not re.fullmatch(r"[a-z0-9_]{1,100}", request.command):
        raise ValueError(f"{request.command!r} is no command. Use one such as `start`.")
    if not 0 < len(request.transaction) <= 200:
        raise ValueError("Give a transaction of 1 to 200 characters, best a UUID.")
    try:
        body = {**keys, "transaction": request.transaction}
        payload = json.dumps(body, allow_nan=False, ensure_ascii=False, default=_plain).encode()
    except (ValueError, TypeError) as error:
        raise ValueError(f"The request cannot be written as JSON: {error}.") from None
    if len(payload) > MAX_REQUEST_BYTES:
        raise ValueError(f"The request has {len(payload)} bytes; send at most {MAX_REQUEST_BYTES}.")
    return payload


def _plain(value: object) -> object:
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json", exclude_unset=True)
    if hasattr(value, "tolist"):  # numpy's arrays and numbers
        return value.tolist()
    return to_jsonable_python(value)


def _settle(request: _Request, outcome: Reply | RequestError) -> None:
    with contextlib.suppress(InvalidStateError):  # cancelled meanwhile
        if isinstance(outcome, Reply):
            request.future.set_result(outcome)
        else:
            request.future.set_exception(outcome)
