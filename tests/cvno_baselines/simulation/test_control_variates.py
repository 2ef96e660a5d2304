"""Control variates keep every mean, and their intervals cover it."""

import numpy as np
import pytest
from scipy import stats

from cvno_baselines import PMC, FixedPrice, LeaseOnly, PMCPlus, RandomAgent, evaluate
from cvno_baselines.simulation.lengths import checked_lengths
from cvno_baselines.simulation.luck import empty_draws, luck_of
from cvno_baselines.simulation.rollout import Rollout
from cvno_gym import Series, Trace, scenario_of

pytestmark = pytest.mark.filterwarnings("ignore::cvno_baselines.DriftWarning")

SMALL = scenario_of("small")
UNEVEN = SMALL.replace(
    market_states=(1, 2, 5),
    market_probabilities=(0.9, 0.08, 0.02),
    leasing_prices=(0.5, 1, 4),
    leasing_price_probabilities=(0.1, 0.85, 0.05),
    leasing_availability=(0.2, 0.9),
    idle_probability=(0.1, 0.5, 0.7, 0.95),
    gain_scale=(1, 2, 3, 4, 5, 6),
)
HIDDEN = SMALL.replace(
    channel_kinds=((0.2, 3), (0.8, 20)),
    demand_kinds=((0.5, 3.5), (2, 5), (1, 4)),
    demand_change_probability=0.002,
)
RNG = np.random.default_rng(0)
SCENARIOS = {
    "uneven": UNEVEN,
    "hidden": HIDDEN.replace(areas=2),
    "shadowed": UNEVEN.replace(gain_distribution="lognorm(2.5)"),
    "listed gains": UNEVEN.replace(gain_distribution=[0, 1, 1, 1, 1, 1, 1, 1, 40]),
    "many markets": SMALL.replace(market_states=np.linspace(1, 3, 11)),
    "correlated": SMALL.replace(
        gain_correlation=0.9, leasing_price_persistence=0.8, idle_to_idle=0.9, busy_to_idle=0.2
    ),
    "daily frames": SMALL.replace(day_amplitude=0.8, day_slots=70, frame_slots=7, two_stage=True),
    "rivals": SMALL.replace(operators=2, buffer_size=15),
    "capped users": SMALL.replace(max_users=1),
    "recorded": SMALL.replace(
        trace=Trace(RNG.random(400) < np.linspace(0.1, 0.9, 400)),
        gain_series=Series(RNG.uniform(1, 3, 100)),
        leasing_price_series=Series(RNG.uniform(0, 1, 100)),
        demand_series=Series(RNG.uniform(0, 3, 100)),
    ),
}


def run(seeds=16, slots=1000, **more):
    return {"seeds": seeds, "burn_in": 200, "slots": slots, "max_slots": slots, **more}


@pytest.mark.parametrize(
    "name",
    [
        name if name == "uneven" else pytest.param(name, marks=pytest.mark.slow)
        for name in SCENARIOS
    ],
)
def test_every_control_has_the_mean_zero(name):
    s, seeds, slots = SCENARIOS[name], 2000, 60
    rollout = Rollout(PMC(s, 10, warm_start=False), s, range(seeds))
    rollout.draws = empty_draws(s, seeds, counted=True)
    rollout.run(slots)
    luck = luck_of(s)
    own = luck.channel_controls(rollout.draws, slots)
    columns = luck.controls(rollout.draws, slots), own.risks, own.kinds.reshape(seeds, -1)
    controls = np.hstack(columns)
    assert (controls.std(0) > 0).sum() >= 4
    assert (abs(controls.mean(0)) <= 4 * stats.sem(controls) + 1e-9).all()


def test_the_interval_is_far_narrower_and_agrees_with_a_long_plain_run():
    agent = PMCPlus(SMALL, 15, warm_start=True)
    corrected = evaluate(agent, SMALL, 0.1, **run())
    plain = evaluate(agent, SMALL, 0.1, **run(control_variates=False))
    truth = evaluate(agent, SMALL, 0.1, **run(range(300), control_variates=False))
    assert (corrected.control_variates, plain.control_variates) == (True, False)
    assert corrected.score.half_width < 0.6 * plain.score.half_width
    for name in ("score", "backlog", "delay", "leasing_cost", "expected_collision_ratio"):
        ours, true = getattr(corrected, name), getattr(truth, name)
        assert np.all(abs(ours.mean - true.mean) < 2 * np.hypot(ours.half_width, true.half_width))


