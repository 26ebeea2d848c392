"""What is to be calibrated, and how: the keys of a `start` request."""

from datetime import datetime
from itertools import pairwise
from typing import Annotated, Literal, Self, get_args

from pydantic import AfterValidator, AwareDatetime, Field, ValidationInfo, field_validator, model_validator

from aliquot.metrology.environment import CriterionName
from aliquot.metrology.planning.field_types import (
    Amount,
    Channel,
    Millimetres,
    Percent,
    Seconds,
    Tolerance,
    Volumes,
)
from aliquot.metrology.planning.field_types import Microlitres as Microlitres
from aliquot.metrology.planning.own_limits import OwnLimits as OwnLimits
from aliquot.metrology.record import Identifier, LongText, Name, Reason, Record

MAX_MEASUREMENTS = 12_000
"""In one run: enough for 384 channels at three volumes, ten times."""

SAMPLE_CHANNEL = 2
"""In a density run, the measurements of the sample have this channel, and those of water channel 1."""

PistonKind = Literal["piston-pipette", "piston-burette", "dispenser", "dilutor", "syringe", "liquid-handler"]
GlassKind = Literal[
    "flask",
    "one-mark-pipette",
    "graduated-pipette",
    "burette",
    "cylinder",
    "pycnometer",
    "gas-burette",
    "gas-tube",
    "micro-azotometer",
]
Kind = Literal[PistonKind, GlassKind]
Direction = Literal["added", "removed"]
Stage = Literal["as-found", "as-left"]
Purpose = Literal["calibration", "check", "tuning"]
DecisionRule = Literal["simple", "guard-band", "four-way"]
EvaporationMethod = Literal["levels", "blank", "stated", "none"]
PipetteType = Literal["A", "D1", "D2"]
Drive = Literal["manual", "motor"]


class Device(Record):
    """The item under test."""

    id: Identifier
    """The lab's own identifying mark."""
    kind: Kind
    nominal_ul: Microlitres
    """The largest volume that the device is made for."""
    variable: bool = Field(default=False, validate_default=True)
    """Piston apparatus whose volume can be set. A liquid handler is always variable."""
    minimum_ul: Microlitres | None = None
    """The lowest setting, where that is above a tenth of the nominal volume."""
    channels: Channel = 1
    maker: Name | None = None
    model: Name | None = None
    serial_number: Name | None = None
    pipette_type: PipetteType = "A"
    """Piston pipettes: A has an air cushion; D1 and D2 displace directly, D2 with a disposable piston."""
    drive: Drive = "manual"
    """What moves the piston. The limits of piston burettes depend on it."""
    accuracy_class: Name | None = Field(default=None, alias="class")
    """Glassware: A, AS or B, or a class in the lab's own limits."""
    material: Name | None = None
    """Such as borosilicate-3.3, soda-lime or pp. It supplies `gamma_ppm_per_k`."""
    gamma_ppm_per_k: Annotated[float, Field(ge=-5000, le=5000)] | None = None
    """Cubic thermal expansion. For piston apparatus, the maker's temperature coefficient."""
    gamma_half_width_ppm_per_k: Amount | None = None
    """How well that is known. Default: 5 % of it."""
    adjustment: Literal["In", "Ex"] | None = None
    """Glassware: made to contain (In) or to deliver (Ex). Default: as is usual for the kind."""
    division_ul: Microlitres | None = None
    """The smallest division of the scale."""
    scale_length_mm: Millimetres | None = None
    marks_ul: Volumes | None = None
    """Every mark of a device that has several but no scale."""
    bore_mm: Millimetres | None = None
    """Inner diameter at the mark, for the uncertainty of the meniscus. Default: a cautious estimate."""
    line_width_mm: Millimetres | None = None
    sealing_liquid: Literal["water", "mercury"] | None = None
    """Gas burettes and tubes: the liquid that confines the gas in use."""
    waiting_time_s: Seconds | None = None
    """The waiting time printed on the device."""

    @field_validator("variable")
    @classmethod
    def _liquid_handlers_are_variable(cls, variable: bool, info: ValidationInfo) -> bool:
        return variable or info.data.get("kind") == "liquid-handler"

    @property
    def has_tips(self) -> bool:
        return self.kind in ("piston-pipette", "liquid-handler")

    @property
    def is_glassware(self) -> bool:
        return self.kind not in get_args(PistonKind)

    @property
    def has_air_cushion(self) -> bool:
        return self.kind == "piston-pipette" and self.pipette_type == "A"


