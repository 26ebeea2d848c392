"""What `aliquot mosquitto` writes, on the real broker."""

import asyncio
import http.client
import importlib.util
import json
import os
import re
import shlex
import ssl
import subprocess
import sys
import tomllib
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
from structlog.testing import capture_logs

from aliquot.bus.mosquitto.setup import READING_COMMANDS
from aliquot.bus.reconnecting import ThreadedClient
from aliquot.cli import main
from aliquot.clients.rig import RequestError, Rig
from aliquot.config.mqtt import MqttSettings, read_settings_file
from aliquot.daemon.mqtt.probe import probe_broker
from aliquot.protocols.mqtt.commands import COMMANDS
from tests.daemon.mqtt.parts import Daemon, state, until
from tests.support.live import DEADLINE_S, LiveBench
from tests.support.mosquitto import SecuredMosquitto
from tests.support.needs import need, program

ROOT = Path(__file__).parents[3]
USERS = (
    "--bench bench-1 --bench bench-2 --rig rig-1=bench-1 --rig rig-all --viewer dashboard "
    "--home-assistant --publisher zigbee2mqtt=zigbee2mqtt/#"
)


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with SecuredMosquitto(tmp_path_factory.mktemp("secured") / "lab", USERS) as running:
        yield running


def problem(broker, user, bench=None):
    return probe_broker(read_settings_file(Path(broker.settings(user))), broker.url, bench)


async def test_only_its_rigs_may_change_a_bench_and_only_the_bench_speaks_for_it(broker, tmp_path):
    discovery, sensor = "homeassistant/device/aliquot_bench-1/config", "zigbee2mqtt/bench-1"
    users = "rig-1", "rig-all", "dashboard", "homeassistant", "zigbee2mqtt", "bench-2"
    with ExitStack() as stack, capture_logs() as logs:
        heard, clients = {user: [] for user in users}, {}
        async with Daemon(
            tmp_path, broker.url, "bench-1", settings_file=broker.settings("bench-1")
        ) as daemon:
            daemon.publisher.retain_at(discovery, state(1))
            daemon.finish(2_700_000)
            for user, messages in heard.items():
                clients[user] = stack.enter_context(ThreadedClient(broker.settings(user)))
                clients[user].subscribe("#", messages.append)

            def topics(user):
                return {message.topic for message in heard[user]}

            def answered(user):
                answers = [json.loads(m.payload) for m in heard["rig-1"] if "/response/" in m.topic]
                return {a["transaction"].split()[1] for a in answers if a["transaction"].startswith(user)}

            await until(lambda: all("aliquot/bench-1/result/main" in topics(user) for user in users[:4]))
            await until(lambda: discovery in topics("homeassistant"))
            await until(lambda: not any(client.problem for client in clients.values()))
            for user, client in clients.items():
                for topic in ("status", "event/measurement", "result/main", "response/gross"):
                    client.publish(f"aliquot/bench-1/{topic}", b"forged")
                client.publish(sensor, user.encode())
                client.publish("aliquot/bench-2/request/zero", user.encode())
                client.publish("aliquot-sim/bench-1/request/deliver", user.encode())
                for command in COMMANDS:
                    body = json.dumps({"transaction": f"{user} {command}"}).encode()
                    client.publish(f"aliquot/bench-1/request/{command}", body)
            clients["zigbee2mqtt"].publish(sensor, b"last")
            await until(lambda: b"last" in daemon.sensed and answered("dashboard") >= set(READING_COMMANDS))
            await until(lambda: answered("rig-1") == answered("rig-all") == set(COMMANDS))

    def senders(topic):
        return {message.payload for message in heard["rig-all"] if message.topic == topic}

    changing = {"start", "tare", "gross", "delivered", "enter", "zero", "approve", "approve_many", "correct"}
    assert answered("dashboard").isdisjoint(changing)
    assert len(daemon.requests) == 2 * len(COMMANDS) + len(READING_COMMANDS)
    assert daemon.sensed == [b"zigbee2mqtt", b"last"]
    assert senders("aliquot/bench-2/request/zero") - {b"bench-2"} == {b"rig-all"}
    assert senders("aliquot-sim/bench-1/request/deliver") == {b"rig-1", b"rig-all"}
    assert topics("zigbee2mqtt") == {sensor}
    assert all(message.payload != b"forged" for message in heard["dashboard"])
    assert [entry for entry in logs if entry["log_level"] == "error"] == []


