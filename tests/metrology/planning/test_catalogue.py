import pytest

from aliquot.metrology.errors import InputError
from aliquot.metrology.planning.catalogue import Catalogue
from tests.metrology.runs import BURETTE, FLASK, PIPETTE, VARIABLE, plan


def extended(text):
    return Catalogue.built_in().extended(text, "lab.toml")


def limits(target_ul=None, catalogue=None, **device):
    run = plan({**PIPETTE, **device}, catalogue=catalogue)
    return run.limits and run.limits.at(target_ul or run.spec.device.nominal_ul)


@pytest.mark.parametrize(
    ("name", "demands"),
    [
        ("dkd-r-8-1", (20, 25, 0.5, None, 45, 60, 5, 0.5)),
        ("dkd-r-8-1-best", (20, 25, 0.5, None, 45, 55, 5, 0.2)),
        ("dkd-guide", (15, 25, None, 1, 35, 65, None, 1)),
        ("iso-8655-6", (17, 23, 1, None, 45, 80, None, 0.5)),
        ("ptb-21", (None, None, 2, 0.5, 45, 60, None, 1)),
        ("iso-4787", (None, None, None, 1, None, None, None, 1)),
    ],
)
def test_each_procedures_room(name, demands):
    assert tuple(Catalogue.built_in().procedure(name).room.model_dump().values()) == demands


@pytest.mark.parametrize(
    ("device", "table"),
    [
        ({}, {2: (2.5, 2), 3: (2.5, 2), 5: (2.5, 1.5), 10: (1.2, 0.8), 20: (1, 0.5), 50: (1, 0.5)}),
        ({}, {51: (0.8, 0.3), 5000: (0.8, 0.3), 20_000: (0.6, 0.3), 20_001: None}),
        ({"channels": 8}, {2: (8, 8), 3: (5, 3), 10: (2.4, 1.6), 20: (2, 1), 50: (2, 0.8), 2000: (1.6, 0.6)}),
        ({"channels": 8}, {5000: None}),
        ({"pipette_type": "D2"}, {3: None, 5: (2.5, 1.5), 10: (2, 1), 20: (2, 0.8), 50: (1.4, 0.6)}),
        ({"pipette_type": "D2"}, {100: (1.4, 0.6), 1000: (1.2, 0.4), 2000: None}),
        ({"kind": "piston-burette"}, {1e3: (0.6, 0.1), 2e3: (0.5, 0.1), 1e4: (0.3, 0.1), 1e5: (0.2, 0.1)}),
        (
            {"kind": "piston-burette", "drive": "motor"},
            {5e3: (0.3, 0.1), 1e4: (0.2, 0.07), 5e4: (0.2, 0.05), 1e5: (0.2, 0.03)},
        ),
        ({"kind": "dispenser"}, {10: (2, 1), 20: (2, 0.5), 50: (1.5, 0.4), 100: (1.5, 0.3), 200: (1, 0.3)}),
        ({"kind": "dispenser"}, {500: (1, 0.2), 5e4: (0.6, 0.2)}),
        ({"kind": "dilutor"}, {100: None}),
        ({"kind": "syringe"}, {100: None}),
    ],
)
def test_limits_of_piston_apparatus_in_per_cent(device, table):
    for nominal_ul, expected in table.items():
        found = limits(nominal_ul=nominal_ul, **device)
        assert found == (expected and pytest.approx([nominal_ul * pct / 100 for pct in expected]))


def test_a_pipettes_limit_holds_at_every_setting_up_to_the_cap():
    assert limits(10, variable=True) == (0.8, 0.3)
    assert limits(0.2, nominal_ul=2, channels=8) == (0.05, 0.05)


@pytest.mark.parametrize(
    ("kind", "nominal_ml", "division_ml", "class_a_ml", "class_b_ml"),
    [
        ("flask", 10, None, 0.025, 0.05),
        ("flask", 1000, None, 0.4, 0.8),
        ("flask", 150, None, None, None),
        ("one-mark-pipette", 1, None, 0.008, 0.015),
        ("one-mark-pipette", 25, None, 0.03, 0.06),
        ("one-mark-pipette", 100, None, 0.08, 0.15),
        ("graduated-pipette", 10, 0.1, 0.05, 0.08),
        ("graduated-pipette", 0.1, None, None, 0.01),
        ("burette", 10, 0.02, 0.02, 0.05),
        ("burette", 10, 0.05, 0.03, 0.05),
        ("burette", 25, 0.1, 0.05, 0.1),
        ("burette", 50, None, 0.05, 0.1),
        ("burette", 50, 0.2, None, None),
        ("cylinder", 250, None, 1, None),
    ],
)
def test_limits_of_glassware(kind, nominal_ml, division_ml, class_a_ml, class_b_ml):
    device = {
        "kind": kind,
        "nominal_ul": nominal_ml * 1000,
        "division_ul": division_ml and division_ml * 1000,
    }
    for name, limit_ml in (("A", class_a_ml), ("as", class_a_ml), ("B", class_b_ml)):
        assert limits(**device, **{"class": name}) == (limit_ml and (pytest.approx(limit_ml * 1000), None))


