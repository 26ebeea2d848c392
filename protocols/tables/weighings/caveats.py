"""Asks about cells without a role that put the masses in doubt: exclusions, counts and expected masses."""

import re
from collections.abc import Iterator

from aliquot.metrology.evaluation.remarks import figure
from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables.header import words
from aliquot.protocols.tables.options import IGNORE, TableQuestion, flag
from aliquot.protocols.tables.weighings.columns import AssignedColumn
from aliquot.protocols.tables.weighings.grid import SheetCell, SheetLayout
from aliquot.protocols.tables.weighings.readings import MassReading
from aliquot.protocols.tables.weighings.vocabulary import DISPENSES, DOUBTFUL_ROW, EXCLUDED, NUMBERED_WEIGHING

_MARK = r"(\*+|[†‡¹²³⁴-⁹])\)?"
_MARKED = re.compile(rf"{_MARK}$")
_FOOTNOTE = re.compile(rf"\(?{_MARK}")
_SAME_MASS = 0.02


def _spaced(text: str) -> str:
    return " ".join(words(text[:500]))


def require_no_exclusion(layout: SheetLayout, columns: list[AssignedColumn], indices: list[int]) -> None:
    """Asks about a remark or a footnote mark in the block's rows at `indices`."""
    footnotes = {
        found[1]: text
        for _, text in _lines(layout)
        if (found := _FOOTNOTE.match(text)) and DOUBTFUL_ROW.search(_spaced(text[found.end() :]))
    }
    for column in (column for column in columns if column.role != IGNORE):
        for cell in filter(None, (column.cells[index] for index in indices)):
            mark = _MARKED.search(cell.text[-10:])
            if mark and column.weighs:
                problem, other = "has a footnote mark", "remove the mark to count it"
            else:
                other = f"count it with {flag('column', f'{IGNORE}={column.name}')}"
                if mark and mark[1] in footnotes:
                    problem = f"refers to the footnote {shown(footnotes[mark[1]])}"
                elif not cell.is_value and EXCLUDED.search(_spaced(cell.text)):
                    problem = "says that this weighing may not be meant to count"
                else:
                    continue
            raise TableQuestion(
                f"{layout.place(cell.row)}, column {shown(column.name)}: {shown(cell.text)} {problem}.",
                f"Leave it out with --skip-rows {cell.row}, or {other}.",
            )


def _lines(layout: SheetLayout) -> Iterator[tuple[int, str]]:
    """Each row's cells outside the tables, joined."""
    for number, row in layout.loose.items():
        if row:
            yield number, " ".join(row[position].text for position in sorted(row))


def require_no_caveat_outside(layout: SheetLayout, counts: set[int]) -> None:
    """Asks about lines outside the tables. `counts` are the numbers of weighings that one may state."""
    for number, text in _lines(layout):
        spaced, place = _spaced(text), f"{layout.place(number)}: {shown(text)}"
        if EXCLUDED.search(spaced) and NUMBERED_WEIGHING.search(spaced):
            raise TableQuestion(
                f"{place} says that a weighing may not be meant to count.",
                f"Give --skip-rows {number} to count all, and add that weighing's row to leave it out.",
            )
        found = re.search(rf"\b{DISPENSES} (\d{{1,4}})\b", spaced) or re.search(
            rf"\b(\d{{1,4}}) (?=\w+ (?:per|pro|je) ){DISPENSES}", spaced
        )
        is_total = found and int(found[1]) in counts and not re.search(" (per|pro|je) ", found[0])
        if found and int(found[1]) > 1 and not is_total:
            raise _several_dispenses(place, f"--skip-rows {number}")


def require_single_dispenses(columns: list[AssignedColumn]) -> None:
    for column in columns:
        may_count = not (column.weighs or column.meaning.chosen or column.meaning.unit)
        if may_count and re.fullmatch(DISPENSES, _spaced(column.name)):
            numbers = [number for number in column.numbers if number]
            numbers_rows = column.role == "index" and numbers[:3] == [1, 2, 3][: len(numbers)]
            if max(numbers, default=0) > 1 and not numbers_rows:
                ignore = flag("column", f"{IGNORE}={column.name}")
                raise _several_dispenses(f"the column {shown(column.name)}", ignore)


def _several_dispenses(what: str, ignore: str) -> TableQuestion:
    return TableQuestion(
        f"{what} says that a weighing may hold several dispenses, but each is evaluated as one.",
        f"If each mass is that of one dispense, give {ignore}. To judge the sum, add its --volume.",
    )


def require_expected_masses_fit(loads: list[MassReading]) -> None:
    """A constant expected mass must be that of a volume tested, in the same or a thousandfold unit."""
    masses_mg = {mass_mg for load in loads for mass_mg in load.expected_mg}
    stated = {value.text: value for load in loads if (value := load.entry.values.get("expected"))}
    # More values than volumes are running totals, or were calculated for each row.
    for text, value in stated.items() if len(stated) <= len(masses_mg) else ():
        cell = SheetCell(text, 0, 0)
        if cell.number and not any(
            abs(abs(cell.number) * scale - mass_mg) <= _SAME_MASS * mass_mg
            or abs(cell.number) == round(mass_mg / scale, cell.decimals)
            for scale in (1, 1e3, 1e-3)
            for mass_mg in masses_mg
        ):
            raise TableQuestion(
                f"{value.place} expects a mass of {shown(text)}, but the volume tested weighs about "
                f"{' or '.join(figure(float(f'{mass_mg:.3g}')) for mass_mg in sorted(masses_mg)[:5])} mg.",
                f"Correct --volume or --liquid, or give {flag('column', f'{IGNORE}={value.name}')}.",
            )
