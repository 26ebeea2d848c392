"""Rules for the source as a whole."""

import ast
import re
import sys
import tomllib
from collections import Counter
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
FOLDERS = PROJECT["tool"]["setuptools"]["package-dir"].values()
TREES = [ast.parse(file.read_bytes()) for folder in FOLDERS for file in (ROOT / folder).rglob("*.py")]


def plain(name):
    return re.match(r"[\w.-]+", name)[0].lower().replace("_", "-")


def test_every_package_that_the_source_imports_is_declared():
    project = PROJECT["project"]
    extras = [project["optional-dependencies"][extra] for extra in ("dashboard", "seal")]
    declared = {plain(line) for lines in (project["dependencies"], *extras) for line in lines}
    imported = set()
    for node in (node for tree in TREES for node in ast.walk(tree)):
        if isinstance(node, ast.Import):
            imported |= {alias.name.partition(".")[0] for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            imported.add(node.module.partition(".")[0])
    homes = packages_distributions()
    others = imported - sys.stdlib_module_names - {"aliquot", "_typeshed"}
    assert [name for name in others if not declared & set(map(plain, homes.get(name, [name])))] == []


def test_different_classes_have_different_names():
    names = Counter(node.name for tree in TREES for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and not name.startswith("_")] == []
