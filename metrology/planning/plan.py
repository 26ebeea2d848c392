"""A run with every default resolved. A stored plan is evaluated later without the catalogue."""

from itertools import product
from typing import Literal

from aliquot.metrology.density import AirFormula, WaterFormula
from aliquot.metrology.environment import RoomLimits
from aliquot.metrology.evaluation.remarks import Deviation, Note
from aliquot.metrology.planning.procedure import BalanceDemand, Procedure
from aliquot.metrology.planning.specification import DecisionRule, Direction, Liquid, RunSpec
from aliquot.metrology.record import Record
from aliquot.metrology.traceability import BalanceRecord

PointKey = tuple[float, int, Direction]
"""Target volume in µl, channel and direction."""


class Conversion(Record):
    """The liquid, formulas and corrections that turn a weighing into a volume."""

    liquid: Liquid
    water_formula: WaterFormula = "tanaka"
    air_formula: AirFormula = "cipm-2007"
    weights_density_kg_m3: float = 8000
    gamma_ppm_per_k: float = 0
    """Zero: the volume holds at the temperature measured."""
    gamma_half_width_ppm_per_k: float = 0
    reference_c: float = 20
    correction_ul: float = 0
    """Added to each volume: the meniscus correction of gas burettes and micro-azotometers."""


class ErrorLimits(Record):
    """A device's limits as a rule for any volume. Each is given in µl or in per cent, or not at all."""

    systematic_ul: float | None = None
    systematic_pct: float | None = None
    """Of the volume tested."""
    random_ul: float | None = None
    random_pct: float | None = None
    cap_pct: float | None = None
    """No limit is wider than this share of the volume tested."""
    source: str
    second_hand: bool = False

    def at(self, target_ul: float) -> tuple[float | None, float | None]:
        """The systematic and the random limit in µl."""

        def resolve(fixed_ul: float | None, pct: float | None) -> float | None:
            limit_ul = fixed_ul if pct is None else target_ul * pct / 100
            if limit_ul is not None and self.cap_pct is not None:
                limit_ul = min(limit_ul, target_ul * self.cap_pct / 100)
            return None if limit_ul is None else float(f"{limit_ul:.12g}")

        return resolve(self.systematic_ul, self.systematic_pct), resolve(self.random_ul, self.random_pct)


class Plan(Record):
    """A request with its procedure, limits, volumes and all other defaults resolved."""

    spec: RunSpec
    procedure: Procedure
    conversion: Conversion
    limits: ErrorLimits | None
    decision_rule: DecisionRule
    volumes_ul: tuple[float, ...]
    repeats: int
    channels: tuple[int, ...]
    directions: tuple[Direction, ...]
    lifted: bool
    adjustment: Literal["In", "Ex"]
    tip_change_every: int | None
    room_limits: RoomLimits
    balances: tuple[BalanceRecord, ...]
    balance_demand: BalanceDemand
    balance_unsuitable: str | None
    """Why a balance is too coarse, with the remedy. It is also among the deviations."""
    deviations: tuple[Deviation, ...]
    notes: tuple[Note, ...]

    @property
    def points(self) -> list[PointKey]:
        """The test points, in the order of testing."""
        return list(product(self.volumes_ul, self.channels, self.directions))

    @property
    def total(self) -> int:
        """The number of measurements planned."""
        return len(self.volumes_ul) * len(self.channels) * len(self.directions) * self.repeats

    @property
    def waived(self) -> frozenset[str]:
        """Names of room criteria, and `balance`."""
        return frozenset(self.spec.override.waives if self.spec.override else ())


class PlannedStep(Record):
    """The next measurement that a run expects."""

    target_ul: float
    channel: int
    direction: Direction
    repeat: int
    """From 1."""
    expected_mg: float
    """What the target weighs at 20 °C; positive in either direction."""
    change_tip: bool
    """Fit a new tip first."""
    wettings: int
    """How often to wet the tip first."""
    prompt: str
    """What the operator is to do."""
