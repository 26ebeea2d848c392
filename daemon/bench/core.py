"""The bench, assembled from its parts."""

import secrets
from collections.abc import Callable, Mapping
from typing import Any

from aliquot.config.settings import Settings
from aliquot.daemon.bench.amend_requests import AmendRequests
from aliquot.daemon.bench.balance_controller import BalanceController
from aliquot.daemon.bench.call import Call
from aliquot.daemon.bench.check_manager import CheckManager
from aliquot.daemon.bench.controllers import controller_for, enter
from aliquot.daemon.bench.dispatcher import Dispatcher, Handler
from aliquot.daemon.bench.instrument_registry import InstrumentRegistry
from aliquot.daemon.bench.message_sink import MessageSink
from aliquot.daemon.bench.record_requests import RecordRequests
from aliquot.daemon.bench.recorder import Recorder
from aliquot.daemon.bench.room_monitor import RoomMonitor
from aliquot.daemon.bench.run_job import summary
from aliquot.daemon.bench.run_lookup import RunLookup
from aliquot.daemon.bench.run_manager import RunManager
from aliquot.daemon.bench.run_starter import RunStarter
from aliquot.daemon.clock import Clock
from aliquot.instruments.status import Status
from aliquot.metrology.environment import Quantity
from aliquot.metrology.planning.catalogue import Catalogue
from aliquot.metrology.weighing import Reading
from aliquot.protocols.mqtt import events, requests
from aliquot.protocols.mqtt.state import BenchStatus, RunState, Weight
from aliquot.protocols.version import VERSION
from aliquot.records.errors import RefusalError
from aliquot.records.journal.store import Journal

TICK_S = 0.5
_BEFORE_A_WEIGHING = ("tare", "gross", "delivery", "vessel", "entry", "print")

Zero = Callable[[str, Callable[[RefusalError | None], None]], None]
"""Zeroes the named balance, and calls back when that is done or has failed."""


