"""The files in systemd/. No systemd boots here, so what the sandbox allows is held against a real run."""

import http.client
import importlib.util
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest

from aliquot.daemon.notify import STALL_S
from tests.support.bench import PIPETTE
from tests.support.live import DEADLINE_S, LiveBench
from tests.support.needs import need, program

FOLDER = Path(__file__).parents[3] / "systemd"
UNITS = ("aliquot.service", "aliquot-dashboard.service")


def analyze(*words):
    return subprocess.run([program("systemd-analyze"), *words], capture_output=True, text=True, check=False)


def values(unit, key):
    return re.findall(rf"^{key}=(.*)", (FOLDER / unit).read_text(), re.MULTILINE)


def allowed_calls(unit):
    groups = {}
    for group in analyze("syscall-filter").stdout.split("\n\n"):
        name, *members = [line.strip() for line in group.splitlines() if "#" not in line] or [""]
        groups[name] = members

    def expanded(names):
        return {call for name in names for call in (expanded(groups[name]) if name[0] == "@" else [name])}

    allowed = set()
    for line in values(unit, "SystemCallFilter"):
        calls = expanded(line.lstrip("~").split())
        allowed = allowed - calls if line.startswith("~") else allowed | calls
    return allowed


def strace(output):
    return [program("strace"), "-D", "-f", "-qq", "-y", "-s", "64", "-e", "signal=none", "-o", output]


def calls_in(trace):
    """The thread, name and arguments of each."""
    return re.findall(r"^(\d+) +(\w+)\((.*)", trace.read_text(errors="replace"), re.MULTILINE)


def assert_confined(unit, calls, writable):
    # SQLite calls fchown only as root.
    assert {name for _, name, _ in calls} - allowed_calls(unit) <= {"fchown"}
    families = {text.partition(",")[0] for _, name, text in calls if name in ("socket", "socketpair")}
    assert families <= set(values(unit, "RestrictAddressFamilies")[0].split())
    written = [
        re.search(r'"(.*?)"', text)[1]
        for _, name, text in calls
        if name.startswith(("mkdir", "rename"))
        or (name.startswith("open") and re.search("O_WRONLY|O_RDWR|O_CREAT", text))
    ]
    folders = (*map(str, writable), "/dev/null", "/dev/shm/")  # ProtectSystem= leaves /dev as it is
    assert [path for path in written if not path.startswith(folders)] == []


def confined_environment(folder):
    (folder / "tmp").mkdir(exist_ok=True)
    return {"PATH": os.environ["PATH"], "PYTHONDONTWRITEBYTECODE": "1", "TMPDIR": str(folder / "tmp")}


@pytest.mark.parametrize("unit", UNITS)
def test_exposure_is_at_most_3(unit):
    report = analyze("security", "--offline=true", FOLDER / unit).stdout
    assert float(re.search(r"exposure level for \S+ ([\d.]+)", report)[1]) <= 3.0


def test_systemd_has_no_complaint(tmp_path):
    for unit in UNITS:
        text = (FOLDER / unit).read_text().replace("/opt/aliquot/bin", str(Path(sys.executable).parent))
        (tmp_path / unit).write_text(text)
        (tmp_path / f"{unit}.d").mkdir()
        (tmp_path / f"{unit}.d" / "password.conf").write_text((FOLDER / "password.conf").read_text())
    verdict = analyze("verify", *(tmp_path / unit for unit in UNITS))
    assert verdict.returncode == 0
    assert "aliquot" not in verdict.stdout + verdict.stderr  # it also speaks of this computer's own units


def test_no_hardening_hides_a_port_or_the_boot_id():
    traps = ("PrivateDevices", "DeviceAllow", "DevicePolicy", "ProtectClock", "PrivateUsers", "ProcSubset")
    assert [key for key in traps if values("aliquot.service", key)] == []
    assert values("aliquot.service", "SupplementaryGroups") == ["dialout"]


@pytest.mark.parametrize("unit", UNITS)
def test_a_bad_config_ends_with_the_status_that_stops_restarts(unit, tmp_path):
    (config := tmp_path / "bench.toml").write_text("[bench]\nid = 5")
    _, *words = values(unit, "ExecStart")[0].replace("/etc/aliquot/bench.toml", str(config)).split()
    command = [sys.executable, "-m", "aliquot.daemon", *(word for word in words if word[0] != "$")]
    ended = subprocess.run(command, capture_output=True, text=True, check=False)
    assert [str(ended.returncode)] == values(unit, "RestartPreventExitStatus")
    assert "bench.id" in ended.stderr
    assert "Traceback" not in ended.stderr


