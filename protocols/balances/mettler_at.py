"""Mettler's format before MT-SICS (AT, PM). A weight is `S   12.00000 g`, or `SD ...` while the pan moves."""

from aliquot.protocols.balances.dialect import Dialect
from aliquot.protocols.balances.grammar import NUMBER, UNIT, matcher, weight
from aliquot.protocols.balances.line import OVERLOAD, UNDERLOAD, UNKNOWN, BalanceLine, LineKind

_WEIGHT = matcher(rf"S([ D]) *(-?)({NUMBER}) +({UNIT}) *")
_STATES = {
    "SI": BalanceLine(LineKind.BUSY, text="no valid result"),
    "SI+": OVERLOAD,
    "SI-": UNDERLOAD,
    **dict.fromkeys(("ES", "ET", "EL"), BalanceLine(LineKind.REJECTED)),
}


def parse(text: str) -> BalanceLine:
    if found := _WEIGHT(text):
        return weight(found[2], found[3], found[4], stable=found[1] == " ")
    return _STATES.get(text.replace(" ", ""), UNKNOWN)


DIALECT = Dialect(
    name="mettler-at",
    title="Mettler AT and PM",
    serial="2400 7E1",
    parser=parse,
    read=b"SI\r\n",
    advice='Set its interface to send on command. Newer models speak "mt-sics".',
    signature=r"S[ D] [- 0-9.]{8,9}[0-9] m?g",
)
