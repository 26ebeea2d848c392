"""From a weighing to a volume: V = W · Z · Y."""

from contextlib import suppress
from typing import NamedTuple

from aliquot.metrology import density
from aliquot.metrology.density import AirFormula, WaterFormula, require
from aliquot.metrology.environment import KEYS, Environment
from aliquot.metrology.errors import InputError
from aliquot.metrology.planning.plan import Conversion, Plan
from aliquot.metrology.planning.procedure import Procedure
from aliquot.metrology.planning.specification import SAMPLE_CHANNEL, Liquid
from aliquot.metrology.result import Measurement


class Volume(NamedTuple):
    """A volume, and the Z factor that gave it."""

    volume_ul: float
    z_ul_per_mg: float


def net_mg(tare_g: float, gross_g: float, evaporation_mg: float = 0.0) -> float:
    """The absolute value of gross − tare + evaporation, rounded to a nanogram to drop float noise."""
    return round(abs((gross_g - tare_g) * 1000 + evaporation_mg), 6)


def z_from_densities(liquid_kg_m3: float, air_kg_m3: float, weights_kg_m3: float) -> float:
    """The volume in µl of what a balance shows as 1 mg."""
    return 1000 * (1 - air_kg_m3 / weights_kg_m3) / (liquid_kg_m3 - air_kg_m3)


def expansion_factor(gamma_ppm_per_k: float, liquid_c: float, reference_c: float) -> float:
    """Y, which takes a volume from the liquid's temperature to the reference temperature."""
    return 1 - gamma_ppm_per_k * 1e-6 * (liquid_c - reference_c)


def liquid_density(conversion: Conversion, liquid_c: float) -> float:
    """In kg/m³, with no check of the range, so that the budget can differentiate it."""
    liquid = conversion.liquid
    if liquid.density_kg_m3 is not None:
        return liquid.density_kg_m3 + (liquid.density_slope_kg_m3_per_k or 0) * (
            liquid_c - liquid.density_at_c
        )
    if liquid.name == "mercury":
        return density.mercury(liquid_c)
    air_free = density.WATER[conversion.water_formula](liquid_c)
    return air_free + density.dissolved_air(liquid_c) if liquid.air_saturated else air_free


def _checked_liquid_density(conversion: Conversion, liquid_c: float) -> float:
    liquid = conversion.liquid
    if liquid.density_kg_m3 is not None:
        require("The liquid's temperature", liquid_c, -10, 100, "°C")
        return liquid_density(conversion, liquid_c)
    if liquid.name == "mercury":
        return density.mercury_density_kg_m3(liquid_c)
    return density.water_density_kg_m3(liquid_c, conversion.water_formula, liquid.air_saturated)


def _z_and_y(conversion: Conversion, room: Environment | Measurement) -> tuple[float, float]:
    if room.water_c is None or room.air_c is None or room.humidity_pct is None or room.pressure_hpa is None:
        missing = ", ".join(key for key in KEYS.values() if getattr(room, key) is None)
        raise InputError(f"The room's {missing} is missing. Measure it, or state a value.")
    air_kg_m3 = density.air_density_kg_m3(
        room.air_c, room.pressure_hpa, room.humidity_pct, conversion.air_formula
    )
    if abs(room.water_c - room.air_c) > 20:
        raise InputError(
            f"The liquid, at {room.water_c:g} °C, is more than 20 K from the air, at {room.air_c:g} °C. "
            "Give both in °C."
        )
    liquid_kg_m3 = _checked_liquid_density(conversion, room.water_c)
    return (
        z_from_densities(liquid_kg_m3, air_kg_m3, conversion.weights_density_kg_m3),
        expansion_factor(conversion.gamma_ppm_per_k, room.water_c, conversion.reference_c),
    )


def z_factor(
    environment: Environment,
    *,
    water_formula: WaterFormula = "tanaka",
    air_formula: AirFormula = "cipm-2007",
    weights_density_kg_m3: float = 8000,
) -> float:
    """Z for air-free water, in µl/mg."""
    require("The density of the weights", weights_density_kg_m3, 2000, 22000, "kg/m³")
    conversion = Conversion(
        liquid=Liquid(),
        water_formula=water_formula,
        air_formula=air_formula,
        weights_density_kg_m3=weights_density_kg_m3,
    )
    return _z_and_y(conversion, environment)[0]


def z_factor_or_none(procedure: Procedure, environment: Environment) -> float | None:
    """Z for water by the procedure's formulas, or None if the room's values do not give one."""
    try:
        return z_factor(environment, water_formula=procedure.water_formula, air_formula=procedure.air_formula)
    except InputError:
        return None


def volume_of(plan: Plan, mass_mg: float, environment: Environment | Measurement) -> Volume:
    """Raises InputError if a value is missing, outside a formula's range or plainly in the wrong unit."""
    require("The mass", mass_mg, 0, 2e9, "mg")
    z, y = _z_and_y(plan.conversion, environment)
    return Volume(mass_mg * z * y + plan.conversion.correction_ul, z)


def with_volume(plan: Plan, measurement: Measurement) -> Measurement:
    """The measurement with its volume and Z.

    They are null where `volume_of` refuses, and for the sample of a density run.
    """
    found: tuple[float | None, float | None] = None, None
    if not (plan.spec.density and measurement.channel == SAMPLE_CHANNEL):
        with suppress(InputError):
            found = volume_of(plan, measurement.mass_mg, measurement)
    if found == (measurement.volume_ul, measurement.z_ul_per_mg):
        return measurement
    return measurement.model_copy(update=dict(zip(Volume._fields, found, strict=True)))


def expected_mg(conversion: Conversion, volume_ul: float) -> float:
    """What that volume weighs at 20 °C in ordinary air."""
    return volume_ul / z_from_densities(liquid_density(conversion, 20), 1.2, conversion.weights_density_kg_m3)
