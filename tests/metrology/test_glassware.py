from datetime import UTC, datetime

import pytest

from aliquot.metrology.averaging import average_tests
from aliquot.metrology.errors import InputError
from aliquot.metrology.evaluation.evaluator import evaluate
from aliquot.metrology.glassware import OverflowCheck, gas_meniscus_correction_ul, lot_points, overflow_check
from aliquot.metrology.planning.specification import Lot
from aliquot.metrology.result import Result
from tests.metrology.runs import FLASK, codes, plan, result, rows, spec, weighed


def test_the_lot_rule():
    assert [lot_points(Lot(id="L", size=25, position=p)) for p in (1, 3, 4, 25)] == [5, 5, 3, 3]
    assert [lot_points(Lot(id="L", size=30, position=p)) for p in (3, 4)] == [5, 3]
    assert lot_points(Lot(id="L", size=25, position=4, sample_failed=True)) == 5


def test_the_gas_correction_is_interpolated_and_enlarged_by_the_line():
    assert gas_meniscus_correction_ul(10.5, "water", "water") == -152
    assert gas_meniscus_correction_ul(10, "water", "water", 0.2) == pytest.approx(-136 - 15.708, abs=1e-3)
    assert gas_meniscus_correction_ul(10, "mercury", "mercury", 0.2) == pytest.approx(94 + 15.708, abs=1e-3)
    assert gas_meniscus_correction_ul(0.5, "water", "water", 0.2) == 0
    with pytest.raises(InputError, match="ends there"):
        gas_meniscus_correction_ul(18, "water", "water")


def test_a_micro_azotometer_is_weighed_with_mercury_less_a_microlitre():
    run = plan({**FLASK, "kind": "micro-azotometer", "nominal_ul": 1000}, volumes_ul=[1000])
    found = evaluate(run, weighed([13_546.7], 1000, water_c=20, air_c=20))
    assert found.points[0].mean_ul == pytest.approx(999, abs=0.01)
    assert "volume_correction" in codes(found.notes)


def by_overflow(observed, device=FLASK):
    return overflow_check(OverflowCheck(device=spec(device).device, standard="OP-100", observed=observed))


def test_go_no_go_by_overflow_pipette():
    outcomes = [by_overflow(observed) for observed in ("within", "near-limit", "outside")]
    assert [(o.verdict, o.must_be_weighed) for o in outcomes] == [
        ("pass", False),
        ("not_judged", True),
        ("fail", False),
    ]
    with pytest.raises(InputError, match="100 ml or more"):
        by_overflow("within", {**FLASK, "nominal_ul": 50_000})


def on_day(day, mean_ul, sd_ul=0.0, failed=(), **keys):
    run = plan(**{"device": {**FLASK, "bore_mm": 13}, "operator": f"operator-{day}", **keys})
    started = datetime(2026, 3, day, tzinfo=UTC)
    return result(run, mean_ul, sd_ul, run_id=f"run-{day}", started=started, failed=failed)


def test_two_days_are_averaged_and_their_difference_enters_the_budget():
    first, second = on_day(2, 100_080), on_day(3, 100_110)
    mean = average_tests(first, second)
    (point,) = mean.points
    assert (second.verdict, mean.verdict, mean.deviations) == ("fail", "pass", ())
    assert (point.n, point.systematic_ul) == (2, pytest.approx(95))
    assert point.u_ul**2 == pytest.approx(second.points[0].u_ul ** 2 + 15**2 / 3)
    assert point.statement.startswith("100.095 ml")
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
