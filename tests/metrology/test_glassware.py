import pytest

from aliquot.metrology.errors import InputError
from aliquot.metrology.evaluation.evaluator import evaluate
from aliquot.metrology.glassware import OverflowCheck, gas_meniscus_correction_ul, lot_points, overflow_check
from aliquot.metrology.planning.specification import Lot
from tests.metrology.runs import FLASK, codes, plan, spec, weighed


def test_the_lot_rule():
    assert [lot_points(Lot(id="L", size=25, position=p)) for p in (1, 3, 4, 25)] == [5, 5, 3, 3]
    assert [lot_points(Lot(id="L", size=30, position=p)) for p in (3, 4)] == [5, 3]
    assert lot_points(Lot(id="L", size=25, position=4, sample_failed=True)) == 5


def test_the_gas_correction_is_interpolated_and_enlarged_by_the_line():
    assert gas_meniscus_correction_ul(10.5, "water", "water") == -152
    assert gas_meniscus_correction_ul(10, "water", "water", 0.2) == pytest.approx(-136 - 15.708, abs=1e-3)
    assert gas_meniscus_correction_ul(10, "mercury", "mercury", 0.2) == pytest.approx(94 + 15.708, abs=1e-3)
    assert gas_meniscus_correction_ul(0.5, "water", "water", 0.2) == 0
    with pytest.raises(InputError, match="ends there"):
        gas_meniscus_correction_ul(18, "water", "water")


def test_a_micro_azotometer_is_weighed_with_mercury_less_a_microlitre():
    run = plan({**FLASK, "kind": "micro-azotometer", "nominal_ul": 1000}, volumes_ul=[1000])
    found = evaluate(run, weighed([13_546.7], 1000, water_c=20, air_c=20))
    assert found.points[0].mean_ul == pytest.approx(999, abs=0.01)
    assert "volume_correction" in codes(found.notes)


def by_overflow(observed, device=FLASK):
    return overflow_check(OverflowCheck(device=spec(device).device, standard="OP-100", observed=observed))


def test_go_no_go_by_overflow_pipette():
    outcomes = [by_overflow(observed) for observed in ("within", "near-limit", "outside")]
    assert [(o.verdict, o.must_be_weighed) for o in outcomes] == [
        ("pass", False),
        ("not_judged", True),
        ("fail", False),
    ]
    with pytest.raises(InputError, match="100 ml or more"):
        by_overflow("within", {**FLASK, "nominal_ul": 50_000})
