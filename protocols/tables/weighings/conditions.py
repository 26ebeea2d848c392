"""Reads what a table says beside the masses: the room, channels, directions, evaporation and times."""

import re
from dataclasses import dataclass, field

from aliquot.metrology.environment import KEYS, Environment, Quantity
from aliquot.metrology.errors import InputError
from aliquot.metrology.planning.specification import Direction
from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables.dates import order_shown_by, seconds_since
from aliquot.protocols.tables.options import TableOptions, TableQuestion, flag, listed
from aliquot.protocols.tables.quantities import DecimalMark, plain, split_number
from aliquot.protocols.tables.weighings.entry import CellValue, WeighingEntry
from aliquot.protocols.tables.weighings.meaning import ROLES, meaning_of

_DIRECTIONS: dict[str, Direction] = {
    **dict.fromkeys(("added", "add", "return", "returned", "dispense", "dispensed", "abgabe"), "added"),
    **dict.fromkeys(("removed", "remove", "draw", "drawn", "aspirate", "aspirated", "aufnahme"), "removed"),
}
_WELL = re.compile(r"([A-Pa-p]) ?(\d\d?)?")


@dataclass
class TypedRoom:
    """The room at each weighing."""

    rows: list[Environment]
    stated: tuple[Quantity, ...]
    """The quantities that at least one row took from outside the table."""
    notes: list[str] = field(default_factory=list)


def read_room(
    entries: list[WeighingEntry], mark: DecimalMark, given: Environment, usual: Environment
) -> TypedRoom:
    """A column wins over the user's `given` value, that over a label in the sheet, and that over `usual`."""
    notes = _settle_temperature(entries, given)
    columns: dict[str, list[float]] = {}
    stated, missing = [], []
    for quantity, key in KEYS.items():
        flagged, unit = given.value(quantity), ROLES[quantity] or ""
        cells = [_room_cell(entry, quantity, flagged) for entry in entries]
        typed = [cell.number(quantity, unit, mark, unit) if cell else None for cell in cells]
        fallback = usual.value(quantity) if flagged is None else flagged
        if None in typed and fallback is None and typed[0] is not None and _is_regular(typed):
            typed = _filled_down(typed)
        if None in typed:
            stated.append(quantity)
            empty = entries[typed.index(None)].values.get(quantity)
            if fallback is None and empty:
                raise empty.error("is empty; fill it in, or repeat the value above with --fill-down")
            missing += [quantity] if fallback is None else []
        elif flagged is not None:
            notes.append(f"--{quantity} is not used, since the table gives that value in every row.")
        columns[key] = [(fallback or 0) if value is None else value for value in typed]
    if missing:
        raise TableQuestion(
            f"the volume depends on {', '.join(KEYS[quantity] for quantity in missing)}, which the table "
            "does not give.",
            f"Give {', '.join(f'--{quantity}' for quantity in missing)}, or name a column with "
            f"--column {missing[0]}=HEADING.",
        )
    rows = [
        Environment(**dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)
    ]
    return TypedRoom(rows, tuple(stated), notes)


def _is_regular(typed: list[float | None]) -> bool:
    starts = [index for index, value in enumerate(typed) if value is not None]
    return len({b - a for a, b in zip(starts, [*starts[1:], len(typed)], strict=True)}) == 1


def _filled_down(typed: list[float | None]) -> list[float | None]:
    filled = typed[:1]
    for value in typed[1:]:
        filled.append(filled[-1] if value is None else value)
    return filled


def _room_cell(entry: WeighingEntry, quantity: Quantity, flagged: float | None) -> CellValue | None:
    value, others = entry.values.get(quantity), entry.conflicts.get(quantity, [])
    contradicts = len({other.text for other in others}) > 1 and (not value or value in others)
    if contradicts and flagged is None:
        raise TableQuestion(
            f"the table gives several values for the {quantity}: {listed(other.text for other in others)}.",
            f"Give the one to use with --{quantity}, or choose it with "
            f"{flag('column', f'{quantity}={others[0].name}')}.",
        )
    if contradicts or (value and flagged is not None and value.origin != "column"):
        entry.values.pop(quantity, None)
        return None
    return value if value and value.text else None


def _settle_temperature(entries: list[WeighingEntry], given: Environment) -> list[str]:
    """A plain "Temperature" is that of the water or the air, whichever is not known otherwise."""
    first = entries[0]
    value = first.values.get("temperature") or next(iter(first.conflicts.get("temperature", ())), None)
    if value is None:
        return []
    known = first.values.keys() | first.conflicts.keys()
    open_ones = [q for q in ("water", "air") if q not in known and getattr(given, f"{q}_c") is None]
    if len(open_ones) == 2:
        raise TableQuestion(
            f"{shown(value.name)} may be the temperature of the water or of the air.",
            f"Give {flag('column', f'water={value.name}')} and --air, or "
            f"{flag('column', f'air={value.name}')} and --water.",
        )
    for entry in entries:
        for found in (entry.values, entry.conflicts):
            if (moved := found.pop("temperature", None)) and open_ones:
                found[open_ones[0]] = moved  # type: ignore[assignment]
    return [] if open_ones else [f"{value.source} is not used, since water and air are both given."]


