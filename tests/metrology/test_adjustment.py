import pytest

from aliquot.metrology.adjustment import adjustment_for
from tests.metrology.robots import result_of, robot_result
from tests.metrology.runs import VARIABLE, plan


def pipette(errors_ul, sd_ul=0.01, **device):
    """The systematic limit is 0.8 µl at every volume."""
    run = plan(VARIABLE | device, volumes_ul=[10, 50, 100], limits={"systematic_ul": 0.8, "random_ul": 0.3})
    errors = dict(zip((10, 50, 100), errors_ul, strict=True))
    return result_of(run, lambda ul, _: ul + errors[ul], sd_ul)


def test_the_shift_centres_the_errors_and_the_pipette_then_passes():
    adjustment = adjustment_for(pipette([-0.7, -1.0, -1.5]))
    assert adjustment.outcome == "passes"
    assert (adjustment.shift_ul, adjustment.worst_share_of_limit) == pytest.approx((1.1, 0.5), abs=0.001)
    assert "1.1 µl more" in adjustment.sentence
    assert pipette([error + adjustment.shift_ul for error in (-0.7, -1.0, -1.5)]).verdict == "pass"


def test_a_tacta_gets_its_units():
    assert "12 units anticlockwise" in adjustment_for(pipette([1.2] * 3, model="Tacta 100")).sentence


def test_what_no_adjustment_mends():
    assert adjustment_for(pipette([0, -1.5, -3])).outcome == "uneven"
    assert adjustment_for(pipette([1, 1, 1], sd_ul=0.5)).outcome == "scatter"
    assert "leak" in adjustment_for(pipette([-4] * 3)).sentence


def test_none_for_a_pass_or_a_robot():
    assert adjustment_for(pipette([0.1] * 3)) is None
    assert adjustment_for(robot_result()) is None
