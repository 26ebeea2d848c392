"""Where a bench's messages go."""

from typing import Protocol

from aliquot.metrology.record import Record


class MessageSink(Protocol):
    def retain(self, kind: str, name: str | None, message: Record) -> None:
        """The present state of one topic. Only the latest need arrive."""

    def stream(self, balance: str, message: Record) -> None:
        """A reading, which may be dropped."""

    def respond(self, command: str, message: Record) -> None:
        """An answer. If it is lost, the caller asks again."""

    def journal_grew(self) -> None:
        """There are new events, which must all arrive."""
