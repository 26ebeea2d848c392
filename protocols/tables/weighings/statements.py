"""Reads what a sheet says outside its tables: labels with their values, captions, and the sheet's name."""

import re
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby

from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables.options import TableOptions
from aliquot.protocols.tables.quantities import any_unit, plain, same_kind
from aliquot.protocols.tables.weighings.entry import CellValue, Origin
from aliquot.protocols.tables.weighings.grid import Row, SheetCell, SheetLayout, TableBlock
from aliquot.protocols.tables.weighings.meaning import (
    DEVICE_NAMES,
    ROLES,
    STATEMENTS,
    Meaning,
    chosen_meaning,
    meaning_of,
)

_TITLE_CELLS = 200
_PARTS = re.compile(r"[;,] +| {2,}| \| ")
_LABEL_AND_VALUE = (
    re.compile(r"#? *([^:=]*[^\d:=])[:=] *(\S.*)"),
    re.compile(r"#? *(\D*?) *(\d[\d.,]* *(?:°? ?[CF]|% ?(?:RH|rF)?|[hk]Pa|mbar|mmHg))"),
)
_NUMERIC_ROLES = {role for role, unit in ROLES.items() if unit} | {"temperature", "volume"}


@dataclass(frozen=True)
class SheetStatement:
    """One value that holds for a whole table or for some of its columns."""

    role: str
    value: CellValue
    column: int


@dataclass
class Surroundings:
    """All that one sheet says outside its tables."""

    layout: SheetLayout
    statements: dict[str, list[SheetStatement]] = field(default_factory=dict)
    captions: list[tuple[SheetCell, str]] = field(default_factory=list)
    """Cells of words, each with the words that were not understood."""
    stray: list[SheetCell] = field(default_factory=list)
    """Numbers that no known label explains."""

    def values_for(self, block: TableBlock, position: int | None) -> dict[str, list[CellValue]]:
        """By role, what holds for the block's column at `position`. Several values contradict each other."""
        chosen = {role: self._choose(found, block, position) for role, found in self.statements.items()}
        return {role: values for role, values in chosen.items() if values}

    @cached_property
    def _bottoms(self) -> list[int]:
        return sorted(block.bottom for block in self.layout.blocks)

    def _end_of_table_above(self, row: int) -> int:
        """-1 if there is none, since the sheet's name counts as row 0."""
        index = bisect_left(self._bottoms, row)
        return self._bottoms[index - 1] if index else -1

    def _in_force(self, found: list[SheetStatement], block: TableBlock) -> list[SheetStatement]:
        """Those above the block or, if it has none, those that held for the block before it."""
        split = bisect_right(found, block.bottom, key=_row)
        if _row(found[0]) > self._bottoms[0] and _row(found[-1]) > self._bottoms[-1]:
            # Nothing stands above the first table and something below the last, so all stand below theirs.
            later = bisect_left(self._bottoms, _row(found[split])) if found[split:] else len(self._bottoms)
            end = bisect_right(found, self._bottoms[later], key=_row) if self._bottoms[later:] else len(found)
            return [each for each in found[split:end] if each.value.origin == "statement"]
        start = self._end_of_table_above(_row(found[split - 1])) if split else 0
        return found[bisect_right(found, start, key=_row) : split]

    def _choose(
        self, found: list[SheetStatement], block: TableBlock, position: int | None
    ) -> list[CellValue]:
        found = self._in_force(found, block)
        found = [each for each in found if each.value.origin == "statement"] or found
        values = []
        for _, in_row in groupby(found, _row):
            row = list(in_row)
            left = [each.column for each in row if position is None or each.column <= position]
            column = max(left, default=row[0].column if row[0].value.origin == "statement" else None)
            values += [each.value for each in row if each.column == column or position is None]
        return values[-1:] if values and values[0].origin == "caption" else values

    def caption_for(self, block: TableBlock, position: int | None) -> str:
        """The captions above the block that were not understood. A title counts for all blocks."""
        title = {words for cell, words in self.captions[:_TITLE_CELLS] if cell.row < self._bottoms[0]}
        end = bisect_left(self.captions, block.first_row, key=lambda caption: caption[0].row)
        while end:
            start_row = max(self._end_of_table_above(self.captions[end - 1][0].row), 0)
            start = bisect_right(self.captions, start_row, key=lambda caption: caption[0].row)
            nearest = {
                cell.row: (cell.text, words)
                for cell, words in self.captions[start:end]
                if position is None or cell.column <= position
            }
            own = [text for text, words in nearest.values() if words and not (start_row and words in title)]
            if own or not start_row:
                return " ".join(own)[:200]
            end = min(start, end - 1)
        return ""


