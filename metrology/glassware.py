"""The rules of PTB-Prüfregeln 21 for glassware: test points, lots, the meniscus and the go/no-go check."""

import math
from typing import Annotated, Literal

from pydantic import AwareDatetime, Field

from aliquot.metrology.density import require
from aliquot.metrology.errors import InputError
from aliquot.metrology.planning.specification import Device, Lot
from aliquot.metrology.record import Name, Prose, Record
from aliquot.metrology.result import Verdict
from aliquot.metrology.traceability import correction_at

GRADUATED = ("graduated-pipette", "burette", "cylinder", "gas-burette", "gas-tube", "micro-azotometer")

# Bore in mm, then the correction in µl for each pair in _PAIRS. The print lacks the minus sign of −36.
_PAIRS = (("mercury", "mercury"), ("mercury", "water"), ("water", "water"))
_GAS_MENISCUS = (
    (0.6, 0.04, -0.03, -0.1),
    (0.8, 0.1, -0.1, -0.3),
    (1, 0.2, -0.2, -0.5),
    (1.5, 0.8, -0.5, -1.8),
    (2, 1.8, -1.2, -4.2),
    (3, 6.1, -2.7, -11.5),
    (4, 11.2, -4.4, -20),
    (5, 17.4, -6.3, -30),
    (6, 26.6, -8.2, -43),
    (7, 39.2, -10.4, -60),
    (8, 55.6, -12.7, -81),
    (9, 75, -16, -107),
    (10, 94, -21, -136),
    (11, 112, -28, -168),
    (12, 132, -36, -204),
    (13, 150, -47, -244),
    (14, 172, -59, -290),
    (15, 192, -72, -336),
    (16, 212, -88, -388),
    (17, 231, -105, -441),
)


def meniscus_ul(bore_mm: float, setting_mm: float) -> float:
    """The volume by which a meniscus set that far from the mark is off."""
    return math.pi / 4 * bore_mm**2 * setting_mm


def gas_meniscus_correction_ul(
    bore_mm: float, sealing_liquid: str, test_liquid: str, line_width_mm: float = 0.0
) -> float:
    """What to add to the volume of a gas burette or tube tested upside down or with another liquid.

    The table's value is interpolated, and enlarged by the cylinder of bore and line width.
    """
    if (sealing_liquid, test_liquid) not in _PAIRS:
        raise InputError(
            f"No meniscus correction is known for a device sealed with {sealing_liquid} and tested with "
            f"{test_liquid}. Test it with its sealing liquid or with water."
        )
    require("The bore", bore_mm, 0, 17, "mm", "The table of meniscus corrections ends there.")
    if bore_mm < _GAS_MENISCUS[0][0]:
        return 0.0
    column = 1 + _PAIRS.index((sealing_liquid, test_liquid))
    tabled_ul = correction_at(tuple((row[0], row[column]) for row in _GAS_MENISCUS), bore_mm)
    return tabled_ul + math.copysign(meniscus_ul(bore_mm, line_width_mm), tabled_ul)


def lot_points(lot: Lot) -> int:
    """Five points for the first tenth of a lot; three for the rest, unless one of that tenth failed."""
    if lot.position > lot.size:
        raise InputError(f"lot.position is {lot.position} in a lot of {lot.size}. Count from 1 to its size.")
    return 5 if lot.sample_failed or lot.position <= math.ceil(lot.size / 10) else 3


def points_to_test(device: Device, lot: Lot | None = None) -> tuple[float, ...]:
    """Every mark of a device without a scale, or three or five marks spread over a scale, in µl.

    A scale gets five if it has more than 250 divisions or 250 mm, or if nothing is known of it.
    """
    nominal_ul, division_ul = device.nominal_ul, device.division_ul
    if device.marks_ul:
        return tuple(sorted(set(device.marks_ul)))
    if device.kind not in GRADUATED:
        return (nominal_ul,)
    if lot is not None:
        count = lot_points(lot)
    else:
        long = (
            division_ul is None
            or round(nominal_ul / division_ul) > 250
            or (device.scale_length_mm or 0) > 250
        )
        count = 5 if long else 3
    step_ul = division_ul or nominal_ul / 10
    marks = {float(f"{round(nominal_ul * i / count / step_ul) * step_ul:.12g}") for i in range(1, count)}
    return (*sorted(mark for mark in marks if 0 < mark < nominal_ul), nominal_ul)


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
    customer: Prose | None = None
    order: Name | None = None
    notes: Prose | None = None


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
