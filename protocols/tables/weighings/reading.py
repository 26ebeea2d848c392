"""From a file's bytes to the tests that it holds, each ready to be planned and evaluated."""

import re
from typing import get_args

from aliquot.metrology.environment import Environment
from aliquot.metrology.errors import InputError
from aliquot.metrology.planning.liquids import formula_for
from aliquot.metrology.planning.specification import MAX_MEASUREMENTS, GlassKind
from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables.balance_log import read_log
from aliquot.protocols.tables.header import names_column
from aliquot.protocols.tables.options import IGNORE, TableOptions, TableQuestion, flag
from aliquot.protocols.tables.quantities import DecimalMark, convert, is_number, marks_shown_by, printed
from aliquot.protocols.tables.reader import open_sheets
from aliquot.protocols.tables.sheets import Sheet
from aliquot.protocols.tables.typed_run import TypedTest, TypedWeighing
from aliquot.protocols.tables.weighings import conditions, meaning
from aliquot.protocols.tables.weighings.caveats import require_expected_masses_fit
from aliquot.protocols.tables.weighings.entries import FoundEntries, find_entries
from aliquot.protocols.tables.weighings.entry import WeighingEntry
from aliquot.protocols.tables.weighings.grid import SheetLayout
from aliquot.protocols.tables.weighings.layout import find_layout
from aliquot.protocols.tables.weighings.log_entries import log_entries
from aliquot.protocols.tables.weighings.masses import Expected, MassReadings, read_masses
from aliquot.protocols.tables.weighings.run_keys import Given, device_keys, liquid_keys, positive, volumes_of
from aliquot.protocols.tables.weighings.selection import EntriesOfTest, day_of, require_one_group, split_tests

ROLES = (*meaning.ROLES, IGNORE)
_ROLE_WORDS = {
    "water": "water temperature",
    "air": "air temperature",
    "target": "volume tested",
    "nominal": "nominal volume",
    "id": "device",
}
_NOT_REPORTED = ("volume", "share", "channels", "temperature", "expected")


def headings_of(data: bytes, options: TableOptions) -> tuple[str, ...]:
    """The headings of all tables in the file. A column without one is named by its letter."""
    return _headings(_layouts(open_sheets(data, options), options))


def read_tests(data: bytes, options: TableOptions, given: Given, *, each: bool = False) -> list[TypedTest]:
    """One test or, with `each`, one for each device, stage, day and liquid that `given` leaves open."""
    sheets = open_sheets(data, options)
    log = _log(data, options)
    layouts = [] if log else _layouts(sheets, options)
    headings = _headings(layouts)
    try:
        _require_named_columns(layouts, options)
        device = given.part("device")
        device = given.registered(str(device.get("id"))) | device if "id" in device else device
        found = log or find_entries(layouts, options, int(positive(device.get("channels")) or 0) or None)
        if not found.entries:
            raise _no_weighings(layouts, headings)
        liquid = given.part("liquid").get("name")
        wanted = {
            "id": None if device.get("id") is None else str(device["id"]),
            "stage": str(given.run["stage"]) if given.run.get("stage") else None,
            "date": given.day.isoformat() if given.day else None,
            "liquid": (formula_for(str(liquid)) or str(liquid)) if liquid else None,
        }
        marks = _marks(found.entries, layouts, options)
        glassware = device.get("kind") in get_args(GlassKind)
        tests = split_tests(found.entries, wanted, options, glassware=glassware, each=each)
        return [
            _typed_test(test, [*options.reading(), *found.notes], marks, options, given, from_log=bool(log))
            for test in tests
        ]
    except TableQuestion as question:
        raise TableQuestion(question.problem, question.remedy, headings, ROLES) from None


def _layouts(sheets: list[Sheet], options: TableOptions) -> list[SheetLayout]:
    return [
        find_layout(sheet, options) for sheet in (sheets[:1] if sheets and sheets[0].separator else sheets)
    ]


