import asyncio
import io
import re
import sys

import pytest

from aliquot.cli import main
from aliquot.cli.commands import init
from aliquot.config.loading import load_settings
from aliquot.instruments.discovery import FoundPort
from aliquot.instruments.simulator.balances import SimulatedBalance
from aliquot.instruments.simulator.ports import PtyPort
from aliquot.instruments.simulator.sensors import SimulatedRoom, SimulatedSensor, serve_sensors
from aliquot.protocols.balances.registry import DIALECTS
from tests.instruments.balance.wire import Load
from tests.support.needs import free_port


def test_the_example_loads_as_it_is_and_with_every_setting_in_use(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["init"]) == 0
    assert "aliquot check bench.toml" in capsys.readouterr().out
    path = tmp_path / "bench.toml"
    assert load_settings(path).balances["main"].protocol == "mt-sics"
    text = path.read_text()
    for name, dialect in DIALECTS.items():
        assert re.search(rf"#   {name} .* {dialect.serial}", text)
    (tmp_path / "mqtt-password").write_text("secret")
    (tmp_path / "our-limits.toml").touch()
    (tmp_path / "logo.png").touch()
    for left_out in ("mqtt", "broker"):
        tables = [table for table in text.split("\n\n") if f"# [{left_out}]" not in table]
        path.write_text(re.sub(r"(?m)^# (?=\[|\w+ = )", "", "\n\n".join(tables)))
        assert load_settings(path).balances["main"].calibration.certificate == "C-0001"


def test_it_never_overwrites(tmp_path, capsys):
    (tmp_path / "bench.toml").write_text("mine")
    assert main(["init", str(tmp_path)]) == 2
    assert "left as it is" in capsys.readouterr().err
    assert (tmp_path / "bench.toml").read_text() == "mine"


def test_a_missing_folder(tmp_path, capsys):
    assert main(["init", str(tmp_path / "none/bench.toml")]) == 2
    assert "cannot write" in capsys.readouterr().err


def test_listing_ports_writes_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    adapter = FoundPort("/dev/serial/by-path/1", "/dev/ttyUSB0", "CH340\x1b[2J", usb=True)
    monkeypatch.setattr(init, "serial_ports", lambda: [adapter])
    assert main(["init", "--ports"]) == 0
    assert r"/dev/serial/by-path/1  (/dev/ttyUSB0, CH340\x1b[2J)" in capsys.readouterr().out
    assert not list(tmp_path.iterdir())


@pytest.fixture
def answering(tmp_path, monkeypatch):
    """Runs plain `aliquot init` as on a terminal, and returns the config that it wrote."""

    async def run(*answers):
        monkeypatch.setattr("sys.stdin", io.StringIO("".join(f"{answer}\n" for answer in answers)))
        monkeypatch.setattr("sys.stdin.isatty", lambda: True)
        monkeypatch.setattr("sys.stdout.isatty", lambda: True)
        monkeypatch.setattr(init, "free_port", lambda _: free_port())
        if await asyncio.to_thread(main, ["init", str(tmp_path)]):
            return None
        assert sys.stdin.read() == ""
        return load_settings(tmp_path / "bench.toml")

    return run


async def test_the_answers_give_a_config_that_passes_check_even_after_a_wrong_make(answering, tmp_path):
    balance = SimulatedBalance("radwag", Load(), readability_mg=0.1)
    async with (
        PtyPort(balance.serve) as port,
        serve_sensors(SimulatedSensor("ee074", SimulatedRoom())) as probe,
    ):
        lab, sensors = ('The "Example" Lab', ""), ("ee074", probe.address, "")
        make = ("0", "mettler", "toledo")  # no such number, two makes, one make
        settings = await answering(*lab, *make, "ttyUSB0", port.address, "", "0.01 mg", "", *sensors)
        assert await asyncio.to_thread(main, ["check", str(tmp_path / "bench.toml")]) == 0
    table = settings.balances["main"]
    assert (table.protocol, table.readability_mg, table.serial_number) == ("radwag", 0.1, "0000000001")
    assert (settings.lab.name, settings.sensors["water"].measures) == ('The "Example" Lab', ("water",))


async def test_an_unknown_make_gets_a_pattern_from_its_print_key(answering):
    async def printing(_reader, send):
        while True:
            await asyncio.sleep(0.6)
            send(b"W=  12.345 g;\r\n")

    async with PtyPort(printing) as port:
        table = (await answering("Lab", "", "custom", port.address, "pattern", "", "")).balances["main"]
    assert (table.print_key, table.readability_mg) == (True, 1)
    assert table.dialect.parse(b"W=-  0.002 g;").mass_g == -0.002


async def test_a_readability_in_grams_is_not_taken_for_milligrams(answering):
    settings = await answering("Lab", "", "no cable", "0.001", "0.00001 mg", "0,001 g", "")
    assert settings.balances["main"].readability_mg == 1


async def test_nothing_is_written_if_the_answers_stop(answering, tmp_path):
    assert await answering("Lab", "", "manual") is None
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [
        ("--lab L", "--protocol"),
        ("--protocol sbi --readability 0.1mg", "--port"),
        ("--protocol manual", "--readability"),
        ("--protocol sbi --port /none", "does not exist"),
        ("--protocol sbi --port COM3 --readability 0.1mg", "whole path"),
        ("--protocol manual --readability 0.1mg --sensor ee074", "MODEL=PORT"),
        ("--protocol sbi --port /none --readability 0.1mg --sensor ee074=/none", "needs its own"),
    ],
)
def test_flags_that_make_no_config(tmp_path, capsys, flags, remedy):
    assert main(["init", str(tmp_path), "--broker-port", str(free_port()), *flags.split()]) == 2
    assert remedy in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