def test_the_parts_of_a_profit_still_add_up_on_every_seed():
    rent = {"rent": lambda slots: 0.1 * slots.leased.sum(1)}
    s = SMALL.replace(deadlines=2, energy_price=0.5, extra_costs=rent)
    result = evaluate(PMC(s, 10, warm_start=False), s, 0.1, **run())
    assert result.control_variates
    for seed in result.records():
        costs = ("sensing_cost", "leasing_cost", "refunds", "energy_cost", "rent")
        assert seed["profit"] == pytest.approx(seed["revenue"] - sum(map(seed.get, costs)))
        assert seed["score"] == pytest.approx(seed["profit"] - 0.1 * seed["backlog"])


@pytest.mark.parametrize("two_stage", [False, True])
def test_an_agent_in_python_gets_the_correction_of_a_compiled_one(two_stage):
    class InPython(PMC):
        def predict(self, *arguments, **keywords):
            return super().predict(*arguments, **keywords)

    s = UNEVEN.replace(two_stage=two_stage)
    compiled, slow = (evaluate(kind(s, 10), s, 0.1, **run()) for kind in (PMC, InPython))
    assert compiled.control_variates and compiled.records() == slow.records()


def test_what_never_happens_stays_at_zero():
    result = evaluate(LeaseOnly(SMALL, 10), SMALL, **run())
    assert result.sensing_cost.high == result.worst_ratio.high == 0


def test_plain_and_corrected_evaluations_are_not_paired():
    agent = LeaseOnly(SMALL, 10)
    plain = evaluate(agent, SMALL, **run(control_variates=False))
    with pytest.raises(ValueError, match="differ in control_variates"):
        evaluate(agent, SMALL, **run()).minus(plain)


@pytest.mark.parametrize(
    ("changes", "wanted", "expected"),
    [
        ({}, True, (3000, 320_000, True)),
        ({}, False, (20_000, 320_000, False)),
        ({"max_users": 1}, True, (20_000, 320_000, True)),
        ({"max_users": 500}, True, (3000, 320_000, True)),
        ({"trace": Trace([True, False] * 5)}, True, (20_000, 320_000, True)),
        ({"process": lambda *_: {}}, True, (2000, 32_000, False)),
    ],
)
def test_runs_are_short_only_where_all_of_the_luck_is_known(changes, wanted, expected):
    assert checked_lengths(SMALL.replace(**changes), 64, 0, None, None, wanted)[2:] == expected


def before_a_release(*case):
    return pytest.param(*case, marks=pytest.mark.release)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("s", "make", "seeds"),
    [
        (SMALL, lambda s: PMCPlus(s, 15, warm_start=False), 8),
        before_a_release(SMALL, lambda s: PMC(s, 15, warm_start=False), 3),
        before_a_release(SMALL.replace(buffer_size=30), lambda s: PMC(s, 1e4, False), 8),
        (SMALL, RandomAgent, 8),
        before_a_release(UNEVEN, lambda s: PMC(s, 15, warm_start=False), 4),
        before_a_release(SMALL.replace(max_users=1), lambda s: FixedPrice(s, 2), 8),
        before_a_release(HIDDEN, lambda s: PMCPlus(s, 15, warm_start=False), 8),
    ],
    ids=["usual", "few seeds", "full buffer", "bad agent", "uneven", "capped users", "hidden"],
)
def test_the_intervals_cover_the_mean_of_a_long_plain_run(s, make, seeds):
    slots, repeats = 12_000 // seeds, 150
    agent = make(s)  # A random one goes on drawing from one evaluation to the next.
    truth = evaluate(
        agent, s, 0.1, **run(range(10**6, 10**6 + 4000), slots, control_variates=False)
    )
    blocks = (range(first, first + seeds) for first in range(0, repeats * seeds, seeds))
    results = [evaluate(agent, s, 0.1, **run(block, slots)) for block in blocks]
    assert results[0].control_variates
    for name in ("score", "backlog", "expected_collision_ratio"):
        true, each = getattr(truth, name), [getattr(result, name) for result in results]
        errors = np.array([estimate.mean - true.mean for estimate in each])
        # The plain run is the noisier, so it checks the mean below, and not each interval.
        covered = abs(errors - errors.mean(0)) <= [estimate.half_width for estimate in each]
        is_usual = np.abs(true.mean) > 0.05  # No interval can cover an event that was never seen.
        assert covered[:, is_usual].mean() >= 0.89, name
        assert np.all(
            abs(errors.mean(0)) <= np.hypot(4 * stats.sem(errors), 2 * true.half_width)
        ), name
