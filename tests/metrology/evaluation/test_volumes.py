"""Liquid handlers: their plan, their steps and their statistics."""

from statistics import fmean, stdev

import pytest
from pydantic import ValidationError

from aliquot.metrology import (
    Context,
    InputError,
    evaluate,
    next_step,
)
from aliquot.metrology.evaluation.volumes import summarise_volumes
from aliquot.metrology.volume import with_volume
from tests.metrology.runs import (
    ROBOT,
    codes,
    delivered,
    plan,
    spec,
    weighed,
)

SINGLE = {**ROBOT, "channels": 1}


def walk(run, volume_ul, count=None):
    """Follow the steps, where `volume_ul(step)` is what the robot delivers."""
    steps, made = [], []
    for index in range(1, (count or run.total) + 1):
        steps.append(step := next_step(run, made))
        made += [
            m.model_copy(update={"index": index})
            for m in delivered(run, volume_ul(step), 0, step.target_ul, 1, channel=step.channel)
        ]
    return steps, made


def test_a_liquid_handler_has_its_own_procedure_and_any_volumes():
    run = plan(ROBOT, volumes_ul=[5, 280])
    assert (run.spec.device.variable, run.procedure.id, run.deviations) == (True, "iso-23783-2", ())
    assert (run.balance_demand.readability_mg, run.min_settle_s) == (0.001, 6)
    assert {"second_hand_procedure", "no_limits"} <= set(codes(run.notes))
    assert plan({**ROBOT, "channels": 384}).total == 11_520


def test_the_statistics_of_a_volume_over_all_channels():
    volumes_ul = {1: [99, 101], 2: [95, 96], 3: [102, 106]}
    run = plan({**ROBOT, "channels": 3}, volumes_ul=[100], repeats=2)
    (summary,) = evaluate(run, walk(run, lambda step: volumes_ul[step.channel][step.repeat - 1])[1]).volumes
    every = [ul for own in volumes_ul.values() for ul in own]
    assert (summary.n, summary.channels, summary.lowest_channel, summary.highest_channel) == (6, 3, 2, 3)
    assert (summary.mean_ul, summary.systematic_pct) == pytest.approx((fmean(every), fmean(every) - 100))
    assert summary.overall_cv_pct == pytest.approx(100 * stdev(every) / fmean(every))
    assert summary.channel_cv_pct == pytest.approx(100 * stdev([100, 95.5, 104]) / fmean(every))
    assert (summary.largest_cv_pct, summary.by_dispense) == (pytest.approx(100 * stdev([102, 106]) / 104), ())


def test_several_dispenses_from_one_aspiration_show_the_order_effect():
    run = plan(SINGLE, volumes_ul=[50], dispenses_per_aspiration=4)
    steps, made = walk(run, lambda step: 47 if step.dispense == 1 else 51)
    assert (run.repeats, [step.dispense for step in steps]) == (12, [1, 2, 3, 4] * 3)
    assert ["Aspirate" in step.prompt for step in steps[:5]] == [True, False, False, False, True]
    made[1] = made[1].model_copy(update={"discarded": True})
    first, second, *_ = evaluate(run, made).volumes[0].by_dispense
    assert [(o.position, o.n, round(o.mean_ul, 6)) for o in (first, second)] == [(1, 3, 47), (2, 2, 51)]
    assert first.offset_pct == pytest.approx(100 * (47 / (549 / 11) - 1))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"volumes_ul": [100]}, "more than the device's 300"),
        ({"repeats": 10}, "repeats is 10"),
        ({"tips": {"change_every": 1}}, "change_every is 1"),
        ({"weighing": "remove"}, '"add"'),
    ],
)
def test_dispenses_that_cannot_be_made_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        plan(SINGLE, **{"volumes_ul": [50], "dispenses_per_aspiration": 4, **keys})


def test_a_new_dry_tip_for_each_delivery():
    run = plan(SINGLE, volumes_ul=[50], tips={"change_every": 1, "wettings": 0})
    assert {(step.change_tip, step.wettings) for step in walk(run, lambda _: 50)[0]} == {(True, 0)}
    assert codes(run.deviations) == ["fewer_wettings"]


def test_a_liquid_outside_the_procedures_temperatures_is_a_deviation():
    run = plan(SINGLE, volumes_ul=[100])
    found = evaluate(run, weighed([99.7] * 9, water_c=18) + weighed([99.7], first=10, water_c=16.5))
    assert codes(found.deviations) == ["liquid_temperature", "liquid_drift"]


def test_a_curve_in_force_must_rise_and_may_differ_by_channel():
    curve, own = [[0, 0], [100, 104]], [[0, 0], [100, 101]]
    found = plan(
        ROBOT, liquid_class={"name": "a", "curve": curve, "curves_by_channel": {"2": own}}
    ).spec.liquid_class
    assert [found.curve_for(channel)[1] for channel in (1, 2)] == [(100, 104), (100, 101)]
    with pytest.raises(ValidationError, match="rise"):
        spec(ROBOT, liquid_class={"name": "a", "curve": [[10, 12], [20, 11]]})


def test_a_tuning_run_goes_round_until_it_is_finished():
    run = plan(SINGLE, purpose="tuning", volumes_ul=[10, 50], repeats=2)
    steps, made = walk(run, lambda step: step.target_ul * 0.97, 7)
    assert (run.open_ended, [step.target_ul for step in steps]) == (True, [10, 10, 50, 50, 10, 10, 50])
    assert [
        (v.n, round(v.systematic_pct, 6)) for v in summarise_volumes(with_volume(run, m) for m in made)
    ] == [(4, -3), (3, -3)]
    for count, ns in ((2, [2]), (3, [2, 1])):
        found = evaluate(run, made[:count])
        assert ([p.n for p in found.points], found.verdict, found.full_calibration) == (
            ns,
            "not_judged",
            False,
        )


@pytest.mark.parametrize(
    ("masses_mg", "failed", "verdict"),
    [
        ([99.7], (), "not_judged"),
        ([90], (), "fail"),
        ([99.7], ("humidity",), "invalid"),
        ([99.7] * 2, (), "pass"),
    ],
)
def test_a_tuning_run_that_stops_early_is_judged_as_far_as_it_can_be(masses_mg, failed, verdict):
    run = plan(SINGLE, purpose="tuning", volumes_ul=[100], limits={"systematic_pct": 1, "random_pct": 1})
    assert evaluate(run, weighed(masses_mg), Context(failed=failed)).verdict == verdict
