"""Radwag's protocol. A weight is `SI ? - 12.34567 g  `, where `?` marks a moving value."""

from aliquot.protocols.balances.dialect import Dialect
from aliquot.protocols.balances.grammar import NUMBER, UNIT, identity, matcher, weight
from aliquot.protocols.balances.line import OVERLOAD, UNDERLOAD, UNKNOWN, BalanceLine, Interruption, LineKind

# The print key sends the frame without the command; some models add a space after it.
_FRAME = matcher(rf"(SUI|SI|SU|S|OT|TO|(?=[ ?^v])) *([?^v]?) *(-?) *({NUMBER}) *({UNIT}) *")
_IDENTITY = matcher(r'(NB|BN|RV) +(?:A +)?"([^"]*)" *')
_REPLY = matcher(r'([A-Z][A-Z0-9]{0,3}) +(A|D|OK|I|E|\^|v)(?: +"[^"]*")? *')

_INTERRUPTIONS = dict.fromkeys(("T", "TZ", "UT"), Interruption.TARED)
_INTERRUPTIONS |= {"Z": Interruption.ZEROED, "IC": Interruption.ADJUSTED}
_FAILURES = {
    "I": "not possible at the moment",
    "E": "the pan did not come to rest",
    "^": "the load is above the range",
    "v": "the load is below the range",
}
_OUT_OF_RANGE = {"^": OVERLOAD, "v": UNDERLOAD}


def parse(text: str) -> BalanceLine:
    if found := _FRAME(text):
        if found[1] in ("OT", "TO"):
            return BalanceLine(LineKind.STORED)
        return _OUT_OF_RANGE.get(found[2]) or weight(found[3], found[4], found[5], stable=not found[2])
    if found := _IDENTITY(text):
        return identity(DIALECT.field_asked_by(found[1]), found[2])
    if found := _REPLY(text):
        return _reply(found[1], found[2])
    return BalanceLine(LineKind.REJECTED, text="unknown command") if text.strip(" ") == "ES" else UNKNOWN


def _reply(command: str, status: str) -> BalanceLine:
    if status in _OUT_OF_RANGE and command in ("S", "SI", "SU", "SUI"):
        return _OUT_OF_RANGE[status]
    if why := _FAILURES.get(status):
        return BalanceLine(
            LineKind.BUSY if status == "I" else LineKind.ERROR,
            text=why,
            zeroed=False if command == "Z" else None,
        )
    # `Z A` only says that zeroing has begun.
    return BalanceLine(
        LineKind.ACK,
        interruption=_INTERRUPTIONS.get(command),
        zeroed=True if command + status == "ZD" else None,
    )


# Its command to stream, C1, is left out: it starts an adjustment on a Mettler Toledo balance.
DIALECT = Dialect(
    name="radwag",
    title="Radwag",
    serial="9600 8N1",
    parser=parse,
    read=b"SI\r\n",
    advice='Choose this port as its computer port. Some models may be at "57600 8N1".',
    signature=r"(?:SI |SUI) ?[ ?] [ -][ 0-9.]{8}[0-9] [a-z][ a-z]{2}",
    identify=(("serial_number", b"NB\r\n"), ("model", b"BN\r\n"), ("firmware", b"RV\r\n")),
    zero=b"Z\r\n",
    reports_zero=True,
)
