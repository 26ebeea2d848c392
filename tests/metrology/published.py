"""Every published table and worked example, beside what Aliquot makes of the same inputs."""

import csv
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

from aliquot.metrology import arithmetic, density, glassware
from aliquot.metrology.coverage import combine, student_t
from aliquot.metrology.evaluation.budget import Influence, propagate
from aliquot.metrology.evaluation.evaluator import evaluate
from aliquot.metrology.planning.plan import Conversion
from aliquot.metrology.planning.specification import Liquid
from aliquot.metrology.result import Context
from aliquot.metrology.traceability import SensorCalibration, SensorRecord
from aliquot.metrology.volume import expansion_factor, z_from_densities
from tests.metrology.runs import PIPETTE, balance, plan, spread, weighed


def cells(name):
    with (Path(__file__).with_name("printed") / f"{name}.csv").open(encoding="utf-8") as file:
        return [tuple(map(float, row)) for row in list(csv.reader(file))[1:]]


class Table(NamedTuple):
    name: str
    source: str
    what: str
    unit: str
    formula: Callable[..., float]
    tolerance: float

    def deviations(self):
        return [abs(self.formula(*inputs) - printed) for *inputs, printed in cells(self.name)]


def kell(water_c):
    return density.water_density_kg_m3(water_c, "kell")


def z(water_c, air_kg_m3=1.2, weights_kg_m3=8000):
    return z_from_densities(kell(water_c), air_kg_m3, weights_kg_m3)


def k1(gamma_ppm_per_k, water_c):
    return 1000 * (1 - 1 / (z(water_c) * expansion_factor(gamma_ppm_per_k, water_c, 20)))


def k2(air_c, pressure_hpa):
    return 1000 * (z(20, density.air_density_kg_m3(air_c, pressure_hpa, 50)) - z(20))


def dry_air(air_c, pressure_hpa):
    return density.air_density_kg_m3(air_c, pressure_hpa, 0)


def litre_weighs_g(water_c):
    return 1000 / z(water_c, weights_kg_m3=8400)


PTB, ISO, BOOK, KG = "PTB 21", "ISO 4787", "Handbook", "kg/m³"
TABLES = (
    Table("water_density_ptb21", PTB, "Density of water (Kell)", KG, kell, 0.001),
    Table("water_density_iso4787", ISO, "Density of water (Kell)", KG, kell, 0.003),
    Table("water_density_0_100_handbook", BOOK, "Density of water to 100 °C (Kell)", KG, kell, 0.05),
    Table("mercury_density_ptb21", PTB, "Density of mercury", KG, density.mercury_density_kg_m3, 0.01),
    Table("air_density_ptb21", PTB, "Density of moist air (CIPM-2007)", KG, density.air_density_kg_m3, 0.001),
    Table("dry_air_density_iso4787", ISO, "Density of dry air (CIPM-2007)", KG, dry_air, 0.0012),
    Table("k1_ptb21", PTB, "Correction K1", "‰", k1, 0.001),
    Table("k2_ptb21", PTB, "Correction K2", "‰", k2, 0.001),
    Table("correction_1000ml_iso4787", ISO, "Correction for 1000 ml", "ml", k1, 0.012),
    Table("weighing_value_1000ml_handbook", BOOK, "What 1000 ml weigh", "g", litre_weighs_g, 0.02),
)


class Figure(NamedTuple):
    what: str
    expected: str
    """As published, so that its last digit shows."""
    computed: float
    tolerance: float | None = None
    """Default: half a unit of that digit."""

    @property
    def decimals(self):
        return len(self.expected.partition(".")[2])

    @property
    def allowed(self):
        return 0.5 * 10**-self.decimals if self.tolerance is None else self.tolerance

    @property
    def deviation(self):
        return self.computed - float(self.expected)


DKD_SENSORS = SensorRecord(
    id="room",
    measures=("air", "water", "humidity", "pressure"),
    calibration=SensorCalibration(
        water_uncertainty_k=0.012,
        air_uncertainty_k=0.13,
        pressure_uncertainty_hpa=0.05,
        humidity_uncertainty_pct=0.6,
    ),
)
# Device; balance's readability and U in mg; mass in mg; s in µl; water, air, hPa.
DKD_BUDGETS = {
    "A": ({"nominal_ul": 1000}, 0.01, 0.030, 999.60, 0.67, (21.6, 21.8, 1008)),
    "B": ({"nominal_ul": 100, "variable": True}, 0.001, 0.015, 100.059, 0.067, (21.7, 21.8, 1009)),
    "C": ({"nominal_ul": 10, "channels": 8}, 0.001, 0.015, 10.010, 0.033, (22.2, 22.4, 1009)),
}


