"""`aliquot calc`: bench arithmetic. The formulas are the library's; here are their flags and units."""

import argparse
import json
from collections.abc import Callable
from typing import NamedTuple, get_args

from aliquot.cli.files import quantity
from aliquot.metrology import arithmetic, density, materials
from aliquot.metrology.environment import Environment
from aliquot.metrology.errors import InputError
from aliquot.metrology.volume import z_factor


class Calculation(NamedTuple):
    key: str
    label: str
    value: float | str
    unit: str = ""
    decimals: int = 0


Args = argparse.Namespace


def _z(args: Args) -> list[Calculation]:
    room = Environment(
        water_c=args.water, air_c=args.air, humidity_pct=args.humidity, pressure_hpa=args.pressure
    )
    z = z_factor(
        room,
        water_formula=args.water_formula,
        air_formula=args.air_formula,
        weights_density_kg_m3=args.weights,
    )
    water_kg_m3 = density.water_density_kg_m3(args.water, args.water_formula)
    return [Calculation("z_ul_per_mg", "Z", z, "µl/mg", 6), *_water_answers(water_kg_m3, args), *_air(args)]


def _water_answers(water_kg_m3: float, args: Args) -> list[Calculation]:
    return [
        Calculation("water_density_kg_m3", "Water density", water_kg_m3, "kg/m³", 4),
        Calculation("water_formula", "Water formula", args.water_formula),
    ]


def _water(args: Args) -> list[Calculation]:
    return _water_answers(
        density.water_density_kg_m3(args.water, args.water_formula, args.air_saturated), args
    )


def _air(args: Args) -> list[Calculation]:
    air_kg_m3 = density.air_density_kg_m3(args.air, args.pressure, args.humidity, args.air_formula)
    return [
        Calculation("air_density_kg_m3", "Air density", air_kg_m3, "kg/m³", 5),
        Calculation(
            "air_formula", "Air formula", density.air_formula_for(args.air_formula, args.air, args.pressure)
        ),
    ]


def _mercury(args: Args) -> list[Calculation]:
    mercury_kg_m3 = density.mercury_density_kg_m3(args.temperature)
    return [Calculation("mercury_density_kg_m3", "Mercury density", mercury_kg_m3, "kg/m³", 2)]


def _gamma(args: Args) -> float:
    if (args.material is None) == (args.gamma is None):
        raise InputError("Give either --material or --gamma. For no expansion, give --gamma 0.")
    return materials.gamma_ppm_per_k(args.material) if args.gamma is None else float(args.gamma)


def _volume_answer(volume_ml: float, temperature_c: float) -> list[Calculation]:
    decimals = 4 if volume_ml >= 10 else 7
    return [Calculation("volume_ml", f"Volume at {temperature_c:g} °C", volume_ml, "ml", decimals)]


def _volume(args: Args) -> list[Calculation]:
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


def _volume_at(args: Args) -> list[Calculation]:
    volume_ml = arithmetic.volume_at_temperature(args.volume, getattr(args, "from"), args.to, _gamma(args))
    return _volume_answer(volume_ml, args.to)


def _mass(args: Args) -> list[Calculation]:
    mass_g = arithmetic.mass_from_weighing_g(args.weighing, args.density, args.air_density, args.weights)
    return [
        Calculation("mass_g", "Mass", mass_g, "g", 6),
        Calculation(
            "buoyancy_correction_mg", "Buoyancy correction", (mass_g - args.weighing) * 1000, "mg", 3
        ),
    ]


def _liquid_density(args: Args) -> list[Calculation]:
    weighings_g = args.empty, args.with_water, args.with_sample
    found = arithmetic.liquid_density_kg_m3(*weighings_g, args.water, args.air_density)
    return [Calculation("density_kg_m3", "Density", found, "kg/m³", 2)]


def _solid_density(args: Args) -> list[Calculation]:
    weighings_g = args.sample, args.with_water, args.with_both
    found = arithmetic.solid_density_kg_m3(*weighings_g, args.water, args.air_density)
    return [Calculation("density_kg_m3", "Density", found, "kg/m³", 2)]


def _altitude(args: Args) -> list[Calculation]:
    shift_ul = arithmetic.altitude_shift_ul(
        args.cushion, args.rise, getattr(args, "from"), args.to, args.density
    )
    return [Calculation("shift_ul", "Change in the delivery", shift_ul, "µl", 3)]


