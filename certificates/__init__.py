"""Certificates, labels and exports, made from results alone. docs/certificates.md describes them.

Each function imports what it needs, so that importing this package costs the daemon no memory.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal, get_args

from aliquot.certificates.logo import read_logo
from aliquot.certificates.naming import FORMATS as FORMATS
from aliquot.certificates.naming import MEDIA_TYPES as MEDIA_TYPES
from aliquot.certificates.naming import SUFFIXES as SUFFIXES
from aliquot.certificates.naming import Format as Format
from aliquot.certificates.naming import document_name as document_name
from aliquot.certificates.naming import file_name as file_name
from aliquot.metrology.errors import InputError

if TYPE_CHECKING:
    from aliquot.config.seal import SealSettings
    from aliquot.metrology.result import Result
    from aliquot.protocols.mqtt.devices import DeviceSummary
    from aliquot.protocols.mqtt.records import Approval

Language = Literal["en", "de"]
LANGUAGES: tuple[Language, ...] = get_args(Language)
LABEL_LAYOUTS = {
    "roll": "Label printer, 62 × 29 mm",
    "sheet": "A4 sheet, 65 labels of 38.1 × 21.2 mm",
    "letter": "US Letter sheet, 30 labels of 2⅝ × 1 in",
}


def render(
    results: "Sequence[Result]",
    format: Format,  # noqa: A002
    *,
    language: Language = "en",
    logo: bytes | None = None,
    approvals: "Sequence[Approval]" = (),
    replaced_by: Mapping[str, str] | None = None,
    short: bool = False,
    seal: "SealSettings | None" = None,
) -> bytes:
    """Makes one document, or raises `InputError`. Any thread may call it.

    A certificate takes one result, or an as-found and an as-left result of one device; CSV and JSON
    take any number. Approvals are matched by certificate number, and `replaced_by` maps the number of
    a superseded certificate to that of its successor. `short` gives a PDF or HTML of one page. With
    `seal`, a PDF whose runs are all approved is sealed. Unless it is sealed, the same input gives the
    same bytes.
    """
    from aliquot.certificates.subject import Subject, runs_of
    from aliquot.certificates.wording import Words

    _check_choice(format, FORMATS)
    _check_choice(language, LANGUAGES)
    runs = runs_of(results, approvals, replaced_by or {})
    if format in ("csv", "json"):
        from aliquot.certificates.export import write_csv, write_json

        return write_json(runs) if format == "json" else write_csv(runs, decimal_comma=language == "de")
    subject = Subject.of(runs)
    words = Words(language, subject.last.purpose)
    if format == "dcc":
        from aliquot.certificates.dcc import write_dcc

        return write_dcc(subject, words)
    from aliquot.certificates.compose import compose

    document = compose(subject, words, None if logo is None else read_logo(logo), short=short)
    if format == "html":
        from aliquot.certificates.webpage import write_html

        return write_html(document)
    from aliquot.certificates.pdf import write_pdf

    if seal is None or subject.issued is None:
        return write_pdf(document)
    from aliquot.certificates.seal import load_seal, seal_pdf

    return seal_pdf(write_pdf(document), load_seal(seal), words("page.seal_reason"))


def render_labels(
    results: "Sequence[Result]",
    *,
    devices: "Sequence[DeviceSummary]" = (),
    layout: str = "roll",
    language: Language = "en",
    approvals: "Sequence[Approval]" = (),
    replaced_by: Mapping[str, str] | None = None,
    skip: int = 0,
) -> bytes:
    """Makes a PDF with one label for each device, from its newest result, or raises `InputError`.

    The due dates come from `devices`. `layout` is one of `LABEL_LAYOUTS`, or a size in mm such as
    "50x25". `skip` leaves the first places of a sheet empty.
    """
    from aliquot.certificates.labels import layout_of, write_labels
    from aliquot.certificates.subject import runs_of

    _check_choice(language, LANGUAGES)
    runs = runs_of(results, approvals, replaced_by or {})
    return write_labels(runs, devices, layout_of(layout), language, skip)


def render_order(
    results: "Sequence[Result]",
    *,
    language: Language = "en",
    logo: bytes | None = None,
    approvals: "Sequence[Approval]" = (),
    replaced_by: Mapping[str, str] | None = None,
    short: bool = False,
    seal: "SealSettings | None" = None,
    not_done: Sequence[str] = (),
) -> bytes:
    """Makes a ZIP file of PDF certificates with a summary, or raises `InputError`.

    As-found and as-left results are paired. `not_done` are the ids of devices that have no result yet.
    """
    from aliquot.certificates.order import write_order
    from aliquot.certificates.subject import Subject, runs_of
    from aliquot.certificates.wording import Words

    def certificate_of(subject: Subject) -> bytes:
        return render(
            subject.results,
            "pdf",
            language=language,
            logo=logo,
            approvals=approvals,
            replaced_by=replaced_by,
            short=short,
            seal=seal,
        )

    _check_choice(language, LANGUAGES)
    runs = runs_of(results, approvals, replaced_by or {})
    return write_order(
        runs, certificate_of, Words(language), None if logo is None else read_logo(logo), not_done
    )


def check_logo(data: bytes) -> None:
    """Raises `InputError` unless `render` can use this picture."""
    read_logo(data)


def check_seal(seal: "SealSettings") -> None:
    """Raises `InputError` unless `render` can seal with this key and certificate today."""
    from aliquot.certificates.seal import load_seal

    load_seal(seal)


def _check_choice(value: str, known: Sequence[str]) -> None:
    if value not in known:
        raise InputError(f"{value!r} is not on offer. Choose one of {', '.join(known)}.")
