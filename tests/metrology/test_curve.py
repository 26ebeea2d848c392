import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aliquot.metrology.curve import fit_channel_curves, fit_curve
from aliquot.metrology.errors import InputError
from aliquot.metrology.evaluation.remarks import Remark
from tests.metrology.robots import result_of, robot_result, short
from tests.metrology.runs import FLASK, plan, result

UNCHANGED = [[0, 0], [300, 300]]


def uneven(command_ul, channel):
    return short(command_ul) * (1.01 if channel == 1 else 0.99)


@given(st.floats(0.8, 1.2), st.floats(-1.5, 1.5), st.sampled_from([None, [[0, 0], [10, 12], [300, 290]]]))
@settings(max_examples=15, deadline=None, derandomize=True)
def test_the_curve_undoes_any_gain_and_offset_whatever_curve_was_in_force(gain, offset_ul, in_force):
    curve = fit_curve(
        robot_result(lambda ul, _: gain * ul + offset_ul, volumes_ul=[5, 50, 300], curve=in_force)
    )
    assert curve.points[0] == (0, 0)
    assert curve.points[1][0] <= 5 < 300 <= curve.points[-1][0]
    for wanted_ul in (5, 7, 35, 299, 300):
        assert gain * curve.commanded_ul(wanted_ul) + offset_ul == pytest.approx(wanted_ul, abs=0.002)


def test_it_says_where_it_extrapolates():
    (up,) = fit_curve(robot_result(curve=UNCHANGED)).warnings
    assert "288.6 µl up to 300 µl" in up
    (down,) = fit_curve(robot_result(lambda ul, _: ul + 1, curve=UNCHANGED)).warnings
    assert "6 µl down to 5 µl" in down
    assert fit_curve(robot_result(lambda ul, _: ul, curve=UNCHANGED)).warnings == ()


def test_a_run_that_does_not_say_what_was_in_force_is_warned_of():
    run = plan({"id": "R-1", "kind": "liquid-handler", "nominal_ul": 300}, volumes_ul=[30, 300], repeats=2)
    (warning,) = fit_curve(result_of(run, lambda ul, _: ul)).warnings
    assert "no curve in force" in warning
    assert fit_curve(robot_result(lambda ul, _: ul)).warnings == (warning,)  # a class named, and no curve
    (partly,) = fit_curve(robot_result(lambda ul, _: ul, 3, curves_by_channel={2: UNCHANGED})).warnings
    assert "channel 1, 3" in partly


@pytest.mark.parametrize(("code", "word"), [("unexpected_step", "tip"), ("missed_delivery", "dispense")])
def test_a_mishap_at_the_pan_is_passed_on_to_the_curve(code, word):
    measured = robot_result(lambda ul, _: ul, curve=UNCHANGED)
    (warning,) = fit_curve(measured.model_copy(update={"deviations": (Remark(code=code, text=""),)})).warnings
    assert word in warning


def test_one_volume_gives_a_proportion():
    curve = fit_curve(robot_result(volumes_ul=[100]))
    assert short(curve.commanded_ul(100)) == pytest.approx(100, abs=0.05)
    assert "Only 100 µl" in curve.warnings[0]


def test_one_curve_leaves_the_channels_apart_and_their_own_curves_do_not():
    measured = robot_result(uneven, channels=2)
    at_100 = fit_curve(measured).volumes[4]
    assert (at_100.error_pct, abs(at_100.worst_channel_pct)) == pytest.approx((-4.4, 1), abs=0.001)
    assert at_100.cv_pct == pytest.approx(100 * 0.01 / 95.6, rel=0.01)
    curves = fit_channel_curves(measured)
    again = robot_result(uneven, 2, curves_by_channel={curve.channel: curve.points for curve in curves})
    assert [p.systematic_ul for p in again.points] == pytest.approx([0] * 14, abs=0.002)
    for curve in fit_channel_curves(again):
        assert uneven(curve.commanded_ul(35), curve.channel) == pytest.approx(35, abs=0.002)
    assert abs(fit_curve(again).volumes[4].worst_channel_pct) == pytest.approx(1, abs=0.02)


def test_a_curve_in_force_that_ended_too_soon_is_warned_of():
    warnings = fit_curve(robot_result(curve=[[0, 0], [100, 104]])).warnings
    assert any("did not cover 200, 300 µl" in warning for warning in warnings)


@pytest.mark.parametrize(
    ("fit", "word"),
    [
        (lambda: fit_curve(robot_result(lambda ul, _: min(ul, 90))), "does not rise at 200 µl"),
        (lambda: fit_curve(robot_result(), channel=2), "channel 2"),
        (lambda: fit_curve(result(plan(FLASK), 100_000)), "glassware"),
    ],
)
def test_refusals(fit, word):
    with pytest.raises(InputError, match=word):
        fit()
