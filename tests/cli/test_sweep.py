"""Sweeps, on local processes and on a real Dask scheduler and workers at 127.0.0.1."""

import json
import os
from pathlib import Path

import distributed
import numpy as np
import pytest

from cvno_baselines.learned.storage import read_arrays
from cvno_train.training.grid import combinations
from cvno_train.training.settings import Settings

QUICK = ["--set", "sensing_channels=0", "--set", "leasing_channels=2", "--steps", 512]
QUICK += ["--envs", 16, "--hidden", 4, "--checkpoints", 1, "--out", "sweep"]


def damage(folder):
    """Make a run unfinished, and certain to fail."""
    (folder / "result.json").unlink()
    (folder / "checkpoint.npz").write_text("not an archive")


def test_the_grid_is_every_combination_of_settings_fields_and_seeds():
    axes = ["hidden=[8,8],[4]", "leasing_prices=[1,2],[3]", "learning-rate=1e-4"]
    runs = list(combinations(Settings(policy="direct"), axes, [0, 1]))
    assert len({name for name, _, _ in runs}) == len(runs) == 8
    assert runs[1][1:] == (
        Settings(policy="direct", hidden=(8, 8), learning_rate=1e-4, seed=1),
        ["leasing_prices=[1,2]"],
    )


@pytest.mark.parametrize(
    ("axis", "cause"),
    [
        ("gama=0.9", "'gamma'"),
        ("gamma=high", "'high'"),
        ("gamma=0.9,7", "[0, 1]"),
        ("areas=1,0", "areas"),
    ],
)
def test_a_bad_grid_is_refused_before_any_run(cvno, axis, cause):
    assert cause in cvno("sweep", "--vary", axis, fails=True)
    assert not list(Path().iterdir())


@pytest.mark.filterwarnings("ignore")  # Dask's own, as it starts and stops.
def test_finished_runs_are_skipped_failures_stay_alone_and_a_cluster_gives_the_same(cvno, tmp_path):
    first, second = Path("sweep/seed-0"), Path("sweep/seed-1")
    cvno("sweep", "--seeds", 0, 1, *QUICK)
    assert "other settings" in cvno("sweep", "--seeds", 0, "--gamma", 0.5, *QUICK, fails=True)
    weights = read_arrays(second / "best.npz")
    finished_at = (first / "result.json").stat().st_mtime_ns
    assert cvno("sweep", "--seeds", 0, 1, *QUICK).count("validation score") == 2
    assert (first / "result.json").stat().st_mtime_ns == finished_at

    damage(first)
    second.rename("local")
    elsewhere = tmp_path / "elsewhere"  # The workers cannot find "sweep" from here.
    elsewhere.mkdir()
    with (
        distributed.LocalCluster(
            host="127.0.0.1",
            n_workers=2,
            threads_per_worker=1,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(elsewhere),
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        client.run(os.chdir, elsewhere)
        words = ["sweep", "--seeds", 0, 1, "--scheduler", cluster.scheduler_address, *QUICK]
        assert "1 of 2 runs failed" in cvno(*words, fails=True)
    assert "damaged" in (first / "error.log").read_text()
    assert json.loads((second / "result.json").read_text())["steps"] == 512
    np.testing.assert_equal(read_arrays(second / "best.npz"), weights)
