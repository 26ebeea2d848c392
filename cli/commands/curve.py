"""`aliquot curve`: a liquid handler's correction curve, or a pipette's adjustment, from a result."""

import argparse
import os
import sys

from aliquot.certificates.reading import read_results
from aliquot.cli.files import name_of, naming, read_bytes
from aliquot.metrology.curve import fit_channel_curves, fit_curve
from aliquot.metrology.errors import InputError
from aliquot.metrology.result import Result
from aliquot.protocols.curves import FORMATS, warnings_of, write_curves


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "result",
        metavar="RESULT",
        help="a result document, or - for standard input; with --config, a run id or a certificate number",
    )
    parser.add_argument("--format", choices=FORMATS, default="text", help="default: text, a summary to read")
    parser.add_argument("--config", metavar="CONFIG", help="the bench's config, its state folder or a backup")
    channels = parser.add_mutually_exclusive_group()
    channels.add_argument("--each-channel", action="store_true", help="one curve for each channel")
    channels.add_argument("--channel", type=int, metavar="N", help="the curve of this channel alone")
    parser.epilog = "For a hand-held pipette that failed, the summary says by how much to adjust it."


def main(args: argparse.Namespace) -> int:
    result = _stored(args.config, args.result.strip()) if args.config else _from_file(args.result)
    curves = fit_channel_curves(result) if args.each_channel else (fit_curve(result, args.channel),)
    sys.stdout.write(write_curves(result, curves, args.format))
    if args.format != "text":
        for warning in warnings_of(curves):
            print(f"aliquot curve: {warning}", file=sys.stderr)
    return 0


def _from_file(path: str) -> Result:
    if path != "-" and not os.path.lexists(path):
        raise InputError(f"{name_of(path)}: there is no such file. For a run id, add --config.")
    data = read_bytes(path)
    with naming(path):
        results = read_results(data)
        if any(result != results[0] for result in results):
            raise InputError(
                f"it holds {len(results)} results, and a curve is fitted to one. Give only that."
            )
    return results[0]


def _stored(config: str, key: str) -> Result:
    from aliquot.cli.journals import locate
    from aliquot.records.certificates import find_certificate
    from aliquot.records.runs import load_run, run_id_of, run_record
    from aliquot.records.snapshot import snapshot

    with snapshot(locate(config)[0]) as journal:
        record = run_record(journal, load_run(journal, run_id_of(journal, key)))
        if record.result and record.result.certificate_number is None:  # a tuning run
            return record.result
        return find_certificate(journal, key).result