@pytest.mark.parametrize(
    ("device", "key"),
    [
        ({**FLASK, "class": None}, "class"),
        ({**BURETTE, "nominal_ul": 25_000, "division_ul": None}, "division_ul"),
    ],
)
def test_no_limit_is_guessed(device, key):
    run = plan(device)
    assert run.limits is None
    assert {"key": key} in [note.values for note in run.notes]


def test_a_request_brings_its_own_limits():
    own = {"systematic_pct": 2, "random_ul": 0.1, "source": "Process"}
    assert plan(VARIABLE, limits=own).limits.at(10) == (0.2, 0.1)
    assert plan(VARIABLE, limits={**own, "percent_of": "nominal"}).limits.at(10) == (2, 0.1)


def test_a_labs_procedure_states_only_what_differs():
    catalogue = extended(
        "\ufeff[procedures.quick]\nextends = 'dkd-r-8-1'\nrepeats = 4\nid = 'ignored'\n"
        "room = { humidity_min_pct = 30, humidity_span_pct = false }\nair_cushion_only = false"
    )
    quick = catalogue.procedure("quick")
    assert (quick.id, quick.repeats, quick.air_cushion_only) == ("quick", 4, False)
    assert (quick.room.humidity_min_pct, quick.room.humidity_max_pct, quick.room.humidity_span_pct) == (
        30,
        60,
        None,
    )
    assert plan(procedure="quick", catalogue=catalogue).deviations == ()


def test_a_changed_procedure_does_not_pass_for_the_published_one():
    changed = extended("[procedures.dkd-r-8-1]\nrepeats = 4").procedure("dkd-r-8-1")
    assert changed.source.endswith("as changed by the laboratory")
    assert Catalogue.built_in().procedure("dkd-r-8-1").repeats == 10


def test_a_labs_limits_come_first_and_only_where_they_fit():
    catalogue = extended(
        "[limits.acme]\nsource = 'Acme'\nkind = 'piston-pipette'\nmaker = 'Acme'\n"
        "bands = [{ nominal_ul = 100, systematic_pct = 0.6, random_ul = 0.2 }]"
    )
    assert limits(catalogue=catalogue, maker="ACME") == (0.6, 0.2)
    assert limits(catalogue=catalogue) == (0.8, 0.3)
    assert limits(catalogue=catalogue, maker="Acme", nominal_ul=1000) == (8, 3)


def test_all_mistakes_are_named_at_once():
    with pytest.raises(InputError) as caught:
        extended(
            "procedure = 1\n[procedures.a]\nextends = 'dkd'\n"
            "[procedures.b]\nextends = 'ptb-21'\nrepeats = true\nroom.air_mx_c = 3\n"
            "[limits.c]\nkind = 'flask'\nbands = [{ nominal_ul = 5, systematic_ml = 1 }]"
        )
    assert [line.removeprefix("lab.toml: ")[:75] for line in str(caught.value).splitlines()] == [
        "'procedure': unknown key. Use [procedures.ID], [limits.ID], [named_limits.I",
        "procedures.a.extends: 'dkd' is unknown. Choose from dkd-r-8-1, dkd-r-8-1-be",
        "procedures.b.room.air_mx_c: unknown key. Did you mean air_max_c?",
        "procedures.b.repeats = True: Input should be a valid integer.",
        "limits.c.source: missing. Add it.",
        "limits.c.bands[1].systematic_ml: unknown key. Did you mean systematic_ul?",
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[procedures", "lab.toml is not valid TOML"),
        ("[[limits]]\nkind = 'flask'", r"Head it \[limits.ID\]"),
        ("[procedures.ptb-21]\nroom.humidity_min_pct = 70", "lowest humidity, 70, must be under"),
        ("[procedures.ptb-21]\nroom.water_air_k = nan", "water_air_k"),
        ("[procedures.ptb-21]\nrepeats = 2026-01-01", "repeats"),
        ("[procedures.ptb-21]\nextends = [1]", "extends"),
        ("[procedures.ptb-21]\nbudget.floor_pct = [[10, 50], [10, 60]]", "floor_pct"),
        ("[limits.a]\nsource = 'x'\nkind = 'flask'\nbands = []", "bands"),
        ("[limits.a]\nsource = 'x'\nkind = 'flask'\nbands = [{ nominal_ul = 5 }]", "give systematic_ul"),
    ],
)
def test_a_bad_file_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        extended(text)
