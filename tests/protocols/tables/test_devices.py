import io
from datetime import date, datetime

import openpyxl
import pytest

from aliquot.metrology.errors import InputError
from aliquot.metrology.materials import gamma_ppm_per_k
from aliquot.protocols.tables.dates import parse_date
from aliquot.protocols.tables.devices import read_devices
from aliquot.protocols.tables.table import TableOptions

DEVICE = {"id": "0017", "kind": "piston-pipette", "nominal_ul": 2.5, "maker": "Müller"}
ENTRY = {"device": DEVICE, "interval_months": 12, "due": date(2027, 3, 23)}
GERMAN = (
    "Prüfmittel 2027\r\n\r\nInventarnummer;Geräteart;Nennvolumen;Hersteller;Intervall;Fällig;Raum\r\n"
    "0017;Kolbenhubpipette;2,5 µl;Müller;jährlich;23.03.2027;B 12\r\n"
)


def one(column, cell):
    (entry,) = read_devices(f'id,{column}\nA,"{cell}"\n'.encode()).rows.values()
    return entry.pop("device") | entry


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_german_spreadsheet(encoding):
    options = TableOptions(encoding=encoding if encoding == "cp1252" else None)
    assert read_devices(GERMAN.encode(encoding), options) == ({4: ENTRY}, ["Raum"])


def test_a_workbook():
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Asset ID", "Type", "Volume (ml)", "Brand", "Interval (years)", "Next due"])
    book.active.append(["0017", "Micropipette", 0.0025, "Müller", 1, datetime(2027, 3, 23)])  # noqa: DTZ001
    book.save(file)
    assert read_devices(file.getvalue()).rows == {2: ENTRY}


@pytest.mark.parametrize(
    ("column", "cell", "keys"),
    [
        ("volume", "0.5–10 uL", {"nominal_ul": 10, "variable": True}),
        ("volume", "100 µl - 1 ml", {"nominal_ul": 1000, "variable": True}),
        ("volume", "5 to 20 µl", {"nominal_ul": 20, "variable": True, "minimum_ul": 5}),
        ("volume", "0-50 ml", {"nominal_ul": 50_000}),
        ("interval", "2 weeks", {"interval_days": 14}),
        ("interval", "2 Jahre", {"interval_months": 24}),
        ("type", "Research", {}),
        ("due", "–", {}),
        ("serial", "N/A", {}),
        ("serial", "00123", {"serial_number": "00123"}),
    ],
)
def test_cells(column, cell, keys):
    assert one(column, cell) == {"id": "A"} | keys


@pytest.mark.parametrize(
    ("column", "cell", "said"),
    [
        ("volume", "100", "no unit"),
        ("volume", "100-1.000 µl", "reads as 100 to 1 µl"),
        ("volume", "100-10 µl", "smallest volume first"),
        ("kind", "pipette", "use one of"),
        ("interval", "12", "12 months"),
        ("due", "02/03/2027", "--date-order"),
        ("due", "31.01.27", "four digits"),
        ("due", "31-Jan-27", "four digits"),
        ("due", "30.02.2027", "calendar"),
        ("due", "46421", "day number"),
    ],
)
def test_nothing_is_guessed(column, cell, said):
    with pytest.raises(InputError, match=f"row 2.*{said}"):
        one(column, cell)


def test_one_date_settles_the_order_of_its_column():
    rows = read_devices(b"id,due\nA,1/13/2027\nB,2/3/2027\n").rows
    assert rows[3]["due"] == date(2027, 2, 3)


@pytest.mark.parametrize(
    "text",
    ["2027-03-04", "4.3.2027", "04-Mar-2027", "4. März 2027", "March 4, 2027", "2027-03-04T00:30+01:00"],
)
def test_dates(text):
    assert parse_date(text) == date(2027, 3, 4)


@pytest.mark.parametrize(
    ("marked", "gamma"),
    [
        ("Boro 3.3", 9.9),
        ("Borosilikatglas 3.3", 9.9),
        ("DURAN®", 9.9),
        ("AR-Glas", 27),
        ("Kalk-Natron-Glas", 27),
    ],
)
def test_a_material_as_the_glass_is_marked(marked, gamma):
    assert gamma_ppm_per_k(one("Werkstoff", marked)["material"]) == gamma


@pytest.mark.parametrize("marked", ["Boro 5.4", "Glas", ""])
def test_another_glass_is_not_guessed(marked):
    with pytest.raises(InputError, match="is unknown"):
        gamma_ppm_per_k(marked)
