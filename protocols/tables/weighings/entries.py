"""Turns the blocks of all sheets into one list of entries, each with the values that hold for it."""

import re
from dataclasses import dataclass, field, replace
from itertools import groupby
from statistics import fmean

from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables.header import names_column, words
from aliquot.protocols.tables.options import IGNORE, TableOptions, TableQuestion, flag, listed
from aliquot.protocols.tables.weighings.columns import Column, Series, assign_roles, find_series, main_of
from aliquot.protocols.tables.weighings.entry import Entry, Grouping, Value
from aliquot.protocols.tables.weighings.grid import Block, Cell, SheetLayout
from aliquot.protocols.tables.weighings.meaning import MASSES, ROOM, STATEMENTS, meaning_of
from aliquot.protocols.tables.weighings.statements import Surroundings, read_surroundings
from aliquot.protocols.tables.weighings.vocabulary import DOUBTFUL_ROW

_ROW_ROLES = STATEMENTS - {"tare"}
_NO_WEIGHING = frozenset(("-", "--", "–", "—", "/", "n/a", "n.a.", "na", "nan", "null", "missing"))
_MOST_ROWS_OF_STATEMENTS = 2
_PLATE_SIDES = (8, 12, 16, 24)
_HEADINGS = Grouping("the headings", "--column {}", any_size=True)
_CAPTIONS = Grouping("the captions", "--skip-rows for the other tables", any_size=True)
_SHEET_NAMES = Grouping("the sheets", "--sheet {}", across_points=False, any_size=True)


@dataclass
class FoundEntries:
    """The weighings of a file, as text."""

    entries: list[Entry] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What was left out, in sentences."""


_Table = tuple[Block, list[Column], list[Series]]


def find_entries(layouts: list[SheetLayout], options: TableOptions, channels: int | None) -> FoundEntries:
    """`channels` is the device's number of them, if the user gave it."""
    found = FoundEntries()
    tables = [_tables(layout, options, guess=False) for layout in layouts]
    if not any(series for each in tables for _, _, series in each):
        tables = [_tables(layout, options, guess=True) for layout in layouts]
    for layout, each in zip(layouts, tables, strict=True):
        _set_aside(layout, [table for table in each if not table[2]], found.notes)
    sheets = [read_surroundings(layout, options) for layout in layouts]
    shared = _shared_values([sheet for sheet in sheets if not sheet.layout.blocks])
    number = 0
    for sheet, each in zip(sheets, tables, strict=True):
        for block, columns, series in (table for table in each if table[2]):
            number += 1
            melter = _Melter(sheet, block, columns, options, number, shared)
            found.entries += melter.entries(series, channels)
            found.notes += melter.notes()
        if sheet.layout.summary_rows:
            rows = ", ".join(map(str, sorted(set(sheet.layout.summary_rows))[:30]))
            found.notes.append(
                f"Not counted as weighings{_in_sheet(sheet.layout)}: the summaries in rows {rows}."
            )
    if found.entries and not options.columns:
        _require_no_stray_weighings(sheets, found.entries)
    for layout in layouts:
        for cell, problem in layout.doubts if layout.blocks and options.readings != "net" else ():
            raise TableQuestion(
                f"{layout.place(cell.row)}: {shown(cell.text)} {problem}, so the row may not be a weighing.",
                f"Leave it out with --skip-rows {cell.row}, or count every row with --readings net.",
            )
    return found


def _in_sheet(layout: SheetLayout) -> str:
    return f" in the sheet {shown(layout.sheet.name)}" if layout.sheet.name else ""


def _tables(layout: SheetLayout, options: TableOptions, *, guess: bool) -> list[_Table]:
    tables = []
    for block in layout.blocks:
        columns = assign_roles(block, options)
        tables.append((block, columns, find_series(block, columns, guess=guess)))
    return tables


