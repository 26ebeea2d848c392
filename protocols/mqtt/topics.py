"""Topic names, and the ids that may stand in them."""

import re
from typing import Annotated, NamedTuple

from pydantic import AfterValidator

ROOT = "aliquot"
SIMULATOR_ROOT = "aliquot-sim"

# Nothing that a broker reads as a separator or wildcard, and nothing that a file name cannot hold.
_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,39}")
# MQTT 3.1.1, 1.5.3 and 4.7. Subscribers hang up on any other, and on a retained one at every connection.
_TOPIC_NAME = re.compile(r"[^+#\x00-\x1f\x7f-\x9f\ud800-\udfff]+")


def is_topic_name(text: str) -> bool:
    """True if a message may be published there."""
    return _TOPIC_NAME.fullmatch(text) is not None and len(text.encode()) < 2**16


def is_id(text: str) -> bool:
    return _ID.fullmatch(text) is not None


def _checked_id(text: str) -> str:
    if not is_id(text):
        raise ValueError("use up to 40 of A-Z, a-z, 0-9, - and _, starting with a letter or digit")
    return text


Id = Annotated[str, AfterValidator(_checked_id)]


class Topic(NamedTuple):
    """`aliquot/<bench>/<kind>` or `aliquot/<bench>/<kind>/<name>`."""

    bench: str
    kind: str
    name: str | None = None

    def __str__(self) -> str:
        stem = f"{ROOT}/{self.bench}/{self.kind}"
        return stem if self.name is None else f"{stem}/{self.name}"


def parse_topic(text: str) -> Topic | None:
    root, *levels = text.split("/", 3)
    return Topic(*levels) if root == ROOT and len(levels) >= 2 else None
