"""Remarks, counts and expected masses that put the weighings in doubt are asked about."""

import pytest

VOLUME = "--volume 100ul"
TABLE = "No,Mass (mg)\n1,99.7\n2,99.1\n3,99.5\n"
FOOTNOTE = "\n* excluded, air bubble"


def with_column(heading, *cells):
    return "No,Mass (mg),{}\n1,99.7,{}\n2,99.1,{}\n3,99.5,{}\n".format(heading, *cells)


@pytest.mark.parametrize(
    "text",
    [
        TABLE.replace("99.1", "99.1*") + FOOTNOTE,
        TABLE.replace("99.1", "99.1¹") + "\n¹ air bubble",
        TABLE.replace("2,", "2*,") + FOOTNOTE,
        with_column("Remark", "", "*", "") + FOOTNOTE,
        with_column("Bewertung", "", "nicht gewertet", ""),
    ],
)
def test_an_excluded_weighing_is_asked_about(evaluate, text):
    asked = evaluate(text, VOLUME)
    assert asked.status == 2
    assert "--skip-rows 3" in asked.said
    assert evaluate(text, f"{VOLUME} --skip-rows 3").masses == {100: [99.7, 99.5]}


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        (TABLE + "\nNote: weighing 2 excluded", "--skip-rows 6"),
        (with_column("Dispenses", 2, 2, 2), "--column ignore=Dispenses"),
        (with_column("Dispenses per weighing", 1, 1, 2), "--column 'ignore=Dispenses per weighing'"),
        ("Dispenses per weighing,3\n\n" + TABLE, "--skip-rows 1"),
        ("Anzahl Hübe: 2\n\n" + TABLE, "--skip-rows 1"),
        ("Number of dispenses,2\n\n" + TABLE, "--skip-rows 1"),
        ("2 dispenses per weighing\n\n" + TABLE, "--skip-rows 1"),
        (with_column("Expected (mg)", 90, 90, 90), "--column 'ignore=Expected (mg)'"),
        ("Expected mass (g),0.09\n\n" + TABLE, "--column 'ignore=Expected mass (g)'"),
        ("Sollgewicht: 90 mg\n\n" + TABLE, "--column ignore=Sollgewicht"),
    ],
)
def test_the_flag_in_the_question_settles_it(evaluate, text, remedy):
    asked = evaluate(text, VOLUME)
    assert asked.status == 2
    assert remedy in asked.said
    assert evaluate(text, f"{VOLUME} {remedy}").masses == {100: [99.7, 99.1, 99.5]}


@pytest.mark.parametrize("heading", ["Weight of oil (mg)", "Weight of latex (mg)", "Xylene mass (mg)"])
def test_a_liquid_in_the_heading_is_not_taken_for_water(evaluate, heading):
    text = TABLE.replace("Mass (mg)", heading)
    assert "--liquid" in evaluate(text, VOLUME).said
    assert evaluate(text, f"{VOLUME} --liquid water").masses == {100: [99.7, 99.1, 99.5]}


@pytest.mark.parametrize(
    "text",
    [
        with_column("Remark", "", "*", "") + "\n* new tip",
        with_column("Dispenses", 1, 1, 1),
        with_column("Expected (g)", 0.1, 0.1, 0.1),
        TABLE + "\nNo values were excluded from weighings 1 to 3",
        TABLE + "\nTip discarded after weighing 2",
        TABLE.replace("No,", "Dispenses,"),
        TABLE.replace("Mass", "Mass of droplet"),
        "Number of dispenses: 3\n\n" + TABLE,
    ],
)
def test_harmless_remarks_cause_no_question(evaluate, text):
    assert evaluate(text, VOLUME).masses == {100: [99.7, 99.1, 99.5]}
