from datetime import UTC, datetime

import pytest

from aliquot.metrology.averaging import average_tests
from aliquot.metrology.errors import InputError
from aliquot.metrology.evaluation.evaluator import evaluate
from aliquot.metrology.result import Context, Result
from tests.metrology.runs import (
    FLASK,
    PIPETTE,
    VARIABLE,
    balance,
    changed,
    codes,
    delivered,
    plan,
    result,
    rows,
    values,
)


def on_day(day, mean_ul, sd_ul=0.0, failed=(), **keys):
    run = plan(**{"device": {**FLASK, "bore_mm": 13}, "operator": f"operator-{day}", **keys})
    started = datetime(2026, 3, day, tzinfo=UTC)
    return result(run, mean_ul, sd_ul, run_id=f"run-{day}", started=started, failed=failed)


def test_two_days_are_averaged_and_their_difference_enters_the_budget():
    first, second = on_day(2, 100_060), on_day(3, 100_090)
    mean = average_tests(first, second)
    (point,) = mean.points
    assert (second.verdict, mean.verdict, mean.deviations) == ("pass", "pass", ())
    assert (point.n, point.systematic_ul) == (2, pytest.approx(75))
    assert point.u_ul**2 == pytest.approx(second.points[0].u_ul ** 2 + 15**2 / 3)
    assert point.statement.startswith("100.075 ml")
    assert (mean.operator, mean.averaged_from) == ("operator-2, operator-3", ("run-2", "run-3"))
    assert (mean.started.day, len(mean.measurements)) == (2, 2)
    assert "single_test" not in codes(mean.notes)
    assert Result.model_validate_json(mean.model_dump_json(), strict=True) == mean


def test_only_repeatability_averages_out():
    mean = average_tests(on_day(2, 100_000, 12, repeats=4), on_day(3, 100_000, 16, repeats=4))
    assert rows(mean.points[0])["repeatability"].u == pytest.approx(5)


def test_the_mean_keeps_what_went_wrong_on_either_day():
    assert codes(average_tests(on_day(2, 100_000), on_day(2, 100_010)).deviations) == ["same_day"]
    assert (
        average_tests(on_day(2, 100_000, inspection={"strain": False}), on_day(3, 100_010)).verdict == "fail"
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"device": {**FLASK, "id": "F-2"}}, "device"),
        ({"liquid": {"name": "ethanol"}}, "liquid"),
        ({"purpose": "check"}, "purpose"),
        ({"stage": "as-left"}, "stage"),
        ({"reference_c": 27}, "reference temperature"),
        ({"limits": {"systematic_ul": 5}}, "limits"),
        ({"failed": ("humidity",)}, "invalid"),
    ],
)
def test_unlike_or_invalid_tests_are_not_averaged(keys, words):
    with pytest.raises(InputError, match=words):
        average_tests(on_day(2, 100_000), on_day(3, 100_010, **keys))


def test_a_test_is_not_averaged_with_itself():
    with pytest.raises(InputError, match="two separate tests"):
        average_tests(on_day(2, 100_000), on_day(2, 100_000))


@pytest.mark.parametrize("sds_ul", [(5, 25), (25, 5)])
def test_the_worse_days_scatter_is_judged(sds_ul):
    keys = {"repeats": 4, "limits": {"systematic_ul": 100, "random_ul": 20}}
    mean = average_tests(*(on_day(day, 100_000, sd, **keys) for day, sd in enumerate(sds_ul, 2)))
    assert (mean.points[0].sd_ul, mean.verdict) == (pytest.approx(25), "fail")


def test_a_waived_criterion_on_either_day_shows_in_the_mean():
    waived = on_day(2, 100_000, failed=("humidity",), override={"reason": "Dry", "waives": ["humidity"]})
    for pair in ((waived, on_day(3, 100_010)), (on_day(3, 100_010), waived)):
        assert average_tests(*pair).conditions_met is False


def test_the_mean_of_two_tests_without_limits_is_not_judged():
    device = {**FLASK, "class": None}
    mean = average_tests(on_day(2, 100_000, device=device), on_day(3, 100_010, device=device))
    assert mean.verdict == "not_judged"


def test_errors_of_opposite_sign_do_not_cancel_into_a_pass():
    mean = average_tests(*(on_day(day, ul, 0.1, device=PIPETTE) for day, ul in ((2, 101.3), (3, 98.7))))
    assert (mean.points[0].systematic_ul, mean.verdict) == (pytest.approx(0, abs=1e-9), "fail")
    assert [n.values["run_id"] for n in mean.notes if n.code == "worse_test_counts"] == ["run-2", "run-3"]
    assert "uncertainty_exceeds_limit" in codes(mean.notes)


@pytest.mark.parametrize("means_ul", [(100_080, 100_110), (100_110, 100_080)])
def test_one_failed_test_fails_the_mean(means_ul):
    mean = average_tests(on_day(2, means_ul[0]), on_day(3, means_ul[1]))
    assert (mean.points[0].systematic_verdict, mean.verdict) == ("fail", "fail")
    assert values(mean, "worse_test_counts") == {"run_id": f"run-{2 + means_ul.index(100_110)}"}


def test_the_mean_keeps_the_share_of_u_at_nominal_volume():
    run = plan(VARIABLE)
    made = [m for ul in run.volumes_ul for m in delivered(run, ul, ul / 1000, ul)]
    first, second = (evaluate(run, made, Context(run_id=name)) for name in "ab")
    mean = average_tests(first, second)
    assert mean.points[0].expanded_ul == first.points[0].expanded_ul
    assert ([v.n for v in mean.volumes], mean.full_calibration) == ([20] * 3, True)


def test_the_mean_is_not_stated_below_the_labs_smallest_u():
    catalogue = changed("ptb-21", "budget.smallest_uncertainty = [{ expanded_ul = 60 }]")
    first, second = (
        on_day(
            day,
            100_000,
            80,
            repeats=10,
            catalogue=catalogue,
            balances=[balance(1, uncertainty_mg=2, repeatability_mg=1)],
        )
        for day in (2, 3)
    )
    assert (first.points[0].expanded_ul > 60, average_tests(first, second).points[0].expanded_ul) == (
        True,
        60,
    )


def test_the_mean_is_a_full_calibration_only_if_both_tests_are():
    full, partial = on_day(2, 100_000), on_day(3, 100_010).model_copy(update={"full_calibration": False})
    assert {average_tests(*pair).full_calibration for pair in ((full, partial), (partial, full))} == {False}
