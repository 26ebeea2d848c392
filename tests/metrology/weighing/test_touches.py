"""Hands-free: the settled value comes from the undisturbed rests, whatever the operator's habit."""

import json
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aliquot.instruments.simulator.habits import HABITS
from aliquot.metrology.weighing import Expectation, Settled, UnexpectedStep, Weighing, reweigh
from tests.support.weighing import Scale


def masses(scale):
    return pytest.approx([weighing.mass_mg for weighing in scale.settled()], abs=3 * scale.digit_mg)


def steps(scale):
    return pytest.approx([step.step_mg for step in scale.found(UnexpectedStep)], abs=5 * scale.digit_mg)


def drip(scale, *drops):
    """Each drop is its mass and the pause after it."""
    for mass_mg, pause_s in drops:
        scale.until(scale.pan.drip(scale.now_s, mass_mg) + pause_s)
    return scale


@pytest.mark.parametrize(("direction", "sign"), [("added", 1), ("removed", -1)])
@pytest.mark.parametrize("habit", HABITS)
def test_each_habit_gives_each_delivery_once_and_right(habit, direction, sign):
    scale, chance = Scale(rate_hz=6).hands_free(direction=direction, rest_s=35), random.Random(habit)
    truth_mg = [chance.gauss(100, 0.3) for _ in range(8)]
    for mass_mg in truth_mg:
        scale.until(HABITS[habit](scale.pan, scale.now_s, sign * mass_mg, chance) + chance.uniform(9, 14))
    scale.wait(5)
    assert (masses(scale), steps(scale), len(scale.found(Weighing))) == (truth_mg, [], 8)
    assert {weighing.parts > 1 for weighing in scale.settled()} == {habit == "drops"}
    assert all(reweigh(json.loads(json.dumps(each.evidence))) == each for each in scale.settled())


def test_a_dipped_tip_is_announced_at_once_and_settled_after_ten_seconds_of_rest():
    scale = Scale().hands_free()
    left_s = scale.deliver(100, linger_s=4, rest_s=15)
    (first,), (final,) = scale.found(Weighing), scale.settled()
    assert first.decided_s < left_s
    assert first.mass_mg < 97
    assert final.mass_mg == pytest.approx(100, abs=0.01)
    assert final.decided_s - left_s == pytest.approx(11, abs=1)


def test_brisk_deliveries_are_each_settled_before_the_next_is_announced():
    scale = Scale().hands_free()
    for _ in range(5):
        scale.deliver(100, rest_s=2.9)
    scale.wait(10)
    assert [kind for kind in scale.story() if kind != "Level"] == ["Weighing", "Settled"] * 5
    assert masses(scale) == [100] * 5


@pytest.mark.parametrize("rest_s", [4, 6, 9, 13])
@pytest.mark.parametrize("mass_mg", [33, 50, 70])
def test_the_short_deliveries_of_a_leaking_pipette_do_not_add_up_to_good_ones(mass_mg, rest_s):
    scale = Scale().hands_free()
    for _ in range(6):
        scale.deliver(mass_mg, rest_s)
    assert masses(scale.wait(12)) == [mass_mg] * 6


def test_drops_that_are_each_too_small_to_count_are_one_delivery():
    scale = drip(Scale().hands_free(), *[(10, 3.5)] * 10).wait(12)
    assert (masses(scale), steps(scale)) == ([100], [])


def test_a_recording_may_begin_just_before_the_first_drop():
    scale = Scale("precision", response_s=0.03, rate_hz=5).hands_free(65, rest_s=2.4)
    drip(scale, (21, 2.6), (21, 2.6), (22, 13))
    assert (masses(scale), scale.settled()[0].parts) == ([64], 3)


def test_a_stray_drop_after_a_long_rest_is_no_part_of_the_delivery():
    scale = drip(Scale().hands_free(), (100, 9), (10, 9), (100, 13))
    assert (masses(scale), steps(scale)) == ([100, 100], [10])


def test_a_lone_step_under_one_per_cent_is_a_new_tare_but_several_are_reported():
    scale = drip(Scale().hands_free(), (0.6, 9), (100, 13), (0.6, 9))
    assert (masses(scale), steps(scale)) == ([100], [])
    assert steps(drip(scale, (0.6, 9))) == [1.2]


