"""The journal's file: making it, recognising it, and bringing an older format up to date."""

import errno
import os
import shutil
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory

from aliquot.metrology.errors import InputError
from aliquot.records.errors import DamageError, StorageError
from aliquot.records.journal import marks
from aliquot.records.journal.entries import FIRST_HASH, chain_hash

FILE_NAME = "journal.sqlite"
APPLICATION_ID = int.from_bytes(b"Aliq")

# Script n turns format n - 1 into format n. A released script never changes, and none rewrites an event.
# With each new one, `python -m tests.records.fixture` stores a journal that later releases must open.
MIGRATIONS = tuple(files(__package__).joinpath(f"format_{n}.sql").read_text(encoding="utf-8") for n in (1, 2))

BUSY_TIMEOUT_S = 2.0  # commands such as `devices import` write beside the daemon
MAX_IDLE_LOG_BYTES = 8_000_000  # the log grows past its usual 4 MB while a backup reads
WHOLE_CHECK_BYTES = 32_000_000
"""A larger journal would hold up each start on an SD card, so only the pages that get reused are checked."""
_REWRITTEN_TABLES = (
    "sqlite_schema",
    "answers",
    "room_history",
    "notes",
)  # the first covers free pages

WITHOUT_LOG = (
    "it seems to have been copied while in use, without its write-ahead log (the -wal file), so the newest "
    "events may be missing. Put that file beside it, or use `aliquot backup`."
)


def damaged(path: Path, cause: object) -> DamageError:
    remedy = (
        "Move the whole state folder aside and keep it. Then put a backup in a new one, or start with an "
        "empty one."
        if path.name == FILE_NAME
        else "`aliquot verify` lists what is wrong with this copy. Use another."
    )
    return DamageError(f"the journal {path} is damaged ({cause}) and has been left as it is. {remedy}")


def open_for_writing(path: Path, migrations: Sequence[str] = MIGRATIONS) -> sqlite3.Connection:
    try:
        if not os.path.lexists(path):  # a link to a drive that is not mounted is no reason to start afresh
            _create(path, migrations)
        _require_writable(path)
        had_log = has_log(path)
        with suppress(FileNotFoundError):
            # A killed daemon's last commit may be in the page cache alone, and is about to be published.
            sync_folder(log_of(path))
        if Path(f"{os.path.realpath(path)}-journal").exists():
            # A restored backup was cut off as it changed to WAL. Only a writer can roll that back.
            with closing(sqlite3.connect(path, timeout=BUSY_TIMEOUT_S)) as writer:
                format_of(writer)
        # Read-only first: even a reader that may write would fold the WAL into a damaged file.
        with closing(open_for_reading(path, len(migrations))) as reader:
            _check_for_damage(reader, path)
            version = format_of(reader)
            if version < len(migrations):
                if shutil.disk_usage(path.parent).free < path.stat().st_size:
                    raise OSError("there is no room for the copy that is made before an upgrade")
                copy(reader, path.with_name(f"journal-format-{version}.sqlite"))
        db = sqlite3.connect(path, timeout=BUSY_TIMEOUT_S, isolation_level=None, check_same_thread=False)
        try:
            db.execute("PRAGMA synchronous = FULL")  # under NORMAL a power cut may undo a commit
            is_backup = db.execute("PRAGMA journal_mode").fetchone()[0] != "wal"  # see `copy`
            if is_backup or (not had_log and marks.is_in_service(db)):
                marks.mark_restored(db)
            db.execute("PRAGMA journal_mode = WAL")
            db.execute(f"PRAGMA journal_size_limit = {MAX_IDLE_LOG_BYTES}")
            _migrate(db, migrations)
        except BaseException:
            db.close()
            raise
    except (OSError, sqlite3.OperationalError) as error:
        cause = getattr(error, "strerror", None) or error
        raise StorageError(f"cannot write {path}: {cause}. Check the disk's space and permissions.") from None
    except sqlite3.DatabaseError as error:
        if is_damage(error):
            raise damaged(path, error) from None
        raise
    return db


def open_for_reading(path: Path, newest: int = len(MIGRATIONS)) -> sqlite3.Connection:
    """Open a journal of any format up to `newest`. The events table is the same in all formats."""
    try:
        size = path.stat().st_size
    except OSError as error:
        raise InputError(
            f"cannot read the journal {path}: {error.strerror}. The daemon makes it when it first runs; "
            "a service's journal may need sudo."
        ) from None
    if size == 0:
        raise damaged(path, "the file is empty")  # SQLite would take it for new, and delete its WAL
    db = connect_read_only(path)
    try:
        _check_format(db, path, newest)
    except BaseException:
        db.close()
        raise
    return db


def log_of(path: Path) -> Path:
    """The write-ahead log. SQLite puts it beside the file that a link leads to."""
    return Path(f"{os.path.realpath(path)}-wal")


def has_log(path: Path) -> bool:
    """An empty log does not count, because a mere reader leaves one behind."""
    try:
        return log_of(path).stat().st_size > 0
    except OSError:
        return False


def lacks_log(db: sqlite3.Connection, path: Path) -> bool:
    """Whether the journal was copied from a running or killed daemon without its write-ahead log."""
    try:
        return not has_log(path) and marks.is_in_service(db)
    except sqlite3.DatabaseError:
        return False  # damage is reported elsewhere


def is_damage(error: sqlite3.DatabaseError) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def format_of(db: sqlite3.Connection) -> int:
    version: int = db.execute("PRAGMA user_version").fetchone()[0]
    return version


