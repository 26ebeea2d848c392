"""The interface through which a bench sends its messages."""

from collections.abc import Sequence
from typing import Protocol

from aliquot.metrology.record import Record
from aliquot.records.journal.entries import Entry


class MessageSink(Protocol):
    """Takes the messages of a bench. Each method states what delivery it needs."""

    def retain(self, kind: str, name: str | None, message: Record) -> None:
        """Sets the present state of one topic. Only the latest need arrive."""

    def respond(self, command: str, message: Record) -> None:
        """Sends an answer. If it is lost, the caller asks again."""

    def journal_grew(self, last_seq: int, own: Sequence[Entry]) -> None:
        """Signals new events in the journal, which must all arrive. `own` are those that the bench wrote."""