def _row(statement: SheetStatement) -> int:
    return statement.value.row


def read_surroundings(layout: SheetLayout, options: TableOptions) -> Surroundings:
    return _Reader(Surroundings(layout), options).read()


class _Reader:
    def __init__(self, surroundings: Surroundings, options: TableOptions) -> None:
        self._found, self._options, self._layout = surroundings, options, surroundings.layout
        self._rows = {number: dict(row) for number, row in self._layout.loose.items() if row}

    def read(self) -> Surroundings:
        if name := self._layout.sheet.name:
            self._caption(SheetCell(name, 0, 0), f"Sheet {shown(name)}")
        for number in sorted(self._rows):
            row = self._rows[number]
            while row:
                self._read_first(row.pop(min(row)), row)
        for label, value in self._layout.labelled:
            self._state(self._meaning(label.text), label, value.text, value.row)
        for found in self._found.statements.values():
            found.sort(key=lambda each: each.value.row)
        return self._found

    def _meaning(self, text: str) -> Meaning:
        return chosen_meaning(text, self._options)

    def _read_first(self, cell: SheetCell, rest: Row) -> None:
        if cell.is_value:
            self._found.stray.append(cell)
            return
        if self._read_inline(cell):
            return
        meaning = self._meaning(cell.text)
        is_label = meaning.role not in (None, "repeat", "mass", "gross") and not meaning.labels
        values = self._values_after(cell, meaning, rest) if is_label else []
        for value in values:
            self._state(meaning, cell, value.text, value.row)
        if not values:
            self._caption(cell, f"{self._layout.place(cell.row).capitalize()}, {shown(cell.text)}")
            following = rest[min(rest)] if rest else None
            if following and following.is_value and len(rest) == 1 and self._heads_a_table(cell.row):
                self._found.captions.append((replace(following, column=cell.column), following.text))
                rest.clear()  # a setting such as "Speed | 10", above the tables

    def _heads_a_table(self, row: int) -> bool:
        """True above the first table, and between an empty row and the next table."""
        blocks = self._layout.blocks
        if not any(block.top <= row for block in blocks):
            return True
        first = last = row
        while self._layout.loose.get(first - 1):
            first -= 1
        while self._layout.loose.get(last + 1):
            last += 1
        return any(b.top in (last + 1, last + 2) for b in blocks) and not any(
            b.bottom == first - 1 for b in blocks
        )

    def _values_after(self, label: SheetCell, meaning: Meaning, rest: Row) -> list[SheetCell]:
        """The cells to the right of a label, or else the one below it."""
        below = self._rows.get(label.row + 1, {})
        beside = rest[min(rest)] if rest else None
        if beside and any_unit(beside.text) and len(rest) > 1 and meaning.role != "unit":
            unit = rest.pop(beside.column).text.strip("[]()")
            return [
                replace(c, text=type(c.text)(f"{c.text} {unit}"))
                for c in self._values_after(label, meaning, rest)
            ]
        if beside is None or self._is_label(beside, meaning):
            under = below.get(label.column)
            alone = beside is None and (len(below) > 1 or not (under and under.is_value))
            return (
                [below.pop(label.column)]
                if under and not alone and not self._is_label(under, meaning)
                else []
            )
        values = [rest.pop(beside.column)]
        while rest and ((cell := rest[min(rest)]).is_value or any_unit(cell.text) or cell.number is not None):
            del rest[cell.column]
            if cell.number is not None or cell.is_value:
                values.append(cell)
            elif values[-1].unit is None:
                values[-1] = replace(values[-1], text=type(values[-1].text)(f"{values[-1].text} {cell.text}"))
        return values

    def _is_label(self, cell: SheetCell, after: Meaning) -> bool:
        if cell.is_value or cell.number is not None or after.role in ("liquid", "stage", "unit"):
            return cell.text.endswith(":")
        return cell.text.endswith(":") or self._meaning(cell.text).role in (*STATEMENTS, "model", "other")

    def _read_inline(self, cell: SheetCell) -> bool:
        """For "Water: 21.3 °C, air: 21.6 °C" in one cell."""
        others = []
        parts = _PARTS.split(plain(cell.text[:500]))
        for part in parts:
            found = next(filter(None, (pattern.fullmatch(part) for pattern in _LABEL_AND_VALUE)), None)
            meaning = self._meaning(found[1]) if found else Meaning()
            if found and meaning.role is None and not meaning.unknown and not meaning.labels:
                meaning = meaning_of(re.sub(r"^[\d., ]+", "", found[2]))  # "21.3 °C" alone
            if found and meaning.role in (*STATEMENTS, "model", "other", "note", "derived", "statistic"):
                self._state(meaning, replace(cell, text=found[1].strip() or part), found[2], cell.row)
            else:
                others.append(part)
        if others and len(others) < len(parts):
            text = ", ".join(others)
            self._caption(
                replace(cell, text=text), f"{self._layout.place(cell.row).capitalize()}, {shown(text)}"
            )
        return len(others) < len(parts)

    def _state(self, meaning: Meaning, label: SheetCell, text: str, row: int) -> None:
        role, place = meaning.role or "", self._layout.place(row)
        source = f"{place[0].upper()}{place[1:]}, {shown(label.text)}"
        role = "expected" if meaning.is_expected_mass else role
        said = meaning_of(text)
        is_description = role in ("model", "note") or (
            role in DEVICE_NAMES and said.labels.keys() & {"target", "nominal"}
        )
        if is_description or (role in ("volume", "nominal") and "nominal" in said.labels):
            labels = {key: said.labels[key] for key in said.labels.keys() & {"nominal", "channels", "stage"}}
            if role != "note" and "target" in said.labels:
                labels.setdefault("nominal", said.labels["target"])
            self._add(labels, label, source, "caption")
        elif role in (*STATEMENTS, "expected") and (
            role not in _NUMERIC_ROLES or re.match(r"[-+]?[.,]?\d", plain(text))
        ):
            value = CellValue(text, row, f"{place}, {shown(label.text)}", source, "statement", label.text)
            value = replace(value, unit=meaning.unit, certain=self._layout.sheet.certain_text)
            self._found.statements.setdefault(role, []).append(SheetStatement(role, value, label.column))

    def _caption(self, cell: SheetCell, source: str) -> None:
        meaning = meaning_of(cell.text)
        labels = dict(meaning.labels)
        if same_kind(meaning.unit, "mg") and meaning.role in ("mass", "unit"):
            labels["unit"] = meaning.unit or ""
        if meaning.role in ("tare", "gross") and meaning.concepts <= {"before", "after"}:
            meaning = replace(meaning, unknown=cell.text)  # before or after what, it does not say
        self._add(labels, cell, source, "caption")
        if meaning.unknown or meaning.labels or meaning.numbered:
            self._found.captions.append((cell, meaning.unknown))

    def _add(self, labels: dict[str, str], cell: SheetCell, source: str, origin: Origin) -> None:
        for role, text in labels.items():
            place = self._layout.place(cell.row) if cell.row else source.replace("Sheet", "sheet", 1)
            value = CellValue(text, cell.row, place, source, origin, certain=self._layout.sheet.certain_text)
            self._found.statements.setdefault(role, []).append(SheetStatement(role, value, cell.column))
