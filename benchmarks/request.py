"""A journaled request"""

import asyncio
from pathlib import Path
from statistics import median

from aliquot.instruments.simulator.bench import QUICK, Layout, SimulatedBench
from benchmarks.caller import Caller
from benchmarks.figures import Report, measured, percentile, within
from benchmarks.live import PIPETTE, config_of, daemon, online, until_ready
from benchmarks.processes import mosquitto, python

ROUNDS = 500
PAUSE_S = 0.01
"""So that what follows one answer, such as its event, is not in the next one's way."""


def measure(folder: Path) -> Report:
    ours_ms, bare_ms = asyncio.run(_trips(folder))
    ours, bare = median(ours_ms), median(bare_ms)
    return Report(
        "Bare echo and one commit",
        [
            within("`tare`, median", ours, "ms", bare, 2),
            measured("99th percentile", percentile(ours_ms, 99), "ms", percentile(bare_ms, 99)),
        ],
    )


async def _trips(folder: Path) -> tuple[list[float], list[float]]:
    trips_ms: dict[str, list[float]] = {"sim": [], "bare": []}
    async with (
        mosquitto(folder) as port,
        SimulatedBench(folder, Layout(traits=QUICK)) as bench,
        Caller(
            port, "aliquot/+/response/+", "aliquot/+/status", "aliquot/+/instrument/+", "aliquot/+/conditions"
        ) as caller,
        online(python(folder / "bare.log", "benchmarks.bare", port, folder / "bare.sqlite"), caller, "bare"),
        online(daemon(folder, config_of(bench, port)), caller, bench.id),
    ):
        await until_ready(caller, bench)
        await caller.ask(bench.id, "start", device=PIPETTE)
        await asyncio.sleep(7)  # the pan comes to rest, and a tare has all the readings that it can use
        for _ in range(ROUNDS):
            for who, trips in trips_ms.items():
                trips.append((await caller.ask(who, "tare")).took_ms)
                await asyncio.sleep(PAUSE_S)
    return trips_ms["sim"], trips_ms["bare"]
