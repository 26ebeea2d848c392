"""The sections on the ambient conditions, the instruments and their traceability."""

from collections.abc import Iterator

from aliquot.certificates.content import (
    DocumentBlock,
    PrintedCell,
    PrintedColumn,
    PrintedTable,
    Text,
    TextBlock,
)
from aliquot.certificates.facts import bounds, capital, joined
from aliquot.certificates.figures import MISSING, exact, places_of, rounded
from aliquot.certificates.subject import CertifiedRun, Subject
from aliquot.certificates.wording import Words
from aliquot.metrology.environment import Quantity, RoomLimits
from aliquot.metrology.result import Result
from aliquot.metrology.traceability import BalanceRecord, SensorRecord

UNITS: dict[Quantity, str] = {"air": "°C", "water": "°C", "humidity": "%", "pressure": "hPa"}
PLACES: dict[Quantity, int] = {"air": 2, "water": 2, "humidity": 1, "pressure": 1}
_DIFFERENCE_UNITS: dict[Quantity, str] = UNITS | {"air": "K", "water": "K"}


def room(subject: Subject, words: Words) -> Iterator[DocumentBlock]:
    columns = [
        PrintedColumn(words("column.quantity"), kind="word"),
        PrintedColumn(words("column.unit"), kind="word"),
    ]
    for result in subject.results:
        stage = words.stage(result) if subject.paired else ""
        columns += [PrintedColumn(words(f"column.{end}"), group=stage) for end in ("lowest", "highest")]
    columns.append(PrintedColumn(words("column.demand"), kind="prose"))
    rows = []
    for quantity, unit in UNITS.items():
        name = capital(words(f"quantity.{quantity}"))
        if any(quantity in result.entered for result in subject.results):
            name = words("room.entered", name=name)
        values = [text for result in subject.results for text in _range(result, quantity, words)]
        required = dict.fromkeys(_requirement(r.method.room_limits, quantity, words) for r in subject.results)
        rows.append(
            [PrintedCell(text) for text in (name, unit, *values, joined(*required, between="\n") or MISSING)]
        )
    yield PrintedTable("room", columns, [rows])
    # A run with no readings has failed no criterion, but has not shown that it met them either.
    if not all(result.conditions_met for result in subject.results):
        yield TextBlock(words("room.not_met"))
    elif all(result.room.lowest.value(q) is not None for result in subject.results for q in UNITS):
        yield TextBlock(
            words("room.met_as_entered" if any(result.entered for result in subject.results) else "room.met")
        )


def _limits(limits: RoomLimits, quantity: Quantity) -> tuple[float | None, float | None, float | None]:
    """The lower limit, the upper limit and the widest span allowed."""
    return {
        "air": (limits.air_min_c, limits.air_max_c, limits.air_span_k),
        "humidity": (limits.humidity_min_pct, limits.humidity_max_pct, limits.humidity_span_pct),
    }.get(quantity, (None, None, None))


def _range(result: Result, quantity: Quantity, words: Words) -> list[str]:
    ends = (result.room.lowest.value(quantity), result.room.highest.value(quantity))
    return [MISSING if value is None else _reading(value, result, quantity, words) for value in ends]


def _reading(value: float, result: Result, quantity: Quantity, words: Words) -> str:
    edges = [exact(edge) for edge in _limits(result.method.room_limits, quantity)[:2] if edge is not None]
    places = PLACES[quantity]
    if quantity in result.entered:  # no more digits than were typed
        places = min(places, places_of(exact(value)))
    while places < places_of(exact(value)) and rounded(exact(value), places) in edges:
        places += 1  # 25.003 °C must not read as the 25 °C that is allowed
    return words.number(rounded(exact(value), places))


def _requirement(limits: RoomLimits, quantity: Quantity, words: Words) -> str | None:
    least, most, span = _limits(limits, quantity)
    drift = limits.air_drift_k_per_h if quantity == "air" else None
    apart = limits.water_air_k if quantity == "water" else None
    return joined(
        bounds(words, least, most, UNITS[quantity]),
        words("room.span", value=words.amount(span, _DIFFERENCE_UNITS[quantity])) if span else None,
        words("room.drift", value=drift) if drift else None,
        words("room.water_air", value=apart) if apart else None,
        between="; ",
    )


def traceable(run: CertifiedRun) -> bool:
    """Mass and all four quantities of the room come from instruments with a certificate that is in date."""
    result = run.result
    measured = {
        q for i in result.instruments for q in (i.measures if isinstance(i, SensorRecord) else ["mass"])
    }
    return (
        measured >= {"mass", *UNITS}
        and not (result.entered or result.simulated)
        and not any(d.code in ("instrument_overdue", "instrument_swapped") for d in result.deviations)
        and all(
            c.certificate and c.due and run.period and run.period[1].date() <= c.due
            for c in (instrument.calibration for instrument in result.instruments)
        )
    )


