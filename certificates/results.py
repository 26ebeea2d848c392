"""The tables of results: a row for each test point, and the statistics over all channels."""

from collections.abc import Callable, Iterator, Sequence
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
    PLATE_FROM_CHANNELS,
    VERDICTS,
    Comparison,
    PointFigures,
    channel_name,
    severity,
    unit_of,
    worst_channels,
)
from aliquot.certificates.plate import plate_maps, plate_overview
from aliquot.certificates.plot import plots
from aliquot.certificates.statistics import order_effect, volume_statistics
from aliquot.certificates.subject import CertifiedRun, Subject
from aliquot.certificates.wording import Words
from aliquot.metrology.result import Verdict

ResultColumn = tuple[PrintedColumn, Callable[[PointFigures], PrintedCell]]
_FAILURES_LISTED = 24


def summary(subject: Subject, words: Words) -> Iterator[DocumentBlock]:
    """For the first page: a row for each volume, which for a multichannel device is its worst channel."""
    rows = [worst_channels(run.figures) for run in subject.runs]
    titles = [words.stage(result) for result in subject.results] if subject.paired else []
    yield _table("summary", subject, rows, words, titles)
    yield _key([f for group in rows for f in group], words, worst_only=has_channels(subject))
    if _is_plate(subject) or subject.last.device.kind == "liquid-handler":
        yield from volume_statistics(subject, words)
    if _is_plate(subject):
        yield plate_overview(subject, words)
    elif len(subject.last.points) > 1 or subject.paired:
        yield from plots(subject, words)


def has_channels(subject: Subject) -> bool:
    return any(len({point.channel for point in result.points}) > 1 for result in subject.results)


def _is_plate(subject: Subject) -> bool:
    return any(len({point.channel for point in r.points}) >= PLATE_FROM_CHANNELS for r in subject.results)


def channels(subject: Subject, words: Words) -> Iterator[DocumentBlock]:
    """For the later pages: every channel, as rows or as plate maps."""
    if not has_channels(subject):
        return
    if not _is_plate(subject) and subject.last.device.kind != "liquid-handler":
        yield from volume_statistics(subject, words)
    for run in subject.runs:
        if subject.paired:
            yield Heading(words.stage(run.result), 2)
        if _is_plate(subject):
            yield from _failures(subject, run, words)
            yield from plate_maps(run, words)
        else:
            groups = [list(group) for _, group in groupby(run.figures, lambda f: f.target)]
            yield _table(f"results-{run.result.stage}", subject, groups, words)
            yield _key(run.figures, words)


def dispensing_order(subject: Subject, words: Words) -> Iterator[DocumentBlock]:
    for run in subject.runs:
        yield from order_effect(run, words, titled=subject.paired)


def _failures(subject: Subject, run: CertifiedRun, words: Words) -> Iterator[DocumentBlock]:
    failing = [
        f
        for f in run.figures
        if {f.point.systematic_verdict, f.point.random_verdict} - {"pass", "not_judged"}
    ]
    if failing:
        listed = sorted(sorted(failing, key=severity)[-_FAILURES_LISTED:], key=lambda f: f.key)
        key = "result.failures" if len(listed) == len(failing) else "result.worst_failures"
        yield TextBlock(words(key, count=len(failing), listed=len(listed)))
        yield _table(f"failures-{run.result.stage}", subject, [listed], words)
        yield _key(listed, words)


def _key(figures: Sequence[PointFigures], words: Words, *, worst_only: bool = False) -> TextBlock:
    text = (words.rich("result.worst_channel") if worst_only else ()) + words.rich("result.key")
    if any(f.sd.value is not None for f in figures):
        text += words.rich("result.key_random")
    if any(f.widened for f in figures):
        text += (Span(" "), *words.rich("result.widened"))
    return TextBlock(text, small=True)


def _table(
    name: str,
    subject: Subject,
    groups: Sequence[Sequence[PointFigures]],
    words: Words,
    titles: Sequence[str] = (),
) -> PrintedTable:
    columns = _columns(subject, [f for group in groups for f in group], words)
    rows = [[[cell(f) for _, cell in columns] for f in group] for group in groups]
    return PrintedTable(name, [column for column, _ in columns], rows, titles=titles)


