"""The examples, run as a user runs them. Each has its own bench, so that they can wait side by side."""

import os
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from aliquot.clients.rig import AsyncRig
from tests.support.live import LiveBench
from tests.support.needs import program

DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    for name in ("mosquitto_pub", "mosquitto_sub"):
        program(name)
    with ExitStack() as stack:
        started = {}
        for name in ("calibrate.py", "calibrate.sh", "liquid_handler.py"):
            live = stack.enter_context(LiveBench(tmp_path_factory.mktemp("example"), id="demo"))
            path, environment = DOCS / "examples" / name, {}
            if name.endswith(".sh"):
                command, environment = ["bash", path], {"MQTT_PORT": live.url.split(":")[2], "REPEATS": "2"}
            else:
                command = [sys.executable, "-B", path, "--mqtt", live.url, "--repeats", "2"]
            process = subprocess.Popen(
                command,
                env=os.environ | environment,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                encoding="utf-8",
            )
            stack.enter_context(process)
            stack.callback(process.terminate)
            started[name] = live, process
        yield started


def test_each_calibrates(runs):
    """One test, or each worker of a parallel run would start all of them."""
    for live, process in runs.values():
        assert_calibrated(live, process)


def assert_calibrated(live, process):
    output, _ = process.communicate(timeout=90)
    assert process.returncode == 0, output
    result = live.wait("result/main")
    assert f"{result['certificate_number']}: pass" in output.splitlines(), output[-500:]
    assert [m["volume_ul"] for m in result["measurements"]] == pytest.approx([100, 100], abs=1)
    assert len(live.mqtt.seen("aliquot/demo/event/run_started")) == 1


def test_the_manual_lists_every_example_and_every_call():
    manual = (DOCS / "rigs.md").read_text(encoding="utf-8")
    assert all(f"examples/{path.name}" in manual for path in (DOCS / "examples").glob("*.*"))
    assert {name for name in dir(AsyncRig) if not name.startswith("_")} <= set(
        re.findall(r"`(\w+)\(", manual)
    )
