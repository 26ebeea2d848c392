"""Follows a run from rest to rest. It announces each delivery at once, and settles it later.

A step is judged as soon as the pan rests, so that the operator need not wait. The judgement stays
provisional until the pan has rested for longer than a touch can last.
"""

from collections.abc import Callable
from typing import NamedTuple

from aliquot.metrology.weighing.steps import Steps
from aliquot.metrology.weighing.thresholds import LEAST, Plateau, StepThresholds
from aliquot.metrology.weighing.touches import TOUCH_AFTER_S, TOUCH_BEFORE_S, Touches
from aliquot.metrology.weighing.values import (
    Expectation,
    UnexpectedStep,
    VesselLifted,
    VesselReturned,
)

SETTLE_S = 10.0
_MOST_RESTS = 40


class Bracket(NamedTuple):
    """The two rests from which a delivery is to be weighed."""

    expected: Expectation
    tare: Plateau
    gross: Plateau
    parts: int = 1
    settled: bool = False
    cut_short: bool = False


Decision = Bracket | UnexpectedStep | VesselLifted | VesselReturned


class Deliveries:
    """Holds the recent rests, the delivery that is not yet settled, and the steps not yet reported."""

    def __init__(self, thresholds: Callable[[Expectation], StepThresholds]) -> None:
        self._thresholds = thresholds
        self.steps = Steps()
        self._rests: list[Plateau] = []
        self._brackets: list[Bracket] = []  # the announced one, and those that may replace it
        self._accounted: Plateau | None = None  # all steps up to this rest are counted or reported
        self._doubts: list[tuple[Plateau, UnexpectedStep]] = []
        self._interrupted = False
        self._short_rest: Plateau | None = None
        self._unweighed_mg: float | None = None

    @property
    def unsettled(self) -> bool:
        return bool(self._brackets)

    def note_short_rest(self, rest: Plateau, expected: Expectation) -> None:
        """A rest under `min_settle_s` does not count, but may be all that a delivery leaves."""
        earlier, self._short_rest = self._short_rest or (self._rests[-1] if self._rests else None), rest
        thresholds = self._thresholds(expected)
        if earlier and not self.steps.away and thresholds.is_delivery(thresholds.step_mg(earlier, rest)):
            self._unweighed_mg = thresholds.step_mg(earlier, rest)

    def add(self, now: Plateau, expected: Expectation) -> list[Decision]:
        """The pan has come to rest."""
        if self._short_rest:
            self.note_short_rest(now, expected)
        step_mg, self._short_rest, self._unweighed_mg = self._unweighed_mg, None, None
        decisions = self._add(now, expected)
        told = (self._brackets and self._brackets[-1].gross is now) or any(r is now for r, _ in self._doubts)
        if step_mg is None or told or not expected.hands_free:
            return decisions
        sentence = (
            f"A step of {step_mg:+.6g} mg was not weighed, because the pan rested for less than "
            f"{expected.min_settle_s:g} s before or after it. Allow more time between steps."
        )
        return [*decisions, UnexpectedStep(round(step_mg, 6), now.level.time_s, sentence)]

    def _add(self, now: Plateau, expected: Expectation) -> list[Decision]:
        self._rests.append(now)
        if not self._brackets:
            del self._rests[:-_MOST_RESTS]
            return self._judge(now, expected)
        best = self._best()
        tare = self._touches(best.expected).tare_if_continued(best.tare, best.gross, now)
        if tare is None or self._is_next_target(expected) or len(self._brackets) > _MOST_RESTS:
            return self.settle(expected)
        self._brackets.append(best._replace(tare=tare, gross=now))
        return []

    def review(self, now: Plateau, expected: Expectation, *, ended: bool) -> list[Decision]:
        """The latest rest has grown longer, or has ended."""
        decisions: list[Decision] = []
        while self._brackets and now.length_s >= (TOUCH_AFTER_S if ended else SETTLE_S):
            decisions += self.settle(expected)
        if not self._brackets and now.length_s >= TOUCH_BEFORE_S:
            decisions += self._account(now, expected)
        return decisions

    def open(self, bracket: Bracket) -> None:
        """A triggered delivery has been weighed, and is to settle."""
        self._brackets = [bracket]

    def settle(self, expected: Expectation, *, on_latest: bool = False) -> list[Decision]:
        """Fixes the unsettled delivery, and judges the later rests that were no part of it."""
        best = self._brackets[-1] if on_latest else self._best()
        touches = self._touches(best.expected)
        if best.expected.hands_free:
            best = best._replace(tare=touches.undisturbed_tare(best.tare, best.gross))
        decisions = self._account(best.tare, best.expected)
        decisions.append(best._replace(parts=touches.parts(best.tare, best.gross), settled=True))
        later = self._rests[self._rests.index(best.gross) + 1 :]
        self._rests, self._brackets, self._doubts, self._accounted = [best.gross], [], [], best.gross
        self.steps.resume(best.gross)
        for rest in later:
            decisions += self._add(rest, expected)
        return decisions

    def cut_short(self, expected: Expectation) -> list[Decision]:
        """No later rest is to be expected, so what is open is settled and reported as it stands."""
        decisions: list[Decision] = []
        while self._brackets:
            decisions += self.settle(expected)
        latest = self._rests[-1] if self._rests else None
        for index, found in enumerate(decisions):
            if isinstance(found, Bracket) and found.settled and found.gross is latest:
                decisions[index] = found._replace(cut_short=found.gross.length_s < TOUCH_BEFORE_S)
        return decisions + self._account(latest, expected) if latest else decisions

    def interrupt(self, expected: Expectation) -> list[Decision]:
        """No earlier rest can be a tare any more. The next rest shows whether a step was missed."""
        decisions = self.cut_short(expected)
        self._accounted = self.steps.before_lift or self._accounted
        self.steps, self._rests, self._interrupted, self._short_rest = Steps(), [], True, None
        return decisions

    def _touches(self, expected: Expectation) -> Touches:
        return Touches(self._rests, self._thresholds(expected))

    def _best(self) -> Bracket:
        best, *later = self._brackets
        touches = self._touches(best.expected)
        for bracket in later:
            if touches.outlasts(best.gross, bracket.gross):
                best = bracket
        return best

    def _is_next_target(self, expected: Expectation) -> bool:
        """Whether the latest step is a delivery of a smaller volume to which the run has moved on."""
        if expected.target_mg == self._brackets[0].expected.target_mg:
            return False
        return abs(self._thresholds(expected).share(*self._rests[-2:]) - 1) < LEAST

    def _judge(self, now: Plateau, expected: Expectation) -> list[Decision]:
        """Triggered runs follow the steps too, to know when the vessel is away."""
        thresholds = self._thresholds(expected)
        findings, tare = self.steps.judge(now, thresholds)
        if not expected.hands_free:
            return []
        decisions: list[Decision] = [found for found in findings if not isinstance(found, UnexpectedStep)]
        self._doubts += [(now, found) for found in findings if isinstance(found, UnexpectedStep)]
        if self._interrupted or self._accounted is None:
            decisions += self._missed_step(now, thresholds)
            self._accounted, self._interrupted, now.first = now, False, True
        touches = self._touches(expected)
        if tare:
            tare = touches.undisturbed_tare(tare, now)
        elif not (expected.lifted or now.new_vessel) and (tare := touches.tare_across_touches(now)):
            decisions += [VesselReturned(now.level.time_s)] * self.steps.away
            self.steps.resume(now)
        if tare:
            self._brackets = [Bracket(expected, tare, now, touches.parts(tare, now))]
            return [*decisions, *self._brackets]
        return decisions + self._account(now, expected) if len(self._doubts) > 3 * _MOST_RESTS else decisions

    def _missed_step(self, now: Plateau, thresholds: StepThresholds) -> list[Decision]:
        if (before := self._accounted) is None:
            return []
        if not thresholds.is_reported(step_mg := thresholds.step_mg(before, now), before, now):
            return []
        sentence = (
            f"A step of {step_mg:+.6g} mg was not counted, because the readings were interrupted. "
            "If it was a delivery, repeat it."
        )
        return [UnexpectedStep(round(step_mg, 6), now.level.time_s, sentence)]

    def _account(self, level: Plateau, expected: Expectation) -> list[Decision]:
        """Reports the steps up to a rest that was no touch."""
        before, time_s = self._accounted, level.level.time_s
        if before is None or not expected.hands_free or time_s <= before.level.time_s:
            return []
        due: list[Decision] = [step for rest, step in self._doubts if rest.level.time_s <= time_s]
        self._doubts, self._accounted = self._doubts[len(due) :], level
        step_mg = level.load_mg - before.load_mg
        if abs(step_mg) >= LEAST * expected.target_mg or level.away or before.away or level.new_vessel:
            return due
        # Of touches, only what they leave behind counts.
        return [*self.steps.small_step(step_mg, before, level, self._thresholds(expected))]
