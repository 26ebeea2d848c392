"""Explains why a balance gives no weights, from the bytes that it sent. It sends no probing commands."""

import json
import re
from dataclasses import dataclass

from aliquot.protocols.balances import custom
from aliquot.protocols.balances.dialect import Dialect
from aliquot.protocols.balances.line import BalanceLine, LineKind
from aliquot.protocols.balances.registry import DIALECTS
from aliquot.protocols.framing import printable

_AWAITS_REST = "If this happens when the pan moves, set it to send without waiting for stability."
_MASS = re.compile(rb"[0-9][.,][0-9]+\W*[mk]?g\b", re.IGNORECASE)
_TEXT = bytes(range(0x20, 0x7F)) + b"\r\n\t\x06\x11\x13\x1b"


@dataclass(frozen=True, slots=True)
class Diagnosis:
    """A fault on a balance's port, with its remedy."""

    cause: str
    """One word for the fault. Unlike `sentence`, which may quote noise, it is constant while it lasts."""
    sentence: str


def diagnose(
    dialect: Dialect, received: bytes, baud: int | None, *, bits: int = 8, was_online: bool = False
) -> Diagnosis:
    """Diagnose a port on which `dialect` understood nothing of `received`. `baud` is None on a network."""
    if not received.strip(b"\x11\x13"):
        if was_online:
            waits = f" {_AWAITS_REST}" if dialect.may_await_rest else ""
            return Diagnosis(
                "silence", f"The balance has stopped answering. Check its power and cable.{waits}"
            )
        wiring = (
            "that the cable is the right kind (straight or null-modem) and that `serial` matches its menu"
            if baud
            else "that the port number is right, and that a serial server is set as the balance's menu is"
        )
        return Diagnosis("silence", f"No answer. Check that the balance is on, {wiring}. {dialect.advice}")
    if not received.replace(dialect.read, b""):
        return Diagnosis(
            "echo",
            "Only the query comes back. Check that `port` is not a modem's, and that no wires are bridged.",
        )
    if frame := _parity_left_in(received):
        remedy = f'Set serial = "{baud} {frame}"' if baud else f"Set the serial server to {frame}"
        if baud and bits == 7:
            remedy = (
                "`serial` asks for 7, so this port cannot do that. "
                f'Choose 8 bits and no parity in the balance\'s menu, and set serial = "{baud} 8N1"'
            )
        return Diagnosis(
            "parity", f"The balance sends {frame}, which is being read as 8 data bits. {remedy}."
        )
    if others := other_dialects(dialect, received):
        names = " or ".join(f'"{name}"' for name in others)
        sends = f"The balance sends '{_sample(received)}', which is not {dialect.name}"
        return Diagnosis("dialect", f"{sends}. Set protocol = {names}.")
    if len(received.translate(None, _TEXT)) > len(received) / 5:
        where = f"`serial` (now {baud} baud)" if baud else "the serial server"
        return Diagnosis(
            "baud",
            f"Only noise arrives ('{printable(received, 12)}'), so the baud rate or the parity is wrong. "
            f"Make {where} match the balance's menu.",
        )
    if b"EL" in received.split() and dialect.parse(b"EL").kind is LineKind.REJECTED:
        return Diagnosis(
            "standby",
            "The balance answers 'EL': it cannot weigh now. It is probably in standby, so switch its "
            "display on. Otherwise leave its menu, or wait until it has warmed up.",
        )
    if any(line.kind is LineKind.REJECTED for other in DIALECTS.values() for line in _lines(other, received)):
        return Diagnosis(
            "rejected",
            f"The balance answers the {dialect.name} query with '{_sample(received)}': it did not "
            "understand. Check that `protocol` is the one chosen in its menu, and the parity in `serial`.",
        )
    if was_online and dialect.name == custom.NAME:  # a pattern for this line alone would lose the others
        return Diagnosis(
            "format",
            f"The balance now sends '{_sample(received)}', which `pattern` does not match. "
            "If the pan is moving, add that line's mark to `pattern` as the group `unstable`.",
        )
    return Diagnosis("format", _unknown_format(dialect, received))


