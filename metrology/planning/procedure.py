"""A calibration procedure as data. `procedures.toml` holds those that are built in."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from aliquot.metrology.density import AirFormula, WaterFormula
from aliquot.metrology.environment import Quantity, RoomLimits
from aliquot.metrology.planning.field_types import Amount, Microlitres, Percent, Tolerance
from aliquot.metrology.planning.specification import DecisionRule, Device, Kind, PooledRepeatability, Purpose
from aliquot.metrology.record import LongText, Name, Record
from aliquot.metrology.traceability import DIFFERENCE_UNITS, require_rising

Share = Annotated[float, Field(ge=1e-6, le=1)]
Count = Annotated[int, Field(ge=1, le=1000)]
Rounding = Literal["up", "nearest"]


class Band(Record):
    """A row of a table by volume. The first row that covers a volume holds; one with no bound covers all."""

    up_to_ul: Microlitres | None = None
    below_ul: Microlitres | None = None

    def covers(self, volume_ul: float) -> bool:
        return (self.up_to_ul is None or volume_ul <= self.up_to_ul) and (
            self.below_ul is None or volume_ul < self.below_ul
        )


class BalanceBand(Band):
    """What a procedure demands of the balance, for a range of volumes."""

    readability_mg: Tolerance
    uncertainty_mg: Tolerance
    """Expanded."""
    repeatability_mg: Tolerance | None = None


class BalanceDemand(Record):
    """The limits that a balance must meet for one run. `None` means that there is no limit."""

    readability_mg: float | None = None
    uncertainty_mg: float | None = None
    repeatability_mg: float | None = None


class BalanceRules(Record):
    """How a procedure's demands on the balance are found."""

    by: Literal["nominal", "weighed"] = "nominal"
    """Which volume picks the band: the device's nominal one, or the smallest that is weighed."""
    bands: tuple[BalanceBand, ...] = ()
    readability_of_limit: Share | None = None
    """The coarsest readability, as a share of the device's limit."""
    repeatability_of_limit: Share | None = None

    def demand(self, volume_ul: float, limit_mg: float | None) -> BalanceDemand:
        """For that volume, and a device whose systematic limit weighs `limit_mg`."""
        band = next((band for band in self.bands if band.covers(volume_ul)), None)
        readabilities = [band.readability_mg] if band else []
        if limit_mg and self.readability_of_limit:
            readabilities.append(limit_mg * self.readability_of_limit)
        share, tabled_mg = self.repeatability_of_limit, band.repeatability_mg if band else None
        return BalanceDemand(
            readability_mg=min(readabilities, default=None),
            uncertainty_mg=band.uncertainty_mg if band else None,
            repeatability_mg=limit_mg * share if limit_mg and share else tabled_mg,
        )


class SensorFigures(Record):
    """One figure for each quantity of the room."""

    water_k: Amount = 0
    air_k: Amount = 0
    humidity_pct: Amount = 0
    pressure_hpa: Amount = 0

    def of(self, quantity: Quantity) -> float:
        return float(getattr(self, f"{quantity}_{DIFFERENCE_UNITS[quantity]}"))


class SensorRules(SensorFigures):
    """The uncertainty taken for a sensor that has no certificate."""

    distribution: Literal["normal", "rectangular"] = "normal"
    """`normal`: the figures are expanded uncertainties with k = 2. `rectangular`: half-widths."""
    binding: bool = False
    """A sensor whose certificate is worse makes a deviation."""


class EvaporationBand(Band):
    """The half-width for evaporation, for a range of nominal volumes."""

    half_width_mg: Amount


class CushionExample(Record):
    """The air-cushion sensitivities of one example pipette."""

    nominal_ul: Microlitres
    temperature_ul_per_k: Amount
    humidity_ul_per_pct: Amount
    pressure_ul_per_hpa: Amount


DKD_CUSHIONS = tuple(
    CushionExample(
        nominal_ul=ul, temperature_ul_per_k=per_k, humidity_ul_per_pct=per_pct, pressure_ul_per_hpa=per_hpa
    )
    for ul, per_k, per_pct, per_hpa in (
        (10.0, 0.019, 0.001, 0.0003),
        (100.0, 0.22, 0.007, 0.0012),
        (1000.0, 2.2, 0.07, 0.014),
    )
)
"""From the three example budgets of DKD-R 8-1."""


class KindBand(Band):
    """A row of a table by test volume, for one kind of device or for all."""

    kind: Kind | None = None

    def applies_to(self, device: Device, target_ul: float) -> bool:
        return self.kind in (None, device.kind) and self.covers(target_ul)


class SmallestUncertainty(KindBand):
    """The smallest U that the lab may state, such as its accredited one. The larger figure holds."""

    expanded_ul: Amount = 0
    expanded_pct: Annotated[float, Field(ge=0, le=100)] = 0


class OwnRow(KindBand):
    """A further row of the budget. Its width is the sum of the two figures."""

    label: Name
    distribution: Literal["normal", "rectangular", "triangular"] = "rectangular"
    width_ul: Amount = 0
    """The standard uncertainty if the distribution is normal, or else the half-width."""
    width_pct: Annotated[float, Field(ge=0, le=100)] = 0


class PooledBand(KindBand, PooledRepeatability):
    """The lab's pooled repeatability for a range of test volumes."""


