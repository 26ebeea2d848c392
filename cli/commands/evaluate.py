"""`aliquot evaluate`: the result document for weighings that were typed by hand."""

import argparse
import hashlib
import sys
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time
from typing import Any, get_args

from aliquot.cli import files
from aliquot.metrology.averaging import average_tests
from aliquot.metrology.environment import KEYS, Environment
from aliquot.metrology.errors import InputError
from aliquot.metrology.evaluation.evaluator import evaluate
from aliquot.metrology.evaluation.remarks import deviation
from aliquot.metrology.glassware import OverflowCheck, overflow_check
from aliquot.metrology.planning.catalogue import Catalogue
from aliquot.metrology.planning.planner import plan_run
from aliquot.metrology.planning.specification import Kind, PistonKind, RunSpec, Stage
from aliquot.metrology.record import Record
from aliquot.metrology.result import Context, Lab, Measurement, Result
from aliquot.metrology.traceability import BalanceRecord, SensorRecord
from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables.typed_run import measurements_of
from aliquot.protocols.tables.weighings import Weighings, read_weighings
from aliquot.protocols.version import VERSION

_DEVICE_FLAGS = ("id", "kind", "nominal_ul", "variable", "class", "material", "bore_mm", "division_ul")
_RUN_FLAGS = ("volumes_ul", "procedure", "weighing", "stage", "operator", "customer", "order")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Example: aliquot evaluate masses.csv --volume 100ul "
        "--water 21.7 --air 21.8 --humidity 53 --pressure 1009"
    )
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument("table", nargs="?", metavar="WEIGHINGS", help="CSV or .xlsx; - is standard input")
    what.add_argument("--average", nargs=2, metavar="RESULT.json", help="the mean of two days' results")
    what.add_argument("--overflow-check", metavar="CHECK.json", help="record a flask's go/no-go check")
    parser.add_argument("--json", action="store_true", help="print the result document")
    parser.add_argument("--no-budget", action="store_true", help="print the table without the budget")

    add = parser.add_argument_group("the run (a flag wins over RUN.json)").add_argument
    add("--run", metavar="RUN.json", help="the keys of a start request")
    volume: dict[str, Any] = {"type": files.quantity("ul"), "metavar": "VOLUME"}
    add("--volume", dest="volumes_ul", action="append", help="the volume tested, such as 100ul", **volume)
    add("--nominal", dest="nominal_ul", help="the largest volume (default: the one tested)", **volume)
    add("--kind", choices=get_args(Kind), metavar="KIND", help="such as flask (default: piston-pipette)")
    add("--id", help="the device's identifying mark; chooses among several in the table")
    add("--variable", action="store_const", const=True, help="its volume can be set")
    add("--class", help="of glassware: A, AS or B")
    add("--material", help="of glassware, such as borosilicate-3.3 or soda-lime")
    add("--bore", dest="bore_mm", type=files.quantity("mm"), metavar="LENGTH", help="at the mark, as 13mm")
    add("--division", dest="division_ul", help="of the scale, such as 0.1ml", **volume)
    add("--procedure", help="such as iso-8655-6 (default: the first that is for the device)")
    add("--weighing", choices=("add", "remove", "draw-return"), help="default: add")
    add("--stage", choices=get_args(Stage), help="default: as-found")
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

    group = parser.add_argument_group("the instruments")
    group.add_argument(
        "--config", help="take the lab, its procedures and its instruments from a bench's config"
    )
    balance = group.add_mutually_exclusive_group()
    balance.add_argument("--balance", metavar="ID", help="which of the config's balances was used")
    balance.add_argument("--readability", type=files.quantity("mg"), metavar="MASS", help="such as 0.01mg")
    files.add_table_options(parser)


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
    result = (
        average_tests(*(_document(Result, path) for path in args.average)) if args.average else _typed(args)
    )
    if args.json:
        print(files.as_json(result))
    else:
        from rich.console import Console

        from aliquot.clients.terminal.result import print_result

        print_result(result, Console(), budget=not args.no_budget)
    return 0


