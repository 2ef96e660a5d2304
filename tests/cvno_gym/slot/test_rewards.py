"""The penalised profit, and the drift-plus-penalty of (15)."""

import gymnasium as gym
import numpy as np
import pytest

from scenarios import random_actions

pytestmark = pytest.mark.parametrize("env_id", ["CVNO-Multi-v0", "CVNO-TwoStage-v0"])


def slots(env_id, **keywords):
    """Return the reward and info of each slot. A first stage must pay nothing."""
    env = gym.make(env_id, **keywords)
    env.reset(seed=0, options={"backlog": 50, "collision_debt": 3})
    steps = [env.step(action)[1::3] for action in random_actions(env, 40)]
    if env.unwrapped.scenario.two_stage:
        assert not any(reward for reward, _ in steps[::2])
        steps = steps[1::2]
    assert any(info["cost"] for _, info in steps)
    return steps


@pytest.mark.parametrize("penalty", [3.0, np.arange(20.0)], ids=["shared", "per channel"])
def test_penalties_are_taken_off_the_profit(env_id, penalty):
    for reward, info in slots(env_id, collision_penalty=penalty, backlog_penalty=0.1):
        penalties = np.sum(penalty * info["collisions"]) + 0.1 * info["backlog"].sum()
        assert reward == pytest.approx(info["profit"] - penalties)


def test_drift_plus_penalty_is_15_negated_and_divided_by_v(env_id):
    steps = slots(env_id, reward="drift_plus_penalty", V=20, collision_limits=0.1)
    backlog, debt = np.full_like(steps[0][1]["backlog"], 50), np.full(20, 3.0)
    for reward, info in steps:
        before = (backlog @ backlog + debt @ debt) / 2
        backlog, debt = info["backlog"], np.maximum(debt - 0.1, 0) + info["collisions"]
        drift = (backlog @ backlog + debt @ debt) / 2 - before
        assert reward == pytest.approx(-(drift - 20 * info["profit"]) / 20)
