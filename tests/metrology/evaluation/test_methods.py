"""A stored plan gives the result that it gave when it was stored.

methods/gravimetric-1.json.xz holds made-up runs as commit 89c6d40 planned and evaluated them.
It must never be made again by later code.
"""

import json
import lzma
import math
from pathlib import Path

import pytest

from aliquot.metrology import Context, Measurement, Plan, Result, evaluate
from tests.metrology.runs import plan, result

STORED = json.loads(lzma.decompress((Path(__file__).parent / "methods/gravimetric-1.json.xz").read_bytes()))


def changes(stored, now, path=""):
    """The places where a stored value is not there today. New keys are allowed."""
    if isinstance(stored, dict):
        return [found for key in stored for found in changes(stored[key], now[key], f"{path}.{key}")]
    if isinstance(stored, list) and len(stored) == len(now):
        return [found for i in range(len(now)) for found in changes(stored[i], now[i], f"{path}[{i}]")]
    if isinstance(stored, float) and isinstance(now, float):
        return [] if math.isclose(stored, now, rel_tol=1e-9, abs_tol=1e-10) else [(path, stored, now)]
    return [] if stored == now else [(path, stored, now)]


def evaluated(case):
    measurements = [Measurement.model_validate(m) for m in case["measurements"]]
    return evaluate(Plan.model_validate(case["plan"]), measurements, Context.model_validate(case["context"]))


def test_a_plan_without_a_method_gives_the_first_releases_figures_and_remarks():
    assert len(STORED) == 78
    for case in STORED:
        found = evaluated(case)
        assert changes(case["result"], found.model_dump(mode="json")) == []
        assert found.method.name == "gravimetric/1"


@pytest.mark.parametrize(("model", "key"), [(Plan, "plan"), (Context, "context"), (Result, "result")])
def test_stored_documents_load_and_dump_with_every_value(model, key):
    for case in STORED:
        loaded = model.model_validate_json(json.dumps(case[key]), strict=True)
        assert changes(case[key], loaded.model_dump(mode="json")) == []


def test_a_new_plan_names_its_method_and_keeps_it_when_stored():
    stored = Plan.model_validate_json(plan().model_dump_json())
    assert stored.method_name == result(stored, 100, 0.1).method.name == "gravimetric/2"


def test_a_plan_of_an_unknown_method_is_not_evaluated_by_another():
    with pytest.raises(ValueError, match="method_name"):
        Plan.model_validate(plan().model_dump() | {"method_name": "gravimetric/3"})
