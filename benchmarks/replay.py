"""Replay, and the cost of a reading"""

import csv
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import median

from aliquot.instruments.simulator.pan import Pan
from aliquot.metrology.weighing import Detector, Expectation, Reading
from benchmarks.detector import BENCHES, simulate
from benchmarks.figures import Figure, NotMeasuredError, Report, amount

DELIVERIES = 1200
TARGET_HZ = 50_000
GROWTH = 1.25
"""What two timings of the same work may differ by."""
_SLICES = 20


def measure(folder: Path) -> Report:
    bench = BENCHES["100 µl, 0.01 mg"]
    weighing, pan = simulate(bench, 0, DELIVERIES)[0], Pan(bench.traits)
    resting = [Reading(tenth / 10, *pan.read(tenth / 10)) for tenth in range(len(weighing))]
    trace = folder / "trace.csv"
    lines = (f"{time_s:.3f},{mass_g:.5f},{stable:d}\n" for time_s, mass_g, stable in weighing)
    trace.write_text("time_s,mass_g,stable\n" + "".join(lines))
    rates_hz = [(len(weighing) / _replay_s(trace), len(weighing) / _parse_s(trace)) for _ in range(3)]
    ours_hz, bare_hz = map(median, zip(*rates_hz, strict=True))
    hours = resting[-1].time_s / 3600
    return Report(
        "Baseline",
        [
            Figure(
                f"`aliquot replay` of {len(weighing):,} readings",
                f"{round(ours_hz, -3):,.0f} a second",
                f"{round(bare_hz, -3):,.0f} to parse the file",
                f"{TARGET_HZ:,}",
                ours_hz >= TARGET_HZ,
            ),
            growth(f"A reading after {hours:.0f} hours of rest", *_detectors(resting)),
            growth(f"A reading after {DELIVERIES:,} deliveries", *_detectors(weighing)),
        ],
    )


def growth(name: str, early: Callable[[], int], late: Callable[[], int]) -> Figure:
    """Each call does some work and counts its readings. They take turns, so both meet the same machine."""
    costs_us: tuple[list[float], list[float]] = [], []
    for _ in range(_SLICES):
        for work, costs in zip((early, late), costs_us, strict=True):
            began_s = time.process_time()
            count = work()
            costs.append((time.process_time() - began_s) / count * 1e6)
    early_us, late_us = map(median, costs_us)
    baseline = f"{amount(early_us, 'µs')} at the start"
    return Figure(name, amount(late_us, "µs"), baseline, f"within {GROWTH} ×", late_us <= GROWTH * early_us)


def _detectors(readings: Sequence[Reading]) -> tuple[Callable[[], int], Callable[[], int]]:
    """One at the first tenth of the readings, and one at the last."""
    size = len(readings) // 10 // _SLICES

    def beginning_at(start: int) -> Callable[[], int]:
        detector, slices = Detector(0.01), iter(range(start, len(readings), size))
        detector.expect(Expectation(100, hands_free=True))
        for reading in readings[:start]:
            detector.feed(reading)

        def work() -> int:
            at = next(slices)
            for reading in readings[at : at + size]:
                detector.feed(reading)
            return size

        return work

    return beginning_at(0), beginning_at(len(readings) - size * _SLICES)


def _replay_s(trace: Path) -> float:
    """The whole process's CPU time."""
    command = (
        "-m",
        "aliquot.daemon",
        "replay",
        str(trace),
        "--volume=100ul",
        "--readability=0.01mg",
        "--json",
    )
    before_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    printed = subprocess.run([sys.executable, *command], capture_output=True, check=True).stdout
    if (found := printed.count(b'"measurement"')) != DELIVERIES:
        raise NotMeasuredError(f"the replay found {found} deliveries of {DELIVERIES}")
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before_s


def _parse_s(trace: Path) -> float:
    began_s = time.process_time()
    with trace.open(newline="") as file:
        next(rows := csv.reader(file))
        for time_s, mass_g, stable in rows:
            Reading(float(time_s), float(mass_g), stable == "1")
    return time.process_time() - began_s
