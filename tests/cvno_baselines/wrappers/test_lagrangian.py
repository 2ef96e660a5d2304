"""`LagrangianReward`, its vector form, and `Twins`."""

import copy
import pickle
from contextlib import closing

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from cvno_baselines import (
    ChannelFeatures,
    GuidedAction,
    LagrangianReward,
    Twins,
    VectorGuidedAction,
    VectorLagrangianReward,
)
from cvno_baselines.wrappers import shaping
from cvno_gym import CVNOEnv, decode_observation, encode_action, scenario_of
from scenarios import IDS, random_actions
from systems import needs_fork

SMALL = scenario_of("small")
MODES = pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
FORMS = {
    "reward": (LagrangianReward, VectorLagrangianReward, {"collision_prices": 1.0}),
    "action": (GuidedAction, VectorGuidedAction, {"collision_prices": 1.0, "summary": False}),
}


@pytest.fixture
def quick_updates(monkeypatch):
    monkeypatch.setattr(shaping, "_SLOTS_PER_PRICE_UPDATE", 6)


ASYNC = pytest.param("async", marks=needs_fork)  # The workers must inherit that patch.


def wrap(env, *names):
    for name in names:
        single, vector, keywords = FORMS[name]
        env = (single if isinstance(env, gym.Env) else vector)(env, **keywords)
    return env


def stack(kind, mode, singles=(), vectors=(), count=3):
    """Wrap the single envs, and then the vector env, from the inside out."""
    keywords = {"scenario": SMALL, "max_episode_steps": 7}
    if kind == "native":
        return wrap(gym.make_vec(IDS[0], count, autoreset_mode=mode, **keywords), *vectors)
    vector = {"autoreset_mode": mode} | ({"context": "fork"} if kind == "async" else {})
    wrappers = [lambda env: wrap(env, *singles)]
    return wrap(gym.make_vec(IDS[0], count, kind, vector, wrappers, **keywords), *vectors)


def play(envs, steps=30):
    """Yield each step's results. The episodes are out of step with each other."""
    envs.reset(seed=1, options={"collision_debt": 3.0})
    for turn, actions in enumerate(random_actions(envs, steps)):
        step = envs.step(actions)
        yield step
        restart = step[3] & (envs.metadata["autoreset_mode"].value == "Disabled")
        restart[-1] |= turn == 2
        if restart.any():
            envs.reset(options={"reset_mask": restart})


def last_info(info, key):
    """Return what the slot just played reported, even if a reset has followed it."""
    values = info[key].copy()
    if "final_info" in info:
        values[info["_final_info"]] = info["final_info"][key][info["_final_info"]]
    return values


def assert_same_play(first, second):
    with closing(first), closing(second):
        for (*one, info), (*other, other_info) in zip(play(first), play(second), strict=True):
            assert data_equivalence(one, other)
            assert data_equivalence(info.get("final_obs"), other_info.get("final_obs"))
            for key in ("collision_prices", "episode_profit", "episode_score"):
                assert last_info(info, key) == pytest.approx(last_info(other_info, key))
    assert (info["collision_prices"] != 1).any()


@MODES
@pytest.mark.usefixtures("quick_updates")
@pytest.mark.parametrize("kind", ["sync", ASYNC])
@pytest.mark.parametrize(
    ("singles", "vectors"),
    [
        ((), ("reward",)),
        ((), ("reward", "action")),
        ((), ("action", "reward")),
        (("action",), ("reward",)),
    ],
)
def test_all_vector_envs_play_alike(kind, mode, singles, vectors):
    native = stack("native", mode, (), singles + vectors)
    assert_same_play(stack(kind, mode, singles, vectors), native)


@MODES
@pytest.mark.usefixtures("quick_updates")
@pytest.mark.parametrize("kind", ["sync", ASYNC])
@pytest.mark.parametrize(
    ("singles", "vectors"),
    [
        (("reward",), ()),
        (("reward", "action"), ()),
        (("action", "reward"), ()),
        (("reward",), ("action",)),
    ],
)
def test_the_single_form_plays_like_a_vector_of_one(kind, mode, singles, vectors):
    native = stack("native", mode, (), singles + vectors, count=1)
    assert_same_play(stack(kind, mode, singles, vectors, count=1), native)


@MODES
@pytest.mark.usefixtures("quick_updates")
@pytest.mark.parametrize("order", [("reward", "action"), ("action", "reward")])
@pytest.mark.parametrize("singles", [0, 1])
def test_an_action_wrapper_follows_the_prices(mode, order, singles):
    envs = stack("sync", mode, order[:singles], order[singles:])

    def inner_prices():
        return envs.env.get_attr("collision_prices") if singles else [envs.env.collision_prices]

    for _ in play(envs):
        assert envs.collision_prices == pytest.approx(np.mean(inner_prices(), 0))
    assert (envs.collision_prices != 1).all()
    envs.collision_prices = [1, 2, 3, 4]
    assert (np.array(inner_prices()) == [1, 2, 3, 4]).all()


