"""Each calculation's printed figures are checked with the examples of docs/files.md."""

import json

import pytest

from aliquot.cli import main


def test_json_is_not_rounded_and_names_the_formula_really_used(capsys):
    flags = "calc z --water 68F --air 20 --humidity 50% --pressure 75kPa --air-formula oiml-r111 --json"
    assert main(flags.split()) == 0
    answer = json.loads(capsys.readouterr().out)
    assert answer["water_density_kg_m3"] == pytest.approx(998.20675, abs=5e-6)
    assert answer["air_formula"] == "cipm-2007"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("water-density --water 293", "outside 0 to 40"),
        ("mass --weighing 10g --density 2.17", "1 g/ml is 1000"),
        ("volume-at --volume 1l --from 20 --to 27", "--material or --gamma"),
        ("pt100", "--temperature or --resistance"),
    ],
)
def test_mistakes(capsys, flags, message):
    assert main(["calc", *flags.split()]) == 2
    assert message in capsys.readouterr().err


def test_a_mass_needs_its_unit(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["calc", "mass", "--weighing", "10", "--density", "1000"])
    assert "needs a unit" in capsys.readouterr().err


def test_alone_it_lists_the_calculations(capsys):
    assert main(["calc"]) == 0
    assert "solid-density" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "figures"),
    [
        ("what-to-weigh --mass 5.8443g --density 2.17g/ml", {"weighing_g": 5.842}),
        (
            "concentration --solute HCl --density 1.1g/ml",
            {"density_kg_m3": 1100, "mass_pct": 20.39, "mol_l": 6.152},
        ),
    ],
)
def test_the_handbooks_solutions(words, figures, capsys):
    assert main(["calc", *words.split(), "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == pytest.approx(figures, abs=0.0005)
