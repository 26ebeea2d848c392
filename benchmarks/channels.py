"""A run of 96 channels"""

import asyncio
import json
import shutil
import time
from collections.abc import Callable
from contextlib import AsyncExitStack
from pathlib import Path
from statistics import median
from tempfile import mkdtemp
from typing import NamedTuple

from aliquot.certificates import render
from aliquot.daemon.mqtt.publisher import CURSOR
from aliquot.instruments.simulator.bench import Layout, SimulatedBench
from aliquot.metrology.result import Result
from aliquot.records.journal.store import Journal
from benchmarks.caller import Caller
from benchmarks.clocked import ClockedBench
from benchmarks.figures import Report, measured, within
from benchmarks.lag import lags_ms
from benchmarks.live import PIPETTE, config_of, daemon
from benchmarks.processes import free_port, mosquitto
from benchmarks.replay import growth

CHANNELS = 96
VOLUMES_UL = (10, 50, 100)
REPEATS = 10
TRIES = 5
WATCHED_S = 2.0


def measure(folder: Path) -> Report:
    short, long = ClockedBench(folder / "short"), ClockedBench(folder / "long")
    with short.journal, long.journal:
        _weigh_all(short, 1)
        short.ask("finish")
        first_ms, last_ms = _weigh_all(short, 1)[0], _weigh_all(long, CHANNELS)[1]
        count = CHANNELS * len(VOLUMES_UL) * REPEATS
        reading = growth(f"A reading after {count:,} measurements", _resting(short), _resting(long))
    one, many = asyncio.run(_finish_live(folder, embedded=False))
    one_embedded, many_embedded = asyncio.run(_finish_live(folder, embedded=True))
    return Report(
        "With one channel",
        [
            reading,
            measured("A tare, a delivery and its gross, at the end", last_ms, "ms", first_ms),
            measured("From `finish` to the result", many.took_ms, "ms", one.took_ms),
            within("Longest stall of the event loop meanwhile", many.stall_ms, "ms", one.stall_ms, 3),
            within("The same, embedded broker", many_embedded.stall_ms, "ms", one_embedded.stall_ms, 3),
            measured("Longest stall during `get_run`", many.fetch_stall_ms, "ms", one.fetch_stall_ms),
            within("The PDF, CPU time", _pdf_ms(many.result), "ms", _pdf_ms(one.result), 3),
        ],
    )


class _Finished(NamedTuple):
    took_ms: float
    stall_ms: float
    fetch_stall_ms: float
    result: str
    """As JSON. Parsed results would give this process long garbage collections."""


async def _finish_live(folder: Path, *, embedded: bool) -> list[_Finished]:
    """Finishes each open run in copies of its journal, on a real daemon. Gives the medians of each run.

    The two runs take turns, so that a busy spell of the machine weighs on both.
    """
    tries: dict[str, list[_Finished]] = {"short": [], "long": []}
    for name in list(tries) * TRIES:
        copy = Path(mkdtemp(dir=folder))
        tries[name].append(await _finish_copy(folder / name / "state", copy, embedded=embedded))
    return [
        _Finished(
            median(each.took_ms for each in own),
            median(each.stall_ms for each in own),
            median(each.fetch_stall_ms for each in own),
            own[0].result,
        )
        for own in tries.values()
    ]


async def _finish_copy(state: Path, folder: Path, *, embedded: bool) -> _Finished:
    async with AsyncExitStack() as stack:
        port = free_port() if embedded else await stack.enter_async_context(mosquitto(folder))
        bench = await stack.enter_async_context(SimulatedBench(folder, Layout()))
        shutil.copytree(state, folder / "state", dirs_exist_ok=True)
        with Journal.for_writing(folder / "state") as journal, journal.transaction():
            journal.note(CURSOR, journal.last_seq())  # the run's events count as published
        process = daemon(folder, config_of(bench, port, embedded=embedded), "benchmarks.lag", "--fine")
        await stack.enter_async_context(process)
        filters = "aliquot/+/response/+", "aliquot/+/status", "aliquot/+/result/+"
        caller = await stack.enter_async_context(Caller(port, *filters))
        await caller.wait(f"aliquot/{bench.id}/status", state="online")
        await asyncio.sleep(2)
        began_s = time.monotonic()
        run_id = (await caller.ask(bench.id, "finish")).data["run_id"]
        heard = await caller.wait(f"aliquot/{bench.id}/result/main", run_id=run_id)
        await asyncio.sleep(max(0.5, began_s + WATCHED_S - time.monotonic()))
        ended_s = time.monotonic()
        await caller.ask(bench.id, "get_run")
        await asyncio.sleep(0.5)
        fetched_s = time.monotonic()
    return _Finished(
        (heard.time_s - began_s) * 1000,
        max(lags_ms(process.log, began_s, ended_s)),
        max(lags_ms(process.log, ended_s, fetched_s)),
        json.dumps(heard.keys),
    )


def _pdf_ms(document: str) -> float:
    """The least of three, so without the imports and fonts that the first one loads."""
    result, costs_s = Result.model_validate_json(document), []
    for _ in range(3):
        began_s = time.process_time()
        render([result], "pdf")
        costs_s.append(time.process_time() - began_s)
    return min(costs_s) * 1000


def _weigh_all(clocked: ClockedBench, channels: int) -> tuple[float, float]:
    """Leaves the run open. Returns the median CPU time of its first and of its last weighings, in ms."""
    device = PIPETTE | {"variable": True, "channels": channels}
    clocked.ask("start", device=device, volumes_ul=VOLUMES_UL, repeats=REPEATS, auto_finish=False)
    costs_ms = []
    for volume_ul in VOLUMES_UL:
        for number in range(channels * REPEATS):
            began_s = time.process_time()
            clocked.weigh(volume_ul * (0.997 + number % 7 / 5000))
            costs_ms.append((time.process_time() - began_s) * 1000)
    return median(costs_ms[:30]), median(costs_ms[-30:])


def _resting(clocked: ClockedBench) -> Callable[[], int]:
    def work() -> int:
        clocked.wait(60)
        return 600

    return work
