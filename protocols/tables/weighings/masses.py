"""Reads the masses and volumes of one test. What the file leaves open is settled by what fits together.

A decimal mark or a unit changes a number a thousandfold, so at most one reading can be near its target.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import product
from statistics import median, stdev

from aliquot.metrology.errors import InputError
from aliquot.metrology.evaluation.remarks import figure
from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables.options import TableOptions, TableQuestion, flag, listed
from aliquot.protocols.tables.quantities import DecimalMark, any_unit, convert, is_ambiguous, split_number
from aliquot.protocols.tables.weighings.entry import CellValue, WeighingEntry
from aliquot.protocols.tables.weighings.grid import SheetCell
from aliquot.protocols.tables.weighings.meaning import MASSES, meaning_of
from aliquot.protocols.tables.weighings.readings import DESCRIPTIONS, MassReading, misfit, net_loads

_PLAUSIBLE = (0.5, 1.6)
_TABLES_APART = 0.005
_ALIKE = 1.25
"""The largest ratio between the typical masses of columns that are taken as repeats."""


@dataclass(frozen=True)
class Expected:
    """What is known of the run beside the table."""

    volumes_ul: tuple[float, ...]
    """Those that the user named."""
    nominal_ul: float | None
    variable: bool
    """Without named volumes, it is tested at several."""
    mg_per_ul: float
    from_log: bool = False


@dataclass(frozen=True)
class Assumptions:
    """One way to read what the file leaves open."""

    mark: DecimalMark
    mass_unit: str | None
    volume_unit: str | None
    believe_doubtful: bool


@dataclass(frozen=True)
class MassReadings:
    """The weighings of one test as numbers."""

    loads: list[MassReading]
    assumed: Assumptions
    notes: tuple[str, ...]


def read_masses(
    entries: list[WeighingEntry], marks: list[DecimalMark], expected: Expected, options: TableOptions
) -> MassReadings:
    """`marks` are the decimal marks that the file may have, the likelier first."""
    for entry in entries:
        _choose_target(entry, expected)
    attempts: list[MassReadings] = []
    errors: list[InputError] = []
    for assumed in (candidates := _candidates(entries, marks, expected, options)):
        try:
            attempts.append(_read(entries, assumed, expected, options))
        except InputError as error:
            errors.append(error)
    fitting = sorted(
        (each for each in attempts if _fits(each, expected)),
        key=lambda each: (not _is_below_nominal(each, expected), round(misfit(each.loads), 2)),
    )
    if not fitting:
        if errors and (not attempts or isinstance(errors[0], TableQuestion)):
            raise errors[0]
        if len({(each.mass_unit, each.volume_unit) for each in candidates}) > 1:
            _read(
                entries, replace(candidates[0], mass_unit=options.unit, volume_unit=None), expected, options
            )
    best = (fitting or attempts)[0]
    for other in fitting[1:]:
        if other.assumed.believe_doubtful == best.assumed.believe_doubtful and _differ(best, other):
            raise _ambiguous(entries, best.assumed, other.assumed, expected, options)
    if options.readings is None:
        _require_plausible(best)
        _require_one_unit(best.loads)
    if not options.pool:
        _require_tables_alike(best.loads)
    for load in best.loads:
        _require_net_agrees(load, best.assumed)
    return best


def _choose_target(entry: WeighingEntry, expected: Expected) -> None:
    """Leaves the most trustworthy volume in the role target."""
    values = entry.values
    if (
        (share := values.get("share"))
        and share.origin != "caption"
        and "target" not in values
        and expected.nominal_ul
    ):
        values["target"] = replace(share, text=f"{expected.nominal_ul * int(share.text) / 100:.4f} ul")
    found = [(role, values[role]) for role in ("target", "volume", "nominal") if role in values]
    ranks = ("heading", "column", "statement", "caption")
    if found:
        role, value = min(found, key=lambda pair: (pair[0] == "nominal", ranks.index(pair[1].origin)))
        values["target"] = replace(
            value, doubtful=value.doubtful or role != "target" or value.origin != "column"
        )


def _lacks_unit(entries: list[WeighingEntry], roles: tuple[str, ...]) -> bool:
    values = (entry.values.get(role) for entry in entries for role in roles)
    return any(v and v.text and not v.unit and SheetCell(v.text, 0, 0).unit is None for v in values)


def _candidates(
    entries: list[WeighingEntry], marks: list[DecimalMark], expected: Expected, options: TableOptions
) -> list[Assumptions]:
    texts = (value.text for entry in entries for role, value in entry.values.items() if role != "id")
    marks = marks if any(map(is_ambiguous, texts)) else marks[:1]
    targets = {entry.text("target") for entry in entries}
    can_tell = bool(expected.volumes_ul or expected.nominal_ul or "" not in targets)
    mass_units: list[str | None] = [options.unit]
    weighed = ("tare", "gross") if "gross" in entries[0].values else MASSES
    if not options.unit and can_tell and _lacks_unit(entries, weighed) and all(e.says_mass for e in entries):
        mass_units = ["mg", "g"]
    volume_units: list[str | None] = ["ul", "ml"] if _lacks_unit(entries, ("target",)) else [None]
    is_doubtful = len(targets) == 1 and all(
        e.values["target"].doubtful for e in entries if "target" in e.values
    )
    beliefs = (
        [True, False]
        if is_doubtful and "" not in targets and (expected.volumes_ul or expected.nominal_ul)
        else [True]
    )
    return [Assumptions(*each) for each in product(marks, mass_units, volume_units, beliefs)]


def _mass_mg(entry: WeighingEntry, role: str, assumed: Assumptions) -> float:
    value = entry.values[role]
    if not value.text:
        raise value.error("is empty; fill it in or remove the row, as every row counts")
    named = (
        entry.values[other].unit for other in ("gross", "tare") if role != "mass" and other in entry.values
    )
    usual = any_unit(entry.text("unit")) or next(filter(None, named), assumed.mass_unit)
    return value.number(role, "mg", assumed.mark, usual)


def _target_ul(entry: WeighingEntry, assumed: Assumptions) -> float | None:
    if (value := entry.values.get("target")) is None or not assumed.believe_doubtful:
        return None
    if not value.text:
        if entry.is_tare:
            return 0
        raise value.error("is empty; fill it in, or repeat the value above with --fill-down")
    target_ul = value.number("target", "ul", assumed.mark, assumed.volume_unit)
    for other in entry.conflicts.get("target", ()):
        if (
            abs(other.number("target", "ul", assumed.mark, assumed.volume_unit) - target_ul)
            > 1e-6 * target_ul
        ):
            raise TableQuestion(
                f"the columns {shown(value.name)} and {shown(other.name)} give different volumes in row "
                f"{value.row}.",
                f"Choose the one that was tested, as in {flag('column', f'target={value.name}')}.",
            )
    return target_ul


def _read(
    entries: list[WeighingEntry], assumed: Assumptions, expected: Expected, options: TableOptions
) -> MassReadings:
    nominal_ul = expected.nominal_ul
    shares = (1, 0.5, 0.1) if expected.variable else (1,)
    usual_ul = expected.volumes_ul or tuple(nominal_ul * share for share in shares if nominal_ul)
    loads = []
    for entry in entries:
        target_ul = _target_ul(entry, assumed)
        masses_mg = tuple(ul * expected.mg_per_ul for ul in (usual_ul if target_ul is None else (target_ul,)))
        reading_mg = _mass_mg(entry, "gross" if "gross" in entry.values else "mass", assumed)
        tare_mg = _mass_mg(entry, "tare", assumed) if "tare" in entry.values else None
        loads.append(MassReading(entry, reading_mg, tare_mg, target_ul, masses_mg))
    loads, way = net_loads(_with_or_without_tare(loads), options.readings, from_log=expected.from_log)
    for load in loads:
        if load.target_ul is not None and not 0.001 <= load.target_ul <= 1e8:
            raise load.entry.values["target"].error("cannot be a target; correct it")
    notes = [DESCRIPTIONS[way]] if way in DESCRIPTIONS else []
    if assumed.mass_unit and not options.unit:
        notes.append(f"The masses have no unit. Only {assumed.mass_unit} fits the volume tested.")
    if not assumed.believe_doubtful:
        notes.append(f"{entries[0].values['target'].source} is not the volume tested.")
    return MassReadings(loads, assumed, tuple(notes))


def _with_or_without_tare(loads: list[MassReading]) -> list[MassReading]:
    """Beside a tare, a column "Mass" may be the gross or the net."""
    first = loads[0].entry
    if "tare" in first.conflicts and "tare" not in first.values:
        raise TableQuestion(
            f"the file gives several tares: {listed(value.text for value in first.conflicts['tare'])}.",
            "Put each beside its gross, in a column of its own.",
        )
    if "tare" not in first.values or "gross" in first.values:
        return loads
    as_net = [replace(load, tare_mg=None) for load in loads]
    if min(misfit(loads), misfit(as_net)) < 0.1 < abs(misfit(loads) - misfit(as_net)):
        return min(loads, as_net, key=misfit)
    if misfit(as_net) > 0.5:
        return loads
    raise TableQuestion(
        f"beside {shown(first.values['tare'].name)}, the column {shown(first.main.name)} may be net or not.",
        f"Give {flag('column', f'gross={first.main.name}')} or {flag('column', f'mass={first.main.name}')}.",
    )


def _fits(masses: MassReadings, expected: Expected) -> bool:
    targets_ul = {load.target_ul for load in masses.loads if load.target_ul}
    largest_ul = expected.nominal_ul or max(expected.volumes_ul, default=None)
    # Both mass and volume may be a thousandfold off together, which only the user's own figures can show.
    in_range = not (largest_ul and targets_ul) or 1 / 300 < max(targets_ul) / largest_ul < 3
    return in_range and _PLAUSIBLE[0] < _typical_share(masses.loads) < _PLAUSIBLE[1]


def _is_below_nominal(masses: MassReadings, expected: Expected) -> bool:
    """Such a volume is not the device's size, so it is believed even if another would fit better."""
    target_ul, nominal_ul = masses.loads[0].target_ul, expected.nominal_ul
    return bool(target_ul and nominal_ul and not expected.volumes_ul and target_ul < 0.999 * nominal_ul)


