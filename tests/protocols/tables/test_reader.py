import io
import zipfile
from contextlib import suppress
from datetime import date, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook

from aliquot.metrology.errors import InputError
from aliquot.protocols.tables.header import ListColumn
from aliquot.protocols.tables.options import TableOptions
from aliquot.protocols.tables.reader import MAX_BYTES, read_table
from aliquot.protocols.tables.trace import read_trace
from aliquot.protocols.tables.workbooks import MAX_UNPACKED_BYTES

PLAIN = "time_s,mass_g,stable\n0.5,12.3456,1\n1.5,1012.25,0\n2,-0.5,\n"
READINGS = [(0.5, 12.3456, True), (1.5, 1012.25, False), (2.0, -0.5, None)]
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
BODY = PLAIN.partition("\n")[2]

SAVED = {
    "plain": PLAIN,
    "decimal commas": GERMAN,
    "tabs": PLAIN.replace(",", "\t"),
    "spaces": "time_s  mass_g stable\n0.5 12.3456  1\n 1.5 1012.25 0\n2 -0.5 \n",
    "bare CR": PLAIN.replace("\n", "\r"),
    "CRLF and blank rows": PLAIN.replace("\n", "\r\n \r\n,,\r\n"),
    "title": f"Mass\n# Exported: 2026-01-31\nTime,12\n\n{PLAIN}",
    "sep line": f"sep=|\n{PLAIN.replace(',', '|')}",
    "code fence": f"```csv\n{PLAIN}```\n",
    "words": f"Time [s],MASS / g,Is stable?\n{BODY}",
    "spaces in the header": f"time_s ,mass_g ,stable \n{BODY}",
    "line break in the header": f'"Time\n(s)","Mass\n(g)",Stable\n{BODY}',
    "units row": f"time,mass,stable\n[s],[g],-\n{BODY}",
    "other units": "t (ms);Weight in mg;stabil\n500;12 345,6;WAHR\n1500;1.012.250;falsch\n2000;−500;\n",
    "units in cells": "time,mass,stable\n0.5,12.3456 g,yes\n1.5,1.01225kg,No\n2,-5e-1 g,\n",
    "quoted commas": 'time_s,mass_g,stable\n"0,5","12,3456",1\n"1,5","1.012,25",0\n2,"-0,5"\n',
    "trailing separators": PLAIN.replace("\n", ",\n"),
    "joined files": PLAIN.replace("\n2,", "\n\ufefftime_s,mass_g,stable\n2,"),
    "other columns": 'stable,note,mass_g,time_s\n1,"a,\nb",12.3456,0.5\n0,,1012.25,1.5\n,c,-0.5,2\n',
    "a summary": f"{PLAIN}Mean:,341.3,\n",
    "units as headings": "t_ms,status,mg\n500,ST,12345.6\n1500,US,1012250\n2000,,-500\n",
    "several times and masses": "time,relative-time,grams,stable-grams,stable\n0.5,0,12.3456,12.3456,1\n"
    "1.5,1,1012.25,,0\n2,1.5,-0.5,,\n",
    "a column of units": "Elapsed (s),Value,Unit,Stable\n0.5,12345.6,mg,S\n1.5,1012.25,g,D\n2,-0.5,,\n",
    "full-width digits": PLAIN.replace("12.3456", "\uff11\uff12\uff0e3456"),
}


def workbook(*sheets):
    book, saved = Workbook(), io.BytesIO()
    book.remove(book.active)
    for number, rows in enumerate(sheets, 1):
        sheet = book.create_sheet(f"Day {number}")
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


