"""Budgets against GTC, with the equation written out again, and the rules that pick their rows."""

import math

import GTC
import pytest
from GTC import type_b, ureal

from aliquot.metrology.coverage import combine, coverage_pct, state, student_t
from aliquot.metrology.environment import Environment, RoomRange
from aliquot.metrology.errors import InputError
from aliquot.metrology.evaluation.evaluator import evaluate
from aliquot.metrology.result import Context
from tests.metrology import published
from tests.metrology.runs import (
    BURETTE,
    FLASK,
    PIPETTE,
    VARIABLE,
    balance,
    codes,
    delivered,
    plan,
    result,
    rows,
)


def flat(half_width, value=0.0):
    return ureal(value, type_b.uniform(half_width))


def gtc_z(water_c, air_c, hpa, humidity, water_error):
    """Tanaka and OIML R 111."""
    water = 999.97495 * (
        1 - (water_c - 3.983035) ** 2 * (water_c + 301.797) / 522528.9 / (water_c + 69.34881)
    )
    air = (0.34848 * hpa - 0.009 * humidity * GTC.exp(0.061 * air_c)) / (273.15 + air_c)
    return 1000 * (1 - air / 8000) / (water * (1 + water_error) - air)


def test_budget_b_agrees_with_gtc():
    point = published.dkd_r_8_1_point("B")
    water_c = ureal(21.7, 0.006)
    mass = (ureal(100.059, 0.0075) + flat(0.0005) + flat(0.0005) + flat(0.015)) * (1 + 1e-6 * flat(0.2))
    room = (ureal(21.8, 0.065) + flat(0.2), ureal(1009, 0.025) + flat(1), ureal(53, 0.3) + flat(5))
    cushion = 0.22 * flat(0.2) + 0.007 * flat(5) + 0.0012 * ureal(0, type_b.triangular(20))
    scatter = ureal(0, point.sd_ul / math.sqrt(10), 9)
    volume = mass * gtc_z(water_c + flat(0.2), *room, flat(1e-5)) + cushion + flat(0.1) + scatter
    assert point.mean_ul == pytest.approx(volume.x, abs=2e-5)
    assert point.u_ul == pytest.approx(volume.u, rel=1e-6)
    assert point.dof == pytest.approx(volume.df, rel=1e-5)
    assert rows(point)["water_temperature"].sensitivity == pytest.approx(GTC.rp.sensitivity(volume, water_c))


def test_a_budget_with_expansion_and_students_t_agrees_with_gtc():
    device = {"id": "S-1", "kind": "syringe", "nominal_ul": 10_000, "material": "pp"}
    scale = balance(0.1, uncertainty_mg=0.3, k=3, repeatability_mg=0.08, linearity_mg=0.2)
    point = result(plan(device, repeats=4, balances=[scale]), 10_003, 1.5).points[0]
    water_c, gamma = ureal(21.7, 0.1), flat(12e-6, 240e-6)
    readings = flat(0.05) + flat(0.05) + ureal(0, 0.08) + ureal(0, 0.08)
    mass = ureal(point.mean_mass_mg, 0.1) + readings + flat(0.2) + flat(0.02)
    z = gtc_z(water_c, ureal(21.8, 0.15), ureal(1009, 5), ureal(53, 2.5), flat(1e-5))
    rest = mass * z * (1 - gamma * (water_c + flat(0.1) - 20))
    mean, single = rest + ureal(0, 0.75, 3), rest + ureal(0, 1.5, 3)
    assert (point.mean_ul, point.u_ul, point.dof) == pytest.approx((mean.x, mean.u, mean.df), rel=1e-9)
    assert point.expanded_ul == pytest.approx(GTC.rp.k_factor(int(mean.df), 95.45) * mean.u)
    assert point.expanded_single_ul == pytest.approx(GTC.rp.k_factor(int(single.df), 95.45) * single.u)
    assert rows(point)["expansion"].sensitivity == pytest.approx(GTC.rp.sensitivity(mean, gamma) * 1e-6)


@pytest.mark.parametrize("probability", [0.6827, 0.95, 0.9545, 0.99])
def test_students_t_agrees_with_gtc(probability):
    for dof in (1, 2, 3, 4, 5, 9, 19, 50, 199, 200, 1000, 50_000):
        assert student_t(dof, probability) == pytest.approx(GTC.rp.k_factor(dof, 100 * probability), rel=2e-6)


