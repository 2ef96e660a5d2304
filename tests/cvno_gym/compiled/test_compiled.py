"""What the kernels stand on: elementary functions, structs and Numba."""

import copy
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

from cvno_gym.compiled import separate as separating
from cvno_gym.compiled.elementary import exp, log
from cvno_gym.compiled.private_parts import TESTED
from cvno_gym.compiled.separate import separate
from cvno_gym.compiled.struct import Bool, Float, Floats, Floats2D, Int, Struct


def test_log_agrees_with_numpy():
    near_one = 1 + np.outer([-1, 1], np.geomspace(1e-15, 0.5, 200)).ravel()
    points = np.concatenate([np.geomspace(1e-300, 1e300, 2001), near_one, [1, 0.5**0.5, 2**0.5]])
    assert_allclose([log(x) for x in points], np.log(points), rtol=1e-13)


def test_exp_agrees_with_numpy():
    points = np.concatenate([np.linspace(-699, 699, 2001), np.linspace(-1, 1, 401)])
    assert_allclose([exp(x) for x in points], np.exp(points), rtol=1e-12)


class Shared(Struct):
    factor: Float
    weights: Floats


class Rows(Struct):
    shared: Shared
    table: Floats2D
    calls: Int
    touched: Bool


@numba.njit
def scale_row(rows, index):
    row = rows[index]
    for line in range(row.table.shape[0]):
        for column in range(row.table.shape[1]):
            row.table[line, column] *= row.shared.factor * row.shared.weights[column]
    row.calls += 1
    row.touched = True


def make_rows(columns=3):
    rows = Rows.zeros(3, shared=Shared(factor=2, weights=range(columns)), table=(2, columns))
    rows.table = 1
    return rows


@pytest.mark.parametrize("columns", [3, 0, 5])
def test_a_kernel_writes_one_row_and_reads_shared_values_at_any_shape(columns):
    rows = make_rows(columns)
    scale_row(rows, 1)
    assert_equal(rows.table[1], np.tile(2 * np.arange(columns), (2, 1)))
    assert_equal(rows.table[[0, 2]], 1)
    assert_equal([rows.calls, rows.touched], [[0, 1, 0], [False, True, False]])
    assert len(scale_row.signatures) == 1


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda rows: pickle.loads(pickle.dumps(rows))])
def test_a_copied_struct_points_at_its_own_arrays(clone):
    rows = make_rows()
    twin = clone(rows)
    twin.shared.factor = 10
    scale_row(twin, 2)
    assert_equal(twin.table[2, 0], [0, 10, 20])
    assert_equal(rows.table, 1)
    assert rows.shared.factor == 2


def test_a_separate_kernel_is_compiled_only_when_needed_and_may_be_interrupted(monkeypatch):
    class Sums(Struct):
        wanted: Bool
        values: Floats

    @separate(Sums, lambda sums: sums.wanted)
    def total(values: Floats, start: int, factor: float) -> float:
        return factor * (values[start] + values[start + 1])

    @numba.njit
    def use(sums):
        sums.values[0] = total(sums.values[1:], 0, 2) if sums.wanted else -1.0

    def interrupted(*_):
        raise KeyboardInterrupt

    unwanted, wanted = (Sums(wanted=flag, values=[0.0, 3.0, 4.0]) for flag in (False, True))
    with monkeypatch.context() as patch:
        patch.setattr(separating, "address_of", interrupted)
        use(unwanted)
        with pytest.raises(KeyboardInterrupt):
            use(wanted)
    assert (unwanted.values[0], wanted.values[0]) == (-1, 0)
    use(wanted)
    assert wanted.values[0] == 14


def test_the_papers_scenario_needs_the_code_of_no_feature():
    script = """
import cvno_gym.compiled.separate as separate
compiled = separate.address_of
separate.address_of = lambda function, *more: print(function.__name__) or compiled(function, *more)
from cvno_baselines import PMC, record
record(PMC("paper"), "paper", slots=2)
"""
    needed = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert sorted(needed) == ["perceive", "solve", "step"]


@pytest.mark.parametrize(
    "damage",
    [
        "del numba.core.typed_passes.NativeLowering",
        "del numba.core.caching.CompileResultCacheImpl",
        "del numba.core.compiler.DefaultPassBuilder.define_nopython_pipeline",
    ],
    ids=["on import", "in the cache", "while compiling"],
)
def test_a_change_in_numba_is_told_with_the_versions(damage, tmp_path):
    script = f"import numba.core.caching; {damage}; import cvno_gym; cvno_gym.CVNOEnv().reset()"
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    ended = subprocess.run(
        [sys.executable, "-c", script], env=variables, capture_output=True, text=True
    )
    last = ended.stderr.splitlines()[-1]
    assert last.startswith("ImportError: cvno-gym") and f"Numba {numba.__version__}" in last
    assert last.endswith(" to ".join(TESTED))


def test_the_dependency_admits_the_tested_versions_only():
    text = (Path(__file__).parents[3] / "pyproject.toml").read_text()
    assert f'"numba>={TESTED[0]},<{float(TESTED[1]) + 0.01:.2f}"' in text


def test_disabling_the_compiler_is_refused_by_name():
    command = [sys.executable, "-m", "cvno_train", "compare"]
    variables = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    (line,) = subprocess.run(command, env=variables, capture_output=True).stderr.splitlines()
    assert line.startswith(b"cvno: error:") and b"NUMBA_DISABLE_JIT" in line
