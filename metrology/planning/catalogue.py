"""Procedures and limits: those that are built in, and a lab's own on top of them."""

import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache
from json import dumps
from pathlib import Path
from typing import Any, Self, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from aliquot.metrology.errors import InputError
from aliquot.metrology.planning.limits import LimitTable
from aliquot.metrology.planning.plan import ErrorLimits
from aliquot.metrology.planning.procedure import Procedure
from aliquot.metrology.planning.specification import Device

_Model = TypeVar("_Model", bound=BaseModel)


@dataclass(frozen=True)
class Catalogue:
    """The procedures and the tables of limits from which a run is planned."""

    procedures: Mapping[str, Procedure]
    limits: Mapping[str, LimitTable]
    """In the order of search: the last file's tables come first."""

    @staticmethod
    @cache
    def built_in() -> "Catalogue":
        catalogue = Catalogue({}, {})
        for name in ("procedures.toml", "limits.toml"):
            catalogue = catalogue.extended(Path(__file__).with_name(name).read_text(encoding="utf-8"), name)
        return catalogue

    def extended(self, text: str, file_name: str) -> Self:
        """A catalogue with the `[procedures.ID]` and `[limits.ID]` of a TOML text added.

        A procedure that `extends` another, or reuses an id, states only what differs. A table of
        limits replaces the one of its id. The error lists all mistakes in the text at once.
        """
        try:
            document = tomllib.loads(text.removeprefix("\ufeff"))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(f"{file_name} is not valid TOML: {error}. Correct it there.") from None
        mistakes = [
            f"{key!r}: unknown key. Use [procedures.ID] or [limits.ID]."
            for key in document
            if key not in ("procedures", "limits")
        ]
        procedures = dict(self.procedures)
        for name, table in _tables(document, "procedures", mistakes):
            if procedure := _procedure(name, table, procedures, mistakes):
                procedures[name] = procedure
        limits = {}
        for name, table in _tables(document, "limits", mistakes):
            if found := _validated(LimitTable, table, f"limits.{name}", mistakes):
                limits[name] = found
        if mistakes:
            raise InputError("\n".join(f"{file_name}: {mistake}" for mistake in mistakes))
        return type(self)(procedures, limits | {k: v for k, v in self.limits.items() if k not in limits})

    def procedure(self, name: str) -> Procedure:
        if name not in self.procedures:
            raise InputError(f"There is no procedure {name!r}. Choose from {', '.join(self.procedures)}.")
        return self.procedures[name]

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
