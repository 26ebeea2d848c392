"""Converts the start form's fields to a `start` request, and a device or run back to fields."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar, get_args

from pydantic import ValidationError

from aliquot.metrology.errors import InputError
from aliquot.metrology.planning.own_limits import LimitFigures, VolumeLimits
from aliquot.metrology.planning.specification import Device, GlassKind, Liquid, RunSpec
from aliquot.metrology.result import Result
from aliquot.protocols.mistakes import shown
from aliquot.protocols.mqtt.devices import DeviceSummary
from aliquot.protocols.tables.quantities import parse_quantity, printed

T = TypeVar("T")

CHECKS = {
    "material": "Material and flaws",
    "inscriptions": "Inscriptions",
    "marks": "Marks",
    "strain": "Strain",
}
"""The inspection of glassware. The form's fields are named `check_<key>`."""

BY_VOLUME_EXAMPLE = "10 µl: 3 % / 1.5 %; 100 µl: 1 % / 0.3 µl"

_LIMITS = ("systematic", "random")
_CLASS_TEXTS = {"class_name": "name", "class_tip": "tip", "class_mode": "mode"}
_DENSITY_NUMBERS = {
    "density": "density_kg_m3",
    "density_at": "density_at_c",
    "slope": "density_slope_kg_m3_per_k",
    "density_u": "density_u_kg_m3",
}

NO_DEVICE: Mapping[str, Any] = {
    **dict.fromkeys(
        ("nominal", "minimum", "division", "bore", "class", "maker", "model", "serial_number"), ""
    ),
    "material": None,
    "adjustment": None,
    "variable": False,
    "channels": "1",
    "pipette_type": "A",
}
"""The fields that describe a device, as in a new form."""
OWN_FIELDS = ("id", "serial_number")
"""The fields that differ between devices of one model."""
NO_TEST: Mapping[str, str | None] = {
    **dict.fromkeys(("volumes", "repeats", "systematic", "random", "limit_source", "tips", "tip_lot"), ""),
    **dict.fromkeys((*_CLASS_TEXTS, "curve", "dispenses", "tip_change", "limit_tip", "sample"), ""),
    "by_volume": "",
    "maker_limits": None,
    "procedure": None,
    "weighing": "add",
}
"""The fields that hold for one sort of device only, as in a new form."""