def test_degrees_of_freedom():
    assert student_t(None) == student_t(math.inf) == pytest.approx(2, abs=1e-5)
    assert student_t(9.99) == student_t(9)
    assert combine([(3, None), (4, None)]) == (5, None)
    assert combine([(0, 9)]) == (0, None)
    for dof, probability in ((0.5, 0.95), (math.nan, 0.95), (5, 95)):
        with pytest.raises(InputError):
            student_t(dof, probability)


def test_the_probability_that_goes_with_k():
    assert [coverage_pct(k) for k in (None, 1, 1.96, 2, 3, 10)] == [95.45, 68, 95, 95, 99.7, 99.9]


@pytest.mark.parametrize(
    ("value", "expanded", "rounding", "text"),
    [
        (100.384, 0.1424, "up", "100.38 µl ± 0.15 µl"),
        (100.384, 0.1424, "nearest", "100.38 µl ± 0.14 µl"),
        (100.0, 0.1 + 0.05, "up", "100.00 µl ± 0.15 µl"),
        (9.99951, 0.0991, "up", "10.00 µl ± 0.10 µl"),
        (1002.78, 9.96, "nearest", "1003 µl ± 10 µl"),
        (5012.0, 123.0, "up", "5010 µl ± 130 µl"),
        (-0.0001, 0.25, "nearest", "0.00 µl ± 0.25 µl"),
    ],
)
def test_a_statement_has_two_digits_of_u(value, expanded, rounding, text):
    assert state(value, expanded, 2, 95, rounding).text == f"{text} (k = 2, 95 %)"


def test_a_statement_in_millilitres():
    assert state(999_622.1, 35.9, 2.1405, 95.45, "nearest", True) == (
        "999.622 ml ± 0.036 ml (k = 2.14, 95.45 %)",
        "999.622",
        "0.036",
        "ml",
    )


def test_what_no_certificate_gives_is_the_procedures_largest_and_is_marked():
    budget = rows(result(plan(), 100, 0.1).points[0])
    names = ("balance", "resolution_tare", "water_temperature", "air_temperature", "humidity", "pressure")
    assert [budget[name].u for name in names] == pytest.approx([0.025, 0.005 / 3**0.5, 0.1, 0.15, 2.5, 5])
    assert all(budget[name].assumed for name in names)


def test_a_waived_coarse_balance_is_not_given_the_uncertainty_of_a_fine_one():
    assert rows(result(plan(balances=[balance(1)]), 100, 0.1).points[0])["balance"].u == 1


def test_an_entered_value_does_not_borrow_the_sensors_certificate():
    found = result(plan(), 100, 0.1, instruments=(published.DKD_SENSORS,), entered=("water",))
    budget = rows(found.points[0])
    assert (budget["water_temperature"].u, budget["air_temperature"].u) == (0.1, 0.065)
    assert "entered" in codes(found.notes)


def test_each_channel_has_its_own_balances_figures():
    scales = [balance(name="left", uncertainty_mg=0.02), balance(name="right", uncertainty_mg=0.04)]
    run = plan({**PIPETTE, "channels": 2}, balances=scales)
    measurements = delivered(run, 100, 0.1, balance="left") + delivered(
        run, 100, 0.1, balance="right", channel=2
    )
    assert [rows(point)["balance"].u for point in evaluate(run, measurements).points] == [0.01, 0.02]


@pytest.mark.parametrize(
    ("evaporation", "u_mg", "expected"),
    [
        ({}, 0.004, (0.004, False)),
        ({"method": "blank"}, 0.004, (0.004, False)),
        ({}, None, (0.015 / 3**0.5, True)),
        ({"half_width_mg": 0.003}, 0.004, (0.003 / 3**0.5, False)),
        ({"method": "stated", "rate_mg_per_s": 0.001}, 0.004, (0.015 / 3**0.5, True)),
    ],
)
def test_evaporation_is_in_every_budget(evaporation, u_mg, expected):
    run = plan(evaporation=evaporation)
    budget = rows(evaluate(run, delivered(run, 100, 0.1, u_mg=u_mg)).points[0])
    assert (budget["evaporation"].u, budget["evaporation"].assumed) == pytest.approx(expected)
    assert [row.u for row in budget.values()].count(0.004) == (1 if u_mg else 0)


