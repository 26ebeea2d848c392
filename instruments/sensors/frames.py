"""Modbus requests and their replies as bytes. The only module that imports pymodbus.

Its framers and messages are used, but not its clients: they hide why a port would not open, take
a late RTU reply for the next one, and lose a reply that follows a stray byte or an unforeseen
echo. tests/instruments/sensors/test_pymodbus.py shows each.
"""

import logging
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu.mei_message import ReadDeviceInformationRequest, ReadDeviceInformationResponse
from pymodbus.pdu.register_message import ReadHoldingRegistersRequest, ReadInputRegistersRequest

# It would log every stray frame as an error. The poller reports a fault once, with its remedy.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

_RTU, _TCP = FramerRTU(DecodePDU(is_server=False)), FramerSocket(DecodePDU(is_server=False))
_UNDECODABLE = ModbusException, struct.error, LookupError


@dataclass(frozen=True, slots=True)
class ModbusReply:
    """The content of one Modbus reply."""

    exception: int | None = None
    """The code with which the unit refuses the request."""
    words: tuple[int, ...] = ()
    objects: Mapping[int, bytes] = field(default_factory=dict)
    """Device identification, by object id."""


class Query:
    """A request, and the search for its reply. `transaction` is `None` for RTU."""

    def __init__(self, request: ModbusPDU, unit_id: int, transaction: int | None, reply_start: bytes) -> None:
        request.dev_id, request.transaction_id = unit_id, transaction or 0
        self._request = request
        self._framer = _RTU if transaction is None else _TCP
        self.frame = self._framer.buildFrame(request)
        if transaction is None:
            function = request.function_code
            self._starts = [bytes([unit_id, function]) + reply_start, bytes([unit_id, function | 0x80])]
        else:
            self._starts = [self.frame[:4]]

    def reply_in(self, received: bytes) -> ModbusReply | None:
        """The reply, wherever it lies among an echo, noise and the replies to other requests."""
        for message in self._messages(self._without_echo(received)):
            if message.function_code == self._request.function_code | 0x80:
                return ModbusReply(exception=message.exception_code)
            if message.function_code != self._request.function_code:
                continue
            if isinstance(message, ReadDeviceInformationResponse):
                return ModbusReply(
                    objects={k: v for k, v in message.information.items() if isinstance(v, bytes)}
                )
            if len(message.registers) == self._request.count:
                return ModbusReply(words=tuple(message.registers))
        return None

    def noise_in(self, received: bytes) -> bytes:
        """What came in place of a reply, unless it is an echo or a sound frame that came late."""
        received = self._without_echo(received).lstrip(b"\x00" if self._framer is _RTU else b"")
        try:
            return b"" if self._framer.decode(received)[3] else received
        except _UNDECODABLE:
            return received

    def _without_echo(self, received: bytes) -> bytes:
        # Some RS-485 adapters hear themselves, and a request's CRC is as good as a reply's.
        return received.replace(self.frame, b"", 1)

    def _messages(self, received: bytes) -> Iterator[ModbusPDU]:
        for start in self._starts:
            offset = -1
            while (offset := received.find(start, offset + 1)) >= 0:
                try:
                    _, unit_id, _, body = self._framer.decode(received[offset:])
                    if body and unit_id == self._request.dev_id:
                        yield self._framer.decoder.decode(body)
                except _UNDECODABLE:
                    continue


def registers_query(unit_id: int, transaction: int | None, function: int, address: int, size: int) -> Query:
    kind = ReadHoldingRegistersRequest if function == 3 else ReadInputRegistersRequest
    return Query(kind(address=address, count=size), unit_id, transaction, bytes([2 * size]))


def identification_query(unit_id: int, transaction: int | None, object_id: int | None) -> Query:
    """Function 43/14, for one object or else for the basic three: vendor, product and revision."""
    access = 1 if object_id is None else 4
    request = ReadDeviceInformationRequest(access, object_id or 0)
    return Query(request, unit_id, transaction, bytes([0x0E, access]))
