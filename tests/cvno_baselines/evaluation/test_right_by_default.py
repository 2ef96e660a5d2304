"""The plainest call of `evaluate` gives the right number, or a refusal."""

import time

import gymnasium as gym
import numpy as np
import pytest

from comparing import LEASING, rough, rows
from cvno_baselines import (
    MPMC,
    PMC,
    DriftWarning,
    FixedPrice,
    LagrangianReward,
    LeaseOnly,
    PlaceholderPMC,
    PMCPlus,
    best_V,
    evaluate,
    upper_bound,
    versus,
)
from cvno_gym import Scenario, Trace, encode_action, scenario_of

SHORT = {"seeds": 4, "burn_in": 50, "slots": 100, "max_slots": 100}
INNER = LeaseOnly(LEASING, 10)
pytestmark = pytest.mark.filterwarnings("ignore::cvno_baselines.DriftWarning")


def test_the_readmes_example_is_the_row_of_the_table():
    env = gym.make("CVNO-v0")
    text = str(evaluate(PMC(env), env))
    assert "50.24 ± 0.02 (profit − 0.1 × backlog)" in text and "keeps (" in text
    agents = MPMC("multi"), PMCPlus(env), LeaseOnly(env)
    assert [agent.V for agent in agents] == [best_V("multi"), 45.9, 32.4]
    assert "warm_start=True" in repr(agents[1]) and agents[0].debt_offset.all()


@pytest.mark.parametrize(
    ("make", "penalty"),
    [
        (lambda: LEASING, 0.1),
        (lambda: gym.make("CVNO-v0", scenario=LEASING, backlog_penalty=0.4), 0.4),
        (lambda: gym.make_vec("CVNO-v0", 2, "sync", scenario=LEASING, backlog_penalty=0.4), 0.4),
        (lambda: LagrangianReward(gym.make("CVNO-v0", scenario=LEASING), 0.4), 0.4),
    ],
)
def test_everything_takes_the_argument_or_else_the_environments_penalty(make, penalty):
    env = make()
    for given, expected in (None, penalty), (0, 0):
        result = evaluate(INNER, env, given, **SHORT)
        assert result.score.mean == pytest.approx(
            result.profit.mean - expected * result.backlog.mean
        )
        assert result.minus(result).backlog_penalty == expected
    assert LeaseOnly(env).V == best_V(LEASING, penalty, LeaseOnly) == best_V(env, None, LeaseOnly)
    assert PlaceholderPMC(env).backlog_penalty == upper_bound(env).backlog_penalty == penalty
    assert rough({}, env, baselines=["PMC"]).results["backlog_penalty"] == penalty


def test_a_function_may_fill_and_return_one_array():
    action = encode_action(LEASING)

    def reusing(observation):
        action[:] = INNER.predict(observation)[0]
        return action

    assert evaluate(reusing, LEASING, **SHORT).score == evaluate(INNER, LEASING, **SHORT).score


class Learner:
    t = 0

    def __init__(self, noise=0.0):
        self.noise, self.generator = noise, np.random.default_rng(0)

    def predict(self, observation):
        self.t = t = self.t + 1
        action = INNER.predict(observation)[0]
        action[:, 0] += t / 5000 + self.noise * self.generator.normal(size=len(action))
        return action


def smoothing():
    memory = [0.0]

    def function(observation):
        action = INNER.predict(observation)[0]
        action[0] = memory[0] = 0.7 * memory[0] + 0.3 * float(action[0])
        return action

    return function


class RowsOnSelf:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        action = INNER.predict(observation)[0]
        if episode_start.all():
            self.price = action[:, 0]
        action[:, 0] = self.price = (self.price + action[:, 0]) / 2
        return action, None


@pytest.mark.parametrize("make", [Learner, lambda: Learner(0.01), smoothing, RowsOnSelf])
def test_an_agent_that_changes_outside_its_state_is_refused_and_not_ranked(make):
    with pytest.raises(ValueError, match="the agent answers the same observation and state other"):
        evaluate(make(), LEASING, **SHORT)
    table = rough({"mine": make()}, baselines=["PMC"], slots=200)
    assert rows(table.results)["mine"]["rank"] is None
    assert "keeps, changed" in str(table) and "mine is not ranked: it answers" in str(table)


def test_a_rival_that_learns_is_refused():
    duopoly, rival = LEASING.replace(operators=2), Learner()
    rival.scenario = LEASING
    with pytest.raises(ValueError, match="rival 0 answers"):
        evaluate(FixedPrice(duopoly), versus(rival, duopoly), **SHORT)


