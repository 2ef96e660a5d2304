"""Every profit and score that the project reports is a sum of the environment's own `info`."""

import inspect
from unittest import mock

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from cvno_baselines import PMC, LagrangianReward, evaluate, record
from cvno_baselines.controllers.tuning.one_setting import trial
from cvno_baselines.simulation import effort
from cvno_baselines.simulation.lengths import Lengths
from cvno_baselines.simulation.measurement import Measurement
from cvno_baselines.simulation.rollout import steps_per_slot
from cvno_baselines.simulation.seeds import TUNING
from cvno_baselines.simulation.units import price_scale
from cvno_gym import CVNOEnv, Scenario
from cvno_train.paper import cold_start, steady_state
from cvno_train.training.validation import validate
from scenarios import scenarios

SEEDS, BURN_IN, SLOTS, PENALTY = (TUNING, TUNING + 1), 10, 40, 0.3
EVERY_KIND = scenarios(hidden=st.booleans(), timed=st.booleans(), priced=st.booleans())
REFUNDED = Scenario(sensing_channels=2, leasing_channels=1, deadlines=2)
pytestmark = pytest.mark.filterwarnings("ignore::cvno_baselines.DriftWarning")


def played(env, agent, seed, slots):
    """Return the `info` of each slot."""
    observation, infos = env.reset(seed=seed)[0], []
    steps = steps_per_slot(env.unwrapped.scenario)
    for _ in range(slots * steps):
        observation, *_, info = env.step(agent.predict(observation)[0])
        infos.append(info)
    return infos[steps - 1 :: steps]


@given(EVERY_KIND)
@example(REFUNDED)
def test_evaluate_record_validation_tuning_and_reproduce_add_up_the_slots_profit(s):
    agent = PMC(s, 20, warm_start=False)
    paths = [played(CVNOEnv(s), agent, seed, BURN_IN + SLOTS) for seed in SEEDS]
    profits = np.array([[info["profit"] for info in path] for path in paths])
    backlog = np.mean([[info["backlog"].sum() for info in path[BURN_IN:]] for path in paths])
    profit = profits[:, BURN_IN:].mean()
    expected = pytest.approx((profit, profit - PENALTY * backlog), abs=1e-9)

    result = evaluate(agent, s, PENALTY, seeds=SEEDS, burn_in=BURN_IN, slots=SLOTS, max_slots=SLOTS)
    assert (result.profit.mean, result.score.mean) == expected
    assert record(agent, s, BURN_IN + SLOTS, SEEDS[0])["profit"] == pytest.approx(profits[0])
    length = Lengths(tuple(SEEDS), BURN_IN, SLOTS)
    with mock.patch.object(effort, "validation", return_value=length):
        point = validate(agent, s, PENALTY)
    assert (point["profit"], point["score"]) == expected
    with mock.patch("cvno_baselines.controllers.tuning.one_setting.V_trial", return_value=length):
        tried = inspect.unwrap(trial)(s, lambda s, V: agent, 20, 1.0)
    unearned = price_scale(s) * Measurement.of_length(agent, s, length).backlog_growth().mean()
    assert (tried.earned + unearned, tried.score(PENALTY) + unearned) == expected
    reproduced = steady_state.measure(agent, s, SEEDS, BURN_IN, SLOTS)
    assert reproduced.profit.mean() == pytest.approx(profit, abs=1e-9)


@settings(max_examples=8)
@given(EVERY_KIND)
@example(REFUNDED)
def test_so_do_the_cold_start_and_the_lagrangian_reward(s):
    infos = played(CVNOEnv(s), PMC(s, cold_start.V, warm_start=False), 5, 200)
    with mock.patch.object(
        cold_start, "PMC", lambda s, V, **_: PMC(s, V, warm_start=False)
    ):  # No calibration.
        late = cold_start.cold_start(s, 5, 200, 2).late_profit
    assert late.mean() == pytest.approx(np.mean([info["profit"] for info in infos[100:]]))

    infos = played(
        LagrangianReward(CVNOEnv(s), PENALTY, collision_prices=1),
        PMC(s, 20, warm_start=False),
        5,
        50,
    )
    profit, backlog = (sum(np.sum(info[key]) for info in infos) for key in ("profit", "backlog"))
    assert infos[-1]["episode_profit"] == pytest.approx(profit, abs=1e-9)
    assert infos[-1]["episode_score"] == pytest.approx(profit - PENALTY * backlog, abs=1e-9)
