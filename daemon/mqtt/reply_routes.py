"""Where an answer goes, beside its usual topic, when the request had an MQTT 5 response topic."""

from collections.abc import Container

import structlog

from aliquot.bus.connection import ReplyTo
from aliquot.protocols.mqtt.commands import COMMANDS
from aliquot.protocols.mqtt.requests import Failure, Success
from aliquot.protocols.mqtt.topics import ROOT, SIMULATOR_ROOT, Topic, is_topic_name
from aliquot.protocols.mqtt.transactions import transaction_of

log = structlog.get_logger()

MAX_OPEN = 200
MAX_COPIES = 8
"""Of one request that still waits. A client may give each retry new correlation data."""


class ReplyRoutes:
    """Keeps the response topic and correlation data of each request until it is answered."""

    def __init__(self, bench: str) -> None:
        self._responses = str(Topic(bench, "response", ""))
        self._open: dict[tuple[str, str | None], list[ReplyTo]] = {}

    def add(self, command: str, payload: bytes, reply_to: ReplyTo | None, reserved: Container[str]) -> None:
        """`reserved` are further topics that no answer may go to, such as those of sensors."""
        if reply_to is None and not self._open:
            return
        reply_to = reply_to or ReplyTo(None, None)
        if (topic := reply_to.topic) is not None and (topic in reserved or not self._allows(command, topic)):
            remedy = f"Use one below {self._responses}, or one outside {ROOT}/."
            log.warning("response_topic_ignored", topic=topic[:200], remedy=remedy)
            reply_to = reply_to._replace(topic=None)
        routes = self._open.setdefault((command, transaction_of(payload)), [])
        routes.append(reply_to)
        del routes[:-MAX_COPIES]
        if len(self._open) > MAX_OPEN:
            del self._open[next(iter(self._open))]

    def take(self, command: str, answer: Success | Failure) -> list[ReplyTo]:
        """Each place for this answer, the usual topic first."""
        routes = self._open.pop(key := (command, answer.transaction), [])
        if isinstance(answer, Failure) and answer.code == "transaction_reused" and routes[1:]:
            self._open[key], routes = routes[:-1], routes[-1:]  # the first request still waits
        usual = self._responses + command
        places = dict.fromkeys(ReplyTo(topic or usual, correlation) for topic, correlation in routes)
        on_usual = [place for place in places if place.topic == usual and place.correlation is not None]
        return (on_usual or [ReplyTo(usual, None)]) + [place for place in places if place.topic != usual]

    def _allows(self, command: str, topic: str) -> bool:
        """A client must not be able to make the daemon publish state, events or another command's answer."""
        if not is_topic_name(topic) or topic.startswith("$"):
            return False
        if topic.startswith(self._responses):
            name = topic.removeprefix(self._responses)
            return name == command or name not in COMMANDS
        return topic.partition("/")[0] not in (ROOT, SIMULATOR_ROOT)