class BudgetRules(Record):
    """What goes into the uncertainty, and how it is stated."""

    coverage_factor: Annotated[float, Field(ge=1, le=10)] | None = None
    """Default: Student's t at 95.45 % for the effective degrees of freedom."""
    rounding: Rounding = "nearest"
    balance_terms: Literal["certificate", "data-sheet"] = "certificate"
    """Without a certificate: assume one uncertainty, or repeatability and linearity as half-widths."""
    balance_drift_k: Amount = 0
    """The balance's change of temperature since its adjustment, at 1 ppm/K."""
    liquid_density_ppm: Amount = 10
    sensors: SensorRules
    drift: SensorFigures = Field(default_factory=SensorFigures)
    """The least half-widths for the room's drift. Half the measured span is taken if that is more."""
    evaporation: tuple[EvaporationBand, ...] = ()
    """By nominal volume, where the run does not measure it."""
    air_cushion: tuple[CushionExample, ...] = DKD_CUSHIONS
    handling_fixed_pct: Amount = 0
    """The least half-width in % of the test volume, for fixed single-channel piston apparatus."""
    handling_pct: Amount = 0
    """The same for all other piston apparatus."""
    floor_pct: Annotated[tuple[tuple[Percent, Percent], ...], AfterValidator(require_rising)] = ()
    """Pairs of a volume and its least U, both in % of those at nominal volume."""
    one_third_rule: bool = False
    """Take U from repeatability alone where the weighing's share is under a third of the device's."""
    largest_share_of_limit: Share | None = None
    """The largest U, as a share of the limit, for a certificate that states the error."""
    pipette_handling_pct: Amount = 0.1
    """The half-width for a hand-held pipette if neither the two above nor the request give one.
    ISO/TR 20461 names handling; the size is DKD-R 8-1's."""
    smallest_uncertainty: tuple[SmallestUncertainty, ...] = ()
    own_rows: tuple[OwnRow, ...] = ()
    pooled_repeatability: tuple[PooledBand, ...] = ()

    def smallest_ul(self, device: Device, target_ul: float) -> float:
        """The smallest U that may be stated at that volume."""
        band = next((band for band in self.smallest_uncertainty if band.applies_to(device, target_ul)), None)
        return max(band.expanded_ul, target_ul * band.expanded_pct / 100) if band else 0.0


class Immersion(Band):
    """How deep and how long a tip is held in the liquid, for a range of volumes."""

    depth_mm: tuple[Amount, Amount]
    wait_s: Amount


class TipRules(Record):
    """How tips are wetted, changed and immersed."""

    wettings: Annotated[int, Field(ge=0, le=100)] = 0
    change_every: Count | None = None
    immersion: tuple[Immersion, ...] = ()


class WaterRules(Record):
    """What a procedure demands of the water."""

    grade: Name | None = None
    conductivity_us_per_cm: Amount | None = None
    days_in_use: Amount | None = None
    range_c: tuple[float, float] | None = None
    span_k: Amount | None = None
    """Highest minus lowest temperature over the run."""


class Procedure(Record):
    """A calibration procedure: its scope, room limits, test points and budget rules."""

    id: Name
    title: Name
    source: LongText
    second_hand: bool = False
    """The source itself was not read."""
    kinds: Annotated[tuple[Kind, ...], Field(min_length=1)]
    air_cushion_only: bool = False
    smallest_ul: Microlitres | None = None
    largest_ul: Microlitres | None = None
    room: RoomLimits = Field(default_factory=RoomLimits)
    room_follows_reference: bool = False
    """The air's range moves with a reference temperature other than 20 °C."""
    acclimatising_h: Amount | None = None
    repeats: Count
    volumes_pct: Annotated[tuple[Percent, ...], Field(min_length=1, max_length=50)] = (100,)
    """Of variable piston apparatus, in the order of testing."""
    any_volumes: bool = False
    """The lab chooses the volumes, so other volumes are no deviation."""
    scale_points: bool = False
    """Graduated glassware must be tested at three or five points, and other glassware at every mark."""
    inspection: bool = False
    two_tests: bool = False
    """A certificate that states the error averages two days' tests."""
    correct_evaporation_below_ul: Microlitres | None = None
    decision_rule: DecisionRule = "simple"
    water_formula: WaterFormula = "tanaka"
    air_formula: AirFormula = "cipm-2007"
    water: WaterRules = Field(default_factory=WaterRules)
    tips: TipRules = Field(default_factory=TipRules)
    balance: BalanceRules = Field(default_factory=BalanceRules)
    budget: BudgetRules
    purpose: Purpose = "calibration"
    """The purpose of a run that states none."""
    min_settle_s: Annotated[float, Field(ge=0, le=600)] | None = None
    """The least time between a delivery and its gross reading."""
    liquids: tuple[Name, ...] = ("water",)
    """The liquids that may be weighed. An empty list allows any."""
    usual_adjustment: bool = False
    """A flask must be made to contain, and a burette to deliver."""

    @model_validator(mode="after")
    def _ranges_rise(self) -> Self:
        room = self.room
        for key, low, high in (
            ("air", room.air_min_c, room.air_max_c),
            ("humidity", room.humidity_min_pct, room.humidity_max_pct),
        ):
            if low is not None and high is not None and low >= high:
                raise ValueError(f"the room's lowest {key}, {low:g}, must be under its highest, {high:g}")
        return self

    def covers(self, device: Device) -> bool:
        """Whether the procedure is written for this device."""
        return (
            device.kind in self.kinds
            and (device.has_air_cushion or not self.air_cushion_only)
            and (self.smallest_ul or 0) <= device.nominal_ul <= (self.largest_ul or device.nominal_ul)
        )
