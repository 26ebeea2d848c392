"""What must hold for every dialect, with the faults that people meet on real benches."""

from itertools import pairwise

import pytest

from aliquot.instruments.link import LinkError
from aliquot.protocols.balances.registry import DIALECTS
from tests.instruments.balance.wire import Wire, weighing

pytestmark = pytest.mark.parametrize("protocol", DIALECTS)

MASS_G = 12.34567
# From the makers' command lists: each adjusts, resets or reconfigures a balance of some make.
HARMFUL = {
    b"C",
    b"C1",
    b"C2",
    b"C3",
    b"CAL",
    b"IC",
    b"P",
    b"CP",
    b"@",
    b"\x1bZ",
    b"\x1bW",
    b"\x1bR",
    b"\x1bS",
}
OPENINGS = {
    "mt-sics": b"SI\r\nI4\r\nI11\r\nI3\r\nSI\r\n",
    "sbi": b"\x1bP\r\n\x1bx2_\r\n\x1bx1_\r\n\x1bx3_\r\n\x1bP\r\n",
    "aandd": b"Q\r\n?SN\r\n?TN\r\nQ\r\n",
    "radwag": b"SI\r\nNB\r\nBN\r\nRV\r\nSI\r\n",
    "kern-kcp": b"SI\r\nI4\r\nI2\r\nI3\r\nSI\r\n",
    "kern-legacy": b"ww",
    "ohaus": b"IP\r\nPSN\r\nPV\r\nIP\r\n",
    "shimadzu": b"D01\r",
    "adam": b"!KP\r!KP\r",
    "mettler-at": b"SI\r\nSI\r\n",
}
WITHOUT_IDENTITY = ("kern-legacy", "shimadzu", "adam", "mettler-at")
WITHOUT_FLAG = ("shimadzu", "adam")


def line_of(wire):
    return wire.balance.weight_line()


def with_parity(odd):
    return lambda data: bytes(byte | (byte.bit_count() + odd) % 2 << 7 for byte in data)


def test_it_opens_with_these_bytes_and_then_only_polls(protocol):
    sent = b"".join(weighing(protocol).sent)
    assert sent.startswith(OPENINGS[protocol])
    assert not sent.removeprefix(OPENINGS[protocol]).replace(DIALECTS[protocol].read, b"")


def test_no_command_harms_any_make(protocol):
    dialect = DIALECTS[protocol]
    commands = [dialect.read, dialect.stream, dialect.zero, *(command for _, command in dialect.identify)]
    assert not HARMFUL & {command.strip() for command in commands if command}


def test_it_is_identified(protocol):
    (status,) = weighing(protocol).statuses
    assert status.online
    assert status.reason is None
    assert status.identity.serial_number == (None if protocol in WITHOUT_IDENTITY else "0000000001")
    assert status.identity.model == (None if protocol in (*WITHOUT_IDENTITY, "ohaus") else "SIM205")


@pytest.mark.parametrize("streaming", [False, True])
def test_readings_come_at_the_rate(protocol, streaming):
    wire = weighing(protocol, streaming=streaming)
    sent, streaming = len(wire.sent), streaming or DIALECTS[protocol].only_streams
    expected = 80 if protocol == "kern-kcp" and not streaming else 100
    assert len(wire.run(10)) == pytest.approx(expected, abs=1)
    assert len(wire.sent) - sent == pytest.approx(0 if streaming else expected, abs=1)
    assert wire.masses == {MASS_G}


def test_a_moving_pan_and_the_first_negative_value(protocol):
    wire = weighing(protocol)
    for mass_g, stable in (
        (0.00002, False),
        (-0.00001, False),
        (-0.00001, True),
        (0.0, True),
        (123.45678, True),
    ):
        wire.load.mass_g, wire.load.stable = mass_g, stable
        assert wire.run(0.5)[-1][1:] == (mass_g, None if protocol in WITHOUT_FLAG else stable)
    assert not wire.interruptions


def test_a_line_split_at_any_byte(protocol):
    wire = weighing(protocol, streaming=True)
    line = line_of(wire)
    wire.balance.silent = True
    wire.run(0.04)
    for cut in range(1, len(line)):
        wire.say(line[:cut])
        wire.say(line[cut:], 0.01)
        assert [mass_g for _, mass_g, _ in wire.run(0.1)] == [MASS_G]


def test_a_start_in_mid_line(protocol):
    for cut in range(1, 18):
        wire = Wire(protocol)
        wire.load.mass_g = -MASS_G
        wire.say(line_of(wire)[cut:])
        assert wire.run(3)
        assert wire.masses == {-MASS_G}


def test_a_lost_byte_changes_no_reading(protocol):
    wire = weighing(protocol)
    wire.load.mass_g = -MASS_G
    wire.run(0.5)
    line = line_of(wire)
    for lost in range(len(line) - 2):
        wire.say(line[:lost] + line[lost + 1 :])
        assert {mass_g for _, mass_g, _ in wire.run(0.6)} == {-MASS_G}, lost


def test_a_late_reply_is_not_taken_for_fresh(protocol):
    wire = weighing(protocol)
    wire.load.mass_g = 11.11111
    stale = line_of(wire)
    wire.load.mass_g, wire.balance.silent = MASS_G, True
    wire.run(1.5)
    wire.say(stale)
    wire.say(stale, 0.01)
    wire.balance.silent = False
    assert wire.run(2)
    assert wire.masses == {MASS_G}


