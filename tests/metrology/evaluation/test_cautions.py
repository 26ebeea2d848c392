"""What a result must say beside its verdict."""

import math

import pytest

from aliquot.metrology import (
    Context,
    InputError,
    evaluate,
)
from aliquot.metrology.evaluation.remarks import deviation
from aliquot.metrology.planning.specification import Override
from tests.metrology.runs import (
    BURETTE,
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
    weighed,
)

NOISE = [0.02, -0.03, 0.01, 0.03, -0.02, 0.0, -0.01, 0.03, -0.03, 0.01]


def drifting(step_mg, scale=1, **keys):
    return evaluate(plan(**keys), weighed([99.7 + scale * e + step_mg * i for i, e in enumerate(NOISE)]))


def test_a_good_run_gets_no_caution():
    assert codes(drifting(0).notes) == [
        "second_hand_limits",
        "at_measured_temperature",
        "assumed_uncertainties",
    ]


def test_a_significant_drift_over_a_quarter_of_the_limit_is_a_trend():
    assert values(drifting(-0.05), "trend") == {"count": 1, "target_ul": 100, "channel": 1, "drift_ul": -0.46}
    assert values(drifting(-0.015, scale=0.1), "trend") is None
    assert values(drifting(-0.05, scale=10), "trend") is None


def test_rounded_readings_that_lie_on_a_line_are_no_trend():
    found = evaluate(plan(balances=[balance(0.1)]), weighed([99.6, 99.7, 99.8, 99.9]))
    assert values(found, "trend") is None


@pytest.mark.parametrize(
    ("device", "hpa", "noted"), [(PIPETTE, 949, True), (PIPETTE, 950, False), (FLASK, 780, False)]
)
def test_an_air_cushion_calibrated_in_thin_air_is_noted(device, hpa, noted):
    run = plan(device)
    found = evaluate(run, delivered(run, device["nominal_ul"], pressure_hpa=hpa))
    assert values(found, "high_altitude") == ({"pressure_hpa": hpa} if noted else None)


def test_a_u_larger_than_the_limit_is_noted():
    assert values(drifting(0, limits={"systematic_ul": 0.1}), "uncertainty_exceeds_limit") == {"count": 1}


def test_a_limit_that_is_missing_is_said_to_be_missing():
    found = result(plan(limits={"systematic_pct": 1}), 100, 3)
    assert (found.verdict, values(found, "scatter_not_judged")) == ("pass", {"cv_pct": 3})
    assert values(result(plan(limits={"random_pct": 1}), 90, 0.1), "error_not_judged") == {"error_pct": -10}
    assert values(result(plan(FLASK, repeats=3), 100_000, 5), "scatter_not_judged") is None


@pytest.mark.parametrize(("started", "noted"), [(None, {}), ("2026-03-02T10:00:00Z", None)])
def test_without_a_date_the_instruments_are_not_shown_to_be_valid(started, noted):
    found = result(plan(balances=[balance(due="2019-01-01")]), 100, 0.1, started=started)
    assert values(found, "undated") == noted


@pytest.mark.parametrize("given", [{"loss_mg": -0.02}, {"rate_mg_per_s": -0.001}])
def test_a_negative_evaporation_is_asked_about(given):
    with pytest.raises(InputError, match="gain_expected"):
        plan(evaporation={"method": "stated", **given})
    run = plan(evaporation={"method": "stated", "gain_expected": True, **given})
    found = evaluate(run, delivered(run, 100, 0.1, evaporation_mg=-0.02))
    assert values(found, "evaporation_gain") == {"gain_mg": 0.02}


@pytest.mark.parametrize(
    ("timing", "limit_s"),
    [({"waiting_s": 2}, 30), ({"waiting_s": 20, "waiting_min_s": 10}, 30), ({"waiting_s": 30}, None)],
)
def test_a_wait_shorter_than_the_marked_one_fails(timing, limit_s):
    found = result(plan({**BURETTE, "waiting_time_s": 30}, volumes_ul=[50_000], timing=timing), 50_000)
    assert (values(found, "waiting_time_failed") or {}).get("limit_s") == limit_s
    assert found.verdict == ("fail" if limit_s else "pass")


