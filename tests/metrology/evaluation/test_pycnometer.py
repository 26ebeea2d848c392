import math

import GTC
import pytest

from aliquot.metrology import (
    Catalogue,
    Context,
    InputError,
    Result,
    evaluate,
    next_step,
    plan_run,
)
from aliquot.metrology.volume import with_volume
from tests.metrology.runs import (
    FLASK,
    balance,
    plan,
    result,
    rows,
    spec,
    values,
    weighed,
)

PYCNOMETER = {"id": "PY-1", "kind": "pycnometer", "nominal_ul": 25_000, "material": "duran"}
AT_20 = {"water_c": 20, "air_c": 20, "humidity_pct": 50, "pressure_hpa": 1013}


def density_run(**keys):
    return plan(
        PYCNOMETER,
        density={"name": "Sample", "expected_kg_m3": 1500},
        balances=[balance(0.1, uncertainty_mg=0.2)],
        **keys,
    )


def measured(water_mg, sample_mg, sample_c=20, **context):
    made = weighed(water_mg, 25_000, **AT_20) + weighed(
        sample_mg, 25_000, 4, channel=2, **AT_20 | {"water_c": sample_c}
    )
    return evaluate(density_run(repeats=len(water_mg)), made, Context(run_id="run-7", **context))


def test_the_run_asks_for_water_and_then_for_the_sample():
    run = density_run()
    assert (run.total, run.purpose, run.open_ended, run.deviations) == (6, "tuning", False, ())
    made = weighed([24_955] * 3, 25_000)
    water, sample = next_step(run, []), next_step(run, made)
    assert (water.channel, sample.channel, round(sample.expected_mg, -2)) == (1, 2, 37_500)
    assert ("water" in water.prompt, "Sample" in sample.prompt, "Empty and dry" in sample.prompt) == (
        True,
    ) * 3
    made += weighed([39_675] * 3, 25_000, 4, channel=2)
    assert (next_step(run, made), with_volume(run, made[-1]).volume_ul) == (None, None)


def test_the_handbooks_example():
    found = measured([46_331.2 - 21_376.2], [61_051.2 - 21_376.2])
    assert (found.density.density_kg_m3, found.density.at_c) == (pytest.approx(1586.3, abs=0.05), 20)
    assert (found.verdict, found.deviations, found.full_calibration) == ("not_judged", (), False)
    assert Result.model_validate_json(found.model_dump_json(), strict=True) == found


def test_the_uncertainty_agrees_with_gtc_where_the_filling_dominates():
    water_mg, sample_mg = [24_935, 24_955, 24_975], [39_645, 39_675, 39_705]
    expected = GTC.type_a.estimate(sample_mg) / GTC.type_a.estimate(water_mg) * (998.2 - 1.2) + 1.2
    found = measured(water_mg, sample_mg).density
    assert found.u_kg_m3 == pytest.approx(expected.u, rel=0.005)
    assert found.k == pytest.approx(GTC.rp.k_factor(int(expected.df + 0.1), 95.45), rel=1e-4)


def test_a_warmer_sample_is_in_a_larger_pycnometer():
    cold, warm = (measured([24_955], [39_675], sample_c).density for sample_c in (20, 25))
    assert (warm.at_c, warm.density_kg_m3 / cold.density_kg_m3) == (
        25,
        pytest.approx(1 - 5 * 9.9e-6, abs=1e-7),
    )


def later_run(stored):
    return plan_run(
        spec(liquid={"from_run": "run-7"}), Catalogue.built_in(), stored_result={"run-7": stored}.get
    )


def test_a_later_run_uses_the_density_with_its_uncertainty():
    stored = measured([24_954, 24_956], [39_674, 39_676])
    found = evaluate(later_run(stored), weighed([158.4] * 2, water_c=22))
    row = rows(found.points[0])["liquid_density"]
    assert row.estimate == pytest.approx(stored.density.density_kg_m3 - 2 * 0.65)
    assert row.u == pytest.approx(math.hypot(stored.density.u_kg_m3, 2 * 0.26))
    assert values(found, "liquid_density")["source"] == "density run run-7"


@pytest.mark.parametrize("sample_mg", [[], [0.0], [500.0]])
def test_weighings_that_give_no_density_are_invalid(sample_mg):
    found = measured([24_955], sample_mg)
    assert (found.verdict, found.density, values(found, "no_density")) == ("invalid", None, {})


def test_only_a_valid_density_run_can_be_used():
    for stored in (None, result(plan(), 100, 0.1), measured([24_955], [39_675], failed=("humidity",))):
        with pytest.raises(InputError, match="density run 'run-7'"):
            later_run(stored)


@pytest.mark.parametrize(
    "keys",
    [{"device": FLASK}, {"purpose": "calibration"}, {"limits": {"systematic_ul": 5}}, {"channels": [1]}],
)
def test_a_density_run_refuses_what_does_not_belong_to_it(keys):
    with pytest.raises(InputError, match="density run"):
        plan(**{"device": PYCNOMETER, "density": {"name": "Sample"}, **keys})
