"""What is particular to some dialects."""

from itertools import pairwise

import pytest

from aliquot.instruments.link import LinkError
from aliquot.instruments.simulator.pan import Pan
from aliquot.metrology.weighing import Detector, Expectation, Level, NotReady, Reading
from aliquot.protocols.balances.registry import DIALECTS
from tests.instruments.balance.wire import Wire, weighing

WITH_ZERO = [name for name, dialect in DIALECTS.items() if dialect.zero]


@pytest.mark.parametrize("streaming", [False, True])
def test_the_power_on_message_voids_the_tare_and_weighing_resumes(streaming):
    wire = weighing("mt-sics", streaming=streaming)
    wire.say(b'S S   12.3\x00\xf8I4 A "0000000001"\r\n')
    wire.balance.streaming = False
    assert len(wire.run(1)) >= 7
    assert wire.interruptions == ["the balance was switched on again"]
    assert len(wire.statuses) == 1


def test_another_balance_switched_on_is_identified_afresh():
    wire = weighing("mt-sics")
    wire.say(b'I4 A "B999"\r\n')
    with pytest.raises(LinkError, match="Another balance"):
        wire.run(0.1)


@pytest.mark.parametrize("protocol", [name for name, dialect in DIALECTS.items() if dialect.identify])
@pytest.mark.parametrize("silence_s", [0.3, 1.2, 1.7])
def test_after_a_short_silence_the_same_balance_weighs_on_and_another_does_not(protocol, silence_s):
    def pull_the_plug():
        wire.balance.silent = True
        wire.run(silence_s)
        wire.balance.silent = False

    wire = weighing(protocol)
    pull_the_plug()
    assert wire.run(2)
    assert not wire.interruptions
    pull_the_plug()
    wire.balance.serial_number, wire.load.mass_g = "0000000002", 50.0
    with pytest.raises(LinkError, match="Another balance"):
        wire.run(2)
    assert wire.masses == {12.34567}


def test_a_balance_too_busy_to_name_itself_is_asked_again():
    wire = Wire("mt-sics")
    wire.mangle = lambda data: data and data.split()[0] + b" I\r\n"
    wire.run(2)
    assert wire.statuses[-1].identity.serial_number is None
    assert "busy" in wire.statuses[-1].reason
    wire.mangle = lambda data: data
    assert wire.run(0.5)
    assert wire.statuses[-1] == weighing("mt-sics").statuses[-1]


@pytest.mark.parametrize("answer", [b"", b"ES\r\n"])
def test_a_model_that_knows_no_identity_query_still_weighs(answer):
    wire = Wire("mt-sics")
    wire.mangle = lambda data: answer if data.startswith(b"I") else data
    assert wire.run(3)
    assert wire.statuses[0].identity.serial_number is None


def test_the_model_falls_back_on_the_type():
    wire = Wire("mt-sics")
    wire.mangle = lambda data: b"ES\r\n" if data.startswith(b"I11") else data
    wire.run(1)
    assert wire.statuses[0].identity.model == "SIM205 Bridge"


@pytest.mark.parametrize(
    ("protocol", "line", "word"),
    [
        ("mt-sics", b"T S   12.34567 g", "tared"),
        ("mt-sics", b"Z A", "zeroed"),
        ("mt-sics", b"C3 B", "adjusted"),
        ("radwag", b"T D", "tared"),
        ("sbi", b"Stat                ", "tared"),
        ("sbi", b"Stat     Cal.Int.   ", "adjusted"),
    ],
)
def test_what_is_done_at_the_balance_voids_the_tare(protocol, line, word):
    wire = weighing(protocol)
    wire.say(line + b"\r\n")
    assert wire.run(0.5)
    assert wire.interruptions == [f"the balance was {word}"]


