"""A simulated bench, the real daemon in a process of its own, a broker, and a client to watch them.

    with LiveBench(tmp_path) as live:
        live.ask("start", device={"id": "P-1", "kind": "piston-pipette", "nominal_ul": 100}, repeats=2)
        measurement, truth = live.weigh(100)

Everything blocks; the bench has its own thread. In an async test, wrap calls in `asyncio.to_thread`
if the test's loop must keep turning. A weighing takes about 2.5 s, nearly all of it the detector's rest.
"""

import asyncio
import json
import signal
import socket
import subprocess
import sys
import threading
import uuid
from contextlib import ExitStack
from typing import NamedTuple

import tomli_w
from paho.mqtt.client import CallbackAPIVersion, Client, topic_matches_sub

from aliquot.config.mqtt import parse_url
from aliquot.instruments.simulator.bench import QUICK, Layout, SimulatedBench
from aliquot.instruments.simulator.connection import SimulatorClient
from aliquot.instruments.simulator.robot import Robot
from aliquot.instruments.simulator.technician import Technician
from tests.support.needs import free_port

DEADLINE_S = 45.0


class Message(NamedTuple):
    topic: str
    payload: object
    """Parsed, or the bytes if they are not JSON."""
    retained: bool


class Listener:
    """Keeps every message of these filters in `messages`. It reconnects, and the broker may come later."""

    def __init__(self, url, filters=("aliquot/#", "aliquot-sim/#")):
        self.messages = []
        self.diagnosis = lambda: ""
        self._news, self._subscribed = threading.Condition(), threading.Event()
        self._address = parse_url(url)
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        client.on_socket_open = lambda _c, _d, link: link.setsockopt(
            socket.IPPROTO_TCP, socket.TCP_NODELAY, 1
        )
        client.reconnect_delay_set(0.05, 0.1)
        client.on_connect = lambda *_: client.subscribe([(topic, 1) for topic in filters])
        client.on_subscribe = lambda *_: self._subscribed.set()
        client.on_disconnect = lambda *_: self._subscribed.clear()
        client.on_message = self._keep

    def __enter__(self):
        self._client.connect_async(self._address.host, self._address.port)
        self._client.loop_start()
        return self

    def __exit__(self, *_):
        client = self._client
        client.disconnect()
        client.loop_stop()
        # paho closes its own sockets only when it is collected, and in a cycle that ends in a warning.
        client.on_connect = client.on_subscribe = client.on_disconnect = client.on_message = None

    def mark(self):
        """For `since`: only what arrives from now on."""
        return len(self.messages)

    def seen(self, topic_filter, since=0):
        return [m.payload for m in self.messages[since:] if topic_matches_sub(topic_filter, m.topic)]

    def wait(self, topic_filter, where=None, *, since=0, timeout_s=DEADLINE_S, **keys):
        """The first payload, past or to come, that has these keys and for which `where` holds."""
        found, position = [], since

        def look():
            nonlocal position
            fresh, position = self.seen(topic_filter, position), len(self.messages)
            found.extend(
                payload
                for payload in fresh
                if all(isinstance(payload, dict) and payload.get(key) == keys[key] for key in keys)
                and (where is None or where(payload))
            )
            return found

        with self._news:
            if not self._news.wait_for(look, timeout_s):
                last = self.seen(topic_filter)[-1:]
                raise AssertionError(
                    f"no {topic_filter} {keys} in {timeout_s} s; last {last}{self.diagnosis()}"
                )
        return found[0]

    def publish(self, topic, payload, retain=False):
        assert self._subscribed.wait(DEADLINE_S), f"no broker{self.diagnosis()}"
        body = payload if isinstance(payload, bytes | str) else json.dumps(payload)
        self._client.publish(topic, body, qos=1, retain=retain)

    def request(self, stem, command, **keys):
        """The whole answer to `<stem>/request/<command>`."""
        keys, since = {"transaction": str(uuid.uuid4()), **keys}, self.mark()
        self.publish(f"{stem}/request/{command}", keys)
        return self.wait(f"{stem}/response/{command}", since=since, transaction=keys["transaction"])

    def _keep(self, _client, _data, message):
        try:
            payload = json.loads(message.payload)
        except (ValueError, RecursionError):
            payload = message.payload
        with self._news:
            self.messages.append(Message(message.topic, payload, message.retain))
            self._news.notify_all()


class Simulation:
    """A simulated bench with its robot on a broker, in a thread of its own. No daemon."""

    def __init__(self, folder, url, technician=False, **layout):
        self.bench = SimulatedBench(folder, Layout(**{"traits": QUICK, "delivery_s": 0.1, **layout}))
        self.robot, self._url, self._technician = Robot(self.bench), url, technician
        self._up, self._failure = threading.Event(), None
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self):
        self._thread.start()
        self._up.wait()
        if self._failure:
            raise self._failure
        return self

    def __exit__(self, *_):
        if not self._failure:
            self._loop.call_soon_threadsafe(self._stop.set)
        self._thread.join()
        if self._failure:
            raise self._failure

    def run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(DEADLINE_S)

    def _run(self):
        try:
            asyncio.run(self._serve())
        except Exception as error:
            self._failure = error
        self._up.set()

    async def _serve(self):
        self._loop, self._stop = asyncio.get_running_loop(), asyncio.Event()
        bus = SimulatorClient(self._url, self.bench.id)
        workers = [self.robot, *([Technician(self.bench)] if self._technician else [])]
        jobs = [worker.serve(bus) for worker in workers]
        async with self.bench, bus, asyncio.TaskGroup() as group:
            tasks = [group.create_task(job) for job in jobs]
            self._up.set()
            await self._stop.wait()
            for task in tasks:
                task.cancel()


