"""`aliquot approve`: record who approves a certificate."""

import argparse

from aliquot.cli import journals
from aliquot.cli.files import validated
from aliquot.cli.printing import say
from aliquot.protocols.mqtt.records import ApprovalInput
from aliquot.records.amendments import approve


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", metavar="CONFIG", help="the bench's TOML file")
    parser.add_argument("number", metavar="NUMBER", help="the certificate's number")
    parser.add_argument("--by", required=True, metavar="NAME", help="as the certificate is to print it")
    parser.epilog = "An approval cannot be taken back. A correction of the certificate needs a new one."


def main(args: argparse.Namespace) -> int:
    asked = validated(ApprovalInput, {"certificate_number": args.number, "by": args.by})
    made = journals.append(args.config, lambda journal, now: approve(journal, asked, now))
    say(f"{made.certificate_number} is approved by {made.by}, {made.time:%Y-%m-%d %H:%M} UTC.")
    return 0
