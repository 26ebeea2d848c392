import pytest
from hypothesis import given
from hypothesis import strategies as st

from aliquot.instruments.simulator import sensor_text
from aliquot.instruments.simulator.sensors import SimulatedRoom, SimulatedSensor
from aliquot.protocols.sensors.catalog import model_names, sensor_model
from aliquot.protocols.sensors.description import LineFormat
from aliquot.protocols.sensors.lines import LinePlan, rotronic_checksum
from aliquot.protocols.sensors.values import KINDS, PLAUSIBLE, Missing

TEXT_MODELS = [name for name in model_names() if sensor_model(name).lines]
HC2 = (
    "{F00rdd 001; 48.10;%rh;000;+; 20.64;°C;000;-;nc;---.- ;°C;000; ;001;V2.0-2;0060000001;HC2         ;000;"
)


def plan(model, **options):
    kinds = sensor_model(model).kinds
    measures = [quantity for quantity in ("air", "humidity", "pressure") if KINDS[quantity] in kinds]
    return LinePlan(sensor_model(model).lines, measures, **options)


def read(poll, line):
    """Values in the order air, humidity, pressure; a missing one as its cause."""
    values = poll.decode(poll.requests[0], line)
    return values and [value.cause if isinstance(value, Missing) else value for value in values.values()]


def checked(text):
    return text + rotronic_checksum(text)


# The layouts are those of the makers' guides.
@pytest.mark.parametrize(
    ("model", "line", "expected"),
    [
        ("vaisala-ptu300", "P= 1013.2 hPa T= 31.1 'C RH= 38.3 %RH", [31.1, 38.3, 1013.2]),
        (
            "vaisala-ptu300",
            ">P1= 998.9 hPa P2= 999.1 hPa P= 999.0 hPa T= 23.9 'C RH= 34.5 %RH",
            [23.9, 34.5, 999],
        ),
        ("vaisala-ptu300", "RH= 16.03%RH T= 77.00'F", [25, 16.03, "absent"]),
        ("vaisala-ptu300", "QNH= 1020.0 hPa Td= 9.1 'C dT= 12.0 'C RH= 40 %RH", ["absent", 40, "absent"]),
        ("vaisala-ptu300", "P= 101.32 kPa\tT= ***.* 'C RH= *** %RH", ["error", "error", 1013.2]),
        ("vaisala-ptu300", "P= 1000 mmH2O T= -21.5 'C RH= 40 %RH", ["implausible", 40, "absent"]),
        ("vaisala-ptb330", "pressure = 1013.02 hPa", [1013.02]),
        ("vaisala-ptb330", "1004.95\t1004.96\t1004.94\t0.02", [1004.95]),
        ("vaisala-ptb330", "P= 760.00 torr", [1013.25]),
        ("vaisala-ptb330", "760.00 torr 760.01 torr", [1013.25]),
        ("vaisala-ptb330", "****.**", ["error"]),
        ("fluke-1620a", "25.576,29.30", [25.576, 29.3]),
        ("fluke-1620a", "1,1,25.629,C,29.32,%,2003,9,16,11,2,38", [25.629, 29.32]),
        ("fluke-1620a", "1,2,68.000,F,29.32,%,2003,9,16,11,2,38", [20, 29.32]),
        ("fluke-1620a", "0,2,68.000,F,29.32,%,2003,9,16,11,2,38", ["old", "old"]),
        ("fluke-1620a", "68.000,29.30", ["implausible", 29.3]),
        ("fluke-1502a", "t:   21.587 C", [21.587]),
        ("fluke-1502a", "t:  293.150 K 15:49:15", [20]),
        ("fluke-1502a", "t:   27.714 O", ["unit"]),
        ("rotronic-hc2", checked(HC2), [20.64, 48.1]),
        ("rotronic-hc2", checked(HC2.replace(" 48.10", "---.- ")), [20.64, "error"]),
        ("omega-ithx", "19.3", [19.3]),
    ],
)
def test_replies(model, line, expected):
    assert read(plan(model), line) == expected


