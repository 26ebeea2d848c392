"""What an AsyncAPI document promises, and which promises a newer one breaks.

`python -m tests.clients.contract` rewrites docs/asyncapi.json, unless that would break one.
"""

import json
import re
import sys
from collections import defaultdict
from pathlib import Path

from jsonschema import Draft7Validator

from aliquot.protocols.mqtt.asyncapi import describe

COMMITTED = Path(__file__).parents[2] / "docs" / "asyncapi.json"
FLOORS = ("minimum", "exclusiveMinimum", "minLength", "minItems")
CEILINGS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems")


def committed():
    return json.loads(COMMITTED.read_text(encoding="utf-8"))


def promises(document):
    """For each place, such as `aliquot/{bench}/status status.state`, a set of (kind, value)."""
    found = defaultdict(set)

    def walk(schema, place):
        if schema is True:
            return
        if "$ref" in schema:
            walk(document["components"]["schemas"][schema["$ref"].rpartition("/")[2]], place)
        found[place] |= {
            (kind, json.dumps(schema[kind]))
            for kind in ("type", "format", "pattern", "default", *FLOORS, *CEILINGS)
            if kind in schema
        }
        values = [schema["const"]] if "const" in schema else schema.get("enum", ())
        found[place] |= {("value", json.dumps(value)) for value in values}
        for branch in schema.get("anyOf", ()):
            walk(branch, place)
        for key, inner in schema.get("properties", {}).items():
            walk(inner, f"{place}.{key}")
        found[place] |= {("required", key) for key in schema.get("required", ())}
        items = schema.get("items", [])
        for index, inner in enumerate(items) if isinstance(items, list) else [("", items)]:
            walk(inner, f"{place}[{index}]")
        if isinstance(others := schema.get("additionalProperties"), dict):
            walk(others, f"{place}.*")

    for channel in document["channels"].values():
        for name, message in channel["messages"].items():
            walk(message["payload"], f"{channel['address']} {name}")
    for operation in document["operations"].values():
        address = document["channels"][operation["channel"]["$ref"].rpartition("/")[2]]["address"]
        found[address] |= {(kind, str(operation["bindings"]["mqtt"][kind])) for kind in ("qos", "retain")}
    return dict(found)


def breaks(old_document, new_document):
    old, new, broken = promises(old_document), promises(new_document), []
    for place, before in old.items():
        if (after := new.get(place)) is None:
            broken.append(f"{place} is gone")
        else:
            judge = _in_request if "/request/" in place else _in_published
            broken += [f"{place}: {change}" for change in judge(before, after)]
    return broken


def _in_published(before, after):
    yield from (f"lost {kind} {x}" for kind, x in before - after if kind not in (*FLOORS, *CEILINGS))
    yield from (f"new type {x}" for kind, x in after - before if kind == "type")


def _in_request(before, after):
    kinds, is_listed = {kind for kind, _ in before}, any(kind == "value" for kind, _ in after)
    for kind, x in before - after:
        if kind in ("type", "default", "qos", "retain") or (kind == "value" and is_listed):
            yield f"lost {kind} {x}"
    for kind, x in after - before:
        earlier = [json.loads(y) for k, y in before if k == kind and kind in (*FLOORS, *CEILINGS)]
        if (
            kind in ("required", "pattern", "format")
            or (kind == "value" and "value" not in kinds)
            or (kind in FLOORS and all(json.loads(x) > y for y in earlier))
            or (kind in CEILINGS and all(json.loads(x) < y for y in earlier))
        ):
            yield f"now demands {kind} {x}"


def channel_of(document, topic):
    for name, channel in document["channels"].items():
        if re.fullmatch(re.sub(r"{\w+}", "[^/]+", channel["address"]), topic):
            return name
    raise AssertionError(f"{topic} is not described")


def mistakes(document, topic, payload):
    schemas = [m["payload"] for m in document["channels"][channel_of(document, topic)]["messages"].values()]
    validator = Draft7Validator({"oneOf": schemas, "components": document["components"]})
    return [
        f"{e.json_path}: {e.message}" for top in validator.iter_errors(payload) for e in top.context or [top]
    ]


if __name__ == "__main__":
    if problems := breaks(committed(), describe()):
        sys.exit("\n".join(["This would break released clients:", *problems]))
    COMMITTED.write_text(json.dumps(describe(), indent=1) + "\n", encoding="utf-8")