@pytest.mark.parametrize(
    ("protocol", "sign", "answers"),
    [
        ("mt-sics", b"S I", 1),
        ("mt-sics", b"S I", 7),
        ("mt-sics", b"T S   12.34567 g", 1),
        ("sbi", b"Stat                ", 5),
        ("radwag", b"SI I", 5),
        ("aandd", b"EC,E02", 5),
        ("mettler-at", b"SI", 5),
    ],
)
@pytest.mark.parametrize("then_g", [0.0, 12.34567])
def test_a_short_busy_spell_voids_the_tare_unless_it_ends_at_zero(protocol, sign, answers, then_g):
    wire, signs = weighing(protocol), [sign + b"\r\n"] * answers
    wire.run(0.05)
    wire.mangle = lambda data: signs.pop() if data and signs else data
    wire.load.mass_g = then_g
    assert wire.run(2)[-1][1] == then_g
    assert bool(wire.interruptions) == bool(then_g)


def test_a_long_busy_spell_voids_the_tare_even_if_it_ends_at_zero():
    wire = weighing("mt-sics")
    wire.mangle = lambda data: data and b"S I\r\n"
    wire.run(1.5)
    assert "may have been zeroed" in wire.interruptions[0]


@pytest.mark.parametrize(("protocol", "net"), [("ohaus", b"%11.5f g      NET"), ("sbi", b"N1    +%9.5f g  ")])
@pytest.mark.parametrize("net_g", [0.0, 2.5])
def test_a_change_to_net_loses_no_reading_and_is_the_tare_key_only_at_zero(protocol, net, net_g):
    wire = weighing(protocol)
    wire.mangle = lambda data: data and net % net_g + b"\r\n"
    wire.run(1)
    assert wire.readings[-1][1] == net_g
    assert max(later[0] - earlier[0] for earlier, later in pairwise(wire.readings)) < 0.15
    assert wire.interruptions == ["the balance changed between gross and net"] * bool(net_g)


def test_a_key_that_leaves_the_display_off_zero_voids_the_tare():
    wire = weighing("mt-sics")
    wire.load.mass_g = 0.0003
    wire.run(0.55)
    wire.say(b"S I\r\n")
    wire.load.mass_g = 0.00005
    wire.run(0.5)
    assert wire.interruptions


@pytest.mark.parametrize("protocol", DIALECTS)
def test_the_detector_bridges_the_tare_key_however_the_dialect_shows_it(protocol):
    wire, pan, detector = Wire(protocol), Pan(seed=1), Detector(0.01)
    wire.balance.pan = pan
    detector.expect(Expectation(100))

    def run(seconds):
        for reading in wire.run(seconds):
            detector.feed(Reading(*reading))

    run(12)
    assert isinstance(detector.take_tare(wire.now_s), Level)
    pan.zero(wire.now_s)
    busy = {"mt-sics": b"S I", "sbi": b"Stat" + b" " * 16, "radwag": b"SI I", "aandd": b"EC,E02"}
    signs = [busy[protocol] + b"\r\n"] * 5 if protocol in busy else []
    label = b" NET\r" if protocol == "ohaus" else b"\r"
    wire.mangle = lambda data: signs.pop() if data and signs else data.replace(b"\r", label)
    run(2)
    pan.deliver(wire.now_s, 99.7)
    run(4)
    while isinstance(gross := detector.take_gross(wire.now_s), NotReady) and wire.now_s < 40:
        run(0.1)
    assert not wire.interruptions
    assert gross.mass_mg == pytest.approx(99.7, abs=0.03)


def test_a_sartorius_without_esc_v_is_zeroed_with_esc_t():
    wire = weighing("sbi")
    answer = wire.balance.answer
    wire.balance.answer = lambda data: answer(data.replace(b"\x1bV", b"").replace(b"\x1bT", b"\x1bV"))
    outcome = wire.zero()
    assert wire.run(6)[-1][1] == 0
    assert outcome == [None]
    assert [command for command in wire.sent if command[1:2] in b"VT"] == [b"\x1bV\r\n", b"\x1bT\r\n"]


def test_a_balance_in_standby_is_said_to_be():
    wire = weighing("mt-sics")
    wire.mangle = lambda data: data and b"EL\r\n"
    with pytest.raises(LinkError) as failure:
        wire.run(5)
    assert failure.value.cause == "standby"


