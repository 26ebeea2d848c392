"""`aliquot trace`: from a figure on a certificate back to the balance's readings."""

import argparse
import shlex
from collections.abc import Iterator

from aliquot.certificates.figures import volume
from aliquot.cli import journals
from aliquot.cli.argument_types import mark
from aliquot.cli.commands.runs import print_amendments, print_measurements
from aliquot.cli.files import as_json
from aliquot.cli.printing import number, print_rows, say
from aliquot.metrology.coverage import combine
from aliquot.metrology.errors import InputError
from aliquot.metrology.evaluation.budget import DIVISORS
from aliquot.metrology.planning.plan import Plan
from aliquot.metrology.planning.specification import DecisionRule
from aliquot.metrology.result import BudgetRow, Instrument, Point, Result, Verdict
from aliquot.metrology.traceability import correction_at
from aliquot.protocols.mqtt.records import Evidence, RunRecord
from aliquot.records.evidence import evidence_of
from aliquot.records.runs import load_run, run_id_of, run_record

_FLAGS = {True: "stable", False: "unstable", None: None}
_RULES: dict[DecisionRule, str] = {
    "simple": "pass if |systematic| ≤ limit",
    "guard-band": "pass if |systematic| ≤ limit − U",
    "four-way": "|systematic| against limit − U, limit and limit + U",
}


def configure(parser: argparse.ArgumentParser) -> None:
    journals.add_source(parser)
    parser.add_argument("run", type=mark, metavar="NUMBER", help="a certificate's number, or a run's id")
    parser.add_argument("index", nargs="?", type=int, metavar="INDEX", help="one of its measurements, from 1")
    parser.add_argument("--json", action="store_true", help="print the measurement's evidence as JSON")
    parser.epilog = "Without INDEX it shows how each stated figure follows from the measurements."


def main(args: argparse.Namespace) -> int:
    if args.json and args.index is None:
        raise InputError("--json needs a measurement's INDEX. For the result, use `aliquot runs --json`.")
    key = args.run
    with journals.reading(args.config) as journal:
        run = load_run(journal, run_id_of(journal, key))
        record = run_record(journal, run, key)
        evidence = None if args.index is None else evidence_of(journal, run, args.index)
    if evidence and args.json:
        print(as_json(evidence))
        return 0
    certificate = (
        f"Certificate {record.result.certificate_number}, run" if record.result else f"The {record.state} run"
    )
    say(f"{certificate} {record.run_id}, device {record.request.device.id}", "bold")
    print_amendments(record)
    if evidence:
        _print_evidence(evidence)
        return 0
    for point in record.points:
        _print_point(point, record, run.plan)
    if record.result:
        _print_verdict(record.result)
    if record.measurements:
        print()
        print_measurements(record)
        print()
        say(f"The readings behind one: {shlex.join(['aliquot', 'trace', args.config, key])} INDEX")
    return 0


def _print_point(point: Point, record: RunRecord, plan: Plan) -> None:
    key = point.target_ul, point.channel, point.direction
    counted = (
        m for m in record.measurements if m.point == key and not m.discarded and m.volume_ul is not None
    )
    label = f"{volume(point.target_ul)}, channel {point.channel}, {point.direction}"
    indices = ", ".join(str(made.index) for made in counted)
    print()
    say(f"{label}: {point.statement or 'no figure'}, {_verdict_text(point.verdict)}", "bold")
    steps = [
        ("mean", point.mean_ul, "µl", f"of the volumes of measurements {indices}"),
        ("systematic", point.systematic_ul, "µl", "mean − target"),
        ("systematic_limit", point.systematic_limit_ul, "µl", point.limit_source),
        ("sd", point.sd_ul, "µl", "the standard deviation of those volumes"),
        ("cv", point.cv_pct, "%", "sd / mean"),
        ("random_limit", point.random_limit_ul, "µl", point.limit_source),
        *((f"· {row.name}", row.contribution_ul, "µl", _origin(row)) for row in point.budget),
        *_uncertainty_rows(point, plan),
    ]
    rows = [(name, number(value, ".6f"), unit, how) for name, value, unit, how in steps if value is not None]
    if rows:
        print_rows(("Figure", ">Value", "Unit", "From"), [*rows, *_conclusions(point, plan)])


def _origin(row: BudgetRow) -> str:
    product = f"|{row.u:.4g} {row.unit} × {row.sensitivity:.4g}|"
    if row.distribution != "normal":
        product += f", {row.distribution} of half-width {row.u * DIVISORS[row.distribution]:.4g}"
    return product + ", assumed" * row.assumed + ", left out" * (not row.counted)


