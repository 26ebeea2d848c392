"""The device register: what the lab has registered, completed from each device's latest run."""

import json
from collections.abc import Iterable, Mapping
from datetime import date, datetime
from typing import Any

from pydantic import TypeAdapter, ValidationError

from aliquot.metrology.errors import InputError
from aliquot.metrology.materials import gamma_ppm_per_k
from aliquot.metrology.planning.specification import Device
from aliquot.metrology.record import Identifier
from aliquot.protocols.mistakes import explain, shown
from aliquot.protocols.mqtt.devices import Registered, Registration
from aliquot.protocols.mqtt.events import DevicesRegistered
from aliquot.records.errors import RefusalError
from aliquot.records.journal.entries import Draft, Keys
from aliquot.records.journal.store import Journal
from aliquot.records.matching import known_ids, similar_ids

DEVICES_PER_EVENT = 100
MAX_MISTAKES = 20

_MARK: TypeAdapter[str] = TypeAdapter(Identifier)
_DEVICE_KEYS = {field.alias or name for name, field in Device.model_fields.items()}
IDENTITY = ("kind", "nominal_ul")
NAMES = ("maker", "model", "serial_number")
# Setting a key clears the keys listed for it.
_CLEARED_BY = {
    "material": ("gamma_ppm_per_k", "gamma_half_width_ppm_per_k"),
    "interval_months": ("interval_days",),
    "interval_days": ("interval_months",),
}


def registration_of(journal: Journal, device_id: str) -> Keys:
    """What the lab has registered, with the keys of a `Registration`. Empty if there is nothing."""
    rows = journal.sql("SELECT registration FROM devices WHERE device_id = ?", device_id)
    return json.loads(rows[0][0]) if rows else {}


def description(journal: Journal, device_id: str, registration: Keys) -> Keys:
    """The keys of a `Device`. Empty for one that is not known."""
    stated = registration.get("device", {})
    query = "SELECT device FROM runs JOIN run_details USING (started_seq) WHERE device_id = ?"
    query += " AND purpose != 'tuning'"
    # A run is often aborted because it described the device wrongly, so it is the last resort.
    rows = journal.sql(f"{query} AND state != 'aborted' ORDER BY started_seq DESC LIMIT 1", device_id)
    if not rows and not all(key in stated for key in IDENTITY):
        rows = journal.sql(f"{query} ORDER BY started_seq DESC LIMIT 1", device_id)
    return _merge_device(_without_nulls(json.loads(rows[0][0])) if rows else {}, stated)


def is_known(journal: Journal, device_id: str) -> bool:
    keys = description(journal, device_id, registration_of(journal, device_id))
    return all(key in keys for key in IDENTITY)


def with_register(journal: Journal, request: Keys) -> Keys:
    """Complete the device of a `start` request, which is not yet validated, from the register."""
    device = request.get("device")
    if not isinstance(device, dict) or (device_id := device_id_of(device)) is None:
        return request
    if known := description(journal, device_id, registration_of(journal, device_id)):
        # An unknown key stays, even a null one, to be refused.
        given = {key: value for key, value in device.items() if value is not None or key not in known}
        in_full = all(key in given for key in IDENTITY)  # then it is planned as given
        return request | {"device": given if in_full else _merge_device(known, given)}
    if not any(key in device for key in IDENTITY):
        similar = " or ".join(map(shown, similar_ids(journal, device_id)))
        raise RefusalError(
            "bad_request",
            f"The device {shown(device_id)} is not in the register. Check its id"
            f"{f' (did you mean {similar}?)' if similar else ''}, or give its `kind` and `nominal_ul` too, "
            "or import it with `aliquot devices`.",
        )
    return request


def latest_today(now: datetime) -> date:
    """Today in UTC or in this computer's time zone, whichever is later."""
    return max(now.date(), now.astimezone().date())


def require_other_spelling(device_id: str, known: Mapping[str, list[str]]) -> None:
    """Refuse a new id that differs from one of `known_ids` only in letter case."""
    spellings = known.get(device_id.casefold(), [])
    if spellings and device_id not in spellings:
        raise InputError(
            f"{shown(device_id)} differs from the device {shown(spellings[0])} only in letter case. If it is "
            "that device, write its id so. If it is another, register it first with `distinct` (--distinct)."
        )


