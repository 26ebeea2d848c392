"""How a sensor is read. The built-in models and a user's own are written in these terms."""

import re
from functools import lru_cache
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from aliquot.metrology.record import LongText, Name, Positive, Record
from aliquot.protocols.sensors.values import UNITS, QuantityKind, Unit

RegisterAddress = Annotated[int, Field(ge=0, le=0xFFFF)]
Confirmation = Literal["captures", "manual", "second-hand", "unconfirmed"]

# The second branch holds what sensors print in place of a number, so that such a line is
# recognised as the reply.
_VALUE = r"(?<![\d.+-])(?P<value>[-+]? *(?:\d+(?:DOT\d*)?|DOT\d+)(?:[eE][-+]?\d+)?|[-*][-*.]+|(?i:nan))(?!\d)"
_UNIT = r"(?P<unit>[^\s\d,;.=+-]+)"


@lru_cache(maxsize=256)
def compiled(pattern: str, decimal_mark: str = ".") -> re.Pattern[str]:
    """A description's pattern, with `{value}` and `{unit}` filled in."""
    value = _VALUE.replace("DOT", re.escape(decimal_mark))
    return re.compile(pattern.replace("{value}", value).replace("{unit}", _UNIT), re.ASCII)


def _valid(pattern: str) -> str:
    try:
        compiled(pattern)
    except (re.error, OverflowError, RecursionError) as error:
        raise ValueError(
            f"this is not a regular expression ({getattr(error, 'msg', error)}); put a backslash "
            "before any of ( ) [ ] * + ? that stands for itself, and use {value} and {unit} once each"
        ) from None
    return pattern


def _with_value(pattern: str) -> str:
    if "value" not in compiled(pattern).groupindex:
        raise ValueError("mark the place of the number with {value}, as in 'T={value} C'")
    return pattern


def _with_identity(pattern: str) -> str:
    if not {"model", "serial_number", "firmware"} & set(compiled(pattern).groupindex):
        raise ValueError("name a group model, serial_number or firmware, as in 'SN (?P<serial_number>.+)'")
    return pattern


def _sendable(text: str) -> str:
    if max(text, default="") > "\xff":
        raise ValueError("each character is sent as one byte, so use none beyond \\u00FF")
    return text


def _listed(value: object) -> object:
    return (value,) if isinstance(value, str) else value


SensorCommand = Annotated[str, Field(max_length=200), AfterValidator(_sendable)]
Pattern = Annotated[str, Field(max_length=1000), AfterValidator(_valid)]


class Source(Record):
    """What a register and a place in a line have in common."""

    unit: Unit | None = None
    """The unit after scaling, unless the reply names one. Default: °C, % or hPa."""
    scale: Positive = 1
    """What the sensor's number is multiplied by: 0.1 where 215 means 21.5."""
    errors: tuple[float, ...] = ()
    """Numbers, before scaling, that stand for a fault."""


class Register(Source):
    """Where a Modbus sensor keeps one value."""

    address: RegisterAddress
    """As sent on the wire, from 0. Many manuals print a register number that is one higher."""
    type: Literal["int16", "uint16", "int32", "uint32", "float32"] = "int16"
    """How the one or two registers make a number."""

    @property
    def count(self) -> int:
        return 1 if self.type.endswith("16") else 2


class HealthRegister(Record):
    """A register that says whether the values can be trusted."""

    address: RegisterAddress
    healthy: RegisterAddress
    """Its content while all is well. With any other, the values count as missing."""
    fault: Name = "the sensor reports a fault; check its probe"
    """What to tell the operator otherwise."""


class TextRegisters(Record):
    """Registers that hold a serial number."""

    address: RegisterAddress
    count: Annotated[int, Field(ge=1, le=32)]
    type: Literal["ascii", "bcd"] = "ascii"
    """Two characters or four decimal digits in each register, the first in its high bits."""