def _set_aside(layout: SheetLayout, tables: list[_Table], notes: list[str]) -> None:
    """A block without masses may give the room under its headings, or be a table of something else."""
    for block, columns, _ in tables:
        layout.blocks = [other for other in layout.blocks if other is not block]
        rows = {cell.row for cell in block.all_cells()}
        layout.doubts = [doubt for doubt in layout.doubts if doubt[0].row not in rows]
        for column in columns:
            cells = [cell for cell in column.cells if cell]
            if len(cells) <= _MOST_ROWS_OF_STATEMENTS and column.place.heading and column.role in STATEMENTS:
                label = f"{column.place.heading} {column.place.unit_text}".strip()
                layout.labelled += [(replace(cell, text=label), cell) for cell in cells]
            elif column.role == "numbers" or not any(each.place.heading for each in columns):
                layout.release(cells)
        if len(block.rows) > _MOST_ROWS_OF_STATEMENTS:
            notes.append(f"The table at {layout.place(block.top)} has no masses, and was not used.")


def _shared_values(sheets: list[Surroundings]) -> dict[str, list[Value]]:
    """What the sheets without weighings state, such as a cover sheet."""
    shared: dict[str, list[Value]] = {}
    for sheet in sheets:
        for role, found in sheet.statements.items():
            if role not in ("target", "volume", "stage", "tare", "channel"):
                shared.setdefault(role, []).extend(s.value for s in found if s.value.origin == "statement")
    return {role: values for role, values in shared.items() if values}


def _require_no_stray_weighings(sheets: list[Surroundings], entries: list[Entry]) -> None:
    by_series = [
        list(each) for _, each in groupby(sorted(entries, key=lambda e: e.series), lambda e: e.series)
    ]
    numbers = [[n for e in each if (n := Cell(e.main.text, 0, 0).number)] for each in by_series]
    sizes, means = (
        {float(f"{n:.2g}") for each in numbers for n in each},
        [fmean(each) for each in numbers if each],
    )
    for sheet in sheets:
        for cell in sheet.stray:
            number, digit = cell.number or 0, 10**-cell.decimals
            is_explained = any(abs(number - mean) <= digit for mean in means) or not (
                cell.decimals or number % 5
            )
            if not is_explained and any(0.8 < number / size < 1.25 for size in sizes):
                raise TableQuestion(
                    f"{sheet.layout.place(cell.row)}: {shown(cell.text)} looks like a weighing, but is in no "
                    "column of weighings.",
                    "Move it into one, or name the columns that count with --column mass=HEADING.",
                )


