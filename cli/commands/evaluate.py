"""`aliquot evaluate`: the result document for weighings that were typed by hand."""

import argparse
from datetime import date, datetime
from typing import Any, get_args

from aliquot.cli import files
from aliquot.cli.typed_results import typed_results
from aliquot.metrology.averaging import average_tests
from aliquot.metrology.errors import InputError
from aliquot.metrology.glassware import OverflowCheck, overflow_check
from aliquot.metrology.planning.specification import Kind, Stage
from aliquot.metrology.result import Result
from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables.options import Readings


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Example: aliquot evaluate masses.csv --volume 100ul "
        "--water 21.7 --air 21.8 --humidity 53 --pressure 1009"
    )
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument(
        "table",
        nargs="?",
        metavar="WEIGHINGS",
        help="CSV, .xlsx, .xls, .ods or a balance's log; - is standard input",
    )
    what.add_argument("--average", nargs=2, metavar="RESULT.json", help="the mean of two days' results")
    what.add_argument("--overflow-check", metavar="CHECK.json", help="record a flask's go/no-go check")
    parser.add_argument("--json", action="store_true", help="print the result document")
    parser.add_argument("--no-budget", action="store_true", help="print the table without the budget")
    parser.add_argument("--each", action="store_true", help="one result for each device, stage and day in it")
    parser.add_argument("--record", action="store_true", help="put the result on the record of --config")

    add = parser.add_argument_group("the run (a flag wins over RUN.json)").add_argument
    add("--run", metavar="RUN.json", help="the keys of a start request")
    volume: dict[str, Any] = {"type": files.quantity("ul"), "metavar": "VOLUME"}
    add("--volume", dest="volumes_ul", action="append", help="the volume tested, such as 100ul", **volume)
    add("--nominal", dest="nominal_ul", help="the largest volume (default: the one tested)", **volume)
    add("--kind", choices=get_args(Kind), metavar="KIND", help="such as flask (default: piston-pipette)")
    add("--id", help="the device's identifying mark; chooses among several in the table")
    add("--variable", action="store_const", const=True, help="its volume can be set")
    add("--channels", type=int, metavar="NUMBER", help="the device's number of channels")
    add("--class", help="of glassware: A, AS or B")
    add("--material", help="of glassware, such as borosilicate-3.3 or soda-lime")
    add("--bore", dest="bore_mm", type=files.quantity("mm"), metavar="LENGTH", help="at the mark, as 13mm")
    add("--division", dest="division_ul", help="of the scale, such as 0.1ml", **volume)
    add("--procedure", help="such as iso-8655-6 (default: the first that is for the device)")
    add(
        "--weighing",
        choices=("add", "remove", "draw-return"),
        help="default: add, or remove if all masses fall",
    )
    add("--liquid", metavar="NAME", help="such as DMSO (default: the table's, or water)")
    add("--stage", choices=get_args(Stage), help="default: the table's, or as-found; chooses among several")
    add("--operator")
    add("--customer")
    add("--order")
    add("--date", type=_moment, help="2026-01-31 or 2026-01-31T14:00; chooses among several in the table")
    add("--certificate-number", metavar="NUMBER")

    add = parser.add_argument_group("what the table leaves out").add_argument
    add("--unit", choices=("mg", "g"), help="of masses that have none")
    add("--water", type=files.quantity("c", bare=True), metavar="CELSIUS")
    add("--air", type=files.quantity("c", bare=True), metavar="CELSIUS")
    add("--humidity", type=files.quantity("%", bare=True), metavar="PERCENT")
    add("--pressure", type=files.quantity("hpa", bare=True), metavar="HPA")
    add("--fill-down", action="store_true", help="an empty id, date, target or room cell repeats the last")
    add("--readings", choices=get_args(Readings), help="what a column of masses holds (default: what fits)")
    add("--pool", action="store_true", help="the table's groups of rows or columns are all one test")

    group = parser.add_argument_group("the instruments")
    group.add_argument("--config", help="take the lab, procedures, instruments and register from a bench")
    group.add_argument("--balance", metavar="ID", help="which of the config's balances was used")
    group.add_argument("--readability", type=files.quantity("mg"), metavar="MASS", help="such as 0.01mg")
    files.add_table_options(parser, recording=False)


def _moment(text: str) -> date | datetime:
    try:
        if len(text) <= len("2026-01-31"):
            return date.fromisoformat(text)
        moment = datetime.fromisoformat(text)
        return moment if moment.tzinfo else moment.astimezone()
    except (ValueError, OverflowError):
        raise argparse.ArgumentTypeError(
            f"{shown(text)} is not like 2026-01-31 or 2026-01-31T14:00"
        ) from None


def main(args: argparse.Namespace) -> int:
    given = {key for key, value in vars(args).items() if value is not None and value is not False}
    if args.table is None and given - {"main", "average", "overflow_check", "json", "no_budget"}:
        raise InputError(
            "--average and --overflow-check take only --json and --no-budget. Leave the rest out."
        )
    if args.overflow_check:
        record = overflow_check(_document(OverflowCheck, args.overflow_check))
        verdict = record.verdict.replace("_", " ").upper()
        line = f"{shown(record.check.device.id)}: {record.text}\nVerdict: {verdict}"
        print(files.as_json(record) if args.json else line)
        return 0
    if args.average:
        results = [average_tests(*(_document(Result, path) for path in args.average))]
    else:
        results = typed_results(args)
    if args.json:
        documents = ",\n".join(map(files.as_json, results))
        print(f"[\n{documents}\n]" if args.each else documents)
        return 0
    from rich.console import Console

    from aliquot.clients.terminal.result import print_result

    for index, result in enumerate(results):
        print("\n" * bool(index), end="")
        print_result(result, Console(), budget=not args.no_budget)
    return 0


def _document(model: type[files.ValidatedT], path: str) -> files.ValidatedT:
    document = files.read_json(path)
    with files.naming(path):
        if model is Result and "schema" not in document:
            raise InputError("this is not a result document. Make one with aliquot evaluate --json.")
        return files.validated(model, document)
