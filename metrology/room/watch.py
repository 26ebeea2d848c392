"""Judging a live room: a criterion trips on the first reading beyond its limit, and is slow to clear."""

import math
from dataclasses import dataclass

from aliquot.metrology.environment import CriterionName, Quantity, RoomLimits, RoomRange
from aliquot.metrology.room.criteria import (
    Check,
    Criterion,
    RoomChanges,
    checks,
    fresh_readings,
    one_per_name,
)
from aliquot.metrology.room.history import Room, span_of

CLEAR_WELL_WITHIN_S = 30.0
CLEAR_JUST_WITHIN_S = 300.0
"""A room that has come to rest on its limit does meet it, and must not stay refused for ever."""


@dataclass(slots=True)
class _Tripped:
    within_since_s: float = math.inf
    well_within_since_s: float = math.inf


class Watch:
    """Judges a room by one procedure's criteria, with hysteresis so that they do not flap."""

    def __init__(self, limits: RoomLimits) -> None:
        self.limits = limits
        self._tripped: dict[tuple[CriterionName, str], _Tripped] = {}
        self._drifting: list[Quantity] = []
        if limits.air_span_k or limits.air_drift_k_per_h:
            self._drifting.append("air")
        if limits.humidity_span_pct:
            self._drifting.append("humidity")

    def judge(self, room: Room, now_s: float, run_range: RoomRange | None = None) -> tuple[Criterion, ...]:
        """Every criterion that the limits name, then `fresh_readings` and `history`.

        Spans are those of `run_range` during a run, and otherwise of the last `min_history_s`.
        """
        now = room.environment(now_s)
        drift = room.air_drift_k_per_h(now_s) if self.limits.air_drift_k_per_h else None
        if run_range is None:
            period = f"in the last {_duration(room.min_history_s)}"
            changes = RoomChanges(period, room.span("air", now_s), room.span("humidity", now_s), drift)
        else:
            changes = RoomChanges(
                "over the run", span_of(run_range, "air"), span_of(run_range, "humidity"), drift
            )
        criteria = [
            check.criterion(held=self._holds(check, now_s, room.min_history_s))
            for check in checks(self.limits, now, changes)
        ]
        return (*one_per_name(criteria), fresh_readings(now), self._history(room, now_s))

    def _holds(self, check: Check, now_s: float, min_history_s: float) -> bool:
        key, slack = (check.name, check.unit), check.slack
        if slack < 0 or (check.value is None and key in self._tripped):
            self._tripped[key] = _Tripped()  # time without a reading is not time within the limit
            return False
        if (tripped := self._tripped.get(key)) is None:
            return False
        tripped.within_since_s = min(tripped.within_since_s, now_s)
        well_within = slack >= round(check.margin, 6)
        tripped.well_within_since_s = min(tripped.well_within_since_s, now_s) if well_within else math.inf
        if (
            now_s - tripped.well_within_since_s >= min(CLEAR_WELL_WITHIN_S, min_history_s)
            or now_s - tripped.within_since_s >= CLEAR_JUST_WITHIN_S
        ):
            del self._tripped[key]
            return False
        return True

    def _history(self, room: Room, now_s: float) -> Criterion:
        needed_s = room.min_history_s
        times_s = [time_s for q in self._drifting if (time_s := room.watched_s(q, now_s)) is not None]
        watched_s = round(min(*times_s, needed_s), 3) if times_s else None
        advice = None
        if watched_s is None:
            sentence = "No drift is being measured, so no history is needed."
        elif watched_s >= round(needed_s, 3):
            sentence = f"The room has been watched for at least {_duration(needed_s)}."
        else:
            sentence = (
                f"The room has been watched for {_duration(math.floor(watched_s))} "
                f"of the {_duration(needed_s)} needed to judge its drift."
            )
            advice = f"Wait another {_duration(math.ceil(needed_s - watched_s))}."
        return Criterion(
            name="history",
            ok=advice is None,
            value=watched_s,
            limit=needed_s,
            minimum=needed_s,
            maximum=None,
            unit="s",
            sentence=sentence,
            advice=advice,
        )


def _duration(seconds: float) -> str:
    minutes, rest = divmod(seconds, 60)
    if not minutes:
        return f"{rest:g} s"
    return f"{minutes:g} min {rest:g} s" if rest else f"{minutes:g} min"