def test_a_reset_of_no_environment_leaves_the_prices():
    envs = stack("native", "Disabled", (), ("reward", "action"))
    envs.reset(seed=0)
    envs.reset(options={"reset_mask": np.zeros(3, bool)})
    assert (envs.collision_prices == 1).all()


@pytest.mark.parametrize("env_id", [IDS[0], IDS[1], IDS[3]])
def test_the_reward_is_as_stated(env_id):
    """With demand (q_max − q)²/M, the margin −D/D′ is (q_max − q)/2."""
    prices = np.linspace(1, 20, 20)
    env = LagrangianReward(gym.make(env_id), 0.3, collision_prices=prices)
    env.reset(seed=0)
    deposit, history = 5 / 3, []
    for action in random_actions(env, 200):
        _, reward, _, _, info = env.step(action)
        if not info["played"]:
            assert reward == 0
            continue
        margin = np.minimum((5 - info["price"]) / 2, info["price"])
        luck = info["arrivals"] + info["blocked"] - info["expected_arrivals"]
        value = info["profit"] - 0.3 * info["backlog"].sum() - prices @ info["expected_collisions"]
        value -= margin @ luck + deposit * (info["arrivals"] - info["served"]).sum()
        assert reward == pytest.approx((value - np.mean(history or [0])) / 20.625, abs=2e-3)
        history.append(value)
        deposit += (np.mean(info["price"] - margin) - deposit) / 100_000
    assert len(history) == 200 // (1 + scenario_of(env).two_stage)


def test_hidden_demand_has_a_deposit_and_a_mean_for_each_area_and_kind():
    scenario = scenario_of("hidden").replace(areas=2, demand_change_probability=0.2)
    envs = VectorLagrangianReward(gym.make_vec(IDS[0], 5, scenario=scenario), collision_prices=0)
    envs.reset(seed=0)
    chokes, areas = np.array(scenario.demand_kinds)[:, 1], np.arange(2)
    (sums, costs, counts), history = np.zeros((3, 2, len(chokes))), []
    for actions in random_actions(envs, 40):
        _, rewards, _, _, info = envs.step(actions)
        cells = np.broadcast_to(areas, (5, 2)), info["demand_kind"]
        means, deposits = (total[cells] / counts[cells].clip(1) for total in (sums, costs))
        margins = (chokes[info["demand_kind"]] - info["price"]).clip(0) / 2
        luck = info["arrivals"] + info["blocked"] - info["expected_arrivals"]
        charges = 0.1 * info["backlog"] + deposits * (info["arrivals"] - info["served"])
        values = info["profit"] - (charges + margins * luck + means).sum(1)
        centred = values - np.mean(history or [0])
        assert rewards * envs._shaping.scale == pytest.approx(centred)
        history.append(values)
        np.add.at(sums, cells, means + centred[:, None] / 2)
        np.add.at(costs, cells, info["price"] - margins)
        np.add.at(counts, cells, 1)


def test_the_reward_has_the_mean_of_the_lagrangian_and_less_noise():
    envs = VectorLagrangianReward(gym.make_vec(IDS[0], 64), collision_prices=20, price_step=0)
    action = encode_action(envs, price=3.0, technology=1, sense=True, lease=True)
    envs.reset(seed=0)
    shaped, plain = [], []
    for _ in range(900):
        _, rewards, _, _, info = envs.step(np.tile(action, (64, 1)))
        shaped.append(rewards * 20.625)
        plain.append(info["profit"] - 0.1 * info["backlog"].sum(1) - 20 * info["collisions"].sum(1))
    assert envs.state_dict()["means"][0] == pytest.approx(np.mean(plain), abs=0.6)
    assert np.mean(shaped[10:]) == pytest.approx(0, abs=0.5)
    assert np.std(shaped[10:]) < 0.75 * np.std(plain[10:])


@pytest.mark.parametrize("step", [None, 0])
def test_prices_rise_over_the_limit_and_fall_under_it_unless_they_are_fixed(step):
    start, envs = np.array([1, 1 + (step == 0), 3, 3]), gym.make_vec(IDS[0], 64, scenario=SMALL)
    envs = VectorLagrangianReward(envs, collision_prices=start, price_step=step)
    action = encode_action(envs, price=4.0, technology=0, sense=[1, 1, 0, 0], lease=False)
    envs.reset(seed=0)
    for _ in range(130):
        envs.step(np.tile(action, (64, 1)))
    moved = np.sign(envs.collision_prices - start).tolist()
    assert moved == ([0, 0, 0, 0] if step == 0 else [1, 1, -1, -1])


