"""The description of one balance protocol: its parser and its commands."""

from collections.abc import Callable
from dataclasses import dataclass

from aliquot.protocols.balances.line import BalanceLine, IdentityField
from aliquot.protocols.framing import LineFramer


@dataclass(frozen=True, slots=True)
class Dialect:
    """A balance protocol. Only these commands are sent, and none may adjust it or change a setting."""

    name: str
    title: str
    serial: str
    """The usual setting of the port."""
    parser: Callable[[str], BalanceLine]
    read: bytes
    """Asks for the weight now, stable or not. It must be harmless on every other make too."""
    advice: str
    """What to look for in the menu of a balance that does not answer."""
    signature: str | None = None
    """Matches the exact layout of a weight, where that is enough to tell this protocol from all others."""
    identify: tuple[tuple[IdentityField, bytes], ...] = ()
    """Identity queries, sent in order. A query is skipped if its field is already known."""
    stream: bytes | None = None
    only_streams: bool = False
    """There is no query for a single weight."""
    zero: bytes | None = None
    zero_fallback: bytes | None = None
    """Sent once if the balance ignores `zero`."""
    reports_zero: bool = False
    """The balance reports the end of zeroing. Otherwise it is inferred from the readings."""
    announces_restart: bool = False
    """The balance sends its serial number unasked when switched on."""
    may_await_rest: bool = False
    """A menu setting can make the balance delay the answer to `read` until the pan is at rest."""
    pause_s: float = 0.0
    """The minimum time that some models need between two commands."""
    pads_values: bool = True
    """All weight lines have the same length, so a shorter one is suspect."""
    unterminated: bytes = b""
    """Bytes that are a message without a terminator."""

    def framer(self) -> LineFramer:
        return LineFramer(unterminated=self.unterminated)

    def field_asked_by(self, command: str) -> IdentityField:
        return next(field for field, query in self.identify if query.strip() == command.encode())

    def parse(self, line: bytes) -> BalanceLine:
        return self.parser(line.decode("latin-1"))
