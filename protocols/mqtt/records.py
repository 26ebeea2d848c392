"""Requests about the runs and certificates on record, and their answers. The register's are in `devices`."""

from datetime import date
from typing import Annotated, Any, Literal

from pydantic import AwareDatetime, Field

from aliquot.metrology.balance_check import BalanceCheck
from aliquot.metrology.environment import CriterionName, Quantity
from aliquot.metrology.planning.plan import Conversion
from aliquot.metrology.planning.specification import Kind, Purpose, RunSpec, Stage
from aliquot.metrology.record import Identifier, LongText, Name, Reason, Record
from aliquot.metrology.result import Measurement, Point, Result, Verdict
from aliquot.metrology.traceability import BalanceRecord, SensorRecord
from aliquot.protocols.mqtt.events import Event
from aliquot.protocols.mqtt.requests import BalanceRequest, Request, WholeNumber

RunStatus = Literal["running", "finished", "aborted"]
PageSize = Annotated[int, Field(ge=1, le=500)]
CertificateNumbers = Annotated[tuple[Identifier, ...], Field(min_length=1, max_length=500)]


class Approval(Record):
    """One person's approval of a certificate."""

    certificate_number: str
    by: str
    time: AwareDatetime
    signed: bool = False
    """It was signed with the person's password. Otherwise `by` is only a name that the caller gave."""


class Correction(Record):
    """A correction, which replaces a certificate with a new one."""

    certificate_number: str
    """Of the new certificate."""
    replaces: str
    by: str
    reason: str
    changes: dict[str, str | None]
    time: AwareDatetime
    signed: bool = False
    """It was signed with the person's password."""


class GetRunRequest(BalanceRequest):
    """Asks for one run."""

    run_id: Name | None = None
    """Default: the balance's latest run."""
    certificate_number: Name | None = None
    """In place of `run_id`. The result is then that very document, even if it has been replaced."""


class RunRecord(Record):
    """A run with its measurements and, once it has finished, its result."""

    run_id: str
    state: RunStatus
    request: RunSpec
    balances: tuple[str, ...]
    measurements: tuple[Measurement, ...]
    points: tuple[Point, ...]
    """Every planned point with its limits. Provisional until there is a result."""
    result: Result | None
    """The run's newest document, unless another was asked for."""
    approvals: tuple[Approval, ...] = ()
    """Of that document."""
    replaced_by: str | None = None
    """The number of the correction that replaces that document."""
    corrections: tuple[Correction, ...] = ()
    """All of the run's, oldest first."""
    as_found_number: str | None = None
    """For an as-left run: the certificate of the as-found run that belongs with it."""
    as_left_number: str | None = None
    """For an as-found run: the certificate of the as-left run that followed it."""


class Selection(Record):
    """Filters for a list, which is sorted newest first. Every filter that is given must hold."""

    from_date: date | None = None
    """The first day, in UTC. A run counts by its start."""
    to_date: date | None = None
    """The last day."""
    verdict: Verdict | None = None
    balance: Name | None = None
    limit: PageSize = 50
    cursor: WholeNumber | None = None
    """The `next_cursor` of the page before."""


class RunSelection(Selection):
    """Filters for the list of runs."""

    device_id: Identifier | None = None
    state: RunStatus | None = None
    purpose: Purpose | None = None
    search: Name | None = None
    """Words that must all occur, in any letter case, in the device's id or serial number, the certificate's
    number, the run's id, the operator, the customer or the order."""
    customer: LongText | None = None
    """Words that must all occur in the customer, in any letter case."""
    order: Name | None = None
    """The whole order, in any letter case."""
    approved: bool | None = None
    """False lists the certificates that are not yet approved."""


class ListRunsRequest(RunSelection, Request):
    """Asks for a page of runs."""


