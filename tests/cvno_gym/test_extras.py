"""Costs and limits of a user's own reach every reward, figure and verdict."""

import dataclasses
import pickle
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_equal

import transcription
from cvno_baselines import (
    PMC,
    Evaluation,
    GuidedAction,
    LagrangianReward,
    LeaseOnly,
    PlaceholderPMC,
    PMCPlus,
    VectorLagrangianReward,
    best_V,
    evaluate,
    record,
    upper_bound,
)
from cvno_baselines.simulation.rollout import steps_per_slot
from cvno_gym import (
    CVNOEnv,
    CVNOVectorEnv,
    Scenario,
    decode_observation,
    encode_action,
    scenario_of,
)
from models import EXTRAS, SMALL, limited, switching
from scenarios import hidden, random_actions, scenarios, seeds

pytestmark = pytest.mark.filterwarnings(
    "ignore::cvno_baselines.DriftWarning", "ignore:.*_series (has only|takes)"
)
ANY = scenarios(
    hidden=st.booleans(), timed=st.booleans(), measured=st.booleans(), priced=st.booleans()
)


@given(ANY, seeds)
def test_a_function_gets_the_slot_of_the_equations_and_its_cost_leaves_the_profit(s, seed):
    given_slots = []

    def cost(slots):
        given_slots.append({name: part[0].copy() for name, part in vars(slots).items()})
        return 1 + slots.backlog.sum(1)

    plain = CVNOEnv(s, backlog_penalty=0.2)
    env = CVNOEnv(s, backlog_penalty=0.2, extra_costs={"own": cost}, observe_last_decision=True)
    for _ in range(2):
        backlog, before = (
            np.zeros(s.areas),
            (np.zeros(s.sensing_channels), np.zeros(s.leasing_channels)),
        )
        plain.reset(seed=seed)
        observation, info = env.reset(seed=seed)
        assert info["own"] == 0
        for actions in random_actions(env, 8, seed).reshape(4, 2, -1):
            seen, draws = decode_observation(env, observation), hidden(env)
            assert_equal((seen.sensed_before, seen.leased_before), before)
            for action in actions[: steps_per_slot(s)]:
                _, usual, *_, usual_info = plain.step(action)
                observation, reward, *_, info = env.step(action)
                assert_allclose(
                    [reward, info["profit"]],
                    np.subtract([usual, usual_info["profit"]], info["own"]),
                )
            assert info["own"] == 1 + info["backlog"].sum()

            decision = transcription.first_stage(s, draws, actions[0])
            usable, _, powers = transcription.second_stage(s, draws, backlog, decision, actions[1])
            expected = {
                **{name: getattr(decision, name) for name in ("price", "technology")},
                **dict(zip(("sensed_before", "leased_before"), before, strict=True)),
                **{"sensed": decision.sense, "leased": decision.lease},
                **{name: info[name] for name in ("arrivals", "served", "backlog", "rate")},
                "leasing_price": draws.leasing_price,
                "power": np.bincount(usable, powers, s.channels),
            }
            for name, part in given_slots.pop().items():
                assert_allclose(part, expected[name], atol=1e-7, err_msg=name)
            assert not given_slots
            backlog, before = info["backlog"], (decision.sense, decision.lease)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize(("env_id", "threads"), [("CVNO-v0", 2), ("CVNO-TwoStage-v0", 1)])
@pytest.mark.slow
def test_a_batch_gives_what_single_environments_do(env_id, threads, mode):
    make = partial(gym.make_vec, env_id, 3, max_episode_steps=5, **EXTRAS)
    native = make(threads=threads, autoreset_mode=mode)
    sync = make("sync", vector_kwargs={"autoreset_mode": mode})
    assert_equal(native.reset(seed=1), sync.reset(seed=1))
    for actions in random_actions(native, 14):
        found, expected = native.step(actions), sync.step(actions)
        found[-1].pop("final_obs", None), expected[-1].pop("final_obs", None)
        assert_equal(found, expected)
    native.close()


