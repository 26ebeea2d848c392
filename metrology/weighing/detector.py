"""The detector: readings in, tares and weighings out. It is causal, and has no clock of its own."""

import math
from collections.abc import Sequence

from aliquot.metrology.errors import InputError
from aliquot.metrology.weighing.evidence import Creep, EvaporationEvidence, Stretch, weigh
from aliquot.metrology.weighing.figures import decimals
from aliquot.metrology.weighing.noise_model import NoiseModel
from aliquot.metrology.weighing.rest import Rest
from aliquot.metrology.weighing.settling import Settling
from aliquot.metrology.weighing.steps import LEAST, MOST, Plateau, Steps, StepThresholds
from aliquot.metrology.weighing.values import Detection, Expectation, Level, NotReady, Reading, Weighing

_STALE_S = 1.5
_LAG_S = 1.0  # by then a display shows what was happening when a request was sent
_NEW_REQUEST_S = 3.0
_RESTLESS_S = 20.0
_SMALL_TARE_S = 60.0  # between the announcements of tares that differ little
_OTHER_VESSEL_G = 0.5
_HEAVIEST_G = 1e9

_NO_TARE = NotReady("no_tare", "There is no tare; take one before each delivery.")
_VOID_TARE = NotReady(
    "no_tare",
    "The tare is void, because the balance was disconnected, restarted or zeroed. "
    "Take a new tare and repeat the delivery.",
)