class RunSummary(Record):
    """One run in a list, with its corrections applied."""

    run_id: str
    state: RunStatus
    balance: str
    device_id: str
    kind: Kind
    nominal_ul: float
    procedure: str
    stage: Stage
    operator: str | None
    started: AwareDatetime
    ended: AwareDatetime | None
    verdict: Verdict | None
    certificate_number: str | None
    """Of the newest document."""
    approved: bool
    """That document has an approval."""
    purpose: Purpose = "calibration"
    full_calibration: bool = False
    """It is a finished calibration of all of the device's channels and volumes."""
    typed: bool = False
    """It was put on record from a table. `started` and `ended` are then the table's dates."""
    customer: str | None = None
    order: str | None = None


class RunPage(Record):
    """A page of runs."""

    runs: tuple[RunSummary, ...]
    next_cursor: int | None
    """Null on the last page."""


class ListChecksRequest(Selection, Request):
    """Asks for a page of balance checks."""


class CheckSummary(Record):
    """One finished balance check."""

    time: AwareDatetime
    balance: str
    operator: str | None
    verdict: Verdict
    check: BalanceCheck


class CheckPage(Record):
    """A page of balance checks."""

    checks: tuple[CheckSummary, ...]
    next_cursor: int | None


class SignedRequest(Request):
    """A request that needs a signature once people are enrolled."""

    signature: Annotated[str, Field(min_length=1, max_length=50_000)] | None = None
    """Made from the answer to `get_challenge` and the password, by `aliquot.protocols.signing`."""


class ApprovalInput(Record):
    """Who approves which certificate."""

    certificate_number: Identifier
    by: Identifier


class ApproveRequest(ApprovalInput, SignedRequest):
    """Approves a certificate."""


class Changes(Record):
    """What a correction may change: nothing that enters a figure. A null removes an entry."""

    device_id: Identifier | None = None
    maker: Name | None = None
    model: Name | None = None
    serial_number: Name | None = None
    stage: Stage | None = None
    operator: Name | None = None
    customer: LongText | None = None
    order: Name | None = None
    condition: LongText | None = None
    notes: LongText | None = None
    tips_description: Name | None = None
    tips_lot: Name | None = None
    lab_name: Name | None = None
    lab_address: LongText | None = None
    lab_country: Annotated[str, Field(pattern="^[A-Z]{2}$")] | None = None
    lab_contact: Name | None = None
    lab_accreditation: LongText | None = None


class CorrectionInput(Record):
    """Who corrects which certificate, why and how."""

    certificate_number: Identifier
    """Of the certificate that is to be replaced."""
    by: Identifier
    reason: Reason
    changes: Changes


class CorrectRequest(CorrectionInput, SignedRequest):
    """Replaces a certificate with a corrected one."""


class GetEvidenceRequest(GetRunRequest):
    """Asks for the raw readings behind one measurement."""

    index: WholeNumber
    """The measurement's, from 1."""


class Derivation(Record):
    """One step from the readings to the volume."""

    name: str
    value: float | None
    unit: str
    how: str


class Evidence(Record):
    """The readings, calibrations and formulas behind one measurement."""

    measurement: Measurement
    seq: int
    """Of the event that holds it."""
    hash: str
    weighing: dict[str, Any]
    """As stored. `tare.readings` and `gross.readings` are [monotonic time in s, mass in g, stable flag]."""
    balance: BalanceRecord
    """With its calibration as it was then; so are the sensors."""
    sensors: tuple[SensorRecord, ...]
    entered: tuple[Quantity, ...]
    """The room's values that were stated and not measured."""
    failing: tuple[CriterionName, ...]
    conversion: Conversion
    steps: tuple[Derivation, ...]
    """Computed afresh from the above."""


class EventsRequest(Request):
    """Asks for a page of stored events, oldest first."""

    since: WholeNumber = 0
    """A `seq`; the page starts after it."""
    limit: Annotated[int, Field(ge=1, le=1000)] = 500


class EventPage(Record):
    """A page of stored events."""

    events: tuple[dict[str, Any], ...]
    last_seq: int
    """The newest event on record."""
    more: bool
    """Ask again, with the page's last `seq` as `since`."""


class ResultRecorded(Event):
    """The result of typed weighings was put on record. `get_run` returns it."""

    TYPE = "result_recorded"

    run_id: str
    device_id: str
    verdict: Verdict
    certificate_number: str
