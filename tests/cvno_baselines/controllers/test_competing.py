"""The controllers that price against rivals, and `versus`."""

import inspect
import pickle
from copy import copy as shallow_copy
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_equal
from scipy.optimize import brentq
from scipy.stats import kstest

import transcription
from cvno_baselines import (
    PMC,
    AdaptivePMC,
    Beliefs,
    BestReplyPMC,
    CollisionShield,
    CompetitivePMC,
    FixedPrice,
    GuidedAction,
    LagrangianReward,
    MatchingPMC,
    NoBoundError,
    PlaceholderPMC,
    ProfilingPMC,
    RandomAgent,
    VectorLagrangianReward,
    evaluate,
    load_agent,
    record,
    upper_bound,
    versus,
    wrapped_agent,
)
from cvno_baselines.controllers.held_out import SPARRING_PARTNERS, STRANGERS, Variation
from cvno_gym import competition_v0, decode_observation, encode_action, scenario_of
from models import EXTRAS
from scenarios import hidden, random_actions, scenarios, seeds

pytestmark = pytest.mark.filterwarnings("ignore::cvno_baselines.DriftWarning")
DUOPOLY, CONSTANTS = scenario_of("duopoly"), (60, 0.6, 0.6, 0)
FIELD = [kind(DUOPOLY, constants=CONSTANTS) for kind in (PlaceholderPMC, MatchingPMC, BestReplyPMC)]
BRIEF = {"seeds": (3, 4), "burn_in": 5, "slots": 35, "max_slots": 35}


def price_of(s, action):
    return (action[..., : s.areas] + 1) / 2 * s.max_price


@pytest.mark.parametrize(("operators", "cost", "spread"), [(2, 0, 0.25), (2, 1, 0.25), (5, 0.5, 1)])
def test_with_ample_free_spectrum_best_replies_settle_at_the_closed_form(operators, cost, spread):
    s = DUOPOLY.replace(
        operators=operators,
        price_spread=spread,
        leasing_prices=0,
        leasing_channels=200,
        max_power=1000,
    )

    def excess(q):
        return 1 / (q - cost) - (1 - 1 / operators) / spread - 2 / (5 - q)

    table = record(BestReplyPMC(s, constants=(1e9, cost, 1, 0)), s, 60)
    assert table["price"][-1] == pytest.approx(brentq(excess, cost + 1e-6, 4.999), abs=1e-3)
    cartel = record(MatchingPMC(s, constants=(1e9, cost, 1, 0)), s, 5)
    assert cartel["rival_1_price"] == pytest.approx((5 + 2 * cost) / 3, abs=1e-4)


@given(
    scenarios(
        hidden=st.booleans(),
        two_stage=False,
        operators=st.sampled_from([2, 4]),
        price_spread=st.sampled_from([0.25, 0.02, 2.0]),
    ),
    seeds,
)
def test_a_best_reply_earns_what_the_best_of_a_fine_grid_does_and_matching_lies_between(s, seed):
    s, rng = s.replace(reveal=s.hidden), np.random.default_rng(seed)
    env, cost = competition_v0.parallel_env(s), rng.uniform(0, 0.3) * s.max_price
    env.reset(seed=seed)
    posted = rng.uniform(0, s.max_price, (s.operators, s.areas))
    seen = env.step(
        {n: encode_action(s, price=q) for n, q in zip(env.agents, posted, strict=True)}
    )[0]
    draws, kinds = hidden(env), (PlaceholderPMC, MatchingPMC, BestReplyPMC)
    alone, matching, reply = (
        price_of(s, kind(s, constants=(1e9, cost, 0, 0)).predict(seen["operator_0"])[0])
        for kind in kinds
    )
    assert_allclose(matching, np.clip(posted[1:].min(0), reply, alone), atol=1e-4)

    def margin(q):
        share = transcription.user_shares(s, np.append(q, posted[1:, 0]))[0]
        return (
            (q - cost)
            * share
            * transcription.user_rate(s, draws.market[0], q, 0, draws.demand_kind[0])
        )

    assert margin(reply[0]) >= 0.99 * max(map(margin, np.linspace(0, s.max_price, 400))) - 1e-9


@pytest.mark.parametrize("profile", range(3))
@pytest.mark.parametrize(
    "changes", [{}, {"offset": 0.001}, {"step": 0.01}, {"noise": 0.02}, {"lags": True}], ids=str
)
def test_the_fourth_rule_tells_the_field_apart_even_in_disguise(profile, changes):
    softness = np.array([0.3, 0.8, 0.33])
    env = versus(Variation("", **changes).applied_to(FIELD[profile]))
    agent = ProfilingPMC(env, constants=CONSTANTS, softness=np.c_[softness, [0, 0, 0]])
    (seen, _), state, used = env.reset(seed=0), None, []
    for _ in range(900):
        action, state = agent.predict(seen, state)
        alone, _, reply = (other.predict(seen)[0][0] for other in FIELD)
        used.append((action[0] - reply) / (alone - reply))
        seen = env.step(action)[0]
    assert np.isclose(used[300:], softness[profile], atol=1e-3).mean() > 0.95