def test_a_room_that_moved_more_than_the_half_widths_widens_them():
    run = plan()
    room = RoomRange(lowest=Environment(humidity_pct=40), highest=Environment(humidity_pct=56))
    budget = rows(evaluate(run, delivered(run, 100, 0.1, water_c=21.35), Context(room=room)).points[0])
    widths = [
        budget[name].u * 3**0.5 for name in ("cushion_temperature", "cushion_humidity", "humidity_drift")
    ]
    assert widths == pytest.approx([0.45, 8, 8])


def test_the_air_cushion_scales_from_the_nearest_example_unless_given():
    device = {**PIPETTE, "nominal_ul": 20}
    budget = rows(result(plan(device, air_cushion={"humidity_ul_per_pct": 0.005}), 20, 0.02).points[0])
    assert budget["cushion_temperature"].sensitivity == pytest.approx(0.038)
    assert (budget["cushion_humidity"].sensitivity, budget["cushion_humidity"].assumed) == (0.005, False)
    direct = plan({**device, "pipette_type": "D2"}, procedure="dkd-r-8-1")
    assert "cushion_temperature" not in rows(result(direct, 20, 0.02).points[0])


@pytest.mark.parametrize(
    ("device", "keys", "pct"),
    [
        (PIPETTE, {}, 0.07),
        (PIPETTE, {"handling_pct": 0.01}, 0.07),
        (PIPETTE, {"handling_pct": 0.2}, 0.2),
        (VARIABLE, {"volumes_ul": [100]}, 0.1),
    ],
)
def test_handling_is_at_least_the_procedures(device, keys, pct):
    assert rows(result(plan(device, **keys), 100, 0.1).points[0])["handling"].u == pytest.approx(pct / 3**0.5)


def test_u_at_nominal_sets_a_floor_under_the_smaller_volumes():
    run = plan(VARIABLE)
    measurements = [m for v, s in ((10, 0.01), (50, 0.01), (100, 0.9)) for m in delivered(run, v, s, v)]
    low, middle, top = evaluate(run, measurements).points
    assert [p.expanded_ul / top.expanded_ul for p in (low, middle)] == pytest.approx([0.5, 0.75])
    assert [p.uncertainty_basis for p in (low, middle, top)] == ["floor", "floor", "budget"]
    own = evaluate(run, delivered(run, 10, 2, 10) + measurements[10:]).points[0]
    assert (own.uncertainty_basis, own.expanded_ul > top.expanded_ul) == ("budget", True)


def test_the_one_third_rule_gives_way_to_the_budget_for_a_very_steady_device():
    scattered, steady = published.dkd_guide_point(0.40), published.dkd_guide_point(0.06)
    assert (scattered.one_third_met, scattered.uncertainty_basis) == (True, "repeatability")
    assert scattered.expanded_single_ul == pytest.approx(0.8, rel=1e-4)
    assert (steady.one_third_met, steady.uncertainty_basis) == (False, "budget")
    assert steady.device_u_ul == pytest.approx(math.sqrt(0.06**2 - 0.02072**2), rel=1e-3)
    assert steady.expanded_ul == pytest.approx(2 * math.hypot(0.02072, 0.06 / 10**0.5), rel=1e-3)


def test_the_meniscus_row_follows_from_bore_or_scale():
    flask = result(plan({**FLASK, "bore_mm": 20}, meniscus={"setting_mm": 0.5}), 100_000)
    assert rows(flask.points[0])["meniscus"].contribution_ul == pytest.approx(157.08 / 3**0.5, rel=1e-4)
    burette = rows(result(plan({**BURETTE, "scale_length_mm": 500}, volumes_ul=[50_000]), 50_000).points[0])
    assert [burette[name].contribution_ul for name in ("meniscus", "meniscus_zero")] == pytest.approx(
        [10 / 3**0.5] * 2
    )
    assert "no_meniscus_term" not in codes(flask.notes)


@pytest.mark.parametrize(("repeats", "pct"), [(2, 70), (3, 81), (4, 86), (9, 91), (10, 95)])
def test_a_fixed_k_claims_no_more_than_few_repeats_give(repeats, pct):
    (point,) = result(plan(procedure="dkd-guide", repeats=repeats), 100, 0.4).points
    assert point.uncertainty_basis == "repeatability"
    assert point.statement.endswith(f"(k = 2, {pct} %)")
    if repeats < 10:
        assert GTC.reporting.k_factor(repeats - 1, pct) < 2 < GTC.reporting.k_factor(repeats - 1, pct + 1)


def test_few_repeats_keep_their_95_percent_where_other_rows_dominate():
    assert result(plan(repeats=2), 100, 0.02).points[0].coverage_pct == 95
