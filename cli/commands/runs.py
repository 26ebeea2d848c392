"""`aliquot runs`: the runs and balance checks on record, or one run."""

import argparse
from typing import get_args

from rich.console import Console

from aliquot.certificates.figures import volume
from aliquot.cli import journals
from aliquot.cli.argument_types import day, mark
from aliquot.cli.files import as_json, validated
from aliquot.cli.printing import number, print_rows, remark, say
from aliquot.clients.terminal.result import print_result, verdict_text
from aliquot.metrology.errors import InputError
from aliquot.metrology.planning.specification import Purpose
from aliquot.metrology.result import Verdict
from aliquot.protocols.mqtt.records import CheckPage, RunPage, RunRecord, RunSelection, RunStatus, Selection
from aliquot.records.lists import list_checks, list_runs
from aliquot.records.runs import load_run, run_id_of, run_record


def configure(parser: argparse.ArgumentParser) -> None:
    journals.add_source(parser)
    parser.add_argument("run", nargs="?", type=mark, metavar="RUN", help="a run id or certificate number")
    parser.add_argument("--json", action="store_true", help="the page; for RUN, its result document")
    add = parser.add_argument_group("the list, newest first").add_argument
    add("--checks", action="store_true", help="list balance checks in place of runs")
    add("--search", type=mark, metavar="WORDS", help="parts of an id, serial number, number, name or order")
    add("--device", dest="device_id", metavar="ID", help="the device's exact id")
    add("--customer", type=mark, metavar="WORDS", help="parts of the customer's name or address")
    add("--order", type=mark, metavar="ORDER", help="the whole order, in any letter case")
    add("--unapproved", dest="approved", action="store_const", const=False, help="not yet approved")
    add("--purpose", choices=get_args(Purpose), help="why the run was made")
    add("--from", dest="from_date", type=day, metavar="DAY", help="2026-01-31 or today, in UTC")
    add("--to", dest="to_date", type=day, metavar="DAY", help="the last day")
    add("--verdict", choices=get_args(Verdict), metavar="VERDICT", help=", ".join(get_args(Verdict)))
    add("--state", choices=get_args(RunStatus), help="how far the run has come")
    add("--balance", metavar="ID", help="the balance's id in the config")
    add("--limit", type=int, metavar="N", help="rows on a page (default: 50, at most 500)")
    add("--cursor", type=int, metavar="N", help="where the page before ended")


def main(args: argparse.Namespace) -> int:
    given = {key: value for key in RunSelection.model_fields if (value := getattr(args, key)) is not None}
    if args.run is not None:
        if given or args.checks:
            raise InputError("Name one run, or filter the list, but not both.")
        with journals.reading(args.config) as journal:
            record = run_record(journal, load_run(journal, run_id_of(journal, args.run)), args.run)
        if args.json:
            print(as_json(record.result or record))
            if record.replaced_by:
                remark(f"This certificate has been replaced by {record.replaced_by}.")
        else:
            _print_run(record)
        return 0
    wanted = validated(RunSelection, given)
    if args.checks and given.keys() - Selection.model_fields.keys():
        raise InputError("Balance checks can be filtered only by --from, --to, --verdict and --balance.")
    with journals.reading(args.config) as journal:
        page = list_checks(journal, wanted) if args.checks else list_runs(journal, wanted)
    if args.json:
        print(as_json(page))
    elif isinstance(page, RunPage) and page.runs:
        _print_runs(page)
    elif isinstance(page, CheckPage) and page.checks:
        _print_checks(page)
    else:
        remark(f"No {'balance check' if args.checks else 'run'} {'matches' if given else 'is on record'}.")
    if page.next_cursor and not args.json:
        remark(f"There are older ones: add --cursor {page.next_cursor}")
    return 0


def _print_runs(page: RunPage) -> None:
    print_rows(
        ("Started (UTC)", "Device", ">Nominal", "Stage", "Outcome", "Certificate or run", "Approved"),
        (
            (
                f"{run.started:%Y-%m-%d %H:%M}",
                run.device_id,
                volume(run.nominal_ul),
                run.stage if run.purpose == "calibration" else run.purpose,
                verdict_text(run.verdict) if run.verdict else run.state,
                run.certificate_number or run.run_id,
                "yes" if run.approved else None,
            )
            for run in page.runs
        ),
    )


def _print_checks(page: CheckPage) -> None:
    print_rows(
        ("Time (UTC)", "Balance", ">Weight/g", ">n", ">Error/mg", ">s/mg", "Verdict", "Operator"),
        (
            (
                f"{each.time:%Y-%m-%d %H:%M}",
                each.balance,
                number(each.check.weight.mass_g, ".10g"),
                str(each.check.n),
                number(each.check.error_mg, "+.4f"),
                number(each.check.sd_mg, ".4f"),
                verdict_text(each.verdict),
                each.operator,
            )
            for each in page.checks
        ),
    )


def _print_run(record: RunRecord) -> None:
    if record.result is None:
        say(f"The run {record.run_id} of {record.request.device.id} is {record.state}, and has no result.")
        print_measurements(record)
    else:
        print_result(record.result, Console())
        print_amendments(record)


def print_measurements(record: RunRecord) -> None:
    if record.measurements:
        print_rows(
            (
                ">Index",
                ">Target",
                ">Channel",
                "Direction",
                ">Mass/mg",
                ">Announced/mg",
                ">Volume/µl",
                "Remark",
            ),
            (
                (
                    str(made.index),
                    volume(made.target_ul),
                    str(made.channel),
                    made.direction,
                    number(made.mass_mg, ".6f"),
                    number(made.announced_mg, ".6f"),
                    number(made.volume_ul, ".6f"),
                    f"discarded: {made.discard_reason}"
                    if made.discarded
                    else (None if made.conditions_met else "room out of limits"),
                )
                for made in record.measurements
            ),
        )


def print_amendments(record: RunRecord) -> None:
    """What has happened to the certificate since it was issued."""
    for made in record.corrections:
        if record.result and made.certificate_number == record.result.certificate_number:
            say(f"Replaces {made.replaces}; corrected by {made.by} on {made.time:%Y-%m-%d}: {made.reason}")
    for approval in record.approvals:
        how = "Approved and signed" if approval.signed else "Approved"
        say(f"{how} by {approval.by} on {approval.time:%Y-%m-%d %H:%M} UTC")
    for stage, partner in (("found", record.as_found_number), ("left", record.as_left_number)):
        if partner:
            say(f"The same device as {stage}: {partner}")
    if record.replaced_by:
        say(f"REPLACED by {record.replaced_by}", "bold red")
