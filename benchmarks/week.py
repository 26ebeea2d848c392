"""A week on an injected clock"""

import gc
import math
import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

from aliquot.instruments.status import Status
from benchmarks.clocked import ONLINE, ClockedBench
from benchmarks.figures import Figure, NotMeasuredError, Report, amount
from benchmarks.live import PIPETTE
from benchmarks.processes import resident_mb

DAYS = 7
WORKING_HOURS = range(8, 16)
FLAT_MB = 1.0
FLAT_PCT = 1.0


class _Midnight(NamedTuple):
    memory_mb: float
    blocks: int
    events: int


def measure(folder: Path) -> Report:
    # A fresh process: a leak could hide in memory that earlier benchmarks have freed.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        first, *_, last = pool.submit(_week, folder).result()
    return Report(
        "After the first day",
        [
            Figure(
                "Memory after the seventh day",
                amount(last.memory_mb, "MB"),
                amount(first.memory_mb, "MB"),
                f"under {FLAT_MB:g} MB more",
                last.memory_mb - first.memory_mb < FLAT_MB,
            ),
            Figure(
                "Blocks that Python has allocated",
                f"{last.blocks:,}",
                f"{first.blocks:,}",
                f"under {FLAT_PCT:g} % more",
                last.blocks < first.blocks * (1 + FLAT_PCT / 100),
            ),
            Figure("Events in the journal", f"{last.events:,}", f"{first.events:,}"),
        ],
    )


def _week(folder: Path) -> list[_Midnight]:
    clocked, midnights = ClockedBench(folder, rate_hz=2, tick_s=5, poll_s=10), []
    with clocked.journal:
        for hour in range(DAYS * 24):
            if hour % 24 in WORKING_HOURS:
                _work(clocked, hour)
            while clocked.now_s < (hour + 1) * 3600:
                swing = math.sin(math.tau * clocked.now_s / 86_400)
                clocked.room |= {
                    "air": 21.8 + swing / 2,
                    "water": 21.7 + swing / 2,
                    "humidity": 53 - 3 * swing,
                }
                clocked.wait(10)
            if hour % 24 == 23:
                gc.collect()
                midnights.append(
                    _Midnight(resident_mb(os.getpid()), sys.getallocatedblocks(), clocked.journal.last_seq())
                )
    return midnights


def _work(clocked: ClockedBench, hour: int) -> None:
    """A rig's run, a technician's, and a cable pulled."""
    for mode in ("triggered", "auto"):
        device = PIPETTE | {"id": f"P-{hour}-{mode}", "variable": True}
        clocked.ask("start", device=device, mode=mode, volumes_ul=[10, 50, 100])
        clocked.wait(10)
        for number, volume_ul in enumerate([10] * 10 + [50] * 10 + [100] * 10):
            mass_mg = volume_ul * (0.997 + 0.001 * math.sin(number))
            if mode == "triggered":
                clocked.weigh(mass_mg)
            else:
                clocked.deliver(mass_mg)
                clocked.wait(12)
        if (state := clocked.ask("get_run")["state"]) != "finished":
            raise NotMeasuredError(f"the {mode} run of hour {hour} is {state} after its last delivery")
    clocked.bench.on_status("main", Status(online=False, reason="Its cable is out."))
    clocked.bench.on_status("main", ONLINE)