class _Melter:
    """Makes the entries of one block."""

    def __init__(
        self,
        sheet: Surroundings,
        block: Block,
        columns: list[Column],
        options: TableOptions,
        number: int,
        shared: dict[str, list[Value]],
    ) -> None:
        self._sheet, self._layout, self._block, self._columns = sheet, sheet.layout, block, columns
        self._options, self._number, self._shared = options, number, shared

    def notes(self) -> list[str]:
        others = [c for c in self._columns if c.role not in (*_ROW_ROLES, "index") and not c.weighs]
        unused = [c.name for c in others if c.role != "labels" or not any(self._labels_of(c))]
        return [f"Columns not used{_in_sheet(self._layout)}: {listed(unused, 20)}."] if unused else []

    def entries(self, series: list[Series], channels: int | None) -> list[Entry]:
        by_series = [self._entries_of(each, len(series)) for each in series]
        self._require_no_holes(by_series, series)
        self._settle_bare_headings(series, by_series, channels)
        entries = [entry for each in by_series for entry in each]
        point_roles = ("target", "channel", "id", "item", "vessel")
        across = any(
            e.values[r].origin == "column" for e in entries[:1] for r in point_roles if r in e.values
        )
        return sorted(entries, key=lambda entry: entry.line) if across else entries

    def _value(self, column: Column, cell: Cell | None, row: int, text: str | None = None) -> Value:
        row, name = cell.row if cell else row, column.name
        kind = "row" if self._block.turned else "column"
        return Value(
            (cell.text if cell else "") if text is None else text,
            row,
            f"{self._layout.place(row)}, {'' if self._block.turned else 'column '}{shown(name)}",
            f"{kind.capitalize()} {shown(name)}",
            "column",
            name,
            *((column.meaning.unit, column.meaning.unknown_unit) if text is None else (None, None)),
            certain=self._layout.sheet.certain_text,
        )

    def _entries_of(self, series: Series, count: int) -> list[Entry]:
        main = main_of(series)
        position = None if self._block.turned or count == 1 else main.place.position
        common, conflicts = self._common_values(series, position)
        beside = self._columns_beside(main, count)
        filled = {id(column): self._filled(column) for column in (*beside, *series.values())}
        caption, caption_row = self._sheet.caption_for(self._block, position)
        groups = {_CAPTIONS: (caption or "no caption", str(caption_row))} | self._series_groups(main)
        entries = []
        for index in range(len(self._block.rows)):
            cell = main.cells[index]
            if cell is None or cell.text.lower() in _NO_WEIGHING or not self._is_wanted(index):
                continue
            entry = Entry(
                dict(common), (self._number, main.place.position), (self._number, index), dict(groups)
            )
            entry.conflicts, entry.guessed = dict(conflicts), count > 1 or main.role not in MASSES
            entry.guessed |= bool(main.meaning.unknown) or self._block.turned
            entry.says_mass = any(
                "mass" in c.meaning.concepts or (c.role != "mass" and c.role != "numbers")
                for c in series.values()
            )
            for column in beside:
                self._add_row_value(entry, column, filled[id(column)][index], cell.row, main)
            for role, column in series.items():
                own = filled[id(column)][index] if role == "tare" else column.cells[index]
                entry.values[role] = self._value(column, own, cell.row)
            entries.append(entry)
        return entries

    def _common_values(
        self, series: Series, position: int | None
    ) -> tuple[dict[str, Value], dict[str, list[Value]]]:
        common, conflicts = {}, {}
        for role, values in (self._shared | self._sheet.values_for(self._block, position)).items():
            if role in (*ROOM, "temperature", "tare", "evaporation") and len({v.text for v in values}) > 1:
                conflicts[role] = values
            else:
                common[role] = values[-1 if role in ("target", "volume", "stage", "channel") else 0]
        for column in series.values():
            source = f"Heading {shown(column.name)}"
            place = f"{self._layout.place(self._block.top)}, heading {shown(column.name)}"
            for role, text in column.meaning.labels.items():
                common[role] = Value(text, self._block.top, place, source, "heading", column.name)
        return common, conflicts

    def _series_groups(self, main: Column) -> dict[Grouping, tuple[str, str]]:
        meaning, sheet = main.meaning, self._layout.sheet.name
        differences = meaning.concepts - {
            "mass",
            "repeat",
            "set",
            "sample",
            "number",
            "reading",
            "level",
            "extreme",
        }
        differences -= {"volume", "nominal", "water", "measured", "device", "flask"}
        key = "" if meaning.chosen else " ".join((*sorted(differences), meaning.unknown)).strip()
        groups = {_HEADINGS: (f"{key}\0{main.name}", f"mass={main.name}")}
        if sheet and meaning_of(sheet).role != "repeat":
            groups[_SHEET_NAMES] = (sheet, sheet)
            groups[replace(_SHEET_NAMES, across_points=True)] = (f"{_unknown(sheet)}\0{sheet}", sheet)
        return groups

    def _columns_beside(self, main: Column, count: int) -> list[Column]:
        """The columns that say something about this series, where tables stand side by side."""
        beside = []
        side = self._block.side_of(main.place)
        others = [
            c for c in self._columns if c.role in (*_ROW_ROLES, "index", "labels", "numbers", "note", "model")
        ]
        others = [c for c in others if not c.weighs]
        first = min(c.place.position for c in self._columns if c.weighs)
        for _, found in groupby(sorted(others, key=_kind), _kind):
            alike = list(found)
            same_side = [c for c in alike if self._block.side_of(c.place) == side] or alike
            if count > 1 and len(same_side) > 1 and len({c.name for c in same_side}) == 1:
                leads = same_side[0].place.position < first
                nearer = [c for c in same_side if (c.place.position < main.place.position) == leads]
                same_side = (nearer[-1:] if leads else nearer[:1]) or same_side[:1]
            beside += same_side
        return sorted(beside, key=lambda column: column.role in _ROW_ROLES)

    def _labels_of(self, column: Column) -> list[dict[str, str]]:
        return [meaning_of(cell.text).labels for cell in column.cells if cell]

    def _filled(self, column: Column) -> list[Cell | None]:
        """A label that is written once for each group of rows, as in merged cells, holds for the group."""
        starts = [index for index, cell in enumerate(column.cells) if cell]
        if column.role in ("note", "time", "evaporation", "mass", "gross") or not starts or starts[0]:
            return column.cells
        lengths = [b - a for a, b in zip(starts, [*starts[1:], len(column.cells)], strict=True)]
        is_regular = len(set(lengths)) == 1 or min(lengths) > 1
        if not (self._options.fill_down or (is_regular and column.role not in (*ROOM, "temperature"))):
            return column.cells
        return [
            column.cells[start] for start, length in zip(starts, lengths, strict=True) for _ in range(length)
        ]

    def _is_wanted(self, index: int) -> bool:
        wanted: dict[int, list[list[str]]] = {}
        for heading, value in self._options.where:
            for at, column in enumerate(self._columns):
                if names_column(
                    heading, column.place.heading, None if column.place.heading else column.place.position
                ):
                    wanted.setdefault(at, []).append(words(value))
        cells = {at: self._filled(self._columns[at])[index] for at in wanted}
        return all(words(cell.text if cell else "") in wanted[at] for at, cell in cells.items())

    def _add_row_value(self, entry: Entry, column: Column, cell: Cell | None, row: int, main: Column) -> None:
        role = column.role
        if role in _ROW_ROLES:
            value, other = self._value(column, cell, row), entry.values.get(role)
            if (
                other
                and other.origin == "column"
                and other.name != value.name
                and role in (*ROOM, "target", "temperature")
            ):
                entry.conflicts[role] = [*entry.conflicts.get(role, [other]), value]
            elif not other or (other.origin != "heading" and (cell or role not in ROOM)):
                entry.values[role] = value
            if role not in ("operator", "nominal"):
                return
        text = cell.text if cell else ""
        if cell and not cell.is_value:
            text = self._read_label(entry, column, cell)
        elif role == "index" and cell and cell.number == 0 and entry.line[1] == 0:
            entry.is_tare = None
        is_tip = "set" in column.meaning.concepts
        if (text or role != "note") and not (is_tip and role == "index"):
            name = shown(column.name)
            grouping = Grouping(
                f"the column {name}",
                "--where {}",
                across_points=role in ("labels", "model", "note", "operator") and not is_tip,
                in_runs=role in ("index", "numbers") or column.meaning.role == "repeat",
            )
            entry.groups[grouping] = (text, f"{column.name}={cell.text if cell else ''}")

    def _read_label(self, entry: Entry, column: Column, cell: Cell) -> str:
        """Takes a volume, stage or the like from a cell of words. Returns what is left of it."""
        said = meaning_of(cell.text)
        if DOUBTFUL_ROW.search(" ".join(words(cell.text))) and self._options.readings != "net":
            raise TableQuestion(
                f"{self._layout.place(cell.row)}, column {shown(column.name)}: {shown(cell.text)} says "
                "that this "
                "weighing may not be meant to count.",
                f"Leave it out with --skip-rows {cell.row}, or count it with "
                f"{flag('column', f'{IGNORE}={column.name}')}.",
            )
        if column.role == "note":
            if "stage" in said.labels:
                entry.values["stage"] = self._value(column, cell, cell.row, said.labels["stage"])
            return "" if "stage" in said.labels else cell.text
        if column.role not in ("labels", "index"):
            return cell.text
        for role, text in said.labels.items():
            if role not in entry.values or entry.values[role].origin != "heading":
                entry.values[role] = replace(
                    self._value(column, cell, cell.row, text), doubtful=role == "target"
                )
        if said.role == "mass" and said.unit:
            entry.values["unit"] = self._value(column, cell, cell.row, said.unit)
        entry.is_tare = said.role == "tare"
        if said.labels and not said.unknown:
            return ""
        return "" if "set" in said.concepts and said.numbered and not said.unknown else cell.text

    def _require_no_holes(self, by_series: list[list[Entry]], series: list[Series]) -> None:
        """A row without a weighing between others may be one that was deleted."""
        lines = {entry.line[1] for each in by_series for entry in each}
        main, tare = main_of(series[0]), series[0].get("tare")
        for index, row in enumerate(self._block.rows):
            has_tare = tare is not None and tare.cells[index] and len(series) == 1 and index > 0
            first = 0 if main.cells[index] else min(lines, default=0)  # a first difference may be empty
            is_between = first <= index < max(lines, default=0) and not self._block.turned
            if index not in lines and (is_between or has_tare) and self._is_wanted(index):
                number = next(iter(row.values())).row
                raise TableQuestion(
                    f"{self._value(main, None, number).place}: the cell is empty, or has no number.",
                    f"Fill it in, or leave the row out with --skip-rows {number}.",
                )

    def _settle_bare_headings(
        self, series: list[Series], by_series: list[list[Entry]], channels: int | None
    ) -> None:
        """Columns headed 1, 2, 3 or A, B, C may be repeats, channels or, as in 20, 100, 200, volumes."""
        mains = [main_of(each) for each in series]
        entries = [entry for each in by_series for entry in each]
        if (
            len(mains) < 2
            or not entries
            or any(main.meaning.chosen or "channel" in main.meaning.labels for main in mains)
        ):
            return
        headings = [cell.number if (cell := Cell(main.name, 0, 0)).is_value else None for main in mains]
        is_bare = all(re.fullmatch(r"\d{0,3}|[A-P]", main.place.heading) for main in mains)
        are_tips = all("set" in main.meaning.concepts and not main.meaning.labels for main in mains)
        has_channel = "channel" in entries[0].values
        if None not in headings and 1 not in headings:
            role, texts = "target", [main.place.heading for main in mains]
        elif (is_bare or are_tips) and channels == len(mains) and not has_channel:
            role, texts = "channel", [str(at) for at in range(1, len(mains) + 1)]
        else:
            labelled = any(
                value.origin == "column" for role, value in entries[0].values.items() if role not in MASSES
            )
            explained = labelled or all(main.meaning.role == "mass" for main in mains)
            is_unclear = (
                (is_bare or are_tips) and len(mains) in _PLATE_SIDES and not has_channel and not channels
            )
            if (
                (is_unclear and not labelled) or (is_bare and not explained and not mains[0].place.heading)
            ) and not self._options.pool:
                raise TableQuestion(
                    f"the {len(mains)} columns {listed(main.name for main in mains)} may be repeats or "
                    "channels.",
                    f"Give --pool if all are repeats, --channels {len(mains)} if each is a channel, "
                    "or name those that count with --column mass=HEADING.",
                )
            if is_bare:
                for entry in entries:
                    entry.groups[_HEADINGS] = ("", "")
            return
        for main, text, each in zip(mains, texts, by_series, strict=True):
            for entry in each:
                value = Value(
                    text,
                    self._block.top,
                    entry.main.place,
                    f"Heading {shown(main.name)}",
                    "heading",
                    main.name,
                )
                entry.values[role], entry.groups[_HEADINGS] = value, ("", "")


def _unknown(text: str) -> str:
    return meaning_of(text).unknown


def _kind(column: Column) -> str:
    return column.role if column.role in _ROW_ROLES else f"{column.role} {re.sub(r'[0-9]+', '', column.name)}"