def dkd_r_8_1_points(letter, shares=(1,)):
    """The example at these shares of its nominal volume, with its mass and scatter in proportion."""
    device, readability_mg, uncertainty_mg, mass_mg, sd_ul, (water_c, air_c, hpa) = DKD_BUDGETS[letter]
    volumes_ul = [device["nominal_ul"] * share for share in shares]
    scale = balance(readability_mg, uncertainty_mg=uncertainty_mg)
    run = plan({**PIPETTE, **device}, volumes_ul=volumes_ul, channels=[1], balances=[scale])
    measurements = []
    for share, volume_ul in zip(shares, volumes_ul, strict=True):
        masses = spread(mass_mg * share, sd_ul * share / 1.0032, 10)
        measurements += weighed(masses, volume_ul, water_c=water_c, air_c=air_c, pressure_hpa=hpa)
    return evaluate(run, measurements, Context(instruments=(DKD_SENSORS,))).points


def dkd_r_8_1_point(letter):
    return dkd_r_8_1_points(letter)[0]


def dkd_guide_point(sd_ul=0.40):
    room = {"water_c": 20, "air_c": 20, "pressure_hpa": 1013, "humidity_pct": 70}
    run = plan(procedure="dkd-guide", balances=[balance(0.01)])
    return evaluate(run, weighed(spread(100.065, sd_ul / 1.00285, 10), **room)).points[0]


def euramet_flask():
    """The example states the air's density, so the room is one in which CIPM-2007 gives just that."""
    estimates = {
        "mass_mg": 996_950.5,
        "water_c": 19.11,
        "air_c": 20,
        "pressure_hpa": 1013,
        "humidity_pct": 50,
    }
    estimates["air_kg_m3"] = 1.2 - density.cipm_2007(20, 1013, 50)
    influences = [
        Influence("mass", "Mass", "mass_mg", "mg", 1.27, "normal"),
        Influence("water", "Thermometer", "water_c", "K", 0.0045, "normal"),
        Influence("vessel", "Vessel against water", "vessel_k", "K", 0.025),
        Influence("formula", "Water formula", "liquid_kg_m3", "kg/m³", 4.5e-4, "normal"),
        Influence("purity", "Water density", "liquid_kg_m3", "kg/m³", 2.88e-3, "normal"),
        Influence("air", "Air density", "air_kg_m3", "kg/m³", 1.76e-3, "normal"),
        Influence("weights", "Weights' density", "weights_kg_m3", "kg/m³", 34.6, "normal"),
        Influence("gamma", "Expansion", "gamma_ppm_per_k", "ppm/K", 0.289, "normal"),
        Influence("meniscus", "Meniscus", "volume_ul", "µl", 15),
        Influence("repeatability", "Repeatability", "volume_ul", "µl", 44 / 10**0.5, "normal", dof=9),
    ]
    volume_ul, budget = propagate(Conversion(liquid=Liquid(), gamma_ppm_per_k=10), estimates, influences)
    u_ul, dof = combine((row.contribution_ul, row.dof) for row in budget)
    return volume_ul / 1000, u_ul / 1000, dof, student_t(dof)


def _dkd_r_8_1():
    for letter, volume, u, expanded in (
        ("A", "1002.78", "0.57", "1.2"),
        ("B", "100.380", "0.071", "0.15"),
        ("C", "10.043", "0.016", "0.032"),
    ):
        point = dkd_r_8_1_point(letter)
        yield Figure(f"Budget {letter}: volume, µl", volume, point.mean_ul)
        yield Figure(f"Budget {letter}: u, µl", u, point.u_ul)
        yield Figure(f"Budget {letter}: U as stated, µl", expanded, float(point.stated_uncertainty), 0)
    top, *partial = dkd_r_8_1_points("B", (1, 0.5, 0.1))
    for point, pct in zip(partial, ("75", "50"), strict=True):
        share_pct = 100 * point.expanded_ul / top.expanded_ul
        yield Figure(f"Budget B at {point.target_ul:g} µl: share of U, %", pct, share_pct)


