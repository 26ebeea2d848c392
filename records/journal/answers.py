"""Stores the replies to requests that changed something, so that a retried request has no second effect."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

from aliquot.records.journal.piecewise import to_json
from aliquot.records.journal.store import Journal

# Twice the tares and grosses of the largest run. Beyond that the oldest are forgotten.
MAX_ANSWERS = 24_000


class StoredAnswer(NamedTuple):
    """The reply to one transaction, with a digest of the request's body."""

    transaction: str
    command: str
    digest: str
    balance: str | None
    data: dict[str, Any]


def recall(journal: Journal, transaction: str) -> StoredAnswer | None:
    rows = journal.sql(
        "SELECT command, digest, balance, data FROM answers WHERE transaction_id = ?", transaction
    )
    for command, digest, balance, data in rows:
        return StoredAnswer(transaction, command, digest, balance, json.loads(data))
    return None


def remember(journal: Journal, answer: StoredAnswer) -> None:
    journal.sql("INSERT INTO answers VALUES (NULL, ?, ?, ?, ?, ?)", *answer[:-1], to_json(answer.data))
    journal.sql("DELETE FROM answers WHERE number <= last_insert_rowid() - ?", MAX_ANSWERS)


def forget_all(journal: Journal, balances: Sequence[str]) -> None:
    """Called when a run starts, because some rigs number their transactions from 1 in each run."""
    for balance in (*balances, None):
        journal.sql("DELETE FROM answers WHERE balance IS ?", balance)


def forget_start(journal: Journal, balance: str) -> None:
    """Called when a run ends, so that the same `start` request begins a new run."""
    journal.sql("DELETE FROM answers WHERE balance = ? AND command = 'start'", balance)
