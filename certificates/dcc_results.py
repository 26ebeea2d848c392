"""One run as a DCC's `measurementResult`."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal

from aliquot.certificates import conditions, facts
from aliquot.certificates.appendix import point_name
from aliquot.certificates.content import Text, flat
from aliquot.certificates.dcc_tree import (
    Child,
    identification,
    leaf,
    name,
    node,
    non_empty,
    quantity,
    series,
    text_node,
    uncertainty,
)
from aliquot.certificates.figures import PointFigures, exact, significant, unit_of
from aliquot.certificates.subject import CertifiedRun
from aliquot.certificates.wording import Words
from aliquot.metrology.environment import Quantity
from aliquot.metrology.planning.plan import PointKey
from aliquot.metrology.result import Instrument, Measurement, Result, Verdict

_CONFORMITY: dict[Verdict, str] = {
    "pass": "pass",
    "fail": "fail",
    "conditional_pass": "conditionalPass",
    "conditional_fail": "conditionalFail",
}
_ROOM_TYPES: dict[Quantity, str] = {
    "air": "basic_temperature",
    "water": "aliquot_liquidTemperature",
    "humidity": "basic_humidityRelative",
    "pressure": "aliquot_airPressure",
}


def conformity(verdict: Verdict, *, void: bool = False) -> Iterator[Child]:
    """The schema has no word for invalid or not judged, and its noPass and noFail mean something else."""
    yield leaf("valid", "false") if void or verdict == "invalid" else None
    yield leaf("conformity", _CONFORMITY.get(verdict))


def measurement_result(run: CertifiedRun, words: Words) -> Child:
    result = run.result
    counted: dict[PointKey, list[Measurement]] = defaultdict(list)
    for measurement in result.measurements:
        if not measurement.discarded and measurement.volume_ul is not None:
            counted[measurement.point].append(measurement)
    points = (_point(result, f, counted[f.key], words) for f in run.figures)
    return node(
        "measurementResult",
        name(words.stage(result)),
        node("usedMethods", *_methods(run, words)),
        non_empty(
            "measuringEquipments", (_equipment(instrument, words) for instrument in result.instruments)
        ),
        non_empty("influenceConditions", _conditions(result, words)),
        node("results", *points),
        node("measurementMetaData", *_metadata(run, words)),
        refType="aliquot_asFound" if result.stage == "as-found" else "aliquot_asLeft",
    )


def _described(lines: facts.Lines, words: Words) -> str:
    return "\n".join(f"{words(f'fact.{key}')}: {flat(text)}" for key, text in lines.items() if text)


def _methods(run: CertifiedRun, words: Words) -> Iterator[Child]:
    method, lines = run.result.method, facts.method(run, words) | {"procedure": None}
    description = text_node("description", _described(lines, words))
    yield node(
        "usedMethod", name(words.phrase(method.title)), description, leaf("norm", words.phrase(method.source))
    )
    if text := facts.conformity(run, words)["uncertainty"]:
        parts = name(words("fact.uncertainty")), text_node("description", text), leaf("norm", "GUM")
        yield node("usedMethod", *parts, refType="basic_uncertainty")


def _equipment(instrument: Instrument, words: Words) -> Child:
    calibration = instrument.calibration
    lines = [
        f"{facts.capital(what)}: U = {expanded}, k = {words.number(calibration.k)}"
        if expanded
        else facts.capital(what)
        for what, expanded in conditions.measured_by(instrument, words)
    ]
    if calibration.due:
        lines.append(f"{words('column.due')}: {words.day(calibration.due)}")
    identifications = [
        identification("calibrationLaboratory", instrument.id, words("fact.id")),
        identification("manufacturer", instrument.serial_number, words("fact.serial_number")),
        identification("other", calibration.certificate, words("page.number")),
    ]
    return node(
        "measuringEquipment",
        name(words(f"dcc.{instrument.role}")),
        text_node("description", "\n".join(lines)),
        non_empty("manufacturer", [text_node("name", instrument.maker)]),
        leaf("model", instrument.model),
        non_empty("identifications", identifications),
        refType="basic_normalUsed",
    )


def _conditions(result: Result, words: Words) -> Iterator[Child]:
    for key, ref_type in _ROOM_TYPES.items():
        title, unit = facts.capital(words(f"quantity.{key}")), conditions.UNITS[key]
        ends = [
            quantity(words("column.lowest"), result.room.lowest.value(key), unit, f"{ref_type}Min"),
            quantity(words("column.highest"), result.room.highest.value(key), unit, f"{ref_type}Max"),
        ]
        if (data := non_empty("data", ends)) is not None:
            title = words("room.entered", name=title) if key in result.entered else title
            yield node("influenceCondition", name(title), data, refType=ref_type)


def _metadata(run: CertifiedRun, words: Words) -> Iterator[Child]:
    def entry(title: str, text: Text | None, ref_type: str, *more: Child) -> Child:
        return node("metaData", name(words(title)), text_node("declaration", text), *more, refType=ref_type)

    result = run.result
    judged = _described(facts.conformity(run, words) | {"uncertainty": None}, words)
    yield entry("column.verdict", judged, "basic_conformity", *conformity(result.verdict))
    yield from (entry("heading.deviations", words.remark(d), "aliquot_deviation") for d in result.deviations)
    yield from (entry("heading.notes", words.remark(note), "aliquot_note") for note in facts.notes(result))
    request = result.request
    details: facts.Lines = {
        "minimum": words.volume(result.device.minimum_ul, unit_of(result)),
        "condition": request.condition,
        "work_done": words.phrases(request.work_done or ""),
    }
    yield entry("heading.details", _described(details | facts.details(run, words), words), "aliquot_details")


def _point(result: Result, f: PointFigures, counted: Sequence[Measurement], words: Words) -> Child:
    point, unit = f.point, unit_of(result)

    def expanded() -> Child:
        return uncertainty(f.expanded, f.k, point.coverage_pct)

    def judged(verdict: Verdict, lower: Decimal | None, upper: Decimal | None) -> Child:
        if upper is None:
            return None
        limits = node(
            "data",
            quantity(words("dcc.lower"), lower, unit, "basic_toleranceLimitLower"),
            quantity(words("dcc.upper"), upper, unit, "basic_toleranceLimitUpper"),
        )
        stated = conformity("invalid" if point.verdict == "invalid" else verdict)
        return node("metaData", *stated, limits, refType="basic_conformity")

    indices = [str(m.index) for m in counted]
    singles = [exact(m.volume_ul or 0, unit) for m in counted]
    shares = [significant(exact(row.contribution_ul, unit), 3) for row in point.budget if row.counted]
    error = judged(point.systematic_verdict, f.error.limit and -f.error.limit, f.error.limit)
    quantities = (
        quantity(words("dcc.target"), f.target, unit, "basic_referenceValue"),
        quantity(words("column.channel"), point.channel, "1", "aliquot_channel"),
        quantity(words("dcc.count"), point.n, "1", "aliquot_count"),
        quantity(words("dcc.mean"), f.mean, unit, "basic_measuredValue", expanded=expanded()),
        quantity(
            words("column.systematic"),
            f.error.value,
            unit,
            "basic_measurementError",
            expanded=expanded(),
            meta=error,
        ),
        quantity(words("dcc.expanded_pct"), f.expanded_pct, "%", "aliquot_relativeUncertainty"),
        quantity(words("dcc.error_pct"), f.error_pct.value, "%", "aliquot_relativeError"),
        quantity(
            words("dcc.sd"),
            f.sd.value,
            unit,
            "aliquot_standardDeviation",
            meta=judged(point.random_verdict, None, f.sd.limit),
        ),
        quantity(words("dcc.cv"), f.cv_pct.value, "%", "aliquot_coefficientOfVariation"),
        series(words("dcc.mass"), indices, [m.mass_mg for m in counted], "mg", "aliquot_netWeighings"),
        series(words("dcc.volume"), indices, singles, unit, "aliquot_singleVolumes"),
        series(
            words("heading.budget"),
            [row.name for row in point.budget if row.counted],
            shares,
            unit,
            "aliquot_budget",
        ),
    )
    verdict = node(
        "metaData",
        name(words(f"verdict.{point.verdict}")),
        *conformity(point.verdict),
        refType="basic_conformity",
    )
    data = node("data", node("list", *quantities, node("measurementMetaData", verdict)))
    return node("result", name(point_name(result, f, words)), data, refType=f"aliquot_{point.direction}")
