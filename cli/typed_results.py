"""The results of a table of weighings, from the flags of `aliquot evaluate`."""

import argparse
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import partial
from typing import TYPE_CHECKING, Any

from aliquot.cli import files
from aliquot.metrology.environment import KEYS, Environment
from aliquot.metrology.errors import InputError
from aliquot.metrology.evaluation.evaluator import evaluate
from aliquot.metrology.evaluation.remarks import Deviation
from aliquot.metrology.planning.catalogue import Catalogue
from aliquot.metrology.planning.plan import Plan
from aliquot.metrology.planning.planner import plan_run
from aliquot.metrology.planning.specification import RunSpec
from aliquot.metrology.result import Context, Measurement, Result
from aliquot.metrology.traceability import BalanceRecord, SensorRecord
from aliquot.protocols.tables.typed_run import BenchSetup, TypedTest, judge_room, typed_run
from aliquot.protocols.tables.weighings import Given, read_tests

if TYPE_CHECKING:
    from aliquot.config.settings import Settings
    from aliquot.records.journal.store import Journal

_DEVICE_FLAGS = (
    "id",
    "kind",
    "nominal_ul",
    "variable",
    "channels",
    "class",
    "material",
    "bore_mm",
    "division_ul",
)
_RUN_FLAGS = ("volumes_ul", "procedure", "weighing", "stage", "operator", "customer", "order")

_TypedRun = tuple[Plan, list[Measurement], Context]


@dataclass
class _Setup:
    """The lab, procedures, instruments and register, from `--config` or the defaults."""

    catalogue: Catalogue
    procedure: str = "dkd-r-8-1"
    bench: BenchSetup = field(default_factory=BenchSetup)
    room: Environment = field(default_factory=Environment)
    balance: BalanceRecord | None = None
    journal: "Journal | None" = None
    check_valid_h: float | None = None

    def registered(self, device_id: str) -> dict[str, Any]:
        if self.journal is None:
            return {}
        from aliquot.records.register import description, registration_of

        return description(self.journal, device_id, registration_of(self.journal, device_id))


def typed_results(args: argparse.Namespace) -> list[Result]:
    if (args.balance or args.record) and not args.config:
        raise InputError("--balance and --record refer to a bench. Add --config, or leave them out.")
    if args.certificate_number and (args.record or args.each):
        raise InputError("--certificate-number is for one result that is not put on record. Leave it out.")
    with ExitStack() as stack:
        setup = _configured(args, stack) if args.config else _Setup(Catalogue.built_in())
        if args.readability is not None:
            keys = setup.balance.model_dump() if setup.balance else {"id": "stated"}
            setup.balance = files.validated(BalanceRecord, keys | {"readability_mg": args.readability})
        runs = [_typed_run(test, args, setup) for test in _tests(args, setup)]
    if args.record:
        return _put_on_record(runs, args.config)
    number = {"certificate_number": args.certificate_number}
    return [
        evaluate(plan, measurements, context.model_copy(update=number))
        for plan, measurements, context in runs
    ]


def _configured(args: argparse.Namespace, stack: ExitStack) -> _Setup:
    from aliquot.cli import journals
    from aliquot.config.loading import load_catalogue

    settings = journals.settings_of(args.config)
    identity = {"maker", "serial_number", "calibration"}
    sensors = [
        SensorRecord(id=name, model=sensor.title, **sensor.model_dump(include={*identity, "measures"}))
        for name, sensor in settings.sensors.items()
    ]
    name = _balance_name(settings, args.balance)
    known = settings.balances[name].model_dump(include={*identity, "model", "readability_mg"})
    has_journal = journals.locate(args.config)[0].exists()
    return _Setup(
        load_catalogue(settings.bench.procedure_files),
        settings.bench.procedure,
        BenchSetup(settings.bench.id, settings.lab, sensors),
        Environment(**settings.room.model_dump(include=set(KEYS.values()))),
        BalanceRecord(id=name, **known),
        stack.enter_context(journals.reading(args.config)) if has_journal else None,
        settings.bench.balance_check_valid_h,
    )


def _balance_name(settings: "Settings", name: str | None) -> str:
    if name is None and len(settings.balances) == 1:
        return next(iter(settings.balances))
    if name is None or name not in settings.balances:
        raise InputError(f"Say with --balance which was used: {', '.join(settings.balances)}.")
    return name


