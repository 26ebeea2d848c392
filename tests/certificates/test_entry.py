"""What `render` refuses, and the names of files."""

import io
import re
from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from aliquot.certificates import check_logo, file_name, render
from aliquot.certificates.logo import read_logo
from aliquot.metrology.errors import InputError
from tests.certificates.samples import MORNING, PIPETTE, logo, result_of

BASE = result_of(repeats=2)


def named(number, device_id):
    device = BASE.device.model_copy(update={"id": device_id})
    return file_name(BASE.model_copy(update={"certificate_number": number, "device": device}), "dcc")


def picture(mode, size, colour=0):
    file = io.BytesIO()
    Image.new(mode, size, colour).save(file, "PNG")
    return file.getvalue()


@pytest.mark.parametrize(
    ("others", "message"),
    [
        (
            [{"device": PIPETTE | {"id": "P-2"}}],
            'two different devices: one has the id "P-0417", the other "P-2"',
        ),
        ([{"device": PIPETTE | {"serial_number": "X"}, "stage": "as-left"}], "serial_number"),
        ([{}], "Both results are as-found"),
        ([{"stage": "as-left", "started": MORNING - timedelta(days=365)}], "not one calibration"),
        ([{"stage": "as-left"}] * 2, "not 3"),
    ],
)
def test_results_that_are_not_one_calibration_are_refused(others, message):
    with pytest.raises(InputError, match=message):
        render([BASE, *(result_of(repeats=2, **other) for other in others)], "pdf")


@pytest.mark.parametrize(
    ("results", "form", "language", "message"),
    [([], "csv", "en", "no result"), ([BASE], "docx", "en", "pdf, html"), ([BASE], "pdf", "fr", "en, de")],
)
def test_a_wrong_argument_names_the_choices(results, form, language, message):
    with pytest.raises(InputError, match=message):
        render(results, form, language=language)


@pytest.mark.parametrize(
    "data", [b"", b"<svg/>", logo()[:300], logo(kind="GIF")], ids=["empty", "svg", "cut", "gif"]
)
def test_a_bad_logo_is_refused(data):
    with pytest.raises(InputError, match="not a PNG or JPEG"):
        check_logo(data)


def test_a_huge_logo_is_refused():
    with pytest.raises(InputError, match="Scale it down"):
        check_logo(picture("1", (6000, 5000)))


def test_a_logo_keeps_its_shape_and_its_grey():
    read = read_logo(picture("I;16", (3000, 500), 0x8080))
    assert (read.width_mm, read.height_mm) == pytest.approx((60, 10), abs=0.05)
    assert Image.open(io.BytesIO(read.png)).getpixel((5, 5)) == (128, 128, 128)


def test_file_names():
    assert named("2026-0041", "P-0417") == "2026-0041_P-0417.xml"
    assert named(None, "../Müller 7") == f"{BASE.run_id}_Muller-7.xml"
    assert named("NUL", "Київ") == "_NUL.xml"
    assert len({named(number, "P") for number in ("2026/7", "2026-7", "2026 7", "А", "Б")}) == 5  # noqa: RUF001


@given(st.text(max_size=300), st.text(max_size=300))
def test_a_file_name_is_safe_whatever_it_is_made_of(number, device_id):
    assert re.fullmatch(r"\w[\w.-]{0,130}\.xml", named(number, device_id), re.ASCII)
