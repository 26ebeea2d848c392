"""Results of a liquid handler whose true delivery is a known function of the command."""

from aliquot.metrology.curve import interpolate
from aliquot.metrology.evaluation.evaluator import evaluate
from aliquot.metrology.result import Context
from tests.metrology.runs import delivered, plan

VOLUMES_UL = [5, 10, 20, 50, 100, 200, 300]


def short(command_ul, _channel=1):
    return 0.965 * command_ul - 0.9


def result_of(run, mean_ul, sd_ul=0.01):
    """`mean_ul(target_ul, channel)` is what each point delivers."""
    measurements = [
        each
        for target_ul in run.spec.volumes_ul
        for channel in range(1, run.spec.device.channels + 1)
        for each in delivered(run, mean_ul(target_ul, channel), sd_ul, target_ul, channel=channel)
    ]
    return evaluate(
        run, [m.model_copy(update={"index": i}) for i, m in enumerate(measurements, 1)], Context()
    )


def robot_result(delivers=short, channels=1, volumes_ul=VOLUMES_UL, **liquid_class):
    device = {"id": "R-1", "kind": "liquid-handler", "nominal_ul": 300, "channels": channels}
    run = plan(device, volumes_ul=volumes_ul, repeats=3, liquid_class={"name": "water-300"} | liquid_class)

    def mean_ul(target_ul, channel):
        curve = run.spec.liquid_class.curve_for(channel)
        return delivers(interpolate(curve, target_ul) if curve else target_ul, channel)

    return result_of(run, mean_ul)