def _dkd_guide():
    point = dkd_guide_point()
    yield Figure("Volume, µl", "100.350", point.mean_ul)
    yield Figure("u of the weighing, nl", "20.7", point.weighing_u_ul * 1000)
    yield Figure("U of the weighing, nl", "41", point.weighing_u_ul * 2000)
    yield Figure("Volume as stated for s = 0.40 µl, µl", "100.35", float(point.stated_value), 0)
    yield Figure("U as stated for s = 0.40 µl, µl", "0.25", float(point.stated_uncertainty), 0)


def _euramet():
    volume_ml, u_ml, dof, k = euramet_flask()
    yield Figure("Volume, ml", "999.622", volume_ml)
    yield Figure("u, ml", "0.017", u_ml)
    yield Figure("Degrees of freedom", "19", dof)
    yield Figure("k", "2.14", k)
    yield Figure("U, ml", "0.036", k * u_ml)


def _formulas():
    shift_ul = arithmetic.altitude_shift_ul(1500, 50, 1013, 750)
    yield Figure("Altitude: 1500 µl, 50 mm, 1013 to 750 hPa, µl", "-2.571", shift_ul)
    yield Figure("Water at 20 °C, Tanaka, kg/m³", "998.20675", density.water_density_kg_m3(20))
    yield Figure("Water at 20 °C, Kell, kg/m³", "998.2031", kell(20))
    jones_harris = density.water_density_kg_m3(20, "jones-harris")
    yield Figure("Water at 20 °C, Jones and Harris, kg/m³", "998.2033", jones_harris)
    air = density.air_density_kg_m3(20, 1013.25, 50)
    yield Figure("Air at 20 °C, 1013.25 hPa, 50 %, CIPM-2007, kg/m³", "1.199314", air)
    yield Figure("Meniscus off by 0.1 mm in a bore of 10 mm, µl", "8", glassware.meniscus_ul(10, 0.1))
    yield Figure("Meniscus off by 0.5 mm in a bore of 20 mm, µl", "157", glassware.meniscus_ul(20, 0.5))


def _handbook():
    def vessel_ml(weighing_g, water_c, gamma):
        return arithmetic.vessel_volume_ml(
            weighing_g, water_c, gamma, weights_density_kg_m3=8400, formula="kell"
        )

    buoyancy_mg = (arithmetic.mass_from_weighing_g(10, 1000) - 10) * 1000
    yield Figure("Buoyancy of 10 g at 1 g/ml, mg", "10.5", buoyancy_mg)
    yield Figure("What 5.8443 g of salt weigh, g", "5.842", 5.8443 / arithmetic.mass_from_weighing_g(1, 2170))
    yield Figure("Vessel with 67.346 g at 18 °C, ml", "67.513", vessel_ml(67.346, 18, 0), 0.001)
    yield Figure(
        "The same in Duran at 28 °C, ml", "67.520", arithmetic.volume_at_temperature(67.513, 18, 28, 9.9)
    )
    yield Figure(
        "Error of a 500 ml flask, 497.98 g at 23 °C, ml", "-0.275", vessel_ml(497.98, 23, 9.9) - 500, 0.001
    )
    liquid_kg_m3 = arithmetic.liquid_density_kg_m3(21.3762, 46.3312, 61.0512, 20)
    yield Figure("Liquid by pycnometer, g/ml", "1.5863", liquid_kg_m3 / 1000)
    yield Figure("Pt100 at 20 °C, Ω", "107.7935", arithmetic.platinum_resistance_ohm(20))
    yield Figure("Pt100 at 100 °C, Ω", "138.5055", arithmetic.platinum_resistance_ohm(100))
    yield Figure("Emergent stem of 180 K, 160 K colder, K", "4.6", arithmetic.stem_correction_k(180, 200, 40))


@cache
def examples():
    """Title: the figures, and what a reader should know of the print."""
    return {
        "DKD-R 8-1": (
            list(_dkd_r_8_1()),
            "The guideline prints 1002.9 µl for A and 10.040 µl for C, which do not follow from its inputs. "
            "The shares at the partial volumes are those of its section 9.",
        ),
        "DKD guide": (
            list(_dkd_guide()),
            "The print has 18 nl/K for the sensitivity to the water's temperature, where its formula gives "
            "21, and uses half the stated width for the water formula. Neither moves u.",
        ),
        "EURAMET cg-19, 1000 ml flask (second-hand)": (
            list(_euramet()),
            "It prints 999.628 ml, which does not follow from its inputs.",
        ),
        "Check values of the formulas": (list(_formulas()), ""),
        "Handbook": (
            list(_handbook()),
            "The handbook ignores the air in the pycnometer example and prints 1.5870 g/ml.",
        ),
    }
