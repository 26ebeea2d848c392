from datetime import UTC, datetime

import pytest
from pydantic import ValidationError

from aliquot.metrology.errors import InputError
from aliquot.metrology.planning.plan import Plan
from aliquot.metrology.planning.steps import next_step
from tests.metrology.runs import BURETTE, FLASK, PIPETTE, VARIABLE, balance, codes, plan, spec, weighed

GAS = {"id": "G-1", "kind": "gas-burette", "nominal_ul": 50_000, "bore_mm": 10, "sealing_liquid": "water"}


def test_the_procedure_supplies_all_but_the_device():
    run = plan(VARIABLE)
    assert (run.volumes_ul, run.repeats, run.total, run.lifted) == ((10, 50, 100), 10, 30, False)
    assert (run.deviations, run.balance_unsuitable, run.decision_rule) == ((), None, "simple")
    assert Plan.model_validate_json(run.model_dump_json(), strict=True) == run


@pytest.mark.parametrize(
    ("device", "keys", "volumes_ul"),
    [
        (PIPETTE, {}, (100,)),
        (VARIABLE, {"procedure": "iso-8655-6"}, (100, 50, 10)),
        ({**VARIABLE, "minimum_ul": 20}, {}, (20, 50, 100)),
        ({**VARIABLE, "minimum_ul": 60}, {}, (60, 100)),
        ({**VARIABLE, "nominal_ul": 3}, {}, (0.3, 1.5, 3)),
        (FLASK, {}, (100_000,)),
        ({**FLASK, "marks_ul": [110_000, 100_000]}, {}, (100_000, 110_000)),
        (BURETTE, {}, (10_000, 20_000, 30_000, 40_000, 50_000)),
        ({**BURETTE, "nominal_ul": 25_000}, {}, (8300, 16_700, 25_000)),
        (
            {**BURETTE, "nominal_ul": 25_000, "scale_length_mm": 251},
            {},
            (5000, 10_000, 15_000, 20_000, 25_000),
        ),
        (BURETTE, {"lot": {"id": "L", "size": 25, "position": 4}}, (16_700, 33_300, 50_000)),
    ],
)
def test_the_test_volumes(device, keys, volumes_ul):
    run = plan(device, **keys)
    assert (run.volumes_ul, run.deviations) == (volumes_ul, ())


@pytest.mark.parametrize(
    ("device", "procedure"),
    [
        (FLASK, "ptb-21"),
        ({**PIPETTE, "pipette_type": "D2"}, "iso-8655-6"),
        ({**PIPETTE, "kind": "dispenser"}, "iso-8655-6"),
    ],
)
def test_a_device_outside_the_default_procedure_gets_one_that_covers_it(device, procedure):
    run = plan(device)
    assert (run.procedure.id, run.notes[0].code, run.lifted) == (
        procedure,
        "procedure_chosen",
        device is FLASK,
    )


@pytest.mark.parametrize(
    ("device", "keys", "expected"),
    [
        (PIPETTE, {"repeats": 4}, ["fewer_repeats"]),
        (PIPETTE, {"repeats": 12}, []),
        (VARIABLE, {"volumes_ul": [100, 50, 20]}, ["fewer_volumes"]),
        (VARIABLE, {"volumes_ul": [100, 50, 20, 10]}, []),
        (VARIABLE, {"volumes_ul": [30], "procedure": "dkd-guide"}, []),
        (BURETTE, {"volumes_ul": [25_000, 50_000]}, ["fewer_volumes"]),
        (BURETTE, {"volumes_ul": [25_000], "procedure": "iso-4787"}, []),
        ({**PIPETTE, "channels": 8}, {"channels": [1, 8]}, ["fewer_channels"]),
        (PIPETTE, {"override": {"reason": "Dry winter", "waives": ["humidity"]}}, ["override"]),
        (FLASK, {"procedure": "dkd-r-8-1"}, ["procedure_scope"]),
        ({**FLASK, "nominal_ul": 5e6}, {"procedure": "iso-4787"}, ["procedure_scope"]),
        (PIPETTE, {"procedure": "iso-8655-6", "tips": {"change_every": 10}}, ["tip_changes"]),
        (
            FLASK,
            {"liquid": {"conductivity_us_per_cm": 6, "days_in_use": 8}},
            ["water_conductivity", "water_age"],
        ),
        ({**FLASK, "kind": "micro-azotometer"}, {"liquid": {}}, ["mercury_expected"]),
        (PIPETTE, {"balances": [balance(uncertainty_mg=0.03, k=1)]}, ["balance_uncertainty"]),
        (FLASK, {"balances": [balance(10, repeatability_mg=21)]}, ["balance_repeatability"]),
    ],
)
def test_departures_are_listed(device, keys, expected):
    assert codes(plan(device, **keys).deviations) == expected


