"""`Solver`, with which a user writes a controller."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_equal

from cvno_baselines import PMC, PMCPlus, Solver
from cvno_gym import CVNOVectorEnv, Scenario, decode_observation
from scenarios import scenarios, seeds


def observations(s, seed=0):
    rng = np.random.default_rng(seed)
    queues = {
        "backlog": rng.uniform(0, min(s.buffer_size, 150), (16, s.areas)),
        "collision_debt": rng.uniform(0, 300, (16, s.sensing_channels)),
    }
    return (env := CVNOVectorEnv(16, s)), env.reset(seed=seed, options=queues)[0]


def at_the_queues(solver, observation, V=40, **more):
    seen = decode_observation(solver.scenario, observation)
    pressure, debt = seen.backlog / V, seen.collision_debt / V
    return solver.decide(observation, admission=pressure, service=pressure, collision=debt, **more)


@given(scenarios(hidden=st.booleans(), timed=st.booleans()), seeds)
def test_at_the_queues_over_V_it_is_pmc(s, seed):
    solver, pmc, (env, batch) = (
        Solver(s, expected_power=False),
        PMC(s, 40, warm_start=False),
        observations(s, seed),
    )
    for _ in range(4):
        actions = pmc.predict(batch)[0]
        assert_allclose(at_the_queues(solver, batch), actions, atol=1e-6)
        assert_allclose(at_the_queues(solver, batch[3]), actions[3], atol=1e-6)
        batch = env.step(actions)[0]


def test_with_a_cap_it_is_pmc_plus():
    batch = observations(Scenario())[1]
    cap = decode_observation("paper", batch).backlog[:, 0] ** 2 / 40
    actions = at_the_queues(Solver("paper"), batch, service_cap=cap)
    assert_allclose(actions, PMCPlus("paper", 40, warm_start=False).predict(batch)[0], atol=1e-6)


def test_a_surcharge_is_a_higher_cost_of_that_channel():
    s = Scenario(leasing_prices=(1.0,))
    batch, surcharge = observations(s)[1], np.repeat([0.25, -0.5], [20, 12])
    dearer = s.replace(sensing_costs=np.add(s.sensing_costs, 0.25), leasing_prices=(0.5,))
    actions = at_the_queues(Solver(s), batch, surcharge=surcharge)
    assert_equal(actions, at_the_queues(Solver(dearer), batch))
    assert (actions != at_the_queues(Solver(s), batch)).any()


@pytest.mark.parametrize(
    "wrong",
    [{"admission": np.nan}, {"service": -1}, {"collision": [1, 2]}, {"surcharge": np.ones(20)}],
)
def test_a_bad_price_is_named(wrong):
    prices = {"admission": 1, "service": 1, "collision": 0} | wrong
    with pytest.raises(ValueError, match=next(iter(wrong))):
        Solver("paper").decide(observations(Scenario())[1], **prices)
