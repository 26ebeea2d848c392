"""Chooses the undisturbed rests before and after a delivery.

A short rest beside a longer one is a touch: a dipped tip, an open door, a lid held in the hand, a
pause before the blow-out or between drops. So a delivery's tare and gross move outward to longer
rests, for as long as the step between them is still that one delivery.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from aliquot.metrology.weighing.thresholds import LEAST, MOST, Plateau, StepThresholds

# The longest touches. People and robots wait longer after the stroke than before it.
TOUCH_BEFORE_S, TOUCH_AFTER_S = 4.5, 6.5
_CLEARLY_LONGER = 1.5  # the rests around a delivery in large parts, against the pauses within it
_ONE_DELIVERY = (0.6, 1.15)  # shares of the target. Two short deliveries must not add up to a good one.
_SMALL = 0.1
_LARGE_PART = 0.2


class Touches:
    """Finds the touches among consecutive rests, for one kind of delivery."""

    def __init__(self, rests: Sequence[Plateau], thresholds: StepThresholds) -> None:
        self._rests, self._thresholds, self._share = rests, thresholds, thresholds.share

    def undisturbed_tare(self, tare: Plateau, gross: Plateau) -> Plateau:
        """The rest that stands for `tare`, which is `tare` itself unless that was a touch."""
        share = self._share(tare, gross)
        fitting = [
            rest for rest in self._longer_before(tare, gross) if _is_same(self._share(rest, gross), share)
        ]
        return fitting[-1] if fitting else tare

    def tare_across_touches(self, gross: Plateau) -> Plateau | None:
        """The tare of a delivery that came in steps of which none was a delivery by itself."""
        earlier = self._longer_before(self._rests[-2], gross) if len(self._rests) > 1 else ()
        fitting = [rest for rest in earlier if LEAST <= self._share(rest, gross) <= MOST]
        return fitting[-1] if fitting else None

    def tare_if_continued(self, tare: Plateau, gross: Plateau, later: Plateau) -> Plateau | None:
        """The delivery's tare if `later` may prove to be its gross, and otherwise `None`."""
        pause_s, share = self._longest_s(gross, later), self._share(tare, gross)
        if pause_s >= TOUCH_AFTER_S or self._has_detour(gross, later):
            return None
        step = self._share(gross, later)
        if abs(step) > MOST:  # a lid is put back, so the tare is from before it was taken off
            fitting = (r for r in self._longer_before(tare, gross) if _is_same(self._share(r, later), share))
            return next(fitting, None)
        if step >= LEAST and tare.after_delivery and tare.length_s < _CLEARLY_LONGER * pause_s:
            return None  # the pause is no shorter than those between deliveries
        return tare if _is_same(self._share(tare, later), share) else None

    def outlasts(self, gross: Plateau, later: Plateau) -> bool:
        """Whether `later` has lasted long enough to make touches of the rests since `gross`."""
        factor = _CLEARLY_LONGER if self._share(gross, later) >= LEAST else 1.0
        return later.length_s > factor * self._longest_s(gross, later)

    def parts(self, tare: Plateau, gross: Plateau) -> int:
        """The number of large steps that the delivery came in."""
        rests = self._between(tare, gross) if tare in self._rests else [tare, *self._rests]
        on_pan = (pair for pair in pairwise(rests[: rests.index(gross) + 1]) if not pair[0].away)
        return max(1, sum(_LARGE_PART <= abs(self._share(a, b)) <= MOST and not b.away for a, b in on_pan))

    def _longer_before(self, touch: Plateau, gross: Plateau) -> Iterator[Plateau]:
        """The earlier rests beside which all from there to `touch` are touches, the nearest first."""
        if touch not in self._rests:
            return
        longest_s, lid_put_back = 0.0, self._share(touch, gross) > 1 + LEAST
        for rest, earlier in pairwise(self._rests[self._rests.index(touch) :: -1]):
            longest_s = max(longest_s, rest.length_s)
            if longest_s >= TOUCH_BEFORE_S or rest.new_vessel:
                return
            if self._has_detour(earlier, touch) and not lid_put_back:
                return
            if earlier.length_s > longest_s or earlier.first:
                yield earlier

    def _between(self, first: Plateau, last: Plateau) -> Sequence[Plateau]:
        return self._rests[self._rests.index(first) : self._rests.index(last) + 1]

    def _longest_s(self, first: Plateau, later: Plateau) -> float:
        return max(rest.length_s for rest in self._between(first, later)[:-1])

    def _has_detour(self, first: Plateau, last: Plateau) -> bool:
        """Whether the load went far beyond both rests, as when a tip is wetted. That is no touch."""
        low_g, high_g = sorted((first.level.mass_g, last.level.mass_g))
        margin_g = max(self._thresholds.expected.target_mg / 1000, high_g - low_g) / 2
        moved = self._between(first, last)[1:]
        return any(rest.lowest_g < low_g - margin_g or rest.highest_g > high_g + margin_g for rest in moved)


def _is_same(share: float, announced: float) -> bool:
    """Whether a step of this share of the target can be the delivery that was announced."""
    leeway = min(_SMALL, announced / 2)
    return min(_ONE_DELIVERY[0], announced - leeway) <= share <= max(_ONE_DELIVERY[1], announced + leeway)
