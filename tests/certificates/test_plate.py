"""The report of a liquid handler."""

import json
import statistics

import pytest

from aliquot.certificates import render
from aliquot.certificates.content import TEXT_COLOURS
from aliquot.certificates.figures import channel_name
from tests.certificates import samples
from tests.certificates.readers import html_rows, html_tree, number, pdf_pages, text_of


def clogged(measurements):
    """Channel 11 gives 2 µl too little at 20 µl."""
    return [m.model_copy(update={"mass_mg": m.mass_mg - 2 * (m.point[:2] == (20, 11))}) for m in measurements]


@pytest.fixture(scope="module")
def result():
    return samples.robot(edit=clogged)


@pytest.mark.parametrize(
    ("channel", "channels", "name"),
    [(3, 12, "3"), (2, 96, "2 (B1)"), (9, 96, "9 (A2)"), (96, 96, "96 (H12)"), (384, 384, "384 (P24)")],
)
def test_channels_count_down_the_columns(channel, channels, name):
    assert channel_name(channel, channels) == name


def test_the_statistics_are_those_of_the_weighings(result):
    row = html_rows(render([result], "html"), "volumes")[0]
    volumes = [m.volume_ul for m in result.measurements if m.target_ul == 20]
    mean, means = statistics.mean(volumes), [p.mean_ul for p in result.points if p.target_ul == 20]
    expected = [
        20,
        96,
        192,
        mean,
        5 * mean - 100,
        *(100 * statistics.stdev(each) / mean for each in (volumes, means)),
    ]
    assert [float(number(cell)) for cell in row] == pytest.approx(expected, abs=0.0051)
    assert json.loads(render([result], "json"))["volumes"][0]["mean_ul"] == pytest.approx(mean)


def test_the_failing_channel_is_red_in_its_well_and_has_a_row(result):
    html = render([result], "html")
    large = html_tree(html).findall(".//main//svg")[0]
    wells = large.findall("rect")
    xs, ys = (sorted({float(well.get(axis)) for well in wells}) for axis in "xy")
    red = [
        (ys.index(float(w.get("y"))), xs.index(float(w.get("x"))))
        for w in wells
        if w.get("fill") == TEXT_COLOURS["bad"]
    ]
    assert (len(ys), len(xs), red) == (8, 12, [(2, 1)])
    texts = [text_of(text) for text in large.iter("text")]
    assert all(point.stated_value in texts for point in result.points if point.target_ul == 20)
    assert [row[1] for row in html_rows(html, "failures-as-found")] == ["11 (C2)"]
    assert html_rows(html, "summary")[0][1] == "11 (C2)"


def test_ninety_six_channels_take_a_few_pages(result):
    pages = pdf_pages(render([result], "pdf"))
    assert len(pages) <= 5
    assert "11 (C2)" in pages[0]


def test_channels_that_were_not_tested_stay_empty():
    device = {"id": "R-1", "kind": "liquid-handler", "nominal_ul": 50, "channels": 384}
    result = samples.result_of(device, channels=[*range(1, 17), 384], volumes_ul=[20], repeats=2)
    assert len(html_tree(render([result], "html")).find(".//main//svg").findall("rect")) == 17
    assert "only to the volumes and channels that were tested" in pdf_pages(render([result], "pdf"))[0]


def test_the_order_effect_shows_a_large_first_dispense():
    result = samples.robot(
        1, volumes_ul=[100], volumes=[103, 100, 100] * 2, repeats=6, dispenses_per_aspiration=3
    )
    rows = html_rows(render([result], "html"), "order-effect")
    assert [(row[1], row[4]) for row in rows] == [("1", "+1.98"), ("2", "−0.99"), ("3", "−0.99")]
