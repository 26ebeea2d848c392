"""A check of the balance with a reference weight."""

from collections.abc import Sequence
from datetime import date
from statistics import fmean, stdev
from typing import Annotated

from pydantic import Field

from aliquot.metrology.density import require
from aliquot.metrology.errors import InputError
from aliquot.metrology.evaluation.decision import decide, worst
from aliquot.metrology.evaluation.remarks import figure
from aliquot.metrology.planning.field_types import Amount
from aliquot.metrology.planning.procedure import Procedure
from aliquot.metrology.record import Name, Record
from aliquot.metrology.result import Verdict
from aliquot.metrology.traceability import BalanceRecord


class ReferenceWeight(Record):
    """A calibrated weight with which a balance is checked."""

    id: Name | None = None
    mass_g: Annotated[float, Field(ge=1e-5, le=1e5)]
    """The conventional mass on its certificate."""
    uncertainty_mg: Amount = 0
    """Expanded."""
    k: Annotated[float, Field(ge=1, le=10)] = 2
    certificate: Name | None = None
    due: date | None = None


class BalanceCheck(Record):
    """The result of a balance check. A limit is null where the procedure sets none."""

    balance: BalanceRecord
    weight: ReferenceWeight
    procedure: str
    volume_ul: float
    """The volume whose demands were applied."""
    readings_g: tuple[float, ...]
    n: int
    mean_g: float
    error_mg: float
    """Mean minus the weight's mass."""
    sd_mg: float
    error_limit_mg: float | None
    repeatability_limit_mg: float | None
    readability_limit_mg: float | None
    error_verdict: Verdict
    """Conditional where the error is within the weight's own uncertainty of the limit."""
    repeatability_verdict: Verdict
    readability_verdict: Verdict
    verdict: Verdict
    text: str


def check_balance(
    weight: ReferenceWeight,
    readings_g: Sequence[float],
    balance: BalanceRecord,
    procedure: Procedure,
    *,
    volume_ul: float | None = None,
    device_limit_ul: float | None = None,
    day: date | None = None,
) -> BalanceCheck:
    """Judge 2 to 100 net readings of a weight against what the procedure asks for `volume_ul`.

    That volume defaults to the water that weighs as much. The error may be as large as the
    procedure's expanded uncertainty for the balance, and the standard deviation half of it.
    Procedures for glassware state their demands as shares of `device_limit_ul`; there, the coarsest
    readability also serves as the limit of the error. Given the `day`, the text tells of an overdue weight.
    """
    if not 2 <= len(readings_g) <= 100:
        raise InputError(f"A balance check needs 2 to 100 readings, not {len(readings_g)}. Ten are usual.")
    for reading_g in readings_g:
        require("A reading", reading_g, -1e7, 1e7, "g")
    volume_ul = weight.mass_g * 1000 if volume_ul is None else volume_ul
    require("The volume", volume_ul, 0.001, 1e8, "µl")
    if device_limit_ul is not None:
        require("The device's limit", device_limit_ul, 1e-6, 1e8, "µl")
    demand = procedure.balance.demand(volume_ul, device_limit_ul)
    error_limit_mg = demand.uncertainty_mg or demand.readability_mg
    sd_limit_mg = demand.repeatability_mg or (error_limit_mg and error_limit_mg / 2)
    mean_g = fmean(readings_g)
    error_mg, sd_mg = round((mean_g - weight.mass_g) * 1000, 7), round(stdev(readings_g) * 1000, 7)
    parts = {
        "error": (error_mg, error_limit_mg, weight.uncertainty_mg * 2 / weight.k),
        "repeatability": (sd_mg, sd_limit_mg, 0.0),
        "readability": (balance.readability_mg, demand.readability_mg, 0.0),
    }
    verdicts = {name: decide(*part, "four-way") for name, part in parts.items()}
    phrases = [
        f"{name} {_mg(value)}" + (f" (limit {_mg(limit)})" if limit else " (no limit)")
        for name, (value, limit, _) in parts.items()
    ]
    text = f"For {figure(volume_ul)} µl under {procedure.id}: {', '.join(phrases)}."
    if day and weight.due and weight.due < day:
        text += f" The weight was due for calibration on {weight.due}."
    return BalanceCheck(
        balance=balance,
        weight=weight,
        procedure=procedure.id,
        volume_ul=volume_ul,
        readings_g=tuple(readings_g),
        n=len(readings_g),
        mean_g=mean_g,
        error_mg=error_mg,
        sd_mg=sd_mg,
        error_limit_mg=error_limit_mg,
        repeatability_limit_mg=sd_limit_mg,
        readability_limit_mg=demand.readability_mg,
        error_verdict=verdicts["error"],
        repeatability_verdict=verdicts["repeatability"],
        readability_verdict=verdicts["readability"],
        verdict=worst(verdicts.values()),
        text=text,
    )


def _mg(value_mg: float) -> str:
    return f"{figure(float(f'{value_mg:z.3g}'))} mg"
