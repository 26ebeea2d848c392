"""The certificate that the demo leaves behind."""

import itertools
import tempfile
from pathlib import Path

from aliquot.certificates import file_name, render
from aliquot.metrology.errors import InputError
from aliquot.metrology.result import Result

USUAL_FOLDER = Path("aliquot-demo")


def save_certificate(result: Result, folder: Path | None) -> Path:
    """Never over another file. If the usual folder cannot be written, a temporary one serves."""
    name, document = Path(file_name(result, "pdf")), render([result], "pdf")
    try:
        try:
            return _save(folder or USUAL_FOLDER, name, document)
        except OSError:
            if folder:
                raise
            return _save(Path(tempfile.mkdtemp(prefix="aliquot-demo-")), name, document)
    except OSError as error:
        raise InputError(
            f"cannot write the certificate to {folder or USUAL_FOLDER}: {error.strerror}. "
            "Name another folder with --output."
        ) from None


def _save(folder: Path, name: Path, document: bytes) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    for number in itertools.count(1):
        path = folder.absolute() / (name if number == 1 else name.with_stem(f"{name.stem}-{number}"))
        try:
            file = path.open("xb")
        except FileExistsError:
            continue
        try:
            with file:
                file.write(document)
        except OSError:
            path.unlink()
            raise
        break
    return path
