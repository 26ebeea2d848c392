import pytest
from hypothesis import given
from hypothesis import strategies as st

from aliquot.protocols.framing import OVERLONG, LineFramer, printable


@pytest.mark.parametrize(
    ("data", "lines"),
    [
        (b"a\r\nb\rc\nd", [b"a", b"b", b"c"]),
        (b"\r\n\r\na\n\n", [b"", b"", b"a", b""]),
        (b"a\x13b\r\x11\n", [b"ab"]),
        (b"\x06\x06\r\na\r\n\x06", [b"\x06", b"\x06", b"a", b"\x06"]),
        (b"-1\x062\r\n", [b"-1\x062"]),
        (b"12345678\n123456789\na\n", [b"12345678", b"12345678" + OVERLONG, b"a"]),
    ],
)
def test_lines(data, lines):
    assert LineFramer(8, unterminated=b"\x06").feed(data) == lines


@given(st.lists(st.lists(st.sampled_from([b"\r", b"\n", b"\x06", b"\x11", b"a", b"bcdef"])).map(b"".join)))
def test_the_cuts_do_not_matter(chunks):
    whole, pieces = LineFramer(8, unterminated=b"\x06"), LineFramer(8, unterminated=b"\x06")
    assert [line for chunk in chunks for line in pieces.feed(chunk)] == whole.feed(b"".join(chunks))
    assert pieces.pending == whole.pending


def test_a_line_without_end_takes_no_more_memory():
    framer = LineFramer()
    for _ in range(100):
        assert framer.feed(b"x" * 1000) == []
    assert len(framer.pending) == 256 + len(OVERLONG)


def test_printable_leaves_no_control_codes():
    assert printable(b"\x1b[2J\xb5g\r\n") == r"\x1b[2J\xb5g\r\n"
    assert printable(b"abcdef", 3) == "abc..."
