"""The measurement equation, and the uncertainty budget that follows from it (GUM)."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

from aliquot.metrology import density
from aliquot.metrology.planning.plan import Conversion
from aliquot.metrology.result import BudgetRow, Distribution
from aliquot.metrology.volume import expansion_factor, liquid_density, z_from_densities

Term = Literal[
    "mass_mg",
    "balance_ppm",
    "water_c",
    "liquid_kg_m3",
    "air_c",
    "pressure_hpa",
    "humidity_pct",
    "air_kg_m3",
    "weights_kg_m3",
    "gamma_ppm_per_k",
    "vessel_k",
    "volume_ul",
]
"""A variable of the equation. Each is its estimate plus the errors of all influences that act there."""

DIVISORS: dict[Distribution, float] = {"normal": 1, "rectangular": math.sqrt(3), "triangular": math.sqrt(6)}


def equation(x: Mapping[Term, float], conversion: Conversion, air_formula: density.AirFormula) -> float:
    """The volume in µl. The terms may be floats or uncertain numbers."""
    weighing = x["mass_mg"] * (1 + x["balance_ppm"] * 1e-6)
    liquid = liquid_density(conversion, x["water_c"]) + x["liquid_kg_m3"]
    air = density.AIR[air_formula](x["air_c"], x["pressure_hpa"], x["humidity_pct"]) + x["air_kg_m3"]
    z = z_from_densities(liquid, air, x["weights_kg_m3"])
    y = expansion_factor(x["gamma_ppm_per_k"], x["water_c"] + x["vessel_k"], conversion.reference_c)
    return weighing * z * y + x["volume_ul"]


@dataclass(frozen=True)
class Influence:
    """One source of uncertainty."""

    name: str
    label: str
    term: Term
    unit: str
    width: float
    """The standard uncertainty if the distribution is normal, or else the half-width."""
    distribution: Distribution = "rectangular"
    estimate: float = 0.0
    """As the budget shows it."""
    scale: float = 1.0
    """The change of the term for each unit of this influence."""
    dof: float | None = None
    assumed: bool = False

    @property
    def u(self) -> float:
        return self.width / DIVISORS[self.distribution]


def propagate(
    conversion: Conversion, estimates: Mapping[Term, float], influences: Sequence[Influence]
) -> tuple[float, tuple[BudgetRow, ...]]:
    """The volume in µl, and a row for each influence with its sensitivity from the equation.

    `estimates` needs the mass and the room's four values; the conversion supplies the rest.
    """
    places = tuple((influence.term, influence.scale) for influence in influences)
    volume_ul, sensitivities = _differentiate(conversion, tuple(estimates.items()), places)
    rows = (
        BudgetRow(
            name=influence.name,
            label=influence.label,
            estimate=influence.estimate,
            unit=influence.unit,
            distribution=influence.distribution,
            u=influence.u,
            sensitivity=sensitivity,
            contribution_ul=abs(sensitivity) * influence.u,
            dof=influence.dof,
            assumed=influence.assumed,
        )
        for influence, sensitivity in zip(influences, sensitivities, strict=True)
    )
    return volume_ul, tuple(rows)


def clear_sensitivity_cache() -> None:
    """Empty the cache of sensitivities to free its memory."""
    _differentiate.cache_clear()


# This takes most of an evaluation's time, and a live run has computed it when each point was finished.
@lru_cache(maxsize=600)
def _differentiate(
    conversion: Conversion, estimates: tuple[tuple[Term, float], ...], places: tuple[tuple[Term, float], ...]
) -> tuple[float, tuple[float, ...]]:
    from uncertainties import nominal_value, ufloat

    x: dict[Term, Any] = defaultdict(float)
    x["weights_kg_m3"] = conversion.weights_density_kg_m3
    x["gamma_ppm_per_k"] = conversion.gamma_ppm_per_k
    x["volume_ul"] = conversion.correction_ul
    x.update(estimates)
    air_formula = density.air_formula_for(conversion.air_formula, x["air_c"], x["pressure_hpa"])
    # Unit errors, as the library warns of a zero one. The derivatives do not depend on their size.
    errors = [ufloat(0, 1) for _ in places]
    for (term, scale), error in zip(places, errors, strict=True):
        x[term] += scale * error
    volume: Any = equation(x, conversion, air_formula)
    derivatives = volume.derivatives
    return nominal_value(volume), tuple(derivatives.get(error, 0.0) for error in errors)
