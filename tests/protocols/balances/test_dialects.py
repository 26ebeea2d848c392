"""The lines here are built from the makers' format tables. Real captures are read in test_decode.py."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from aliquot.metrology.errors import InputError
from aliquot.protocols.balances.line import LineKind
from aliquot.protocols.balances.registry import DIALECTS, dialect_named
from aliquot.protocols.balances.tracking import UnitMemory

WEIGHTS = [
    ("mt-sics", b"S S   31.41592 g", 31.41592, True),
    ("mt-sics", b"S D   -0.00271 g", -0.00271, False),
    ("mt-sics", b"S S    314.15  g", 314.15, True),
    ("mt-sics", b"S M      27.18 mg", 0.02718, True),
    ("mt-sics", b"S N      27.18 mg", 0.02718, False),
    ("mt-sics", b"S S      271.8 \xb5g", 0.0002718, True),
    ("mt-sics", b"S S      271.8 \xe6g", 0.0002718, True),
    ("mt-sics", b"S S 1000.0000012 g", 1000.0000012, True),
    ("kern-kcp", b"S S     -3.141 kg", -3141, True),
    ("sbi", b"N     +  31.4159 g  ", 31.4159, True),
    ("sbi", b"N1    -    2.718 mg ", -0.002718, True),
    ("sbi", b"+314.15926 g  ", 314.15926, True),
    ("sbi", b"    0.0000 g  ", 0, True),
    ("sbi", b"+  314.1[5]g  ", 314.15, True),
    ("sbi", b"+  31,415  g  ", 31.415, True),
    ("aandd", b"ST,+031.4159  g", 31.4159, True),
    ("aandd", b"US,-21.415926  g", -21.415926, False),
    ("aandd", b"ST,+031,4159  g", 31.4159, True),
    ("aandd", b"ST,+031.4159,  g", 31.4159, True),
    ("aandd", b"ST;-031,4159; mg", -0.0314159, True),
    ("aandd", b"WT   +31.4159  g", 31.4159, True),
    ("aandd", b"WT     0.0000  g", 0, True),
    ("radwag", b"SI     31.41592 g  ", 31.41592, True),
    ("radwag", b"SUI? -   27.182 mg ", -0.027182, False),
    ("radwag", b"SI  ? -  31.4159 g  ", -31.4159, False),
    ("radwag", b"? -  31.4159 g  ", -31.4159, False),
    ("radwag", b"    31.415[9] g  ", 31.4159, True),
    ("kern-legacy", b"     -31.415 g  ", -31.415, True),
    ("kern-legacy", b"M-    31.415 g  ", -31.415, True),
    ("ohaus", b"    31.4159 g     ", 31.4159, True),
    ("ohaus", b"-  3.141 kg    ? NET", -3141, False),
    ("ohaus", b"     -27.18    mg ? N 01:02:03", -0.02718, False),
    ("ohaus", b"       314 g   NET ACCEPT", 314, True),
    ("shimadzu", b"-  21.6865g ", -21.6865, None),
    ("shimadzu", b"S  31.41592g ", 31.41592, True),
    ("shimadzu", b"U-   27.18mg", -0.02718, False),
    ("shimadzu", b" 131.4159 g ", 131.4159, None),
    ("shimadzu", b"   31.415[9]g ", 31.4159, None),
    ("adam", b"-   31.4159 g ", -31.4159, None),
    ("adam", b"\x01Net:    31.4159 g", 31.4159, None),
    ("mettler-at", b"S   12.00000 g", 12, True),
    ("mettler-at", b"SD  -0.00271 g", -0.00271, False),
]
OTHERS = {
    "shimadzu": {
        LineKind.OVERLOAD: [b"     OL     "],
        LineKind.UNDERLOAD: [b"U-    OL     "],
        LineKind.UNKNOWN: [b"21.6865g ", b" 21g ", b"D01"],
    },
    "adam": {
        LineKind.STORED: [b"Tare:   31.4159 g", b"Total   31.4159 g"],
        LineKind.REJECTED: [b"!EU"],
        LineKind.UNKNOWN: [b"\x04", b"Date 12/09/2026", b"31.4159 g"],
    },
    "mettler-at": {
        LineKind.OVERLOAD: [b"SI+"],
        LineKind.UNDERLOAD: [b"SI-"],
        LineKind.BUSY: [b"SI"],
        LineKind.UNKNOWN: [b"SI     31.41592 g  ", b"S S   31.41592 g"],
    },
    "mt-sics": {
        LineKind.OVERLOAD: [b"S +"],
        LineKind.UNDERLOAD: [b"S -"],
        LineKind.BUSY: [b"S I", b"I4 I"],
        LineKind.ERROR: [b"S S   Error 1t", b"Z -"],
        LineKind.REJECTED: [b"ES", b"ET", b"EL"],
        LineKind.ACK: [b"T S   31.41592 g", b"UPD A 10.173"],
        LineKind.IDENTITY: [b'I2 A "XP 205 220.0 g"'],
        LineKind.OTHER_UNIT: [
            b"S S         31 PCS",
            b"S S     31.415 %",
            b"S S     31.415 Mg",
            b"S S 3:01.5 lb:oz",
        ],
        LineKind.UNKNOWN: [
            b"S S   31.41592",
            b"S S 31.4.1 g",
            b"S S 3e5 g",
            b"S S nan g",
            b"S S 3\xb2 g",
            b"SI",
            b"",
        ],
    },
    "sbi": {
        LineKind.OVERLOAD: [b"      High    ", b"Stat         H      "],
        LineKind.UNDERLOAD: [b"Stat        LOW     "],
        LineKind.BUSY: [b"Stat     Cal.Ext.   ", b" " * 14, b"Stat       OFF      ", b"      --      "],
        LineKind.ERROR: [b"Stat     ERR 054    ", b"   Err  54    ", b"   E   54     ", b"   DIS.ERR    "],
        LineKind.STORED: [b"T1    +  31.4159 g  "],
        LineKind.OTHER_UNIT: [b"Qnt   +      314    ", b"+      314 pcs"],
        LineKind.NO_UNIT: [b"N     +  31.4159    "],
        LineKind.IDENTITY: [b"          0031415926", b"SerNo.    0031415926", b"BCE224I-1S          "],
        LineKind.UNKNOWN: [b"C", b"31.4159 g  ", b"+  31.4159 !  "],
    },
    "aandd": {
        LineKind.OVERLOAD: [b"OL,+9999999E+19"],
        LineKind.UNDERLOAD: [b"OL,-9999999E+19"],
        LineKind.BUSY: [b"EC,E02"],
        LineKind.ERROR: [b"EC,E17"],
        LineKind.ACK: [b"\x06"],
        LineKind.STORED: [b"PT,+031.4159  g"],
        LineKind.OTHER_UNIT: [b"QT,+00000314 PC", b"QT,+00000314  g"],
        LineKind.UNKNOWN: [b"ST,031.4159  g", b"WT    31.4159  g", b"+031.4159", b"ST,+9999999E+19"],
    },
    "radwag": {
        LineKind.OVERLOAD: [b"SI ^   31.41592 g  ", b"SI ^"],
        LineKind.UNDERLOAD: [b"SI v - 31.41592 g  "],
        LineKind.BUSY: [b"SI I"],
        LineKind.ERROR: [b"S E", b"Z ^"],
        LineKind.ACK: [b"Z A", b"Z D", b'FS A "220.0000"'],
        LineKind.STORED: [b"OT     31.41592 g  "],
        LineKind.UNKNOWN: [b"31.41592 g  ", b"S S   31.41592 g"],
    },
    "kern-legacy": {
        LineKind.OVERLOAD: [b"=Overload="],
        LineKind.ERROR: [b"           Error"],
        LineKind.NO_UNIT: [b"      31.415    "],
        LineKind.UNKNOWN: [b"31.415 g  "],
    },
    "ohaus": {
        LineKind.OVERLOAD: [b"Err 8.3"],
        LineKind.ERROR: [b"Err 7.0"],
        LineKind.STORED: [b"     31.41 g TOTAL", b"     31.41 g     T", b"     31.41 g    PT"],
        LineKind.OTHER_UNIT: [b"       314 PCS", b"    3:01.5 lb:oz ?"],
        LineKind.IDENTITY: [b"B031415926", b"SR 1.03"],
        LineKind.UNKNOWN: [b"Tare:  31.41 g", b"01:02:03", b"     31.41"],
    },
}


@pytest.mark.parametrize(("protocol", "frame", "mass_g", "stable"), WEIGHTS)
def test_weights(protocol, frame, mass_g, stable):
    line = DIALECTS[protocol].parse(frame)
    assert (line.kind, line.mass_g, line.stable) == (LineKind.WEIGHT, mass_g, stable)


@pytest.mark.parametrize("protocol", OTHERS)
def test_what_is_no_weight(protocol):
    for kind, frames in OTHERS[protocol].items():
        for frame in frames:
            line = DIALECTS[protocol].parse(frame)
            assert (line.kind, line.mass_g) == (kind, None), frame


@pytest.mark.parametrize(("protocol", "frame"), [row[:2] for row in WEIGHTS])
def test_noise_anywhere_spoils_a_weight(protocol, frame):
    dialect = DIALECTS[protocol]
    spoilt = [frame[:at] + noise + frame[at:] for at in range(len(frame) + 1) for noise in (b"\x00", b"\xa0")]
    for line in dialect.framer().feed(b"\r\n".join([*spoilt, frame + b" " * 300, b""])):
        assert dialect.parse(line).mass_g is None, line


KNOWN = [row[1] for row in WEIGHTS] + [
    f for kinds in OTHERS.values() for frames in kinds.values() for f in frames
]
PIECES = st.one_of(
    st.binary(max_size=8),
    st.sampled_from([b"\r\n", b"\r", b" ", b"-", b"[", b"."]),
    st.builds(
        lambda f, a, b: f[a:] + b"\r\n" + f[:b], st.sampled_from(KNOWN), st.integers(0, 9), st.integers(0, 30)
    ),
)


@given(st.lists(PIECES, max_size=20).map(b"".join), st.integers(1, 9))
def test_no_bytes_raise_and_no_cut_matters(data, size):
    def decode(dialect, chunks):
        framer, units = dialect.framer(), UnitMemory()
        lines = [units.complete(dialect.parse(frame)) for chunk in chunks for frame in framer.feed(chunk)]
        return [(line, line.mass_g, line.step_mg) for line in lines]

    for dialect in DIALECTS.values():
        chunks = [data[start : start + size] for start in range(0, len(data), size)]
        assert decode(dialect, chunks) == decode(dialect, [data])


def test_an_unsettled_value_borrows_a_unit_only_when_that_is_safe():
    units = UnitMemory()
    frames = [b"+   1.000     ", b"+   1.000 mg  ", b"+   2.000     ", b"+ 0.002000    ", b"+   3.000 ct  "]
    masses = [units.complete(DIALECTS["sbi"].parse(frame)).mass_g for frame in [*frames, frames[0]]]
    assert masses == [None, 0.001, 0.002, None, None, None]


def test_an_identity_with_control_codes_is_dropped():
    assert DIALECTS["mt-sics"].parse(b'I4 A "\x1b[2J"').text == ""


@pytest.mark.parametrize(("typed", "meant"), [("Sartorius", "sbi"), ("mtsics", "mt-sics"), ("A&D", "aandd")])
def test_a_wrong_name_gets_a_suggestion(typed, meant):
    with pytest.raises(InputError, match=rf"did you mean {meant}\?"):
        dialect_named(typed)
