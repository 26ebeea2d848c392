"""What a step from one resting level to the next means, in a hands-free run."""

from typing import NamedTuple

from aliquot.metrology.weighing.evidence import EvaporationEvidence, Stretch
from aliquot.metrology.weighing.values import (
    Detection,
    Expectation,
    Level,
    UnexpectedStep,
    VesselLifted,
    VesselReturned,
)

# Wide, because a leaking pipette must fail, not be filtered out.
LEAST, MOST = 0.25, 1.75
_FILLED = 0.05  # a flask filled to its mark is well within this share of the target


class Plateau(NamedTuple):
    """A level with its readings."""

    level: Level
    stretch: Stretch


class StepThresholds(NamedTuple):
    """Measures steps against what is expected."""

    expected: Expectation
    evaporation: EvaporationEvidence
    readability_mg: float
    noise_mg: float

    def step_mg(self, before: Plateau, after: Plateau) -> float:
        change_mg = (after.level.mass_g - before.level.mass_g) * 1000
        return change_mg + self.evaporation.over(after.level.time_s - before.level.time_s)

    def clear_mg(self, before: Plateau, after: Plateau) -> float:
        """The least step that noise, creep and an error in the evaporation do not explain."""
        target_mg = self.expected.target_mg
        drift_mg = 3 * self.evaporation.u_mg_s * (after.level.time_s - before.level.time_s)
        doubt_mg = max(5 * self.readability_mg, 6 * self.noise_mg, target_mg / 1000)
        doubt_mg += drift_mg + abs(self.evaporation.mg)
        return max(2 * self.readability_mg, min(doubt_mg, LEAST * target_mg))

    def is_delivery(self, step_mg: float) -> bool:
        return LEAST <= step_mg * self.expected.sign / self.expected.target_mg <= MOST


