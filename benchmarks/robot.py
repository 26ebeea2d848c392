"""A robot's wait for each delivery"""

import asyncio
from pathlib import Path
from statistics import fmean

from aliquot.instruments.simulator.bench import Layout, SimulatedBench
from benchmarks.caller import Caller
from benchmarks.figures import Report, measured, none_of
from benchmarks.live import PIPETTE, config_of, daemon, online, until_ready
from benchmarks.processes import mosquitto

REPEATS = 3
NEXT_TIP_S = 8.0


def measure(folder: Path) -> Report:
    (ours_s, weighed), (gross_s, _) = asyncio.run(_runs(folder))
    return Report(
        "With `gross`",
        [
            measured("Wait for `tare` and `delivered`", ours_s * 1000, "ms", gross_s * 1000, under=100),
            none_of("Deliveries missed", REPEATS - weighed, REPEATS),
        ],
    )


async def _runs(folder: Path) -> list[tuple[float, int]]:
    async with (
        mosquitto(folder) as port,
        SimulatedBench(folder, Layout()) as bench,
        Caller(port, "aliquot/#") as caller,
        online(daemon(folder, config_of(bench, port)), caller, bench.id),
    ):
        await until_ready(caller, bench)
        return [await _run(caller, bench, command) for command in ("delivered", "gross")]


async def _run(caller: Caller, bench: SimulatedBench, command: str) -> tuple[float, int]:
    """Returns the mean wait for a delivery, and the number of measurements in the result."""
    hand, waits_ms = bench.hands["main"], []
    run_id = (await caller.ask(bench.id, "start", device=PIPETTE, repeats=REPEATS)).data["run_id"]
    for _ in range(REPEATS):
        await asyncio.sleep(NEXT_TIP_S)
        tare = await caller.ask(bench.id, "tare")
        await hand.deliver(hand.pipetted_ul(100))
        waits_ms.append(tare.took_ms + (await caller.ask(bench.id, command)).took_ms)
    result = await caller.wait(f"aliquot/{bench.id}/result/main", run_id=run_id)
    return fmean(waits_ms) / 1000, len(result.keys["measurements"])
