"""Small comparisons, and run folders that need no training."""

import json
import shutil
from pathlib import Path

import numpy as np

from cvno_baselines import FixedPrice
from cvno_gym import Scenario
from cvno_train import compare

STORED = Path(__file__).parent / "released/stored"
LEASING = Scenario(sensing_channels=0, leasing_channels=4, buffer_size=60, demand_scale=0.3)
SHORT = {"seeds": 4, "burn_in": 100, "slots": 1500}
FLAGS = ["--quick", "--seeds", 4, "--burn-in", 100, "--slots", 1500]


def rough(agents=None, env=LEASING, *penalty, **options):
    return compare(agents, env, *penalty, **{"quick": True, **SHORT, **options})


def rows(results):
    return {row["agent"]: row for row in results["agents"]}


def fixed(env):
    return FixedPrice(env, 0.7 * env.scenario.max_price)


def run_folder(path, seed, scenario, shift, **settings):
    """Make a run from the stored one, with its prices shifted."""
    shutil.copytree(STORED / "run_1", path, ignore=shutil.ignore_patterns("checkpoint.npz"))
    description = json.loads((path / "run.json").read_text())
    description["settings"] |= {"seed": seed, **settings}
    description["scenario"] |= {"buffer_size": 60, "demand_scale": 0.3, **scenario}
    (path / "run.json").write_text(json.dumps(description))
    arrays = dict(np.load(path / "best.npz"))
    arrays["network.2.bias"] += shift
    np.savez(path / "best.npz", **arrays)