# Keys that affect a result and have no field in the form.
_METHOD_KEYS = (
    *("decision_rule", "reference_c", "weights_density_kg_m3", "handling_pct"),
    *("air_cushion", "meniscus", "lifted", "min_settle_s", "pooled_sd_ul"),
)
_DEVICE_TEXTS = ("id", "kind", "maker", "model", "serial_number")
_GLASS_TEXTS = ("class", "material", "adjustment")
_RUN_TEXTS = (
    "purpose",
    "stage",
    "procedure",
    "weighing",
    "operator",
    "customer",
    "order",
    "condition",
    "notes",
)
_DEVICE_VOLUMES = {"nominal": "nominal_ul", "minimum": "minimum_ul", "division": "division_ul"}
# The form's field for a key of the request, where the names differ.
_FIELDS = {key: name for name, key in _DEVICE_VOLUMES.items()} | {
    "volumes_ul": "volumes",
    "bore_mm": "bore",
    "delivery_s": "delivery_time",
    "description": "tips",
    "lot": "tip_lot",
    "source": "limit_source",
    "tip_ul": "limit_tip",
    "limits": "systematic",
    "change_every": "tip_change",
    "dispenses_per_aspiration": "dispenses",
    **{key: name for name, key in _DENSITY_NUMBERS.items()},
    **{f"{name}_{unit}": name for name in _LIMITS for unit in ("ul", "pct")},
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
    fields |= {"stage": "as-left", "repeats": _typed(run.repeats), "net_readings": run.net_readings}
    fields |= {"purpose": run.purpose, "mode": run.mode, "dispenses": _typed(run.dispenses_per_aspiration)}
    if run.liquid:
        fields |= liquid_fields(run.liquid)
    if settings := run.liquid_class:
        fields |= {name: getattr(settings, key) for name, key in _CLASS_TEXTS.items()}
        fields["curve"] = curve_text(settings.curve or ())
    fields["volumes"] = " ".join(_typed(volume_ul / scale) for volume_ul in run.volumes_ul or ())
    if run.tips:
        fields |= {
            "tips": run.tips.description,
            "tip_lot": run.tips.lot,
            "tip_change": _typed(run.tips.change_every),
        }
    if limits := run.limits:
        percent_of_ul = run.device.nominal_ul if limits.percent_of == "nominal" else None
        fields |= _limit_texts(limits, percent_of_ul)
        fields |= {
            "by_volume": "; ".join(_row_text(row, percent_of_ul) for row in limits.by_volume),
            "limit_source": limits.source,
            "maker_limits": limits.name,
            "limit_tip": _typed(limits.tip_ul),
        }
    return fields


def liquid_fields(liquid: Liquid) -> dict[str, str]:
    figures = _DENSITY_NUMBERS.items() if liquid.density_kg_m3 else ()
    return {"liquid": liquid.name, **{name: _typed(getattr(liquid, key)) for name, key in figures}}


def curve_text(pairs: Iterable[tuple[float, float]]) -> str:
    return "; ".join(f"{wanted_ul:.14g} {commanded_ul:.14g}" for wanted_ul, commanded_ul in pairs)


def fields_like(run: RunSpec) -> dict[str, Any]:
    """The next device out of the same box has the same job and test."""
    return fields_after(run) | {"stage": "as-found"} | dict.fromkeys(OWN_FIELDS, "")


def scan_request(summary: DeviceSummary, job: Mapping[str, str], last: RunSpec | None) -> dict[str, Any]:
    """The `start` for a scanned id. `last` is the request of the device's last run.

    The device's own order and customer, from an imported list, take the place of the remembered ones.
    It is judged by the limits and the decision rule of its last run.
    """
    request: dict[str, Any] = {**job, "device": {"id": summary.device.id}, "mode": "auto"}
    own = _given({"order": summary.order, "customer": summary.customer})
    decisive = next(iter(own), None)
    if decisive and own[decisive] != job.get(decisive, own[decisive]):
        request = {key: value for key, value in request.items() if key not in ("order", "customer")}
    if last and same_sort(last.device, summary.device):
        request |= last.model_dump(mode="json", include={"limits", "decision_rule"}, exclude_defaults=True)
    return request | own


def as_left_request(failed: Result, work_done: str, operator: str | None) -> dict[str, Any]:
    """Repeats the run that failed. After a failed check, it is a full calibration."""
    dropped = {"override", "notes", "auto_finish"}
    if failed.purpose == "check":
        dropped |= {"purpose", "procedure", "volumes_ul", "repeats", "channels"}
    request = failed.request.model_dump(mode="json", by_alias=True, exclude=dropped, exclude_defaults=True)
    return request | _given(
        {"stage": "as-left", "mode": "auto", "work_done": work_done, "operator": operator}
    )


def same_sort(one: Device, other: Device) -> bool:
    """Whether the test volumes and limits of one suit the other."""
    keys = ("kind", "nominal_ul", "accuracy_class", "variable", "channels")
    return all(getattr(one, key) == getattr(other, key) for key in keys)


def method_of(run: RunSpec) -> dict[str, Any]:
    """The other keys that a following run copies, so that both are computed and judged alike."""
    keys = {*_METHOD_KEYS, "liquid"}
    if run.liquid_class and run.liquid_class.curves_by_channel:
        keys.add("liquid_class")
    return run.model_dump(mode="json", include=keys, exclude_defaults=True)


def start_request(
    fields: Mapping[str, Any], registered: Device | None = None, method: Mapping[str, Any] = {}
) -> dict[str, Any]:
    """Raises `FormError`. What `registered` and `method` hold, and the form does not show, is kept."""
    form = _FormReader(fields)
    device, glassware = _device(form), _inspection(form)
    if registered and (registered.id, registered.kind) == (device["id"], device["kind"]):
        device = registered.model_dump() | device
    robot, sample = (
        device["kind"] == "liquid-handler",
        form.text("sample") if device["kind"] == "pycnometer" else None,
    )
    tips: dict[str, Any] = {"description": form.text("tips"), "lot": form.text("tip_lot")}
    tips["change_every"] = form.read("tip_change", _count) if robot else None
    request = _given(
        {**method, **{name: form.text(name) for name in _RUN_TEXTS}, **glassware}
        | {
            "device": _given(device),
            "mode": (robot and form.text("mode")) or "auto",
            "volumes_ul": form.read("volumes", lambda typed: read_volumes(typed, form.unit)),
            "repeats": form.read("repeats", _count),
            "limits": _limits(form),
            "liquid": _liquid(form, method.get("liquid") or {}),
            "liquid_class": _liquid_class(form, method.get("liquid_class") or {}) if robot else None,
            "dispenses_per_aspiration": form.read("dispenses", _count) if robot else None,
            "density": sample and {"name": sample},
            "tips": _given(tips) or None if robot or device["kind"] == "piston-pipette" else None,
            "work_done": form.text("work_done") if form.text("stage") == "as-left" else None,
            "net_readings": fields.get("net_readings") or None,
            "auto_finish": bool(fields.get("auto_finish")),
        }
    )
    try:
        RunSpec.model_validate(request)
    except ValidationError as error:
        for detail in error.errors():
            key = next((part for part in reversed(detail["loc"]) if isinstance(part, str)), "id")
            remedy = "fill this in" if detail["type"] == "missing" else _remedy(detail["msg"], key)
            name = "class_name" if detail["loc"] == ("liquid_class", "name") else _FIELDS.get(key, key)
            form.mistakes.setdefault("by_volume" if "by_volume" in detail["loc"] else name, remedy)
    if form.mistakes:
        raise FormError(form.mistakes)
    return request


class _FormReader:
    """Reads typed fields, and collects their mistakes."""

    def __init__(self, fields: Mapping[str, Any]) -> None:
        self.fields, self.unit = fields, fields.get("unit") or "ul"
        self.mistakes: dict[str, str] = {}

    def text(self, name: str) -> str | None:
        return str(self.fields.get(name) or "").strip() or None

    def read(self, name: str, reader: Callable[[str], T]) -> T | None:
        try:
            return None if (typed := self.text(name)) is None else reader(typed)
        except InputError as error:
            self.mistakes[name] = str(error)
            return None

    def volume(self, name: str) -> float | None:
        return self.read(name, lambda typed: _microlitres(typed, self.unit))

    def quantity(self, name: str, unit: str) -> float | None:
        return self.read(name, lambda typed: parse_quantity(typed, unit, bare=True))


def _device(form: _FormReader) -> dict[str, Any]:
    device: dict[str, Any] = {name: form.text(name) for name in _DEVICE_TEXTS}
    device["nominal_ul"] = form.volume("nominal")
    if is_glass(device["kind"]):
        device |= {name: form.text(name) for name in _GLASS_TEXTS}
        return device | {"division_ul": form.volume("division"), "bore_mm": form.quantity("bore", "mm")}
    variable = bool(form.fields.get("variable"))
    device |= {name: form.text(name) for name in ("pipette_type", "drive")}
    device |= {"variable": variable, "channels": form.read("channels", _count)}
    return device | {"minimum_ul": form.volume("minimum") if variable else None}


def _inspection(form: _FormReader) -> dict[str, Any]:
    if not is_glass(kind := form.text("kind")):
        return {}
    checks = _given({key: form.text(f"check_{key}") for key in CHECKS})
    delivery_s = form.quantity("delivery_time", "s") if delivers(kind, form.text("adjustment")) else None
    return {
        "inspection": {key: found == "good" for key, found in checks.items()} or None,
        "timing": None if delivery_s is None else {"delivery_s": delivery_s},
    }


def _limits(form: _FormReader) -> dict[str, Any] | None:
    figures = ((name, form.read(name, _limit)) for name in _LIMITS)
    limits: dict[str, Any] = {f"{name}_{limit[0]}": limit[1] for name, limit in figures if limit}
    if rows := form.read("by_volume", lambda typed: _limit_rows(typed, form.unit)):
        limits["by_volume"] = rows
    if (maker := form.text("maker_limits")) and not is_glass(form.text("kind")):
        return limits | _given({"name": maker, "tip_ul": form.quantity("limit_tip", "ul")})
    return limits | _given({"source": form.text("limit_source")}) if limits else None


def _limit_rows(text: str, unit: str) -> list[dict[str, float]]:
    """Reads `volume: error / scatter`, with semicolons between volumes. Either limit may be left out."""
    rows: dict[float, dict[str, float]] = {}
    for entry in filter(str.strip, text.split(";")):
        volume, _, rest = (part.strip() for part in entry.partition(":"))
        texts = [part.strip() for part in rest.split("/")]
        if not volume or not any(texts) or len(texts) > len(_LIMITS) or ":" in rest:
            raise InputError(f"write each volume with its error and scatter, such as {BY_VOLUME_EXAMPLE}")
        if (volume_ul := _microlitres(volume, unit)) in rows:
            raise InputError(f"{shown(volume)} is listed twice; give each volume once")
        figures = ((name, _limit(typed)) for name, typed in zip(_LIMITS, texts, strict=False) if typed)
        rows[volume_ul] = {"volume_ul": volume_ul} | {f"{name}_{of}": size for name, (of, size) in figures}
    return list(rows.values())


def _limit_texts(figures: LimitFigures, percent_of_ul: float | None) -> dict[str, str]:
    """A typed percentage is of the test volume, so one of another volume is shown in µl."""
    texts = {}
    for name in _LIMITS:
        size_ul, pct = getattr(figures, f"{name}_ul"), getattr(figures, f"{name}_pct")
        if pct and percent_of_ul:
            size_ul = percent_of_ul * pct / 100
        texts[name] = f"{_typed(size_ul)} µl" if size_ul else f"{_typed(pct)} %" if pct else ""
    return texts


def _row_text(row: VolumeLimits, percent_of_ul: float | None) -> str:
    figures = " / ".join(_limit_texts(row, percent_of_ul).values())
    return f"{_typed(row.volume_ul)} µl: {figures.strip().removesuffix(' /')}"


def _liquid(form: _FormReader, earlier: Mapping[str, Any]) -> dict[str, Any] | None:
    name = form.text("liquid") or "water"
    kept = dict(earlier) if earlier.get("name", "water") == name else {}
    if name == "water":
        return kept or None
    figures = {key: form.read(field, _number) for field, key in _DENSITY_NUMBERS.items()}
    return _given(kept | figures | {"name": name})


def _liquid_class(form: _FormReader, earlier: Mapping[str, Any]) -> dict[str, Any] | None:
    """Curves by channel have no field, so an earlier run's stay unless another curve is typed."""
    settings: dict[str, Any] = {key: form.text(name) for name, key in _CLASS_TEXTS.items()}
    if (form.text("curve") or "") == curve_text(earlier.get("curve") or ()):
        settings["curves_by_channel"] = earlier.get("curves_by_channel")
    return _given(settings | {"curve": form.read("curve", _curve)}) or None


def _curve(text: str) -> list[list[float]]:
    pairs = [[_number(part) for part in pair.split()] for pair in text.split(";") if pair.strip()]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError("write pairs of wanted and commanded µl, such as 10 10.8; 100 104.5")
    return pairs if not pairs or pairs[0][0] == 0 else [[0, 0], *pairs]


def _number(text: str) -> float:
    """With a decimal point or comma. A density such as 1,100 could be either, and is refused."""
    if not re.fullmatch(r"[-−+]?\d{1,9}([.,]\d{1,15})?", text) or re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise InputError("write a plain number, with a decimal point")
    return float(text.replace(",", ".").replace("−", "-"))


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
