"""`aliquot dashboard` as a command, and as the demo's child."""

import asyncio
import importlib.util
import socket
import time
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit
from urllib.request import ProxyHandler, build_opener

import pytest

from aliquot.cli import main
from aliquot.cli.demo import dashboard as demo
from tests.support import messages
from tests.support.browser import DEADLINE_S, Dashboard
from tests.support.live import Listener
from tests.support.mosquitto import Mosquitto
from tests.support.needs import free_port, need


def test_without_the_extra_it_says_how_to_get_it_from_the_source_folder(monkeypatch, capsys):
    find_spec = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name: None if name == "nicegui" else find_spec(name)
    )
    assert main(["dashboard"]) == 2
    assert not demo.is_installed()
    for advice in (capsys.readouterr().err, demo.HOW_TO_INSTALL):
        assert advice.strip().endswith('-m pip install ".[dashboard]"')


async def test_the_demo_serves_it_and_leaves_nothing_listening(tmp_path, monkeypatch):
    def front_page():
        with build_opener(ProxyHandler({})).open(page.url, timeout=60) as answer:
            return answer.read().decode()

    need(demo.is_installed(), "the dashboard extra is not installed")
    monkeypatch.setattr(demo, "USUAL_PORT", free_port())
    monkeypatch.delenv("PYTEST_CURRENT_TEST")  # NiceGUI acts differently under pytest
    async with demo.dashboard(f"mqtt://127.0.0.1:{free_port()}", tmp_path) as page:
        assert await page.listens()
        assert "No connection to the broker" in await asyncio.to_thread(front_page)
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", urlsplit(page.url).port))


def test_the_front_page_leads_to_the_only_bench(tmp_path):
    def front():
        connection = HTTPConnection(urlsplit(served.url).netloc, timeout=DEADLINE_S)
        with closing(connection):
            connection.request("GET", "/")
            return connection.getresponse().getheader("Location")

    with (
        Mosquitto(tmp_path) as broker,
        Listener(broker.url) as mqtt,
        Dashboard(tmp_path, "--mqtt", broker.url) as served,
    ):
        for bench, location in (("b1", "/bench/b1"), ("b2", None)):
            mqtt.publish(f"aliquot/{bench}/status", messages.STATUS | {"bench": bench}, retain=True)
            deadline_s = time.monotonic() + DEADLINE_S
            while front() != location:
                assert time.monotonic() < deadline_s
                time.sleep(0.05)
