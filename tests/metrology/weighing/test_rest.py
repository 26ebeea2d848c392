"""Levels, evaporation and uncertainty, on all kinds of pan and stream."""

import math
import pickle
import statistics

import pytest
from hypothesis import given
from hypothesis import strategies as st

from aliquot.metrology.weighing import (
    Detector,
    Expectation,
    Level,
    Reading,
    UnexpectedStep,
    Weighing,
    reweigh,
)
from tests.support.weighing import Scale

TARGETS_MG = {"micro": 2, "semi-micro": 100, "open-vessel": 20, "analytical": 1000, "precision": 10_000}


def series(scale, target_mg, count):
    """Each weighing's error, and its wait."""
    scale.hands_free(target_mg, rest_s=30)
    left_s = [scale.deliver(target_mg) for _ in range(count)]
    weighings = scale.found(Weighing)
    assert not scale.found(UnexpectedStep)
    waits_s = [weighing.decided_s - time_s for weighing, time_s in zip(weighings, left_s, strict=True)]
    return [weighing.mass_mg - target_mg for weighing in weighings], waits_s


@pytest.mark.parametrize(("rate_hz", "flag"), [(2, True), (10, False), (50, True)])
@pytest.mark.parametrize("preset", TARGETS_MG)
def test_one_set_of_defaults_serves_every_balance_and_rate(preset, rate_hz, flag):
    scale = Scale(preset, rate_hz=rate_hz, flag=flag)
    errors_mg, waits_s = series(scale, TARGETS_MG[preset], 10)
    assert math.hypot(*errors_mg) / math.sqrt(10) < 1.2 * scale.digit_mg
    assert statistics.median(waits_s) < 5


@pytest.mark.parametrize("preset", ["micro", "open-vessel", "analytical"])
def test_about_95_percent_lie_within_twice_the_uncertainty(preset):
    scale = Scale(preset, rate_hz=5)
    series(scale, TARGETS_MG[preset], 150)
    scores = [(weighing.mass_mg - TARGETS_MG[preset]) / weighing.u_mg for weighing in scale.settled()]
    assert statistics.fmean(abs(score) < 2 for score in scores) > 0.9
    assert 0.7 < math.hypot(*scores) / math.sqrt(len(scores)) < 1.25


CREEPING = {"creep_mg": 0.06, "creep_s": 3, "noise_mg": 0.001}


def test_creep_that_recurs_widens_the_uncertainty_and_is_then_allowed_for():
    scale = Scale(**CREEPING)
    errors_mg, _ = series(scale, 100, 30)
    weighings = scale.found(Weighing)
    assert [weighing.creep_mg for weighing in weighings[:3]] == [0, 0, 0]
    assert weighings[2].evidence["u_settling_mg"] > weighings[0].evidence["u_settling_mg"]
    assert statistics.fmean(errors_mg[:3]) < -0.01
    assert abs(statistics.fmean(errors_mg[10:])) < 0.005
    assert reweigh(weighings[-1].evidence) == weighings[-1]


@pytest.mark.parametrize(
    ("mass_mg", "more"), [(100, {"min_settle_s": 8}), (-100, {"direction": "removed"}), (20, {})]
)
def test_creep_is_not_allowed_for_in_an_unlike_delivery(mass_mg, more):
    scale = Scale(**CREEPING)
    series(scale, 100, 12)
    scale.hands_free(abs(mass_mg), **more).deliver(mass_mg)
    *_, like, unlike = scale.found(Weighing)
    assert like.creep_mg > 0.01
    assert unlike.creep_mg == 0


def test_creep_is_not_allowed_for_when_the_tare_lacks_it_too():
    scale = Scale(**CREEPING)
    series(scale, 100, 12)
    for _ in range(3):
        scale.deliver(100, rest_s=7)
    assert [weighing.creep_mg > 0 for weighing in scale.found(Weighing)[-3:]] == [True, False, False]


@pytest.mark.parametrize("rate_mg_s", [0.011, 0.0005, -0.002])
def test_the_signed_rate_comes_from_the_levels_even_if_the_flag_never_rises(rate_mg_s):
    scale = Scale("micro", evaporation_mg_s=rate_mg_s)
    errors_mg, waits_s = series(scale, 2, 6)
    assert scale.found(Weighing)[-1].evaporation_mg_s == pytest.approx(rate_mg_s, abs=1e-4)
    assert max(map(abs, errors_mg)) < 0.003
    assert statistics.median(waits_s) < 5


def test_a_rate_that_is_only_noise_is_shrunk_away():
    rates_mg_s = []
    for seed in range(20):
        scale = Scale("analytical", seed, evaporation_mg_s=0).hands_free(1000, rest_s=6)
        scale.deliver(1000, rest_s=6)
        rates_mg_s.append(scale.found(Weighing)[0].evaporation_mg_s)
    assert rates_mg_s.count(0) >= 15


