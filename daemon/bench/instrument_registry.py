"""The state of the bench's instruments."""

from collections.abc import Iterable

import structlog

from aliquot.config.balances import BalanceSettings
from aliquot.config.sensors import SensorSettings
from aliquot.config.settings import Settings
from aliquot.daemon.bench.message_sink import MessageSink
from aliquot.daemon.bench.recorder import Recorder
from aliquot.daemon.bench.throttle import Throttle
from aliquot.daemon.clock import Clock
from aliquot.instruments.status import Identity, Status, serials_differ
from aliquot.metrology.evaluation.remarks import Deviation, deviation
from aliquot.metrology.traceability import BalanceRecord, InstrumentRecord, SensorRecord
from aliquot.protocols.mqtt.events import InstrumentChanged
from aliquot.protocols.mqtt.state import CheckState, InstrumentState
from aliquot.records.checks import check_deviation, check_state, latest_check

log = structlog.get_logger()

_UNTRIED = Status(online=False, reason="It is being connected.")


class InstrumentRegistry:
    """Tracks whether each instrument is online, is the expected one, and is still in calibration."""

    def __init__(self, settings: Settings, recorder: Recorder, clock: Clock, sink: MessageSink) -> None:
        self._settings, self._recorder, self._clock, self._sink = settings, recorder, clock, sink
        self._configs: dict[str, BalanceSettings | SensorSettings] = {**settings.balances, **settings.sensors}
        self._identities = dict.fromkeys(self._configs, Identity())
        self._statuses = dict.fromkeys(self._configs, _UNTRIED)
        self._throttles = {name: Throttle() for name in self._configs}
        self._unreported: set[str] = set()
        self._today = clock.now().astimezone().date()
        self.states: dict[str, InstrumentState] = {}
        self._last_checks = {name: latest_check(recorder.journal, name) for name in settings.balances}
        for name in self._configs:
            self._publish(name)

    def update(self, name: str, status: Status) -> None:
        self._statuses[name] = status
        if status.online:
            self._identities[name] = status.identity
        self._publish(name)
        if self.states[name].swapped and status.online:
            log.warning("instrument_swapped", instrument=name, serial_number=status.identity.serial_number)
        self._unreported.add(name)
        self._report()

    def tick(self) -> None:
        if (today := self._clock.now().astimezone().date()) != self._today:
            self._today = today
            for name, state in self.states.items():
                if state.overdue != self._overdue(name):
                    self.update(name, self._statuses[name])
        for name in self._last_checks if self._settings.bench.balance_check_valid_h else ():
            if self.check_of(name) != self.states[name].check:
                self._publish(name)
        self._report()

    def read_check(self, name: str) -> None:
        """Takes up a check of this balance that has just been stored."""
        self._last_checks[name] = latest_check(self._recorder.journal, name)
        self._publish(name)

    def check_of(self, name: str) -> CheckState:
        valid_h = self._settings.bench.balance_check_valid_h
        return check_state(name, self._last_checks[name], valid_h, self._clock.now())

    def check_deviations(self, balances: Iterable[str]) -> list[Deviation]:
        valid_h = self._settings.bench.balance_check_valid_h
        return [found for name in balances if (found := check_deviation(name, self.check_of(name), valid_h))]

    def balance_record(self, name: str) -> BalanceRecord:
        config, state = self._settings.balances[name], self.states[name]
        return BalanceRecord(
            id=name,
            maker=config.maker,
            model=state.model,
            serial_number=state.serial_number or config.serial_number,
            readability_mg=state.readability_mg or config.readability_mg,
            calibration=config.calibration,
        )

    def sensor_records(self) -> tuple[SensorRecord, ...]:
        return tuple(
            SensorRecord(
                id=name,
                maker=config.maker,
                model=self.states[name].model,
                serial_number=self.states[name].serial_number or config.serial_number,
                measures=config.measures,
                calibration=config.calibration,
            )
            for name, config in self._settings.sensors.items()
        )

    def deviations(self, records: Iterable[InstrumentRecord]) -> tuple[Deviation, ...]:
        """Finds overdue, swapped and coarser instruments, by comparison with the records of a run."""
        found = []
        for record in records:
            if not (state := self.states.get(record.id)):
                continue
            if state.overdue:
                found.append(deviation("instrument_overdue", instrument=record.id, due=str(state.due)))
            expected = state.expected_serial_number or record.serial_number
            if serials_differ(expected, state.serial_number):
                serials = {"expected": expected, "actual": state.serial_number}
                found.append(deviation("instrument_swapped", instrument=record.id, **serials))
            if isinstance(record, BalanceRecord) and (state.readability_mg or 0) > record.readability_mg:
                digits = {"actual_mg": state.readability_mg, "readability_mg": record.readability_mg}
                found.append(deviation("balance_coarser", instrument=record.id, **digits))
        return tuple(found)

    def _overdue(self, name: str) -> bool:
        due = self._configs[name].calibration.due
        return due is not None and due < self._today

    def _publish(self, name: str) -> None:
        config, status, identity = self._configs[name], self._statuses[name], self._identities[name]
        own: dict[str, object]
        if isinstance(config, BalanceSettings):
            readability_mg = status.coarse_step_mg or config.readability_mg
            own = {"role": "balance", "readability_mg": readability_mg, "channel": config.channel}
            own |= {"readings": config.readings, "check": self.check_of(name)}
        else:
            own = {"role": "sensor", "measures": config.measures}
        self.states[name] = InstrumentState(
            time=self._clock.now(),
            id=name,
            state="online" if status.online else "offline",
            reason=status.reason,
            model=identity.model or (config.model if isinstance(config, BalanceSettings) else config.title),
            serial_number=identity.serial_number,
            firmware=identity.firmware,
            expected_serial_number=config.serial_number,
            swapped=serials_differ(config.serial_number, identity.serial_number),
            certificate=config.calibration.certificate,
            due=config.calibration.due,
            overdue=self._overdue(name),
            **own,
        )
        self._sink.retain("instrument", name, self.states[name])

    def _report(self) -> None:
        for name in sorted(self._unreported):
            if self._throttles[name].admits(self._clock.monotonic_s()):
                self._unreported.remove(name)
                self._recorder.report(self._recorder.draft(InstrumentChanged(**dict(self.states[name]))))
