"""Judging the room for the idle bench and for each open run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import structlog

from aliquot.config.settings import RoomSettings
from aliquot.daemon.bench.message_sink import MessageSink
from aliquot.daemon.bench.recorder import Recorder
from aliquot.daemon.bench.room_memory import RoomHistory, StatedValues
from aliquot.daemon.bench.throttle import Throttle
from aliquot.daemon.clock import Clock
from aliquot.metrology.environment import CriterionName, Environment, Quantity, RoomLimits, RoomRange
from aliquot.metrology.planning.procedure import Procedure
from aliquot.metrology.room import Criterion, Room, Watch, widen
from aliquot.metrology.room.criteria import one_per_name
from aliquot.metrology.volume import z_factor_or_none
from aliquot.protocols.mqtt import events
from aliquot.protocols.mqtt.state import Conditions, EnvironmentState
from aliquot.records.run import Run

log = structlog.get_logger()

UPDATE_S = 1.0
"""Changed values go out this often at most; a criterion that trips or clears, at once."""
HEARTBEAT_S = 10.0
CALM_S = 2.5
"""With no reading and nothing amiss, the room is judged this often, in place of at each tick."""

# The first counts only at the moment of a weighing, the second only at a run's start.
_NOT_THROUGHOUT = ("fresh_readings", "history")


class RoomNow(NamedTuple):
    """The room at the moment of a weighing."""

    environment: Environment
    failing: tuple[CriterionName, ...]
    entered: tuple[Quantity, ...]


@dataclass(slots=True)
class _RunRoom:
    watch: Watch
    extremes: RoomRange


class RoomMonitor:
    """Judges the room's criteria, and publishes `environment` and `conditions`."""

    def __init__(
        self,
        settings: RoomSettings,
        procedure: Procedure,
        recorder: Recorder,
        clock: Clock,
        sink: MessageSink,
    ) -> None:
        self._procedure, self._recorder, self._clock, self._sink = procedure, recorder, clock, sink
        self._room = Room(settings.min_history_s, settings.max_age_s)
        self._history = RoomHistory(self._room, recorder, clock)
        self.stated = StatedValues(self._room, settings, recorder, clock)
        self.failing: tuple[CriterionName, ...] | None = None
        self._idle = Watch(procedure.room)
        self._runs: dict[str, _RunRoom] = {}
        self._reported: tuple[CriterionName, ...] | None = None
        self._throttle = Throttle()
        self._shown: object = None
        self._shown_s = -math.inf
        self._calm: tuple[float, Environment, int] | None = None

    def tick(self) -> None:
        if self._calm:
            until_s, environment, run_count = self._calm
            now_s = self._clock.monotonic_s()
            # A reading that grows too old changes the environment, so that still shows at once.
            if (
                now_s < until_s
                and self._room.environment(now_s) == environment
                and len(self._recorder.open_runs()) == run_count
            ):
                return
        self.judge()

    def observe(
        self, time_s: float, values: Mapping[Quantity, float | None], max_age_s: float | None
    ) -> None:
        self._room.observe(time_s, values, max_age_s)
        self._history.add(self._room.measured(time_s), time_s)
        self.judge()

    def judge(self) -> None:
        now_s, runs = self._clock.monotonic_s(), self._recorder.open_runs()
        environment = self._room.environment(now_s)
        idle = self._idle.judge(self._room, now_s)
        for run_id in self._runs.keys() - {run.id for run in runs}:
            del self._runs[run_id]
            self._recorder.note(_range_key(run_id), None)
        of_runs = [criterion for run in runs for criterion in self._judge_run(run, environment, now_s)]
        criteria = tuple(one_per_name(of_runs)) or idle
        self._publish(environment, criteria, runs, now_s)
        if self.failing != self._reported and self._throttle.admits(now_s):
            self._report(criteria)
        all_told = self._reported == () and self._shown == (environment, criteria, len(runs))
        calm = all_told and all(criterion.ok for criterion in (*idle, *criteria))
        until_s = min(now_s + CALM_S, self._shown_s + HEARTBEAT_S)
        self._calm = (until_s, environment, len(runs)) if calm else None

    def failing_for_start(self, limits: RoomLimits) -> list[Criterion]:
        """What fails for a run that would begin now."""
        watch = self._idle if limits == self._idle.limits else Watch(limits)
        return [c for c in watch.judge(self._room, self._clock.monotonic_s()) if not c.ok]

    def at_weighing(self, run: Run) -> RoomNow:
        now_s = self._clock.monotonic_s()
        environment = self._room.environment(now_s)
        criteria = self._judge_run(run, environment, now_s)
        failing = tuple(c.name for c in criteria if not c.ok and c.name != "history")
        return RoomNow(environment, failing, self._room.entered(now_s))

    def extremes(self, run: Run) -> RoomRange:
        return self._room_of(run).extremes

    def store_history(self) -> None:
        self._history.store()

    def _room_of(self, run: Run) -> _RunRoom:
        if run.id not in self._runs:
            extremes = RoomRange.model_validate(self._recorder.journal.noted(_range_key(run.id)) or {})
            self._runs[run.id] = _RunRoom(Watch(run.plan.room_limits), extremes)
        return self._runs[run.id]

    def _judge_run(self, run: Run, environment: Environment, now_s: float) -> tuple[Criterion, ...]:
        room = self._room_of(run)
        if (extremes := widen(room.extremes, environment)) is not room.extremes:
            room.extremes = extremes
            self._recorder.note(_range_key(run.id), extremes)
        criteria = room.watch.judge(self._room, now_s, extremes)
        for criterion in criteria:
            if not criterion.ok and criterion.name not in (*_NOT_THROUGHOUT, *run.failed):
                event = events.CriterionFailed(
                    run_id=run.id,
                    criterion=criterion.name,
                    waived=criterion.name in run.plan.waived,
                    sentence=criterion.sentence,
                )
                self._recorder.report(self._recorder.draft(event))
        return criteria

    def _publish(
        self, environment: Environment, criteria: tuple[Criterion, ...], runs: list[Run], now_s: float
    ) -> None:
        failing = tuple(criterion.name for criterion in criteria if not criterion.ok)
        quiet_s, content = now_s - self._shown_s, (environment, criteria, len(runs))
        if failing == self.failing and (
            quiet_s < UPDATE_S or (quiet_s < HEARTBEAT_S and content == self._shown)
        ):
            return
        self.failing, self._shown, self._shown_s, now = failing, content, now_s, self._clock.now()
        state = EnvironmentState(
            time=now,
            z_ul_per_mg=z_factor_or_none(self._procedure, environment),
            entered=self._room.entered(now_s),
            **environment.model_dump(),
        )
        procedures = tuple(dict.fromkeys(run.plan.procedure.id for run in runs)) or (self._procedure.id,)
        conditions = Conditions(
            time=now, ready=not failing, failing=failing, procedures=procedures, criteria=criteria
        )
        self._sink.retain("environment", None, state)
        self._sink.retain("conditions", None, conditions)

    def _report(self, criteria: tuple[Criterion, ...]) -> None:
        failing = [criterion for criterion in criteria if not criterion.ok]
        self._reported = tuple(criterion.name for criterion in failing)
        sentences = tuple(criterion.sentence for criterion in failing)
        log.info("conditions_changed", ready=not failing, failing=" ".join(sentences))
        self._history.store()  # a room that has just become ready is still so after a restart
        event = events.ConditionsChanged(ready=not failing, failing=self._reported, sentences=sentences)
        self._recorder.report(self._recorder.draft(event))


def _range_key(run_id: str) -> str:
    return f"room_range/{run_id}"
