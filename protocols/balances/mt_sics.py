"""Mettler Toledo's MT-SICS. A weight is `S S    12.34567 g`, or `S D ...` while the pan moves."""

from aliquot.protocols.balances.dialect import Dialect
from aliquot.protocols.balances.grammar import NUMBER, UNIT, identity, matcher, weight
from aliquot.protocols.balances.line import UNKNOWN, BalanceLine, Interruption, LineKind

# M and N are S and D below the minimum weight. DeltaRange blanks the last digit, so columns are not counted.
_WEIGHT = matcher(rf"S +([SDMN]) +([-+]?) *({NUMBER}) +({UNIT}) *")
_COMPOUND = matcher(r"S +[SD] +-?[0-9]+:[0-9.]+ +(lb:oz) *")
_FAULT = matcher(r"S +[SD] +(Error +[0-9]+[bt]?) *")
# Switching on puts junk on the line, and the announcement that follows it must not be missed.
_SERIAL_NUMBER = matcher(r'.*I4 +A +"([^"]*)" *')
_IDENTITY = matcher(r'(I2|I3|I11) +A +"([^"]*)" *')
_TYPE = matcher(rf"(.+?) +{NUMBER} *{UNIT} *")
_REPLY = matcher(r"([A-Z][A-Z0-9]{0,4}) +(?:([ABSD])(?: [ -~]*)?|([IL+-]) *)")

_REJECTIONS = {
    "ES": "unknown command",
    "ET": "the command arrived damaged",
    "EL": "the command cannot be carried out",
}
_NO_WEIGHT = {"+": LineKind.OVERLOAD, "-": LineKind.UNDERLOAD, "I": LineKind.BUSY, "L": LineKind.REJECTED}
_ZERO_REFUSALS = {
    "I": "it is busy, or the pan did not come to rest",
    "+": "the load is above its zero range",
    "-": "the load is below its zero range",
    "L": "zeroing is not allowed",
}
_INTERRUPTIONS = (
    dict.fromkeys(("Z", "ZI", "ZC"), Interruption.ZEROED)
    | dict.fromkeys(("T", "TI", "TC", "TA", "TAC", "TZ"), Interruption.TARED)
    | dict.fromkeys(("C1", "C2", "C3"), Interruption.ADJUSTED)
)


def parse(text: str) -> BalanceLine:
    if found := _WEIGHT(text):
        return weight(found[2], found[3], found[4], stable=found[1] in "SM")
    if found := _COMPOUND(text):
        return BalanceLine(LineKind.OTHER_UNIT, unit=found[1])
    if found := _FAULT(text):
        return BalanceLine(LineKind.ERROR, text=found[1])
    if why := _REJECTIONS.get(text.strip(" ")):
        return BalanceLine(LineKind.REJECTED, text=why)
    if found := _SERIAL_NUMBER(text):
        return identity("serial_number", found[1])
    if found := _IDENTITY(text):
        with_capacity = found[1] == "I2" and _TYPE(found[2])
        return identity(
            "firmware" if found[1] == "I3" else "model", with_capacity[1] if with_capacity else found[2]
        )
    if found := _REPLY(text):
        return _reply(found[1], found[2] or found[3])
    return UNKNOWN


def _reply(command: str, status: str) -> BalanceLine:
    if command == "S":
        return BalanceLine(_NO_WEIGHT.get(status, LineKind.UNKNOWN))
    if status in "ABSD":
        return BalanceLine(
            LineKind.ACK,
            interruption=_INTERRUPTIONS.get(command),
            zeroed=True if command + status == "ZA" else None,
        )
    kind = LineKind.BUSY if status == "I" else LineKind.ERROR
    if command == "Z":
        return BalanceLine(kind, text=_ZERO_REFUSALS[status], zeroed=False)
    return BalanceLine(kind, text=f"{command} {status}")


DIALECT = Dialect(
    name="mt-sics",
    title="Mettler Toledo MT-SICS",
    serial="9600 8N1",
    parser=parse,
    read=b"SI\r\n",
    advice='Set its interface to Host (MT-SICS), not Printer. Older models may be at "2400 7E1".',
    signature=rf"S [SD] +-?{NUMBER} +{UNIT}",
    identify=(
        ("serial_number", b"I4\r\n"),
        ("model", b"I11\r\n"),
        ("model", b"I2\r\n"),
        ("firmware", b"I3\r\n"),
    ),
    stream=b"SIR\r\n",
    zero=b"Z\r\n",
    reports_zero=True,
    announces_restart=True,
)
