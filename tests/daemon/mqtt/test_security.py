"""Logins and TLS on a real Mosquitto, with good and bad certificates made by openssl."""

import asyncio
import json
import ssl
import subprocess
import sys

import pytest

from aliquot.bus.reconnecting import ThreadedClient
from aliquot.config.mqtt import MqttSettings
from aliquot.daemon.mqtt.probe import probe_broker
from tests.daemon.mqtt.parts import Daemon, until
from tests.support.live import LiveBench
from tests.support.mosquitto import Mosquitto
from tests.support.needs import program

USERS = ("bench-1", "dashboard")
AUTHORITY = """
[ca]
default_ca = lab
[lab]
database = index
serial = serial
new_certs_dir = .
default_md = sha256
policy = any
copy_extensions = copy
x509_extensions = leaf
[any]
commonName = supplied
[leaf]
authorityKeyIdentifier = keyid
"""


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")

    def run(command):
        name, *arguments = command.split()
        subprocess.run([program(name), *arguments], cwd=folder, check=True, capture_output=True)

    def issue(name, ca="ca", host="IP:127.0.0.1", dates="-days 2"):
        run(f"openssl req {key} {name}.key -subj /CN={name} -addext subjectAltName={host} -out request")
        signer = f"-cert {ca}.pem -keyfile {ca}.key"
        run(f"openssl ca -batch -notext -config ca.cnf {signer} {dates} -in request -out {name}.pem")

    for name, content in {"ca.cnf": AUTHORITY, "index": "", "serial": "01", "wrong": "guess"}.items():
        (folder / name).write_text(content)
    key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout"
    for ca in ("ca", "other-ca"):
        run(f"openssl req -x509 {key} {ca}.key -subj /CN={ca} -addext keyUsage=keyCertSign -out {ca}.pem")
    run("openssl req -x509 -key ca.key -subj /CN=ca -out bare-ca.pem")
    issue("broker")
    issue("client")
    issue("foreign", ca="other-ca")
    issue("elsewhere", host="DNS:broker.example")
    issue("expired", dates="-startdate 20200101000000Z -enddate 20200102000000Z")
    for user in USERS:
        (folder / user).write_text(f"sesame-{user}\n")
    (folder / "aliquot.passwords").write_text("".join(f"{user}:sesame-{user}\n" for user in USERS))
    run("mosquitto_passwd -U aliquot.passwords")
    return folder


def secured(files, folder, certificate="broker"):
    settings = f"password_file {files}/aliquot.passwords\ncafile {files}/ca.pem\nrequire_certificate true\n"
    settings += f"certfile {files / certificate}.pem\nkeyfile {files / certificate}.key"
    broker = Mosquitto(folder, settings)
    broker.url = broker.url.replace("mqtt:", "mqtts:")
    return broker


def login(files, user="bench-1", client="client", ca="ca", password=None):
    keys = {"ca_file": ca and f"{ca}.pem", "password_file": password or user}
    keys |= {"cert_file": f"{client}.pem", "key_file": f"{client}.key"} if client else {}
    return {"username": user} | {key: str(files / name) for key, name in keys.items() if name}


FAULTS = {
    "password": ("broker", {"password": "wrong"}, "refused the user name or password"),
    "untrusted": ("foreign", {}, "the broker's certificate is not trusted"),
    "no CA": ("broker", {"ca": None}, "the broker's certificate is not trusted"),
    "expired": ("expired", {}, "the broker's certificate has expired"),
    "host": ("elsewhere", {}, "the broker's certificate is for another host name"),
    "no client": ("broker", {"client": None}, "the broker wants a client certificate"),
    "foreign client": ("broker", {"client": "foreign"}, "does not trust the client certificate"),
    "expired client": ("broker", {"client": "expired"}, "the client certificate has expired"),
    "plain to TLS": ("broker", {"client": None, "ca": None}, "wants TLS (mqtts://)"),
    "TLS to plain": (None, {}, "does not answer in TLS"),
}


@pytest.mark.parametrize("fault", FAULTS)
async def test_each_fault_is_named_by_the_daemon_and_by_check(files, tmp_path, fault):
    certificate, changes, sentence = FAULTS[fault]
    keys = login(files, **changes)
    with secured(files, tmp_path, certificate) if certificate else Mosquitto(tmp_path) as broker:
        url = f"{'mqtt' if fault == 'plain to TLS' else 'mqtts'}://127.0.0.1:{broker.port}"
        assert sentence in await asyncio.to_thread(probe_broker, MqttSettings(url=url, **keys), url)
        async with Daemon(tmp_path, url, **keys) as daemon:
            await until(lambda: url in daemon.link.problem)
            assert sentence in daemon.link.problem


async def test_a_result_that_takes_many_writes_arrives_whole_over_tls(files, tmp_path):
    heard = []
    with (
        secured(files, tmp_path) as broker,
        ThreadedClient(MqttSettings(url=broker.url, **login(files, "dashboard"))) as client,
    ):
        client.subscribe("aliquot/b1/result/main", heard.append)
        async with Daemon(tmp_path, broker.url, **login(files)) as daemon:
            daemon.finish(12_000_000)
            await until(lambda: heard)
    assert json.loads(heard[0].payload)["text"] == "x" * 12_000_000


def test_check_is_let_in_where_the_daemon_is(tmp_path):
    with Mosquitto(tmp_path, "allow_anonymous true\nallow_zero_length_clientid false") as broker:
        assert probe_broker(MqttSettings(url=broker.url), broker.url) is None


def test_a_ca_that_python_3_13_finds_malformed_is_not_called_the_wrong_one(files, tmp_path, monkeypatch):
    def strict(default=ssl.create_default_context, **keys):
        context = default(**keys)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)
    with secured(files, tmp_path) as broker:
        sound, bare = (MqttSettings(url=broker.url, **login(files, ca=ca)) for ca in ("ca", "bare-ca"))
        assert probe_broker(sound, broker.url) is None
        assert "key usage extension), which Python 3.13" in probe_broker(bare, broker.url)


def test_a_systemd_credential_logs_in_and_shows_nowhere(files, tmp_path, monkeypatch):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    (tmp_path / "mqtt").write_text("sesame-mistyped")
    keys = login(files) | {"password_file": None, "password_credential": "mqtt"}
    heard = []
    with (
        secured(files, tmp_path) as broker,
        ThreadedClient(MqttSettings(url=broker.url, **login(files, "dashboard"))) as client,
    ):
        client.subscribe("#", heard.append)
        config = {"mqtt": keys | {"url": broker.url}, "broker": None}
        with LiveBench(tmp_path, id="bench-1", config=config, start=False) as live:
            command = [sys.executable, "-m", "aliquot.daemon", "check", live.config_path]
            checked = subprocess.run(command, capture_output=True, text=True, check=False)
            assert checked.returncode == 1
            assert "refused the user name or password" in checked.stdout
            live.start(wait=None)
            asyncio.run(until(lambda: "refused the user name or password" in live.log()))
            (tmp_path / "mqtt").write_text("sesame-bench-1")  # it is read anew for each connection
            asyncio.run(until(lambda: any(message.topic.endswith("/conditions") for message in heard)))
            assert live.stop() == 0
    stored = [path.read_bytes() for path in live.state_dir.iterdir() if path.is_file()]
    assert "sesame" not in repr([checked.stdout, checked.stderr, live.log(), heard, stored])
