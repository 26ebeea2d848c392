"""The real link, publisher and journal without a bench; a network to cut; and a client made of bare bytes."""

import asyncio
import json
import time
import uuid
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime

from aliquot.config.mqtt import MqttSettings, parse_url
from aliquot.daemon.mqtt.link import BrokerLink
from aliquot.daemon.mqtt.publisher import Publisher, encode_answer
from aliquot.protocols.mqtt import events
from aliquot.protocols.mqtt.requests import Success
from aliquot.protocols.mqtt.state import BenchStatus, Weight
from aliquot.records.journal.entries import Draft
from aliquot.records.journal.store import Journal


async def until(condition, timeout_s=30):
    async with asyncio.timeout(timeout_s):
        while not (found := condition()):  # noqa: ASYNC110
            await asyncio.sleep(0.01)
    return found


def state(mass_g):
    """Something small to retain."""
    return Weight.model_construct(mass_g=mass_g)


class Daemon:
    """`request/get_run` is answered with `size` bytes, and any other with the status."""

    def __init__(self, folder, url, bench="b1", **keys):
        folder.mkdir(exist_ok=True)
        self.bench, self.session, self._born_s = bench, uuid.uuid4().hex, time.monotonic()
        self.journal = Journal.for_writing(folder)
        self.publisher, self.acknowledged, self.requests, self.sensed = (
            Publisher(bench, self.journal),
            0,
            [],
            [],
        )
        self.publisher.on_acknowledged = lambda seq: setattr(self, "acknowledged", seq)
        sensors = {"zigbee2mqtt/bench-1": [lambda _topic, payload, _retained: self.sensed.append(payload)]}
        self.link = BrokerLink(
            MqttSettings(url=url, **keys), self.publisher, self.status, self.answer, sensors
        )

    async def __aenter__(self):
        self.task = asyncio.create_task(self.link.run())
        return self

    async def __aexit__(self, *_):
        await self.kill()
        self.journal.db.close()

    async def kill(self):
        if self.task.cancel():
            with suppress(asyncio.CancelledError):
                await self.task

    async def online(self):
        await until(lambda: self.task.result() if self.task.done() else self.link.problem is None)

    def status(self):
        return BenchStatus(
            state="online",
            time=datetime.now(UTC),
            bench=self.bench,
            version="1",
            session=self.session,
            uptime_s=time.monotonic() - self._born_s,
            lab=None,
            simulated=True,
            balances=("main",),
            sensors=(),
            procedure="dkd-r-8-1",
            procedures=(),
            storage_error=None,
        )

    def tare(self, count=1):
        return self._append([(events.TareTaken(run_id=None, balance="main", tare_g=1.0), None)] * count)

    def finish(self, size):
        """The last event of a run, with a result of about this many bytes."""
        run_id = uuid.uuid4().hex
        keys = {"balance": "main", "balances": ("main",), "device_id": "P-1", "verdict": "pass"}
        event = events.RunFinished(run_id=run_id, certificate_number=run_id, **keys)
        result = {"size": size, "text": "x" * size, "request": {"simulated": True}, "points": []}
        return self._append([(event, {"result": result | {"full_calibration": True}})])

    def _append(self, drafts):
        entries = self.journal.append(self.bench, [Draft(datetime.now(UTC), *draft) for draft in drafts])
        self.publisher.journal_grew()
        return entries[-1].seq

    def answer(self, command, payload, _retained):
        self.requests.append(command)
        keys = json.loads(payload)
        data = {"text": "x" * keys["size"]} if "size" in keys else self.status().model_dump(mode="json")
        answer = Success(transaction=keys["transaction"], data=data)
        self.publisher.respond(command, answer, encode_answer(answer))


def numbers(listener):
    """The `seq` of each event heard, in the order of first arrival."""
    return list(dict.fromkeys(event["seq"] for event in listener.seen("aliquot/+/event/#")))