def test_acclimatising_is_checked_across_time_zones():
    started = datetime(2026, 3, 2, 10, tzinfo=UTC)
    assert plan(arrived="2026-03-02T09:00:00+01:00", started=started).deviations == ()
    (short,) = plan(arrived="2026-03-02T09:00:10+01:00", started=started).deviations
    assert short.text == "The device was in the room for 1.99 h; the procedure asks for 2 h."


@pytest.mark.parametrize(
    ("device", "keys", "coarsest_mg"),
    [
        ({**PIPETTE, "nominal_ul": 10}, {}, 0.001),
        ({**VARIABLE, "nominal_ul": 20}, {}, 0.01),
        ({**PIPETTE, "nominal_ul": 200}, {}, 0.1),
        ({**PIPETTE, "nominal_ul": 10_000}, {}, 0.1),
        (PIPETTE, {"procedure": "dkd-guide"}, 0.01),
        (VARIABLE, {"procedure": "dkd-guide", "volumes_ul": [100, 10]}, 0.001),
        ({**FLASK, "nominal_ul": 50_000}, {"procedure": "ptb-21"}, 20),
        (FLASK, {"procedure": "iso-4787"}, 10),
    ],
)
def test_the_coarsest_balance_allowed(device, keys, coarsest_mg):
    assert plan(device, balances=[balance(coarsest_mg)], **keys).balance_unsuitable is None
    run = plan(device, balances=[balance(coarsest_mg), balance(coarsest_mg * 1.1, "old")], **keys)
    assert f"needs {coarsest_mg} mg or finer" in run.balance_unsuitable
    assert [(d.code, d.values["instrument"]) for d in run.deviations] == [("balance_readability", "old")]


def test_the_tropical_reference_temperature_moves_the_room():
    limits = plan(reference_c=27).room_limits
    assert (limits.air_min_c, limits.air_max_c, limits.humidity_max_pct) == (27, 32, 60)


def test_glassware_of_unknown_glass_says_what_was_assumed():
    run = plan({"id": "F", "kind": "flask", "nominal_ul": 100_000})
    assert (run.conversion.gamma_ppm_per_k, run.conversion.gamma_half_width_ppm_per_k) == (9.9, 17.1)
    assert {"material_assumed", "limits_need"} <= set(codes(run.notes))


def test_what_is_weighed_with_mercury():
    small = {"id": "P", "kind": "one-mark-pipette", "nominal_ul": 10}
    assert plan(small).conversion.liquid.name == "water"
    assert plan({**small, "adjustment": "In"}).conversion.liquid.name == "mercury"
    azotometer = plan({**small, "kind": "micro-azotometer", "nominal_ul": 1500}).conversion
    assert (azotometer.liquid.name, azotometer.correction_ul) == ("mercury", -1)


def test_when_a_gas_burette_is_corrected():
    assert plan(GAS).conversion.correction_ul == 0
    assert plan(GAS, meniscus={"inverted": True}).conversion.correction_ul == -136
    assert plan({**GAS, "sealing_liquid": "mercury"}).conversion.correction_ul == -21


@pytest.mark.parametrize(
    ("device", "keys", "words"),
    [
        (PIPETTE, {"procedure": "iso"}, "Choose from dkd-r-8-1, "),
        (PIPETTE, {"volumes_ul": [1000]}, "1000 µl is more than the device's 100 µl"),
        (PIPETTE, {"volumes_ul": [50, 50]}, "twice"),
        (PIPETTE, {"channels": [2]}, "from 1 to 1"),
        ({**VARIABLE, "channels": 384}, {"repeats": 11}, "12672 measurements"),
        (PIPETTE, {"liquid": {"name": "oil"}}, "unknown"),
        (PIPETTE, {"liquid": {"density_kg_m3": 790}}, "formula"),
        ({**VARIABLE, "minimum_ul": 200}, {}, "minimum_ul"),
        ({**FLASK, "material": "wood"}, {}, "soda-lime"),
        ({**FLASK, "channels": 2}, {}, "one channel"),
        (FLASK, {"air_cushion": {}}, "type A"),
        (FLASK, {"meniscus": {"inverted": True}}, "gas burettes"),
        (PIPETTE, {"meniscus": {}}, "glassware"),
        (FLASK, {"lot": {"id": "L", "size": 5, "position": 1}}, "for burettes"),
        (BURETTE, {"lot": {"id": "L", "size": 5, "position": 6}}, "in a lot of 5"),
        ({**GAS, "bore_mm": None}, {"meniscus": {"inverted": True}}, "bore_mm"),
        (GAS, {"liquid": {"name": "mercury"}}, "No meniscus correction"),
    ],
)
def test_a_request_that_cannot_be_meant_is_refused(device, keys, words):
    with pytest.raises(InputError, match=words):
        plan(device, **keys)


