"""The concentration of an acid or a base from its density at 20 °C, and back, by a handbook's tables."""

import functools
import tomllib
from importlib.resources import files
from typing import Any, NamedTuple

from aliquot.metrology.curve import interpolate
from aliquot.metrology.errors import InputError

_QUANTITIES = {
    "density_kg_m3": ("density", "kg/m³"),
    "mass_pct": ("mass fraction", "%"),
    "mol_l": ("concentration", "mol/l"),
}


class Solution(NamedTuple):
    """An aqueous solution at 20 °C."""

    density_kg_m3: float
    mass_pct: float
    mol_l: float


@functools.cache
def _tables() -> dict[str, Any]:
    return tomllib.loads(files(__package__).joinpath("concentration.toml").read_text(encoding="utf-8"))


def solutes() -> list[str]:
    return list(_tables())


def solution_of(
    solute: str,
    *,
    density_kg_m3: float | None = None,
    mass_pct: float | None = None,
    mol_l: float | None = None,
) -> Solution:
    """Interpolate the solute's table at the one figure that is given. It is never extrapolated."""
    given = [(i, value) for i, value in enumerate((density_kg_m3, mass_pct, mol_l)) if value is not None]
    if len(given) != 1:
        raise InputError("Give one of the density, the mass fraction and the concentration.")
    formula = next((f for f, t in _tables().items() if solute.lower() in (f.lower(), t["name"])), None)
    if formula is None:
        raise InputError(f"There is no table for {solute!r:.40}; use one of {', '.join(solutes())}.")
    table, (column, value) = _tables()[formula], given[0]
    # The printed molarities have misprints, so they are derived: c = 10 ρ w / M.
    rows = [(1000 * g_ml, pct, 10 * g_ml * pct / table["molar_mass_g_mol"]) for g_ml, pct in table["rows"]]
    rows.sort(key=lambda row: row[column])
    lowest, highest = rows[0][column], rows[-1][column]
    if not lowest - 1e-9 <= value <= highest + 1e-9:
        name, unit = _QUANTITIES[Solution._fields[column]]
        raise InputError(
            f"The {name} is {value:g} {unit}, and the table of {formula} runs from {lowest:.5g} to "
            f"{highest:.5g} {unit}. {table.get('beyond', 'Check the solute and the unit.')}"
        )
    return Solution(*(interpolate([(row[column], row[i]) for row in rows], value) for i in range(3)))