def copy(db: sqlite3.Connection, target: Path) -> None:
    """Copy a database into one consistent file that needs no WAL."""
    with _new_database(target) as duplicate:
        db.backup(duplicate)
        duplicate.execute("PRAGMA journal_mode = DELETE")
        with suppress(sqlite3.DatabaseError):  # a damaged copy is still worth keeping
            marks.clear_in_service(duplicate)


def connect_read_only(path: Path) -> sqlite3.Connection:
    """Also on read-only media, where SQLite cannot make the two files that it keeps beside the journal."""
    real, options = path.resolve(), "mode=ro"
    shared = os.access(real.parent, os.W_OK) or (log_of(path).exists() and Path(f"{real}-shm").exists())
    if not shared:
        # No writer has it open, or both files would be there. So locks are not needed.
        options += "&vfs=unix-none" if has_log(path) else "&immutable=1"
    try:
        db = sqlite3.connect(
            f"{real.as_uri()}?{options}", uri=True, timeout=BUSY_TIMEOUT_S, isolation_level=None
        )
        if not shared:
            db.execute("PRAGMA locking_mode = EXCLUSIVE")  # keeps the log's index in memory
        return db
    except sqlite3.OperationalError as error:
        raise StorageError(f"cannot read {path}: {error}. Check its permissions, or use sudo.") from None


def _check_format(db: sqlite3.Connection, path: Path, newest: int) -> None:
    try:
        if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            raise InputError(f"{path} is not a journal of Aliquot's. Move it away, or change state_dir.")
        if (version := format_of(db)) > newest:
            raise InputError(
                f"{path} has format {version}, from a newer Aliquot; this one knows up to {newest}. "
                "It has been left as it is. Install the newer release again."
            )
        db.execute("SELECT hash FROM events ORDER BY seq DESC LIMIT 1").fetchone()
    except sqlite3.DatabaseError as error:
        if not isinstance(error, sqlite3.OperationalError) or error.sqlite_errorcode == sqlite3.SQLITE_ERROR:
            raise damaged(path, error) from None
        raise StorageError(
            f"cannot read {path}: {error}. Check the disk and the folder's permissions."
        ) from None


def _require_writable(path: Path) -> None:
    """SQLite would silently open the file read-only, and stay so after the disk has recovered."""
    if os.statvfs(path).f_flag & os.ST_RDONLY:
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))
    log = log_of(path)
    for each in (path, log, log.with_name(f"{log.name.removesuffix('-wal')}-shm")):
        if each.exists() and not os.access(each, os.W_OK):
            raise OSError(f"this user may not write {each.name}")


def _check_for_damage(db: sqlite3.Connection, path: Path) -> None:
    """Refuse a damaged file, because writing to it could overwrite what can still be recovered."""
    whole = path.stat().st_size <= WHOLE_CHECK_BYTES
    for scope in ("1",) if whole else _REWRITTEN_TABLES:
        if (finding := db.execute(f"PRAGMA quick_check({scope})").fetchone()[0]) != "ok":
            raise damaged(path, " ".join(finding.splitlines()[-1:]))
    # As bytes, since damaged text would not decode.
    newest = db.execute(
        "SELECT e.seq, CAST(p.hash AS BLOB), CAST(e.payload AS BLOB), CAST(e.evidence AS BLOB), "
        "CAST(e.hash AS BLOB) FROM events e LEFT JOIN events p ON p.seq = e.seq - 1 "
        "ORDER BY e.seq DESC LIMIT 1"
    ).fetchone()
    if newest:
        previous, payload, evidence, digest = ((text or b"").decode(errors="replace") for text in newest[1:])
        if chain_hash(previous or FIRST_HASH, payload, evidence) != digest:
            raise damaged(path, f"event {newest[0]} does not match its hash")


def _create(path: Path, migrations: Sequence[str]) -> None:
    if log_of(path).exists():
        raise damaged(path, "it is missing, but its write-ahead log is there")
    path.parent.mkdir(parents=True, exist_ok=True)
    with _new_database(path) as db:
        db.execute("PRAGMA journal_mode = WAL")
        db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
        _migrate(db, migrations)
        if path.exists():
            raise FileExistsError("another process has just made it")
    for folder in path.absolute().parents[1:]:  # they may be new too
        with suppress(OSError):
            sync_folder(folder)


def _migrate(db: sqlite3.Connection, migrations: Sequence[str]) -> None:
    for version in range(format_of(db), len(migrations)):
        db.executescript(
            f"BEGIN IMMEDIATE; {migrations[version]}; PRAGMA user_version = {version + 1}; COMMIT"
        )


@contextmanager
def _new_database(target: Path) -> Iterator[sqlite3.Connection]:
    """A new database that appears under its name whole or not at all."""
    with TemporaryDirectory(dir=target.parent, prefix=".draft-") as folder:
        draft = Path(folder, FILE_NAME)
        with closing(sqlite3.connect(draft, isolation_level=None)) as db:
            yield db
            db.execute("PRAGMA wal_checkpoint(TRUNCATE)")  # closing does it too, but hides a failure
        draft.replace(target)
    sync_folder(target.parent)


def sync_folder(path: Path) -> None:
    """Flush a folder or the WAL to disk. Never the journal itself: closing that drops SQLite's locks."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno != errno.EINVAL:  # some network file systems cannot
            raise
    finally:
        os.close(descriptor)