@pytest.mark.parametrize(
    ("model", "line"),
    [
        ("vaisala-ptu300", ">SEND"),
        ("vaisala-ptu300", "Pressure       : 1013.25 hPa"),
        ("vaisala-ptb330", "QNH= 1020.00 hPa"),
        ("vaisala-ptb330", "PTB330 / 1.01"),
        ("fluke-1620a", "25.582,29.32,26.341,37.96"),
        ("fluke-1502a", "T"),
        ("fluke-1502a", "t:   21.5\xf887 C"),
        ("rotronic-hc2", checked(HC2).replace("20.64", "20.65")),
        ("omega-ithx", "Serial Time Out"),
        ("omega-ithx", "19.3.42.5"),
        ("omega-ithx", "19,3"),
    ],
)
def test_other_lines_are_no_reply(model, line):
    assert read(plan(model), line) is None


def test_every_rotronic_check_character_is_accepted():
    lines = [checked(HC2.replace("HC2   ", f"HC2  {chr(code)}")) for code in range(0x3F, 0x7F)]
    assert {" ", ";"} < {line[-1] for line in lines}
    assert all(read(plan("rotronic-hc2"), line) == [20.64, 48.1] for line in lines)


def test_requests_name_the_channel():
    assert plan("fluke-1620a", channel=2).requests == (b"MEAS? 2\r",)
    assert plan("omega-ithx").requests == (b"*SRTC\r", b"*SRH\r")
    assert plan("omega-ithx", channel=2).requests == (b"*SRTC2\r", b"*SRH2\r")


def test_the_reply_s_own_unit_goes_before_the_config_s():
    poll = plan("fluke-1620a", units={"air": "F"})
    assert read(poll, "68.000,29.30")[0] == read(poll, "1,1,20.000,C,29.32,%,2003,9,16,11,2,38")[0] == 20


def test_identities():
    assert plan("rotronic-hc2").identity(checked(HC2)) == {
        "model": "HC2",
        "serial_number": "0060000001",
        "firmware": "V2.0-2",
    }
    assert plan("fluke-1620a").identity("25.582,29.32,26.341,37.96") == {}
    assert plan("vaisala-ptb330").identity("Serial number : A1234567") == {"serial_number": "A1234567"}


def test_a_user_s_format_with_a_decimal_comma_a_scale_and_an_error_value():
    source = {"pattern": "P;{value}", "scale": 10, "errors": [99.99]}
    poll = LinePlan(LineFormat(decimal_mark=",", pressure=source), ["pressure"])
    assert [read(poll, line) for line in ("P;100,95", "P;99,99", "P;100.95")] == [[1009.5], ["error"], None]


def test_the_echo_of_a_numeric_request_is_no_value():
    poll = LinePlan(LineFormat(temperature={"request": "21", "pattern": "{value}"}), ["air"])
    assert read(poll, "21") is None


@given(st.sampled_from(TEXT_MODELS), st.binary(max_size=40), st.integers(0, 110), st.integers(0, 110))
def test_any_damage_to_a_reply_gives_a_plausible_value_or_none(model, noise, start, length):
    poll = plan(model)
    reply = sensor_text.reply(SimulatedSensor(model, SimulatedRoom()), poll.requests[0].decode())
    for line in [noise, *(reply[:start] + noise + reply[start + length :]).splitlines()]:
        assert all(text.isprintable() for text in poll.identity(line.decode("latin-1")).values())
        for quantity, value in (poll.decode(poll.requests[0], line.decode("latin-1")) or {}).items():
            lowest, highest = PLAUSIBLE[KINDS[quantity]]
            assert value.reason.isprintable() if isinstance(value, Missing) else lowest <= value <= highest


@pytest.mark.parametrize("model", TEXT_MODELS)
def test_a_character_that_fails_its_parity_gives_no_other_value(model):
    """A serial port reads it as NUL."""
    poll, sensor = plan(model), SimulatedSensor(model, SimulatedRoom())
    for request in poll.requests:
        for line in sensor_text.reply(sensor, request.decode()).decode("latin-1").splitlines():
            sound = poll.decode(request, line) or {}
            for at in range(len(line)):
                for quantity, value in (poll.decode(request, f"{line[:at]}\0{line[at + 1 :]}") or {}).items():
                    assert isinstance(value, Missing) or value == sound[quantity], (line, at)
