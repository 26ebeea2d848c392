"""Typed weighings as the measurements of a planned run."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from statistics import median

from aliquot.metrology.environment import KEYS, CriterionName, Environment
from aliquot.metrology.errors import InputError
from aliquot.metrology.evaluation.remarks import figure, figures
from aliquot.metrology.planning.plan import Plan
from aliquot.metrology.planning.specification import Direction
from aliquot.metrology.result import Measurement
from aliquot.metrology.room import Criterion, judge_rows
from aliquot.metrology.traceability import BalanceRecord, SensorRecord
from aliquot.metrology.volume import expected_mg, volume_of
from aliquot.protocols.tables.weighings import TypedWeighing, Weighings

# No fault makes a device deliver three times its volume; a slipped decimal mark or a sum does.
MOST_OF_TARGET = 3
# A leak must fail, not be refused. Only a whole table at about a thousandth is in the wrong unit.
_WRONG_UNIT_SHARES = (1 / 3000, 1 / 300)
# A delivery of nothing may show a little evaporation.
_WRONG_WAY_SHARE = 0.01


@contextmanager
def _at(weighing: TypedWeighing) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        text = str(error)
        raise InputError(f"row {weighing.row}: {text[0].lower()}{text[1:]}") from None


def measurements_of(
    weighings: Weighings, plan: Plan, sensors: Sequence[SensorRecord] = ()
) -> tuple[list[Measurement], list[Criterion]]:
    """Every row as a measurement, and the room's criteria that failed.

    The corrections of `sensors` and of the plan's balance are applied, as a live bench applies them.
    """
    rows = weighings.rows
    _check_evaporation(rows, plan)
    rooms = [_corrected(row.environment, sensors, weighings) for row in rows]
    times_s = weighings.times_s() if plan.room_limits.air_drift_k_per_h else None
    judged = judge_rows(plan.room_limits, rooms, times_s)
    signed = any(row.net_mg < 0 for row in rows)
    made = []
    for index, (row, target_ul) in enumerate(zip(rows, _targets(rows, plan), strict=True)):
        with _at(row):
            direction = _direction(row, plan, expected_mg(plan.conversion, target_ul), signed)
            made.append(
                _measurement(index, row, plan, target_ul, direction, rooms[index], judged.failing[index])
            )
    share = median(m.mass_mg / expected_mg(plan.conversion, m.target_ul) for m in made)
    if _WRONG_UNIT_SHARES[0] < share < _WRONG_UNIT_SHARES[1]:
        raise InputError(
            f"row {rows[0].row} and others: {figure(made[0].mass_mg)} mg is a thousand times too little for "
            f"{figure(made[0].target_ul)} µl. Check the units of mass and volume, and the decimal mark."
        )
    return made, [criterion for criterion in judged.criteria if not criterion.ok]


def _check_evaporation(rows: list[TypedWeighing], plan: Plan) -> None:
    asked, in_table = plan.spec.evaporation, rows[0].evaporation_mg is not None
    if in_table and (asked.loss_mg is not None or asked.method == "none"):
        raise InputError("both the table and the run say how much evaporated. Keep one.")
    if not in_table and asked.method in ("stated", "blank") and asked.loss_mg is None:
        raise InputError(
            "typed weighings have no time between tare and gross for a rate of evaporation. "
            "Give evaporation.loss_mg in the run, or a column evaporation_mg."
        )


def _corrected(room: Environment, sensors: Sequence[SensorRecord], weighings: Weighings) -> Environment:
    values = {
        KEYS[quantity]: round(sensor.calibration.corrected(quantity, value), 6)
        for sensor in sensors
        for quantity in sensor.measures
        if quantity not in weighings.stated and (value := room.value(quantity)) is not None
    }
    return room.model_copy(update=values)


def _targets(rows: list[TypedWeighing], plan: Plan) -> list[float]:
    volumes_ul = plan.volumes_ul
    if rows[0].target_ul is not None:
        for row in rows:
            if row.target_ul not in volumes_ul:
                raise InputError(
                    f"row {row.row}: {figure(row.target_ul or 0)} µl is not among the run's volumes, "
                    f"{figures(volumes_ul)} µl. Correct the row or the run."
                )
        return [row.target_ul or 0 for row in rows]
    if len(volumes_ul) == 1:
        return [volumes_ul[0]] * len(rows)
    remedy = "Add a column target_ul, or name the one volume tested with --volume."
    if len(rows) != plan.total:
        raise InputError(
            f"the run has {plan.total} weighings at {figures(volumes_ul)} µl, and the table has {len(rows)} "
            f"that do not say their volume. {remedy}"
        )
    targets_ul = [volumes_ul[index * len(volumes_ul) // len(rows)] for index in range(len(rows))]
    for row, target_ul in zip(rows, targets_ul, strict=True):
        volume_ul = abs(row.net_mg) / expected_mg(plan.conversion, 1)
        if min(volumes_ul, key=lambda other: abs(other - volume_ul)) != target_ul:
            raise InputError(
                f"row {row.row}: by the run's order this is a test of {figure(target_ul)} µl, "
                f"but its mass is nearer to another volume. {remedy}"
            )
    return targets_ul


def _direction(row: TypedWeighing, plan: Plan, target_mg: float, signed: bool) -> Direction:
    """Where no mass in the table is negative, a mass alone is a size and shows no direction."""
    shown: Direction | None = None
    if (signed or row.tare_g is not None) and abs(row.net_mg) > _WRONG_WAY_SHARE * target_mg:
        shown = "added" if row.net_mg > 0 else "removed"
    if shown and row.direction and shown != row.direction:
        raise InputError(f"the direction is {row.direction}, but {figure(abs(row.net_mg))} mg were {shown}.")
    direction = row.direction or shown or (plan.directions[0] if len(plan.directions) == 1 else None)
    if direction is None:
        raise InputError(
            "this may be a draw or a return. Write draws as negative masses, "
            "or add a column direction with removed and added."
        )
    if direction not in plan.directions:
        raise InputError(
            f"{figure(abs(row.net_mg))} mg were {direction}, but the run's weighing is {plan.spec.weighing}. "
            "Correct the row, or choose add, remove or draw-return with --weighing."
        )
    return direction


def _channel(row: TypedWeighing, plan: Plan) -> int:
    if row.channel is None and len(plan.channels) > 1:
        raise InputError("the device has several channels. Add a column channel.")
    channel = plan.channels[0] if row.channel is None else row.channel
    if channel not in plan.channels:
        raise InputError(
            f"channel {channel} is not among the run's, {figures(plan.channels)}. "
            "Correct the row, or the device's number of channels."
        )
    return channel


def _readings(row: TypedWeighing, balance: BalanceRecord | None) -> tuple[float | None, float | None, float]:
    """Tare, gross and their difference in mg. A net mass was read from a tared balance."""
    if balance is None:
        return row.tare_g, row.gross_g, row.net_mg
    corrected_g = balance.calibration.corrected_g
    if row.tare_g is None or row.gross_g is None:
        size_g = corrected_g(abs(row.net_mg) / 1000) - corrected_g(0)
        return None, None, math.copysign(size_g * 1000, row.net_mg)
    tare_g, gross_g = (round(corrected_g(reading), 9) for reading in (row.tare_g, row.gross_g))
    return tare_g, gross_g, (gross_g - tare_g) * 1000


def _measurement(
    index: int,
    row: TypedWeighing,
    plan: Plan,
    target_ul: float,
    direction: Direction,
    room: Environment,
    failing: tuple[CriterionName, ...],
) -> Measurement:
    balance = plan.balances[0] if plan.balances else None
    tare_g, gross_g, net_mg = _readings(row, balance)
    if tare_g is None and direction == "removed":
        net_mg = -abs(net_mg)
    loss_mg = row.evaporation_mg or plan.spec.evaporation.loss_mg or 0.0
    mass_mg = round(abs(net_mg + loss_mg), 6)
    if mass_mg > MOST_OF_TARGET * expected_mg(plan.conversion, target_ul):
        raise InputError(
            f"{figure(mass_mg)} mg is far too much for {figure(target_ul)} µl. Check the unit and the "
            "decimal mark. Readings that add up need the columns tare_g and gross_g."
        )
    return Measurement(
        index=index + 1,
        balance=balance.id if balance else None,
        target_ul=target_ul,
        channel=_channel(row, plan),
        direction=direction,
        tare_g=tare_g,
        gross_g=gross_g,
        evaporation_mg=loss_mg,
        mass_mg=mass_mg,
        conditions_met=not failing,
        **volume_of(plan, mass_mg, room)._asdict(),
        **room.model_dump(),
    )
