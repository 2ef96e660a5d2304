"""The controllers in play: the paper's bounds, the reference figures, and the agent interface."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cvno_baselines import (
    MPMC,
    PMC,
    CollisionShield,
    FixedPrice,
    LeaseOnly,
    PMCPlus,
    RandomAgent,
    evaluate,
)
from cvno_gym import CVNOEnv, CVNOVectorEnv, Scenario, decode_observation, scenario_of
from scenarios import IDS, scenarios, seeds
from transcription import split
from untuned import cold

SMALL = scenario_of("small")
SHORT = {"seeds": 8, "slots": 12_000}


def shielded(env):
    return CollisionShield(PMCPlus(env, V=100, warm_start=False), env, allowance=2)


AGENTS = pytest.mark.parametrize(
    "make", [PMC, MPMC, PMCPlus, LeaseOnly, FixedPrice, RandomAgent, shielded]
)


def play(agent, env, steps, seed=0, **options):
    """Yield each step's observation, action and info."""
    (observation, _), state = env.reset(seed=seed, options=options), None
    for _ in range(steps):
        action, state = agent.predict(observation, state)
        following, *_, info = env.step(action)
        yield observation, action, info
        observation = following


def column(steps, key):
    return np.array([info[key] for *_, info in steps])


def busy_observations(s, count=6):
    return CVNOVectorEnv(count, s).reset(seed=0, options={"backlog": 80})[0]


@pytest.mark.parametrize("make", [PMC, PMCPlus, LeaseOnly, FixedPrice])
@settings(max_examples=15)
@given(s=scenarios(two_stage=False), seed=seeds)
def test_two_stage_play_equals_one_step_play(make, s, seed):
    staged = s.replace(two_stage=True)
    one = list(play(cold(make, s), CVNOEnv(s), 25, seed))
    two = list(play(cold(make, staged), CVNOEnv(staged), 50, seed))[1::2]
    for key in ("profit", "backlog", "collisions"):
        assert column(two, key) == pytest.approx(column(one, key), rel=1e-4, abs=1e-3)


@pytest.mark.parametrize("controller", [PMC, PMCPlus])
@given(s=scenarios(buffer_size=100_000), V=st.sampled_from([0.5, 5.0]), seed=seeds)
def test_no_queue_past_v_times_q_max_admits_anyone(controller, s, V, seed):
    """This is the step that proves (34) and (50)."""
    steps = list(play(cold(controller, s, V), CVNOEnv(s), 150, seed))
    backlog, arrivals = column(steps, "backlog"), column(steps, "arrivals")
    assert backlog.max() <= V * s.max_price + s.max_arrivals
    assert not arrivals[1:][backlog[:-1] > V * s.max_price].any()


@given(s=scenarios(two_stage=False, sensing_channels=3, max_users=3), seed=seeds)
def test_a_debt_of_pmc_at_the_bound_35_does_not_grow(s, seed):
    V, idle = 5.0, s.idle_chances[..., None]
    success = idle * (1 - np.array(s.false_alarm_probabilities, ndmin=1))
    collision = (1 - idle) * np.array(s.missed_detection_probabilities, ndmin=1)
    odds = np.divide(success, collision, out=np.zeros((2, 3, s.technologies)), where=collision > 0)
    longest = V * s.max_price + s.max_arrivals
    bound = np.log2(1 + 6 * s.gain_scales.max() * s.max_power) * odds.max() * longest + 1
    start = {"backlog": min(longest, s.buffer_size), "collision_debt": bound}
    steps = play(PMC(s, V, warm_start=False), CVNOEnv(s), 40, seed, **start)
    assert all(decode_observation(s, o).collision_debt.max() <= bound * 1.00001 for o, *_ in steps)


