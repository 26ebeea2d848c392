"""What happens on a bench. On `event/<type>` each comes as one object with the keys of `Envelope`."""

from typing import Any, ClassVar, Literal

from pydantic import AwareDatetime

from aliquot.metrology.balance_check import BalanceCheck
from aliquot.metrology.environment import CriterionName
from aliquot.metrology.evaluation.remarks import Value
from aliquot.metrology.planning.specification import Device, Stage
from aliquot.metrology.record import Record
from aliquot.metrology.result import Measurement, Point, Verdict
from aliquot.protocols.mqtt.requests import StatedEnvironment
from aliquot.protocols.mqtt.state import InstrumentState


class Envelope(Record):
    """The keys that every event has."""

    seq: int
    """Counts a bench's events from 1 with no gap. An event that comes twice has the same."""
    time: AwareDatetime
    bench: str
    type: str


class Event(Record):
    """The base of all events."""

    TYPE: ClassVar[str]


class RunStarted(Event):
    """A run was opened."""

    TYPE = "run_started"

    run_id: str
    balance: str
    balances: tuple[str, ...]
    procedure: str
    mode: Literal["triggered", "auto"]
    stage: Stage
    operator: str | None
    device: Device
    total: int
    purpose: str = "calibration"


class TareTaken(Event):
    """The reading before a delivery was taken."""

    TYPE = "tare"

    run_id: str | None
    """Null during a balance check."""
    balance: str
    tare_g: float


class GrossTaken(Event):
    """The reading after a delivery was taken."""

    TYPE = "gross"

    run_id: str
    balance: str
    gross_g: float


class Measured(Measurement, Event):
    """A delivery was weighed."""

    TYPE = "measurement"


class MeasurementSettled(Measurement, Event):
    """A measurement again, under the same `index`, with its settled mass. It replaces the first."""

    TYPE = "measurement_settled"

    announced_time: AwareDatetime | None = None
    """The `time` of the `measurement` event that this one replaces."""


class RunRemark(Event):
    """Something happened that the run's result will list."""

    TYPE = "run_remark"

    run_id: str
    kind: Literal["deviation", "note"]
    code: str
    text: str
    values: dict[str, Value]


class Discarded(Event):
    """A measurement was left out of the figures."""

    TYPE = "measurement_discarded"

    run_id: str
    index: int
    reason: str


class StepNotCounted(Event):
    """The pan's load changed in the run's direction, and no measurement came of it."""

    TYPE = "unexpected_step"

    run_id: str | None
    balance: str
    step_mg: float
    """Negative if the reading fell."""
    reason: str


class BlankTaken(Event):
    """A blank gave the evaporation rate for the rest of the run."""

    TYPE = "blank"

    run_id: str
    balance: str
    evaporation_mg_per_s: float
    duration_s: float
    u_mg_per_s: float = 0.0
    """The standard uncertainty of the rate."""


class CriterionFailed(Event):
    """A criterion of the room failed for the first time in this run."""

    TYPE = "criterion_failed"

    run_id: str
    criterion: CriterionName
    waived: bool
    sentence: str


class PointFinished(Point, Event):
    """A test point has all its measurements. Its figures may still change until the run is finished."""

    TYPE = "point_finished"

    run_id: str


class RunFinished(Event):
    """A run ended with a result, which follows on `result/<balance>`."""

    TYPE = "run_finished"

    run_id: str
    balance: str
    balances: tuple[str, ...]
    device_id: str
    verdict: Verdict
    certificate_number: str
    """Empty for a tuning run, which gives no certificate."""


class RunAborted(Event):
    """A run ended without a result."""

    TYPE = "run_aborted"

    run_id: str
    balance: str
    balances: tuple[str, ...]
    reason: str | None


class ConditionsChanged(Event):
    """The set of failing room criteria changed."""

    TYPE = "conditions_changed"

    ready: bool
    failing: tuple[CriterionName, ...]
    sentences: tuple[str, ...]


class InstrumentChanged(InstrumentState, Event):
    """The state of an instrument changed."""

    TYPE = "instrument_changed"


class EnvironmentEntered(StatedEnvironment, Event):
    """The stated values changed. It gives all that are now in force."""

    TYPE = "environment_entered"


class BalanceZeroed(Event):
    """A balance was zeroed on request."""

    TYPE = "balance_zeroed"

    balance: str


class CheckStarted(Event):
    """A balance check was opened."""

    TYPE = "check_started"

    balance: str
    weight_g: float
    total: int
    operator: str | None


class CheckWeighed(Event):
    """The reference weight was weighed once."""

    TYPE = "check_weighing"

    balance: str
    index: int
    mass_g: float


class CheckAborted(Event):
    """A balance check ended without a verdict."""

    TYPE = "check_aborted"

    balance: str
    reason: str | None


class BalanceChecked(Event):
    """A balance check ended with a verdict."""

    TYPE = "balance_checked"

    balance: str
    operator: str | None
    verdict: Verdict
    check: BalanceCheck


class CertificateApproved(Event):
    """A certificate was approved."""

    TYPE = "certificate_approved"

    run_id: str
    certificate_number: str
    by: str


class CertificateCorrected(Event):
    """A certificate was replaced by a corrected one, which `get_run` returns."""

    TYPE = "certificate_corrected"

    run_id: str
    certificate_number: str
    replaces: str
    by: str
    reason: str
    changes: dict[str, str | None]


class DevicesRegistered(Event):
    """Devices were added to the register, or changed in it."""

    TYPE = "devices_registered"

    by: str | None
    devices: tuple[dict[str, Any], ...]
    """For each device that changed, all that the lab has now said of it, keyed as in `register_devices`."""
