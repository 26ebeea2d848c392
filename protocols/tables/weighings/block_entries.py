"""Makes the entries of one block: for each mass, what its row, its heading and its captions say."""

import re
from collections import defaultdict
from dataclasses import replace

from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables.header import names_column, words
from aliquot.protocols.tables.options import IGNORE, TableOptions, TableQuestion, flag
from aliquot.protocols.tables.quantities import same_kind
from aliquot.protocols.tables.weighings.caveats import require_no_exclusion
from aliquot.protocols.tables.weighings.columns import AssignedColumn
from aliquot.protocols.tables.weighings.entry import CellValue, Group, Grouping, WeighingEntry
from aliquot.protocols.tables.weighings.grid import NO_NUMBER, SheetCell, TableBlock
from aliquot.protocols.tables.weighings.meaning import MASSES, ROOM, STATEMENTS, meaning_of
from aliquot.protocols.tables.weighings.series import MassSeries, main_of
from aliquot.protocols.tables.weighings.statements import Surroundings
from aliquot.protocols.tables.weighings.vocabulary import DOUBTFUL_ROW, WEIGHED_SUBSTANCE

_ROW_ROLES = STATEMENTS - {"tare"}
_MAY_GROUP = ("index", "labels", "numbers", "note", "model", "operator", "nominal", "other")
_TEMPERATURES = (*ROOM, "temperature")
_POINT_ROLES = ("target", "channel", "id", "item", "vessel")
_NEVER_MERGED = ("note", "time", "evaporation", "mass", "gross")
# Headings that differ only in such words head repeats of one thing.
_ALIKE = frozenset(
    [
        "mass",
        "repeat",
        "set",
        "sample",
        "number",
        "reading",
        "level",
        "extreme",
        "volume",
        "nominal",
        "water",
        "measured",
        "device",
    ]
)

_HEADINGS = Grouping("the headings", "column", any_size=True)
_COUNTERS = Grouping("the headings of the row numbers", None, any_size=True)
_CAPTIONS = Grouping("the captions", None, any_size=True)
_SHEETS = Grouping("the sheets", "sheet", any_size=True, across_points=False)
_SHEET_NAMES = replace(_SHEETS, across_points=True)


