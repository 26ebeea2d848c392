"""What users have stored opens in every later release."""

import csv
import io
import json
import lzma
import re
import sqlite3
from contextlib import closing

import pytest

from aliquot.protocols.mqtt.events import Event
from aliquot.records.certificates import certificate
from aliquot.records.journal.file import MIGRATIONS, format_of, open_for_writing
from aliquot.records.journal.store import Journal
from aliquot.records.snapshot import snapshot
from tests.certificates.readers import pdf_pages
from tests.records.fixture import FIRST, FORMATS, TABLES
from tests.records.test_verify import alter
from tests.support.bench import PIPETTE, ClockedBench

LATER = (*MIGRATIONS, "ALTER TABLE runs ADD COLUMN site TEXT DEFAULT 'here'")


@pytest.fixture(params=range(1, len(MIGRATIONS) + 1))
def stored(request, folder):
    path = folder / "state/journal.sqlite"
    path.write_bytes(lzma.decompress((FORMATS / f"{request.param}.sqlite.xz").read_bytes()))
    return path


def rows(path, query):
    with closing(sqlite3.connect(path)) as db:
        return db.execute(query).fetchall()


def test_the_newest_format_has_every_kind_of_event(folder):
    path = folder / "newest.sqlite"
    path.write_bytes(lzma.decompress((FORMATS / f"{len(MIGRATIONS)}.sqlite.xz").read_bytes()))
    kinds = {kind for (kind,) in rows(path, "SELECT type FROM events")}
    assert kinds == {event.TYPE for event in Event.__subclasses__()}


def expected(stored):
    """The numbers of measurements, results, certificates and signatures."""
    return {1: (20, 7, 7, 0), 2: (22, 9, 8, 2)}[rows(stored, "PRAGMA user_version")[0][0]]


def test_it_verifies_and_reading_leaves_it_as_it_is(stored, aliquot):
    before = stored.read_bytes()
    report = json.loads(aliquot("verify state --json"))
    measurements, results, _, signatures = expected(stored)
    assert [report[key] for key in ("measurements", "results", "signatures")] == [
        measurements,
        results,
        signatures,
    ]
    assert len(json.loads(aliquot("runs state --json"))["runs"]) == results + 2
    assert len(json.loads(aliquot("runs state --checks --json"))["checks"]) == 1
    assert len(json.loads(aliquot("devices state P-0417 --json"))["history"]) == 4
    assert stored.read_bytes() == before


def test_it_is_reported_from(folder, stored, aliquot):
    aliquot(f"report {FIRST}-C1 --config bench.toml -o c.pdf")
    page = pdf_pages((folder / "c.pdf").read_bytes())[0]
    assert [word for word in ("Prüflabor", "K7", "Deputy", "misread") if word not in page] == []
    numbers = [f"b1-20261221-000{n}" for n in range(1, 8)]
    for number in numbers:
        assert number in aliquot(f"report {number} --config bench.toml --format html -o -")
    table = aliquot("report --config bench.toml --format csv -o -", *numbers)
    volumes_ul = [float(row["volume_ul"]) for row in csv.DictReader(io.StringIO(table))]
    assert len(volumes_ul) == 18
    assert volumes_ul[:3] == pytest.approx([80.26, 100.03, 100.13], abs=0.03)


def test_its_open_run_resumes(folder, stored, aliquot):
    _, results, certificates, _ = expected(stored)
    bench = ClockedBench(folder, **TABLES).wait(12)
    assert bench.do("gross", "the last gross", balance="main")["index"] == 1
    bench.weigh(balance="main")
    result = bench.do("get_run", balance="main")["result"]
    bench.kill()
    assert (result["verdict"], result["certificate_number"][:16]) == (
        "pass",
        f"b1-20261221-{certificates + 1:04d}",
    )
    assert f"results {results + 1}" in aliquot("verify state")


def test_a_later_release_migrates_it_with_every_event_as_it_was(stored):
    before = rows(stored, "SELECT * FROM events")
    with Journal(stored, open_for_writing(stored, LATER)) as journal:
        assert format_of(journal.db) == len(LATER)
        assert journal.sql("SELECT * FROM events") == before
        assert certificate(journal, FIRST).replaced_by == f"{FIRST}-C1"
    (kept,) = stored.parent.glob("journal-format-*.sqlite")
    assert rows(kept, "SELECT * FROM events") == before


def test_a_later_release_reads_it_as_its_own_format_without_changing_it(stored):
    before = stored.read_bytes()
    with snapshot(stored, LATER) as journal:
        assert journal.sql("SELECT DISTINCT site FROM runs") == [("here",)]
    assert stored.read_bytes() == before


def test_the_migration_reads_old_events_as_the_index_does(folder, bench, aliquot):
    """A journal is made today, and then stripped of all that format 1 lacked."""
    variable = PIPETTE | {"id": "V", "variable": True}
    for keys in ({"interval_months": 6}, {"interval_days": 6}, {"due": "2027-01-01"}):
        bench.do("register_devices", devices=[{"device": PIPETTE} | keys])
    bench.calibrate(order="1", customer="C")
    bench.do("correct", certificate_number=FIRST, by="QA", reason="typo", changes={"order": "2"})
    bench.calibrate(volumes_ul=[100], order="3")
    bench.calibrate([49.9, 49.9], volumes_ul=[50])
    bench.calibrate(device=PIPETTE | {"id": "M", "channels": 2, "serial_number": "K7"}, channels=[2])
    bench.calibrate(device=variable, volumes_ul=[100])
    bench.start(device=variable, volumes_ul=[100, 50, 20])
    for mass_mg in (99.7, 99.7, 49.9, 49.9, 19.9, 19.9):
        bench.weigh(mass_mg)
    bench.kill()
    added = re.findall(r"ALTER TABLE (\w+) ADD COLUMN (\w+)", MIGRATIONS[1])
    script = [
        *(f"DROP INDEX {name}" for name in re.findall(r"CREATE INDEX (\w+)", MIGRATIONS[1])),
        *(f"ALTER TABLE {table} DROP COLUMN {column}" for table, column in added),
        "UPDATE events SET evidence = json_remove(evidence, '$.result.full_calibration')",
        "DROP TABLE people; PRAGMA user_version = 1",
    ]
    alter(bench.journal.path, ";".join(script), rehash=True)
    bench.boot()
    runs = bench.do("list_runs")["runs"][::-1]
    assert [run["full_calibration"] for run in runs] == [True, True, False, False, False, True]
    assert [run["order"] for run in runs[:3]] == ["2", "3", None]
    assert "OK" in aliquot("verify state")
