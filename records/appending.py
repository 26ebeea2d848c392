"""Appends an approval, correction or registration, retrying if another process added one meanwhile."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from aliquot.protocols.mqtt.events import CertificateApproved, CertificateCorrected, DevicesRegistered
from aliquot.records.journal.entries import Draft
from aliquot.records.journal.store import Journal

ReplyT = TypeVar("ReplyT")

_AMENDMENTS = (CertificateApproved.TYPE, CertificateCorrected.TYPE, DevicesRegistered.TYPE)


class _ConflictError(Exception):
    """Another process appended an amendment after this one was prepared."""


def amend(
    journal: Journal,
    prepare: Callable[[], tuple[list[Draft], ReplyT]],
    commit: Callable[[list[Draft], ReplyT, Callable[[], None]], None],
) -> ReplyT:
    """Prepare events and commit them. `commit` must call its third argument inside the transaction.

    `prepare` runs without the write lock, so that checking a long table does not delay a weighing.
    """

    def check() -> None:
        if journal.sql("SELECT 1 FROM events WHERE seq > ? AND type IN (?, ?, ?)", seen, *_AMENDMENTS):
            raise _ConflictError

    while True:
        seen, _ = journal.head()
        drafts, reply = prepare()
        with suppress(_ConflictError):
            commit(drafts, reply, check)
            return reply
