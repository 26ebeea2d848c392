"""Standby on a full or read-only disk: the daemon shows its instruments, and refuses to weigh."""

import asyncio
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from aliquot.bus.connection import OnMessage
from aliquot.daemon.bench.call import Call
from aliquot.daemon.bench.message_sink import MessageSink
from aliquot.daemon.mqtt.publisher import Publisher
from aliquot.metrology.record import Record
from aliquot.protocols.mqtt.commands import COMMANDS
from aliquot.protocols.mqtt.transactions import transaction_of
from aliquot.records.errors import StorageError
from aliquot.records.journal.file import FILE_NAME, MIGRATIONS
from aliquot.records.journal.lock import sandbox_remedy
from aliquot.records.journal.store import Journal

RETRY_S = 1.0


class StandbyJournal(Journal):
    """An empty journal in memory that refuses every write, used until the real one opens."""

    def __init__(self, state_dir: Path, refusal: StorageError) -> None:
        super().__init__(
            state_dir / FILE_NAME, sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
        )
        self.db.executescript(";".join(MIGRATIONS))
        self._refusal = str(refusal)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        raise self._failed()
        yield

    async def until_writable(self) -> None:
        while True:
            await asyncio.sleep(RETRY_S)
            try:
                with Journal.for_writing(self.path.parent):
                    return
            except StorageError as error:
                self._refusal = str(error)

    def refusing(self, on_request: OnMessage, sink: MessageSink) -> OnMessage:
        """Answers requests with `storage_failed`, since another answer, such as `no_run`, may be false."""

        def receive(command: str, payload: bytes, retained: bool) -> None:
            transaction = transaction_of(payload)
            if retained or transaction is None or command == "ping" or command not in COMMANDS:
                on_request(command, payload, retained)
                return
            with Call(command, partial(sink.respond, command), transaction).guarded():
                raise self._failed()

        return receive

    def _failed(self) -> StorageError:
        return StorageError(f"{self._refusal} {sandbox_remedy(self.path.parent)}".strip())


class StandbyPublisher(Publisher):
    """A publisher that leaves out `run/<balance>`, since the state of the runs cannot be read."""

    def retain(self, kind: str, name: str | None, message: Record) -> None:
        if kind != "run":
            super().retain(kind, name, message)
