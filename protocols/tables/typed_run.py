"""Turns typed weighings into the measurements of a planned run."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time
from statistics import median
from typing import Annotated, Any

from pydantic import Field

from aliquot.metrology.environment import KEYS, CriterionName, Environment, Quantity
from aliquot.metrology.errors import InputError
from aliquot.metrology.evaluation.remarks import deviation, figure, figures
from aliquot.metrology.planning.plan import Plan
from aliquot.metrology.planning.specification import MAX_MEASUREMENTS, Direction
from aliquot.metrology.record import LongText, Record
from aliquot.metrology.result import Context, Lab, Measurement
from aliquot.metrology.room import JudgedRows, judge_rows
from aliquot.metrology.traceability import BalanceRecord, SensorRecord
from aliquot.metrology.volume import expected_mg, volume_of
from aliquot.protocols.version import VERSION

# No fault makes a device deliver three times its volume; a slipped decimal mark or a sum does.
MOST_OF_TARGET = 3
# A leak must fail, not be refused. Only a whole table at about a thousandth is in the wrong unit.
_WRONG_UNIT_SHARES = (1 / 3000, 1 / 300)
# A delivery of nothing may show a little evaporation.
_WRONG_WAY_SHARE = 0.01


class TypedWeighing(Record):
    """One weighing from a table."""

    place: LongText
    """Where the table has it, such as "row 3"."""
    net_mg: float
    """Signed, and not corrected for evaporation."""
    tare_g: float | None = None
    gross_g: float | None = None
    evaporation_mg: float | None = None
    target_ul: float | None = None
    channel: int | None = None
    direction: Direction | None = None
    time_s: float | None = None
    """From any start."""
    environment: Environment


class TypedTest(Record):
    """The weighings of one device at one stage on one day, as they were read from a table."""

    run: dict[str, Any]
    """The keys of a `start` request."""
    weighings: Annotated[tuple[TypedWeighing, ...], Field(min_length=1, max_length=2 * MAX_MEASUREMENTS)]
    day: date | None = None
    stated: tuple[Quantity, ...] = ()
    """The room's values that did not come from the table. No sensor's correction is applied to them."""
    time_problem: LongText | None = None
    """Why the table's times could not be read. It matters only if the procedure limits a drift per hour."""
    reading: Annotated[tuple[LongText, ...], Field(max_length=200)] = ()
    """What was read as what, in sentences."""


@dataclass(frozen=True)
class BenchSetup:
    """The bench whose instruments the table was read from."""

    id: str | None = None
    lab: Lab = field(default_factory=Lab)
    sensors: Sequence[SensorRecord] = ()


def typed_run(
    test: TypedTest, plan: Plan, setup: BenchSetup, started: datetime | None = None
) -> tuple[list[Measurement], Context]:
    """What `evaluate` needs beside the plan. `started` is the time of day, if the user gave one.

    The corrections of the sensors and of the plan's balance are applied, as a live bench applies them.
    """
    sensors = _sensors_used(test, setup)
    rooms, judged = judge_room(test, plan, setup)
    measurements = _measurements(test.weighings, plan, rooms, judged)
    started = started or (datetime.combine(test.day, time(), UTC) if test.day else None)
    # The same test has the same id, however its table was saved.
    records: list[Record] = [plan.spec, *measurements]
    text = "".join([str(started), *(record.model_dump_json() for record in records)])
    run_id = f"typed-{hashlib.sha256(text.encode()).hexdigest()[:12]}"
    measured = {quantity for sensor in sensors for quantity in sensor.measures} - set(test.stated)
    instruments: list[BalanceRecord | SensorRecord] = [*plan.balances, *sensors]
    context = Context(
        run_id=run_id,
        bench=setup.id,
        balance=plan.balances[0].id if plan.balances else None,
        lab=setup.lab,
        instruments=tuple(instruments),
        failed=tuple(criterion.name for criterion in judged.criteria if not criterion.ok),
        entered=tuple(quantity for quantity in KEYS if quantity not in measured),
        deviations=tuple(
            deviation("instrument_overdue", instrument=instrument.id, due=due.isoformat())
            for instrument in instruments
            if started and (due := instrument.calibration.due) and due < started.date()
        ),
        notes=judged.notes,
        table_reading=test.reading,
        typed=True,
        started=started,
        finished=started,
        software_version=VERSION,
    )
    return [each.model_copy(update={"run_id": run_id}) for each in measurements], context


