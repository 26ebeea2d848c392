import json
import statistics
from typing import get_args

import pytest
from hypothesis import given, reject
from hypothesis import strategies as st

from aliquot.metrology.errors import InputError
from aliquot.metrology.evaluation.decision import decide
from aliquot.metrology.evaluation.evaluator import evaluate, evaluate_point
from aliquot.metrology.evaluation.remarks import deviation
from aliquot.metrology.planning.catalogue import Catalogue
from aliquot.metrology.planning.specification import Kind
from aliquot.metrology.planning.steps import next_step
from aliquot.metrology.result import Context, Measurement, Result
from tests.metrology.published import DKD_SENSORS
from tests.metrology.runs import (
    FLASK,
    PIPETTE,
    ROOM,
    VARIABLE,
    balance,
    codes,
    delivered,
    plan,
    result,
    values,
    weighed,
)

WAIVER = {"reason": "Dry winter", "waives": ["humidity"]}


def test_a_clean_run():
    run = plan(balances=[balance()])
    found = evaluate(run, weighed([99.7, 99.8, 99.6, 99.9, 99.7] * 2), Context(instruments=(DKD_SENSORS,)))
    volumes = [m.volume_ul for m in found.measurements]
    (point,) = found.points
    assert volumes[0] == pytest.approx(99.7 * 1.003208, abs=1e-4)
    assert (point.mean_ul, point.sd_ul) == pytest.approx(
        (statistics.fmean(volumes), statistics.stdev(volumes)), rel=1e-12
    )
    assert point.cv_pct == pytest.approx(100 * point.sd_ul / point.mean_ul)
    assert point.systematic_ul == pytest.approx(point.systematic_pct) == pytest.approx(0.06, abs=1e-3)
    assert (found.verdict, found.conditions_met, found.deviations) == ("pass", True, ())
    assert [i.id for i in found.instruments] == ["main", "room"]
    document = json.loads(found.model_dump_json())
    assert (document["schema"], document["procedure"]) == ("aliquot.result/1", "dkd-r-8-1")
    assert Result.model_validate_json(found.model_dump_json(), strict=True) == found


@pytest.mark.parametrize(
    ("error", "simple", "guard_band", "four_way"),
    [
        (0.6, "pass", "pass", "pass"),
        (0.61, "pass", "fail", "conditional_pass"),
        (100.8 - 100, "pass", "fail", "conditional_pass"),
        (0.81, "fail", "fail", "conditional_fail"),
        (1.0, "fail", "fail", "conditional_fail"),
        (1.01, "fail", "fail", "fail"),
    ],
)
def test_the_decision_rules(error, simple, guard_band, four_way):
    for signed in (error, -error):
        verdicts = [decide(signed, 0.8, 0.2, rule) for rule in ("simple", "guard-band", "four-way")]
        assert verdicts == [simple, guard_band, four_way]


@pytest.mark.parametrize(
    ("keys", "mean_ul", "sd_ul", "verdicts"),
    [
        ({}, 99.1, 0.1, ("fail", "pass", "fail")),
        ({}, 100, 0.31, ("pass", "fail", "fail")),
        ({"decision_rule": "four-way"}, 100.75, 0.1, ("conditional_pass", "pass", "conditional_pass")),
        ({"limits": {"systematic_ul": 2}}, 101, 5, ("pass", "not_judged", "pass")),
        ({"device": {**PIPETTE, "kind": "syringe"}}, 50, 5, ("not_judged",) * 3),
    ],
)
def test_both_limits_count(keys, mean_ul, sd_ul, verdicts):
    found = result(plan(**keys), mean_ul, sd_ul)
    assert (found.points[0].systematic_verdict, found.points[0].random_verdict, found.verdict) == verdicts


def test_nothing_is_dropped_as_an_outlier():
    found = evaluate(plan(), weighed([99.7] * 9 + [70]))
    assert (found.points[0].n, found.verdict) == (10, "fail")


def test_each_channel_and_direction_stands_alone():
    run = plan({**PIPETTE, "channels": 2}, weighing="draw-return")
    measurements = [
        m
        for _, channel, direction in run.points
        for m in delivered(
            run, 98 if (channel, direction) == (2, "added") else 100, channel=channel, direction=direction
        )
    ]
    found = evaluate(run, measurements)
    assert [p.verdict for p in found.points] == ["pass", "pass", "pass", "fail"]
    assert found.verdict == "fail"
    assert evaluate_point(run, measurements, Context(), (100, 2, "added")) == found.points[3]


