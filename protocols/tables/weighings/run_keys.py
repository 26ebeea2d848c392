"""Completes the keys of a run, which the user gave, with the liquid and the device that a table names."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any, get_args

from aliquot.metrology.environment import Environment
from aliquot.metrology.errors import InputError
from aliquot.metrology.evaluation.remarks import figure
from aliquot.metrology.planning.catalogue import Catalogue
from aliquot.metrology.planning.liquids import formula_for
from aliquot.metrology.planning.specification import PistonKind
from aliquot.protocols.tables.options import IGNORE, TableQuestion, flag
from aliquot.protocols.tables.quantities import DecimalMark
from aliquot.protocols.tables.weighings import conditions
from aliquot.protocols.tables.weighings.masses import MassReadings
from aliquot.protocols.tables.weighings.selection import EntriesOfTest

RunKeys = dict[str, Any]

_IDENTITY = ("kind", "nominal_ul")
_SAME_LIQUID = 0.02


@dataclass(frozen=True)
class Given:
    """What is known of the run beside the table."""

    run: Mapping[str, Any] = field(default_factory=dict)
    """Keys of a `start` request, all optional. Its id, stage and liquid choose among the table's."""
    room: Environment = field(default_factory=Environment)
    """What the user typed. It stands in for absent columns and empty cells."""
    day: date | None = None
    registered: Callable[[str], RunKeys] = lambda _: {}
    """The keys of the device with that id, from the register."""
    usual_room: Environment = field(default_factory=Environment)
    """The config's stated values, for what nothing else gives."""
    catalogue: Catalogue | None = None
    """For the lab's own liquids. Default: those that are built in."""

    usual_device: bool = True
    """A device that is not registered is a piston pipette, variable if tested below its nominal volume."""

    def part(self, key: str) -> RunKeys:
        return dict(part) if isinstance(part := self.run.get(key), dict) else {}


def positive(value: object) -> float | None:
    """`value` if it is a positive number. The run's keys are validated later, with better messages."""
    return value if isinstance(value, int | float) and not isinstance(value, bool) and value > 0 else None


def liquid_keys(test: EntriesOfTest, mark: DecimalMark, given: Given) -> tuple[RunKeys, float, list[str]]:
    """The run's `liquid`, roughly its density in kg/m³, and what to say of it."""
    liquid = (
        {"name": test.said["liquid"]} if test.said.get("liquid", "water") != "water" else {}
    ) | given.part("liquid")
    name = str(liquid.get("name", "water"))
    known = (given.catalogue or Catalogue.built_in()).find_liquid(name) if name != "water" else None
    by_formula = {"water": 998.0, "mercury": 13546.0}.get(formula_for(name) or "")
    usual = positive(liquid.get("density_kg_m3")) or by_formula or (known and known.density_kg_m3)
    density = conditions.read_density(test.entries, mark)
    if not (usual or given.part("liquid")):
        raise TableQuestion(
            f"the table's liquid {name[:80]!r} is unknown.",
            "Name a known one with --liquid, or give its density_kg_m3, density_slope_kg_m3_per_k and "
            "density_u_kg_m3 under liquid in --run RUN.json.",
        )
    if density is None or "density_kg_m3" in liquid:
        return liquid, usual or 998.0, []
    kg_m3, value = density
    if usual and abs(kg_m3 / usual - 1) > (0.006 if by_formula else _SAME_LIQUID):
        raise TableQuestion(
            f"{value.place} gives a density of {figure(kg_m3)} kg/m³, which is not that of {name}.",
            f"Name the liquid with --liquid, or give {flag('column', f'{IGNORE}={value.name}')}.",
        )
    if by_formula:
        test.entries[0].values.pop("density", None)
        return (
            liquid,
            by_formula,
            [f"{value.source} is not used: the density of {name} comes from its temperature."],
        )
    return (
        liquid | {"density_kg_m3": round(kg_m3, 6)},
        kg_m3,
        ["The table's density is taken to hold at 20 °C."],
    )


def _described_device(given: RunKeys, known: RunKeys, run: RunKeys, masses: MassReadings) -> RunKeys:
    """The user's keys over the table's."""
    entries, assumed = [load.entry for load in masses.loads], masses.assumed
    device: RunKeys = {}
    nominal = entries[0].values.get("nominal")
    if nominal and nominal.text and len({entry.text("nominal") for entry in entries}) == 1:
        try:
            nominal_ul = nominal.number("nominal", "ul", assumed.mark, assumed.volume_unit)
        except InputError:
            nominal_ul = 0
        if nominal_ul >= max(volumes_of(run), default=0.001) and not (known and nominal.origin == "caption"):
            device["nominal_ul"] = nominal_ul
    if (count := entries[0].text("channels")) and "channels" not in known | given:
        if not count.isdigit() and "channels" not in run:
            raise TableQuestion(
                f"{entries[0].values['channels'].place} names a multichannel pipette, but no weighing "
                "names its channel.",
                "Add a column channel, or give --channels 1.",
            )
        device |= {"channels": int(count)} if count.isdigit() else {}
    return device | given


def volumes_of(run: Mapping[str, Any]) -> tuple[float, ...]:
    volumes_ul = run.get("volumes_ul")
    return tuple(v for v in volumes_ul if positive(v)) if isinstance(volumes_ul, list | tuple) else ()


def _with_usual_keys(device: RunKeys, run: RunKeys) -> RunKeys:
    volumes_ul = volumes_of(run)
    is_named_by_size = volumes_ul and device.get("id") == f"P{max(volumes_ul):g}"
    if "nominal_ul" not in device and len(volumes_ul) != 1 and not is_named_by_size:
        if volumes_ul:
            raise TableQuestion(
                "the limits depend on the device's largest volume.", "Give it, as in --nominal 100ul."
            )
        raise TableQuestion(
            "nothing says which volume was tested.",
            "Give it, as in --volume 100ul, name its column with --column target=HEADING, or give --run "
            "RUN.json.",
        )
    usual: RunKeys = {"id": "unnamed", "kind": "piston-pipette", "nominal_ul": max(volumes_ul, default=None)}
    usual["channels"] = (
        max(run["channels"]) if isinstance(run.get("channels"), list) and run["channels"] else 1
    )
    device = usual | device
    nominal_ul = positive(device["nominal_ul"]) or 0
    if device["kind"] in get_args(PistonKind) and any(volume_ul < nominal_ul for volume_ul in volumes_ul):
        device.setdefault("variable", True)
    return device


def device_keys(
    given: RunKeys, known: RunKeys, run: RunKeys, masses: MassReadings, *, usual: bool
) -> RunKeys:
    """`given` are the user's keys with the table's id, and `known` is the register's entry for that id."""
    device = _described_device(given, known, run, masses)
    if known and all(device.get(key, known.get(key)) == known.get(key) for key in _IDENTITY):
        # Without these the register supplies its channels and the rest.
        return {key: value for key, value in device.items() if key not in _IDENTITY}
    return (
        _with_usual_keys({key: known[key] for key in _IDENTITY if key in known} | device, run)
        if usual
        else device
    )
