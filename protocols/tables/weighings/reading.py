"""From a file's bytes to the tests that it holds, each ready to be planned and evaluated."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any, get_args

from aliquot.metrology.environment import Environment
from aliquot.metrology.errors import InputError
from aliquot.metrology.evaluation.remarks import figure
from aliquot.metrology.planning.catalogue import Catalogue
from aliquot.metrology.planning.liquids import formula_for
from aliquot.metrology.planning.specification import MAX_MEASUREMENTS, GlassKind, PistonKind
from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables.balance_log import read_log
from aliquot.protocols.tables.header import names_column
from aliquot.protocols.tables.options import IGNORE, TableOptions, TableQuestion, flag
from aliquot.protocols.tables.quantities import DecimalMark, convert, is_number, marks_shown_by, printed
from aliquot.protocols.tables.reader import open_sheets
from aliquot.protocols.tables.sheets import Sheet
from aliquot.protocols.tables.typed_run import TypedTest, TypedWeighing
from aliquot.protocols.tables.weighings import conditions, meaning
from aliquot.protocols.tables.weighings.entries import FoundEntries, find_entries
from aliquot.protocols.tables.weighings.entry import Entry
from aliquot.protocols.tables.weighings.grid import SheetLayout
from aliquot.protocols.tables.weighings.layout import find_layout
from aliquot.protocols.tables.weighings.log_entries import log_entries
from aliquot.protocols.tables.weighings.masses import Expected, Masses, read_masses
from aliquot.protocols.tables.weighings.selection import EntriesOfTest, day_of, require_one_group, split_tests

Keys = dict[str, Any]

ROLES = (*meaning.ROLES, IGNORE)
_SAME_LIQUID = 0.02
_ROLE_WORDS = {
    "water": "water temperature",
    "air": "air temperature",
    "target": "volume tested",
    "id": "device",
}
_NOT_REPORTED = ("volume", "share", "channels", "temperature", "date", "nominal", "operator")


@dataclass(frozen=True)
class Given:
    """What is known of the run beside the table."""

    run: Mapping[str, Any] = field(default_factory=dict)
    """Keys of a `start` request, all optional. Its id, stage and liquid choose among the table's."""
    room: Environment = field(default_factory=Environment)
    """What the user typed. It stands in for absent columns and empty cells."""
    day: date | None = None
    registered: Callable[[str], Keys] = lambda _: {}
    """The keys of the device with that id, from the register."""
    usual_room: Environment = field(default_factory=Environment)
    """The config's stated values, for what nothing else gives."""
    catalogue: Catalogue | None = None
    """For the lab's own liquids. Default: those that are built in."""

    usual_device: bool = True
    """A device that is not registered is a piston pipette, variable if tested below its nominal volume."""

    def part(self, key: str) -> Keys:
        return dict(part) if isinstance(part := self.run.get(key), dict) else {}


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
        found = log or find_entries(layouts, options, int(_number(device.get("channels")) or 0) or None)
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
    for name in (*(name for _, name in options.columns), *(heading for heading, _ in options.where)):
        in_table = any(names_column(name, column.heading, column.position) for column in columns)
        if not in_table and not any(names_column(name, label.partition(":")[0]) for label in labels):
            raise TableQuestion(f"there is no column {shown(name)}.", "Name one of the headings.")


def _no_weighings(layouts: list[SheetLayout], headings: tuple[str, ...]) -> InputError:
    if not headings and not any(row for layout in layouts for row in layout.loose.values()):
        return InputError("the file is empty. It needs a column mass_mg, or the columns tare_g and gross_g.")
    if not headings:
        return InputError("there are no rows with numbers. Add the weighings below their headings.")
    return TableQuestion(
        "no weighings were found: no column gives masses, or no row was chosen.",
        f"Name the column, as in {flag('column', f'mass={headings[-1]}')}, or two with the roles tare and "
        "gross.",
    )


def _marks(entries: list[Entry], layouts: list[SheetLayout], options: TableOptions) -> list[DecimalMark]:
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


def _number(value: object) -> float | None:
    """`value` if it is a positive number. The run's keys are validated later, with better messages."""
    return value if isinstance(value, int | float) and not isinstance(value, bool) and value > 0 else None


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
    liquid, kg_m3, liquid_notes = _liquid(test, marks[0], given)
    run |= {"liquid": liquid} if liquid else {}
    nominal_ul = _number((known | device).get("nominal_ul"))
    has_scale = bool((known | device).get("variable") or (known | device).get("division_ul"))
    masses = read_masses(
        test.entries,
        marks,
        Expected(_volumes_ul(run), nominal_ul, has_scale, kg_m3 / 1001, from_log),
        options,
    )
    entries = [load.entry for load in masses.loads]
    channels, channel_notes = conditions.read_channels(entries)
    if not options.pool:
        require_one_group(entries, zip((load.target_ul for load in masses.loads), channels, strict=True))
    room = conditions.read_room(entries, masses.assumed.mark, given.room, given.usual_room)
    weighings, time_problem = _weighings(masses, channels, room.rows, options)
    for key, values in (("volumes_ul", [w.target_ul for w in weighings]), ("channels", channels)):
        if run.get(key) is None and None not in values:
            run[key] = list(dict.fromkeys(values))
    if len(weighings) > 1 and all(w.net_mg < 0 and not w.direction for w in weighings):
        run.setdefault("weighing", "remove")
    if (operator := entries[0].values.get("operator")) and operator.text and operator.certain:
        run.setdefault(
            "operator", ", ".join(dict.fromkeys(filter(None, (e.text("operator") for e in entries))))[:200]
        )
    if isinstance(run.get("device", {}), dict):
        device = _described_device(device, known, run, masses)
        is_other = any(device.get(key, known.get(key)) != known.get(key) for key in ("kind", "nominal_ul"))
        if known and not is_other:  # so that the register supplies its channels and the rest
            device = {key: value for key, value in device.items() if key not in ("kind", "nominal_ul")}
        elif given.usual_device:
            device = _with_usual_keys(
                {key: known[key] for key in ("kind", "nominal_ul") if known} | device, run
            )
        run["device"] = device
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
        reading=tuple(dict.fromkeys(said))[:200],
    )


