"""File locks that allow one daemon for each state folder, and one writer at a time."""

import errno
import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from aliquot.metrology.errors import InputError
from aliquot.records.errors import StorageError

LOCKED = "another program keeps the journal locked. Wait for it, or close it."


@contextmanager
def write_lock(log: Path, timeout_s: float) -> Iterator[None]:
    """Lock out other writers during a commit and the checkpoint that follows it.

    SQLite's own lock ends before the checkpoint. Before 3.51.3, another process that commits in that
    instant can lose its commit (the "WAL-reset bug").
    """
    deadline_s = time.monotonic() + timeout_s
    with ExitStack() as stack:
        with suppress(OSError):  # SQLite will say what is wrong with the file
            # On the log, since to close the database's own file would drop SQLite's locks on it.
            file = stack.enter_context(log.open("rb", buffering=0))
            while not try_lock(file.fileno()):
                if time.monotonic() > deadline_s:
                    raise StorageError(LOCKED)
                time.sleep(0.002)
        yield


@contextmanager
def daemon_lock(state_dir: Path) -> Iterator[None]:
    """Lock the state folder itself, which needs no write and is released however the process ends."""
    try:
        state_dir.mkdir(parents=True, exist_ok=True)
        folder = os.open(state_dir, os.O_RDONLY | os.O_DIRECTORY)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(
            f"cannot use {state_dir} as the state folder: {error.strerror}. "
            "Set bench.state_dir to a folder that this user may write."
        ) from None
    except OSError as error:
        if error.errno == errno.EROFS and (remedy := sandbox_remedy(state_dir)):
            raise InputError(f"cannot make {state_dir}. {remedy}") from None
        raise StorageError(f"cannot make {state_dir}: {error.strerror}. Check the disk.") from None
    try:
        if not try_lock(folder):
            raise InputError(
                f"another daemon already runs on the state folder {state_dir}. Stop it (perhaps with "
                "`systemctl stop aliquot`), or give this bench a state_dir of its own."
            )
        yield
    finally:
        os.close(folder)


def is_in_use(state_dir: Path) -> bool:
    """Whether a daemon holds the lock of `sole_daemon`."""
    with suppress(OSError):
        folder = os.open(state_dir, os.O_RDONLY | os.O_DIRECTORY)
        try:
            return not try_lock(folder, fcntl.LOCK_SH)
        finally:
            os.close(folder)
    return False


def sandbox_remedy(state_dir: Path) -> str:
    """The remedy if systemd's sandbox makes the folder look read-only, or else an empty string."""
    allowed = os.environ.get("STATE_DIRECTORY", "").partition(":")[0]
    if not allowed or Path(os.path.realpath(state_dir)).is_relative_to(os.path.realpath(allowed)):
        return ""
    return (
        f'The service may write only in {allowed}: set bench.state_dir = "{allowed}/state", '
        f"or add ReadWritePaths={state_dir} to the unit."
    )


def try_lock(descriptor: int, kind: int = fcntl.LOCK_EX) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