def _differ(one: MassReadings, other: MassReadings) -> bool:
    figures = [[(round(load.net_mg, 6), load.target_ul) for load in each.loads] for each in (one, other)]
    return figures[0] != figures[1]


def _ambiguous(
    entries: list[WeighingEntry],
    one: Assumptions,
    other: Assumptions,
    expected: Expected,
    options: TableOptions,
) -> InputError:
    if one.mark == other.mark:
        _read(entries, replace(one, mass_unit=options.unit, volume_unit=None), expected, options)  # raises
    value = next(
        (v for entry in entries for v in entry.values.values() if is_ambiguous(v.text)), entries[0].main
    )
    low, high = sorted(split_number(value.text, mark)[0] for mark in (one.mark, other.mark))
    return TableQuestion(
        f"{value.place}: {shown(value.text)} may be {figure(low)} or {figure(high)}.",
        "Say which with --decimal point or --decimal comma.",
    )


def _require_plausible(masses: MassReadings) -> None:
    """A layout that was inferred must give masses near their volumes. In a plain table they just fail."""
    by_series: dict[object, list[MassReading]] = defaultdict(list)
    for load in masses.loads:
        by_series[load.entry.series].append(load)
    columns: list[list[MassReading]] = [[]]
    for loads in by_series.values():
        # One leak would decide the median of a column with few rows, so such columns are judged together.
        if len(loads) < 3 and len({load.target_ul for load in loads}) == len(loads):
            columns[0] += loads
        else:
            columns.append(loads)
    smallest: dict[object, float] = {}
    for loads in sorted(filter(None, columns), key=_typical_share):
        first, share = loads[0], _typical_share(loads)
        target = first.entry.values.get("target") if masses.assumed.believe_doubtful else None
        is_inferred = first.entry.guessed or ("gross" in first.entry.values and first.tare_mg is None)
        if (is_inferred or (target and target.doubtful)) and not _PLAUSIBLE[0] < share < _PLAUSIBLE[1]:
            raise _implausible(first, f"gives about {share:.3g} times the mass expected for the volume")
        least = smallest.setdefault((first.target_ul, first.entry.text("channel")), share)
        if share > least * _ALIKE and len(first.expected_mg) == 1:
            raise _implausible(first, "is much larger than the masses that it would be pooled with")


