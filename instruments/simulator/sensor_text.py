"""What each simulated text sensor answers, laid out as its manual or its drivers show."""

from collections.abc import Callable

from aliquot.instruments.simulator.sensor_state import SimulatedSensor
from aliquot.protocols.sensors.lines import rotronic_checksum
from aliquot.protocols.sensors.values import QuantityKind


def reply(sensor: SimulatedSensor, request: str) -> bytes:
    """To one request, given without its terminator. Empty where the instrument says nothing."""
    return _MODELS[sensor.model](sensor, request.strip().upper()).encode("latin-1", "replace")


def _shown(sensor: SimulatedSensor, kind: QuantityKind, layout: str, failed: str, channel: int = 1) -> str:
    value = sensor.reading(kind, channel)
    return failed if value is None else format(value, layout)


def _vaisala(sensor: SimulatedSensor, request: str) -> str:
    """As from the factory: it echoes, and ends with a prompt that has no line end."""
    name = sensor.model.partition("-")[2].upper()
    if request == "?":
        text = f"{name} / 1.01\r\nSerial number  : {sensor.serial_number}\r\nBatch number   : B2400017"
    elif request != "SEND":
        text = "Unknown command"
    elif name == "PTB330":
        text = f"P= {_shown(sensor, 'pressure', '7.2f', '****.**')} hPa"
    else:
        text = (
            f"P= {_shown(sensor, 'pressure', '7.1f', '*****.*')} hPa   "
            f"T= {_shown(sensor, 'temperature', '5.1f', '***.*')} 'C "
            f"RH= {_shown(sensor, 'humidity', '5.1f', '***.*')} %RH "
        )
    return f"{request}\r\n{text}\r\n>"


def _dewk(sensor: SimulatedSensor, request: str) -> str:
    if request == "*IDN?":
        return f"HART,1620A,{sensor.serial_number},1.10\r"
    if request not in ("MEAS? 1", "MEAS? 2"):
        return ""
    channel = int(request[-1])
    temperature = _shown(sensor, "temperature", ".3f", "0", channel)
    return f"{temperature},{_shown(sensor, 'humidity', '.2f', '0', channel)}\r"


def _fluke_1502a(sensor: SimulatedSensor, request: str) -> str:
    """In full duplex, which echoes."""
    replies = {
        "*IDN?": f"HART,1502A,{sensor.serial_number},1.10\r\n",
        "T": f"t: {_shown(sensor, 'temperature', '8.3f', '--------')} C\r\n",
    }
    return f"{request}\r\n{replies.get(request, '')}"


def _rotronic(sensor: SimulatedSensor, request: str) -> str:
    if request not in ("{F99RDD}", "{F00RDD}"):
        return ""
    text = (
        f"{{F00rdd 001;{_shown(sensor, 'humidity', '6.2f', '---.--')};%rh;000;=;"
        f"{_shown(sensor, 'temperature', '6.2f', '---.--')};°C;000;=;nc;---.- ;°C;000; ;"
        f"001;V2.0-2;{sensor.serial_number};HC2         ;000;"
    )
    return f"{text}{rotronic_checksum(text)}\r"


def _ithx(sensor: SimulatedSensor, request: str) -> str:
    kinds: dict[str, QuantityKind] = {"*SRTC": "temperature", "*SRH": "humidity"}
    if (kind := kinds.get(request.removesuffix("2"))) is None:
        return "Serial Time Out\r\r"
    return _shown(sensor, kind, ".1f", "---.-", 2 if request.endswith("2") else 1) + "\r"


_MODELS: dict[str, Callable[[SimulatedSensor, str], str]] = {
    "vaisala-ptu300": _vaisala,
    "vaisala-ptb330": _vaisala,
    "fluke-1620a": _dewk,
    "fluke-1502a": _fluke_1502a,
    "rotronic-hc2": _rotronic,
    "omega-ithx": _ithx,
}
