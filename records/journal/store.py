"""Appending to the journal and reading it back."""

import json
import sqlite3
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from aliquot.records.errors import StorageError
from aliquot.records.journal import file
from aliquot.records.journal.entries import FIRST_HASH, Draft, Entry, chain_hash, chained_entry
from aliquot.records.journal.index import index
from aliquot.records.journal.lock import LOCKED, write_lock
from aliquot.records.journal.marks import IN_SERVICE
from aliquot.records.journal.piecewise import to_json, utf8_pieces


class Journal:
    """An open journal. Several processes may write to it; a running daemon publishes what others append."""

    def __init__(self, path: Path, db: sqlite3.Connection) -> None:
        self.path, self.db, self._log = path, db, file.log_of(path)
        self.damage: str | None = None
        """What SQLite has found wrong with the file. From then on nothing is added to it."""
        self._inodes: dict[Path, int | None] = {}
        db.create_function("has_words", -1, _has_words, deterministic=True)
        db.create_function("casefold", 1, lambda text: text and _folded(text), deterministic=True)

    @classmethod
    def for_writing(cls, state_dir: Path) -> Self:
        path = state_dir / file.FILE_NAME
        journal = cls(path, file.open_for_writing(path))
        journal._inodes = {each: _inode(each) for each in (path, file.log_of(path))}
        return journal

    @classmethod
    def for_reading(cls, state_dir: Path) -> Self:
        path = state_dir / file.FILE_NAME
        return cls(path, file.open_for_reading(path))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with ExitStack() as stack:
            # The last writer to close would checkpoint into a damaged file, so a reader outlasts it.
            with suppress(sqlite3.DatabaseError, StorageError):
                if self.damage:
                    file.format_of(stack.enter_context(closing(file.connect_read_only(self.path))))
            self.db.close()

    @contextmanager
    def in_service(self) -> Iterator[None]:
        """For the daemon: marks the main file, so that a copy made without the WAL can be recognised."""
        with suppress(StorageError):  # the daemon reports a full disk at its first event
            with self.transaction():
                self.note(IN_SERVICE, True)
            self.sql("PRAGMA wal_checkpoint(PASSIVE)")
        try:
            yield
        finally:
            self.leave_service()

    def leave_service(self) -> None:
        """Call it when no daemon runs, before closing. Closing moves the WAL into the main file."""
        with suppress(StorageError), self.transaction():
            self.note(IN_SERVICE, None)

    def sql(self, statement: str, *values: object) -> list[Any]:
        try:
            return self.db.execute(statement, values).fetchall()
        except sqlite3.DatabaseError as error:
            raise self._failure(error) from None

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Commit the writes of the block to disk. After a `StorageError`, none of them is stored."""
        if self.db.in_transaction:
            yield
            return
        self._require_intact()
        try:
            with write_lock(self._log, file.BUSY_TIMEOUT_S):
                self.db.execute("BEGIN IMMEDIATE")
                yield
                self.db.execute("COMMIT")
        except sqlite3.DatabaseError as error:
            raise self._failure(error) from None
        finally:
            with suppress(sqlite3.DatabaseError):
                self.db.rollback()  # has no effect after a commit

    def append(self, bench: str, drafts: Iterable[Draft]) -> list[Entry]:
        entries = []
        with self.transaction():
            seq, digest = self.head()
            for draft in drafts:
                entry = chained_entry(draft, bench, seq, digest)
                evidence = entry.evidence and b"".join(utf8_pieces(entry.evidence))
                self.db.execute(
                    "INSERT INTO events VALUES (?, ?, ?, ?, CAST(? AS TEXT), ?)",
                    (entry.seq, entry.type, entry.run_id, entry.payload, evidence, entry.hash),
                )
                index(self.db, entry)
                entries.append(entry)
                seq, digest = entry.seq, entry.hash
        return entries

    def head(self) -> tuple[int, str]:
        """The newest event's `seq` and hash."""
        rows = self.sql("SELECT seq, hash FROM events ORDER BY seq DESC LIMIT 1")
        return (rows[0][0], rows[0][1]) if rows else (0, FIRST_HASH)

    def last_seq(self) -> int:
        """Cheaper than `head`, since SQLite reaches an event's hash only by way of all its evidence."""
        return int(self.sql("SELECT coalesce(max(seq), 0) FROM events")[0][0])

    def seqs_after(self, seq: int, limit: int) -> list[int]:
        rows = self.sql("SELECT seq FROM events WHERE seq > ? ORDER BY seq LIMIT ?", seq, limit)
        return [row[0] for row in rows]

    def entry(self, seq: int) -> Entry:
        if not (entries := self._checked("e.seq = ?", seq)):
            raise file.damaged(self.path, f"event {seq} is missing")
        return entries[0]

    def result_json(self, seq: int) -> bytes:
        """The result in an event's evidence, as stored. `entry` checks the hash; this does not."""
        statement = "SELECT CAST(json_extract(evidence, '$.result') AS BLOB) FROM events WHERE seq = ?"
        document: bytes = self.sql(statement, seq)[0][0]
        return document

    def entries_of(self, run_id: str) -> list[Entry]:
        return self._checked("e.run_id = ?", run_id)

    def noted(self, key: str) -> Any:
        rows = self.sql("SELECT value FROM notes WHERE key = ?", key)
        return json.loads(rows[0][0]) if rows else None

    def note(self, key: str, value: object) -> None:
        """Store working state that is not part of the record. `None` deletes it."""
        if value is None:
            self.sql("DELETE FROM notes WHERE key = ?", key)
        else:
            self.sql("INSERT OR REPLACE INTO notes VALUES (?, ?)", key, to_json(value))

    def _checked(self, condition: str, value: object) -> list[Entry]:
        """The matching events, each checked against its hash."""
        # So that damaged text fails its hash, and not the whole query.
        before, self.db.text_factory = self.db.text_factory, lenient_text
        try:
            rows: Sequence[Any] = self.sql(
                "SELECT e.*, p.hash FROM events e LEFT JOIN events p ON p.seq = e.seq - 1 "
                f"WHERE {condition} ORDER BY e.seq",
                value,
            )
        finally:
            self.db.text_factory = before
        entries = [Entry(*row[:-1]) for row in rows]
        for entry, row in zip(entries, rows, strict=True):
            if chain_hash(row[-1] or FIRST_HASH, entry.payload, entry.evidence) != entry.hash:
                raise file.damaged(self.path, f"event {entry.seq} does not match its hash")
        return entries

    def _require_intact(self) -> None:
        if self.damage:
            raise _damage(self.damage)
        # SQLite would go on writing to a deleted file, and all of it would vanish with the process.
        for path, inode in self._inodes.items():
            if _inode(path) != inode:
                raise StorageError(
                    f"{path} was moved, replaced or deleted while in use. Put it back, or restart the daemon."
                )

    def _failure(self, error: sqlite3.DatabaseError) -> StorageError:
        if file.is_damage(error):
            self.damage = str(error)
        elif getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_BUSY:
            return StorageError(LOCKED)
        elif isinstance(error, sqlite3.OperationalError):
            if not hasattr(error, "sqlite_errorcode"):  # Python's own, which quotes the whole text
                return _damage("a text is not UTF-8")
            return StorageError(f"the journal's disk refuses ({error}). Free some space, or check the disk.")
        return _damage(error)


def _has_words(words: str, *texts: str | None) -> bool:
    """For searches. SQLite's own LIKE ignores the case of ASCII letters only."""
    text = _folded(" ".join(filter(None, texts)))
    return all(word in text for word in _folded(words).split())


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()


def lenient_text(text: bytes) -> str:
    return text.decode(errors="replace")


def _damage(cause: object) -> StorageError:
    return StorageError(f"the journal is damaged ({cause}). Stop the daemon and run `aliquot verify`.")


def _inode(path: Path) -> int | None:
    try:
        return path.stat().st_ino
    except OSError:
        return None
