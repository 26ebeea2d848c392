"""Densities of water, mercury and air, in kg/m³.

The bare formulas use arithmetic operators only, so that the budget can differentiate them.
The functions named `..._density_kg_m3` check the range first.
"""

import math
from collections.abc import Callable
from typing import Literal

from aliquot.metrology.errors import InputError

WaterFormula = Literal["tanaka", "kell", "jones-harris"]
AirFormula = Literal["cipm-2007", "dkd-guide", "oiml-r111", "ptb-21"]

ZERO_C_IN_K = 273.15


def _polynomial(t: float, *coefficients: float) -> float:
    total = 0.0
    for coefficient in reversed(coefficients):
        total = total * t + coefficient
    return total


def _exp(x: float) -> float:
    power: float = math.e**x
    return power


def tanaka(t: float) -> float:
    """Tanaka et al. 2001, air-free."""
    return 999.974950 * (1 - (t - 3.983035) ** 2 * (t + 301.797) / (522528.9 * (t + 69.34881)))


def dissolved_air(t: float) -> float:
    """What saturation with air adds to the density of water (Tanaka et al. 2001)."""
    return (-4.612 + 0.106 * t) * 1e-3


def kell(t: float) -> float:
    """Kell's formula on ITS-90, as in PTB-Prüfregeln 21."""
    top = _polynomial(t, 999.83952, 16.952577, -7.9905127e-3, -4.6241757e-5, 1.0584601e-7, -2.8103006e-10)
    return top / (1 + 1.6887236e-2 * t)


def jones_harris(t: float) -> float:
    """Jones and Harris, as in the DKD guide."""
    return _polynomial(t, 999.85308, 6.32693e-2, -8.523829e-3, 6.943248e-5, -3.821216e-7)


def mercury(t: float) -> float:
    """As in PTB-Prüfregeln 21."""
    return 13595.08 / _polynomial(t, 1, 1.815868e-4, 5.4583e-9, 3.498e-11, 1.5558e-14)


def cipm_2007(t: float, pressure_hpa: float, humidity_pct: float) -> float:
    """Moist air with 400 µmol/mol of carbon dioxide."""
    p, kelvin = pressure_hpa * 100, t + ZERO_C_IN_K
    dry_kg_mol, vapour_kg_mol, gas_constant = 28.96546e-3, 18.01528e-3, 8.314472
    saturation_pa = _exp(_polynomial(kelvin, 33.93711047, -1.9121316e-2, 1.2378847e-5) - 6343.1645 / kelvin)
    enhancement = 1.00062 + 3.14e-8 * p + 5.6e-7 * t**2
    xv = humidity_pct / 100 * enhancement * saturation_pa / p
    virial = _polynomial(
        xv,
        _polynomial(t, 1.58123e-6, -2.9331e-8, 1.1043e-10),
        5.707e-6 - 2.051e-8 * t,
        1.9898e-4 - 2.376e-6 * t,
    )
    compressibility = 1 - p / kelvin * virial + (p / kelvin) ** 2 * (1.83e-11 - 0.765e-8 * xv**2)
    dry = p * dry_kg_mol / (compressibility * gas_constant * kelvin)
    return dry * (1 - xv * (1 - vapour_kg_mol / dry_kg_mol))


def dkd_guide_air(t: float, pressure_hpa: float, humidity_pct: float) -> float:
    return (0.34844 * pressure_hpa + humidity_pct * (0.020582 - 0.00252 * t)) / (t + ZERO_C_IN_K)


def oiml_air(t: float, pressure_hpa: float, humidity_pct: float) -> float:
    return (0.34848 * pressure_hpa - 0.009 * humidity_pct * _exp(0.061 * t)) / (t + ZERO_C_IN_K)


def ptb_21_air(t: float, pressure_hpa: float, humidity_pct: float) -> float:
    """The short form, which takes no account of humidity."""
    return 1.2 * (pressure_hpa / 1013) * (293.15 / (t + ZERO_C_IN_K))


WATER: dict[WaterFormula, Callable[[float], float]] = {
    "tanaka": tanaka,
    "kell": kell,
    "jones-harris": jones_harris,
}
_WATER_RANGE_C: dict[WaterFormula, tuple[float, float]] = {
    "tanaka": (0, 40),
    "kell": (0, 100),
    "jones-harris": (5, 40),
}
AIR: dict[AirFormula, Callable[[float, float, float], float]] = {
    "cipm-2007": cipm_2007,
    "dkd-guide": dkd_guide_air,
    "oiml-r111": oiml_air,
    "ptb-21": ptb_21_air,
}


def require(what: str, value: float, low: float, high: float, unit: str, remedy: str = "") -> None:
    """Refuse a value outside its range. NaN is outside every range."""
    if not low <= value <= high:
        unit = f" {unit}".rstrip()
        remedy = remedy or "Check the value and its unit."
        raise InputError(f"{what} is {value:g}{unit}, outside {low:g} to {high:g}{unit}. {remedy}")


def water_density_kg_m3(
    water_c: float, formula: WaterFormula = "tanaka", air_saturated: bool = False
) -> float:
    """Tanaka holds from 0 to 40 °C, Kell to 100 °C, Jones and Harris from 5 to 40 °C."""
    require(f"The water temperature for the formula {formula}", water_c, *_WATER_RANGE_C[formula], "°C")
    if not air_saturated:
        return WATER[formula](water_c)
    require("The temperature of air-saturated water", water_c, 0, 25, "°C", "Use air-free water.")
    return WATER[formula](water_c) + dissolved_air(water_c)


def mercury_density_kg_m3(mercury_c: float) -> float:
    """From −10 to 50 °C, the range of the table that it was checked against."""
    require("The mercury temperature", mercury_c, -10, 50, "°C")
    return mercury(mercury_c)


def air_formula_for(formula: AirFormula, air_c: float, pressure_hpa: float) -> AirFormula:
    """The formula that is really used: the short ones give way to CIPM-2007 outside their range."""
    return formula if 15 <= air_c <= 27 and 900 <= pressure_hpa <= 1100 else "cipm-2007"


def air_density_kg_m3(
    air_c: float, pressure_hpa: float, humidity_pct: float, formula: AirFormula = "cipm-2007"
) -> float:
    """From 5 to 40 °C and 500 to 1100 hPa. The pressure is the station's, not that at sea level."""
    require("The air temperature", air_c, 5, 40, "°C")
    require("The air pressure", pressure_hpa, 500, 1100, "hPa", "Give the station's pressure in hPa.")
    require("The humidity", humidity_pct, 0, 100, "%")
    if 0 < humidity_pct < 1:
        raise InputError(f"A humidity of {humidity_pct:g} % looks like a fraction. Give it in per cent.")
    return AIR[air_formula_for(formula, air_c, pressure_hpa)](air_c, pressure_hpa, humidity_pct)