@pytest.mark.filterwarnings("ignore::cvno_baselines.DriftWarning")
def test_cold_episodes_give_the_reference_figures():
    result = evaluate(
        PMC("paper", V=100, warm_start=False),
        "paper",
        seeds=200,
        burn_in=0,
        slots=1000,
        max_slots=1000,
    )
    assert result.profit.mean == pytest.approx(61.7, abs=0.3)
    assert result.backlog.mean == pytest.approx(107, abs=1)
    assert result.collision_ratio.mean @ Scenario().limits == pytest.approx(0.46, abs=0.015)
    assert result.expected_collision_ratio.mean[:10].mean() == pytest.approx(23, abs=0.5)
    assert result.verdict == "breaks"


@pytest.mark.slow
@pytest.mark.parametrize(("V", "profit", "backlog"), [(10, 33.2, 23), (100, 56.9, 115)])
def test_the_warm_start_gives_the_steady_state_reference_figures(V, profit, backlog):
    result = evaluate(PMC("paper", V, warm_start=True), "paper", **SHORT)
    assert result.profit.mean == pytest.approx(profit, abs=0.35)
    assert result.backlog.mean == pytest.approx(backlog, abs=1)
    assert result.keeps_limits


def test_the_warm_start_is_cold_pmc_with_a_shifted_debt():
    warm, cold = PMC(SMALL, warm_start=True, V=100), PMC(SMALL, V=100, warm_start=False)
    offset = warm.debt_offset
    assert offset.max() > 100
    assert not cold.debt_offset.any()
    # Debts drain by η per slot, but not below zero: start both far enough above it.
    ours = play(warm, CVNOEnv(SMALL), 300, collision_debt=2)
    theirs = play(cold, CVNOEnv(SMALL), 300, collision_debt=2 + offset)
    assert np.array_equal([step[1] for step in ours], [step[1] for step in theirs])


UNLIKE = [
    SMALL.replace(areas=2, idle_to_idle=0.9, busy_to_idle=0.2, collision_limits=0.001),
    SMALL.replace(idle_probability=(0.3, 0.5, 0.7, 0.9), collision_limits=(0.01, 0.001, 0.003, 1)),
    SMALL.replace(
        max_price=500, demand_scale=2e-5, leasing_prices=(150,), sensing_costs=(0, 10, 50)
    ),
]


@pytest.mark.slow
@pytest.mark.parametrize("s", UNLIKE)
def test_the_warm_start_and_pmc_plus_keep_the_limits_and_use_them(s):
    V = 250 / s.max_price
    for agent in (PMC(s, V, warm_start=True), PMCPlus(s, V, warm_start=False)):
        result = evaluate(agent, s, **SHORT)
        assert result.keeps_limits
        assert result.worst_ratio.mean > 0.85


def test_pmc_plus_beats_pmc():
    plus = evaluate(PMCPlus("paper", V=100, warm_start=False), "paper", **SHORT)
    plain = evaluate(PMC("paper", warm_start=True, V=100), "paper", **SHORT)
    assert plus.keeps_limits
    assert plus.minus(plain).profit.low > 0.4


def test_pmc_plus_remembers_only_through_its_state():
    agent, batch, state = PMCPlus(SMALL, V=100, warm_start=False), busy_observations(SMALL), None
    fresh, first = agent.predict(batch)
    for _ in range(300):
        learned, state = agent.predict(batch, state)
    assert not np.array_equal(learned, fresh)
    assert np.array_equal(agent.predict(batch)[0], fresh)

    given_state, starts = state[0].copy(), np.arange(6) < 3
    restarted, continued = agent.predict(batch, state, starts)[1], agent.predict(batch, state)[1]
    assert np.array_equal(restarted[0], np.where(starts[:, None], first[0], continued[0]))
    assert np.array_equal(state[0], given_state)
    with pytest.raises(ValueError, match="batch of 2"):
        agent.predict(batch[:2], state)


@AGENTS
def test_a_batch_gets_the_actions_of_its_rows(make):
    s = SMALL.replace(areas=2, two_stage=True)
    batch, agent = busy_observations(s), cold(make, s)
    actions = cold(make, s).predict(batch)[0]
    assert np.array_equal([agent.predict(row)[0] for row in batch], actions)
    assert all(action in CVNOEnv(s).action_space for action in actions)


