import copy
import json

import pytest
from jsonschema import Draft7Validator

from aliquot.cli import main
from aliquot.protocols.mqtt.asyncapi import describe
from aliquot.protocols.mqtt.commands import COMMANDS
from tests.clients.contract import breaks, committed, mistakes, promises


@pytest.fixture(scope="module")
def document():
    return describe()


def test_nothing_that_was_released_is_broken(document):
    assert breaks(committed(), document) == [], "Released names stay. Add beside them."


def test_the_committed_copy_has_every_addition(document):
    old, new = promises(committed()), promises(document)
    changed = sorted(place for place in new if new[place] != old.get(place))
    assert not changed, "Run `python -m tests.clients.contract`, and commit docs/asyncapi.json."


def test_the_command_prints_it(document, capsys):
    assert main(["asyncapi"]) == 0
    assert json.loads(capsys.readouterr().out) == document


def test_every_command_is_there_with_its_reply(document):
    for name in COMMANDS:
        reply = document["operations"][name]["reply"]["channel"]["$ref"].rpartition("/")[2]
        assert document["channels"][reply]["address"] == f"aliquot/{{bench}}/response/{name}"


def test_schemas_are_draft_7_and_only_requests_are_closed(document):
    for name, schema in document["components"]["schemas"].items():
        Draft7Validator.check_schema(schema)
        assert (schema.get("additionalProperties") is False) == name.startswith("request."), name
    assert not {"prefixItems", "discriminator", "$defs"} & set(json.dumps(document).split('"'))


WEIGHT = {"time": "2026-01-05T08:00:00Z", "mass_g": 1.5, "stable": True}


@pytest.mark.parametrize(
    ("tail", "payload", "valid"),
    [
        ("balance/main", WEIGHT | {"later": 1}, True),
        ("balance/main", WEIGHT | {"mass_g": "1.5"}, False),
        ("request/tare", {"transaction": "a1"}, True),
        ("request/tare", {"transaction": "a1", "later": 1}, False),
        ("request/tare", {}, False),
        ("response/tare", {"transaction": "a1", "status": "ok", "data": {}}, False),
        ("response/tare", {"transaction": None, "status": "error", "code": "busy", "error": "Wait."}, True),
    ],
)
def test_what_it_admits(document, tail, payload, valid):
    assert (not mistakes(document, f"aliquot/bench-1/{tail}", payload)) == valid


def keys(document, model):
    return document["components"]["schemas"][model]["properties"]


def required(document, model):
    return document["components"]["schemas"][model]["required"]


BREAKING = {
    "topic removed": lambda d: (d["channels"].pop("event_tare"), d["operations"].pop("event_tare")),
    "topic renamed": lambda d: d["channels"]["run"].update(address="aliquot/{bench}/runs/{balance}"),
    "no longer retained": lambda d: d["operations"]["run"]["bindings"]["mqtt"].update(retain=False),
    "nested key removed": lambda d: keys(d, "BudgetRow").pop("dof"),
    "key may be absent": lambda d: required(d, "Weight").remove("stable"),
    "type changed": lambda d: keys(d, "Weight").update(mass_g={"type": "string"}),
    "may be null": lambda d: keys(d, "Tared").update(
        tare_g={"anyOf": [{"type": "number"}, {"type": "null"}]}
    ),
    "code removed": lambda d: keys(d, "Failure")["code"]["enum"].remove("busy"),
    "request key removed": lambda d: keys(d, "request.TareRequest").pop("timeout_s"),
    "request value removed": lambda d: keys(d, "request.Device")["kind"]["enum"].remove("flask"),
    "newly required": lambda d: required(d, "request.Device").append("maker"),
    "range narrowed": lambda d: keys(d, "request.EventsRequest")["limit"].update(maximum=10),
    "default changed": lambda d: keys(d, "request.StartRequest")["mode"].update(default="auto"),
}
HARMLESS = {
    "key added": lambda d: (
        keys(d, "Weight").update(x={"type": "number"}),
        required(d, "Weight").append("x"),
    ),
    "code added": lambda d: keys(d, "Failure")["code"]["enum"].append("later"),
    "option added": lambda d: keys(d, "request.Device").update(x={"type": "object", "required": ["y"]}),
    "no longer required": lambda d: required(d, "request.DiscardRequest").remove("reason"),
    "range widened": lambda d: keys(d, "request.EventsRequest")["limit"].update(maximum=10_000),
}


@pytest.mark.parametrize("change", BREAKING | HARMLESS)
def test_the_guard_tells_a_break_from_an_addition(document, change):
    changed = copy.deepcopy(document)
    (BREAKING | HARMLESS)[change](changed)
    assert promises(changed) != promises(document)
    assert bool(breaks(document, changed)) == (change in BREAKING)
