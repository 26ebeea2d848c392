"""What a balance is being used for: a run, or a check with a reference weight."""

from collections.abc import Callable
from typing import Any, Protocol

from aliquot.daemon.bench.call import Call
from aliquot.metrology.planning.plan import PointKey
from aliquot.metrology.traceability import BalanceCalibration
from aliquot.metrology.weighing import Expectation, Settled, TareVoided, Weighing

Store = Callable[[Call | None], None]
"""Commits one weighing and answers the call, or raises `StorageError` and can be tried again."""


class Job(Protocol):
    """What a balance controller needs from a run or a check."""

    @property
    def run_id(self) -> str | None: ...

    @property
    def hands_free(self) -> bool: ...

    @property
    def settles(self) -> bool:
        """Whether the answer to `gross` is provisional."""

    @property
    def settling(self) -> bool:
        """Whether a measurement that counts still waits for its settled value."""

    @property
    def calibration(self) -> BalanceCalibration: ...

    @property
    def point(self) -> PointKey | None:
        """The test point of the next weighing. A change of it voids a triggered tare."""

    @property
    def blank_s(self) -> float | None:
        """The length of the blank that is due, or `None`."""

    def expectation(self) -> Expectation | None:
        """What the detector must look for, or `None` when all is weighed."""

    def prepare_store(self, weighing: Weighing, *, provisional: bool = False) -> Store:
        """Captures the room's present values, and returns the function that stores the weighing."""

    def store_settled(self, settled: Settled) -> None:
        """Replaces the last provisional weighing."""

    def store_blank(self, blank: Weighing) -> None: ...

    def accept_delivered(self, call: Call) -> None:
        """Answers `delivered`, before anything is weighed."""

    def record_missed(self, point: PointKey | None) -> None:
        """Records that a delivery for this point was reported and never weighed."""

    def record_void(self, voided: TareVoided) -> None: ...

    def digit_warning(self, digit_mg: float) -> str | None:
        """A sentence, if this last digit is too coarse for the job."""

    def progress(self) -> dict[str, Any]:
        """The job's keys of the `run/<balance>` message."""
