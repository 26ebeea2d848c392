"""The real bench and journal on an injected clock, without ports or a broker."""

import json
import math
import uuid
from pathlib import Path
from typing import Any

from aliquot.config.loading import load_catalogue
from aliquot.config.settings import Settings
from aliquot.daemon.bench.core import TICK_S, Bench
from aliquot.daemon.clock import Clock
from aliquot.daemon.logs import configure_logs
from aliquot.instruments.simulator.pan import Pan
from aliquot.instruments.status import Identity, Status
from aliquot.metrology.environment import Quantity
from aliquot.metrology.record import Record
from aliquot.records.journal.store import Journal
from benchmarks.figures import NotMeasuredError

ONLINE = Status(online=True, identity=Identity("XPR205", "B123", "1.0"))
_EPOCH_S = 1_767_225_600.0  # 2026-01-01
_TABLES = {
    "bench": {"id": "sim"},
    "balances": {"main": {"protocol": "mt-sics", "port": "/dev/ttyUSB0", "readability_mg": 0.01}},
    "sensors": {
        "room": {"model": "comet-t7410", "port": "/dev/ttyUSB1", "measures": ["air", "humidity", "pressure"]},
        "water": {"model": "ee074", "port": "/dev/ttyUSB2", "measures": ["water"]},
    },
}


class _Sink:
    """Keeps no more than the publisher does."""

    def __init__(self) -> None:
        self.states: dict[tuple[str, str | None], Record] = {}
        self.answer: Record | None = None

    def retain(self, kind: str, name: str | None, message: Record) -> None:
        self.states[kind, name] = message

    def respond(self, command: str, message: Record) -> None:
        self.answer = message

    def journal_grew(self, last_seq: int, own: object) -> None:
        pass


class ClockedBench:
    """One balance and two sensors. The room is ready when it is made; its journal is in `folder`/state."""

    def __init__(self, folder: Path, rate_hz: int = 10, tick_s: float = TICK_S, poll_s: float = 2) -> None:
        configure_logs("error")
        self.now_s, self.pan = 0.0, Pan()
        self._rate_hz, self._tick_s, self._poll_s = rate_hz, tick_s, poll_s
        self.room: dict[Quantity, float] = {"air": 21.8, "water": 21.7, "humidity": 53.0, "pressure": 1009.0}
        self._settings = settings = Settings.model_validate(_TABLES, context=folder)
        self.journal, self._sink = Journal.for_writing(settings.bench.state_dir), _Sink()
        clock = Clock(lambda: self.now_s, lambda: _EPOCH_S + self.now_s, "boot")
        self.bench = Bench(settings, load_catalogue(()), self.journal, self._sink, lambda *_: None, clock)
        for name in (*settings.balances, *settings.sensors):
            self.bench.on_status(name, ONLINE)
        self.wait(settings.room.min_history_s + 10)

    def wait(self, seconds: float) -> None:
        for _ in range(math.ceil(seconds / self._tick_s)):
            began_s = self.now_s
            for count in range(1, round(self._rate_hz * self._tick_s) + 1):
                self.now_s = now_s = began_s + count / self._rate_hz
                self.bench.on_reading("main", now_s, *self.pan.read(now_s))
            if self.now_s % self._poll_s == 0:
                for name, sensor in self._settings.sensors.items():
                    self.bench.on_values(name, self.now_s, {q: self.room[q] for q in sensor.measures})
            self.bench.tick()

    def ask(self, command: str, **keys: object) -> dict[str, Any]:
        self._sink.answer = None
        self.bench.on_request(command, json.dumps({"transaction": str(uuid.uuid4()), **keys}).encode(), False)
        while (reply := self._answer()) is None:
            self.wait(self._tick_s)  # the bench has a deadline for each request
        if reply["status"] != "ok":
            raise NotMeasuredError(f"the bench answered {command} with {reply}")
        data: dict[str, Any] = reply["data"]
        return data

    def deliver(self, mass_mg: float) -> None:
        self.wait(self.pan.deliver(self.now_s, mass_mg) - self.now_s)

    def weigh(self, mass_mg: float) -> None:
        self.ask("tare")
        self.deliver(mass_mg)
        self.ask("gross")

    def _answer(self) -> dict[str, Any] | None:
        return dict(self._sink.answer) if self._sink.answer else None