def _headings(layouts: list[SheetLayout]) -> tuple[str, ...]:
    names = (column.name for layout in layouts for block in layout.blocks for column in block.columns)
    return tuple(dict.fromkeys(names))


def _log(data: bytes, options: TableOptions) -> FoundEntries | None:
    """Lines such as "99.7 mg" also fit some protocols, but are better read as a table with its captions."""
    if not (log := read_log(data, options)):
        return None
    protocol, lines = log
    if all(is_number(line.text) and not line.stamp for line in lines if line.parsed.value is not None):
        return None
    return log_entries(protocol, lines)


def _require_named_columns(layouts: list[SheetLayout], options: TableOptions) -> None:
    columns = [column for layout in layouts for block in layout.blocks for column in block.columns]
    labels = [cell.text for layout in layouts for row in layout.loose.values() for cell in row.values()]
    for name, _ in options.where:
        if not any(names_column(name, column.name) for column in columns):
            raise TableQuestion(f"there is no column {shown(name)}.", "Name one of the headings.")
    for _, name in options.columns:
        in_table = any(names_column(name, column.heading, column.position) for column in columns)
        if not in_table and not any(names_column(name, label.partition(":")[0]) for label in labels):
            raise TableQuestion(f"there is no column {shown(name)}.", "Name one of the headings.")


def _no_weighings(layouts: list[SheetLayout], headings: tuple[str, ...]) -> InputError:
    if not headings and not any(row for layout in layouts for row in layout.loose.values()):
        return InputError("the file is empty. It needs a column mass_mg, or the columns tare_g and gross_g.")
    if not headings:
        return InputError("there are no rows with numbers. Add the weighings below their headings.")
    unexplained = [name for name in headings if meaning.meaning_of(name).role in (None, *meaning.MASSES)]
    example = flag("column", f"mass={unexplained[-1] if unexplained else 'HEADING'}")
    return TableQuestion(
        "no weighings were found: no column gives masses, or no row was chosen. Volumes that were "
        "already calculated cannot be evaluated.",
        f"Name the column of masses, as in {example}, or two with the roles tare and gross.",
    )


def _marks(
    entries: list[WeighingEntry], layouts: list[SheetLayout], options: TableOptions
) -> list[DecimalMark]:
    if options.decimal:
        return [options.decimal]
    numeric = [role for role, unit in meaning.ROLES.items() if unit]
    texts = {
        v.text
        for entry in entries
        for role in numeric
        if (v := entry.values.get(role)) and v.origin == "column"
    }
    if len(shown_marks := marks_shown_by(texts)) == 1:
        return list(shown_marks)
    has_commas = any("," in text for text in texts)
    if not has_commas and any(layout.sheet.separator == "," for layout in layouts):
        return ["."]
    return [",", "."] if has_commas else [".", ","]