def traceability(subject: Subject, words: Words) -> str:
    if not any(result.instruments for result in subject.results):
        return words("instrument.none")
    if any(result.simulated for result in subject.results):
        return words("instrument.simulated")
    if not all(run.period for run in subject.runs):
        return words("instrument.undated")
    return words("instrument.traceable" if all(map(traceable, subject.runs)) else "instrument.untraceable")


def instrument_name(instrument: BalanceRecord | SensorRecord) -> str:
    """Maker and model, or the lab's own id if neither is known."""
    maker, model = instrument.maker, instrument.model
    if maker and model and model.casefold().startswith(maker.casefold()):
        maker = None
    return joined(maker, model, between=" ") or instrument.id


def in_brief(subject: Subject, words: Words) -> list[tuple[str, Text]]:
    """The ambient conditions and the instruments in a few lines, for the short certificate."""
    ranges = []
    for quantity, unit in UNITS.items():
        ends = [
            (end.value(quantity), result)
            for result in subject.results
            for end in (result.room.lowest, result.room.highest)
        ]
        if known := sorted(
            ((value, result) for value, result in ends if value is not None), key=lambda end: end[0]
        ):
            low, high = (_reading(value, result, quantity, words) for value, result in (known[0], known[-1]))
            span = low if low == high else words("format.range", low=low, high=high)
            text = f"{words(f'quantity.{quantity}')} {span}\u00a0{unit}"
            entered = any(quantity in result.entered for result in subject.results)
            ranges.append(words("room.entered", name=text) if entered else text)
    lines = []
    for instrument in dict.fromkeys(each for result in subject.results for each in result.instruments):
        serial, certificate, due = (
            instrument.serial_number,
            instrument.calibration.certificate,
            instrument.calibration.due,
        )
        details = joined(
            serial and words("instrument.serial", number=serial),
            certificate and words("instrument.certificate", number=certificate),
            words("instrument.due", day=words.day(due)) if due else None,
        )
        name = f"{words(f'dcc.{instrument.role}')} {instrument_name(instrument)}"
        lines.append(f"{name}: {details}" if details else name)
    return [
        (words("fact.room"), capital("; ".join(ranges) or words("page.not_recorded"))),
        (words("fact.traceability"), "\n".join([traceability(subject, words), *lines])),
    ]


def measured_by(instrument: BalanceRecord | SensorRecord, words: Words) -> list[tuple[str, str | None]]:
    """Each quantity, with the expanded uncertainty on the instrument's certificate."""
    if isinstance(instrument, BalanceRecord):
        mass = words("instrument.mass", readability=instrument.readability_mg)
        by_load = [mg for _, mg in instrument.calibration.uncertainty_by_load or ()]
        if by_load:
            return [(mass, words("format.range", low=min(by_load), high=words.amount(max(by_load), "mg")))]
        return [(mass, words.amount(instrument.calibration.uncertainty_mg, "mg"))]
    return [
        (words(f"quantity.{q}"), words.amount(instrument.calibration.uncertainty(q), _DIFFERENCE_UNITS[q]))
        for q in instrument.measures
    ]


def instruments(subject: Subject, words: Words) -> Iterator[DocumentBlock]:
    yield TextBlock(traceability(subject, words))
    used = dict.fromkeys(instrument for result in subject.results for instrument in result.instruments)
    groups, any_corrected = [], False
    for instrument in used:
        calibration, measures = instrument.calibration, measured_by(instrument, words)
        corrected = any(value for key, value in calibration if "correction" in key)
        any_corrected |= corrected
        stages = [words.stage(r) for r in subject.results if instrument in r.instruments]
        name = instrument_name(instrument) + " ‡" * corrected
        texts = (
            name if len(stages) == len(subject.runs) else f"{name}\n({stages[0]})",
            instrument.serial_number,
            "\n".join(capital(quantity) for quantity, _ in measures),
            "\n".join(expanded or MISSING for _, expanded in measures),
            words.number(calibration.k) if any(expanded for _, expanded in measures) else None,
            calibration.certificate,
            words.day(calibration.due) if calibration.due else None,
        )
        groups.append([[PrintedCell(text or MISSING) for text in texts]])
    if groups:
        keys = ("instrument", "serial_number", "measures", "expanded", "k", "certificate", "due")
        wraps = ("instrument", "serial_number", "certificate")
        columns = [
            PrintedColumn(words.rich(f"column.{key}"), kind="prose" if key in wraps else "word")
            for key in keys
        ]
        yield PrintedTable("instruments", columns, groups)
    if any_corrected:
        yield TextBlock(words("instrument.corrections"), small=True)
