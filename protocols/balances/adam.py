"""Adam Equipment's Nimbus and PGL. A weight is `  12.3456 g`, alone or as a labelled line of a form.

The manuals that were read give the commands and the framing of a form, but not the line itself. Its layout
here is that of the maker's other balances.
"""

from aliquot.protocols.balances.dialect import Dialect
from aliquot.protocols.balances.grammar import NUMBER, UNIT, matcher, weight
from aliquot.protocols.balances.line import UNKNOWN, BalanceLine, LineKind

# A form stands between SOH and EOT.
_VALUE = matcher(rf"[\x01\x04]*(?:([A-Za-z]+)(?: Wt)?[.:]*)? *([-+ ]) *({NUMBER}) +({UNIT}) *\x04?")
_REJECTED = matcher(r"!E[UKF] *")
_BASES = {"": "", "result": "", "net": "N", "gross": "G"}


def parse(text: str) -> BalanceLine:
    if found := _VALUE(text):
        basis = _BASES.get((found[1] or "").lower())
        if basis is None:
            return BalanceLine(LineKind.STORED)
        return weight(found[2], found[3], found[4], stable=None, basis=basis)
    return BalanceLine(LineKind.REJECTED, text="unknown command") if _REJECTED(text) else UNKNOWN


DIALECT = Dialect(
    name="adam",
    title="Adam Equipment",
    serial="4800 8N1",
    parser=parse,
    read=b"!KP\r",
    advice="Enable its serial port, with the single-line format and without waiting for stability.",
    zero=b"!KT\r",
)
