"""A price on energy: the slot, the solver, the bound and all that reports them."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_equal
from scipy import optimize

from comparing import LEASING, rough, rows
from cvno_baselines import (
    PMC,
    AdaptivePMC,
    FixedPrice,
    GuidedAction,
    LeaseOnly,
    PlaceholderPMC,
    PMCPlus,
    Solver,
    ThresholdAction,
    evaluate,
    load_agent,
    record,
    upper_bound,
    versus,
)
from cvno_gym import CVNOEnv, Scenario, decode_observation, encode_action, scenario_of
from cvno_gym.files.scenario_file import scenario_from_dict, scenario_to_dict
from cvno_train import train
from plain_pmc import FirstStage
from scenarios import hidden, random_actions, scenarios, seeds, with_money
from transcription import power_budget, split, water_fill
from untuned import cold

SMALL = scenario_of("small").replace(energy_price=1.5)
PRICED = scenarios(priced=True, hidden=st.booleans(), timed=st.booleans(), measured=st.booleans())
pytestmark = pytest.mark.filterwarnings(
    "ignore::cvno_baselines.DriftWarning", "ignore:.*_series (has only|takes)"
)


def test_the_budget_is_paid_for_unless_no_channel_is_used():
    env = gym.make("CVNO-v0", energy_price=0.5)
    env.reset(seed=0)
    assert env.action_space.shape == (37,)
    for keywords, cost in [
        ({"lease": True}, 4),
        ({"lease": True, "power_budget": 3}, 1.5),
        ({}, 0),
    ]:
        _, reward, *_, info = env.step(encode_action(env, **keywords))
        assert (info["energy_cost"], reward) == pytest.approx((cost, -cost - info["leasing_cost"]))
    assert_equal(encode_action(env, power_budget=[0, 2, 8])[:, -1], [-1, -0.5, 1])


@pytest.mark.parametrize(("first", "second"), [(2, None), (None, 2), (2, 5), (5, 2)])
def test_of_two_stages_the_lower_budget_holds_also_after_a_reset_in_mid_slot(first, second):
    env, other = (gym.make("CVNO-TwoStage-v0", energy_price=1) for _ in range(2))
    env.reset(seed=0)
    pending = env.step(encode_action(env, lease=True, power_budget=first))[0]
    assert decode_observation(env, pending).power_budget == (first or 8)
    other.reset(seed=1, options={"observation": pending})
    for each in (env, other):
        info = each.step(encode_action(env, power_budget=second))[-1]
        assert info["energy_cost"] == pytest.approx(2)


def test_a_batch_on_threads_gives_what_single_environments_do():
    native = gym.make_vec("CVNO-v0", 3, energy_price=2, threads=2)
    sync = gym.make_vec("CVNO-v0", 3, "sync", energy_price=2)
    assert_equal(native.reset(seed=1), sync.reset(seed=1))
    for actions in random_actions(native, 5):
        assert_equal(native.step(actions), sync.step(actions))
    native.close()


@given(w=st.floats(0.2, 4), e=st.floats(0.1, 6), seed=seeds)
def test_leased_channels_get_the_power_of_the_closed_form(w, e, seed):
    env = CVNOEnv(sensing_channels=0, leasing_prices=(0.0,), energy_price=e, gain_scale=1.0)
    observation = env.reset(seed=seed)[0]
    gain = decode_observation(env, observation).gain[0]
    action = Solver(env).decide(observation, admission=0, service=w, collision=0)
    env.step(action)
    expected = np.maximum(w / (e * np.log(2)) - 1 / gain, 0)
    if expected.sum() > 8:
        expected = water_fill(np.ones(12), gain, 8)[0]
    assert_allclose(
        np.bincount(np.flatnonzero(action[4:16] > 0), hidden(env).last_power, 12),
        expected,
        atol=1e-4,
    )


def objective(problem, channels, power):
    gain = problem.gain[channels]
    powers = water_fill(problem.weight[channels], gain, power)[0]
    service = min(problem.value[channels] @ np.log2(1 + gain * powers), problem.cap)
    return service - problem.cost[channels].sum() - problem.s.energy_price * power


def best_of_all(s, seen, V, mended):
    """Try every technology and every set of channels, and let SciPy find the power of each."""
    best = 0.0
    for technology, size in itertools.product(range(s.technologies), range(1, s.channels + 1)):
        problem = FirstStage(s, seen, V, technology, mended)
        for channels in map(list, itertools.combinations(problem.useful, size)):
            found = optimize.minimize_scalar(
                lambda power, *given: -objective(*given, power),
                bounds=(0, s.max_power),
                args=(problem, channels),
                options={"xatol": 1e-7},
            )
            best = max(best, -found.fun)
    return best


@pytest.mark.parametrize("controller", [PMC, PMCPlus])
@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"energy_price": 0.3},
        {"energy_price": 6, "areas": 2},
        {"idle_to_idle": 0.8, "busy_to_idle": 0.3},
        {"idle_probability": (0.3, 0.9)},
    ],
)
def test_channels_and_power_together_are_those_of_exhaustive_search(controller, fields):
    s = SMALL.replace(sensing_channels=2, max_power=4, **fields)
    env, agent, inside = CVNOEnv(s), cold(controller, s, 10), 0
    for seed, backlog in enumerate([1, 3, 5, 8, 12, 20, 40]):
        observation = env.reset(seed=seed, options={"backlog": backlog})[0]
        action, seen = agent.predict(observation)[0], decode_observation(s, observation)
        _, technology, sense, lease, *_ = split(s, action)
        problem = FirstStage(s, seen, 10, technology.argmax(), controller is PMCPlus)
        power, channels = power_budget(s, action), np.flatnonzero(np.append(sense, lease) > 0)
        best = best_of_all(s, seen, 10, controller is PMCPlus)
        assert objective(problem, channels, power) == pytest.approx(best, rel=1e-4, abs=1e-5)
        inside += 0 < power < s.max_power
    assert inside


@settings(max_examples=25)
@given(s=PRICED)
def test_free_energy_changes_no_controller_and_two_stages_play_as_one(s):
    constants = (20, 0.3, 0.4, 0, 20, 0.3, 0.4, 0.3, 1)[: 9 if s.has_deadlines else 4]
    for make in (PMC, FixedPrice, lambda s: AdaptivePMC(s, constants=constants, exploration=0.5)):

        def profits(make=make, **fields):
            changed = s.replace(**fields)
            return record(cold(make, changed), changed, 25)["profit"]

        assert_allclose(profits(energy_price=0), profits(energy_price=None), atol=1e-9)
        assert_allclose(profits(two_stage=True), profits(two_stage=False), atol=1e-3)


@pytest.mark.parametrize("make", [PMC, PMCPlus, LeaseOnly, FixedPrice])
def test_each_controller_spends_less_as_energy_costs_more(make):
    spent = [
        record(cold(make, s), s, 300)["power_spent"].mean()
        for s in (SMALL.replace(energy_price=price) for price in (0, 3, 10))
    ]
    assert spent[0] > spent[1] > spent[2] > 0


def test_a_surcharge_on_power_acts_as_a_higher_price_does():
    dearer, observation = SMALL.replace(energy_price=4), CVNOEnv(SMALL).reset(seed=0)[0]
    prices = {"admission": 1, "service": 2, "collision": 0}
    action = Solver(SMALL).decide(observation, **prices, power_surcharge=2.5)
    assert_equal(action, Solver(dearer).decide(observation, **prices))
    assert action[-1] < Solver(SMALL).decide(observation, **prices)[-1]
    charged = PlaceholderPMC(SMALL, constants=(20, 1, 2, 9), surcharges=(0, 0, 2.5))
    plain = PlaceholderPMC(dearer, constants=(20, 1, 2, 9))
    assert_equal(*(record(agent, SMALL, 30)["power_spent"] for agent in (charged, plain)))


@pytest.mark.parametrize(
    ("wrapper", "less", "more"), [(GuidedAction, 0.2, -1), (ThresholdAction, -1, 0)]
)
def test_an_action_wrappers_last_entry_moves_the_power(wrapper, less, more):
    env, costs = wrapper(CVNOEnv(SMALL), collision_prices=0), []
    for entry in (less, more):
        env.reset(seed=0, options={"backlog": 30})
        choice = np.append(np.zeros(env.action_space.shape[0] - 1), entry)
        costs.append(sum(env.step(choice)[-1]["energy_cost"] for _ in range(5)))
    assert 0 < costs[0] < 0.9 * costs[1]


def test_rivals_each_pay_for_their_own_power():
    s = SMALL.replace(operators=2)
    table = record(PMC(s, 10, warm_start=False), versus(LeaseOnly(SMALL, 10), s), 200)
    costs = table["sensing_cost"] + table["leasing_cost"] + 1.5 * table["power_spent"]
    assert_allclose(table["profit"], table["revenue"] - costs)
    assert 0 < table["power_spent"].mean() < 2


def test_the_bound_is_that_of_the_closed_form():
    """With ample power, each channel's surplus can be integrated over Rayleigh's law."""
    s = Scenario(sensing_channels=0, leasing_prices=(0.5,), max_power=1e4, energy_price=3)
    gain = 4.5 * np.sqrt(-2 * np.log((np.arange(20_000) + 0.5) / 20_000))

    def dual(theta):
        power = np.maximum(theta / (3 * np.log(2)) - 1 / gain, 0)
        surplus = np.maximum(theta * np.log2(1 + gain * power) - 3 * power - 0.5, 0)
        return 12 * surplus.mean() + 5.5 * 0.75 * 4 / 27 * (5 - theta) ** 3

    expected = optimize.minimize_scalar(dual, bounds=(0, 5)).fun
    assert upper_bound(s, 0).value == pytest.approx(expected, rel=2e-3)
    assert upper_bound(with_money(s, 100), 0).value == pytest.approx(100 * expected, rel=2e-3)


def test_both_views_show_what_the_power_cost():
    text, picture, free = (
        CVNOEnv(energy_price=price, render_mode=mode)
        for price, mode in [(2, "ansi"), (2, "rgb_array"), (0, "rgb_array")]
    )
    for env in (text, picture, free):
        env.reset(seed=0)
        env.step(encode_action(env, lease=True, power_budget=3))
    assert "3.00 of 8 in use, which costs 6.00" in text.render()
    assert (picture.render()[40:58] != free.render()[40:58]).any()


def test_a_stored_function_of_the_power_is_asked_about_other_budgets():
    def with_fee_above(power):
        return SMALL.replace(extra_costs={"fee": lambda slots: slots.power.sum(1) > power})

    stored = scenario_from_dict(scenario_to_dict(with_fee_above(1)))
    assert stored == with_fee_above(1) and stored != with_fee_above(1.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Scenario(energy_price=-1), "energy_price"),
        (lambda: encode_action("paper", power_budget=1), "needs a scenario with an energy_price"),
        (lambda: encode_action(SMALL, power_budget=3), "power_budget"),
        (lambda: SMALL.replace(extra_costs={"energy_cost": len}), "name of another figure"),
        (lambda: load_agent("guided-0.1", SMALL), "a price on energy"),
        (lambda: evaluate(PMC("small", V=100, warm_start=False), SMALL), "power_budget"),
        (lambda: PlaceholderPMC("small", constants=(9, 0, 0, 0), surcharges=(0, 0, 1)), "third"),
    ],
)
def test_what_cannot_work_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_reproduce_refuses_it(cvno):
    assert "price on energy" in cvno("reproduce", "--set", "energy_price=1", fails=True)


def test_a_study_shows_the_mean_power():
    study = rough(vary={"energy_price": [0, 4]})
    powers = [rows(p)["PlaceholderPMC"]["power_spent"]["mean"] for p in study.results["points"]]
    panel = study.figures()["study"].axes[1]
    assert powers[1] < powers[0] / 2 <= LEASING.max_power / 2
    assert any(np.allclose(line.get_ydata(), powers) for line in panel.lines)
    assert study.records()[-1]["energy_cost"] == 4 * study.records()[-1]["power_spent"]


@pytest.mark.release
def test_the_tuned_controller_keeps_a_limit_on_the_mean_power_and_beats_a_cap():
    s = SMALL.replace(energy_price=0, extra_limits={"power": (lambda s: s.power.sum(1), 0.5)})
    capped = scenario_of("small").replace(max_power=0.5)
    own, other = (evaluate(PlaceholderPMC(each), each, 0.1, seeds=16) for each in (s, capped))
    assert own.keeps_limits and own.extra_ratio["power"].mean > 0.95
    assert own.score.mean > other.score.mean


@pytest.mark.release
@pytest.mark.parametrize("price", [1.5, 6])
def test_the_controller_beats_every_fixed_power_that_is_tuned_under_the_same_cost(price):
    def score(s):
        return evaluate(PlaceholderPMC(s), s, 0.1, seeds=16, slots=4000).score.mean

    cost = {"energy": lambda slots: price * slots.power.sum(1)}
    fixed = scenario_of("small").replace(extra_costs=cost)
    scores = [score(fixed.replace(max_power=share * SMALL.max_power)) for share in (1, 0.5, 0.25)]
    assert score(SMALL.replace(energy_price=price)) > max(scores)


@pytest.mark.release
@pytest.mark.parametrize(("policy", "share"), [("guided", 0.99), ("direct", 0.95)])
def test_training_reaches_the_controller(policy, share, tmp_path):
    run = train(SMALL, policy=policy, steps=100_000, checkpoints=1, out=tmp_path / "run")
    agents = load_agent(run, SMALL), PlaceholderPMC(SMALL)
    own, controller = (evaluate(agent, SMALL, 0.1, slots=3000, max_slots=3000) for agent in agents)
    assert own.score.mean > share * controller.score.mean and own.verdict != "breaks"
