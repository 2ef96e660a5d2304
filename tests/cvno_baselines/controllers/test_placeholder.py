"""`PlaceholderPMC` and `AdaptivePMC`."""

import numpy as np
import pytest

from cvno_baselines import AdaptivePMC, GuidedAction, PlaceholderPMC, PMCPlus, evaluate, record
from cvno_baselines.controllers.tuning import climb, start, trials
from cvno_gym import CVNOEnv, CVNOVectorEnv, Scenario, Trace, decode_observation, scenario_of
from cvno_train import compare

SMALL = scenario_of("small").replace(collision_limits=0.001)
CONSTANTS = 20, 0.6, 0.5, 0
RUN = {"seeds": 16, "slots": 5000}


def test_without_offsets_it_is_pmc_plus():
    batch = CVNOVectorEnv(200, "multi").reset(seed=0, options={"backlog": (40, 15)})[0]
    ours, plus = (
        PlaceholderPMC("multi", constants=(30, 0, 0, 0)),
        PMCPlus("multi", 30, warm_start=False),
    )
    assert np.array_equal(ours.predict(batch)[0], plus.predict(batch)[0])


def test_its_constants_are_a_guided_action_that_never_changes():
    wrapped, plain = GuidedAction(CVNOEnv(), 0.0), CVNOEnv()
    agent = PlaceholderPMC(plain, constants=(50, 0.75, 0.5, -0.5))
    for seed in range(20):
        start = {"seed": seed, "options": {"backlog": 4 * seed}}
        wrapped.reset(**start)
        expected = plain.step(agent.predict(plain.reset(**start)[0])[0])[-1]
        info = wrapped.step(np.array([0.3, 0.2, -0.5]))[-1]
        assert info["profit"] == pytest.approx(expected["profit"], rel=1e-5)


@pytest.mark.slow
def test_tuning_beats_a_grid_of_constants():
    s = SMALL.replace(sensing_channels=0, leasing_channels=6)

    def score(agent):
        return evaluate(agent, s, 0.3, seeds=4, burn_in=200, slots=4000).score.mean

    grid = [(V, a, a, 0) for V in (5, 10, 20, 40) for a in (0, 0.5, 1, 1.5)]
    scores = {point: score(PlaceholderPMC(s, constants=point)) for point in grid}
    tuned = score(PlaceholderPMC(s, 0.3))
    assert tuned > max(scores.values()) - 0.02
    assert tuned > max(value for point, value in scores.items() if point[1] == 0) + 0.1


def test_a_search_that_ends_at_its_edge_says_so_in_a_warning_and_in_a_comparison(
    monkeypatch, empty_cache
):
    """These trials reward a larger V for ever."""
    for module in (climb, start):
        monkeypatch.setattr(
            module,
            "try_params",
            lambda _, tried: trials.Trial(tried.constants.V, 1, 1, 1, 1, (), (), ()),
        )
    s = Scenario(sensing_channels=0, leasing_channels=2)
    with pytest.warns(UserWarning, match="ended at its edge") as caught:
        PlaceholderPMC(s)
    assert caught[0].filename == __file__
    table = compare(None, s, quick=True, seeds=2, burn_in=0, slots=10, cache=False)
    assert "For PlaceholderPMC, the search for the constants ended" in str(table)


@pytest.mark.slow
def test_tuned_on_the_papers_scenario_both_reach_the_documented_score():
    for controller in (PlaceholderPMC, AdaptivePMC):
        result = evaluate(controller("paper"), "paper", 0.1)
        assert result.keeps_limits and result.score.mean > 51.7


@pytest.mark.parametrize(
    ("first", "second"),
    [(0.95, 0.3), ([0, 0.3, 0.9, 1], [1, 0.9, 0.3, 0])],
    ids=["halves differ", "channels swap"],
)
def test_adaptive_keeps_the_limits_on_a_recording_that_misleads_the_other(first, second):
    draws = np.random.default_rng(0).random((2, 5000, 4))
    s = SMALL.replace(trace=Trace(np.r_[draws[0] < first, draws[1] < second]))
    adaptive = evaluate(AdaptivePMC(s, constants=CONSTANTS), s, **RUN)
    assert adaptive.keeps_limits and adaptive.worst_ratio.mean > 0.9
    assert evaluate(PlaceholderPMC(s, constants=CONSTANTS), s, **RUN).verdict == "breaks"


def test_from_collisions_alone_it_learns_that_the_band_is_busier():
    believed, true = Scenario(idle_probability=0.9), Scenario(idle_probability=0.3)
    ratios = [
        evaluate(kind(believed, constants=(100, 0.7, 0.7, 0)), true, **RUN, max_slots=5000)
        for kind in (AdaptivePMC, PlaceholderPMC)
    ]
    adaptive, trusting = (result.expected_collision_ratio.mean.mean() for result in ratios)
    assert 0.8 < adaptive < 1.15 and trusting > 3


def test_it_recovers_within_a_few_thousand_slots_of_a_change():
    def turns_busy(slot, previous, rng):
        return {"idle": rng.random(4) < (0.95 if slot < 2000 else 0.3)}

    s = SMALL.replace(idle_to_idle=0.95, busy_to_idle=0.95, process=turns_busy)
    agent = AdaptivePMC(s, constants=CONSTANTS)
    result = evaluate(agent, s, seeds=2, burn_in=4000, slots=2000, max_slots=2000)
    assert result.expected_collision_ratio.mean.mean() == pytest.approx(1, abs=0.15)


def test_each_row_of_a_batch_learns_alone_and_forgets_at_a_start():
    s = scenario_of("markov")
    agent, env = AdaptivePMC(s, constants=CONSTANTS), CVNOVectorEnv(3, s)
    (batch, _), together, alone = env.reset(seed=0), None, None
    for _ in range(200):
        actions, together = agent.predict(batch, together)
        action, alone = agent.predict(batch[1], alone)
        assert np.array_equal(actions[1], action)
        batch = env.step(actions)[0]
    assert np.array_equal(agent.predict(batch, together, True)[1], agent.predict(batch)[1])


@pytest.mark.parametrize("constants", [(1, 2, 3), (0, 0, 0, 0), (1, np.nan, 0, 0)])
def test_bad_constants_are_refused(constants):
    with pytest.raises(ValueError, match="must be"):
        PlaceholderPMC(SMALL, constants=constants)


@pytest.mark.parametrize("two_stage", [False, True])
def test_a_record_has_a_row_per_slot_that_adds_up(two_stage):
    s = SMALL.replace(areas=2, two_stage=two_stage, leasing_availability=0.5)
    agent = PlaceholderPMC(s, constants=CONSTANTS)
    table = record(agent, s, slots=200, seed=3)
    assert {column.shape for column in table.values()} == {(200,)}
    leased, sensed = (sum(table[k] for k in table if k.startswith(n)) for n in ("leased", "sensed"))
    assert table["leasing_cost"] == pytest.approx(table["leasing_price"] * leased, rel=1e-5)
    assert table["sensing_cost"] == pytest.approx(
        np.take(s.sensing_costs, table["technology"]) * sensed
    )
    revenue = table["price_0"] * table["arrivals_0"] + table["price_1"] * table["arrivals_1"]
    assert table["revenue"] == pytest.approx(revenue) and revenue.any()
    first = decode_observation(s, CVNOEnv(s).reset(seed=3)[0])
    assert table["market_1"][0] == first.market[1]
