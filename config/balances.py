"""A `[balances.<id>]` table."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, model_validator
from pydantic_core import PydanticKnownError

from aliquot.config.ports import (
    Handshake,
    NetworkPort,
    Port,
    Serial,
    SerialPort,
    SerialSetting,
    parse_port,
    parse_serial,
)
from aliquot.metrology.record import Name, Record
from aliquot.metrology.traceability import BalanceCalibration
from aliquot.protocols.balances import custom
from aliquot.protocols.balances.dialect import Dialect
from aliquot.protocols.balances.registry import dialect_named

MANUAL = "manual"


def _known_protocol(name: str) -> str:
    return name if name in (MANUAL, custom.NAME) else dialect_named(name).name


def _port_unless_manual(port: str | None, info: ValidationInfo) -> str | None:
    if port is None and info.data.get("protocol") != MANUAL:
        raise PydanticKnownError("missing")
    return port


def _valid_pattern(pattern: str) -> str:
    custom.custom_dialect(pattern)
    return pattern


def _valid_query(query: str) -> str:
    if max(query) > "\xff":
        raise ValueError("a query can hold only characters up to \\u00ff, one for each byte")
    if "\\r" in query or "\\n" in query:
        raise ValueError('put it in "double quotes", so that \\r and \\n become the control characters')
    return query


class BalanceSettings(Record):
    """One balance: its protocol, port and calibration."""

    protocol: Annotated[str, AfterValidator(_known_protocol)]
    """mt-sics, sbi, aandd, radwag, kern-kcp, kern-legacy, ohaus, shimadzu, adam or mettler-at.
    `custom` takes a `pattern`. `manual` has no cable: the weighings are typed."""
    port: Annotated[Port | None, AfterValidator(_port_unless_manual)] = Field(
        default=None, validate_default=True
    )
    """A serial port's path, best under /dev/serial/by-id, or tcp://host:port. Required unless `manual`."""
    readability_mg: Annotated[float, Field(ge=1e-6, le=1e6)]
    """The display's last digit: 0.01 for five decimals of a gram."""
    serial: Serial | None = None
    """As set in the balance's menu, such as "9600 8N1". Default: the protocol's usual setting."""
    handshake: Handshake = "none"
    """Flow control on a serial port. RTS and DTR are raised in any case, which is enough as a rule."""
    poll_s: Annotated[float, Field(ge=0.01, le=1)] | None = None
    """Time from one query to the next. Default: 0.1 (0.125 for kern-kcp) in a run, and otherwise 0.2."""
    streaming: bool = False
    """Let the balance send at its own rate, and ask only when it falls silent."""
    timeout_s: Annotated[float, Field(ge=0.05, le=5)] = 1.0
    """How long an answer may take. After three times as long without one, the balance is offline."""
    print_key: bool = False
    """The balance sends a weight only when its print key is pressed. Nothing is sent to it."""
    query: Annotated[str, Field(min_length=1, max_length=64), AfterValidator(_valid_query)] | None = None
    """For `custom`: the command for the present weight, with its terminator. Without it, nothing is sent."""
    pattern: Annotated[str, Field(min_length=1, max_length=1000), AfterValidator(_valid_pattern)] | None = (
        None
    )
    """For `custom`: a regular expression for a whole line, with the group `value`, and optionally `sign`,
    `unit`, `stable` and `unstable`."""
    unit: Literal["g", "mg", "kg"] | None = None
    """For `custom`, if the pattern has no group `unit`. Default: g."""
    maker: Name | None = None
    """For the record."""
    model: Name | None = None
    """For the record, where the balance does not report it."""
    serial_number: Name | None = None
    """The balance that is expected on this port. Another one is reported as swapped."""
    channel: Annotated[int, Field(ge=1, le=384)] | None = None
    """The pipette channel that it weighs, on a multichannel rig with a balance for each."""
    calibration: BalanceCalibration = Field(default_factory=BalanceCalibration)
    """What its certificate says."""

    @model_validator(mode="after")
    def _keys_fit_the_protocol(self) -> Self:
        if self.protocol == MANUAL and (self.port or self.print_key):
            raise ValueError('protocol = "manual" means no cable; remove port and print_key')
        if self.protocol == custom.NAME and not self.pattern:
            raise ValueError("protocol = \"custom\" needs a pattern, such as '(?P<value>[-0-9.]+) g'")
        if self.protocol != custom.NAME and (self.query or self.pattern or self.unit):
            raise ValueError('query, pattern and unit need protocol = "custom"')
        if self.print_key and (self.streaming or self.query):
            raise ValueError("with print_key, the balance sends only on its key; remove streaming and query")
        return self

    @property
    def readings(self) -> Literal["continuous", "print_key", "typed"]:
        """How the balance's weights reach the daemon."""
        return "typed" if self.protocol == MANUAL else "print_key" if self.print_key else "continuous"

    @property
    def address(self) -> SerialPort | NetworkPort | None:
        return parse_port(self.port) if self.port else None

    @property
    def dialect(self) -> Dialect:
        """The protocol of a balance that has a port."""
        if self.pattern:
            return custom.custom_dialect(self.pattern, self.query, self.unit or "g")
        return dialect_named(self.protocol)

    @property
    def serial_setting(self) -> SerialSetting:
        return parse_serial(self.serial or self.dialect.serial)
