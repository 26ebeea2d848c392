"""Tables of maximum permissible errors. `limits.toml` holds those that are built in."""

from math import isclose
from typing import Annotated, Any

from pydantic import Field

from aliquot.metrology.planning.plan import ErrorLimits
from aliquot.metrology.planning.procedure import Band
from aliquot.metrology.planning.specification import (
    Device,
    Drive,
    Kind,
    LimitFigures,
    Microlitres,
    OwnLimits,
    Percent,
    PipetteType,
)
from aliquot.metrology.record import Name, Record

_FIGURES = set(LimitFigures.model_fields)


def _same_name(ours: str, theirs: str | None) -> bool:
    return theirs is not None and ours.strip().casefold() == theirs.strip().casefold()


def _in_ul(figures: LimitFigures, nominal_ul: float, **details: Any) -> ErrorLimits:
    """Limits in µl, from figures whose percentages refer to the nominal volume."""
    systematic_ul, random_ul = ErrorLimits(**figures.model_dump(include=_FIGURES), source="").at(nominal_ul)
    return ErrorLimits(systematic_ul=systematic_ul, random_ul=random_ul, **details)


class LimitBand(Band, LimitFigures):
    """The limits for a range of nominal volumes. Percentages refer to the nominal volume."""

    nominal_ul: Microlitres | None = None
    """Restricts the band to this one size."""
    division_ul: Microlitres | None = None
    source: Name | None = None
    """The source of this band, if it differs from the table's."""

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
        """The bands that match the device. A class or division that it does not state matches any."""
        fits = (
            self.kind == device.kind
            and (self.maker is None or _same_name(self.maker, device.maker))
            and (self.model is None or _same_name(self.model, device.model))
            and (not self.pipette_types or device.pipette_type in self.pipette_types)
            and self.multichannel in (None, device.channels > 1)
            and self.drive in (None, device.drive)
            and device.nominal_ul > (self.above_ul or 0)
        )
        if self.classes and device.accuracy_class is not None:
            fits = fits and any(_same_name(name, device.accuracy_class) for name in self.classes)
        return [
            band
            for band in self.bands
            if fits
            and band.covers(device.nominal_ul)
            and not (
                band.division_ul and device.division_ul and not isclose(band.division_ul, device.division_ul)
            )
        ]

    def missing_key(self, device: Device) -> str | None:
        """The key that the device would have to state for this table to give its limits."""
        bands = self._bands_for(device)
        if bands and self.classes and device.accuracy_class is None:
            return "class"
        if device.division_ul is None and len({band.division_ul for band in bands}) > 1:
            return "division_ul"
        return None

    def limits_for(self, device: Device) -> ErrorLimits | None:
        bands = self._bands_for(device)
        if not bands or self.missing_key(device):
            return None
        source = bands[0].source or self.source
        return _in_ul(
            bands[0], device.nominal_ul, cap_pct=self.cap_pct, source=source, second_hand=self.second_hand
        )


def own_limits(own: OwnLimits, device: Device) -> ErrorLimits:
    """The limits that a request brings."""
    if own.percent_of == "target":
        return ErrorLimits(**own.model_dump(exclude={"percent_of"}))
    return _in_ul(own, device.nominal_ul, source=own.source)
