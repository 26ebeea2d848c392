"""Pages of runs and of balance checks, newest first."""

from collections.abc import Mapping
from typing import Any

from aliquot.metrology.errors import InputError
from aliquot.protocols.mqtt.records import (
    CheckPage,
    CheckSummary,
    RunPage,
    RunSelection,
    RunSummary,
    Selection,
)
from aliquot.records.journal.entries import to_json
from aliquot.records.journal.store import Journal

_RUN_KEYS = [key for key in RunSummary.model_fields if key != "approved"]
_APPROVED = "EXISTS (SELECT 1 FROM approvals WHERE number = certificate_number)"


def list_runs(journal: Journal, wanted: RunSelection) -> RunPage:
    tests = {
        "device_id = ?": wanted.device_id,
        "state = ?": wanted.state,
        "instr(balances, ?)": wanted.balance and to_json(wanted.balance),
    }
    source = f"{', '.join(_RUN_KEYS)}, {_APPROVED} FROM runs"
    rows, cursor = _page(journal, source, "started_seq", "started", wanted, tests)
    runs = (
        RunSummary.model_validate(dict(zip(_RUN_KEYS, row[1:-1], strict=True), approved=row[-1]))
        for row in rows
    )
    return RunPage(runs=tuple(runs), next_cursor=cursor)


def list_checks(journal: Journal, wanted: Selection) -> CheckPage:
    rows, cursor = _page(journal, "time FROM checks", "seq", "time", wanted, {"balance = ?": wanted.balance})
    checks = (CheckSummary.model_validate(journal.entry(seq).read()[0], extra="ignore") for seq, _ in rows)
    return CheckPage(checks=tuple(checks), next_cursor=cursor)


def _page(
    journal: Journal, source: str, seq: str, time: str, wanted: Selection, tests: Mapping[str, object]
) -> tuple[list[Any], int | None]:
    """In the order of the events, which a jump of the wall clock does not change."""
    if wanted.from_date and wanted.to_date and wanted.from_date > wanted.to_date:
        raise InputError(
            f"The first day, {wanted.from_date}, is after the last, {wanted.to_date}. Swap them."
        )
    every = {
        f"{time} >= ?": wanted.from_date and f"{wanted.from_date}",
        f"{time} < ?": wanted.to_date and f"{wanted.to_date}U",  # a time of that day goes on with a T
        "verdict = ?": wanted.verdict,
        f"{seq} < ?": wanted.cursor,
        **tests,
    }
    given = {test: value for test, value in every.items() if value is not None}
    rows = journal.sql(
        f"SELECT {seq}, {source} WHERE {' AND '.join(given) or 1} ORDER BY {seq} DESC LIMIT ?",
        *given.values(),
        wanted.limit + 1,
    )
    return rows[: wanted.limit], rows[-2][0] if len(rows) > wanted.limit else None
