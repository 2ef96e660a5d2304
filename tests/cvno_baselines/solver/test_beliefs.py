"""The filter against brute force, and the wrappers, controllers and bound that stand on it."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_equal
from scipy.stats import poisson

import transcription
from cvno_baselines import (
    PMC,
    AdaptivePMC,
    Beliefs,
    ChannelFeatures,
    DiscreteAction,
    GuidedAction,
    LagrangianReward,
    NoBoundError,
    PlaceholderPMC,
    ThresholdAction,
    VectorBeliefs,
    VectorLagrangianReward,
    evaluate,
    load_agent,
    record,
    upper_bound,
    wrapped_agent,
)
from cvno_baselines.simulation.rollout import steps_per_slot
from cvno_baselines.solver.adaptation import FEEDBACK_STEP, follow_feedback
from cvno_baselines.solver.limit_targets import FEEDBACK_COLLISION_AIM
from cvno_gym import (
    CVNOEnv,
    CVNOVectorEnv,
    Scenario,
    Trace,
    decode_observation,
    encode_action,
    scenario_of,
)
from cvno_gym.slot.layout import layout_of
from cvno_gym.slot.model import model_of
from scenarios import hidden, random_actions, scenarios, seeds, with_money

HIDDEN = scenario_of("hidden")
SMALL = HIDDEN.replace(sensing_channels=4, leasing_channels=2, max_power=2.0, demand_scale=0.2)
CONSTANTS = 82, 0.6, 0.5, 0
BRIEF = {"seeds": 16, "burn_in": 2000, "slots": 3000, "max_slots": 3000}
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::cvno_baselines.DriftWarning")]


def by_enumeration(first, chain, likelihoods):
    """Add up every path of hidden states, for the chances of the state after the last."""
    paths = np.array(list(itertools.product(range(len(first)), repeat=len(likelihoods) + 1)))
    weights = first[paths[:, 0]] * chain[paths[:, :-1], paths[:, 1:]].prod(1)
    for slot, likelihood in enumerate(likelihoods):
        weights *= likelihood[paths[:, slot]]
    return np.bincount(paths[:, -1], weights) / weights.sum()


def channel_belief(s, slots, channel):
    likelihoods = []
    for draws, decision in slots:
        if not decision.sense[channel]:
            given = 1, 1
        elif decision.found_idle[channel]:  # A collision then tells the state.
            given = (0, 1) if draws.idle[channel] else (1, 0)
        else:
            given = 1 - decision.missed, decision.false_alarm
        likelihoods.append(np.repeat(given, len(s.channel_kinds)))
    first, chain = transcription.stationary(s).ravel(), transcription.joint_chain(s)
    return by_enumeration(first, chain, likelihoods)[len(s.channel_kinds) :].sum()


def demand_belief(s, slots, area):
    count, change, likelihoods = len(s.demand_kinds), s.demand_change_probability, []
    for draws, decision in slots:
        sale = draws.market[area], decision.price[area], draws.time_of_day
        rates = [transcription.user_rate(s, *sale, kind) for kind in range(count)]
        users = transcription.users(s, draws, decision.price)[area]
        capped = users == s.user_cap
        likelihoods.append(poisson.sf(users - 1, rates) if capped else poisson.pmf(users, rates))
    chain = (1 - change) * np.eye(count) + change / count
    return by_enumeration(np.full(count, 1 / count), chain, likelihoods)


@given(scenarios(hidden=True, reveal=False), seeds)
def test_the_filter_is_bayes_rule_over_all_paths(s, seed):
    env, slots = Beliefs(CVNOEnv(s)), []
    env.reset(seed=seed)
    for action in random_actions(env, 4, seed):
        draws = hidden(env)
        slots.append((draws, transcription.first_stage(s, draws, action)))
        for _ in range(steps_per_slot(s)):
            observation = env.step(action)[0]
            assert observation in env.observation_space
    expected = [channel_belief(s, slots, i) for i in range(s.sensing_channels) if s.channel_kinds]
    expected += [p for j in range(s.areas) if s.demand_kinds for p in demand_belief(s, slots, j)]
    assert_allclose(observation[layout_of(s).observation_size :], expected, atol=1e-4)


def test_beliefs_come_true_as_often_as_they_say():
    s = HIDDEN.replace(demand_change_probability=0.02, channel_change_probability=0.005)
    envs, agent = (
        VectorBeliefs(CVNOVectorEnv(64, s)),
        AdaptivePMC(s, constants=CONSTANTS, exploration=0.5),
    )
    world, size = envs.unwrapped._simulator.state.world, layout_of(s).observation_size
    observations, state, said, true = envs.reset(seed=0)[0], None, [], []
    for _ in range(1500):
        said.append(observations[:, size:])
        true.append(np.hstack([world.idle, world.demand_kind == np.arange(9)]))
        actions, state = agent.predict(observations[:, :size], state)
        observations = envs.step(actions)[0]
    for part, tolerance in (slice(20), 0.01), (slice(20, None), 0.04):
        beliefs, events = np.array(said)[..., part].ravel(), np.array(true)[..., part].ravel()
        bins = np.minimum(5 * beliefs, 4).astype(int)
        assert np.bincount(bins).min() > 2000
        assert abs(np.bincount(bins, events - beliefs) / np.bincount(bins)).max() < tolerance


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
def test_the_vector_wrapper_is_a_vector_of_single_ones(mode):
    keywords = {"scenario": SMALL, "max_episode_steps": 4}
    native = VectorBeliefs(gym.make_vec("CVNO-Hidden-v0", 3, autoreset_mode=mode, **keywords))
    singles = gym.make_vec(
        "CVNO-Hidden-v0", 3, "sync", {"autoreset_mode": mode}, [Beliefs], **keywords
    )
    assert_equal(native.reset(seed=1)[0], singles.reset(seed=1)[0])
    for step, actions in enumerate(random_actions(native, 11)):
        (ours, _, _, ended, info), (theirs, *_, other) = native.step(actions), singles.step(actions)
        assert_equal(ours, theirs)
        assert_equal(list(info.get("final_obs", ())), list(other.get("final_obs", ())))
        mask = ended & (mode == "Disabled") | (step == 1) & (np.arange(3) == 1)
        if mask.any():
            assert_equal(*(e.reset(options={"reset_mask": mask})[0] for e in (native, singles)))


def test_the_wrapper_says_where_it_does_not_belong():
    with pytest.raises(ValueError, match="nothing is hidden"):
        Beliefs(CVNOEnv())
    with pytest.raises(ValueError, match="wrap it first"):
        Beliefs(Beliefs(CVNOEnv(HIDDEN)))


@pytest.mark.parametrize(
    "wrapper", [GuidedAction, DiscreteAction, ThresholdAction, ChannelFeatures]
)
def test_a_wrapped_agent_shows_its_policy_the_beliefs_of_training(wrapper):
    s = SMALL.replace(two_stage=wrapper is ChannelFeatures, missed_detection_probabilities=0.0)
    fixed = LagrangianReward(CVNOEnv(s), collision_prices=0, price_step=0)
    env, plain, shown = wrapper(Beliefs(fixed)), CVNOEnv(s), []
    env.action_space.seed(0)
    choices = [env.action_space.sample() for _ in range(30)]
    agent = wrapped_agent(lambda features: shown.append(features) or choices[len(shown) - 1], env)
    features, observation, state = env.reset(seed=2)[0], plain.reset(seed=2)[0], None
    for choice in choices:
        action, state = agent.predict(observation, state)
        assert features in env.observation_space
        assert_equal(shown[-1], features)
        features, observation = env.step(choice)[0], plain.step(action)[0]


def test_agents_start_from_the_collision_prices_of_their_training():
    wrapped = GuidedAction(Beliefs(CVNOEnv(SMALL)), [1, 2, 3, 4])
    assert wrapped_agent(np.zeros_like, wrapped).collision_prices.tolist() == [1, 2, 3, 4]
    at_home, elsewhere = (load_agent("guided-hidden-0.1", s) for s in (HIDDEN, SMALL))
    assert at_home.collision_prices.any()
    assert_allclose(elsewhere.collision_prices, at_home.collision_prices.mean())


@pytest.mark.parametrize("areas", [1, 2, 5])
def test_the_reward_stays_centred_by_kind_and_goes_on_from_a_checkpoint(areas):
    s = SMALL.replace(areas=areas, buffer_size=20)
    envs, resumed = (
        VectorLagrangianReward(CVNOVectorEnv(2000, s), collision_prices=1, price_step=0)
        for _ in range(2)
    )
    actions = np.tile(encode_action(s, price=2.0, lease=True), (2000, 1))
    envs.reset(seed=0)
    steps = [envs.step(actions) for _ in range(300)][-20:]
    rewards = np.ravel([step[1] for step in steps])
    kinds = np.ravel([step[-1]["demand_kind"][:, -1] for step in steps])
    assert abs(np.bincount(kinds, rewards) / np.bincount(kinds)).max() < 0.1 * rewards.std()
    resumed.load_state_dict(envs.state_dict())
    assert_equal(*([each.reset(seed=1)[0], each.step(actions)[1]] for each in (envs, resumed)))


@given(
    scenarios(hidden=True, two_stage=False, demand_scale=1.0).filter(lambda s: s.demand_kinds),
    seeds,
)
def test_no_price_beats_that_of_a_blind_or_an_informed_controller(s, seed):
    env = CVNOEnv(s)
    backlog = np.random.default_rng(seed).uniform(0, 4, s.areas)
    action = PMC(s, V=2, warm_start=False).predict(
        env.reset(seed=seed, options={"backlog": backlog})[0]
    )[0]
    for area, posted in enumerate((action[: s.areas] + 1) / 2 * s.max_price):
        kinds = np.array(s.demand_kinds)[hidden(env).demand_kind[[area]] if s.reveal else ...]
        prices = np.append(np.linspace(0, s.max_price, 500), posted)
        users = kinds[:, 0] @ np.maximum(kinds[:, 1:] - prices, 0) ** 2
        margins = (prices - backlog[area] / 2) * users
        assert margins[-1] >= margins.max() - 1e-6


@pytest.mark.parametrize("technology", range(3))
def test_the_risk_read_from_feedback_is_the_true_one_in_the_mean(technology):
    s = HIDDEN.replace(channel_kinds=[(0.9, 1)], collision_limits=0.01)
    envs, levels = CVNOVectorEnv(4000, s), np.full((4000, 20), 9.0)
    envs.reset(seed=0)
    action = encode_action(s, technology=np.full(4000, technology), sense=True)
    observations, *_, info = envs.step(action)
    for observation, own in zip(observations, levels, strict=True):
        follow_feedback(model_of(s), observation, FEEDBACK_STEP, own)
    risks = ((levels - 9) / FEEDBACK_STEP + FEEDBACK_COLLISION_AIM) * 0.01
    for truth in np.unique(info["expected_collisions"]):
        estimates = risks[info["expected_collisions"] == truth]
        assert abs(estimates.mean() - truth) < 4 * estimates.std() / np.sqrt(estimates.size) + 1e-9


def test_beliefs_earn_most_of_what_the_truth_would():
    revealed = HIDDEN.replace(reveal=True)
    blind = evaluate(PlaceholderPMC(HIDDEN, constants=CONSTANTS), HIDDEN, 0.1, **BRIEF)
    informed = evaluate(PlaceholderPMC(revealed, constants=CONSTANTS), revealed, 0.1, **BRIEF)
    agent = AdaptivePMC(HIDDEN, constants=CONSTANTS, exploration=0.75)
    gain = evaluate(agent, HIDDEN, 0.1, **BRIEF).minus(blind).score.mean
    assert 0.6 < gain / (informed.score.mean - blind.score.mean) < 1


def test_the_bound_is_that_of_an_operator_who_is_told_everything():
    chain = Scenario(sensing_channels=4, leasing_channels=2, idle_to_idle=0.9, busy_to_idle=0.15)
    kinds = {"channel_kinds": [(0.6, 4)] * 2, "demand_kinds": [(1, 5)] * 3}
    same = chain.replace(idle_to_idle=None, busy_to_idle=None, **kinds)
    assert upper_bound(same, 0).value == pytest.approx(upper_bound(chain, 0).value, rel=0.005)
    with pytest.raises(NoBoundError, match="hidden kinds"):
        upper_bound(same, 0.1)
    brief = SMALL.replace(
        demand_change_probability=0.2, channel_change_probability=0.02, reveal=True
    )
    result = evaluate(PlaceholderPMC(brief, constants=(300, 0, 0, 0)), brief, **BRIEF)
    assert 0.93 < result.profit.mean / upper_bound(brief, 0).value < 1


def test_the_limits_hold_on_a_hidden_trace_that_no_kind_describes():
    trace = Trace(np.arange(1001) % 7 < 4, train_share=1)
    s = SMALL.replace(trace=trace, channel_kinds=[(0.95, 200)], collision_limits=0.002)
    agent = AdaptivePMC(s, constants=CONSTANTS, exploration=0.5)
    result = evaluate(agent, s, 0.1, seeds=16, burn_in=4000, slots=8000)
    assert result.keeps_limits and result.worst_ratio.mean > 0.9


def test_the_adaptive_controller_plays_alike_in_two_stages_and_in_any_money():
    s = SMALL.replace(areas=2)
    runs = []
    for scenario, money in (s, 1), (s.replace(two_stage=True), 1), (with_money(s, 64), 64):
        constants = np.multiply(CONSTANTS, [1 / money, money, money, 1])
        table = record(AdaptivePMC(scenario, constants=constants, exploration=1), scenario, 60)
        runs.append([table["profit"] / money, table["users_1"], table["found_idle_2"]])
    assert_allclose(runs[1:], [runs[0]] * 2, atol=1e-4)


def test_a_record_has_each_slots_own_feedback():
    s = SMALL.replace(reveal=True, file_sizes=(1, 1))
    table = record(PMC(s, 5, warm_start=False), s, 50, seed=4)
    assert_equal(table["users"], table["arrivals"])
    found, sensed = (
        np.array([table[f"{name}_{i}"] for i in range(4)]) for name in ("found_idle", "sensed")
    )
    assert found.any() and not sensed.all() and (found <= sensed).all()
    first = decode_observation(s, CVNOEnv(s).reset(seed=4)[0])
    assert table["channel_kind_3"][0] == first.channel_kind[3]


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_estimates_find_each_channels_chance_and_start_afresh_with_each_episode(mode):
    chances = np.array([0.1, 0.4, 0.7, 0.95])
    s = scenario_of("small").replace(
        trace=Trace(np.random.default_rng(0).random((4000, 4)) < chances)
    )
    envs = CVNOVectorEnv(
        32, s, max_episode_steps=300, autoreset_mode=gym.vector.AutoresetMode(mode)
    )
    envs = VectorBeliefs(envs, estimates=True)
    seen = [envs.reset(seed=0)[0]]
    seen += [envs.step(np.zeros(envs.action_space.shape))[0] for _ in range(301)]
    assert seen[299][:, -4:].mean(0) == pytest.approx(chances, abs=0.04)
    fresh = seen[300 if mode == "SameStep" else 301]
    assert fresh[:, -4:] == pytest.approx(decode_observation(s, fresh[:, :-4]).idle_chance)
    with pytest.raises(ValueError, match="previous states"):
        Beliefs(gym.make("CVNO-v0"), estimates=True)
