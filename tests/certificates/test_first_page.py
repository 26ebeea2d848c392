"""What a customer reads first: page 1 of the full certificate, and the short certificate."""

import re

import pytest

from aliquot.certificates import presets, render
from aliquot.certificates.wording import Words
from aliquot.metrology.errors import InputError
from aliquot.metrology.evaluation.remarks import deviation, note
from aliquot.metrology.planning.specification import Override
from tests.certificates import samples
from tests.certificates.readers import html_rows, html_text, html_tree, number, pdf_pages, text_of
from tests.certificates.samples import BURETTE, PIPETTE, VARIABLE, result_of

JOB = {"customer": "Example Clinic\n2 Sample Road", "order": "PO-7", "repeats": 2}
TYPED = {"typed": True, "entered": ["air", "water", "humidity", "pressure"], "instruments": ()}


def first_page(results, **options):
    return text_of(html_tree(render(results, "html", **options)).find(".//section"))


@pytest.mark.parametrize(
    "make",
    [
        lambda: [result_of(**JOB)],
        lambda: samples.pair(VARIABLE | {"channels": 12}, simulated=True, **JOB),
        lambda: [result_of(BURETTE, readability_mg=1, procedure="ptb-21")],
        lambda: [samples.invalid_result()],
        lambda: [samples.robot()],
    ],
    ids=["fixed", "pair of 12 channels", "burette", "invalid", "robot"],
)
@pytest.mark.parametrize("language", ["en", "de"])
def test_the_short_certificate_is_one_page_with_the_results_of_the_full_one(make, language):
    results = make()
    (page,) = pdf_pages(render(results, "pdf", short=True, language=language, logo=samples.logo((60, 60))))
    rows = html_rows(render(results, "html", language=language), "summary")
    assert rows
    assert all(" ".join(row) in page for row in rows)


def test_the_short_certificate_has_what_iso_17025_lists():
    result = result_of(arrived="2026-03-06T10:00:00Z", condition="scratched", notes="Keep upright", **JOB)
    (page,) = pdf_pages(render([result], "pdf", short=True, approvals=[samples.approval(result)]))
    expected = (
        *("Calibration certificate", "2026-0041", "Page 1 of 1", "End of the certificate"),
        *("Example Lab", "1 Example Street", "Example Clinic", "2 Sample Road"),
        *("P-0417", "K48213", "scratched", "Keep upright", "DKD-R 8-1", "Gravimetric"),
        *("2026-03-06", "2026-03-09", "operator-2, 2026-03-10", "relate only to the item"),
        *("21.70 °C", "52.6 %", "1009.2 hPa", "are traceable", "Example XB", "B9340021", "EX-26-0187"),
        *("k = 2", "ISO 8655-2", "ILAC-G8", result.deviations[0].text),
    )
    assert [text for text in expected if text not in page] == []


def test_a_short_certificate_runs_on_rather_than_lose_a_row():
    result = result_of(VARIABLE, volumes_ul=range(51, 101), repeats=2)
    pages = pdf_pages(render([result], "pdf", short=True))
    assert len(pages) == 2
    assert all(" ".join(row) in " ".join(pages) for row in html_rows(render([result], "html"), "summary"))


def test_each_limit_follows_its_figure_in_the_same_unit():
    html = render([result_of(VARIABLE, repeats=2)], "html")
    _, titles, units = html_tree(html).findall(".//table[@data-name='summary']/thead/tr")
    columns = [(text_of(title), text_of(unit)) for title, unit in zip(titles, units, strict=True)]
    before = [(columns[i - 1], unit) for i, (title, unit) in enumerate(columns) if title == "Limit"]
    assert before == [(("e", "µl"), "µl"), (("e", "%"), "%"), (("s", "µl"), "µl"), (("CV", "%"), "%")]
    assert html_rows(html, "summary")[0][6:9:2] == ["±0.8", "±8"]
    row = html_rows(html, "summary")[1]
    assert float(number(row[4])) == pytest.approx(float(number(row[3])) / 50 * 100, rel=0.1)


def test_a_multichannel_shows_the_channel_that_fails():
    def leak(measurements):
        return [m.model_copy(update={"mass_mg": m.mass_mg - 3 * (m.channel == 6)}) for m in measurements]

    result = result_of(PIPETTE | {"channels": 8}, repeats=2, edit=leak)
    html = render([result], "html")
    assert [(row[1], row[-1]) for row in html_rows(html, "summary")] == [("6", "Fail")]
    assert len(html_rows(html, "results-as-found")) == 8
    assert "Channels affected: 6." in first_page([result])


