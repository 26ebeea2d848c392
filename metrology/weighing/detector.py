"""The detector turns readings into tares and weighings. It never looks ahead, and has no clock.

readings → KeyBridge → Rest → Deliveries (with Steps and Touches) → Weigher → findings
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Literal

from aliquot.metrology.errors import InputError
from aliquot.metrology.weighing import refusals
from aliquot.metrology.weighing.deliveries import SETTLE_S, Bracket, Decision, Deliveries
from aliquot.metrology.weighing.evidence import Stretch
from aliquot.metrology.weighing.keys import KeyBridge, KeySeen
from aliquot.metrology.weighing.noise_model import NoiseModel
from aliquot.metrology.weighing.rest import EndedRest, Rest
from aliquot.metrology.weighing.thresholds import LEAST, MOST, Plateau
from aliquot.metrology.weighing.touches import TOUCH_BEFORE_S
from aliquot.metrology.weighing.values import (
    Detection,
    Expectation,
    Level,
    NotReady,
    Reading,
    Settled,
    TareVoided,
    UnexpectedStep,
    Weighing,
)
from aliquot.metrology.weighing.weigher import Weigher

GAP_S = 5.0
"""A silence of this length can hide a delivery."""
_NEW_REQUEST_S = 3.0
_RESTLESS_S = 20.0
_SMALL_TARE_S = 60.0  # between the announcements of tares that differ little
_OTHER_VESSEL_G = 0.5
_HEAVIEST_G = 1e9


class Detector:
    """Finds tares and deliveries on one balance. Feed it between runs too, so that it knows the pan."""

    def __init__(self, readability_mg: float) -> None:
        if not 0 < readability_mg < math.inf:
            raise InputError(
                f"The readability is {readability_mg} mg; give the size of the balance's last digit."
            )
        self.readability_mg = readability_mg
        self._noise_model = NoiseModel(readability_mg)
        self._keys = KeyBridge(self._noise_model)
        self._rest = Rest(self._noise_model)
        self._weigher = Weigher(self._noise_model, self._keys)
        self._expected: Expectation | None = None
        self._findings: list[Detection] = []
        self._tare: Plateau | NotReady = refusals.NO_TARE
        self._moved = False  # since the tare
        self._last_dry: Plateau | None = None
        self._load_g = math.nan  # under which the drift was learned
        self._fed_s = math.inf  # the time of the last reading, unless an interruption followed it
        self._asked_s = self._polled_s = -math.inf
        self._start_run()

    def _start_run(self) -> None:
        self._deliveries = Deliveries(self._weigher.thresholds)
        self._latest: Plateau | None = None
        self._requested: Plateau | None = None  # triggered: the last tare or gross
        self._forget_rest()

    def _forget_rest(self) -> None:
        self._rest.learns_drift = True
        self._present: Plateau | None = None  # the rest in progress, once it has been judged
        self._review_s = math.inf  # the length at which that rest is looked at again
        self._announced: Plateau | None = None
        self._owes_tare = False
        self._lowest_g, self._highest_g = math.inf, -math.inf  # since the last rest
        self._weigher.settling.stop()

    @property
    def at_rest(self) -> bool:
        """As of the last reading."""
        return self._rest.since_s is not None and not self._rest.disturbed

    @property
    def noise_mg(self) -> float | None:
        """The standard deviation of a reading at rest, once a rest has shown it."""
        return self._noise_model.noise_mg if self._noise_model.seen_s else None

    @property
    def restless(self) -> str | None:
        """If the pan has not rested for 20 s, a sentence with the figure and the remedy."""
        rest = self._rest
        if rest.since_s is None and rest.latest_s > rest.moving_since_s + _RESTLESS_S:
            return rest.explain_unrest()
        return None

    @property
    def has_tare(self) -> bool:
        """Whether a tare from `take_tare` is waiting for its gross."""
        return isinstance(self._tare, Plateau)

    @property
    def unsettled(self) -> bool:
        """Whether a `Settled` is still to follow the last weighing."""
        return self._deliveries.unsettled

    def expect(self, expectation: Expectation | None) -> None:
        """Sets or changes what is looked for. `None` ends the run, and drops its tare and open delivery."""
        earlier, self._expected = self._expected, expectation
        if expectation is None:
            self._tare, self._findings = refusals.NO_TARE, []
        if expectation is None or earlier is None or expectation.hands_free != earlier.hands_free:
            self._start_run()
        self._keys.lifts_expected = expectation is not None and expectation.lifted
        self._rest.long_means = expectation is None or expectation.corrects_by_levels
        if expectation is None:
            self._noise_model.allow(0.0, None)
        else:
            self._noise_model.allow(expectation.target_mg, expectation.evaporation_mg_s)

    def show_digit(self, digit_mg: float | None) -> None:
        """The balance shows this last digit from now on, or with `None` its finest one again."""
        digit_mg = digit_mg or self.readability_mg
        if digit_mg != self._noise_model.digit_mg:
            self._end_rest()  # a level never mixes the two
            self._noise_model.show_digit(digit_mg)

    def interrupt(self) -> None:
        """The link was lost, or the balance restarted or zeroed: no earlier level can be trusted."""
        self._keys.interrupt()
        self._fed_s = math.inf
        self._void_levels()

    def reopen(self) -> None:
        """The last weighing was discarded. A device that contains may come back on the same dry tare."""
        self._deliveries.steps.dry = self._last_dry

    def feed(self, reading: Reading) -> Sequence[Detection]:
        """Takes the next reading, and returns what has been found since the last."""
        time_s, mass_g, _ = reading
        if -_HEAVIEST_G < mass_g < _HEAVIEST_G and -math.inf < time_s < math.inf:
            if not 0 <= time_s - self._fed_s <= GAP_S and self._fed_s < math.inf:
                self._void_tare("gap", time_s, round(max(0.0, time_s - self._fed_s), 1))
                self._keys.interrupt()
            self._fed_s = time_s
            for passed in self._keys.feed(reading):
                if not isinstance(passed, KeySeen):
                    self._follow(passed)
                    continue
                if not passed.bridged:
                    self._void_tare("key", time_s)
                self._rest.note_key(time_s)
        return self.take_findings() if self._findings else ()

    def wait(self, now_s: float) -> Sequence[Detection]:
        """Call it while no readings come, so that a silent balance does not keep a delivery unsettled."""
        if self._expected and self.unsettled and now_s - self._rest.latest_s > GAP_S:
            self._end_rest()
            self._carry_out(self._deliveries.cut_short(self._expected))
        return self.take_findings()

    def take_findings(self) -> Sequence[Detection]:
        """What `interrupt`, `show_digit` or `take_tare` found. Otherwise the next `feed` returns it."""
        findings, self._findings = self._findings, []
        return findings

    def take_tare(self, now_s: float) -> Level | NotReady:
        """The level before a delivery, at once if the pan is at rest. It replaces an earlier tare."""
        expected = self._required()
        if not_ready := refusals.not_at_rest(self._rest, now_s, expected.min_settle_s):
            return not_ready
        present = self._present_rest(expected)
        if self.unsettled:
            self._carry_out(self._deliveries.settle(expected, on_latest=True))
            present = self._present_rest(expected)
        self._report_uncounted(present, expected)
        self._tare, self._moved = replace(present), False
        self._asked_s = self._polled_s = -math.inf
        return replace(present.level, mass_g=present.shown_g)

    def take_gross(
        self, now_s: float, min_settle_s: float | None = None, *, settle: bool = False
    ) -> Weighing | NotReady:
        """The delivery since the tare, which it uses up. Ask again after each reading until it comes.

        With `settle`, `feed` later gives its settled value.
        """
        expected = self._required()
        bracket = self._bracket(now_s, expected.min_settle_s if min_settle_s is None else min_settle_s)
        if isinstance(bracket, NotReady):
            return bracket
        thresholds, away = self._weigher.thresholds(expected), self._deliveries.steps.away
        levels = bracket.tare, bracket.gross
        if not_ready := refusals.not_a_delivery(*levels, thresholds, moved=self._moved, away=away):
            return not_ready
        self._tare, self._requested = refusals.NO_TARE, self._present_rest(expected)
        if settle:
            self._deliveries.open(bracket._replace(gross=self._requested))
            self._review_s = SETTLE_S
        return self._weigher.announce(bracket, self._rest.spare_s, self._rest.latest_s)

    def take_blank(self, now_s: float) -> Weighing | NotReady:
        """The loss over a cycle with no delivery, as `evaporation_mg`. It uses up the tare."""
        expected = self._required()
        bracket = self._bracket(now_s, expected.min_settle_s)
        if isinstance(bracket, NotReady):
            return bracket
        thresholds, steepest_mg_s = self._weigher.thresholds(expected), self._noise_model.steepest_mg_s
        if not_ready := refusals.not_a_blank(bracket.tare, bracket.gross, thresholds, steepest_mg_s):
            return not_ready
        self._tare = refusals.NO_TARE
        return self._weigher.blank(bracket, self._rest.latest_s)

    def _required(self) -> Expectation:
        if self._expected is None:
            raise InputError("The detector expects nothing; call expect() before asking it for a level.")
        return self._expected

    def _bracket(self, now_s: float, min_settle_s: float) -> Bracket | NotReady:
        """The requested tare, and the readings at rest since."""
        if isinstance(tare := self._tare, NotReady):
            return tare
        if now_s - self._polled_s > _NEW_REQUEST_S:
            self._asked_s = now_s
        self._polled_s = now_s
        if not_ready := refusals.not_at_rest(self._rest, now_s, min_settle_s):
            return not_ready
        expected = self._required()
        # The rest may be that of a dipped tip, whose leaving the display has yet to show.
        if self._rest.latest_s < self._asked_s + refusals.LAG_S:
            return refusals.LAGGING
        stretch = self._present_rest(expected).stretch
        tared_s = tare.stretch.readings[-1].time_s  # a blank's two levels may be of one rest
        if not (later := tuple(reading for reading in stretch.readings if reading.time_s > tared_s)):
            return refusals.LAGGING
        return Bracket(expected, tare, self._plateau(stretch._replace(readings=later), self._rest.rested_s))

    def _report_uncounted(self, present: Plateau, expected: Expectation) -> None:
        """Whatever was delivered between the last tare or gross and this tare stays on record."""
        before, self._requested = self._requested, present
        if before is None or expected.hands_free or (expected.lifted and present.away):
            return
        step_mg, thresholds = present.load_mg - before.load_mg, self._weigher.thresholds(expected)
        if present.new_vessel and (before.away or not thresholds.is_delivery(step_mg)):
            return
        if thresholds.is_reported(step_mg, present, present):
            sentence = (
                f"A step of {step_mg:+.6g} mg before this tare was not counted. "
                "If it was a delivery, repeat it."
            )
            self._findings.append(UnexpectedStep(round(step_mg, 6), present.level.time_s, sentence))

    def _follow(self, reading: Reading) -> None:
        rest, expected, mass_g = self._rest, self._expected, reading[1]
        ended = rest.feed(reading)
        if expected is None:
            if self.at_rest:
                self._note_load(mass_g, other_vessel=abs(mass_g - self._load_g) > _OTHER_VESSEL_G)
        elif rest.since_s is None:
            if ended:
                self._leave(ended, expected)
            self._lowest_g, self._highest_g = min(self._lowest_g, mass_g), max(self._highest_g, mass_g)
            if reading[0] > rest.moving_since_s + _RESTLESS_S and self.unsettled:
                self._carry_out(self._deliveries.cut_short(expected))
        elif rest.disturbed:
            return
        elif self._present is None:
            if rest.rested_s >= expected.min_settle_s:
                self._present_rest(expected)
        elif rest.rested_s >= self._review_s or reading[0] >= self._weigher.settling.due_s:
            if rest.rested_s >= SETTLE_S:
                rest.learn_drift()
            self._review(self._present_rest(expected), expected)

    def _present_rest(self, expected: Expectation) -> Plateau:
        """The rest in progress, brought up to date. A new one is judged."""
        stretch, length_s = self._rest.stretch(as_tare=not self.unsettled), self._rest.rested_s
        if self._present:
            return self._update(self._present, stretch, length_s)
        self._present = self._plateau(stretch, length_s)
        self._judge(self._present, expected)
        self._review(self._present, expected)
        return self._present

    def _review(self, present: Plateau, expected: Expectation) -> None:
        if self._rest.latest_s >= self._weigher.settling.due_s:
            self._weigher.settling.review(present.level, self._noise_model.drift.mg_s)
        self._carry_out(self._deliveries.review(present, expected, ended=False))
        self._announce_tare(present, expected)
        self._plan_review(present)

    def _plan_review(self, present: Plateau) -> None:
        if self.unsettled:
            self._review_s = SETTLE_S
        else:
            self._review_s = TOUCH_BEFORE_S if present.length_s < TOUCH_BEFORE_S else math.inf

    def _leave(self, ended: EndedRest, expected: Expectation) -> None:
        present, self._present, self._moved = self._present, None, True
        if present:
            self._update(present, *ended)
        elif ended.length_s >= expected.min_settle_s:
            self._judge(present := self._plateau(*ended), expected)
        else:
            return self._deliveries.note_short_rest(self._plateau(*ended), expected)
        self._lowest_g, self._highest_g = math.inf, -math.inf
        return self._carry_out(self._deliveries.review(present, expected, ended=True))

    def _end_rest(self) -> None:
        if (ended := self._rest.end()) and self._expected:
            self._leave(ended, self._expected)

    def _void_tare(self, cause: Literal["gap", "key"], time_s: float, silence_s: float = 0.0) -> None:
        if self.has_tare or self._announced:
            self._findings.append(TareVoided(cause, time_s, silence_s))
        self._void_levels()

    def _void_levels(self) -> None:
        self._end_rest()
        if self._expected:
            self._carry_out(self._deliveries.interrupt(self._expected))
        if self.has_tare:
            self._tare = refusals.VOID_TARE
        self._rest.restart()
        self._last_dry = None
        self._forget_rest()

    def _plateau(self, stretch: Stretch, length_s: float) -> Plateau:
        offset_g = self._keys.offset_g(stretch.readings[-1].time_s)
        return Plateau(stretch.level(self._noise_model.drift.mg_s), stretch, length_s, offset_g)

    def _update(self, rest: Plateau, stretch: Stretch, length_s: float) -> Plateau:
        now = self._plateau(stretch, length_s)
        rest.level, rest.stretch, rest.length_s, rest.offset_g = now.level, stretch, length_s, now.offset_g
        return rest

    def _judge(self, now: Plateau, expected: Expectation) -> None:
        mass_g, thresholds = now.level.mass_g, self._weigher.thresholds(expected)
        now.lowest_g, now.highest_g = min(self._lowest_g, mass_g), max(self._highest_g, mass_g)
        if last := self._latest:
            step_mg = thresholds.step_mg(last, now)
            now.load_mg = last.load_mg + step_mg
            if abs(step_mg) >= thresholds.clear_mg(last, now):
                self._weigher.settling.stop()
        self._latest = now
        self._carry_out(self._deliveries.add(now, expected))
        self._rest.learns_drift = not now.away
        if not now.away:  # a drop may be the same vessel, emptied
            most_g = _OTHER_VESSEL_G + MOST * expected.target_mg / 1000
            self._note_load(mass_g, other_vessel=mass_g - self._load_g > most_g and not self.unsettled)
        self._announce_tare(now, expected)

    def _carry_out(self, decisions: Iterable[Decision]) -> None:
        now_s = self._rest.latest_s
        for decision in decisions:
            if not isinstance(decision, Bracket):
                self._findings.append(decision)
                self._owes_tare = True
            elif decision.settled:
                self._findings.append(Settled(self._weigher.settle(decision, now_s), decision.cut_short))
                self._requested = decision.gross
            else:
                expected = decision.expected
                self._last_dry = decision.tare if expected.contains and expected.sign > 0 else None
                self._findings.append(self._weigher.announce(decision, self._rest.spare_s, now_s))
                self._owes_tare = True

    def _announce_tare(self, now: Plateau, expected: Expectation) -> None:
        """Hands-free: tells of a new tare after each finding, and of a small change once a minute."""
        if not expected.hands_free or now.away:
            return
        if (told := self._announced) and not self._owes_tare:
            changed_mg = abs(now.shown_g - told.shown_g) * 1000
            overdue = now.level.time_s >= told.level.time_s + _SMALL_TARE_S
            clear_mg = self._weigher.thresholds(expected).clear_mg(now, now)
            if changed_mg < (clear_mg if overdue else LEAST * expected.target_mg):
                return
        self._announced, self._owes_tare = replace(now), False
        self._findings.append(replace(now.level, mass_g=now.shown_g))

    def _note_load(self, mass_g: float, *, other_vessel: bool) -> None:
        """Another vessel or cover evaporates at another rate, and an empty pan not at all."""
        if other_vessel:
            self._noise_model.drift.forget()
        self._load_g = mass_g
