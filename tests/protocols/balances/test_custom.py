import pytest
from hypothesis import given
from hypothesis import strategies as st

from aliquot.metrology.errors import InputError
from aliquot.protocols.balances.custom import SlowPatternError, custom_dialect, suggest_pattern
from aliquot.protocols.framing import OVERLONG

BOTH_MARKS = r"(?:(?P<stable>=)|(?P<unstable>~))(?P<value>-?[0-9.]+);(?P<unit>m?g)"


@pytest.mark.parametrize(
    ("pattern", "frame", "mass_g", "stable"),
    [
        (BOTH_MARKS, b"=-99.70;mg", -0.0997, True),
        (BOTH_MARKS, b"~1.5;g", 1.5, False),
        (BOTH_MARKS, b"=1.5.1;g", None, None),
        (BOTH_MARKS, b"=1.5;g x", None, None),
        (r"(?P<sign>[-+]) (?P<value>.+)", b"- 0000.0003", -0.0003, None),
        (r"(?P<value>.+) (?P<unit>G)(?P<unstable>\??)", b"- 1,25 G", -1.25, True),
        (r"(?P<value>.+) (?P<unit>G)(?P<unstable>\??)", b"1,25 G?", 1.25, False),
        (r"(?P<stable>S)?(?P<value>[0-9.]+)", b"1.25", 1.25, False),
        (r"(?P<value>[0-9.]+) (?P<unit>\w*)", b"1.25 ", None, False),
        (r"(?P<value>[0-9.]+) (?P<unit>\w*)", b"1.25 ct", None, None),
        (r"(?P<value>[0-9.]+).*", b"1.25" + OVERLONG, None, None),
        (r"(?P<value>[0-9.]+).*", b"1.2\x005 g", None, None),
        (r"(?P<value>.*)", b"1e9", None, None),
    ],
)
def test_lines(pattern, frame, mass_g, stable):
    line = custom_dialect(pattern).parse(frame)
    assert (line.mass_g, line.stable) == (mass_g, stable)


def test_the_unit_of_a_line_that_has_none():
    assert custom_dialect("(?P<value>.+)", unit="mg").parse(b"12.5").mass_g == 0.0125


@pytest.mark.parametrize(
    ("pattern", "word"),
    [
        ("(?P<value>", "not a valid"),
        ("[0-9]+", "named value"),
        ("(?P<value>.+)(?P<units>g)", "units has no meaning"),
        ("(?P<value>(?:(?:1{200}){200}){200})", "smaller counts"),
    ],
)
def test_a_bad_pattern_is_refused(pattern, word):
    with pytest.raises(InputError, match=word):
        custom_dialect(pattern)


def test_a_pattern_that_would_take_for_ever_is_given_up():
    with pytest.raises(SlowPatternError):
        custom_dialect("(?P<value>(1|11)+)+g").parse(b"1" * 200 + b"x")


@given(
    st.text(st.characters(min_codepoint=1, max_codepoint=255), max_size=12), st.sampled_from(["-", "", "+ "])
)
def test_an_offered_pattern_never_reads_its_line_wrongly(label, sign):
    text = f"{label}:{sign}12.50 g"
    if pattern := suggest_pattern(text):
        assert custom_dialect(pattern).parse(text.encode("latin-1")).mass_g == (
            -12.5 if sign == "-" else 12.5
        )


@pytest.mark.parametrize(
    "lines",
    [
        ("S Gew: 12,345 g", "U Gew: 12,345 g"),
        ("ST,GS,+12.345,g", "US,GS,+12.345,g"),
        ("12.345 G S", "12.345 G U"),
    ],
)
def test_a_pattern_offered_for_one_state_of_the_pan_reads_both(lines):
    for seen in lines:
        read = [custom_dialect(suggest_pattern(seen)).parse(line.encode()) for line in lines]
        assert [(line.mass_g, line.stable) for line in read] == [(12.345, True), (12.345, False)]
