"""`tuned_for`, and the start that `cvno train` takes from the tuned controller."""

import json
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from cvno_baselines import (
    AdaptivePMC,
    GuidedAction,
    LagrangianReward,
    PlaceholderPMC,
    VectorBeliefs,
    VectorGuidedAction,
    evaluate,
    load_agent,
    record,
    wrapped_agent,
)
from cvno_baselines.controllers import placeholder
from cvno_baselines.controllers.params import ControllerParams
from cvno_baselines.controllers.pricing_rules import BLIND
from cvno_baselines.controllers.tuning.searches import SearchResult
from cvno_baselines.learned import demonstration
from cvno_gym import CVNOEnv, CVNOVectorEnv, Scenario, Trace, scenario_of
from cvno_train import train
from cvno_train.training.learner import Learner
from cvno_train.training.reference_scores import check, in_words
from cvno_train.training.run_folder import RunFolder
from cvno_train.training.settings import Settings
from scenarios import with_money

LEASING = Scenario(sensing_channels=0, leasing_channels=4)
SMALL = scenario_of("small").replace(collision_limits=0.01)
SLOPES = [[0.1, -0.4, 0], [0.4, 0.2, 0.1], [0.3, 0.1, 0.1], [0.1, 0, 0]]
TRACE = Trace(np.random.default_rng(0).random((400, 4)) < (0.1, 0.4, 0.7, 0.95))
BRIEFLY = {"steps": 1024, "envs": 16, "hidden": (8,), "checkpoints": 1}
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::cvno_baselines.DriftWarning")]


def tuning_of(s):
    constants = (20, 0.6, 0.5, -0.2, 15, 1.2, 1.4, 0.5, 2)[: 9 if s.has_deadlines else 4]
    given = {"constants": constants, "slopes": SLOPES if s.hidden or s.day_amplitude else None}
    return ControllerParams.checked(s, BLIND, given | {"exploration": 0.75 if s.hidden else None})


@pytest.fixture
def given_tuning(monkeypatch, empty_cache):
    """Put fixed constants in the search's place, without letting the cache keep them."""
    monkeypatch.setattr(placeholder, "search_params", lambda s, *_: SearchResult(tuning_of(s)))


@pytest.mark.usefixtures("given_tuning")
@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"areas": 2, "day_amplitude": 0.5, "two_stage": True},
        {"areas": 2, "deadlines": (0, 2), "drop_limits": 0.2},
        {"demand_kinds": ((0.5, 4), (2, 5)), "channel_kinds": ((0.3, 5), (0.8, 20))},
        {"trace": TRACE},
        {"trace": TRACE, "demand_kinds": ((0.5, 4), (2, 5)), "two_stage": True},
    ],
    ids=", ".join,
)
def test_an_action_of_zeros_plays_like_the_controller(fields):
    s = SMALL.replace(missed_detection_probabilities=0.0, **fields)  # So no price follows a risk.
    params, envs = tuning_of(s), CVNOVectorEnv(8, s)
    adapts = s.hidden or s.trace is not None
    if adapts:
        envs = VectorBeliefs(envs, estimates=s.trace is not None)
    wrapped = VectorGuidedAction(envs, tuned_for=0.1)
    given = {"constants": params.constants, "slopes": params.slopes, "warm_start": True}
    kind = partial(AdaptivePMC, exploration=0.75) if adapts else PlaceholderPMC
    controller, plain, state = kind(s, **given), CVNOVectorEnv(8, s), None
    wrapped.reset(seed=0)
    observations = plain.reset(seed=0)[0]
    for _ in range(30):
        actions, state = controller.predict(observations, state)
        observations, profits, *_ = plain.step(actions)
        zeros = np.zeros(wrapped.action_space.shape)
        assert wrapped.step(zeros)[1] == pytest.approx(profits, abs=1e-4)
    assert profits.any()


def test_under_that_action_the_features_have_mean_0_and_spread_1():
    envs = VectorGuidedAction(CVNOVectorEnv(64, LEASING), tuned_for=0.1)
    envs.reset(seed=0)
    seen = np.concatenate([envs.step(np.zeros((64, 3)))[0] for _ in range(300)][100:])
    moving = seen.std(0) > 0.01
    assert moving.sum() == 7  # Two of the nine are of the sensing band.
    assert abs(seen.mean(0)).max() < 0.1 and seen.std(0)[moving] == pytest.approx(1, abs=0.1)