class LiveBench:
    """Entered, the daemon is online, its instruments too, and the room is ready.

    `broker`: a Mosquitto (the fixture) or a URL; by default the daemon's embedded one on a free port.
    `config`: tables merged into the bench's own; None as a value removes a key. `self.config` is written
    anew at each `start`. `technician`: hands-free runs are done by the simulated technician.
    `start=False` leaves the daemon to the test. Other keys are a `Layout`'s: id, balances, channels,
    protocol, tcp, sensors, traits, delivery_s, seed.
    """

    def __init__(self, folder, *, broker=None, config=None, technician=False, start=True, **layout):
        port = None if broker else free_port()
        self.url = getattr(broker, "url", broker) or f"mqtt://127.0.0.1:{port}"
        self.folder, self.config_path, self.state_dir = folder, folder / "bench.toml", folder / "state"
        self._simulation = Simulation(folder, self.url, technician, **layout)
        self.bench, self.id = self._simulation.bench, self._simulation.bench.id
        self.mqtt = Listener(self.url)
        self.mqtt.diagnosis = lambda: f"\nThe daemon's log ends:\n{self.log()[-3000:]}"
        self.process = None
        own = {"mqtt": {"url": self.url}} if broker else {"broker": {"port": port}}
        self._changes, self._starts = [own, {"room": {"min_history_s": 0}}, config or {}], start

    def __enter__(self):
        with ExitStack() as stack:
            stack.enter_context(self._simulation)
            stack.enter_context(self.mqtt)
            stack.callback(self.kill)
            self.config = self.bench.config()
            for change in self._changes:
                _merge(self.config, change)
            self.write_config()
            if self._starts:
                self.start()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def write_config(self):
        self.config_path.write_text(tomli_w.dumps(self.config), encoding="utf-8")

    def start(self, wait="ready", under=(), **popen):
        """Start the daemon, also after `kill` or `stop`, and wait for "ready", "online" or None.

        `under` is a command that runs it, such as strace. Other keys go to Popen, such as env or preexec_fn.
        """
        self.write_config()
        since = self.mqtt.mark()
        sessions = {status.get("session") for status in self.seen("status") if isinstance(status, dict)}
        command = [*under, sys.executable, "-m", "aliquot.daemon", "run", self.config_path]
        with (self.folder / "daemon.log").open("ab") as log:
            self.process = subprocess.Popen(command, stderr=log, **popen)
        if wait:
            self.wait("status", lambda status: status["session"] not in sessions, state="online")
        if wait == "ready":
            self.wait("conditions", since=since, ready=True)
            since = self.mqtt.mark()
            for name in self.config.get("balances", {}):
                self.wait(f"balance/{name}", since=since)
            self.mqtt.wait(f"aliquot-sim/{self.id}/status", state="online")

    def kill(self):
        """As a power cut would."""
        self.stop(signal.SIGKILL)

    def stop(self, number=signal.SIGTERM):
        """Returns the exit status."""
        if self.process:
            self.process.send_signal(number)
            return self.process.wait(DEADLINE_S)
        return None

    def restart(self):
        self.kill()
        self.start()

    def log(self):
        path = self.folder / "daemon.log"
        return path.read_text(errors="replace") if path.exists() else ""

    def topic(self, tail):
        return f"aliquot/{self.id}/{tail}"

    def seen(self, tail, since=0):
        return self.mqtt.seen(self.topic(tail), since)

    def latest(self, tail):
        return (self.seen(tail) or [None])[-1]

    def wait(self, tail, where=None, **keys):
        """As `Listener.wait`, below this bench: `wait("event/measurement", index=2)`."""
        return self.mqtt.wait(self.topic(tail), where, **keys)

    def request(self, command, **keys):
        """The daemon's whole answer. A transaction is made up unless given."""
        return self.mqtt.request(f"aliquot/{self.id}", command, **keys)

    def ask(self, command, **keys):
        """The `data` of an answer that must be `ok`."""
        answer = self.request(command, **keys)
        assert answer["status"] == "ok", answer
        return answer["data"]

    def hand(self, command, **keys):
        """A command of the robot, such as `hand("deliver", volume_ul=100)`. It needs no broker."""
        return self.run(self._simulation.robot.perform(command, keys))

    def run(self, coroutine):
        """In the bench's own loop."""
        return self._simulation.run(coroutine)

    def weigh(self, volume_ul, balance=None, **keys):
        """One triggered cycle: the measurement, and what was really delivered (volume_ul, mass_mg)."""
        at = {"balance": balance} if balance else {}
        self.ask("tare", **at)
        truth = self.hand("deliver", volume_ul=volume_ul, **at, **keys)["deliveries"][0]
        return self.ask("gross", **at), truth


def _merge(tables, changes):
    for key, value in changes.items():
        if value is None:
            tables.pop(key, None)
        elif isinstance(value, dict):
            _merge(tables.setdefault(key, {}), value)
        else:
            tables[key] = value
