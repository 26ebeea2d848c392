"""The MQTT contract as an AsyncAPI 3 document, made from the message models."""

import inspect
from collections.abc import Iterable, Iterator
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaMode, JsonSchemaValue, models_json_schema

from aliquot.metrology.record import Record
from aliquot.metrology.result import Result
from aliquot.protocols.mqtt import state
from aliquot.protocols.mqtt.commands import COMMANDS
from aliquot.protocols.mqtt.events import Envelope, Event
from aliquot.protocols.mqtt.requests import Failure, Success
from aliquot.protocols.mqtt.topics import Topic
from aliquot.protocols.version import VERSION

Json = dict[str, Any]

_ABOUT = """\
A gravimetric calibration bench on MQTT 5 or 3.1.1, seen from its daemon. Payloads are strict JSON objects,
with the unit in the key and null for unknown. A later release may add keys and enum values to what it
publishes, so ignore those that you do not know. In a request, an unknown key is refused.

Each request is answered with its `transaction`. One that changed something and is sent again gets its first
answer and does nothing more. Events are delivered at least once and in order; `seq` shows a repeat or a gap.
With MQTT 5, an answer also goes to the request's response topic, and carries its correlation data.

A robot sends `tare`, dispenses, and sends `delivered`, which is answered at once. The event `measurement`
follows. `measurement_settled` may then replace it under the same `index`: count each `index` once.
"""
_PARAMETERS = {
    "bench": "The `id` under [bench] in the daemon's config.",
    "balance": "The balance's id in that config.",
    "id": "The balance's or the sensor's id in that config.",
}
_STATES: dict[str, tuple[str | None, type[Record], str]] = {
    "status": (None, state.BenchStatus, "Whether the daemon is there. It is also the last will."),
    "instrument": ("id", state.InstrumentState, "Each balance and sensor."),
    "balance": ("balance", state.Weight, "Each reading of a balance."),
    "environment": (None, state.EnvironmentState, "The room's values."),
    "conditions": (None, state.Conditions, "Whether the room is ready, and each criterion."),
    "run": ("balance", state.RunState, "Where the run stands, and what it waits for."),
    "result": ("balance", Result, "The last run that was finished there. Compare its run_id with yours."),
}
_DEVICE = "The item under test. It needs `kind` and `nominal_ul` too, unless the register knows its `id`."
_CORRELATION = {"correlationId": {"location": "$message.payload#/transaction"}}


