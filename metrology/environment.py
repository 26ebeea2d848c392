"""The four quantities of the room, and what a procedure may ask of them."""

from typing import Literal

from aliquot.metrology.record import Positive, Record

Quantity = Literal["air", "water", "humidity", "pressure"]

KEYS: dict[Quantity, str] = {
    "air": "air_c",
    "water": "water_c",
    "humidity": "humidity_pct",
    "pressure": "pressure_hpa",
}

CriterionName = Literal[
    "air_temperature",
    "air_drift",
    "humidity",
    "humidity_drift",
    "water_air_difference",
    "fresh_readings",
    "history",
    "continuity",
]


class Environment(Record):
    """The room at one moment. `None` is unknown."""

    air_c: float | None = None
    water_c: float | None = None
    humidity_pct: float | None = None
    pressure_hpa: float | None = None

    def value(self, quantity: Quantity) -> float | None:
        value: float | None = getattr(self, KEYS[quantity])
        return value


class RoomRange(Record):
    """The lowest and the highest value of each quantity over a run."""

    lowest: Environment = Environment()
    highest: Environment = Environment()


class RoomLimits(Record):
    """A procedure's demands on the room. `None` is no demand."""

    air_min_c: float | None = None
    air_max_c: float | None = None
    air_span_k: Positive | None = None
    """Highest minus lowest air temperature over the run."""
    air_drift_k_per_h: Positive | None = None
    humidity_min_pct: float | None = None
    humidity_max_pct: float | None = None
    humidity_span_pct: Positive | None = None
    """Highest minus lowest humidity over the run, in points."""
    water_air_k: Positive | None = None
