"""Train and compare the learners of the model-free track: python train/model_free.py [TASK ...]

It renews each task's model-free.json and model-free-curves.json in train/benchmark. Run it again,
and it goes on where it stopped.
"""

import shutil
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from cvno_baselines.controllers.registry import best_controller
from cvno_gym import scenario_of
from cvno_train import compare, curves, train

TASKS = ("paper", "multi", "markov", "hidden", "deadline", "duopoly")
STORED = Path(__file__).parent / "benchmark"
MAX_SLOTS = 48_000
"""The most slots per seed that are played for a verdict on the limits."""


class Method(NamedTuple):
    folder: str
    seeds: int
    settings: dict[str, Any]


METHODS = {
    "model-free PPO": Method("model-free", 5, {}),
    "model-free PPO 100k": Method("model-free-100k", 5, {"steps": 100_000}),
    "model-free MLP": Method("model-free-mlp", 3, {"policy": "plain"}),
}


def trained(task: str, method: Method, seed: int) -> Path:
    out = Path("runs", method.folder, task, f"seed-{seed}")
    resume = (out / "run.json").exists()
    return train(task, out=out, resume=resume, model_free=True, seed=seed, **method.settings)


def renew(task: str) -> None:
    runs = {
        name: [trained(task, method, seed) for seed in range(method.seeds)]
        for name, method in METHODS.items()
    }
    out, best = Path("results/model-free", task), best_controller(scenario_of(task)).__name__
    scores = compare(runs, baselines=[best], shipped=False, max_slots=MAX_SLOTS, workers=1)
    scores.save(out / "scores")
    print(scores, curves(runs, out=out / "curves"), sep="\n")
    shutil.copy(out / "scores/results.json", STORED / task / "model-free.json")
    shutil.copy(out / "curves/curves.json", STORED / task / "model-free-curves.json")


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(renew, sys.argv[1:] or TASKS))
