"""The `[sensors.<id>]` tables of a config."""

from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from itertools import combinations
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from aliquot.config.ports import SensorPort, Serial
from aliquot.metrology.environment import Quantity
from aliquot.metrology.record import Name, Positive, Record
from aliquot.metrology.traceability import SensorCalibration
from aliquot.protocols.sensors.catalog import model_names, sensor_model
from aliquot.protocols.sensors.description import LineFormat, ModbusMap, SensorModel
from aliquot.protocols.sensors.values import KINDS, UNITS, Unit

_MQTT_KEYS = ("topic", "topics", "keys", "time_key")
_WIRED_KEYS = ("port", "serial", "unit_id", "channel", "poll_s", "timeout_s", "modbus", "lines")


def _known(model: str) -> str:
    names = (*model_names(), "custom", "mqtt")
    if model in names:
        return model
    close = [name for name in names if model.lower() in name] or get_close_matches(model.lower(), names, 1)
    guess = f' (did you mean "{close[0]}"?)' if len(close) == 1 else ""
    raise ValueError(
        f"no such sensor model{guess}; use one of {', '.join(model_names())}. For any other, docs/sensors.md "
        'shows "custom" (Modbus or lines of text) and "mqtt" (one that publishes by itself)'
    )


def _one_topic(topic: str) -> str:
    if "+" in topic or "#" in topic or not topic.isprintable():
        raise ValueError(
            "give the one topic that the sensor publishes on, without +, # or control characters"
        )
    return topic


SensorTopic = Annotated[str, Field(min_length=1, max_length=1000), AfterValidator(_one_topic)]