def _require_one_unit(loads: list[MassReading]) -> None:
    """0.0997 among masses of 99.7 mg was typed in grams. A delivery of nothing has fewer digits."""
    for load in loads if _typical_share(loads) > _PLAUSIBLE[0] else ():
        digits = re.sub(r"\D", "", load.entry.main.text).strip("0")
        if load.tare_mg is None and 0.75 < 1000 * load.share < 1.25 and 2 < len(digits) < 8:
            raise _implausible(load, "is a thousand times smaller than the others")


def _typical_share(loads: list[MassReading]) -> float:
    return median(load.share for load in loads)


def _require_tables_alike(loads: list[MassReading]) -> None:
    """Two tables of one point that clearly differ may be as found and as left, although nothing says so."""
    by_point: dict[object, dict[object, list[MassReading]]] = defaultdict(lambda: defaultdict(list))
    for load in loads:
        if len(load.expected_mg) == 1:
            by_point[load.target_ul, load.entry.text("channel")][_table_of(load.entry)].append(load)
    for by_table in by_point.values():
        tables = sorted((each for each in by_table.values() if len(each) > 1), key=_typical_share)
        if len(tables) > 1:
            scatter = max(stdev(load.share for load in each) for each in (tables[0], tables[-1]))
            if _typical_share(tables[-1]) - _typical_share(tables[0]) > max(_TABLES_APART, 4 * scatter):
                places = " and ".join(each[0].entry.main.place for each in (tables[0], tables[-1]))
                raise TableQuestion(
                    f"the tables at {places} are of the same volume, but clearly differ.",
                    "Write as found and as left above them, leave one out with --skip-rows or "
                    "--column ignore=LETTER, "
                    "or give --pool if they are one test.",
                )


