"""Tables that can be read in more than one way are asked about, and the flags of the question settle them."""

import pytest

V100 = "--volume 100ul"
GOOD, SHORT = [99.7, 99.8, 99.5], [95.1, 95.3, 95.2]


def table(masses, header="No,Mass (mg)", suffix=""):
    return header + "".join(f"\n{n},{mass}{suffix}" for n, mass in enumerate(masses, 1)) + "\n"


def grouped(heading, first, second):
    rows = [f"{first},{mass}" for mass in GOOD] + [f"{second},{mass}" for mass in SHORT]
    return "\n".join([f"{heading},Mass (mg)", *rows])


QUESTIONS = {
    "stages": (grouped("Stage", "as found", "as left"), "--stage as-found", GOOD),
    "stages under any heading": (grouped("Foo", "after repair", "on arrival"), "--stage as-left", GOOD),
    "devices": (grouped("Pipette no", 1, 2), "--id 1", GOOD),
    "days": (grouped("Datum", "2.3.2026", "3.3.2026"), "--date 2026-03-02", GOOD),
    "days in timestamps": (
        grouped("Timestamp", "2026-03-02 10:00", "2026-04-02 10:00"),
        "--date 2026-03-02",
        GOOD,
    ),
    "balances": (grouped("Balance", "old", "new"), "--where Balance=old", GOOD),
    "liquids": (grouped("Liquid", "H2O", "ethanol"), "--liquid water", GOOD),
    "vessels": (grouped("Vessel no", 1, 2), "--where 'Vessel no=1'", GOOD),
    "words": (grouped("Technique", "forward", "reverse"), "--where Technique=forward", GOOD),
    "numbers": (grouped("Speed", 10, 20), "--where Speed=10", GOOD),
    "runs": (grouped("Run", 1, 2), "--where Run=1", GOOD),
    "before and after": (grouped("When", "before", "after"), "--where When=before", GOOD),
    "operators": (grouped("Operator", "AB", "CD"), "--where Operator=AB", GOOD),
    "models": (grouped("Model", "Swift", "Brisk"), "--where Model=Swift", GOOD),
    "notes": (grouped("Note", "old seal", "new seal"), "--pool", GOOD + SHORT),
    "captions": (f"Monday\n{table(GOOD)}\nTuesday\n{table(SHORT)}", "--pool", GOOD + SHORT),
    "a caption for the second table": (f"{table(GOOD)}\nNew seal\n{table(SHORT)}", "--skip-rows 6-10", GOOD),
    "a setting above each table": (
        f"Speed,10\n{table(GOOD)}\nSpeed,20\n{table(SHORT)}",
        "--pool",
        GOOD + SHORT,
    ),
    "two tables that differ": (f"{table(GOOD)}\n{table(SHORT)}", "--pool", GOOD + SHORT),
    "stages above the row numbers": (
        "As found,Mass (mg),,As left,Mass (mg)\n1,99.7,,1,95\n2,99.8,,2,95\n3,99.5,,3,96",
        "--stage as-found",
        GOOD,
    ),
    "days above the row numbers": (
        "Day 1,Mass (mg),,Day 2,Mass (mg)\n1,99.7,,1,99.5\n2,99.8,,2,99.6",
        "--pool",
        [99.7, 99.8, 99.5, 99.6],
    ),
    "people's rows": (
        "Student,W1 (mg),W2 (mg),W3 (mg)\nAnn,99.7,99.8,99.5\nBen,95,95,96",
        "--where Student=Ann",
        GOOD,
    ),
    "before and after across": (
        "Before (mg),After (mg)\n95,99.7\n95,99.8\n96,99.5",
        "--column 'mass=After (mg)'",
        GOOD,
    ),
    "a column that says what counts": (
        "Mass (mg),Use\n99.7,yes\n50,no\n99.8,yes",
        "--where Use=yes",
        GOOD[:2],
    ),
    "people's columns": (
        "Ann (mg),Ben (mg)\n99.7,95.1\n99.8,95.3\n99.5,95.2",
        "--column 'mass=Ann (mg)'",
        GOOD,
    ),
    "a column like the weighings": (
        "Mass (mg),Foo\n99.7,95.9\n99.8,95.3\n99.5,95.2",
        "--column ignore=Foo",
        GOOD,
    ),
    "a row to be left out": (
        "Mass (mg),Note\n99.7,\n80,bubble: discard\n99.8,\n99.5,",
        "--skip-rows 3",
        GOOD,
    ),
    "a blank": ("Step,Mass (mg)\n1,99.7\n2,99.8\nblank,0.1\n3,99.5", "--skip-rows 4", GOOD),
    "a row with an odd label": (f"{table(GOOD)}Xq,99.1", "--skip-rows 5", GOOD),
    "a mean without a label": ("Mass (mg)\n99.7\n99.8\n99.5\n\n99.67", "--skip-rows 6", GOOD),
    "one cell in grams": (table([99.7, 0.0998, 99.5]), "--readings net", [99.7, 0.0998, 99.5]),
    "a second table": (f"{table(GOOD)}\n{table([49.8, 49.9, 49.7], 'No,Foo')}", "--column ignore=Foo", GOOD),
    "columns of one heading that clearly differ": (
        "Mass (mg),Mass (mg)\n99.7,95.1\n99.8,95.3\n99.5,95.2",
        "--column ignore=B",
        GOOD,
    ),
    "a column for each pipette": (
        "100 µl pipette (mg),50 µl pipette (mg)\n99.7,49.8\n99.8,49.9\n99.5,49.7",
        "--column mass=A",
        GOOD,
    ),
    "the readings of a scale": (
        "Start (ml),End (ml),Mass (mg)\n0,0.101,99.7\n0.101,0.2,99.8\n0.2,0.3,99.5",
        "--column ignore=A",
        GOOD,
    ),
    "a gap": ("No,Mass (mg)\n1,99.7\n2,\n3,99.8\n4,99.5", "--skip-rows 3", GOOD),
    "totals that may start at zero": ("Mass (mg)\n90\n189.7\n289.5\n389", "--readings totals", GOOD),
    "no unit": ("Tip A\n99.7\n99.8\n99.5", "--unit mg", GOOD),
    "a liquid in the title": (f"Tips rinsed with ethanol\n\n{table(GOOD)}", "--liquid water", GOOD),
    "a density": (table(GOOD, "No,Mass (mg),Density", ",0.789"), "--column ignore=Density", GOOD),
    "an unsettled line": ("S S 0.0997 g\nS D 0.0500 g\nS S 0.0998 g\nS S 0.0995 g", "--skip-rows 2", GOOD),
    "eight bare columns": ("1,2,3,4,5,6,7,8\n" + "99.7 mg," * 7 + "99.7 mg", "--pool", [99.7] * 8),
    "two volumes without headings": (
        "Rep 1 (mg),Rep 2 (mg)\n99.7,70\n99.8,70.1",
        "--readings net",
        [99.7, 99.8, 70, 70.1],
    ),
}