@pytest.mark.parametrize(
    ("override", "failed", "verdict", "listed"),
    [
        (None, ("humidity",), "invalid", ["criterion_failed"]),
        (WAIVER, ("humidity",), "pass", ["override", "criterion_waived"]),
        (WAIVER, ("humidity", "air_drift"), "invalid", ["override", "criterion_waived", "criterion_failed"]),
        (None, (), "invalid", ["conditions_not_met"]),
    ],
)
def test_a_criterion_that_was_not_waived_spoils_the_run(override, failed, verdict, listed):
    run = plan(override=override)
    found = evaluate(run, delivered(run, 100, 0.1, conditions_met=False), Context(failed=failed))
    assert (found.verdict, found.points[0].verdict, found.conditions_met) == (verdict, verdict, False)
    assert codes(found.deviations) == listed
    assert found.points[0].systematic_verdict == "pass"


def test_a_criterion_that_failed_between_weighings_counts_too():
    assert result(plan(), 100, 0.1, failed=("air_temperature",)).verdict == "invalid"


def test_a_discarded_measurement_stays_on_record_and_out_of_the_figures():
    run = plan()
    spoilt = weighed([50], first=11, discarded=True, discard_reason="Bubble {0}", air_c=35)
    found = evaluate(run, delivered(run, 100, 0.1) + spoilt)
    assert (found.verdict, found.points[0].n, len(found.measurements)) == ("pass", 10, 11)
    assert [d.text for d in found.deviations] == ["Measurement 11 was discarded: Bubble {0}"]
    assert found.room.highest.air_c == 21.8


@pytest.mark.parametrize(
    ("masses", "verdict", "listed"),
    [
        ([], "invalid", ["incomplete", "empty_points"]),
        ([99.7], "invalid", ["incomplete", "single_measurement"]),
        ([99.7, 99.8], "pass", ["incomplete"]),
        ([0.0] * 10, "fail", []),
        ([99.7] * 12, "pass", []),
    ],
)
def test_runs_that_did_not_go_to_plan(masses, verdict, listed):
    found = evaluate(plan(), weighed(masses))
    assert (found.verdict, codes(found.deviations)) == (verdict, listed)
    assert (found.points[0].expanded_ul is None) == (len(masses) < 2)


def test_a_volume_never_tested_leaves_no_pass():
    run = plan(VARIABLE)
    found = evaluate(run, delivered(run, 10, 0.02, 10))
    assert ([p.verdict for p in found.points], found.verdict) == (["pass", "invalid", "invalid"], "invalid")


@pytest.mark.parametrize(
    ("keys", "words"), [({"water_c": None}, "water_c is missing"), ({"air_c": 45}, "45 °C")]
)
def test_a_measurement_without_a_usable_room_gets_no_guess(keys, words):
    found = evaluate(plan(), weighed([99.7] * 10) + weighed([99.7], first=11, volume_ul=100, **keys))
    assert (found.verdict, found.measurements[10].volume_ul, found.points[0].n) == ("invalid", None, 10)
    assert words in found.deviations[0].text


def test_a_measurement_outside_the_plan_gets_a_point_of_its_own():
    found = evaluate(plan(), weighed([99.7] * 10) + weighed([40] * 10, 50))
    assert [(p.target_ul, p.verdict) for p in found.points] == [(100, "pass"), (50, "fail")]


def test_what_the_bench_adds_is_carried():
    step = deviation("unexpected_step", mass_mg=3.25)
    found = result(plan(), 100, 0.1, deviations=(step,), simulated=True, certificate_number="C-7")
    assert (found.deviations, found.simulated, found.certificate_number) == ((step,), True, "C-7")
    assert found.notes[0].code == "simulated"


def test_a_sensor_worse_than_the_procedure_allows_is_listed():
    calibration = DKD_SENSORS.calibration.model_copy(update={"air_uncertainty_k": 0.4})
    sensor = DKD_SENSORS.model_copy(update={"calibration": calibration})
    (listed,) = result(plan(), 100, 0.1, instruments=(sensor,)).deviations
    assert listed.values == {
        "instrument": "room",
        "quantity": "air",
        "actual": 0.4,
        "allowed": 0.3,
        "unit": "K",
    }


@pytest.mark.parametrize(
    ("evaporation", "typed", "loss_mg", "method"),
    [
        ({}, False, 0.0, "levels"),
        ({}, True, 0.0, "none"),
        ({}, True, 0.01, "stated"),
        ({"method": "blank", "loss_mg": 0.01}, True, 0.01, "blank"),
    ],
)
def test_the_result_names_the_evaporation_method(evaporation, typed, loss_mg, method):
    run = plan({**PIPETTE, "nominal_ul": 5}, procedure="dkd-guide", evaporation=evaporation)
    found = evaluate(run, delivered(run, 5, 0.01, evaporation_mg=loss_mg), Context(typed=typed))
    assert found.evaporation_method == method
    assert codes(found.deviations) == (["evaporation_uncorrected"] if method == "none" else [])


