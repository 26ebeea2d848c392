"""`aliquot calc`: bench arithmetic. The formulas are the library's; this module has flags and units."""

import argparse
import json
from collections.abc import Callable
from typing import NamedTuple, get_args

from aliquot.cli.files import quantity
from aliquot.metrology import arithmetic, concentration, density, materials
from aliquot.metrology.environment import Environment
from aliquot.metrology.errors import InputError
from aliquot.metrology.volume import z_factor


class CalcLine(NamedTuple):
    """One line of a calculation's output."""

    key: str
    label: str
    value: float | str
    unit: str = ""
    decimals: int = 0


Args = argparse.Namespace
Flag = Callable[[argparse.ArgumentParser], object]
# A bare number is taken only where one unit is the custom, and a range check would catch another.
_CUSTOMARY = {
    "c": "CELSIUS",
    "%": "PERCENT",
    "hpa": "HPA",
    "ohm": "OHM",
    "ppm/k": "PPM_PER_K",
    "degrees": "N",
}
_WITH_UNIT = {"g": "MASS", "ml": "VOLUME", "ul": "VOLUME", "mm": "LENGTH", "kg/m3": "DENSITY"}


def _flag(name: str, unit: str, text: str, default: float | None = None, *, optional: bool = False) -> Flag:
    return lambda parser: parser.add_argument(
        name,
        type=quantity(unit, bare=unit in _CUSTOMARY or unit == "kg/m3"),
        required=default is None and not optional,
        default=default,
        metavar=(_CUSTOMARY | _WITH_UNIT)[unit],
        help=text if default is None else f"{text} (default: {default:g})",
    )


def _choice(name: str, choices: object) -> Flag:
    names = get_args(choices)
    return lambda parser: parser.add_argument(
        name, choices=names, default=names[0], help=f"default: {names[0]}"
    )


