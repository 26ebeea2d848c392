"""`aliquot demo` and `aliquot simulate`, run as a user runs them."""

import contextlib
import http.client
import importlib.util
import os
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from pypdf import PdfReader

from aliquot.cli.demo.process import free_port as usual_or_free_port
from tests.support.live import DEADLINE_S, Listener
from tests.support.needs import free_port, need, program

ALIQUOT = [sys.executable, "-m", "aliquot.daemon"]


@contextlib.contextmanager
def started(folder, *words):
    """Its temporary files go to `folder`/tmp."""
    (folder / "tmp").mkdir(exist_ok=True)
    environment = {**os.environ, "TMPDIR": str(folder / "tmp")}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    with subprocess.Popen([*ALIQUOT, *words], cwd=folder, env=environment, **pipes) as process:
        try:
            yield process
        finally:
            process.terminate()


def read_until(process, pattern):
    text = ""
    for line in process.stdout:
        text += line
        if re.search(pattern, line):
            return text
    raise AssertionError(f"it ended without {pattern!r}:\n{text}{process.stderr.read()}")


def demo_on(folder, broker_port, *flags):
    return started(folder, "demo", f"--broker-port={broker_port}", f"--dashboard-port={free_port()}", *flags)


def test_a_usual_port_that_is_taken_gives_way_to_a_free_one():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        usual = taken.getsockname()[1]
        assert usual_or_free_port(usual) != usual
    assert usual_or_free_port(usual) == usual


def test_the_demo_calibrates_and_leaves_a_certificate_and_then_can_be_driven_by_its_hints(tmp_path):
    """Both forms side by side: they are mostly waiting."""
    program("mosquitto_pub")
    need(importlib.util.find_spec("nicegui"), "the dashboard extra is not installed")
    (tmp_path / "other").mkdir()
    with (
        demo_on(tmp_path, free_port(), "--once") as once,
        demo_on(tmp_path / "other", broker_port := free_port()) as stays,
    ):
        out, err = once.communicate(timeout=110)
        assert (once.returncode, err) == (0, "")
        assert "\x1b" not in out
        rows = re.findall(r"^ +(\d+)/10 .* (\S+) +\S+$", out, re.MULTILINE)
        assert [int(number) for number, _ in rows] == list(range(1, 11))
        assert [float(volume_ul) for _, volume_ul in rows] == pytest.approx([100.25] * 10, abs=0.3)
        assert "Verdict: PASS" in out
        (certificate,) = (tmp_path / "aliquot-demo").iterdir()
        assert f"Certificate: {certificate}\n" in out
        first_page = PdfReader(certificate).pages[0].extract_text()
        assert "P-0417" in first_page
        assert "simulated" in first_page.lower()
        assert list((tmp_path / "tmp").iterdir()) == []

        text = read_until(stays, "in the dashboard")
        (port,) = set(re.findall(r"(?:mqtt://127.0.0.1:|-p )(\d+)", text))
        assert port == str(broker_port)
        subprocess.run(re.search("mosquitto_pub.*auto.*", text)[0], shell=True, check=True, executable="bash")
        assert "Calibrating P-1, piston pipette of 100 µl, hands-free" in read_until(stays, " 1/10 ")
        page = http.client.HTTPConnection(
            re.search(r"http://(127\.0\.0\.1:\d+)", text)[1], timeout=DEADLINE_S
        )
        with contextlib.closing(page):
            page.request("GET", "/bench/demo")
            assert b"Aliquot" in page.getresponse().read()
        (child,) = Path(f"/proc/{stays.pid}/task/{stays.pid}/children").read_text().split()
        stays.send_signal(signal.SIGINT)
        assert stays.communicate(timeout=DEADLINE_S)[1] == ""
        assert stays.returncode == 0
        assert not Path("/proc", child).exists()
        assert list((tmp_path / "other" / "tmp").iterdir()) == []


def test_a_demo_that_is_ended_early_says_so_by_its_status_and_leaves_nothing(tmp_path):
    with demo_on(tmp_path, free_port(), "--once") as demo:
        read_until(demo, "Broker")
        demo.terminate()
        assert demo.communicate(timeout=DEADLINE_S)[1] == ""
    assert demo.returncode == 128 + signal.SIGTERM
    assert list(tmp_path.rglob("*")) == [tmp_path / "tmp"]


def test_the_simulator_says_what_to_run_and_that_works(tmp_path, mosquitto):
    flags = ["--protocol", "aandd", "--pan", "quick", "--sensor", "vaisala-ptu300", "--bench", "b-7"]
    with started(tmp_path, "simulate", *flags, "--mqtt", mosquitto.url) as simulator:
        text = read_until(simulator, "request/gross")
        with started(tmp_path, "simulate", "--mqtt", mosquitto.url) as second:
            assert "a simulator is running in aliquot-sim" in second.stderr.read()
        with (
            started(tmp_path, *re.search("aliquot (run .*)", text)[1].split()),
            Listener(mosquitto.url) as mqtt,
        ):
            mqtt.wait("aliquot/b-7/conditions", ready=True)
            mqtt.wait("aliquot/b-7/instrument/main", state="online")
            program("mosquitto_pub")
            for line, stem in re.findall(r"(mosquitto_pub .* -t (\S+) .*)", text):
                subprocess.run(line, shell=True, check=True, executable="bash")
                answer = mqtt.wait(stem.replace("request", "response"))
                assert answer["status"] == "ok", answer
            (truth,) = mqtt.wait("aliquot-sim/b-7/response/deliver")["data"]["deliveries"]
            assert answer["data"]["volume_ul"] == pytest.approx(truth["volume_ul"], abs=0.03)
        simulator.send_signal(signal.SIGINT)
        assert simulator.wait(DEADLINE_S) == 0
    assert sorted(path.name for path in (tmp_path / "aliquot-sim").iterdir()) == [
        "simulated-state",
        "simulated.toml",
    ]
