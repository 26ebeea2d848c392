"""A&D's standard format, `ST,+012.3456  g`, and its CSV, TAB and DP variants. `US` heads a moving value."""

from aliquot.protocols.balances.dialect import Dialect
from aliquot.protocols.balances.grammar import NUMBER, UNIT, identity, matcher, weight
from aliquot.protocols.balances.line import OVERLOAD, UNDERLOAD, UNKNOWN, BalanceLine, Interruption, LineKind

# Only DP, which pads with spaces, leaves the sign off, and only off a zero.
_VALUE = matcher(
    rf"(ST|WT|US|QT|PT)(?:[,;\t]| +)(?:([-+])|(?<= )(?=0[.,0]* )) *({NUMBER})[,;\t]? *({UNIT}) *"
)
_OUT_OF_RANGE = matcher(r"OL[,;\t]([-+])[ -~\t]*")
_ERROR = matcher(r"EC, ?(E[0-9]{1,2}) *")
_IDENTITY = matcher(r"(SN|TN),(.*)")

_ERRORS = {
    "E00": BalanceLine(LineKind.REJECTED, text="E00, the command arrived damaged"),
    "E01": BalanceLine(LineKind.REJECTED, text="E01, unknown command"),
    "E02": BalanceLine(LineKind.BUSY, text="E02, not ready"),
    "E11": BalanceLine(LineKind.ERROR, text="E11, the pan did not come to rest"),
}


def parse(text: str) -> BalanceLine:
    if found := _VALUE(text):
        if found[1] == "PT":
            return BalanceLine(LineKind.STORED)
        if found[1] == "QT":
            return BalanceLine(LineKind.OTHER_UNIT, unit=found[4])
        return weight(found[2], found[3], found[4], stable=found[1] != "US")
    if found := _OUT_OF_RANGE(text):
        return OVERLOAD if found[1] == "+" else UNDERLOAD
    if found := _ERROR(text):
        return _ERRORS.get(found[1]) or BalanceLine(LineKind.ERROR, text=found[1])
    if found := _IDENTITY(text):
        return identity("serial_number" if found[1] == "SN" else "model", found[2])
    if text == "\x06":  # queries get no AK, so it marks the start or the end of a re-zero
        return BalanceLine(LineKind.ACK, interruption=Interruption.ZEROED)
    return UNKNOWN


DIALECT = Dialect(
    name="aandd",
    title="A&D",
    serial="2400 7E1",
    parser=parse,
    read=b"Q\r\n",
    advice="Turn its display on, and set its data format to A&D standard with the terminator CR LF.",
    signature=r"(?:ST|US),[-+][0-9.,]{8,9}[ a-z]{2}[a-z]",
    identify=(("serial_number", b"?SN\r\n"), ("model", b"?TN\r\n")),
    stream=b"SIR\r\n",
    zero=b"R\r\n",
    unterminated=b"\x06",
)
