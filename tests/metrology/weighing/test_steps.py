"""Hands-free: what each kind of step becomes."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aliquot.metrology.weighing import Expectation, Level, Reading, UnexpectedStep, VesselLifted, Weighing
from tests.support.weighing import Scale

DIRECTIONS = pytest.mark.parametrize(("direction", "sign"), [("added", 1), ("removed", -1)])


def masses(scale):
    return pytest.approx([weighing.mass_mg for weighing in scale.found(Weighing)], abs=4 * scale.digit_mg)


def steps(scale):
    return pytest.approx([step.step_mg for step in scale.found(UnexpectedStep)], abs=4 * scale.digit_mg)


@DIRECTIONS
def test_a_quarter_to_seven_quarters_of_the_target_is_a_delivery(direction, sign):
    scale = Scale().hands_free(direction=direction)
    for mass_mg in (25.1, 24.9, 70, 1, 174.9, 175.1, 100):
        scale.deliver(sign * mass_mg)
    assert masses(scale) == [25.1, 70, 174.9, 100]
    assert steps(scale) == [sign * 24.9, sign * 1, sign * 175.1]
    assert {weighing.direction for weighing in scale.found(Weighing)} == {direction}
    assert "24.9 % of the target" in scale.found(UnexpectedStep)[0].sentence


@DIRECTIONS
def test_a_step_the_other_way_only_gives_a_new_tare(direction, sign):
    scale = Scale().hands_free(direction=direction)
    scale.deliver(-sign * 150)
    scale.deliver(sign * 100)
    assert scale.story() == ["Level", "Level", "Weighing", "Level", "Settled"]
    assert scale.found(Level)[1].mass_g == pytest.approx(12 - sign * 0.15, abs=1e-4)
    assert masses(scale) == [100]


def test_a_draught_and_a_touch_of_the_tip_are_nothing():
    scale = Scale().hands_free()
    scale.until(scale.pan.draught(scale.now_s) + 10)
    scale.deliver(0)
    assert scale.story() == ["Level"]


def test_two_deliveries_with_no_rest_between_are_reported():
    scale = Scale().hands_free()
    scale.deliver(100, rest_s=0.5)
    scale.deliver(100)
    assert (masses(scale), steps(scale)) == ([], [200])


def test_draw_and_return_share_the_level_between_them():
    scale = Scale().hands_free(direction="removed")
    scale.deliver(-100, rest_s=3.5)
    scale.detector.expect(Expectation(100, "added", hands_free=True))
    scale.deliver(99.5)
    drawn, returned = scale.found(Weighing)
    assert masses(scale) == [100, 99.5]
    assert returned.tare_g == pytest.approx(drawn.gross_g, abs=2e-5)


@pytest.mark.parametrize("lifted", [False, True])
def test_the_step_counts_from_the_level_before_the_vessel_left(lifted):
    scale = Scale("open-vessel").hands_free(rest_s=60, lifted=lifted).refill(100, 20, rest_s=15)
    assert scale.story() == ["Level", "VesselLifted", "VesselReturned", "Weighing", "Level", "Settled"]
    assert masses(scale) == [100]


@DIRECTIONS
@pytest.mark.parametrize("away_s", [1, 10])
def test_a_flask_lighter_than_its_content_is_weighed_when_lifted(direction, sign, away_s):
    scale = Scale("precision", vessel_g=60 if sign > 0 else 160)
    scale.hands_free(100_000, direction=direction, lifted=True).refill(sign * 99_700, away_s)
    assert scale.story() == ["Level", "VesselLifted", "VesselReturned", "Weighing", "Level", "Settled"]
    assert masses(scale) == [99_700]


@pytest.mark.parametrize("lifted", [False, True])
@pytest.mark.parametrize("away_s", [1, 10])
def test_emptying_the_vessel_elsewhere_gives_a_new_tare(lifted, away_s):
    scale = Scale().hands_free(lifted=lifted).refill(-5000, away_s)
    scale.refill(100) if lifted else scale.deliver(100)
    assert (masses(scale), steps(scale)) == ([100], [])


def test_deliveries_go_on_after_the_vessel_is_emptied_where_it_stands():
    scale = Scale().hands_free()
    for mass_mg in (-3000, 10, 70, 100):
        scale.deliver(mass_mg)
    assert (masses(scale), steps(scale)) == ([70, 100], [10])


def test_an_emptied_vessel_that_weighs_as_much_as_a_delivery_is_not_counted():
    scale = Scale("analytical", vessel_g=40).hands_free(10_000).refill(-30_000)
    scale.deliver(9_970)
    assert masses(scale) == [9_970]
    assert "emptied vessel" in scale.found(UnexpectedStep)[0].sentence


def test_a_stopper_taken_off_first_is_no_part_of_the_delivery():
    scale = Scale("precision")
    scale.pan.place_weight(0, 3)
    scale.hands_free(25_000, lifted=True)
    scale.until(scale.pan.remove_weight(scale.now_s) + 6)
    scale.pan.lift(scale.now_s)
    scale.pan.put_back(scale.now_s + 10, 24_900)
    scale.until(scale.pan.place_weight(scale.now_s + 10, 3) + 10)
    assert masses(scale) == [24_900]


def test_an_empty_pan_is_not_thought_to_evaporate():
    scale = Scale("micro", evaporation_mg_s=0.01).hands_free(2, rest_s=120).refill(0, away_s=60)
    scale.deliver(2)
    assert (masses(scale), steps(scale)) == ([2], [])
    assert len(scale.found(VesselLifted)) == 1


def test_min_settle_outlasts_a_lingering_tip():
    scale = Scale().hands_free(min_settle_s=6)
    left_s = scale.deliver(100, linger_s=4)
    assert (masses(scale), steps(scale)) == ([100], [])
    assert scale.found(Weighing)[0].decided_s > left_s + 6


@pytest.mark.parametrize(
    ("first_rest_s", "moves"), [(12, [(100, 5), (-100, 12)]), (12, [(-100, 5), (100, 12)]), (4, [(100, 12)])]
)
def test_a_delivery_that_min_settle_cuts_off_is_reported(first_rest_s, moves):
    scale = Scale().hands_free(rest_s=first_rest_s, min_settle_s=8)
    for mass_mg, rest_s in moves:
        scale.deliver(mass_mg, rest_s)
    assert (masses(scale), steps(scale)) == ([], [100])


def test_a_pause_that_was_all_but_a_rest_counts_with_a_larger_uncertainty():
    scale = Scale(noise_mg=0, evaporation_mg_s=0, creep_mg=0.15, creep_s=3).hands_free(200)
    scale.deliver(200, rest_s=5)
    scale.deliver(-200, rest_s=1)
    (weighing,) = scale.found(Weighing)
    assert weighing.mass_mg == pytest.approx(200, abs=0.05)
    assert weighing.u_mg > 0.01
    assert weighing.decided_s > weighing.evidence["gross"]["readings"][-1][0]


def test_a_delivery_during_an_interruption_is_reported_and_not_weighed():
    scale = Scale().hands_free()
    scale.detector.interrupt()
    scale.deliver(100)
    assert (masses(scale), steps(scale)) == ([], [100])


def test_what_was_under_way_before_the_run_is_no_step():
    scale = Scale().wait(10)
    scale.deliver(100, rest_s=0)
    assert scale.hands_free().story() == ["Level"]


def test_a_pan_that_jumps_about_does_not_flood_the_journal():
    scale = Scale().hands_free(rest_s=0)
    for tenth in range(6000):
        mass_g = 12 - 0.0003 * (tenth // 50 % 2)
        scale.findings += scale.detector.feed(Reading(tenth / 10, mass_g, True))
    assert len(scale.findings) <= 11


@settings(max_examples=25)
@given(
    st.lists(st.integers(-400, 400).filter(lambda mass: abs(mass) > 2), min_size=1, max_size=5), st.booleans()
)
def test_no_delivery_vanishes(masses_mg, removing):
    """Each step in the run's direction is told, unless it may be the vessel coming back."""
    scale = Scale(rate_hz=4).hands_free(rest_s=4, direction="removed" if removing else "added")
    for mass_mg in masses_mg:
        scale.findings.clear()
        scale.deliver(mass_mg + 0.5, rest_s=6)
        if (mass_mg < 0) == removing:
            assert {"Weighing", "UnexpectedStep", "VesselReturned"} & set(scale.story())