def _platinum(args: Args) -> list[Calculation]:
    if (args.temperature is None) == (args.resistance is None):
        raise InputError("Give either --temperature or --resistance.")
    if args.resistance is None:
        resistance_ohm = arithmetic.platinum_resistance_ohm(args.temperature, args.r0)
        return [Calculation("resistance_ohm", "Resistance", resistance_ohm, "Ω", 4)]
    temperature_c = arithmetic.platinum_temperature_c(args.resistance, args.r0)
    return [Calculation("temperature_c", "Temperature", temperature_c, "°C", 3)]


def _stem(args: Args) -> list[Calculation]:
    correction_k = arithmetic.stem_correction_k(args.emergent, args.reading, args.stem)
    return [
        Calculation("correction_k", "Correction", correction_k, "K", 2),
        Calculation("temperature_c", "Temperature", args.reading + correction_k, "°C", 2),
    ]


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

_CALCULATIONS: dict[str, tuple[str, Callable[[Args], list[Calculation]], tuple[Flag, ...]]] = {
    "z": ("the volume of water that weighs 1 mg", _z, (_WATER, *_AIR, _WATER_FORMULA, _WEIGHTS)),
    "water-density": ("the density of water", _water, (_WATER, _WATER_FORMULA, _saturated)),
    "air-density": ("the density of moist air", _air, _AIR),
    "mercury-density": ("the density of mercury", _mercury, (_flag("--temperature", "c", "of the mercury"),)),
    "volume": (
        "a vessel's volume from the water it holds",
        _volume,
        (
            _WEIGHING,
            _WATER,
            *_EXPANSION,
            _flag("--reference", "c", "the temperature to state it at", 20),
            _AIR_DENSITY,
            _WEIGHTS,
            _WATER_FORMULA,
        ),
    ),
    "volume-at": (
        "a vessel's volume at another temperature",
        _volume_at,
        (
            _flag("--volume", "ml", "such as 100ml"),
            _flag("--from", "c", "the temperature at which it holds"),
            _flag("--to", "c", "the other temperature"),
            *_EXPANSION,
        ),
    ),
    "mass": (
        "true mass from a weighing value",
        _mass,
        (_WEIGHING, _flag("--density", "kg/m3", "of the body, such as 2.17g/ml"), _AIR_DENSITY, _WEIGHTS),
    ),
    "liquid-density": (
        "a liquid's density by pycnometer",
        _liquid_density,
        (
            _flag("--empty", "g", "the dry pycnometer, such as 21.3762g"),
            _WITH_WATER,
            _flag("--with-sample", "g", "full of the liquid"),
            _WATER,
            _AIR_DENSITY,
        ),
    ),
    "solid-density": (
        "a solid's density by pycnometer",
        _solid_density,
        (
            _flag("--sample", "g", "the dry solid, such as 5.1234g"),
            _WITH_WATER,
            _flag("--with-both", "g", "with the solid, topped up with water"),
            _WATER,
            _AIR_DENSITY,
        ),
    ),
    "altitude": (
        "how an air-cushion pipette's delivery follows the air pressure",
        _altitude,
        (
            _flag("--cushion", "ul", "the air between piston and liquid, such as 1500ul"),
            _flag("--rise", "mm", "the height of the liquid in the tip, such as 50mm"),
            _flag("--from", "hpa", "air pressure at the calibration"),
            _flag("--to", "hpa", "air pressure in use"),
            _flag("--density", "kg/m3", "of the liquid, in kg/m³", 998.2),
        ),
    ),
    "pt100": (
        "a platinum thermometer's resistance or temperature",
        _platinum,
        (
            _flag("--temperature", "c", "to get the resistance", optional=True),
            _flag("--resistance", "ohm", "to get the temperature", optional=True),
            _flag("--r0", "ohm", "the resistance at 0 °C; 1000 for a Pt1000", 100),
        ),
    ),
    "stem": (
        "the emergent-stem correction of a mercury thermometer",
        _stem,
        (
            _flag("--reading", "c", "what the thermometer shows"),
            _flag("--stem", "c", "the mean temperature of the emergent thread"),
            _flag("--emergent", "degrees", "the length of that thread, in degrees of the scale"),
        ),
    ),
}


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
