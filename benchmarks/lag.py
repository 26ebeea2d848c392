"""The `aliquot` command with a timer on its event loop, which prints how late it fires.

The daemon knows nothing of it. Its cost counts against the daemon. With `--slow-disk` before the command,
each commit to the journal also blocks for as long as it may on an SD card. With `--fine`, the timer fires
every millisecond, so that a single short stall cannot pass between two of its turns.
"""

import asyncio
import json
import sys
import time
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

PERIOD_S = 0.01
FINE_PERIOD_S = 0.001
SLOW_COMMIT_S = 0.1
_MARK = "lags: "
_run = asyncio.run


def run_watched(main: Coroutine[Any, Any, None], *, fine: bool = False) -> None:
    lags: list[tuple[float, float]] = []

    async def watched() -> None:
        loop = asyncio.get_running_loop()

        def fire(due_s: float) -> None:
            lags.append((due_s, loop.time() - due_s))
            # For percentiles a stall must count for each turn that it takes, so the grid is fixed.
            # For the longest stall the timer starts afresh, or several short ones would add up.
            next_s = loop.time() + FINE_PERIOD_S if fine else due_s + PERIOD_S
            loop.call_at(next_s, fire, next_s)

        fire(loop.time())
        await main

    try:
        _run(watched())
    finally:
        print(f"{_MARK}{json.dumps(lags)}")


def lags_ms(log: Path, from_s: float, to_s: float) -> list[float]:
    """From the log of a watched process that has ended."""
    lags = json.loads(log.read_text().partition(_MARK)[2].splitlines()[0])
    return [1000 * lag_s for due_s, lag_s in lags if from_s <= due_s <= to_s]


def _slow_the_disk() -> None:
    import aliquot.cli.commands.run  # noqa: F401 (first, so that the daemon is imported as it always is)
    from aliquot.records.journal.store import Journal

    transaction = Journal.transaction

    @contextmanager
    def slow(journal: Journal) -> Iterator[None]:
        outermost = not journal.db.in_transaction
        with transaction(journal):
            yield
            if outermost:
                time.sleep(SLOW_COMMIT_S)

    Journal.transaction = slow  # type: ignore[method-assign, assignment]


if __name__ == "__main__":
    from aliquot.cli import main

    asyncio.run = run_watched  # type: ignore[assignment]
    if sys.argv[1] == "--slow-disk":
        del sys.argv[1]
        _slow_the_disk()
    elif sys.argv[1] == "--fine":
        del sys.argv[1]
        asyncio.run = partial(run_watched, fine=True)  # type: ignore[assignment]
    sys.exit(main())
