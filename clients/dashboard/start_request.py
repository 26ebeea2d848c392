"""Converts the start form's fields to a `start` request, and a device or run back to fields."""

import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, get_args

from pydantic import ValidationError

from aliquot.metrology.errors import InputError
from aliquot.metrology.planning.specification import Device, GlassKind, RunSpec
from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables.quantities import parse_quantity, printed

T = TypeVar("T")

CHECKS = {
    "material": "Material and flaws",
    "inscriptions": "Inscriptions",
    "marks": "Marks",
    "strain": "Strain",
}
"""The inspection of glassware. The form's fields are named `check_<key>`."""

OWN_FIELDS = ("id", "serial_number")
"""The fields that differ between devices of one model."""
NO_TEST: Mapping[str, str | None] = {
    **dict.fromkeys(("volumes", "repeats", "systematic", "random", "limit_source", "tips", "tip_lot"), ""),
    "procedure": None,
    "weighing": "add",
}
"""The fields that hold for one sort of device only, as in a new form."""

# Keys that affect a result and have no field in the form.
_METHOD_KEYS = (
    *("decision_rule", "liquid", "reference_c", "weights_density_kg_m3", "handling_pct"),
    *("air_cushion", "meniscus", "lifted", "min_settle_s"),
)
_DEVICE_TEXTS = ("id", "kind", "maker", "model", "serial_number")
_GLASS_TEXTS = ("class", "material", "adjustment")
_RUN_TEXTS = ("stage", "procedure", "weighing", "operator", "customer", "order", "condition", "notes")
_DEVICE_VOLUMES = {"nominal": "nominal_ul", "minimum": "minimum_ul", "division": "division_ul"}
# The form's field for a key of the request, where the names differ.
_FIELDS = {key: name for name, key in _DEVICE_VOLUMES.items()} | {
    "volumes_ul": "volumes",
    "bore_mm": "bore",
    "delivery_s": "delivery_time",
    "description": "tips",
    "lot": "tip_lot",
    "source": "limit_source",
    **{f"{name}_{unit}": name for name in ("systematic", "random") for unit in ("ul", "pct")},
}


class FormError(InputError):
    """The mistakes in a form, by field name."""

    def __init__(self, mistakes: Mapping[str, str]) -> None:
        super().__init__("; ".join(f"{name}: {text}" for name, text in mistakes.items()))
        self.mistakes = mistakes


def is_glass(kind: object) -> bool:
    return kind in get_args(GlassKind)


def delivers(kind: object, adjustment: object) -> bool:
    """Glassware with a jet, which has a delivery time."""
    return kind in ("one-mark-pipette", "graduated-pipette", "burette") and adjustment != "In"


def read_volumes(text: str, unit: str) -> list[float]:
    """Returns volumes in µl. Spaces, semicolons, or a comma followed by a space separate them."""
    joined = re.sub(r"(?<=\d)\s+(?=[^\W\d])", "", text)  # a unit stays with its number
    parts = [part for part in re.split(r"[;\s]+", re.sub(r",(\s|$)", " ", joined)) if part]
    if len(parts) == 1 and ";" not in text and re.fullmatch(r"[1-9]\d*(,\d+)+", parts[0]):
        raise InputError(
            f"{shown(text)} may be one volume or several; put a space between volumes, or use a decimal point"
        )
    return [_microlitres(part, unit) for part in parts]


def fields_of(device: Device) -> dict[str, Any]:
    """What the form shows of a registered device."""
    keys = device.model_dump()
    unit, scale = _unit_of(device)
    volumes = {name: _typed(keys[key] and keys[key] / scale) for name, key in _DEVICE_VOLUMES.items()}
    plain = (*_DEVICE_TEXTS, *_GLASS_TEXTS, "variable", "pipette_type", "drive")
    others = {"unit": unit, "channels": str(device.channels), "bore": _typed(device.bore_mm)}
    return {key: keys[key] for key in plain} | volumes | others


def fields_after(run: RunSpec) -> dict[str, Any]:
    """The as-left run repeats the as-found run. A device's condition and the notes are not taken over."""
    _, scale = _unit_of(run.device)
    fields = {name: getattr(run, name) for name in ("procedure", "weighing", "operator", "customer", "order")}
    fields |= {"stage": "as-left", "repeats": _typed(run.repeats)}
    fields["volumes"] = " ".join(_typed(volume_ul / scale) for volume_ul in run.volumes_ul or ())
    if run.tips:
        fields |= {"tips": run.tips.description, "tip_lot": run.tips.lot}
    if limits := run.limits:
        for name in ("systematic", "random"):
            size_ul, pct = getattr(limits, f"{name}_ul"), getattr(limits, f"{name}_pct")
            if pct and limits.percent_of == "nominal":
                size_ul = run.device.nominal_ul * pct / 100
            fields[name] = f"{_typed(size_ul)} µl" if size_ul else f"{_typed(pct)} %" if pct else ""
        fields["limit_source"] = limits.source
    return fields


