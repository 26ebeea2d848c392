"""Home Assistant's templates on real traffic, and the Telegraf and Grafana files against the contract."""

import json
import re
import tomllib
from datetime import datetime
from pathlib import Path

from jinja2 import StrictUndefined
from jinja2.sandbox import ImmutableSandboxedEnvironment
from paho.mqtt.client import topic_matches_sub

from aliquot.clients.rig import Rig
from aliquot.protocols.mqtt.asyncapi import describe
from aliquot.protocols.mqtt.home_assistant import discovery
from aliquot.protocols.mqtt.state import BenchStatus
from tests.clients.contract import promises
from tests.support.live import DEADLINE_S, Listener, LiveBench

FOLDER = Path(__file__).parents[2] / "docs" / "integrations"
TEMPLATES = ImmutableSandboxedEnvironment(undefined=StrictUndefined)


def render(live, template, topic):
    """The state after all messages so far. Home Assistant ignores an empty one."""
    compiled = TEMPLATES.from_string(template)
    return next(filter(None, (compiled.render(value_json=keys) for keys in reversed(live.mqtt.seen(topic)))))


def test_home_assistant_follows_a_bench(tmp_path, mosquitto):
    with LiveBench(tmp_path, broker=mosquitto, config={"home_assistant": {"prefix": "ha"}}) as live:
        with Listener(mosquitto.url, ["ha/#"]) as late:
            config = late.wait("ha/device/aliquot_sim/config")
            assert late.messages[0].retained
            since = late.mark()
            mosquitto.kill()
            mosquitto.start()
            assert late.wait("ha/device/aliquot_sim/config", since=since) == config
        live.wait("balance/main", since=live.mqtt.mark())
        entities = config["components"]

        def state(key):
            return render(live, entities[key]["value_template"], entities[key]["state_topic"])

        def available(key):
            sources = entities[key]["availability"]
            return all(render(live, s["value_template"], s["topic"]) == "online" for s in sources)

        assert [state(key) for key in ("state_main", "verdict_main", "done_main")] == ["idle", "None", "0"]
        with Rig(live.url, live.id, connect_timeout_s=DEADLINE_S) as rig:
            rig.start({"id": "{{ 1 + 1 }}", "kind": "piston-pipette", "nominal_ul": 100}, repeats=1)
            rig.tare()
            live.hand("deliver", volume_ul=100)
            rig.delivered()
            (measurement,) = rig.result().measurements
        live.wait("run/main", state="finished")
        states = {key: state(key) for key in entities}
        assert all(map(available, entities))
        assert measurement.announced_mg is not None
        assert (float(states["volume_ul"]), states["done_main"]) == (measurement.volume_ul, "1")
        assert telegraf_deliveries(live) == [measurement.volume_ul]
        assert abs(float(states["air_c"]) - live.bench.room.air_c) < 0.5
        assert (states["ready"], states["failing"], states["storage"]) == ("ON", "none", "OFF")
        assert (states["link_main"], states["device_id_main"]) == ("ON", "{{ 1 + 1 }}")

        since = live.mqtt.mark()
        live.hand("unplug", instrument="main")
        live.wait("instrument/main", since=since, state="offline")
        assert (state("link_main"), available("weight_main"), available("air_c")) == ("OFF", False, True)
        since = live.mqtt.mark()
        live.kill()
        live.wait("status", since=since, state="offline")
        assert not any(map(available, entities))


def test_ids_stay_apart_and_no_entity_sends_or_pairs_microlitres_with_a_class():
    ids = []
    for bench, balances in (("a", ("b_ready", "ready", "link_ready")), ("a_b", ("ready",))):
        keys = {
            "bench": bench,
            "balances": balances,
            "sensors": ("air_c",),
            "version": "1",
            "simulated": False,
        }
        entities = discovery(BenchStatus.model_construct(**keys))[1].components.values()
        assert len(entities) == 10 + 8 * len(balances)
        assert not any("command_topic" in entity for entity in entities)
        assert not any("device_class" in e for e in entities if "µ" in e.get("unit_of_measurement", ""))
        ids += [entity["unique_id"] for entity in entities]
    assert len(set(ids)) == len(ids)


def telegraf_inputs():
    return tomllib.loads((FOLDER / "telegraf.conf").read_text(encoding="utf-8"))["inputs"]["mqtt_consumer"]


def telegraf_deliveries(live):
    """The volumes that a database keeps by the config's rules: one point for each time and set of tags."""
    config = tomllib.loads((FOLDER / "telegraf.conf").read_text(encoding="utf-8"))
    ((time_field,),) = (converter["fields"]["timestamp"] for converter in config["processors"]["converter"])
    (source,) = (s for s in telegraf_inputs() if s["name_override"] == "aliquot_measurement")
    events = sorted((e for topic in source["topics"] for e in live.mqtt.seen(topic)), key=lambda e: e["seq"])
    assert len(events) == 2
    points = {
        (datetime.fromisoformat(e.get(time_field, e["time"])), *(e[tag] for tag in source["tag_keys"])): e
        for e in events
    }
    return [point["volume_ul"] for point in points.values()]


def test_telegraf_reads_keys_that_exist_and_names_all_that_are_no_numbers():
    places = {
        re.sub(r"{\w+}| \w+", lambda m: "+" * (m[0][0] == "{"), p): f for p, f in promises(describe()).items()
    }
    for source in telegraf_inputs():
        (parsing,) = source["topic_parsing"]
        for topic in source["topics"]:
            assert topic_matches_sub(parsing["topic"], topic)
            assert parsing["tags"].count("/") == topic.count("/")
            assert ("format", '"date-time"') in places[f"{topic}.{source['json_time_key']}"]
            assert all(f"{topic}.{key}" in places for key in source.get("tag_keys", ()))
        topic = source["topics"][-1]
        for key in source["fieldinclude"]:
            is_number = places[f"{topic}.{key}"] & {("type", '"number"'), ("type", '"integer"')}
            assert bool(is_number) != (key in source.get("json_string_fields", ())), (topic, key)


def test_grafana_asks_only_for_what_telegraf_stores():
    stored = {
        s["name_override"]: {
            *s["fieldinclude"],
            *s.get("tag_keys", ()),
            *s["topic_parsing"][0]["tags"].split("/"),
        }
        for s in telegraf_inputs()
    }
    board = json.loads((FOLDER / "grafana.json").read_text(encoding="utf-8"))
    queries = [target["query"] for panel in board["panels"] for target in panel["targets"]]
    tables = [re.search(r'FROM "(\w+)"', query)[1] for query in queries]
    assert set(tables) == set(stored)
    for table, query in zip(tables, queries, strict=True):
        assert set(re.findall(r'(?<!AS )(?<!FROM )"(\w+)"', query)) <= stored[table], query
