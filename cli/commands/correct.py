"""`aliquot correct`: replace a certificate whose wording is wrong."""

import argparse

from aliquot.cli import journals
from aliquot.cli.files import validated
from aliquot.cli.passwords import add_password_flag, password_signer
from aliquot.cli.printing import say
from aliquot.config.loading import load_catalogue
from aliquot.protocols.mqtt.records import Changes, CorrectionInput
from aliquot.records.amendments import correct


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", metavar="CONFIG", help="the bench's TOML file")
    parser.add_argument("number", metavar="NUMBER", help="the number of the certificate to replace")
    parser.add_argument("--by", required=True, metavar="NAME", help="who corrects it")
    parser.add_argument("--reason", required=True, metavar="TEXT", help="the new certificate prints it")
    add_password_flag(parser)
    group = parser.add_argument_group('the right entries ("" removes one)')
    for key in Changes.model_fields:
        group.add_argument(f"--{key.replace('_', '-')}", metavar="TEXT")
    parser.epilog = "No figure can be corrected: calibrate again. The old certificate stays on record."


def main(args: argparse.Namespace) -> int:
    changes = {
        key: text.strip() or None for key in Changes.model_fields if (text := getattr(args, key)) is not None
    }
    keys = {"certificate_number": args.number, "by": args.by, "reason": args.reason, "changes": changes}
    asked = validated(CorrectionInput, keys)
    catalogue = load_catalogue(journals.settings_of(args.config).bench.procedure_files)
    signer = password_signer(args.password_file)
    made = journals.append(args.config, lambda journal, now: correct(journal, asked, catalogue, now, signer))
    say(f"{made.certificate_number} replaces {made.replaces}. Approvals do not carry over.")
    return 0
