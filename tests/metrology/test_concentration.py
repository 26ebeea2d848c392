import csv

import pytest

from aliquot.metrology.concentration import solutes, solution_of
from aliquot.metrology.errors import InputError

MISPRINTS = {("H2SO4", "1.015"), ("HClO4", "1.6059"), ("HNO3", "1.000")}


def test_every_row_of_the_handbook(shared):
    rows = list(csv.DictReader((shared / "reference/concentration_handbook.csv").read_text().splitlines()))
    assert len(rows) == 668
    for row in rows:
        found = solution_of(row["solute"], density_kg_m3=1000 * float(row["density_g_ml_20c"]))
        assert found.mass_pct == pytest.approx(float(row["mass_pct"]))
        agrees = found.mol_l == pytest.approx(float(row["mol_l"]), rel=0.006)
        assert agrees != ((row["solute"], row["density_g_ml_20c"]) in MISPRINTS), row


@pytest.mark.parametrize("solute", solutes())
def test_any_of_the_three_figures_gives_the_others(solute):
    found = solution_of(solute.lower(), mass_pct=10)
    assert solution_of(solute, density_kg_m3=found.density_kg_m3) == pytest.approx(found)
    assert solution_of(solute, mol_l=found.mol_l) == pytest.approx(found)


@pytest.mark.parametrize(
    ("solute", "figures", "word"),
    [
        ("H2SO4", {"density_kg_m3": 1835}, "two concentrations"),
        ("ammonia", {"density_kg_m3": 1100}, "from 880 to 998"),
        ("HCl", {"mol_l": float("nan")}, "runs from"),
        ("HCl", {}, "Give one"),
        ("NaCl", {"mass_pct": 1}, "no table"),
    ],
)
def test_refusals(solute, figures, word):
    with pytest.raises(InputError, match=word):
        solution_of(solute, **figures)
