"""`aliquot report`: a certificate, labels, an order's ZIP or an export, from results or the journal."""

import argparse
import os
import sys
from pathlib import Path
from typing import Any, Literal

from aliquot.certificates import (
    FORMATS,
    LABEL_LAYOUTS,
    LANGUAGES,
    SUFFIXES,
    Format,
    check_logo,
    document_name,
    render,
    render_labels,
    render_order,
)
from aliquot.certificates.logo import MAX_BYTES
from aliquot.certificates.naming import safe_name
from aliquot.certificates.saving import save
from aliquot.cli.files import name_of, naming, read_bytes
from aliquot.cli.journals import locate
from aliquot.cli.report_sources import ReportSources, from_bench, from_files
from aliquot.config.settings import CertificateSettings
from aliquot.metrology.averaging import average_tests
from aliquot.metrology.errors import InputError
from aliquot.metrology.result import Result

Output = Format | Literal["label", "zip"]

_SUFFIXES: dict[Output, str] = {name: SUFFIXES[name] for name in FORMATS}
_SUFFIXES |= {"zip": ".zip", "label": ".pdf"}
_BY_SUFFIX: dict[str, Output] = {suffix: name for name, suffix in reversed(_SUFFIXES.items())}
_BY_SUFFIX |= {".htm": "html", ".dcc": "dcc"}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "results",
        nargs="*",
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
    parser.add_argument(
        "--format",
        choices=list(_SUFFIXES),
        help="label: a PDF of labels; zip: PDF certificates with a summary "
        "(default: from the suffix of FILE, or else pdf, or zip with --order)",
    )
    parser.add_argument("--short", action="store_true", help="a certificate of one page (pdf, html and zip)")
    parser.add_argument("--order", metavar="ORDER", help="with --config: take all the results of this order")
    layouts = "; ".join(f"{name}: {text}" for name, text in LABEL_LAYOUTS.items())
    parser.add_argument(
        "--layout",
        metavar="LAYOUT",
        help=f"for labels. {layouts}; or a size in mm such as 50x25 (default: roll)",
    )
    parser.add_argument(
        "--skip", type=int, default=0, metavar="N", help="leave the first N labels of a sheet empty"
    )
    parser.add_argument("--no-seal", action="store_true", help="do not seal, although the config has a seal")
    parser.add_argument("--language", choices=LANGUAGES, help="default: the config's, or else en")
    parser.add_argument("--logo", metavar="PICTURE", help="PNG or JPEG (default: the config's)")
    parser.add_argument(
        "--config",
        metavar="CONFIG",
        help="the bench's config, for its journal, logo and seal; or its state folder, or a backup",
    )
    parser.add_argument("--average", action="store_true", help="report the mean of two tests of one device")


def main(args: argparse.Namespace) -> int:
    folder = _folder(args.output)
    chosen = _format(args.format, None if folder else args.output, "pdf" if args.order is None else "zip")
    _check_flags(args, chosen)
    journal_file, settings = (None, None) if args.config is None else locate(args.config)
    configured = settings.certificates if settings else CertificateSettings()
    if journal_file is None:
        found = from_files(args.results)
    else:
        found = from_bench(
            args.results,
            args.order,
            journal_file,
            may_be_absent=bool(settings),
            with_devices=chosen == "label",
        )
    if args.average:
        found.results = [_mean(found)]
    document = _render(found, chosen, args, configured)
    for old, new in found.replaced_by.items():
        print(f"{old} has been replaced by {new}, and the document says so.", file=sys.stderr)
    if found.not_done:
        print(f"These devices have no result yet: {name_of(', '.join(found.not_done))}.", file=sys.stderr)
    if chosen == "label" and not found.devices:
        print(
            "The labels have no due date. It comes from the register of a bench: add --config.",
            file=sys.stderr,
        )
    if args.output == "-":
        if chosen in ("pdf", "label", "zip") and sys.stdout.isatty():
            raise InputError(
                "This format is not for a terminal. Name a file with -o, or redirect the output."
            )
        sys.stdout.buffer.write(document)
        return 0
    path = folder / _name(found.results, chosen, args) if folder else Path(args.output)
    _check_is_no_input(path, [*args.results, args.config, args.logo or configured.logo, journal_file])
    try:
        save(path, document)
    except OSError as error:
        raise InputError(
            f"{name_of(path)} cannot be written ({error.strerror}). Check the folder, its rights and space."
        ) from None
    print(name_of(path))
    return 0


def _check_flags(args: argparse.Namespace, chosen: Output) -> None:
    if not args.results and args.order is None:
        raise InputError("Name a result file, or with --config a run id, a certificate number or --order.")
    if args.order is not None and args.config is None:
        raise InputError("--order reads the bench's journal. Add --config.")
    if args.short and chosen not in ("pdf", "html", "zip"):
        raise InputError(f"--short is for pdf, html and zip, not for {chosen}. Leave it out.")
    if (args.layout or args.skip) and chosen != "label":
        raise InputError("--layout and --skip are for labels. Add --format label.")


def _render(
    found: ReportSources, chosen: Output, args: argparse.Namespace, configured: CertificateSettings
) -> bytes:
    options: dict[str, Any] = {
        "language": args.language or configured.language,
        "approvals": found.approvals,
        "replaced_by": found.replaced_by,
    }
    if chosen == "label":
        layout = args.layout or "roll"
        return render_labels(found.results, devices=found.devices, layout=layout, skip=args.skip, **options)
    if (logo_file := args.logo or configured.logo) and chosen in ("pdf", "html", "zip"):
        options["logo"] = _logo(logo_file)
    options |= {"short": args.short, "seal": None if args.no_seal else configured.seal}
    if chosen == "zip":
        return render_order(found.results, not_done=found.not_done, **options)
    return render(found.results, chosen, **options)


def _folder(output: str | None) -> Path | None:
    """The output folder, or None if `output` names a file."""
    if not output:
        return Path()
    return Path(output) if output != "-" and (output.endswith(os.sep) or os.path.isdir(output)) else None  # noqa: PTH112


def _format(asked: Output | None, output: str | None, default: Output) -> Output:
    suffix = Path(output or "").suffix.lower()
    implied = _BY_SUFFIX.get(suffix)
    if asked and implied and _SUFFIXES[asked] != _SUFFIXES[implied]:
        raise InputError(
            f"--format {asked} does not fit the suffix {suffix}. End the name in {_SUFFIXES[asked]}."
        )
    if output and output != "-" and not (asked or implied):
        raise InputError(
            f"The name {name_of(output)} does not tell the format. "
            f"End it in one of {', '.join(dict.fromkeys(_SUFFIXES.values()))}, or give --format."
        )
    return asked or implied or default


def _name(results: list[Result], chosen: Output, args: argparse.Namespace) -> str:
    if chosen != "label" and chosen != "zip":
        return document_name(results, chosen, short=args.short)
    stem = f"order_{safe_name(args.order)}" if args.order else Path(document_name(results, "pdf")).stem
    return f"{stem}_labels.pdf" if chosen == "label" else f"{stem}{'_short' * args.short}.zip"


def _mean(found: ReportSources) -> Result:
    for old, new in found.replaced_by.items():  # the mean has no number, so it could not say so
        raise InputError(f"{old} has been replaced by {new}; average that one.")
    if len(found.results) != 2:
        raise InputError(f"--average takes two different tests, not {len(found.results)}.")
    return average_tests(*found.results)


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
