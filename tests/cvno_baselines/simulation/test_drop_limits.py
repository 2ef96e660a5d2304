"""A drop limit is a limit like any other: in the verdict, the prices, the reward and the agents."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import transcription
from cvno_baselines import (
    AdaptivePMC,
    CollisionShield,
    GuidedAction,
    LagrangianReward,
    NoBoundError,
    PlaceholderPMC,
    PMCPlus,
    ThresholdAction,
    VectorGuidedAction,
    VectorLagrangianReward,
    evaluate,
    load_agent,
    record,
    upper_bound,
    wrapped_agent,
)
from cvno_baselines.bound.upper_bound import bound_of
from cvno_baselines.simulation import calibration
from cvno_gym import (
    CVNOEnv,
    CVNOVectorEnv,
    Scenario,
    decode_observation,
    encode_action,
    scenario_of,
)
from cvno_train.training.validation import merit
from scenarios import random_actions, with_money

SMALL = Scenario(
    sensing_channels=2,
    leasing_channels=4,
    areas=2,
    max_power=4,
    demand_scale=0.4,
    file_sizes=(1, 3),
    collision_limits=0.01,
    deadlines=(0, 1),
)
CONSTANTS = (20, 0.5, 0.5, 0, 20, 0.5, 0.5, 0.3, 0)
BRIEF = {"seeds": (3, 1, 8), "burn_in": 0, "slots": 200, "max_slots": 200}
pytestmark = pytest.mark.filterwarnings("ignore::cvno_baselines.DriftWarning")


class Steady:
    """Leases everything, and senses as told, at one price."""

    def __init__(self, s, price, sense=False):
        self.action = encode_action(s, price=price, sense=sense, lease=True)

    def predict(self, observation, **keywords):
        return np.tile(self.action, (len(observation), 1)), None


def test_the_drop_ratio_is_that_of_all_seeds_packets_together():
    s = SMALL.replace(drop_limits=(0.5, 0.02), demand_kinds=((0.1, 5), (2, 5)), deadlines=(2, 1))
    tables = [record(Steady(s, 2), s, 200, seed) for seed in BRIEF["seeds"]]
    expired, admitted = (
        np.array([[table[f"{name}_{area}"].sum() for area in (0, 1)] for table in tables])
        for name in ("expired", "arrivals")
    )
    result = evaluate(Steady(s, 2), s, **BRIEF)
    assert_allclose(result.drop_ratio.mean, expired.sum(0) / admitted.sum(0) / (0.5, 0.02))
    assert result.worst_ratio.mean == pytest.approx(result.drop_ratio.mean[1])
    assert result.collision_ratio.mean.shape == (2,)
    assert (tables[0]["expired_1"] <= tables[0]["due_1"] + 1e-4).all()
    assert "area 1" in str(result.figures()["collisions"].axes[0].get_xticklabels())


@pytest.mark.parametrize("shielded", [False, True])
def test_the_verdict_covers_drops_even_behind_a_shield(shielded):
    agent = CollisionShield(Steady(SMALL, 3, True), SMALL) if shielded else Steady(SMALL, 3)
    run = {"seeds": 16, "burn_in": 100, "slots": 400, "max_slots": 800}

    def judged(limit):
        return evaluate(agent, SMALL.replace(drop_limits=limit), **run)

    share = judged(1).drop_ratio.mean[1]
    results = [judged(share / ratio) for ratio in (0.5, 1.05, 3)]
    assert [result.verdict for result in results] == ["keeps", "undecided", "breaks"]
    assert results[1].collision_slots == 800
    assert not results[2].drifting  # What expired is not hoarded.


def test_the_reward_has_the_mean_of_the_lagrangian_with_refunds_and_drops():
    envs = CVNOVectorEnv(32, SMALL, drop_limits=0.1)
    envs = VectorLagrangianReward(envs, collision_prices=0, price_step=0)
    envs.drop_prices = 4
    envs.reset(seed=0)
    actions, plain = np.tile(Steady(SMALL, [4, 1]).action, (32, 1)), []
    for _ in range(500):
        info = envs.step(actions)[-1]
        excess = info["expired"][:, 1] - 0.1 * info["arrivals"][:, 1]
        plain.append(info["profit"] - 0.1 * info["backlog"].sum(1) - 4 * excess)
    assert info["expired"].mean() > 0.5
    assert envs.state_dict()["means"][0] == pytest.approx(np.mean(plain), abs=0.15)


@pytest.mark.parametrize("outside", [True, False])
@pytest.mark.parametrize(("limit", "direction"), [(1e-4, 1), (1, -1)])
def test_drop_prices_follow_violations_and_reach_the_action_wrapper(outside, limit, direction):
    layers = [VectorGuidedAction, VectorLagrangianReward][:: 1 if outside else -1]
    inner = layers[0](CVNOVectorEnv(256, SMALL, drop_limits=limit), collision_prices=1)
    envs = layers[1](inner)
    envs.drop_prices = [0, 2]
    envs.reset(seed=0)
    for _ in range(17):
        info = envs.step(np.zeros(envs.action_space.shape))[-1]
    assert np.sign(envs.drop_prices - [0, 2]).tolist() == [0, direction]
    assert_allclose([inner.drop_prices, info["drop_prices"][0]], [envs.drop_prices] * 2)


def test_the_reward_hides_the_drop_debt_and_keeps_its_price_in_a_checkpoint():
    env, resumed = (LagrangianReward(CVNOEnv(SMALL), collision_prices=1) for _ in range(2))
    seen = decode_observation(SMALL, env.reset(options={"drop_debt": 50, "backlog": 3})[0])
    assert not seen.drop_debt.any() and seen.due[1] == pytest.approx(3)
    env.drop_prices = [0, 6]
    resumed.load_state_dict(env.state_dict())
    assert resumed.drop_prices.tolist() == [0, 6]
    with pytest.raises(ValueError, match="drop_prices"):
        env.drop_prices = [1, 2, 3]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wrapper", "choice", "kinds"),
    [
        (GuidedAction, np.zeros(6), None),
        (ThresholdAction, [0.6, -0.2, 0, 0, 1, 1, -1], None),
        (GuidedAction, np.zeros(6), [(0.8, 5), (1.2, 5)]),
    ],
)
def test_calibration_brings_a_policy_to_its_drop_limit(wrapper, choice, kinds, monkeypatch):
    class Constant:
        def predict(self, observation, **keywords):
            return np.tile(choice, (len(observation), 1)), None

    monkeypatch.setattr(calibration, "_affordable_slots", lambda *_: 60_000)
    s = SMALL.replace(drop_limits=0.03, demand_kinds=kinds)
    agent = wrapped_agent(Constant(), wrapper(CVNOEnv(s), 1))
    run = {"seeds": 128, "burn_in": 20, "slots": 300, "max_slots": 300}
    assert evaluate(agent, s, **run).drop_ratio.mean[1] == pytest.approx(1, abs=0.2)
    agent.drop_prices[:] = 0
    assert evaluate(agent, s, **run).drop_ratio.mean[1] > 1.5


def test_a_dearer_drop_is_a_rarer_one():
    agents = (PlaceholderPMC(SMALL, constants=(*CONSTANTS[:-1], d)) for d in (0, 20, 50, 80))
    run = BRIEF | {"seeds": 32}
    ratios = [evaluate(agent, SMALL, **run).drop_ratio.mean[1] for agent in agents]
    assert ratios == sorted(ratios, reverse=True) and ratios[-1] < ratios[0] / 2


def test_the_debt_alone_holds_the_controller_to_both_limits():
    s, run = SMALL.replace(drop_limits=0.03), {"seeds": 8, "burn_in": 10_000, "slots": 10_000}
    result = evaluate(PlaceholderPMC(s, constants=CONSTANTS), s, **run)
    assert result.keeps_limits and result.drop_ratio.mean[1] > 0.9
    assert result.profit.high < bound_of(s, 0, effort=0.05).value
    assert evaluate(PMCPlus(s, 20, warm_start=False), s, seeds=8, slots=1000).verdict == "breaks"


def test_the_controller_buys_the_channels_that_drift_plus_penalty_asks_for():
    """A due packet saves its refund and μ = d + 0.004·q_max·Y. Another earns Q/V + 0.05·μ."""
    s = Scenario(sensing_channels=0, leasing_channels=6, deadlines=2)
    agent = PlaceholderPMC(s, constants=(1, 0, 0, 30, 60, 0, 0, 0, 1))
    env, earned = CVNOEnv(s), []
    env.reset(seed=0, options={"drop_debt": 50})
    for action in random_actions(env, 50):
        action[0] = 0.4
        observation = env.step(action)[0]
        seen = decode_observation(s, observation)
        drop = 1 + 0.02 * seen.drop_debt[0]
        usual = seen.backlog[0] / 60 + 0.05 * drop
        urgent = seen.paid[0, 1] + drop

        def objective(lease, seen=seen, usual=usual, urgent=urgent):
            gain = seen.gain[0, np.array(lease)]
            power = transcription.water_fill(np.ones(len(gain)), gain, s.max_power)[0]
            rate = np.log2(1 + gain * power).sum()
            saved = (urgent - usual) * min(rate, seen.due[0])
            return usual * rate + saved - seen.leasing_price * len(gain)

        if seen.backlog[0] > 0:
            best = max(map(objective, itertools.product((False, True), repeat=6)))
            earned.append((objective(agent.predict(observation)[0][-6:] > 0), best))
    own, best = np.mean(earned, 0)
    assert own == pytest.approx(best, rel=0.005)


@pytest.mark.parametrize("controller", [PlaceholderPMC, AdaptivePMC])
def test_the_controller_plays_alike_in_two_stages_and_in_other_money(controller):
    def play(s, money=1):
        scales = [1 / money, money, money, 1] * 2 + [money]
        constants = np.multiply((*CONSTANTS[:-1], 2), scales)
        return evaluate(controller(s, constants=constants), s, **BRIEF)

    usual = play(SMALL)
    for other, money in (SMALL.replace(two_stage=True), 1), (with_money(SMALL, 1e4), 1e4):
        result = play(other, money)
        assert result.profit.mean == pytest.approx(money * usual.profit.mean, rel=1e-3)
        assert result.refunds.mean == pytest.approx(money * usual.refunds.mean, rel=1e-3)


def test_what_does_not_fit_deadlines_is_refused():
    with pytest.raises(ValueError, match="deadlines"):
        evaluate(PMCPlus(SMALL, V=100, warm_start=False), SMALL.replace(deadlines=(1, 0)), **BRIEF)
    for name, s in ("guided-multi-0.1", "deadline"), ("guided-deadline-0.1", "multi"):
        with pytest.raises(ValueError, match="deadlines"):
            load_agent(name, s)
    with pytest.raises(ValueError, match="nine numbers"):
        PlaceholderPMC(SMALL, constants=CONSTANTS[:4])
    with pytest.raises(NoBoundError, match="deadlines"):
        upper_bound(Scenario(deadlines=2), 0.1)


def test_bursts_bend_the_price_of_an_area_with_a_deadline_and_of_no_other():
    s = scenario_of("small").replace(areas=2, deadlines=(0, 3))
    constants, bursts = (20, 0.5, 0.5, 0, 15, 1, 1, 1, 2), (7, 0.1, 0.05, -0.6, 4, 5)
    plain, bent = (PlaceholderPMC(s, constants=constants, bursts=b) for b in (None, bursts))
    for backlog in (0, 4, 7, 15):
        seen = CVNOVectorEnv(8, s).reset(seed=0, options={"backlog": backlog})[0]
        weakness = np.array([-1 / 3, 1 / 3])[decode_observation(s, seen).market_index[:, 1]]
        added = max(0.1 * (backlog - 7), 0.05 * (7 - backlog)) - 0.6 * weakness
        change = (bent.predict(seen)[0] - plain.predict(seen)[0])[:, :2] * s.max_price / 2
        assert change == pytest.approx(np.c_[0 * added, 2 / 3 * added], abs=1e-4)
    with pytest.raises(ValueError, match="deadlines"):
        PlaceholderPMC("small", constants=constants[:4], bursts=bursts)


@pytest.mark.release
def test_with_a_short_deadline_the_tuned_controller_reaches_the_documented_score():
    s = scenario_of("small").replace(deadlines=3)
    result = evaluate(PlaceholderPMC(s), s, 0.1)
    assert result.keeps_limits and result.score.mean > 7.65


def test_a_checkpoint_cannot_win_by_drops_whose_price_has_not_risen_yet():
    s, prices = scenario_of("small").replace(sensing_channels=0, deadlines=3), np.array([0.1])
    within, beyond = (
        {"score": score, "ratios": [ratio], "allowed": [0.03]}
        for score, ratio in ((7.84, 1.0), (8.18, 1.5))
    )
    assert merit(within, prices, s) > merit(beyond, prices, s)
    assert merit(within, prices, s) > merit(beyond | {"score": 12}, prices, s)
    assert merit(within, prices, s) < merit(beyond | {"ratios": [1.02]}, prices, s)


@pytest.mark.slow
def test_calibration_does_not_shut_an_area_whose_drops_start_far_over_the_limit():
    s = scenario_of("deadline").replace(deadlines=(0, 1))
    assert record(load_agent("guided-deadline-0.1", s), s, 500)["arrivals_1"].mean() > 5
