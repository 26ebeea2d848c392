"""Whether the daemon could use its folders, found out without making or changing any."""

import os
import shlex
from contextlib import suppress
from pathlib import Path

from aliquot.records.journal.file import FILE_NAME


def folder_fault(folder: Path, key: str, *, files_too: bool = False) -> str | None:
    """Why this user could not write in `folder`, which the daemon makes if it is missing."""
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not os.path.isdir(nearest):  # noqa: PTH112 (Path.is_dir raises on a link into a closed folder)
        return f"{nearest} is not a folder. Move it away, or change {key}."
    if os.statvfs(nearest).f_flag & os.ST_RDONLY:
        return f"{nearest} is on a read-only disk. Mend that, or change {key}."
    closed = [] if os.access(nearest, os.R_OK | os.W_OK | os.X_OK) else [nearest]
    if files_too and nearest == folder and not closed:
        closed = [file for file in sorted(folder.glob(f"{FILE_NAME}*")) if not os.access(file, os.W_OK)]
    if not closed:
        return None
    owner = _owner(closed[0])
    if owner not in ("root", None):
        remedy = f"If the daemon runs as its owner, try it so too: sudo -u {owner} aliquot check ..."
    elif nearest == folder:
        remedy = (
            f"If it was made under sudo, take it over: sudo chown -R {os.getuid()} {shlex.quote(str(folder))}"
        )
    else:
        remedy = f"Set {key} to a folder of this user's; the service's is /var/lib/aliquot."
    return f"This user may not write to {closed[0]}. {remedy}"


def _owner(path: Path) -> str | None:
    with suppress(OSError, KeyError):
        return path.owner()
    return None
