import io
from datetime import date, datetime

import openpyxl
import pytest

from aliquot.cli import main
from aliquot.metrology.errors import InputError
from aliquot.metrology.materials import gamma_ppm_per_k
from aliquot.protocols.tables.dates import parse_date
from aliquot.protocols.tables.devices import read_devices
from aliquot.protocols.tables.options import TableOptions, TableQuestion

DEVICE = {"id": "0017", "kind": "piston-pipette", "nominal_ul": 2.5, "maker": "Müller"}
ENTRY = {"device": DEVICE, "interval_months": 12, "due": date(2027, 3, 23)}
GERMAN = (
    "Prüfmittel 2027\r\n\r\nInventarnummer;Geräteart;Nennvolumen;Hersteller;Intervall;Fällig;Raum\r\n"
    "0017;Kolbenhubpipette;2,5 µl;Müller;jährlich;23.03.2027;B 12\r\n"
)


def one(column, cell):
    (entry,) = read_devices(f'id,{column}\nA,"{cell}"\n'.encode()).rows.values()
    return entry.pop("device") | entry


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252", "cp850", "mac_roman"])
def test_a_german_spreadsheet(encoding):
    table = read_devices(GERMAN.encode(encoding))
    assert table.rows == {4: ENTRY}
    assert "Raum" in table.reading[-1]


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
        ("volume", "100-1.000 µl", "reads as 100 to 1 µl"),
        ("volume", "100-10 µl", "smallest volume first"),
        ("kind", "pipette", "use one of"),
        ("interval", "12", "12 months"),
        ("due", "02/03/2027", "--date-order"),
        ("due", "27/01/31", "four digits"),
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


PIPETTE = {"kind": "piston-pipette", "nominal_ul": 200, "variable": True}
LISTS = {
    "ranges in two columns": (
        "Asset #,Min vol. (µl),Max vol. (µl),# channels,Last cal.,Next cal. due\nA,20,200,8,2/16/26,8/17/26",
        {"nominal_ul": 200, "variable": True, "minimum_ul": 20, "channels": 8},
        {"calibrated": date(2026, 2, 16), "due": date(2026, 8, 17)},
    ),
    "a column of units": (
        "Equipment ID,Min,Max,Unit\nA,1,5,ml",
        {"nominal_ul": 5000, "variable": True, "minimum_ul": 1000},
        {},
    ),
    "all in the description": (
        "Tag,Description,Location\nA,Swift 12-channel pipette 20-200 µL,B 12",
        PIPETTE | {"channels": 12},
        {},
    ),
    "German": (
        "Prüfmittel-Nr.;Bezeichnung;Volumenbereich;Zuletzt kalibriert;Prüfintervall (Monate);Kunde\n"
        "A;Einkanalpipette;20 bis 200 µl;16.02.26;6;Werk 2",
        PIPETTE | {"channels": 1},
        {"calibrated": date(2026, 2, 16), "interval_months": 6, "customer": "Werk 2"},
    ),
    "the serial number as id": (
        "S/N,Make,Brand,Size,Channels,Date due\nA,Acme,Swift,P200,Single,17-Aug-26",
        {"serial_number": "A", "maker": "Acme", "nominal_ul": 200, "variable": True, "channels": 1},
        {"due": date(2026, 8, 17)},
    ),
    "a pipette type in words": (
        "ID,Pipette type,Range\nA,8 channel,20-200ul",
        {"nominal_ul": 200, "variable": True, "channels": 8},
        {},
    ),
    "microlitres that go without saying": (
        "ID,Kind,Min,Max\nA,micropipette,20,200",
        PIPETTE | {"minimum_ul": 20},
        {},
    ),
    "glassware": (
        "ID,Item,Class\nA,Volumetric flask 50 ml,a",
        {"kind": "flask", "nominal_ul": 50_000, "class": "A"},
        {},
    ),
    "a total below": ("ID,Volume (ml)\nA,5\nTotal,5", {"nominal_ul": 5000}, {}),
}


