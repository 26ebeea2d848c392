"""Events before and after they are stored, and the hash that chains them."""

import hashlib
import json
from collections.abc import Mapping
from datetime import datetime
from typing import Any, NamedTuple

from aliquot.protocols.mqtt.events import Envelope, Event
from aliquot.records.journal.piecewise import to_json, utf8_pieces

FIRST_HASH = "0" * 64

Keys = dict[str, Any]
"""A parsed JSON object, such as an event's payload or evidence."""


class Draft(NamedTuple):
    """An event that is not yet stored."""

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

    def read(self) -> tuple[Keys, Keys]:
        """The payload and the evidence. The hook lets other threads run while a large result is parsed."""
        return json.loads(self.payload), json.loads(self.evidence or "{}", object_hook=lambda keys: keys)


def chain_hash(previous: str, payload: str, evidence: str | None) -> str:
    """SHA-256 of the three texts, with a line feed between them. The stored JSON has no line feeds."""
    digest = hashlib.sha256(f"{previous}\n{payload}\n".encode())
    for piece in utf8_pieces(evidence or ""):
        digest.update(piece)
    return digest.hexdigest()


def chained_entry(draft: Draft, bench: str, previous_seq: int, previous_hash: str) -> Entry:
    envelope = Envelope(seq=previous_seq + 1, time=draft.time, bench=bench, type=draft.event.TYPE)
    keys = envelope.model_dump(mode="json") | draft.event.model_dump(mode="json", exclude={"time"})
    payload, evidence = to_json(keys), None if draft.evidence is None else to_json(draft.evidence)
    digest = chain_hash(previous_hash, payload, evidence)
    return Entry(envelope.seq, envelope.type, keys.get("run_id"), payload, evidence, digest)