def test_every_kind_of_deviation_is_named_and_the_later_pages_have_each_one():
    steps = tuple(deviation("unexpected_step", mass_mg=float(mg)) for mg in range(1, 8))
    result = result_of(context={"deviations": (*steps, deviation("run_interrupted", seconds=31))})
    page = first_page([result])
    assert all(text in page for text in ("of 1 mg", "of 2 mg", "5 more", "31 s"))
    assert "of 7 mg" not in page
    assert "of 7 mg" in html_text(render([result], "html"))


def test_a_note_that_limits_the_verdict_is_on_the_first_page():
    result = result_of(limits={"systematic_ul": 0.05}, context={"notes": [note("tare_voided")]})
    texts = {each.code: each.text for each in result.notes}
    page = first_page([result])
    assert all(
        texts[code] in page for code in ("uncertainty_exceeds_limit", "scatter_not_judged", "tare_voided")
    )
    assert texts["assumed_uncertainties"] not in page


def test_an_override_at_the_finish_is_a_notice():
    override = Override(reason="Sensor out of service", waives=["humidity"])
    html = render([result_of(context={"override": override})], "html", language="de")
    assert "Sensor außer Betrieb" in text_of(html_tree(html).find(".//div[@data-code='overridden']"))


@pytest.mark.parametrize(("language", "word"), [("en", "measured"), ("de", "gemessen")])
@pytest.mark.parametrize("short", [False, True])
def test_a_typed_value_is_never_called_measured(language, word, short):
    text = html_text(render([result_of(context=TYPED)], "html", language=language, short=short))
    assert word not in re.sub(f"(not|nicht vom messplatz) {word}", "", text.lower())


def test_a_run_without_a_date_is_not_traceable():
    def undated(measurements):
        return [m.model_copy(update={"time": None}) for m in measurements]

    result = result_of(edit=undated, context={"started": None, "finished": None})
    assert "are traceable" not in html_text(render([result], "html"))


@pytest.mark.parametrize(("language", "title"), [("en", "Check report"), ("de", "Prüfprotokoll")])
def test_a_check_is_not_called_a_calibration(language, title):
    result = result_of(purpose="check")
    html = render([result], "html", language=language, short=True)
    assert text_of(html_tree(html).find(".//h1")) == title
    assert not re.search("calibrated|of calibration|kalibriert|kalibrierdatum", html_text(html).lower())
    with pytest.raises(InputError, match="was a check"):
        render([result], "dcc")


def test_a_check_before_an_adjustment_is_marked_in_the_pair():
    assert "As found (check)" in first_page([result_of(purpose="check"), samples.pair(PIPETTE)[1]])


def test_tuning_has_exports_but_no_certificate():
    result = result_of(purpose="tuning")
    for form in ("pdf", "html", "dcc"):
        with pytest.raises(InputError, match="tuning"):
            render([result], form)
    assert render([result], "csv").count(b",tuning,") == len(result.measurements)


def test_the_pair_says_what_was_done():
    left = result_of(stage="as-left", work_done="Cleaned, Adjusted, O-ring 3, 4", repeats=2)
    assert "Gereinigt, Justiert, O-ring 3, 4" in first_page([result_of(repeats=2), left], language="de")


def test_every_preset_has_a_german_text():
    texts = (
        presets.DEFAULT_DISCARD_REASON,
        *presets.DISCARD_REASONS,
        *presets.OVERRIDE_REASONS,
        *presets.WORK_DONE,
    )
    assert [text for text in texts if Words("de").phrase(text) == text] == []


@pytest.mark.parametrize("signed", [False, True])
def test_only_a_signed_approval_is_called_signed(signed):
    result = result_of(repeats=2)
    approval = samples.approval(result).model_copy(update={"signed": signed})
    assert ("signed electronically" in first_page([result], approvals=[approval])) == signed


def test_an_instrument_goes_by_maker_and_model():
    sensors = [
        samples.SENSORS[0].model_copy(update={"maker": "Acme"}),
        samples.SENSORS[1].model_copy(update={"model": None}),
    ]
    rows = html_rows(render([result_of(repeats=2, context={"instruments": sensors})], "html"), "instruments")
    assert sorted(row[:2] for row in rows) == [
        ["Acme Comet T7410", "20960114"],
        ["Example XB", "B9340021"],
        ["water ‡", "2204-118"],
    ]


def test_the_full_certificate_says_how_a_table_was_read():
    sentence = "Column B, Weight (g), was read as the mass."
    assert sentence in html_text(render([result_of(context=TYPED | {"table_reading": [sentence]})], "html"))