def _document(model: type[files.ValidatedT], path: str) -> files.ValidatedT:
    document = files.read_json(path)
    with files.naming(path):
        if model is Result and "schema" not in document:
            raise InputError("this is not a result document. Make one with aliquot evaluate --json.")
        return files.validated(model, document)


def _say(text: str) -> None:
    print(f"aliquot evaluate: {text}", file=sys.stderr)


@dataclass
class _Setup:
    """The lab, procedures and instruments, from `--config` or the defaults."""

    catalogue: Catalogue
    procedure: str = "dkd-r-8-1"
    id: str | None = None
    lab: Lab = field(default_factory=Lab)
    stated: Environment = field(default_factory=Environment)
    balance: BalanceRecord | None = None
    sensors: list[SensorRecord] = field(default_factory=list)


def _bench(args: argparse.Namespace) -> _Setup:
    if args.balance and not args.config:
        raise InputError("--balance names a balance of a config. Add --config, or give --readability.")
    bench = _configured(args) if args.config else _Setup(Catalogue.built_in())
    if args.readability is not None:
        bench.balance = files.validated(BalanceRecord, {"id": "stated", "readability_mg": args.readability})
    flags = {key: getattr(args, quantity) for quantity, key in KEYS.items()}
    bench.stated = bench.stated.model_copy(update={k: v for k, v in flags.items() if v is not None})
    return bench


def _configured(args: argparse.Namespace) -> _Setup:
    from aliquot.config.loading import load_catalogue, load_settings

    settings = load_settings(args.config)
    bench = _Setup(
        load_catalogue(settings.bench.procedure_files),
        settings.bench.procedure,
        settings.bench.id,
        settings.lab,
        Environment(**settings.room.model_dump(include=set(KEYS.values()))),
    )
    identity = {"serial_number", "calibration"}
    for name, sensor in settings.sensors.items():
        known = sensor.model_dump(include={*identity, "measures"})
        bench.sensors.append(SensorRecord(id=name, model=sensor.title, **known))
    if args.readability is None:
        name = args.balance or next(iter(settings.balances))
        if name not in settings.balances or (not args.balance and len(settings.balances) > 1):
            raise InputError(f"Say with --balance which was used: {', '.join(settings.balances)}.")
        known = settings.balances[name].model_dump(include={*identity, "model", "readability_mg"})
        bench.balance = BalanceRecord(id=name, **known)
    return bench


def _spec(args: argparse.Namespace, run: dict[str, Any], weighings: Weighings) -> RunSpec:
    """The flags over RUN.json, and the table's device, volumes and channels where both are silent."""
    rows = weighings.rows
    for key in ("transaction", "balance"):  # these only steer a request to a live bench
        run.pop(key, None)
    flags = {key: value for key, value in vars(args).items() if value is not None}
    run |= {key: flags[key] for key in _RUN_FLAGS if key in flags}
    for key, values in (("volumes_ul", [r.target_ul for r in rows]), ("channels", [r.channel for r in rows])):
        if run.get(key) is None and None not in values:
            run[key] = list(dict.fromkeys(values))
    given = {key: flags[key] for key in _DEVICE_FLAGS if key in flags}
    if weighings.device_id and _device_id(args, run) is None:
        given["id"] = weighings.device_id
    if not args.run:
        return files.validated(RunSpec, run | {"device": _plain_device(given, run)})
    if given and isinstance(device := run.setdefault("device", {}), dict):
        device |= given
    with files.naming(args.run):
        return files.validated(RunSpec, run)


def _device_id(args: argparse.Namespace, run: dict[str, Any]) -> str | None:
    named = args.id or (run["device"].get("id") if isinstance(run.get("device"), dict) else None)
    return None if named is None else str(named)


