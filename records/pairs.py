"""Pairs a run made after an adjustment (as left) with the run made before it (as found)."""

from collections.abc import Sequence
from datetime import timedelta

from aliquot.protocols.mqtt.records import RunSummary
from aliquot.records.due import FAILING, PASSING
from aliquot.records.journal.store import Journal
from aliquot.records.lists import run_summaries

LONGEST_REPAIR = timedelta(days=90)
"""Runs further apart are no pair, unless they belong to one order."""
_MAX_CANDIDATES = 20


def deciding_run(runs: Sequence[RunSummary]) -> RunSummary | None:
    """The newest valid run of those given, newest first. A partial retest never hides a failure."""
    valid = [run for run in runs if run.verdict not in (None, "invalid")]
    decisive = [run for run in valid if run.full_calibration or run.verdict in FAILING]
    return next(iter(decisive or valid), None)


def as_found_of(journal: Journal, run: RunSummary) -> RunSummary | None:
    """The as-found calibration that belongs with an as-left one."""
    if run.stage != "as-left" or run.purpose != "calibration":
        return None
    found = []
    for earlier in _neighbours(journal, run, "<"):
        if earlier.stage == "as-found":
            found.append(earlier)
        elif found or (earlier.full_calibration and earlier.verdict in PASSING):
            break  # an earlier job ends here
    return deciding_run(found)


def as_left_of(journal: Journal, run: RunSummary) -> RunSummary | None:
    """The as-left calibration that belongs with an as-found one."""
    later = [each for each in reversed(_neighbours(journal, run, ">")) if as_found_of(journal, each) == run]
    return deciding_run(later)


def _neighbours(journal: Journal, run: RunSummary, side: str) -> list[RunSummary]:
    """The device's finished calibrations of the same job, before or after the run, nearest first."""
    others = run_summaries(
        journal,
        "device_id = ? AND kind = ? AND nominal_ul = ? AND purpose = 'calibration' AND state = 'finished' "
        f"AND started_seq {side} (SELECT started_seq FROM runs WHERE run_id = ?)",
        *(run.device_id, run.kind, run.nominal_ul, run.run_id),
        newest_first=side == "<",
        limit=_MAX_CANDIDATES,
    )
    return [other for other in others if _same_job(run, other)]


def _same_job(one: RunSummary, other: RunSummary) -> bool:
    if one.order and other.order:
        return one.order == other.order
    return abs(one.started - other.started) <= LONGEST_REPAIR
