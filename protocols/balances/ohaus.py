"""Ohaus's print format. A weight is `   12.34567 g    ? N`: a `?` while moving, and perhaps a legend."""

from aliquot.protocols.balances.dialect import Dialect
from aliquot.protocols.balances.grammar import NUMBER, UNIT, identity, matcher, weight
from aliquot.protocols.balances.line import (
    OVERLOAD,
    UNDERLOAD,
    UNKNOWN,
    BalanceLine,
    LineKind,
)

# Widths differ in every family. Printing at intervals adds the time.
_VALUE = matcher(rf" *([-+]?) *({NUMBER}) +({UNIT})((?: *\?| +[A-Z][A-Z/]*\b)*)(?: +\d\d:\d\d:\d\d)? *")
_COMPOUND = matcher(r" *-? *[0-9]+: ?[0-9.]+ +(lb:oz)[ -~]*")
_ERROR = matcher(r"(?i) *(err(?:or)? *([0-9]+(?:\.[0-9]+)?))(?: [ -~]*)?")
_SERIAL_NUMBER = matcher(r" *(?:SNR?|S/N|Serial (?:No\.?|Number))[: ] *(\S+) *| *([A-Z]?[0-9]{8,12}) *")
_FIRMWARE = matcher(r"(?i)(?:[ -~]* )?(?:SR|Ver(?:sion)?)[.: ]*([0-9]+\.[0-9][0-9./]*)(?: [ -~]*)?")

# Any other legend, such as T, PT or TOTAL, marks a value from memory.
_BASES = (
    dict.fromkeys(("", "WET WT", "DRY WT"), "")
    | dict.fromkeys(("N", "NET"), "N")
    | dict.fromkeys(("G", "B", "B/G", "GROSS"), "G")
)
_CHECKS = ("UNDER", "ACCEPT", "OVER")  # the verdicts of check weighing, printed beside the live weight
_OUT_OF_RANGE = {"8.3": OVERLOAD, "8.4": UNDERLOAD}  # the display's codes, unconfirmed
_WORDS = {"OK!": BalanceLine(LineKind.ACK), "ES": BalanceLine(LineKind.REJECTED, text="unknown command")}


def parse(text: str) -> BalanceLine:
    if found := _VALUE(text):
        basis = _BASES.get(
            " ".join(word for word in found[4].replace("?", " ").split() if word not in _CHECKS)
        )
        if basis is None:
            return BalanceLine(LineKind.STORED)
        return weight(found[1], found[2], found[3], stable="?" not in found[4], basis=basis)
    if found := _COMPOUND(text):
        return BalanceLine(LineKind.OTHER_UNIT, unit=found[1])
    if found := _ERROR(text):
        return _OUT_OF_RANGE.get(found[2]) or BalanceLine(LineKind.ERROR, text=found[1])
    if found := _SERIAL_NUMBER(text):
        return identity("serial_number", found[1] or found[2])
    if found := _FIRMWARE(text):
        return identity("firmware", found[1])
    return _WORDS.get(text.strip(" "), UNKNOWN)


# Its command to stream, CP, is left out: it changes the balance's print setting.
DIALECT = Dialect(
    name="ohaus",
    title="Ohaus",
    serial="9600 8N1",
    parser=parse,
    read=b"IP\r\n",
    advice=(
        'Turn "stable only" off in its print menu. Older models may be at "2400 7N2"; '
        "a Scout Pro or Traveler must be set to print continuously."
    ),
    identify=(("serial_number", b"PSN\r\n"), ("firmware", b"PV\r\n")),
    zero=b"Z\r\n",
)