@settings(max_examples=15)
@given(ANY)
def test_compiled_and_python_agents_record_and_the_lagrangian_add_up_the_same(s):
    s = s.replace(**EXTRAS)
    agent, lengths = (
        PMC(s, 20, warm_start=False),
        {"seeds": (3, 4), "burn_in": 5, "slots": 30, "max_slots": 30},
    )
    tables = [record(agent, s, 35, seed) for seed in (3, 4)]
    expected = [
        np.mean([table[n][5:] for table in tables]) for n in ("profit", "switching", "sensing")
    ]
    for player in (agent, lambda observation: agent.predict(observation)[0]):
        result = evaluate(player, s, **lengths)
        found = result.profit.mean, result.extra_costs["switching"].mean
        assert_allclose([*found, result.extra_ratio["sensing"].mean * 0.5], expected, atol=1e-9)

    env = LagrangianReward(CVNOEnv(result.scenario), collision_prices=1)
    env.reset(seed=3)
    for _ in range(35 * steps_per_slot(s)):
        info = env.step(agent.predict(env.unwrapped._observation)[0])[-1]
    assert info["episode_profit"] == pytest.approx(tables[0]["profit"].sum())


def test_the_verdict_the_text_and_the_plot_cover_a_limit():
    s = limited.replace(collision_limits=1.0)

    def sensing_one_in(share):
        rng = np.random.default_rng(0)
        return lambda _: encode_action(s, sense=(np.arange(4) == 0) & (rng.random() < share))

    over, under = (evaluate(sensing_one_in(p), s, seeds=4, burn_in=0, slots=300) for p in (1, 0.25))
    assert (over.verdict, over.worst_ratio.mean, under.verdict) == ("breaks", 2, "keeps")
    assert over.minus(under).extra_ratio["sensing"].mean == pytest.approx(1.5, abs=0.1)
    assert "2.00 ± 0.00 of its limit" in str(over) and "switching" in over.records()[0]
    assert over.figures()["collisions"].axes[0].get_xticklabels()[-1].get_text() == "sensing"


def test_a_limit_has_a_price_that_follows_its_violations():
    def play(envs, sense, steps):
        action = np.tile(encode_action(limited, sense=sense), (64, 1))
        return [envs.step(action)[1] for _ in range(steps)][-1]

    make = partial(VectorLagrangianReward, collision_prices=0)
    free, priced = (make(CVNOVectorEnv(64, limited), price_step=0) for _ in range(2))
    priced.extra_prices = 3
    free.reset(seed=0), priced.reset(seed=0)
    assert_allclose(play(free, True, 1) - play(priced, True, 1), 3 * 4 / free._shaping.scale)

    envs = make(CVNOVectorEnv(64, limited), price_step=0.1)
    envs.reset(seed=0)
    play(envs, True, 130)
    risen = envs.state_dict()["extra_prices"]
    play(envs, False, 130)
    assert 0 < envs.extra_prices[0] < risen[0]


def test_a_guided_action_sets_both_surcharges():
    env, counts = GuidedAction(CVNOEnv(**EXTRAS), collision_prices=0), []
    for surcharges in ((0, 0), (1, 0), (0, 1)):
        env.reset(seed=0, options={"backlog": 100})
        infos = [env.step(np.array([0, 0, 0, *surcharges]))[-1] for _ in range(30)]
        counts.append([sum(info[key] for info in infos) for key in ("sensing", "leasing_cost")])
    assert counts[1][0] < counts[0][0] / 2 and counts[2][1] < counts[0][1] / 2


@pytest.mark.slow
def test_a_cost_per_leased_channel_is_tuned_into_the_surcharge():
    s = scenario_of("small").replace(extra_costs={"tax": lambda slots: 0.6 * slots.leased.sum(1)})
    dearer = scenario_of("small").replace(leasing_prices=np.add(s.leasing_prices, 0.6))
    tuned = PlaceholderPMC(s)
    assert tuned.surcharges[1] == pytest.approx(0.6, abs=0.25)
    scores = [
        evaluate(PlaceholderPMC(each), each, 0.1, seeds=16).score.mean for each in (s, dearer)
    ]
    assert scores[0] > scores[1] - 0.02


@pytest.mark.slow
def test_baselines_are_tuned_to_keep_limits_that_bind():
    result = evaluate(PlaceholderPMC(limited), limited, 0.1, seeds=16)
    assert result.keeps_limits and result.extra_ratio["sensing"].mean > 0.9
    s = Scenario(extra_limits={"queue": (lambda slots: slots.backlog.sum(1), 45)})
    V = best_V(s, 0.1, PMCPlus)
    assert best_V("paper", 0.1, PMCPlus) > V
    assert (
        0.85
        < evaluate(PMCPlus(s, V, warm_start=False), s, seeds=8).extra_ratio["queue"].mean
        < 1.03
    )


