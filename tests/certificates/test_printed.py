"""PDF and HTML, read back."""

import io
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from decimal import Decimal

import pytest
from PIL import Image
from pypdf import PdfReader

from aliquot.certificates import FORMATS, render
from aliquot.metrology.averaging import average_tests
from aliquot.metrology.result import Lab
from aliquot.metrology.traceability import SensorCalibration
from tests.certificates import samples
from tests.certificates.readers import html_rows, html_text, html_tree, number, pdf_pages, text_of
from tests.certificates.samples import BURETTE, FLASK, PIPETTE, VARIABLE, result_of

UNDATED_SENSOR = samples.SENSORS[1].model_copy(update={"calibration": SensorCalibration(certificate="C-1")})
both = pytest.mark.parametrize("form", ["pdf", "html"])


def read(results, form, **options):
    """The first page, and all the text."""
    data = render(results, form, **options)
    if form == "pdf":
        pages = pdf_pages(data)
        return pages[0], " ".join(pages)
    return text_of(html_tree(data).find(".//section")), html_text(data)


@both
@pytest.mark.parametrize(
    ("language", "row", "statement"),
    [
        (
            "en",
            "100 4 100.30 0.25 0.25 +0.30 ±0.8 +0.30 ±0.8 0.22 0.3 0.22 0.3 Pass",
            "100.30 µl ± 0.25 µl (k = 2, 88 %)",
        ),
        (
            "de",
            "100 4 100,30 0,25 0,25 +0,30 ±0,8 +0,30 ±0,8 0,22 0,3 0,22 0,3 Konform",
            "100,30 µl ± 0,25 µl (k = 2; 88 %)",
        ),
    ],
)
def test_known_volumes_give_their_row(form, language, row, statement):
    result = result_of(volumes=[100, 100.3, 100.4, 100.5])  # 4.8 degrees of freedom
    assert result.points[0].statement == "100.30 µl ± 0.25 µl (k = 2, 88 %)"
    first, _ = read([result], form, language=language)
    assert row in first
    assert statement in first


@pytest.mark.parametrize(
    ("device", "options"),
    [
        (VARIABLE | {"channels": 12}, {"repeats": 2}),
        (VARIABLE, {"weighing": "draw-return", "repeats": 3, "procedure": "iso-8655-6"}),
        (FLASK, {"readability_mg": 1, "error_ul": -32}),
        (BURETTE, {"readability_mg": 1, "error_ul": 60}),
    ],
)
def test_every_point_and_weighing_is_in_both_formats(device, options):
    result = result_of(device, **options)
    html, pdf = render([result], "html"), " ".join(pdf_pages(render([result], "pdf")))
    points = html_rows(html, "results-as-found" if result.device.channels > 1 else "summary")
    weighings = html_rows(html, "weighings-as-found")
    for row in (*points, *weighings, *html_rows(html, "budget")):
        assert " ".join(filter(None, row)) in pdf
    scale = 1000 if result.device.is_glassware else 1
    ordered = sorted(result.points, key=lambda p: (p.target_ul, p.direction, p.channel))
    for point, row in zip(ordered, points, strict=True):
        assert number(row[0]) * scale == point.target_ul
        assert f"{point.n} {point.stated_value} {point.stated_uncertainty}" in " ".join(row)
        assert row[-1].lower() == point.verdict
    for measurement, row in zip(result.measurements, weighings, strict=True):
        assert float(number(row[-1])) * scale == pytest.approx(measurement.volume_ul, abs=0.05)
        assert float(number(row[-7])) == pytest.approx(measurement.mass_mg, abs=1e-6)


def test_the_budget_adds_up():
    result = result_of()
    *rows, total = html_rows(render([result], "html"), "budget")
    assert [row[0].rstrip(" *") for row in rows] == [row.label for row in result.points[0].budget]
    assert [row[0].endswith("*") for row in rows] == [row.assumed for row in result.points[0].budget]
    assert sum(number(row[6]) ** 2 for row in rows).sqrt() == pytest.approx(
        number(total[6]), abs=Decimal("2e-4")
    )


