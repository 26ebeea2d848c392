from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from aliquot.certificates import render
from aliquot.certificates.figures import figures_of, short, significant
from aliquot.metrology.errors import InputError
from aliquot.metrology.evaluation.point import with_statistics, with_verdict
from tests.certificates.readers import html_rows, html_text, pdf_pages
from tests.certificates.samples import result_of

BASE = result_of(repeats=2)


def with_point(error_ul, *, sd_ul=0.1, expanded_ul=0.15, limit_ul=0.8, rule="simple", rounding="up"):
    changes = {"expanded_ul": expanded_ul, "systematic_limit_ul": limit_ul, "systematic_limit_pct": limit_ul}
    point = with_statistics(BASE.points[0], 100 + error_ul, sd_ul).model_copy(update=changes)
    point = with_verdict(point, BASE.device, rule, rounding, valid=True)
    return BASE.model_copy(update={"points": (point,), "decision_rule": rule, "verdict": point.verdict})


@pytest.mark.parametrize(
    ("options", "cells"),
    [
        ({"error_ul": 0.8}, "100.80 0.15 0.15 +0.80 ±0.8 +0.80 ±0.8 0.10 0.3 0.10 0.3 Pass"),
        ({"error_ul": 0.7996}, "100.80 0.15 0.15 +0.80 ±0.8 +0.80 ±0.8 0.10 0.3 0.10 0.3 Pass"),
        ({"error_ul": 0.8004}, "100.80 0.15 0.15 +0.8004† ±0.8 +0.8004† ±0.8 0.10 0.3 0.10 0.3 Fail"),
        ({"error_ul": -0.8049}, "99.20 0.15 0.15 −0.8049† ±0.8 −0.8049† ±0.8 0.10 0.3 0.10 0.3 Fail"),
        ({"error_ul": -0.001}, "100.00 0.15 0.15 0.00 ±0.8 0.00 ±0.8 0.10 0.3 0.10 0.3 Pass"),
        ({"error_ul": 0, "sd_ul": 0.3012}, "100.00 0.15 0.15 0.00 ±0.8 0.00 ±0.8 0.301† 0.3 0.301† 0.3 Fail"),
        (
            {"error_ul": 0.1249, "limit_ul": 0.124},
            "100.12 0.15 0.15 +0.1249† ±0.124 +0.1249† ±0.124 0.10 0.3 0.10 0.3 Fail",
        ),
        (
            {"error_ul": 0.648, "expanded_ul": 0.154, "rule": "guard-band", "rounding": "nearest"},
            "100.65 0.15 (0.154†) 0.15 +0.648† ±0.8 +0.65 ±0.8 0.10 0.3 0.10 0.3 Fail",
        ),
    ],
)
def test_a_figure_near_its_limit(options, cells):
    html = render([with_point(**options)], "html")
    assert " ".join(html_rows(html, "summary")[0][2:]) == cells
    assert ("† Given" in html_text(html)) == ("†" in cells)


@given(
    offset=st.floats(-0.02, 0.02),
    steps=st.sampled_from([-1, 0, 1]),
    sign=st.sampled_from([-1, 1]),
    expanded_ul=st.floats(0.003, 0.7),
    limit_ul=st.sampled_from([0.8, 0.125, 0.266664, 1]),
    sd_ul=st.floats(0.29, 0.31),
    rule=st.sampled_from(["simple", "guard-band", "four-way"]),
    rounding=st.sampled_from(["up", "nearest"]),
)
def test_the_printed_figures_give_the_printed_verdict(
    offset, steps, sign, expanded_ul, limit_ul, sd_ul, rule, rounding
):
    expanded_ul, sd_ul = round(expanded_ul, 7), round(sd_ul, 7)
    error_ul = sign * round(limit_ul + steps * expanded_ul + offset, 7)
    result = with_point(
        error_ul, sd_ul=sd_ul, expanded_ul=expanded_ul, limit_ul=limit_ul, rule=rule, rounding=rounding
    )
    (f,), (point,) = figures_of(result), result.points
    margin, u = f.error.limit - abs(f.error.value), f.error.expanded or f.expanded
    verdicts = {
        "simple": [(0, "pass")],
        "guard-band": [(u, "pass")],
        "four-way": [(u, "pass"), (0, "conditional_pass"), (-u, "conditional_fail")],
    }
    assert next((v for least, v in verdicts[rule] if margin >= least), "fail") == point.systematic_verdict
    assert (f.sd.value <= f.sd.limit) == (point.random_verdict == "pass")
    assert (f.cv_pct.value <= f.cv_pct.limit) == (point.random_verdict == "pass")
    assert point.statement.startswith(f"{f.mean} µl ± {f.expanded} µl")
    assert abs(f.mean - f.target - f.error.value) <= Decimal("0.5").scaleb(-f.places)


@pytest.mark.parametrize(
    ("value", "expected"), [("0.0996", "0.10"), ("1249", "1200"), ("-0.0125", "-0.013"), ("0", "0")]
)
def test_significant_digits(value, expected):
    assert f"{significant(Decimal(value), 2):f}" == expected


@pytest.mark.parametrize("error_ul", [-100, 1e9, 1e300])
def test_an_absurd_error_is_still_printed_as_failing(error_ul):
    assert "Fail" in pdf_pages(render([with_point(error_ul, sd_ul=0)], "pdf"))[0]


def test_a_statement_that_is_no_number_is_refused():
    point = BASE.points[0].model_copy(update={"stated_value": "NaN"})
    with pytest.raises(InputError, match='states "NaN"'):
        render([BASE.model_copy(update={"points": (point,)})], "html")


@pytest.mark.parametrize(("error_ul", "sd_ul", "verdict"), [(0.7, 0.301, "fail"), (-0.7, 0.299, "pass")])
def test_the_cv_agrees_with_the_verdict_on_s_although_it_is_relative_to_the_mean(error_ul, sd_ul, verdict):
    (f,) = figures_of(with_point(error_ul, sd_ul=sd_ul))
    assert f.point.random_verdict == verdict
    assert (f.cv_pct.value <= f.cv_pct.limit) == (verdict == "pass")


def test_the_full_certificate_names_the_method_that_evaluated_it():
    assert "gravimetric/2" in html_text(render([BASE], "html"))


def test_zero_has_no_sign():
    assert short(-0.0) == "0"
