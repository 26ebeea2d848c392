"""Judging the conditions that were typed beside a table of weighings."""

from collections.abc import Sequence
from dataclasses import dataclass

from aliquot.metrology.environment import CriterionName, Environment, RoomLimits, RoomRange
from aliquot.metrology.evaluation.remarks import Note
from aliquot.metrology.room.criteria import (
    Check,
    Criterion,
    RoomChanges,
    checks,
    fresh_readings,
    one_per_name,
    suspected_drift,
)
from aliquot.metrology.room.history import span_of, widen
from aliquot.metrology.room.series import HOUR_S, Series


@dataclass(frozen=True)
class JudgedRows:
    """How the room of a table of weighings stands against the criteria."""

    criteria: tuple[Criterion, ...]
    """Each criterion at its worst row."""
    failing: tuple[tuple[CriterionName, ...], ...]
    """For each row, the criteria that fail there. Spans run from the first row, as in a live run."""
    range: RoomRange
    notes: tuple[Note, ...] = ()
    """For `Context.notes`."""


def judge_rows(
    limits: RoomLimits, rows: Sequence[Environment], times_s: Sequence[float] | None = None
) -> JudgedRows:
    """Judge as a live run would, without hysteresis or `history`.

    A drift per hour is judged only with `times_s`: one for each row, never falling.
    """
    so_far, hour = RoomRange(), Series(HOUR_S)
    worst: dict[tuple[CriterionName, str], Check] = {}
    failing = []
    incomplete = suspected = None
    for index, row in enumerate(rows):
        so_far, drift = widen(so_far, row), None
        if times_s is not None and row.air_c is not None:
            hour.add(times_s[index], row.air_c)
            drift = hour.drift(times_s[index])
            suspected = suspected_drift(limits, drift) or suspected
        changes = RoomChanges(
            "over the run",
            span_of(so_far, "air"),
            span_of(so_far, "humidity"),
            drift.seen_k if drift else None,
        )
        names: list[CriterionName] = []
        for check in checks(limits, row, changes):
            key = check.name, check.unit
            if key not in worst or check.slack < worst[key].slack:
                worst[key] = check
            if check.slack < 0 and check.name not in names:
                names.append(check.name)
        if None in (row.air_c, row.water_c, row.humidity_pct, row.pressure_hpa):
            incomplete = incomplete or row
            names.append("fresh_readings")
        failing.append(tuple(names))
    criteria = one_per_name([check.criterion() for check in worst.values()])
    criteria.append(fresh_readings(incomplete or so_far.lowest))
    return JudgedRows(tuple(criteria), tuple(failing), so_far, (suspected,) if suspected else ())