@pytest.mark.parametrize(("text", "answer", "masses"), QUESTIONS.values(), ids=QUESTIONS)
def test_a_question_names_the_flag_that_settles_it(evaluate, text, answer, masses):
    asked = evaluate(text, V100)
    assert (asked.status, asked.result) == (2, None), asked.said
    assert answer.split()[0] in asked.said
    assert evaluate(text, f"{V100} {answer}").masses == {100: masses}


def test_a_question_shows_the_headings_and_the_roles(evaluate):
    text = "Foo,Baz\n12,12.0997\n13,13.0998"
    said = evaluate(text, V100).said
    assert 'Headings found: "Foo", "Baz"' in said
    assert "Roles for --column: mass, tare, gross" in said
    assert evaluate(text, f"{V100} --column tare_g=foo --column gross_g=B").masses == {100: [99.7, 99.8]}


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        (grouped("Stage", "as left", "as left"), "--stage as-found", "there are none as-found"),
        (
            "Volume [ml],Weight [g]\n1,0.997\n1,0.998\n0.5,0.499",
            "--volume 1ml",
            "not among the run's volumes",
        ),
        (f"Test volume (µl),100\n{table(GOOD)}", "--volume 50ul", "not among the run's volumes"),
        (f"8-channel pipette\n\n{table(GOOD)}", V100, "Add a column channel"),
        (f"Multichannel pipette\n\n{table(GOOD)}", V100, "no weighing names its channel"),
        (table(GOOD, "No,Mass (mg),Liquid", ",toluene"), V100, "'toluene' is unknown"),
        (table(GOOD, "No,Mass (mg),Loss (mg)", ",-0.1"), V100, "without a minus sign"),
        (table([99.7, "99.8x", 99.5]), V100, 'row 3, column "Mass (mg)": "99.8x"'),
        ("Mass (mg)\n99.7\nn/a\n99.8", V100, "--skip-rows 3"),
        ("Mass (mg)\nn/a\n99.7\n99.8", V100, "--skip-rows 2"),
        (table(GOOD), f"{V100} --column mass=Foo", 'there is no column "Foo"'),
        (table(GOOD), f"{V100} --column heft=No", '"heft" is not a role'),
        ("Target (µl);Mass (mg)\n1,000;1,002\n1,000;1,003", "", "--decimal"),
    ],
)
def test_what_contradicts_itself_is_refused(evaluate, text, flags, words):
    outcome = evaluate(text, flags if "--volume" in flags or not flags else f"{V100} {flags}")
    assert (outcome.status, outcome.result) == (2, None)
    assert words in outcome.said