def test_only_the_first_line_of_a_printout_is_the_weight():
    wire = Wire("ohaus")
    rest = b"   22.34567 g      G\r\n   12.34567 g      N\r\n   10.00000 g      T\r\n\r\n"
    wire.mangle = lambda data: data + rest * (b" g " in data)
    assert len(wire.run(3)) > 20
    assert wire.masses == {12.34567}
    assert not wire.interruptions


def test_no_unit_is_guessed_before_the_pan_has_rested():
    wire = Wire("sbi")
    wire.load.stable = False
    assert not wire.run(3)
    assert "names its unit only then" in wire.statuses[-1].reason


def test_a_balance_that_answers_only_at_rest_is_waited_for():
    wire = weighing("sbi")
    wire.mangle = lambda data: b"" if data.startswith(b"N ") and not wire.load.stable else data
    wire.load.stable = False
    wire.run(10)
    wire.load.stable = True
    assert wire.run(1.5)
    assert len(wire.statuses) == 1
    assert not wire.interruptions
    wire.load.stable = False
    wire.run(17)
    assert "without waiting for stability" in wire.statuses[-1].reason


def test_a_balance_switched_off_is_not_taken_for_one_that_awaits_rest():
    wire = weighing("sbi")
    wire.balance.silent = True
    with pytest.raises(LinkError, match="stopped answering"):
        wire.run(3.2)


def test_a_stall_of_the_host_is_not_blamed_on_the_balance():
    wire = weighing("mt-sics")
    wire.run(0.075)
    wire.now_s += 60
    assert len(wire.run(1)) >= 8


def test_commands_to_a_kern_indicator_are_spaced():
    wire = Wire("kern-kcp")
    wire.run(1.2)
    assert len(wire.sent) <= 1.2 / 0.1 - 2


@pytest.mark.parametrize("streaming", [False, True])
@pytest.mark.parametrize("protocol", WITH_ZERO)
def test_zeroing_is_over_only_when_the_balance_has_done_it(protocol, streaming):
    wire = weighing(protocol, streaming=streaming)
    wire.load.stable = False  # Radwag and Ohaus acknowledge at once all the same
    outcome = wire.zero()
    assert not wire.run(6)
    assert outcome == []
    assert wire.interruptions[0] == "the balance was zeroed"
    wire.load.stable = True
    assert {mass_g for _, mass_g, _ in wire.run(2)} == {0}
    assert outcome == [None]
    assert len(wire.run(1)) >= 8
    assert wire.sent.count(DIALECTS[protocol].zero) == 1
    assert len(wire.statuses) == 1


@pytest.mark.parametrize("protocol", WITH_ZERO)
def test_a_pan_that_never_rests_is_not_zeroed(protocol):
    wire = weighing(protocol)
    wire.load.stable = False
    outcome = wire.zero()
    wire.run(32)
    (failure,) = outcome
    assert "rest" in failure
    assert wire.run(1)
    assert wire.sent.count(DIALECTS[protocol].zero) == 1


@pytest.mark.parametrize(
    ("protocol", "line", "why"),
    [
        ("mt-sics", b"Z +", "above its zero range"),
        ("mt-sics", b"ES", "unknown command"),
        ("mt-sics", b'I4 A "0000000001"', "switched on again"),
        ("radwag", b"Z ^", "above the range"),
        ("aandd", b"EC,E11", "E11"),
        ("sbi", b"Stat     ERR 008    ", "ERR 008"),
        ("ohaus", b"ES", "unknown command"),
    ],
)
def test_a_refusal_to_zero_gives_its_reason(protocol, line, why):
    wire = weighing(protocol)
    wire.load.stable = False
    outcome = wire.zero()
    wire.say(line + b"\r\n", 0.3)
    wire.run(0.5)
    assert why in outcome[0]


@pytest.mark.parametrize(("settings", "idle_hz", "busy_hz"), [({}, 5, 10), ({"poll_s": 0.05}, 20, 20)])
def test_only_the_default_rate_drops_while_no_one_weighs(settings, idle_hz, busy_hz):
    wire = weighing("mt-sics", **settings)
    wire.session.idle = True
    assert len(wire.run(10)) == pytest.approx(10 * idle_hz, abs=1)
    wire.session.idle = False
    assert len(wire.run(10)) == pytest.approx(10 * busy_hz, abs=1)
