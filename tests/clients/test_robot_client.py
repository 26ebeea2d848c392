"""The pasteable client, on Python 3.8 with paho 1.6 and on this Python with paho 2, over a bad link."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from aliquot.clients.session import Session
from tests.clients.rig.conftest import Relay
from tests.support.live import DEADLINE_S, LiveBench
from tests.support.mosquitto import Mosquitto, SecuredMosquitto
from tests.support.needs import need

ROOT = Path(__file__).parents[2]
CLIENT = (ROOT / "docs/examples/robot_client.py").read_text(encoding="utf-8")
DEVICE = {"id": "LH-1", "kind": "liquid-handler", "nominal_ul": 200, "channels": 8}
# Each line of input is a call: its name, arguments and keys.
DRIVER = """
import sys
Bench.RESEND_S = 0.3
bench = Bench(**json.loads(sys.argv[1]))
for line in sys.stdin:
    name, arguments, keys = json.loads(line)
    try:
        outcome = getattr(bench, name)(*arguments, **keys)
    except BenchError as error:
        outcome = error.code
    print(json.dumps(outcome), flush=True)
"""


@pytest.fixture
def robot(request):
    """Gives what starts a robot's script with these arguments of `Bench`."""
    python, processes = sys.executable, []
    if request.param == "old":
        python = Path(os.environ.get("ROBOT_PYTHON") or ROOT / "build/py38/bin/python")
        need(python.exists(), "ROBOT_PYTHON names no Python 3.8 with paho-mqtt 1.6")
        versions = "import sys, paho.mqtt as m; print(sys.version[:4], m.__version__[:4])"
        assert subprocess.check_output([python, "-c", versions], text=True) == "3.8. 1.6.\n"

    def start(**arguments):
        command = [python, "-c", CLIENT + DRIVER, json.dumps({"host": "127.0.0.1", **arguments})]
        processes.append(
            process := subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        )

        def call(name, *arguments, meanwhile=None, **keys):
            print(json.dumps([name, arguments, keys]), file=process.stdin, flush=True)
            if meanwhile:
                meanwhile()
            return json.loads(process.stdout.readline())

        return call

    yield start
    for process in processes:
        with process:
            process.kill()


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bench")
    with Mosquitto(folder) as broker, LiveBench(folder, broker=broker) as bench:
        yield bench


@pytest.mark.parametrize(("robot", "weigh"), [("old", "delivered"), ("new", "gross")], indirect=["robot"])
def test_a_run_whose_first_answers_are_all_lost_does_nothing_twice(live, mosquitto, robot, weigh):
    since, lost = live.mqtt.mark(), set()

    def lose_first(topic, payload):
        if "/response/" in topic and topic not in lost:
            lost.add(topic)
            return []
        return [payload]

    with Session(live.url) as bench_side, Session(mosquitto.url) as robot_side:
        Relay(bench_side, robot_side).alter = lose_first
        call = robot(port=mosquitto.port, bench=live.id)
        assert call("request", "tare") == "no_run"
        lost.clear()
        run_id = call("start", DEVICE, volumes_ul=[100], repeats=1, channels=[2])["run_id"]
        assert call("tare", 50, 2) == "step_changed"
        assert call("tare", 100) == "step_changed"
        assert call("tare", 100, 2)["tare_g"] > 0
        (truth,) = live.hand("deliver", volume_ul=100)["deliveries"]
        assert call(weigh)["index"] == 1
        result = call("finish")
    assert robot(port=mosquitto.port, bench=live.id)("finish") == "no_run"  # not another's result
    assert result["run_id"] == run_id
    assert [m["mass_mg"] for m in result["measurements"]] == pytest.approx([truth["mass_mg"]], abs=0.1)
    assert len(live.seen("event/run_started", since)) == 1
    assert {topic.rpartition("/")[2] for topic in lost} >= {"start", "tare", weigh, "finish"}


@pytest.mark.parametrize("robot", ["old"], indirect=True)
def test_it_outlasts_a_late_broker_logs_in_over_tls_and_every_wait_ends(tmp_path, robot):
    broker = SecuredMosquitto(tmp_path / "lab", "--bench sim --viewer viewer")
    folder = Path(broker.settings("viewer")).parent
    login = {"port": broker.port, "username": "viewer", "password": (folder / "password").read_text().strip()}
    login["tls"] = [str(folder / name) for name in ("ca.pem", "client.pem", "client.key")]
    assert robot(bench="sim", timeout_s=0.3, **login)("request", "tare") == "no_answer"
    config = {"mqtt": {"settings_file": broker.settings("sim")}, "broker": None}
    with LiveBench(tmp_path, config=config, start=False) as live:
        live.start(wait=None)
        call = robot(bench="sim", timeout_s=DEADLINE_S, **login)
        try:
            assert call("request", "ping", meanwhile=broker.start)["state"] == "online"
            assert call("request", "tare") == "denied"
            assert robot(bench="typo", timeout_s=0.5, **login)("request", "ping") == "no_answer"
        finally:
            broker.kill()
