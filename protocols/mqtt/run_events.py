"""What each event does to a run's measurements and state. The daemon and its clients share these rules."""

from collections.abc import Mapping
from typing import Any

from aliquot.metrology.result import Measurement
from aliquot.protocols.mqtt import events
from aliquot.protocols.mqtt.records import RunStatus

ENDINGS: dict[str, RunStatus] = {events.RunFinished.TYPE: "finished", events.RunAborted.TYPE: "aborted"}
"""The state in which each of these event types leaves its run."""
_UNCHANGED_BY_SETTLING = {"time", "conditions_met", "discarded", "discard_reason"}


def changed_measurement(kind: str, keys: Mapping[str, Any], known: Measurement | None) -> Measurement | None:
    """The measurement of the event's `index` after that event, or `None` if the event changes none.

    An event may come twice or late, so a discard is never undone.
    """
    if kind == events.Measured.TYPE and known is None:
        return Measurement.model_validate(keys, extra="ignore")
    if kind == events.MeasurementSettled.TYPE:
        kept = known.model_dump(include=_UNCHANGED_BY_SETTLING) if known else {}
        announced = {"time": keys["announced_time"]} if keys.get("announced_time") else {}
        return Measurement.model_validate({**keys, **announced, **kept}, extra="ignore")
    if kind == events.Discarded.TYPE and known:
        return known.model_copy(update={"discarded": True, "discard_reason": keys["reason"]})
    return None
