"""Kern's older one-letter protocol. A weight is `     -29.186 g  `; the unit is blank while the pan moves."""

from aliquot.protocols.balances.dialect import Dialect
from aliquot.protocols.balances.grammar import MIN_WIDTH, NUMBER, UNIT, matcher, weight
from aliquot.protocols.balances.line import (
    OVERLOAD,
    UNDERLOAD,
    UNKNOWN,
    BalanceLine,
    LineKind,
)

# The manual gives the minus a column of its own; real balances put it next to the digits.
# The query has no terminator, so its echo, if there is one, leads the answer.
_WEIGHT = matcher(rf"w*(?=[ M-])M? *(-?) *({NUMBER})(?: +({UNIT}))? *")
_FAULT = matcher(r"(?i)w*[ =]*(?:(overload)|(underload)|(err(?:or)?[ 0-9]*?))[ =]*")


def parse(text: str) -> BalanceLine:
    if found := _FAULT(text):
        if found[3]:
            return BalanceLine(LineKind.ERROR, text=found[3])
        return OVERLOAD if found[1] else UNDERLOAD
    if (found := _WEIGHT(text)) and (found[3] or len(text) >= MIN_WIDTH):
        return weight(found[1], found[2], found[3], stable=found[3] is not None)
    return UNKNOWN


DIALECT = Dialect(
    name="kern-legacy",
    title="Kern, older models",
    serial="9600 8N1",
    parser=parse,
    read=b"w",
    advice='Set its data transfer mode to remote commands. Newer models speak "kern-kcp".',
)
