"""What the certificates of the bench's own instruments say, and the corrections that follow."""

from datetime import date
from itertools import pairwise
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from aliquot.metrology.environment import Quantity
from aliquot.metrology.record import Name, Positive, Record


def require_rising(pairs: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    if any(a[0] >= b[0] for a, b in pairwise(pairs)):
        raise ValueError("list the pairs by rising first number, each first number once")
    return pairs


CorrectionTable = Annotated[
    tuple[tuple[float, float], ...], Field(min_length=2, max_length=100), AfterValidator(require_rising)
]
DIFFERENCE_UNITS = {"air": "k", "water": "k", "humidity": "pct", "pressure": "hpa"}
"""The suffix of a key that holds a difference in each quantity of the room."""
Uncertainty = Annotated[float, Field(ge=0, le=1e6)]
LoadTable = Annotated[
    tuple[tuple[Positive, Uncertainty], ...],
    Field(min_length=1, max_length=100),
    AfterValidator(require_rising),
]
SensorCorrection = float | CorrectionTable
"""What is added to a reading: one offset, or [reading, correction] pairs."""


def correction_at(correction: SensorCorrection, reading: float) -> float:
    """Interpolate linearly between a table's points. Beyond its ends the last value holds."""
    if not isinstance(correction, tuple):
        return correction
    if reading <= correction[0][0]:
        return correction[0][1]
    for (x0, y0), (x1, y1) in pairwise(correction):
        if reading <= x1:
            return y0 + (y1 - y0) * (reading - x0) / (x1 - x0)
    return correction[-1][1]


class Calibration(Record):
    """What every calibration certificate of an instrument states."""

    certificate: Name | None = None
    due: date | None = None
    k: Annotated[float, Field(ge=1, le=10)] = 2
    """The coverage factor of the certificate's uncertainties."""


class BalanceCalibration(Calibration):
    """The figures on a balance's calibration certificate."""

    uncertainty_mg: Uncertainty | None = None
    """Expanded, for a net weighing."""
    uncertainty_by_load: LoadTable | None = None
    """Pairs of [net load in g, expanded uncertainty in mg], for a certificate that states U by load."""
    repeatability_mg: Uncertainty | None = None
    linearity_mg: Uncertainty | None = None
    correction_mg: SensorCorrection = 0.0
    """Pairs of [reading in g, correction in mg]. A constant has no effect on a net weighing."""

    def uncertainty_at_mg(self, load_mg: float) -> float | None:
        """The expanded uncertainty at a net load. Above the table it grows in proportion to the load."""
        if self.uncertainty_by_load is None:
            return self.uncertainty_mg
        load_g, largest_g = load_mg / 1000, self.uncertainty_by_load[-1][0]
        tabled_mg = correction_at(self.uncertainty_by_load, load_g) * max(1, load_g / largest_g)
        return max(tabled_mg, self.uncertainty_mg or 0)

    def corrected_g(self, reading_g: float) -> float:
        return reading_g + correction_at(self.correction_mg, reading_g) / 1000


class SensorCalibration(Calibration):
    """The expanded uncertainties and the corrections on a sensor's certificate."""

    air_uncertainty_k: Uncertainty | None = None
    air_correction_k: SensorCorrection = 0.0
    water_uncertainty_k: Uncertainty | None = None
    water_correction_k: SensorCorrection = 0.0
    humidity_uncertainty_pct: Uncertainty | None = None
    humidity_correction_pct: SensorCorrection = 0.0
    pressure_uncertainty_hpa: Uncertainty | None = None
    pressure_correction_hpa: SensorCorrection = 0.0

    def uncertainty(self, quantity: Quantity) -> float | None:
        expanded: float | None = getattr(self, f"{quantity}_uncertainty_{DIFFERENCE_UNITS[quantity]}")
        return expanded

    def corrected(self, quantity: Quantity, reading: float) -> float:
        correction = getattr(self, f"{quantity}_correction_{DIFFERENCE_UNITS[quantity]}")
        return reading + correction_at(correction, reading)


class InstrumentRecord(Record):
    """The identity of an instrument."""

    id: Name
    maker: str | None = None
    model: str | None = None
    serial_number: str | None = None
    """As the instrument reports it, or else as configured."""


class BalanceRecord(InstrumentRecord):
    """A balance as a result names it."""

    role: Literal["balance"] = "balance"
    readability_mg: Positive
    calibration: BalanceCalibration = BalanceCalibration()


class SensorRecord(InstrumentRecord):
    """A sensor as a result names it."""

    role: Literal["sensor"] = "sensor"
    measures: tuple[Quantity, ...]
    calibration: SensorCalibration = SensorCalibration()
