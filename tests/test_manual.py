"""The README and the pages on the daemon: examples run, lists are whole, and links lead somewhere."""

import json
import os
import re
import subprocess
import tomllib
from pathlib import Path
from typing import get_args

import pytest

from aliquot.config import settings
from aliquot.config.balances import BalanceSettings
from aliquot.config.loading import load_settings
from aliquot.config.mqtt import BrokerSettings, MqttSettings
from aliquot.config.sensors import SensorSettings
from aliquot.metrology.planning.specification import Kind
from aliquot.metrology.result import Lab
from aliquot.metrology.traceability import BalanceCalibration, SensorCalibration
from aliquot.protocols.mqtt import events, requests
from aliquot.protocols.mqtt.commands import COMMANDS
from aliquot.protocols.sensors import description
from tests import reference
from tests.support.bench import PIPETTE, ClockedBench
from tests.support.live import LiveBench
from tests.support.needs import program

ROOT = Path(__file__).parents[1]
PAGES = sorted([ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("systemd/*.md")])


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text_of(page), re.DOTALL | re.MULTILINE)


def unmentioned(page, names):
    return [name for name in names if not re.search(rf"[`\".]{re.escape(name)}[`\"=]", text_of(page))]


def anchors(page):
    prose = re.sub(r"^```.*?^```", "", text_of(page), flags=re.DOTALL | re.MULTILINE)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r'(?:\]\(|src=")(?!https?:)([^)"\s]+)', text_of(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    assert [
        page for page in ROOT.glob("docs/*.md") if f"(docs/{page.name})" not in text_of("README.md")
    ] == []


def test_the_readmes_rig_calibrates(tmp_path):
    with LiveBench(tmp_path, id="demo") as live:
        program("mosquitto_rr")
        default_options = f"-h 127.0.0.1\n-p {live.url.split(':')[2]}\n"
        for client in ("mosquitto_pub", "mosquitto_rr"):
            (tmp_path / client).write_text(default_options)
        command, environment = ["sh", "-ec", blocks("README.md", "sh")[1]], {"XDG_CONFIG_HOME": str(tmp_path)}
        printed = subprocess.check_output(command, env=os.environ | environment, timeout=90)
    answers = [json.loads(line) for line in printed.splitlines()]
    assert [answer["status"] for answer in answers] == ["ok"] * 7
    assert answers[-1]["data"]["result"]["verdict"] == "pass"


def test_the_contract_names_all_there_is():
    kinds = [event.TYPE for event in events.Event.__subclasses__()]
    assert unmentioned("docs/mqtt.md", [*COMMANDS, *kinds]) == []


def test_the_reference_is_that_of_the_code():
    assert text_of("docs/reference.md") == reference.page(), "Run `make docs`."
    assert list(requests.CODES) == list(get_args(requests.Code))


def test_the_reference_names_every_key_and_kind():
    tables = (
        *(settings.BenchSettings, settings.RoomSettings, settings.CertificateSettings),
        *(settings.HomeAssistantSettings, MqttSettings, BrokerSettings, Lab, BalanceSettings, SensorSettings),
        *(BalanceCalibration, SensorCalibration, description.Register, description.LineValue),
    )
    keys = [key for table in tables for key in table.model_fields]
    keys += [key for key in requests.StartRequest.model_fields if key not in ("transaction", "balance")]
    assert unmentioned("docs/reference.md", [*keys, *get_args(Kind)]) == []


def test_the_calibrating_examples_are_accepted(tmp_path):
    examples = [json.loads(block) for block in blocks("docs/calibrating.md", "json")]
    for method in re.findall(r'`(\{"method".*?\})`', text_of("docs/calibrating.md")):
        examples.append({"device": PIPETTE, "evaporation": json.loads(method)})
    bench, totals = ClockedBench(tmp_path).wait(12), []
    for keys in examples:
        totals.append(bench.do("check_balance" if "weight" in keys else "start", **keys)["total"])
        bench.do("abort")
    bench.kill()
    assert totals == [30, 10, 1, 20, 6, 10, 10, 10, 10]


def test_the_config_examples_load(tmp_path):
    text = "\n".join(blocks("docs/configuration.md", "toml"))
    (tmp_path / "bench.toml").write_text(text, encoding="utf-8")
    loaded = load_settings(tmp_path / "bench.toml")
    assert (
        loaded.balances["main"].calibration.due
        == tomllib.loads(text)["balances"]["main"]["calibration"]["due"]
    )
