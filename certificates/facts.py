"""A run's device, order and method as labelled lines, shared by the PDF, HTML and DCC."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from aliquot.certificates.content import Span, Text, spans
from aliquot.certificates.figures import unit_of
from aliquot.certificates.subject import CertifiedRun, Subject, utc
from aliquot.certificates.wording import Words
from aliquot.metrology.evaluation.remarks import Remark
from aliquot.metrology.planning.specification import Inspection, Timing
from aliquot.metrology.result import Result

Lines = dict[str, Text | None]
"""Texts by their key in the wording's table `fact`. A line that is None is not printed."""


def joined(*parts: str | None, between: str = ", ") -> str | None:
    return between.join(filter(None, parts)) or None


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def merged(
    subject: Subject, words: Words, lines_of: Callable[[CertifiedRun, Words], Lines]
) -> list[tuple[str, Text]]:
    """The labelled lines of all runs. A line gives both stages only where they differ."""
    each = [lines_of(run, words) for run in subject.runs]
    rows: list[tuple[str, Text]] = []
    for key in each[0]:
        values = [lines[key] for lines in each]
        if all(value == values[0] for value in values):
            text = values[0]
        else:
            text = tuple(
                span
                for result, value in zip(subject.results, values, strict=True)
                if value
                for span in (Span("\n"), Span(f"{words.stage(result)}: "), *spans(value))
            )[1:]
        if text:
            rows.append((words(f"fact.{key}"), text))
    return rows


def remarks(subject: Subject, words: Words, of: Callable[[Result], Iterable[Remark]]) -> dict[str, str]:
    """Each sentence once, with its stage if it holds for only one, mapped to its code."""
    each = [Counter((words.remark(r), r.code) for r in of(result)) for result in subject.results]
    sentences = {}
    for result, counts in zip(subject.results, each, strict=True):
        for (text, code), count in counts.items():
            sentence = text if count == 1 else words("result.count", text=text, count=count)
            shared = all(other[text, code] == count for other in each)
            sentences[sentence if shared else f"{words.stage(result)}: {sentence}"] = code
    return sentences


def notes(result: Result) -> list[Remark]:
    """The notes to print. The one on the bench's default procedure does not concern the customer."""
    return [as_shown(note, result) for note in result.notes if note.code != "procedure_chosen"]


def as_shown(note: Remark, result: Result) -> Remark:
    """A temperature that was typed in must not be called measured."""
    typed = note.code == "at_measured_temperature" and "water" in result.entered
    return note.model_copy(update={"code": "at_entered_temperature"}) if typed else note


def item_name(result: Result, words: Words) -> str:
    device = result.device
    traits = [capital(words(f"kind.{device.kind}"))]
    if device.kind in ("piston-pipette", "dispenser"):
        traits.append(words("item.variable" if device.variable else "item.fixed"))
    if device.channels > 1:
        traits.append(words("item.channels", count=device.channels))
    if device.accuracy_class:
        traits.append(words("item.class", name=device.accuracy_class))
    if device.is_glassware:
        traits.append(words(f"item.{result.method.adjustment}"))
    return ", ".join(traits)


def device(run: CertifiedRun, words: Words) -> Lines:
    result, item, unit = run.result, run.result.device, unit_of(run.result)
    nominal, lowest = words.volume(item.nominal_ul, unit), words.volume(item.minimum_ul, unit)
    return {
        "item": item_name(result, words),
        "range": words("format.range", low=lowest, high=nominal) if lowest else None,
        "nominal": None if lowest else nominal,
        "maker": item.maker,
        "model": item.model,
        "serial_number": item.serial_number,
        "id": item.id,
    }


def job(subject: Subject, words: Words) -> list[tuple[str, Text]]:
    """Who asked for what, and when it was done. An entry that only one run of a pair has holds for both."""
    requests = [result.request for result in subject.results]
    arrived = next((utc(request.arrived) for request in requests if request.arrived), None)
    texts: dict[str, list[str | None]] = {
        "customer": [request.customer for request in requests],
        "order": [request.order for request in requests],
        "arrived": [words.period(arrived, arrived) if arrived else None],
        "date": [words.period(*subject.period) if subject.period else words("page.not_recorded")],
        "procedure": [_procedure(result, words) for result in subject.results],
        "condition": [request.condition for request in requests],
        "work_done": [words.phrases(request.work_done or "") for request in requests],
    }
    rows = ((key, joined(*dict.fromkeys(values), between="\n")) for key, values in texts.items())
    return [(words(f"fact.{key}"), text) for key, text in rows if text]


