"""A `[balances.<id>]` table."""

from typing import Annotated

from pydantic import AfterValidator, Field

from aliquot.config.ports import Handshake, Port, Serial, SerialSetting, parse_serial
from aliquot.metrology.record import Name, Record
from aliquot.metrology.traceability import BalanceCalibration
from aliquot.protocols.balances.dialect import Dialect
from aliquot.protocols.balances.registry import dialect_named


class BalanceSettings(Record):
    """One balance: its protocol, port and calibration."""

    protocol: Annotated[str, AfterValidator(lambda name: dialect_named(name).name)]
    """mt-sics, sbi, aandd, radwag, kern-kcp, kern-legacy or ohaus."""
    port: Port
    """A serial port's path, best under /dev/serial/by-id, or tcp://host:port."""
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
    model: Name | None = None
    """For the record, where the balance does not report it."""
    serial_number: Name | None = None
    """The balance that is expected on this port. Another one is reported as swapped."""
    channel: Annotated[int, Field(ge=1, le=384)] | None = None
    """The pipette channel that it weighs, on a multichannel rig with a balance for each."""
    calibration: BalanceCalibration = Field(default_factory=BalanceCalibration)
    """What its certificate says."""

    @property
    def dialect(self) -> Dialect:
        return dialect_named(self.protocol)

    @property
    def serial_setting(self) -> SerialSetting:
        return parse_serial(self.serial or self.dialect.serial)
