"""Computes a weighing's figures from its evidence, both live and when a record is verified.

Journals keep evidence for ever. Never change what a method computes; add another under a new name.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from aliquot.metrology.errors import InputError
from aliquot.metrology.weighing.values import EvaporationSource, Expectation, Level, Reading, Weighing

REST_MEANS = "rest-means/2"
SINGLE_READINGS = "single-readings/1"
_NOISE_MEMORY_S = 0.4  # part of the methods, so not shared with the search for rests

WeighingEvidence = dict[str, Any]


class Stretch(NamedTuple):
    """The readings behind one level, the noise of a single one, and the digit that they show."""

    readings: tuple[Reading, ...]
    noise_mg: float
    readability_mg: float

    def level(self, drift_mg_s: float = 0.0) -> Level:
        times_s, masses_g, _ = zip(*self.readings, strict=True)
        count, span_s, digit_mg = len(times_s), times_s[-1] - times_s[0], self.readability_mg
        # The variance of a mean of exponentially correlated noise, as a share of one reading's.
        spans = span_s / _NOISE_MEMORY_S
        share = max(1 / count, 2 * (spans + math.expm1(-spans)) / spans**2) if spans > 0.01 else 1.0
        # Rounding does not average out, unless noise or drift carries the display across digits.
        dither = max(0.0, (self.noise_mg / digit_mg) ** 2 - 1 / 12)
        rounding = digit_mg**2 / 12 * math.exp(-4 * math.pi**2 * dither)
        rounding /= 1 + (3 * drift_mg_s * span_s / digit_mg) ** 2
        return Level(
            mass_g=round(math.fsum(masses_g) / count, 9),
            time_s=round(math.fsum(times_s) / count, 6),
            u_mg=math.sqrt(self.noise_mg**2 * share + rounding),
        )


class EvaporationEvidence(NamedTuple):
    """A loss of `mg_s` between tare and gross or, by the method "blank", of `mg` for each cycle."""

    method: EvaporationSource
    mg_s: float = 0.0
    u_mg_s: float = 0.0
    mg: float = 0.0

    def over(self, seconds: float) -> float:
        return self.mg + self.mg_s * seconds


class KeyPress(NamedTuple):
    """A press of the tare or zero key: from `time_s` on, the display shows `offset_g` less."""

    time_s: float
    offset_g: float
    u_mg: float


def prescribed_evaporation(expected: Expectation) -> EvaporationEvidence | None:
    """The loss that a run states, or `None` if it is to be taken from the resting levels."""
    if expected.evaporation_mg is not None:
        return EvaporationEvidence("blank", mg=expected.evaporation_mg)
    if expected.evaporation_mg_s is not None:
        return EvaporationEvidence("stated", expected.evaporation_mg_s, expected.u_evaporation_mg_s)
    return None


def weigh_readings(
    expected: Expectation, readability_mg: float, tare: Reading | None, gross: Reading
) -> Weighing:
    """A weighing from readings that were printed or typed. Without `tare`, `gross` is the net mass."""
    evaporation = prescribed_evaporation(expected) or EvaporationEvidence("levels")
    return _single_readings(
        {
            "method": SINGLE_READINGS,
            "direction": expected.direction,
            "readability_mg": readability_mg,
            "tare": {"readings": [list(tare)] if tare else []},
            "gross": {"readings": [list(gross)]},
            "evaporation": evaporation._asdict(),
            "decided_s": gross.time_s,
        }
    )


def reweigh(evidence: Mapping[str, Any]) -> Weighing:
    """The weighing that this evidence gives, recomputed from its raw readings."""
    name = evidence.get("method") if isinstance(evidence, Mapping) else None
    if not isinstance(name, str) or name not in _METHODS:
        raise InputError(
            f"The evidence names the method {name!r:.60}, and this release knows {', '.join(_METHODS)}. "
            "Use the release that recorded it, or a later one."
        )
    try:
        return _METHODS[name](dict(evidence))
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"The evidence of a weighing is damaged ({error!r:.120}). Restore the record from a backup."
        ) from error


def _rest_means_1(evidence: WeighingEvidence) -> Weighing:
    """The means of two rests."""
    tare, gross = (
        Stretch(tuple(map(Reading._make, side["readings"])), side["noise_mg"], evidence["readability_mg"])
        for side in (evidence["tare"], evidence["gross"])
    )
    return _difference(evidence, tare.level(), gross.level(), [evidence["u_settling_mg"]])


def _rest_means_2(evidence: WeighingEvidence) -> Weighing:
    """The means of two rests, each with its own digit, on the display's scale at the end of the tare."""
    keys = [KeyPress(*key) for key in evidence["keys"]]
    sides = evidence["tare"], evidence["gross"]
    zero_g = _offset_g(keys, sides[0]["readings"][-1][0])
    tare, gross = (
        Stretch(
            tuple(Reading(t, g + _offset_g(keys, t) - zero_g) for t, g, _ in side["readings"]),
            side["noise_mg"],
            side["readability_mg"],
        )
        for side in sides
    )
    # A key's error cancels as far as the readings of both levels follow it.
    terms_mg = [key.u_mg * (_share_after(key, gross) - _share_after(key, tare)) for key in keys]
    levels = tare.level(evidence["drift_mg_s"]), gross.level(evidence["drift_mg_s"])
    return _difference(evidence, *levels, [evidence["u_settling_mg"], *terms_mg])


