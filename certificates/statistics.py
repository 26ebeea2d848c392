"""Tables of each volume's statistics over all channels, as makers of liquid handlers state them."""

from collections.abc import Iterator

from aliquot.certificates.content import (
    DocumentBlock,
    Heading,
    PrintedCell,
    PrintedColumn,
    PrintedTable,
    TextBlock,
)
from aliquot.certificates.figures import exact, percent, rounded, unit_of, volume_figures
from aliquot.certificates.subject import CertifiedRun, Subject
from aliquot.certificates.wording import Words


def volume_statistics(subject: Subject, words: Words) -> Iterator[DocumentBlock]:
    runs = [run for run in subject.runs if any(volume.channels > 1 for volume in run.result.volumes)]
    if not runs:
        return
    unit, both_ways = unit_of(subject.last), any(run.result.request.weighing == "draw-return" for run in runs)
    columns = [PrintedColumn(words("column.target"), unit)]
    columns += [PrintedColumn(words("column.direction"), kind="word")] * both_ways
    units = {"channels": "", "n": "", "grand_mean": unit, "error": "%", "overall_cv": "%", "channel_cv": "%"}
    columns += [PrintedColumn(words.rich(f"column.{key}"), symbol) for key, symbol in units.items()]
    groups = []
    for run in runs:
        rows = []
        for f in volume_figures(run.result):
            texts = [words(f"direction.{f.volume.direction}")] * both_ways
            texts += [
                str(f.volume.channels),
                str(f.volume.n),
                words.number(f.mean),
                words.number(f.error_pct, signed=True),
            ]
            texts += [words.number(f.overall_cv_pct), words.number(f.channel_cv_pct)]
            rows.append([PrintedCell(words.number(f.target), strong=True), *map(PrintedCell, texts)])
        groups.append(rows)
    titles = [words.stage(run.result) for run in runs] if subject.paired else []
    yield PrintedTable("volumes", columns, groups, titles=titles)
    yield TextBlock(words.rich("result.key_volumes"), small=True)


def order_effect(run: CertifiedRun, words: Words, *, titled: bool) -> Iterator[DocumentBlock]:
    """How the first, second and later dispenses from one aspiration differ."""
    unit = unit_of(run.result)
    groups = []
    for f in volume_figures(run.result):
        rows = []
        for each in f.volume.by_dispense:
            mean = None if each.mean_ul is None else rounded(exact(each.mean_ul, unit), f.places)
            texts = (
                str(each.position),
                str(each.n),
                words.number(mean),
                words.number(percent(each.offset_pct), signed=True),
                words.number(percent(each.cv_pct)),
            )
            rows.append([PrintedCell(words.number(f.target), strong=True), *map(PrintedCell, texts)])
        groups += [rows] * (len(rows) > 1)
    if groups:
        units = {"target": unit, "dispense": "", "n": "", "mean": unit, "offset": "%", "cv": "%"}
        if titled:
            yield Heading(words.stage(run.result), 2)
        yield PrintedTable(
            "order-effect", [PrintedColumn(words.rich(f"column.{k}"), u) for k, u in units.items()], groups
        )
        yield TextBlock(words("result.key_order_effect"), small=True)