@pytest.mark.parametrize("text", SAVED.values(), ids=SAVED)
def test_however_it_was_saved(text):
    assert read_trace(text.encode()) == READINGS


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1251", "gbk"]
)
def test_any_encoding(encoding):
    assert read_trace(f"Пипетка\n{GERMAN}".encode(encoding)) == READINGS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("time_s,mass_g\n", "no rows below the header in row 1"),
        ("a,b\n1,2\n", '(?s)no header was found.*Headings found: "a", "b"'),
        ("time_s,stable\n1,1\n", "no column gives the mass"),
        ("time_s,mass\n1,2\n", "has no unit.*--column mass_g=mass"),
        ("time_s,Mass (oz)\n1,2\n", 'unit "oz" is not known'),
        ("time,mass\ns,oz\n1,2\n", 'unit "oz" is not known'),
        ("time_s,mass_g\ns,mg\n1,2\n", 'row 2: the unit "mg" does not fit'),
        ("time_s,mass_g,weight_g\n1,2,3\n", "both give the mass"),
        ("time_s,mass_g\n1,2 mg\n", "row 2.*is not in g"),
        ("time_s,mass_g\n\n\n1,foo\n", 'row 4, column "mass_g": "foo" is not a number'),
        ("time_s,mass_g\n1,1_000\n", "row 2.*not a number"),
        ("time_s,mass_g\n1,1e999\n", "row 2.*too large"),
        ("time_s,mass_g\n1,\n", "empty, and so are all below"),
        ("time_s,mass_g\n2,1\n1,1\n", "row 3.*earlier than the row above"),
        ("time_s,mass_g,stable\n1,1,maybe\n", "row 2.*neither true nor false"),
        ("time_s,mass_g\n1,12,5\n", "row 2 has more cells.*semicolons"),
        ("time_s,mass_g,note\n1,12,5,\n", "row 2 has more cells"),
        ("time_s;mass_g\n1;12;5\n", "row 2 has 3 cells"),
        ("time_s;mass_g\n1;12,345\n", "row 2.*may be 12.345 or 12345"),
        ("time_s;mass_g\n1.5;2,5\n2;12.345\n", "row 3.*may be"),
        ('time_s,mass_g,note\n1,2,"\n2,3,"\n3,4,\n', "row 2 opens a quotation mark"),
        ("time,mass_g\n0,1\n100,1\n200,1\n", "--column time_ms=time"),
        ("mass_g\n1\n2\n", "--interval"),
        ("time_s,mass_g\n1,\x1b[2Jx\n", r'"\\u001b\[2Jx"'),
        ("time_s,mass_g\n1," + "9" * 200_000, "row 2 is not CSV"),
        ("a," * 20_000, "row 1 has more than 16,384 cells"),
        ("time_s,mass_g\n1,2\n" + "\n" * 100_001, "empty rows follow row 2"),
        ("%PDF-1.7", "a PDF"),
        ("PK\x03\x04 cut short", "damaged"),
    ],
    ids=lambda text: text[:40],
)
def test_what_is_unclear_names_row_and_cause(text, message):
    with pytest.raises(InputError, match=message):
        read_trace(text.encode())


def test_the_decimal_mark_comes_from_other_numbers_or_the_user():
    assert read_trace(b"time_s;mass_g\n1,5;12,345\n") == [(1.5, 12.345, None)]
    assert read_trace(b"time_s;mass_g\n1,5;12.345\n") == [(1.5, 12345, None)]
    assert read_trace(b"time_s,mass_g\n1,12.345\n") == [(1, 12.345, None)]
    assert read_trace(b"time_s;mass_g\n1;12,345\n", TableOptions(decimal=",")) == [(1, 12.345, None)]


@pytest.mark.parametrize(
    "times",
    [
        ("11:59:59", "12:00:00.5 PM"),
        ("2026-01-31T23:59:59", "2026-02-01T00:00:00.5"),
        ("2026-03-29T01:59:59+01:00", "2026-03-29T03:00:00.5+02:00"),
        ("31.01.2026 23:59:59", "01.02.2026 00:00:00,5"),
    ],
)
def test_timestamps_count_from_the_first(times):
    text = f"Time (local);mass_g\n{times[0]};1\n{times[1]};2\n"
    assert [row[0] for row in read_trace(text.encode())] == [0, 1.5]