@MODES
def test_episode_statistics_are_true_and_only_the_debts_are_hidden(mode):
    plain = stack("native", mode)
    profit, score, ends, debts = np.zeros(3), np.zeros(3), 0, 0
    steps = zip(play(stack("native", mode, (), ["reward"])), play(plain), strict=True)
    for turn, ((seen, *_, info), (true, rewards, _, ended, true_info)) in enumerate(steps):
        profit += rewards
        score += rewards - 0.1 * last_info(true_info, "backlog").sum(1)
        assert last_info(info, "episode_profit") == pytest.approx(profit)
        assert last_info(info, "episode_score") == pytest.approx(score)
        ends += ended.sum()
        restarts = ended | [False, False, turn == 2]
        profit[restarts] = score[restarts] = 0
        finals = [
            (info["final_obs"][env], true_info["final_obs"][env])
            for env in np.flatnonzero(info.get("_final_obs", ()))
        ]
        for shown, whole in [(seen, true), *finals]:
            assert not shown[..., -4:].any() and (shown[..., :-4] == whole[..., :-4]).all()
            debts += decode_observation(SMALL, whole).collision_debt.sum()
    assert ends >= 9 and debts > 0


def test_statistics_that_are_recorded_inside_show_the_profit():
    env = wrap(
        gym.wrappers.RecordEpisodeStatistics(gym.make(IDS[3], max_episode_steps=8)), "reward"
    )
    env.reset(seed=0)
    infos = [env.step(action)[-1] for action in random_actions(env, 8)]
    backlog = sum(info["backlog"].sum() for info in infos[1::2])
    assert infos[-1]["episode"]["r"] == pytest.approx(infos[-1]["episode_profit"])
    assert infos[-1]["episode_score"] == pytest.approx(infos[-1]["episode"]["r"] - 0.1 * backlog)


@pytest.mark.parametrize("outside", [True, False])
def test_channel_features_do_not_show_the_debts_either(outside):
    def first_sight(debt):
        env = CVNOEnv(SMALL)
        env = (
            wrap(ChannelFeatures(env, 1), "reward")
            if outside
            else ChannelFeatures(wrap(env, "reward"))
        )
        return env.reset(seed=0, options={"collision_debt": debt})[0]

    assert (first_sight(50) == first_sight(0)).all()


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.filterwarnings("ignore:.*different from the unwrapped version")
def test_check_env_passes(env_id):
    check_env(wrap(gym.make(env_id), "reward"), skip_render_check=True)


@pytest.mark.usefixtures("quick_updates")
@pytest.mark.parametrize("duplicate", [copy.copy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("order", [("reward", "action"), ("action", "reward")])
def test_a_copy_continues_identically_and_on_its_own(duplicate, order):
    env = wrap(CVNOEnv(SMALL), *order)
    env.reset(seed=0)
    actions = random_actions(env, 20)
    env.step(actions[0])
    twin = duplicate(env)
    assert data_equivalence(*([one.step(a) for a in actions] for one in (env, twin)), exact=True)


def test_bad_arguments_and_foreign_observations_are_refused():
    for name, value in {"backlog_penalty": -1, "collision_prices": [1, 2], "price_step": 2}.items():
        with pytest.raises(ValueError, match=name):
            LagrangianReward(CVNOEnv(SMALL), **{"collision_prices": 1, name: value})
    with pytest.raises(ValueError, match="put it inside normalisers"):
        wrap(gym.wrappers.NormalizeObservation(CVNOEnv(SMALL)), "reward")


def test_twins_meet_one_world_that_evaluation_never_does():
    seeds = Twins(2).seeds(4, seed=0)
    seen = gym.make_vec(IDS[0], 4).reset(seed=seeds)[0]
    assert (seen[::2] == seen[1::2]).all() and (seen[0] != seen[2]).any()
    assert min(seeds) >= 4_000_000_000 and seeds == Twins(2).seeds(4, 0) != Twins(2).seeds(4, 1)


def test_a_twins_advantage_is_measured_from_the_others_mean():
    advantages = np.array([[1.0, 2, 6, 5, 5, 5], [0, 0, 3, 2, 0, 4]])
    expected = [[-3, -1.5, 4.5, 0, 0, 0], [-1.5, -1.5, 3, 0, -3, 3]]
    assert Twins(3).advantages(advantages).tolist() == expected
    assert Twins(3).advantages(np.asfortranarray(advantages)).tolist() == expected
    assert (Twins(1).advantages(advantages) == advantages).all()
    with pytest.raises(ValueError, match="6 environments cannot be divided into twins of 4"):
        Twins(4).advantages(advantages)
