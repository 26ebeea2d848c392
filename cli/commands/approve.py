"""`aliquot approve`: record who approves certificates."""

import argparse

from aliquot.cli import journals
from aliquot.cli.files import validated
from aliquot.cli.passwords import add_password_flag, password_signer
from aliquot.cli.printing import say
from aliquot.protocols.mqtt.records import ApprovalInput
from aliquot.records.amendments import approve


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", metavar="CONFIG", help="the bench's TOML file")
    parser.add_argument(
        "numbers", nargs="+", metavar="NUMBER", help="certificates; all are approved, or none"
    )
    parser.add_argument("--by", required=True, metavar="NAME", help="as the certificate is to print it")
    add_password_flag(parser)
    parser.epilog = "An approval cannot be taken back. A correction of the certificate needs a new one."


def main(args: argparse.Namespace) -> int:
    asked = [validated(ApprovalInput, {"certificate_number": each, "by": args.by}) for each in args.numbers]
    numbers, signer = [each.certificate_number for each in asked], password_signer(args.password_file)
    must_differ = journals.settings_of(args.config).signatures.approver_must_differ
    approvals = journals.append(
        args.config,
        lambda journal, now: approve(journal, numbers, asked[0].by, now, signer, must_differ=must_differ),
    )
    for made in approvals:
        how = "approved and signed" if made.signed else "approved"
        say(f"{made.certificate_number} is {how} by {made.by}, {made.time:%Y-%m-%d %H:%M} UTC.")
    return 0
