"""The detector

Its error and wait, beside two usual methods:

first flag  the first reading that the balance calls stable, as its print key would give it
10 s mean   the means of the stable readings over 10 s before and after, with a perfect blank

Both are told when each delivery begins and ends; the detector is told nothing. Errors are rms and
waits are medians, from the tip leaving.
"""

import argparse
import json
import math
import random
import statistics
from bisect import bisect
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from aliquot.instruments.simulator.pan import PRESETS, Pan, Traits
from aliquot.metrology.planning.specification import Direction
from aliquot.metrology.weighing import Detector, Expectation, Reading, Settled, Weighing
from aliquot.protocols.tables.trace import read_trace
from benchmarks.figures import Figure, Report, amount, none_of, table

RECORDING = Path(__file__).resolve().parents[2] / "shared/recordings/ot2-200ul.csv"
SEEDS = 10
CREDIT = (
    "Recording: Opentrons/opentrons, hardware-testing run 220726195548. © Opentrons Labworks, Apache-2.0."
)


class Bench(NamedTuple):
    traits: Traits
    target_mg: float
    rate_hz: float = 10
    flag: bool = True
    lifted: bool = False


BENCHES = {
    "2 µl, 0.001 mg": Bench(PRESETS["micro"], 2),
    "20 µl, open vessel": Bench(PRESETS["open-vessel"], 20),
    "100 µl, 0.01 mg": Bench(PRESETS["semi-micro"], 100),
    "100 µl, 2 Hz": Bench(PRESETS["semi-micro"], 100, rate_hz=2),
    "100 µl, 50 Hz": Bench(PRESETS["semi-micro"], 100, rate_hz=50),
    "200 µl, much creep": Bench(replace(PRESETS["semi-micro"], creep_mg=0.08, creep_s=2.0), 200),
    "1 ml, 0.1 mg, no flag": Bench(PRESETS["analytical"], 1000, flag=False),
    "25 ml, 1 mg, lifted": Bench(PRESETS["precision"], 25_000, lifted=True),
}


class Delivery(NamedTuple):
    start_s: float
    end_s: float
    mass_mg: float


class Values(NamedTuple):
    announced: Weighing
    settled: Weighing


Scores = list[tuple[float, float]]  # error in mg, wait in s


def simulate(bench: Bench, seed: int, count: int) -> tuple[list[Reading], list[Delivery]]:
    pan, chance = Pan(bench.traits, seed), random.Random(seed)
    readings: list[Reading] = []
    deliveries: list[Delivery] = []

    def watch(until_s: float) -> float:
        now_s = readings[-1].time_s if readings else 0.0
        while now_s < until_s:
            now_s += chance.uniform(0.8, 1.2) / bench.rate_hz
            mass_g, stable = pan.read(now_s)
            readings.append(Reading(now_s, mass_g, stable if bench.flag else None))
        return now_s

    start_s = watch(30)
    for _ in range(count):
        mass_mg = chance.gauss(bench.target_mg, bench.target_mg / 200)
        if bench.lifted:
            end_s = pan.put_back(pan.lift(start_s) + chance.uniform(5, 20), mass_mg)
        else:
            end_s = pan.deliver(start_s, mass_mg, seconds=chance.uniform(1, 3))
        deliveries.append(Delivery(start_s, end_s, mass_mg))
        start_s = watch(end_s + chance.uniform(12, 18))
    return readings, deliveries


def detect(readings: Sequence[Reading], readability_mg: float, expectation: Expectation) -> list[Values]:
    detector = Detector(readability_mg)
    detector.expect(expectation)
    findings = [found for reading in readings for found in detector.feed(reading)]
    detector.interrupt()
    findings += detector.take_findings()
    announced = (found for found in findings if isinstance(found, Weighing))
    return list(map(Values, announced, (found.weighing for found in findings if isinstance(found, Settled))))


