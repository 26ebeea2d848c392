"""`aliquot report`: a certificate or an export, from result documents or from the journal."""

import argparse
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from aliquot.certificates import FORMATS, LANGUAGES, SUFFIXES, Format, check_logo, file_name, render
from aliquot.certificates.logo import MAX_BYTES
from aliquot.certificates.reading import read_results
from aliquot.certificates.saving import save
from aliquot.cli.files import name_of, naming, read_bytes
from aliquot.metrology.averaging import average_tests
from aliquot.metrology.errors import InputError
from aliquot.metrology.result import Result

if TYPE_CHECKING:
    from aliquot.protocols.mqtt.records import Approval

_BY_SUFFIX: dict[str, Format] = {suffix: name for name, suffix in SUFFIXES.items()} | {
    ".htm": "html",
    ".dcc": "dcc",
}


class _Found(NamedTuple):
    result: Result
    approvals: "tuple[Approval, ...]" = ()
    replaced_by: str | None = None


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "results",
        nargs="+",
        metavar="RESULT",
        help="a file of result documents, or - for standard input; with --config, also a run id or a "
        "certificate number. Give two for as found and as left",
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        help="a file, a folder, or - for standard output (default: the current folder)",
    )
    parser.add_argument("--format", choices=FORMATS, help="default: from the suffix of FILE, or else pdf")
    parser.add_argument("--language", choices=LANGUAGES, help="default: the config's, or else en")
    parser.add_argument("--logo", metavar="PICTURE", help="PNG or JPEG (default: the config's)")
    parser.add_argument(
        "--config",
        metavar="CONFIG",
        help="the bench's config, for its journal and logo; or its state folder, or a backup",
    )
    parser.add_argument("--average", action="store_true", help="report the mean of two tests of one device")


def main(args: argparse.Namespace) -> int:
    folder = _folder(args.output)
    chosen = _format(args.format, None if folder else args.output)
    language, logo_file, journal_file = args.language, args.logo, None
    if args.config is None:
        found = [_Found(result) for source in args.results for result in _read(source)]
    else:
        from aliquot.cli.journals import locate

        journal_file, settings = locate(args.config)
        if settings:
            language = language or settings.certificates.language
            logo_file = logo_file or settings.certificates.logo
        found = _from_bench(args.results, journal_file, may_be_absent=settings is not None)
    # MQTT may deliver a result twice, and a row that counts twice is a wrong export.
    found = list({each.result.model_dump_json(): each for each in found}.values())
    results = [each.result for each in found]
    replaced_by = {
        each.result.certificate_number or "": each.replaced_by for each in found if each.replaced_by
    }
    if args.average:
        for old, new in replaced_by.items():  # the mean has no number, so it could not say so
            raise InputError(f"{old} has been replaced by {new}; average that one.")
        results = [_mean(results)]
    logo = _logo(logo_file) if logo_file and chosen in ("pdf", "html") else None
    approvals = [approval for each in found for approval in each.approvals]
    document = render(
        results, chosen, language=language or "en", logo=logo, approvals=approvals, replaced_by=replaced_by
    )
    for old, new in replaced_by.items():
        print(f"{old} has been replaced by {new}, and the document says so.", file=sys.stderr)
    if args.output == "-":
        if chosen == "pdf" and sys.stdout.isatty():
            raise InputError("A PDF is not for a terminal. Name a file with -o, or redirect the output.")
        sys.stdout.buffer.write(document)
        return 0
    path = folder / _name(results, chosen) if folder else Path(args.output)
    _check_is_no_input(path, [*args.results, args.config, logo_file, journal_file])
    try:
        save(path, document)
    except OSError as error:
        raise InputError(
            f"{name_of(path)} cannot be written ({error.strerror}). Check the folder, its rights and space."
        ) from None
    print(name_of(path))
    return 0


def _folder(output: str | None) -> Path | None:
    """The output folder, or None if `output` names a file."""
    if not output:
        return Path()
    return Path(output) if output != "-" and (output.endswith(os.sep) or os.path.isdir(output)) else None  # noqa: PTH112


def _format(asked: Format | None, output: str | None) -> Format:
    suffix = Path(output or "").suffix.lower()
    implied = _BY_SUFFIX.get(suffix)
    if asked and implied and asked != implied:
        raise InputError(
            f"--format {asked} does not fit the suffix {suffix}. End the name in {SUFFIXES[asked]}."
        )
    if output and output != "-" and not (asked or implied):
        raise InputError(
            f"The name {name_of(output)} does not tell the format. "
            f"End it in one of {', '.join(SUFFIXES.values())}, or give --format."
        )
    return asked or implied or "pdf"


def _name(results: list[Result], chosen: Format) -> str:
    """A document of several results must not take the name of a single one's."""
    if len(results) == 1:
        result = results[0]
        return f"{'mean_' if result.averaged_from else ''}{file_name(result, chosen)}"
    first = Path(file_name(results[0], chosen)).stem
    between = "+" if len(results) == 2 else f"+{len(results) - 2}-more+"
    return f"{first[:100]}{between}{file_name(results[-1], chosen)}"


def _is_file(source: str) -> bool:
    return source == "-" or os.path.lexists(source)


def _read(path: str) -> list[Result]:
    if not _is_file(path):
        raise InputError(
            f"{name_of(path)}: there is no such file. For a run id or a certificate number, add --config."
        )
    data = read_bytes(path)
    with naming(path):
        return read_results(data)


def _from_bench(sources: list[str], path: Path, may_be_absent: bool) -> list[_Found]:
    from aliquot.records.certificates import certificate_of, find_certificate
    from aliquot.records.snapshot import snapshot

    # A config may be given for its logo and language alone.
    if may_be_absent and all(map(_is_file, sources)) and _is_absent(path):
        return [_Found(result) for source in sources for result in _read(source)]
    found = []
    with snapshot(path) as journal:
        for source in sources:
            if _is_file(source):
                results = _read(source)
                with naming(source):
                    known = [(result, certificate_of(journal, result)) for result in results]
            elif os.sep in source or not source.isprintable() or source.lower().endswith(".json"):
                raise InputError(f"{name_of(source)}: there is no such file. Check the name and the folder.")
            else:
                stored = find_certificate(journal, source.strip())
                known = [(stored.result, stored)]
            found += [_Found(r, c.approvals, c.replaced_by) if c else _Found(r) for r, c in known]
    return found


def _is_absent(path: Path) -> bool:
    """False also for a journal that cannot be read, since it may hold a correction."""
    try:
        path.stat()
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return False


def _mean(results: list[Result]) -> Result:
    if len(results) != 2:
        raise InputError(f"--average takes two different tests, not {len(results)}.")
    return average_tests(*results)


def _logo(path: str | Path) -> bytes:
    data = read_bytes(path, MAX_BYTES)
    with naming(path):
        check_logo(data)
    return data


def _check_is_no_input(path: Path, inputs: list[str | Path | None]) -> None:
    if any(os.path.realpath(path) == os.path.realpath(source) for source in inputs if source):
        raise InputError(
            f"{name_of(path)} is one of the inputs, and would be lost. Choose another name with -o."
        )