@pytest.mark.parametrize(
    "keys",
    [
        {"repeets": 3},
        {"repeats": True},
        {"repeats": "10"},
        {"volumes_ul": []},
        {"volumes_ul": [float("nan")]},
        {"notes": "x" * 2001},
        {"arrived": "2026-03-02T09:00:00"},
        {"override": {"reason": "x", "waives": ["everything"]}},
        {"limits": {}},
        {"limits": {"systematic_ul": 1, "systematic_pct": 1}},
        {"evaporation": {"method": "stated"}},
        {"evaporation": {"rate_mg_per_s": 0.001}},
        {"evaporation": {"loss_mg": 0.01}},
        {"air_cushion": {"use_pressure_hpa": 750}},
    ],
)
def test_the_model_refuses(keys):
    with pytest.raises(ValidationError):
        spec(**keys)


def walk(run, channel=None):
    made, steps = [], []
    while step := next_step(run, made, channel):
        steps.append(step)
        made += weighed([1], step.target_ul, len(made) + 1, channel=step.channel, direction=step.direction)
    return steps, made


def test_steps_go_by_volume_then_channel_then_repeat():
    run = plan({**VARIABLE, "channels": 2}, volumes_ul=[10, 100], repeats=2, weighing="draw-return")
    steps, _ = walk(run)
    assert [(s.target_ul, s.channel, s.repeat, s.direction) for s in steps] == [
        (v, c, r, d) for v in (10, 100) for c in (1, 2) for r in (1, 2) for d in ("removed", "added")
    ]
    assert [s.wettings for s in steps] == [5, 0, 0, 0] * 4
    assert steps[0].prompt.startswith(
        "Channel 1. Set 10 µl. Wet the tip 5 times. Aspirate with the tip 2 to 3 mm"
    )
    assert steps[1].prompt == "Channel 1. Dispense the 10 µl back into the vessel."
    assert walk(run, channel=2)[0] == [s for s in steps if s.channel == 2]


def test_a_discarded_measurement_is_made_again_at_its_volume():
    run = plan(VARIABLE, repeats=2)
    _, made = walk(run)
    made[0] = made[0].model_copy(update={"discarded": True})
    step = next_step(run, made)
    assert (step.target_ul, step.repeat, step.wettings) == (10, 2, 5)
    assert step.prompt.startswith("Set 10 µl.")


def test_iso_8655_changes_the_tip_after_five_deliveries():
    steps, _ = walk(plan(procedure="iso-8655-6"))
    assert [(s.repeat, s.wettings) for s in steps if s.change_tip] == [(1, 5), (6, 5)]
    assert not any(s.change_tip for s in walk(plan())[0])


@pytest.mark.parametrize(
    ("device", "ending", "mass_mg"),
    [
        (
            {**PIPETTE, "nominal_ul": 5000},
            "3 to 6 mm deep, and wait 3 s. Deliver 5 ml into the vessel.",
            4985.8,
        ),
        (FLASK, "Weigh the device dry, then filled with water to the 100 ml mark.", 99_715),
        (BURETTE, "Deliver 10 ml into the vessel, and wait 30 s.", 9971.5),
        ({**BURETTE, "class": "A"}, "and wait 3 s.", 9971.5),
        ({**BURETTE, "waiting_time_s": 5}, "and wait 5 s.", 9971.5),
        ({**FLASK, "kind": "micro-azotometer", "nominal_ul": 500}, "mercury to the 100 µl mark.", 1368.2),
    ],
)
def test_prompts_and_expected_masses(device, ending, mass_mg):
    step = next_step(plan(device), [])
    assert step.prompt.endswith(ending)
    assert step.expected_mg == pytest.approx(mass_mg, rel=1e-4)


def test_each_mark_of_a_cylinder_starts_from_dry_and_each_of_a_burette_from_zero():
    steps, _ = walk(plan({**FLASK, "kind": "cylinder", "division_ul": 1000}))
    assert [step.prompt.startswith("Empty and dry the device.") for step in steps] == [False, True, True]
    assert all("to the zero mark" in step.prompt for step in walk(plan(BURETTE))[0])
