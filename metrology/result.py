"""The result document, its parts, and what a bench adds to the measurements to make one."""

from typing import Annotated, Literal

from pydantic import AwareDatetime, Field

from aliquot.metrology.environment import CriterionName, Environment, Quantity, RoomLimits, RoomRange
from aliquot.metrology.evaluation.remarks import Deviation as Deviation
from aliquot.metrology.evaluation.remarks import Note as Note
from aliquot.metrology.planning.plan import FIRST_METHOD, Conversion, PointKey
from aliquot.metrology.planning.procedure import Rounding
from aliquot.metrology.planning.specification import (
    DecisionRule,
    Device,
    Direction,
    EvaporationMethod,
    Liquid,
    Override,
    Purpose,
    RunSpec,
    Stage,
)
from aliquot.metrology.record import LongText, Name, NonNegative, Positive, Record
from aliquot.metrology.traceability import BalanceRecord, SensorRecord

SCHEMA = "aliquot.result/1"

Verdict = Literal["pass", "fail", "conditional_pass", "conditional_fail", "not_judged", "invalid"]
Distribution = Literal["normal", "rectangular", "triangular"]
Instrument = Annotated[BalanceRecord | SensorRecord, Field(discriminator="role")]


class Lab(Record):
    """The laboratory, as its certificates name it."""

    name: Name | None = None
    address: LongText | None = None
    country: Annotated[str, Field(pattern="^[A-Z]{2}$")] | None = None
    """The ISO 3166 code, such as DE. A digital calibration certificate needs it."""
    contact: Name | None = None
    accreditation: LongText | None = None
    """The lab's own statement, printed as given."""


class Measurement(Record):
    """One delivery. Readings already include the corrections from the instruments' certificates."""

    run_id: str = ""
    index: int
    """From 1, in the order made."""
    time: AwareDatetime | None = None
    balance: str | None = None
    target_ul: Positive
    channel: int = 1
    direction: Direction = "added"
    tare_g: float | None = None
    gross_g: float | None = None
    evaporation_mg: float = 0.0
    """The mass that evaporated between tare and gross."""
    evaporation_mg_per_s: float | None = None
    """The rate of evaporation; positive is a loss."""
    mass_mg: NonNegative
    """The absolute value of gross − tare + evaporation."""
    u_mg: NonNegative | None = None
    """The standard uncertainty that noise and the evaporation correction leave in the mass."""
    volume_ul: float | None = None
    """Null if the room's values are missing or out of range."""
    air_c: float | None = None
    water_c: float | None = None
    humidity_pct: float | None = None
    pressure_hpa: float | None = None
    z_ul_per_mg: float | None = None
    conditions_met: bool = True
    discarded: bool = False
    """On record, but left out of the figures."""
    discard_reason: str | None = None
    announced_mg: float | None = None
    """The mass that was first announced, if the measurement has settled since."""
    readability_mg: Positive | None = None
    """The digit that the balance showed, if it was not the configured one."""
    parts: int = 1
    """The number of large parts, such as drops, in which the delivery came."""

    @property
    def environment(self) -> Environment:
        return Environment(
            air_c=self.air_c,
            water_c=self.water_c,
            humidity_pct=self.humidity_pct,
            pressure_hpa=self.pressure_hpa,
        )

    @property
    def point(self) -> PointKey:
        return self.target_ul, self.channel, self.direction


class BudgetRow(Record):
    """One input of the measurement equation."""

    name: str
    """Stable, such as `water_temperature`."""
    label: str
    estimate: float
    unit: str
    """Of the estimate and of `u`."""
    distribution: Distribution
    u: float
    """The standard uncertainty."""
    sensitivity: float
    """In µl for each unit."""
    contribution_ul: float
    """The absolute value of `u` times the sensitivity."""
    dof: float | None = None
    """Degrees of freedom; null is infinite."""
    assumed: bool = False
    """The figure is an assumption; it comes from neither a certificate nor a measurement."""
    counted: bool = True
    """False for a row that the one-third rule leaves out of U."""


