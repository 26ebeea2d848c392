"""Journals that were restored, copied while in use, or put on read-only media."""

import json
import os
import re
import shutil

import pytest

from aliquot.records.journal.store import Journal
from tests.records.fixture import FIRST

CORRECTION = {"certificate_number": FIRST, "by": "QA", "reason": "typo"}


def restore(bench, source):
    bench.kill()
    shutil.rmtree(bench.journal.path.parent)
    bench.journal.path.parent.mkdir()
    shutil.copy(source, bench.journal.path)
    bench.boot()
    bench.wait(12)


def issue(bench, order):
    corrected = bench.do("correct", changes={"order": order}, **CORRECTION)
    return [bench.calibrate()["certificate_number"], corrected["certificate_number"]]


def test_no_number_is_given_twice_however_often_a_backup_is_restored(folder, bench, aliquot):
    bench.calibrate()
    aliquot("backup state backup.sqlite")
    numbers = issue(bench, "0")
    for order in "12":
        restore(bench, folder / "backup.sqlite")
        numbers += issue(bench, order)
    bench.restart()
    numbers.append(bench.wait(12).calibrate()["certificate_number"])
    assert len(set(numbers)) == 7
    assert all(re.search(r"-R[0-9A-F]{4}$", number) for number in numbers[2:])
    bench.wall_offset_s += 86_400
    assert bench.wait(12).calibrate()["certificate_number"] == "b1-20261222-0004"
    assert "OK" in aliquot("verify state")


def test_a_copy_without_its_log_is_recognised(folder, bench, aliquot):
    bench.calibrate()
    with bench.journal.in_service():
        bench.calibrate()
        shutil.copy(bench.journal.path, folder / "partial.sqlite")
        assert "OK" in aliquot("verify state")
        aliquot("backup state backup.sqlite")
    bench.kill()
    for whole in ("state", "backup.sqlite"):
        assert "results 2" in aliquot(f"verify {whole}")
    for _ in range(2):  # the first reader leaves an empty log behind
        assert "write-ahead log" in aliquot("verify partial.sqlite", status=1)
    bench.boot()
    restore(bench, folder / "partial.sqlite")
    assert bench.calibrate()["certificate_number"].startswith("b1-20261221-0002-R")


def test_a_command_after_a_crash_leaves_no_false_alarm(folder, bench, aliquot):
    bench.calibrate()
    with bench.journal.in_service():
        shutil.copytree(folder / "state", folder / "crashed")
    bench.kill()
    shutil.rmtree(folder / "state")
    (folder / "crashed").rename(folder / "state")
    aliquot(f"approve bench.toml {FIRST} --by QA")
    assert "OK" in aliquot("verify state")


def test_an_empty_journal_is_not_called_whole(folder, aliquot):
    with Journal.for_writing(folder / "state"):
        assert aliquot("verify state").startswith("EMPTY")
        assert json.loads(aliquot("verify state --json"))["empty"]


@pytest.mark.parametrize("suffixes", [("",), ("", "-wal"), ("", "-wal", "-shm")])
def test_reading_needs_no_write_to_the_folder(folder, bench, aliquot, monkeypatch, suffixes):
    bench.calibrate()
    if len(suffixes) == 1:
        bench.kill()
    (media := folder / "media").mkdir()
    for suffix in suffixes:
        shutil.copy(f"{bench.journal.path}{suffix}", media)
    before = {path.name: path.read_bytes() for path in media.iterdir() if not path.name.endswith("-shm")}
    media.chmod(0o555)
    # Permissions do not bind root, so the folder is also reported as read-only.
    access = os.access
    monkeypatch.setattr(os, "access", lambda path, mode: path != media and access(path, mode))
    assert "results 1" in aliquot("verify media")
    for command in ("runs media", "devices media", f"trace media {FIRST}"):
        assert "P-0417" in aliquot(command)
    aliquot(f"report {FIRST} --config media -o c.pdf"), aliquot("backup media b.sqlite")
    assert len(list(media.iterdir())) == len(suffixes)
    assert {name: (media / name).read_bytes() for name in before} == before
    media.chmod(0o755)
