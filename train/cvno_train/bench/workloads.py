"""The workloads behind the paths: each sets up an environment or an agent, and returns a `Work`."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

import cvno_gym
from cvno_baselines import PMC, Solver, evaluate, load_agent
from cvno_baselines.agent import Agent
from cvno_baselines.simulation.rollout import Rollout
from cvno_baselines.simulation.units import usual_V
from cvno_gym import Scenario, decode_observation, encode_action
from cvno_train.bench.timing import Work, calling

_POOL = 64  # Actions and observations are made beforehand: sampling one costs more than a step.


def single_env(scenario: Scenario, wrappers: Sequence[Any] = (), **keywords: Any) -> gym.Env:
    return _wrapped(gym.make(_id_of(scenario), scenario=scenario, **keywords), wrappers)


def vector_env(
    scenario: Scenario, count: int, wrappers: Sequence[Any] = (), **keywords: Any
) -> gym.vector.VectorEnv:
    return _wrapped(gym.make_vec(_id_of(scenario), count, scenario=scenario, **keywords), wrappers)


def stepping(env: gym.Env) -> Work:
    """Step one environment with random actions, and reset it when an episode ends."""
    actions = _random_actions(env.action_space)
    env.reset(seed=0)

    def work() -> int:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return len(actions)

    return work


def stepping_batches(env: gym.vector.VectorEnv) -> Work:
    env.reset(seed=0)
    return calling(env.step, _random_actions(env.action_space), env.num_envs)


def stepping_for_sb3(scenario: Scenario) -> Work:
    from cvno_gym.sb3 import SB3VecEnv

    envs = vector_env(scenario, 256)
    adapter = SB3VecEnv(envs)
    adapter.reset()
    return calling(adapter.step, _random_actions(envs.action_space), envs.num_envs)


def stepping_operators(scenario: Scenario) -> Work:
    game = cvno_gym.competition_v0.parallel_env(scenario, max_episode_steps=-1)
    game.reset(seed=0)
    actions = _random_actions(gym.spaces.Dict(game.action_spaces))
    return calling(game.step, actions)


def decoding(scenario: Scenario) -> Work:
    env = single_env(scenario)
    return calling(lambda seen: decode_observation(env, seen), _observations(scenario))


def encoding(scenario: Scenario) -> Work:
    env, price = single_env(scenario), scenario.max_price / 2
    leases = list(np.random.default_rng(0).random((_POOL, scenario.leasing_channels)) < 0.5)
    return calling(lambda lease: encode_action(env, price=price, lease=lease), leases)


def deciding(scenario: Scenario) -> Work:
    solver, V = Solver(scenario), usual_V(scenario)

    def decide(case: tuple[np.ndarray, np.ndarray, np.ndarray]) -> None:
        observation, packet, collision = case
        solver.decide(observation, admission=packet, service=packet, collision=collision)

    decoded = [(each, decode_observation(scenario, each)) for each in _observations(scenario)]
    return calling(decide, [(o, seen.backlog / V, seen.collision_debt / V) for o, seen in decoded])


def predicting_pmc(scenario: Scenario) -> Work:
    return _predicting(_pmc(scenario), scenario)


def predicting_shipped(name: str, scenario: Scenario) -> Work:
    return _predicting(load_agent(name, scenario), scenario)


def looping(scenario: Scenario) -> Work:
    env, agent = single_env(scenario), _pmc(scenario)
    env.reset(seed=0)

    def work() -> int:
        observation, _ = env.reset()
        for _ in range(1000):
            observation = env.step(agent.predict(observation)[0])[0]
        return 1000

    return work


def evaluating(scenario: Scenario) -> Work:
    measure = partial(evaluate, env=scenario, seeds=8, burn_in=1000, slots=9000, max_slots=9000)
    return calling(measure, [_pmc(scenario)], 8 * 10_000)


def controlling(scenario: Scenario) -> Work:
    """Play PMC and the environment without leaving compiled code."""
    return calling(Rollout(_pmc(scenario), scenario, seeds=[0]).run, [1000], 1000)


def _predicting(agent: Agent, scenario: Scenario) -> Work:
    observations = _observations(scenario)

    def work() -> int:
        state = None
        for observation in observations:
            _, state = agent.predict(observation, state)
        return len(observations)

    return work


def _observations(scenario: Scenario) -> list[np.ndarray]:
    """Return what PMC sees in a run of slots, once its queues have had time to fill."""
    env, agent = single_env(scenario), _pmc(scenario)
    seen = [env.reset(seed=0)[0]]
    for _ in range(500):
        seen.append(env.step(agent.predict(seen[-1])[0])[0])
    return seen[-_POOL:]


def _pmc(scenario: Scenario) -> PMC:
    return PMC(scenario, usual_V(scenario), warm_start=False)


def _random_actions(space: gym.Space) -> list[Any]:
    space.seed(0)
    return [space.sample() for _ in range(_POOL)]


def _wrapped(env: Any, wrappers: Sequence[Any]) -> Any:
    for wrapper in wrappers:
        env = wrapper(env)
    return env


def _id_of(scenario: Scenario) -> str:
    return "CVNO-TwoStage-v0" if scenario.two_stage else "CVNO-v0"
