import re

from aliquot.cli import main
from aliquot.cli.commands import init
from aliquot.config.loading import load_settings
from aliquot.instruments.discovery import FoundPort
from aliquot.protocols.balances.registry import DIALECTS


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