@pytest.mark.parametrize("per_s", [1, 1000, 10**6])
def test_a_time_since_1970_shows_its_unit_by_its_size(per_s):
    text = f"epoch,grams\n{1_700_000_000 * per_s},1\n{1_700_000_002 * per_s},NaN\n"
    assert read_trace(text.encode()) == [(1_700_000_000, 1, None), (1_700_000_002, None, None)]


def test_a_balances_log_is_a_recording():
    lines = ["ST,+012.34560  g", "US,+012.40000  g"]
    stamped = f"[2026-03-02 10:00:00.100] {lines[0]}\r\n[2026-03-02 10:00:00.350] {lines[1]}\r\n"
    readings = [(0, 12.3456, True), (0.25, 12.4, False)]
    assert read_trace(stamped.encode()) == readings
    assert read_trace("\n".join(lines).encode(), TableOptions(interval_s=0.25)) == readings


@pytest.mark.parametrize("cell", ["12.3456", "12345.6"])
def test_the_readability_shows_the_unit_of_a_recording(cell):
    assert read_trace(f"Time,Weight\n0,{cell}\n".encode(), TableOptions(readability_mg=0.1)) == [
        (0, 12.3456, None)
    ]


def test_a_recording_without_a_header_needs_its_columns_named():
    with pytest.raises(InputError, match="--column 'time=column A'"):
        read_trace(b"0.5,12.25\n1,13\n")
    options = TableOptions(columns=(("time", "A"), ("mass_g", "B")))
    assert read_trace(b"0.5,12.25\n1,13\n", options) == [(0.5, 12.25, None), (1, 13, None)]


def test_the_user_names_the_columns_of_a_recording():
    options = TableOptions(columns=(("time_ms", "tick"), ("mass_mg", "ch0")))
    assert read_trace(b"tick,ch0,weight_g\n500,20,7\n", options) == [(0.5, 0.02, None)]


def test_a_workbook_with_numbers_and_text():
    rows = [["Recording"], [], [None, "time_s", "mass_g", "stable"]]
    rows += [[None, 0.5, 12.3456, True], [None, "1,5", 1012.25, 0], [None, 2, -0.5]]
    assert read_trace(workbook([["Notes"]], rows)) == READINGS
    assert read_trace(workbook([["time_s", "mass_g"], ["1,5", 12.345]])) == [(1.5, 12.345, None)]


def test_several_sheets_need_a_choice():
    data = workbook([["time_s", "mass_g"], [1, 2]], [["time_s", "mass_g"], [3, 4]])
    with pytest.raises(InputError, match=r'"Day 1", "Day 2".*--sheet'):
        read_trace(data)
    assert read_trace(data, TableOptions(sheet="day 2")) == [(3, 4, None)]
    with pytest.raises(InputError, match="no sheet"):
        read_trace(data, TableOptions(sheet="Day 3"))


def test_a_cell_shown_in_per_cent_is_read_as_shown():
    book, saved = Workbook(), io.BytesIO()
    for row in (["humidity"], [0.53], [54]):
        book.active.append(row)
    book.active["A2"].number_format, book.active["A3"].number_format = "0%", '0"%"'
    book.save(saved)
    column = ListColumn("humidity", unit="%", unit_implied=True, key=True)
    assert read_table(saved.getvalue(), [column], expected="", max_rows=9).numbers("humidity") == [53, 54]


