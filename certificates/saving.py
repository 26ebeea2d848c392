"""Writes a file atomically, so that a power cut leaves either the old or the new content."""

import os
import secrets
import stat
from pathlib import Path


def save(path: Path, data: bytes) -> None:
    """Raises `OSError`. A file that is replaced keeps its permissions, and a link is followed."""
    if path.exists() and not path.is_file():  # a pipe or a device must not be renamed away
        path.write_bytes(data)
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".aliquot-{secrets.token_hex(6)}.part")
    try:
        with draft.open("xb") as file:
            if target.exists():
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
