"""One weighing as text, with every cell that says something about it, whatever the layout was."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from aliquot.metrology.errors import InputError
from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables.options import TableQuestion, flag
from aliquot.protocols.tables.quantities import (
    DecimalMark,
    MissingUnitError,
    cell_value,
    check_unit,
    same_kind,
    units_like,
)
from aliquot.protocols.tables.text import clean_text

Origin = Literal["column", "heading", "statement", "caption"]
"""A `statement` is a label with its value. A `caption` only mentions it, and is believed least."""


@dataclass(frozen=True)
class CellValue:
    """The text that gives one role, and where it came from."""

    text: str
    """Empty for an empty cell of a column."""
    row: int
    place: str
    """For an error, such as `row 3, column "Mass"`."""
    source: str
    """For the account of what was read as what, such as `Column "Mass"`."""
    origin: Origin
    name: str = ""
    """The heading or label, for `--column`."""
    unit: str | None = None
    unknown_unit: str | None = None
    certain: bool = True
    """False if the file's code page is unknown."""
    doubtful: bool = False
    """A volume that may be the device's size and not the one tested."""

    def error(self, problem: str) -> InputError:
        """`problem` continues a sentence that begins with the cell's text."""
        return InputError(f"{self.place}: {shown(self.text) if self.text else 'the cell'} {problem}.")

    def cleaned(self) -> str:
        try:
            return clean_text(self.text, self.certain)
        except InputError as error:
            raise self.error(str(error)) from None

    def number(self, role: str, wanted: str, mark: DecimalMark | None, usual: str | None) -> float:
        """In the unit `wanted`. `usual` is the unit to take if neither the cell nor its heading has one."""
        if self.unknown_unit or (self.unit and not same_kind(self.unit, wanted)):
            unit = shown(self.unknown_unit or self.unit)
            raise InputError(f"{self.place}: the unit {unit} is not known. Use one of {units_like(wanted)}.")
        try:
            check_unit(self.text, self.unit)
            return cell_value(self.text, mark, wanted, self.unit or usual)
        except MissingUnitError:
            by_heading = flag("column", f"{role}_{wanted}={self.name}")
            remedy = "--unit mg or --unit g" if wanted == "mg" else f"it, as in {by_heading}"
            raise TableQuestion(f"{self.place}: {shown(self.text)} has no unit.", f"Give {remedy}.") from None
        except InputError as error:
            raise self.error(str(error)) from None


@dataclass(frozen=True)
class Grouping:
    """Something without a role that may sort the weighings into different tests."""

    what: str
    """Such as `the column "Speed"`."""
    flag: str | None
    """The flag that chooses one group, if there is one besides `--skip-rows`."""
    across_points: bool = True
    """It matters even where each test point has one value of its own."""
    in_runs: bool = False
    """Numbers may repeat by chance, so they count only if equal ones stand together."""
    by_weighing: bool = False
    """A row with several weighings is a group by itself."""
    any_size: bool = False
    """Every difference counts, even where no value occurs twice."""


class Group(NamedTuple):
    """The group of one entry."""

    key: str
    name: str
    choice: str = ""
    """The value for the grouping's flag."""


@dataclass
class WeighingEntry:
    """One mass, or one tare and gross, with all that is known of it."""

    values: dict[str, CellValue]
    """By role."""
    series: tuple[int, int]
    """The block and the column."""
    line: tuple[int, int]
    """The block and its row."""
    groups: dict[Grouping, Group] = field(default_factory=dict)
    conflicts: dict[str, list[CellValue]] = field(default_factory=dict)
    """Roles that have different values, none of which is in `values`."""
    is_tare: bool | None = False
    """Its row is labelled as the empty vessel. `None` for a first row that is numbered 0, which may be."""
    guessed: bool = False
    """Its layout leaves room for doubt, so it is accepted only if the masses fit their volumes."""
    says_mass: bool = True
    """Its heading says that it is a mass, so a missing unit can be told from its size."""

    @property
    def main(self) -> CellValue:
        return self.values.get("gross") or self.values["mass"]

    def text(self, role: str) -> str:
        return self.values[role].text if role in self.values else ""