def test_size_limits():
    with pytest.raises(InputError, match="32 MB"):
        read_trace(bytes(MAX_BYTES + 1))
    bomb = io.BytesIO(workbook([["time_s", "mass_g"], [1, 2]]))
    with zipfile.ZipFile(bomb, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/padding.xml", bytes(MAX_UNPACKED_BYTES))
    with pytest.raises(InputError, match="unpacks to more than 64 MB"):
        read_trace(bomb.getvalue())
    with pytest.raises(InputError, match="more than 9 rows"):
        register(b"id\n" + b"P\n" * 10)


def register(data, **options):
    columns = [ListColumn("id", "inventory no", key=True), ListColumn("due"), ListColumn("channels")]
    return read_table(data, columns, TableOptions(**options), expected="a column id", max_rows=9)


def test_text_is_cleaned_and_a_code_page_is_not_guessed():
    assert register('Inventory No.\n" Zoe\u0308\n \x1b[1m1\0"\n007'.encode()).texts("id") == ["Zoë 1", "007"]
    data = "\n".join(["id,maker", "P-1,Завод", "Пипетка,"]).encode("cp1251")
    with pytest.raises(InputError, match=r"row 3.*--encoding"):
        register(data).texts("id")
    assert register(data, encoding="cp1251").texts("id") == ["P-1", "Пипетка"]
    with pytest.raises(InputError, match="not a known encoding"):
        register(data, encoding="klingon")


@pytest.mark.parametrize(
    "cells",
    [
        ("2026-03-04", "2026/3/14"),
        ("04.03.2026", "14.3.2026 08:00"),
        ("4/3/2026", "14/3/2026"),
        ("3/4/2026", "3/14/2026"),
        ("4-Mar-2026", "March 14, 2026"),
    ],
)
def test_dates(cells):
    table = register(f"id;due\na;{cells[0]}\nb;{cells[1]}\nc;\n".encode())
    assert table.dates("due") == [date(2026, 3, 4), date(2026, 3, 14), None]


def test_dates_in_a_workbook_or_in_a_stated_order():
    noon = datetime.fromisoformat("2026-03-04T12:00")
    assert register(workbook([["id", "due"], [417, noon]])).dates("due") == [date(2026, 3, 4)]
    assert register(b"id,due\na,3/4/2026", date_order="month-first").dates("due") == [date(2026, 3, 4)]


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("3/4/2026", "day or the month"),
        ("46085", "day number"),
        ("2026-02-30", "calendar"),
        ("4/3/26", "which number is the year"),
    ],
)
def test_unclear_dates(cell, message):
    with pytest.raises(InputError, match=f"row 2.*{message}"):
        register(f"id,due\na,{cell}".encode()).dates("due")


def test_whole_numbers():
    assert register(b"id,channels\na,8.0\nb,\n").whole_numbers("channels") == [8, None]
    with pytest.raises(InputError, match="not a whole number"):
        register(b"id,channels\na,8.5").whole_numbers("channels")


@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=8),
    st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", ","), ("\t", ".")]),
    st.integers(0, 6),
)
def test_numbers_come_back_right_or_are_called_ambiguous(counts, marks, decimals):
    separator, mark = marks
    cells = [f"{count / 10**decimals:.{decimals}f}" for count in counts]
    text = f"time_s{separator}mass_g\n" + "".join(
        f"1{separator}{cell.replace('.', mark)}\n" for cell in cells
    )
    try:
        outcome = [row[1] for row in read_trace(text.encode())]
    except InputError as error:
        outcome = str(error)
    assert outcome == list(map(float, cells)) or (decimals == 3 and "may be" in outcome)


@given(
    st.sampled_from([*(t.encode() for t in SAVED.values()), workbook([["time_s", "mass_g"], [1, 2]])]),
    st.data(),
)
def test_damage_gives_readings_or_an_input_error(sound, data):
    at = data.draw(st.integers(0, len(sound)))
    damaged = sound[:at] + data.draw(st.binary(max_size=4)) + sound[at + data.draw(st.integers(0, 4)) :]
    with suppress(InputError):
        times_s = [row[0] for row in read_trace(damaged)]
        assert times_s == sorted(times_s)


def test_a_recording_may_qualify_its_headings():
    assert read_trace(b"Sample time (ms),Filtered weight (mg)\n0,10\n500,20\n") == [
        (0, 0.01, None),
        (0.5, 0.02, None),
    ]