def _uncertainty_rows(point: Point, plan: Plan) -> Iterator[tuple[str, float | None, str, str]]:
    rules, basis = plan.procedure.budget, point.uncertainty_basis
    if rules.one_third_rule:
        yield "weighing_u", point.weighing_u_ul, "µl", "the root sum of squares up to liquid_density"
        yield "device_u", point.device_u_ul, "µl", "√(sd² − weighing_u²)"
    if basis == "repeatability":
        yield "u", point.u_ul, "µl", "without the weighing's rows, since weighing_u < device_u / 3"
    elif point.budget:
        combined_ul, _ = combine((row.contribution_ul, row.dof) for row in point.budget if row.counted)
        yield "u", combined_ul, "µl", "the root sum of squares of the rows marked ·"
    yield "dof", point.dof, "", "(n − 1) × (u / repeatability)⁴, after Welch and Satterthwaite"
    student = "Student's t at 95.45 %, for dof rounded down"
    yield "k", point.k, "", "fixed by the procedure" if rules.coverage_factor else student
    how = "k × u"
    if basis == "floor" and point.expanded_ul == rules.smallest_ul(plan.spec.device, point.target_ul):
        how = "the smallest U that the lab states, which is more than k × u"
    elif basis == "floor":
        share_pct = correction_at(rules.floor_pct, 100 * point.target_ul / plan.spec.device.nominal_ul)
        how = f"{share_pct:.4g} % of U at the nominal volume, the least allowed, which is more than k × u"
    yield "U", point.expanded_ul, "µl", how


def _conclusions(point: Point, plan: Plan) -> Iterator[tuple[str, str | None, str | None, str]]:
    if point.statement:
        way = "up" if plan.procedure.budget.rounding == "up" else "to the nearest"
        yield "stated_U", point.stated_uncertainty, point.stated_unit, f"U to two digits, rounded {way}"
        yield "stated_mean", point.stated_value, point.stated_unit, "mean to the same place"
    if point.systematic_limit_ul is not None:
        rule = plan.decision_rule
        yield "systematic_verdict", _verdict_text(point.systematic_verdict), None, f"{rule}: {_RULES[rule]}"
    if point.random_limit_ul is not None:
        yield "random_verdict", _verdict_text(point.random_verdict), None, "pass if sd ≤ random_limit"


def _print_verdict(result: Result) -> None:
    """Prints the verdict with the remarks that decide it, which the points do not show."""
    print()
    say(f"Verdict: {_verdict_text(result.verdict)}", "bold")
    for remark in (*(note for note in result.notes if note.code.endswith("_failed")), *result.deviations):
        say(f"- {remark.text}")


def _verdict_text(verdict: Verdict) -> str:
    return verdict.replace("_", " ")


def _print_evidence(evidence: Evidence) -> None:
    made, balance, weighing = evidence.measurement, evidence.balance, evidence.weighing
    instruments: list[Instrument] = [balance, *evidence.sensors]
    when = f" at {made.time:%Y-%m-%d %H:%M:%S} UTC" if made.time else ""
    say(f"Measurement {made.index}{when}: {volume(made.target_ul)}, channel {made.channel}, {made.direction}")
    say(f"Event {evidence.seq}, hash {evidence.hash}")
    if made.announced_mg is not None:
        say(f"This is the settled value. The first one announced was {made.announced_mg:.12g} mg.")
    if made.discarded:
        say(f"Discarded, and in no figure: {made.discard_reason}", "yellow")
    if evidence.failing:
        say(f"Room criteria that failed: {', '.join(evidence.failing)}", "yellow")
    print()
    print_rows(("Instrument", "Model", "Serial number", "Certificate", "Due"), map(_row, instruments))
    print()
    start_s = (weighing["tare"]["readings"] or weighing["gross"]["readings"])[0][0]
    print_rows(
        ("Readings", ">Time/s", ">Mass/g", "Balance's flag"),
        (
            (side, f"{time_s - start_s:.3f}", _as_read(mass_g, balance.readability_mg), _FLAGS[stable])
            for side in ("tare", "gross")
            for time_s, mass_g, stable in weighing[side]["readings"]
        ),
    )
    print()
    print_rows(
        ("Step", ">Value", "Unit", "From"),
        ((step.name, number(step.value, ".12g"), step.unit, step.how) for step in evidence.steps),
    )
    print()
    say(f"On record: mass {made.mass_mg:.12g} mg, volume {number(made.volume_ul, '.12g') or 'unknown'} µl")


def _row(instrument: Instrument) -> tuple[str | None, ...]:
    certificate, due = instrument.calibration.certificate, instrument.calibration.due
    return instrument.id, instrument.model, instrument.serial_number, certificate, str(due or "")


def _as_read(mass_g: float, readability_mg: float) -> str:
    """Formats a reading with the display's trailing zeros, and any digit beyond them."""
    places = len(f"{readability_mg / 1000:.9f}".rstrip("0").partition(".")[2])
    return max(f"{mass_g:.{places}f}", f"{mass_g:.9f}".rstrip("0").rstrip("."), key=len)
