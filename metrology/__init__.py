"""Gravimetric volume calibration as a pure library: no I/O, and time is an argument.

The names here load on first use, so that importing one module does not import all the others.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from aliquot.metrology.environment import Environment as Environment
    from aliquot.metrology.errors import InputError as InputError
    from aliquot.metrology.evaluation.evaluator import evaluate as evaluate
    from aliquot.metrology.planning.catalogue import Catalogue as Catalogue
    from aliquot.metrology.planning.plan import Plan as Plan
    from aliquot.metrology.planning.planner import plan_run as plan_run
    from aliquot.metrology.planning.specification import Device as Device
    from aliquot.metrology.planning.specification import RunSpec as RunSpec
    from aliquot.metrology.planning.steps import next_step as next_step
    from aliquot.metrology.result import Context as Context
    from aliquot.metrology.result import Measurement as Measurement
    from aliquot.metrology.result import Result as Result
    from aliquot.metrology.volume import z_factor as z_factor

_MODULES = {
    "Catalogue": "planning.catalogue",
    "Context": "result",
    "Device": "planning.specification",
    "Environment": "environment",
    "InputError": "errors",
    "Measurement": "result",
    "Plan": "planning.plan",
    "Result": "result",
    "RunSpec": "planning.specification",
    "evaluate": "evaluation.evaluator",
    "next_step": "planning.steps",
    "plan_run": "planning.planner",
    "z_factor": "volume",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
