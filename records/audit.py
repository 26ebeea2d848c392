"""Checks a whole journal for `aliquot verify`: the file, the hash chain, the figures and the tables."""

import json
import sqlite3
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import closing
from heapq import merge
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from aliquot.metrology.errors import InputError
from aliquot.protocols.mistakes import explain, shown
from aliquot.records.errors import DamageError, StorageError
from aliquot.records.journal.entries import FIRST_HASH, Entry, chain_hash
from aliquot.records.journal.file import MIGRATIONS, WITHOUT_LOG, format_of, lacks_log, open_for_reading
from aliquot.records.journal.index import TABLES, index
from aliquot.records.journal.store import lenient_text
from aliquot.records.recomputing import Recomputer
from aliquot.records.signature_audit import SignatureAudit

# What a malformed event can raise in the code that reads it.
_MALFORMED = ArithmeticError, AttributeError, LookupError, StopIteration, RuntimeError, TypeError, ValueError
_TEMPORARY = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_BUSY)


class AuditFinding(NamedTuple):
    """One fault that the audit found."""

    check: str
    """`file`, `chain`, `figures`, `signatures` or `tables`."""
    seq: int | None
    text: str


class Audit:
    """Checks one snapshot of a journal. `noted` are hashes, or their first digits, that must be in it."""

    def __init__(self, path: Path, noted: Collection[str] = ()) -> None:
        self._path, self._noted = path, tuple(noted)
        self.head_seq, self.head_hash = 0, FIRST_HASH
        self.found: dict[str, int] = {}
        """The `seq` of each noted hash that is in the chain."""
        self.counts: Counter[str] = Counter()
        """The number of events of each type."""
        self.signatures = 0
        """The number of valid signatures."""

    def findings(self) -> Iterator[AuditFinding]:
        try:
            # With no name, SQLite keeps it in a temporary file and not in memory.
            with closing(open_for_reading(self._path)) as db, closing(sqlite3.connect("")) as rebuilt:
                db.text_factory = lenient_text
                db.execute("BEGIN")
                rebuilt.executescript(";".join(MIGRATIONS))
                for (text,) in db.execute("PRAGMA integrity_check"):
                    if text != "ok":
                        yield AuditFinding("file", None, f"SQLite reports: {' '.join(text.split())}")
                if lacks_log(db, self._path):
                    yield AuditFinding("file", None, WITHOUT_LOG)
                yield from self._check_events(db, rebuilt)
                if format_of(db) == len(MIGRATIONS):  # an older one's tables are rebuilt when it is migrated
                    yield from self._check_tables(db, rebuilt)
        except DamageError as error:
            yield AuditFinding("file", None, str(error))
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorcode & 0xFF in _TEMPORARY:
                raise StorageError(
                    f"the check could not go on ({error}). Free some space, and try again."
                ) from None
            yield AuditFinding("file", None, f"the file cannot be read past event {self.head_seq}: {error}")
        for noted in self._noted:
            if noted not in self.found:
                causes = "events were changed or cut off, or this is another journal"
                yield AuditFinding("chain", None, f"the noted hash {noted} is not in the chain: {causes}")

    def _check_events(self, db: sqlite3.Connection, rebuilt: sqlite3.Connection) -> Iterator[AuditFinding]:
        def document(number: str) -> Any:
            for (seq,) in rebuilt.execute("SELECT seq FROM certificates WHERE number = ?", (number,)):
                (evidence,) = db.execute("SELECT evidence FROM events WHERE seq = ?", (seq,)).fetchone()
                return json.loads(evidence)["result"]
            return None

        figures, signatures = Recomputer(document), SignatureAudit(document)
        self.counts = figures.counts
        for entry in map(Entry._make, db.execute("SELECT * FROM events ORDER BY seq")):
            yield from self._check_chain(entry)
            try:
                index(rebuilt, entry)
            except (*_MALFORMED, sqlite3.IntegrityError, sqlite3.ProgrammingError) as error:
                yield _fault(entry, "tables", f"it does not fit the look-up tables ({_cause(error)})")
            try:
                keys, evidence = entry.read()
                for column in ("seq", "type", "run_id"):  # the hash covers only the payload's
                    if keys.get(column) != getattr(entry, column):
                        yield _fault(
                            entry, "chain", f"its payload gives the {column} {shown(keys.get(column))}"
                        )
                for text in figures.differences(keys, evidence):
                    yield _fault(entry, "figures", text)
            except (*_MALFORMED, InputError) as error:
                yield _fault(entry, "figures", f"it cannot be recomputed ({_cause(error)})")
                continue
            try:
                yield from (_fault(entry, "signatures", text) for text in signatures.faults(keys, evidence))
            except _MALFORMED as error:
                yield _fault(entry, "signatures", f"it cannot be checked ({_cause(error)})")
        self.signatures = signatures.valid

    def _check_chain(self, entry: Entry) -> Iterator[AuditFinding]:
        first, last = self.head_seq + 1, entry.seq - 1
        if first <= last:
            gap = f"event {first} is" if first == last else f"events {first} to {last} are"
            yield AuditFinding("chain", first, f"{gap} missing")
        elif chain_hash(self.head_hash, entry.payload, entry.evidence) != entry.hash:
            yield _fault(entry, "chain", "it does not match its hash")
        self.head_seq, self.head_hash = entry.seq, str(entry.hash)
        self.found |= {noted: entry.seq for noted in self._noted if self.head_hash.startswith(noted)}

    def _check_tables(self, db: sqlite3.Connection, rebuilt: sqlite3.Connection) -> Iterator[AuditFinding]:
        parts = "SELECT type, name FROM sqlite_master"
        missing = set(rebuilt.execute(parts)) - set(db.execute(parts))
        for kind, name in sorted(missing):
            yield AuditFinding("file", None, f"the {kind} {name} has been removed")
        for table in TABLES:
            if ("table", table) not in missing:
                yield from (AuditFinding("tables", None, text) for text in _compare(table, db, rebuilt))
        for (seq,) in db.execute("SELECT CAST(value AS INTEGER) FROM notes WHERE key = 'published_seq'"):
            if seq > self.head_seq:
                text = f"events up to {seq} were published, but the journal ends at {self.head_seq}"
                yield AuditFinding("chain", self.head_seq + 1, text)


