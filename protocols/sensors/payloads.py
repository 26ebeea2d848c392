"""Values from the messages of a sensor that publishes on MQTT: a JSON object or a bare number."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime

from aliquot.metrology.environment import Quantity
from aliquot.protocols.sensors.values import KINDS, Missing, Unit, Values, judged

LARGEST_PAYLOAD = 65536
_ABSENT = object()
_UNIT_KEYS = {"temperature": "TempUnit", "pressure": "PressureUnit"}  # Tasmota's


@dataclass(frozen=True, slots=True)
class SensorMessage:
    """The values in one message, and when they were measured."""

    values: Values
    """Without the quantities whose key is not in the message: Zigbee2MQTT sends those that it has."""
    measured: datetime | None = None


def decode_payload(
    payload: bytes,
    keys: Mapping[Quantity, str],
    units: Mapping[Quantity, Unit],
    time_key: str | None = None,
) -> SensorMessage:
    """`keys` names what the topic carries; a dot in a key leads into a nested object."""
    if len(payload) > LARGEST_PAYLOAD:
        return SensorMessage({})
    text = payload.decode("utf-8-sig", "replace").strip()
    if not text.startswith("{"):
        if len(keys) != 1 or not text:  # an empty message only clears a retained one
            return SensorMessage({})
        return SensorMessage(
            {quantity: judged(KINDS[quantity], _number(text), units.get(quantity)) for quantity in keys}
        )
    try:
        document = json.loads(text, parse_int=float)
    except (ValueError, RecursionError):
        return SensorMessage({})
    values: Values = {}
    for quantity, key in keys.items():
        found = _at(document, key)
        if isinstance(found, dict | list):
            values[quantity] = Missing(
                "absent", f"{key!r} holds no single number; name one, as in {key}.value"
            )
        elif found is not _ABSENT:
            stated = document.get(_UNIT_KEYS[KINDS[quantity]]) if KINDS[quantity] in _UNIT_KEYS else None
            unit = stated[:20] if isinstance(stated, str) else units.get(quantity)
            values[quantity] = judged(KINDS[quantity], _number(found), unit)
    return SensorMessage(values, _moment(_at(document, time_key)) if time_key else None)


def _at(document: object, key: str) -> object:
    if not isinstance(document, dict):
        return _ABSENT
    if key in document:
        return document[key]
    outer, dot, inner = key.partition(".")
    return _at(document.get(outer), inner) if dot else _ABSENT


def _number(found: object) -> float:
    if isinstance(found, str) and found.isascii() and "_" not in found:
        try:
            return float(found)
        except ValueError:
            return math.nan
    return found if isinstance(found, float) else math.nan


def _moment(found: object) -> datetime | None:
    """ISO 8601 with a zone, or Unix time. A time with no zone could be hours off, and is not used."""
    try:
        if isinstance(found, float):
            # 1e11 is the year 5138 in seconds and 1973 in milliseconds.
            return datetime.fromtimestamp(found / 1000 if found > 1e11 else found, UTC)
        if isinstance(found, str) and (moment := datetime.fromisoformat(found)).tzinfo:
            return moment
    except (ValueError, OverflowError, OSError):
        pass
    return None