def _columns(subject: Subject, figures: Sequence[PointFigures], words: Words) -> list[ResultColumn]:
    """Each limit follows the figure that it applies to, in the same unit."""
    unit, count = unit_of(subject.last), subject.last.device.channels

    def column(key: str, unit: str = "", group: str = "") -> PrintedColumn:
        return PrintedColumn(words.rich(f"column.{key}"), unit, group=group and words(f"column.{group}"))

    def judged(comparison: Comparison, verdict: Verdict, *, signed: bool = False) -> PrintedCell:
        text = words.number(comparison.value, signed=signed) + "†" * comparison.widened
        marked = verdict not in ("pass", "not_judged", "invalid")
        return PrintedCell(text, VERDICTS[verdict].tone if marked else "plain", strong=marked)

    def limit(comparison: Comparison, sign: str = "") -> PrintedCell:
        return PrintedCell(
            MISSING if comparison.limit is None else sign + words.number(comparison.limit), "mute"
        )

    def expanded(f: PointFigures) -> PrintedCell:
        longer = f.error.expanded
        return PrintedCell(words.number(f.expanded) + (f" ({words.number(longer)}†)" if longer else ""))

    def verdict(f: PointFigures) -> PrintedCell:
        return PrintedCell(words(f"verdict.{f.point.verdict}"), VERDICTS[f.point.verdict].tone, strong=True)

    error_limit = any(f.error.limit is not None for f in figures)
    sd_limit = any(f.sd.limit is not None for f in figures)
    scatter = sd_limit or any(f.sd.value is not None for f in figures)
    directions = len({f.point.direction for f in figures}) > 1
    student = any(result.method.coverage_factor is None for result in subject.results)
    columns: list[tuple[bool, PrintedColumn, Callable[[PointFigures], PrintedCell]]] = [
        (True, column("target", unit), lambda f: PrintedCell(words.number(f.target), strong=True)),
        (
            count > 1,
            PrintedColumn(words("column.channel"), kind="word" if count >= PLATE_FROM_CHANNELS else "number"),
            lambda f: PrintedCell(channel_name(f.point.channel, count)),
        ),
        (
            directions,
            PrintedColumn(words("column.direction"), kind="word"),
            lambda f: PrintedCell(words(f"direction.{f.point.direction}")),
        ),
        (True, column("n"), lambda f: PrintedCell(str(f.point.n))),
        (True, column("mean", unit), lambda f: PrintedCell(words.number(f.mean), strong=True)),
        (True, column("expanded", unit, "uncertainty"), expanded),
        (True, column("expanded", "%", "uncertainty"), lambda f: PrintedCell(words.number(f.expanded_pct))),
        (student, column("k", "", "uncertainty"), lambda f: PrintedCell(words.number(f.k))),
        (
            True,
            column("error", unit, "systematic"),
            lambda f: judged(f.error, f.point.systematic_verdict, signed=True),
        ),
        (error_limit, column("limit", unit, "systematic"), lambda f: limit(f.error, "±")),
        (
            True,
            column("error", "%", "systematic"),
            lambda f: judged(f.error_pct, f.point.systematic_verdict, signed=True),
        ),
        (error_limit, column("limit", "%", "systematic"), lambda f: limit(f.error_pct, "±")),
        (scatter, column("sd", unit, "random"), lambda f: judged(f.sd, f.point.random_verdict)),
        (sd_limit, column("limit", unit, "random"), lambda f: limit(f.sd)),
        (scatter, column("cv", "%", "random"), lambda f: judged(f.cv_pct, f.point.random_verdict)),
        (sd_limit, column("limit", "%", "random"), lambda f: limit(f.cv_pct)),
        (True, PrintedColumn(words("column.verdict"), kind="word"), verdict),
    ]
    return [(printed, cell) for wanted, printed, cell in columns if wanted]