class Override(Record):
    """Permission to start or finish although the room or the balance falls short. The result lists it."""

    reason: Reason
    waives: Annotated[
        tuple[Literal[CriterionName, "balance", "balance_check"], ...], Field(min_length=1, max_length=16)
    ]
    """Names of room criteria, `balance` (too coarse) or `balance_check` (failed or lapsed)."""


class Evaporation(Record):
    """How the loss between tare and gross is found."""

    method: EvaporationMethod = "levels"
    """`levels`: from the slope of the resting pan. `blank`: from a cycle without a delivery.
    `stated`: from `rate_mg_per_s` or `loss_mg`. `none`: not corrected."""
    rate_mg_per_s: Annotated[float, Field(ge=-10, le=10)] | None = None
    """For `stated`; positive is a loss."""
    loss_mg: Annotated[float, Field(ge=-1000, le=1000)] | None = None
    """For `stated`, or a `blank` already made: the loss in each cycle, whatever its length."""
    blank_s: Annotated[float, Field(ge=1, le=600)] = 30
    """For `blank` without `loss_mg`: how long the pan is left alone before the first tare."""
    half_width_mg: Amount | None = None
    """The largest error of the correction, for the budget."""
    gain_expected: bool = False
    """Allows a negative loss or rate, for a liquid such as DMSO that draws water from the air."""

    @model_validator(mode="after")
    def _figures_fit_method(self) -> Self:
        if self.method == "stated" and (self.rate_mg_per_s is None) == (self.loss_mg is None):
            raise ValueError('the method "stated" needs either rate_mg_per_s or loss_mg')
        if self.rate_mg_per_s is not None and self.method != "stated":
            raise ValueError('rate_mg_per_s needs the method "stated"')
        if self.loss_mg is not None and self.method not in ("stated", "blank"):
            raise ValueError('loss_mg needs the method "stated" or "blank"')
        return self


class Liquid(Record):
    """What is weighed. A liquid that the catalogue knows needs only its name; any other needs its density."""

    name: Name = "water"
    """Such as water, mercury, DMSO or "glycerol 50 % by mass", in any letter case."""
    density_kg_m3: Annotated[float, Field(ge=400, le=20000)] | None = None
    """At `density_at_c`."""
    density_at_c: Annotated[float, Field(ge=-10, le=100)] = 20
    density_slope_kg_m3_per_k: Annotated[float, Field(ge=-3, le=3)] | None = None
    """Negative for a liquid that expands as it warms."""
    density_u_kg_m3: Amount | None = None
    """The standard uncertainty of the density."""
    air_saturated: bool = False
    """Water that has stood in air, up to 25 °C."""
    grade: Name | None = None
    """Such as "ISO 3696 grade 3"."""
    conductivity_us_per_cm: Amount | None = None
    days_in_use: Amount | None = None
    density_slope_u_kg_m3_per_k: Annotated[float, Field(ge=0, le=3)] | None = None
    """The standard uncertainty of the slope."""
    source: LongText | None = None
    """Where the density comes from."""
    from_run: Name | None = None
    """The id of a density run, whose result supplies the name and the density."""

    @model_validator(mode="before")
    @classmethod
    def _from_name_alone(cls, given: object) -> object:
        return {"name": given} if isinstance(given, str) else given


class DensitySample(Record):
    """A liquid whose density is measured in a pycnometer, against water."""

    name: Name
    expected_kg_m3: Annotated[float, Field(ge=400, le=20000)] = 1000
    """A rough value, from which the bench knows what mass to expect."""
    slope_kg_m3_per_k: Annotated[float, Field(ge=-3, le=3)] | None = None
    """The change of density with temperature. Without it, U is larger at other temperatures."""


