import io
import zipfile

import openpyxl
import pytest

from aliquot.metrology.environment import Environment
from aliquot.metrology.errors import InputError
from aliquot.protocols.tables.devices import read_devices
from aliquot.protocols.tables.options import TableOptions, TableQuestion
from aliquot.protocols.tables.weighings import Given, read_tests
from tests.protocols.tables.saving import Number, as_ods, as_xls, as_xlsx, saved

FORMATS = pytest.mark.parametrize("save", [as_xlsx, as_xls, as_ods])
GIVEN = Given({"volumes_ul": [100]}, Environment(water_c=21, air_c=21, humidity_pct=50, pressure_hpa=1000))
MASSES = [["Mass (mg)"], [Number(99.7, 1)], [Number(99.8, 1)]]


def weighings(data, **options):
    (test,) = read_tests(data, TableOptions(**options), GIVEN)
    return test.weighings


@FORMATS
def test_an_id_keeps_the_zeros_and_letters_of_its_format(save):
    ids = [Number(417, 0, "0000", "0417"), Number(7, 0, '"P-"000', "P-007"), Number(418, 0)]
    rows = [[], ["", "ID", "Volume"], *(["", each, Number(2.5, 1, '0.0 "ml"', "2,5 ml")] for each in ids)]
    devices = [entry["device"] for entry in read_devices(save({"List": rows})).rows.values()]
    assert devices == [{"id": id_, "nominal_ul": 2500} for id_ in ("0417", "P-007", "418")]


@FORMATS
def test_a_percentage_is_read_as_shown(save):
    rows = [["", "Mass (mg)", "Humidity"], ["", Number(99.7, 1), Number(0.53, 2, "0%", "53%")]]
    rows.append(["", Number(99.8, 1), Number(54, 0, '0"%"', "54%")])
    assert [each.environment.humidity_pct for each in weighings(save({"Test": rows}))] == [53, 54]


@FORMATS
def test_a_formula_s_error_is_not_an_empty_cell(save):
    with pytest.raises(InputError, match=r"row 4.*#DIV/0!"):
        weighings(save({"Test": [*MASSES, ["#DIV/0!"]]}))


@FORMATS
def test_a_cover_sheet_gives_the_device_for_all(save):
    data = save({"Cover": [["Serial no", "K-7"], ["Tested by", "AB"]], "Test": MASSES})
    (test,) = read_tests(data, TableOptions(), GIVEN)
    assert (test.run["device"]["id"], len(test.weighings)) == ("K-7", 2)


@pytest.mark.parametrize(
    ("names", "flag"),
    [(("Sheet1", "Sheet2"), "--sheet Sheet1"), (("As found", "As left"), "--stage as-found")],
)
def test_sheets_of_one_volume_are_not_pooled(names, flag):
    data = as_xlsx(dict.fromkeys(names, MASSES))
    with pytest.raises(TableQuestion, match=flag):
        weighings(data)
    assert len(weighings(data, sheet=names[1])) == 2


def test_a_hidden_sheet_does_not_count():
    book = openpyxl.load_workbook(io.BytesIO(as_xlsx({"Old": MASSES, "New": MASSES})))
    book["Old"].sheet_state = "hidden"
    assert len(weighings(saved(book))) == 2


def test_a_stray_cell_far_away_is_refused_before_it_fills_the_memory():
    book = openpyxl.load_workbook(io.BytesIO(as_xlsx({"Test": MASSES})))
    book.active["CM1000000"] = 1
    with pytest.raises(InputError, match="row 1,000,000 and column 91"):
        weighings(saved(book))


def test_a_row_of_an_ods_file_that_is_repeated_endlessly_is_refused():
    source, file = zipfile.ZipFile(io.BytesIO(as_ods({"Test": MASSES}))), io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name in source.namelist():
            repeated = b'<table:table-row table:number-rows-repeated="900000000">'
            archive.writestr(name, source.read(name).replace(b"<table:table-row>", repeated))
    with pytest.raises(InputError, match="Remove the stray cells"):
        weighings(file.getvalue())


@FORMATS
def test_a_workbook_that_was_cut_short(save):
    with pytest.raises(InputError, match="damaged"):
        weighings(save({"Test": MASSES})[:1000])
