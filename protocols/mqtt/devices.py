"""Requests about the register of devices, and their answers."""

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import AwareDatetime, Field, model_validator

from aliquot.metrology.planning.specification import Device, Direction, Stage
from aliquot.metrology.record import Mark, Name, Record
from aliquot.metrology.result import Verdict
from aliquot.protocols.mqtt.records import PageSize
from aliquot.protocols.mqtt.requests import Request, WholeNumber

Day = Annotated[date, Field(ge=date(1900, 1, 1), le=date(2999, 12, 31))]
DueBasis = Literal["stated", "interval", "default_interval", "failed"]


class Registration(Record):
    """What a lab says of one device. A key that is left out changes nothing, and a null withdraws it."""

    device: dict[str, Any]
    """Keys as in `start`. A new device needs `id`, `kind` and `nominal_ul`, a known one its `id`."""
    interval_months: Annotated[int, Field(ge=1, le=1200)] | None = None
    interval_days: Annotated[int, Field(ge=1, le=36_500)] | None = None
    calibrated: Day | None = None
    """When it was last calibrated elsewhere."""
    due: Day | None = None
    """It holds until the device's next calibration here."""

    @model_validator(mode="after")
    def _one_interval(self) -> Self:
        if self.interval_months and self.interval_days:
            raise ValueError("give the interval in months or in days, not both")
        return self


class Registrar(Record):
    by: Name | None = None


class RegisterDevicesRequest(Registrar, Request):
    """All of them are registered, or none."""

    devices: Annotated[tuple[Registration, ...], Field(min_length=1, max_length=500)]


class Registered(Record):
    """Numbers of devices."""

    added: int
    changed: int
    unchanged: int


class ListDevicesRequest(Request):
    due_by: date | None = None
    """Only those that are due on or before this day."""
    limit: PageSize = 100
    """How many to look at, in the order of their ids. With `due_by` a page may hold fewer, or none."""
    cursor: Name | None = None
    """The `next_cursor` of the page before."""


class DeviceSummary(Record):
    device: Device
    """What a `start` with its id alone would use."""
    interval_months: int | None
    interval_days: int | None
    calibrated: date | None
    """The day of its last valid calibration."""
    verdict: Verdict | None
    """Of that calibration, if it was made here."""
    certificate_number: str | None
    due: date | None
    due_basis: DueBasis | None
    """`default_interval` is twelve months. A device that has `failed` is due at once."""


class DevicePage(Record):
    devices: tuple[DeviceSummary, ...]
    next_cursor: str | None
    """Null on the last page."""


class GetDeviceRequest(Request):
    device_id: Mark
    limit: PageSize = 50
    """Of the history."""
    cursor: WholeNumber | None = None


class PointSummary(Record):
    """Named as in a result's point."""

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
    run_id: str
    certificate_number: str
    finished: AwareDatetime
    stage: Stage
    verdict: Verdict
    points: tuple[PointSummary, ...]


class DeviceRecord(DeviceSummary):
    history: tuple[PastResult, ...]
    """Its finished runs, newest first."""
    next_cursor: int | None
