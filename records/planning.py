"""Plans a run with what the register knows of its device, and reports where the request differs."""

from collections.abc import Callable, Iterator

from aliquot.metrology.evaluation.remarks import Deviation, deviation, figure
from aliquot.metrology.planning.plan import Plan
from aliquot.metrology.planning.specification import Device, RunSpec
from aliquot.records.journal.entries import Keys
from aliquot.records.journal.store import Journal
from aliquot.records.matching import known_ids
from aliquot.records.register import (
    IDENTITY,
    NAMES,
    description,
    merge,
    registration_of,
    require_other_spelling,
)

# These decide which weighings a run takes. A rig that gives kind and volume relies on its own values.
_DECIDE_THE_WEIGHINGS = (
    *("channels", "variable", "minimum_ul"),
    *("marks_ul", "division_ul", "scale_length_mm", "adjustment", "sealing_liquid"),
)


def plan_with_register(
    journal: Journal, spec: RunSpec, plan: Callable[[RunSpec], Plan]
) -> tuple[Plan, tuple[Deviation, ...]]:
    """Return the plan, and a `differs_from_register` for each entry that the lab has registered otherwise.

    The register fills in what the request leaves out, and its maker and model always choose the limits.
    """
    registration = registration_of(journal, spec.device.id)
    known, stated = description(journal, spec.device.id, registration), registration.get("device", {})
    if not known:
        require_other_spelling(spec.device.id, known_ids(journal))
        return plan(spec), ()
    device = _completed(spec.device, known, stated)
    names = {key: stated[key] for key in ("maker", "model") if key in stated}
    planned = plan(spec.model_copy(update={"device": device.model_copy(update=names)}))
    # The certificate names the device as the request did.
    planned = planned.model_copy(update={"spec": planned.spec.model_copy(update={"device": device})})
    return planned, tuple(_differences(device, stated))


def _completed(device: Device, known: Keys, stated: Keys) -> Device:
    if any(known.get(key) != getattr(device, key) for key in IDENTITY):
        return device  # another kind or size is another device, which inherits nothing
    inherited = {key: known[key] for key in NAMES if key in known} | {
        key: value for key, value in stated.items() if key not in _DECIDE_THE_WEIGHINGS
    }
    given = device.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    return Device.model_validate(merge(inherited, given))


def _differences(device: Device, stated: Keys) -> Iterator[Deviation]:
    given = device.model_dump(mode="json")
    resized = any(key in stated and stated[key] != given[key] for key in IDENTITY)
    for key, registered in stated.items():
        if resized and key not in IDENTITY:
            continue  # of another device, every other entry differs too
        if _text(registered).strip().casefold() != _text(given[key]).strip().casefold():
            yield deviation(
                "differs_from_register", entry=key, given=_text(given[key]), registered=_text(registered)
            )


def _text(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(_text, value))
    if isinstance(value, bool):
        return str(value).lower()
    return "-" if value is None else figure(value) if isinstance(value, float) else str(value)
