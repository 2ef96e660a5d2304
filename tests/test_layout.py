"""Imports point one way, and the environments load nothing heavy.

Imports inside functions, and those for type checking, count too.
"""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = [ROOT / "cvno_gym", ROOT / "baselines/cvno_baselines", ROOT / "train/cvno_train"]

# A module or folder may import from those before it only.
ORDER = {
    "cvno_gym": "system extras guards compiled replay trace series fading scenario presets "
    "slot files engine view codec start env vector "
    "competition_v0 sb3 __init__",
    "cvno_baselines": "agent environment solver simulation monitoring bound controllers learned "
    "wrappers evaluation __init__",
    "cvno_train": "system loading reports training comparison learning_curves api paper bench "
    "commands cli __main__ __init__",
}
PLACES = [(package, part) for package, parts in ORDER.items() for part in parts.split()]
LOAD_AND_SAVE = ("cvno_gym.scenario", "cvno_gym.files.scenario_file")

MODULES = {
    ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for package in PACKAGES
    for path in package.rglob("*.py")
}


def nodes(path):
    return list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))


def imports(path):
    for node in nodes(path):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield inner if inner in MODULES else node.module


EDGES = {(name, target) for name, path in MODULES.items() for target in imports(path)}
OWN_EDGES = {edge for edge in EDGES - {LOAD_AND_SAVE} if edge[1] in MODULES}


def place(module):
    return PLACES.index(tuple([*module.split("."), "__init__"][:2]))


def package_of(module):
    return module.partition(".")[0]


def test_there_is_no_import_circle():
    graph = {name: {b for a, b in OWN_EDGES if a == name} for name in MODULES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES) > 100


def test_packages_and_folders_import_only_earlier_ones():
    assert {(a, b) for a, b in OWN_EDGES if place(b) > place(a)} == set()


@pytest.mark.parametrize("package", PACKAGES, ids=lambda package: package.name)
def test_a_package_touches_only_its_own_underscore_names(package):
    own, touched = set(), set()
    for node in (node for path in package.rglob("*.py") for node in nodes(path)):
        if isinstance(node, ast.Attribute):
            (own if ast.unparse(node.value) in ("self", "cls") else touched).add(node.attr)
        elif isinstance(node, ast.ImportFrom):
            touched |= {alias.name for alias in node.names}
        elif isinstance(node, ast.FunctionDef | ast.ClassDef):
            own.add(node.name)
        elif isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name):
            own.add(node.target.id)
    own |= {"_replace", "_fields", "_asdict", "_make"}  # Of named tuples.
    numbas = {"_cache", "_getvalue", "_address", "_data_layout", "_module_pass_manager"}
    numbas = numbas if package == PACKAGES[0] else set()
    assert {name for name in touched - own if name[0] == "_" != name[1]} <= numbas


def test_only_the_folder_compiled_knows_numba():
    users = {a for a, b in EDGES if package_of(b) in ("numba", "llvmlite")}
    assert {name.rpartition(".")[0] for name in users} == {"cvno_gym.compiled"}


def test_the_transcription_stands_on_numpy_alone():
    packages = set(map(package_of, imports(ROOT / "tests" / "transcription.py")))
    assert packages - sys.stdlib_module_names == {"numpy"}


def test_making_an_environment_loads_no_heavy_package():
    script = "import sys, gymnasium; gymnasium.make('cvno_gym:CVNO-v0'); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True).split()
    assert "cvno_gym" in loaded
    assert not {"torch", "matplotlib", "PIL", "rich", "tyro", "jinja2", "pandas"}.intersection(
        loaded
    )
