import pytest

from tests.metrology.runs import (
    BURETTE,
    FLASK,
    PIPETTE,
    ROBOT,
    codes,
    plan,
)

OIL = {"density_kg_m3": 920, "density_slope_kg_m3_per_k": -0.7, "density_u_kg_m3": 1}


@pytest.mark.parametrize(
    ("device", "liquid", "named"),
    [
        (PIPETTE, {"name": "oil", **OIL}, "oil"),
        (PIPETTE, OIL, "920 kg/m³"),
        (PIPETTE, {"name": "dmso"}, "DMSO"),
        (PIPETTE, {"name": "mercury"}, "mercury"),
        (PIPETTE, {"grade": "Tap water"}, "Tap water"),
        (PIPETTE, {"name": "Wasser", "grade": "ISO 3696 grade 2"}, None),
        (PIPETTE, {"grade": "18.2 MΩ cm"}, None),
        (PIPETTE, {**OIL, "name": "Water", "density_kg_m3": 998.2}, None),
        (FLASK, {"name": "mercury"}, None),
        (ROBOT, {"name": "DMSO"}, None),
    ],
)
def test_a_liquid_that_the_procedure_does_not_allow(device, liquid, named):
    found = [(d.code, d.values["liquid"]) for d in plan(device, liquid=liquid).deviations]
    assert found == ([("other_liquid", named)] if named else [])


def test_water_of_a_lower_grade_than_the_procedure_asks_for():
    (found,) = plan(procedure="dkd-guide", liquid={"grade": "ISO 3696 Grade 3"}).deviations
    assert (found.code, found.values["required"]) == ("other_liquid", "ISO 3696 grade 2")


@pytest.mark.parametrize(
    ("volumes_ml", "expected"),
    [
        ([49.6, 49.7, 49.8, 49.9, 50], ["uneven_points"]),
        ([1, 2, 3, 4, 50], ["uneven_points"]),
        ([5, 12.5, 25, 37.5, 50], []),
        ([25, 50], ["fewer_volumes"]),
    ],
)
def test_own_test_points_must_be_spread_over_the_scale(volumes_ml, expected):
    assert codes(plan(BURETTE, volumes_ul=[1000 * ml for ml in volumes_ml]).deviations) == expected


@pytest.mark.parametrize(("device", "usual", "unusual"), [(FLASK, "In", "Ex"), (BURETTE, "Ex", "In")])
def test_an_ex_flask_or_an_in_burette(device, usual, unusual):
    assert codes(plan({**device, "adjustment": unusual}).deviations) == ["unusual_adjustment"]
    assert plan({**device, "adjustment": usual}).deviations == ()
