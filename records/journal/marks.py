"""Notes that tell whether a journal may lack its newest events, because it is a restored or partial copy."""

import json
import secrets
import sqlite3
from typing import NamedTuple

IN_SERVICE = "in_service"
"""The daemon sets this note in the main file when it starts, and deletes it when it stops in good order.
A journal that has the note but no write-ahead log was therefore copied without that log."""
RESTORED = "restored"


class Restore(NamedTuple):
    """The latest time that the bench went on from a copy of its journal."""

    seq: int
    """The copy's last event. Certificates that were issued after it are unknown to this journal."""
    tag: str
    """Random. It is added to the certificate numbers that could otherwise recur."""


def is_in_service(db: sqlite3.Connection) -> bool:
    return bool(db.execute("SELECT 1 FROM notes WHERE key = ?", (IN_SERVICE,)).fetchall())


def clear_in_service(db: sqlite3.Connection) -> None:
    db.execute("DELETE FROM notes WHERE key = ?", (IN_SERVICE,))


def mark_restored(db: sqlite3.Connection) -> None:
    ((seq,),) = db.execute("SELECT coalesce(max(seq), 0) FROM events").fetchall()
    restore = Restore(seq, f"R{secrets.token_hex(2).upper()}")
    db.execute("INSERT OR REPLACE INTO notes VALUES (?, ?)", (RESTORED, json.dumps(restore)))
    clear_in_service(db)
