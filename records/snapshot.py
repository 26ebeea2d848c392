"""Opens a journal of any known format for reading, in today's format."""

import sqlite3
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from aliquot.records.errors import StorageError
from aliquot.records.journal.file import MIGRATIONS, format_of, open_for_reading
from aliquot.records.journal.store import Journal


def snapshot(path: Path, migrations: Sequence[str] = MIGRATIONS) -> Journal:
    """A view that later writes do not change. An older file is migrated in a temporary copy."""
    with ExitStack() as on_failure:
        db = on_failure.enter_context(closing(open_for_reading(path, len(migrations))))
        if scripts := migrations[format_of(db) :]:
            # With no name, SQLite keeps it in a temporary file and not in memory.
            old, db = db, on_failure.enter_context(closing(sqlite3.connect("", isolation_level=None)))
            try:
                old.backup(db)
                db.executescript(";".join(scripts))
            except sqlite3.DatabaseError as error:
                raise StorageError(
                    f"{path} has an older format, and no copy could be migrated ({error}). "
                    "Free some space for temporary files, or run `aliquot verify`."
                ) from None
            old.close()
        journal = Journal(path, db)
        journal.sql("BEGIN")
        journal.head()  # the first read fixes the snapshot
        on_failure.pop_all()
    return journal