def _procedure(result: Result, words: Words) -> str:
    source = words.phrase(result.method.source)
    return words("result.second_hand", source=source) if result.method.second_hand else source


def setup(run: CertifiedRun, words: Words) -> Lines:
    """What a reader must know to use the figures, where it is not the usual."""
    result = run.result
    is_water = result.method.conversion.liquid.name == "water"
    return {
        "weighing": capital(words("method.typed")) + "." if result.typed else None,
        "liquid": None if is_water else _liquid(result, words),
        "liquid_class": _liquid_class(result, words),
    }


def _liquid_class(result: Result, words: Words) -> str | None:
    if (chosen := result.request.liquid_class) is None:
        return None
    curve = words("method.curve" if chosen.curve or chosen.curves_by_channel else "method.no_curve")
    return joined(chosen.name, chosen.tip, chosen.mode, curve, between="; ")


def conformity(run: CertifiedRun, words: Words) -> Lines:
    result = run.result
    points, factor = result.points, result.method.coverage_factor
    covered = [words.number(pct) for pct in sorted({p.coverage_pct for p in points if p.coverage_pct})]
    probability = words("format.range", low=covered[0], high=covered[-1]) if covered[1:] else joined(*covered)
    sources = dict.fromkeys(
        words("result.second_hand", source=name) if p.limit_second_hand else name
        for p in points
        if (name := words.phrase(p.limit_source or ""))
    )
    rule = words.rich(f"result.{result.decision_rule}")
    if any(p.random_limit_ul for p in points):
        rule += words.rich("result.rule_random")
    k = words("result.student") if factor is None else f"\u00a0=\u00a0{words.number(factor)}"
    uncertainty = words.rich("result.uncertainty", factor=k, probability=probability)
    return {
        "limits": joined(*sources, between="; "),
        "rule": rule + words.rich("result.rule_rounding") if sources else None,
        "uncertainty": uncertainty if probability else None,
    }


def method(run: CertifiedRun, words: Words) -> Lines:
    result, applied = run.result, run.result.method
    how = words("method.typed" if result.typed else "method.read")
    return {
        "procedure": f"{words.phrase(applied.title)}\n{words.phrase(applied.source)}",
        "principle": words.rich("method.principle"),
        "repeats": words("method.repeats", count=applied.repeats),
        "weighing": capital(f"{words(f'method.{result.request.weighing}')}; {how}"),
        "liquid": _liquid(result, words),
        "liquid_class": _liquid_class(result, words),
        "densities": capital(_densities(result, words)),
        "evaporation": capital(words(f"method.{result.evaporation_method}")),
        "tips": _tips(result, words),
    }


def method_in_brief(run: CertifiedRun, words: Words) -> Lines:
    result = run.result
    liquid = _liquid(result, words) if result.method.conversion.liquid.name == "water" else None
    tips = result.request.tips
    return {
        "method": joined(words("method.brief"), liquid and f"{liquid}.", between=" "),
        "tips": _tips(result, words) if tips and (tips.description or tips.lot) else None,
        "remarks": result.request.notes,
    }


def _liquid(result: Result, words: Words) -> str | None:
    liquid, asked = result.method.conversion.liquid, result.method.water_grade
    if liquid.grade or not asked or liquid.name != "water":
        grade = words.phrase(liquid.grade or "")
    else:
        grade = words("method.grade_asked", grade=words.phrase(asked))
    return joined(
        capital(words.phrase(liquid.name)),
        grade,
        words.amount(liquid.conductivity_us_per_cm, "µS/cm"),
        words("method.air_saturated") if liquid.air_saturated else None,
        None if liquid.days_in_use is None else words("method.days_in_use", days=liquid.days_in_use),
        between="; ",
    )