class BlockReader:
    """`number` tells the blocks of a file apart, and `shared` is what other sheets state for all."""

    def __init__(
        self,
        sheet: Surroundings,
        block: TableBlock,
        columns: list[AssignedColumn],
        options: TableOptions,
        number: int,
        shared: dict[str, list[CellValue]],
    ) -> None:
        self._sheet, self._layout, self._block, self._columns = sheet, sheet.layout, block, columns
        self._options, self._number, self._shared = options, number, shared
        self._cells = {column.place.position: self._filled_down(column) for column in columns}
        self._wanted = self._wanted_rows()

    def unused_columns(self) -> list[str]:
        others = [c for c in self._columns if c.role not in (*_ROW_ROLES, "index") and not c.weighs]
        return [
            column.name
            for column in others
            if column.role != "labels"
            or not any(cell and meaning_of(cell.text).labels for cell in column.cells)
        ]

    def empty_cells(self) -> list[str]:
        """The places in columns of weighings that have no number, although a later row has one."""
        places = []
        for column in (column for column in self._columns if column.weighs and column.role != "tare"):
            filled = [bool(cell and cell.text.lower() not in NO_NUMBER) for cell in column.cells]
            last = max((index for index, has_number in enumerate(filled) if has_number), default=0)
            rows = (
                next(iter(self._block.rows[i].values())).row
                for i in self._wanted
                if i < last and not filled[i]
            )
            places += [self._value(column, None, row).place for row in rows]
        return places

    def entries(self, series: list[MassSeries]) -> list[WeighingEntry]:
        """Row by row where each row names its test point, and else column by column."""
        entries = [entry for each in series for entry in self._entries_of(each, alone=len(series) == 1)]
        require_no_exclusion(self._layout, self._columns, self._wanted)
        self._require_no_holes({entry.line[1] for entry in entries}, series)
        values = [
            entry.values[role] for entry in entries[:1] for role in _POINT_ROLES if role in entry.values
        ]
        by_row = any(value.origin == "column" for value in values)
        return sorted(entries, key=lambda entry: entry.line) if by_row else entries

    def _filled_down(self, column: AssignedColumn) -> list[SheetCell | None]:
        """A label that is written once for each group of rows, as in merged cells, holds for the group."""
        starts = [index for index, cell in enumerate(column.cells) if cell]
        if column.role in _NEVER_MERGED or starts[0]:
            return column.cells
        lengths = [b - a for a, b in zip(starts, [*starts[1:], len(column.cells)], strict=True)]
        is_regular = len(set(lengths)) == 1 or min(lengths) > 1
        if not (self._options.fill_down or (is_regular and column.role not in _TEMPERATURES)):
            return column.cells
        return [
            column.cells[start] for start, length in zip(starts, lengths, strict=True) for _ in range(length)
        ]

    def _wanted_rows(self) -> list[int]:
        """The indices of the rows that `where` chooses."""
        allowed: dict[int, list[list[str]]] = defaultdict(list)
        for heading, value in self._options.where:
            for column in self._columns:
                if names_column(heading, column.name):
                    allowed[column.place.position].append(words(value))
        return [
            index
            for index in range(len(self._block.rows))
            if all(words(_text(self._cells[at][index])) in values for at, values in allowed.items())
        ]

    def _value(self, column: AssignedColumn, cell: SheetCell | None, row: int) -> CellValue:
        row, name = cell.row if cell else row, shown(column.name)
        place = f"{self._layout.place(row)}, {name if self._block.turned else f'column {name}'}"
        source = f"Row {name}" if self._block.turned else f"Column {name}"
        value = CellValue(_text(cell), row, place, source, "column", column.name)
        unit, unknown_unit = column.meaning.unit, column.meaning.unknown_unit
        return replace(value, unit=unit, unknown_unit=unknown_unit, certain=self._layout.sheet.certain_text)

    def _entries_of(self, series: MassSeries, *, alone: bool) -> list[WeighingEntry]:
        main = main_of(series)
        beside = self._columns_beside(main, alone)
        position = None if self._block.turned or alone else main.place.position
        values, conflicts = self._common_values(position)
        counters = [column for column in beside if column.role == "index"]
        for column in (*counters, *series.values()):
            values |= self._heading_values(column)
        groups = self._common_groups(main, counters, position)
        concepts = {concept for column in series.values() for concept in column.meaning.concepts}
        is_plain = alone and main.role in MASSES and not main.meaning.unknown and not self._block.turned
        has_mass_unit = any(same_kind(column.meaning.unit, "mg") for column in self._columns)
        says_mass = "mass" in concepts or main.role in ("gross", "total") or has_mass_unit
        expected = [column for column in self._columns if column.meaning.is_expected_mass]
        entries = []
        for index in self._wanted:
            if (cell := main.cells[index]) is None or cell.text.lower() in NO_NUMBER:
                continue
            entry = WeighingEntry(
                dict(values),
                (self._number, main.place.position),
                (self._number, index),
                dict(groups),
                dict(conflicts),
                guessed=not is_plain or bool(concepts & {"before", "after"}),
                says_mass=says_mass,
            )
            for column in beside:
                self._add_cell(entry, column, self._cells[column.place.position][index], cell.row)
            for column in expected:
                if stated := column.cells[index]:
                    entry.values["expected"] = self._value(column, stated, cell.row)
            for role, column in series.items():
                own = self._cells[column.place.position] if role == "tare" else column.cells
                entry.values[role] = self._value(column, own[index], cell.row)
            entries.append(entry)
        return entries

    def _columns_beside(self, main: AssignedColumn, alone: bool) -> list[AssignedColumn]:
        """The columns that say something about this series. Where tables stand side by side, its own."""
        by_kind: dict[str, list[AssignedColumn]] = defaultdict(list)
        for column in self._columns:
            if column.role in (*_ROW_ROLES, *_MAY_GROUP) and not column.weighs:
                is_named = column.role in ("labels", "numbers", "note", "model", "other")
                by_kind[re.sub(r"\d+", "", column.name) if is_named else column.role].append(column)
        first = min(column.place.position for column in self._columns if column.weighs)
        side, position = self._block.side_of(main.place), main.place.position
        beside = []
        for alike in by_kind.values():
            own = [column for column in alike if self._block.side_of(column.place) == side] or alike
            between = any(
                own[0].place.position < c.place.position < own[-1].place.position
                for c in self._columns
                if c.weighs
            )
            if between and not alone:  # tables with no gap between them
                left = [column for column in own if column.place.position < position]
                own = left[-1:] if own[0].place.position < first else own[len(left) :][:1] or own[-1:]
            beside += own
        return sorted(beside, key=lambda column: column.role in _ROW_ROLES)

    def _common_values(self, position: int | None) -> tuple[dict[str, CellValue], dict[str, list[CellValue]]]:
        common, conflicts = {}, {}
        for role, values in (self._shared | self._sheet.values_for(self._block, position)).items():
            if role in (*_TEMPERATURES, "tare", "evaporation") and len({value.text for value in values}) > 1:
                conflicts[role] = values
            else:
                common[role] = values[-1 if role in ("target", "volume", "stage", "channel") else 0]
        return common, conflicts

    def _heading_values(self, column: AssignedColumn) -> dict[str, CellValue]:
        name, row = shown(column.name), self._block.top
        place = f"{self._layout.place(row)}, heading {name}"
        labels = column.meaning.labels
        named = WEIGHED_SUBSTANCE.search(" ".join(words(column.name))) if column.weighs else None
        if named and named[1] in column.meaning.unknown.split() and "water" not in column.meaning.concepts:
            labels = {"liquid": named[1]} | labels
        return {
            role: CellValue(text, row, place, f"Heading {name}", "heading", column.name)
            for role, text in labels.items()
        }

    def _common_groups(
        self, main: AssignedColumn, counters: list[AssignedColumn], position: int | None
    ) -> dict[Grouping, Group]:
        meaning, sheet = main.meaning, self._layout.sheet.name
        size = meaning.labels.get("nominal", "") if meaning.concepts & {"device", "flask"} else ""
        differences = (
            "" if meaning.chosen else " ".join((*sorted(meaning.concepts - _ALIKE), meaning.unknown, size))
        )
        caption = self._sheet.caption_for(self._block, position)
        counter = " ".join(column.name for column in counters if column.meaning.unknown)
        groups = {
            _HEADINGS: Group(differences.strip(), main.name, f"mass={main.name}"),
            _CAPTIONS: Group(caption, caption or "no caption"),
            _COUNTERS: Group(counter, counter or "none"),
        }
        if sheet and meaning_of(sheet).role != "repeat":
            groups[_SHEETS] = Group(sheet, sheet, sheet)
            groups[_SHEET_NAMES] = Group(meaning_of(sheet).unknown, sheet, sheet)
        return groups

    def _add_cell(
        self, entry: WeighingEntry, column: AssignedColumn, cell: SheetCell | None, row: int
    ) -> None:
        role, meaning = column.role, column.meaning
        if role in _ROW_ROLES:
            value, other = self._value(column, cell, row), entry.values.get(role)
            is_second = other and other.origin == "column" and not other.doubtful and other.name != value.name
            if other and is_second and role in (*_TEMPERATURES, "target"):
                entry.conflicts[role] = [*entry.conflicts.get(role, [other]), value]
            elif not other or (other.origin != "heading" and (cell or role not in ROOM)):
                entry.values[role] = value
        if role not in _MAY_GROUP:
            return
        key = _text(cell)
        if cell and not cell.is_value:
            key = self._read_label(entry, column, cell)
        elif role == "index" and cell and cell.number == 0 and entry.line[1] == 0:
            entry.is_tare = None
        is_tip = "set" in meaning.concepts  # a new tip is part of one test
        if (key or role != "note") and not (is_tip and role == "index"):
            grouping = Grouping(
                f"the column {shown(column.name)}",
                "where",
                across_points=role in ("labels", "model", "note", "operator") and not is_tip,
                in_runs=role in ("numbers", "other")
                or (role == "index" and not meaning.unknown)
                or meaning.role == "repeat",
                by_weighing=role in ("labels", "index", "operator")
                and meaning.role != "repeat"
                and bool(column.place.heading),
            )
            entry.groups[grouping] = Group(key, _text(cell) or "empty", f"{column.name}={_text(cell)}")

    def _read_label(self, entry: WeighingEntry, column: AssignedColumn, cell: SheetCell) -> str:
        """Takes a volume, stage or the like from a cell of words. Returns what is not explained by that."""
        said = meaning_of(cell.text)
        value = replace(self._value(column, cell, cell.row), unit=None, unknown_unit=None)
        if DOUBTFUL_ROW.search(" ".join(words(cell.text))) and self._options.readings != "net":
            raise TableQuestion(
                f"{value.place}: {shown(cell.text)} says that this weighing may not be meant to count.",
                f"Leave it out with --skip-rows {cell.row}, "
                f"or count it with {flag('column', f'{IGNORE}={column.name}')}.",
            )
        is_label = column.role in ("labels", "index")
        labels = {role: text for role, text in said.labels.items() if is_label or role == "stage"}
        if said.unknown or ("set" in column.meaning.concepts and column.meaning.concepts != {"set"}):
            labels.pop("target", None)  # such as the size of the tips
        if is_label and said.role == "mass" and said.unit:
            labels["unit"] = said.unit
        for role, text in labels.items():
            if role not in entry.values or entry.values[role].origin != "heading":
                entry.values[role] = replace(value, text=text, doubtful=role == "target")
        entry.is_tare = entry.is_tare or (is_label and said.role == "tare")
        is_tip = "set" in said.concepts and said.numbered
        return "" if (labels or is_tip) and not (is_label and said.unknown) else cell.text

    def _require_no_holes(self, lines: set[int], series: list[MassSeries]) -> None:
        """A row without a weighing between others may be one that was deleted."""
        main, tare = main_of(series[0]), series[0].get("tare")
        first, last = min(lines, default=0), max(lines, default=0)
        for index in (index for index in self._wanted if index not in lines):
            has_tare = tare is not None and tare.cells[index] and len(series) == 1 and index > 0
            # The first row of a column of differences is empty.
            is_between = (index > first or main.cells[index]) and index < last and not self._block.turned
            if is_between or has_tare:
                row = next(iter(self._block.rows[index].values())).row
                raise TableQuestion(
                    f"{self._value(main, None, row).place}: the cell is empty, or has no number.",
                    f"Fill it in, or leave the row out with --skip-rows {row}.",
                )


def _text(cell: SheetCell | None) -> str:
    return cell.text if cell else ""