def test_a_seat_is_the_first_operator_of_the_parallel_env():
    s = DUOPOLY.replace(operators=3)
    rival, states = MatchingPMC(s, constants=CONSTANTS), {}
    seat, env = (
        versus(rival, s, backlog_penalty=0.1),
        competition_v0.parallel_env(s, backlog_penalty=0.1),
    )
    for seed in (2, None):
        seat.reset(seed=seed)
        observations, states = env.reset(seed=seed)[0], {}
        for action in random_actions(seat, 30):
            actions = {"operator_0": action}
            for name in env.agents[1:]:
                actions[name], states[name] = rival.predict(observations[name], states.get(name))
            observations, *rest = env.step(actions)
            assert_equal(seat.step(action), [part["operator_0"] for part in (observations, *rest)])


def test_a_batch_gives_what_single_seats_do_and_each_episode_draws_a_rival():
    rivals = [FIELD[2], FixedPrice("paper", 1), lambda seen: encode_action(DUOPOLY, price=4)]
    native = versus(rivals, num_envs=6, max_episode_steps=4)
    sync = gym.vector.SyncVectorEnv([partial(versus, rivals, max_episode_steps=4)] * 6)
    assert_equal(native.reset(seed=0), sync.reset(seed=0))
    prices = []
    for actions in random_actions(native, 100):
        step = native.step(actions)
        assert_equal(step, sync.step(actions))
        prices.append(decode_observation(native, step[0]).posted_prices[:, 1, 0])
    episodes = np.reshape(prices, (20, 5, 6))[:, :4]
    for price in (1, 4):
        met = np.isclose(episodes, price)
        assert (met.all(1) == met.any(1)).all() and 0.2 < met.mean() < 0.46


@pytest.mark.filterwarnings("ignore:.*_series (has only|takes)")
@settings(max_examples=10)
@given(
    scenarios(
        hidden=st.booleans(),
        measured=st.booleans(),
        two_stage=False,
        operators=st.sampled_from([2, 3]),
    ),
    st.booleans(),
)
def test_evaluate_adds_up_the_seat_whichever_way_it_plays(s, mixed):
    s = s.replace(**EXTRAS)
    agent = ProfilingPMC(s, constants=CONSTANTS, softness=((0, 0), (1, 2), (0.2, 1)))
    env = versus(
        [MatchingPMC(s, constants=CONSTANTS), *[PMC(s, V=100, warm_start=False)] * mixed], s
    )
    profit = np.mean([record(agent, env, 40, seed)["profit"][5:] for seed in BRIEF["seeds"]])
    assert evaluate(agent, env, **BRIEF).profit.mean == pytest.approx(profit, abs=1e-9)


def test_an_agent_of_one_operator_takes_either_seat_blind():
    blind, alone = PMC(DUOPOLY, V=100, warm_start=False), PMC("paper", V=100, warm_start=False)
    expected = evaluate(blind, "duopoly", **BRIEF)
    assert "played against itself" in str(expected)
    assert evaluate(alone, versus(alone), **BRIEF).score == expected.score
    shielded = record(CollisionShield(alone, DUOPOLY, 1000), versus(alone), 30)
    assert_equal(shielded, record(blind, DUOPOLY, 30))
    seen = versus(alone).reset(seed=0)[0]
    guided = (
        load_agent("guided-0.1", s).predict(seen[:size])[0]
        for s, size in (("paper", -2), (DUOPOLY, None))
    )
    assert_equal(*guided)
    with pytest.raises(ValueError, match="another shape or scale"):
        versus(PMC("small", V=100, warm_start=False))


