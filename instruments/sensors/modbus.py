"""Reads Modbus sensors, one request at a time: RTU, TCP, and RTU over TCP."""

import itertools

from aliquot.config.ports import NetworkPort, SerialPort, SerialSetting
from aliquot.config.sensors import SensorSettings
from aliquot.instruments.sensors.frames import ModbusReply, Query, identification_query, registers_query
from aliquot.instruments.sensors.interfaces import LATEST_REPLY_S, NoReadingError, SensorLink
from aliquot.instruments.status import Identity
from aliquot.protocols.sensors.description import ModbusMap
from aliquot.protocols.sensors.late_replies import LateReplies, Shape
from aliquot.protocols.sensors.registers import Block, RegisterPlan, decode_text
from aliquot.protocols.sensors.values import Values, printable

_SHORTEST_GAP_S = 0.005
_KEPT_BYTES = 1024  # four frames of the longest kind
_PRODUCT, _REVISION, _SERIAL_NUMBER = 0x01, 0x02, 0x80  # objects of function 43/14

# Modbus Application Protocol 1.1b3, section 7.
_EXCEPTIONS = {
    1: "does not know function {function}. Check `model`, and that `unit_id` is this sensor's",
    2: "has no register {address:#06x}. Check `model`, and that `unit_id` is this sensor's",
    3: "refuses the read at {address:#06x}. Check `model`, and that `unit_id` is this sensor's",
    4: "reports a failure. Check its probe and power",
    6: "is busy. Check that no other program polls it",
    10: "cannot be reached by the gateway. Check `unit_id` and the gateway's routing",
    11: "does not answer the gateway. Check `unit_id`, the gateway's serial settings and the wiring",
}
_TRANSIENT = (4, 5, 6, 10, 11)  # exceptions that the next try may not meet


class ModbusLine:
    """One Modbus port, with the late replies that its units may still send."""

    def __init__(self, port: SerialPort | NetworkPort, setting: SerialSetting) -> None:
        self._port, self._setting = port, setting
        self._is_rtu = isinstance(port, SerialPort) or port.scheme == "rtu-over-tcp"
        self._gap_s = max(3.5 * setting.character_s, _SHORTEST_GAP_S)  # the silence that ends an RTU frame
        self._transactions = itertools.count()
        self._late_replies: dict[int, LateReplies] = {}

    def connected(self) -> None:
        """Late replies are still expected, since a converter passes them on to the next connection."""

    def drop_unasked(self, data: bytes) -> None:
        """Drops a late reply or noise."""

    async def registers(
        self, link: SensorLink, unit_id: int, function: int, block: Block, timeout_s: float
    ) -> ModbusReply:
        shape = Shape(function, block.size)
        if not self._is_rtu:  # the transaction number tells replies apart
            query = registers_query(unit_id, self._transaction(), function, *block)
            return await self._ask(link, unit_id, query, timeout_s)
        if unit_id not in self._late_replies:
            self._late_replies[unit_id] = LateReplies(max(LATEST_REPLY_S, 5 * timeout_s))
        if marker := self._late_replies[unit_id].marker(shape, link.now()):
            await self._ask_rtu(link, unit_id, marker, block.address, timeout_s)
        return await self._ask_rtu(link, unit_id, shape, block.address, timeout_s)

    async def identification(
        self, link: SensorLink, unit_id: int, object_id: int | None, timeout_s: float
    ) -> ModbusReply:
        query = identification_query(unit_id, self._transaction(), object_id)
        return await self._ask(link, unit_id, query, timeout_s)

    def _transaction(self) -> int | None:
        return None if self._is_rtu else next(self._transactions) % 0xFFFF + 1

    async def _ask_rtu(
        self, link: SensorLink, unit_id: int, shape: Shape, address: int, timeout_s: float
    ) -> ModbusReply:
        query = registers_query(unit_id, None, shape.function, address, shape.size)
        late_replies, asked_s = self._late_replies[unit_id], link.now()
        try:
            reply = await self._ask(link, unit_id, query, timeout_s)
        except BaseException:  # also a lost link
            late_replies.unanswered(shape, asked_s)
            raise
        late_replies.answered(shape, asked_s, refused=reply.exception is not None)
        return reply

    async def _ask(self, link: SensorLink, unit_id: int, query: Query, timeout_s: float) -> ModbusReply:
        if self._is_rtu:
            limit_s = link.now() + timeout_s
            while await link.read(link.heard_s + self._gap_s) and link.now() < limit_s:
                pass
        link.write(query.frame)
        received, deadline_s = b"", link.now() + timeout_s
        while data := await link.read(deadline_s):
            received = (received + data)[-_KEPT_BYTES:]
            if reply := query.reply_in(received):
                return reply
            if link.now() >= deadline_s:
                break
        if noise := query.noise_in(received):
            raise NoReadingError(
                "garbled",
                f"What comes from {self._port} is no Modbus reply ({noise[:12].hex(' ')}). "
                f"{self._remedy(True)}",
            )
        raise NoReadingError(
            "silent",
            f"Unit {unit_id} on {self._port} does not answer within {timeout_s:g} s. {self._remedy(False)}",
        )

    def _remedy(self, garbled: bool) -> str:
        if not self._is_rtu:
            return "Check `unit_id` and the port number. A plain serial converter needs rtu-over-tcp://."
        if isinstance(self._port, NetworkPort):
            return (
                "Check `unit_id`, the converter's serial settings and the wiring. "
                "A Modbus gateway needs tcp://."
            )
        if garbled:
            return (
                f'Check that the sensor is set to "{self._setting}", that A and B are not swapped, '
                "and that no two units have the same address."
            )
        return (
            f'Check its power, `unit_id`, that it is set to "{self._setting}", '
            "and that A and B are not swapped."
        )