def judge_room(test: TypedTest, plan: Plan, setup: BenchSetup) -> tuple[list[Environment], JudgedRows]:
    """The corrected room at each weighing, and how it stands against the procedure's criteria."""
    sensors = _sensors_used(test, setup)
    rooms = [_corrected(row.environment, sensors, test.stated) for row in test.weighings]
    times_s = [row.time_s for row in test.weighings if row.time_s is not None]
    if not plan.room_limits.air_drift_k_per_h:
        times_s = []
    elif test.time_problem or times_s != sorted(times_s):
        raise InputError(test.time_problem or "the times of the weighings fall. Sort the rows by time.")
    return rooms, judge_rows(plan.room_limits, rooms, times_s if len(times_s) == len(rooms) else None)


def _sensors_used(test: TypedTest, setup: BenchSetup) -> list[SensorRecord]:
    return [sensor for sensor in setup.sensors if set(sensor.measures) - set(test.stated)]


@contextmanager
def _at(weighing: TypedWeighing) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        text = str(error)
        raise InputError(f"{weighing.place}: {text[0].lower()}{text[1:]}") from None


def _measurements(
    rows: Sequence[TypedWeighing], plan: Plan, rooms: list[Environment], judged: JudgedRows
) -> list[Measurement]:
    _check_evaporation(rows, plan)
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
            f"{rows[0].place} and others: {figure(made[0].mass_mg)} mg is a thousand times too little for "
            f"{figure(made[0].target_ul)} µl. Check the units of mass and volume, and the decimal mark."
        )
    return made


def _check_evaporation(rows: Sequence[TypedWeighing], plan: Plan) -> None:
    asked, in_table = plan.spec.evaporation, rows[0].evaporation_mg is not None
    if in_table and (asked.loss_mg is not None or asked.method == "none"):
        raise InputError("both the table and the run say how much evaporated. Keep one.")
    for row in () if asked.gain_expected else rows:
        if (row.evaporation_mg or 0) < 0:
            raise InputError(
                f"{row.place}: the loss by evaporation is negative, which would be a gain. Write a loss "
                "without a minus sign, or set evaporation.gain_expected in the run."
            )
    if not in_table and asked.method in ("stated", "blank") and asked.loss_mg is None:
        raise InputError(
            "typed weighings have no time between tare and gross for a rate of evaporation. "
            "Give evaporation.loss_mg in the run, or a column evaporation_mg."
        )


def _corrected(room: Environment, sensors: Sequence[SensorRecord], stated: Sequence[Quantity]) -> Environment:
    values = {
        KEYS[quantity]: round(sensor.calibration.corrected(quantity, value), 6)
        for sensor in sensors
        for quantity in sensor.measures
        if quantity not in stated and (value := room.value(quantity)) is not None
    }
    return room.model_copy(update=values)


def _targets(rows: Sequence[TypedWeighing], plan: Plan) -> list[float]:
    volumes_ul = plan.volumes_ul
    if rows[0].target_ul is not None:
        for row in rows:
            if row.target_ul not in volumes_ul:
                raise InputError(
                    f"{row.place}: {figure(row.target_ul or 0)} µl is not among the run's volumes, "
                    f"{figures(volumes_ul)} µl. Correct the row or the run."
                )
        return [row.target_ul or 0 for row in rows]
    if len(volumes_ul) == 1:
        return [volumes_ul[0]] * len(rows)
    remedy = "Add a column target_ul, give --column target=HEADING, or name the one volume with --volume."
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
                f"{row.place}: by the run's order this is a test of {figure(target_ul)} µl, "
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
            "Correct the row, leave it out with --skip-rows, or choose add, remove or draw-return with "
            "--weighing."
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
            "decimal mark. For readings that add up, give --readings totals. To leave the row out, give "
            "--skip-rows."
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
