"""The cache of kernels never serves other code than the source's, whatever befalls either."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

HEADER = "from cvno_gym.compiled.kernel import kernel\n"
CALL = "from tiny.outer import outer; print(outer(), len(outer.stats.cache_hits))"
EDIT = "import pathlib; p = pathlib.Path('{}'); p.write_text(p.read_text().replace('{}', '{}'))"
PULL = EDIT.format("tiny/inner.py", "return 1", "return 2")


@pytest.fixture
def run(tmp_path):
    """Run statements in a new process, beside a package whose `outer` kernel calls `inner`."""
    (tmp_path / "tiny").mkdir()
    for name, text in {
        "__init__": "",
        "inner": f"{HEADER}@kernel\ndef inner():\n    return 1\n",
        "outer": "from tiny.inner import *\n@kernel\ndef outer():\n    return inner() + 10\n",
    }.items():
        (tmp_path / f"tiny/{name}.py").write_text(text)
    variables = {"PYTHONPATH": os.pathsep.join(sys.path), "NUMBA_CACHE_DIR": str(tmp_path)}

    def run(*statements):
        command = [sys.executable, "-B", "-c", "\n".join(statements)]
        output = subprocess.check_output(command, cwd=tmp_path, env=os.environ | variables)
        return output.decode().strip()

    return run


def test_it_is_reused_until_another_file_of_the_package_changes(run):
    assert [run(CALL), run(CALL), run(PULL, CALL)] == ["11 0", "11 1", "12 0"]


def test_a_mixture_of_old_and_new_modules_is_stored_under_neither_source(run):
    there, back = (EDIT.format("tiny/outer.py", *ends) for ends in (("10", "20"), ("20", "10")))
    assert run("import tiny.inner", PULL, there, CALL) == "21 0"
    assert run(CALL) == "22 0"
    assert run(EDIT.format("tiny/inner.py", "return 2", "return 1"), back, CALL) == "11 0"


def test_a_reloaded_module_is_not_stored_under_the_old_source(run):
    reload = "import importlib; tiny.outer.inner = importlib.reload(tiny.inner).inner"
    assert run("import tiny.outer", PULL, reload, CALL) == "12 0"
    assert run(EDIT.format("tiny/inner.py", "return 2", "return 1"), CALL) == "11 0"


def test_the_other_packages_are_noted_before_their_first_digest(run, tmp_path):
    (tmp_path / "cvno_train").mkdir()
    (tmp_path / "cvno_train/__init__.py").write_text("score = 1")
    there, back = (EDIT.format("cvno_train/__init__.py", *ends) for ends in ("12", "21"))
    ask = "try: source_digest('cvno_train')\nexcept ValueError as error: print(error)"
    start = "from cvno_gym.system.source import source_digest; import cvno_train"
    assert run(start, ask) == ""
    assert "cvno_train has changed since its import" in run(start, there, back, ask)


@pytest.mark.parametrize(
    "damage",
    [
        lambda own, other: own[:500] + bytes(len(own) // 2) + own[500 + len(own) // 2 :],
        lambda own, other: own[: len(own) // 2],
        lambda own, other: other,
    ],
    ids=["zeros", "cut short", "another's content"],
)
def test_damage_costs_one_compilation(run, tmp_path, damage):
    run(CALL)
    stored = {path: path.read_bytes() for path in tmp_path.rglob("*.nbc")}
    for (path, own), other in zip(stored.items(), reversed(stored.values()), strict=True):
        path.write_bytes(damage(own, other))
    assert [run(CALL), run(CALL)] == ["11 0", "11 1"]


def test_other_settings_of_numba_have_entries_of_their_own(run):
    slow = "import os; os.environ['NUMBA_LOOP_VECTORIZE'] = '0'"
    assert [run(slow, CALL), run(CALL)] == ["11 0", "11 0"]
    assert [run(slow, CALL), run(CALL)] == ["11 1", "11 1"]


def test_a_filled_cache_folder_is_read_when_it_is_read_only(run):
    read_only = "from cvno_gym.compiled import cache; cache._can_write = lambda folder: False"
    assert [run(CALL), run(read_only, CALL)] == ["11 0", "11 1"]


def test_a_read_only_install_uses_the_kernels_that_it_has_brought(run, tmp_path):
    beside = "import os; del os.environ['NUMBA_CACHE_DIR']"
    read_only = (
        "from cvno_gym.compiled import cache\n"
        "cache._can_write = lambda folder: folder.name != '__pycache__'"
    )
    assert [run(beside, CALL), run(read_only, CALL), run(CALL)] == ["11 0", "11 1", "11 0"]
    assert max(len(path.name) for path in tmp_path.rglob("*.nbc")) < 50