@pytest.mark.usefixtures("given_tuning")
def test_prices_start_at_the_controllers_in_either_order_unless_they_were_given():
    def tuned(env):
        return GuidedAction(env, tuned_for=np.float32(0.5))

    env = partial(gym.make, "CVNO-v0", scenario=SMALL)
    own = tuned(env()).collision_prices
    assert (own != LagrangianReward(env()).collision_prices).all()
    assert (tuned(LagrangianReward(env())).collision_prices == own).all()
    assert (LagrangianReward(tuned(env())).collision_prices == own).all()
    assert (tuned(LagrangianReward(env(), collision_prices=3)).collision_prices == 3).all()
    again = gym.make(EnvSpec.from_json(tuned(env()).spec.to_json()))
    assert (again.collision_prices == own).all()
    with pytest.raises(ValueError, match="tuned_for"):
        GuidedAction(env(), tuned_for=-1)


def test_a_users_untrained_policy_scores_what_the_controller_does():
    env = GuidedAction(CVNOEnv(LEASING), tuned_for=0.1)
    agents = wrapped_agent(lambda _: np.zeros(3), env), PlaceholderPMC(LEASING)
    own, controllers = (record(agent, LEASING, 200)["profit"] for agent in agents)
    assert own == pytest.approx(controllers, abs=1e-4)


@pytest.mark.parametrize("policy", ["guided", "direct"])
def test_a_stored_agent_keeps_its_own_start_also_in_other_money(policy, tmp_path, request):
    folder = train(LEASING, out=tmp_path, policy=policy, **BRIEFLY)
    profits = record(load_agent(folder, LEASING), LEASING, 100)["profit"]
    request.getfixturevalue("given_tuning")  # A later release may tune otherwise.
    (folder / "best.npz").unlink()
    train(out=folder, resume=True)
    for s, money in (LEASING, 1), (with_money(LEASING, 1000), 1000):
        played = record(load_agent(folder, s), s, 100)["profit"]
        assert played == pytest.approx(money * profits, rel=1e-3, abs=1e-3 * money)
    assert json.loads((folder / "run.json").read_text())["format_version"] == 6
    header = (folder / "curve.csv").read_text().partition("\n")[0]
    assert header.endswith("pmc_score,controller_score")
    assert "PlaceholderPMC, the best controller" in RunFolder(folder).summary()


@pytest.mark.parametrize("policy", ["guided", "direct", "threshold"])
def test_on_a_trace_a_run_starts_from_the_controller_that_it_is_judged_by(policy, tmp_path):
    s = SMALL.replace(trace=TRACE)
    folder = train(s, out=tmp_path, policy=policy, **BRIEFLY | {"learning_rate": 1e-9})
    found = json.loads((folder / "result.json").read_text())["check"]
    assert found["controller"] == "AdaptivePMC"
    least = {"guided": 0.995, "direct": 0.93, "threshold": -np.inf}[policy]  # That starts anew.
    assert found["score"] > least * (found["score"] - found["lead"])
    agent, env = load_agent(folder, s), CVNOEnv(s)
    observation, state = env.reset(seed=0)[0], None
    for _ in range(3):
        state = agent.predict(observation, state)[1]
    assert state.parts["beliefs"].any()


def test_a_direct_network_starts_near_the_controller():
    base_policy = demonstration.tuned_base_policy(LEASING, PlaceholderPMC, 0.1, 1.0)
    learner = Learner(LEASING, Settings(policy="direct", envs=4), base_policy=base_policy)
    score = partial(evaluate, env=LEASING, backlog_penalty=0.1, seeds=8, burn_in=200, slots=1000)
    best = score(PlaceholderPMC(LEASING)).score.mean
    assert score(learner.agent()).score.mean < 0.9 * best
    learner.imitate()
    assert score(learner.agent()).score.mean > 0.98 * best


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (None, {"level with PlaceholderPMC"}),
        ([1, 0, 0, 0, *[-1] * 6], {"LESS than PlaceholderPMC", "sells NOTHING"}),
        ([0.2, 1, 0, 0, *[1] * 6], {"LESS than PlaceholderPMC", "BREAKS a limit"}),
    ],
)
def test_the_closing_line_spells_out_each_fault(action, words):
    class Constant:
        def predict(self, observation, **_):
            return np.tile(action, (len(observation), 1)), None

    said = in_words(check(Constant() if action else PlaceholderPMC(SMALL), SMALL, 0.1))
    every = "level with PlaceholderPMC", "LESS than PlaceholderPMC", "NOTHING", "BREAKS a limit"
    assert all(word in said for word in words)
    assert sum(word in said for word in every) == len(words)
