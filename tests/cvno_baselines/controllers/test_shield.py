"""`CollisionShield`: its guarantee holds on every prefix of every path."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cvno_baselines import CollisionShield, PMCPlus, evaluate
from cvno_baselines.simulation.rollout import steps_per_slot
from cvno_gym import CVNOEnv, CVNOVectorEnv, Scenario, encode_action, scenario_of
from scenarios import scenarios, seeds

SMALL = scenario_of("small")


def excess_collisions(s, allowance, seed):
    """Return collisions − η·t, by step, path and channel, for an agent that senses everything."""
    env, everything = CVNOVectorEnv(4, s), encode_action(s, sense=True)
    shield = CollisionShield(lambda observation: everything, env, allowance)
    observations, collisions = env.reset(seed=seed)[0], []
    for _ in range(200):
        observations, *_, info = env.step(shield.predict(observations)[0])
        collisions.append(info["collisions"])
    slots = np.arange(1, 201) // steps_per_slot(s)
    return np.cumsum(collisions, 0) - slots[:, None, None] * s.limits


@given(scenarios(sensing_channels=3), st.sampled_from([1, 1.5, 2, 10]), seeds)
def test_collisions_never_exceed_the_allowance(s, allowance, seed):
    assert excess_collisions(s, allowance, seed).max() <= allowance


@pytest.mark.parametrize("two_stage", [False, True])
def test_the_whole_allowance_can_be_used(two_stage):
    s = Scenario(
        idle_probability=0,
        missed_detection_probabilities=1,
        collision_limits=0.05,
        two_stage=two_stage,
    )
    excess = excess_collisions(s, 4, 0)[20:]
    assert 2.8 < excess.min() <= excess.max() <= 4


def test_only_sensing_on_channels_in_debt_is_changed():
    options = {"backlog": 500, "collision_debt": (0, 8.9, 9.1, 1e6)}
    observation = CVNOEnv(SMALL).reset(seed=0, options=options)[0]
    wanted = encode_action(SMALL, price=2, technology=1, sense=True, lease=True)
    allowed = encode_action(SMALL, price=2, technology=1, sense=(1, 1, 0, 0), lease=True)
    assert np.array_equal(CollisionShield(lambda _: wanted, SMALL).predict(observation)[0], allowed)
    assert not np.array_equal(wanted, allowed)


def test_the_agents_memory_passes_through():
    observation, agent = (
        CVNOEnv(SMALL).reset(seed=0, options={"backlog": 99})[0],
        PMCPlus(SMALL, V=100, warm_start=False),
    )
    memory = (np.ones((1, 4)),)
    shielded = CollisionShield(agent, SMALL).predict(observation, memory)[1]
    assert np.array_equal(shielded, agent.predict(observation, memory)[1])


def test_an_allowance_under_one_collision_is_refused():
    with pytest.raises(ValueError, match="allowance"):
        CollisionShield(PMCPlus(SMALL, V=100, warm_start=False), SMALL, 0.5)


def test_luck_in_the_collisions_does_not_let_the_allowance_help():
    s = Scenario(sensing_channels=1, leasing_channels=0, collision_limits=0.002 / 1.2)
    action = encode_action(s, price=s.max_price, technology=2, sense=True)
    run = {"burn_in": 0, "slots": 1000, "max_slots": 1000, "control_variates": False}

    def result_of(agent, first_seed):
        return evaluate(agent, s, seeds=range(first_seed, first_seed + 8), **run)

    def always(observation):
        return action

    lucky = next(n for n in range(0, 400, 8) if result_of(always, n).collision_ratio.mean < 1.05)
    assert result_of(always, lucky).worst_ratio.low > 1.1
    shielded = result_of(CollisionShield(always, s), lucky)
    assert shielded.verdict != "keeps" or shielded.worst_ratio.low <= 1.05
    assert shielded.worst_ratio.mean < result_of(always, lucky).worst_ratio.mean
