"""The go/no-go check of a flask against an overflow pipette."""

from typing import Annotated, Literal

from pydantic import AwareDatetime, Field

from aliquot.metrology.errors import InputError
from aliquot.metrology.planning.specification import Device
from aliquot.metrology.record import LongText, Name, Record
from aliquot.metrology.result import Verdict


class OverflowCheck(Record):
    """A flask filled from an overflow pipette, without a balance."""

    device: Device
    standard: Name
    """The overflow pipette, with its certificate."""
    observed: Literal["within", "near-limit", "outside"]
    """Where the meniscus came to stand, against the flask's limits."""
    water_c: Annotated[float, Field(ge=0, le=40)] | None = None
    time: AwareDatetime | None = None
    operator: Name | None = None
    customer: LongText | None = None
    order: Name | None = None
    notes: LongText | None = None


class OverflowResult(Record):
    """The record of a go/no-go check. It has no error figure."""

    schema_id: str = Field(default="aliquot.overflow-check/1", alias="schema")
    check: OverflowCheck
    verdict: Verdict
    must_be_weighed: bool
    text: str


_OUTCOMES: dict[str, tuple[Verdict, str]] = {
    "within": ("pass", "The flask is within its limits. This check gives no figure for its error."),
    "near-limit": ("not_judged", "The flask is near a limit and must be weighed."),
    "outside": ("fail", "The flask is outside its limits. This check gives no figure for its error."),
}


def overflow_check(check: OverflowCheck) -> OverflowResult:
    """Judge a go/no-go check, which is allowed for flasks from 100 ml."""
    if check.device.kind != "flask" or check.device.nominal_ul < 100_000:
        raise InputError(
            "Only a flask of 100 ml or more may be checked by overflow pipette. Weigh this device."
        )
    verdict, text = _OUTCOMES[check.observed]
    return OverflowResult(check=check, verdict=verdict, must_be_weighed=verdict == "not_judged", text=text)
