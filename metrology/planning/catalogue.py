"""Procedures, limits and liquids: those that are built in, and a lab's own on top of them."""

import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cache
from json import dumps
from pathlib import Path
from typing import Any, Self, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from aliquot.metrology.errors import InputError
from aliquot.metrology.planning.limits import LimitTable, NamedLimits
from aliquot.metrology.planning.liquids import KnownLiquid, find_liquid, formula_for
from aliquot.metrology.planning.plan import ErrorLimits
from aliquot.metrology.planning.procedure import Procedure
from aliquot.metrology.planning.specification import Device, Liquid

_Model = TypeVar("_Model", bound=BaseModel)
_SECTIONS = ("procedures", "limits", "named_limits", "liquids")


@dataclass(frozen=True)
class Catalogue:
    """The procedures, limits and liquids from which a run is planned."""

    procedures: Mapping[str, Procedure]
    limits: Mapping[str, LimitTable]
    """In the order of search: the last file's tables come first."""
    named_limits: Mapping[str, NamedLimits] = field(default_factory=dict)
    """Makers' limits, which hold only where a request names them."""
    liquids: Mapping[str, KnownLiquid] = field(default_factory=dict)

    @staticmethod
    @cache
    def built_in() -> "Catalogue":
        catalogue = Catalogue({}, {})
        for name in (f"{section}.toml" for section in _SECTIONS):
            catalogue = catalogue.extended(Path(__file__).with_name(name).read_text(encoding="utf-8"), name)
        return catalogue

    def extended(self, text: str, file_name: str) -> Self:
        """A catalogue with the procedures, limits, named limits and liquids of a TOML text added.

        A procedure that `extends` another, or reuses an id, states only what differs. Any other
        entry replaces the one of its id. The error lists all mistakes in the text at once.
        """
        try:
            document = tomllib.loads(text.removeprefix("\ufeff"))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(f"{file_name} is not valid TOML: {error}. Correct it there.") from None
        mistakes = [
            f"{key!r}: unknown key. Use [procedures.ID], [limits.ID], [named_limits.ID] or [liquids.NAME]."
            for key in document
            if key not in _SECTIONS
        ]
        procedures = dict(self.procedures)
        for name, table in _tables(document, "procedures", mistakes):
            if procedure := _procedure(name, table, procedures, mistakes):
                procedures[name] = procedure
        limits = _added(LimitTable, document, "limits", self.limits, mistakes)
        named = _added(NamedLimits, document, "named_limits", self.named_limits, mistakes)
        liquids = _added(KnownLiquid, document, "liquids", self.liquids, mistakes)
        mistakes += [
            f"liquids.{name}: the density of {known} comes from a formula. Choose another name."
            for name in liquids
            if (known := formula_for(name))
        ]
        if mistakes:
            raise InputError("\n".join(f"{file_name}: {mistake}" for mistake in mistakes))
        return type(self)(procedures, limits, named, liquids)

    def procedure(self, name: str) -> Procedure:
        if name not in self.procedures:
            raise InputError(f"There is no procedure {name!r}. Choose from {', '.join(self.procedures)}.")
        return self.procedures[name]

    def find_liquid(self, name: str) -> Liquid | None:
        """The liquid of that name or alias, in any letter case. An ambiguous name raises InputError."""
        return find_liquid(name, self.liquids)

    def limits_for(self, device: Device) -> ErrorLimits | None:
        return next(filter(None, (table.limits_for(device) for table in self.limits.values())), None)

    def missing_key(self, device: Device) -> str | None:
        """The key that a device without limits would have to state to get some."""
        return next(filter(None, (table.missing_key(device) for table in self.limits.values())), None)


def _tables(
    document: dict[str, Any], section: str, mistakes: list[str]
) -> Iterator[tuple[str, dict[str, Any]]]:
    tables = document.get(section, {})
    if not isinstance(tables, dict) or not all(isinstance(table, dict) for table in tables.values()):
        mistakes.append(f"{section}: each entry needs an id. Head it [{section}.ID].")
    else:
        yield from tables.items()


def _added(
    model: type[_Model],
    document: dict[str, Any],
    section: str,
    known: Mapping[str, _Model],
    mistakes: list[str],
) -> dict[str, _Model]:
    """The section's entries, followed by the known ones that they do not replace."""
    new = {
        name: entry
        for name, table in _tables(document, section, mistakes)
        if (entry := _validated(model, table, f"{section}.{name}", mistakes))
    }
    return new | {name: entry for name, entry in known.items() if name not in new}


def _procedure(
    name: str, table: dict[str, Any], known: Mapping[str, Procedure], mistakes: list[str]
) -> Procedure | None:
    parent = table.pop("extends", name if name in known else None)
    if parent is not None:
        if not isinstance(parent, str) or parent not in known:
            mistakes.append(
                f"procedures.{name}.extends: {parent!r} is unknown. Choose from {', '.join(known)}."
            )
            return None
        # A changed procedure must not pass for the published one on a certificate.
        base = known[parent].model_dump() | {
            "source": f"{known[parent].source}, as changed by the laboratory"
        }
        table = _merged(base, table)
    return _validated(Procedure, table | {"id": name}, f"procedures.{name}", mistakes)


def _merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Tables merge key by key; a list is replaced whole. TOML has no null, so `false` removes a figure."""
    merged = dict(base)
    for key, value in changes.items():
        old = base.get(key)
        if isinstance(value, dict) and isinstance(old, dict):
            merged[key] = _merged(old, value)
        else:
            merged[key] = None if value is False and not isinstance(old, bool) else value
    return merged


def _validated(model: type[_Model], table: dict[str, Any], where: str, mistakes: list[str]) -> _Model | None:
    try:
        # By way of JSON, where strict validation takes a list for a tuple but not `true` for a number.
        return model.model_validate_json(dumps(table, default=str), strict=True)
    except ValidationError as error:
        found = error.errors()
    for item in found:
        path = item["loc"]
        if (
            item["type"] == "too_short"
            and item["input"]
            and any(o["loc"][:-1] >= path for o in found if o != item)
        ):
            continue  # a list is only short because its entries were refused
        key = where + "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in path)
        if item["type"] == "extra_forbidden":
            choices = _keys(model, path[:-1])
            close = get_close_matches(str(path[-1]), choices, 1)
            remedy = f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(choices)}."
            mistakes.append(f"{key}: unknown key. {remedy}")
        elif item["type"] == "missing":
            mistakes.append(f"{key}: missing. Add it.")
        else:
            shown = "" if isinstance(item["input"], dict) else f" = {item['input']!r:.60}"
            mistakes.append(f"{key}{shown}: {item['msg'].removeprefix('Value error, ')}.")
    return None


def _keys(model: Any, path: tuple[int | str, ...]) -> list[str]:
    """The keys of the table at that path."""
    for part in path:
        model = get_args(model)[0] if isinstance(part, int) else model.model_fields[part].annotation
    return list(model.model_fields)
