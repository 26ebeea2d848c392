"""Appends events that depend on earlier ones, and retries if another process got in between."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from aliquot.protocols.mqtt import events
from aliquot.protocols.mqtt.people import PersonDisabled, PersonEnrolled
from aliquot.protocols.mqtt.records import ResultRecorded
from aliquot.records.journal.entries import Draft
from aliquot.records.journal.store import Journal

ReplyT = TypeVar("ReplyT")

# The events on which an amendment can depend. A finished run takes the next certificate number.
_CONFLICTING = tuple(
    kind.TYPE
    for kind in (
        *(events.CertificateApproved, events.CertificateCorrected, events.DevicesRegistered),
        *(events.RunFinished, ResultRecorded, PersonEnrolled, PersonDisabled),
    )
)


class _ConflictError(Exception):
    """Another process appended a conflicting event after these were prepared."""


def amend(
    journal: Journal,
    prepare: Callable[[], tuple[list[Draft], ReplyT]],
    commit: Callable[[list[Draft], ReplyT, Callable[[], None]], None],
) -> ReplyT:
    """Prepare events and commit them. `commit` must call its third argument inside the transaction.

    `prepare` runs without the write lock, so that checking a long table does not delay a weighing.
    """

    def check() -> None:
        if any(
            kind in _CONFLICTING for (kind,) in journal.sql("SELECT type FROM events WHERE seq > ?", seen)
        ):
            raise _ConflictError

    while True:
        seen = journal.last_seq()
        drafts, reply = prepare()
        with suppress(_ConflictError):
            commit(drafts, reply, check)
            return reply
