"""Requests about the register of devices, and their answers."""

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import AwareDatetime, Field, model_validator

from aliquot.metrology.planning.specification import Device, Direction, Purpose, Stage
from aliquot.metrology.record import Identifier, LongText, Name, Record
from aliquot.metrology.result import Verdict
from aliquot.protocols.mqtt.records import PageSize
from aliquot.protocols.mqtt.requests import Request, WholeNumber

Day = Annotated[date, Field(ge=date(1900, 1, 1), le=date(2999, 12, 31))]
DueBasis = Literal["stated", "interval", "default_interval", "failed"]


class Registration(Record):
    """One device's entry in the register. A key that is left out changes nothing; a null clears it."""

    device: dict[str, Any]
    """Keys as in `start`. A new device needs `id`, `kind` and `nominal_ul`, a known one its `id`."""
    interval_months: Annotated[int, Field(ge=1, le=1200)] | None = None
    interval_days: Annotated[int, Field(ge=1, le=36_500)] | None = None
    calibrated: Day | None = None
    """When it was last calibrated elsewhere. It cannot be in the future."""
    due: Day | None = None
    """It holds until the device's next calibration here, or until a shorter interval is set."""
    customer: LongText | None = None
    order: Name | None = None
    """The order under which it is to be calibrated."""
    distinct: bool = False
    """Confirms a new id that differs from a known one only in letter case."""

    @model_validator(mode="after")
    def _one_interval(self) -> Self:
        if self.interval_months and self.interval_days:
            raise ValueError("give the interval in months or in days, not both")
        return self


class Registrar(Record):
    """Who registers devices."""

    by: Name | None = None


class RegisterDevicesRequest(Registrar, Request):
    """Registers all of the devices, or none if one has a mistake."""

    devices: Annotated[tuple[Registration, ...], Field(min_length=1, max_length=500)]


class Registered(Record):
    """How many devices were added, changed and left unchanged."""

    added: int
    changed: int
    unchanged: int


class ListDevicesRequest(Request):
    """Asks for a page of the register."""

    due_by: date | None = None
    """Only those that are due on or before this day."""
    search: Name | None = None
    """Words that must all occur, in any letter case, in its id, names, customer or order."""
    limit: PageSize = 100
    """How many to look at, in the order of their ids. With `due_by` a page may hold fewer, or none."""
    cursor: Name | None = None
    """The `next_cursor` of the page before."""


class DeviceSummary(Record):
    """A device with its last calibration and its due date."""

    device: Device
    """What a `start` with its id alone would use."""
    interval_months: int | None
    interval_days: int | None
    calibrated: date | None
    """The day of its last full calibration that passed or failed."""
    verdict: Verdict | None
    """Of the run here that decides the due date: that calibration, or a later run that failed."""
    certificate_number: str | None
    due: date | None
    due_basis: DueBasis | None
    """`default_interval` is twelve months. A device that has `failed` is due at once."""
    customer: str | None = None
    order: str | None = None
    """The order that it is registered for, until it has passed a full calibration under it."""


class DevicePage(Record):
    """A page of the register."""

    devices: tuple[DeviceSummary, ...]
    next_cursor: str | None
    """Null on the last page."""


class MatchDevicesRequest(Request):
    """Looks up an id that was scanned or typed."""

    text: Identifier


class DeviceMatches(Record):
    """The device with that id, or else up to five that it may have meant."""

    exact: DeviceSummary | None
    similar: tuple[DeviceSummary, ...]
    """The best first: another spelling, that serial number, a longer id, one typing error."""


class GetDeviceRequest(Request):
    """Asks for one device with its history."""

    device_id: Identifier
    limit: PageSize = 50
    """Of the history."""
    cursor: WholeNumber | None = None


class PointSummary(Record):
    """The main figures of one point of a result."""

    target_ul: float
    channel: int
    direction: Direction
    n: int
    systematic_ul: float | None
    systematic_pct: float | None
    systematic_limit_ul: float | None
    cv_pct: float | None
    expanded_ul: float | None
    verdict: Verdict


class PastResult(Record):
    """One finished run in a device's history."""

    run_id: str
    certificate_number: str
    finished: AwareDatetime
    stage: Stage
    verdict: Verdict
    points: tuple[PointSummary, ...]
    purpose: Purpose = "calibration"
    full_calibration: bool = False


class DeviceRecord(DeviceSummary):
    """A device with a page of its history."""

    history: tuple[PastResult, ...]
    """Its finished calibrations and checks, newest first."""
    next_cursor: int | None
