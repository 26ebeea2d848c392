"""A million events in the journal"""

import asyncio
import json
import os
import re
import shutil
from datetime import date, timedelta
from pathlib import Path
from statistics import median

from aliquot.daemon.mqtt.publisher import CURSOR
from aliquot.instruments.simulator.bench import SimulatedBench
from aliquot.records.journal.entries import Entry, chain_hash
from aliquot.records.journal.index import index
from benchmarks.caller import Caller, Keys
from benchmarks.clocked import ClockedBench
from benchmarks.figures import Figure, NotMeasuredError, Report, amount, measured
from benchmarks.live import PIPETTE, config_of, daemon, online
from benchmarks.processes import mosquitto

EVENTS = 1_000_000
STARTS = 3
RUNS_A_DAY = 10
DEVICES = 1000
_NEEDED_GB = 2.5

# The filters by which a list can be slow: those that few runs or none meet, and those on the oldest.
_FILTERS: tuple[Keys, ...] = (
    {"device_id": "P-7"},
    {"verdict": "fail"},
    {"state": "aborted"},
    {"balance": "other"},
    {"from_date": "2100-01-01"},
    {"to_date": "2026-01-02"},
    {"cursor": 5000},
)
_ROWS = (
    ("Start to online", "s", 2),
    ("`list_runs`", "ms", 50),
    ("`list_runs` by its slowest filter", "ms", 50),
    ("The same, the first time after a reboot", "ms", None),
)


def measure(folder: Path) -> Report:
    if (free_gb := shutil.disk_usage(folder).free / 1e9) < _NEEDED_GB:
        raise NotMeasuredError(
            f"it needs {_NEEDED_GB} GB of disk, and {free_gb:.1f} GB are free; see --scratch."
        )
    small, large = folder / "small", folder / "large"
    few, many = fill(small, 2000), fill(large, EVENTS)
    bare, ours = asyncio.run(_times(small)), asyncio.run(_times(large))
    return Report(
        "With 2,000 events",
        [
            Figure("Runs, and the file's size", many, few),
            *(
                measured(name, value, unit, baseline, under)
                for (name, unit, under), value, baseline in zip(_ROWS, ours, bare, strict=True)
            ),
        ],
    )


def fill(folder: Path, events: int) -> str:
    """One real run of ten, then copies of it with their own ids and days, chained and indexed."""
    clocked = ClockedBench(folder)
    with clocked.journal as journal:
        run_id = clocked.ask("start", device=PIPETTE)["run_id"]
        for number in range(10):
            clocked.weigh(99.7 + number / 100)
        run = journal.entries_of(run_id)
        certificate = json.loads(run[-1].payload)["certificate_number"]
        seq, digest = journal.head()
        runs, numbered = 1, re.compile(r'^\{"seq":\d+')
        while seq < events:
            runs += 1
            changes = {
                run_id: f"run-{runs}",
                certificate: f"sim-{runs}",
                f'"{PIPETTE["id"]}"': f'"P-{runs % DEVICES}"',
                '"2026-01-01T': f'"{date(2026, 1, 1) + timedelta(runs // RUNS_A_DAY)}T',
            }
            if not journal.db.in_transaction:
                journal.db.execute("BEGIN")
            for _, kind, _, payload, evidence, _ in run:
                for old, new in changes.items():
                    payload, evidence = payload.replace(old, new), evidence and evidence.replace(old, new)
                seq += 1
                payload = numbered.sub(f'{{"seq":{seq}', payload)
                digest = chain_hash(digest, payload, evidence)
                entry = Entry(seq, kind, changes[run_id], payload, evidence, digest)
                journal.db.execute("INSERT INTO events VALUES (?, ?, ?, ?, ?, ?)", entry)
                index(journal.db, entry)
            if runs % 500 == 0:
                journal.db.commit()
        journal.db.commit()
        journal.note(CURSOR, seq)  # the broker has had them all
    return f"{runs:,} in {amount(journal.path.stat().st_size / 1e6, 'MB')}"


def _forget_pages(state_dir: Path) -> None:
    """So that the journal comes from the disk, as after a reboot."""
    for path in state_dir.glob("*.sqlite"):
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


async def _times(folder: Path) -> list[float]:
    """For each of the rows, the median over several starts."""
    starts = []
    async with (
        mosquitto(folder) as port,
        SimulatedBench(folder) as bench,
        Caller(port, "aliquot/#") as caller,
    ):

        async def slowest_ms(*filters: Keys) -> float:
            return max([(await caller.ask(bench.id, "list_runs", **keys)).took_ms for keys in filters])

        for _ in range(STARTS):
            _forget_pages(folder / "state")
            async with online(daemon(folder, config_of(bench, port)), caller, bench.id) as online_s:
                await asyncio.sleep(1)
                plain_ms, cold_ms = await slowest_ms({}), await slowest_ms(*_FILTERS)
                starts.append((online_s, plain_ms, await slowest_ms(*_FILTERS), cold_ms))
    return [median(column) for column in zip(*starts, strict=True)]
