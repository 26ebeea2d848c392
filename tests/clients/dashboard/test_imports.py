import pytest

from aliquot.metrology.errors import InputError

imports = pytest.importorskip(
    "aliquot.clients.dashboard.imports", reason="the dashboard extra is not installed"
)


def test_rows_to_leave_out():
    assert imports.row_numbers("3, 12-14 20") == {3, 12, 13, 14, 20}
    for typed in ("three", "5-2", "1-9999999"):
        with pytest.raises(InputError):
            imports.row_numbers(typed)


def test_a_remedy_names_the_pages_fields_in_place_of_flags():
    words = imports.in_page_words("Give --skip-rows 12 or --unit mg for P--1.")
    assert words == "Give “Rows to leave out”: 12 or “Unit of the masses”: mg for P--1."