def test_a_stopwatch_and_a_cache_are_no_change():
    class Timed:
        def __init__(self):
            self.times, self.last = [], None

        def predict(self, observation):
            self.times.append(time.perf_counter())
            self.last = INNER.predict(observation)[0]
            return self.last

    assert evaluate(Timed(), LEASING, **SHORT).score == evaluate(INNER, LEASING, **SHORT).score


class Coin:
    """Posts a low price by a chance, which it draws once per call or once per row."""

    ACTIONS = encode_action(LEASING, price=[[4.5], [3.0]], lease=True)

    def __init__(self, seed, chance, per_row):
        self.generator, self.chance, self.per_row = np.random.default_rng(seed), chance, per_row

    def predict(self, observation):
        heads = self.generator.random(len(observation) if self.per_row else 1) < self.chance
        return self.ACTIONS[heads * np.ones(len(observation), int)]


@pytest.mark.parametrize(("chance", "control_variates"), [(0.5, True), (0.5, False), (0.02, True)])
def test_intervals_cover_over_repeats_when_all_seeds_share_a_draw(chance, control_variates):
    run = {"burn_in": 20, "control_variates": control_variates}
    truth = evaluate(Coin(0, chance, True), LEASING, seeds=256, slots=3000, **run)
    repeats = [
        evaluate(
            Coin(seed, chance, False),
            LEASING,
            seeds=range(99 * seed, 99 * seed + 64),
            slots=1000,
            **run,
        )
        for seed in range(40)
    ]
    for figure in "score", "backlog":
        found, true = [getattr(each, figure) for each in repeats], getattr(truth, figure).mean
        assert sum(each.low <= true <= each.high for each in found) >= 34
        spread = np.std([each.mean for each in found])
        assert np.median([each.half_width for each in found]) < 5 * spread


def test_the_difference_of_two_agents_that_share_draws_has_a_wide_interval_too():
    run = {"burn_in": 20, "slots": 1000}
    results = [evaluate(Coin(seed, 0.5, False), LEASING, **run) for seed in range(30)]
    differences = [a.minus(b).score for a, b in zip(results[::2], results[1::2], strict=True)]
    assert sum(each.low <= 0 <= each.high for each in differences) >= 13


def test_ratios_that_are_still_falling_are_drifting():
    s = Scenario(collision_limits=0.02)
    with pytest.warns(DriftWarning):
        early = evaluate(PMC(s, 42, warm_start=False), s)
    assert (early.verdict, early.drifting) == ("breaks", True)
    steady = evaluate(lambda _: encode_action(s, sense=True), s, **SHORT)
    assert (steady.verdict, steady.drifting) == ("breaks", False)


@pytest.mark.parametrize(
    ("fields", "decision"),
    [
        ({"leasing_prices": (1.2,)}, {"price": 1.0}),
        ({"leasing_prices": (1.2, 3), "leasing_price_probabilities": (1, 0)}, {"price": 1.0}),
        ({"day_amplitude": 0.5, "day_slots": 2}, {"price": 1.0}),
        ({"day_amplitude": 0.5, "day_slots": 50}, {"price": 1.0}),
        ({}, {"price": 4.9999}),
        ({"idle_probability": 1 - 1e-9, "false_alarm_probabilities": 0}, {"price": 3}),
        ({"idle_probability": 1e-9}, {"price": 3}),
    ],
)
def test_no_degenerate_control_moves_a_mean(fields, decision):
    s = scenario_of("small").replace(buffer_size=10**5, **fields)

    class Agent:
        def predict(self, observation):
            sense = observation[:, 2:6] > 0.6
            lease = observation[:, :1] > 0.5
            return encode_action(s, technology=1, sense=sense, lease=lease, **decision)

    run = {"seeds": 32, "burn_in": 0, "slots": 2000, "max_slots": 2000}
    corrected, plain = (evaluate(Agent(), s, control_variates=on, **run) for on in (True, False))
    assert corrected.control_variates
    for name in "backlog", "sensing_cost", "leasing_cost", "expected_collision_ratio":
        found, true = getattr(corrected, name), getattr(plain, name)
        assert np.all(abs(found.mean - true.mean) <= 2 * true.half_width + 1e-9), name


def test_a_short_trace_gets_the_note_of_a_short_series():
    s = scenario_of("small").replace(trace=Trace(np.random.default_rng(0).random(200) < 0.6))
    with pytest.warns(UserWarning, match="trace has only 100 rows"):
        assert "trace has only 100 rows" in str(evaluate(FixedPrice(s), s, **SHORT))
