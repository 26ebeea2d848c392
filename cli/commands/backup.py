"""`aliquot backup`: one verified file that holds the whole record."""

import argparse
import os
import secrets
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from aliquot.cli import journals
from aliquot.cli.commands.verify import print_audit
from aliquot.cli.files import name_of
from aliquot.cli.printing import remark, say
from aliquot.daemon.clock import Clock
from aliquot.metrology.errors import InputError
from aliquot.records.audit import Audit
from aliquot.records.errors import StorageError
from aliquot.records.journal.file import (
    FILE_NAME,
    WITHOUT_LOG,
    copy,
    lacks_log,
    open_for_reading,
    sync_folder,
)
from aliquot.records.journal.store import Journal


def configure(parser: argparse.ArgumentParser) -> None:
    journals.add_source(parser)
    parser.add_argument("target", metavar="TARGET", help="a file, or a folder for a file named by the time")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier backup of this journal")
    parser.epilog = (
        "To restore: stop the daemon, move its state folder aside, and put the file in a new one "
        f"as {FILE_NAME}."
    )


def main(args: argparse.Namespace) -> int:
    source, _ = journals.locate(args.config)
    stamp = f"{Clock().now():%Y%m%d-%H%M%S}"
    draft = None
    try:
        with closing(open_for_reading(source)) as db:
            if lacks_log(db, source):
                remark(f"Warning about {name_of(source)}: {WITHOUT_LOG}")
            target = _target(args.target, stamp)
            _require_free(target, source, args.overwrite)
            draft = target.with_name(f".aliquot-{secrets.token_hex(6)}.part")
            copy(db, draft)
        if target.exists():
            _require_same_history(target, draft)
        if not (verified := print_audit(Audit(draft), "the copy")):
            # Keep a faulty copy, but never under the name of a good one.
            target = target.with_name(f"{target.stem}-failed-{stamp}{target.suffix}")
        _require_free(target, source, args.overwrite and verified)
        draft.replace(target)
        sync_folder(target.parent)
    except (OSError, sqlite3.DatabaseError) as error:
        cause = getattr(error, "strerror", None) or error
        raise StorageError(
            f"no backup was made in {name_of(args.target)} ({cause}). Check its rights and space."
        ) from None
    finally:
        if draft:
            with suppress(OSError):
                draft.unlink()
    say(f"Saved as {name_of(target)}")
    return 0 if verified else 1


def _target(text: str, stamp: str) -> Path:
    path = Path(text)
    if path.is_dir() or text.endswith(os.sep):
        path /= f"journal-{stamp}.sqlite"
    if not path.parent.is_dir():  # to make it would hide a drive that is not mounted
        raise InputError(f"there is no folder {name_of(path.parent)}. Make it, or mount the drive.")
    return path


def _require_same_history(old: Path, new: Path) -> None:
    """Refuse to replace a backup with a journal that lacks its events, such as a new and empty one."""
    remedy = "Choose another name, or remove it yourself."
    try:
        with Journal(old, open_for_reading(old)) as journal:
            seq, digest = journal.head()
    except (InputError, StorageError):
        raise InputError(f"{name_of(old)} is not a backup that this release can read. {remedy}") from None
    with Journal(new, open_for_reading(new)) as journal:
        if seq and not journal.sql("SELECT 1 FROM events WHERE seq = ? AND hash = ?", seq, digest):
            raise InputError(f"{name_of(old)} holds events that this journal does not. {remedy}")


def _require_free(target: Path, source: Path, overwrite: bool) -> None:
    own = {f"{os.path.realpath(source)}{suffix}" for suffix in ("", "-wal", "-shm")}
    if os.path.realpath(target) in own or Path(f"{target}-wal").exists():
        raise InputError(f"{name_of(target)} belongs to a journal that is in use. Choose another name.")
    if target.exists() and not target.is_file():
        raise InputError(f"{name_of(target)} is not an ordinary file. Choose another name.")
    if os.path.lexists(target) and not overwrite:
        raise InputError(f"{name_of(target)} exists. Choose another name, or add --overwrite.")
