"""What a power cut, a failing card or a careless hand leaves of the journal's files."""

import os
import random
import shutil
import sqlite3
from contextlib import closing
from datetime import UTC, datetime

import pytest

from aliquot.protocols.mqtt.events import BalanceZeroed
from aliquot.records.errors import DamageError, StorageError
from aliquot.records.journal import file
from aliquot.records.journal.entries import Draft
from aliquot.records.journal.file import FILE_NAME, log_of
from aliquot.records.journal.store import Journal

PAGE = 4096


def add(journal, count=1):
    draft = Draft(datetime(2026, 12, 21, tzinfo=UTC), BalanceZeroed(balance="main"), {"raw": "x" * 3000})
    return journal.append("b1", [draft] * count)


def spoil(path, page):
    data = bytearray(path.read_bytes())
    data[(page - 1) * PAGE : page * PAGE] = b"\xff" * PAGE
    path.write_bytes(data)
    return data


def page_of(path, words):
    return path.read_bytes().index(words) // PAGE + 1


@pytest.fixture
def path(tmp_path):
    with Journal.for_writing(tmp_path / "state") as journal:
        add(journal, 30)
    return journal.path


def test_a_commit_that_a_power_cut_tears_is_gone_whole_and_costs_no_other(path, tmp_path):
    with Journal.for_writing(path.parent) as journal:
        (last,) = add(journal)
        synced = log_of(path).stat().st_size
        add(journal, 3)
        log = log_of(path).read_bytes()
        shutil.copy(path, before := tmp_path / "before")
    chance = random.Random(1)
    for number in range(40):
        at = chance.randrange(synced, len(log) - 512)
        torn = log[:at] if number % 2 else log[:at] + chance.randbytes(512) + log[at + 512 :]
        (folder := tmp_path / str(number)).mkdir()
        log_of(shutil.copy(before, folder / FILE_NAME)).write_bytes(torn)
        with Journal.for_writing(folder) as journal:
            assert journal.head() == (last.seq, last.hash)
            assert journal.entry(add(journal)[0].seq).seq == last.seq + 1


def test_a_power_cut_while_the_log_is_folded_in_loses_nothing(path, tmp_path):
    with Journal.for_writing(path.parent) as journal:
        last = add(journal, 20)[-1]
        old, log = path.read_bytes(), log_of(path).read_bytes()
    new, chance = path.read_bytes(), random.Random(2)
    old = old.ljust(len(new), b"\0")
    for number in range(10):
        sectors = (chance.choice([old, new])[at : at + 512] for at in range(0, len(new), 512))
        (folder := tmp_path / str(number)).mkdir()
        (folder / FILE_NAME).write_bytes(b"".join(sectors))
        log_of(folder / FILE_NAME).write_bytes(log)
        with Journal.for_writing(folder) as journal:
            assert journal.head() == (last.seq, last.hash)
            assert journal.sql("PRAGMA integrity_check") == [("ok",)]


def test_a_killed_daemons_last_commit_is_synced_before_it_is_used(path, monkeypatch):
    synced = []
    monkeypatch.setattr("os.fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_ino))
    with Journal.for_writing(path.parent), Journal.for_writing(path.parent):
        assert synced == [log_of(path).stat().st_ino]


def test_damage_to_any_page_is_found_at_the_start(path):
    sound = path.read_bytes()
    for page in range(1, len(sound) // PAGE + 1):
        path.write_bytes(sound)
        data = spoil(path, page)
        with pytest.raises(DamageError):
            Journal.for_writing(path.parent)
        assert path.read_bytes() == data


@pytest.mark.parametrize("where", ["notes", "answers", "room_history", "free pages"])
def test_of_a_large_journal_the_pages_that_get_reused_are_checked(path, monkeypatch, where):
    monkeypatch.setattr(file, "WHOLE_CHECK_BYTES", 0)
    with Journal.for_writing(path.parent) as journal:
        journal.note("large", "x" * 20_000)
        journal.note("large", None)
        roots = dict(journal.sql("SELECT name, rootpage FROM sqlite_schema"))
    spoil(path, roots.get(where) or int.from_bytes(path.read_bytes()[32:36]))  # the header's first free page
    with pytest.raises(DamageError):
        Journal.for_writing(path.parent)


@pytest.mark.parametrize("byte", [b"y", b"\xff"])
def test_no_chain_is_built_on_an_altered_event(path, byte):
    data = path.read_bytes()
    at = data.index(b"xxx", data.index(b'"seq":30,'))
    path.write_bytes(data[:at] + byte + data[at + 1 :])
    with pytest.raises(DamageError, match="event 30 does not match"):
        Journal.for_writing(path.parent)


def test_text_that_no_longer_decodes_is_damage_and_no_full_disk(path):
    data = path.read_bytes()
    path.write_bytes(data.replace(b'"seq":10,', b'"seq":\xb10,'))
    with Journal.for_reading(path.parent) as journal:
        with pytest.raises(DamageError, match="event 10 does not match"):
            journal.entry(10)
        with pytest.raises(StorageError, match=r"damaged \(a text is not UTF-8\)"):
            journal.sql("SELECT payload FROM events")


def test_damage_that_is_met_later_ends_all_writing(path, monkeypatch):
    monkeypatch.setattr(file, "WHOLE_CHECK_BYTES", 0)
    data = spoil(path, page_of(path, b'"seq":10,'))
    with Journal.for_writing(path.parent) as journal:
        add(journal)
        for attempt in (lambda: journal.entry(10), lambda: add(journal)):
            with pytest.raises(StorageError, match="damaged"):
                attempt()
    assert path.read_bytes() == data
    with Journal.for_reading(path.parent) as journal:
        assert journal.head()[0] == 31


@pytest.mark.parametrize("name", [FILE_NAME, f"{FILE_NAME}-wal", "."])
def test_nothing_is_stored_in_a_file_that_has_gone(path, tmp_path, name):
    moved = path.parent / name
    with Journal.for_writing(path.parent) as journal:
        moved.rename(tmp_path / "aside")
        with pytest.raises(StorageError, match="moved, replaced or deleted"):
            add(journal)
        (tmp_path / "aside").rename(moved)
        assert add(journal)[0].seq == 31


def test_a_link_to_a_drive_that_is_away_is_not_replaced(tmp_path):
    (tmp_path / FILE_NAME).symlink_to(tmp_path / "drive" / FILE_NAME)
    with pytest.raises(StorageError, match="No such file"):
        Journal.for_writing(tmp_path)
    assert (tmp_path / FILE_NAME).is_symlink()


def test_a_lock_that_is_held_is_not_blamed_on_the_disk(path):
    with Journal.for_writing(path.parent) as journal, closing(sqlite3.connect(path)) as other:
        journal.sql("PRAGMA busy_timeout = 1")
        other.execute("BEGIN IMMEDIATE")
        with pytest.raises(StorageError, match="another program keeps the journal locked"):
            add(journal)


def test_a_restored_backup_whose_first_opening_was_cut_short_opens(path, tmp_path):
    """A backup has a rollback journal in place of a log, and a reader cannot roll that back."""
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        db.executescript(
            "PRAGMA journal_mode = DELETE; PRAGMA cache_size = 1; BEGIN; "
            "INSERT INTO notes VALUES ('large', zeroblob(500000))"
        )
        shutil.copytree(path.parent, tmp_path / "cut")
    with Journal.for_writing(tmp_path / "cut") as journal:
        assert (add(journal)[0].seq, journal.noted("large")) == (31, None)
