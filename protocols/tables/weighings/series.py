"""Finds the columns of a block that hold weighings, and tells them from those calculated from them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import fmean, median

from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables.options import TableQuestion, flag, listed
from aliquot.protocols.tables.quantities import convert
from aliquot.protocols.tables.weighings.columns import AssignedColumn
from aliquot.protocols.tables.weighings.grid import TableBlock
from aliquot.protocols.tables.weighings.meaning import MASSES, meaning_of

_SETTINGS_APART = 1.03
_PLATE_SIDES = (8, 12, 16, 24)
_BARE_VOLUME = re.compile(r"(?:v|vol|volumen?)?[ _]?(\d+(?:[.,]\d+)?)", re.IGNORECASE)

MassSeries = dict[str, AssignedColumn]
"""The columns that together give one weighing in each row: a mass, or a tare and a gross."""


def main_of(series: MassSeries) -> AssignedColumn:
    return series.get("gross") or series["mass"]


def find_series(block: TableBlock, columns: list[AssignedColumn], *, guess: bool) -> list[MassSeries]:
    """With `guess`, numbers under a heading that says nothing are masses if no column names any."""
    by_role = {role: [c for c in columns if c.role == role] for role in (*MASSES, "total", "numbers")}
    masses, tares, grosses, totals, others = by_role.values()
    others = [column for column in others if column.meaning.unit is None]
    if not grosses and _is_subtraction(three := sorted(masses + tares, key=lambda c: c.place.position)):
        for column, role in zip(three, ("tare", "gross", "mass"), strict=True):
            column.role = role
        tares, grosses, masses = ([column] for column in three)
    if tares and totals and not grosses:
        grosses = totals
    if grosses:
        series = _paired(tares, grosses, masses)
    else:
        counted = [c for c in others if c.meaning.numbered or c.meaning.labels or c.meaning.role == "repeat"]
        found = _distinct(block, masses) or counted or totals
        if guess and not found:
            found = _only_candidates(others)
        found += _under_one_heading(found, others)
        # Beside a tare, these may be gross or net. `masses` tells by their size.
        series = [{"mass": each.pop("gross")} | each for each in _paired(tares, found, [])] if found else []
    for column in (column for each in series for column in each.values()):
        column.weighs = True
    for column in (column for column in columns if series and not column.weighs):
        if column.role in (*MASSES, "total"):
            column.role = "derived"
        elif column.role == "numbers" and not column.meaning.unit:
            _require_explained(column, series)
        elif column.role == "volume":
            has_target = any(other.role == "target" and other.meaning.role == "target" for other in columns)
            column.role = "derived" if has_target else _volume_role(column, series)
    return series


def _is_subtraction(columns: list[AssignedColumn]) -> bool:
    """True for three columns such as "m1", "m2" and "m2 - m1"."""
    if len(columns) != 3 or any(c.meaning.chosen or c.meaning.labels for c in columns):
        return False
    tare, gross, net = columns
    return len(net.cells) > 1 and _agree(
        nets_of({"tare": tare, "gross": gross}), net.numbers, _digit(net) / 2
    )


def _only_candidates(others: list[AssignedColumn]) -> list[AssignedColumn]:
    if len(others) > 1 and any(column.meaning.unknown for column in others):
        raise TableQuestion(
            f"the headings {listed(column.name for column in others)} do not say which columns hold masses.",
            f"Name each, as in {flag('column', f'mass_mg={others[-1].name}')}, or with the roles tare and "
            "gross.",
        )
    return others


def _paired(
    tares: list[AssignedColumn], grosses: list[AssignedColumn], masses: list[AssignedColumn]
) -> list[MassSeries]:
    series: list[MassSeries] = [{"gross": gross} for gross in grosses]
    for at, each in enumerate(series):
        left = [tare for tare in tares if tare.place.position < each["gross"].place.position]
        if tares and (left or len(tares) in (1, len(grosses))):
            each["tare"] = tares[at] if len(tares) == len(grosses) else (left or tares)[-1]
        if len(masses) == len(grosses):
            each["mass"] = masses[at]
    if len(tares) > len(grosses):
        raise TableQuestion(
            f"the columns {listed(tare.name for tare in tares)} may each be the tare.",
            f"Choose one, as in {flag('column', f'tare={tares[0].name}')}.",
        )
    return series


def _distinct(block: TableBlock, masses: list[AssignedColumn]) -> list[AssignedColumn]:
    """Without the columns that repeat another in a different unit, or are its running total."""
    kept: list[AssignedColumn] = []
    for column in sorted(masses, key=lambda c: ("net" not in c.meaning.concepts, bool(c.meaning.unknown))):
        beside = [other for other in kept[:20] if block.side_of(other.place) == block.side_of(column.place)]
        if not any(_repeats(column, other) for other in beside):
            kept.append(column)
    return sorted(kept, key=lambda column: column.place.position)


def _repeats(column: AssignedColumn, other: AssignedColumn) -> bool:
    ours, theirs = column.meaning, other.meaning
    if ours.chosen or (ours.concepts, ours.unknown, ours.unit) == (
        theirs.concepts,
        theirs.unknown,
        theirs.unit,
    ):
        return False
    scale = convert(1, theirs.unit, ours.unit) if ours.unit and theirs.unit else 1
    nets = [number and abs(number) * scale for number in other.numbers]
    steps = [None, *(None if a is None or b is None else abs(b - a) for a, b in pairwise(column.numbers))]
    digit = 1.01 * max(_digit(column), _digit(other) * scale)
    return _agree(column.numbers, nets, digit) or _agree(steps, nets, digit)


def _digit(column: AssignedColumn) -> float:
    return 10.0 ** -min(max(cell.decimals for cell in column.cells if cell), 9)


def _agree(ours: Sequence[float | None], theirs: Sequence[float | None], within: float) -> bool:
    pairs = [(a, b) for a, b in zip(ours, theirs, strict=True) if a is not None and b is not None]
    return bool(pairs) and all(abs(abs(a) - abs(b)) <= within + 1e-5 * abs(a) for a, b in pairs)


def nets_of(series: MassSeries) -> list[float | None]:
    if "tare" not in series:
        return main_of(series).numbers
    pairs = zip(series["tare"].numbers, main_of(series).numbers, strict=True)
    return [None if tare is None or gross is None else gross - tare for tare, gross in pairs]


def _is_calculated(column: AssignedColumn, series: list[MassSeries]) -> bool:
    """True if it is a series, or the mean of all, times a factor: a volume or a corrected mass."""
    if _digit(column) > column.typical / 50:
        return False  # too coarse to tell
    nets = [nets_of(each) for each in series if not any(column is used for used in each.values())]
    means = [
        fmean(known) if (known := [n for n in row if n is not None]) else None
        for row in zip(*nets, strict=True)
    ]
    for source in (*nets[:20], means) if nets else ():
        ratios = [a / b for a, b in zip(column.numbers, source, strict=True) if a and b]
        if len(ratios) > 1 and len(set(source)) > 1:
            scaled = [number and number * median(ratios) for number in source]
            if _agree(column.numbers, scaled, 0.75 * _digit(column)) and len(set(column.numbers)) > 1:
                return True
    return False


def _resembles(column: AssignedColumn, series: list[MassSeries]) -> bool:
    """True if, in most rows, its number is near that of a column of weighings."""
    for used in (used for each in series[:20] for used in each.values()):
        ratios = [abs(a / b) for a, b in zip(column.numbers, used.numbers, strict=True) if a and b]
        if 2 * sum(0.8 < ratio < 1.25 for ratio in ratios) > len(ratios):
            return True
    return False


def _under_one_heading(found: list[AssignedColumn], others: list[AssignedColumn]) -> list[AssignedColumn]:
    """The columns without a heading that follow one such as "Weighings (mg)", which was merged over them."""
    if len(found) != 1 or not found[0].place.heading:
        return []
    first = found[0]
    following: list[AssignedColumn] = []
    for column in others:
        adjoins = column.place.position == first.place.position + len(following) + 1
        if adjoins and not column.place.heading and _resembles(column, [{"mass": first}]):
            following.append(column)
    if following and _is_calculated(following[-1], [{"mass": each} for each in (first, *following)]):
        following.pop()
    for column in following if len(following) > 1 else ():
        column.meaning = first.meaning
    return following if len(following) > 1 else []


def _looks_like_weighings(column: AssignedColumn, series: list[MassSeries]) -> bool:
    """Of their size or, where no heading names the masses, as even as weighings of another volume."""
    numbers = [number for number in column.numbers if number]
    if len(set(numbers)) < 2:
        return False
    is_even = max(numbers) < 1.1 * min(numbers)
    return _resembles(column, series) or (is_even and main_of(series[0]).role == "numbers")


def _require_explained(column: AssignedColumn, series: list[MassSeries]) -> None:
    if _is_calculated(column, series):
        column.role = "derived"
    elif _looks_like_weighings(column, series):
        raise TableQuestion(
            f"the numbers in the column {shown(column.name)} look like weighings, but its heading does not "
            "say so.",
            f"Leave it out with {flag('column', f'ignore={column.name}')}, "
            "or name each column of weighings with --column mass=HEADING.",
        )


def _volume_role(column: AssignedColumn, series: list[MassSeries]) -> str:
    """A column "Volume" holds the volumes that were set in some labs, and those found in others."""
    numbers = [number for number in column.numbers if number]
    distinct = sorted(set(numbers))
    if len(distinct) < 2:
        is_found = len(numbers) == 1 and _digit(column) < 1 and float(f"{numbers[0]:.2g}") != numbers[0]
        return "derived" if is_found and len(series) == 1 else "volume"
    apart = all(larger > smaller * _SETTINGS_APART for smaller, larger in pairwise(distinct))
    is_round = all(
        float(f"{number:.2g}") == number or (number.is_integer() and float(f"{number:.3g}") == number)
        for number in distinct
    )
    is_calculated = _is_calculated(column, series)
    if apart and (is_round or (len(distinct) < len(numbers) and not is_calculated)):
        return "target"
    if is_calculated or distinct[-1] < 1.1 * distinct[0]:
        return "derived"
    if is_round or numbers in (distinct, distinct[::-1]) or len(numbers) >= 3 * len(distinct):
        return "target"
    raise TableQuestion(
        f"the column {shown(column.name)} may hold the volumes that were set, or those that were found.",
        f"Give {flag('column', f'target={column.name}')} or {flag('column', f'ignore={column.name}')}.",
    )


def label_bare_headings(
    columns: list[AssignedColumn], series: list[MassSeries], channels: int | None, *, pool: bool
) -> None:
    """Columns headed 1, 2, 3 or A, B, C may be repeats or channels. Those headed 20, 100, 200 are volumes."""
    mains = [main_of(each) for each in series]
    if len(mains) < 2 or any(main.meaning.chosen or "channel" in main.meaning.labels for main in mains):
        return
    volumes = [found[1] for main in mains if (found := _BARE_VOLUME.fullmatch(main.name))]
    if len(volumes) == len(mains) and not _counts_up(volumes):
        _label(mains, "target", volumes)
        return
    roles = {column.role for column in columns}
    roles.update(
        role
        for c in columns
        if c.role == "labels" and c.cells[0]
        for role in meaning_of(c.cells[0].text).labels
    )
    is_bare = all(re.fullmatch(r"\d{0,3}|[A-P]", main.place.heading) for main in mains)
    if "channel" in roles or not (is_bare or all("set" in main.meaning.concepts for main in mains)):
        return
    if channels == len(mains):
        _label(mains, "channel", [str(number) for number in range(1, channels + 1)])
        return
    rows_are_labelled = roles & {"target", "volume", "nominal", "share", "id", "item", "stage"}
    has_no_header = not mains[0].place.heading
    if not (pool or rows_are_labelled) and (has_no_header or (len(mains) in _PLATE_SIDES and not channels)):
        raise TableQuestion(
            f"the {len(mains)} columns {listed(main.name for main in mains)} may be repeats or channels.",
            f"Give --pool if all are repeats, --channels {len(mains)} if each is a channel, "
            "or name those that count with --column mass=HEADING.",
        )


def _counts_up(texts: list[str]) -> bool:
    numbers = [float(text.replace(",", ".")) for text in texts]
    return all(later in (1, earlier + 1) for earlier, later in pairwise(numbers))


def _label(columns: list[AssignedColumn], role: str, texts: list[str]) -> None:
    for column, text in zip(columns, texts, strict=True):
        column.meaning = replace(column.meaning, labels=column.meaning.labels | {role: text}, unknown="")