def _densities(result: Result, words: Words) -> str:
    conversion, liquid = result.method.conversion, result.method.conversion.liquid
    if liquid.density_kg_m3 is not None:
        origin = (
            words("method.source", source=words.phrase(liquid.source))
            if liquid.source
            else words("method.as_stated")
        )
        source = words(
            "method.own_density", density=liquid.density_kg_m3, temperature=liquid.density_at_c, source=origin
        )
    elif liquid.name == "mercury":
        source = words("method.mercury")
    else:
        source = words.term("formula", conversion.water_formula)
    air = words.term("formula", conversion.air_formula)
    return words("method.densities", liquid=source, air=air, weights=conversion.weights_density_kg_m3)


def _tips(result: Result, words: Words) -> str | None:
    tips, every = result.request.tips, result.method.tip_change_every
    dispenses = result.request.dispenses_per_aspiration
    if not tips and result.device.kind not in ("piston-pipette", "liquid-handler"):
        return None
    return joined(
        tips.description if tips and tips.description else capital(words("method.tips_unknown")),
        words("method.tip_lot", lot=tips.lot) if tips and tips.lot else None,
        words({None: "method.one_tip", 1: "method.new_tip"}.get(every, "method.tip_change"), count=every),
        words("method.dispenses", count=dispenses) if dispenses > 1 else None,
        between="; ",
    )


def details(run: CertifiedRun, words: Words) -> Lines:
    result, request, device = run.result, run.result.request, run.result.device
    unit, timing, lot = unit_of(result), request.timing or Timing(), request.lot
    pipette = device.kind == "piston-pipette"
    return {
        "pipette_type": capital(words(f"item.{device.pipette_type}")) if pipette else None,
        "drive": capital(words(f"item.{device.drive}")) if device.kind == "piston-burette" else None,
        "material": device.material and capital(words.term("material", device.material)),
        "division": words.volume(device.division_ul, unit),
        "scale_length": words.amount(device.scale_length_mm, "mm"),
        "bore": words.amount(device.bore_mm, "mm"),
        "sealing_liquid": device.sealing_liquid and capital(words.phrase(device.sealing_liquid)),
        "waiting_printed": words.amount(device.waiting_time_s, "s"),
        "lot": words("item.lot", id=lot.id, position=lot.position, size=lot.size) if lot else None,
        "inspection": _inspection(request.inspection, words) if request.inspection else None,
        "delivery": _time(words, timing.delivery_s, timing.delivery_min_s, timing.delivery_max_s),
        "waiting": _time(words, timing.waiting_s, timing.waiting_min_s, timing.waiting_max_s),
        "remarks": request.notes,
        "table_reading": "\n".join(result.table_reading),
        "corrected": corrected_entries(result, words),
        "correction": result.correction_reason,
        "run": joined(*(result.averaged_from or [result.run_id])),
        "bench": result.bench,
        "software": joined(
            result.software_version and f"Aliquot {result.software_version}", result.method.name
        ),
    }


def corrected_entries(result: Result, words: Words) -> str | None:
    """ISO/IEC 17025 wants an amended certificate to identify what was changed."""
    return joined(*(words.term("entry", key, words.term("fact", key)) for key in result.corrected_entries))


def _inspection(inspection: Inspection, words: Words) -> str | None:
    states = {True: "item.in_order", False: "item.faulty", None: "item.unchecked"}
    checks: Sequence[str] = [
        f"{capital(words(f'check.{key}'))}: {words(states[getattr(inspection, key)])}"
        for key in ("material", "inscriptions", "marks", "strain")
    ]
    return joined(*checks, inspection.remark, between="\n")


def bounds(words: Words, least: float | None, most: float | None, unit: str) -> str | None:
    low, high = words.amount(least, unit), words.amount(most, unit)
    if low and high:
        return words("format.range", low=low, high=high)
    if low or high:
        return words("format.at_least" if low else "format.at_most", value=low or high)
    return None


def _time(words: Words, actual_s: float | None, least_s: float | None, most_s: float | None) -> str | None:
    actual, allowed = words.amount(actual_s, "s"), bounds(words, least_s, most_s, "s")
    return f"{actual} ({allowed})" if actual and allowed else actual
