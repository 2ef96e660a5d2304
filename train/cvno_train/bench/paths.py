"""The code paths whose speed matters, and CartPole's step to compare them with."""

import time
import warnings
from typing import Any

import gymnasium as gym
import numpy as np

from cvno_baselines import PMC, BestReplyPMC, DriftWarning, evaluate, versus
from cvno_baselines.simulation.rollout import Rollout
from cvno_baselines.simulation.units import usual_V
from cvno_gym import Scenario
from cvno_train.bench.growth import ten_times
from cvno_train.bench.timing import Work, stepping, stepping_batches

CARTPOLE = "CartPole-v1 step"
BATCH, THREADED = "vector step, 256 envs", "vector step, 256 envs, two threads"


def main_paths(scenario: Scenario) -> dict[str, Work]:
    paths = {CARTPOLE: stepping(gym.make("CartPole-v1"))}
    if scenario.operators > 1:
        rival = BestReplyPMC(scenario)
        return paths | {
            "single step against BestReplyPMC": stepping(versus(rival, scenario)),
            f"{BATCH}, likewise": stepping_batches(versus(rival, scenario, num_envs=256)),
        }
    return paths | {
        "single step, with full info": stepping(gym.make(_id_of(scenario), scenario=scenario)),
        BATCH: _batches(scenario),
        THREADED: _batches(scenario, threads=2),
        "PMC with the env, in evaluate": _evaluating(scenario),
        "PMC.predict with step, in Python": _predicting(scenario),
    }


def growth_paths(scenario: Scenario) -> dict[str, tuple[Work, Work]]:
    """Return pairs of the same work on a scenario, and on one ten times as large."""
    wide, crowded = ten_times(scenario)
    return {
        "10 × channels, vector step": (_batches(scenario), _batches(wide)),
        "10 × channels, PMC with the env": (_controlling(scenario), _controlling(wide)),
        "10 × areas, vector step": (_batches(scenario), _batches(crowded)),
        "10 × areas, PMC with the env": (_controlling(scenario), _controlling(crowded)),
    }


def env_share_of_training(scenario: Scenario, steps: int) -> float:
    """Return the share of the direct policy's PPO training time spent in the wrapped env's step."""
    from cvno_baselines.learned.networks import one_thread
    from cvno_train.training.learner import Learner
    from cvno_train.training.settings import Settings

    learner: Any = Learner(scenario, Settings(policy="direct", steps=steps))
    step, inside = learner.env.step, 0.0

    def timed_step(actions: np.ndarray) -> tuple:
        nonlocal inside
        start = time.perf_counter()
        result = step(actions)
        inside += time.perf_counter() - start
        return result

    learner.env.reset()
    step(learner.env.env.action_space.sample())  # Loads the kernels.
    learner.env.step, start = timed_step, time.perf_counter()
    with one_thread():
        learner.learn(None)
    return inside / (time.perf_counter() - start)


def _id_of(scenario: Scenario) -> str:
    return "CVNO-TwoStage-v0" if scenario.two_stage else "CVNO-v0"


def _batches(scenario: Scenario, threads: int = 1) -> Work:
    return stepping_batches(gym.make_vec(_id_of(scenario), 256, scenario=scenario, threads=threads))


def _evaluating(scenario: Scenario) -> Work:
    agent = PMC(scenario, usual_V(scenario))

    def work() -> int:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DriftWarning)
            evaluate(agent, scenario, seeds=8, burn_in=1000, slots=9000, max_slots=9000)
        return 8 * 10_000

    return work


def _predicting(scenario: Scenario) -> Work:
    env, agent = gym.make(_id_of(scenario), scenario=scenario), PMC(scenario, usual_V(scenario))

    def work() -> int:
        observation, _ = env.reset()
        for _ in range(1000):
            observation = env.step(agent.predict(observation)[0])[0]
        return 1000

    env.reset(seed=0)
    return work


def _controlling(scenario: Scenario) -> Work:
    rollout = Rollout(PMC(scenario, V=100), scenario, seeds=[0])

    def work() -> int:
        rollout.run(1000)
        return 1000

    return work
