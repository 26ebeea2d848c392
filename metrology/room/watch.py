"""Judging a live room. A criterion fails as soon as a value is beyond its limit, and is slow to clear."""

import math
from dataclasses import dataclass

from aliquot.metrology.environment import CriterionName, Environment, Quantity, RoomLimits
from aliquot.metrology.evaluation.remarks import Note, note
from aliquot.metrology.room.criteria import (
    Check,
    Criterion,
    RoomChanges,
    checks,
    duration,
    fresh_readings,
    one_per_name,
    suspected_drift,
)
from aliquot.metrology.room.history import Room
from aliquot.metrology.room.weighings import WeighedRoom

CLEAR_WELL_WITHIN_S = 30.0
CLEAR_JUST_WITHIN_S = 300.0
"""A room that has come to rest on its limit does meet it, and must not stay refused for ever."""
CLEAR_IN_A_RUN_S = 5.0
"""In a run each weighing is judged by itself, so the delay only keeps the prompt from flickering."""


@dataclass(slots=True)
class _Tripped:
    stated: tuple[float | None, ...]
    """The stated values behind the failure. When they change, the failure is forgotten."""
    within_since_s: float = math.inf
    well_within_since_s: float = math.inf


class Watch:
    """Judges a room by one procedure's criteria, with hysteresis so that they do not flap."""

    def __init__(self, limits: RoomLimits) -> None:
        self.limits = limits
        self.failing_alone: tuple[CriterionName, ...] = ()
        """Of the last judgement: what fails whatever the run's other weighings were, so without spans."""
        self.notes: tuple[Note, ...] = ()
        """Of the last judgement: what is suspicious, but fails no criterion."""
        self._tripped: dict[tuple[CriterionName, str], _Tripped] = {}
        self._drifting: list[Quantity] = []
        if limits.air_span_k or limits.air_drift_k_per_h:
            self._drifting.append("air")
        if limits.humidity_span_pct:
            self._drifting.append("humidity")

    def judge(self, room: Room, now_s: float, weighed: WeighedRoom | None = None) -> tuple[Criterion, ...]:
        """Every criterion that the limits name, then `fresh_readings` and `history`.

        During a run, spans are those of `weighed` and the present values. Otherwise they are those of the
        last `min_history_s`.
        """
        now, entered = room.environment(now_s), room.entered(now_s)
        drift = room.air_drift(now_s) if self.limits.air_drift_k_per_h else None
        seen_k = drift.seen_k if drift else None
        if weighed is None:
            period = f"in the last {duration(room.min_history_s)}"
            changes = RoomChanges(period, room.span("air", now_s), room.span("humidity", now_s), seen_k)
        else:
            changes = weighed.including(now, entered).changes(seen_k)
        judged = [
            (check, check.criterion(self._wait_s(check, room, now, entered, now_s, weighed is not None)))
            for check in checks(self.limits, now, changes)
        ]
        fresh = _fresh_readings(room, now)
        alone = [*(criterion for check, criterion in judged if not check.is_span), fresh]
        self.failing_alone = tuple(criterion.name for criterion in alone if not criterion.ok)
        self.notes = (*filter(None, [suspected_drift(self.limits, drift)]), *_sensor_notes(room, now_s))
        return (*one_per_name([criterion for _, criterion in judged]), fresh, self._history(room, now_s))

    def _wait_s(
        self,
        check: Check,
        room: Room,
        now: Environment,
        entered: tuple[Quantity, ...],
        now_s: float,
        in_run: bool,
    ) -> float | None:
        """How long the criterion will still fail. `None` if it holds, or if waiting will not clear it."""
        if in_run and check.is_span:
            return None
        key, slack = (check.name, check.unit), check.slack
        stated = tuple(now.value(quantity) if quantity in entered else None for quantity in check.inputs)
        well_s = min(CLEAR_IN_A_RUN_S if in_run else CLEAR_WELL_WITHIN_S, room.min_history_s)
        just_s = well_s if in_run else CLEAR_JUST_WITHIN_S
        if key in self._tripped and self._tripped[key].stated != stated:
            del self._tripped[key]
        if slack < 0 or (check.value is None and key in self._tripped):
            self._tripped[key] = _Tripped(stated)  # time without a reading is not time within the limit
            if check.value is None or check.maximum is None or not check.name.endswith("_drift"):
                return None
            # The readings that make a span too large leave its window in time.
            quantity, hour = check.inputs[0], not check.is_span
            return min(
                room.wait_for_span_s(quantity, check.maximum - check.margin, now_s, hour=hour) + well_s,
                room.wait_for_span_s(quantity, check.maximum, now_s, hour=hour) + just_s,
            )
        if (tripped := self._tripped.get(key)) is None:
            return None
        tripped.within_since_s = min(tripped.within_since_s, now_s)
        well_within = slack >= round(check.margin, 6)
        tripped.well_within_since_s = min(tripped.well_within_since_s, now_s) if well_within else math.inf
        left_s = min(tripped.well_within_since_s + well_s, tripped.within_since_s + just_s) - now_s
        if left_s > 0:
            return left_s
        del self._tripped[key]
        return None

    def _history(self, room: Room, now_s: float) -> Criterion:
        needed_s = room.min_history_s
        times_s = [time_s for q in self._drifting if (time_s := room.watched_s(q, now_s)) is not None]
        watched_s = round(min(*times_s, needed_s), 3) if times_s else None
        wait_s = None
        if watched_s is None:
            sentence = "No drift is being measured, so no history is needed."
        elif watched_s >= round(needed_s, 3):
            sentence = f"The room has been watched for at least {duration(needed_s)}."
        else:
            sentence = (
                f"The room has been watched for {duration(math.floor(watched_s))} "
                f"of the {duration(needed_s)} needed to judge its drift."
            )
            wait_s = math.ceil(needed_s - watched_s)
        return Criterion(
            name="history",
            ok=wait_s is None,
            value=watched_s,
            limit=needed_s,
            minimum=needed_s,
            maximum=None,
            unit="s",
            sentence=sentence,
            advice=None if wait_s is None else f"Wait another {duration(wait_s)}.",
            wait_s=wait_s,
        )


def _fresh_readings(room: Room, now: Environment) -> Criterion:
    fresh, jump = fresh_readings(now, room.sensed), room.pressure_jump
    if not (jump and jump.refused and now.pressure_hpa is None):
        return fresh
    cause = f"The barometer jumped from {jump.from_hpa:g} to {jump.to_hpa:g} hPa, which weather cannot do."
    return fresh.model_copy(update={"sentence": f"{fresh.sentence} {cause}"})


def _sensor_notes(room: Room, now_s: float) -> list[Note]:
    notes = [note("sensor_unchanged", quantity=quantity) for quantity in room.unchanged(now_s)]
    if (jump := room.pressure_jump) and not jump.refused:
        notes.append(note("pressure_jumped", from_hpa=jump.from_hpa, to_hpa=jump.to_hpa))
    return notes