def test_a_plain_temperature_is_the_one_that_is_missing(evaluate):
    text, rest = table(GOOD, "No,Mass (mg),Temp", ",22.4"), f"{V100} --humidity 54 --pressure 1007"
    assert "--column water=Temp" in evaluate(text, rest, room=False).said
    first = evaluate(text, f"{rest} --air 22", room=False).result["measurements"][0]
    assert (first["water_c"], first["air_c"]) == (22.4, 22)


def test_each_gives_one_result_for_each_device_and_stage(evaluate):
    tests = {"P-1,as found": GOOD, "P-2,as found": SHORT, "P-2,as left": GOOD}
    rows = [f"{labels},{mass}" for labels, masses in tests.items() for mass in masses]
    results = evaluate("\n".join(["Pipette,Stage,Mass (mg)", *rows]), f"{V100} --each").result
    assert [(r["device"]["id"], r["stage"], r["verdict"], r["points"][0]["n"]) for r in results] == [
        ("P-1", "as-found", "pass", 3),
        ("P-2", "as-found", "fail", 3),
        ("P-2", "as-left", "pass", 3),
    ]


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (table([78.9, 79], "No,Mass (mg),Solvent", ",EtOH"), ""),
        (table([78.9, 79], "No,Ethanol (mg)"), ""),
        (f"Flüssigkeit:,Ethanol\n{table([78.9, 79])}", ""),
        (table([78.9, 79]), "--liquid ETHANOL"),
    ],
)
def test_another_liquid_is_not_computed_as_water(evaluate, text, flags):
    result = evaluate(text, f"{V100} {flags}").result
    assert result["measurements"][0]["z_ul_per_mg"] == pytest.approx(1.2702, abs=2e-4)


def test_the_result_keeps_what_was_read_as_what(evaluate):
    outcome = evaluate(f"Serial no,K1\n{table(GOOD, 'No,Weight (mg),Foo', ',x')}Mean,99.67", V100)
    reading = outcome.result["table_reading"]
    for parts in (("Weight (mg)", "mass"), ("Serial no", "K1"), ("not used", "Foo"), ("summar", "6")):
        assert any(all(part in line for part in parts) and line in outcome.said for line in reading), parts