def why_not_ready(line: BalanceLine | None) -> str:
    """Explain why a balance answers but gives no weights. `line` is its latest answer."""
    detail = f" ({line.text})" if line and line.text else ""
    match line:
        case BalanceLine(kind=LineKind.OVERLOAD):
            return "The balance is overloaded. Take something off the pan."
        case BalanceLine(kind=LineKind.UNDERLOAD):
            return "The balance is below its range. Check that the pan is in place and touches nothing."
        case BalanceLine(kind=LineKind.OTHER_UNIT):
            return f"The balance shows {line.unit or 'a count'}. Set it to plain weighing in g or mg."
        case BalanceLine(kind=LineKind.NO_UNIT):
            return "The pan has not come to rest, and the balance names its unit only then. Close the doors."
        case BalanceLine(kind=LineKind.BUSY):
            return f"The balance is busy{detail}. Wait, or leave its menu."
        case BalanceLine(kind=LineKind.ERROR):
            return f"The balance reports a fault{detail}. Look at its display and its manual."
    return (
        f"No weight comes in time. Check the cable; if the balance is slow, raise `timeout_s`. {_AWAITS_REST}"
    )


def _parity_left_in(received: bytes) -> str | None:
    """The frame of seven data bits that would look like `received` to a port set to eight."""
    # One repeated byte, as a wrong baud rate gives, fits some parity by chance.
    if received.isascii() or len(set(received)) < 4:
        return None
    text = [byte for byte in received if byte & 0x7F in _TEXT]
    odd = sum(byte.bit_count() % 2 for byte in text)
    fitting = {"7N2": sum(byte >= 0x80 for byte in text), "7O1": odd, "7E1": len(text) - odd}
    # Joining a stream in mid-character garbles a few bytes.
    return next((frame for frame, count in fitting.items() if count >= 0.95 * len(received)), None)


def other_dialects(dialect: Dialect, received: bytes) -> list[str]:
    """The dialects whose exact layout a line has. That another parser can read a line proves nothing."""
    lines = [frame.decode("latin-1") for frame in received.splitlines()]
    return [
        name
        for name, other in DIALECTS.items()
        if other.signature not in (None, dialect.signature)
        and any(re.fullmatch(str(other.signature), line) for line in lines)
    ]


def _unknown_format(dialect: Dialect, received: bytes) -> str:
    is_custom = dialect.name == custom.NAME
    sends = f"The balance sends '{_sample(received)}', which " + (
        "`pattern` does not match." if is_custom else f"is not a weight in {dialect.name}."
    )
    pattern = custom.suggest_pattern(sample_line(received).decode("latin-1"))
    if not pattern:
        return f"{sends} Check the parity in `serial` and the data format in its menu. {dialect.advice}"
    if is_custom:
        return f"{sends} This one does: pattern = '{pattern}'"
    query = json.dumps(dialect.read.decode("latin-1"))  # as a TOML string
    if_polled = f" (with query = {query} if it sends only when asked)" if dialect.read else ""
    return (
        f"{sends} The line does not tell its make. Set `protocol` as its manual says, "
        f"or describe the line with protocol = \"custom\"{if_polled} and pattern = '{pattern}'"
    )


def _lines(dialect: Dialect, received: bytes) -> list[BalanceLine]:
    frames = dialect.framer().feed(received)
    return [dialect.parse(frame) for frame in frames[1:] or frames]  # the first line may be cut off


def sample_line(received: bytes) -> bytes:
    """The line that is most likely to be the net weight. A printout may also have a date, gross and tare."""

    def rank(line: bytes) -> tuple[bool, bool, bool, int]:
        label = line.lstrip()[:1].upper()
        # The longest wins a tie, since the first and the last line may be cut.
        return bool(_MASS.search(line)), label == b"N", label != b"T", len(line)

    return max(received.translate(None, b"\x11\x13").splitlines(), key=rank, default=b"")[:80]


def _sample(received: bytes) -> str:
    return printable(sample_line(received), 40)
