"""Tables of maximum permissible errors. `limits.toml` holds those that are built in."""

from math import isclose
from typing import Annotated, Self

from pydantic import Field, model_validator

from aliquot.metrology.planning.plan import ErrorLimits
from aliquot.metrology.planning.procedure import Band
from aliquot.metrology.planning.specification import (
    Device,
    Drive,
    Kind,
    Microlitres,
    OwnLimits,
    Percent,
    PipetteType,
    Tolerance,
    require_one_of_each,
)
from aliquot.metrology.record import Name, Record


def _same(ours: str, theirs: str | None) -> bool:
    return theirs is not None and ours.strip().casefold() == theirs.strip().casefold()


def _in_ul(fixed_ul: float | None, pct: float | None, nominal_ul: float) -> float | None:
    return fixed_ul if pct is None else float(f"{nominal_ul * pct / 100:.12g}")


class LimitBand(Band):
    """Percentages refer to the nominal volume."""

    nominal_ul: Microlitres | None = None
    """For this size alone."""
    division_ul: Microlitres | None = None
    systematic_ul: Tolerance | None = None
    systematic_pct: Percent | None = None
    random_ul: Tolerance | None = None
    random_pct: Percent | None = None
    source: Name | None = None
    """Where it is not the table's."""

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        require_one_of_each((self.systematic_ul, self.systematic_pct), (self.random_ul, self.random_pct))
        return self

    def covers(self, volume_ul: float) -> bool:
        return super().covers(volume_ul) and isclose(self.nominal_ul or volume_ul, volume_ul)


class LimitTable(Record):
    """Limits for the devices that match every key given."""

    source: Name
    second_hand: bool = False
    kind: Kind
    maker: Name | None = None
    model: Name | None = None
    classes: tuple[Name, ...] = ()
    pipette_types: tuple[PipetteType, ...] = ()
    multichannel: bool | None = None
    drive: Drive | None = None
    above_ul: Microlitres | None = None
    """Nominal volumes up to this one have no limits here."""
    cap_pct: Percent | None = None
    """No limit is wider than this share of the volume tested."""
    bands: Annotated[tuple[LimitBand, ...], Field(min_length=1)]

    def _bands_for(self, device: Device) -> list[LimitBand]:
        """The bands that fit, where a class or a division that the device does not state fits any."""
        fits = (
            self.kind == device.kind
            and (self.maker is None or _same(self.maker, device.maker))
            and (self.model is None or _same(self.model, device.model))
            and (not self.pipette_types or device.pipette_type in self.pipette_types)
            and self.multichannel in (None, device.channels > 1)
            and self.drive in (None, device.drive)
            and device.nominal_ul > (self.above_ul or 0)
        )
        if self.classes and device.accuracy_class is not None:
            fits = fits and any(_same(name, device.accuracy_class) for name in self.classes)
        return [
            band
            for band in self.bands
            if fits
            and band.covers(device.nominal_ul)
            and not (
                band.division_ul and device.division_ul and not isclose(band.division_ul, device.division_ul)
            )
        ]

    def lacks(self, device: Device) -> str | None:
        """The key that the device would have to state for this table to give its limits."""
        bands = self._bands_for(device)
        if bands and self.classes and device.accuracy_class is None:
            return "class"
        if device.division_ul is None and len({band.division_ul for band in bands}) > 1:
            return "division_ul"
        return None

    def limits_for(self, device: Device) -> ErrorLimits | None:
        bands = self._bands_for(device)
        if not bands or self.lacks(device):
            return None
        band = bands[0]
        return ErrorLimits(
            systematic_ul=_in_ul(band.systematic_ul, band.systematic_pct, device.nominal_ul),
            random_ul=_in_ul(band.random_ul, band.random_pct, device.nominal_ul),
            cap_pct=self.cap_pct,
            source=band.source or self.source,
            second_hand=self.second_hand,
        )


def own_limits(own: OwnLimits, device: Device) -> ErrorLimits:
    """The limits that a request brings."""
    if own.percent_of == "target":
        return ErrorLimits(**own.model_dump(exclude={"percent_of"}))
    return ErrorLimits(
        systematic_ul=_in_ul(own.systematic_ul, own.systematic_pct, device.nominal_ul),
        random_ul=_in_ul(own.random_ul, own.random_pct, device.nominal_ul),
        source=own.source,
    )