def read_channels(entries: list[WeighingEntry]) -> tuple[list[int | None], list[str]]:
    """Letters count from A, wells down each column of the plate, and numbers from 1 or from 0."""
    values = [entry.values.get("channel") for entry in entries]
    if not any(values):
        return [None] * len(entries), []
    wells = [_WELL.fullmatch(value.text) for value in values if value]
    height = 16 if any(well and well[1].upper() > "H" for well in wells) else 8
    channels = [_channel(value, entry, height) for value, entry in zip(values, entries, strict=True)]
    from_zero = min(channels) == 0 < max(channels)
    for value, channel in zip(values, channels, strict=True):
        if value and not 1 <= channel + from_zero <= 384:
            raise value.error("cannot be a channel; correct it")
    notes = ["The table counts its channels from 0, and the result from 1."] * from_zero
    notes += ["Wells are numbered down each column: A1 is channel 1 and B1 channel 2."] * any(
        w and w[2] for w in wells
    )
    return [channel + from_zero for channel in channels], notes


def _channel(value: CellValue | None, entry: WeighingEntry, height: int) -> int:
    if value is None:
        raise entry.main.error("has no channel, although other weighings have; add it")
    if not value.text:
        raise value.error("is empty; fill it in, or repeat the value above with --fill-down")
    text = meaning_of(value.text).labels.get("channel", value.text)
    if well := _WELL.fullmatch(text):
        return (int(well[2] or 1) - 1) * height + ord(well[1].upper()) - ord("A") + 1
    if not (whole := re.fullmatch(r"(\d{1,4})(?:[.,]0+)?", plain(text))):
        raise value.error("is not a whole number")
    return int(whole[1])


def read_direction(entry: WeighingEntry) -> Direction | None:
    if not (text := entry.text("direction")):
        return None
    if (direction := _DIRECTIONS.get(text.casefold())) is None:
        raise entry.values["direction"].error("is not a direction; write added or removed")
    return direction


def read_evaporation(entry: WeighingEntry, mark: DecimalMark, unit: str | None) -> float | None:
    if others := entry.conflicts.get("evaporation"):
        raise TableQuestion(
            f"the file gives several losses by evaporation: {listed(value.text for value in others)}.",
            "Keep one, or give the loss of each row in a column evaporation_mg.",
        )
    if (value := entry.values.get("evaporation")) is None:
        return None
    if not value.text:
        raise value.error("is empty; fill it in or remove the row, as every row counts")
    return value.number("evaporation", "mg", mark, unit or entry.main.unit)


def read_times(entries: list[WeighingEntry], mark: DecimalMark, options: TableOptions) -> list[float]:
    """Seconds that never fall. Empty if the table has no times."""
    values = [entry.values["time"] for entry in entries if "time" in entry.values]
    if len(values) < len(entries) or values[0].origin != "column":
        return []
    order = options.date_order or order_shown_by(plain(value.text) for value in values)
    from_clock = seconds_since(values[0].text, order) if ":" in values[0].text else None
    times_s: list[float] = []
    for value in values:
        if not value.text:
            raise value.error("is empty; every row needs its time")
        try:
            time_s = from_clock(value.text) if from_clock else None
        except InputError as error:
            raise value.error(str(error)) from None
        times_s.append(value.number("time", "s", mark, None) if time_s is None else time_s)
        if len(times_s) > 1 and times_s[-1] < times_s[-2]:
            raise value.error("is earlier than the row above; sort the rows by time")
    return times_s


def read_density(entries: list[WeighingEntry], mark: DecimalMark) -> tuple[float, CellValue] | None:
    """The mean density that the table gives, in kg/m³. One without a unit shows it by its size."""
    values = [entry.values["density"] for entry in entries if entry.text("density")]
    if not values:
        return None
    try:
        usual = "g/ml" if split_number(values[0].text, mark)[0] < 30 else "kg/m3"
    except InputError as error:
        raise values[0].error(str(error)) from None
    densities = [value.number("density", "kg/m3", mark, usual) for value in values]
    if max(densities) > 1.005 * min(densities):
        raise TableQuestion(
            f"{values[0].place} and the cells below it give different densities.",
            "Choose the rows of one liquid with --where, or give "
            f"{flag('column', f'ignore={values[0].name}')}.",
        )
    return sum(densities) / len(densities), values[0]