def test_a_changed_rate_overrules_a_long_history():
    detector = Detector(0.01)
    detector.expect(Expectation(100, hands_free=True))
    findings = []
    for fifth in range(3300):
        time_s = fifth / 5
        mass_mg = 12_000 - 0.008 * max(0, time_s - 600) + 100 * (time_s > 650)
        findings += detector.feed(Reading(time_s, round(mass_mg / 1000, 5)))
    (weighing,) = (finding for finding in findings if isinstance(finding, Weighing))
    assert weighing.mass_mg == pytest.approx(100, abs=0.01)


@pytest.mark.parametrize("run_starts_s", [590, 600.5, 605])
def test_a_long_empty_pan_says_nothing_about_the_vessel(run_starts_s):
    scale = Scale("open-vessel", rate_hz=4)
    scale.pan.lift(0)
    scale.pan.put_back(600)
    scale.until(run_starts_s).hands_free(20, rest_s=0).until(610).deliver(20)
    (weighing,) = scale.found(Weighing)
    assert weighing.mass_mg == pytest.approx(20, abs=2 * weighing.u_mg)


def test_short_gaps_lose_no_delivery():
    scale = Scale().hands_free()
    for gap_s in (0.5, 2, 3.5, 4.5):
        scale.now_s += gap_s
        scale.wait(4).deliver(100, rest_s=0.5)
        scale.now_s += gap_s
        scale.wait(6)
    assert [weighing.mass_mg for weighing in scale.found(Weighing)] == pytest.approx([100] * 4, abs=0.03)


def test_a_slow_delivery_is_one_step():
    scale = Scale(dip_mg=0).hands_free(10)
    scale.deliver(10, seconds=300)
    assert scale.found(Weighing)[-1].mass_mg == pytest.approx(10, abs=0.05)


def test_a_restless_bench_is_named_with_its_figure_and_nothing_is_guessed():
    scale = Scale("draughty").hands_free(rest_s=10)
    assert scale.detector.restless is None
    scale.deliver(100, rest_s=60)
    assert scale.findings == []
    assert scale.detector.noise_mg is None
    assert "wanders by 0." in scale.detector.restless
    assert "less than 0.024 mg" in scale.detector.take_tare(scale.now_s).sentence


@pytest.mark.parametrize(
    ("more", "cause"), [({"evaporation_mg_s": 0.1}, "drifts by -0.1"), ({"rate_hz": 0.2}, "gaps of over 3 s")]
)
def test_other_causes_of_no_rest_are_named(more, cause):
    assert cause in Scale(**more).hands_free(rest_s=40).detector.restless


def test_a_volatile_liquid_rests_once_its_rate_is_stated():
    scale = Scale(evaporation_mg_s=0.1).hands_free(rest_s=30, evaporation_mg_s=0.1)
    scale.deliver(100)
    assert scale.found(Weighing)[0].mass_mg == pytest.approx(100, abs=0.02)


def test_a_large_delivery_bears_more_noise_and_the_noise_is_known():
    scale = Scale(noise_mg=0.08)
    errors_mg, _ = series(scale, 1000, 5)
    assert max(map(abs, errors_mg)) < 0.2
    assert scale.detector.noise_mg == pytest.approx(0.08, rel=0.3)


def test_memory_is_bounded_and_a_long_rest_gives_one_tare():
    scale = Scale("open-vessel", rate_hz=2).hands_free(rest_s=2500)
    size = len(pickle.dumps(scale.detector))
    assert len(pickle.dumps(scale.wait(5000).detector)) < 1.1 * size
    assert len(scale.found(Level)) == 1


@given(
    st.lists(
        st.tuples(
            st.sampled_from([0, 1e-9, 0.1, 0.5, 2.9, 50, -1]),
            st.sampled_from([12, 12.00001, 12.1, 0, -3, 1e300, math.nan, math.inf]),
            st.sampled_from([True, False, None]),
            st.integers(1, 30),
        ),
        max_size=15,
    ),
    st.booleans(),
)
def test_no_stream_raises_or_gives_a_weighing_that_cannot_be_recomputed(stretches, lifted):
    detector, time_s = Detector(0.01), 0.0
    detector.expect(Expectation(100, hands_free=True, lifted=lifted))
    for step_s, mass_g, stable, count in stretches:
        detector.take_tare(time_s)
        for _ in range(count):
            time_s += step_s
            answers = [*detector.feed(Reading(time_s, mass_g, stable)), detector.restless]
            for answer in (*answers, detector.take_gross(time_s), detector.take_blank(time_s)):
                assert not isinstance(answer, Weighing) or reweigh(answer.evidence) == answer
