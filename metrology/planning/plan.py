"""A run with every default resolved. A stored plan is evaluated later without the catalogue."""

from itertools import product
from math import isclose
from typing import Literal

from aliquot.metrology.density import AirFormula, WaterFormula
from aliquot.metrology.environment import RoomLimits
from aliquot.metrology.evaluation.remarks import Deviation, Note
from aliquot.metrology.planning.procedure import BalanceDemand, Procedure
from aliquot.metrology.planning.specification import DecisionRule, Direction, Liquid, Purpose, RunSpec
from aliquot.metrology.record import Record
from aliquot.metrology.traceability import BalanceRecord

PointKey = tuple[float, int, Direction]
"""Target volume in µl, channel and direction."""

MethodName = Literal["gravimetric/1", "gravimetric/2"]
"""The rules by which a plan is evaluated. docs/method.md lists how they differ.

A stored result is verified by the method that made it, so a released method must never change.
A change that would alter a figure, verdict or remark of a stored plan needs a new name.
"""
FIRST_METHOD: MethodName = "gravimetric/1"
CURRENT_METHOD: MethodName = "gravimetric/2"


def exceeds(actual: float | None, allowed: float | None) -> bool:
    """True if both are known, and the first is larger by more than float noise."""
    return actual is not None and allowed is not None and actual > allowed * (1 + 1e-9)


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
    by_volume: tuple[tuple[float, "ErrorLimits"], ...] = ()
    """Test volumes in µl that have limits of their own, which replace the figures above."""

    def for_volume(self, target_ul: float) -> "ErrorLimits":
        return next((limits for volume_ul, limits in self.by_volume if isclose(volume_ul, target_ul)), self)

    def at(self, target_ul: float) -> tuple[float | None, float | None]:
        """The systematic and the random limit in µl."""

        def resolve(fixed_ul: float | None, pct: float | None) -> float | None:
            limit_ul = fixed_ul if pct is None else target_ul * pct / 100
            if limit_ul is not None and self.cap_pct is not None:
                limit_ul = min(limit_ul, target_ul * self.cap_pct / 100)
            return None if limit_ul is None else float(f"{limit_ul:.12g}")

        rule = self.for_volume(target_ul)
        return resolve(rule.systematic_ul, rule.systematic_pct), resolve(rule.random_ul, rule.random_pct)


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
    # Plans were stored without the keys below. Their defaults must keep such a plan's meaning.
    method_name: MethodName = FIRST_METHOD
    purpose: Purpose = "calibration"
    assumed_meniscus_ul: float | None = None
    """The half-width for setting the meniscus of glassware whose bore is not known."""
    assumed_balance: BalanceDemand | None = None
    """What the budget takes for an unknown balance, where an unknown class leaves `balance_demand` open."""

    @property
    def by_first_method(self) -> bool:
        return self.method_name == FIRST_METHOD

    @property
    def open_ended(self) -> bool:
        """The run repeats its test points until it is told to finish."""
        return self.purpose == "tuning" and self.spec.density is None

    @property
    def settles(self) -> bool:
        """Each measurement is announced early and settled later."""
        return self.spec.mode == "auto" or self.spec.settle

    @property
    def min_settle_s(self) -> float:
        asked_s = self.spec.min_settle_s
        return (self.procedure.min_settle_s or 0.0) if asked_s is None else asked_s

    @property
    def wettings(self) -> int:
        """How often a new tip is wetted."""
        asked = self.spec.tips.wettings if self.spec.tips else None
        return self.procedure.tips.wettings if asked is None else asked

    def is_too_coarse(self, readability_mg: float | None) -> bool:
        """Whether a balance that shows this digit falls short of the procedure."""
        return exceeds(readability_mg, self.balance_demand.readability_mg)

    @property
    def points(self) -> list[PointKey]:
        """The test points, in the order of testing."""
        return list(product(self.volumes_ul, self.channels, self.directions))

    @property
    def total(self) -> int:
        """The number of measurements planned; in an open-ended run, that of one round."""
        return len(self.volumes_ul) * len(self.channels) * len(self.directions) * self.repeats

    @property
    def waived(self) -> frozenset[str]:
        """What the override at the start waives."""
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
    dispense: int = 1
    """Its place among the dispenses from one aspiration, from 1."""
