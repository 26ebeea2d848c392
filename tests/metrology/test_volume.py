import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from aliquot.metrology import arithmetic, density, materials
from aliquot.metrology.environment import Environment
from aliquot.metrology.errors import InputError
from aliquot.metrology.planning.catalogue import Catalogue
from aliquot.metrology.volume import net_mg, volume_of, z_factor, z_factor_or_none
from tests.metrology.runs import FLASK, ROOM, plan

AT_20 = Environment(water_c=20, air_c=20, humidity_pct=50, pressure_hpa=1013.8)  # air of 1.2 kg/m³


def test_evaporation_adds_to_a_delivery_and_comes_off_an_aspiration():
    assert (net_mg(12.0, 12.0997, 0.02), net_mg(12.0997, 12.0, 0.02)) == (99.72, 99.68)


def test_the_idle_bench_has_a_z_only_with_a_whole_room():
    procedure = Catalogue.built_in().procedure("dkd-r-8-1")
    assert z_factor_or_none(procedure, Environment(**ROOM)) == pytest.approx(1.003208, abs=5e-7)
    assert z_factor_or_none(procedure, Environment(air_c=20)) is None


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"pressure_hpa": 100_900}, "station's pressure in hPa"),
        ({"pressure_hpa": 100.9}, "station's pressure in hPa"),
        ({"air_c": 71.2}, "outside 5 to 40 °C"),
        ({"water_c": 294.85}, "more than 20 K"),
        ({"water_c": 40.5, "air_c": 30}, "tanaka"),
        ({"humidity_pct": 0.53}, "fraction"),
        ({"humidity_pct": 101}, "humidity"),
        ({"humidity_pct": None, "water_c": None}, "water_c, humidity_pct"),
    ],
)
def test_a_room_in_the_wrong_unit_or_range_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        volume_of(plan(), 100, Environment(**{**ROOM, **keys}))


@pytest.mark.parametrize(
    ("formula", "within"), [("dkd-guide", 0.002), ("oiml-r111", 0.0005), ("ptb-21", 0.012)]
)
def test_the_short_formulas_are_near_cipm_and_give_way_to_it_outside_their_range(formula, within):
    for air_c, hpa in ((15, 900), (20, 1013), (27, 1100)):
        full = density.air_density_kg_m3(air_c, hpa, 50)
        assert 0 < abs(density.air_density_kg_m3(air_c, hpa, 50, formula) - full) < within
    for air_c, hpa in ((20, 750), (30, 1013)):
        assert density.air_density_kg_m3(air_c, hpa, 50, formula) == density.cipm_2007(air_c, hpa, 50)


def test_air_saturated_water_is_lighter():
    assert density.water_density_kg_m3(20, air_saturated=True) == pytest.approx(
        998.20675 - 0.002492, abs=1e-5
    )
    saturated = volume_of(plan(liquid={"air_saturated": True}), 1, AT_20).z_ul_per_mg
    assert saturated / z_factor(AT_20) == pytest.approx(1 + 2.5e-6, abs=1e-8)


def test_other_liquids_weights_and_reference_temperatures():
    def volume_ul(**keys):
        return volume_of(plan(FLASK, **keys), 1000, AT_20).volume_ul

    ethanol = {
        "density_kg_m3": 785,
        "density_at_c": 25,
        "density_slope_kg_m3_per_k": -0.86,
        "density_u_kg_m3": 1,
    }
    assert volume_ul(liquid={"name": "ethanol", **ethanol}) == pytest.approx(1e6 * 0.99985 / (789.3 - 1.2))
    assert volume_ul(liquid={"name": "mercury"}) == pytest.approx(1e6 * 0.99985 / (13545.85 - 1.2))
    assert volume_ul(reference_c=27) / volume_ul() == pytest.approx(1 + 7 * 9.9e-6, abs=1e-12)
    assert volume_ul(weights_density_kg_m3=8400) / volume_ul() == pytest.approx(1 + 7.14e-6, abs=1e-8)


def test_materials_by_the_names_people_use():
    names = ("Duran", "Borosilicate glass 3.3", "soda_lime", "AR-Glass", "PMP")
    assert [materials.gamma_ppm_per_k(name) for name in names] == [9.9, 9.9, 27, 27, 360]


def test_a_solids_density_comes_back_from_its_weighings():
    def weighs_g(volume_ml, kg_m3):
        return volume_ml * (kg_m3 - 1.2) / 1000 / (1 - 1.2 / 8000)

    sample_g, water_g = weighs_g(2, 2700), 20 + weighs_g(25, 998.20675)
    both_g = 20 + weighs_g(23, 998.20675) + sample_g
    assert arithmetic.solid_density_kg_m3(sample_g, water_g, both_g, 20) == pytest.approx(2700)


@given(st.floats(-200, 850), st.sampled_from([100, 1000]))
def test_platinum_both_ways(temperature_c, r0_ohm):
    ohm = arithmetic.platinum_resistance_ohm(temperature_c, r0_ohm)
    assert arithmetic.platinum_temperature_c(ohm, r0_ohm) == pytest.approx(temperature_c, abs=1e-8)


def test_platinum_below_zero_has_its_fourth_term():
    assert arithmetic.platinum_resistance_ohm(-100) == pytest.approx(60.2558, abs=5e-5)


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (density.water_density_kg_m3, (4, "jones-harris")),
        (density.water_density_kg_m3, (26, "tanaka", True)),
        (density.mercury_density_kg_m3, (math.nan,)),
        (arithmetic.mass_from_weighing_g, (10, 2.17)),
        (arithmetic.vessel_volume_ml, (50, 20, 0, 20, 0.0012)),
        (arithmetic.volume_at_temperature, (50, 293.15, 20, 9.9)),
        (arithmetic.liquid_density_kg_m3, (46, 21, 61, 20)),
        (arithmetic.solid_density_kg_m3, (5, 45, 50, 20)),
        (arithmetic.altitude_shift_ul, (1500, 50, 101_300, 750)),
        (arithmetic.platinum_temperature_c, (1078,)),
        (arithmetic.stem_correction_k, (-1, 100, 20)),
    ],
)
def test_arithmetic_refuses_what_cannot_be_meant(function, arguments):
    with pytest.raises(InputError):
        function(*arguments)
