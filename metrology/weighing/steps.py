"""Decides what a step from one rest to the next means in a hands-free run, and follows the vessel."""

import math
from typing import NamedTuple

from aliquot.metrology.weighing.thresholds import LEAST, MOST, REPORTED, Plateau, StepThresholds
from aliquot.metrology.weighing.values import Expectation, UnexpectedStep, VesselLifted, VesselReturned

_FILLED = 0.05  # a flask filled to its mark is well within this share of the target

StepFinding = UnexpectedStep | VesselLifted | VesselReturned


class StepDecision(NamedTuple):
    """What one step means."""

    findings: list[StepFinding]
    tare: Plateau | None = None
    """If the step was a delivery, the level that it counts from."""


class Steps:
    """Remembers the last level, and the one before the vessel left."""

    def __init__(self) -> None:
        self.last: Plateau | None = None
        self._before: list[Plateau] = []  # levels that the pan has dropped from, oldest first
        self._emptiest: Plateau | None = None  # the lightest tare that a delivery has counted from
        self.dry: Plateau | None = None
        """The tare of a device that contains, after a filling that did not count. Drying takes an hour."""
        self._taken_off_mg = math.inf  # by a drop that the last delivery followed
        self._wander_mg = self._unreported_mg = 0.0

    @property
    def away(self) -> bool:
        return bool(self._before)

    @property
    def before_lift(self) -> Plateau | None:
        return self._before[0] if self._before else None

    def resume(self, gross: Plateau) -> None:
        """Goes on from the end of a delivery."""
        self.last, self._before, self._unreported_mg = gross, [], 0.0
        gross.away, gross.after_delivery = False, True

    def judge(self, now: Plateau, thresholds: StepThresholds) -> StepDecision:
        last, self.last = self.last, now
        if last is None:
            return StepDecision([])
        decision = (self._while_away if self.away else self._on_pan)(last, now, thresholds)
        now.away = self.away
        returned = bool(decision.findings) and isinstance(decision.findings[-1], VesselReturned)
        now.new_vessel |= returned and decision.tare is None
        return decision

    def small_step(
        self, step_mg: float, before: Plateau, now: Plateau, thresholds: StepThresholds
    ) -> list[UnexpectedStep]:
        """Judges a lasting step that is too small for a delivery. Several in a row add up."""
        along_mg = step_mg * thresholds.expected.sign
        if along_mg < self._clear_mg(before, now, thresholds):
            if along_mg <= -thresholds.clear_mg(before, now):
                self._wander_mg, self._unreported_mg = max(-along_mg, 0.9 * self._wander_mg), 0.0
            return []
        self._unreported_mg += step_mg
        if abs(self._unreported_mg) < 0.99 * REPORTED * thresholds.expected.target_mg:
            return []
        step_mg, self._unreported_mg = self._unreported_mg, 0.0
        return [_not_counted(step_mg, now, thresholds.expected)]

    def _on_pan(self, last: Plateau, now: Plateau, thresholds: StepThresholds) -> StepDecision:
        expected, step_mg, time_s = thresholds.expected, thresholds.step_mg(last, now), now.level.time_s
        clear_mg = self._clear_mg(last, now, thresholds)
        taken_off_mg, self._taken_off_mg = self._taken_off_mg, math.inf
        if expected.lifted:
            # Far below both levels: the vessel was back before the empty pan had come to rest.
            dip_mg = (min(last.level.mass_g, now.level.mass_g) - now.lowest_g) * 1000
            emptied = step_mg < -LEAST * expected.target_mg and self._is_empty_vessel(now, now.lowest_g)
            if emptied or dip_mg > max(LEAST * expected.target_mg, -step_mg / 5):
                return self._count(last, now, thresholds, [VesselLifted(time_s), VesselReturned(time_s)])
            empty_pan = last.reads_zero(step_mg / 1000) or (last.first and last.shown_g < 0)
            if step_mg >= clear_mg and empty_pan and dip_mg < step_mg / 1000:
                now.new_vessel = True
                return _placed(step_mg, time_s, expected)
        elif abs(step_mg - taken_off_mg) < _FILLED * expected.target_mg:  # the lid is back
            now.new_vessel = True
            return StepDecision([])
        if -step_mg < (clear_mg if expected.lifted else MOST * expected.target_mg):
            return self._count(last, now, thresholds, [])
        self._before = [last]
        if expected.direction == "removed" and not expected.lifted:  # as likely a double aspiration
            return self._count(last, now, thresholds, [VesselLifted(time_s)])
        return StepDecision([VesselLifted(time_s)])

    def _while_away(self, last: Plateau, now: Plateau, thresholds: StepThresholds) -> StepDecision:
        expected, step_mg, first = thresholds.expected, thresholds.step_mg(last, now), self._before[0]
        target_mg, fallen_mg = expected.target_mg, -thresholds.step_mg(first, last)
        short_of_return = step_mg < fallen_mg - LEAST * target_mg
        if not expected.lifted and thresholds.is_delivery(step_mg) and short_of_return:
            self._before = []
            return self._after_drop(last, now, fallen_mg, thresholds)
        emptied = expected.lifted and self._is_empty_vessel(now, last.level.mass_g)
        if emptied or step_mg >= min(fallen_mg / 2, (LEAST if expected.lifted else MOST) * target_mg):
            # Something small may have been taken off before the vessel was.
            fitting = (
                before for before in self._before if thresholds.is_delivery(thresholds.step_mg(before, now))
            )
            tare, self._before = next(fitting, first), []
            return self._count(tare, now, thresholds, [VesselReturned(now.level.time_s)])
        if -step_mg > fallen_mg:
            self._before = [first, last]
        shown_mg = abs(now.level.mass_g - last.level.mass_g) * 1000  # nothing evaporates from an empty pan
        if expected.lifted or shown_mg < thresholds.clear_mg(last, now):
            return StepDecision([])
        return self._count(last, now, thresholds, [])

    def _after_drop(
        self, last: Plateau, now: Plateau, fallen_mg: float, thresholds: StepThresholds
    ) -> StepDecision:
        """A step of a delivery's size after a large drop. It is a delivery, or the emptied vessel."""
        step_mg, target_mg = thresholds.step_mg(last, now), thresholds.expected.target_mg
        back: list[StepFinding] = [VesselReturned(now.level.time_s)]
        empty_pan = last.level.mass_g * 1000 < LEAST * target_mg or last.reads_zero(REPORTED * target_mg)
        known = self._emptiest is not None and abs(thresholds.share(self._emptiest, now)) < _FILLED
        if step_mg < 0 or not (empty_pan or known):
            self._taken_off_mg = fallen_mg
            return StepDecision(back, last)  # the vessel never left: it was emptied where it stands
        if empty_pan and self._is_empty_vessel(now, last.level.mass_g):
            return StepDecision(back)
        sentence = (
            f"A step of {step_mg:+.6g} mg after a large drop may be the emptied vessel or a delivery, "
            "and was not counted. If it was a delivery, repeat it."
        )
        return StepDecision([*back, UnexpectedStep(round(step_mg, 6), now.level.time_s, sentence)])

    def _is_empty_vessel(self, now: Plateau, pan_g: float) -> bool:
        """A large flask weighs less than a quarter of its filling, so it is known by its own weight."""
        if self._emptiest is None:
            return False
        vessel_g = self._emptiest.level.mass_g
        return abs(now.level.mass_g - vessel_g) < (vessel_g - pan_g) / 2

    def _count(
        self, tare: Plateau, now: Plateau, thresholds: StepThresholds, findings: list[StepFinding]
    ) -> StepDecision:
        tare = self._dry_or(tare, now, thresholds) if findings else tare
        expected, step_mg = thresholds.expected, thresholds.step_mg(tare, now)
        if step_mg * expected.sign < self._clear_mg(tare, now, thresholds):
            return StepDecision(findings)
        if thresholds.is_delivery(step_mg):
            self._wander_mg /= 2
            if self._emptiest is None or tare.level.mass_g < self._emptiest.level.mass_g:
                self._emptiest = tare
            self.dry = None
            return StepDecision(findings, tare)
        if expected.contains and expected.direction == "added":
            self.dry = self.dry or tare
        if not thresholds.is_reported(step_mg, tare, now):
            return StepDecision(findings)
        return StepDecision([*findings, _not_counted(step_mg, now, expected)])

    def _dry_or(self, tare: Plateau, now: Plateau, thresholds: StepThresholds) -> Plateau:
        """The level that a vessel which has just come back counts from."""
        if self.dry is None:
            return tare
        dry, direct = thresholds.share(self.dry, now), thresholds.share(tare, now)
        if dry < LEAST and direct < 0:  # it has been emptied, and this is its new tare
            self.dry = None
        return self.dry if self.dry and abs(dry - 1) < min(_FILLED, abs(direct - 1)) else tare

    def _clear_mg(self, before: Plateau, after: Plateau, thresholds: StepThresholds) -> float:
        """Small steps the wrong way are no deliveries: they show how far this pan wanders by itself."""
        return max(
            thresholds.clear_mg(before, after), min(2 * self._wander_mg, thresholds.expected.target_mg / 10)
        )


def _not_counted(step_mg: float, now: Plateau, expected: Expectation) -> UnexpectedStep:
    doubt = "the vessel and its filling" if expected.lifted else "the volume setting and the tip"
    sentence = (
        f"A step of {step_mg:+.6g} mg is {100 * abs(step_mg) / expected.target_mg:.1f} % of the target and "
        f"was not counted; a delivery is {100 * LEAST:.0f} % to {100 * MOST:.0f} %. Check {doubt}."
    )
    return UnexpectedStep(round(step_mg, 6), now.level.time_s, sentence)


def _placed(step_mg: float, time_s: float, expected: Expectation) -> StepDecision:
    """The run began before its vessel was on the pan, or else with the balance zeroed under it."""
    findings: list[StepFinding] = [VesselReturned(time_s)]
    if not expected.contains and step_mg <= MOST * expected.target_mg and expected.direction == "added":
        sentence = (
            f"A step of {step_mg:+.6g} mg from an empty pan was taken for the vessel. If it was a delivery, "
            "repeat it; to deliver on the pan, start with lifted set to false."
        )
        findings.append(UnexpectedStep(round(step_mg, 6), time_s, sentence))
    return StepDecision(findings)
