"""From raw readings to a weighing's figures.

A live weighing is computed from its evidence, by the code that later checks it. Journals keep
evidence for ever: never change what a method computes; add another under a new name.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from aliquot.metrology.errors import InputError
from aliquot.metrology.planning.specification import Direction
from aliquot.metrology.weighing.values import EvaporationSource, Level, Reading, Weighing

_METHOD = "rest-means/1"
_NOISE_MEMORY_S = 0.4  # part of the method, so not shared with the search for rests


class Stretch(NamedTuple):
    """The readings behind one level, and the noise of a single one."""

    readings: tuple[Reading, ...]
    noise_mg: float

    def level(self, readability_mg: float) -> Level:
        times_s, masses_g, _ = zip(*self.readings, strict=True)
        count = len(times_s)
        # The variance of a mean of exponentially correlated noise, as a share of one reading's.
        spans = (times_s[-1] - times_s[0]) / _NOISE_MEMORY_S
        share = max(1 / count, 2 * (spans + math.expm1(-spans)) / spans**2) if spans > 0.01 else 1.0
        # Rounding does not average out, unless noise carries the display across digits.
        dither = max(0.0, (self.noise_mg / readability_mg) ** 2 - 1 / 12)
        rounding = readability_mg**2 / 12 * math.exp(-4 * math.pi**2 * dither)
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


class Creep(NamedTuple):
    """The creep that is still to come after the gross readings, with its uncertainty."""

    mg: float
    u_mg: float


def weigh(
    direction: Direction,
    readability_mg: float,
    tare: Stretch,
    gross: Stretch,
    evaporation: EvaporationEvidence | None,
    creep: Creep,
    decided_s: float,
) -> Weighing:
    """Without `evaporation` it is a blank: the whole change is the loss."""
    return _rest_means(
        {
            "method": _METHOD,
            "direction": direction,
            "readability_mg": readability_mg,
            "tare": {"readings": [list(reading) for reading in tare.readings], "noise_mg": tare.noise_mg},
            "gross": {"readings": [list(reading) for reading in gross.readings], "noise_mg": gross.noise_mg},
            "evaporation": evaporation._asdict() if evaporation else None,
            "creep_mg": creep.mg,
            "u_settling_mg": creep.u_mg,
            "decided_s": decided_s,
        }
    )


def reweigh(evidence: Mapping[str, Any]) -> Weighing:
    """The weighing that this evidence gives, recomputed from its raw readings."""
    method = evidence.get("method") if isinstance(evidence, Mapping) else None
    if method != _METHOD:
        raise InputError(
            f"The evidence names the method {method!r:.60}, and this release knows {_METHOD!r}. "
            "Use the release that recorded it, or a later one."
        )
    try:
        return _rest_means(dict(evidence))
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"The evidence of a weighing is damaged ({error!r:.120}). Restore the record from a backup."
        ) from error


def _rest_means(evidence: dict[str, Any]) -> Weighing:
    tare, gross = (
        Stretch(tuple(map(Reading._make, side["readings"])), side["noise_mg"]).level(
            evidence["readability_mg"]
        )
        for side in (evidence["tare"], evidence["gross"])
    )
    creep_mg = evidence.get("creep_mg", 0.0)
    gross_g = round(gross.mass_g + creep_mg / 1000, 9)
    elapsed_s, change_mg = gross.time_s - tare.time_s, (gross_g - tare.mass_g) * 1000
    blank = evidence["evaporation"] is None
    evaporation = (
        EvaporationEvidence("blank", mg=-change_mg)
        if blank
        else EvaporationEvidence(**evidence["evaporation"])
    )
    lost_mg = round(evaporation.over(elapsed_s), 6) + 0.0
    terms_mg = [tare.u_mg, gross.u_mg, evidence["u_settling_mg"], evaporation.u_mg_s * elapsed_s]
    if evaporation.method == "blank" and not blank:
        terms_mg *= 2  # the blank was a weighing like this one
    mass_mg, u_mg = round(abs(change_mg + lost_mg), 6), round(math.hypot(*terms_mg), 7)
    if not math.isfinite(mass_mg + u_mg):
        raise ValueError("a figure is not finite")
    return Weighing(
        direction=evidence["direction"],
        tare_g=tare.mass_g,
        gross_g=gross_g,
        tare_s=tare.time_s,
        gross_s=gross.time_s,
        evaporation_mg=lost_mg,
        evaporation_mg_s=round(lost_mg / elapsed_s if evaporation.method == "blank" else evaporation.mg_s, 9)
        + 0.0,
        evaporation_method=evaporation.method,
        mass_mg=mass_mg,
        u_mg=u_mg,
        decided_s=evidence["decided_s"],
        evidence=evidence,
        creep_mg=creep_mg,
    )