def test_a_stall_is_named_before_the_watchdog_strikes():
    assert float(values("aliquot.service", "WatchdogSec")[0]) > STALL_S


def test_a_real_run_keeps_to_the_sandbox_and_says_nothing_before_it_is_on_disk(tmp_path, mosquitto):
    """This is also the test for a power cut, which takes all that was written but not synced."""
    own, trace = tmp_path / "lib", tmp_path / "trace"
    (tmp_path / "mqtt-password").write_text("a secret word\n")
    config = {
        "bench": {"state_dir": "lib/state"},
        "certificates": {"folder": "lib/certificates"},
        "mqtt": {"username": "bench", "password_credential": "mqtt-password"},
    }
    environment = confined_environment(tmp_path) | {"CREDENTIALS_DIRECTORY": str(tmp_path)}
    with LiveBench(tmp_path, broker=mosquitto, config=config, start=False) as live:
        live.start(under=strace(trace), env=environment)
        live.ask("start", device=PIPETTE, repeats=2)
        live.weigh(100), live.weigh(100)
        deadline_s = time.monotonic() + 4 * DEADLINE_S  # the export runs at nice 19, behind all other work
        while "certificate_written" not in live.log():
            assert time.monotonic() < deadline_s, live.log()
            time.sleep(0.1)
        assert live.stop() == 0
    calls = calls_in(trace)
    assert {"setpriority", "ioctl", "fdatasync"} <= {name for _, name, _ in calls}
    assert_confined("aliquot.service", calls, [own, tmp_path / "tmp", tmp_path / "tty-"])

    # The bench's thread commits, while the loop goes on sending readings and earlier events.
    unsynced, commits, checked = set(), 0, []
    for thread, name, text in calls:
        file = text.partition("<")[2].partition(">")[0]
        if name == "pwrite64" and file.startswith(f"{own}/state/journal") and not file.endswith("-shm"):
            unsynced.add(file)
        elif name in ("fsync", "fdatasync"):
            commits += file in unsynced and file.endswith("-wal")
            unsynced.discard(file)
        elif thread != str(live.process.pid):
            continue
        elif name.startswith(("rename", "mkdir")) and ".draft" not in (new := text.split('"')[-2]):
            unsynced.add(str(Path(new).parent))
        elif name == "sendto" and (found := re.search("/response/(start|tare|gross)|/(result)/", text)):
            checked.append(found[1] or found[2])
            if found[1]:
                assert commits, f"{checked} was answered before its commit"
                commits = 0
            if checked[-1] != "gross":  # the result's commit may already follow that
                assert not unsynced
    assert sorted(checked) == ["gross", "gross", "result", "start", "tare", "tare"]


def test_the_page_on_operation_names_only_tests_that_exist():
    root = FOLDER.parent
    named = set(re.findall(r"`(test_\w+)`", (root / "docs/operation.md").read_text()))
    tests = {
        name for file in root.glob("tests/**/*.py") for name in re.findall(r"def (\w+)", file.read_text())
    }
    assert named
    assert named - tests == set()


def test_the_dashboard_keeps_to_its_sandbox(tmp_path, mosquitto):
    need(importlib.util.find_spec("nicegui"), "the dashboard extra is not installed")
    words = ["-m", "aliquot.daemon", "dashboard", "--mqtt", mosquitto.url, "--port", "0"]
    command = [*strace(tmp_path / "trace"), sys.executable, *words]
    with subprocess.Popen(
        command, cwd="/", env=confined_environment(tmp_path), stdout=subprocess.PIPE, text=True
    ) as dashboard:
        try:
            address = dashboard.stdout.readline().strip().rpartition("/")[2]
            with closing(http.client.HTTPConnection(address, timeout=DEADLINE_S)) as page:
                page.request("GET", "/")
                assert b"Aliquot" in page.getresponse().read()
        finally:
            dashboard.terminate()
    assert dashboard.returncode in (0, -signal.SIGTERM)
    assert_confined("aliquot-dashboard.service", calls_in(tmp_path / "trace"), [tmp_path / "tmp"])