class Detector:
    """Finds tares and deliveries on one balance. Feed it between runs too, so that it knows the pan."""

    def __init__(self, readability_mg: float) -> None:
        if not 0 < readability_mg < math.inf:
            raise InputError(
                f"The readability is {readability_mg} mg; give the size of the balance's last digit."
            )
        self.readability_mg = readability_mg
        self._noise_model = NoiseModel(readability_mg)
        self._rest = Rest(self._noise_model)
        self._settling = Settling(readability_mg)
        self._expected: Expectation | None = None
        self._tare: Plateau | NotReady = _NO_TARE
        self._moved = False  # since the tare
        self._last_dry: Plateau | None = None
        self._load_g = math.nan  # under which the drift was learned
        self._asked_s = self._polled_s = -math.inf
        self._forget_levels()

    def _forget_levels(self) -> None:
        self._steps = Steps()
        self._rest.learns_drift = True
        self._judged = False  # whether the step to the present rest has been looked at
        self._owes_level = False
        self._announced: Level | None = None
        self._lowest_g = math.inf  # since the last level
        self._settling.stop()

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

    def expect(self, expectation: Expectation | None) -> None:
        """Set or change what is looked for. The rest goes on; None ends the run and drops its tare."""
        earlier, self._expected = self._expected, expectation
        if expectation is None:
            self._tare = _NO_TARE
        if expectation is None or earlier is None or expectation.hands_free != earlier.hands_free:
            self._forget_levels()
        if expectation is None:
            self._noise_model.allow(0.0, None)
        else:
            self._noise_model.allow(expectation.target_mg, expectation.evaporation_mg_s)

    def interrupt(self) -> None:
        """The link was lost, or the balance restarted or zeroed: no earlier level can be trusted."""
        if self.has_tare:
            self._tare = _VOID_TARE
        self._rest.restart()
        self._last_dry = None
        self._forget_levels()

    def reopen(self) -> None:
        """The last weighing was discarded. A device that contains may come back on the same dry tare."""
        self._steps.dry = self._last_dry

    def feed(self, reading: Reading) -> Sequence[Detection]:
        """Take the next reading. Only a hands-free run has findings; a `Weighing` is the last of them."""
        time_s, mass_g, _ = reading
        rest = self._rest
        if not (-_HEAVIEST_G < mass_g < _HEAVIEST_G and -math.inf < time_s < math.inf):
            return ()
        if time_s < rest.latest_s:
            self.interrupt()
        left = rest.feed(reading)
        expected = self._expected
        if expected is None:
            if self.at_rest:
                self._note_load(mass_g, other_vessel=abs(mass_g - self._load_g) > _OTHER_VESSEL_G)
            return ()
        if rest.since_s is None:
            findings = () if left is None else self._leave(left, expected)
            if mass_g < self._lowest_g:
                self._lowest_g = mass_g
            return findings
        if rest.disturbed:
            return ()
        if not self._judged:
            if rest.rested_s < expected.min_settle_s:
                return ()
            self._judged = True
            return self._judge(self._plateau(), expected)
        if time_s >= self._settling.due_s:
            self._settling.review(self._plateau().level, self._noise_model.drift.mg_s)
        return self._announce(self._plateau()) if self._owes_level else ()

    def take_tare(self, now_s: float) -> Level | NotReady:
        """The level before a delivery, at once if the pan is at rest. It replaces an earlier tare."""
        expected = self._required()
        if not_ready := self._unsettled(now_s, expected.min_settle_s):
            return not_ready
        self._tare, self._moved = self._plateau(), False
        self._asked_s = self._polled_s = -math.inf
        return self._tare.level

    def take_gross(self, now_s: float, min_settle_s: float | None = None) -> Weighing | NotReady:
        """The delivery since the tare, which it uses up. Ask again after each reading until it comes."""
        expected = self._required()
        levels = self._tare_and_gross(now_s, expected.min_settle_s if min_settle_s is None else min_settle_s)
        if isinstance(levels, NotReady):
            return levels
        thresholds = self._thresholds(expected)
        step_mg, clear_mg = thresholds.step_mg(*levels), thresholds.clear_mg(*levels)
        if expected.lifted and self._steps.away and step_mg < 0:
            empty = abs(levels[1].level.mass_g) * 1000 < -step_mg / 100
            if empty or not thresholds.is_delivery(step_mg):
                return NotReady("no_delivery", "The vessel is off the pan; put it back.")
        if step_mg * expected.sign < clear_mg or not self._moved:
            return self._no_delivery(expected, step_mg, clear_mg)
        self._tare = _NO_TARE
        return self._weigh(expected, *levels, thresholds.evaporation)

    def take_blank(self, now_s: float) -> Weighing | NotReady:
        """The loss over a cycle with no delivery, as `evaporation_mg`. It uses up the tare."""
        expected = self._required()
        levels = self._tare_and_gross(now_s, expected.min_settle_s)
        if isinstance(levels, NotReady):
            return levels
        blank, thresholds = self._weigh(expected, *levels, None), self._thresholds(expected)
        # Handling may lose more than a resting vessel does, but gains nothing: that would be a drop.
        step_mg, gain_mg = thresholds.step_mg(*levels), thresholds.clear_mg(*levels)
        loss_mg = gain_mg + self._noise_model.steepest_mg_s * (blank.gross_s - blank.tare_s)
        if not -min(loss_mg, max(gain_mg, LEAST * expected.target_mg)) < step_mg < gain_mg:
            return NotReady(
                "unstable",
                f"The reading has changed by {step_mg:+.{decimals(self.readability_mg)}f} mg that "
                "evaporation does not explain. Go through the cycle without delivering or aspirating.",
            )
        self._tare = _NO_TARE
        return blank

    def _no_delivery(self, expected: Expectation, step_mg: float, clear_mg: float) -> NotReady:
        way, places = "rise" if expected.direction == "added" else "fall", decimals(self.readability_mg)
        backwards = self._moved and step_mg * expected.sign <= -clear_mg
        if backwards and self._steps.away:
            remedy = "If the vessel is off the pan, put it back; if not, take a new tare."
        elif backwards:
            remedy = "That is the wrong way: check the run's `weighing`, and take a new tare."
        else:
            remedy = "Check the tip, and that the liquid reaches the vessel."
        return NotReady(
            "no_delivery",
            f"The reading has changed by {step_mg:+z.{places}f} mg since the tare, and a delivery is a "
            f"sudden {way} of at least {clear_mg:.{places}f} mg. {remedy}",
            spoils_tare=backwards and not self._steps.away,
        )

    def _required(self) -> Expectation:
        if self._expected is None:
            raise InputError("The detector expects nothing; call expect() before asking it for a level.")
        return self._expected

    def _plateau(self, stretch: Stretch | None = None) -> Plateau:
        stretch = stretch or self._rest.stretch()
        return Plateau(stretch.level(self.readability_mg), stretch)

    def _thresholds(self, expected: Expectation) -> StepThresholds:
        if expected.evaporation_mg is not None:
            evaporation = EvaporationEvidence("blank", mg=expected.evaporation_mg)
        elif expected.evaporation_mg_s is not None:
            evaporation = EvaporationEvidence("stated", expected.evaporation_mg_s)
        else:
            evaporation = EvaporationEvidence(
                "levels", 0.0 - self._noise_model.drift.mg_s, self._noise_model.drift.u_mg_s
            )
        return StepThresholds(expected, evaporation, self.readability_mg, self._noise_model.noise_mg)

    def _note_load(self, mass_g: float, *, other_vessel: bool) -> None:
        """Another vessel or cover evaporates at another rate, and an empty pan not at all."""
        if other_vessel:
            self._noise_model.drift.forget()
        self._load_g = mass_g

    def _leave(self, left: Stretch, expected: Expectation) -> Sequence[Detection]:
        level, judged = self._plateau(left), self._judged
        self._judged, self._moved = False, True
        findings: Sequence[Detection] = ()
        if judged:
            self._steps.last = level
        elif left.readings[-1].time_s - left.readings[0].time_s >= expected.min_settle_s:
            findings = self._judge(level, expected)
        else:
            self._steps.note_short_rest(level, self._thresholds(expected))
            return ()
        self._lowest_g = math.inf
        return findings

    def _judge(self, now: Plateau, expected: Expectation) -> Sequence[Detection]:
        """Triggered runs follow the steps too, to know when the vessel is away."""
        last, thresholds = self._steps.last, self._thresholds(expected)
        if last and abs(thresholds.step_mg(last, now)) >= thresholds.clear_mg(last, now):
            self._settling.stop()
        findings, tare = self._steps.judge(now, self._lowest_g, thresholds)
        self._rest.learns_drift = not self._steps.away
        if not self._steps.away:  # a drop may be the same vessel, emptied
            most_g = _OTHER_VESSEL_G + MOST * expected.target_mg / 1000
            self._note_load(now.level.mass_g, other_vessel=now.level.mass_g - self._load_g > most_g)
        if not expected.hands_free:
            return ()
        if tare:
            self._owes_level = True
            self._last_dry = tare if expected.contains and expected.direction == "added" else None
            return [*findings, self._weigh(expected, tare, now, thresholds.evaporation)]
        if self._steps.away:
            self._owes_level = False
        elif (told := self._announced) is None or findings:
            self._owes_level = True
        else:
            changed_mg = abs(now.level.mass_g - told.mass_g) * 1000
            self._owes_level |= changed_mg >= LEAST * expected.target_mg or (
                changed_mg >= thresholds.clear_mg(now, now)
                and now.level.time_s >= told.time_s + _SMALL_TARE_S
            )
        return [*findings, *self._announce(now)] if self._owes_level else findings

    def _announce(self, tare: Plateau) -> Sequence[Detection]:
        self._announced, self._owes_level = tare.level, False
        return (self._announced,)

    def _weigh(
        self, expected: Expectation, tare: Plateau, gross: Plateau, loss: EvaporationEvidence | None
    ) -> Weighing:
        rest, creep = self._rest, Creep(0.0, 0.0)
        if loss:
            creep = self._settling.creep(expected, tare.level, gross.level, rest.spare_s)
        stretches = tare.stretch, gross.stretch
        return weigh(expected.direction, self.readability_mg, *stretches, loss, creep, rest.latest_s)

    def _unsettled(self, now_s: float, min_settle_s: float) -> NotReady | None:
        rest = self._rest
        if now_s - rest.latest_s > _STALE_S:
            silence = f" for {now_s - rest.latest_s:.1f} s" if rest.latest_s > -math.inf else ""
            return NotReady(
                "unstable",
                f"The balance has given no weight{silence}, and a level needs one newer than {_STALE_S} s. "
                "Check its display for an overload or an error.",
            )
        if rest.since_s is None:
            return NotReady("unstable", rest.explain_unrest())
        if rest.disturbed:
            return NotReady("unstable", "The pan has just moved; keep hands and tip off the vessel.")
        if rest.rested_s < min_settle_s:
            return NotReady(
                "unstable",
                f"The pan has rested for {rest.rested_s:.1f} s of the {min_settle_s:g} s asked for; "
                "allow more time.",
            )
        return None

    def _tare_and_gross(self, now_s: float, min_settle_s: float) -> tuple[Plateau, Plateau] | NotReady:
        if isinstance(self._tare, NotReady):
            return self._tare
        if now_s - self._polled_s > _NEW_REQUEST_S:
            self._asked_s = now_s
        self._polled_s = now_s
        if not_ready := self._unsettled(now_s, min_settle_s):
            return not_ready
        readings, noise_mg = self._rest.stretch()
        tared_s = self._tare.stretch.readings[-1].time_s  # a blank's two levels may be of one rest
        later = tuple(reading for reading in readings if reading.time_s > tared_s)
        # The rest may be that of a dipped tip, whose leaving the display has yet to show.
        if self._rest.latest_s < self._asked_s + _LAG_S or not later:
            return NotReady(
                "unstable", f"The display needs {_LAG_S:g} s after the request to catch up; allow more time."
            )
        return self._tare, self._plateau(Stretch(later, noise_mg))