def _plain_device(given: dict[str, Any], run: dict[str, Any]) -> dict[str, Any]:
    volumes_ul = run.get("volumes_ul", [])
    if "nominal_ul" not in given and len(volumes_ul) != 1:
        raise InputError(
            "The limits depend on the device's largest volume. Give it, as in --nominal 100ul."
            if volumes_ul
            else "Say what was tested, as in --volume 100ul, or describe the run with --run RUN.json."
        )
    device = {"id": "unnamed", "kind": "piston-pipette", "nominal_ul": max(volumes_ul, default=None)} | given
    device["channels"] = max(run.get("channels", [1]))
    if device["kind"] in get_args(PistonKind) and any(v < device["nominal_ul"] for v in volumes_ul):
        device["variable"] = True
    return device


def _weighings(args: argparse.Namespace, stated: Environment, device_id: str | None) -> Weighings:
    day = args.date.date() if isinstance(args.date, datetime) else args.date
    data = files.read_bytes(args.table)
    with files.naming(args.table):
        choices = {"unit": args.unit, "fill_down": args.fill_down, "device_id": device_id, "day": day}
        weighings = read_weighings(data, files.table_options(args), stated=stated, **choices)
    for given, in_table in ((device_id, weighings.device_id), (day, weighings.day)):
        if given and in_table and given != in_table:
            _say(f"the table says {shown(str(in_table))}, but {shown(str(given))} is used, as you gave it")
    if ignored := weighings.table.ignored:
        _say(f"columns not used: {', '.join(map(shown, ignored[:20]))}")
    for quantity in KEYS:
        if getattr(args, quantity) is not None and quantity not in weighings.stated:
            _say(f"--{quantity} is not used, since the table gives that value in every row")
    return weighings


def _typed(args: argparse.Namespace) -> Result:
    bench = _bench(args)
    run = files.read_json(args.run) if args.run else {}
    weighings = _weighings(args, bench.stated, _device_id(args, run))
    spec = _spec(args, run, weighings)
    started = args.date if isinstance(args.date, datetime) else None
    if spec.arrived and not started:
        _say("the acclimatising time is checked only with a time of day, as in --date 2026-01-31T14:00")
    balances = [bench.balance] if bench.balance else []
    plan = plan_run(spec, bench.catalogue, bench.procedure, balances, started)
    sensors = [sensor for sensor in bench.sensors if set(sensor.measures) - set(weighings.stated)]
    with files.naming(args.table):
        measurements, failed = measurements_of(weighings, plan, sensors)
    for criterion in failed:
        _say(f"{criterion.name}: {criterion.sentence}")

    if not started and (day := args.date or weighings.day):
        started = datetime.combine(day, time(), UTC)
    run_id = _run_id(spec, measurements, started)
    measured = {quantity for sensor in sensors for quantity in sensor.measures} - set(weighings.stated)
    instruments: list[BalanceRecord | SensorRecord] = [*balances, *sensors]
    context = Context(
        run_id=run_id,
        bench=bench.id,
        balance=bench.balance.id if bench.balance else None,
        lab=bench.lab,
        instruments=tuple(instruments),
        failed=tuple(criterion.name for criterion in failed),
        entered=tuple(quantity for quantity in KEYS if quantity not in measured),
        deviations=tuple(
            deviation("instrument_overdue", instrument=instrument.id, due=due.isoformat())
            for instrument in instruments
            if started and (due := instrument.calibration.due) and due < started.date()
        ),
        typed=True,
        started=started,
        finished=started,
        certificate_number=args.certificate_number,
        software_version=VERSION,
    )
    return evaluate(plan, [m.model_copy(update={"run_id": run_id}) for m in measurements], context)


def _run_id(spec: RunSpec, measurements: list[Measurement], started: datetime | None) -> str:
    """The same test has the same id, however its table was saved."""
    records: list[Record] = [spec, *measurements]
    text = "".join([str(started), *(record.model_dump_json() for record in records)])
    return f"typed-{hashlib.sha256(text.encode()).hexdigest()[:12]}"
