"""Bench arithmetic. Each function raises InputError for a value that cannot be meant."""

from aliquot.metrology.density import WaterFormula, require, water_density_kg_m3
from aliquot.metrology.errors import InputError
from aliquot.metrology.volume import expansion_factor, z_from_densities

_PLATINUM_A, _PLATINUM_B, _PLATINUM_C = 3.9083e-3, -5.775e-7, -4.183e-12  # IEC 60751
_MERCURY_IN_GLASS_PER_K = 0.00016


def _require_buoyancy(air_density_kg_m3: float, weights_density_kg_m3: float = 8000) -> None:
    require("The density of the air", air_density_kg_m3, 0.5, 1.5, "kg/m³")
    require("The density of the weights", weights_density_kg_m3, 2000, 22000, "kg/m³")


def _require_weighings(*weighings_g: float) -> None:
    for weighing_g in weighings_g:
        require("A weighing", weighing_g, 0, 1e7, "g")


def _require_expansion(gamma_ppm_per_k: float, *temperatures_c: float) -> None:
    require("The expansion coefficient", gamma_ppm_per_k, -5000, 5000, "ppm/K")
    for temperature_c in temperatures_c:
        require("A temperature", temperature_c, -50, 150, "°C")


def volume_at_temperature(volume: float, from_c: float, to_c: float, gamma_ppm_per_k: float) -> float:
    """A vessel's volume at another temperature, in the unit given."""
    require("The volume", volume, 0, 1e12, "")
    _require_expansion(gamma_ppm_per_k, from_c, to_c)
    return volume * expansion_factor(gamma_ppm_per_k, from_c, to_c)


def mass_from_weighing_g(
    weighing_g: float,
    density_kg_m3: float,
    air_density_kg_m3: float = 1.2,
    weights_density_kg_m3: float = 8000,
) -> float:
    """The mass of a body of that density, from what the balance shows in air."""
    _require_weighings(weighing_g)
    _require_buoyancy(air_density_kg_m3, weights_density_kg_m3)
    require("The density", density_kg_m3, 25, 25000, "kg/m³", "1 g/ml is 1000 kg/m³.")
    return (
        weighing_g * (1 - air_density_kg_m3 / weights_density_kg_m3) / (1 - air_density_kg_m3 / density_kg_m3)
    )


def weighing_for_mass_g(
    mass_g: float, density_kg_m3: float, air_density_kg_m3: float = 1.2, weights_density_kg_m3: float = 8000
) -> float:
    """What the balance must show in air for that mass of a substance of that density."""
    require("The mass", mass_g, 0, 1e7, "g")
    return mass_g / mass_from_weighing_g(1, density_kg_m3, air_density_kg_m3, weights_density_kg_m3)


def vessel_volume_ml(
    weighing_g: float,
    water_c: float,
    gamma_ppm_per_k: float = 0,
    reference_c: float = 20,
    air_density_kg_m3: float = 1.2,
    weights_density_kg_m3: float = 8000,
    formula: WaterFormula = "tanaka",
) -> float:
    """The volume at `reference_c` of a vessel whose water weighs that much."""
    _require_weighings(weighing_g)
    _require_buoyancy(air_density_kg_m3, weights_density_kg_m3)
    _require_expansion(gamma_ppm_per_k, reference_c)
    z = z_from_densities(water_density_kg_m3(water_c, formula), air_density_kg_m3, weights_density_kg_m3)
    return weighing_g * z * expansion_factor(gamma_ppm_per_k, water_c, reference_c)


def _against_water(sample_g: float, water_g: float, water_c: float, air_density_kg_m3: float) -> float:
    """The density of a sample, from its weighing and that of the same volume of water."""
    _require_buoyancy(air_density_kg_m3)
    return sample_g / water_g * (water_density_kg_m3(water_c) - air_density_kg_m3) + air_density_kg_m3