class SensorSettings(Record):
    """One sensor of the room."""

    model: Annotated[str, AfterValidator(_known)]
    """A built-in model; "custom", with a `modbus` or `lines` table; or "mqtt"."""
    measures: Annotated[tuple[Quantity, ...], Field(min_length=1)]
    """What it is used for: air or water (temperature), humidity, pressure."""
    port: SensorPort | None = None
    """A serial path, tcp://host:port, or rtu-over-tcp://host:port for Modbus through a plain converter."""
    serial: Serial | None = None
    """Such as "9600 8N2". Default: the model's factory setting."""
    unit_id: Annotated[int, Field(ge=0, le=255)] | None = None
    """Modbus address. Default: the model's factory setting."""
    channel: Annotated[int, Field(ge=1, le=64)] = 1
    """Which probe, on an instrument with several."""
    poll_s: Annotated[float, Field(ge=0.05, le=3600)] = 2
    """Time from one reading to the next."""
    timeout_s: Annotated[float, Field(ge=0.05, le=120)] | None = None
    """How long a reply may take. Default: 1 s for Modbus, 2 s for text, 10 s for text that comes unasked."""
    max_age_s: Positive | None = None
    """An older reading of this sensor counts as missing. Default: the room's `max_age_s`."""
    units: dict[Quantity, Unit] = Field(default_factory=dict)
    """For a sensor set to other units that does not say so, as in { air = "F" }."""
    maker: Name | None = None
    """For certificates, where the name of the built-in model does not say it."""
    serial_number: Name | None = None
    """The one on its certificate. Another that the sensor reports is listed as a deviation."""
    calibration: SensorCalibration = Field(default_factory=SensorCalibration)
    """Certificate, due date, corrections and uncertainties."""
    topic: SensorTopic | None = None
    """Model "mqtt": where it publishes."""
    topics: dict[Quantity, SensorTopic] = Field(default_factory=dict)
    """Model "mqtt": the topic of each quantity that has its own."""
    keys: dict[Quantity, Name] = Field(default_factory=dict)
    """Model "mqtt": JSON keys other than temperature, humidity and pressure, as in { air = "SHT3X.T" }."""
    time_key: Name = "last_seen"
    """Model "mqtt": the JSON key with the time of measuring, used where a message has it."""
    modbus: ModbusMap | None = None
    """Model "custom": its registers."""
    lines: LineFormat | None = None
    """Model "custom": its requests and replies."""

    @property
    def description(self) -> SensorModel:
        """How a wired sensor is read, with this table's settings in place of the factory's."""
        if self.model == "custom":
            unasked = self.lines and not all(source.request for source in self.lines.sources.values())
            model = SensorModel(
                name="Modbus sensor" if self.modbus else "Text sensor",
                confirmed="unconfirmed",
                basis="Described in the config.",
                serial="9600 8N1",
                channels=len(self.lines.channel_names) or 1 if self.lines else 1,
                timeout_s=1 if self.modbus else 10 if unasked else 2,
                modbus=self.modbus,
                lines=self.lines,
            )
        else:
            model = sensor_model(self.model)
        own = {"serial": self.serial, "unit_id": self.unit_id, "timeout_s": self.timeout_s}
        return model.model_copy(update={key: value for key, value in own.items() if value is not None})

    @property
    def title(self) -> str:
        """The make and model, for people."""
        return "MQTT sensor" if self.model == "mqtt" else self.description.name

    @property
    def keys_by_topic(self) -> dict[str, dict[Quantity, str]]:
        """For each topic of an MQTT sensor, the quantities that it carries and their JSON keys."""
        found: dict[str, dict[Quantity, str]] = {}
        for quantity in self.measures:
            if topic := self.topics.get(quantity, self.topic):
                found.setdefault(topic, {})[quantity] = self.keys.get(quantity, KINDS[quantity])
        return found

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        own = self._mqtt_mistakes() if self.model == "mqtt" else self._wired_mistakes()
        if mistakes := [*self._quantity_mistakes(), *self._calibration_mistakes(), *own]:
            raise ValueError(". ".join(mistakes))
        return self

    def _given(self, keys: tuple[str, ...]) -> list[str]:
        fields = type(self).model_fields
        return [
            key for key in keys if getattr(self, key) != fields[key].get_default(call_default_factory=True)
        ]

    def _quantity_mistakes(self) -> Iterator[str]:
        if len(set(self.measures)) < len(self.measures):
            yield "`measures` names a quantity twice; name each once"
        for key in ("units", "topics", "keys"):
            for quantity in getattr(self, key):
                if quantity not in self.measures:
                    yield f"`{key}` names {quantity}, which is not in `measures`; add it there or remove it"
        for quantity, unit in self.units.items():
            if unit not in (known := UNITS[KINDS[quantity]]):
                yield f"`units` gives {quantity} in {unit}; use one of {', '.join(known)}"

    def _calibration_mistakes(self) -> Iterator[str]:
        """A thermometer's figures filed under the wrong one of air and water would go unused."""
        for used, unused in (("air", "water"), ("water", "air")):
            if used in self.measures and unused not in self.measures:
                for figure in ("correction_k", "uncertainty_k"):
                    given, wanted = f"{unused}_{figure}", f"{used}_{figure}"
                    if getattr(self.calibration, given) and not getattr(self.calibration, wanted):
                        yield f"`calibration` has {given}, but the sensor measures {used}; write {wanted}"

    def _mqtt_mistakes(self) -> Iterator[str]:
        for key in self._given(_WIRED_KEYS):
            yield f'`{key}` has no meaning for model "mqtt"; remove it'
        if self.topic is None and not set(self.measures) <= set(self.topics):
            yield 'Give the `topic` that it publishes on, as in topic = "zigbee2mqtt/bench"'
        for keys in self.keys_by_topic.values():
            if len(set(keys.values())) < len(keys):
                yield "Two quantities would be read from one JSON key; give each its own in `keys`"

    def _wired_mistakes(self) -> Iterator[str]:
        for key in self._given(_MQTT_KEYS):
            yield f'`{key}` is only for model = "mqtt"; remove it'
        if self.port is None:
            yield 'Give its `port`, as in port = "/dev/ttyUSB0" or "tcp://192.0.2.10:502"'
        if {"air", "water"} <= set(self.measures):
            yield "One probe cannot measure both air and water; give each probe its own table (and `channel`)"
        tables = self._given(("modbus", "lines"))
        if self.model != "custom" and tables:
            yield f'A `{tables[0]}` table describes your own sensor; set model = "custom" or remove the table'
        elif self.model == "custom" and len(tables) != 1:
            yield 'Model "custom" needs either a `modbus` or a `lines` table that describes the sensor'
        else:
            yield from self._model_mistakes(self.description)

    def _model_mistakes(self, model: SensorModel) -> Iterator[str]:
        for quantity in self.measures:
            if KINDS[quantity] not in model.kinds:
                yield (
                    f"The {model.name} gives {' and '.join(model.kinds)} only; "
                    f"remove {quantity} from `measures`"
                )
        if self.channel > model.channels:
            yield f"The {model.name} has no channel {self.channel}; its last is {model.channels}"
        port = self.port or ""
        if model.lines and self.unit_id is not None:
            yield f"The {model.name} does not speak Modbus; remove `unit_id`"
        if model.lines and port.startswith("rtu-over-tcp:"):
            yield f"The {model.name} does not speak Modbus; write its `port` as tcp://host:port"
        if model.modbus and model.unit_id == 0 and not port.startswith("tcp:"):
            yield "`unit_id` 0 is the broadcast address, which no sensor answers; give the sensor's own"
        if model.modbus and port.startswith("/") and " 7" in model.serial:
            yield 'Modbus RTU has 8 data bits; correct `serial`, as in "9600 8E1"'


