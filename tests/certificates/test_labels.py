import io
import subprocess
from datetime import date

import pytest
import zxingcpp
from PIL import Image
from pypdf import PdfReader

from aliquot.certificates import LABEL_LAYOUTS, render_labels
from aliquot.metrology.errors import InputError
from aliquot.protocols.mqtt.devices import DeviceSummary
from tests.certificates import samples
from tests.certificates.readers import pdf_pages
from tests.certificates.samples import PIPETTE, result_of
from tests.support.needs import program

FOUND, LEFT = samples.pair(PIPETTE, repeats=2)


def named(device_id):
    return LEFT.model_copy(update={"device": LEFT.device.model_copy(update={"id": device_id})})


def registered(result, **changes):
    keys = {
        "device": result.device,
        "interval_months": 6,
        "interval_days": None,
        "calibrated": date(2026, 3, 9),
        "verdict": result.verdict,
        "certificate_number": result.certificate_number,
        "due": date(2026, 9, 9),
        "due_basis": "interval",
    }
    return DeviceSummary(**keys | changes)


def scanned(pdf, dpi):
    picture = subprocess.check_output(
        [program("pdftoppm"), "-r", str(dpi), "-mono", "-singlefile"], input=pdf
    )
    return zxingcpp.read_barcodes(Image.open(io.BytesIO(picture)).convert("L"))


def test_a_device_gets_one_label_from_its_newest_result():
    (label,) = pdf_pages(render_labels([LEFT, FOUND], devices=[registered(LEFT)]))
    assert label == "P-0417 Calibrated 2026-03-09 Due 2026-09-09 2026-0044 PASS"


@pytest.mark.parametrize("layout", [*LABEL_LAYOUTS, "25x12"])
@pytest.mark.parametrize("device_id", ["0417", "Піпетка-ü 7"])
def test_the_code_scans_as_the_id_at_a_label_printers_resolution(layout, device_id):
    assert [code.text for code in scanned(render_labels([named(device_id)], layout=layout), 203)] == [
        device_id
    ]


def test_a_sheet_is_filled_from_the_first_free_place():
    pdf = render_labels([named(f"P-{i}") for i in range(3)], layout="sheet", skip=63)
    assert [page.count("PASS") for page in pdf_pages(pdf)] == [2, 1]
    corner = next(code.position.top_left for code in scanned(pdf, 254) if code.text == "P-0")
    # The fourth label of the last row starts 126.7 mm from the left and 265.1 mm from the top.
    assert (corner.x / 10, corner.y / 10) == pytest.approx((126.7 + 1.7, 265.1 + 4.3), abs=0.5)


def test_a_roll_has_a_page_of_the_labels_size_for_each():
    pages = PdfReader(io.BytesIO(render_labels([named("A"), named("B")], layout="50x25"))).pages
    assert [(round(p.mediabox.width / 72 * 25.4), round(p.mediabox.height / 72 * 25.4)) for p in pages] == [
        (50, 25)
    ] * 2


@pytest.mark.parametrize(
    ("result", "expected"),
    [
        (FOUND, "FAIL"),
        (result_of(purpose="check"), "Checked"),
        (result_of(simulated=True), "Simulated"),
        (result_of(PIPETTE | {"channels": 8}, channels=[2]), "partial test"),
    ],
)
def test_a_due_date_from_another_calibration_is_not_printed(result, expected):
    (label,) = pdf_pages(render_labels([result], devices=[registered(result, certificate_number="other")]))
    assert expected in label
    assert "2026-09-09" not in label


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"replaced_by": {"2026-0044": "2026-0045"}}, "replaced by 2026-0045"),
        (
            {"devices": [registered(LEFT, certificate_number="later", calibrated=date(2026, 4, 1))]},
            "2026-04-01",
        ),
        ({"devices": [registered(LEFT, due_basis="failed")]}, "failure on record"),
        (
            {"devices": [registered(LEFT, due_basis="failed", certificate_number="same day")]},
            "failure on record",
        ),
        ({"layout": "29x62"}, "longer side first"),
        ({"layout": "sheet", "skip": 65}, "at most 64"),
    ],
)
def test_a_label_that_would_mislead_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        render_labels([LEFT], **options)