def test_a_tip_that_dips_and_leaves_without_delivering_is_nothing():
    scale = Scale().hands_free()
    scale.deliver(0, dwell_s=3, linger_s=3)
    assert scale.story() == ["Level"]


def test_wetting_the_tip_is_no_touch_so_the_short_rest_after_it_is_the_tare():
    scale = Scale().hands_free(direction="removed")
    drip(scale, *[(-100, 0.8), (99.9, 0.5)] * 3).wait(4).deliver(-100)
    assert masses(scale.wait(2)) == [100]


def test_a_smaller_next_volume_is_not_taken_for_a_blow_out():
    scale = Scale().hands_free()
    scale.deliver(100, rest_s=4)
    scale.detector.expect(Expectation(10, hands_free=True))
    scale.deliver(10, rest_s=13)
    assert masses(scale) == [100, 10]


@pytest.mark.parametrize("lid_mg", [1500, 2500, 20_000])
@pytest.mark.parametrize(("before_s", "after_s"), [(1, 1), (1, 4), (4, 1), (4, 4), (9, 9)])
def test_a_lid_of_any_weight_loses_no_delivery_without_a_word(lid_mg, before_s, after_s):
    scale = Scale("analytical").hands_free(1000)
    for _ in range(3):
        scale.until(scale.pan.push(scale.now_s, -lid_mg) + before_s).deliver(1000, rest_s=after_s)
        scale.until(scale.pan.push(scale.now_s, lid_mg) + 13)
    if lid_mg > 1750:
        assert (masses(scale), steps(scale)) == ([1000] * 3, [])
    else:  # so light a lid may itself pass for a delivery, which fails the pipette
        assert len(scale.settled()) >= 3


@pytest.mark.parametrize(("rest_s", "cut_short"), [(4, True), (8, False)])
def test_an_interruption_settles_on_what_there_is_and_says_if_that_may_be_a_touch(rest_s, cut_short):
    scale = Scale().hands_free()
    scale.deliver(100, rest_s)
    scale.detector.interrupt()
    (settled,) = scale.detector.take_findings()
    assert (settled.weighing.mass_mg, settled.cut_short) == (pytest.approx(100, abs=0.02), cut_short)


def test_neither_silence_nor_endless_unrest_keeps_a_delivery_unsettled():
    silent, restless = Scale().hands_free(), Scale().hands_free()
    silent.deliver(100, rest_s=4)
    assert [type(finding) for finding in silent.detector.wait(silent.now_s + 6)] == [Settled]
    restless.deliver(100, rest_s=4)
    restless.until(restless.pan.draught(restless.now_s, 60, size_mg=5) - 35)
    assert [settled.cut_short for settled in restless.found(Settled)] == [True]


@pytest.mark.parametrize("loss", [{"evaporation_mg_s": 0}, {"evaporation_mg": 0.05}])
def test_the_wait_to_settle_adds_no_uncorrected_evaporation(loss):
    scale = Scale("open-vessel").hands_free(rest_s=60, **loss)
    scale.deliver(100, rest_s=14)
    assert scale.settled()[0].mass_mg == pytest.approx(scale.found(Weighing)[0].mass_mg, abs=0.02)


@settings(max_examples=40, derandomize=True)
@given(
    st.lists(st.tuples(st.sampled_from([-300, -100, -5, 3, 30, 50, 100, 200]), st.floats(1, 9)), max_size=7)
)
def test_every_weighing_settles_once_and_no_gain_goes_unreported(drops):
    scale = drip(Scale(rate_hz=4).hands_free(), *drops).wait(25)
    story = [kind for kind in scale.story() if kind in ("Weighing", "Settled")]
    assert story == ["Weighing", "Settled"] * (len(story) // 2)
    if all(mass_mg > 0 for mass_mg, _ in drops):
        told_mg = [each.mass_mg for each in scale.settled()] + [
            s.step_mg for s in scale.found(UnexpectedStep)
        ]
        assert sum(told_mg) == pytest.approx(sum(mass_mg for mass_mg, _ in drops), abs=0.5)
