"""The process that the `Exporter` starts. It takes its job as JSON and reports progress line by line."""

import json
import os
import signal
import sys
from pathlib import Path
from typing import Any

from aliquot.certificates import check_logo, file_name, render
from aliquot.certificates.logo import MAX_BYTES
from aliquot.certificates.saving import save
from aliquot.config.seal import SealSettings
from aliquot.metrology.errors import InputError
from aliquot.protocols.signing import result_hash
from aliquot.records.certificates import StoredCertificate, certificate, last_restore
from aliquot.records.errors import StorageError
from aliquot.records.journal.file import sync_folder
from aliquot.records.journal.store import Journal


def main(job: dict[str, Any]) -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))

    logo, folder = _logo(job["logo"]), Path(job["folder"])
    with Journal.for_reading(Path(job["state_dir"])) as journal:
        for seq, number, replaced in job["pending"]:
            try:
                folder.mkdir(parents=True, exist_ok=True)
                for each in filter(None, (number, replaced)):
                    _write(journal, each, seq, logo, job)
                sync_folder(folder)
            except OSError as error:
                sys.exit(
                    f"{error.strerror}. Check the folder, its rights and space; nothing is lost meanwhile."
                )
            _report("done", seq)


def _write(journal: Journal, number: str, seq: int, logo: bytes | None, job: dict[str, Any]) -> None:
    # A backup can hold exports that were still waiting. Their files may since have been approved or replaced.
    from_backup = (restore := last_restore(journal)) is not None and seq <= restore.seq
    for chosen in job["formats"]:
        try:
            found = certificate(journal, number)
            result = found.result
            data = render(
                [result],
                chosen,
                language=job["language"],
                logo=logo,
                approvals=found.approvals,
                replaced_by={number: found.replaced_by} if found.replaced_by else None,
                short=job["short"],
                seal=SealSettings.model_validate(job["seal"])
                if job["seal"] and found.approvals and chosen == "pdf"
                else None,
            )
        except (MemoryError, OSError, StorageError, ImportError):
            raise  # these may be temporary
        except Exception as error:  # a permanent fault must not block every later certificate
            _report("skipped", f"{number} as {chosen}: {error} `aliquot report` can make it later.")
            continue
        usual = Path(job["folder"], file_name(result, chosen))
        if from_backup and usual.exists():
            if usual.read_bytes() != data:
                _report("skipped", f"{usual.name} is kept, since it may be newer than the restored journal.")
            continue
        path = _free_path(usual, found, data, issued=seq == found.seq)
        save(path, data)
        _report("wrote", path.name)


def _free_path(usual: Path, found: StoredCertificate, data: bytes, *, issued: bool) -> Path:
    """A certificate that was just issued never replaces a file. An approval or correction updates its own."""
    other = usual.with_stem(f"{usual.stem}_{result_hash(found.document)[:8]}")
    if other.exists():
        return other
    if issued and usual.exists() and usual.read_bytes() != data:
        _report(
            "problem",
            f"{usual.name} was there already, so {found.number} is written as {other.name}. Compare the two: "
            "a copied journal or another bench with this prefix may have given the number before.",
        )
        return other
    return usual


def _logo(path: str | None) -> bytes | None:
    if path is None:
        return None
    try:
        with Path(path).open("rb") as file:
            check_logo(data := file.read(MAX_BYTES + 1))
    except (OSError, InputError) as error:
        _report("problem", f"certificates.logo: {error} Until then, certificates have no logo.")
        return None
    return data


def _report(kind: str, text: object) -> None:
    os.write(1, f"{kind} {' '.join(str(text).split())[:1000]}\n".encode(errors="replace"))


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
