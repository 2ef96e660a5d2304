"""What the objects in a stored pickle do, as plain data."""

import numpy as np

from cvno_baselines import versus
from cvno_gym import CVNOEnv


def behaviour(objects):
    found = {name: _actions_of(agent) for name, agent in objects["agents"].items()}
    found |= {name: _rewards_of(env) for name, env in objects["envs"].items()}
    found["evaluation"] = [float(objects["evaluation"].score)]
    found["bound"] = [objects["bound"].value]
    return found


def _actions_of(agent):
    """Return the sum of each of ten actions in a row."""
    scenario = agent.scenario
    env = CVNOEnv(scenario) if scenario.operators == 1 else versus(agent, scenario)
    observation, state, sums = env.reset(seed=0, options={"backlog": 40})[0], None, []
    for _ in range(10):
        action, state = agent.predict(observation, state)
        observation = env.step(action)[0]
        sums.append(float(action.sum()))
    return sums


def _rewards_of(env):
    action = np.full(env.action_space.shape, 0.2, np.float32)
    return [float(np.sum(env.step(action)[1])) for _ in range(10)]