class Point(Record):
    """The figures for one volume, channel and direction. Those that cannot be computed are null."""

    target_ul: float
    channel: int
    direction: Direction
    n: int
    mean_mass_mg: float | None = None
    water_c: float | None = None
    """The liquid's mean temperature."""
    mean_ul: float | None = None
    sd_ul: float | None = None
    cv_pct: float | None = None
    systematic_ul: float | None = None
    """Mean minus target."""
    systematic_pct: float | None = None
    systematic_limit_ul: float | None = None
    systematic_limit_pct: float | None = None
    """Of the target, as is the random limit."""
    random_limit_ul: float | None = None
    random_limit_pct: float | None = None
    limit_source: str | None = None
    limit_second_hand: bool = False
    u_ul: float | None = None
    """The standard uncertainty of the mean."""
    dof: float | None = None
    """Effective degrees of freedom; null is infinite."""
    k: float | None = None
    coverage_pct: float | None = None
    expanded_ul: float | None = None
    """U of the mean, not rounded."""
    expanded_pct: float | None = None
    """The same in % of the target."""
    expanded_single_ul: float | None = None
    """U of a single delivery."""
    floor_ul: float | None = None
    """The smallest U that the procedure and the lab allow for this point."""
    uncertainty_basis: Literal["budget", "repeatability", "floor"] | None = None
    """What gave U: the whole budget, the one-third rule, or a floor. A floor is a share of U at nominal
    volume, or the smallest U that the lab states."""
    weighing_u_ul: float | None = None
    """The share of balance, room and densities in a single measurement."""
    device_u_ul: float | None = None
    """The standard deviation with that share taken out."""
    one_third_met: bool | None = None
    """The weighing's share is under a third of the device's."""
    altitude_shift_ul: float | None = None
    """What to add to the mean at the place of use. The verdict does not include it."""
    statement: str | None = None
    """Such as "100.38 µl ± 0.15 µl (k = 2, 95 %)"."""
    stated_value: str | None = None
    """The statement's parts, with a decimal point and their trailing zeros."""
    stated_uncertainty: str | None = None
    stated_unit: Literal["µl", "ml"] | None = None
    budget: tuple[BudgetRow, ...] = ()
    systematic_verdict: Verdict = "not_judged"
    """The comparison with the limit, regardless of whether the room made the point invalid."""
    random_verdict: Verdict = "not_judged"
    verdict: Verdict


class DispenseSummary(Record):
    """The deliveries at one place among the dispenses from an aspiration."""

    position: int
    """From 1."""
    n: int
    mean_ul: float
    cv_pct: float | None
    offset_pct: float | None
    """How far this mean lies from the mean of all deliveries."""


class VolumeSummary(Record):
    """The statistics of one test volume over all channels. Each channel's own figures are in its point."""

    target_ul: float
    direction: Direction
    channels: int
    """The number of channels that were measured."""
    n: int
    mean_ul: float
    """The mean of all deliveries."""
    sd_ul: float | None
    systematic_ul: float
    systematic_pct: float | None
    overall_cv_pct: float | None
    """The standard deviation of all deliveries, in % of their mean."""
    channel_cv_pct: float | None
    """The standard deviation of the channels' means, in % of the mean of all deliveries."""
    largest_cv_pct: float | None
    """The largest CV of a single channel."""
    lowest_channel: int
    """The channel with the smallest mean."""
    highest_channel: int
    by_dispense: tuple[DispenseSummary, ...] = ()
    """The order effect, where several dispenses come from one aspiration."""


class MeasuredDensity(Record):
    """The density of a sample, from a pycnometer weighed with water and with the sample."""

    name: str
    density_kg_m3: float
    at_c: float
    """The sample's mean temperature."""
    u_kg_m3: float
    """The standard uncertainty, from the budgets of the result's two points."""
    k: float
    expanded_kg_m3: float
    liquid: Liquid
    """The same as the `liquid` of a later request."""