def _saturated(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--air-saturated", action="store_true", help="water that has stood in air")


_WATER = _flag("--water", "c", "the water's temperature")
_WATER_FORMULA = _choice("--water-formula", density.WaterFormula)
_AIR = (
    _flag("--air", "c", "the air's temperature"),
    _flag("--humidity", "%", "relative humidity"),
    _flag("--pressure", "hpa", "air pressure at the bench, not reduced to sea level"),
    _choice("--air-formula", density.AirFormula),
)
_AIR_DENSITY = _flag("--air-density", "kg/m3", "in kg/m³", 1.2)
_WEIGHTS = _flag("--weights", "kg/m3", "density of the balance's weights in kg/m³; brass is 8400", 8000)
_WEIGHING = _flag("--weighing", "g", "what the balance shows, such as 67.346g")
_WITH_WATER = _flag("--with-water", "g", "the pycnometer full of water")
_EXPANSION: tuple[Flag, ...] = (
    lambda parser: parser.add_argument("--material", help=", ".join(materials.MATERIALS)),
    _flag("--gamma", "ppm/k", "cubic expansion, in place of a material", optional=True),
)

Calculate = Callable[[Args], list[CalcLine]]
_CALCULATIONS: dict[str, tuple[str, Calculate, tuple[Flag, ...]]] = {}


def _calculation(name: str, summary: str, *flags: Flag) -> Callable[[Calculate], Calculate]:
    """Register a function as `aliquot calc NAME`, with its flags."""
    return lambda function: _CALCULATIONS.setdefault(name, (summary, function, flags))[1]


@_calculation("z", "the volume of water that weighs 1 mg", _WATER, *_AIR, _WATER_FORMULA, _WEIGHTS)
def _z(args: Args) -> list[CalcLine]:
    room = Environment(
        water_c=args.water, air_c=args.air, humidity_pct=args.humidity, pressure_hpa=args.pressure
    )
    z = z_factor(
        room,
        water_formula=args.water_formula,
        air_formula=args.air_formula,
        weights_density_kg_m3=args.weights,
    )
    return [CalcLine("z_ul_per_mg", "Z", z, "µl/mg", 6), *_water(args), *_air(args)]


@_calculation("water-density", "the density of water", _WATER, _WATER_FORMULA, _saturated)
def _water(args: Args) -> list[CalcLine]:
    saturated = getattr(args, "air_saturated", False)
    water_kg_m3 = density.water_density_kg_m3(args.water, args.water_formula, saturated)
    return [
        CalcLine("water_density_kg_m3", "Water density", water_kg_m3, "kg/m³", 4),
        CalcLine("water_formula", "Water formula", args.water_formula),
    ]


@_calculation("air-density", "the density of moist air", *_AIR)
def _air(args: Args) -> list[CalcLine]:
    air_kg_m3 = density.air_density_kg_m3(args.air, args.pressure, args.humidity, args.air_formula)
    return [
        CalcLine("air_density_kg_m3", "Air density", air_kg_m3, "kg/m³", 5),
        CalcLine(
            "air_formula", "Air formula", density.air_formula_for(args.air_formula, args.air, args.pressure)
        ),
    ]


@_calculation("mercury-density", "the density of mercury", _flag("--temperature", "c", "of the mercury"))
def _mercury(args: Args) -> list[CalcLine]:
    mercury_kg_m3 = density.mercury_density_kg_m3(args.temperature)
    return [CalcLine("mercury_density_kg_m3", "Mercury density", mercury_kg_m3, "kg/m³", 2)]


def _gamma(args: Args) -> float:
    if (args.material is None) == (args.gamma is None):
        raise InputError("Give either --material or --gamma. For no expansion, give --gamma 0.")
    return materials.gamma_ppm_per_k(args.material) if args.gamma is None else float(args.gamma)


def _volume_answer(volume_ml: float, temperature_c: float) -> list[CalcLine]:
    decimals = 4 if volume_ml >= 10 else 7
    return [CalcLine("volume_ml", f"Volume at {temperature_c:g} °C", volume_ml, "ml", decimals)]


@_calculation(
    "volume",
    "a vessel's volume from the water it holds",
    _WEIGHING,
    _WATER,
    *_EXPANSION,
    _flag("--reference", "c", "the temperature to state it at", 20),
    _AIR_DENSITY,
    _WEIGHTS,
    _WATER_FORMULA,
)
def _volume(args: Args) -> list[CalcLine]:
    volume_ml = arithmetic.vessel_volume_ml(
        args.weighing,
        args.water,
        _gamma(args),
        args.reference,
        args.air_density,
        args.weights,
        args.water_formula,
    )
    return _volume_answer(volume_ml, args.reference)


@_calculation(
    "volume-at",
    "a vessel's volume at another temperature",
    _flag("--volume", "ml", "such as 100ml"),
    _flag("--from", "c", "the temperature at which it holds"),
    _flag("--to", "c", "the other temperature"),
    *_EXPANSION,
)
def _volume_at(args: Args) -> list[CalcLine]:
    volume_ml = arithmetic.volume_at_temperature(args.volume, getattr(args, "from"), args.to, _gamma(args))
    return _volume_answer(volume_ml, args.to)


@_calculation(
    "mass",
    "true mass from a weighing value",
    _WEIGHING,
    _flag("--density", "kg/m3", "of the body, such as 2.17g/ml"),
    _AIR_DENSITY,
    _WEIGHTS,
)
def _mass(args: Args) -> list[CalcLine]:
    mass_g = arithmetic.mass_from_weighing_g(args.weighing, args.density, args.air_density, args.weights)
    return [
        CalcLine("mass_g", "Mass", mass_g, "g", 6),
        CalcLine("buoyancy_correction_mg", "Buoyancy correction", (mass_g - args.weighing) * 1000, "mg", 3),
    ]


@_calculation(
    "what-to-weigh",
    "what the balance must show for a wanted mass",
    _flag("--mass", "g", "the true mass that is wanted, such as 5.8443g"),
    _flag("--density", "kg/m3", "of the substance, such as 2.17g/ml"),
    _AIR_DENSITY,
    _WEIGHTS,
)
def _what_to_weigh(args: Args) -> list[CalcLine]:
    weighing_g = arithmetic.weighing_for_mass_g(args.mass, args.density, args.air_density, args.weights)
    return [CalcLine("weighing_g", "The balance must show", weighing_g, "g", 6)]


@_calculation(
    "concentration",
    "an acid's or a base's concentration from its density at 20 °C, or back",
    lambda parser: parser.add_argument("--solute", required=True, help=", ".join(concentration.solutes())),
    _flag("--density", "kg/m3", "at 20 °C, such as 1.1g/ml", optional=True),
    _flag("--mass-pct", "%", "the mass fraction, to get the density", optional=True),
    lambda parser: parser.add_argument(
        "--mol-l", type=float, metavar="N", help="in mol/l, to get the density"
    ),
)
def _concentration(args: Args) -> list[CalcLine]:
    found = concentration.solution_of(
        args.solute, density_kg_m3=args.density, mass_pct=args.mass_pct, mol_l=args.mol_l
    )
    return [
        CalcLine("density_kg_m3", "Density at 20 °C", found.density_kg_m3, "kg/m³", 1),
        CalcLine("mass_pct", "Mass fraction", found.mass_pct, "%", 2),
        CalcLine("mol_l", "Concentration", found.mol_l, "mol/l", 3),
    ]


@_calculation(
    "liquid-density",
    "a liquid's density by pycnometer",
    _flag("--empty", "g", "the dry pycnometer, such as 21.3762g"),
    _WITH_WATER,
    _flag("--with-sample", "g", "full of the liquid"),
    _WATER,
    _AIR_DENSITY,
)
def _liquid_density(args: Args) -> list[CalcLine]:
    weighings_g = args.empty, args.with_water, args.with_sample
    found = arithmetic.liquid_density_kg_m3(*weighings_g, args.water, args.air_density)
    return [CalcLine("density_kg_m3", "Density", found, "kg/m³", 2)]


@_calculation(
    "solid-density",
    "a solid's density by pycnometer",
    _flag("--sample", "g", "the dry solid, such as 5.1234g"),
    _WITH_WATER,
    _flag("--with-both", "g", "with the solid, topped up with water"),
    _WATER,
    _AIR_DENSITY,
)
def _solid_density(args: Args) -> list[CalcLine]:
    weighings_g = args.sample, args.with_water, args.with_both
    found = arithmetic.solid_density_kg_m3(*weighings_g, args.water, args.air_density)
    return [CalcLine("density_kg_m3", "Density", found, "kg/m³", 2)]


@_calculation(
    "altitude",
    "how an air-cushion pipette's delivery follows the air pressure",
    _flag("--cushion", "ul", "the air between piston and liquid, such as 1500ul"),
    _flag("--rise", "mm", "the height of the liquid in the tip, such as 50mm"),
    _flag("--from", "hpa", "air pressure at the calibration"),
    _flag("--to", "hpa", "air pressure in use"),
    _flag("--density", "kg/m3", "of the liquid, in kg/m³", 998.2),
)
def _altitude(args: Args) -> list[CalcLine]:
    shift_ul = arithmetic.altitude_shift_ul(
        args.cushion, args.rise, getattr(args, "from"), args.to, args.density
    )
    return [CalcLine("shift_ul", "Change in the delivery", shift_ul, "µl", 3)]


@_calculation(
    "pt100",
    "a platinum thermometer's resistance or temperature",
    _flag("--temperature", "c", "to get the resistance", optional=True),
    _flag("--resistance", "ohm", "to get the temperature", optional=True),
    _flag("--r0", "ohm", "the resistance at 0 °C; 1000 for a Pt1000", 100),
)
def _platinum(args: Args) -> list[CalcLine]:
    if (args.temperature is None) == (args.resistance is None):
        raise InputError("Give either --temperature or --resistance.")
    if args.resistance is None:
        resistance_ohm = arithmetic.platinum_resistance_ohm(args.temperature, args.r0)
        return [CalcLine("resistance_ohm", "Resistance", resistance_ohm, "Ω", 4)]
    temperature_c = arithmetic.platinum_temperature_c(args.resistance, args.r0)
    return [CalcLine("temperature_c", "Temperature", temperature_c, "°C", 3)]


@_calculation(
    "stem",
    "the emergent-stem correction of a mercury thermometer",
    _flag("--reading", "c", "what the thermometer shows"),
    _flag("--stem", "c", "the mean temperature of the emergent thread"),
    _flag("--emergent", "degrees", "the length of that thread, in degrees of the scale"),
)
def _stem(args: Args) -> list[CalcLine]:
    correction_k = arithmetic.stem_correction_k(args.emergent, args.reading, args.stem)
    return [
        CalcLine("correction_k", "Correction", correction_k, "K", 2),
        CalcLine("temperature_c", "Temperature", args.reading + correction_k, "°C", 2),
    ]


def configure(parser: argparse.ArgumentParser) -> None:
    calculations = parser.add_subparsers(title="calculations", metavar="WHAT", dest="what")
    parser.set_defaults(print_help=parser.print_help)
    for name, (summary, _, flags) in _CALCULATIONS.items():
        each = calculations.add_parser(
            name, allow_abbrev=False, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
        )
        for add in flags:
            add(each)
        each.add_argument("--json", action="store_true", help="print one JSON object, not rounded")


def main(args: Args) -> int:
    if args.what is None:
        args.print_help()
        return 0
    answers = _CALCULATIONS[args.what][1](args)
    if args.json:
        print(json.dumps({answer.key: answer.value for answer in answers}))
        return 0
    width = max(len(answer.label) for answer in answers)
    for _, label, value, unit, decimals in answers:
        text = value if isinstance(value, str) else f"{value:z.{decimals}f} {unit}"
        print(f"{label:{width}}  {text}")
    return 0
