"""`aliquot verify`: check the journal, and compute all that it states again."""

import argparse
import json
import re
from itertools import islice

from aliquot.cli import journals
from aliquot.cli.files import name_of
from aliquot.cli.printing import say
from aliquot.protocols.mistakes import shown
from aliquot.protocols.mqtt import events
from aliquot.protocols.mqtt.records import ResultRecorded
from aliquot.records.audit import Audit, AuditFinding

MAX_SHOWN = 1000

_COUNTED: dict[str, tuple[type[events.Event], ...]] = {
    "measurements": (events.Measured,),
    "settled_values": (events.MeasurementSettled,),
    "results": (events.RunFinished, ResultRecorded),
    "corrections": (events.CertificateCorrected,),
    "balance_checks": (events.BalanceChecked,),
}


def configure(parser: argparse.ArgumentParser) -> None:
    journals.add_source(parser)
    parser.add_argument(
        "--hash",
        action="append",
        default=[],
        type=_hash,
        help="a head hash noted earlier, or its first 16 digits or more; it must still be in the chain",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.epilog = "Exit status: 0 if all holds, 1 on a finding, 2 if the journal cannot be found."


def main(args: argparse.Namespace) -> int:
    path, _ = journals.locate(args.config)
    audit = Audit(path, args.hash)
    if not args.json:
        return 0 if print_audit(audit, name_of(path)) else 1
    listed, total = _findings(audit)
    report = {
        "ok": not total,
        "head_seq": audit.head_seq,
        "head_hash": audit.head_hash,
        "empty": not audit.head_seq,
        **_counts(audit),
        "noted": audit.found,
        "finding_count": total,
        "findings": [finding._asdict() for finding in listed],
    }
    print(json.dumps(report, indent=2))
    return 1 if total else 0


def print_audit(audit: Audit, name: str) -> bool:
    """Run the audit and print its outcome. Returns True if there is no finding."""
    listed, total = _findings(audit)
    for finding in listed:
        say(f"{finding.check}: {finding.text}")
    if total:
        unlisted = f", of which the first {MAX_SHOWN} are listed" if total > MAX_SHOWN else ""
        say(f"FAILED: {name} has {total} finding{'s' * (total > 1)}{unlisted}.", "bold red")
        say("Keep the journal as it is, and compare it with a backup.")
        return False
    if not audit.head_seq:
        say(f"EMPTY: {name} holds no events, so nothing was checked.", "bold yellow")
        say("If the bench has been used, this is the wrong file, or a copy made without its -wal file.")
        return True
    counts = ", ".join(f"{key.replace('_', ' ')} {count}" for key, count in _counts(audit).items())
    say(f"OK: {name} is whole.", "bold green")
    say(f"Recomputed: {counts}.")
    for noted, seq in audit.found.items():
        say(f"The noted hash {noted} is that of event {seq}.")
    say(f"Head, to note elsewhere: event {audit.head_seq}, hash {audit.head_hash}")
    since = f"after event {max(audit.found.values())} " if audit.found else ""
    say(
        f"Events {since}that were cut off the end, or rewritten with new hashes, would not show here. "
        "To rule that out next time, give this head with --hash."
    )
    return True


def _counts(audit: Audit) -> dict[str, int]:
    counts = {name: sum(audit.counts[kind.TYPE] for kind in kinds) for name, kinds in _COUNTED.items()}
    return counts | {"signatures": audit.signatures}


def _findings(audit: Audit) -> tuple[list[AuditFinding], int]:
    """The first findings, and the number of all."""
    findings = audit.findings()
    listed = list(islice(findings, MAX_SHOWN))
    return listed, len(listed) + sum(1 for _ in findings)


def _hash(text: str) -> str:
    if not re.fullmatch(r"[0-9a-f]{16,64}", digits := "".join(text.lower().split())):
        raise argparse.ArgumentTypeError(
            f"{shown(text)} is not a hash; give 16 to 64 of its digits 0-9 and a-f"
        )
    return digits