def _require_rising_curve(pairs: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    if any(a[0] >= b[0] or a[1] >= b[1] for a, b in pairwise(pairs)):
        raise ValueError("list the [wanted_ul, commanded_ul] pairs so that both volumes rise")
    return pairs


CurvePairs = Annotated[
    tuple[tuple[Amount, Amount], ...],
    Field(min_length=2, max_length=200),
    AfterValidator(_require_rising_curve),
]


class LiquidClass(Record):
    """The settings with which a liquid handler was run. A correction holds for these settings only."""

    name: Name
    tip: Name | None = None
    """The type of tip, such as "300 µl filter"."""
    mode: Name | None = None
    """How the liquid is dispensed, such as jet or surface."""
    curve: CurvePairs | None = None
    """The [wanted_ul, commanded_ul] pairs in force during the run. Null: no correction was in force."""
    curves_by_channel: dict[Channel, CurvePairs] | None = None
    """For channels that had a curve of their own in force, in place of `curve`."""

    def curve_for(self, channel: int) -> tuple[tuple[float, float], ...] | None:
        return (self.curves_by_channel or {}).get(channel, self.curve)


class Tips(Record):
    """The tips that are used, and how often they are changed."""

    description: Name | None = None
    """Maker and type."""
    lot: Name | None = None
    change_every: Annotated[int, Field(ge=1, le=1000)] | None = None
    """Deliveries with one tip. Default: as the procedure says."""
    wettings: Annotated[int, Field(ge=0, le=100)] | None = None
    """How often a new tip is wetted before it is used. Default: as the procedure says."""


class AirCushion(Record):
    """A pipette's own air-cushion data, used in place of the procedure's examples."""

    temperature_ul_per_k: Amount | None = None
    humidity_ul_per_pct: Amount | None = None
    pressure_ul_per_hpa: Amount | None = None
    volume_ul: Microlitres | None = None
    """The air between piston and liquid, at the nominal volume."""
    rise_mm: Annotated[float, Field(gt=0, le=300)] | None = None
    """The height of the liquid in the tip, at the nominal volume."""
    use_pressure_hpa: Annotated[float, Field(ge=500, le=1100)] | None = None
    """Air pressure where the pipette is used. The result says what it will deliver there."""

    @model_validator(mode="after")
    def _altitude_is_complete(self) -> Self:
        if self.use_pressure_hpa is not None and None in (self.volume_ul, self.rise_mm):
            raise ValueError("use_pressure_hpa needs volume_ul and rise_mm")
        return self


class Meniscus(Record):
    """Glassware: how the meniscus is set."""

    setting_mm: Millimetres | None = None
    """The largest error in setting it. Default: 0.1 mm."""
    half_width_ul: Amount | None = None
    """The same as a volume, in place of bore and setting."""
    inverted: bool = False
    """A gas burette or tube is tested upside down."""


class PooledRepeatability(Record):
    """The standard deviation of one filling, as the lab has found it over many devices of a kind."""

    sd_ul: Tolerance
    dof: Annotated[float, Field(ge=1, le=1e6)]
    """Its degrees of freedom: the number of fillings less the number of devices."""


class Inspection(Record):
    """The visual checks before the weighing. True means passed, and one false fails the device."""

    material: bool | None = None
    """Material and freedom from flaws."""
    inscriptions: bool | None = None
    marks: bool | None = None
    """The marks are legible."""
    strain: bool | None = None
    """Free of strain."""
    remark: LongText | None = None


class Timing(Record):
    """Delivery and waiting time as observed. A time outside the limits given here fails the device."""

    delivery_s: Seconds | None = None
    delivery_min_s: Seconds | None = None
    delivery_max_s: Seconds | None = None
    waiting_s: Seconds | None = None
    waiting_min_s: Seconds | None = None
    waiting_max_s: Seconds | None = None


class Lot(Record):
    """A lot of identical burettes made from calibrated tubing, of which a tenth get five test points."""

    id: Name
    size: Annotated[int, Field(ge=1, le=100_000)]
    position: Annotated[int, Field(ge=1, le=100_000)]
    """This device's place in the order of testing, from 1."""
    sample_failed: bool = False
    """One of the first tenth has failed."""


def _require_recent(time: datetime) -> datetime:
    """pydantic reads "20261221" as seconds since 1970, which would pass for a long acclimatising."""
    if time.year < 2000:
        raise ValueError("write the date and time, such as 2026-12-21T08:30:00+01:00")
    return time


class RunSpec(Record):
    """The request for one calibration. Only `device` is required; the procedure supplies the rest."""

    device: Device
    procedure: Name | None = None
    """Default: the bench's, or if that is not for this kind of device, the first that is."""
    mode: Literal["triggered", "auto"] = "triggered"
    """`triggered`: a rig sends `tare` and `gross`. `auto`: hands-free."""
    weighing: Literal["add", "remove", "draw-return"] = "add"
    """`draw-return` aspirates from the vessel and dispenses back: two measurements."""
    lifted: bool | None = None
    """The vessel is filled away from the pan. Default: true for glassware."""
    volumes_ul: Volumes | None = None
    """The test volumes, in the order of testing."""
    repeats: Annotated[int, Field(ge=1, le=MAX_MEASUREMENTS)] | None = None
    """For each volume, channel and direction."""
    channels: Annotated[tuple[Channel, ...], Field(min_length=1, max_length=384)] | None = None
    """The channels to test, from 1. Default: all."""
    operator: Name | None = None
    auto_finish: bool = True
    """Finish after the last measurement, without a `finish` request."""
    override: Override | None = None
    stage: Stage = "as-found"
    """Before or after an adjustment."""
    limits: OwnLimits | None = None
    decision_rule: DecisionRule | None = None
    """After ILAC-G8. Default: the procedure's, which is `simple` in all that are built in."""
    min_settle_s: Annotated[float, Field(ge=0, le=600)] | None = None
    """The least time between a delivery and its gross reading."""
    evaporation: Evaporation = Field(default_factory=Evaporation)
    liquid: Liquid | None = None
    """Default: water, but mercury for micro-azotometers and In pipettes under 20 µl."""
    reference_c: Annotated[float, Field(ge=15, le=30)] = 20
    """The temperature at which the volume is stated: 20 °C, or 27 °C in the tropics."""
    weights_density_kg_m3: Annotated[float, Field(ge=2000, le=22000)] = 8000
    """Of the weights that adjusted the balance: 8400 for brass."""
    handling_pct: Percent | None = None
    """The half-width for handling, in % of the test volume. A minimum in the procedure still holds."""
    tips: Tips | None = None
    air_cushion: AirCushion | None = None
    meniscus: Meniscus | None = None
    inspection: Inspection | None = None
    timing: Timing | None = None
    lot: Lot | None = None
    customer: LongText | None = None
    """Name and address."""
    order: Name | None = None
    arrived: Annotated[AwareDatetime, AfterValidator(_require_recent)] | None = None
    """When the device came into the room, with a UTC offset. The acclimatising time is then checked."""
    condition: LongText | None = None
    """The state in which the device was received."""
    notes: LongText | None = None
    simulated: bool = False
    """No real device was weighed. The certificate says so."""
    purpose: Purpose | None = None
    """Default: the procedure's, which is `calibration` in all that are built in. Only a full calibration
    moves the due date. `tuning` goes on until `finish`, and gives no certificate and no register entry."""
    work_done: LongText | None = None
    """What was adjusted or repaired before an as-left run."""
    settle: bool = False
    """Triggered runs: the answer to `gross` is provisional, and `measurement_settled` follows.
    Hands-free runs and `delivered` always settle."""
    net_readings: bool = False
    """With a print key: each printed value is a net mass, as the balance is tared before each delivery."""
    liquid_class: LiquidClass | None = None
    dispenses_per_aspiration: Annotated[int, Field(ge=1, le=1000)] = 1
    """How many weighed deliveries come from one aspiration. The result then shows the order effect."""
    pooled_repeatability: PooledRepeatability | None = None
    """Glassware: used for a point with one filling. Default: as the procedure says."""
    density: DensitySample | None = None
    """Makes this a density run: a pycnometer is weighed with water (channel 1) and the sample (channel 2)."""
