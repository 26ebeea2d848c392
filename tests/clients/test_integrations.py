"""Home Assistant's templates on real traffic, and the Telegraf and Grafana files against the contract."""

import json
import re
import tomllib
from pathlib import Path

from jinja2 import StrictUndefined
from jinja2.sandbox import ImmutableSandboxedEnvironment

from aliquot.clients.rig import Rig
from aliquot.protocols.mqtt.asyncapi import describe
from aliquot.protocols.mqtt.home_assistant import discovery
from aliquot.protocols.mqtt.state import BenchStatus
from tests.clients.contract import promises
from tests.support.live import DEADLINE_S, Listener, LiveBench

FOLDER = Path(__file__).parents[2] / "docs" / "integrations"
TEMPLATES = ImmutableSandboxedEnvironment(undefined=StrictUndefined)


def render(live, template, topic):
    return TEMPLATES.from_string(template).render(value_json=live.mqtt.seen(topic)[-1])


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
            measurement = rig.gross()
        live.wait("run/main", state="finished")
        states = {key: state(key) for key in entities}
        assert all(map(available, entities))
        assert float(states["volume_ul"]) == measurement.volume_ul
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


def test_telegraf_reads_keys_that_exist_and_names_all_that_are_no_numbers():
    places = {
        re.sub(r"{\w+}| \w+", lambda m: "+" * (m[0][0] == "{"), p): f for p, f in promises(describe()).items()
    }
    for source in telegraf_inputs():
        (topic,), (parsing,) = source["topics"], source["topic_parsing"]
        assert (parsing["topic"], parsing["tags"].count("/")) == (topic, topic.count("/"))
        assert ("format", '"date-time"') in places[f"{topic}.{source['json_time_key']}"]
        assert all(f"{topic}.{key}" in places for key in source.get("tag_keys", ()))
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
