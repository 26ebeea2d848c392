"""Runs the example protocol in Opentrons' own simulator. Run it with `make test-opentrons`."""

import json
import os
import subprocess
from pathlib import Path

import pytest

from tests.support.live import LiveBench

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
# The simulator moves no liquid, so the simulated bench's hand delivers what the protocol dispenses.
HAND = """pipette.dispense(volume_ul, vessel)
                hand = Bench(HOST, BENCH, PORT)
                hand._stem, hand.RESEND_S = "aliquot-sim/sim", 30
                hand.request("deliver", volume_ul=volume_ul)"""


def analysed(folder, changes):
    text = (EXAMPLES / "opentrons_protocol.py").read_text(encoding="utf-8")
    pasted = {"from robot_client import Bench": (EXAMPLES / "robot_client.py").read_text(encoding="utf-8")}
    for old, new in (changes | pasted).items():
        assert text.count(old) == 1
        text = text.replace(old, new)
    protocol, analysis = folder / "protocol.py", folder / "analysis.json"
    protocol.write_text(text, encoding="utf-8")
    command = [os.environ["OPENTRONS_PYTHON"], "-m", "opentrons.cli", "analyze", "--json-output", analysis]
    subprocess.run([*command, protocol], check=True, env=os.environ | {"OT_API_CONFIG_DIR": str(folder)})
    outcome = json.loads(analysis.read_text())
    assert outcome["errors"] == []
    return outcome["commands"]


def at(live):
    return {'"bench-pc.lab.example", 1883, "bench-1"': f'"127.0.0.1", {live.url.split(":")[2]}, "sim"'}


def test_the_apps_analysis_opens_no_run_and_a_real_run_gives_a_certificate(tmp_path):
    with LiveBench(tmp_path) as live:
        commands = analysed(tmp_path, at(live))
        volumes_ul = [each["params"]["volume"] for each in commands if each["commandType"] == "dispense"]
        assert volumes_ul == [20] * 10 + [100] * 10 + [200] * 10
        assert live.seen("request/+") == []

        changes = {"protocol.is_simulating()": "False", "pipette.dispense(volume_ul, vessel)": HAND}
        commands = analysed(tmp_path, at(live) | changes | {"[20, 100, 200], 10": "[100, 200], 2"})
        result = live.wait("result/main")
    assert [m["volume_ul"] for m in result["measurements"]] == pytest.approx([100, 100, 200, 200], rel=0.02)
    assert commands[-1]["params"]["message"] == f"{result['certificate_number']}: {result['verdict']}"
