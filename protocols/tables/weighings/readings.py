"""Tells net masses from running totals and from tare and gross in turn, by what fits the volumes tested."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from statistics import fmean

from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables.options import Readings, TableQuestion
from aliquot.protocols.tables.weighings.entry import WeighingEntry

DESCRIPTIONS: dict[Readings, str] = {
    "totals": "The masses are running totals, of which the first is the vessel alone.",
    "totals-from-zero": "The masses are running totals from zero.",
    "pairs": "The masses are a tare and a gross in turn.",
    "tare-first": "The first mass is the tare of all that follow.",
}
_FITS = 0.3
"""How far a difference may be from its target, for readings to be taken as other than net."""
_FITS_ONE_OF_SEVERAL = 0.05
_MOST = 0.7
_LIKE_A_DELIVERY = 0.003
_NEXT_TO_NOTHING = 0.02


@dataclass(frozen=True)
class MassReading:
    """An entry's numbers."""

    entry: WeighingEntry
    reading_mg: float
    """The gross if there is a tare, else the net mass."""
    tare_mg: float | None
    target_ul: float | None
    expected_mg: tuple[float, ...]
    """The mass of its target or, if it has none, of each volume that the run may have."""

    @property
    def net_mg(self) -> float:
        return self.reading_mg if self.tare_mg is None else round(self.reading_mg - self.tare_mg, 6)

    @property
    def share(self) -> float:
        """Of the nearest mass that is expected."""
        shares = [abs(self.net_mg) / expected for expected in self.expected_mg if expected > 0]
        return min(shares, key=lambda share: abs(share - 1), default=1.0 if not self.expected_mg else 99)


def misfit(loads: Sequence[MassReading]) -> float:
    """0 if all masses are as expected, up to 1 if none is anywhere near."""
    return fmean(min(abs(load.share - 1), 1) for load in loads) if loads else 1


def net_loads(
    loads: list[MassReading], stated: Readings | None, *, from_log: bool
) -> tuple[list[MassReading], Readings]:
    """The weighings that the readings amount to, and how they were read."""
    if stated == "net":
        return loads, "net"
    if all(load.tare_mg is not None for load in loads):
        chained = [each for run in _runs(loads, _down) for each in _chained(run)]
        return (chained, "totals") if stated == "totals" or _is_better(chained, loads) else (loads, "net")
    for key in (_down, _down_by_target, _across):
        runs = _runs(loads, key)
        if stated and all(len(run) > 1 for run in runs):
            return [load for run in runs for load in _READERS[stated](run)], stated
        read = [_best(run, from_log) for run in runs]
        ways = [way for _, way in read if way != "net"]
        if ways and all(way != "net" or misfit(each) < _FITS for each, way in read):
            return [load for each, _ in read for load in each], ways[0]
    return loads, "net"


def _down(load: MassReading) -> object:
    return load.entry.series


def _down_by_target(load: MassReading) -> object:
    return load.entry.series, load.target_ul, load.entry.text("channel")


def _across(load: MassReading) -> object:
    return load.entry.line, load.target_ul, load.entry.text("channel")


def _runs(loads: list[MassReading], key: Callable[[MassReading], object]) -> list[list[MassReading]]:
    runs: dict[object, list[MassReading]] = defaultdict(list)
    for load in loads:
        runs[key(load)].append(load)
    return list(runs.values())


def _after(earlier: MassReading, later: MassReading) -> MassReading:
    return replace(later, tare_mg=earlier.reading_mg)


def _chained(run: list[MassReading]) -> list[MassReading]:
    """Where rows repeat the empty vessel as their tare, although it is never emptied."""
    same_tare = [list(each) for _, each in groupby(run, lambda load: load.tare_mg)]
    return [load for each in same_tare for load in (each[0], *(_after(a, b) for a, b in pairwise(each)))]


def _pairs(run: list[MassReading]) -> list[MassReading]:
    if len(run) % 2:
        last = run[-1].entry.main
        raise TableQuestion(
            f"{last.place}: {shown(last.text)} is a tare without its gross.",
            f"Add the gross, or leave the row out with --skip-rows {last.row}.",
        )
    return [_after(tare, gross) for tare, gross in zip(run[::2], run[1::2], strict=True)]


_READERS: dict[Readings, Callable[[list[MassReading]], list[MassReading]]] = {
    "totals": lambda run: [_after(a, b) for a, b in pairwise(run)],
    "totals-from-zero": lambda run: [replace(run[0], tare_mg=0), *(_after(a, b) for a, b in pairwise(run))],
    "pairs": _pairs,
    "tare-first": lambda run: [_after(run[0], load) for load in run[1:]],
}


def _is_better(read: list[MassReading], as_net: list[MassReading]) -> bool:
    """Most differences must fit. The others may be too small, since a leak must fail and not be refused."""
    tolerance = _FITS if len(read[0].expected_mg) == 1 else _FITS_ONE_OF_SEVERAL
    fitting = [load for load in read if abs(load.share - 1) < tolerance]
    if len(fitting) < _MOST * len(read) or any(load.share > 1 + _FITS for load in read):
        return False
    one_way = len({load.net_mg > 0 for load in read if load.share > _NEXT_TO_NOTHING}) == 1
    return one_way and misfit(read) + 0.1 < misfit(as_net)


def _ways(run: list[MassReading], may_be_tare: bool) -> list[Readings]:
    """In the order of preference. A zero among net masses is a delivery that failed, and not a tare."""
    ways: list[Readings] = ["totals"] if len(run) > 2 or may_be_tare else []
    if not may_be_tare and not (run[0].share > 0.1 and all(load.share > 1.1 for load in run[1::2])):
        return ways
    # Between a gross and the next tare nothing is delivered, or totals would lose every other step.
    between = [_after(gross, tare) for gross, tare in zip(run[1::2], run[2::2], strict=False)]
    rises = run[1].reading_mg > run[0].reading_mg
    if len(run) % 2 == 0 and all(step.share < 0.1 or (step.net_mg > 0) != rises for step in between):
        ways.append("pairs")
    return [*ways, "tare-first"]


def _best(run: list[MassReading], from_log: bool) -> tuple[list[MassReading], Readings]:
    first = run[0]
    if len(run) < 2 or not first.expected_mg or (first.entry.is_tare is None and misfit(run) < 0.1):
        return run, "net"  # rows may merely be counted from 0
    is_zero = first.share < _NEXT_TO_NOTHING
    is_labelled = first.entry.is_tare or first.target_ul == 0 or (from_log and is_zero)
    is_heavy = abs(first.reading_mg) > 2 * max(run[1].expected_mg, default=0)
    baseline = [] if is_labelled else run
    readings = ((_READERS[way](run), way) for way in _ways(run, bool(is_labelled) or is_heavy))
    read, way = next(((read, way) for read, way in readings if _is_better(read, baseline)), (run, "net"))
    if way != "totals" or is_labelled or is_heavy or is_zero or first.entry.is_tare is None:
        return read, way
    shares = [load.share for load in read]
    if abs(first.share - fmean(shares)) < max(_LIKE_A_DELIVERY, 2 * (max(shares) - min(shares))):
        return _READERS["totals-from-zero"](run), "totals-from-zero"
    if first.share > 1 + _FITS:
        return read, way
    raise TableQuestion(
        f"the masses are running totals, and the first ({first.entry.main.place}) may be the vessel "
        "or a delivery.",
        "Give --readings totals if it is the vessel, or --readings totals-from-zero.",
    )
