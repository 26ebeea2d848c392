import doctest
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import aliquot.metrology
from aliquot.metrology import Catalogue, RunSpec, plan_run
from aliquot.metrology.planning.limits import LimitBand, LimitTable
from aliquot.metrology.planning.procedure import BudgetRules, Procedure
from tests.metrology.runs import VARIABLE, plan

DOCS = Path(__file__).parents[2] / "docs"


def page(name):
    return (DOCS / name).read_text(encoding="utf-8")


def block(name, language):
    return re.search(f"```{language}\n(.*?)```", page(name), re.DOTALL)[1]


def test_the_librarys_examples_run():
    outcome = doctest.testfile(str(DOCS / "library.md"), module_relative=False, encoding="utf-8")
    assert (outcome.failed, outcome.attempted > 20) == (0, True)


def test_the_documented_names_exist():
    table = re.findall(r"^\| `(\w+)` \| (.*) \|$", page("library.md"), re.MULTILINE)
    assert table
    for module, names in table:
        assert set(re.findall(r"`(\w+)`", names)) <= set(dir(import_module(f"aliquot.metrology.{module}")))
    assert all(getattr(aliquot.metrology, name).__name__ == name for name in aliquot.metrology.__all__)


def test_the_examples_of_a_labs_own_data_work():
    catalogue = Catalogue.built_in().extended(block("procedures.md", "toml"), "lab.toml")
    run = plan({**VARIABLE, "maker": "Example"}, procedure="quick-check", catalogue=catalogue)
    assert (run.total, run.limits.at(10), run.deviations) == (8, (0.6, 0.2), ())
    request = RunSpec.model_validate_json(block("procedures.md", "json"), strict=True)
    assert plan_run(request, catalogue).limits.at(50) == (5, 1)


def test_every_key_of_a_labs_file_is_documented():
    keys = {key for model in (Procedure, BudgetRules, LimitTable, LimitBand) for key in model.model_fields}
    assert [key for key in keys - {"id"} if f"{key}`" not in page("procedures.md")] == []


def test_planning_a_run_does_not_load_the_uncertainty_library():
    script = (
        "import sys, aliquot.metrology as m; assert 'pydantic' not in sys.modules; m.evaluate;"
        "spec = m.RunSpec(device=m.Device(id='F', kind='flask', nominal_ul=1e5));"
        "m.plan_run(spec, m.Catalogue.built_in());"
        "print('uncertainties' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout == "False\n"
