"""Water-filling against SciPy, and the two allocators against exhaustive search."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import transcription
from cvno_gym import CVNOEnv, encode_action
from scenarios import hidden


def solve_power(weight, gain, budget):
    """Solve (22) with a general solver."""
    result = minimize(
        lambda share: -weight @ np.log1p(gain * budget * share),
        np.full(len(gain), 1 / len(gain)),
        jac=lambda share: -weight * gain * budget / (1 + gain * budget * share),
        method="SLSQP",
        bounds=[(0, 1)] * len(gain),
        constraints={"type": "eq", "fun": lambda share: share.sum() - 1},
        options={"ftol": 1e-13, "maxiter": 500},
    )
    return budget * result.x


@pytest.mark.parametrize("max_power", [0.05, 1.0, 50.0])
def test_water_filling_agrees_with_scipy(max_power):
    # Every sensed channel is reported idle, so that its weight ω is its idle probability.
    weight = np.array([0.2, 0.5, 0.7, 0.95, 1, 1])
    env = CVNOEnv(
        sensing_channels=4,
        leasing_channels=2,
        idle_probability=weight[:4],
        false_alarm_probabilities=0.0,
        missed_detection_probabilities=1.0,
        max_power=max_power,
    )
    env.reset(seed=0)
    for _ in range(15):
        draws = hidden(env)
        gain, success = draws.gain[0], np.append(draws.idle, [1, 1])
        power = solve_power(weight, gain, max_power)
        rate = env.step(encode_action(env, sense=True, lease=True))[-1]["rate"]
        assert_allclose(rate, success @ np.log2(1 + gain * power), atol=1e-4)
        plain, _ = transcription.water_fill(weight, gain, max_power)
        assert_allclose(plain, power, atol=1e-4 * max_power)


def test_power_stays_within_the_budget_on_dead_channels():
    # 1/h dwarfs the budget here, so that (25) is a difference of nearly equal numbers.
    for channels in range(1, 13):
        env = CVNOEnv(leasing_channels=channels, max_power=0.01, process=lambda *_: {"gain": 0})
        env.reset(seed=0)
        env.step(encode_action(env, lease=True))
        assert hidden(env).last_power.sum() <= 0.01 * (1 + 1e-9)


def gaps(allocator, areas, channels, max_power, cases):
    """Return the share of the optimum of (43) that the allocator loses in each random case."""
    env = CVNOEnv(
        sensing_channels=0,
        leasing_channels=channels,
        areas=areas,
        max_power=max_power,
        allocator=allocator,
    )
    assignments = np.array(list(product(range(areas), repeat=channels)))
    lost = []
    for seed, backlog in enumerate(np.random.default_rng(0).uniform(1, 100, (cases, areas))):
        env.reset(seed=seed, options={"backlog": backlog})
        weight, gain = np.outer(backlog, np.ones(channels)), hidden(env).gain
        best = max(
            transcription.fill_assignment(weight, gain, max_power, area)[2] for area in assignments
        )
        rate = env.step(encode_action(env, lease=True))[-1]["rate"]
        lost.append(1 - backlog @ rate * np.log(2) / best)
    return np.array(lost)


@pytest.mark.parametrize(("areas", "channels", "max_power"), [(2, 6, 0.5), (3, 3, 8.0)])
def test_the_default_allocator_is_almost_always_optimal(areas, channels, max_power):
    lost = gaps("marginal_value", areas, channels, max_power, 100)
    assert lost.min() > -1e-9
    assert np.mean(lost > 1e-9) <= 0.03
    assert lost.max() < 0.01


def test_algorithm_4_falls_short_of_the_optimum_by_a_few_percent():
    lost = gaps("longest_queue", 2, 6, 0.5, 100)
    assert lost.min() > -1e-9
    assert lost.mean() == pytest.approx(0.02, abs=0.005)
    assert gaps("marginal_value", 2, 6, 0.5, 100).max() < 1e-9


def test_the_better_side_is_kept_where_no_price_is_a_fixed_point():
    # On one channel the two sides are the two areas, so the better one is the optimum.
    assert_allclose(gaps("marginal_value", 2, 1, 0.5, 400), 0, atol=1e-9)


@pytest.mark.parametrize("allocator", ["marginal_value", "longest_queue"])
def test_with_empty_queues_each_channel_goes_to_its_best_gain(allocator):
    env = CVNOEnv(sensing_channels=0, areas=3, allocator=allocator)
    env.reset(seed=0)
    gain = hidden(env).gain
    power = solve_power(np.ones(12), gain.max(0), 8.0)
    expected = np.bincount(gain.argmax(0), np.log2(1 + gain.max(0) * power), 3)
    assert_allclose(env.step(encode_action(env, lease=True))[-1]["rate"], expected, atol=1e-4)
