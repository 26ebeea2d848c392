"""Liquids by name. `liquids.toml` holds those that are built in."""

import re
from collections.abc import Callable, Mapping
from typing import Annotated

from pydantic import Field

from aliquot.metrology.errors import InputError
from aliquot.metrology.planning.field_types import Amount
from aliquot.metrology.planning.specification import Liquid
from aliquot.metrology.record import LongText, Name, Record
from aliquot.metrology.result import Result

_BY_FORMULA = {
    "water": (
        "water, H2O, aqua, Wasser, DI water, distilled water, deionised water, deionized water, pure water, "
        "ultrapure water, dH2O, ddH2O, destilliertes Wasser, VE-Wasser, Reinstwasser, aqua dest"
    ),
    "mercury": "mercury, Hg, Quecksilber",
}
_BASES = {
    "mass": r"\b(by mass|by weight|w/w|m/m|wt|gew|massen?)\b",
    "volume": r"\b(by volume|v/v|vol|volumen)\b",
}
_DENSITY_KEYS = ("density_kg_m3", "density_slope_kg_m3_per_k", "density_u_kg_m3")

_SearchKey = tuple[tuple[str, ...], str | None]
"""The words of a name, and whether its percentage is by mass or by volume."""


class KnownLiquid(Record):
    """A liquid of the catalogue, with its density as a straight line in the temperature."""

    aliases: tuple[Name, ...] = ()
    density_kg_m3: Annotated[float, Field(ge=400, le=20000)]
    density_at_c: Annotated[float, Field(ge=-10, le=100)] = 20
    density_slope_kg_m3_per_k: Annotated[float, Field(ge=-3, le=3)]
    density_u_kg_m3: Amount
    """The standard uncertainty of the density."""
    density_slope_u_kg_m3_per_k: Annotated[float, Field(ge=0, le=3)] = 0.05
    """The standard uncertainty of the slope. The default is our estimate for a slope from a table."""
    source: LongText


def _search_key(name: str) -> _SearchKey:
    """The key by which "50% glycerol (w/w)" finds "glycerol 50 % by mass".

    A single number may stand anywhere. All else keeps its order, which tells one mixture from another.
    """
    text, basis = name.casefold().replace(",", "."), None
    for kind, pattern in _BASES.items():
        text, count = re.subn(pattern, " ", text)
        basis = kind if count else basis
    words = re.findall(r"\d+(?:\.\d+)?|[^\W\d_]+", text)
    if sum(word[0].isdigit() for word in words) == 1:
        words.sort(key=lambda word: word[0].isdigit())
    return tuple(words), basis


def formula_for(name: str) -> str | None:
    """The liquid with a density formula that this text names: water, mercury or None."""
    key = _search_key(name)
    return next(
        (known for known, names in _BY_FORMULA.items() if key in map(_search_key, names.split(","))), None
    )


def find_liquid(name: str, liquids: Mapping[str, KnownLiquid]) -> Liquid | None:
    """The first liquid of that name or alias. Raises InputError if the name could mean several."""
    if by_formula := formula_for(name):
        return Liquid(name=by_formula)
    (words, basis), mixtures = _search_key(name), []
    for title, entry in liquids.items():
        known = [_search_key(text) for text in (title, *entry.aliases)]
        if words and (words, basis) in known:
            return Liquid(name=title, **entry.model_dump(exclude={"aliases"}))
        if basis is None and any((words, other) in known for other in _BASES):
            mixtures.append(title)
    if mixtures:
        raise InputError(
            f"The liquid {name!r} does not say whether the percentage is by mass or by volume, and the "
            f"densities differ. Choose {' or '.join(map(repr, mixtures))}, or give the density."
        )
    return None


def refuse_water_by_default(class_name: str, liquids: Mapping[str, KnownLiquid]) -> None:
    """For a run that names no liquid: raises InputError if its liquid class is named after one.

    Weighed as water, DMSO would seem 10 % too much, and a curve fitted to that would pass its own check.
    """
    words = _search_key(class_name)[0]
    for title, entry in liquids.items():
        names = (_search_key(text)[0] for text in (title, *entry.aliases))
        if any(len(name) == 1 and name[0] in words for name in names):
            raise InputError(
                f"The liquid class {class_name!r} suggests {title}, but the run would use the density of "
                f"water. Name the liquid that is weighed (liquid.name), such as {title}, or H2O for water."
            )


def measured_liquid(asked: Liquid, stored_result: Callable[[str], Result | None] | None) -> Liquid:
    """The liquid that the density run `asked.from_run` measured."""
    if any(getattr(asked, key) is not None for key in _DENSITY_KEYS):
        raise InputError("Give liquid.from_run or the density, not both.")
    if stored_result is None:
        raise InputError(
            "liquid.from_run needs a bench's records. Copy density.liquid from that run's result."
        )
    result = stored_result(asked.from_run or "")
    if result is None or result.request.density is None:
        raise InputError(f"There is no finished density run {asked.from_run!r}. Check liquid.from_run.")
    if result.density is None or result.verdict == "invalid":
        raise InputError(f"The density run {asked.from_run!r} is invalid. Measure the liquid again.")
    return result.density.liquid


def resolve_liquid(asked: Liquid, liquids: Mapping[str, KnownLiquid]) -> Liquid:
    """The request's liquid, with what it leaves out taken from the catalogue."""
    missing = [key for key in _DENSITY_KEYS if getattr(asked, key) is None]
    if not missing:
        return asked
    known = find_liquid(asked.name, liquids)
    if known is None:
        raise InputError(
            f"The liquid {asked.name!r} is unknown. Give its {', '.join(missing)}, "
            f"or choose from {', '.join((*_BY_FORMULA, *liquids))}."
        )
    if known.density_kg_m3 is None:
        if asked.density_kg_m3 is not None or asked.density_slope_kg_m3_per_k is not None:
            raise InputError(
                f"The density of {known.name} comes from a formula. Give the name alone, or "
                f"{', '.join(_DENSITY_KEYS)} together."
            )
        return asked.model_copy(update={"name": known.name})
    taken = {"name", *missing}
    if asked.density_kg_m3 is None:
        taken |= {"density_at_c", "source"}
    if asked.density_slope_kg_m3_per_k is None:
        taken.add("density_slope_u_kg_m3_per_k")
    return asked.model_copy(update=known.model_dump(include=taken))