def test_the_filter_allows_for_the_share_that_a_rival_takes():
    s = DUOPOLY.replace(demand_kinds=((0.5, 5), (2, 5)), demand_change_probability=0)
    env = Beliefs(versus(FixedPrice(s, 1.75), s))
    for seed in range(6):
        env.reset(seed=seed)
        beliefs = [env.step(encode_action(s, price=2))[0] for _ in range(40)][-1][-4:-2]
        assert beliefs[hidden(env).demand_kind[0]] > 0.99
    assert np.isfinite(
        record(AdaptivePMC(s, constants=CONSTANTS, exploration=0), env.env, 5)["profit"]
    ).all()


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
@pytest.mark.slow
def test_wrappers_work_on_a_seat_and_a_choice_sets_the_softness():
    check_env(versus(FIELD).unwrapped, skip_render_check=True)
    env = GuidedAction(Beliefs(LagrangianReward(versus(FIELD), collision_prices=3)))
    assert env.reset(seed=0)[0] in env.observation_space
    prices = {}
    for softness in (0, 1):
        env.reset(seed=0)
        prices[softness] = [env.step(np.array([0, 0, 0, softness]))[-1] for _ in range(9)]
    assert prices[1][1]["price"] == pytest.approx(
        (5 + 2 * prices[1][0]["backlog"] / 50) / 3, abs=1e-4
    )
    assert prices[0][-1]["price"] < prices[1][-1]["price"] - 0.2

    table = record(wrapped_agent(lambda _: np.array([0, 0, 0, 1]), env), env, 9, seed=0)
    assert table["price"][1] == pytest.approx(prices[1][1]["price"][0])


def test_a_seat_pickles_with_its_rivals_memory_and_tells_them_from_another_process():
    env = versus(FIELD[2])
    env.reset(seed=0)
    first, *later = random_actions(env, 20)
    env.step(first)
    copy = pickle.loads(pickle.dumps(env))
    for action in later:
        assert_equal(copy.step(action), env.step(action))
    remote = gym.vector.AsyncVectorEnv([partial(versus, FIELD[2])], context="spawn")
    assert_equal(record(FIELD[1], remote, 9), record(FIELD[1], env, 9))
    remote.close()


