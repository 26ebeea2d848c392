"""The rows that a budget must not leave out."""

import math
import random

import pytest

from aliquot.metrology import (
    Context,
    evaluate,
)
from aliquot.metrology.evaluation.evaluator import evaluate_point
from aliquot.metrology.traceability import SensorCalibration, SensorRecord
from tests.metrology.runs import (
    BURETTE,
    FLASK,
    PIPETTE,
    ROBOT,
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

ROOT_3 = math.sqrt(3)
ALL = ("air", "water", "humidity", "pressure")


def every_volume(run, **context):
    made = [m for ul in run.volumes_ul for m in delivered(run, ul, ul / 2000, ul)]
    return evaluate(run, made, Context(**context))


@pytest.mark.parametrize("procedure", ["iso-8655-6", "ptb-21", "iso-23783-2"])
def test_a_hand_held_pipette_has_handling_and_an_air_cushion_at_its_test_volume(procedure):
    budget = rows(every_volume(plan(VARIABLE, procedure=procedure, volumes_ul=[50], repeats=10)).points[0])
    assert (budget["handling"].u * ROOT_3, budget["handling"].assumed) == (pytest.approx(0.05), True)
    assert budget["cushion_temperature"].sensitivity == pytest.approx(0.11)


def test_under_iso_8655_6_the_labs_own_handling_may_be_smaller():
    row = rows(result(plan(procedure="iso-8655-6", handling_pct=0.03), 100, 0.1).points[0])["handling"]
    assert (row.u * ROOT_3, row.assumed) == (pytest.approx(0.03), False)


@pytest.mark.parametrize(
    ("device", "procedure"),
    [(PIPETTE, "dkd-guide"), ({**ROBOT, "channels": 1}, None), ({**ROBOT, "channels": 1}, "dkd-r-8-1")],
)
def test_budgets_without_a_hand(device, procedure):
    budget = rows(every_volume(plan(device, procedure=procedure)).points[0])
    assert [name for name in budget if name.startswith(("handling", "cushion"))] == []


@pytest.mark.parametrize(("humidity_pct", "half_width"), [(20, 30), (47, 5), (58, 8)])
def test_humidity_away_from_50_per_cent_widens_the_cushion(humidity_pct, half_width):
    run = plan()
    point = evaluate(run, delivered(run, 100, 0.1, humidity_pct=humidity_pct)).points[0]
    assert rows(point)["cushion_humidity"].u * ROOT_3 == pytest.approx(half_width)


def test_the_partial_volumes_get_75_and_50_per_cent_of_u_at_nominal():
    low, middle, top = every_volume(plan({**VARIABLE, "nominal_ul": 1000})).points
    assert [p.expanded_ul / top.expanded_ul for p in (low, middle)] == pytest.approx([0.5, 0.75])
    assert low.expanded_pct == pytest.approx(low.expanded_ul)


def test_a_partial_volume_tested_alone_gets_no_smaller_u():
    alone = every_volume(plan(VARIABLE, volumes_ul=[10])).points[0]
    assert alone.expanded_ul > every_volume(plan(VARIABLE)).points[0].expanded_ul


def test_a_point_finished_before_the_nominal_volume_has_nearly_its_final_u():
    run = plan(VARIABLE)
    early = evaluate_point(run, delivered(run, 10, 0.005, 10), Context(), (10, 1, "added"))
    assert early.expanded_ul == pytest.approx(every_volume(run).points[0].expanded_ul, rel=0.05)


@pytest.mark.parametrize(
    ("device", "keys", "half_width_ul"),
    [
        (FLASK, {}, 25),
        ({**FLASK, "class": "B"}, {}, 25),
        ({**FLASK, "class": None}, {}, 25),
        (FLASK, {"limits": {"systematic_ul": 10}}, 25),
        (FLASK, {"meniscus": {"setting_mm": 0.3}}, 75),
        ({**BURETTE, "nominal_ul": 25_000, "division_ul": None}, {"volumes_ul": [25_000]}, 12.5),
        ({**FLASK, "nominal_ul": 110_000}, {"limits": {"systematic_ul": 120}}, 30),
    ],
)
def test_without_a_bore_the_meniscus_is_a_quarter_of_the_class_a_limit(device, keys, half_width_ul):
    found = every_volume(plan(device, **keys))
    row = rows(found.points[0])["meniscus"]
    assert (row.contribution_ul * ROOT_3, row.assumed) == (pytest.approx(half_width_ul), True)
    assert values(found, "meniscus_assumed") == {"half_width_ul": half_width_ul}


def test_without_a_bore_or_a_limit_u_is_called_incomplete():
    assert "no_meniscus_term" in codes(every_volume(plan({**FLASK, "nominal_ul": 110_000})).notes)


def test_one_filling_takes_the_pooled_repeatability():
    toml = (
        'budget.pooled_repeatability = [{ kind = "burette", sd_ul = 1, dof = 5 }, { sd_ul = 12, dof = 30 }]'
    )
    catalogue = changed("ptb-21", toml)
    for keys, expected in (({}, (12, 30)), ({"pooled_repeatability": {"sd_ul": 8, "dof": 20}}, (8, 20))):
        found = every_volume(plan(FLASK, catalogue=catalogue, **keys))
        row = rows(found.points[0])["repeatability"]
        assert (row.u, row.dof) == expected
        assert (values(found, "pooled_repeatability"), values(found, "no_repeatability")) == (
            {"sd_ul": row.u},
            None,
        )
    assert rows(result(plan(FLASK, catalogue=catalogue, repeats=4), 100_000, 6).points[0])[
        "repeatability"
    ].u == pytest.approx(3)


def test_the_one_third_rule_leaves_out_only_the_weighing():
    found = result(plan({**FLASK, "bore_mm": 13}, procedure="dkd-guide"), 100_000, 15)
    (point,) = found.points
    kept = [row for row in point.budget if row.counted]
    assert [row.name for row in kept] == ["expansion", "device_temperature", "meniscus", "repeatability"]
    assert point.expanded_ul == pytest.approx(2 * math.hypot(13.273 / ROOT_3, 15 / 10**0.5), rel=1e-3)
    assert "weighing_left_out" in codes(found.notes)


def test_u_is_never_stated_below_the_labs_smallest():
    toml = "budget.smallest_uncertainty = [{ up_to_ul = 10, expanded_ul = 0.2 }, { expanded_pct = 0.3 }]"
    found = every_volume(plan(VARIABLE, catalogue=changed("dkd-r-8-1", toml)))
    assert [p.expanded_ul for p in found.points] == pytest.approx([0.2, 0.225, 0.3])
    assert {"smallest_uncertainty", "uncertainty_floor"} <= set(codes(found.notes))


def test_the_labs_own_rows_enter_the_budget():
    toml = """budget.own_rows = [
        { kind = "flask", label = "A", width_ul = 9 }, { label = "Tips", width_ul = 0.1, width_pct = 0.2 }
    ]"""
    plain, point = (result(plan(catalogue=c), 100, 0.1).points[0] for c in (None, changed("dkd-r-8-1", toml)))
    assert [row.label for row in point.budget if row.name.startswith("own")] == ["Tips"]
    assert point.u_ul**2 - plain.u_ul**2 == pytest.approx(0.3**2 / 3)


@pytest.mark.parametrize(("mass_mg", "expanded_mg"), [(5, 0.02), (55, 0.04), (200, 0.12)])
def test_a_balances_uncertainty_follows_the_load(mass_mg, expanded_mg):
    run = plan(balances=[balance(uncertainty_by_load=((0.01, 0.02), (0.1, 0.06)))])
    row = rows(evaluate(run, weighed([mass_mg] * 2)).points[0])["balance"]
    assert (row.u, row.assumed) == (pytest.approx(expanded_mg / 2), False)
    assert codes(run.deviations) == ["balance_uncertainty"]


def test_a_sensor_with_two_certificates_has_the_worse_uncertainty():
    old, new = (
        SensorRecord(id="s", measures=("water",), calibration=SensorCalibration(water_uncertainty_k=u))
        for u in (0.18, 0.02)
    )
    assert rows(result(plan(), 100, 0.1, instruments=(old, new)).points[0])["water_temperature"].u == 0.09


def test_one_stated_temperature_may_hide_the_drift_that_the_procedure_allows():
    row = rows(result(plan(procedure="iso-8655-6"), 100, 0.1, entered=ALL).points[0])[
        "water_temperature_drift"
    ]
    assert (row.u * ROOT_3, row.assumed) == (pytest.approx(0.5), True)


def test_typed_masses_show_the_digit_of_a_balance_that_is_not_named():
    run = plan({**PIPETTE, "nominal_ul": 10})
    found = evaluate(run, weighed([9.9, 10.0, 10.0, 9.9, 10.0], 10), Context(typed=True))
    assert rows(found.points[0])["resolution_tare"].u == pytest.approx(0.05 / ROOT_3)
    assert values(found, "coarse_readings") == {"readability_mg": 0.1, "required_mg": 0.001}


def known_case(rng):
    """A run whose equipment and room are within what its procedure allows, and each fact known about it."""
    if glass := rng.random() < 0.4:
        # The bores are the widest that make the meniscus a quarter of the limit.
        nominal_ul, bore_mm = rng.choice([(50_000, 13.8), (100_000, 17.8), (1_000_000, 35.6)])
        device = {"id": "F", "kind": "flask", "nominal_ul": nominal_ul}
        facts = {
            "bore_mm": bore_mm * rng.uniform(0.6, 1),
            "class": rng.choice("AB"),
            "material": rng.choice(["duran", "soda-lime"]),
        }
        keys = {"procedure": rng.choice(["ptb-21", "iso-4787", "dkd-guide"]), "repeats": 10}
    else:
        device = {**VARIABLE, "nominal_ul": rng.choice([10, 100, 1000])}
        keys = {"procedure": rng.choice(["dkd-r-8-1", "iso-8655-6", "dkd-guide"])}
        facts = {"handling_pct": rng.uniform(0.01, 0.1)} if keys["procedure"] == "iso-8655-6" else {}
    run = plan(device | (facts if glass else {}), **keys)
    demand, sensors = run.balance_demand, run.procedure.budget.sensors
    share = 1 if sensors.distribution == "normal" else 2 / ROOT_3
    units = {"air": "k", "water": "k", "humidity": "pct", "pressure": "hpa"}
    certificate = {f"{q}_uncertainty_{units[q]}": sensors.of(q) * share * rng.random() for q in ALL}
    return (
        device,
        keys,
        facts
        | {
            "balance": demand.readability_mg * rng.choice([0.1, 1]),
            "balance certificate": demand.readability_mg * rng.uniform(0.1, 2),
            "sensors": SensorCalibration(**certificate),
            "room log": (run.room_limits.air_span_k or 0) * rng.random(),
            "evaporation": run.procedure.budget.evaporation[0].half_width_mg * rng.random(),
            **({} if glass else {"nominal volume": True}),
        },
    )


def expanded_ul(device, keys, facts):
    device = device | {key: facts[key] for key in ("bore_mm", "class", "material") if key in facts}
    volumes_ul = [device["nominal_ul"] / (1 if device["kind"] == "flask" else 2)]
    keys = keys | {
        "volumes_ul": volumes_ul + ([device["nominal_ul"]] if "nominal volume" in facts else []),
        "handling_pct": facts.get("handling_pct"),
        "evaporation": {"half_width_mg": facts.get("evaporation")},
    }
    certified_mg = facts.get("balance certificate")
    scales = [balance(facts["balance"], uncertainty_mg=certified_mg)] if "balance" in facts else []
    run = plan(device, balances=scales, **keys)
    made = [m for ul in run.volumes_ul for m in delivered(run, ul, ul / 20_000, ul)]
    if "room log" not in facts:
        return evaluate(run, made, Context(entered=ALL)).points[0].expanded_ul
    room = {"lowest": {"air_c": 21.8 - facts["room log"]}}
    sensors = [SensorRecord(id="s", measures=ALL, calibration=facts["sensors"])] if "sensors" in facts else []
    return evaluate(run, made, Context(room=room, instruments=sensors)).points[0].expanded_ul


def test_knowing_less_never_gives_a_smaller_u():
    rng = random.Random(16)
    for _ in range(60):
        device, keys, facts = known_case(rng)
        before_ul = expanded_ul(device, keys, facts)
        for forgotten in rng.sample(list(facts), len(facts)):
            del facts[forgotten]
            after_ul = expanded_ul(device, keys, facts)
            assert after_ul >= before_ul * (1 - 1e-4), (device, keys, forgotten, facts)
            before_ul = after_ul
