"""A session wired to a simulated balance, on a clock that the test moves."""

import heapq
import itertools
from dataclasses import dataclass

from aliquot.config.balances import BalanceSettings
from aliquot.instruments.balance.session import BalanceSession
from aliquot.instruments.balance.zeroing import Zeroing
from aliquot.instruments.simulator.balances import SimulatedBalance


@dataclass
class Load:
    mass_g: float = 12.34567
    stable: bool = True

    def read(self, _time_s):
        return self.mass_g, self.stable


class Wire:
    def __init__(self, protocol, **settings):
        self.now_s, self.delay_s, self.echo = 0.0, 0.02, False
        self.mangle = lambda data: data
        self.load = Load()
        self.balance = SimulatedBalance(protocol, self.load, clock=lambda: self.now_s)
        self.settings = BalanceSettings(**self.balance.settings("/dev/ttyUSB0") | settings)
        self.session = BalanceSession(self.settings, self, self.now_s)
        self.sent, self.readings, self.interruptions, self.statuses = [], [], [], []
        self._interrupted_at = None
        self._under_way, self._order, self._tick_s = [], itertools.count(), 0.1

    def reading(self, at_s, line):
        assert self.statuses, "a reading came before the status"
        self.readings.append((at_s, line.mass_g, line.stable))

    def interruption(self, reason):
        if self._interrupted_at != len(self.readings):  # as the poller does, once between two readings
            self._interrupted_at = len(self.readings)
            self.interruptions.append(reason)

    def status(self, status):
        if [status] != self.statuses[-1:]:
            self.statuses.append(status)

    @property
    def masses(self):
        return {mass_g for _, mass_g, _ in self.readings}

    def say(self, data, after_s=0.0):
        if data:
            heapq.heappush(self._under_way, (self.now_s + after_s, next(self._order), data))

    def zero(self):
        """The list gets the outcome: None, or why it failed."""
        outcome, dialect = [], self.settings.dialect
        self.session.zero(Zeroing(dialect, dialect.zero, outcome.append))
        return outcome

    def run(self, seconds):
        """Returns the readings of that time."""
        end_s, mark = self.now_s + seconds, len(self.readings)
        while self.now_s < end_s:
            if command := self.session.advance(self.now_s):
                self.sent.append(command)
                self.say(command if self.echo else b"")
                self.say(self.mangle(self.balance.answer(command)), self.delay_s)
            arrival_s = self._under_way[0][0] if self._under_way else end_s
            self.now_s = max(self.now_s, min(end_s, arrival_s, self._tick_s, self.session.due_s))
            if self.now_s >= self._tick_s:
                self._tick_s = self.now_s + self.balance.stream_s
                self.say(self.mangle(self.balance.tick()), self.delay_s)
            while self._under_way and self._under_way[0][0] <= self.now_s:
                self.session.receive(heapq.heappop(self._under_way)[2], self.now_s)
        return self.readings[mark:]


def weighing(protocol, **settings):
    """A wire on which readings have begun."""
    wire = Wire(protocol, **settings)
    wire.balance.streaming = wire.settings.streaming and not wire.settings.dialect.stream
    assert wire.run(1.55)
    return wire