def test_what_needs_rivals_or_none_is_refused():
    for call, message in [
        (lambda: BestReplyPMC("paper"), "needs a scenario with rivals"),
        (lambda: versus(PMC("paper", V=100, warm_start=False), "paper"), "several operators"),
        (lambda: versus([]), "at least one"),
        (lambda: versus(FIELD, num_envs=2, threads=2), "threads"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(NoBoundError, match="rivals"):
        upper_bound("duopoly")
    env = versus(lambda seen: np.full(36, np.nan))
    env.reset(seed=0)
    with pytest.raises(ValueError, match="for rival 0, an action must be finite"):
        env.step(encode_action(env))


@pytest.mark.parametrize(
    ("kind", "own"),
    [
        (BestReplyPMC, {}),
        (AdaptivePMC, {"exploration": 0.0}),
        (MatchingPMC, {"forgiveness": 0.1}),
        (CompetitivePMC, {"markdown": (0.3, 0.1)}),
        (ProfilingPMC, {"softness": ((0, 1),) * 3, "patience": (1, 2, 0, 0), "exploration": 0.5}),
    ],
)
def test_each_controller_shows_its_own_keywords_and_holds_them_unchanged(kind, own):
    given = {"constants": CONSTANTS, "slopes": (), "surcharges": (), "bursts": (), **own}
    assert {*inspect.signature(kind).parameters} == {"env", "backlog_penalty", "warm_start", *given}
    agent = kind(DUOPOLY, **given)
    for name, value in (given | {"warm_start": False}).items():
        assert getattr(agent, name) == value
        with pytest.raises(AttributeError, match=f"make a new {kind.__name__}"):
            setattr(agent, name, value)


@pytest.mark.parametrize(
    ("kind", "name"), [(CompetitivePMC, "markdown"), (ProfilingPMC, "softness")]
)
def test_a_rules_own_parameter_goes_with_the_constants(kind, name):
    for keywords in {"constants": CONSTANTS}, {"constants": CONSTANTS, name: ()}, {name: (0, 0)}:
        with pytest.raises(ValueError, match=f"{name} and constants go together"):
            kind(DUOPOLY, **keywords)


def test_only_results_against_the_same_rivals_are_paired():
    def against(*rivals):
        return evaluate(FIELD[0], versus(rivals) if rivals else DUOPOLY, **BRIEF)

    def twins():
        yield BestReplyPMC(DUOPOLY, constants=CONSTANTS)
        yield CollisionShield(FixedPrice(DUOPOLY, 2), DUOPOLY)
        yield load_agent("guided-duopoly-0.1", DUOPOLY)

    for rival, twin in zip(twins(), twins(), strict=True):
        assert against(rival).minus(against(twin)).score.mean == 0
    others = [(), FIELD[1:2], FIELD[1:], [BestReplyPMC(DUOPOLY, constants=(61, 0.6, 0.6, 0))]]
    for rivals in others:
        with pytest.raises(ValueError, match="differ in their rivals"):
            against(FIELD[2]).minus(against(*rivals))


@pytest.mark.parametrize("kind", ["plain", "alone", "shielded"])
def test_a_random_rival_is_uniform_and_follows_the_episodes_seed(kind):
    rival = RandomAgent("paper" if kind == "alone" else DUOPOLY)
    env = versus(CollisionShield(rival, DUOPOLY) if kind == "shielded" else rival)

    def prices(seed):
        env.reset(seed=seed)
        seen = [env.step(encode_action(env, price=2))[0] for _ in range(300)]
        return decode_observation(env, np.array(seen)).posted_prices[:, 1, 0]

    first = prices(3)
    assert (prices(4) != first).all() and (prices(3) == first).all()
    assert kstest(first / 5, "uniform").pvalue > 0.01


def test_a_rival_that_was_made_for_another_network_is_noted():
    with pytest.warns(UserWarning, match=r"rival 1 was made for another max_power \(32, here 8\)"):
        env = versus(
            [
                PMC("paper", V=100, warm_start=False),
                PMC(DUOPOLY.replace(max_power=32), V=100, warm_start=False),
            ]
        )
    assert "rival 1 was made for another max_power" in str(evaluate(FIELD[0], env, **BRIEF))


@pytest.mark.parametrize(
    "keywords", [{}, {"max_episode_steps": 3}, {"max_episode_steps": -1}, {"num_envs": 2}]
)
def test_a_copy_of_versus_plays_a_game_of_its_own(keywords):
    env, untouched = (versus(FIELD[1], **keywords) for _ in range(2))
    env.reset(seed=0), untouched.reset(seed=0)
    other = shallow_copy(env)
    for step, action in enumerate(random_actions(env, 3), 1):
        expected = untouched.step(action)
        assert_equal([other.step(action), env.step(action)], [expected] * 2)
        assert np.all(expected[3] == (step == keywords.get("max_episode_steps")))


def test_a_variation_changes_the_price_as_it_says():
    def prices(**changes):
        env = versus(Variation("", **changes).applied_to(FIELD[1]))
        env.reset(seed=0)
        own = 1.65 + 0.003 * (np.arange(400) % 10)  # A matcher copies nearly all of these.
        seen = np.array([env.step(encode_action(env, price=price))[0] for price in own])
        return own, decode_observation(env, seen).posted_prices[:, 1, 0]

    for changes, lag, offset in [({}, 1, 0), ({"lags": True}, 2, 0), ({"offset": 0.05}, 1, 0.05)]:
        own, rival = prices(**changes)
        assert np.isclose(rival[lag:], own[:-lag] + offset, atol=1e-5).mean() > 0.5
    cents = 100 * prices(step=0.01)[1]
    assert cents == pytest.approx(cents.round(), abs=1e-3)
    noise = prices(noise=0.02)[1] - prices()[1]
    assert np.median(abs(noise)) == pytest.approx(0.02 * 12**0.5 / 4, rel=0.25)
    assert not set(SPARRING_PARTNERS) & set(STRANGERS.values())


def test_the_patient_price_is_its_formula_and_is_only_for_a_rival_that_matches():
    given = {"constants": CONSTANTS, "softness": (0.5, 0)}
    patient = ProfilingPMC(DUOPOLY, **given, patience=(1, 1.9, 0.3, 0.2))
    table = record(patient, versus(FIELD[1]), 400)
    weakness = np.where(table["market"] == 1, -1 / 3, 1 / 3)
    expected = 1.9 + 0.3 * weakness[1:] + 0.2 * (table["price"][:-1] - 1.9)
    assert table["price"][-100:] == pytest.approx(expected[-100:], abs=1e-4)
    plain = ProfilingPMC(DUOPOLY, **given)
    assert_equal(*(record(agent, versus(FIELD[0]), 400)["price"] for agent in (patient, plain)))


def test_the_training_reward_is_centred_for_each_rival_although_their_profits_differ():
    rivals = [FixedPrice("paper", price) for price in (1.5, 4.5)]
    envs = VectorLagrangianReward(versus(rivals, num_envs=64), collision_prices=1.0)
    agent, (observations, _), steps = PMC(DUOPOLY, 40, warm_start=False), envs.reset(seed=0), []
    for _ in range(300):
        observations, rewards, *_, info = envs.step(agent.predict(observations)[0])
        steps.append((rewards, info["profit"]))
    drawn = decode_observation(DUOPOLY, observations).posted_prices[:, 1, 0] > 3
    assert_equal(info["rival"], drawn)
    rewards, profits = np.mean(steps[100:], 0)
    assert profits[drawn].mean() - profits[~drawn].mean() > 20
    assert [rewards[drawn].mean(), rewards[~drawn].mean()] == pytest.approx([0, 0], abs=0.1)
