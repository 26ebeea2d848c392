"""Twelve balances at 20 readings a second"""

import asyncio
import time
from collections.abc import Sequence
from pathlib import Path
from tempfile import mkdtemp
from typing import NamedTuple

from aliquot.instruments.simulator.balances import Load
from aliquot.instruments.simulator.bench import Layout, SimulatedBench
from benchmarks.caller import Caller
from benchmarks.figures import Figure, Report, amount, measured, none_of, percentile, within
from benchmarks.lag import lags_ms
from benchmarks.live import PIPETTE, config_of, daemon, online, until_ready
from benchmarks.processes import mosquitto, python

BALANCES = 12
PERIOD_S = 0.05
REPEATS = 3
REST_S = 7.0
SLOW_DISK = "polled, slow disk"


class _Outcome(NamedTuple):
    cpu_pct: float
    rate_hz: float
    sent: int
    dropped: int
    lags_ms: list[float]
    weighed: int


class _Logged:
    """A pan that keeps what it has shown, and when."""

    def __init__(self, pan: Load) -> None:
        self._pan = pan
        self.shown: list[tuple[float, float]] = []

    def read(self, time_s: float, /) -> tuple[float, bool]:
        mass_g, stable = self._pan.read(time_s)
        self.shown.append((time_s, mass_g))
        return mass_g, stable


def measure(folder: Path) -> Report:
    bare, figures = asyncio.run(_session(folder, "bare")), []
    for way in ("polled", "streaming", SLOW_DISK):
        ours, planned = asyncio.run(_session(Path(mkdtemp(dir=folder)), way)), BALANCES * REPEATS
        figures += [
            measured(f"Share of a core, {way}", ours.cpu_pct, "%", bare.cpu_pct, under=25),
            Figure(
                f"Readings a second from each, {way}",
                amount(ours.rate_hz, ""),
                amount(bare.rate_hz, ""),
                "20, within 1 %",
                abs(ours.rate_hz * PERIOD_S - 1) < 0.01,
            ),
            none_of(
                f"Readings dropped, {way}", ours.dropped, ours.sent, f"{bare.dropped:,} of {bare.sent:,}"
            ),
            none_of(f"Deliveries missed, {way}", planned - ours.weighed, planned),
            within(
                f"Loop lag, 99th percentile, {way}",
                percentile(ours.lags_ms, 99),
                "ms",
                percentile(bare.lags_ms, 99),
                times=3,
            ),
            measured(f"Loop lag, worst, {way}", max(ours.lags_ms), "ms", max(bare.lags_ms)),
        ]
    return Report("Bare relay of twelve streams", figures)


def count_dropped(sent_g: Sequence[float], heard_g: Sequence[float]) -> int:
    """Both end at the same moment; `heard_g` may begin earlier."""
    unmatched, dropped = list(heard_g), 0
    for mass_g in reversed(sent_g):
        if unmatched and abs(unmatched[-1] - mass_g) < 1e-9:
            unmatched.pop()
        else:
            dropped += 1
    return dropped


async def _session(folder: Path, way: str) -> _Outcome:
    """A hands-free calibration of a twelve-channel pipette, from its start to its result."""
    layout = Layout("bare" if way == "bare" else "sim", balances=BALANCES, channels=True)
    async with (
        mosquitto(folder) as port,
        SimulatedBench(folder, layout) as bench,
        Caller(port, "aliquot/#") as caller,
    ):
        pans = {}
        for name, balance in bench.balances.items():
            balance.pan = pans[name] = _Logged(balance.pan)
            balance.stream_s = PERIOD_S
        config = config_of(bench, port)
        for table in config["balances"].values():
            table |= {"poll_s": PERIOD_S} if way.startswith("polled") else {"streaming": True}
        if way == "bare":
            ttys = (bench.ports[name].address for name in pans)
            process = python(folder / "bare.log", "benchmarks.relay", port, *ttys)
        else:
            process = daemon(folder, config, "benchmarks.lag", *(["--slow-disk"] if way == SLOW_DISK else []))
        async with online(process, caller, bench.id):
            if way != "bare":
                await until_ready(caller, bench)
            await asyncio.sleep(2)
            began_s, used_s = time.monotonic(), process.cpu_s()
            if way != "bare":
                device = PIPETTE | {"channels": BALANCES}
                await caller.ask(bench.id, "start", device=device, mode="auto", repeats=REPEATS)
            await asyncio.sleep(4)
            for _ in range(REPEATS):
                await asyncio.gather(*(hand.deliver(hand.pipetted_ul(100)) for hand in bench.hands.values()))
                await asyncio.sleep(REST_S)
            ended_s, used_s = time.monotonic(), process.cpu_s() - used_s
            for balance in bench.balances.values():
                balance.silent = True
            await asyncio.sleep(1)  # for the last readings to arrive
    sent = dropped = 0
    for name, pan in pans.items():
        sent_g = [mass_g for time_s, mass_g in pan.shown if time_s >= began_s]
        heard_g = [keys["mass_g"] for _, keys in caller.heard[f"aliquot/{bench.id}/balance/{name}"]]
        sent, dropped = sent + len(sent_g), dropped + count_dropped(sent_g, heard_g)
    return _Outcome(
        100 * used_s / (ended_s - began_s),
        sent / BALANCES / (ended_s - began_s),
        sent,
        dropped,
        lags_ms(process.log, began_s, ended_s),
        len({keys["index"] for _, keys in caller.heard[f"aliquot/{bench.id}/event/measurement"]}),
    )
