import pytest

from aliquot.metrology.evaluation.evaluator import evaluate
from aliquot.metrology.glassware import gas_meniscus_correction_ul
from tests.metrology import published, validation
from tests.metrology.runs import FLASK, plan, rows, weighed


@pytest.mark.parametrize("table", published.TABLES, ids=lambda table: table.name)
def test_every_printed_cell(table):
    assert max(table.deviations()) <= table.tolerance


def test_no_cell_is_left_out():
    assert sum(len(published.cells(table.name)) for table in published.TABLES) == 3317


def test_every_worked_example():
    figures = [figure for figures, _ in published.examples().values() for figure in figures]
    assert len(figures) == 37
    assert [figure for figure in figures if not abs(figure.deviation) <= figure.allowed] == []


def test_the_validation_page_is_current():
    assert validation.PAGE.read_text(encoding="utf-8") == validation.page(), (
        "run python -m tests.metrology.validation"
    )


def test_budget_b_is_stated_as_printed():
    point = published.dkd_r_8_1_point("B")
    assert point.statement == "100.38 µl ± 0.15 µl (k = 2, 95 %)"
    assert {name for name, row in rows(point).items() if row.assumed} == {
        "evaporation",
        "cushion_temperature",
        "cushion_humidity",
        "cushion_pressure",
    }


def test_the_guides_sensitivity_to_water_comes_from_its_formula():
    assert rows(published.dkd_guide_point())["water_temperature"].sensitivity == pytest.approx(
        0.021, abs=5e-4
    )


def test_a_true_litre_comes_out_as_one_at_every_cell_of_k1():
    for gamma in (10, 15, 20, 27):
        cells = [cell for cell in published.cells("k1_ptb21") if cell[0] == gamma]
        run = plan({**FLASK, "nominal_ul": 1e6, "gamma_ppm_per_k": gamma}, procedure="ptb-21")
        room = {"air_c": 20, "humidity_pct": 50, "pressure_hpa": 1013.8}
        measurements = [weighed([1e6 - 1000 * k1], 1e6, water_c=c, **room)[0] for _, c, k1 in cells]
        assert [m.volume_ul for m in evaluate(run, measurements).measurements] == pytest.approx(
            [1e6] * 151, abs=1
        )


def test_the_meniscus_table_is_the_printed_one():
    pairs = (("mercury", "mercury"), ("mercury", "water"), ("water", "water"))
    for bore_mm, *printed in published.cells("meniscus_correction_ptb21"):
        assert [gas_meniscus_correction_ul(bore_mm, *pair) for pair in pairs] == pytest.approx(printed)
