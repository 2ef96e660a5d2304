"""Imports point one way, and the environments load nothing heavy."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level == 0:
            yield node.module.partition(".")[0]


@pytest.mark.parametrize(
    ("folder", "later"),
    [("cvno_gym", {"cvno_baselines", "cvno_train"}), ("baselines", {"cvno_train"})],
)
def test_no_package_imports_a_later_one(folder, later):
    paths = list((ROOT / folder).rglob("*.py"))
    assert paths
    assert not [path for path in paths if later.intersection(imported_packages(path))]


def test_the_transcription_stands_on_numpy_alone():
    packages = set(imported_packages(ROOT / "tests" / "transcription.py"))
    assert packages - sys.stdlib_module_names == {"numpy"}


def test_making_an_environment_loads_no_heavy_package():
    script = "import sys, gymnasium; gymnasium.make('cvno_gym:CVNO-v0'); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True).split()
    assert "cvno_gym" in loaded
    assert not {"torch", "matplotlib", "PIL", "rich", "tyro", "jinja2"}.intersection(loaded)
