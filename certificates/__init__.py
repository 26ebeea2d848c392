"""Certificates and exports, made from result documents alone. docs/certificates.md describes them."""

import hashlib
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal, get_args

from aliquot.certificates.logo import read_logo
from aliquot.metrology.errors import InputError

if TYPE_CHECKING:
    from aliquot.metrology.result import Result
    from aliquot.protocols.mqtt.records import Approval

Format = Literal["pdf", "html", "dcc", "csv", "json"]
Language = Literal["en", "de"]

FORMATS: tuple[Format, ...] = get_args(Format)
LANGUAGES: tuple[Language, ...] = get_args(Language)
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


def render(
    results: "Sequence[Result]",
    format: Format,  # noqa: A002
    *,
    language: Language = "en",
    logo: bytes | None = None,
    approvals: "Sequence[Approval]" = (),
    replaced_by: Mapping[str, str] | None = None,
) -> bytes:
    """One document. The same input gives the same bytes, and any thread may call it.

    A certificate takes one result, or an as-found and an as-left result of one device; CSV and JSON
    take any number. Approvals are matched by certificate number, and `replaced_by` maps the number of
    a superseded certificate to that of its successor. Raises `InputError`.
    """
    from aliquot.certificates.subject import Subject, runs_of
    from aliquot.certificates.wording import Words

    for value, known in ((format, FORMATS), (language, LANGUAGES)):
        if value not in known:
            raise InputError(f"{value!r} is not on offer. Choose one of {', '.join(known)}.")
    runs = runs_of(results, approvals, replaced_by or {})
    if format in ("csv", "json"):
        from aliquot.certificates.export import write_csv, write_json

        return write_json(runs) if format == "json" else write_csv(runs, decimal_comma=language == "de")
    subject, words = Subject.of(runs), Words(language)
    if format == "dcc":
        from aliquot.certificates.dcc import write_dcc

        return write_dcc(subject, words)
    from aliquot.certificates.compose import compose

    document = compose(subject, words, None if logo is None else read_logo(logo))
    if format == "html":
        from aliquot.certificates.webpage import write_html

        return write_html(document)
    from aliquot.certificates.pdf import write_pdf

    return write_pdf(document)


def check_logo(data: bytes) -> None:
    """Raises `InputError` unless `render` can use this picture."""
    read_logo(data)


def file_name(result: "Result", format: Format) -> str:  # noqa: A002
    """The certificate number (or the run id) and the device's id, in a form that any file system takes."""
    number = result.certificate_number or result.run_id
    safe = _safe(number)
    if safe != number:  # or else 2026/7 would overwrite 2026-7
        safe = f"{safe}-{hashlib.sha256(number.encode(errors='replace')).hexdigest()[:8]}".lstrip("-")
    stem = "_".join(filter(None, (safe, _safe(result.device.id)))) or "certificate"
    return f"{'_' if _RESERVED_ON_WINDOWS.match(stem) else ''}{stem}{SUFFIXES[format]}"


def _safe(text: str) -> str:
    letters = "".join(char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char))
    return re.sub(r"[^A-Za-z0-9.-]+|\.{2,}", "-", letters)[:_NAME_PART_CHARS].strip(".-")
