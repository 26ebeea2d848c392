"""What a balance is being used for: a run, or a check with a reference weight."""

from collections.abc import Callable
from typing import Any, Protocol

from aliquot.daemon.bench.call import Call
from aliquot.metrology.planning.plan import PointKey
from aliquot.metrology.traceability import BalanceCalibration
from aliquot.metrology.weighing import Expectation, Weighing

Store = Callable[[Call | None], None]
"""Commits one weighing and answers the call, or raises `StorageError` and can be tried again."""


class Job(Protocol):
    @property
    def run_id(self) -> str | None: ...

    @property
    def hands_free(self) -> bool: ...

    @property
    def calibration(self) -> BalanceCalibration: ...

    @property
    def aim(self) -> PointKey | None:
        """What the next weighing will count as. A tare does not outlast a change of it."""

    @property
    def blank_s(self) -> float | None:
        """How long the pan must yet be watched for a blank; `None` if none is due."""

    def expectation(self) -> Expectation | None:
        """`None` when all is weighed."""

    def weighed(self, weighing: Weighing) -> Store:
        """Notes how the room is now."""

    def blanked(self, blank: Weighing) -> None: ...

    def progress(self) -> dict[str, Any]:
        """Its keys of the `run/<balance>` message."""