def test_a_bench_a_rig_a_viewer_and_the_dashboards_unit_work_with_their_settings(broker, tmp_path):
    config = {
        "mqtt": {"settings_file": os.path.relpath(broker.settings("bench-2"), tmp_path)},
        "broker": None,
    }
    with LiveBench(tmp_path, id="bench-2", config=config, start=False) as live:
        live.start(wait=None)
        with Rig(Path(broker.settings("rig-all")), "bench-2", connect_timeout_s=DEADLINE_S) as rig:
            rig.set_environment(water_c=None)
        with Rig(broker.settings("dashboard"), "bench-2", connect_timeout_s=DEADLINE_S) as viewer:
            for call in (viewer.tare, viewer.zero):
                with pytest.raises(RequestError) as caught:
                    call()
                assert (type(caught.value), caught.value.code) == (RequestError, "denied")

        need(importlib.util.find_spec("nicegui"), "the dashboard extra is not installed")
        folder = Path(broker.settings("dashboard")).parent
        flags = re.search(r'"BROKER_FLAGS=(.*)"', (folder / "dashboard.conf").read_text())[1]
        line = re.search(r"ExecStart=\S+ (.*)", (ROOT / "systemd/aliquot-dashboard.service").read_text())[1]
        line = line.replace("$BROKER_FLAGS", flags).replace("$DASHBOARD_FLAGS", "--port 0")
        line = line.replace("/etc/aliquot/bench.toml", str(live.config_path))
        words = shlex.split(line.replace("/etc/aliquot/dashboard", shlex.quote(str(folder))))
        command = [sys.executable, "-m", "aliquot.daemon", *words]
        environment = {"PATH": os.environ["PATH"]}
        with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as dashboard:
            try:
                address = dashboard.stdout.readline().strip().rpartition("/")[2]

                def page():
                    with closing(http.client.HTTPConnection(address, timeout=DEADLINE_S)) as link:
                        link.request("GET", "/")
                        return link.getresponse().read()

                asyncio.run(until(lambda: b"bench-2" in page()))
            finally:
                dashboard.terminate()
    assert "u'dashboard'" in broker.log()


def test_each_telegraf_input_can_log_in_with_the_written_settings(broker):
    """Telegraf itself is not run: mosquitto_sub is given the values that its config would take."""
    folder = Path(broker.settings("dashboard")).parent
    text = (folder / "telegraf.env").read_text().replace("/etc/telegraf/dashboard", str(folder))
    variables = dict(line.split("=", 1) for line in text.splitlines())
    config = (ROOT / "docs/integrations/telegraf.conf").read_text(encoding="utf-8")
    config = re.sub(r"\$\{(\w+):-.*?\}", lambda found: variables[found[1]], config)
    flags = {
        "username": "-u",
        "password": "-P",
        "tls_ca": "--cafile",
        "tls_cert": "--cert",
        "tls_key": "--key",
    }
    with ThreadedClient(broker.settings("bench-1")) as bench:
        asyncio.run(until(lambda: not bench.problem))
        for source in tomllib.loads(config)["inputs"]["mqtt_consumer"]:
            assert source["servers"] == [f"ssl://127.0.0.1:{broker.port}"]
            assert source["startup_error_behavior"] == "retry"
            topic = source["topics"][-1].replace("+", "bench-1")
            bench.publish(topic, b"seen", retain=True)
            words = [word for key, flag in flags.items() for word in (flag, source[key])]
            words += ["-h", "127.0.0.1", "-p", str(broker.port), "-t", topic, "-C", "1", "-W", "20"]
            assert subprocess.check_output([program("mosquitto_sub"), *words]) == b"seen\n"
            bench.publish(topic, b"", retain=True)