@AGENTS
def test_a_pickled_agent_plays_on_identically(make):
    agent, batch = cold(make, SMALL), busy_observations(SMALL)
    agent.predict(batch)
    twin = pickle.loads(pickle.dumps(agent))
    assert np.array_equal(twin.predict(batch[::-1])[0], agent.predict(batch[::-1])[0])


def test_pickling_keeps_the_warm_start():
    agent = PMC(SMALL, warm_start=True, V=100)
    twin = pickle.loads(pickle.dumps(agent))
    assert np.array_equal(twin.debt_offset, agent.debt_offset)
    assert np.array_equal(*(a.predict(busy_observations(SMALL, 50))[0] for a in (agent, twin)))


@AGENTS
@pytest.mark.parametrize("env_id", IDS)
def test_evaluate_policy_gives_the_return_of_a_plain_loop(make, env_id):
    pytest.importorskip("stable_baselines3")
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.monitor import Monitor
    from stable_baselines3.common.vec_env import DummyVecEnv

    env = Monitor(gym.make(env_id, max_episode_steps=20))
    expected = column(play(cold(make, env), env, 20, seed=5), "profit").sum()
    vector = DummyVecEnv([lambda: env])
    vector.seed(5)
    assert evaluate_policy(cold(make, vector), vector, 1)[0] == pytest.approx(expected)


def test_an_agent_takes_its_scenario_from_a_wrapped_vector_env():
    env = gym.wrappers.vector.ClipReward(gym.make_vec("CVNO-Multi-v0", 3, areas=4), 0, 1)
    assert MPMC(env, V=100, warm_start=False).predict(env.reset(seed=0)[0])[0] in env.action_space


def test_fixed_price_posts_its_price_and_buys_only_for_a_backlog():
    steps = list(play(FixedPrice(SMALL, price=3.5), CVNOEnv(SMALL), 300))
    assert column(steps, "revenue") == pytest.approx(3.5 * column(steps, "arrivals")[:, 0])
    assert steps[0][2]["profit"] == steps[0][2]["revenue"]
    assert column(steps, "served").sum() > 0.9 * column(steps, "arrivals").sum() > 0


def test_fixed_price_leaves_channels_in_debt_alone():
    steps = play(FixedPrice(SMALL), CVNOEnv(SMALL), 50, backlog=500, collision_debt=(0, 9, 0, 9))
    sensed = np.array([split(SMALL, action)[2] > 0 for _, action, _ in steps])
    assert sensed.any(0).tolist() == [True, False, True, False]


def test_the_random_agent_covers_the_box_and_follows_its_seed():
    batch = busy_observations(SMALL, 2000)
    actions = RandomAgent(SMALL, seed=1).predict(batch)[0]
    assert np.quantile(actions, [0, 0.25, 0.75, 1]) == pytest.approx([-1, -0.5, 0.5, 1], abs=0.03)
    assert not np.array_equal(actions, RandomAgent(SMALL, seed=2).predict(batch)[0])


@pytest.mark.parametrize(
    ("make", "keywords"),
    [
        (PMC, {"V": 0}),
        (PMCPlus, {"V": np.nan}),
        (PMC, {"technology": 3}),
        (FixedPrice, {"price": 6}),
    ],
)
def test_a_bad_setting_is_named(make, keywords):
    with pytest.raises(ValueError, match=next(iter(keywords))):
        make(SMALL, **keywords)


def test_a_foreign_or_broken_observation_is_refused():
    with pytest.raises(ValueError, match="shape"):
        PMC(SMALL, V=100, warm_start=False).predict(busy_observations(Scenario()))
    with pytest.raises(ValueError, match="finite"):
        PMC(SMALL, V=100, warm_start=False).predict(busy_observations(SMALL) * np.nan)