@pytest.mark.parametrize(("text", "device", "terms"), LISTS.values(), ids=LISTS)
def test_a_list_in_its_own_words(text, device, terms):
    assert read_devices(text.encode()).rows == {2: {"device": {"id": "A"} | device} | terms}


@pytest.mark.parametrize("column", ["Kind", "Type", "Model", "Description", "Channels", "Remarks"])
@pytest.mark.parametrize("cell", ["multichannel pipette", "Mehrkanalpipette", "Multi-channel micropipette"])
def test_a_multichannel_pipette_needs_its_number_of_channels(column, cell):
    data = f"ID,{column},Volume\nA,{cell},300 µl".encode()
    with pytest.raises(TableQuestion, match=r"row 2.*--channels"):
        read_devices(data)
    assert read_devices(data, channels=12).rows[2]["device"]["channels"] == 12


def test_columns_and_rows_can_be_chosen():
    data = b"Foo,Bar,Site\nA,200,north\nB,300,south\nC,10,north"
    with pytest.raises(TableQuestion) as asked:
        read_devices(data)
    assert asked.value.headings == ("Foo", "Bar", "Site")
    with pytest.raises(TableQuestion, match="--column nominal_ul=Bar"):
        read_devices(data, TableOptions(columns=(("id", "foo"), ("nominal", "B"))))
    options = TableOptions(
        columns=(("id", "foo"), ("nominal_ul", "B")), where=(("site", "North"),), skip_rows=frozenset({4})
    )
    assert read_devices(data, options).rows == {2: {"device": {"id": "A", "nominal_ul": 200}}}


@pytest.mark.parametrize(
    ("model", "keys"),
    [
        ("Acme P8x200", {"channels": 8}),
        ("Acme L12-200", {"channels": 12}),
        ("Acme 20-200 µl", {"variable": True}),
        ("Acme 50-200 µl", {"variable": True, "minimum_ul": 50}),
        ("Pipetman P200", {"variable": True, "kind": "piston-pipette"}),
        ("Acme 10-100 µl", {}),
        ("Erlenmeyer flask", {}),
        ("Pipette tips 200 µl", {}),
    ],
)
def test_what_the_model_adds_to_a_plain_volume(model, keys):
    (entry,) = read_devices(f"id,Volume (µl),Model\nA,200,{model}\n".encode()).rows.values()
    assert entry["device"] == {"id": "A", "nominal_ul": 200, "model": model} | keys


def test_a_list_without_an_id_shows_its_headings_apart():
    with pytest.raises(TableQuestion, match="--column id=Pipette\\."):
        read_devices(b"Pipette,Range (uL)\nBlue 1,100-1000\n")


def test_a_list_without_kinds_names_the_flag_once(tmp_path, capsys):
    config, table = tmp_path / "bench.toml", tmp_path / "list.csv"
    config.write_text(
        '[bench]\nid = "b"\n[balances.main]\nprotocol = "mt-sics"\nport = "/dev/null"\nreadability_mg = 0.1\n'
    )
    table.write_text("id,Volume (µl)\nA,200\nB,20\n", encoding="utf-8")
    command = ["devices", str(config), "--import", str(table)]
    assert main(command) == 2
    assert capsys.readouterr().err.count("--kind") == 1
    assert main([*command, "--kind", "piston-pipette"]) == 0
    assert "added: 2" in capsys.readouterr().out


@pytest.mark.parametrize("status", ["Retired", "scrapped 2025", "out of service", "außer Betrieb"])
def test_devices_that_are_out_of_service_are_asked_about(status):
    data = f"id,Status\nA,in service\nB,{status}\nC,{status}\n".encode()
    with pytest.raises(TableQuestion, match="--skip-rows 3,4"):
        read_devices(data)
    assert list(read_devices(data, TableOptions(skip_rows=frozenset({3, 4}))).rows) == [2]
    assert list(read_devices(data, TableOptions(columns=(("ignore", "Status"),))).rows) == [2, 3, 4]