def test_check_passes_only_the_benchs_own_id_also_with_the_strict_checks_of_python_3_13(broker, monkeypatch):
    def strict(default=ssl.create_default_context, **keys):
        context = default(**keys)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)
    assert problem(broker, "bench-1", "bench-1") is None
    assert "aliquot/bench-2/#" in problem(broker, "bench-1", "bench-2")
    assert "aliquot/bench-1/#" in problem(broker, "rig-1", "bench-1")


def test_a_second_run_adds_and_withdraws_users_and_keeps_the_others_logins(tmp_path):
    broker = SecuredMosquitto(tmp_path / "lab", "--bench b1 --rig r1 --rig r2 --viewer v1")
    (broker.folder / "clients").rename(tmp_path / "handed-out")
    flags = "--bench b2 --remove r1 --remove v1 --viewer v1"
    assert main(["mosquitto", str(broker.folder), *flags.split()]) == 0
    with broker:
        old = {
            user: read_settings_file(tmp_path / f"handed-out/{user}/mqtt.toml")
            for user in ("b1", "r2", "r1", "v1")
        }
        assert [probe_broker(login, broker.url) is None for login in old.values()] == [
            True,
            True,
            False,
            False,
        ]
        assert (problem(broker, "b2", "b2"), problem(broker, "v1")) == (None, None)
    assert all(path.stat().st_mode & 0o007 == 0 for path in broker.folder.rglob("*") if path.is_file())
    assert list(broker.folder.rglob("ca.key")) == [broker.folder / "ca/ca.key"]


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ([], "--host"),
        (["--host", "mqtts://pc:8883"], "--host"),
        (["--host", "pc", "--port", "0"], "--port"),
        (["--host", "pc", "--bench", "../b"], "--bench"),
        (["--host", "pc", "--viewer", "a\nuser b"], "--viewer"),
        (["--host", "pc", "--bench", "a", "--viewer", "a"], "two roles"),
        (["--host", "pc", "--rig", "r=typo"], "typo"),
        (["--host", "pc", "--rig", "r="], "--rig"),
        (["--host", "pc", "--publisher", "z=#"], "--publisher"),
        (["--host", "pc", "--publisher", "z=+/b1/#"], "--publisher"),
        (["--host", "pc", "--publisher", "z=aliquot/#"], "--publisher"),
        (["--host", "pc", "--home-assistant", "aliquot"], "prefix"),
        (["--host", "pc", "--remove", "nobody"], "nobody"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(tmp_path, capsys, flags, named):
    assert main(["mosquitto", str(tmp_path / "lab"), *flags]) == 2
    assert named in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


def test_it_touches_no_foreign_folder_and_never_replaces_a_lost_ca(tmp_path, capsys):
    (tmp_path / "mosquitto.conf").write_text("mine")
    assert main(["mosquitto", str(tmp_path), "--host", "pc"]) == 2
    assert main(["mosquitto", str(tmp_path / "lab"), "--host", "pc", "--bench", "b1"]) == 0
    for path in (tmp_path / "lab/ca").iterdir():
        path.unlink()
    assert main(["mosquitto", str(tmp_path / "lab"), "--bench", "b2"]) == 2
    assert "Restore" in capsys.readouterr().err


@pytest.mark.parametrize(
    "text", [None, "", "[mqtt", "mqtt = 1", "[mqtt]\nurl = 1", '[mqtt]\nsettings_file = "m.toml"']
)
def test_a_bad_settings_file_is_named(tmp_path, text):
    if text is not None:
        (tmp_path / "m.toml").write_text(text)
    with pytest.raises(ValueError, match=r"m\.toml"):
        MqttSettings(settings_file=tmp_path / "m.toml")
