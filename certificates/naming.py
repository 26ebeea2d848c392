"""The formats of documents, and names for their files."""

import hashlib
import re
import unicodedata
from collections.abc import Sequence
from pathlib import PurePath
from typing import TYPE_CHECKING, Literal, get_args

if TYPE_CHECKING:
    from aliquot.metrology.result import Result

Format = Literal["pdf", "html", "dcc", "csv", "json"]

FORMATS: tuple[Format, ...] = get_args(Format)
SUFFIXES: dict[Format, str] = {"pdf": ".pdf", "html": ".html", "dcc": ".xml", "csv": ".csv", "json": ".json"}
MEDIA_TYPES: dict[Format, str] = {
    "pdf": "application/pdf",
    "html": "text/html",
    "dcc": "application/xml",
    "csv": "text/csv",
    "json": "application/json",
}

_NAME_PART_CHARS = 60
_RESERVED_ON_WINDOWS = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)


def file_name(result: "Result", format: Format) -> str:  # noqa: A002
    """The certificate number (or the run id) and the device's id, in a form that any file system takes."""
    parts = safe_name(result.certificate_number or result.run_id), _ascii(result.device.id)
    stem = "_".join(filter(None, parts)) or "certificate"
    return f"{'_' if _RESERVED_ON_WINDOWS.match(stem) else ''}{stem}{SUFFIXES[format]}"


def document_name(results: "Sequence[Result]", format: Format, *, short: bool = False) -> str:  # noqa: A002
    """Like `file_name`, but a pair, a mean and a short certificate each get a name of their own."""
    first, last = (PurePath(file_name(result, format)).stem for result in (results[0], results[-1]))
    if len(results) == 1:
        stem = f"mean_{first}" if results[0].averaged_from else first
    else:
        stem = first[:100] + ("+" if len(results) == 2 else f"+{len(results) - 2}-more+") + last
    return f"{stem}{'_short' if short else ''}{SUFFIXES[format]}"


def safe_name(number: str) -> str:
    """A number as part of a file name. If it has to be changed, a hash keeps 2026/7 apart from 2026-7."""
    safe = _ascii(number)
    return (
        safe
        if safe == number
        else f"{safe}-{hashlib.sha256(number.encode(errors='replace')).hexdigest()[:8]}".lstrip("-")
    )


def _ascii(text: str) -> str:
    letters = "".join(char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char))
    return re.sub(r"[^A-Za-z0-9.-]+|\.{2,}", "-", letters)[:_NAME_PART_CHARS].strip(".-")
