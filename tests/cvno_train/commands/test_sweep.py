"""Sweeps, on local processes and on a real Dask scheduler and workers at 127.0.0.1."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import distributed
import numpy as np
import psutil
import pytest

from cvno_baselines.learned.storage import SHIPPED, read_arrays
from cvno_gym import Scenario, scenario_of
from cvno_train import compare
from cvno_train.cli import parse
from cvno_train.commands.grid import combinations, read_axes
from cvno_train.training.run_folder import RunFolder
from cvno_train.training.settings import Settings
from cvno_train.training.workers import run_on_cluster

QUICK = ["--set", "sensing_channels=0", "--set", "leasing_channels=2", "--steps", 512]
QUICK += ["--envs", 16, "--hidden", 4, "--checkpoints", 1, "--out", "sweep"]
DASKS_WARNINGS = pytest.mark.filterwarnings("ignore")  # As it starts and stops.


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


def test_values_are_split_outside_brackets_and_quotes():
    axes = ["a=[[0,10],[5,0]], [[0,1]]", "b='x,]y',{c=1,d=2},z,z"]
    assert read_axes(axes, "ab") == {
        "a": ["[[0,10],[5,0]]", "[[0,1]]"],
        "b": ["'x,]y'", "{c=1,d=2}", "z"],
    }


def test_scenarios_can_be_varied_under_the_same_changes(tmp_path):
    axes = ["--vary", "scenario=small,multi", "--vary", "steps=1e3", "--set", "max_power=3"]
    folders = parse(["sweep", "--seeds", "0", f"--out={tmp_path}", *axes])._folders()
    assert [(folder.scenario, folder.settings.steps) for folder in folders] == [
        (scenario_of(name).replace(max_power=3), 1000) for name in ("small", "multi")
    ]


@pytest.mark.parametrize(
    ("axis", "cause"),
    [
        ("gama=0.9", "'gamma'"),
        ("gamma=high", "'high'"),
        ("gamma=0.9,7", "[0, 1]"),
        ("areas=1,0", "areas"),
        ("areas=1,", "no value left out"),
        ("scenario=small,smal", "'smal'"),
    ],
)
def test_a_bad_grid_is_refused_before_any_run(cvno, axis, cause):
    assert cause in cvno("sweep", "--vary", axis, fails=True)
    assert not list(Path().iterdir())


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    elsewhere = tmp_path_factory.mktemp("elsewhere")  # The worker cannot find "sweep" from here.
    with (
        distributed.LocalCluster(
            host="127.0.0.1",
            n_workers=1,
            threads_per_worker=2,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(elsewhere),
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        client.run(os.chdir, elsewhere)
        yield client


@DASKS_WARNINGS
@pytest.mark.slow
def test_finished_runs_are_skipped_failures_stay_alone_and_a_cluster_gives_the_same(cvno, client):
    first, second = Path("sweep/seed-0"), Path("sweep/seed-1")
    cvno("sweep", "--seeds", 0, 1, *QUICK)
    assert "other settings" in cvno("sweep", "--seeds", 0, "--gamma", 0.5, *QUICK, fails=True)
    weights = read_arrays(second / "best.npz")
    finished_at = (first / "result.json").stat().st_mtime_ns
    assert cvno("sweep", "--seeds", 0, 1, *QUICK).count("validation score") == 2
    assert (first / "result.json").stat().st_mtime_ns == finished_at

    damage(first)
    second.rename("local")
    words = ["sweep", "--seeds", 0, 1, "--scheduler", client.scheduler.address, *QUICK]
    assert "1 of 2 runs failed" in cvno(*words, fails=True)
    assert "checkpoint.npz" in (first / "error.log").read_text()
    assert json.loads((second / "result.json").read_text())["steps"] == 512
    np.testing.assert_equal(read_arrays(second / "best.npz"), weights)


@DASKS_WARNINGS
@pytest.mark.release
@pytest.mark.parametrize("rival", ["rival", "mine.py:cheap"])
def test_a_sweep_trains_against_a_given_rival_here_and_on_a_cluster(cvno, client, rival):
    shutil.copytree(SHIPPED / "guided-duopoly-0.1", "rival")
    Path("mine.py").write_text("def cheap(observation):\n    return [0.0] * 36\n")
    if rival != "rival":  # A stored rival travels in the run folder. Code must be on the worker.
        rival = Path.cwd() / rival
    flags = "--scenario", "duopoly", "--model-free", "--steps", 512, "--envs", 8, "--rivals", rival
    cvno("train", *flags, "--out", "alone")
    cvno("sweep", "--seeds", 0, *flags, "--out", "here")
    cvno("sweep", "--seeds", 0, *flags, "--out", "there", "--scheduler", client.scheduler.address)
    for sweep in ("here", "there"):
        swept = read_arrays(Path(sweep, "seed-0/best.npz"))
        np.testing.assert_equal(swept, read_arrays(Path("alone/best.npz")))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_cluster_gives_the_same_comparison(client):
    agents = {"run": Path(__file__).parents[2] / "released/stored/run_1"}
    options = {"quick": True, "seeds": 4, "slots": 500, "cache": False}
    there = compare(agents, **options, scheduler=client.scheduler.address)
    assert there.results == compare(agents, **options).results
    assert any(row["name"] == "run" for row in there.records())


def until(condition):
    for _ in range(3000):
        if found := condition():
            return found
        time.sleep(0.02)
    raise AssertionError("it never happened")


def runs(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@DASKS_WARNINGS
@pytest.mark.slow
def test_the_cluster_forgets_a_run_once_it_is_home(client, tmp_path):
    """What it still holds, it trains again when a worker leaves."""
    RunFolder.create(tmp_path / "run", Scenario(), Settings(), "cvno train")
    folders = {tmp_path / "empty": [], tmp_path / "run": ["--seed", "7"]}
    endings = run_on_cluster(folders, client.scheduler.address)
    assert "not a run folder" in next(endings)[1]
    assert "seed differs" in next(endings)[1]
    until(lambda: not client.cluster.scheduler.tasks)
    endings.close()


@DASKS_WARNINGS
@pytest.mark.parametrize("killed", ["local sweep", "sweep", "worker"])
@pytest.mark.slow
def test_a_kill_leaves_no_trainer_behind(client, tmp_path, killed):
    RunFolder.create(tmp_path, Scenario(sensing_channels=0), Settings(steps=10**10), "cvno train")
    local = killed == "local sweep"
    how, where = ("run_locally", 1) if local else ("run_on_cluster", client.scheduler.address)
    script = (
        f"import pathlib; from cvno_train.training.workers import {how}\n"
        f"list({how}({{pathlib.Path({str(tmp_path)!r}): []}}, {where!r}))"
    )
    (worker,) = client.run(os.getpid).values()
    with subprocess.Popen([sys.executable, "-c", script]) as sweep:
        parent = psutil.Process(sweep.pid if local else worker)
        try:
            (trainer,) = until(lambda: [p for p in parent.children() if "--resume" in p.cmdline()])
            (parent if killed == "worker" else sweep).kill()
            until(lambda: not runs(trainer))
        finally:
            sweep.kill()