def _tests(args: argparse.Namespace, setup: _Setup) -> list[TypedTest]:
    flags = {key: value for key, value in vars(args).items() if value is not None}
    run = (files.read_json(args.run) if args.run else {}) | {
        key: flags[key] for key in _RUN_FLAGS if key in flags
    }
    device = {key: flags[key] for key in _DEVICE_FLAGS if key in flags}
    if device and isinstance(run.setdefault("device", {}), dict):
        run["device"] |= device
    if args.liquid:
        own = run.get("liquid")
        run["liquid"] = (own if isinstance(own, dict) and own.get("name") in (None, args.liquid) else {}) | {
            "name": args.liquid
        }
    given = Given(
        run,
        Environment(**{key: flags.get(quantity) for quantity, key in KEYS.items()}),
        args.date.date() if isinstance(args.date, datetime) else args.date,
        setup.registered,
        setup.room,
        setup.catalogue,
        usual_device=not args.run,
    )
    options = replace(
        files.table_options(args),
        unit=args.unit,
        fill_down=args.fill_down,
        readings=args.readings,
        pool=args.pool,
    )
    data = files.read_bytes(args.table)
    with files.naming(args.table):
        return read_tests(data, options, given, each=args.each)


def _typed_run(test: TypedTest, args: argparse.Namespace, setup: _Setup) -> _TypedRun:
    files.say_reading(args.table, test.reading)
    started = args.date if isinstance(args.date, datetime) else None
    planner = partial(
        plan_run,
        catalogue=setup.catalogue,
        default_procedure=setup.procedure,
        balances=[setup.balance] if setup.balance else [],
        started=started,
    )
    deviations: tuple[Deviation, ...] = ()
    if setup.journal is None:
        plan = planner(_spec(test.run, args))
    else:
        from aliquot.records.planning import plan_with_register
        from aliquot.records.register import with_register

        spec = _spec(with_register(setup.journal, test.run), args)
        plan, deviations = plan_with_register(setup.journal, spec, planner)
    if plan.spec.arrived and not started:
        _say("the acclimatising time is checked only with a time of day, as in --date 2026-01-31T14:00")
    with files.naming(args.table):
        measurements, context = typed_run(test, plan, setup.bench, started)
    if setup.journal and context.finished and not args.record:  # putting it on record asks the same
        from aliquot.records.typed import balance_check_deviations

        now = datetime.now(UTC)
        deviations += tuple(
            balance_check_deviations(setup.journal, plan, context.finished, setup.check_valid_h, now)
        )
    for criterion in judge_room(test, plan, setup.bench)[1].criteria if context.failed else ():
        if not criterion.ok:
            _say(f"{criterion.name}: {criterion.sentence}")
    return plan, measurements, context.model_copy(update={"deviations": (*deviations, *context.deviations)})


def _spec(run: dict[str, Any], args: argparse.Namespace) -> RunSpec:
    with ExitStack() as stack:
        if args.run:
            stack.enter_context(files.naming(args.run))
        return files.validated(RunSpec, run)


def _say(text: str) -> None:
    print(f"aliquot evaluate: {text}", file=sys.stderr)


def _put_on_record(runs: Sequence[_TypedRun], config: str) -> list[Result]:
    from aliquot.cli import journals
    from aliquot.records.typed import record_typed

    for plan, _, context in runs:
        if plan.spec.device.id == "unnamed":
            raise InputError("A result on record needs the device's id. Give it with --id.")
        if context.finished is None:
            raise InputError(
                "A result on record needs the day of the weighings. Give it, as in --date 2026-01-31."
            )
    settings = journals.settings_of(config)
    prefix, valid_h = settings.certificates.prefix or settings.bench.id, settings.bench.balance_check_valid_h
    # As left comes last, since a device's latest result decides whether it is due.
    in_order = sorted(runs, key=lambda run: (run[2].finished, run[0].spec.stage == "as-left"))

    def put(plan: Plan, measurements: list[Measurement], context: Context) -> Result:
        return journals.append(
            config,
            lambda journal, now: record_typed(journal, plan, measurements, context, prefix, now, valid_h),
            create=True,
        )

    return [put(*run) for run in in_order]
