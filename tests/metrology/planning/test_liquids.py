import math

import pytest

from aliquot.metrology import (
    Catalogue,
    InputError,
    evaluate,
)
from tests.metrology.runs import (
    plan,
    rows,
    values,
    weighed,
)

BUFFER = """
[liquids."Buffer 7"]
aliases = ["B7"]
density_kg_m3 = 1010
density_slope_kg_m3_per_k = -0.3
density_u_kg_m3 = 0.4
source = "Measured in 2026"
"""


@pytest.mark.parametrize(
    ("name", "kg_m3"),
    [
        ("dmso", 1101.1),
        (" Dimethyl Sulfoxide", 1101.1),
        ("100% DMSO", 1101.1),
        ("EtOH", 789.4),
        ("Glycerol", 1261.2),
        ("50% glycerol (w/w)", 1126.1),
        ("Glycerin 50 Vol.-%", 1142.0),
        ("70 % v/v ethanol", 885.6),
        ("0,9% NaCl", 1004.6),
        ("1x PBS", 1005.5),
        ("H2O", None),
    ],
)
def test_a_liquid_is_found_by_the_names_that_people_use(name, kg_m3):
    assert plan(liquid={"name": name}).conversion.liquid.density_kg_m3 == kg_m3


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("50 % glycerol", "'glycerol 50 % by mass' or 'glycerol 50 % by volume'"),
        ("70% EtOH", "'ethanol 70 % by volume'"),
        ("ethanol 96 %", "unknown"),
        ("ethanol 70 % w/w", "unknown"),
        ("10 % DMSO in water", "unknown"),
        ("%", "unknown"),
    ],
)
def test_an_ambiguous_or_unknown_name_is_asked_about(name, words):
    with pytest.raises(InputError, match=words):
        plan(liquid={"name": name})


def test_a_named_liquid_gives_its_density_uncertainty_and_source():
    found = evaluate(plan(liquid={"name": "DMSO"}), weighed([109.843] * 2))
    assert found.points[0].mean_ul == pytest.approx(100, abs=0.001)
    assert rows(found.points[0])["liquid_density"].u == pytest.approx(math.hypot(1, 0.05 * 1.7))
    assert values(found, "liquid_density")["density_kg_m3"] == 1099.5


def test_a_given_density_replaces_the_catalogues_and_does_not_borrow_its_source():
    liquid = plan(liquid={"name": "ethanol", "density_kg_m3": 785, "density_at_c": 25}).conversion.liquid
    assert (liquid.density_kg_m3, liquid.density_at_c, liquid.density_slope_kg_m3_per_k, liquid.source) == (
        785,
        25,
        -0.86,
        None,
    )


def test_a_lab_adds_its_own_liquids_but_cannot_redefine_water():
    liquid = plan(
        liquid={"name": "b7"}, catalogue=Catalogue.built_in().extended(BUFFER, "lab.toml")
    ).conversion.liquid
    assert (liquid.name, liquid.density_kg_m3, liquid.source) == ("Buffer 7", 1010, "Measured in 2026")
    with pytest.raises(InputError, match="formula"):
        Catalogue.built_in().extended(BUFFER.replace("Buffer 7", "Water"), "lab.toml")


@pytest.mark.parametrize(
    ("known", "other"),
    [("ethanol 70 water 30", "ethanol 30 water 70"), ("5 % DMSO in water", "5 % water in DMSO")],
)
def test_the_same_words_in_another_order_are_another_mixture(known, other):
    catalogue = Catalogue.built_in().extended(BUFFER.replace("Buffer 7", known), "lab.toml")
    assert (catalogue.find_liquid(known.upper()).name, catalogue.find_liquid(other)) == (known, None)


ROBOT = {"id": "R-1", "kind": "liquid-handler", "nominal_ul": 300}


@pytest.mark.parametrize("name", ["dmso-300", "StandardVolume_DMSO_DispenseJet", "Glycerin80", "ethanol_80"])
def test_a_class_named_after_a_liquid_is_not_weighed_as_water_by_default(name):
    with pytest.raises(InputError, match=r"liquid\.name"):
        plan(ROBOT, liquid_class={"name": name})
    assert plan(ROBOT, liquid_class={"name": name}, liquid={"name": "H2O"}).conversion.liquid.name == "water"


@pytest.mark.parametrize("name", ["Water free dispense", "dry contact", "Tipa 50"])
def test_other_classes_are_weighed_as_water(name):
    assert plan(ROBOT, liquid_class={"name": name}).conversion.liquid.name == "water"


def test_the_name_alone_stands_for_the_liquid():
    assert plan(ROBOT, liquid="DMSO").conversion.liquid.density_kg_m3 == 1101.1