def test_thin_air_is_weighed_with_the_full_formula_and_says_so():
    run = plan(procedure="iso-8655-6")
    assert "air_formula_replaced" in codes(evaluate(run, delivered(run, 100, pressure_hpa=750)).notes)
    assert "air_formula_replaced" not in codes(result(run, 100).notes)


def test_the_altitude_shift_is_reported_and_not_judged():
    cushion = {"volume_ul": 1500, "rise_mm": 50, "use_pressure_hpa": 750}
    run = plan({**PIPETTE, "nominal_ul": 1000}, air_cushion=cushion)
    found = evaluate(run, delivered(run, 993, 1, pressure_hpa=1013, water_c=20))
    assert (found.points[0].altitude_shift_ul, found.verdict) == (pytest.approx(-2.571, abs=5e-4), "pass")
    assert values(found, "altitude") == {"pressure_hpa": 750, "shift_ul": -2.57}


def test_a_makers_coefficient_refers_a_pipette_to_20_degrees():
    plain, referred = (
        evaluate(plan({**PIPETTE, "material": "pp", "gamma_ppm_per_k": gamma}), weighed([100, 100]))
        for gamma in (None, 1000)
    )
    assert referred.points[0].mean_ul / plain.points[0].mean_ul == pytest.approx(1 - 0.0017)
    assert "at_measured_temperature" in codes(plain.notes)
    assert "at_reference_temperature" in codes(referred.notes)


def test_one_weighing_is_enough_for_glassware():
    found = result(plan({**FLASK, "bore_mm": 13}, balances=[balance(1, uncertainty_mg=2)]), 100_050)
    assert (found.verdict, found.deviations, found.points[0].sd_ul) == ("pass", (), None)
    assert found.points[0].statement.startswith("100.050 ml ± 0.016 ml")
    assert {"no_repeatability", "not_inspected", "single_test"} <= set(codes(found.notes))
    assert "uncertainty_too_large" not in codes(found.notes)
    assert "uncertainty_too_large" in codes(result(plan({**FLASK, "bore_mm": 25}), 100_050).notes)


@pytest.mark.parametrize(
    ("keys", "code"),
    [
        ({"inspection": {"material": True, "marks": False}}, "inspection_failed"),
        ({"timing": {"delivery_s": 9, "delivery_min_s": 10, "delivery_max_s": 20}}, "delivery_time_failed"),
        ({"timing": {"waiting_s": 21, "waiting_max_s": 20}}, "waiting_time_failed"),
        ({"timing": {"delivery_s": 10, "delivery_min_s": 10, "waiting_s": 3}}, None),
    ],
)
def test_inspection_and_times_can_fail_a_device_that_weighs_right(keys, code):
    found = result(plan(FLASK, **keys), 100_000)
    assert (found.verdict, found.points[0].verdict) == ("fail" if code else "pass", "pass")
    assert [c for c in codes(found.notes) if c.endswith("_failed")] == ([code] if code else [])


ANY = st.floats(allow_nan=False, allow_infinity=False)
SIZE = st.floats(0, allow_infinity=False) | st.floats(0, 200)
ROOMS = st.one_of(
    st.just(ROOM),
    st.fixed_dictionaries(
        {
            "water_c": st.floats(0, 40),
            "air_c": st.floats(5, 40),
            "humidity_pct": st.floats(1, 100),
            "pressure_hpa": st.floats(500, 1100),
        }
    ),
    st.fixed_dictionaries({key: st.none() | ANY | st.just(value) for key, value in ROOM.items()}),
)


@given(
    procedure=st.sampled_from(list(Catalogue.built_in().procedures)),
    kind=st.sampled_from(get_args(Kind)),
    nominal_ul=st.floats(0.001, 1e8) | st.sampled_from([10, 1000, 50_000]),
    rule=st.sampled_from(["simple", "guard-band", "four-way"]),
    weighings=st.lists(st.tuples(SIZE, ANY, st.none() | SIZE, ROOMS, st.booleans()), max_size=8),
)
def test_any_run_gives_a_document_that_round_trips(procedure, kind, nominal_ul, rule, weighings):
    device = {"id": "X", "kind": kind, "nominal_ul": nominal_ul, "class": "A", "variable": True}
    try:
        run = plan(device, procedure=procedure, decision_rule=rule, repeats=2)
    except InputError:
        reject()
    made = []
    for mass_mg, loss_mg, u_mg, room, discarded in weighings:
        if step := next_step(run, made):
            keys = {"mass_mg": mass_mg, "evaporation_mg": loss_mg, "u_mg": u_mg, "discarded": discarded}
            made.append(Measurement(index=len(made) + 1, target_ul=step.target_ul, **keys, **room))
    found = evaluate(run, made)
    assert Result.model_validate_json(found.model_dump_json(), strict=True) == found == evaluate(run, made)
    if any(m.volume_ul is None and not m.discarded for m in found.measurements):
        assert found.verdict == "invalid"