def fields_like(run: RunSpec) -> dict[str, Any]:
    """The next device out of the same box has the same job and test."""
    return fields_after(run) | {"stage": "as-found"} | dict.fromkeys(OWN_FIELDS, "")


def same_sort(one: Device, other: Device) -> bool:
    """Whether the test volumes and limits of one suit the other."""
    keys = ("kind", "nominal_ul", "accuracy_class", "variable", "channels")
    return all(getattr(one, key) == getattr(other, key) for key in keys)


def method_of(run: RunSpec) -> dict[str, Any]:
    """The other keys that a following run copies, so that both are computed and judged alike."""
    return run.model_dump(mode="json", include=set(_METHOD_KEYS), exclude_defaults=True)


def start_request(fields: Mapping[str, Any], registered: Device | None = None) -> dict[str, Any]:
    """Raises `FormError`. What the register knows of the device, and the form does not show, is kept."""
    mistakes: dict[str, str] = {}
    unit = fields.get("unit") or "ul"

    def text(name: str) -> str | None:
        return str(fields.get(name) or "").strip() or None

    def read(name: str, reader: Callable[[str], T]) -> T | None:
        try:
            return None if (typed := text(name)) is None else reader(typed)
        except InputError as error:
            mistakes[name] = str(error)
            return None

    def volume(name: str) -> float | None:
        return read(name, lambda typed: _microlitres(typed, unit))

    device: dict[str, Any] = {name: text(name) for name in _DEVICE_TEXTS} | {"nominal_ul": volume("nominal")}
    glassware: dict[str, Any] = {}
    if is_glass(device["kind"]):
        device |= {name: text(name) for name in _GLASS_TEXTS} | {"division_ul": volume("division")}
        device["bore_mm"] = read("bore", lambda typed: parse_quantity(typed, "mm", bare=True))
        checks = _given({key: fields.get(f"check_{key}") for key in CHECKS})
        glassware["inspection"] = {key: found == "good" for key, found in checks.items()} or None
        if delivers(device["kind"], device["adjustment"]):
            delivery_s = read("delivery_time", lambda typed: parse_quantity(typed, "s", bare=True))
            glassware["timing"] = None if delivery_s is None else {"delivery_s": delivery_s}
    else:
        variable = bool(fields.get("variable"))
        device |= {name: text(name) for name in ("pipette_type", "drive")}
        device |= {"variable": variable, "channels": read("channels", _count)}
        device |= {"minimum_ul": volume("minimum") if variable else None}
    if registered and (registered.id, registered.kind) == (device["id"], device["kind"]):
        device = registered.model_dump() | device
    limits: dict[str, Any] = {
        f"{name}_{limit[0]}": limit[1] for name in ("systematic", "random") if (limit := read(name, _limit))
    }
    tips = {"description": text("tips"), "lot": text("tip_lot")} if device["kind"] == "piston-pipette" else {}
    request = _given(
        {name: text(name) for name in _RUN_TEXTS}
        | glassware
        | {
            "device": _given(device),
            "mode": "auto",
            "volumes_ul": read("volumes", lambda typed: read_volumes(typed, unit)),
            "repeats": read("repeats", _count),
            "limits": limits | _given({"source": text("limit_source")}) if limits else None,
            "tips": _given(tips) or None,
            "auto_finish": bool(fields.get("auto_finish")),
        }
    )
    try:
        RunSpec.model_validate(request)
    except ValidationError as error:
        for detail in error.errors():
            key = next((part for part in reversed(detail["loc"]) if isinstance(part, str)), "id")
            remedy = "fill this in" if detail["type"] == "missing" else _remedy(detail["msg"], key)
            mistakes.setdefault(_FIELDS.get(key, key), remedy)
    if mistakes:
        raise FormError(mistakes)
    return request


def without_request_keys(error: str) -> str:
    """A refusal without the parts that are meant for a program."""
    error = re.sub(r' To start anyway, add "override".*', "", error)
    error = re.sub(r"or state [a-z]+_[^.]*", "or state the value", error)
    return error.replace(', or an override that waives "balance"', "")


def _remedy(message: str, key: str) -> str:
    remedy = re.sub(r"^(Input|String|Tuple) should", "should", message.removeprefix("Value error, "))
    return f"{remedy} µl" if key.endswith("_ul") and remedy[-1].isdigit() else remedy


def _given(keys: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None}


def _microlitres(text: str, unit: str) -> float:
    return parse_quantity(text if re.search(r"[^\d\s.,]$", text) else f"{text} {printed(unit)}", "ul")


def _limit(text: str) -> tuple[str, float]:
    if text.endswith("%"):
        return "pct", parse_quantity(text, "%")
    if text[-1].isdigit():
        raise InputError("add its unit: %, µl or ml")
    return "ul", parse_quantity(text, "ul")


def _unit_of(device: Device) -> tuple[str, int]:
    return ("ml", 1000) if device.nominal_ul > 1000 else ("ul", 1)


def _typed(value: float | None) -> str:
    return f"{value:.14g}" if value else ""


def _count(text: str) -> int:
    if not re.fullmatch(r"\d{1,9}", text):
        raise InputError("write a whole number")
    return int(text)
