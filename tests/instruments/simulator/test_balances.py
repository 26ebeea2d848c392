import pytest

from aliquot.instruments.simulator.balances import SimulatedBalance
from aliquot.instruments.simulator.makes import MAKES
from aliquot.protocols.balances.registry import DIALECTS
from tests.instruments.balance.wire import Load

# Laid out from each format's table of columns: at rest and positive, then moving and negative.
LINES = {
    "mt-sics": (b"S S     1.2345 g", b"S D    -0.0012 g"),
    "sbi": (b"N     +   1.2345 g  ", b"N     -   0.0012    "),
    "aandd": (b"ST,+001.2345  g", b"US,-000.0012  g"),
    "radwag": (b"SI       1.2345 g  ", b"SI ? -   0.0012 g  "),
    "kern-kcp": (b"S S     1.2345 g", b"S D    -0.0012 g"),
    "kern-legacy": (b"      1.2345 g  ", b"     -0.0012    "),
    "ohaus": (b"     1.2345 g     ", b"    -0.0012 g    ?"),
    "shimadzu": (b"    1.2345g ", b"-   0.0012g "),
    "adam": (b"     1.2345 g ", b"-    0.0012 g "),
    "mettler-at": (b"S     1.2345 g", b"SD   -0.0012 g"),
}


def test_every_dialect_has_a_simulator():
    assert MAKES.keys() == DIALECTS.keys()


@pytest.mark.parametrize("protocol", DIALECTS)
def test_its_lines_byte_for_byte_when_asked_a_byte_at_a_time(protocol):
    for load, line in zip((Load(1.2345, True), Load(-0.0012, False)), LINES[protocol], strict=True):
        balance = SimulatedBalance(protocol, load, readability_mg=0.1)
        answer = b"".join(balance.answer(bytes([byte])) for byte in DIALECTS[protocol].read)
        assert answer + balance.tick() == line + b"\r\n"


@pytest.mark.parametrize(
    ("readability_mg", "unit", "shown"),
    [
        (0.001, "g", b"1.000000 g"),
        (0.02, "g", b"1.00000 g"),
        (1, "g", b"1.000 g"),
        (0.01, "mg", b"1000.00 mg"),
    ],
)
def test_the_decimals_follow_the_readability(readability_mg, unit, shown):
    balance = SimulatedBalance("mt-sics", Load(1.0), readability_mg)
    balance.unit = unit
    assert balance.answer(b"SI\r\n").endswith(b" " + shown + b"\r\n")
