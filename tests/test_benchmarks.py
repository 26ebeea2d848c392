"""The benchmarks' own arithmetic, and that they still fit the daemon. Nothing here is timed."""

import pytest

from aliquot.cli import main
from aliquot.protocols.mqtt.records import RunSelection
from aliquot.records.journal.store import Journal
from aliquot.records.lists import list_runs
from benchmarks.figures import Report, measured, none_of, percentile
from benchmarks.million import fill
from benchmarks.twelve import count_dropped


@pytest.mark.parametrize(
    ("heard", "dropped"),
    [([1, 2, 2, 3], 0), ([7, 8, 1, 2, 2, 3], 0), ([1, 2, 3], 1), ([7, 1, 2, 2], 1), ([], 4)],
)
def test_dropped_readings_are_counted(heard, dropped):
    assert count_dropped([1, 2, 2, 3], heard) == dropped


def test_a_percentile_is_one_of_the_values():
    assert [percentile(range(200, 0, -1), pct) for pct in (50, 99, 100)] == [100, 198, 200]


def test_a_missed_target_is_said_and_an_empty_count_proves_nothing():
    figures = [
        measured("a", 59.94, "MB", 20, under=60),
        measured("b", 2, "%", None, under=2),
        none_of("c", 0, 0),
    ]
    assert Report("Bare", figures).markdown().splitlines() == [
        "| | Aliquot | Bare | Target | |",
        "|---|---|---|---|---|",
        "| a | 59.9 MB | 20.0 MB | under 60 MB | holds |",
        "| b | 2.0 % | | under 2 % | **falls short** |",
        "| c | 0 of 0 | | none | **falls short** |",
    ]


def test_the_filled_journal_is_one_that_the_daemon_could_have_written(tmp_path, monkeypatch):
    monkeypatch.setattr("benchmarks.clocked.configure_logs", lambda _: None)
    assert fill(tmp_path, 100).startswith("3 in ")
    with Journal.for_reading(tmp_path / "state") as journal:
        assert [run.device_id for run in list_runs(journal, RunSelection()).runs] == ["P-3", "P-2", "P-0417"]
    assert main(["verify", str(tmp_path / "state")]) == 0
