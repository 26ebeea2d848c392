"""The tare key, gaps in the readings, and a display that drops a digit."""

import json

import pytest

from aliquot.metrology.weighing import Level, Reading, TareVoided, UnexpectedStep, Weighing, reweigh
from aliquot.metrology.weighing.digits import DigitWatch
from tests.support.weighing import Scale


def masses(scale):
    return pytest.approx([weighing.mass_mg for weighing in scale.settled()], abs=3 * scale.digit_mg)


@pytest.mark.parametrize("rate_hz", [2, 10, 50])
@pytest.mark.parametrize("wait_s", [0.6, 2, 6])
def test_the_key_just_before_each_delivery_changes_no_mass(wait_s, rate_hz):
    scale = Scale("open-vessel", rate_hz=rate_hz).hands_free(20, rest_s=35)
    for _ in range(3):
        scale.press_tare().wait(wait_s).deliver(20, rest_s=5)
        scale.press_tare().wait(15)  # evaporation now takes the display below zero
    assert masses(scale) == [20] * 3
    assert not scale.found(UnexpectedStep | TareVoided)


def test_the_evidence_holds_the_readings_as_displayed_and_the_key():
    scale = Scale().hands_free()
    scale.press_tare().wait(2).deliver(100, rest_s=14)
    (weighing,) = scale.settled()
    ((_, offset_g, _),) = weighing.evidence["keys"]
    tare = [mass_g for _, mass_g, _ in weighing.evidence["tare"]["readings"]]
    assert (offset_g, tare[0], tare[-1]) == pytest.approx((12, 12, 0), abs=3e-5)
    assert (weighing.tare_g, weighing.gross_g) == pytest.approx((0, 0.1), abs=3e-5)
    assert reweigh(json.loads(json.dumps(weighing.evidence))) == weighing


def test_a_dry_flask_is_tared_filled_off_the_pan_and_put_back():
    scale = Scale("precision").hands_free(100_000, lifted=True, contains=True)
    scale.press_tare().wait(4).refill(99_700, rest_s=14)
    assert masses(scale) == [99_700]


@pytest.mark.parametrize("after_s", [None, 2.5])
def test_the_key_between_tare_and_gross_is_bridged(after_s):
    scale = Scale().triggered()
    tare = scale.detector.take_tare(scale.now_s)
    if after_s:
        scale.deliver(100, rest_s=after_s)
        scale.press_tare()
    else:
        scale.press_tare().wait(1).deliver(100, rest_s=0)
    weighing = scale.ask(scale.detector.take_gross)
    assert (weighing.tare_g, weighing.mass_mg) == (tare.mass_g, pytest.approx(100, abs=0.03))


def test_the_key_while_the_pan_moves_voids_the_tare_and_reports_the_delivery():
    scale = Scale().hands_free()
    scale.deliver(100, rest_s=-0.2)
    scale.until(scale.pan.push(scale.now_s, 0))
    scale.press_tare().wait(12)
    assert [voided.cause for voided in scale.found(TareVoided)] == ["key"]
    assert not scale.found(Weighing)
    assert [step.step_mg for step in scale.found(UnexpectedStep)] == pytest.approx([100], abs=1)


def test_a_zero_after_a_silence_is_a_new_tare_even_if_the_delivery_follows_at_once():
    scale = Scale().hands_free()
    scale.now_s += 2
    scale.press_tare().wait(1).deliver(100, rest_s=14)
    assert (len(scale.found(TareVoided)), masses(scale)) == (1, [100])


def test_a_dose_just_after_the_key_is_weighed_although_the_pan_never_had_a_full_rest():
    scale = Scale("analytical").hands_free(1000, rest_s=0.8)
    scale.press_tare().wait(0.7).deliver(1000, rest_s=14)
    assert masses(scale) == [1000]


def test_neither_a_single_zero_nor_an_emptied_pan_is_the_key():
    scale = Scale("precision", rate_hz=2).hands_free(25_000, lifted=True)
    scale.findings += scale.detector.feed(Reading(scale.now_s + 0.1, 0.0, True))
    scale.wait(5).refill(24_900, rest_s=14)
    assert (masses(scale), scale.found(TareVoided)) == ([24_900], [])


@pytest.mark.parametrize("rate_hz", [1, 2])
def test_a_quick_balance_that_is_read_seldom_loses_no_filling(rate_hz):
    scale = Scale("precision", rate_hz=rate_hz, response_s=0.03).hands_free(25_000, lifted=True)
    for tenth in range(10):
        scale.pan.lift(scale.now_s + tenth / 10)
        scale.until(scale.pan.put_back(scale.now_s + 10, 24_900) + 15)
    assert (masses(scale), scale.found(TareVoided)) == ([24_900] * 10, [])


def test_a_key_that_was_taken_for_a_lift_voids_the_tare_when_the_flask_really_leaves():
    scale = Scale("precision", rate_hz=1, vessel_g=5).hands_free(100_000, lifted=True, contains=True)
    scale.press_tare().wait(6).refill(99_700, rest_s=15)
    assert ([voided.cause for voided in scale.found(TareVoided)], scale.found(Weighing)) == (["key"], [])


def test_two_deliveries_in_a_gap_are_reported_and_not_counted_as_one():
    scale = Scale().hands_free()
    scale.pan.deliver(scale.now_s + 4, 50), scale.pan.deliver(scale.now_s + 16, 50)
    scale.now_s += 30
    scale.wait(10).deliver(100, rest_s=14)
    assert [(voided.cause, voided.silence_s) for voided in scale.found(TareVoided)] == [("gap", 30.1)]
    assert [step.step_mg for step in scale.found(UnexpectedStep)] == pytest.approx([100], abs=0.05)
    assert masses(scale) == [100]


def test_a_dropped_digit_counts_for_the_weighing_and_its_uncertainty():
    scale = Scale(evaporation_mg_s=0, noise_mg=0.001).triggered(rest_s=60)
    assert isinstance(scale.detector.take_tare(scale.now_s), Level)
    read = scale.pan.read
    scale.pan.read = lambda time_s: (round(read(time_s)[0], 4), True)
    scale.detector.show_digit(0.1)
    scale.deliver(100, rest_s=0)
    weighing = scale.ask(scale.detector.take_gross)
    assert (weighing.readability_mg, weighing.evidence["tare"]["readability_mg"]) == (0.1, 0.01)
    assert weighing.u_mg > 0.1 / 12**0.5


def test_a_recording_shows_its_coarse_range_by_values_that_all_end_in_zero():
    watch = DigitWatch(0.01)
    digits_mg = [watch.digit_mg(12 + step / 10_000) for step in range(8)] + [watch.digit_mg(12.00001)]
    assert digits_mg == [0.01] * 6 + [0.1] * 2 + [0.01]
