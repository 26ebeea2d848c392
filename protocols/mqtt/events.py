"""What happens on a bench. On `event/<type>` each comes as one object with the keys of `Envelope`."""

from typing import Any, ClassVar, Literal

from pydantic import AwareDatetime

from aliquot.metrology.balance_check import BalanceCheck
from aliquot.metrology.environment import CriterionName
from aliquot.metrology.planning.specification import Device, Stage
from aliquot.metrology.record import Record
from aliquot.metrology.result import Measurement, Point, Verdict
from aliquot.protocols.mqtt.requests import StatedEnvironment
from aliquot.protocols.mqtt.state import InstrumentState


class Envelope(Record):
    seq: int
    """Counts a bench's events from 1 with no gap. An event that comes twice has the same."""
    time: AwareDatetime
    bench: str
    type: str


class Event(Record):
    TYPE: ClassVar[str]


class RunStarted(Event):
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


class TareTaken(Event):
    TYPE = "tare"

    run_id: str | None
    """Null during a balance check."""
    balance: str
    tare_g: float


class GrossTaken(Event):
    TYPE = "gross"

    run_id: str
    balance: str
    gross_g: float


class Measured(Measurement, Event):
    TYPE = "measurement"


class Discarded(Event):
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
    """The evaporation rate for the rest of the run."""

    TYPE = "blank"

    run_id: str
    balance: str
    evaporation_mg_per_s: float
    duration_s: float


class CriterionFailed(Event):
    """The first time in a run that this criterion fails."""

    TYPE = "criterion_failed"

    run_id: str
    criterion: CriterionName
    waived: bool
    sentence: str


class PointFinished(Point, Event):
    """Provisional: a later discard, failed criterion or test volume may change it. The result is final."""

    TYPE = "point_finished"

    run_id: str


class RunFinished(Event):
    """The result follows on `result/<balance>`."""

    TYPE = "run_finished"

    run_id: str
    balance: str
    balances: tuple[str, ...]
    device_id: str
    verdict: Verdict
    certificate_number: str


class RunAborted(Event):
    TYPE = "run_aborted"

    run_id: str
    balance: str
    balances: tuple[str, ...]
    reason: str | None


class ConditionsChanged(Event):
    TYPE = "conditions_changed"

    ready: bool
    failing: tuple[CriterionName, ...]
    sentences: tuple[str, ...]


class InstrumentChanged(InstrumentState, Event):
    TYPE = "instrument_changed"


class EnvironmentEntered(StatedEnvironment, Event):
    """All stated values that are now in force."""

    TYPE = "environment_entered"


class BalanceZeroed(Event):
    TYPE = "balance_zeroed"

    balance: str


class CheckStarted(Event):
    TYPE = "check_started"

    balance: str
    weight_g: float
    total: int
    operator: str | None


class CheckWeighed(Event):
    """One loading with the reference weight."""

    TYPE = "check_weighing"

    balance: str
    index: int
    mass_g: float


class CheckAborted(Event):
    TYPE = "check_aborted"

    balance: str
    reason: str | None


class BalanceChecked(Event):
    TYPE = "balance_checked"

    balance: str
    operator: str | None
    verdict: Verdict
    check: BalanceCheck


class CertificateApproved(Event):
    TYPE = "certificate_approved"

    run_id: str
    certificate_number: str
    by: str


class CertificateCorrected(Event):
    """`get_run` has the new document."""

    TYPE = "certificate_corrected"

    run_id: str
    certificate_number: str
    replaces: str
    by: str
    reason: str
    changes: dict[str, str | None]


class DevicesRegistered(Event):
    TYPE = "devices_registered"

    by: str | None
    devices: tuple[dict[str, Any], ...]
    """For each device that changed, all that the lab has now said of it, keyed as in `register_devices`."""