class Bench:
    """Receives readings, requests and ticks, all on one thread, and routes them to its parts.

    Only `status`, `weight` and `is_idle` may be called from another thread.
    """

    def __init__(
        self,
        settings: Settings,
        catalogue: Catalogue,
        journal: Journal,
        sink: MessageSink,
        zero: Zero,
        clock: Clock,
    ) -> None:
        self._settings, self._catalogue = settings, catalogue
        self._sink, self._zero, self._clock = sink, zero, clock
        self._session, self._started_s = secrets.token_hex(4), clock.monotonic_s()
        self.recorder = recorder = Recorder(journal, settings.bench.id, settings.balances, clock, sink)
        self._instruments = InstrumentRegistry(settings, recorder, clock, sink)
        procedure = catalogue.procedure(settings.bench.procedure)
        self._room_monitor = RoomMonitor(settings, procedure, self._instruments, recorder, clock, sink)
        self._controllers = {
            name: controller_for(name, balance, recorder, clock)
            for name, balance in settings.balances.items()
        }
        self._lookup = lookup = RunLookup(self._controllers, recorder)
        parts = lookup, recorder, self._room_monitor, self._instruments, clock
        self._starter = RunStarter(settings, catalogue, *parts)
        self._checks = CheckManager(catalogue, procedure.id, lookup, recorder, self._instruments)
        self._run_manager = RunManager(settings.certificates.prefix or settings.bench.id, *parts)
        handlers: dict[str, Handler] = {
            "start": self._start,
            "tare": lambda call, request: lookup.controller_of_run(request).tare(call, request),
            "gross": lambda call, request: lookup.controller_of_run(request).gross(call, request),
            "delivered": lambda call, request: lookup.controller_of_run(request).delivered(call, request),
            "enter": lambda call, request: enter(lookup.controller_of_run(request), call, request),
            "discard": self._run_manager.discard,
            "finish": self._run_manager.finish,
            "abort": self._abort,
            "zero": self._zero_balance,
            "check_balance": self._checks.start,
            "set_environment": self._set_environment,
            "ping": lambda call, _: call.succeed(self.status()),
        }
        handlers |= AmendRequests(settings, catalogue, self._instruments, recorder, clock).handlers()
        self._dispatcher = Dispatcher(
            handlers | RecordRequests(recorder, lookup, clock).handlers(), journal, sink
        )
        self._at_rest: dict[str, bool] = {}
        self._published: dict[str, tuple[dict[str, Any], bool]] = {}
        self._faults: tuple[str | None, tuple[str, ...]] = None, self._runs_without_balance()
        self.tick()

    def on_reading(self, balance_id: str, time_s: float, mass_g: float, stable: bool | None) -> None:
        controller = self._controllers[balance_id]
        if controller.feed(Reading(time_s, mass_g, stable)):
            self._publish_state()
        if stable is None:
            self._at_rest[balance_id] = (
                not isinstance(controller, BalanceController) or controller.detector.at_rest
            )

    def on_interruption(self, balance_id: str, reason: str) -> None:
        self._controllers[balance_id].interrupt(reason)
        self._publish_state()

    def on_status(self, instrument_id: str, status: Status, /) -> None:
        if controller := self._controllers.get(instrument_id):
            controller.set_status(status)
        self._instruments.update(instrument_id, status)
        self._publish_state()

    def on_values(self, sensor_id: str, time_s: float, values: Mapping[Quantity, float | None]) -> None:
        sensor = self._settings.sensors[sensor_id]
        corrected = {
            quantity: None if value is None else round(sensor.calibration.corrected(quantity, value), 4)
            for quantity, value in values.items()
        }
        self._room_monitor.observe(time_s, corrected, sensor.max_age_s)
        self._publish_state()

    def on_request(self, command: str, payload: bytes, retained: bool) -> None:
        self._dispatcher.receive(command, payload, retained)
        self._publish_state()

    def tick(self) -> None:
        self.recorder.tick()
        self._instruments.tick()
        self._room_monitor.stated.tick()
        self._room_monitor.tick()
        for controller in self._controllers.values():
            controller.tick()
        self._run_manager.tick()
        self._publish_state()

    def close(self) -> None:
        for controller in self._controllers.values():
            controller.set_status(
                Status(online=False, reason="The daemon is stopping; ask again when it is back.")
            )
            controller.record_unstored_as_step()
        self._room_monitor.close()
        self.recorder.flush()

    def status(self) -> BenchStatus:
        settings = self._settings
        return BenchStatus(
            state="online",
            time=self._clock.now(),
            bench=settings.bench.id,
            version=VERSION,
            session=self._session,
            uptime_s=round(self._clock.monotonic_s() - self._started_s, 3),
            lab=settings.lab.name,
            simulated=settings.bench.simulated,
            balances=tuple(settings.balances),
            sensors=tuple(settings.sensors),
            procedure=settings.bench.procedure,
            procedures=tuple(self._catalogue.procedures),
            storage_error=self.recorder.failure,
            liquids=tuple(self._catalogue.liquids),
            runs_without_balance=self._faults[1],
        )

    def weight(self, balance_id: str, mass_g: float, stable: bool | None) -> Weight:
        """The message for a reading. With no flag from the balance, it has the detector's latest."""
        stable = self._at_rest.get(balance_id, False) if stable is None else stable
        return Weight(time=self._clock.now(), mass_g=mass_g, stable=stable)

    def is_idle(self, balance_id: str) -> bool:
        return self._controllers[balance_id].job is None

    def headline(self) -> str:
        """The state of the bench in one line, for `systemctl status`."""
        offline = [name for name, state in self._instruments.states.items() if state.state == "offline"]
        failing = self._room_monitor.failing
        parts = [
            f"STORAGE FAILED: {self.recorder.failure}" if self.recorder.failure else "",
            f"offline: {', '.join(offline)}" if offline else "",
            f"room not ready: {', '.join(failing)}" if failing else "room ready",
            *(f"{run.balances[0]}: {run.done} of {run.plan.total}" for run in self.recorder.open_runs()),
        ]
        return "; ".join(filter(None, parts))

    def _start(self, call: Call, request: requests.StartRequest) -> None:
        self._run_manager.assign(self._starter.start(call, request))
        self._room_monitor.judge()

    def _abort(self, call: Call, request: requests.AbortRequest) -> None:
        if not self._checks.abort(call, request):
            self._run_manager.abort(call, request)

    def _set_environment(self, call: Call, request: requests.SetEnvironmentRequest) -> None:
        self._room_monitor.stated.set_environment(call, request)
        self._room_monitor.judge()

    def _zero_balance(self, call: Call, request: requests.BalanceRequest) -> None:
        controller = self._lookup.controller(request)
        controller.require_free()

        def done(refusal: RefusalError | None) -> None:
            controller.zeroing = False
            with call.guarded():
                if refusal:
                    raise refusal
                event = events.BalanceZeroed(balance=controller.balance)
                self.recorder.commit([self.recorder.draft(event)], call, event, controller.balance)

        controller.zeroing = True
        self._zero(controller.balance, done)

    def _runs_without_balance(self) -> tuple[str, ...]:
        return tuple(run.id for run in self.recorder.open_runs() if not self._lookup.controllers_of(run))

    def _publish_state(self) -> None:
        for name, controller in self._controllers.items():
            run = self.recorder.runs.get(name)
            if controller.job:
                keys = controller.job.progress() | controller.standing()
            else:
                keys = summary(run) if run else {"state": "idle"}
            if run and run.state == "running" and keys.get("run_id") == run.id:
                keys |= self._room_monitor.of(run).state_keys(keys.get("waiting_for") in _BEFORE_A_WEIGHING)
            # The warning about an unstable pan has a figure that changes with each reading. Ignore that.
            restless = isinstance(controller, BalanceController) and bool(
                controller.job and controller.detector.restless
            )
            content = keys | {"warning": None} if restless else keys, restless
            if content != self._published.get(name):
                self._published[name] = content
                self._sink.retain("run", name, RunState(time=self._clock.now(), balance=name, **keys))
        if (faults := (self.recorder.failure, self._runs_without_balance())) != self._faults:
            self._faults = faults
            self._sink.retain("status", None, self.status())
