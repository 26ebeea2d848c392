"""Sartorius's SBI. A weight is `N     + 12.34567 g  `, with or without the label; no unit while moving."""

import re

from aliquot.protocols.balances.dialect import Dialect
from aliquot.protocols.balances.grammar import MIN_WIDTH, NUMBER, UNIT, identity, matcher, weight
from aliquot.protocols.balances.line import OVERLOAD, UNDERLOAD, UNKNOWN, BalanceLine, Interruption, LineKind

_VALUE = matcher(rf"([A-Za-z][!-*,./0-~]{{0,5}})? *([-+ ]) *({NUMBER})(?:(?: +|(?<=\]))({UNIT}))? *")
_STATUS = matcher(r"(?:Stat)? *([ -~]*?) *")
_ERROR = matcher(r"(?i)(?:err(?:or)?|e)[ .]*[0-9]{1,4}|[a-z]{3}\.err")
# Padding and case differ from one manual to the next.
_STATES = {
    **dict.fromkeys(("high", "h", "hh"), OVERLOAD),
    **dict.fromkeys(("low", "l", "ll"), UNDERLOAD),
    **dict.fromkeys(
        ("cal.ext.", "cal.int.", "c"),
        BalanceLine(LineKind.BUSY, text="adjusting", interruption=Interruption.ADJUSTED),
    ),
    "off": BalanceLine(LineKind.BUSY, text="its display is off", interruption="the balance was switched off"),
    "--": BalanceLine(LineKind.BUSY),
}
# Some models label these answers and some do not, which leaves only their shape to go by.
_SERIAL_NUMBER = matcher(r"Ser\.? ?No\.?:? *(\S+) *| *([0-9]{7,12}) *")
_FIRMWARE = matcher(r"(?:[A-Za-z. ]{2,10}:?)? *([0-9]{2}-[0-9]{2}-[0-9]{2}[0-9.]*) *")
_MODEL = matcher(r"(?:Model:?)? *([A-Z][A-Za-z]{1,9} ?[0-9][-A-Za-z0-9./]*) *")

_LIVE_LABELS = (None, "N", "N1", "G", "G#", "B")


def parse(text: str) -> BalanceLine:
    if (value := _VALUE(text)) and value[1] != "Stat" and (value[4] or _is_unsettled_value(value)):
        if value[1] in ("Qnt", "Prc"):
            return BalanceLine(LineKind.OTHER_UNIT, unit=value[4])
        if value[1] not in _LIVE_LABELS:
            return BalanceLine(LineKind.STORED)
        return weight(value[2], value[3], value[4], stable=value[4] is not None, basis=value[1] or "")
    if len(text) > 3 and (status := _STATUS(text)):  # a lone letter is what a wrong baud rate gives
        if state := _STATES.get(status[1].lower()):
            return state
        if _ERROR(status[1]):
            return BalanceLine(LineKind.ERROR, text=status[1])
        if not status[1] and len(text) >= 14:
            return BalanceLine(LineKind.BUSY, text="taring", interruption=Interruption.TARED)
    if found := _SERIAL_NUMBER(text):
        return identity("serial_number", found[1] or found[2])
    if found := _FIRMWARE(text):
        return identity("firmware", found[1])
    if found := _MODEL(text):
        return identity("model", found[1])
    return UNKNOWN


def _is_unsettled_value(value: re.Match[str]) -> bool:
    """Without a sign, a unit or a decimal point, digits are as likely a serial number or an error code."""
    return len(value[0]) >= MIN_WIDTH and (value[2] != " " or not value[3].isdigit())


DIALECT = Dialect(
    name="sbi",
    title="Sartorius SBI",
    serial="9600 8O1",
    parser=parse,
    read=b"\x1bP\r\n",
    advice=(
        "Set its interface to SBI, not xBPI or printer, and its output to manual without stability. "
        'Older models ship at "1200 7O1".'
    ),
    signature=r"(?:[NG][ 1#] {4}[-+ ]|\+)[ 0-9.]{8}[0-9] [ a-z]{3}",
    identify=(("serial_number", b"\x1bx2_\r\n"), ("model", b"\x1bx1_\r\n"), ("firmware", b"\x1bx3_\r\n")),
    zero=b"\x1bV\r\n",  # ESC Z would start an adjustment
    zero_fallback=b"\x1bT\r\n",  # the first Entris, ED, GK, GW and GPC have only this combined key
    may_await_rest=True,
)
