import shutil
import sqlite3
from contextlib import closing

import pytest
import tomli_w

from aliquot.cli import main
from aliquot.records.journal.file import FILE_NAME, copy, open_for_reading
from tests.records import fixture
from tests.support.bench import ClockedBench


@pytest.fixture(scope="session")
def _history(tmp_path_factory):
    folder = tmp_path_factory.mktemp("history")
    bench = fixture.play(folder)
    with closing(open_for_reading(bench.journal.path)) as db:
        copy(db, folder / "copy.sqlite")
    with closing(sqlite3.connect(folder / "copy.sqlite")) as db:
        db.execute("PRAGMA journal_mode = WAL")  # so that it is not taken for a restored backup
    bench.kill()
    return folder / "copy.sqlite"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The current one, with bench.toml and an empty state folder."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bench.toml").write_text(tomli_w.dumps(fixture.TABLES), encoding="utf-8")
    (tmp_path / "state").mkdir(exist_ok=True)
    return tmp_path


@pytest.fixture
def journal(folder, _history):
    """The path of a journal that holds `fixture.play`."""
    return shutil.copy(_history, folder / "state" / FILE_NAME)


@pytest.fixture
def resumed(folder, journal):
    """A bench that runs on that journal."""
    bench = ClockedBench(folder, **fixture.TABLES).wait(12)
    yield bench
    bench.kill()


@pytest.fixture
def aliquot(capsys):
    """Runs a command. Returns what it printed, or with another status all that it said."""

    def run(words, *more, status=0):
        capsys.readouterr()
        try:
            ended = main([*words.split(), *map(str, more)])
        except SystemExit as error:
            ended = error.code
        out, err = capsys.readouterr()
        assert ended == status, out + err
        return out + err if status else out

    return run
