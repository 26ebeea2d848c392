import subprocess
import sys

REPORT = """
import gc, sys
from aliquot.protocols.mqtt.requests import Request
described = Request.model_fields["transaction"].description is not None
heavy = {"rich", "greenlet", "numpy", "cryptography", "reportlab"}
print(bool(heavy & sys.modules.keys()), described, gc.isenabled())
import rich
"""


def after(imports):
    return subprocess.check_output([sys.executable, "-c", f"import {imports}{REPORT}"], text=True).split()


def test_the_daemon_loads_neither_options_nor_descriptions():
    assert after("aliquot.cli.commands.run") == ["False", "False", "True"]


def test_a_process_that_has_other_work_keeps_both():
    assert after("aliquot.metrology.result, aliquot.cli.commands.run") == ["True", "True", "True"]