def test_an_override_at_the_finish_mends_only_what_it_waives():
    override = Override(reason="Probe out of the water", waives=("water_air_difference",))
    found = result(plan(), 100, 0.1, failed=("water_air_difference",), override=override)
    assert (found.verdict, codes(found.deviations)) == ("pass", ["override_at_finish", "criterion_waived"])
    assert (found.finish_override, found.conditions_met) == (override, False)
    assert result(plan(), 100, 0.1, failed=("humidity",), override=override).verdict == "invalid"


def test_a_discarded_weighing_in_a_bad_room_does_not_count():
    run = plan()
    bad = weighed([99.7], first=11, conditions_met=False, discarded=True, readability_mg=0.1, parts=2)
    found = evaluate(run, delivered(run, 100, 0.1) + bad)
    assert (found.verdict, codes(found.deviations)) == ("pass", ["discarded"])


@pytest.mark.parametrize(
    ("override", "verdict"), [(None, "invalid"), (Override(reason="Dual range", waives=("balance",)), "pass")]
)
def test_a_digit_that_becomes_too_coarse_makes_the_run_invalid(override, verdict):
    made = weighed([99.7] * 9) + weighed([99.8], first=10, readability_mg=0.1)
    found = evaluate(plan(balances=[balance()]), made, Context(override=override))
    assert found.verdict == verdict
    assert values(found, "balance_too_coarse") == {"count": 1, "readability_mg": 0.1, "required_mg": 0.01}
    assert rows(found.points[0])["resolution_gross"].u == pytest.approx(0.05 / math.sqrt(3))


def test_a_coarser_digit_that_the_procedure_allows_only_enters_the_budget():
    found = evaluate(plan(balances=[balance(0.001)]), weighed([99.7] * 10, readability_mg=0.01))
    assert (found.verdict, found.deviations) == ("pass", ())
    assert rows(found.points[0])["resolution_gross"].u == pytest.approx(0.005 / math.sqrt(3))


def test_deliveries_that_came_in_parts_are_listed():
    found = evaluate(plan(), weighed([99.7] * 8) + weighed([99.7] * 2, first=9, parts=3))
    assert values(found, "delivered_in_parts") == {"indices": "9, 10"}


DIFFERS = deviation("differs_from_register", entry="channels", given="1", registered="8")


@pytest.mark.parametrize(
    ("keys", "context", "full"),
    [
        ({}, {}, True),
        ({"repeats": 2}, {}, True),
        ({"purpose": "check"}, {}, False),
        ({"catalogue": changed("dkd-r-8-1", 'purpose = "check"')}, {}, False),
        ({"catalogue": changed("dkd-r-8-1", 'purpose = "check"'), "purpose": "calibration"}, {}, True),
        ({"device": {**PIPETTE, "channels": 2}, "channels": [1]}, {}, False),
        ({"device": {**PIPETTE, "channels": 2}}, {}, False),
        ({"device": VARIABLE, "volumes_ul": [100]}, {}, False),
        ({}, {"deviations": (DIFFERS,)}, False),
    ],
)
def test_only_a_calibration_of_the_whole_device_is_full(keys, context, full):
    assert result(plan(**keys), 100, 0.1, **context).full_calibration is full


def test_the_worst_of_the_figures_that_are_not_judged_is_given():
    def two_volumes(limits):
        run = plan(VARIABLE, volumes_ul=[50, 100], limits=limits)
        return evaluate(run, delivered(run, 51, 0.5, 50) + delivered(run, 95, 3.8))

    assert values(two_volumes({"systematic_pct": 9}), "scatter_not_judged") == {"cv_pct": 4}
    assert values(two_volumes({"random_pct": 9}), "error_not_judged") == {"error_pct": -5}


def test_a_device_without_any_limits_is_told_so_once():
    notes = codes(result(plan({**PIPETTE, "kind": "syringe"}), 100, 0.1).notes)
    assert [code for code in notes if code.endswith(("limits", "not_judged"))] == ["no_limits"]
