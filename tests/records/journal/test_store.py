import sqlite3
from contextlib import closing
from datetime import UTC, datetime

import pytest

from aliquot.metrology.errors import InputError
from aliquot.protocols.mqtt.events import BalanceZeroed
from aliquot.records.errors import StorageError
from aliquot.records.journal import answers, file
from aliquot.records.journal.entries import FIRST_HASH, Draft, chain_hash
from aliquot.records.journal.file import FILE_NAME, MIGRATIONS, format_of, log_of, open_for_writing
from aliquot.records.journal.lock import daemon_lock, write_lock
from aliquot.records.journal.store import Journal

NOW = datetime(2026, 12, 21, 12, tzinfo=UTC)


def zeroed(**evidence):
    return Draft(NOW, BalanceZeroed(balance="main"), evidence or None)


@pytest.fixture
def path(tmp_path):
    """A closed journal with three events."""
    with Journal.for_writing(tmp_path) as journal:
        journal.append("b1", [zeroed(), zeroed(raw=[1.5]), zeroed()])
    return tmp_path / FILE_NAME


def test_each_hash_covers_the_one_before(path):
    with Journal.for_reading(path.parent) as journal:
        first, second = journal.entry(1), journal.entry(2)
    assert first.payload == (
        '{"seq":1,"time":"2026-12-21T12:00:00Z","bench":"b1","type":"balance_zeroed","balance":"main"}'
    )
    assert first.hash == chain_hash(FIRST_HASH, first.payload, None)
    assert second.hash == chain_hash(first.hash, second.payload, '{"raw":[1.5]}')


def test_a_commit_is_synced_to_the_disk(path):
    with Journal.for_writing(path.parent) as journal:
        assert journal.sql("SELECT * FROM pragma_journal_mode, pragma_synchronous") == [("wal", 2)]


@pytest.mark.parametrize("statement", ["DELETE FROM events", "UPDATE events SET payload = '{}'"])
def test_events_cannot_be_changed(path, statement):
    with closing(sqlite3.connect(path)) as db, pytest.raises(sqlite3.IntegrityError, match="append-only"):
        db.execute(statement)


def test_an_altered_event_is_not_used(path):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(
            "DROP TRIGGER events_are_never_changed; UPDATE events SET evidence = '[2.5]' WHERE seq = 2"
        )
    with (
        Journal.for_reading(path.parent) as journal,
        pytest.raises(InputError, match="event 2 does not match"),
    ):
        journal.entry(2)


def test_two_writers_keep_one_chain(path):
    with Journal.for_writing(path.parent) as one, Journal.for_writing(path.parent) as other:
        appended = [journal.append("b1", [zeroed()])[0] for journal in (one, other, one)]
        assert [one.entry(seq) for seq in (4, 5, 6)] == appended


def test_a_full_disk_takes_all_or_nothing_and_recovers(path):
    with Journal.for_writing(path.parent) as journal:
        journal.sql("PRAGMA max_page_count = 1")
        with pytest.raises(StorageError, match="full"):
            journal.append("b1", [zeroed(), zeroed(raw="x" * 100_000)])
        journal.sql("PRAGMA max_page_count = 1000000")
        assert journal.append("b1", [zeroed()])[0].seq == 4


@pytest.mark.parametrize(
    "spoil",
    [
        lambda data: b"",
        lambda data: data[:100],
        lambda data: data[: len(data) // 2],
        lambda data: b"junk" * 4 + data[16:],
        lambda data: data[:4096] + b"\xff" * (len(data) - 4096),
    ],
)
def test_a_damaged_journal_is_refused_and_left_as_it_is(path, spoil):
    path.write_bytes(spoiled := spoil(path.read_bytes()))
    with pytest.raises(InputError, match=r"is damaged .* left as it is"):
        Journal.for_writing(path.parent)
    assert path.read_bytes() == spoiled


def test_a_log_without_its_journal_is_not_overwritten(tmp_path):
    (log := tmp_path / f"{FILE_NAME}-wal").write_bytes(b"the last commits")
    with pytest.raises(InputError, match="write-ahead log"):
        Journal.for_writing(tmp_path)
    assert log.read_bytes() == b"the last commits"


def test_another_programs_database_is_left_alone(tmp_path):
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as db:
        db.execute("CREATE TABLE recipes (name)")
    with pytest.raises(InputError, match="not a journal of Aliquot's"):
        Journal.for_writing(tmp_path)


def test_an_older_format_is_copied_then_migrated_and_a_newer_one_refused(path):
    with closing(open_for_writing(path, [*MIGRATIONS, "CREATE TABLE later (x)"])) as db:
        assert format_of(db) == len(MIGRATIONS) + 1
        assert db.execute("SELECT count(*) FROM events LEFT JOIN later").fetchone() == (3,)
    with closing(sqlite3.connect(path.with_name(f"journal-format-{len(MIGRATIONS)}.sqlite"))) as before:
        assert (format_of(before), *before.execute("SELECT count(*) FROM events")) == (len(MIGRATIONS), (3,))
    data = path.read_bytes()
    with pytest.raises(InputError, match="from a newer Aliquot"):
        Journal.for_writing(path.parent)
    assert path.read_bytes() == data


def test_a_migration_that_fails_changes_nothing(path):
    with pytest.raises(StorageError):
        open_for_writing(path, [*MIGRATIONS, "CREATE TABLE later (x); SELECT * FROM absent"])
    with Journal.for_writing(path.parent) as journal:
        assert journal.sql("SELECT name FROM sqlite_schema WHERE name = 'later'") == []


def test_only_the_newest_answers_are_kept(path):
    with Journal.for_writing(path.parent) as journal, journal.transaction():
        for number in range(answers.MAX_ANSWERS + 1):
            answers.remember(journal, answers.StoredAnswer(f"t{number}", "tare", "", "main", {"n": number}))
        assert answers.recall(journal, "t0") is None
        assert answers.recall(journal, "t1").data == {"n": 1}


def test_a_state_folder_takes_one_daemon(tmp_path):
    with daemon_lock(tmp_path), pytest.raises(InputError, match="another daemon"), daemon_lock(tmp_path):
        pass
    with daemon_lock(tmp_path):
        assert list(tmp_path.iterdir()) == []


def test_no_one_commits_while_another_writer_may_still_be_checkpointing(path, monkeypatch):
    monkeypatch.setattr(file, "BUSY_TIMEOUT_S", 0.01)
    with Journal.for_writing(path.parent) as journal:
        with write_lock(log_of(path), 0), pytest.raises(StorageError, match="keeps the journal locked"):
            journal.append("b1", [zeroed()])
        assert [entry.seq for entry in journal.append("b1", [zeroed()])] == [4]


def test_the_last_seq_is_that_of_the_head(path, tmp_path):
    with Journal.for_reading(path.parent) as journal, Journal.for_writing(tmp_path / "new") as empty:
        assert (journal.last_seq(), empty.last_seq()) == (journal.head()[0], empty.head()[0]) == (3, 0)