@both
def test_the_record_is_complete(form):
    result = result_of(
        BURETTE | {"serial_number": "S-881"},
        readability_mg=1,
        procedure="ptb-21",
        customer="Example Clinic",
        order="PO-7731",
        condition="chipped tip",
        arrived="2026-03-06T10:00:00+01:00",
        inspection={"material": True, "strain": False},
        timing={"delivery_s": 40, "delivery_min_s": 35, "delivery_max_s": 45},
        liquid={"grade": "grade 2", "conductivity_us_per_cm": 1.2},
    )
    first, text = read([result], form, approvals=[samples.approval(result)])
    for expected in (
        *(
            "Calibration certificate",
            "2026-0041",
            "Example Lab",
            "1 Example Street",
            "Example Clinic",
            "PO-7731",
        ),
        *("Burette, class AS, to deliver (Ex)", "50 ml", "S-881", "B-3", "2026-03-09", "operator-1"),
        *("operator-2, 2026-03-10", "relate only to the item", "Fail", "failed the inspection"),
    ):
        assert expected in first
    for expected in (
        *("Borosilicate glass 3.3", "Scale division 0.1 ml", "chipped tip", "2026-03-06, 09:00 UTC"),
        *("Freedom from strain: not in order", "Marks: not checked", "40 s (35 s to 45 s)"),
        *("Water; grade 2; 1.2 µS/cm", "Air pressure hPa 1009.2 1009.2", "EX-26-0187 2027-01-31"),
        *("Simple acceptance (ILAC-G8)", "ISO 385", "are traceable", "End of the certificate"),
    ):
        assert expected in text
    assert "approved" not in first
    assert "accredit" not in text.lower()


@both
def test_the_notices_are_on_the_first_page_however_long_the_texts(form):
    long = "word " * 399 + "last"
    lab = Lab(name="W" * 200, address="line\n" * 400, accreditation=long)
    results = [
        result.model_copy(update={"replaces": f"OLD-{i}", "correction_reason": long, "lab": lab})
        for i, result in enumerate(
            samples.pair(
                PIPETTE | {"id": "W" * 200},
                repeats=2,
                customer=long,
                notes="x\n" * 100,
                override={"reason": long, "waives": ["humidity"]},
                context={"simulated": True, "failed": ["air_drift"]},
            )
        )
    ]
    first, text = read(results, form, replaced_by={"2026-0041": "NEW-1"}, logo=samples.logo())
    for expected in (
        "Superseded",
        "NEW-1",
        "Invalid",
        "Simulated",
        "Exception",
        "OLD-0",
        "OLD-1",
        "Not approved",
    ):
        assert expected in first
    assert text.count("word last") == 4  # customer, lab's statement, override and correction, each in full
    assert read(results, form, short=True)[1].count("word last") >= 3


def test_spelt_out_text_that_outgrows_a_page_is_still_set():
    sensor = samples.SENSORS[0].model_copy(update={"model": "液" * 400})
    options = {
        "override": {"reason": "液" * 900, "waives": ["history"]},
        "operator": "液" * 200,
        "repeats": 2,
    }
    results = [
        result.model_copy(update={"replaces": f"{i}" + "液" * 60, "correction_reason": "液" * 900})
        for i, result in enumerate(samples.pair(PIPETTE, context={"instruments": [sensor]}, **options))
    ]
    first, text = read(results, "pdf")
    assert "Not approved" in first
    assert "End of the certificate" in text
    assert "End of the certificate" in read(results, "pdf", short=True)[1]


def test_each_page_has_its_number_and_the_warnings():
    pages = pdf_pages(render([samples.invalid_result()], "pdf", language="de"))
    assert len(pages) > 2
    for i, page in enumerate(pages, 1):
        assert f"Seite {i} von {len(pages)}" in page
        assert "2026-0041" in page
        assert "ungültig" in page.lower()


def test_an_invalid_run_shows_gaps_as_gaps():
    html = render([samples.invalid_result()], "html")
    assert " ".join(html_rows(html, "summary")[2]) == "100 0 – – – – ±0.8 – ±0.8 – 0.3 – 0.3 Invalid"
    weighings = html_rows(html, "weighings-as-found")
    assert [weighings[3][0], weighings[5][-1], weighings[8][0]] == ["× 4", "–", "! 9"]
    assert html_rows(html, "room")[0][3] == "25.003"
    assert "Pass" not in html_text(html)


def test_as_found_comes_before_as_left_in_any_order():
    found, left = samples.pair(repeats=3)
    html = render([left, found], "html", approvals=[samples.approval(left)])
    assert html == render([found, left], "html", approvals=[samples.approval(left)])
    rows = html_rows(html, "summary")
    assert [row[2] for row in rows] == [point.stated_value for point in found.points + left.points]
    assert [row[-1] for row in rows[2::3]] == ["Fail", "Pass"]
    assert text_of(html_tree(html).find(".//div[@data-code='unapproved']/p")).startswith("As found:")
    assert "operator-2" not in html_text(html)


def test_each_stage_has_its_own_volumes():
    left = result_of(VARIABLE, stage="as-left", volumes_ul=[20, 100], repeats=2)
    rows = html_rows(render([result_of(VARIABLE, repeats=2), left], "html"), "summary")
    assert [row[0] for row in rows] == ["10", "50", "100", "20", "100"]


def test_the_plot_puts_a_failing_point_outside_its_band():
    svg = html_tree(render([samples.pair()[0]], "html")).find(".//svg")
    band = svg.find("rect")
    top, height = float(band.get("y")), float(band.get("height"))
    dots = svg.findall("circle")[:3]
    errors_ul = [0.8 - 1.6 * (float(dot.get("cy")) - top) / height for dot in dots]
    assert errors_ul == pytest.approx([p.systematic_ul for p in samples.pair()[0].points], abs=0.001)
    assert (
        [dot.get("fill") == "#b01e1e" for dot in dots]
        == [abs(e) > 0.8 for e in errors_ul]
        == [False, True, True]
    )


