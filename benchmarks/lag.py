"""The `aliquot` command with a timer on its event loop, which prints how late it fires.

The daemon knows nothing of it. Its cost counts against the daemon.
"""

import asyncio
import json
import sys
from collections.abc import Coroutine
from pathlib import Path
from typing import Any

PERIOD_S = 0.01
_MARK = "lags: "
_run = asyncio.run


def run_watched(main: Coroutine[Any, Any, None]) -> None:
    lags: list[tuple[float, float]] = []

    async def watched() -> None:
        loop = asyncio.get_running_loop()

        def fire(due_s: float) -> None:
            # On a fixed grid, so that a stall counts for each turn that it takes, not just once.
            lags.append((due_s, loop.time() - due_s))
            loop.call_at(due_s + PERIOD_S, fire, due_s + PERIOD_S)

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


if __name__ == "__main__":
    from aliquot.cli import main

    asyncio.run = run_watched  # type: ignore[assignment]
    sys.exit(main())