def _table_of(entry: WeighingEntry) -> object:
    """A column is a table of its own, unless its heading counts repeats, as "Weight 2" does."""
    heading = meaning_of(entry.main.name)
    counts_repeats = heading.concepts & {"repeat", "set"} or (heading.numbered and not heading.unknown)
    return entry.line[0] if counts_repeats or not heading.concepts else entry.series


def _implausible(load: MassReading, problem: str) -> TableQuestion:
    value: CellValue = load.entry.main
    return TableQuestion(
        f"{value.place}: {shown(value.text)} {problem}.",
        "Check the unit and the volume, and name the columns with --column ROLE=HEADING, where the role "
        "ignore leaves one out. If these are the net masses of the deliveries, give --readings net.",
    )


def _require_net_agrees(load: MassReading, assumed: Assumptions) -> None:
    """A net column beside the readings is their difference, perhaps rounded, so a slip in either shows."""
    entry = load.entry
    if "gross" not in entry.values or load.tare_mg is None or not entry.text("mass"):
        return
    value = entry.values["mass"]
    own_mg = load.reading_mg - _mass_mg(entry, "tare", assumed) if "tare" in entry.values else load.net_mg
    loss = entry.values.get("evaporation")
    loss_mg = (
        loss.number("evaporation", "mg", assumed.mark, assumed.mass_unit or "mg") if loss and loss.text else 0
    )
    for unit in [value.unit] if value.unit else ["mg", "g"]:
        mass_mg = value.number("mass", "mg", assumed.mark, unit)
        decimals = f"{convert(mass_mg, 'mg', unit):.9f}".rstrip("0").partition(".")[2]
        rounding_mg = convert(10 ** -len(decimals), unit, "mg") * 0.501 + 1e-6
        if any(
            abs(abs(mass_mg) - abs(mg)) <= rounding_mg for mg in (load.net_mg, own_mg, load.net_mg + loss_mg)
        ):
            return
    raise TableQuestion(
        f"{value.place}: {shown(value.text)} is not gross minus tare, which is {load.net_mg:.10g} mg.",
        f"Correct one, or leave the column out with {flag('column', f'ignore={value.name}')}.",
    )
