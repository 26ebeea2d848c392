import pytest

from aliquot.cli import main
from aliquot.cli.demo.certificate import save_certificate
from aliquot.cli.demo.folder import running_broker_port, write_config
from aliquot.instruments.simulator.bench import Layout, SimulatedBench
from aliquot.metrology.errors import InputError
from aliquot.records.journal.lock import daemon_lock
from tests.certificates.samples import result_of


def tables(folder, **layout):
    return SimulatedBench(folder, Layout(**layout)).config() | {"broker": {"port": 41883}}


def test_a_config_is_written_anew_until_it_is_edited(tmp_path):
    path = tmp_path / "simulated.toml"
    write_config(path, tables(tmp_path))
    assert write_config(path, tables(tmp_path, protocol="sbi")).balances["main"].protocol == "sbi"

    path.write_text(edited := path.read_text().replace("Example Lab", "My Lab"))
    assert write_config(path, tables(tmp_path, protocol="sbi")).lab.name == "My Lab"
    with pytest.raises(InputError, match=r"balances\.main\.protocol should be 'ohaus'"):
        write_config(path, tables(tmp_path, protocol="ohaus"))
    assert path.read_text() == edited


def test_an_edited_config_may_take_its_broker_from_a_settings_file(tmp_path):
    path, login = tmp_path / "simulated.toml", tmp_path / "mqtt.toml"
    login.write_text('[mqtt]\nurl = "mqtt://127.0.0.1:41884"\n')
    wanted = SimulatedBench(tmp_path, Layout()).config() | {"mqtt": {"settings_file": str(login)}}
    write_config(path, wanted)
    path.write_text(path.read_text().replace("Example Lab", "My Lab"))
    assert write_config(path, wanted).broker_link.url == ("mqtt://127.0.0.1:41884",)


def test_the_broker_keeps_its_port_only_while_the_daemon_holds_it(tmp_path):
    path = tmp_path / "simulated.toml"
    settings = write_config(path, tables(tmp_path))
    assert running_broker_port(path) is None
    with daemon_lock(settings.bench.state_dir):
        assert running_broker_port(path) == 41883
    assert running_broker_port(path) is None


def test_an_edit_cannot_pass_a_simulation_off_as_real(tmp_path):
    path = tmp_path / "simulated.toml"
    write_config(path, tables(tmp_path))
    path.write_text(path.read_text().replace("simulated = true", ""))
    with pytest.raises(InputError, match=r"bench\.simulated should be true"):
        write_config(path, tables(tmp_path))


def test_a_certificate_never_replaces_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first = save_certificate(result_of(), None)
    first.write_text("kept")
    second = save_certificate(result_of(), None)
    assert second == tmp_path / "aliquot-demo" / f"{first.stem}-2.pdf"
    assert (first.read_text(), second.read_bytes()[:4]) == ("kept", b"%PDF")


def test_a_certificate_goes_elsewhere_only_if_no_folder_was_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    (tmp_path / "aliquot-demo").write_text("in the way")
    assert save_certificate(result_of(), None).parent.name.startswith("aliquot-demo-")
    with pytest.raises(InputError, match="--output"):
        save_certificate(result_of(), tmp_path / "aliquot-demo")


@pytest.mark.parametrize(
    ("words", "sentence"),
    [
        (["simulate", "--bench", "a/b"], "--bench: use up to 40"),
        (["simulate", "--mqtt", "127.0.0.1"], "--mqtt: write mqtt://"),
        (["simulate", "--port", "65535"], "too few ports"),
        (["simulate", "file/x"], "cannot use the folder file/x"),
        (["demo", "--output", "file/x"], "cannot write to file/x"),
    ],
)
def test_a_mistake_is_explained_before_anything_is_made(tmp_path, monkeypatch, capsys, words, sentence):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    assert main(words) == 2
    assert sentence in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [tmp_path / "file"]
