"""The volume that was set and the liquid count wherever the table gives them, in whatever words."""

import pytest

NOMINAL = "--nominal 100ul"


@pytest.mark.parametrize(
    "text",
    [
        "Portion (µl),Mass (mg)\n90,99.7\n90,99.5",
        "aspirate_vol_ml,Mass (mg)\n0.09,99.7\n0.09,99.5",
        "Portion,Mass\n90 µl,99.7 mg\n90 µl,99.5 mg",
        "Dial,Mass (mg)\n90,99.7\n90,99.5",
        "Setting,90\n\nNo,Mass (mg)\n1,99.7\n2,99.5",
        "Volume: 90 µl\n\nNo,Mass (mg)\n1,99.7\n2,99.5",
    ],
)
def test_a_setting_counts_although_the_nominal_volume_fits_better(evaluate, text):
    outcome = evaluate(text, NOMINAL)
    assert outcome.masses == {90: [99.7, 99.5]}
    assert outcome.result["verdict"] == "fail"


@pytest.mark.parametrize("column", ["Air gap (µl),5,5", "Foo (µl),100.1,99.9"])
def test_other_volumes_are_no_settings(evaluate, column):
    text = "{},Mass (mg)\n{},99.7\n{},99.5".format(*column.split(","))
    assert evaluate(text, NOMINAL).masses == {100: [99.7, 99.5]}


def test_rows_with_different_expected_masses_are_not_pooled(evaluate):
    text = "Expected (g),Weight (g)\n0.1,0.0997\n0.05,0.0498\n0.1,0.0995\n0.05,0.0497"
    assert "--column 'target=Expected (g)'" in evaluate(text, NOMINAL).said
    assert evaluate(text, f"{NOMINAL} --column target=A").masses == {100: [99.7, 99.5], 50: [49.8, 49.7]}


@pytest.mark.parametrize(
    "text",
    [
        "Solution,Mass (mg)\nmix 4,99.7\nmix 4,99.5",
        "Mass of brine (mg)\n99.7\n99.5",
        "Test liquid: mix 4\n\nMass (mg)\n99.7\n99.5",
        "Specific gravity,1.04\n\nMass (mg)\n99.7\n99.5",
    ],
)
def test_another_liquid_is_not_taken_for_water(evaluate, text):
    outcome = evaluate(text, NOMINAL)
    assert outcome.status == 2
    assert "--liquid" in outcome.said


@pytest.mark.parametrize(
    "text",
    [
        "m1 (g),m2 (g),m3 (g)\n8.1000,8.1997,0.0997\n8.3000,8.3995,0.0995",
        "Mass (± 0.1 mg)\n99.7\n99.5",
        "Mass\n99.7 ± 0.1 mg\n99.5 ± 0.1 mg",
    ],
)
def test_the_notation_of_a_lab_course(evaluate, text):
    assert evaluate(text, NOMINAL).masses == {100: [99.7, 99.5]}


def test_a_pipette_that_is_named_after_its_largest_volume_needs_no_nominal(evaluate):
    text = "Pipette,Volume (µl),Rep 1 (mg),Rep 2 (mg)\n{0},200,199.5,199.3\n{0},20,19.9,19.8"
    assert evaluate(text.format("P200")).result["device"]["nominal_ul"] == 200
    assert "--nominal" in evaluate(text.format("P1000")).said


def test_letter_case_does_not_tell_liquids_apart(evaluate):
    assert evaluate("Liquid,Mass (mg)\nEthanol,78.7\nethanol,78.6", NOMINAL).masses == {100: [78.7, 78.6]}
