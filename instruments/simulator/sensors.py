"""Simulated room sensors of every built-in model, speaking their own bytes on a port."""

import asyncio
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Literal

from aliquot.instruments.simulator import sensor_registers, sensor_text
from aliquot.instruments.simulator.ports import PtyPort, Send, SimulatedPort, TcpPort
from aliquot.instruments.simulator.sensor_state import SimulatedRoom, SimulatedSensor
from aliquot.metrology.errors import InputError

__all__ = ["SimulatedRoom", "SimulatedSensor", "Via", "serve_sensors"]

Via = Literal["tcp", "pty", "rtu-over-tcp"]


def serve_sensors(
    *sensors: SimulatedSensor, via: Via = "tcp", path: Path | None = None, port: int = 0, echo: bool = False
) -> SimulatedPort:
    """The port of one text sensor or of several Modbus units, for an `async with`.

    A pty appears at `path` and a server listens on `port`, if given. With `echo` every request
    comes back first, as from some RS-485 adapters or a sensor in full duplex.
    """
    is_modbus = all(sensor.description.modbus for sensor in sensors)
    if not is_modbus and (len(sensors) > 1 or via == "rtu-over-tcp"):
        raise InputError("a sensor that speaks text needs a pty or a tcp port to itself")

    async def serve(reader: asyncio.StreamReader, send: Send) -> None:
        queues = {sensor: _ReplyQueue(send) for sensor in sensors}

        def answer(sensor: SimulatedSensor, reply: bytes) -> None:
            if not sensor.silent:
                queues[sensor].post(reply, sensor.delay_s)

        pending = b""
        try:
            while data := await reader.read(4096):
                if echo:
                    send(data)
                pending = (pending + data)[-4096:]
                if is_modbus:
                    pending = _answer_frames(pending, sensors, via == "tcp", answer)
                    continue
                *requests, pending = pending.replace(b"\n", b"\r").split(b"\r")
                for request in filter(None, requests):
                    answer(sensors[0], sensor_text.reply(sensors[0], request.decode("latin-1")))
        finally:
            for queue in queues.values():
                queue.close()

    return PtyPort(serve, path) if via == "pty" else TcpPort(serve, port, via)


def _answer_frames(
    pending: bytes,
    sensors: Sequence[SimulatedSensor],
    is_tcp: bool,
    answer: Callable[[SimulatedSensor, bytes], None],
) -> bytes:
    requests, rest = (sensor_registers.tcp_requests if is_tcp else sensor_registers.rtu_requests)(pending)
    for request in requests:
        for sensor in sensors:
            if sensor.unit_id == request.unit_id:
                answer(sensor, sensor_registers.reply(sensor, request))
    return rest


class _ReplyQueue:
    """One instrument's replies, each sent when it is due and none before an earlier one."""

    def __init__(self, send: Send) -> None:
        self._send, self._loop = send, asyncio.get_running_loop()
        self._waiting: deque[tuple[float, bytes]] = deque()
        self._timer: asyncio.TimerHandle | None = None

    def post(self, reply: bytes, delay_s: float) -> None:
        self._waiting.append((self._loop.time() + delay_s, reply))
        self._flush()

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()

    def _flush(self) -> None:
        self.close()
        while self._waiting and self._waiting[0][0] <= self._loop.time():
            self._send(self._waiting.popleft()[1])
        if self._waiting:
            self._timer = self._loop.call_at(self._waiting[0][0], self._flush)
