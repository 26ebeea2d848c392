import pytest
from hypothesis import given
from hypothesis import strategies as st

from aliquot.instruments.sensors.frames import ModbusReply, identification_query, registers_query
from aliquot.instruments.simulator.sensor_registers import with_crc

# The example in E+E's EE074 manual. This request is itself a reply with a sound CRC.
REQUEST, REPLY = bytes.fromhex("E9 03 03 EA 00 02 F2 93"), bytes.fromhex("E9 03 04 A1 06 41 D7 21 CE")
QUERY = registers_query(233, None, 3, 0x3EA, 2)
OTHER_UNIT, OTHER_SIZE = with_crc(b"\x01\x03\x04\0\0\0\0"), with_crc(b"\xe9\x03\x02\0\0")


def test_the_manual_s_request():
    assert QUERY.frame == REQUEST


@pytest.mark.parametrize("before", [b"", b"\0", REQUEST, OTHER_UNIT, OTHER_SIZE, REPLY[:5], b"\xe9\x83"])
def test_the_reply_is_found_after_whatever_came_first_and_only_when_whole(before):
    received = before + REPLY
    assert [QUERY.reply_in(received[:end]) for end in range(len(received))] == [None] * len(received)
    assert QUERY.reply_in(received) == QUERY.reply_in(received + b"\0") == ModbusReply(words=(0xA106, 0x41D7))


def test_no_flipped_bit_passes():
    for bit in range(8 * len(REPLY)):
        assert QUERY.reply_in((int.from_bytes(REPLY) ^ 1 << bit).to_bytes(len(REPLY))) is None


def test_an_echo_and_a_stray_zero_are_no_reply_though_their_crc_holds():
    query = registers_query(1, None, 3, 0x0441, 2)
    assert with_crc(query.frame[:-1]) == query.frame + b"\0"
    assert query.reply_in(query.frame + b"\0") is None


def test_an_exception():
    assert QUERY.reply_in(with_crc(b"\xe9\x83\x02")) == ModbusReply(exception=2)


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        ("0007 0000 0005 01 03 02 00D7", (215,)),
        ("0006 0000 0005 01 03 02 00D7", None),
        ("0000 0000 0005 01 03 02 00D7", None),
        ("0007 0000 0005 02 03 02 00D7", None),
        ("0007 0000 0005 01 04 02 00D7", None),
        ("0007 0000 0007 01 03 04 00D7 0000", None),
        ("0006 0000 0005 01 03 02 0001 0007 0000 0005 01 03 02 00D7", (215,)),
    ],
)
def test_over_tcp_transaction_unit_function_and_size_must_match(reply, words):
    assert registers_query(1, 7, 3, 0x30, 1).reply_in(bytes.fromhex(reply)) == (
        words and ModbusReply(words=words)
    )


def test_an_echo_or_a_late_frame_is_not_noise():
    assert QUERY.noise_in(REQUEST) == QUERY.noise_in(OTHER_UNIT) == b""
    assert QUERY.noise_in(REQUEST + b"\xf8\x80") == b"\xf8\x80"


@given(
    st.sampled_from([b"", b"\x03", b"\x03\x04", b"\x83", b"\x2b\x0e\x01", b"\xab"]), st.binary(max_size=40)
)
def test_no_bytes_raise_even_in_a_sound_frame(start, rest):
    body = b"\x01" + start + rest
    for transaction in (None, 7):
        for query in (registers_query(1, transaction, 3, 0, 2), identification_query(1, transaction, None)):
            for received in (rest, with_crc(body), b"\0\x07\0\0" + len(body).to_bytes(2) + body):
                reply = query.reply_in(received)
                assert reply is None or len(reply.words) in (0, 2)
                assert len(query.noise_in(received)) <= len(received)
