"""What goes into the detector and what comes out. All times are on the readings' monotonic clock."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from aliquot.metrology.errors import InputError
from aliquot.metrology.planning.specification import Direction

EvaporationSource = Literal["levels", "stated", "blank"]


class Reading(NamedTuple):
    """One value from the balance. `stable` is its own flag, or None if it has none."""

    time_s: float
    mass_g: float
    stable: bool | None = None


@dataclass(frozen=True, slots=True)
class Expectation:
    """What the detector is to look for.

    With neither `evaporation_mg_s` nor `evaporation_mg`, the rate comes from the resting levels.
    """

    target_mg: float
    direction: Direction = "added"
    hands_free: bool = False
    """`feed` reports deliveries by itself; otherwise they are asked for."""
    lifted: bool = False
    """The vessel is filled away from the pan."""
    min_settle_s: float = 0.0
    """A level counts only once the pan has rested this long."""
    evaporation_mg_s: float | None = None
    """A stated rate; a loss is positive."""
    evaporation_mg: float | None = None
    """A fixed loss for each cycle, from a blank."""
    contains: bool = False
    """The lifted vessel is itself the device (In), so nothing is ever delivered onto the pan."""
    u_evaporation_mg_s: float = 0.0
    """The standard uncertainty of `evaporation_mg_s`, such as that of the blank that gave it."""

    def __post_init__(self) -> None:
        if not 0 < self.target_mg < math.inf:
            raise InputError(f"The target is {self.target_mg} mg; give a mass above zero.")
        if self.direction not in ("added", "removed"):
            raise InputError(f"The direction is {self.direction!r}; give 'added' or 'removed'.")
        if not 0 <= self.min_settle_s < math.inf:
            raise InputError(f"The settling time is {self.min_settle_s} s; give zero or more.")
        given = [value for value in (self.evaporation_mg_s, self.evaporation_mg) if value is not None]
        if len(given) > 1:
            raise InputError("Evaporation is given both as a rate and as a loss per cycle; give one of them.")
        if given and not math.isfinite(given[0]):
            raise InputError(f"The evaporation is {given[0]}; give a finite number.")

    @property
    def corrects_by_levels(self) -> bool:
        return self.evaporation_mg_s is None and self.evaporation_mg is None

    @property
    def sign(self) -> int:
        """+1 if a delivery raises the reading, −1 if it lowers it."""
        return 1 if self.direction == "added" else -1


@dataclass(frozen=True, slots=True)
class Level:
    """A resting level that serves as a tare: what the pan held at `time_s`."""

    mass_g: float
    time_s: float
    u_mg: float


@dataclass(frozen=True, slots=True)
class Weighing:
    """One delivery. For a blank, `mass_mg` is 0, `evaporation_mg` the loss, and `u_mg` that of the loss."""

    direction: Direction
    tare_g: float
    gross_g: float
    tare_s: float
    gross_s: float
    evaporation_mg: float
    """Lost between `tare_s` and `gross_s`; negative if the reading drifts upward."""
    evaporation_mg_s: float
    evaporation_method: EvaporationSource
    mass_mg: float
    """|gross − tare + evaporation|."""
    u_mg: float
    """Standard uncertainty from noise, rounding, settling and the evaporation rate; not from calibration."""
    decided_s: float
    """The time of the last reading that was needed."""
    evidence: dict[str, Any] = field(repr=False, hash=False)
    """JSON-ready and bounded; `reweigh` gives this weighing again from it."""
    creep_mg: float = 0.0
    """The part of `gross_g` that its readings still lacked, known from like deliveries before it."""
    readability_mg: float | None = None
    """The last digit that the balance showed; the coarser one, if it changed."""
    parts: int = 1
    """The number of large steps that the delivery came in, such as the drops of a viscous liquid."""


@dataclass(frozen=True, slots=True)
class Settled:
    """The final value of the last weighing, from the undisturbed rests before and after its delivery."""

    weighing: Weighing
    cut_short: bool = False
    """The readings ended, or the pan never rested again, while the gross could still have been a touch."""


@dataclass(frozen=True, slots=True)
class TareVoided:
    """The tare no longer holds, after a gap in the readings or a tare key that could not be bridged."""

    cause: Literal["gap", "key"]
    time_s: float
    silence_s: float = 0.0

    @property
    def sentence(self) -> str:
        gap, key = f"gave no readings for {self.silence_s:g} s", "was tared or zeroed at an unknown load"
        cause = gap if self.cause == "gap" else key
        return f"The tare is void: the balance {cause}. A delivery made since the tare must be repeated."


@dataclass(frozen=True, slots=True)
class UnexpectedStep:
    """A step in the run's direction that cannot count as a delivery."""

    step_mg: float
    """Signed: negative if the reading fell."""
    time_s: float
    sentence: str


@dataclass(frozen=True, slots=True)
class VesselLifted:
    """Hands-free: the vessel has left the pan. The level before it left is kept as the tare."""

    time_s: float


@dataclass(frozen=True, slots=True)
class VesselReturned:
    """Hands-free: the vessel is back. What its step amounts to follows as a finding of its own."""

    time_s: float


@dataclass(frozen=True, slots=True)
class NotReady:
    """Why a request cannot be met yet. The sentence gives the figure and the remedy."""

    code: Literal["no_tare", "no_delivery", "unstable"]
    sentence: str
    spoils_tare: bool = False
    """If the pan stays as it is, a later delivery would come out wrong against this tare."""


Detection = Level | Weighing | Settled | TareVoided | UnexpectedStep | VesselLifted | VesselReturned
