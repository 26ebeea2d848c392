"""Saves the demo's certificate."""

import itertools
import os
import tempfile
from pathlib import Path

from aliquot.certificates import file_name, render
from aliquot.certificates.saving import save
from aliquot.metrology.errors import InputError
from aliquot.metrology.result import Result

USUAL_FOLDER = Path("aliquot-demo")


def save_certificate(result: Result, folder: Path | None) -> Path:
    """Never overwrites a file. Uses a temporary folder if the default one cannot be written."""
    name, document = Path(file_name(result, "pdf")), render([result], "pdf")
    target = (folder or USUAL_FOLDER).absolute()
    names = (name if n == 1 else name.with_stem(f"{name.stem}-{n}") for n in itertools.count(1))
    try:
        target.mkdir(parents=True, exist_ok=True)
        path = next(target / each for each in names if not os.path.lexists(target / each))
        save(path, document)
    except OSError as error:
        if not folder:
            return save_certificate(result, Path(tempfile.mkdtemp(prefix="aliquot-demo-")))
        raise InputError(
            f"cannot write the certificate to {folder}: {error.strerror}. Name another folder with --output."
        ) from None
    return path
