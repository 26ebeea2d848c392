"""A client's connection to a broker, kept up by one thread. Requests are in `session`.

paho's own thread and reconnect are not used: they would send, long after, what was published
during an outage. Each connection has a new client, and all of them live on the one thread.
"""

import contextlib
import itertools
import logging
import selectors
import socket
import ssl
import threading
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Self

from paho.mqtt.client import Client, MQTTMessage, topic_matches_sub
from paho.mqtt.reasoncodes import ReasonCode

from aliquot.bus.client import CONNECT_TIMEOUT_S, new_client, why_refused, why_tls_failed, why_unreachable
from aliquot.config.mqtt import MqttSettings, parse_url
from aliquot.metrology.errors import InputError

log = logging.getLogger(__name__)

RETRY_S = 0.5
RESUBSCRIBE_S = 2.0
TURN_S = 0.1


class Message(NamedTuple):
    topic: str
    payload: bytes
    retained: bool


class ThreadedConnection:
    """Every method may be called from any thread. Callbacks run on the wire's own, and must not block."""

    def __init__(self, broker: MqttSettings | str) -> None:
        if isinstance(broker, str):
            try:
                parse_url(broker)
            except InputError as error:
                raise InputError(f"The broker's URL cannot be used: {error}.") from None
            broker = MqttSettings(url=(broker,))
        new_client(broker, parse_url(broker.url[0]))  # a bad password file or certificate shows now
        self._settings = broker
        self.problem: str | None = f"{broker.url[0]}: not connected yet."
        """Why there is no connection, with the remedy; `None` while there is one."""
        self._listeners: dict[str, list[Callable[[Message], object]]] = {}
        self._watchers: list[Callable[[str | None], object]] = []
        self._calls: deque[Callable[[], object]] = deque()
        self._client: Client | None = None  # only while the broker has accepted it
        self._asked: dict[int | None, str] = {}
        self._granted: set[str] = set()
        self._refused: dict[str, float] = {}  # with the time to ask again: a cluster may refuse for a moment
        self._reason = ""
        self._closing = False
        self._bell: socket.socket | None = None
        self._thread = threading.Thread(target=self._run, name="aliquot-mqtt", daemon=True)

    def start(self) -> None:
        """Returns at once, and connects, and reconnects, until it is closed."""
        self._thread.start()

    def close(self) -> None:
        self._closing = True
        self._call(lambda: None)
        if self._thread.is_alive() and threading.current_thread() is not self._thread:
            self._thread.join(CONNECT_TIMEOUT_S + 1)  # a name look-up cannot be cut short

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def subscribe(self, topics: str, listener: Callable[[Message], object]) -> Callable[[], None]:
        """Returns what ends it. Filters that overlap, and a reconnect, can bring a message twice."""

        def add() -> None:
            self._listeners.setdefault(topics, []).append(listener)
            self._ask_for(topics)  # also if others listen already, so that what is retained comes again

        def remove() -> None:
            if listener in (listeners := self._listeners.get(topics, [])):
                listeners.remove(listener)
                if not listeners:
                    del self._listeners[topics]
                    self._granted.discard(topics)
                    if self._client:
                        self._client.unsubscribe(topics)

        levels = topics.split("/")
        if not topics or "#" in levels[:-1] or any(len(s) > 1 and {"+", "#"} & set(s) for s in levels):
            raise InputError(f"{topics!r} is no topic filter. + stands for a whole level, # for the rest.")
        self._call(add)
        return partial(self._call, remove)

    def watch(self, watcher: Callable[[str | None], object]) -> None:
        """It is given `problem` now, and whenever that changes."""

        def add() -> None:
            self._watchers.append(watcher)
            watcher(self.problem)

        self._call(add)

    def publish(self, topic: str, payload: bytes, *, qos: int = 1, retain: bool = False) -> None:
        """Without a connection it is dropped, never kept for later."""
        if self.problem is None:
            self._call(partial(self._send, topic, payload, qos, retain))

    def _turn(self) -> None:
        """After anything has happened, and at least ten times a second except while connecting."""

    def _call(self, call: Callable[[], object]) -> None:
        self._calls.append(call)
        if bell := self._bell:
            with contextlib.suppress(OSError):  # full, so it rings already; or closed
                bell.send(b"!")

    def _send(self, topic: str, payload: bytes, qos: int = 1, retain: bool = False) -> None:
        if self._client:
            self._client.publish(topic, payload, qos, retain)

    def _ask_for(self, topics: str) -> None:
        if self._client:
            # With a clean session QoS 1 adds nothing, and on NATS it can hang for a minute on a dead node.
            self._asked[self._client.subscribe(topics, 0)[1]] = topics

    def _ask_again(self) -> None:
        for topics, due_s in tuple(self._refused.items()):
            if topics not in self._listeners or topics in self._granted:
                del self._refused[topics]
            elif time.monotonic() >= due_s and topics not in self._asked.values():
                self._ask_for(topics)

    def _run(self) -> None:
        ear, self._bell = socket.socketpair()
        with ear, self._bell:
            self._bell.setblocking(False)
            urls = self._settings.url
            for turn, url in enumerate(itertools.cycle(urls), 1):
                if self._closing:
                    break
                self._serve(url, ear)
                self._client = None
                self._asked.clear()
                self._granted.clear()
                self._set_problem(f"{url}: {'closed.' if self._closing else self._reason}")
                until_s = time.monotonic() + (0 if turn % len(urls) else RETRY_S)
                self._work()
                while time.monotonic() < until_s and not self._closing:
                    _wait(ear, None)
                    self._work()
        self._work()

    def _serve(self, url: str, ear: socket.socket) -> None:
        """One connection, to its end."""
        self._reason = "the broker closed the connection, or went silent. See its log."
        try:
            client = new_client(self._settings, address := parse_url(url))
            client.on_connect = self._on_connect
            client.on_subscribe = self._on_subscribe
            client.on_message, client.on_log = self._on_message, self._on_log
            client.max_inflight_messages_set(0)
            client.connect(address.host, address.port, self._settings.keepalive_s)
        except (OSError, InputError) as error:
            self._reason = why_unreachable(error) if isinstance(error, OSError) else str(error)
            return
        deadline_s = time.monotonic() + CONNECT_TIMEOUT_S
        try:
            while client.socket() and not self._closing:
                if _wait(ear, client):
                    client.loop_read()
                self._work()
                if client.want_write():
                    client.loop_write()
                client.loop_misc()
                if self._client is None and time.monotonic() > deadline_s:
                    self._reason = "no MQTT answer. Check the URL's scheme and port."
                    return
            self._work()
            client.disconnect()
        except Exception as error:  # paho, given bytes that are not MQTT
            self._reason = f"that was not MQTT ({error!r}). Check the URL's scheme and port."
        finally:
            if link := client.socket():
                link.close()

    def _work(self) -> None:
        while self._calls:
            _guarded(self._calls.popleft())
        self._ask_again()
        _guarded(self._turn)

    def _set_problem(self, problem: str | None) -> None:
        if problem != self.problem:
            self.problem = problem
            for watcher in self._watchers:
                _guarded(partial(watcher, problem))

    def _on_connect(self, client: Client, _data: object, _flags: object, code: ReasonCode, _: object) -> None:
        def begin() -> None:
            self._client, client.on_log = client, None  # paho formats every line, wanted or not
            for topics in self._listeners:
                self._ask_for(topics)
            self._set_problem(None)

        if code.is_failure:
            self._reason = why_refused(code)
        else:
            self._calls.append(begin)

    def _on_subscribe(self, _c: Client, _data: object, mid: int, codes: list[ReasonCode], _: object) -> None:
        if (topics := self._asked.pop(mid, None)) in self._listeners:
            if not any(code.is_failure for code in codes):
                self._granted.add(topics)
                return
            if topics not in self._refused:
                log.warning("The broker refuses a subscription to %s. Allow it in the broker's ACL.", topics)
            self._refused[topics] = time.monotonic() + RESUBSCRIBE_S

    def _on_message(self, _client: Client, _data: object, message: MQTTMessage) -> None:
        with contextlib.suppress(UnicodeDecodeError):  # no topic of ours
            heard = Message(message.topic, bytes(message.payload), bool(message.retain))
            self._calls.append(partial(self._dispatch, heard))

    def _dispatch(self, message: Message) -> None:
        for topics, listeners in self._listeners.items():
            if topic_matches_sub(topics, message.topic):
                for listener in listeners:
                    _guarded(partial(listener, message))

    def _on_log(self, _client: Client, _data: object, _level: int, text: str) -> None:
        # TLS 1.3 refuses a client certificate after the handshake, and paho tells only its log.
        if "[SSL" in text:
            self._reason = why_tls_failed(text.partition(": ")[2])


def _wait(ear: socket.socket, client: Client | None) -> bool:
    """Until there is something to do. Returns whether the client has something to read."""
    link = client.socket() if client else None
    if isinstance(link, ssl.SSLSocket) and link.pending():  # decrypted already, so select cannot see it
        return True
    with selectors.DefaultSelector() as selector:
        selector.register(ear, selectors.EVENT_READ)
        if client and link:
            selector.register(link, selectors.EVENT_READ | selectors.EVENT_WRITE * client.want_write())
        readable = [key.fileobj for key, events in selector.select(TURN_S) if events & selectors.EVENT_READ]
    if ear in readable:
        ear.recv(4096)
    return link in readable


def _guarded(call: Callable[[], object]) -> None:
    try:
        call()
    except Exception:
        log.exception("A callback failed. The session goes on.")