def liquid_density_kg_m3(
    empty_g: float, with_water_g: float, with_sample_g: float, water_c: float, air_density_kg_m3: float = 1.2
) -> float:
    """A liquid's density from a pycnometer weighed empty, full of water and full of the liquid."""
    _require_weighings(empty_g, with_water_g, with_sample_g)
    if min(with_water_g, with_sample_g) - empty_g < 1e-9:
        raise InputError(
            "The full pycnometer must weigh more than the empty one. Check the order of the masses."
        )
    return _against_water(with_sample_g - empty_g, with_water_g - empty_g, water_c, air_density_kg_m3)


def solid_density_kg_m3(
    sample_g: float, with_water_g: float, with_both_g: float, water_c: float, air_density_kg_m3: float = 1.2
) -> float:
    """A solid's density from its weighing, the pycnometer full of water, and that with the solid in it."""
    _require_weighings(sample_g, with_water_g, with_both_g)
    displaced_g = sample_g + with_water_g - with_both_g
    if min(sample_g, displaced_g) < 1e-9:
        raise InputError("By these masses the sample displaces no water. Check their order.")
    return _against_water(sample_g, displaced_g, water_c, air_density_kg_m3)


def altitude_shift_ul(
    cushion_ul: float,
    rise_mm: float,
    from_hpa: float,
    to_hpa: float,
    liquid_density_kg_m3: float = 998.2,
    gravity_m_s2: float = 9.81,
) -> float:
    """The change in an air-cushion pipette's delivery between two air pressures (DKD-R 8-1).

    The liquid hanging in the tip stretches the cushion, and thinner air stretches further.
    """
    require("The air cushion", cushion_ul, 0, 1e8, "µl")
    require("The rise in the tip", rise_mm, 0, 300, "mm")
    require("The liquid's density", liquid_density_kg_m3, 25, 15000, "kg/m³", "1 g/ml is 1000 kg/m³.")
    require("Gravity", gravity_m_s2, 9.7, 9.9, "m/s²")
    for pressure_hpa in (from_hpa, to_hpa):
        require("The air pressure", pressure_hpa, 500, 1100, "hPa", "Give the station's pressure in hPa.")
    column_hpa = liquid_density_kg_m3 * gravity_m_s2 * rise_mm / 1000 / 100
    return cushion_ul * column_hpa * (1 / (from_hpa - column_hpa) - 1 / (to_hpa - column_hpa))


def _platinum_ratio(t: float) -> float:
    return 1 + _PLATINUM_A * t + _PLATINUM_B * t**2 + (_PLATINUM_C * (t - 100) * t**3 if t < 0 else 0)


def platinum_resistance_ohm(temperature_c: float, r0_ohm: float = 100) -> float:
    """A Pt100's resistance, or with `r0_ohm=1000` a Pt1000's, from −200 to 850 °C."""
    require("The resistance at 0 °C", r0_ohm, 1, 1e5, "Ω")
    require("The temperature", temperature_c, -200, 850, "°C")
    return r0_ohm * _platinum_ratio(temperature_c)


def platinum_temperature_c(resistance_ohm: float, r0_ohm: float = 100) -> float:
    """The inverse of `platinum_resistance_ohm`."""
    ends = platinum_resistance_ohm(-200, r0_ohm), platinum_resistance_ohm(850, r0_ohm)
    require("The resistance", resistance_ohm, *ends, "Ω", "Check whether it is a Pt100 or a Pt1000.")
    t = 0.0
    for _ in range(12):  # Newton's method; the quartic term is too small to need its slope
        t += (resistance_ohm / r0_ohm - _platinum_ratio(t)) / (_PLATINUM_A + 2 * _PLATINUM_B * t)
    return t


def stem_correction_k(emergent_k: float, reading_c: float, stem_c: float) -> float:
    """What to add to a mercury thermometer's reading when `emergent_k` of its thread stand at `stem_c`."""
    require("The emergent thread", emergent_k, 0, 800, "K")
    for temperature_c in (reading_c, stem_c):
        require("A temperature", temperature_c, -39, 750, "°C")
    return emergent_k * (reading_c - stem_c) * _MERCURY_IN_GLASS_PER_K
