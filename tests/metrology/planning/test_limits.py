import pytest
from pydantic import ValidationError

from aliquot.metrology import (
    InputError,
    evaluate,
)
from tests.metrology.runs import (
    ROBOT,
    VARIABLE,
    codes,
    delivered,
    plan,
    result,
    spec,
    values,
)

TABLE = [
    {"volume_ul": 10, "systematic_pct": 3, "random_pct": 0.6},
    {"volume_ul": 100, "systematic_pct": 0.6, "random_ul": 0.2},
]
FLEX_50 = {**ROBOT, "nominal_ul": 50, "channels": 1}


def test_each_volume_is_judged_by_its_own_limits_and_the_others_are_said_to_have_none():
    run = plan(VARIABLE, limits={"by_volume": TABLE})
    found = evaluate(run, [m for ul in run.volumes_ul for m in delivered(run, ul * 0.98, 0.01, ul)])
    assert [(p.systematic_limit_ul, p.random_limit_ul, p.verdict) for p in found.points] == [
        (0.3, 0.06, "pass"),
        (None, None, "not_judged"),
        (0.6, 0.2, "fail"),
    ]
    assert values(found, "volumes_not_judged") == {"volumes_ul": "50"}


def test_figures_beside_the_table_hold_for_the_other_volumes():
    limits = plan(VARIABLE, limits={"by_volume": TABLE, "systematic_pct": 1, "percent_of": "nominal"}).limits
    assert [limits.at(ul) for ul in (10, 50)] == [(3, 0.6), (1, None)]


def test_a_makers_limits_by_name_choose_a_robots_volumes():
    run = plan(FLEX_50, limits={"name": "Opentrons-Flex-1-channel-50", "tip_ul": 50})
    assert [(ul, *run.limits.at(ul)) for ul in run.volumes_ul] == [
        (1, 0.08, 0.07),
        (10, 0.1, 0.05),
        (50, 0.625, 0.2),
    ]
    assert result(run, 50, 0.1).points[2].limit_source == "Opentrons Flex 1-Channel 50 µl (50 µl tips)"


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({"name": "opentrons-flex-1-channel-50"}, "tip_ul as one of 20, 50"),
        ({"name": "opentrons-flex-1-channel-50", "tip_ul": 200}, "tip_ul as one of 20, 50"),
        ({"name": "opentrons-flex-1-channel-1000"}, "are for 1000 µl"),
        ({"name": "acme"}, "hamilton-star-1000"),
    ],
)
def test_a_makers_limits_that_do_not_fit_are_refused(limits, words):
    with pytest.raises(InputError, match=words):
        plan(FLEX_50, limits=limits)


@pytest.mark.parametrize(
    "limits",
    [
        {"by_volume": []},
        {"by_volume": TABLE * 2},
        {"by_volume": [{"volume_ul": 5}]},
        {"name": "x", "random_pct": 1},
        {"tip_ul": 50, "random_pct": 1},
    ],
)
def test_limits_that_contradict_themselves_are_refused(limits):
    with pytest.raises(ValidationError):
        spec(limits=limits)


def test_second_hand_makers_limits_say_so():
    run = plan({**ROBOT, "nominal_ul": 1000}, limits={"name": "hamilton-star-1000", "tip_ul": 300})
    assert (run.volumes_ul, run.limits.at(200)) == ((10, 50, 200), (2, 1.5))
    assert "second_hand_limits" in codes(run.notes)