class Method(Record):
    """The procedure as it was applied."""

    title: str
    source: str
    second_hand: bool
    repeats: int
    """As planned."""
    adjustment: Literal["In", "Ex"]
    tip_change_every: int | None
    """Null: one tip for each channel, or no tips."""
    water_grade: str | None
    """What the procedure asks for. What was used is in the request's `liquid`."""
    rounding: Rounding
    coverage_factor: float | None
    """Null: from Student's t."""
    largest_share_of_limit: float | None = None
    """The largest U, as a share of the limit, for a certificate that states the error."""
    conversion: Conversion
    room_limits: RoomLimits
    name: str = FIRST_METHOD
    """The version of the rules by which the result was evaluated."""


class Context(Record):
    """What the bench knows about a run besides its plan and measurements."""

    run_id: str = ""
    bench: str | None = None
    balance: str | None = None
    lab: Lab = Field(default_factory=Lab)
    instruments: tuple[Instrument, ...] = ()
    """The plan's balances need not be repeated here."""
    room: RoomRange = Field(default_factory=RoomRange)
    """The room's range over the run. The evaluation widens it to cover the measurements."""
    failed: tuple[CriterionName, ...] = ()
    """The criteria that failed for the weighings that count, waived or not."""
    entered: tuple[Quantity, ...] = ()
    deviations: tuple[Deviation, ...] = ()
    typed: bool = False
    """The weighings were typed, not taken from a balance."""
    simulated: bool = False
    started: AwareDatetime | None = None
    finished: AwareDatetime | None = None
    certificate_number: str | None = None
    software_version: str | None = None
    override: Override | None = None
    """An override that was given at the finish."""
    notes: tuple[Note, ...] = ()
    table_reading: tuple[str, ...] = ()


class Result(Record):
    """The result of a run, with everything that a certificate needs."""

    schema_id: str = Field(default=SCHEMA, alias="schema")
    run_id: str
    certificate_number: str | None
    replaces: str | None = None
    """In a correction: the number of the certificate that it replaces."""
    correction_reason: str | None = None
    corrected_entries: tuple[str, ...] = ()
    """In a correction: the keys of its `changes`."""
    bench: str | None
    balance: str | None
    started: AwareDatetime | None
    finished: AwareDatetime | None
    software_version: str | None
    simulated: bool
    typed: bool
    verdict: Verdict
    decision_rule: DecisionRule
    procedure: str
    method: Method
    device: Device
    stage: Stage
    operator: str | None
    lab: Lab
    request: RunSpec
    """As it was given: customer, order, tips, inspection, timing, override and the rest."""
    instruments: tuple[Instrument, ...]
    room: RoomRange
    entered: tuple[Quantity, ...]
    """The room's values that were stated and not measured."""
    conditions_met: bool
    """No criterion failed, not even a waived one."""
    failed_criteria: tuple[CriterionName, ...]
    evaporation_method: EvaporationMethod
    deviations: tuple[Deviation, ...]
    notes: tuple[Note, ...]
    points: tuple[Point, ...]
    measurements: tuple[Measurement, ...]
    averaged_from: tuple[str, ...] = ()
    """The run ids, if this is the mean of two tests."""
    purpose: Purpose = "calibration"
    full_calibration: bool | None = None
    """The run is a calibration of all the device's channels and volumes, as the register describes it.
    Null in results of the first release."""
    finish_override: Override | None = None
    """An override that was given at the finish. One given at the start is in `request`."""
    volumes: tuple[VolumeSummary, ...] = ()
    density: MeasuredDensity | None = None
    """The outcome of a density run."""
    table_reading: tuple[str, ...] = ()
    """For a typed table: what was read as what, with a sentence for each column, label and row left out."""
