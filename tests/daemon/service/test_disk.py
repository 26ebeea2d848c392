"""The real daemon on a disk that really refuses."""

import resource
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from aliquot.cli import main
from tests.support.bench import PIPETTE
from tests.support.live import DEADLINE_S, LiveBench
from tests.support.needs import need, program


class Disk:
    """A small tmpfs in a mount namespace of its own. `inside` runs a command there."""

    def __init__(self, folder, pid):
        self.folder, self.seen = folder, Path(f"/proc/{pid}/root{folder}")
        self.inside = [program("nsenter"), f"--mount=/proc/{pid}/ns/mnt"]

    def refuse(self, how):
        if how == "read-only":
            self._remount("ro")
            return
        with suppress(OSError), (self.seen / "ballast").open("wb", buffering=0) as ballast:
            while True:
                ballast.write(bytes(4096))

    def mend(self):
        self._remount("rw")
        (self.seen / "ballast").unlink(missing_ok=True)

    def verify(self):
        return subprocess.call(
            [*self.inside, sys.executable, "-m", "aliquot.daemon", "verify", self.folder / "state"]
        )

    def _remount(self, option):
        subprocess.run([*self.inside, "mount", "-o", f"remount,{option}", self.folder], check=True)


@pytest.fixture
def disk(tmp_path):
    (folder := tmp_path / "disk").mkdir()
    script = 'mount -t tmpfs -o size=8m disk "$0" && echo mounted && read -r _'
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([program("unshare"), "--mount", "sh", "-c", script, folder], **pipes) as holder:
        need(holder.stdout.readline(), "only root may mount a small disk")
        yield Disk(folder, holder.pid)


def on_disk(tmp_path, mosquitto):
    return LiveBench(tmp_path, broker=mosquitto, config={"bench": {"state_dir": "disk/state"}}, start=False)


@contextmanager
def no_write_succeeds(pid):
    """As on a file system that has turned read-only under its open files. The log fails too."""
    limits = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, limits[1]))
    yield
    resource.prlimit(pid, resource.RLIMIT_FSIZE, limits)


def refused_gross(live):
    assert live.request("gross", transaction="g1")["code"] == "storage_failed"
    live.wait("status", lambda status: status["storage_error"])
    assert live.seen("event/measurement") == []


def recovered(live, truth):
    measurement = live.ask("gross", transaction="g1")
    assert (measurement["index"], measurement["mass_mg"]) == (1, pytest.approx(truth["mass_mg"], abs=0.05))
    live.ask("finish")
    assert len(live.wait("result/main")["measurements"]) == 1
    assert live.latest("status")["storage_error"] is None


def delivered(live):
    live.ask("start", device=PIPETTE, repeats=2)
    live.ask("tare")
    return live.hand("deliver", volume_ul=100)["deliveries"][0]


def test_a_full_disk_refuses_a_measurement_and_takes_it_later(tmp_path, mosquitto, disk):
    with on_disk(tmp_path, mosquitto) as live:
        live.start(under=disk.inside)
        truth = delivered(live)
        disk.refuse("full")
        refused_gross(live)
        disk.mend()
        recovered(live, truth)
        assert live.log().count('"storage_failed"') == 1
        assert disk.verify() == 0


def test_a_disk_that_turns_read_only_refuses_a_measurement_and_takes_it_later(tmp_path):
    with LiveBench(tmp_path) as live:
        truth = delivered(live)
        with no_write_succeeds(live.process.pid):
            refused_gross(live)
        recovered(live, truth)
    assert main(["verify", str(live.config_path)]) == 0


@pytest.mark.parametrize(("how", "killed"), [("full", False), ("read-only", True)])
def test_a_daemon_that_starts_on_a_refusing_disk_says_so_and_recovers(tmp_path, mosquitto, disk, how, killed):
    with on_disk(tmp_path, mosquitto) as live:
        live.start(under=disk.inside)
        started = live.ask("start", transaction="s", device=PIPETTE)
        live.kill() if killed else live.stop()
        live.wait("status", state="offline")
        disk.refuse(how)
        since = live.mqtt.mark()
        live.start(under=disk.inside)
        assert live.ask("ping")["storage_error"]
        assert live.request("tare")["code"] == "storage_failed"
        assert {run["state"] for run in live.seen("run/main", since)} <= {"running"}
        since = live.mqtt.mark()
        disk.mend()
        live.wait("status", since=since, state="online", storage_error=None)
        live.wait("run/main", since=since, waiting_for="tare")
        assert live.ask("start", transaction="s", device=PIPETTE) == started
        live.ask("tare")
        assert disk.verify() == 0


def test_a_state_folder_outside_the_sandbox_is_a_mistake_with_its_remedy(tmp_path, mosquitto, disk):
    disk.refuse("read-only")
    with on_disk(tmp_path, mosquitto) as live:
        live.start(None, under=[*disk.inside, "env", "STATE_DIRECTORY=/var/lib/aliquot"])
        assert live.process.wait(DEADLINE_S) == 2
        assert 'set bench.state_dir = "/var/lib/aliquot/state"' in live.log()
