"""The room's history and stated values, kept across a restart."""

import json
import math
from datetime import UTC, datetime
from itertools import cycle

from aliquot.daemon.bench.call import Call
from aliquot.daemon.bench.recorder import Recorder
from aliquot.daemon.clock import Clock, Moment
from aliquot.metrology.environment import KEYS, Environment, RoomRange
from aliquot.metrology.errors import InputError
from aliquot.metrology.room import Room, widen
from aliquot.protocols.mqtt.events import EnvironmentEntered
from aliquot.protocols.mqtt.requests import SetEnvironmentRequest, StatedEnvironment
from aliquot.records.journal.piecewise import to_json
from aliquot.records.journal.store import Journal

HISTORY_STEP_S = 60.0
HISTORY_ROWS = 1500  # over a day, the longest that a config may ask the room to be watched


class RoomHistory:
    """Stores each minute's lowest and highest readings, and restores them at the start."""

    def __init__(self, room: Room, recorder: Recorder, clock: Clock) -> None:
        self._recorder, self._clock = recorder, clock
        self._extremes = RoomRange()
        self._due_s = -math.inf
        self._slots = cycle(range(HISTORY_ROWS))  # a row that waits for the disk is not replaced by the next
        rows = recorder.journal.sql("SELECT moment, extremes FROM room_history ORDER BY number")
        now_s, recent = clock.monotonic_s(), []
        for moment, extremes in reversed(rows):
            age_s = clock.age_s(Moment(*json.loads(moment)))
            # Once the clock has gone back, no older row's age is known either.
            if age_s is None or age_s > max(room.min_history_s, 3600) + HISTORY_STEP_S:
                break
            recent.append((now_s - age_s, RoomRange.model_validate_json(extremes)))
        for time_s, seen in reversed(recent):
            room.restore(time_s, seen.lowest)
            room.restore(time_s, seen.highest)

    def add(self, measured: Environment, now_s: float) -> None:
        self._extremes = widen(self._extremes, measured)
        if now_s >= self._due_s:
            self.store()

    def store(self) -> None:
        if self._extremes == RoomRange():
            return
        row = to_json(self._clock.moment()), self._extremes.model_dump_json()
        self._extremes, self._due_s = RoomRange(), self._clock.monotonic_s() + HISTORY_STEP_S

        def write(journal: Journal) -> None:
            journal.sql("INSERT INTO room_history VALUES (NULL, ?, ?)", *row)
            journal.sql("DELETE FROM room_history WHERE number <= last_insert_rowid() - ?", HISTORY_ROWS)

        self._recorder.write_behind(f"room_history/{next(self._slots)}", write)


class StatedValues:
    """Holds the values from `set_environment` until they lapse. They take precedence over the config's."""

    NOTE = "stated_environment"

    def __init__(self, room: Room, configured: StatedEnvironment, recorder: Recorder, clock: Clock) -> None:
        self._room, self._recorder, self._clock = room, recorder, clock
        self._configured = configured.model_dump(include=set(KEYS.values()))
        noted = recorder.journal.noted(self.NOTE) or {}
        self._stated = {
            key: (value, Moment(*moment), valid_s) for key, (value, moment, valid_s) in noted.items()
        }
        self._enter()
        self.tick()

    def set_environment(self, call: Call, request: SetEnvironmentRequest) -> None:
        given = request.model_dump(include=set(KEYS.values()), exclude_unset=True)
        if not given:
            raise InputError(f"No value is stated. Give one or more of {', '.join(KEYS.values())}.")
        stated = {key: entry for key, entry in self._stated.items() if key not in given}
        moment, valid_s = self._clock.moment(), request.valid_h * 3600
        stated |= {key: (value, moment, valid_s) for key, value in given.items() if value is not None}
        event = self._in_force(stated)
        self._recorder.note(self.NOTE, stated)
        try:
            self._recorder.commit([self._recorder.draft(event)], call, event)
        except BaseException:
            self._recorder.note(self.NOTE, self._stated)
            raise
        self._stated = stated
        self._enter()

    def tick(self) -> None:
        valid = {
            key: (value, moment, valid_s)
            for key, (value, moment, valid_s) in self._stated.items()
            if (age_s := self._clock.age_s(moment)) is not None and age_s < valid_s
        }
        if len(valid) < len(self._stated):
            self._stated = valid
            self._enter()
            self._recorder.note(self.NOTE, valid)
            self._recorder.report(self._recorder.draft(self._in_force(valid)))

    def first_lapse(self) -> datetime | None:
        """When the first of the values from `set_environment` lapses."""
        ends_s = [moment.wall_s + valid_s for _, moment, valid_s in self._stated.values()]
        return datetime.fromtimestamp(round(min(ends_s)), UTC) if ends_s else None

    def _in_force(self, stated: dict[str, tuple[float, Moment, float]]) -> EnvironmentEntered:
        return EnvironmentEntered(**self._configured | {key: entry[0] for key, entry in stated.items()})

    def _enter(self) -> None:
        in_force = self._in_force(self._stated)
        for quantity, key in KEYS.items():
            self._room.enter(quantity, getattr(in_force, key))