class StepDecision(NamedTuple):
    findings: list[Detection]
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
        self._short_rest: Plateau | None = None
        self._unweighed_mg: float | None = None
        self._wander_mg = 0.0

    @property
    def away(self) -> bool:
        return bool(self._before)

    def note_short_rest(self, brief: Plateau, thresholds: StepThresholds) -> None:
        """Note a rest that was too short to count, in case it is all that a delivery leaves."""
        earlier, self._short_rest = self._short_rest or self.last, brief
        if (
            earlier
            and not self.away
            and thresholds.is_delivery(step_mg := thresholds.step_mg(earlier, brief))
        ):
            self._unweighed_mg = step_mg

    def judge(self, now: Plateau, lowest_g: float, thresholds: StepThresholds) -> StepDecision:
        """`lowest_g` is the lowest reading since the last level."""
        if self._short_rest:
            self.note_short_rest(now, thresholds)
        last, self.last = self.last, now
        unweighed_mg, self._unweighed_mg, self._short_rest = self._unweighed_mg, None, None
        if last is None:
            verdict = StepDecision([])
        elif self.away:
            verdict = self._while_away(last, now, thresholds)
        else:
            verdict = self._on_pan(last, now, lowest_g, thresholds)
        told = verdict.tare or any(isinstance(finding, UnexpectedStep) for finding in verdict.findings)
        if unweighed_mg is not None and not told:
            sentence = (
                f"A step of {unweighed_mg:+.6g} mg was not weighed, because the pan rested for less than "
                f"{thresholds.expected.min_settle_s:g} s before or after it. Allow more time between steps."
            )
            verdict.findings.append(UnexpectedStep(round(unweighed_mg, 6), now.level.time_s, sentence))
        return verdict

    def _on_pan(
        self, last: Plateau, now: Plateau, lowest_g: float, thresholds: StepThresholds
    ) -> StepDecision:
        expected, step_mg, time_s = thresholds.expected, thresholds.step_mg(last, now), now.level.time_s
        if expected.lifted:
            # Far below both levels: the vessel was back before the empty pan had come to rest.
            dip_mg = (min(last.level.mass_g, now.level.mass_g) - lowest_g) * 1000
            emptied = step_mg < -LEAST * expected.target_mg and self._is_empty_vessel(now, lowest_g)
            if emptied or dip_mg > max(LEAST * expected.target_mg, -step_mg / 5):
                return self._count(last, now, thresholds, [VesselLifted(time_s), VesselReturned(time_s)])
            from_empty_pan = max(abs(last.level.mass_g), -lowest_g) * 1000 < step_mg / 1000
            if from_empty_pan and step_mg >= self._clear_mg(last, now, thresholds):
                return _placed(step_mg, time_s, expected)
        if -step_mg < (
            self._clear_mg(last, now, thresholds) if expected.lifted else MOST * expected.target_mg
        ):
            return self._count(last, now, thresholds, [])
        self._before = [last]
        if expected.direction == "removed" and not expected.lifted:  # as likely a double aspiration
            return self._count(last, now, thresholds, [VesselLifted(time_s)])
        return StepDecision([VesselLifted(time_s)])

    def _while_away(self, last: Plateau, now: Plateau, thresholds: StepThresholds) -> StepDecision:
        expected, step_mg, first = thresholds.expected, thresholds.step_mg(last, now), self._before[0]
        target_mg, fallen_mg = expected.target_mg, -thresholds.step_mg(first, last)
        back: list[Detection] = [VesselReturned(now.level.time_s)]
        if (
            not expected.lifted
            and thresholds.is_delivery(step_mg)
            and step_mg < fallen_mg - LEAST * target_mg
        ):
            self._before = []
            if step_mg > 0 and last.level.mass_g * 1000 < LEAST * target_mg:
                sentence = (
                    f"A step of {step_mg:+.6g} mg from an empty pan may be the emptied vessel or a delivery, "
                    "and was not counted. If it was a delivery, repeat it."
                )
                return StepDecision([*back, UnexpectedStep(round(step_mg, 6), now.level.time_s, sentence)])
            return StepDecision(back, last)  # the vessel never left: it was emptied where it stands
        emptied = expected.lifted and self._is_empty_vessel(now, last.level.mass_g)
        if emptied or step_mg >= min(fallen_mg / 2, (LEAST if expected.lifted else MOST) * target_mg):
            # Something small may have been taken off before the vessel was.
            fitting = (
                before for before in self._before if thresholds.is_delivery(thresholds.step_mg(before, now))
            )
            tare, self._before = next(fitting, first), []
            return self._count(tare, now, thresholds, back)
        if -step_mg > fallen_mg:
            self._before = [first, last]
        shown_mg = abs(now.level.mass_g - last.level.mass_g) * 1000  # nothing evaporates from an empty pan
        if expected.lifted or shown_mg < thresholds.clear_mg(last, now):
            return StepDecision([])
        return self._count(last, now, thresholds, [])

    def _is_empty_vessel(self, now: Plateau, pan_g: float) -> bool:
        """A large flask weighs less than a quarter of its filling, so it is known by its own weight."""
        if self._emptiest is None:
            return False
        vessel_g = self._emptiest.level.mass_g
        return abs(now.level.mass_g - vessel_g) < (vessel_g - pan_g) / 2

    def _count(
        self, tare: Plateau, now: Plateau, thresholds: StepThresholds, findings: list[Detection]
    ) -> StepDecision:
        tare = self._dry_or(tare, now, thresholds) if findings else tare
        expected, step_mg = thresholds.expected, thresholds.step_mg(tare, now)
        along_mg = step_mg * expected.sign
        if along_mg < self._clear_mg(tare, now, thresholds):
            if -LEAST * expected.target_mg < along_mg < 0:
                self._wander_mg = max(-along_mg, 0.9 * self._wander_mg)
            return StepDecision(findings)
        if thresholds.is_delivery(step_mg):
            self._wander_mg /= 2
            if self._emptiest is None or tare.level.mass_g < self._emptiest.level.mass_g:
                self._emptiest = tare
            self.dry = None
            return StepDecision(findings, tare)
        if expected.contains and expected.direction == "added":
            self.dry = self.dry or tare
        doubt = "the vessel and its filling" if expected.lifted else "the volume setting and the tip"
        sentence = (
            f"A step of {step_mg:+.6g} mg is {100 * along_mg / expected.target_mg:.1f} % of the target and "
            f"was not counted; a delivery is {100 * LEAST:.0f} % to {100 * MOST:.0f} %. Check {doubt}."
        )
        return StepDecision([*findings, UnexpectedStep(round(step_mg, 6), now.level.time_s, sentence)])

    def _dry_or(self, tare: Plateau, now: Plateau, thresholds: StepThresholds) -> Plateau:
        """The level that a vessel which has just come back counts from."""
        if self.dry is None:
            return tare
        dry, direct = (
            thresholds.step_mg(before, now) / thresholds.expected.target_mg for before in (self.dry, tare)
        )
        if dry < LEAST and direct < 0:  # it has been emptied, and this is its new tare
            self.dry = None
        return self.dry if self.dry and abs(dry - 1) < min(_FILLED, abs(direct - 1)) else tare

    def _clear_mg(self, before: Plateau, after: Plateau, thresholds: StepThresholds) -> float:
        """Small steps the wrong way are no deliveries: they show how far this pan wanders by itself."""
        return max(
            thresholds.clear_mg(before, after), min(2 * self._wander_mg, thresholds.expected.target_mg / 10)
        )


def _placed(step_mg: float, time_s: float, expected: Expectation) -> StepDecision:
    """The run began before its vessel was on the pan, or else with the balance zeroed under it."""
    findings: list[Detection] = [VesselReturned(time_s)]
    if not expected.contains and step_mg <= MOST * expected.target_mg and expected.direction == "added":
        sentence = (
            f"A step of {step_mg:+.6g} mg from an empty pan was taken for the vessel. If it was a delivery, "
            "repeat it; to deliver on the pan, start with lifted set to false."
        )
        findings.append(UnexpectedStep(round(step_mg, 6), time_s, sentence))
    return StepDecision(findings)
