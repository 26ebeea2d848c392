"""Shimadzu's standard format. A weight is `-  21.6865g `, perhaps after `S` (stable) or `U` (moving)."""

from aliquot.protocols.balances.dialect import Dialect
from aliquot.protocols.balances.grammar import NUMBER, UNIT, matcher, weight
from aliquot.protocols.balances.line import OVERLOAD, UNDERLOAD, UNKNOWN, BalanceLine

# The unit touches the value, except that an AUW-D blanks the last digit in its coarse range.
_WEIGHT = matcher(rf"([SU]?)([ -])(?=[ 0-9.,\[\]]{{8}}) *({NUMBER}) ?({UNIT}) ?")
_OUT_OF_RANGE = matcher(r"[SU]?([ -]) *[Oo]L *")


def parse(text: str) -> BalanceLine:
    if found := _OUT_OF_RANGE(text):
        return UNDERLOAD if found[1] == "-" else OVERLOAD
    if found := _WEIGHT(text):
        return weight(found[2], found[3], found[4], stable=found[1] == "S" if found[1] else None)
    return UNKNOWN


# D01 starts a stream. The commands for one reading, D05 and D07, were seen only in another maker's manual.
DIALECT = Dialect(
    name="shimadzu",
    title="Shimadzu",
    serial="1200 8N1",
    parser=parse,
    read=b"D01\r",
    advice="Set its data format to Shimadzu's standard (DF1 or EB type).",
    signature=r"[SU]?[ -](?:[ 0-9.]{7,8}[0-9]|[ 0-9.]{6,8}\[[0-9]\])(?:g |mg)",
    stream=b"D01\r",
    only_streams=True,
)