def test_a_backlog_is_spread_over_its_time_and_leaves_no_lag(protocol):
    wire = weighing(protocol, streaming=True)
    wire.say(line_of(wire) * 6, 0.6)
    wire.balance.silent = True
    wire.run(0.04)
    times_s = [time_s for time_s, _, _ in wire.run(0.6)]
    assert [later - earlier for earlier, later in pairwise(times_s)] == pytest.approx([0.1] * 5, abs=0.02)
    wire.balance.silent, wire.balance.streaming, wire.load.mass_g = False, True, 13.0
    assert wire.run(0.25)[0][1] == 13.0


@pytest.mark.parametrize(("odd", "frame"), [(0, "7E1"), (1, "7O1")])
def test_the_parity_bit_left_in(protocol, odd, frame):
    wire = Wire(protocol, serial="2400 8N1")
    wire.mangle = with_parity(odd)
    with pytest.raises(LinkError, match=f'Set serial = "2400 {frame}"'):
        wire.run(5)
    assert not wire.statuses


def test_its_own_commands_echoed(protocol):
    wire = Wire(protocol)
    wire.echo = True
    wire.run(2)
    assert len(wire.run(2)) >= 15
    assert wire.masses == {MASS_G}
    assert wire.statuses == weighing(protocol).statuses


def test_a_change_of_unit_voids_the_tare(protocol):
    wire = weighing(protocol)
    wire.balance.unit, wire.load.stable = "mg", False
    wire.run(0.5)
    wire.load.stable = True
    assert wire.run(0.5)
    assert wire.interruptions == ["the balance's unit changed from g to mg"]
    assert wire.masses == {MASS_G}


def test_the_tare_key_reaches_the_detector_as_a_jump_to_zero(protocol):
    wire = weighing(protocol)
    wire.load.mass_g = 0.0
    assert len(wire.run(1)) >= 7
    assert wire.masses == {MASS_G, 0}
    assert not wire.interruptions


def test_no_reading_is_lost_when_a_dual_range_balance_drops_a_digit(protocol):
    wire = weighing(protocol)
    wire.balance.readability_mg, wire.load.stable = 0.1, False
    readings = wire.run(2)
    assert len(readings) >= 15
    assert readings[-1][1] == 12.3457
    assert not wire.interruptions


def test_a_unit_that_is_not_metric_is_refused(protocol):
    wire = weighing(protocol)
    wire.balance.unit = "ct"
    wire.run(0.1)
    assert not wire.run(2)
    assert "shows ct" in wire.statuses[-1].reason
    assert wire.interruptions


def test_an_overload_is_no_weight_and_keeps_the_tare(protocol):
    wire = weighing(protocol)
    wire.balance.capacity_g = 10
    wire.run(0.1)
    if protocol == "adam":  # its overload line is not known, so it goes offline and shows the line
        with pytest.raises(LinkError, match="FULL"):
            wire.run(10)
        return
    assert not wire.run(10)
    assert wire.statuses[-1].online
    assert "overloaded" in wire.statuses[-1].reason
    wire.balance.capacity_g = 220
    assert wire.run(0.3)
    assert [bool(status.reason) for status in wire.statuses] == [False, True, False]
    assert not wire.interruptions


@pytest.mark.parametrize(
    "noise", [b"\x00\xf8\x80~\r\n", b"x" * 5000 + b"\r\n", b"\xff12", b"\r\n\r\n", b"7\r"]
)
def test_weighing_goes_on_after_noise(protocol, noise):
    wire = weighing(protocol)
    wire.say(noise)
    assert len(wire.run(1)) >= 6
    assert wire.masses == {MASS_G}
    assert len(wire.statuses) == 1
    assert not wire.interruptions


def test_an_identity_line_inside_a_stream(protocol):
    wire = weighing(protocol, streaming=True)
    for _, command in DIALECTS[protocol].identify:
        wire.say(wire.balance.answer(command))
    assert len(wire.run(1)) >= 9
    assert wire.masses == {MASS_G}


def test_a_stream_that_stops(protocol):
    wire = weighing(protocol, streaming=True)
    wire.balance.streaming = False
    wire.run(1.5)
    assert len(wire.run(1)) >= 8


def test_silence_ends_the_connection(protocol):
    wire = weighing(protocol)
    wire.load.stable = False
    wire.run(0.3)
    wire.balance.silent = True
    wire.run(3.8 if DIALECTS[protocol].only_streams else 2.8)  # a stream is first restarted
    with pytest.raises(LinkError, match="stopped answering"):
        wire.run(0.5)


def test_another_make_is_sent_only_the_query_and_gives_no_wrong_weight(protocol):
    for other in DIALECTS:
        for mass_g, stable in ((MASS_G, True), (-MASS_G, True), (-MASS_G, False)):
            wire = Wire(other)
            wire.load.mass_g, wire.load.stable = mass_g, stable
            line = line_of(wire)
            wire = Wire(protocol, streaming=True)
            wire.balance.silent = True
            for count in range(60):
                wire.say(line, count / 10)
            try:
                wire.run(6)
            except LinkError:
                assert set(wire.sent) == {DIALECTS[protocol].read}
            flags = (True, False) if other in WITHOUT_FLAG else (stable,)
            assert wire.masses <= {mass_g}, other
            assert {flag for _, _, flag in wire.readings} <= {*flags, None}, other