class Tally:
    """One row of the table."""

    def __init__(self, name: str, digit_mg: float) -> None:
        self.name, self.digit_mg = name, digit_mg
        self.count = self.invented = self.covered = 0
        self.ours: Scores = []
        self.settled: Scores = []
        self.first_flag: Scores = []
        self.long_mean: Scores = []

    def add_detector(self, weighings: Sequence[Values], deliveries: Sequence[Delivery]) -> None:
        self.count += len(deliveries)
        ends_s, unmatched = [delivery.end_s for delivery in deliveries], dict(enumerate(deliveries))
        for weighing, settled in weighings:
            if delivery := unmatched.pop(bisect(ends_s, weighing.decided_s) - 1, None):
                for scores, value in (self.ours, weighing), (self.settled, settled):
                    scores.append((value.mass_mg - delivery.mass_mg, value.decided_s - delivery.end_s))
                self.covered += abs(settled.mass_mg - delivery.mass_mg) <= 2 * settled.u_mg
            else:
                self.invented += 1

    def add_baselines(
        self, readings: Sequence[Reading], deliveries: Sequence[Delivery], evaporation_mg_s: float | None
    ) -> None:
        """Without a known evaporation there is no 10 s mean."""
        usable = [reading for reading in readings if reading.stable is not False]
        times_s, flagged = [reading.time_s for reading in usable], usable[0].stable is not None

        def mean(start_s: float, end_s: float) -> tuple[float, float]:
            part = usable[bisect(times_s, start_s) : bisect(times_s, end_s)]
            return statistics.fmean(r.time_s for r in part), statistics.fmean(r.mass_g for r in part) * 1000

        for start_s, end_s, mass_mg in deliveries:
            if flagged:  # 0.3 s for the display to show that the tip has left
                tare, gross = usable[bisect(times_s, start_s) - 1], usable[bisect(times_s, end_s + 0.3)]
                self.first_flag.append(
                    (abs(gross.mass_g - tare.mass_g) * 1000 - mass_mg, gross.time_s - end_s)
                )
            if evaporation_mg_s is not None:
                tare_s, tare_mg = mean(start_s - 10, start_s)
                gross_s, gross_mg = mean(end_s + (0.3 if flagged else 3), end_s + 10)
                net_mg = gross_mg - tare_mg + evaporation_mg_s * (gross_s - tare_s)
                self.long_mean.append((net_mg - mass_mg, 10))

    def row(self) -> tuple[str, ...]:
        def cell(scores: Scores) -> str:
            return f"{amount(1000 * rms_mg(scores), 'µg')}, {wait_s(scores):.1f} s" if scores else ""

        return (
            self.name,
            f"{self.count}",
            cell(self.ours),
            cell(self.first_flag),
            cell(self.settled),
            cell(self.long_mean),
            f"{100 * self.covered / max(1, len(self.ours)):.0f} %",
        )


def rms_mg(scores: Scores) -> float:
    return math.hypot(*(error_mg for error_mg, _ in scores)) / math.sqrt(len(scores)) if scores else math.inf


def worst_mg(scores: Scores) -> float:
    return max((abs(error_mg) for error_mg, _ in scores), default=math.inf)


def wait_s(scores: Scores) -> float:
    return statistics.median(waited_s for _, waited_s in scores) if scores else math.inf


def load(recording: Path) -> list[Reading]:
    return [Reading(t, g, stable) for t, g, stable in read_trace(recording.read_bytes()) if g is not None]


def _modelled(name: str, bench: Bench, seeds: int) -> Tally:
    tally = Tally(name, bench.traits.readability_mg)
    expectation = Expectation(bench.target_mg, hands_free=True, lifted=bench.lifted)
    for seed in range(seeds):
        readings, deliveries = simulate(bench, seed, 50)
        tally.add_detector(detect(readings, tally.digit_mg, expectation), deliveries)
        tally.add_baselines(readings, deliveries, bench.traits.evaporation_mg_s)
    return tally


def _real(recording: Path) -> Iterator[Tally]:
    readings, labels = load(recording), json.loads(recording.with_suffix(".json").read_text())
    ways: dict[str, Direction] = {"add": "added", "remove": "removed"}
    for way, direction in ways.items():
        tally = Tally(f"real {labels['target_ul']} µl, {direction}", labels["readability_mg"])
        deliveries = [Delivery(**label) for label in labels["deliveries"][way]]
        expectation = Expectation(labels["target_ul"], direction, hands_free=True)
        tally.add_detector(detect(readings, tally.digit_mg, expectation), deliveries)
        tally.add_baselines(readings, deliveries, None)
        yield tally


def measure(_folder: Path | None = None, seeds: int = SEEDS, recording: Path = RECORDING) -> Report:
    modelled = [_modelled(name, bench, seeds) for name, bench in BENCHES.items()]
    real = list(_real(recording)) if recording.exists() else []
    headings = (
        "Bench",
        "Deliveries",
        "Announced",
        "First stable flag",
        "Settled",
        "10 s mean",
        "Settled within 2u",
    )
    details = table(headings, (tally.row() for tally in modelled + real))
    if not real:
        details += f"\n\nThe real recording is left out: {recording} is absent."
    return Report("First stable flag", list(_figures(modelled, real)), details)


