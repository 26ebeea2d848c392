import csv
import io
import json

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from aliquot.certificates import render
from tests.certificates import samples
from tests.certificates.samples import result_of

BASE = result_of(repeats=2)


def rows_of(data, delimiter=","):
    return list(csv.DictReader(io.StringIO(data.decode("utf-8-sig"), newline=""), delimiter=delimiter))


@pytest.mark.parametrize(("language", "delimiter", "mark"), [("en", ",", "."), ("de", ";", ",")])
def test_csv_has_every_measurement_exactly(language, delimiter, mark):
    results = [samples.invalid_result(), result_of(samples.FLASK, readability_mg=1)]
    rows = rows_of(render(results, "csv", language=language), delimiter)
    expected = [m for result in results for m in result.measurements]
    for row, measurement in zip(rows, expected, strict=True):
        for key in ("mass_mg", "volume_ul", "water_c", "tare_g"):
            assert (float(row[key].replace(mark, ".")) if row[key] else None) == getattr(measurement, key)
    assert rows[0]["humidity_pct"] == f"52{mark}6"
    assert [rows[3][key] for key in ("discarded", "run_verdict", "overridden")] == ["true", "invalid", "true"]
    assert (rows[-1]["device_id"], rows[-1]["run_id"]) == ("F-12", results[1].run_id)


def test_a_negative_number_stays_a_number():
    result = result_of(edit=lambda all_: [m.model_copy(update={"evaporation_mg": -1e-5}) for m in all_])
    assert rows_of(render([result], "csv"))[0]["evaporation_mg"] == "-0.00001"


def test_json_has_points_and_measurements_with_their_standing():
    found, left = samples.pair(repeats=2)
    document = json.loads(
        render([found, left], "json", approvals=[samples.approval(left)], replaced_by={"2026-0041": "X"})
    )
    assert [p["mean_ul"] for p in document["points"]] == [p.mean_ul for p in (*found.points, *left.points)]
    assert [m["volume_ul"] for m in document["measurements"][:6]] == [m.volume_ul for m in found.measurements]
    standing = [(p["approved_by"], p["replaced_by"]) for p in document["points"][::3]]
    assert standing == [(None, "X"), ("operator-2", None)]


@given(st.text('=+-@\uff1d,;"\\\t\r\n\u00a0\x00 aЖ', min_size=1, max_size=8))
@example("=1+1")
@example("a;=cmd|' /c'!A0")
@example('a,"@SUM(1)')
@example("a\r=1")
def test_no_text_starts_a_formula_whatever_separator_is_assumed(text):
    result = BASE.model_copy(update={"operator": text})
    exported = [render([result], "csv"), render([result], "csv", language="de")]
    for data in exported:
        for delimiter in ",;\t":
            cells = [
                c
                for row in csv.reader(io.StringIO(data.decode(), newline=""), delimiter=delimiter)
                for c in row
            ]
            assert not [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@\uff1d"))]
    as_json = render([result], "json")
    assert json.loads(as_json)["measurements"][0]["operator"] == text
    for line in as_json.decode().splitlines():
        if '"operator"' in line:
            assert not [c for c in line.replace(";", ",").split(",") if c.lstrip().startswith(tuple("=+-@"))]


def test_harmless_text_is_untouched():
    text = 'Müller, "Київ"; P-1 = x'
    assert rows_of(render([BASE.model_copy(update={"operator": text})], "csv"))[0]["operator"] == text
