import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from aliquot.protocols.balances.custom import custom_dialect
from aliquot.protocols.balances.diagnosis import diagnose
from aliquot.protocols.balances.registry import DIALECTS

LINE = b"S S   31.41592 g\r\n"
EVEN = bytes(byte | byte.bit_count() % 2 << 7 for byte in LINE)


@pytest.mark.parametrize(
    ("received", "cause", "remedy"),
    [
        (b"", "silence", "null-modem"),
        (b"\x11", "silence", "Host (MT-SICS)"),
        (b"SI\r\nSI\r\n", "echo", "modem"),
        (EVEN, "parity", '"9600 7E1"'),
        (b"\x01" + EVEN * 3, "parity", '"9600 7E1"'),
        (bytes(byte | 0x80 for byte in LINE), "parity", '"9600 7N2"'),
        (b"\x00\x80\xf8\x80x\x00\xfe", "baud", "now 9600 baud"),
        (b"\xf8" * 9, "baud", "now 9600 baud"),
        (b"4  g\r\nST,+031.4159  g\r\n", "dialect", 'Set protocol = "aandd".'),
        (b"SI ? -  31.4159 g  \r\n", "dialect", 'Set protocol = "radwag".'),
        (b"S   12.00000 g\r\n", "dialect", 'Set protocol = "mettler-at".'),
        (b"-  21.6865g \r", "dialect", 'Set protocol = "shimadzu".'),
        (b"S   21.6865g \r", "dialect", 'Set protocol = "shimadzu".'),
        (b"N     +  31.4159 g  \r\n", "dialect", 'Set protocol = "sbi".'),
        (b"EL\r\n", "standby", "standby"),
        (b"EC,E01\r\n", "rejected", "did not understand"),
        (b"+031.4159\r\n", "format", "'+031.4159'"),
    ],
)
def test_the_likely_cause(received, cause, remedy):
    finding = diagnose(DIALECTS["mt-sics"], received, 9600)
    assert finding.cause == cause
    assert remedy in finding.sentence


@pytest.mark.parametrize(
    "line",
    [b"     12.0000 g  ", b"S     12.0000 g  ", b" 131.4159 g ", b"ST,GS,-  12.50kg", b"No 7 '12,50\x02"],
)
def test_a_resemblance_names_no_make_but_gets_a_pattern_that_reads_the_line(line):
    finding = diagnose(DIALECTS["mt-sics"], line + b"\r\n", 9600)
    assert finding.cause == "format"
    assert not [name for name in DIALECTS if name in finding.sentence and name != "mt-sics"]
    assert 'query = "SI\\r\\n"' in finding.sentence
    pattern = tomllib.loads(finding.sentence.rpartition(" and ")[2])["pattern"]
    assert custom_dialect(pattern).parse(line).mass_g in (12, 131.4159, -12500, 12.5)


def test_on_a_network_the_serial_server_is_to_be_set():
    assert "Set the serial server to 7E1" in diagnose(DIALECTS["mt-sics"], EVEN, None).sentence


def test_a_port_that_ignores_seven_bits_is_not_asked_for_them_again():
    assert 'set serial = "2400 8N1"' in diagnose(DIALECTS["aandd"], EVEN, 2400, bits=7).sentence


@given(st.binary(), st.sampled_from(list(DIALECTS.values())))
def test_any_bytes_get_a_printable_sentence(received, dialect):
    assert diagnose(dialect, received, 9600).sentence.isprintable()


def test_a_pattern_that_has_worked_is_to_be_widened_and_not_replaced():
    at_rest = custom_dialect("=(?P<value>[0-9.]+)")
    sentence = diagnose(at_rest, b"~1.25\r\n", 9600, was_online=True).sentence
    assert "`unstable`" in sentence
    assert "pattern = " not in sentence


@pytest.mark.parametrize(
    "weights",
    [
        b"Gross: 12.0997 g\r\nTare: 12.0000 g\r\nNet: 0.0997 g",
        b"Tare: 12.0000 g\r\nWt: 0.0997 g",
        b"W=0.0997;g",
    ],
)
def test_the_pattern_offered_for_a_printout_reads_its_net_weight_alone(weights):
    printout = b"Date 24.12.2026 Time 10:15:00\r\n" + weights + b"\r\n"
    sentence = diagnose(custom_dialect("(?P<value>[0-9.]+)"), printout, 9600).sentence
    offered = custom_dialect(tomllib.loads(sentence.rpartition("does: ")[2])["pattern"])
    masses_g = [offered.parse(line).mass_g for line in printout.splitlines()]
    assert [mass_g for mass_g in masses_g if mass_g is not None] == [0.0997]
