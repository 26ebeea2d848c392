"""The measurement equation, and the uncertainty budget that follows from it (GUM)."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, get_args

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

_STEP = 2.0**-70
DIVISORS: dict[Distribution, float] = {"normal": 1, "rectangular": math.sqrt(3), "triangular": math.sqrt(6)}


def equation(x: Mapping[Term, float], conversion: Conversion, air_formula: density.AirFormula) -> float:
    """The volume in µl. The terms may be complex, which `propagate` uses to differentiate it."""
    weighing = x["mass_mg"] * (1 + x["balance_ppm"] * 1e-6)
    liquid = liquid_density(conversion, x["water_c"]) + x["liquid_kg_m3"]
    air = density.AIR[air_formula](x["air_c"], x["pressure_hpa"], x["humidity_pct"]) + x["air_kg_m3"]
    z = z_from_densities(liquid, air, x["weights_kg_m3"])
    y = expansion_factor(x["gamma_ppm_per_k"], x["water_c"] + x["vessel_k"], conversion.reference_c)
    return weighing * z * y + x["volume_ul"]


class Influence(NamedTuple):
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
    x: dict[Term, Any] = dict.fromkeys(get_args(Term), 0.0)
    x["weights_kg_m3"] = conversion.weights_density_kg_m3
    x["gamma_ppm_per_k"] = conversion.gamma_ppm_per_k
    x["volume_ul"] = conversion.correction_ul
    x.update(estimates)
    air_formula = density.air_formula_for(conversion.air_formula, x["air_c"], x["pressure_hpa"])
    # The complex step: f(x + ih) = f(x) + ih f'(x) to full precision, as nothing is subtracted.
    step: Any = complex(0, _STEP)
    derivatives = {
        term: equation(x | {term: x[term] + step}, conversion, air_formula).imag / _STEP
        for term in {influence.term for influence in influences}
    }
    sensitivities = [derivatives[influence.term] * influence.scale + 0.0 for influence in influences]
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
    return equation(x, conversion, air_formula), tuple(rows)
