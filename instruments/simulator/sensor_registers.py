"""The Modbus side of a simulated sensor. Its framing is not the poller's, so each checks the other."""

import math
import struct
from typing import NamedTuple

from aliquot.instruments.simulator.sensor_state import SimulatedSensor
from aliquot.protocols.sensors.description import ModbusMap, Register

_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS, _ILLEGAL_VALUE = 1, 2, 3


class ModbusRequest(NamedTuple):
    """One Modbus request without its framing."""

    unit_id: int
    body: bytes
    """The function code and its data."""
    transaction: bytes | None = None
    """`None` for RTU."""


def with_crc(frame: bytes) -> bytes:
    """Modbus over Serial Line 1.02, section 6.2.2."""
    crc = 0xFFFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ (0xA001 if crc & 1 else 0)
    return frame + crc.to_bytes(2, "little")


def rtu_requests(data: bytes) -> tuple[list[ModbusRequest], bytes]:
    """The whole requests in `data`, and the rest. Bytes that start no valid frame are skipped."""
    requests: list[ModbusRequest] = []
    while len(data) >= (size := 7 if data[1:2] == b"\x2b" else 8):
        if with_crc(data[: size - 2]) == data[:size]:
            requests.append(ModbusRequest(data[0], data[1 : size - 2]))
            data = data[size:]
        else:
            data = data[1:]
    return requests, data


def tcp_requests(data: bytes) -> tuple[list[ModbusRequest], bytes]:
    requests: list[ModbusRequest] = []
    while len(data) >= 8:
        size = 6 + int.from_bytes(data[4:6])
        if data[2:4] != b"\0\0" or not 8 <= size <= 260:
            return requests, b""
        if len(data) < size:
            break
        requests.append(ModbusRequest(data[6], data[7:size], data[:2]))
        data = data[size:]
    return requests, data


def reply(sensor: SimulatedSensor, request: ModbusRequest) -> bytes:
    layout, function = sensor.description.modbus, request.body[0]
    outcome: bytes | int = _ILLEGAL_FUNCTION
    if layout and function == layout.function:
        outcome = _read(_registers(sensor, layout), request.body[1:])
    elif layout and layout.device_identification and request.body[:2] == b"\x2b\x0e":
        outcome = _identification(sensor, request.body[2:])
    body = bytes([function | 0x80, outcome]) if isinstance(outcome, int) else bytes([function]) + outcome
    if request.transaction is None:
        return with_crc(bytes([request.unit_id]) + body)
    return request.transaction + struct.pack(">HHB", 0, len(body) + 1, request.unit_id) + body


def _read(registers: dict[int, bytes], data: bytes) -> bytes | int:
    address, count = int.from_bytes(data[:2]), int.from_bytes(data[2:])
    if len(data) != 4 or not 1 <= count <= 125:
        return _ILLEGAL_VALUE
    wanted = range(address, address + count)
    if not all(place in registers for place in wanted):
        return _ILLEGAL_ADDRESS
    return bytes([2 * count]) + b"".join(registers[place] for place in wanted)


def _registers(sensor: SimulatedSensor, layout: ModbusMap) -> dict[int, bytes]:
    registers: dict[int, bytes] = {}

    def put(address: int, data: bytes) -> None:
        registers.update((address + index // 2, data[index : index + 2]) for index in range(0, len(data), 2))

    addresses = [source.address for source in layout.sources.values()]
    put(min(addresses), bytes(2 * (max(addresses) - min(addresses))))  # derived quantities lie between
    for channel in range(1, sensor.description.channels + 1):
        for kind, source in layout.sources.items():
            data = _encoded(source, sensor.reading(kind, channel))
            swapped = data[2:] + data[:2] if layout.word_order == "low-first" else data
            put(source.address + (channel - 1) * source.count, swapped)
    for index, health in enumerate(layout.health):
        put(health.address, (health.healthy ^ (index == 0 and bool(sensor.failed))).to_bytes(2))
    if place := layout.serial_number:
        if place.type == "bcd":
            digits = "".join(filter("0123456789".__contains__, sensor.serial_number))
            put(place.address, bytes.fromhex(digits.zfill(4 * place.count)[-4 * place.count :]))
        else:
            put(place.address, sensor.serial_number.encode().ljust(2 * place.count, b"\0")[: 2 * place.count])
    return registers


def _encoded(source: Register, value: float | None) -> bytes:
    if source.type == "float32":
        return struct.pack(">f", math.nan if value is None else value / source.scale)
    bits = 16 * source.count
    largest = (1 << bits - 1) - 1
    if value is None or not math.isfinite(value):
        number = int(source.errors[0]) if source.errors else largest  # where none is known, full scale
    else:
        number = max(-largest, min(round(value / source.scale), largest))
    return (number % (1 << bits)).to_bytes(bits // 8)


def _identification(sensor: SimulatedSensor, data: bytes) -> bytes | int:
    if len(data) != 2:
        return _ILLEGAL_VALUE
    access, object_id = data
    vendor, _, product = sensor.model.partition("-")
    objects = {0: vendor.title(), 1: product.upper(), 2: "1.2.0", 0x80: sensor.serial_number[:100]}
    if access == 4 and object_id not in objects:
        return _ILLEGAL_ADDRESS
    chosen = {key: objects[key].encode() for key in ([object_id] if access == 4 else [0, 1, 2])}
    listing = b"".join(bytes([key, len(text)]) + text for key, text in chosen.items())
    return bytes([0x0E, access, 0x83, 0, 0, len(chosen)]) + listing