def _weighings(
    masses: Masses, channels: list[int | None], rooms: list[Environment], options: TableOptions
) -> tuple[tuple[TypedWeighing, ...], str | None]:
    mark, problem = masses.assumed.mark, None
    try:
        times_s = conditions.read_times([load.entry for load in masses.loads], mark, options)
    except InputError as error:
        times_s, problem = [], str(error)
    weighings = tuple(
        TypedWeighing(
            place=load.entry.main.place
            if load.entry.guessed
            else load.entry.main.place.rpartition(", column")[0] or load.entry.main.place,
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


def _liquid(test: EntriesOfTest, mark: DecimalMark, given: Given) -> tuple[Keys, float, list[str]]:
    """The run's `liquid`, roughly its density in kg/m³, and what to say of it."""
    liquid = (
        {"name": test.said["liquid"]} if test.said.get("liquid", "water") != "water" else {}
    ) | given.part("liquid")
    name = str(liquid.get("name", "water"))
    known = (given.catalogue or Catalogue.built_in()).find_liquid(name) if name != "water" else None
    by_formula = {"water": 998.0, "mercury": 13546.0}.get(formula_for(name) or "")
    usual = _number(liquid.get("density_kg_m3")) or by_formula or (known and known.density_kg_m3)
    density = conditions.read_density(test.entries, mark)
    if density is None or "density_kg_m3" in liquid:
        return liquid, usual or 998.0, []
    kg_m3, value = density
    if usual and abs(kg_m3 / usual - 1) > (0.006 if by_formula else _SAME_LIQUID):
        raise TableQuestion(
            f"{value.place} gives a density of {figure(kg_m3)} kg/m³, which is not that of {name}.",
            f"Name the liquid with --liquid, or give {flag('column', f'{IGNORE}={value.name}')}.",
        )
    if by_formula:
        test.entries[0].values.pop("density", None)
        return (
            liquid,
            by_formula,
            [f"{value.source} is not used: the density of {name} comes from its temperature."],
        )
    return (
        liquid | {"density_kg_m3": round(kg_m3, 6)},
        kg_m3,
        ["The table's density is taken to hold at 20 °C."],
    )


def _described_device(given: Keys, known: Keys, run: Keys, masses: Masses) -> Keys:
    """The user's keys over the table's."""
    entries, assumed = [load.entry for load in masses.loads], masses.assumed
    device: Keys = {}
    nominal = entries[0].values.get("nominal")
    if nominal and nominal.text and len({entry.text("nominal") for entry in entries}) == 1:
        try:
            nominal_ul = nominal.number("nominal", "ul", assumed.mark, assumed.volume_unit)
        except InputError:
            nominal_ul = 0
        if nominal_ul >= max(_volumes_ul(run), default=0.001) and not (known and nominal.origin == "caption"):
            device["nominal_ul"] = nominal_ul
    if (count := entries[0].text("channels")) and "channels" not in known | given:
        if not count.isdigit() and "channels" not in run:
            raise TableQuestion(
                f"{entries[0].values['channels'].place} names a multichannel pipette, but no weighing "
                "names its channel.",
                "Add a column channel, or give --channels 1.",
            )
        device |= {"channels": int(count)} if count.isdigit() else {}
    return device | given


def _volumes_ul(run: Mapping[str, Any]) -> tuple[float, ...]:
    volumes_ul = run.get("volumes_ul")
    return tuple(v for v in volumes_ul if _number(v)) if isinstance(volumes_ul, list | tuple) else ()


def _with_usual_keys(device: Keys, run: Keys) -> Keys:
    volumes_ul = _volumes_ul(run)
    if "nominal_ul" not in device and len(volumes_ul) != 1:
        if volumes_ul:
            raise TableQuestion(
                "the limits depend on the device's largest volume.", "Give it, as in --nominal 100ul."
            )
        raise TableQuestion(
            "nothing says which volume was tested.",
            "Give it, as in --volume 100ul, name its column with --column target=HEADING, or give --run "
            "RUN.json.",
        )
    usual: Keys = {"id": "unnamed", "kind": "piston-pipette", "nominal_ul": max(volumes_ul, default=None)}
    usual["channels"] = (
        max(run["channels"]) if isinstance(run.get("channels"), list) and run["channels"] else 1
    )
    device = usual | device
    nominal_ul = _number(device["nominal_ul"]) or 0
    if device["kind"] in get_args(PistonKind) and any(volume_ul < nominal_ul for volume_ul in volumes_ul):
        device.setdefault("variable", True)
    return device


def _sources(entries: list[Entry], masses: Masses) -> list[str]:
    """For each column, heading and label that was used, a sentence that says as what."""
    said = {}
    for entry in entries:
        for role, value in entry.values.items():
            if role in _NOT_REPORTED and (
                role not in ("date", "nominal", "operator") or value.origin == "caption"
            ):
                continue
            if role == "target" and not masses.assumed.believe_doubtful:
                continue
            what = _ROLE_WORDS.get(role, "nominal volume" if role == "nominal" else role)
            detail = f" in {printed(value.unit)}" if value.unit else ""
            if value.origin != "column":
                detail = f" {value.text.replace('ul', 'µl')}{detail.removeprefix(' in')}"
            said[value.source, role] = f"{value.source}: {what}{detail}."
    return list(said.values())
