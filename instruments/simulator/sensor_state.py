"""A simulated room, and what a simulated sensor senses in it."""

from collections.abc import Sequence
from dataclasses import dataclass

from aliquot.metrology.environment import KEYS, Quantity
from aliquot.metrology.errors import InputError
from aliquot.protocols.sensors.catalog import model_names, sensor_model
from aliquot.protocols.sensors.values import KINDS, QuantityKind


@dataclass(slots=True)
class SimulatedRoom:
    """The room's true values. The sensors' next replies show any change."""

    air_c: float = 21.8
    water_c: float = 21.7
    humidity_pct: float = 53.0
    pressure_hpa: float = 1009.0


class SimulatedSensor:
    """One instrument. Set its attributes at any time to make it misbehave.

    By default a plain thermometer is in the water and any other model in the air. A second
    channel's probe is in the other of the two.
    """

    def __init__(
        self,
        model: str,
        room: SimulatedRoom,
        measures: Sequence[Quantity] | None = None,
        unit_id: int | None = None,
    ) -> None:
        if model not in model_names():
            raise InputError(
                f"there is no simulated sensor {model!r}; choose from {', '.join(model_names())}"
            )
        self.model, self.room = model, room
        self.description = sensor_model(model)
        self.unit_id = self.description.unit_id if unit_id is None else unit_id
        kinds = self.description.kinds
        skipped = "air" if kinds == ("temperature",) else "water"
        self.measures = tuple(measures or (q for q, kind in KINDS.items() if kind in kinds and q != skipped))
        self.serial_number = "20240017"
        self.silent = False
        """It does not answer, as if it had no power."""
        self.delay_s = 0.0
        """How long it takes to answer. Its replies keep their order."""
        self.failed: set[Quantity] = set()
        """For these it gives its error value, as with a broken probe."""

    def settings(self, port: str) -> dict[str, object]:
        """Its table in a config."""
        address = {"unit_id": self.unit_id} if self.description.modbus else {}
        return {"model": self.model, "port": port, **address, "measures": list(self.measures)}

    def reading(self, kind: QuantityKind, channel: int = 1) -> float | None:
        """What that probe senses; `None` if it has failed."""
        in_water = ("water" in self.measures) == (channel == 1)
        quantity: Quantity = kind if kind != "temperature" else "water" if in_water else "air"
        return None if quantity in self.failed else float(getattr(self.room, KEYS[quantity]))
