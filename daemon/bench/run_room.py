"""The room as it bears on one open run."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from aliquot.daemon.bench.recorder import Recorder
from aliquot.daemon.clock import Clock, Moment
from aliquot.metrology.environment import KEYS, CriterionName, Environment
from aliquot.metrology.room import Criterion, Room, Watch
from aliquot.metrology.room.lapses import Lapses
from aliquot.metrology.traceability import SensorRecord
from aliquot.protocols.mqtt import events
from aliquot.records.run import Run

SAVE_S = 60.0
"""How often an open run notes the time. After a crash, its interruption may be stated this much too long."""

_TOO_LONG_UNWATCHED = (
    "The room went unwatched for over an hour of this run. Abort it and start again, or finish it with an "
    "override that waives `continuity`."
)


class RoomAtWeighing(NamedTuple):
    """The room at the moment of a weighing."""

    environment: Environment
    failing: tuple[CriterionName, ...]
    evidence: dict[str, Any]
    """To be stored with the measurement. `records.circumstances` reads it."""


class RunRoom:
    """Judges the room for one run, and keeps count of what happens between its weighings."""

    def __init__(self, run: Run, room: Room, recorder: Recorder, clock: Clock, *, resumed: bool) -> None:
        self._room, self._recorder, self._clock = room, recorder, clock
        self.watch = Watch(run.plan.room_limits)
        self._key = f"room_range/{run.id}"  # named as in format 1, so that the end of any run removes it
        self._began_s = self._judged_s = clock.monotonic_s()
        self._saved_s = -math.inf
        self._stops: list[Criterion] = []
        self._waived = run.plan.waived
        noted = recorder.journal.noted(self._key) or {}
        self._lapses = self._saved = Lapses.model_validate(noted.get("lapses", {}))
        if resumed:
            self._add_interruption(run, Moment(*noted["moment"]) if "moment" in noted else None)
        self.save()

    def judge(self, run: Run, now_s: float) -> tuple[Criterion, ...]:
        criteria = self.watch.judge(self._room, now_s, run.weighings.room)
        failing = [c for c in criteria if not c.ok and c.name != "history"]  # that counts only at the start
        self._stops = [criterion for criterion in failing if criterion.name not in self._waived]
        self._lapses.add_criteria(
            (c for c in self._stops if c.name != "fresh_readings"), now_s - self._judged_s
        )
        self._lapses.add_silences({q: self._room.silence(q, now_s, self._began_s) for q in KEYS})
        self._judged_s = now_s
        if self._lapses != self._saved or now_s - self._saved_s >= SAVE_S:
            self.save()
        for criterion in failing:
            if criterion.name not in ("fresh_readings", *run.reported_criteria):
                event = events.CriterionFailed(
                    run_id=run.id,
                    criterion=criterion.name,
                    waived=criterion.name in self._waived,
                    sentence=criterion.sentence,
                )
                self._recorder.report(self._recorder.draft(event, counts=False))
        return criteria

    def at_weighing(self, run: Run, sensors: Sequence[SensorRecord]) -> RoomAtWeighing:
        now_s = self._clock.monotonic_s()
        failing = tuple(c.name for c in self.judge(run, now_s) if not c.ok and c.name != "history")
        self.save()
        opening = [_used(record) for record in run.opening.instruments if isinstance(record, SensorRecord)]
        evidence = {
            "failing": failing,
            "failing_alone": self.watch.failing_alone,
            "entered": self._room.entered(now_s),
            "notes": self.watch.notes,
            "lapses": self._lapses.deviations(),
            "continuous": self._lapses.continuous,
            "changed_sensors": [sensor for sensor in sensors if _used(sensor) not in opening],
        }
        return RoomAtWeighing(self._room.environment(now_s), failing, evidence)

    def state_keys(self, weighing_is_next: bool) -> dict[str, Any]:
        """The keys of `run/<balance>` by which the room overrules the balance."""
        if self._stops and weighing_is_next:
            return {
                "waiting_for": "room",
                "prompt": "Stop weighing: the room is not within its limits.",
                "warning": " ".join(f"{c.sentence} {c.advice}" for c in self._stops),
                "wait_s": longest_wait_s(self._stops),
            }
        if not self._lapses.continuous and "continuity" not in self._waived:
            return {"warning": _TOO_LONG_UNWATCHED}
        return {}

    def save(self) -> None:
        self._saved, self._saved_s = self._lapses.model_copy(deep=True), self._clock.monotonic_s()
        self._recorder.note(self._key, {"lapses": self._saved, "moment": self._clock.moment()})

    def forget(self) -> None:
        self._recorder.note(self._key, None)

    def _add_interruption(self, run: Run, last_alive: Moment | None) -> None:
        if last_alive is None:
            time = run.measurements[-1].time if run.measurements else run.opening.started
            last_alive = Moment("", 0.0, (time or self._clock.now()).timestamp())
        age_s = self._clock.age_s(last_alive)
        at_least_s = max(0.0, self._clock.wall_s() - last_alive.wall_s)
        self._lapses.add_interruption(at_least_s if age_s is None else age_s, known=age_s is not None)


def longest_wait_s(failing: Sequence[Criterion]) -> float | None:
    """The time until all of these clear. `None` if there are none, or if waiting does not clear one."""
    waits_s = [criterion.wait_s for criterion in failing if criterion.wait_s is not None]
    return max(waits_s) if waits_s and len(waits_s) == len(failing) else None


def _used(sensor: SensorRecord) -> object:
    return sensor.id, sensor.measures, sensor.calibration
