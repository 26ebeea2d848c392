"""The uncertainty budgets and the single weighings."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

from aliquot.certificates.conditions import PLACES
from aliquot.certificates.content import (
    DocumentBlock,
    Heading,
    PrintedCell,
    PrintedColumn,
    PrintedTable,
    TextBlock,
    clipped,
)
from aliquot.certificates.facts import joined
from aliquot.certificates.figures import (
    MISSING,
    PLATE_FROM_CHANNELS,
    PointFigures,
    exact,
    places_of,
    rounded,
    significant,
    unit_of,
)
from aliquot.certificates.subject import Subject, utc
from aliquot.certificates.wording import Words
from aliquot.metrology.result import BudgetRow, Measurement, Result
from aliquot.metrology.traceability import BalanceRecord


def volume_name(result: Result, figures: PointFigures, words: Words) -> str:
    name = f"{words.amount(figures.target, unit_of(result))}"
    both_ways = result.request.weighing == "draw-return"
    return f"{name}, {words(f'direction.{figures.point.direction}')}" if both_ways else name


def point_name(result: Result, figures: PointFigures, words: Words) -> str:
    channel = words("budget.channel", channel=figures.point.channel)
    name = volume_name(result, figures, words)
    return f"{name}, {channel}" if result.device.channels > 1 else name


def budgets(subject: Subject, words: Words) -> Iterator[DocumentBlock]:
    """One budget for each volume. One for each of twelve channels would fill eighteen pages."""
    shown, total = [], 0
    for run in subject.runs:
        result, budgeted = run.result, [f for f in run.figures if f.point.budget]
        total += len(budgeted)
        for _, alike in groupby(budgeted, key=lambda f: f.target):
            shown.append((result, max(alike, key=lambda f: f.point.expanded_ul or 0)))
    if not shown:
        return
    key = words.rich("budget.key")
    assumed = any(row.assumed for _, f in shown for row in f.point.budget)
    key += words.rich("budget.key_assumed") if assumed else ()
    if not all(row.counted for _, f in shown for row in f.point.budget):
        key += words.rich("budget.key_not_counted")
    yield TextBlock(key, small=True)
    if total > len(shown):
        yield TextBlock(words("budget.largest"), small=True)
    for result, figures in shown:
        stage = f"{words.stage(result)}: " if subject.paired else ""
        yield Heading(stage + point_name(result, figures, words), 2)
        yield _budget(figures, words)
        yield _summary(result, figures, words)


def _budget(figures: PointFigures, words: Words) -> PrintedTable:
    point = figures.point
    places = places_of(significant(exact(point.u_ul or 0), 3))

    def dof(value: float | None) -> str:
        return "∞" if value is None else str(int(value + 1e-9)) if value < 1e4 else ">9999"

    def cells(row: BudgetRow) -> list[PrintedCell]:
        u = significant(exact(row.u), 2)
        texts = (
            clipped(words.term("phrase", row.label, words.term("influence", row.name, row.label)), 60)
            + " *" * row.assumed,
            words.number(rounded(exact(row.estimate), places_of(u))) if row.estimate else "0",
            words.number(u),
            clipped(row.unit, 12),
            words(f"budget.{row.distribution}"),
            words.number(significant(exact(row.sensitivity), 3)),
            ("{}" if row.counted else "({})").format(
                words.number(rounded(exact(row.contribution_ul), places))
            ),
            dof(row.dof),
        )
        return [PrintedCell(text, "plain" if row.counted else "mute") for text in texts]

    columns = [
        PrintedColumn(words("column.influence"), kind="word"),
        PrintedColumn(words("column.estimate")),
        PrintedColumn(words.rich("column.u")),
        PrintedColumn(words("column.unit"), kind="word"),
        PrintedColumn(words("column.distribution"), kind="word"),
        PrintedColumn(words("column.sensitivity"), words("column.per_unit")),
        PrintedColumn(words("column.contribution"), "µl"),
        PrintedColumn(words("column.dof")),
    ]
    combined = words.number(rounded(exact(point.u_ul or 0), places))
    total = (words(f"budget.{point.uncertainty_basis or 'budget'}"), *[""] * 5, combined, dof(point.dof))
    groups = [[cells(row) for row in point.budget], [[PrintedCell(text, strong=True) for text in total]]]
    return PrintedTable("budget", columns, groups, small=True)


def _summary(result: Result, figures: PointFigures, words: Words) -> TextBlock:
    unit, point = unit_of(result), figures.point
    text = words.rich(
        "budget.expanded", expanded=words.amount(figures.expanded, unit) or MISSING, k=words.number(figures.k)
    )
    if figures.expanded_single and point.sd_ul is not None:
        text += words.rich("budget.single", expanded=words.amount(figures.expanded_single, unit))
    if point.weighing_u_ul is not None and point.device_u_ul is not None:
        weighing, device = (
            words.amount(significant(exact(u_ul, unit), 2), unit)
            for u_ul in (point.weighing_u_ul, point.device_u_ul)
        )
        # A share of zero would claim a device without scatter.
        key = "budget.shares" if point.device_u_ul else "budget.weighing_alone"
        text += words.rich(key, weighing=weighing, device=device)
    return TextBlock(text, small=True)


def weighings(subject: Subject, words: Words) -> Iterator[DocumentBlock]:
    for result in subject.results:
        if len({point.channel for point in result.points}) >= PLATE_FROM_CHANNELS:
            yield TextBlock(words("weighing.not_listed", count=len(result.measurements)))
            continue
        # The mean of two tests holds the weighings of both, each numbered from 1.
        for run_id, group in groupby(result.measurements, key=lambda m: result.averaged_from and m.run_id):
            measurements = list(group)
            stage = words.stage(result) if subject.paired else None
            if title := joined(stage, f"{words('page.run')} {run_id}" if run_id else None):
                yield Heading(clipped(title, 200), 2)
            yield _weighings(result, measurements, words)
            keys = {
                "key": any(m.evaporation_mg for m in measurements),
                "discarded": any(m.discarded for m in measurements),
                "unmet": any(not m.conditions_met for m in measurements),
            }
            if text := joined(*(words(f"weighing.{k}") for k, used in keys.items() if used), between="\n"):
                yield TextBlock(text, small=True)


def _mass_places(result: Result) -> int:
    """Decimals of a mass in mg: those of the finest balance, or else those that were typed."""
    steps = [i.readability_mg for i in result.instruments if isinstance(i, BalanceRecord)]
    return min(4, max(places_of(exact(mg)) for mg in steps or [m.mass_mg for m in result.measurements]))


def _weighings(result: Result, measurements: Sequence[Measurement], words: Words) -> PrintedTable:
    unit, mg = unit_of(result), _mass_places(result)
    corrected = any(m.evaporation_mg for m in measurements)
    net = mg + corrected  # the correction is finer than the balance's step

    def fixed(key: str, places: int) -> Callable[[Measurement], str]:
        def text(m: Measurement) -> str:
            value = getattr(m, key)
            scale = unit if key == "volume_ul" else "µl"
            return MISSING if value is None else words.number(rounded(exact(value, scale), places))

        return text

    fields: Sequence[tuple[str, str, Callable[[Measurement], str], bool]] = (
        ("index", "", lambda m: f"{'× ' * m.discarded}{'! ' * (not m.conditions_met)}{m.index}", True),
        ("time", "UTC", lambda m: f"{utc(m.time):%H:%M:%S}" if m.time else MISSING, True),
        ("target", unit, lambda m: words.number(exact(m.target_ul, unit)), True),
        ("channel", "", lambda m: str(m.channel), result.device.channels > 1),
        (
            "direction",
            "",
            lambda m: words(f"direction.{m.direction}"),
            len({m.direction for m in measurements}) > 1,
        ),
        ("tare", "g", fixed("tare_g", mg + 3), True),
        ("gross", "g", fixed("gross_g", mg + 3), True),
        ("evaporation", "mg", fixed("evaporation_mg", net), corrected),
        ("mass", "mg", fixed("mass_mg", net), True),
        ("water", "°C", fixed("water_c", PLACES["water"]), True),
        ("air", "°C", fixed("air_c", PLACES["air"]), True),
        ("humidity", "%", fixed("humidity_pct", PLACES["humidity"]), True),
        ("pressure", "hPa", fixed("pressure_hpa", PLACES["pressure"]), True),
        ("z", "µl/mg", fixed("z_ul_per_mg", 6), True),
        ("volume", unit, fixed("volume_ul", net + 3 * (unit == "ml")), True),
    )
    used = [
        (PrintedColumn(words.rich(f"column.{key}"), symbol, "word" if key == "direction" else "number"), text)
        for key, symbol, text, wanted in fields
        if wanted and (key == "volume" or any(text(m) != MISSING for m in measurements))
    ]
    groups = [
        [[PrintedCell(text(m), "mute" if m.discarded else "plain") for _, text in used] for m in group]
        for _, group in groupby(measurements, key=lambda m: (m.target_ul, m.channel))
    ]
    return PrintedTable(f"weighings-{result.stage}", [column for column, _ in used], groups, small=True)
