"""Finds the volumes that were set in a block where no heading plainly names them."""

from itertools import pairwise

from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables.options import IGNORE, TableQuestion, flag
from aliquot.protocols.tables.quantities import same_kind
from aliquot.protocols.tables.weighings.columns import AssignedColumn
from aliquot.protocols.tables.weighings.meaning import meaning_of
from aliquot.protocols.tables.weighings.series import MassSeries, nets_of

_SCALES = (1, 1e3, 1e-3)
_NOT_SETTINGS = {"measured", "calculated", "result", "net", "set", "vessel", "air"}


def find_settings(columns: list[AssignedColumn], series: list[MassSeries]) -> None:
    """Takes round volumes that match the masses as those tested, and asks about other signs of them."""
    if not series or any(map(_names_volumes, columns)):
        return
    nets = nets_of(series[0])
    unused = [column for column in columns if not column.weighs and not column.meaning.chosen]
    volumes = list(filter(_holds_volumes, unused))
    for column in volumes:
        may_be_set = column.role == "numbers" and not column.meaning.concepts & _NOT_SETTINGS
        if may_be_set and _repeats_settings(column) and _matches(column.numbers, nets):
            column.role = "volume"
            return
    _require_no_scale_readings(volumes, nets)
    for column in unused:
        numbers = [number for number in column.numbers if number]
        is_expected = column.role == "derived" and "target" in column.meaning.concepts
        if is_expected and _matches(column.numbers, nets) and max(numbers) > 1.1 * min(numbers):
            raise TableQuestion(
                f"the column {shown(column.name)} differs from row to row, but no column gives the volume.",
                f"Give {flag('column', f'target={column.name}')} if its numbers are the volumes that were "
                f"set. Otherwise add a column of them, or give {flag('column', f'{IGNORE}={column.name}')}.",
            )


def _holds_volumes(column: AssignedColumn) -> bool:
    units = (column.meaning.unit, *(cell.unit for cell in column.cells[:1] if cell))
    return "volume" in column.meaning.concepts or any(same_kind(unit, "ul") for unit in units)


def _names_volumes(column: AssignedColumn) -> bool:
    meanings = [column.meaning]
    if column.role == "labels":
        meanings += [meaning_of(cell.text) for cell in column.cells[:1] if cell]
    is_labelled = any(meaning.labels.keys() & {"target", "share"} for meaning in meanings)
    return is_labelled or column.role in ("target", "volume")


def _repeats_settings(column: AssignedColumn) -> bool:
    """Volumes that were set are round, and each is used more than once. Those that were found are not."""
    numbers = [number for number in column.numbers if number]
    distinct = sorted(set(numbers))
    is_round = all(float(f"{number:.2g}") == number or number % 5 == 0 for number in distinct)
    are_apart = all(larger > 1.1 * smaller for smaller, larger in pairwise(distinct))
    return is_round and are_apart and len(distinct) < len(numbers)


def _matches(numbers: list[float | None], nets: list[float | None]) -> bool:
    """True if the numbers are near the masses, in the same or a thousandfold unit."""
    ratios = [abs(net / number) for net, number in zip(nets, numbers, strict=True) if net and number]
    return any(2 * sum(0.75 < ratio * scale < 1.3 for ratio in ratios) > len(ratios) for scale in _SCALES)


def _require_no_scale_readings(volumes: list[AssignedColumn], nets: list[float | None]) -> None:
    """Between the readings of a burette, each weighing has a volume of its own."""
    starts, ends = ([c for c in volumes if when in c.meaning.concepts] for when in ("before", "after"))
    for start, end in zip(starts, ends, strict=False):
        steps = nets_of({"tare": start, "gross": end})
        if _matches(steps, nets) and len({round(step, 6) for step in steps if step}) > 1:
            raise TableQuestion(
                f"the columns {shown(start.name)} and {shown(end.name)} give each weighing another volume.",
                "Add a column of their differences and name it with --column target=HEADING, or give "
                f"{flag('column', f'{IGNORE}={start.name}')}.",
            )