@pytest.mark.slow
def test_the_bound_leaves_the_functions_out():
    assert upper_bound(limited).value == upper_bound(Scenario(**SMALL)).value


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda slots: slots.leased.sum(), r"one number per slot, in the shape \(\d+,\)"),
        (lambda slots: slots.price, "one number per slot"),
        (lambda slots: None, "one number per slot"),
        (lambda slots: slots.technology * np.nan, "from 0, not nan"),
        (lambda slots: slots.technology * 0 - 2, "from 0, not -2"),
        (lambda slots: slots.wrong, "raised AttributeError"),
        (lambda slots: slots.backlog.fill(0), "read-only"),
    ],
)
@pytest.mark.parametrize("field", ["extra_costs", "extra_limits"])
def test_a_faulty_function_is_named(field, function, message):
    s = Scenario(**{field: {"mine": function if field == "extra_costs" else (function, 1)}})
    for play in (evaluate, record):
        with pytest.raises(ValueError, match=f"'mine' of {field} .*{message}"):
            play(PMC(s, V=100, warm_start=False), s)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"extra_costs": switching}, "a dict by name"),
        ({"extra_costs": {"a b": switching}}, "must be a word"),
        ({"extra_costs": {"mine": 3}}, "'mine' in extra_costs must be a function"),
        ({"extra_limits": {"mine": switching}}, "the most that its mean may be"),
        ({"extra_limits": {"mine": (switching, 0)}}, "the limit of 'mine'"),
        (EXTRAS | {"extra_limits": {"switching": (switching, 1)}}, "name of another figure"),
        (EXTRAS | {"reward": "drift_plus_penalty", "V": 5}, "no queue for extra_limits"),
    ],
)
def test_bad_fields_are_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        CVNOEnv(**keywords)


def test_no_name_can_hide_a_figure():
    s = scenario_of("hidden").replace(deadlines=2, reveal=True, energy_price=1)
    info = LagrangianReward(CVNOEnv(s), collision_prices=0).reset(seed=0)[1]
    columns = {name.rstrip("_0123456789") for name in record(PMC(s, V=100, warm_start=False), s, 1)}
    figures = [field.name for field in dataclasses.fields(Evaluation.__base__)]
    for name in {*info, *columns, *figures} - {"gain", "backlog_before"}:
        with pytest.raises(ValueError, match="name of another figure"):
            s.replace(extra_costs={name: switching})


@pytest.mark.parametrize("name", ["gain_0", "backlog_before"])
def test_a_name_that_was_once_free_stays_the_users(name):
    s = scenario_of("small").replace(extra_costs={name: lambda slots: 0 * slots.technology + 7})
    assert record(PMC(s, V=100, warm_start=False), s, 2)[name].tolist() == [7, 7]


def test_functions_travel_in_pickles_and_specs_but_not_in_files(tmp_path):
    s = Scenario(extra_costs={"flat": lambda slots: np.full(len(slots.price), 2)})
    copy = pickle.loads(pickle.dumps(CVNOEnv(s)))
    copy.reset(seed=0)
    assert copy.scenario == s and copy.step(encode_action(s))[1] == -2
    spec = gym.envs.registration.EnvSpec.from_json(
        gym.make("CVNO-v0", scenario=limited).spec.to_json()
    )
    assert scenario_of(gym.make(spec)) == limited
    with pytest.raises(ValueError, match="'switching' cannot be saved"):
        limited.save(tmp_path / "s.toml")


def test_results_pair_if_each_has_made_the_same_function_anew_and_not_if_it_differs():
    def result(fee):
        s = Scenario(**SMALL, extra_costs={"fee": lambda slots: fee * slots.leased.sum(1)})
        return evaluate(LeaseOnly(s, V=100), s, seeds=2, burn_in=500, slots=2000)

    assert result(0.05).minus(result(0.05)).score.mean == 0
    with pytest.raises(ValueError, match="differ in scenario"):
        result(0.05).minus(result(0.06))
