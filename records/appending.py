"""Amendments come from the daemon and from commands alike, and each rests on those before it."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from aliquot.protocols.mqtt.events import CertificateApproved, CertificateCorrected, DevicesRegistered
from aliquot.records.journal.entries import Draft
from aliquot.records.journal.store import Journal

AmendmentT = TypeVar("AmendmentT")

_AMENDMENTS = (CertificateApproved.TYPE, CertificateCorrected.TYPE, DevicesRegistered.TYPE)


class _OvertakenError(Exception):
    pass


def amend(
    journal: Journal,
    decide: Callable[[], tuple[list[Draft], AmendmentT]],
    commit: Callable[[list[Draft], AmendmentT, Callable[[], None]], None],
) -> AmendmentT:
    """Decides again if another process has amended meanwhile. `commit` calls the check in its transaction.

    The write lock is not held while a long table is checked, since a weighing would have to wait for it.
    """

    def check() -> None:
        if journal.sql("SELECT 1 FROM events WHERE seq > ? AND type IN (?, ?, ?)", seen, *_AMENDMENTS):
            raise _OvertakenError

    while True:
        seen, _ = journal.head()
        drafts, answer = decide()
        with suppress(_OvertakenError):
            commit(drafts, answer, check)
            return answer