@pytest.mark.parametrize(
    "context",
    [
        {"instruments": samples.SENSORS[:1]},
        {"entered": ["pressure"]},
        {"started": samples.MORNING + timedelta(days=400)},
        {"simulated": True},
        {"instruments": [samples.SENSORS[0], UNDATED_SENSOR]},
    ],
)
def test_traceability_is_claimed_only_where_it_is_on_record(context):
    started = context.get("started", samples.MORNING)
    text = html_text(render([result_of(repeats=2, started=started, context=context)], "html"))
    assert "The results are traceable" not in text


def test_the_mean_of_two_tests_lists_both():
    tests = [
        result_of(FLASK, readability_mg=1, started=samples.MORNING + timedelta(hours=h)) for h in (0, 25)
    ]
    text = html_text(render([average_tests(*tests)], "html"))
    assert all(f"Run {test.run_id} No." in text for test in tests)
    assert "It has no certificate number" in text


@both
def test_users_text_stays_text(form):
    text = '<b>Größe</b> & "Київ" Δοκιμή </style><img src=x> {page} *k* &amp;'
    result = result_of(
        PIPETTE | {"id": text}, repeats=2, customer="a\x1b[2J\u202eb", context={"lab": Lab(name=text)}
    )
    first, _ = read([result], form)
    assert f"Device ID {text}" in first
    assert "a[U+001B][2J[U+202E]b" in first
    assert "code points" not in first


def test_a_character_that_the_font_lacks_is_spelt_out_and_explained():
    result = result_of(PIPETTE | {"maker": "移液 Mu\u0308ller"}, repeats=2)
    first, _ = read([result], "pdf")
    assert "[U+79FB][U+6DB2] Müller" in first
    assert "Unicode code points" in first
    assert "移液 Müller" in read([result], "html")[0]


def test_the_pdf_embeds_its_fonts_and_the_logo():
    reader = PdfReader(
        io.BytesIO(render([result_of(repeats=2)], "pdf", logo=samples.logo((300, 100), "JPEG")))
    )
    fonts = [font.get_object() for page in reader.pages for font in page["/Resources"]["/Font"].values()]
    assert all("/FontFile2" in font["/FontDescriptor"] for font in fonts)
    assert [picture.image.size for picture in reader.pages[0].images] == [(300, 100)]
    assert reader.metadata.creation_date.date() == samples.MORNING.date()


def test_the_page_needs_nothing_else():
    html = render([result_of(repeats=2)], "html", logo=samples.logo())
    assert not re.search(rb"<script|<link|href=|url\(|@import|https?:", html)
    assert re.findall(rb'src="([^,]*)', html) == [b"data:image/png;base64"]


def test_transparency_becomes_paper():
    file = io.BytesIO()
    Image.new("RGBA", (4, 4), (0, 0, 0, 0)).save(file, "PNG")
    page = PdfReader(io.BytesIO(render([result_of(repeats=2)], "pdf", logo=file.getvalue()))).pages[0]
    assert page.images[0].image.getpixel((0, 0)) == (255, 255, 255)


def test_threads_get_the_same_bytes():
    results = [result_of(repeats=2)]
    with ThreadPoolExecutor(4) as pool:
        made = list(pool.map(lambda form: render(results, form), FORMATS * 2))
    assert made[: len(FORMATS)] == made[len(FORMATS) :]


def test_the_package_is_light_until_used():
    code = "import sys, aliquot.certificates; print({'reportlab', 'PIL', 'jinja2'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_points_of_unlike_coverage_are_stated_as_a_range():
    result = result_of(VARIABLE, repeats=2)
    points = [
        p.model_copy(update={"coverage_pct": pct}) for p, pct in zip(result.points, (95, 70, 81), strict=True)
    ]
    _, text = read([result.model_copy(update={"points": tuple(points)})], "html")
    assert "a probability of about 70 to 95 %" in text


def test_scatter_is_never_printed_as_none():
    _, text = read([result_of(FLASK, volumes=[100_000, 100_006])], "html")
    assert " 0.0042 0.004 Pass" in text
    _, text = read([result_of(volumes=[100, 100.001])], "html")
    assert "too small to be told from it" in text
    assert "of the device: 0" not in text


@pytest.mark.parametrize("form", ["html", "dcc"])
def test_the_default_procedure_of_the_bench_is_not_printed(form):
    result = result_of(FLASK)
    assert "procedure_chosen" in [note.code for note in result.notes]
    printed = render([result], form).decode()
    assert ("dkd-r-8-1" in printed, "secondary sources" in printed) == (False, True)
