"""Judging the room for the idle bench and for each open run."""

import math
from collections.abc import Mapping

import structlog

from aliquot.config.settings import Settings
from aliquot.daemon.bench.instrument_registry import InstrumentRegistry
from aliquot.daemon.bench.message_sink import MessageSink
from aliquot.daemon.bench.recorder import Recorder
from aliquot.daemon.bench.room_memory import RoomHistory, StatedValues
from aliquot.daemon.bench.run_room import RoomAtWeighing, RunRoom, longest_wait_s
from aliquot.daemon.bench.throttle import Throttle
from aliquot.daemon.clock import Clock
from aliquot.metrology.environment import KEYS, CriterionName, Environment, Quantity, RoomLimits
from aliquot.metrology.planning.procedure import Procedure
from aliquot.metrology.room import Criterion, Room, Watch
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


class RoomMonitor:
    """Judges the room's criteria, and publishes `environment` and `conditions`."""

    def __init__(
        self,
        settings: Settings,
        procedure: Procedure,
        instruments: InstrumentRegistry,
        recorder: Recorder,
        clock: Clock,
        sink: MessageSink,
    ) -> None:
        self._procedure, self._instruments, self._balances = procedure, instruments, settings.balances.keys()
        self._recorder, self._clock, self._sink = recorder, clock, sink
        sensed = {quantity for sensor in settings.sensors.values() for quantity in sensor.measures}
        self._room = Room(settings.room.min_history_s, settings.room.max_age_s, sensed)
        self._history = RoomHistory(self._room, recorder, clock)
        self.stated = StatedValues(self._room, settings.room, recorder, clock)
        self.failing: tuple[CriterionName, ...] | None = None
        self._idle = Watch(procedure.room)
        self._runs = {
            run.id: RunRoom(run, self._room, recorder, clock, resumed=True) for run in self._open_runs()
        }
        self._room.run_is_open = bool(self._runs)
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
                and len(self._open_runs()) == run_count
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
        now_s, runs = self._clock.monotonic_s(), self._open_runs()
        self._room.run_is_open = bool(runs)
        environment = self._room.environment(now_s)
        idle = self._idle.judge(self._room, now_s)
        for run_id in self._runs.keys() - {run.id for run in runs}:
            self._runs.pop(run_id).forget()
        of_runs = [criterion for run in runs for criterion in self.of(run).judge(run, now_s)]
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

    def at_weighing(self, run: Run) -> RoomAtWeighing:
        return self.of(run).at_weighing(run, self._instruments.sensor_records())

    def of(self, run: Run) -> RunRoom:
        if run.id not in self._runs:
            self._runs[run.id] = RunRoom(run, self._room, self._recorder, self._clock, resumed=False)
        return self._runs[run.id]

    def close(self) -> None:
        self._history.store()
        for run_room in self._runs.values():
            run_room.save()

    def _open_runs(self) -> list[Run]:
        """Without those that can only be closed, since their balance has left the config."""
        return [run for run in self._recorder.open_runs() if self._balances & run.channels.keys()]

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
            entered_until=self.stated.first_lapse(),
            without_sensor=tuple(quantity for quantity in KEYS if quantity not in self._room.sensed),
            **environment.model_dump(),
        )
        procedures = tuple(dict.fromkeys(run.plan.procedure.id for run in runs)) or (self._procedure.id,)
        watches = [self.of(run).watch for run in runs] or [self._idle]
        conditions = Conditions(
            time=now,
            ready=not failing,
            failing=failing,
            procedures=procedures,
            criteria=criteria,
            wait_s=longest_wait_s([criterion for criterion in criteria if not criterion.ok]),
            warnings=tuple({note.text: note for watch in watches for note in watch.notes}.values()),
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