def _single_readings(evidence: WeighingEvidence) -> Weighing:
    """One reading each, of which only the rounding is known."""
    u_mg = evidence["readability_mg"] / math.sqrt(12)
    ((gross_s, gross_g, _),) = evidence["gross"]["readings"]
    if readings := evidence["tare"]["readings"]:
        ((tare_s, tare_g, _),) = readings
    else:
        tare_s, tare_g = gross_s, 0.0
        gross_g = abs(gross_g) if evidence["direction"] == "added" else -abs(gross_g)
    return _difference(evidence, Level(tare_g, tare_s, u_mg), Level(gross_g, gross_s, u_mg), [])


def _offset_g(keys: Sequence[KeyPress], time_s: float) -> float:
    return math.fsum([key.offset_g for key in keys if key.time_s <= time_s]) if keys else 0.0


def _share_after(key: KeyPress, stretch: Stretch) -> float:
    return sum(reading.time_s >= key.time_s for reading in stretch.readings) / len(stretch.readings)


def _difference(evidence: WeighingEvidence, tare: Level, gross: Level, more_u_mg: list[float]) -> Weighing:
    """Without an `evaporation` in the evidence it is a blank, and the whole change is the loss."""
    creep_mg = evidence.get("creep_mg", 0.0)
    gross_g = round(gross.mass_g + creep_mg / 1000, 9)
    elapsed_s, change_mg = gross.time_s - tare.time_s, (gross_g - tare.mass_g) * 1000
    stated = evidence["evaporation"]
    loss = EvaporationEvidence("blank", mg=-change_mg) if stated is None else EvaporationEvidence(**stated)
    lost_mg = round(loss.over(elapsed_s), 6) + 0.0
    terms_mg = [tare.u_mg, gross.u_mg, *more_u_mg, loss.u_mg_s * elapsed_s]
    if loss.method == "blank" and stated is not None:
        terms_mg *= 2  # the blank was a weighing like this one
    mass_mg, u_mg = round(abs(change_mg + lost_mg), 6), round(math.hypot(*terms_mg), 7)
    if not math.isfinite(mass_mg + u_mg):
        raise ValueError("a figure is not finite")
    rate_mg_s = lost_mg / elapsed_s if loss.method == "blank" and elapsed_s else loss.mg_s
    return Weighing(
        direction=evidence["direction"],
        tare_g=tare.mass_g,
        gross_g=gross_g,
        tare_s=tare.time_s,
        gross_s=gross.time_s,
        evaporation_mg=lost_mg,
        evaporation_mg_s=round(rate_mg_s, 9) + 0.0,
        evaporation_method=loss.method,
        mass_mg=mass_mg,
        u_mg=u_mg,
        decided_s=evidence["decided_s"],
        evidence=evidence,
        creep_mg=creep_mg,
        readability_mg=evidence["readability_mg"],
        parts=evidence.get("parts", 1),
    )


_METHODS: dict[str, Callable[[WeighingEvidence], Weighing]] = {
    "rest-means/1": _rest_means_1,
    REST_MEANS: _rest_means_2,
    SINGLE_READINGS: _single_readings,
}