def register(
    journal: Journal, entries: Iterable[tuple[str, Registration]], by: str | None, now: datetime
) -> tuple[list[Draft], Registered]:
    """Return the events to append, and the reply. Each entry comes with its place, for error messages."""
    places: dict[str, str] = {}
    changed, mistakes, added, known = [], [], 0, known_ids(journal)
    for place, entry in entries:
        try:
            if (device_id := device_id_of(entry.device)) is None:
                raise InputError("the device needs an id, of up to 200 characters")
            if (first := places.setdefault(device_id, place)) != place:
                raise InputError(f"{shown(device_id)} is also in {first}; list each device once")
            if not entry.distinct:
                require_other_spelling(device_id, known)
            known.setdefault(device_id.casefold(), []).append(device_id)
            if entry.calibrated and entry.calibrated > latest_today(now):
                raise InputError(
                    f"the last calibration, {entry.calibrated}, is in the future; correct it or make it `due`"
                )
            before = registration_of(journal, device_id)
            if (after := _updated(journal, device_id, before, entry)) != before:
                changed.append(after)
                added += not is_known(journal, device_id)
        except InputError as error:
            mistakes.append(f"{place}: {error}")
    raise_mistakes(mistakes)
    drafts = [
        Draft(now, DevicesRegistered(by=by, devices=tuple(changed[start : start + DEVICES_PER_EVENT])))
        for start in range(0, len(changed), DEVICES_PER_EVENT)
    ]
    return drafts, Registered(added=added, changed=len(changed) - added, unchanged=len(places) - len(changed))


def raise_mistakes(mistakes: list[str]) -> None:
    if mistakes:
        rest = [f"and {len(mistakes) - MAX_MISTAKES} more"] if len(mistakes) > MAX_MISTAKES else []
        raise InputError("\n  ".join(["Nothing was registered:", *mistakes[:MAX_MISTAKES], *rest]))


def _updated(journal: Journal, device_id: str, before: Keys, entry: Registration) -> Keys:
    stated = merge(before.get("device", {}), entry.device | {"id": device_id})
    keys = description(journal, device_id, {"device": _without_nulls(stated)})
    unknown = {key: value for key, value in stated.items() if key not in _DEVICE_KEYS}
    try:
        device = Device.model_validate_json(json.dumps(keys | unknown), strict=True, by_name=False)
    except ValidationError as error:
        raise InputError("; ".join(explain(error, Device))) from None
    if unknown:  # such as a field's Python name, which validation from JSON passes over
        raise InputError(f"{shown(next(iter(unknown)))} is not a known key; remove it")
    if "material" in entry.device and device.material and device.gamma_ppm_per_k is None:
        gamma_ppm_per_k(device.material)
    checked = device.model_dump(mode="json")
    given = entry.model_dump(mode="json", exclude_unset=True, exclude={"distinct"})
    given["device"] = {key: checked[key] for key in _without_nulls(stated)}
    return _without_nulls(merge(before, given))


def device_id_of(device: Mapping[str, Any]) -> str | None:
    try:
        return _MARK.validate_python(device.get("id"), strict=True)
    except ValidationError:
        return None


def _merge_device(base: Keys, update: Keys) -> Keys:
    """Merge two descriptions. Another kind or size is another device, which inherits nothing else."""
    if any(key in update and key in base and update[key] != base[key] for key in IDENTITY):
        return {key: base[key] for key in IDENTITY if key in base} | update
    return merge(base, update)


def merge(base: Keys, update: Keys) -> Keys:
    cleared = {
        other
        for key, others in _CLEARED_BY.items()
        if update.get(key) not in (None, base.get(key))
        for other in others
    }
    return {key: value for key, value in base.items() if key not in cleared} | update


def _without_nulls(keys: Keys) -> Keys:
    return {key: value for key, value in keys.items() if value is not None}