class ModbusMap(Record):
    """The registers of a Modbus sensor."""

    function: Literal[3, 4] = 3
    """3 reads holding registers, 4 input registers."""
    word_order: Literal["high-first", "low-first"] | None = None
    """Which half of a 32-bit value has the lower address. Required for such values."""
    temperature: Register | None = None
    humidity: Register | None = None
    pressure: Register | None = None
    max_gap: Annotated[int, Field(ge=0, le=32)] = 0
    """So many unused registers between two values may be read to save a request."""
    health: tuple[HealthRegister, ...] = ()
    """Read with every poll."""
    serial_number: TextRegisters | None = None
    device_identification: bool = False
    """It tells its model, firmware and, as object 0x80, serial number through function 43/14."""

    @property
    def sources(self) -> dict[QuantityKind, Register]:
        return {kind: source for kind in UNITS if (source := getattr(self, kind))}

    @model_validator(mode="after")
    def _complete(self) -> Self:
        _check_sources(self.sources, "{ address = 0, scale = 0.1 }")
        if self.word_order is None and any(register.count > 1 for register in self.sources.values()):
            raise ValueError('32-bit values need word_order = "high-first" or "low-first"; see the manual')
        spans: list[Register | TextRegisters | None] = [*self.sources.values(), self.serial_number]
        if any(span and span.address + span.count > 0x10000 for span in spans):
            raise ValueError("a value runs past the last register, 65535; check its address")
        return self


class LineValue(Source):
    """Where a text sensor prints one value."""

    request: SensorCommand = ""
    """What to send, without the terminator. Empty: the sensor prints by itself."""
    pattern: Annotated[
        tuple[Annotated[Pattern, AfterValidator(_with_value)], ...],
        BeforeValidator(_listed),
        Field(min_length=1),
    ]
    """A regular expression for the whole line, with `{value}` and perhaps `{unit}`; or a list of them.
    If a group named `old` matches, the value is not fresh."""


class LineIdentity(Record):
    """How a text sensor tells who it is."""

    request: SensorCommand
    pattern: Annotated[
        tuple[Annotated[Pattern, AfterValidator(_with_identity)], ...],
        BeforeValidator(_listed),
        Field(min_length=1),
    ]
    """One for each line of interest, with groups named `model`, `serial_number` or `firmware`."""


class LineFormat(Record):
    """The requests and replies of a sensor that speaks lines of text."""

    terminator: SensorCommand = "\r"
    """Sent after each request. A reply may end in CR, LF or both."""
    decimal_mark: Literal[".", ","] = "."
    checksum: Literal["rotronic"] | None = None
    """The check character that ends each reply."""
    temperature: LineValue | None = None
    humidity: LineValue | None = None
    pressure: LineValue | None = None
    channel_names: tuple[SensorCommand, ...] = ()
    """What `{channel}` in a request becomes for channel 1, 2 and so on."""
    identity: LineIdentity | None = None

    @property
    def sources(self) -> dict[QuantityKind, LineValue]:
        return {kind: source for kind in UNITS if (source := getattr(self, kind))}

    @model_validator(mode="after")
    def _complete(self) -> Self:
        _check_sources(self.sources, """{ request = "T?", pattern = 'T={value}' }""")
        return self


def _check_sources(
    sources: dict[QuantityKind, Register] | dict[QuantityKind, LineValue], example: str
) -> None:
    if not sources:
        raise ValueError(f"describe a temperature, humidity or pressure, as in temperature = {example}")
    for kind, source in sources.items():
        if source.unit is not None and source.unit not in UNITS[kind]:
            raise ValueError(f"{source.unit} is no unit of {kind}; use one of {', '.join(UNITS[kind])}")


class SensorModel(Record):
    """One make and model: its factory settings, and either its registers or its lines."""

    name: Name
    confirmed: Confirmation
    """The best evidence for the description. None has been tried on the instrument itself."""
    basis: LongText
    """Where the facts come from, and which of them are weaker."""
    serial: str
    """Factory setting of the serial line."""
    unit_id: int = 1
    """Factory Modbus address."""
    channels: int = 1
    """How many probes it has. Over Modbus, each one's registers follow those of the last."""
    timeout_s: Positive = 1
    modbus: ModbusMap | None = None
    lines: LineFormat | None = None

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.modbus is None) == (self.lines is None):
            raise ValueError("give either a modbus or a lines table")
        return self

    @property
    def kinds(self) -> tuple[QuantityKind, ...]:
        layout = self.modbus or self.lines
        return tuple(layout.sources) if layout else ()