def sensor_mistakes(sensors: Mapping[str, SensorSettings], max_age_s: float) -> list[str]:
    """What is wrong between sensors, or against the room's `max_age_s`. Each sentence starts with its key."""
    mistakes = []
    for name, sensor in sensors.items():
        limit_s = sensor.max_age_s or max_age_s
        if sensor.model != "mqtt" and sensor.poll_s >= limit_s:
            whose = "its" if sensor.max_age_s else "the room's"
            mistakes.append(
                f"sensors.{name}.poll_s: at one reading in {sensor.poll_s:g} s, each is too old for {whose} "
                f"max_age_s of {limit_s:g} s before the next comes. "
                "Poll faster, or raise this sensor's max_age_s."
            )
    for (first_name, first), (name, sensor) in combinations(sensors.items(), 2):
        other = f"sensors.{first_name}"
        if both := [quantity for quantity in sensor.measures if quantity in first.measures]:
            mistakes.append(
                f"sensors.{name}.measures: {other} measures {' and '.join(both)} too. "
                "Leave each quantity to one sensor."
            )
        if sensor.port and sensor.port == first.port:
            mistakes += [f"sensors.{name}.{text}" for text in _line_mistakes(sensor, first, other)]
    return mistakes


def _line_mistakes(sensor: SensorSettings, neighbour: SensorSettings, other: str) -> Iterator[str]:
    own, theirs = sensor.description, neighbour.description
    if (own.modbus is None) != (theirs.modbus is None):
        yield (
            f"port: {other} is on {sensor.port} too, "
            "and Modbus and text cannot share a line. Use another port."
        )
        return
    if str(sensor.port).startswith("/") and own.serial != theirs.serial:
        yield (
            f'serial: it is "{own.serial}", but {other} uses "{theirs.serial}" on the same line. '
            "Set both instruments alike, and give that as `serial` in both tables."
        )
    if sensor.model == neighbour.model and _other_probe(sensor, neighbour):
        return
    if own.modbus and own.unit_id == theirs.unit_id:
        yield (
            f"unit_id: {other} has the address {own.unit_id} on {sensor.port} too. "
            "Give each instrument its own, "
            "or, for one instrument, use one table (or a `channel` for each probe)."
        )
    elif own.lines:
        yield (
            f"port: {other} is on {sensor.port} too. Give each instrument its own port, "
            "or, for one instrument, use one table (or a `channel` for each probe)."
        )


def _other_probe(sensor: SensorSettings, neighbour: SensorSettings) -> bool:
    """Whether two tables of one model read different places of what may be one instrument."""
    if sensor.model != "custom":
        return sensor.channel != neighbour.channel
    if sensor.modbus and neighbour.modbus:
        addresses = [
            {source.address for source in table.sources.values()}
            for table in (sensor.modbus, neighbour.modbus)
        ]
        return addresses[0].isdisjoint(addresses[1])
    return (sensor.lines, sensor.channel) != (neighbour.lines, neighbour.channel)
