"""The `delay_limit`, and extra limits whose allowance is a function too."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from comparing import FLAGS, LEASING, rough, rows
from cvno_baselines import (
    PMC,
    LeaseOnly,
    PlaceholderPMC,
    VectorLagrangianReward,
    best_V,
    evaluate,
    record,
)
from cvno_gym import CVNOVectorEnv, Scenario, encode_action, scenario_of
from cvno_gym.files.scenario_file import scenario_from_dict, scenario_to_dict
from cvno_train.system.provenance import what_differs

pytestmark = pytest.mark.filterwarnings("ignore::cvno_baselines.DriftWarning")


def limited(slots, scenario=LEASING):
    limit = (lambda s: s.backlog.sum(1), lambda s: slots * s.arrivals.sum(1))
    return scenario.replace(extra_limits={"delay": limit})


@pytest.mark.parametrize("fields", [{}, {"two_stage": True}, {"deadlines": 9}, {"operators": 2}])
def test_the_ratio_is_that_of_the_two_means_for_compiled_and_python_agents(fields):
    s = limited(1.5, LEASING.replace(**fields))
    s = s.replace(extra_limits=s.extra_limits | {"leases": (lambda s: s.leased.sum(1), 2.0)})
    agent, lengths = (
        PMC(s, 10, warm_start=False),
        {"seeds": (3, 4), "burn_in": 0, "slots": 60, "max_slots": 60},
    )
    tables = [record(agent, s, 60, seed) for seed in (3, 4)]
    backlog, arrivals, leases = (
        np.mean([table[name] for table in tables]) for name in ("backlog", "arrivals", "leases")
    )
    for player in (agent, lambda observation: agent.predict(observation)[0]):
        ratios = evaluate(player, s, **lengths).extra_ratio
        assert ratios["delay"].mean == pytest.approx(backlog / (1.5 * arrivals))
        assert ratios["leases"].mean == pytest.approx(leases / 2)


def test_the_verdict_follows_the_delay_that_packets_have():
    agent, lengths = LeaseOnly(LEASING, 10), {"seeds": 8, "burn_in": 200, "slots": 4000}
    delay = evaluate(agent, LEASING, **lengths).delay.mean
    over, under = (evaluate(agent, limited(delay / share), **lengths) for share in (1.1, 1))
    assert (over.verdict, under.verdict) == ("breaks", "keeps")
    assert over.extra_ratio["delay"].mean == pytest.approx(1.1, abs=0.002)
    assert f"delay         {over.delay:.2f}\n" in str(over) and "delay_ratio   1.10" in str(over)


def test_selling_nothing_keeps_it_and_serving_nothing_does_not():
    s, lengths = limited(2), {"seeds": 2, "burn_in": 100, "slots": 50}
    assert evaluate(lambda _: encode_action(s), s, **lengths).worst_ratio.mean == 0
    assert evaluate(lambda _: encode_action(s, price=0), s, **lengths).verdict == "breaks"


def test_the_reward_charges_the_use_and_credits_what_is_allowed():
    s = limited(1.5)
    free, priced = (VectorLagrangianReward(CVNOVectorEnv(4, s), 0, price_step=0) for _ in range(2))
    priced.extra_prices = 3
    action = np.tile(encode_action(s, price=1), (4, 1))
    free.reset(seed=0), priced.reset(seed=0)
    (_, usual, *_, info), reward = free.step(action), priced.step(action)[1]
    excess = info["backlog"][:, 0] - 1.5 * info["arrivals"][:, 0]
    assert excess.any()
    assert_allclose(usual - reward, 3 * excess / free._shaping.scale)


def test_its_price_follows_the_violations_in_any_unit():
    def price_after(slots, unit):
        limit = (lambda s: unit * s.backlog.sum(1), lambda s: unit * slots * s.arrivals.sum(1))
        s = LEASING.replace(extra_limits={"delay": limit})
        envs, agent = VectorLagrangianReward(CVNOVectorEnv(64, s), 0), LeaseOnly(s, 10)
        envs.extra_prices = 0.2 / unit
        observations = envs.reset(seed=0)[0]
        for _ in range(130):
            observations = envs.step(agent.predict(observations)[0])[0]
        return envs.extra_prices[0] * unit

    assert price_after(50, 1) < 0.2 < price_after(1, 1) == pytest.approx(price_after(1, 1e4))


def test_what_is_allowed_is_part_of_the_scenario():
    stored = scenario_from_dict(scenario_to_dict(limited(1.5)))
    assert stored == limited(1.5) == pickle.loads(pickle.dumps(stored)) and stored != limited(1.6)
    assert what_differs(limited(1.6), stored) == "the function 'delay (allowed)'"
    faulty = (lambda s: s.leasing_price, lambda s: -s.leasing_price)
    with pytest.raises(ValueError, match=r"'mine \(allowed\)' of extra_limits .*from 0"):
        record(PMC("paper", V=100, warm_start=False), Scenario(extra_limits={"mine": faulty}))


@pytest.mark.slow
def test_a_study_over_the_limit_ranks_the_controllers_at_no_backlog_penalty():
    study = rough(
        None, LEASING, 0, vary={"delay_limit": (1.5, 2)}, baselines=["PlaceholderPMC"], seeds=16
    )
    profits = []
    for point, slots in zip(study.results["points"], (1.5, 2), strict=True):
        assert point["values"] == {"delay_limit": slots}
        pmc, best = (rows(point)[name] for name in ("PMC", "PlaceholderPMC"))
        assert best["rank"] and pmc["rank"] and best["profit"]["mean"] > pmc["profit"]["mean"]
        assert best["delay"]["mean"] == pytest.approx(slots, rel=0.07)
        profits.append(best["profit"]["mean"])
    assert profits[0] < profits[1]


@pytest.mark.parametrize("name", ["delay", "max_power", "scenario"])
def test_scenarios_by_value_need_a_new_name(name):
    with pytest.raises(ValueError, match="name of a field or a figure"):
        rough(vary={name: {2: limited(2)}})


@pytest.mark.release
def test_the_limit_costs_no_more_than_the_backlog_penalty_that_gives_the_same_delay():
    small = scenario_of("small")
    penalised = evaluate(PlaceholderPMC(small, 0.3), small, seeds=16)
    s = small.replace(delay_limit=penalised.delay.mean)
    own = evaluate(PlaceholderPMC(s, 0), s, seeds=16)
    assert own.keeps_limits and own.profit.mean > 0.99 * penalised.profit.mean
    assert evaluate(PMC(s, backlog_penalty=0), s, seeds=16).extra_ratio["delay"].mean < 1.05


@pytest.mark.parametrize("unit", [1e-15, 1e12])
def test_a_ratio_is_the_same_in_any_unit(unit):
    limit = (lambda s: unit * s.backlog.sum(1), lambda s: unit * 1.5 * s.arrivals.sum(1))
    scenarios = limited(1.5), LEASING.replace(extra_limits={"delay": limit})
    usual, scaled = (
        evaluate(PMC(s, 40, warm_start=False), s, seeds=8, burn_in=100, slots=1000)
        for s in scenarios
    )
    assert scaled.verdict == usual.verdict == "breaks"
    assert_allclose(scaled.extra_ratio["delay"].mean, usual.extra_ratio["delay"].mean)
    assert best_V(scenarios[1], 0, LeaseOnly) == best_V(scenarios[0], 0, LeaseOnly)


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"areas": 2, "deadlines": (0, 1), "drop_limits": 0.9},
        {
            "two_stage": True,
            "extra_limits": {"leases": (lambda s: s.leased.sum(1), lambda s: s.rate.sum(1))},
        },
        {"operators": 2},
    ],
)
def test_the_field_limits_the_delay_of_the_packets_that_are_served(fields):
    s = scenario_of("small").replace(delay_limit=1.2, **fields)
    agent = PMC(s, 5, warm_start=False)
    run = {"seeds": 4, "burn_in": 200, "slots": 1000, "max_slots": 1000}
    for player in agent, lambda observation: agent.predict(observation)[0]:
        result = evaluate(player, s, **run)
        assert result.extra_ratio["delay"].mean == pytest.approx(result.delay.mean / 1.2, 0.01)
        assert [*result.extra_ratio] == [*fields.get("extra_limits", ()), "delay"]


def test_the_field_is_a_limit_like_the_pair_of_functions_and_goes_in_a_file(tmp_path, cvno):
    pair = (lambda s: s.backlog.sum(1), lambda s: 1.5 * s.served.sum(1))
    by_field, by_pair = (
        LEASING.replace(delay_limit=1.5),
        LEASING.replace(extra_limits={"delay": pair}),
    )
    assert (
        best_V(by_field, 0, LeaseOnly)
        == best_V(by_pair, 0, LeaseOnly)
        != best_V(LEASING, 0, LeaseOnly)
    )
    by_field.save(tmp_path / "strict.toml")
    assert Scenario.load(tmp_path / "strict.toml") == by_field
    flags = "--scenario", "strict.toml", "--set", "delay_limit=2", "--baselines", "PMC"
    assert "delay ÷ limit" in cvno("compare", *flags, *FLAGS)
    with pytest.raises(ValueError, match="'delay' in extra_limits"):
        by_pair.replace(delay_limit=2)
