"""The real daemon in a process of its own, on a simulated bench's pseudo-terminals."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

import tomli_w

from aliquot.instruments.simulator.bench import SimulatedBench
from benchmarks.caller import Caller, Keys
from benchmarks.processes import Process, python

PIPETTE = {"id": "P-0417", "kind": "piston-pipette", "nominal_ul": 100}

Config = dict[str, Any]


def config_of(bench: SimulatedBench, port: int, *, embedded: bool = False) -> Config:
    """The room is ready at once, and the sensors are polled as often as by default."""
    config = bench.config()
    config["room"]["min_history_s"] = 0
    for sensor in config["sensors"].values():
        del sensor["poll_s"]
    return config | (
        {"broker": {"port": port}} if embedded else {"mqtt": {"url": f"mqtt://127.0.0.1:{port}"}}
    )


def daemon(folder: Path, config: Config, module: str = "aliquot.daemon", *flags: str) -> Process:
    path = folder / "bench.toml"
    path.write_text(tomli_w.dumps(config), encoding="utf-8")
    return python(folder / "daemon.log", module, *flags, "run", path)


@asynccontextmanager
async def online(process: Process, caller: Caller, bench: str) -> AsyncIterator[float]:
    """Runs the process. Gives the seconds from its start until the caller hears that it is online."""
    topic = f"aliquot/{bench}/status"
    since = len(caller.heard[topic])
    async with process:
        yield (await caller.wait(topic, since, state="online")).time_s - process.began_s


async def until_ready(caller: Caller, bench: SimulatedBench) -> None:
    await caller.wait(f"aliquot/{bench.id}/conditions", ready=True)
    for name in bench.balances:
        await caller.wait(f"aliquot/{bench.id}/instrument/{name}", state="online")


async def calibrate(caller: Caller, bench: SimulatedBench, repeats: int) -> Keys:
    """A triggered run. Returns its result as the bench has it on record."""
    hand = bench.hands["main"]
    await caller.ask(bench.id, "start", device=PIPETTE, repeats=repeats)
    for _ in range(repeats):
        await caller.ask(bench.id, "tare")
        await hand.deliver(hand.pipetted_ul(100))
        await caller.ask(bench.id, "gross")
    result: Keys = (await caller.ask(bench.id, "get_run")).data["result"]
    return result
