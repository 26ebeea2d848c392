"""The short-lived process behind the `Exporter`. It is given an order as JSON, and reports line by line."""

import json
import os
import signal
import sys
from pathlib import Path
from typing import Any

from aliquot.certificates import check_logo, file_name, render
from aliquot.certificates.logo import MAX_BYTES
from aliquot.certificates.saving import save
from aliquot.metrology.errors import InputError
from aliquot.records.certificates import certificate
from aliquot.records.errors import StorageError
from aliquot.records.journal.file import sync_folder
from aliquot.records.journal.store import Journal


def main(order: dict[str, Any]) -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))

    logo, folder = _logo(order["logo"]), Path(order["folder"])
    with Journal.for_reading(Path(order["state_dir"])) as journal:
        for seq, number, replaced in order["owed"]:
            try:
                folder.mkdir(parents=True, exist_ok=True)
                for each in filter(None, (number, replaced)):
                    _write(journal, each, folder, logo, order)
                sync_folder(folder)
            except OSError as error:
                sys.exit(
                    f"{error.strerror}. Check the folder, its rights and space; nothing is lost meanwhile."
                )
            _say("done", seq)


def _write(journal: Journal, number: str, folder: Path, logo: bytes | None, order: dict[str, Any]) -> None:
    for chosen in order["formats"]:
        try:
            found = certificate(journal, number)
            result = found.result
            data = render(
                [result],
                chosen,
                language=order["language"],
                logo=logo,
                approvals=found.approvals,
                replaced_by={number: found.replaced_by} if found.replaced_by else None,
            )
        except (MemoryError, OSError, StorageError, ImportError):
            raise  # these may pass
        except Exception as error:  # this would not, and must not hold up every later certificate
            _say("skipped", f"{number} as {chosen}: {error} `aliquot report` can make it later.")
            continue
        save(folder / (name := file_name(result, chosen)), data)
        _say("wrote", name)


def _logo(path: str | None) -> bytes | None:
    if path is None:
        return None
    try:
        with Path(path).open("rb") as file:
            check_logo(data := file.read(MAX_BYTES + 1))
    except (OSError, InputError) as error:
        _say("problem", f"certificates.logo: {error} Until then, certificates have no logo.")
        return None
    return data


def _say(kind: str, text: object) -> None:
    os.write(1, f"{kind} {' '.join(str(text).split())[:1000]}\n".encode(errors="replace"))


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