def _figures(modelled: list[Tally], real: list[Tally]) -> Iterator[Figure]:
    every = modelled + real
    count = sum(tally.count for tally in every)
    yield none_of("Deliveries missed", count - sum(len(tally.ours) for tally in every), count)
    yield none_of("Deliveries invented", sum(tally.invented for tally in every), count)
    ours_s, flag_s = (
        max(wait_s(t.ours) for t in every),
        max(wait_s(t.first_flag) for t in every if t.first_flag),
    )
    yield Figure(
        "Median wait, slowest bench", amount(ours_s, "s"), amount(flag_s, "s"), "at most 5 s", ours_s <= 5
    )
    ours = max(rms_mg(t.ours) / t.digit_mg for t in modelled)
    flag = max(rms_mg(t.first_flag) / t.digit_mg for t in modelled if t.first_flag)
    name = "Announced error (rms), worst modelled bench"
    yield Figure(name, amount(ours, "digits"), amount(flag, "digits"), "at most 1.2 digits", ours <= 1.2)
    ours = max(rms_mg(t.settled) / t.digit_mg for t in modelled)
    mean = max(rms_mg(t.long_mean) / t.digit_mg for t in modelled)
    name, baseline = "Settled error (rms), worst modelled bench", f"{amount(mean, 'digits')} (10 s mean)"
    yield Figure(name, amount(ours, "digits"), baseline, "at most 0.7 digits", ours <= 0.7)
    if real:
        ours = max(rms_mg(t.settled) / t.digit_mg for t in real)
        name = "Settled error (rms), real recording"
        yield Figure(name, amount(ours, "digits"), "", "at most 1.5 digits", ours <= 1.5)
        ours, flag = max(worst_mg(t.ours) for t in real), max(worst_mg(t.first_flag) for t in real)
        yield Figure(
            "Announced error, worst real delivery",
            amount(ours, "mg"),
            amount(flag, "mg"),
            "at most 0.12 mg",
            ours <= 0.12,
        )
    pct = 100 * sum(t.covered for t in modelled) / max(1, sum(len(t.ours) for t in modelled))
    yield Figure(
        "Settled within 2u, all modelled benches", amount(pct, "%"), "", "92 to 98 %", 92 <= pct <= 98
    )


def draw(recording: Path, image: Path, cycle: int = 2) -> None:
    """One draw and return of the recording, with the readings that the detector took for each level."""
    import matplotlib.figure

    readings = load(recording)
    first_drawn, drawn = detect(readings, 0.01, Expectation(200, "removed", hands_free=True))[cycle - 1]
    first_returned, returned = detect(readings, 0.01, Expectation(200, "added", hands_free=True))[cycle - 1]
    announced_s = {"drawn": first_drawn.decided_s, "returned": first_returned.decided_s}
    shown = [r for r in readings if drawn.tare_s - 9 < r.time_s < returned.decided_s + 3]

    figure = matplotlib.figure.Figure(figsize=(9, 5.6), layout="constrained")
    axes = figure.subplot_mosaic([["all", "all"], ["drawn", "returned"]], height_ratios=(3, 2))
    views = ("all", drawn.tare_g), ("drawn", drawn.gross_g), ("returned", returned.gross_g)
    for name, zero_g in views:
        plot = axes[name]

        def points(some: Sequence[Reading], zero_g: float = zero_g) -> tuple[list[float], list[float]]:
            return [r[0] for r in some], [(r[1] - zero_g) * 1000 for r in some]

        plot.plot(*points(shown), color="0.55", linewidth=1, label="display")
        plot.plot(
            *points([r for r in shown if r.stable]), ".", color="0.2", markersize=3, label="flagged stable"
        )
        for weighing, time_s in zip((drawn, returned), announced_s.values(), strict=True):
            for side, color in ("tare", "#0072b2"), ("gross", "#d55e00"):
                label = f"readings of the settled {side}" if weighing is drawn else None
                plot.plot(
                    *points(weighing.evidence[side]["readings"]), color=color, lw=7, alpha=0.5, label=label
                )
            label = "measurement announced" if weighing is drawn else None
            plot.axvline(time_s, color="#d55e00", linestyle=":", label=label)
        plot.set(xlabel="time, s", ylabel="mg from the tare" if name == "all" else "mg from the gross")
        plot.spines[["top", "right"]].set_visible(False)
    for name, weighing in ("drawn", drawn), ("returned", returned):
        span_s = announced_s[name] - 4, announced_s[name] + (3 if weighing is drawn else 11)
        axes[name].set(xlim=span_s, ylim=(-0.15, 0.15), title=f"{weighing.mass_mg:.2f} mg {name}")
    axes["all"].set_title("A robot draws 200 µl from a vial on a 0.01 mg balance, and returns it")
    axes["all"].legend(loc="lower left", frameon=False, fontsize=9)
    figure.supxlabel(CREDIT, fontsize=8, color="0.35")
    figure.savefig(image, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.detector",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--seeds", type=int, default=SEEDS, help="series of 50 deliveries on each bench")
    parser.add_argument(
        "--recording", type=Path, default=RECORDING, help="with its labels beside it as .json"
    )
    parser.add_argument("--plot", type=Path, metavar="PNG", help="only draw the recording; needs matplotlib")
    args = parser.parse_args()
    if args.plot and not args.recording.exists():
        parser.error(f"{args.recording} is absent; name the recording with --recording")
    if args.plot:
        draw(args.recording, args.plot)
    else:
        print(measure(None, args.seeds, args.recording).markdown())


if __name__ == "__main__":
    main()
