"""`aliquot devices`: the register, one device's history, or the import of a table."""

import argparse
import json
from datetime import date, datetime
from typing import get_args

from pydantic import ValidationError
from rich.text import Text

from aliquot.certificates.figures import volume
from aliquot.cli import files, journals
from aliquot.cli.argument_types import day, mark
from aliquot.cli.printing import number, print_rows, remark, say
from aliquot.clients.terminal.result import verdict_text
from aliquot.daemon.clock import Clock
from aliquot.metrology.errors import InputError
from aliquot.metrology.planning.specification import Kind
from aliquot.protocols.mistakes import explain, shown
from aliquot.protocols.mqtt.devices import (
    DevicePage,
    DeviceRecord,
    DeviceSummary,
    Registered,
    Registrar,
    Registration,
)
from aliquot.protocols.tables.devices import read_devices
from aliquot.records.history import device_record, list_devices
from aliquot.records.journal.entries import Draft
from aliquot.records.journal.store import Journal
from aliquot.records.register import device_id_of, is_known, raise_mistakes, register

_ALL = 2**40
_IMPORT_FLAGS = ("kind", "channels", "customer", "order", "distinct", "by", "column", "where", "skip_rows")
_FIGURES = (">Target", ">Channel", ">Error/%", ">Error/µl", ">Limit/µl", ">U/µl", ">CV/%")
_BASES = {
    "stated": "as imported",
    "interval": "by its interval",
    "default_interval": "by the default of twelve months",
    "failed": "at once, since it failed",
}


def configure(parser: argparse.ArgumentParser) -> None:
    journals.add_source(parser)
    what = parser.add_mutually_exclusive_group()
    what.add_argument("device", nargs="?", type=mark, metavar="ID", help="show this device's history")
    what.add_argument("--due-by", type=day, metavar="DAY", help="list those due by 2026-01-31 or today")
    what.add_argument(
        "--import", dest="table", metavar="TABLE", help="add or change devices: CSV, .xlsx, .xls or .ods"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    add = parser.add_argument_group("with --import").add_argument
    add("--kind", choices=get_args(Kind), metavar="KIND", help="of new devices whose row names none")
    add("--channels", type=int, metavar="NUMBER", help="of multichannel pipettes whose row gives no number")
    add("--customer", help="whose devices they are, where a row does not say")
    add("--order", help="under which they are to be calibrated, where a row does not say")
    add("--distinct", action="store_true", help="ids that differ only in letter case are different devices")
    add("--by", metavar="NAME", help="who imports it")
    files.add_table_options(parser, recording=False)


def main(args: argparse.Namespace) -> int:
    if args.table is not None:
        return _import(args)
    if stray := [f"--{name}" for name in _IMPORT_FLAGS if getattr(args, name)]:
        raise InputError(f"{' and '.join(stray)} can only go with --import. Leave that out.")
    with journals.reading(args.config) as journal:
        found: DevicePage | DeviceRecord
        if args.device is None:
            found = list_devices(journal, args.due_by, _ALL, None)
        else:
            found = _whole_record(journal, args.device)
    if args.json:
        print(files.as_json(found))
    elif isinstance(found, DeviceRecord):
        _print_history(found)
    elif found.devices:
        _print_list(found)
    else:
        remark("No device is due by then." if args.due_by else "The register is empty.")
    return 0


def _import(args: argparse.Namespace) -> int:
    data, by = files.read_bytes(args.table), files.validated(Registrar, {"by": args.by}).by
    with files.naming(args.table):
        table = read_devices(data, files.table_options(args), kind=args.kind, channels=args.channels)
    files.say_reading(args.table, table.reading)
    for_all = {key: value for key in ("customer", "order", "distinct") if (value := getattr(args, key))}

    def decide(journal: Journal, now: datetime) -> tuple[list[Draft], Registered]:
        entries, mistakes, remedy = [], [], ""
        for row, keys in table.rows.items():
            device_id = device_id_of(keys["device"])
            if device_id and "kind" not in keys["device"] and not is_known(journal, device_id):
                if args.kind:
                    keys = keys | {"device": keys["device"] | {"kind": args.kind}}
                elif remedy:
                    continue  # The register refuses the first such row, and one message is enough.
                else:
                    remedy = (
                        f"\nRow {row} does not say what kind of device {shown(device_id)} is. "
                        "Add a column kind, or give one for all such rows, as in --kind piston-pipette. "
                        f"Leave other equipment out with --skip-rows {row} or --where HEADING=VALUE."
                    )
            try:
                entries.append((f"row {row}", Registration.model_validate(for_all | keys)))
            except ValidationError as error:
                mistakes.append(f"row {row}: {'; '.join(explain(error))}")
        with files.naming(args.table):
            try:
                raise_mistakes(mistakes)
                return register(journal, entries, by, now)
            except InputError as error:
                raise InputError(f"{error}{remedy}") from None

    counts = journals.append(args.config, decide, create=True)
    words = f"Devices added: {counts.added}, changed: {counts.changed}, unchanged: {counts.unchanged}."
    print(files.as_json(counts) if args.json else words)
    return 0


def _whole_record(journal: Journal, device_id: str) -> DeviceRecord:
    record = device_record(journal, device_id, 500, None)
    while record.next_cursor:
        page = device_record(journal, device_id, 500, record.next_cursor)
        record = page.model_copy(update={"history": record.history + page.history})
    return record


def _due(summary: DeviceSummary, today: date) -> Text | None:
    if summary.due is None:
        return None
    if summary.due_basis == "failed" or summary.due <= today:
        return Text(f"{summary.due} {'overdue' if summary.due < today else 'now'}", style="red")
    return Text(str(summary.due))


def _print_list(page: DevicePage) -> None:
    today = Clock().now().date()
    print_rows(
        ("Device", "Kind", ">Nominal", "Maker and model", "Calibrated", "Verdict", "Due"),
        (
            (
                each.device.id,
                each.device.kind,
                volume(each.device.nominal_ul),
                " ".join(filter(None, (each.device.maker, each.device.model))),
                str(each.calibrated or ""),
                verdict_text(each.verdict) if each.verdict else None,
                _due(each, today),
            )
            for each in page.devices
        ),
    )


def _print_history(record: DeviceRecord) -> None:
    facts = record.device.model_dump(mode="json", exclude_defaults=True, exclude={"id"})
    say(record.device.id, "bold")
    say(", ".join(f"{key} {json.dumps(value, ensure_ascii=False)}" for key, value in facts.items()))
    say(f"Last calibrated: {record.calibrated or 'never'}")
    if due := _due(record, Clock().now().date()):
        say(f"Next due: {due.plain} ({_BASES[record.due_basis or '']})", str(due.style))
    if not record.history:
        return
    print()
    print_rows(
        ("Finished", "Certificate", "Stage", *_FIGURES, "Verdict"),
        (
            (
                f"{past.finished:%Y-%m-%d}",
                past.certificate_number,
                past.stage,
                volume(point.target_ul) + " removed" * (point.direction == "removed"),
                str(point.channel),
                number(point.systematic_pct, "+.3f"),
                number(point.systematic_ul, "+.3f"),
                number(point.systematic_limit_ul, ".6g"),
                number(point.expanded_ul, ".3f"),
                number(point.cv_pct, ".3f"),
                verdict_text(point.verdict),
            )
            for past in record.history
            for point in past.points
        ),
    )
