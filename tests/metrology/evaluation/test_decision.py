from itertools import combinations

import pytest

from aliquot.metrology.evaluation.decision import decide, worst
from aliquot.metrology.evaluation.evaluator import evaluate
from tests.metrology.runs import FLASK, PIPETTE, VARIABLE, delivered, plan, result, weighed

RULES = ("simple", "guard-band", "four-way")
WORST_FIRST = ("invalid", "fail", "conditional_fail", "conditional_pass", "pass", "not_judged")


@pytest.mark.parametrize(("worse", "better"), list(combinations(WORST_FIRST, 2)))
def test_the_worse_of_two_verdicts_counts(worse, better):
    assert worst([worse, better]) == worst([better, worse]) == worse


def test_no_parts_are_not_judged():
    assert worst([]) == "not_judged"


def test_a_rule_that_needs_u_never_passes_without_it():
    assert [decide(0, 0.8, None, rule) for rule in RULES] == ["pass", "invalid", "invalid"]


def test_without_a_limit_no_rule_judges():
    assert {decide(5, None, u, rule) for rule in RULES for u in (None, 0.1)} == {"not_judged"}


def test_a_u_larger_than_the_limit_leaves_no_plain_pass():
    assert [decide(0, 0.1, 0.2, rule) for rule in RULES] == ["pass", "fail", "conditional_pass"]


@pytest.mark.parametrize("rule", RULES)
def test_a_pipette_without_u_is_invalid_even_with_no_random_limit(rule):
    found = evaluate(plan(decision_rule=rule, limits={"systematic_ul": 2}, repeats=1), weighed([99.7]))
    assert (found.points[0].expanded_ul, found.verdict) == (None, "invalid")


def test_a_random_limit_is_not_met_by_one_filling():
    found = result(plan(FLASK, limits={"systematic_ul": 100, "random_ul": 20}), 100_000)
    assert (found.points[0].random_verdict, found.verdict) == ("invalid", "invalid")


def test_a_conditional_fail_at_one_volume_decides_the_run():
    run = plan(VARIABLE, decision_rule="four-way", volumes_ul=[100, 50])
    found = evaluate(run, delivered(run, 100.75, 0.1) + delivered(run, 50.85, 0.1, 50))
    assert [point.verdict for point in found.points] == ["conditional_pass", "conditional_fail"]
    assert found.verdict == "conditional_fail"


@pytest.mark.parametrize(("sd_ul", "verdict"), [(0.299, "pass"), (0.301, "fail")])
@pytest.mark.parametrize("rule", RULES)
def test_the_random_limit_has_no_guard_band(rule, sd_ul, verdict):
    assert result(plan(decision_rule=rule), 100, sd_ul).points[0].random_verdict == verdict


def test_the_guard_band_is_u_of_the_mean():
    point = result(plan(decision_rule="guard-band"), 100.6, 0.15).points[0]
    assert point.expanded_ul < 0.8 - 0.6 < point.expanded_single_ul
    assert point.verdict == "pass"


def test_a_fault_does_not_make_an_invalid_run_a_plain_failure():
    run = plan(FLASK, inspection={"marks": False})
    assert evaluate(run, []).verdict == "invalid"


def test_a_limit_in_per_cent_is_of_the_target_and_not_of_the_mean():
    assert result(plan(PIPETTE, limits={"systematic_pct": 10}), 110.5, 0.1).verdict == "fail"


def test_one_weighing_in_a_bad_room_is_enough_to_make_a_run_invalid():
    found = evaluate(plan(), weighed([99.7] * 9) + weighed([99.8], first=10, conditions_met=False))
    assert (found.verdict, found.conditions_met) == ("invalid", False)


def test_a_failed_criterion_is_reported_although_each_weighing_met_the_conditions():
    assert result(plan(), 100, 0.1, failed=("air_drift",)).conditions_met is False


def test_one_filling_with_no_limits_is_not_judged():
    found = result(plan({**FLASK, "class": None}), 100_000)
    assert (found.points[0].random_verdict, found.verdict) == ("not_judged", "not_judged")
