"""Says why a triggered tare, gross or blank cannot be taken yet, with the figure and the remedy."""

import math

from aliquot.metrology.weighing.figures import decimals
from aliquot.metrology.weighing.rest import Rest
from aliquot.metrology.weighing.thresholds import LEAST, Plateau, StepThresholds
from aliquot.metrology.weighing.values import NotReady

_STALE_S = 1.5
LAG_S = 1.0  # by then a display shows what was happening when a request was sent

NO_TARE = NotReady("no_tare", "There is no tare; take one before each delivery.")
VOID_TARE = NotReady(
    "no_tare",
    "The tare is void, because the balance was disconnected, silent, restarted or zeroed. "
    "Take a new tare and repeat the delivery.",
)
LAGGING = NotReady(
    "unstable", f"The display needs {LAG_S:g} s after the request to catch up; allow more time."
)


def not_at_rest(rest: Rest, now_s: float, min_settle_s: float) -> NotReady | None:
    if now_s - rest.latest_s > _STALE_S:
        silence = f" for {now_s - rest.latest_s:.1f} s" if rest.latest_s > -math.inf else ""
        sentence = (
            f"The balance has given no weight{silence}, and a level needs one newer than {_STALE_S} s. "
            "Check its display for an overload or an error."
        )
    elif rest.since_s is None:
        sentence = rest.explain_unrest()
    elif rest.disturbed:
        sentence = "The pan has just moved; keep hands and tip off the vessel."
    elif rest.rested_s < min_settle_s:
        sentence = (
            f"The pan has rested for {rest.rested_s:.1f} s of the {min_settle_s:g} s asked for; "
            "allow more time."
        )
    else:
        return None
    return NotReady("unstable", sentence)


def not_a_delivery(
    tare: Plateau, gross: Plateau, thresholds: StepThresholds, *, moved: bool, away: bool
) -> NotReady | None:
    """`moved`: the pan has left its rest since the tare. `away`: the vessel seems to be off the pan."""
    expected, places = thresholds.expected, decimals(thresholds.readability_mg)
    step_mg, clear_mg = thresholds.step_mg(tare, gross), thresholds.clear_mg(tare, gross)
    emptied = step_mg < 0 and (gross.reads_zero(-step_mg / 100) or not thresholds.is_delivery(step_mg))
    if expected.lifted and away and emptied:
        return NotReady("no_delivery", "The vessel is off the pan; put it back.")
    if moved and step_mg * expected.sign >= clear_mg:
        return None
    backwards = moved and step_mg * expected.sign <= -clear_mg
    if backwards and away:
        remedy = "If the vessel is off the pan, put it back; if not, take a new tare."
    elif backwards:
        remedy = "That is the wrong way: check the run's `weighing`, and take a new tare."
    else:
        remedy = "Check the tip, and that the liquid reaches the vessel."
    return NotReady(
        "no_delivery",
        f"The reading has changed by {step_mg:+z.{places}f} mg since the tare, and a delivery is a sudden "
        f"{'rise' if expected.sign > 0 else 'fall'} of at least {clear_mg:.{places}f} mg. {remedy}",
        spoils_tare=backwards and not away,
    )


def not_a_blank(
    tare: Plateau, gross: Plateau, thresholds: StepThresholds, steepest_mg_s: float
) -> NotReady | None:
    """Handling may lose more than a resting vessel does, but a gain would be a drop."""
    step_mg, gain_mg = thresholds.step_mg(tare, gross), thresholds.clear_mg(tare, gross)
    loss_mg = gain_mg + steepest_mg_s * (gross.level.time_s - tare.level.time_s)
    if -min(loss_mg, max(gain_mg, LEAST * thresholds.expected.target_mg)) < step_mg < gain_mg:
        return None
    return NotReady(
        "unstable",
        f"The reading has changed by {step_mg:+.{decimals(thresholds.readability_mg)}f} mg that "
        "evaporation does not explain. Go through the cycle without delivering or aspirating.",
    )
