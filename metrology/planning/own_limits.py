"""The limits that a request may bring."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from aliquot.metrology.planning.field_types import Microlitres, Percent, Tolerance
from aliquot.metrology.record import Name, Record


class LimitFigures(Record):
    """A systematic limit, a random limit or both, each in µl or in per cent."""

    systematic_ul: Tolerance | None = None
    systematic_pct: Percent | None = None
    random_ul: Tolerance | None = None
    """The largest standard deviation."""
    random_pct: Percent | None = None

    @property
    def has_figures(self) -> bool:
        return any((self.systematic_ul, self.systematic_pct, self.random_ul, self.random_pct))

    @property
    def has_limits(self) -> bool:
        return self.has_figures

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        if (self.systematic_ul and self.systematic_pct) or (self.random_ul and self.random_pct):
            raise ValueError("give each limit in µl or in per cent, not both")
        if not self.has_limits:
            raise ValueError("give systematic_ul, systematic_pct, random_ul or random_pct")
        return self


class VolumeLimits(LimitFigures):
    """The limits at one test volume."""

    volume_ul: Microlitres


class OwnLimits(LimitFigures):
    """A maker's or a process limit. It replaces the catalogue's limits as a whole."""

    percent_of: Literal["target", "nominal"] = "target"
    """What the percentages refer to."""
    source: Name = "stated in the request"
    by_volume: Annotated[tuple[VolumeLimits, ...], Field(max_length=50)] = ()
    """Limits for single test volumes. The figures beside this key, if any, hold for all other volumes."""
    name: Name | None = None
    """A maker's limits from the catalogue, such as opentrons-flex-1-channel-1000, in place of figures."""
    tip_ul: Microlitres | None = None
    """With `name`: the size of the tips, where the maker's limits depend on it."""

    @property
    def has_limits(self) -> bool:
        return bool(self.has_figures or self.by_volume or self.name)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.name and (self.has_figures or self.by_volume or self.percent_of != "target"):
            raise ValueError("give the name of a maker's limits or your own figures, not both")
        if self.tip_ul and not self.name:
            raise ValueError("tip_ul needs the name of a maker's limits")
        if len({row.volume_ul for row in self.by_volume}) < len(self.by_volume):
            raise ValueError("list each volume_ul once in by_volume")
        return self