def _typed_test(
    test: EntriesOfTest,
    notes: list[str],
    marks: list[DecimalMark],
    options: TableOptions,
    given: Given,
    *,
    from_log: bool,
) -> TypedTest:
    if len(test.entries) > 2 * MAX_MEASUREMENTS:
        raise InputError(
            f"there are more than {MAX_MEASUREMENTS:,} weighings, which is the limit. Split the file."
        )
    run = {key: value for key, value in given.run.items() if key not in ("transaction", "balance")}
    run |= {"stage": test.said["stage"]} if "stage" in test.said else {}
    device = ({"id": test.said["id"]} if "id" in test.said else {}) | given.part("device")
    known = given.registered(str(device["id"])) if "id" in device else {}
    liquid, kg_m3, liquid_notes = liquid_keys(test, marks[0], given)
    run |= {"liquid": liquid} if liquid else {}
    nominal_ul = positive((known | device).get("nominal_ul"))
    has_scale = bool((known | device).get("variable") or (known | device).get("division_ul"))
    masses = read_masses(
        test.entries,
        marks,
        Expected(volumes_of(run), nominal_ul, has_scale, kg_m3 / 1001, from_log),
        options,
    )
    require_expected_masses_fit(masses.loads)
    entries = [load.entry for load in masses.loads]
    channels, channel_notes = conditions.read_channels(entries)
    if not options.pool:
        require_one_group(entries, zip((load.target_ul for load in masses.loads), channels, strict=True))
    room = conditions.read_room(entries, masses.assumed.mark, given.room, given.usual_room)
    weighings, time_problem = _weighings(masses, channels, room.rows, options)
    for key, values in (("volumes_ul", [w.target_ul for w in weighings]), ("channels", channels)):
        if run.get(key) is None and None not in values:
            run[key] = list(dict.fromkeys(values))
    if (
        "weighing" not in run
        and len(weighings) > 1
        and all(w.net_mg < 0 and not w.direction for w in weighings)
    ):
        run["weighing"] = "remove"
        notes = ["All masses fall, so they are read as removed from the vessel.", *notes]
    operators = (entry.values["operator"] for entry in entries if entry.text("operator"))
    if names := dict.fromkeys(operator.cleaned() for operator in operators if operator.certain):
        run.setdefault("operator", ", ".join(names)[:200] or None)
    if isinstance(run.get("device", {}), dict):
        run["device"] = device_keys(device, known, run, masses, usual=given.usual_device)
    said = [
        *_sources(entries, masses),
        *masses.notes,
        *liquid_notes,
        *channel_notes,
        *room.notes,
        *test.notes,
        *notes,
    ]
    return TypedTest(
        run=run,
        weighings=weighings,
        day=given.day or day_of(test.said.get("date")),
        stated=room.stated,
        time_problem=time_problem,
        reading=tuple(dict.fromkeys(sentence[:1000] for sentence in said))[:200],
    )


def _weighings(
    masses: MassReadings, channels: list[int | None], rooms: list[Environment], options: TableOptions
) -> tuple[tuple[TypedWeighing, ...], str | None]:
    mark, problem = masses.assumed.mark, None
    try:
        times_s = conditions.read_times([load.entry for load in masses.loads], mark, options)
    except InputError as error:
        times_s, problem = [], str(error)
    weighings = tuple(
        TypedWeighing(
            place=_place_of(load.entry),
            net_mg=load.net_mg,
            tare_g=None if load.tare_mg is None else convert(load.tare_mg, "mg", "g"),
            gross_g=None if load.tare_mg is None else convert(load.reading_mg, "mg", "g"),
            evaporation_mg=conditions.read_evaporation(load.entry, mark, masses.assumed.mass_unit),
            target_ul=load.target_ul,
            channel=channels[index],
            direction=conditions.read_direction(load.entry),
            time_s=times_s[index] if times_s else None,
            environment=rooms[index],
        )
        for index, load in enumerate(masses.loads)
    )
    return weighings, problem


def _place_of(entry: WeighingEntry) -> str:
    """The row alone, where the table has one weighing in each."""
    return entry.main.place if entry.guessed else entry.main.place.partition(", column ")[0]


def _sources(entries: list[WeighingEntry], masses: MassReadings) -> list[str]:
    """For each column, heading and label that was used, a sentence that says as what."""
    used = {(value.source, role): value for entry in entries for role, value in entry.values.items()}
    sentences = []
    for (source, role), value in used.items():
        is_unused = role in _NOT_REPORTED or (role == "date" and value.origin == "caption")
        if is_unused or (role == "target" and not masses.assumed.believe_doubtful):
            continue
        if value.origin == "column":
            detail = f"in {printed(value.unit)}" if value.unit else ""
        else:
            text = re.sub(r"(?<=\d )u(?=l$)", "µ", value.text, flags=re.IGNORECASE)
            detail = f"{shown(text)[1:-1]} {printed(value.unit or '')}"
        sentences.append(f"{source}: {_ROLE_WORDS.get(role, role)} {detail}".rstrip() + ".")
    return sentences