class ModbusReader:
    """Reads the values and the identity of one Modbus sensor."""

    def __init__(self, line: ModbusLine, settings: SensorSettings, layout: ModbusMap) -> None:
        model = settings.description
        self._line, self._layout = line, layout
        self._unit_id, self._timeout_s = model.unit_id, model.timeout_s
        self._plan = RegisterPlan(layout, settings.measures, settings.channel, settings.units)

    async def read(self, link: SensorLink) -> Values:
        words: dict[int, int] = {}
        for block in self._plan.blocks:
            reply = await self._registers(link, block)
            if (code := reply.exception) is not None:
                text = _EXCEPTIONS.get(code, "refuses the request. Look the code up in its manual")
                text = text.format(function=self._layout.function, address=block.address)
                raise NoReadingError(
                    f"exception {code}", f"Unit {self._unit_id} {text} (Modbus exception {code})."
                )
            words.update(enumerate(reply.words, block.address))
        return self._plan.decode(words)

    async def identify(self, link: SensorLink) -> Identity | None:
        try:
            if place := self._layout.serial_number:
                reply = await self._registers(link, Block(place.address, place.count))
                if reply.exception in _TRANSIENT:
                    return None
                return Identity(serial_number=decode_text(place, reply.words))
            objects: dict[int, str | None] = {}
            for object_id in (None, _SERIAL_NUMBER) if self._layout.device_identification else ():
                reply = await self._line.identification(link, self._unit_id, object_id, self._timeout_s)
                if reply.exception in _TRANSIENT:
                    return None
                objects |= {key: printable(data.decode("latin-1")) for key, data in reply.objects.items()}
        except NoReadingError:
            return None
        return Identity(objects.get(_PRODUCT), objects.get(_SERIAL_NUMBER), objects.get(_REVISION))

    async def _registers(self, link: SensorLink, block: Block) -> ModbusReply:
        return await self._line.registers(link, self._unit_id, self._layout.function, block, self._timeout_s)
