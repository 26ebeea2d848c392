"""Where an instrument is plugged in, and how its serial line is set.

A config holds both as text. `Port` and `Serial` are the field types; the `parse_` functions take them apart.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator

from aliquot.metrology.errors import InputError

Handshake = Literal["none", "rts-cts", "xon-xoff"]

_ADDRESS = re.compile(
    r"(?:\[([0-9A-Fa-f:.]+(?:%\w+)?)\]|((?:[\w-]{1,63}\.)*[\w-]{1,63}\.?)):(\d{1,5})/?", re.ASCII
)
_SETTING = re.compile(r"(\d{2,7})[ ,/-]+([78])[ ,/-]*([NEOMS])[ ,/-]*([12])", re.ASCII | re.IGNORECASE)
_BAUD_RATES = (110, *(150 << n for n in range(10)), *(14400 << n for n in range(7)), 56000)


@dataclass(frozen=True, slots=True)
class SerialPort:
    """A serial port, by its path."""

    path: str

    def __str__(self) -> str:
        return self.path


@dataclass(frozen=True, slots=True)
class NetworkPort:
    """A TCP address."""

    scheme: str
    host: str
    port: int

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}"


@dataclass(frozen=True, slots=True)
class SerialSetting:
    """The baud rate and character frame of a serial line."""

    baud: int = 9600
    bits: int = 8
    parity: str = "N"
    """As pyserial spells it: N, E, O, M or S."""
    stop_bits: int = 1

    def __str__(self) -> str:
        return f"{self.baud} {self.bits}{self.parity}{self.stop_bits}"

    @property
    def character_s(self) -> float:
        return (1 + self.bits + (self.parity != "N") + self.stop_bits) / self.baud


def parse_port(text: str, schemes: Sequence[str] = ("tcp",)) -> SerialPort | NetworkPort:
    """A path from the root, or `scheme://host:port` with one of `schemes`."""
    if not text.isprintable() or text != text.strip():
        raise InputError("a port has no control characters and no spaces around it; type it again")
    if text.startswith("/"):
        return SerialPort(text)
    scheme, separator, address = text.partition("://")
    if separator and scheme in schemes:
        found = _ADDRESS.fullmatch(address)
        if not found or not 0 < int(found[3]) < 65536:
            raise InputError(f"give a host and a port from 1 to 65535, as in {scheme}://192.0.2.10:4001")
        return NetworkPort(scheme, found[1] or found[2], int(found[3]))
    if _ADDRESS.fullmatch(address or text):
        raise InputError(
            f"write a network port as {' or '.join(f'{s}://{address or text}' for s in schemes)}"
        )
    if re.fullmatch(r"(?:dev/)?tty\w+", text):
        raise InputError(f"give the whole path, /dev/{text.removeprefix('dev/')}")
    networks = " or ".join(f"{scheme}://host:port" for scheme in schemes)
    raise InputError(f"give a serial port's whole path (`aliquot init --ports` lists them) or {networks}")


def parse_serial(text: str) -> SerialSetting:
    found = _SETTING.fullmatch(text.strip())
    if not found:
        raise InputError(
            'give the baud rate, data bits (7 or 8), parity (N, E, O, M or S) and stop bits, as in "9600 8N1"'
        )
    baud = int(found[1])
    if baud not in _BAUD_RATES:
        nearest = min(_BAUD_RATES, key=lambda rate: abs(rate - baud))
        raise InputError(f"{baud} is not a usual baud rate; did you mean {nearest}?")
    return SerialSetting(baud, int(found[2]), found[3].upper(), int(found[4]))


Port = Annotated[str, AfterValidator(lambda text: str(parse_port(text)))]
"""A serial path or tcp://host:port."""

SensorPort = Annotated[str, AfterValidator(lambda text: str(parse_port(text, ("tcp", "rtu-over-tcp"))))]
"""The same, or rtu-over-tcp://host:port."""

# Converting first lets a bare `serial = 9600` get the message that shows the whole form.
Serial = Annotated[str, BeforeValidator(lambda value: str(parse_serial(str(value))))]
"""A setting such as "9600 8N1"."""