class _Draft7(GenerateJsonSchema):
    """AsyncAPI's schemas are JSON Schema draft 7, with a `discriminator` of their own."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def model_schema(self, schema: Any) -> JsonSchemaValue:
        made = super().model_schema(schema)
        if self.mode == "serialization":
            made.pop("additionalProperties", None)
        return made

    def tuple_schema(self, schema: Any) -> JsonSchemaValue:
        made = super().tuple_schema(schema)
        if "prefixItems" in made:
            made["items"] = made.pop("prefixItems")
        return made

    def tagged_union_schema(self, schema: Any) -> JsonSchemaValue:
        return {"anyOf": super().tagged_union_schema(schema)["oneOf"]}

    def default_schema(self, schema: Any) -> JsonSchemaValue:
        made = super().default_schema(schema)
        if made.get("default") is None or self.mode == "serialization":
            made.pop("default", None)
        return made


class _Schemas:
    def __init__(self, models: Iterable[type[Record]], mode: JsonSchemaMode, prefix: str) -> None:
        self._mode = mode
        self._refs, whole = models_json_schema(
            [(model, mode) for model in models],
            ref_template=f"#/components/schemas/{prefix}{{model}}",
            schema_generator=_Draft7,
        )
        self.by_name: Json = {prefix + name: schema for name, schema in whole["$defs"].items()}

    def ref(self, model: type[Record]) -> Json:
        return self._refs[model, self._mode]

    def of(self, model: type[Record]) -> Json:
        schema: Json = self.by_name[self.ref(model)["$ref"].rpartition("/")[2]]
        return schema


def describe() -> Json:
    events = {event.TYPE: event for event in _kinds_of(Event)}
    answers = [model for command in COMMANDS.values() for model in command.data]
    states = [model for _, model, _ in _STATES.values()]
    sent = _Schemas([*states, Envelope, *events.values(), Success, Failure, *answers], "serialization", "")
    received = _Schemas([command.request for command in COMMANDS.values()], "validation", "request.")
    received.by_name["request.Device"] |= {"required": ["id"], "description": _DEVICE}
    channels: Json = {}
    operations: Json = {}

    def publish(name: str, topic: Topic, summary: str, payload: Json, qos: int, retain: bool) -> None:
        channels[name] = _channel(topic, {name: {"payload": payload}})
        operations[name] = _operation("send", name, summary, qos, retain)

    for kind, (parameter, model, summary) in _STATES.items():
        topic, streamed = Topic("{bench}", kind, parameter and f"{{{parameter}}}"), model is state.Weight
        publish(kind, topic, summary, sent.ref(model), 0 if streamed else 1, not streamed)
    for kind, event in sorted(events.items()):
        payload = _joined(sent.of(event), sent.of(Envelope), type={"type": "string", "const": kind})
        publish(
            f"event_{kind}",
            Topic("{bench}", "event", kind),
            inspect.cleandoc(event.__doc__ or kind).splitlines()[0],
            payload,
            1,
            False,
        )
    ok, error = ({"type": "string", "const": status} for status in ("ok", "error"))
    sent.of(Failure).update(_joined(sent.of(Failure), status=error))
    for name, command in COMMANDS.items():
        request, response = f"request_{name}", f"response_{name}"
        data = [sent.ref(model) for model in command.data]
        success = _joined(sent.of(Success), status=ok, data=data[0] if len(data) == 1 else {"anyOf": data})
        channels[request] = _channel(
            Topic("{bench}", "request", name),
            {request: {"payload": received.ref(command.request), **_CORRELATION}},
        )
        channels[response] = _channel(
            Topic("{bench}", "response", name),
            {
                f"{name}_ok": {"payload": success, **_CORRELATION},
                f"{name}_error": {"payload": sent.ref(Failure), **_CORRELATION},
            },
        )
        operations[name] = _operation("receive", request, command.summary, 1, False)
        operations[name]["reply"] = {"channel": {"$ref": f"#/channels/{response}"}}
    parameters = {name: {"description": text} for name, text in _PARAMETERS.items()}
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "Aliquot", "version": VERSION, "description": _ABOUT, "license": {"name": "MIT"}},
        "servers": {"embedded": {"host": "127.0.0.1:1883", "protocol": "mqtt", "protocolVersion": "3.1.1"}},
        "defaultContentType": "application/json",
        "channels": channels,
        "operations": operations,
        "components": {"parameters": parameters, "schemas": _used(channels, sent.by_name | received.by_name)},
    }


def _kinds_of(base: type[Event]) -> Iterator[type[Event]]:
    for kind in base.__subclasses__():
        if "TYPE" in vars(kind):
            yield kind
        yield from _kinds_of(kind)


def _joined(first: Json, *others: Json, **always: Json) -> Json:
    """One flat object, as dashboards and code generators like it."""
    properties: Json = {}
    required: list[str] = []
    for schema in (first, *others):
        properties |= schema["properties"]
        required += schema.get("required", ())
    return {**first, "properties": properties | always, "required": sorted({*required, *always})}


def _channel(topic: Topic, messages: Json) -> Json:
    names = [name for name in _PARAMETERS if f"{{{name}}}" in str(topic)]
    parameters = {name: {"$ref": f"#/components/parameters/{name}"} for name in names}
    return {"address": str(topic), "parameters": parameters, "messages": messages}


def _operation(action: str, channel: str, summary: str, qos: int, retain: bool) -> Json:
    return {
        "action": action,
        "channel": {"$ref": f"#/channels/{channel}"},
        "summary": summary,
        "bindings": {"mqtt": {"qos": qos, "retain": retain, "bindingVersion": "0.2.0"}},
    }


def _used(channels: Json, schemas: Json) -> Json:
    """Without those that were only joined into others."""
    used: Json = {}
    pending: list[object] = [channels]
    while pending:
        if isinstance(node := pending.pop(), list):
            pending += node
        elif isinstance(node, dict):
            pending += node.values()
            folder, _, name = str(node.get("$ref")).rpartition("/")
            if folder == "#/components/schemas" and name not in used:
                used[name] = schemas[name]
                pending.append(schemas[name])
    return dict(sorted(used.items()))
