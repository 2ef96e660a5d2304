"""`Solver.objective` against plain water-filling, and `calibrate`."""

import itertools

import numpy as np
import pytest

from cvno_baselines import PMC, Solver, calibrate, evaluate
from cvno_gym import CVNOEnv, decode_observation, encode_action, scenario_of
from plain_pmc import FirstStage

SMALL, V = scenario_of("small"), 15
SETS = np.array(list(itertools.product([False, True], repeat=6)))


def slot(s, seed):
    observation = CVNOEnv(s).reset(seed=seed, options={"backlog": 12, "collision_debt": 40})[0]
    seen = decode_observation(s, observation)
    worth = seen.backlog / V
    return (
        observation,
        seen,
        {"admission": worth, "service": worth, "collision": seen.collision_debt / V},
    )


@pytest.mark.parametrize("mended", [False, True])
@pytest.mark.parametrize("changes", [{}, {"areas": 2, "leasing_availability": 0.5}])
def test_every_set_of_channels_is_worth_what_plain_water_filling_gives(changes, mended):
    s = SMALL.replace(**changes)
    for seed, technology in enumerate((0, 1, 2, 2)):
        observation, seen, prices = slot(s, seed)
        cap = seen.backlog @ seen.backlog / V if mended else None
        actions = encode_action(
            s, price=3, technology=technology, sense=SETS[:, :4], lease=SETS[:, 4:]
        )
        worths = Solver(s, mended).objective(observation, actions, **prices, service_cap=cap)
        packets = s.demand_scale * (5 - 3) ** 2 / seen.market * s.mean_file_size
        plain, offered = (
            FirstStage(s, seen, V, technology, mended),
            np.append([True] * 4, seen.offered),
        )
        channels = [plain.objective(np.flatnonzero(row & offered)) for row in SETS]
        assert worths == pytest.approx(
            (3 - seen.backlog / V) @ packets + np.array(channels), rel=1e-5
        )


@pytest.mark.parametrize(
    "s",
    [
        SMALL,
        pytest.param(
            SMALL.replace(energy_price=1, demand_kinds=((1, 4), (2, 5))), marks=pytest.mark.slow
        ),
    ],
)
def test_no_change_to_a_decision_is_worth_more(s):
    solver, rng = Solver(s), np.random.default_rng(0)
    for seed in range(10):
        observation, _, prices = slot(s, seed)
        best = solver.decide(observation, **prices)
        others = np.where(
            rng.random((500, len(best))) < 0.15, rng.uniform(-1, 1, (500, len(best))), best
        )
        worth = solver.objective(observation, best, **prices)
        assert worth == pytest.approx(
            solver.objective(observation, others, **prices).max(), rel=0.01
        )


def test_a_batch_takes_one_action_or_several_for_each_observation():
    solver, observations = Solver(SMALL), np.array([slot(SMALL, seed)[0] for seed in range(3)])
    actions, prices = np.random.default_rng(0).uniform(-1, 1, (3, 4, 10)), slot(SMALL, 0)[2]
    worths = solver.objective(observations, actions, **prices)
    assert solver.objective(observations, actions[:, 1], **prices).tolist() == worths[:, 1].tolist()
    assert solver.objective(observations[2], actions[2, 3], **prices) == worths[2, 3]
    with pytest.raises(ValueError, match="must have the shape"):
        solver.objective(observations, actions[0], **prices)


class Mine:
    def __init__(self, prices, solver=Solver(SMALL, expected_power=False)):  # noqa: B008
        self.prices, self.solver = prices, solver

    def predict(self, observation, **_):
        seen = decode_observation(SMALL, observation)
        worth, owed = seen.backlog / V, self.prices + seen.collision_debt / V
        return self.solver.decide(observation, admission=worth, service=worth, collision=owed), None


@pytest.mark.slow
def test_calibrate_gives_a_users_pmc_the_warm_start_of_ours():
    prices = calibrate(Mine, SMALL)
    assert prices == pytest.approx(PMC(SMALL, V, warm_start=True).debt_offset / V, rel=0.1)
    result = evaluate(Mine(prices), SMALL, seeds=32)
    assert result.keeps_limits and result.worst_ratio.mean > 0.85


@pytest.mark.slow
def test_calibrate_refuses_an_agent_that_ignores_its_prices():
    with pytest.raises(ValueError, match="still collides"):
        calibrate(lambda prices: PMC(SMALL, 100, warm_start=False), SMALL)
