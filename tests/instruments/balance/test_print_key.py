import pytest

from aliquot.config.balances import BalanceSettings
from aliquot.instruments.balance.print_key import PrintKeySession


class Port:
    def __init__(self, protocol="sbi", now_s=1.0):
        settings = BalanceSettings(protocol=protocol, port="/dev/ttyUSB0", readability_mg=0.1, print_key=True)
        self.masses_g, self.interruptions, self.reason, self.now_s = [], [], None, now_s
        self.session = PrintKeySession(settings, self, 0.0)

    def reading(self, _at_s, line):
        self.masses_g.append(line.mass_g)

    def interruption(self, reason):
        self.interruptions.append(reason)

    def status(self, status):
        assert status.online
        self.reason = status.reason

    def prints(self, *lines):
        for byte in b"".join(line + b"\r\n" for line in lines):
            self.now_s += 0.008  # 1200 baud
            self.session.receive(bytes([byte]), self.now_s)
            assert self.session.advance(self.now_s) == b""
        self.now_s += 1
        assert self.session.advance(self.now_s) == b""
        return self


def test_the_first_line_counts_and_a_printout_gives_its_net_weight():
    port = Port().prints(b"N     +  12.0000 g  ")
    port.prints(
        b"24.12.2026 10:00", b"G     +  22.0997 g  ", b"T     +  10.0000 g  ", b"N     +  12.0997 g  "
    )
    assert (port.masses_g, port.reason, port.interruptions) == ([12.0, 12.0997], None, [])


@pytest.mark.parametrize(
    ("lines", "word"),
    [
        ([b"N     +  12.0500    "], "still moving"),
        ([b"N     +  2.0997 g  "], "damaged"),
        ([b"Stat        High    "], "overloaded"),
        ([b"N     +  12.0500 ct "], "shows ct"),
        ([b"W=12.0997g"], "pattern = "),
        ([b"N     +  12.0500 g  ", b"N     +  12.0997 g  "], "several"),
        ([b"N     +  12.0500 g  "] * 40, "all the time"),
    ],
)
def test_a_printout_that_gives_no_weight_says_why_until_the_next_one(lines, word):
    port = Port().prints(b"N     +  12.0000 g  ").prints(*lines)
    assert port.masses_g == [12.0]
    assert word in port.reason
    port.prints(b"N     +  12.0997 g  ")
    assert (port.masses_g, port.reason) == ([12.0, 12.0997], None)


def test_a_slow_stream_is_not_taken_for_key_presses():
    port = Port()
    for _ in range(20):
        port.prints(b"N     +  12.0000 g  ")
    assert len(port.masses_g) == 3
    assert "all the time" in port.reason


def test_a_line_under_way_when_the_port_opens_is_not_used():
    assert Port(now_s=0.0).prints(b"  12.0000 g  ").masses_g == []


def test_a_change_to_net_is_an_interruption():
    port = Port("ohaus").prints(b"    12.0000 g     ").prints(b"     0.0997 g     N")
    assert len(port.interruptions) == 1
