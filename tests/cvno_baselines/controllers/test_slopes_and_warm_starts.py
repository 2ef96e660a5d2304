"""Constants that follow demand, and prices that keep the limits from the first slot."""

import numpy as np
import pytest

from cvno_baselines import AdaptivePMC, PlaceholderPMC, PMCPlus, evaluate
from cvno_gym import CVNOVectorEnv, decode_observation, scenario_of
from cvno_train import compare

SMALL = scenario_of("small")
CONSTANTS = np.array([20, 0.6, 0.5, -0.2])
SLOPES = np.array([[0.3, -0.5, 0.1], [0.4, 0.2, 0.1], [0.3, 0.1, -0.1], [0.2, -0.3, 0.1]])
KINDS = ((0.5, 3.5), (1, 5), (3, 4.25))
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::cvno_baselines.DriftWarning")]


@pytest.mark.parametrize(
    "fields",
    [
        {"day_amplitude": 1.0},
        {"demand_kinds": KINDS, "reveal": True},
        {"demand_kinds": KINDS, "reveal": True, "day_amplitude": 0.5},
    ],
    ids=["a day", "kinds", "both"],
)
def test_with_slopes_it_plays_each_slot_by_the_constants_of_that_demand(fields):
    s = SMALL.replace(**fields)
    batch = CVNOVectorEnv(40, s).reset(seed=0, options={"backlog": 12})[0]
    actions = PlaceholderPMC(s, constants=CONSTANTS, slopes=SLOPES).predict(batch)[0]
    for observation, action in zip(batch, actions, strict=True):
        seen, share, reach = decode_observation(s, observation), 1.0, 0.0
        if s.day_amplitude:
            share += s.day_amplitude * np.sin(2 * np.pi * seen.time_of_day / s.day_slots)
        if s.demand_kinds:
            size, highest = np.divide(KINDS[seen.demand_kind[0]], np.mean(KINDS, 0))
            share, reach = share * size, 6 * (highest - 1)
        size = np.log2((share + 0.1) / 1.1)
        doublings, *offsets = SLOPES @ [size, reach, size * reach]
        constants = CONSTANTS[0] * 2**doublings, *(CONSTANTS[1:] + offsets)
        expected = PlaceholderPMC(s, constants=constants).predict(observation)[0]
        assert action == pytest.approx(expected, abs=1e-5)
    assert (actions != PlaceholderPMC(s, constants=CONSTANTS).predict(batch)[0]).any()


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"slopes": SLOPES}, "slopes and constants go together"),
        ({"constants": CONSTANTS, "slopes": [1, 2, 3]}, "a row for each of"),
        ({"constants": CONSTANTS, "slopes": SLOPES + np.nan}, "slopes"),
        ({"constants": CONSTANTS, "slopes": SLOPES * 1000}, "slopes of V and k"),
    ],
)
def test_bad_slopes_are_refused(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        AdaptivePMC(SMALL, **keywords)


def test_a_warm_start_keeps_the_limits_without_a_burn_in():
    run = {"seeds": 64, "burn_in": 0, "slots": 1000, "max_slots": 1000}
    cold, warm = (evaluate(PMCPlus(SMALL, 12, warm_start=w), SMALL, **run) for w in (False, True))
    assert cold.worst_ratio.mean > 1.5 and 0.9 < warm.worst_ratio.mean < 1.05


def test_each_episode_starts_at_the_warm_prices_again():
    agent = PlaceholderPMC(SMALL, constants=CONSTANTS, warm_start=True)
    batch = CVNOVectorEnv(3, SMALL).reset(seed=0, options={"backlog": 40})[0]
    first = agent.predict(batch)[1]
    again = agent.predict(batch, (first[0] + 1,), np.array([True, False, False]))[1]
    assert (first[0] > 1).all() and (again[0][0] == first[0][0]).all()
    assert (again[0][1:] > first[0][1:] + 0.5).all()


def test_tuned_slopes_earn_more_on_a_daily_cycle_and_can_be_given_again():
    s = SMALL.replace(day_amplitude=0.8, day_slots=200)
    tuned = PlaceholderPMC(s)
    again = PlaceholderPMC(s, constants=tuned.constants, slopes=tuned.slopes, warm_start=True)
    flat = PlaceholderPMC(s, constants=tuned.constants, warm_start=True)
    own, same, other = (evaluate(a, s, 0.1, seeds=16, slots=5000) for a in (tuned, again, flat))
    assert own.score == same.score and own.minus(other).score.low > 0.02


@pytest.mark.parametrize("deadlines", [0, pytest.param(3, marks=pytest.mark.release)])
def test_a_quick_comparison_ranks_the_best_controller_first(deadlines):
    rows = compare(None, SMALL.replace(deadlines=deadlines), quick=True).records()
    assert (rows[0]["name"], rows[0]["rank"]) == ("PlaceholderPMC", 1) and rows[0]["score"] > 6.5
    assert deadlines or next(row["rank"] for row in rows if row["agent"] == "PMCPlus") == 2
