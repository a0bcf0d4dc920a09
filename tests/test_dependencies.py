"""What the code imports is declared, with a lowest version, even if another package would bring it."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]
FOR_USERS = PROJECT["dependencies"] + [each for name in EXTRAS if name != "dev" for each in EXTRAS[name]]
# These programs run on libraries that cannot share our environment. tests/support/clients.py installs those.
APART = ["tests/bridge/applications/blog", "tests/bridge/http/elasticsearch_application.py"]


def name_of(requirement):
    return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")


def imports(folder):
    for path in (ROOT / folder).rglob("*.py"):
        if any(path.is_relative_to(ROOT / each) for each in APART):
            continue
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module
            elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "import_extra":
                yield from (first.value for first in node.args[:1] if isinstance(first, ast.Constant))


@pytest.mark.parametrize(
    ("folder", "declared"),
    [
        ("spsearch", FOR_USERS),
        ("tests", FOR_USERS + EXTRAS["dev"]),
        ("benchmarks", FOR_USERS + EXTRAS["dev"]),
    ],
    ids=["spsearch", "tests", "benchmarks"],
)
def test_every_import_is_a_declared_dependency(folder, declared):
    modules = {name.partition(".")[0] for name in imports(folder)}
    modules -= {*sys.stdlib_module_names, "spsearch", "tests", "benchmarks"}
    providers, names = packages_distributions(), set(map(name_of, declared))
    assert modules
    assert {
        module for module in modules if names.isdisjoint(map(name_of, providers.get(module, [module])))
    } == set()


def test_every_dependency_has_a_lowest_version():
    assert [requirement for requirement in FOR_USERS if ">=" not in requirement] == []
