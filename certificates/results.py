"""The tables of results: each run in full, and as found beside as left."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby

from aliquot.certificates.content import (
    DocumentBlock,
    Heading,
    PrintedCell,
    PrintedColumn,
    PrintedTable,
    Span,
    TextBlock,
)
from aliquot.certificates.figures import (
    MISSING,
    VERDICTS,
    Comparison,
    PointFigures,
    exact,
    figures_of,
    unit_of,
)
from aliquot.certificates.plot import plots
from aliquot.certificates.subject import Subject
from aliquot.certificates.wording import Words
from aliquot.metrology.planning.plan import PointKey
from aliquot.metrology.result import Result, Verdict

ResultColumn = tuple[PrintedColumn, Callable[[PointFigures], PrintedCell]]


def results(subject: Subject, words: Words) -> Iterator[DocumentBlock]:
    if subject.paired:
        yield Heading(words("heading.comparison"), 2)
        yield _side_by_side(subject, words)
        yield from plots(subject, words)
    for result in subject.results:
        if subject.paired:
            yield Heading(words.stage(result), 2)
        figures = figures_of(result)
        fields = list(_fields(result, figures, words).values())
        by_key = {f.key: f for f in figures}
        yield _table(f"results-{result.stage}", result, words, [(fields, by_key)])
        yield _symbols(figures, words)
    if not subject.paired:
        yield from plots(subject, words)


def _symbols(figures: Sequence[PointFigures], words: Words) -> TextBlock:
    text = words.rich("result.key")
    if _has_scatter(figures):
        text += words.rich("result.key_random")
    if any(f.widened for f in figures):
        text += (Span("\n"), *words.rich("result.widened"))
    return TextBlock(text, small=True)


def _side_by_side(subject: Subject, words: Words) -> PrintedTable:
    parts = []
    for result in subject.results:
        figures, stage = figures_of(result), words.stage(result)
        fields = _fields(result, figures, words)
        chosen = [fields[name] for name in ("mean", "error", "sd", "verdict") if name in fields]
        parts.append(([(replace(c, group=stage), cell) for c, cell in chosen], {f.key: f for f in figures}))
    return _table("comparison", subject.last, words, parts)


def _has_scatter(figures: Iterable[PointFigures]) -> bool:
    return any(f.sd.value is not None or f.sd.limit is not None for f in figures)


def _table(
    name: str,
    result: Result,
    words: Words,
    parts: Sequence[tuple[list[ResultColumn], dict[PointKey, PointFigures]]],
) -> PrintedTable:
    keys = sorted({key for _, by_key in parts for key in by_key}, key=lambda key: (key[0], key[2], key[1]))
    unit, channels, directions = unit_of(result), result.device.channels > 1, len({k[2] for k in keys}) > 1
    columns = [PrintedColumn(words.rich("column.target"), unit)]
    columns += [PrintedColumn(words.rich("column.channel"))] * channels
    columns += [PrintedColumn(words.rich("column.direction"), kind="word")] * directions
    columns += [column for fields, _ in parts for column, _ in fields]

    def row(key: PointKey) -> list[PrintedCell]:
        cells = [PrintedCell(words.number(exact(key[0], unit)), strong=True)]
        cells += [PrintedCell(str(key[1]))] * channels
        cells += [PrintedCell(words(f"direction.{key[2]}"))] * directions
        for fields, by_key in parts:
            cells += [cell(by_key[key]) if key in by_key else PrintedCell(MISSING) for _, cell in fields]
        return cells

    groups = groupby(keys, key=lambda key: key[0] if channels or directions else None)
    return PrintedTable(name, columns, [[row(key) for key in group] for _, group in groups])


def _fields(result: Result, figures: Sequence[PointFigures], words: Words) -> dict[str, ResultColumn]:
    unit = unit_of(result)

    def column(key: str, unit: str, group: str) -> PrintedColumn:
        return PrintedColumn(words.rich(f"column.{key}"), unit, group=words(f"column.{group}"))

    def judged(comparison: Comparison, verdict: Verdict = "pass", *, signed: bool = False) -> PrintedCell:
        text = words.number(comparison.value, signed=signed) + "†" * comparison.widened
        marked = verdict not in ("pass", "not_judged", "invalid")
        return PrintedCell(text, VERDICTS[verdict].tone if marked else "plain", strong=marked)

    def expanded(f: PointFigures) -> PrintedCell:
        longer = f.error.expanded
        return PrintedCell(words.number(f.expanded) + (f" ({words.number(longer)}†)" if longer else ""))

    def limit(f: PointFigures) -> PrintedCell:
        return PrintedCell(MISSING if f.error.limit is None else f"±{words.number(f.error.limit)}")

    fields: dict[str, ResultColumn] = {
        "n": (PrintedColumn(words.rich("column.n")), lambda f: PrintedCell(str(f.point.n))),
        "mean": (column("mean", unit, "measured"), lambda f: PrintedCell(words.number(f.mean), strong=True)),
        "expanded": (column("expanded", unit, "measured"), expanded),
        "k": (column("k", "", "measured"), lambda f: PrintedCell(words.number(f.k))),
        "error": (
            column("error", unit, "systematic"),
            lambda f: judged(f.error, f.point.systematic_verdict, signed=True),
        ),
        "error_pct": (column("error", "%", "systematic"), lambda f: judged(f.error_pct, signed=True)),
        "limit": (column("limit", unit, "systematic"), limit),
        "sd": (column("sd", unit, "random"), lambda f: judged(f.sd, f.point.random_verdict)),
        "cv": (column("cv", "%", "random"), lambda f: judged(f.cv_pct)),
        "sd_limit": (column("limit", unit, "random"), lambda f: PrintedCell(words.number(f.sd.limit))),
        "verdict": (
            PrintedColumn(words.rich("column.verdict"), kind="word"),
            lambda f: PrintedCell(
                words(f"verdict.{f.point.verdict}"), VERDICTS[f.point.verdict].tone, strong=True
            ),
        ),
    }
    wanted = {
        "k": result.method.coverage_factor is None,
        "sd": _has_scatter(figures),
        "cv": _has_scatter(figures),
        "sd_limit": any(f.sd.limit is not None for f in figures),
    }
    return {name: field for name, field in fields.items() if wanted.get(name, True)}
