"""Train and compare the learners of the model-free track, and renew their files in benchmark/."""

import shutil
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import tyro

from cvno_baselines.controllers.registry import best_controller
from cvno_gym import scenario_of
from cvno_train import compare, curves, train

TASKS = ("paper", "multi", "markov", "hidden", "deadline", "duopoly")
METHODS: dict[str, tuple[range, dict[str, Any]]] = {
    "model-free PPO": (range(5), {}),
    "model-free PPO 100k": (range(5), {"steps": 100_000}),
    "model-free MLP": (range(3), {"policy": "plain"}),
}
"""The training seeds and the settings of each learner."""
HELD_OUT_TRAINING, HELD_OUT_SCORING = range(2, 5), range(1_500_000_000, 1_500_000_064)
"""The seeds that confirm a finished agent. Nothing may be chosen on them."""


def trained(task: str, name: str, seed: int) -> Path:
    out = Path("runs", name.lower().replace(" ", "-"), task, f"seed-{seed}")
    resume = (out / "run.json").exists()
    return train(task, out=out, resume=resume, model_free=True, seed=seed, **METHODS[name][1])


def renew(task: str, held_out: bool) -> None:
    out, stored = Path("results/model-free", task), Path(__file__).parent / "benchmark" / task
    scenario = scenario_of(task)
    slots = None if scenario.hidden else 48_000  # for a verdict, which hidden kinds make slow
    best = best_controller(scenario).__name__
    rank = partial(compare, baselines=[best], shipped=False, max_slots=slots, workers=1)
    if held_out:
        runs = {"model-free PPO": [trained(task, "model-free PPO", s) for s in HELD_OUT_TRAINING]}
        print(rank(runs, seeds=HELD_OUT_SCORING[:: scenario.operators], out=out / "held"))
        shutil.copy(out / "held/results.json", stored / "model-free-held-out.json")
        return
    runs = {name: [trained(task, name, seed) for seed in METHODS[name][0]] for name in METHODS}
    for name in runs:  # Apart, since among rivals all agents of a comparison play each other.
        rank({name: runs[name]}, out=out / name)
    print(rank({name: out / name / "results.json" for name in runs}, out=out / "scores"))
    print(curves(runs, out=out / "curves"))
    shutil.copy(out / "scores/results.json", stored / "model-free.json")
    shutil.copy(out / "curves/curves.json", stored / "model-free-curves.json")


def main(tasks: tuple[str, ...] = TASKS, /, held_out: bool = False, workers: int = 2) -> None:
    """Go on from where the last call stopped. With --held-out, confirm the reference agent."""
    with ProcessPoolExecutor(workers) as pool:
        list(pool.map(partial(renew, held_out=held_out), tasks))


if __name__ == "__main__":
    tyro.cli(main)
