"""Pages of runs and of balance checks, newest first."""

from collections.abc import Mapping, Sequence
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
from aliquot.records.journal.piecewise import to_json
from aliquot.records.journal.store import Journal

_APPROVED = "EXISTS (SELECT 1 FROM approvals WHERE number = certificate_number)"
_RUN_COLUMNS = ", ".join(
    {"approved": _APPROVED, "order": "order_id"}.get(key, key) for key in RunSummary.model_fields
)
_SEARCHED = "device_id, serial_number, certificate_number, run_id, operator, customer, order_id"


def list_runs(journal: Journal, wanted: RunSelection) -> RunPage:
    tests = {
        "device_id = ?": wanted.device_id,
        "state = ?": wanted.state,
        "purpose = ?": wanted.purpose,
        "instr(balances, ?)": wanted.balance and to_json(wanted.balance),
        f"certificate_number IS NOT NULL AND {_APPROVED} = ?": wanted.approved,
        "order_id IS NOT NULL AND casefold(order_id) = casefold(?)": wanted.order,
        "customer IS NOT NULL AND has_words(?, customer)": wanted.customer,
        f"has_words(?, {_SEARCHED})": wanted.search,
    }
    rows, cursor = _page(journal, f"{_RUN_COLUMNS} FROM runs", "started_seq", "started", wanted, tests)
    return RunPage(runs=tuple(_run_summary(row[1:]) for row in rows), next_cursor=cursor)


def run_summaries(
    journal: Journal, condition: str, *values: object, newest_first: bool = True, limit: int = -1
) -> list[RunSummary]:
    """The runs that meet an SQL condition."""
    order = f"ORDER BY started_seq {'DESC' if newest_first else 'ASC'} LIMIT ?"
    rows = journal.sql(f"SELECT {_RUN_COLUMNS} FROM runs WHERE {condition} {order}", *values, limit)
    return [_run_summary(row) for row in rows]


def _run_summary(row: Sequence[Any]) -> RunSummary:
    return RunSummary.model_validate(dict(zip(RunSummary.model_fields, row, strict=True)))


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
