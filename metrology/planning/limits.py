"""Tables of maximum permissible errors. `limits.toml` holds those that are built in."""

from collections.abc import Mapping, Sequence
from math import isclose
from typing import Annotated, Any

from pydantic import Field

from aliquot.metrology.errors import InputError
from aliquot.metrology.evaluation.remarks import figure, figures
from aliquot.metrology.planning.field_types import Microlitres, Percent
from aliquot.metrology.planning.own_limits import LimitFigures, OwnLimits, VolumeLimits
from aliquot.metrology.planning.plan import ErrorLimits
from aliquot.metrology.planning.procedure import Band
from aliquot.metrology.planning.specification import Device, Drive, Kind, PipetteType
from aliquot.metrology.record import Name, Record

_FIGURES = set(LimitFigures.model_fields)


def _same_name(ours: str, theirs: str | None) -> bool:
    return theirs is not None and ours.strip().casefold() == theirs.strip().casefold()


def _as_rule(given: LimitFigures, nominal_ul: float | None, **details: Any) -> ErrorLimits:
    """With `nominal_ul`, percentages refer to it. Otherwise they refer to the test volume."""
    rule = ErrorLimits(**given.model_dump(include=_FIGURES), **details)
    if nominal_ul is None:
        return rule
    systematic_ul, random_ul = rule.model_copy(update={"cap_pct": None, "by_volume": ()}).at(nominal_ul)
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
        return _as_rule(
            bands[0], device.nominal_ul, cap_pct=self.cap_pct, source=source, second_hand=self.second_hand
        )


class TipLimits(VolumeLimits):
    """A maker's limits at one test volume, and the size of tip for which they hold."""

    tip_ul: Microlitres | None = None


class NamedLimits(Record):
    """A maker's limits for one model. Percentages refer to the test volume."""

    source: Name
    second_hand: bool = False
    nominal_ul: Microlitres | None = None
    """A device of another size is refused."""
    by_volume: Annotated[tuple[TipLimits, ...], Field(min_length=1)]

    def rows_for(self, tip_ul: float | None) -> list[TipLimits]:
        return [row for row in self.by_volume if tip_ul is None or row.tip_ul in (None, tip_ul)]

    def limits_for(self, tip_ul: float | None, volumes_ul: Sequence[float]) -> ErrorLimits:
        rows = self.rows_for(tip_ul)
        tested = [row for row in rows if any(isclose(row.volume_ul, other) for other in volumes_ul)]
        different = {(row.volume_ul, row.model_dump_json(include=_FIGURES)) for row in tested}
        if not rows or len(different) > len({row.volume_ul for row in tested}):
            sizes_ul = sorted({row.tip_ul for row in self.by_volume if row.tip_ul})
            raise InputError(
                f"The limits of {self.source} depend on the tip. "
                f"Give limits.tip_ul as one of {figures(sizes_ul)}."
            )
        by_volume = tuple(
            (row.volume_ul, _as_rule(row, None, source=self._source_of(row), second_hand=self.second_hand))
            for row in tested
        )
        return ErrorLimits(source=self.source, second_hand=self.second_hand, by_volume=by_volume)

    def _source_of(self, row: TipLimits) -> str:
        return f"{self.source} ({figure(row.tip_ul)} µl tips)" if row.tip_ul else self.source


def named_limits(name: str, known: Mapping[str, NamedLimits], device: Device) -> NamedLimits:
    found = next((limits for key, limits in known.items() if _same_name(key, name)), None)
    if found is None:
        raise InputError(f"There are no limits named {name!r}. Choose from {', '.join(known)}.")
    if found.nominal_ul and not isclose(found.nominal_ul, device.nominal_ul):
        raise InputError(
            f"The limits of {found.source} are for {figure(found.nominal_ul)} µl, and this device has "
            f"{figure(device.nominal_ul)} µl. Correct limits.name or device.nominal_ul."
        )
    return found


def own_limits(own: OwnLimits, device: Device) -> ErrorLimits:
    """The limits that a request states in figures."""
    nominal_ul = device.nominal_ul if own.percent_of == "nominal" else None
    by_volume = tuple((row.volume_ul, _as_rule(row, nominal_ul, source=own.source)) for row in own.by_volume)
    return _as_rule(own, nominal_ul, source=own.source, by_volume=by_volume)
