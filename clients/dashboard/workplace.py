"""What the dashboard remembers about the work at one balance. Every browser that shows it shares this."""

import asyncio
from dataclasses import dataclass, field

JOB_KEYS = ("operator", "order", "customer", "procedure", "purpose")
"""The keys of `start` that are kept from one device to the next."""
FORGET_S = 10 * 3600
"""After so long without a run, the job is forgotten, so that yesterday's operator is on no certificate."""
COUNTDOWN_S = 5.0
FAILING_COUNTDOWN_S = 15.0


@dataclass(slots=True)
class Workplace:
    """The job at one balance, and the countdown to the end of its run."""

    used_s: float
    job: dict[str, str] = field(default_factory=dict)
    override_reason: str = ""
    """The reason given last. It is offered again, and never sent without a click."""
    self_finishing_run: str | None = None
    """The run that the dashboard finishes by itself. It never finishes one that a program started."""
    finished_run: str | None = None
    """The run that `finish` was sent for, so that no page sends it again."""
    finishing: asyncio.Lock = field(default_factory=asyncio.Lock)
    _complete: tuple[object, float] | None = None

    def remember(self, now_s: float, **keys: str | None) -> None:
        """An empty value removes its key."""
        self.job = {key: value for key, value in (self.job | keys).items() if value}
        self.used_s = now_s

    def seconds_to_finish(self, run_id: str | None, made: int, failing: bool, now_s: float) -> float | None:
        """Counts down afresh when `made` or `failing` changes. None: leave the run open."""
        if run_id is None or run_id != self.self_finishing_run:
            return None
        if self._complete is None or self._complete[0] != (run_id, made, failing):
            self._complete = (run_id, made, failing), now_s
        return max(0.0, self._complete[1] + (FAILING_COUNTDOWN_S if failing else COUNTDOWN_S) - now_s)

    def restart_countdown(self) -> None:
        self._complete = None
