import pytest

from aliquot.cli import main

EXAMPLES = {
    "water-density --water 20 --water-formula kell": "Water density 998.2031 kg/m³",
    "air-density --air 20 --humidity 50 --pressure 1013.25": "Air density 1.19931 kg/m³",
    "mercury-density --temperature 20": "Mercury density 13545.85 kg/m³",
    "volume --weighing 497.98g --water 23 --material duran --weights 8400 --water-formula kell": (
        "Volume at 20 °C 499.7245 ml"
    ),
    "volume-at --volume 67.513ml --from 18 --to 28 --material duran": "Volume at 28 °C 67.5197 ml",
    "mass --weighing 10g --density 1g/ml": "Mass 10.010513 g",
    "liquid-density --empty 21.3762g --with-water 46.3312g --with-sample 61.0512g --water 20": (
        "Density 1586.30 kg/m³"
    ),
    "solid-density --sample 5g --with-water 46.3312g --with-both 49.3312g --water 20": (
        "Density 2493.72 kg/m³"
    ),
    "altitude --cushion 1500ul --rise 50mm --from 1013 --to 750": "Change in the delivery -2.571 µl",
    "pt100 --temperature 20": "Resistance 107.7935 Ω",
    "pt100 --resistance 1385.055 --r0 1000": "Temperature 100.000 °C",
    "stem --reading 200 --stem 40 --emergent 180": "Temperature 204.61 °C",
}


@pytest.mark.parametrize(("words", "line"), EXAMPLES.items())
def test_a_calculation_prints_its_figure(words, line, capsys):
    assert main(["calc", *words.split()]) == 0
    assert line in " ".join(capsys.readouterr().out.split())