class Network:
    """A proxy on loopback. Once cut it swallows all, and the connections of that time stay dead."""

    def __init__(self, url):
        self._port, self._era, self._up, self._tasks, self.connections = parse_url(url).port, 0, True, [], 0
        self.hangs_up_on = None
        self._writers = []

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._accept, "127.0.0.1", 0)
        self.url = f"mqtt://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_):
        await asyncio.sleep(0.02)  # for a connection that is just being accepted
        self._server.close()
        for writer in self._writers:
            writer.transport.abort()
        await asyncio.gather(*self._tasks)

    def cut(self):
        self._up, self._era = False, self._era + 1

    def mend(self):
        self._up = True

    async def _accept(self, reader, writer):
        self._tasks.append(asyncio.current_task())
        self._writers.append(writer)
        self.connections += 1
        era = self._era if self._up else None
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._port)
        self._writers.append(far_writer)
        await asyncio.gather(self._carry(reader, far_writer, era), self._carry(far_reader, writer, era))

    async def _carry(self, reader, writer, era):
        with suppress(OSError):
            while data := await reader.read(2**16):
                if self.hangs_up_on and self.hangs_up_on in data:
                    break
                if era == self._era and not writer.is_closing():
                    writer.write(data)
        if era == self._era:
            writer.close()


def text(value):
    data = value.encode() if isinstance(value, str) else value
    return len(data).to_bytes(2) + data


def frame(first, body=b""):
    length, size = bytearray(), len(body)
    while True:
        size, digit = divmod(size, 128)
        length.append(digit + 128 * bool(size))
        if not size:
            return bytes([first, *length]) + body


def hello(client_id="", keepalive_s=0, will=None, login=(), version=4):
    flags = 0x02 | (0x24 if will else 0) | (0xC0 if login else 0)
    body = text("MQTT") + bytes([version, flags]) + keepalive_s.to_bytes(2) + text(client_id)
    return frame(0x10, body + b"".join(map(text, (*(will or ()), *login))))


def publish(topic, payload, qos=0, retain=False):
    return frame(0x30 | qos << 1 | retain, text(topic) + (b"\0\1" if qos else b"") + payload)


class Raw:
    def __init__(self, reader, writer):
        self.reader, self.writer, self.send = reader, writer, writer.write

    async def packet(self):
        async with asyncio.timeout(30):
            first, size, scale = (await self.reader.readexactly(1))[0], 0, 1
            while (digit := (await self.reader.readexactly(1))[0]) > 127:
                size, scale = size + (digit - 128) * scale, scale * 128
            return first, await self.reader.readexactly(size + digit * scale)

    async def subscribe(self, *filters, qos=1):
        self.send(frame(0x82, b"\0\1" + b"".join(text(topics) + bytes([qos]) for topics in filters)))
        first, body = await self.packet()
        assert first == 0x90
        return list(body[2:])

    async def messages(self):
        """All up to the answer to a ping: topic, payload, QoS and retain flag."""
        self.send(frame(0xC0))
        found = []
        while (packet := await self.packet())[0] != 0xD0:
            first, body = packet
            if first >> 4 == 3:
                qos, end = first >> 1 & 3, 2 + int.from_bytes(body[:2])
                found.append((body[2:end].decode(), body[end + 2 * bool(qos) :], qos, bool(first & 1)))
        return found

    async def ended(self):
        async with asyncio.timeout(30):
            with suppress(ConnectionError):
                await self.reader.read()
        return True


@asynccontextmanager
async def raw_clients(port):
    """Gives what opens one. With `greeting`, it has been answered with `code`."""
    opened = []

    async def connect(greeting=b"", code=0):
        opened.append(client := Raw(*await asyncio.open_connection("127.0.0.1", port)))
        if greeting:
            client.send(greeting)
            assert await client.packet() == (0x20, bytes([0, code]))
        return client

    try:
        yield connect
    finally:
        for client in opened:
            client.writer.transport.abort()