def _compare(table: str, db: sqlite3.Connection, rebuilt: sqlite3.Connection) -> Iterator[str]:
    columns = rebuilt.execute("SELECT name, pk FROM pragma_table_info(?)", (table,)).fetchall()
    names = [name for name, _ in columns]
    key = " || ' ' || ".join(f"quote({name})" for name, pk in columns if pk)
    query = f"SELECT {key}, ?, {', '.join(names)} FROM {table} ORDER BY 1"
    both = merge(db.execute(query, ("stored",)), rebuilt.execute(query, ("rebuilt",)), key=lambda row: row[0])
    for row_key, rows in groupby(both, key=lambda row: row[0]):
        sides = {row[1]: row[2:] for row in rows}
        place = f"the table {table}, row {shown(row_key)}"
        if len(sides) == 1:
            yield f"{place}: {'no event accounts for it' if 'stored' in sides else 'it is missing'}"
            continue
        for name, stored, right in zip(names, sides["stored"], sides["rebuilt"], strict=True):
            if stored != right:
                yield f"{place}: {name} is {shown(stored)}, but the events say {shown(right)}"


def _fault(entry: Entry, check: str, text: str) -> AuditFinding:
    run = f" of the run {entry.run_id}" if entry.run_id else ""
    return AuditFinding(check, entry.seq, f"event {entry.seq} ({entry.type}{run}): {text}")


def _cause(error: Exception) -> str:
    if isinstance(error, ValidationError):
        return "; ".join(explain(error)[:3])
    return f"{error} is missing" if isinstance(error, KeyError) else str(error)[:300]
