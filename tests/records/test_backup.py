import json
import shutil
import threading
from datetime import UTC, datetime

import pytest

from aliquot.protocols.mqtt.events import BalanceZeroed
from aliquot.records.journal.entries import Draft
from aliquot.records.journal.store import Journal
from tests.records.fixture import FIRST, TABLES
from tests.records.test_verify import alter
from tests.support.bench import ClockedBench

ZEROED = Draft(datetime(2026, 1, 1, tzinfo=UTC), BalanceZeroed(balance="main"))


def head_seq(aliquot, source):
    return json.loads(aliquot("verify --json", source))["head_seq"]


def test_a_backup_holds_what_is_still_in_the_log_and_restores(folder, resumed, aliquot):
    resumed.do("approve", "a1", certificate_number="b1-20261221-0002", by="QA")
    (folder / "backups").mkdir()
    assert resumed.journal.head()[1] in aliquot("backup bench.toml backups")
    (saved,) = (folder / "backups").iterdir()
    assert "Approved by QA" in aliquot("runs", saved, "b1-20261221-0002")

    (folder / "new/state").mkdir(parents=True)
    shutil.copy(saved, folder / "new/state/journal.sqlite")
    restored = ClockedBench(folder / "new", **TABLES).wait(12)
    assert restored.weigh(balance="main")["index"] == 2
    restored.kill()


def test_backups_beside_a_busy_writer_hold_whole_commits(folder, aliquot):
    begun, stop = threading.Event(), threading.Event()

    def write():
        with Journal.for_writing(folder / "state") as journal:
            while not stop.wait(0.002):
                journal.append("b1", [ZEROED] * 3)
                begun.set()

    writer = threading.Thread(target=write)
    writer.start()
    try:
        heads = []
        for _ in range(4):
            assert begun.wait(60)
            aliquot("backup state copy.sqlite --overwrite")
            heads.append(head_seq(aliquot, "copy.sqlite"))
            begun.clear()
    finally:
        stop.set()
        writer.join()
    assert [seq % 3 for seq in heads] == [0] * 4
    assert heads[0] < heads[-1]


@pytest.mark.parametrize(
    ("target", "said"),
    [
        ("bench.toml", "add --overwrite"),
        ("bench.toml --overwrite", "not a backup"),
        ("state/journal.sqlite --overwrite", "in use"),
        ("state/journal.sqlite-wal --overwrite", "in use"),
        ("unmounted/", "no folder"),
    ],
)
def test_nothing_else_is_overwritten(folder, journal, aliquot, target, said):
    def files():  # reading leaves an index and an empty log behind
        found = (path for path in folder.rglob("*") if path.is_file() and not path.name.endswith("-shm"))
        return {path: data for path in found if (data := path.read_bytes())}

    before = files()
    assert said in aliquot(f"backup bench.toml {target}", status=2)
    assert files() == before


def test_a_fresh_journal_does_not_replace_the_backup_of_a_lost_one(journal, aliquot):
    aliquot("backup state nightly.sqlite")
    shutil.rmtree(journal.parent)
    with Journal.for_writing(journal.parent) as fresh:
        fresh.append("b1", [ZEROED] * 500)
    assert "holds events that this journal does not" in aliquot(
        "backup state nightly.sqlite --overwrite", status=2
    )
    assert FIRST in aliquot("runs nightly.sqlite")


def test_a_copy_with_findings_is_kept_beside_the_good_one(folder, journal, aliquot):
    aliquot("backup state nightly.sqlite")
    alter(journal, "DELETE FROM events WHERE seq = 2")
    assert "event 2 is missing" in aliquot("backup state nightly.sqlite --overwrite", status=1)
    assert "OK" in aliquot("verify nightly.sqlite")
    assert len(list(folder.glob("nightly-failed-*.sqlite"))) == 1


@pytest.mark.parametrize(("name", "moved"), [("copy.sqlite", False), ("state/journal.sqlite", True)])
def test_only_a_damaged_state_folder_is_to_be_moved_aside(journal, folder, aliquot, name, moved):
    (folder / name).write_bytes(b"x" * 100 + (folder / "state/journal.sqlite").read_bytes()[100:])
    said = aliquot("runs", name, status=2)
    assert ("is damaged" in said, "state folder aside" in said) == (True, moved)
