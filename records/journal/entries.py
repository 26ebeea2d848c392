"""An event on its way into the journal, as it lies there, and the hash that chains them."""

import hashlib
import json
from collections.abc import Mapping
from datetime import datetime
from typing import Any, NamedTuple

from pydantic_core import to_jsonable_python

from aliquot.protocols.mqtt.events import Envelope, Event

FIRST_HASH = "0" * 64


class Draft(NamedTuple):
    time: datetime
    event: Event
    evidence: Mapping[str, Any] | None = None
    """Kept with the event, but not published. Models in it are stored as JSON."""


class Entry(NamedTuple):
    """A row of the events table."""

    seq: int
    type: str
    run_id: str | None
    payload: str
    evidence: str | None
    hash: str

    def read(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The payload and the evidence."""
        return json.loads(self.payload), json.loads(self.evidence or "{}")


def to_json(value: object) -> str:
    return json.dumps(
        value, default=to_jsonable_python, ensure_ascii=False, allow_nan=False, separators=(",", ":")
    )


def chain_hash(previous: str, payload: str, evidence: str | None) -> str:
    """SHA-256 of the three texts, with a line feed between them. JSON as stored holds none."""
    return hashlib.sha256(f"{previous}\n{payload}\n{evidence or ''}".encode()).hexdigest()


def seal(draft: Draft, bench: str, previous_seq: int, previous_hash: str) -> Entry:
    envelope = Envelope(seq=previous_seq + 1, time=draft.time, bench=bench, type=draft.event.TYPE)
    keys = envelope.model_dump(mode="json") | draft.event.model_dump(mode="json", exclude={"time"})
    payload, evidence = to_json(keys), None if draft.evidence is None else to_json(draft.evidence)
    digest = chain_hash(previous_hash, payload, evidence)
    return Entry(envelope.seq, envelope.type, keys.get("run_id"), payload, evidence, digest)
