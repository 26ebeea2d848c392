"""Short ways to a plan, its measurements and its result."""

import json
import math

from aliquot.metrology.evaluation.evaluator import evaluate
from aliquot.metrology.planning.catalogue import Catalogue
from aliquot.metrology.planning.planner import plan_run
from aliquot.metrology.planning.specification import RunSpec
from aliquot.metrology.result import Context, Measurement
from aliquot.metrology.traceability import BalanceCalibration, BalanceRecord
from aliquot.metrology.volume import volume_of

ROOM = {"water_c": 21.7, "air_c": 21.8, "humidity_pct": 53, "pressure_hpa": 1009}
PIPETTE = {"id": "P-1", "kind": "piston-pipette", "nominal_ul": 100}
VARIABLE = {**PIPETTE, "variable": True}
FLASK = {"id": "F-1", "kind": "flask", "nominal_ul": 100_000, "class": "A", "material": "duran"}
BURETTE = {**FLASK, "id": "B-1", "kind": "burette", "nominal_ul": 50_000, "class": "AS", "division_ul": 100}
ROBOT = {"id": "R-1", "kind": "liquid-handler", "nominal_ul": 300, "channels": 8}


def spec(device=PIPETTE, **keys):
    return RunSpec.model_validate_json(json.dumps({"device": device, **keys}), strict=True)


def plan(device=PIPETTE, *, balances=(), started=None, catalogue=None, **keys):
    return plan_run(spec(device, **keys), catalogue or Catalogue.built_in(), "dkd-r-8-1", balances, started)


def changed(procedure, toml):
    """The built-in catalogue, with these keys of one procedure changed."""
    return Catalogue.built_in().extended(f"[procedures.{procedure}]\n{toml}", "lab.toml")


def balance(readability_mg=0.01, name="main", **calibration):
    return BalanceRecord(
        id=name, readability_mg=readability_mg, calibration=BalanceCalibration(**calibration)
    )


def spread(mean, sd, n):
    """n values with exactly that mean and standard deviation."""
    offsets = [i - (n - 1) / 2 for i in range(n)]
    unit = math.sqrt(sum(x * x for x in offsets) / (n - 1)) if n > 1 else 1
    return [mean + sd * x / unit for x in offsets]


def weighed(masses_mg, target_ul=100, first=1, **keys):
    return [
        Measurement(index=index, target_ul=target_ul, mass_mg=mass_mg, **{**ROOM, **keys})
        for index, mass_mg in enumerate(masses_mg, first)
    ]


def delivered(run, mean_ul, sd_ul=0.0, target_ul=None, n=None, **keys):
    """Measurements whose volumes have that mean and standard deviation."""
    target_ul = target_ul or run.spec.device.nominal_ul
    offset_ul = run.conversion.correction_ul
    ul_per_mg = volume_of(run, 1, weighed([1], **keys)[0].environment).volume_ul - offset_ul
    volumes = spread(mean_ul - offset_ul, sd_ul, n or run.repeats)
    return weighed([volume / ul_per_mg for volume in volumes], target_ul, **keys)


def result(run, mean_ul, sd_ul=0.0, **context):
    return evaluate(run, delivered(run, mean_ul, sd_ul), Context(**context))


def codes(remarks):
    return [remark.code for remark in remarks]


def values(found, code):
    """The values of the result's remark with that code, or None if it has none."""
    return next((r.values for r in (*found.deviations, *found.notes) if r.code == code), None)


def rows(point):
    return {row.name: row for row in point.budget}
