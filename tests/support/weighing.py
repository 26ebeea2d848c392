"""A simulated pan wired to a detector, on a clock that the test turns."""

from dataclasses import replace

from aliquot.instruments.simulator.pan import PRESETS, Pan
from aliquot.metrology.weighing import Detector, Expectation, NotReady, Reading, Settled


class Scale:
    def __init__(self, preset="semi-micro", seed=1, rate_hz=10, flag=True, **traits):
        self.pan = Pan(replace(PRESETS[preset], **traits), seed)
        self.digit_mg = self.pan.traits.readability_mg
        self.detector = Detector(self.digit_mg)
        self.rate_hz, self.flag = rate_hz, flag
        self.now_s = 0.0
        self.findings = []

    def hands_free(self, target_mg=100, rest_s=12, **more):
        self.detector.expect(Expectation(target_mg, hands_free=True, **more))
        return self.wait(rest_s)

    def triggered(self, target_mg=100, rest_s=12, **more):
        self.wait(rest_s).detector.expect(Expectation(target_mg, **more))
        return self

    def tick(self):
        self.now_s += 1 / self.rate_hz
        mass_g, stable = self.pan.read(self.now_s)
        self.findings += self.detector.feed(Reading(self.now_s, mass_g, stable if self.flag else None))

    def until(self, time_s):
        while self.now_s < time_s:
            self.tick()
        return self

    def wait(self, seconds):
        return self.until(self.now_s + seconds)

    def deliver(self, mass_mg, rest_s=12, **more):
        """Returns when the tip left."""
        left_s = self.pan.deliver(self.now_s, mass_mg, **more)
        self.until(left_s + rest_s)
        return left_s

    def refill(self, added_mg, away_s=10, rest_s=12):
        self.pan.lift(self.now_s)
        return self.until(self.pan.put_back(self.now_s + away_s, added_mg) + rest_s)

    def ask(self, take, timeout_s=15, **more):
        """As the daemon does: at once, and again after each reading."""
        end_s = self.now_s + timeout_s
        while isinstance(answer := take(self.now_s, **more), NotReady) and self.now_s < end_s:
            self.tick()
        return answer

    def found(self, kind):
        return [finding for finding in self.findings if isinstance(finding, kind)]

    def settled(self):
        return [settled.weighing for settled in self.found(Settled)]

    def press_tare(self):
        self.pan.zero(self.now_s)
        return self

    def story(self):
        return [type(finding).__name__ for finding in self.findings]
