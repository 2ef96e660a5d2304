"""`cvno train --model-free`: the track's rules, its run folders, and its agent."""

import json

import numpy as np
import pytest

from cvno_baselines import FixedPrice, RandomAgent, evaluate, load_agent, record, versus
from cvno_baselines.learned.storage import LAST, read_arrays
from cvno_baselines.monitoring.log_file import read_log
from cvno_baselines.wrappers.versus import VersusVectorEnv
from cvno_gym import CVNOVectorEnv, scenario_of
from cvno_gym.engine.simulator import Simulator
from cvno_gym.slot.layout import layout_of
from cvno_train import curves, train
from cvno_train.training import learner as learner_module
from cvno_train.training.model_free import ModelFreeLearner
from cvno_train.training.run_folder import RunFolder
from cvno_train.training.settings import Settings

SMALL = scenario_of("small")
TINY = {"model_free": True, "steps": 4000, "envs": 16, "rollout_steps": 16, "checkpoints": 2}
FALSE = {
    "false_alarm_probabilities": (0.01, 0.3, 0.6),
    "missed_detection_probabilities": (0.001, 0.2, 0.9),
    "sensing_costs": (4, 3, 0),
    "leasing_prices": (7, 90),
    "max_price": 40,
    "demand_scale": 30,
    "market_states": (3, 8),
    "file_sizes": ((50, 60),),
    "gain_scale": 0.3,
    "max_power": 100,
}
"""Probabilities, costs and demand that no scenario here has."""
SETTLING = pytest.mark.filterwarnings("ignore::cvno_baselines.DriftWarning")
HIDDEN = {"channel_kinds": ((0.2, 5), (0.8, 50)), "demand_kinds": ((1, 4), (2, 5))}


def learned(scenario, policy="direct", seed=0, rivals=()):
    learner = ModelFreeLearner(scenario, Settings(policy=policy, seed=seed, **TINY), rivals=rivals)
    learner.learn(None)
    return learner.agent_arrays()


@pytest.mark.parametrize(
    ("policy", "true", "false"),
    [
        ("direct", {}, {"idle_probability": 0.05}),
        ("plain", {}, {"idle_probability": 0.05}),
        pytest.param("direct", {"areas": 2, "deadlines": (0, 2)}, {}, marks=pytest.mark.slow),
        pytest.param("direct", {"operators": 2}, {"price_spread": 3}, marks=pytest.mark.slow),
        pytest.param(
            "direct",
            HIDDEN,
            {"channel_kinds": ((0.5, 2),), "demand_kinds": ((9, 1), (3, 2), (1, 30))},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_learner_that_is_told_a_false_model_ends_with_the_same_weights(
    policy, true, false, monkeypatch
):
    scenario = SMALL.replace(**true)
    rivals = [FixedPrice(scenario, price) for price in (2, 3) if scenario.operators > 1]
    told, honest = scenario.replace(**FALSE, **false), learned(scenario, policy, rivals=rivals)

    class Lying(VersusVectorEnv if rivals else CVNOVectorEnv):
        """Plays the true scenario, and shows the false one to whoever asks."""

        def __init__(self, count, _, **keywords):
            self.shown = scenario
            super().__init__(num_envs=count, scenario=scenario, **keywords)
            self.shown = told
            self.single_observation_space = layout_of(told).observation_space()

        @property
        def scenario(self):
            return self.shown

        def extend_info(self):
            self.shown = scenario
            super().extend_info()
            self.shown = told

    monkeypatch.setattr(learner_module, "CVNOVectorEnv", Lying)
    monkeypatch.setattr(
        learner_module,
        "versus",
        lambda agents, _, num_envs: Lying(num_envs, told, rivals=agents, max_episode_steps=1000),
    )
    misled = learned(told, policy, rivals=rivals)
    assert misled.keys() == honest.keys()
    assert all((misled[name] == honest[name]).all() for name in honest)
    other = learned(told, policy, seed=1, rivals=rivals)
    assert any((other[name] != honest[name]).any() for name in honest)


@pytest.mark.parametrize("policy", ["direct", "plain"])
def test_a_run_plays_no_slot_beyond_its_budget_and_logs_them_all(policy, tmp_path, monkeypatch):
    simulators, start = [], Simulator.__init__

    def noted(self, *arguments, **keywords):
        simulators.append(self)
        start(self, *arguments, **keywords)

    monkeypatch.setattr(Simulator, "__init__", noted)
    folder = RunFolder(train(SMALL, out=tmp_path, policy=policy, **TINY))
    assert len(simulators) == 1  # No controller is tuned, and no agent validated or calibrated.
    steps = json.loads((tmp_path / "result.json").read_bytes())["steps"]
    assert 3800 < steps == read_log(folder.learning_log).slots <= 4000
    assert folder.settings.model_free
    assert folder.settings.policy == policy
    assert "PMC" not in folder.summary()
    style = {"direct": "model-free", "plain": "model-free plain"}[policy]
    assert load_agent(tmp_path, SMALL).style == style
    assert len(simulators) == 1


@pytest.mark.slow
def test_the_curves_do_not_pass_the_scores_of_training_off_as_validations(tmp_path):
    drawn = curves({"free": train(SMALL, out=tmp_path, **TINY)})
    (record,) = drawn.records()
    assert record["validation_score"] is None and record["late_score"] is not None
    assert "validation" not in str(drawn)


@pytest.mark.parametrize("stop", [1024, 3840])
def test_a_run_resumes_while_it_learns_and_while_it_settles(stop, tmp_path, monkeypatch):
    def interrupt(self, steps, status):
        if steps >= stop:
            raise KeyboardInterrupt

    with monkeypatch.context() as patched:
        patched.setattr("cvno_train.system.steps.Steps.show", interrupt)
        with pytest.raises(KeyboardInterrupt):
            train(SMALL, out=tmp_path, **TINY)
    before = read_arrays(tmp_path / LAST)
    folder = RunFolder(train(SMALL, out=tmp_path, resume=True))
    after = read_arrays(tmp_path / LAST)
    assert read_log(folder.learning_log).slots == 4000
    assert 4000 <= after["scales.summaries"][0, 0] < 4100
    weights = "network.body.0.weight"
    assert (before[weights] == after[weights]).all() == (stop == 3840)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"policy": "guided"}, "the guided policy knows the model"),
        ({"rivals": "cartel"}, "it is not model-free"),
        ({"steps": 100}, "no more than its 100 steps"),
    ],
)
def test_settings_that_would_break_the_rules_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        Settings(model_free=True, **settings).resolved()


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    return train(SMALL, out=tmp_path_factory.mktemp("run"), model_free=True, steps=100_000)


@pytest.mark.slow
def test_the_agent_beats_tuned_pmc_within_the_limits(trained):
    result = evaluate(load_agent(trained, SMALL), SMALL, seeds=32)
    assert result.verdict != "breaks"
    assert result.score.mean > 9.28  # PMC's, in the manual


@pytest.mark.slow
@SETTLING
def test_the_agent_returns_to_the_limits_where_channels_are_busier_than_in_training(trained):
    busier = SMALL.replace(idle_probability=0.3, missed_detection_probabilities=(0.5, 0.2, 0.005))
    agent = load_agent(trained, busier)
    early, late = (
        evaluate(agent, busier, seeds=64, burn_in=burn_in, slots=2000, max_slots=2000)
        for burn_in in (0, 30_000)
    )
    assert early.worst_ratio.mean > 1.5
    assert late.worst_ratio.mean < 1.15


@pytest.mark.slow
def test_one_observation_gets_the_action_that_it_gets_in_a_batch(trained):
    agent, envs = load_agent(trained, SMALL), CVNOVectorEnv(20, SMALL)
    observations = envs.step(agent.predict(envs.reset(seed=0)[0])[0])[0]
    alone = [agent.predict(observation)[0] for observation in observations]
    np.testing.assert_allclose(alone, agent.predict(observations)[0], atol=1e-5)


@pytest.mark.release
@SETTLING
def test_the_agent_keeps_a_drop_limit_where_drops_come_in_rare_clumps(tmp_path):
    scenario = SMALL.replace(deadlines=2, drop_limits=0.02, demand_scale=0.1)
    agent = load_agent(train(scenario, out=tmp_path, model_free=True, steps=100_000), scenario)
    agent.drop_prices[:] /= 3
    early, late = (
        evaluate(agent, scenario, burn_in=burn_in, slots=slots, max_slots=slots).worst_ratio.mean
        for burn_in, slots in ((0, 500), (10_000, 10_000))
    )
    assert late < 1.05 < early


@pytest.mark.slow
@pytest.mark.parametrize(
    "fields",
    [
        {"sensing_channels": 0},
        {"leasing_channels": 0},
        {"energy_price": 0.5, "leasing_availability": 0.5, "observe_last_decision": True},
        {"delay_limit": 3, "day_amplitude": 0.5, "frame_slots": 3},
        {"operators": 2, "areas": 2, "deadlines": (2, 3)},
        {"reveal": True, **HIDDEN},
    ],
)
def test_features_off_the_presets_train_and_play(fields, tmp_path, monkeypatch):
    scenario = SMALL.replace(**fields)
    monkeypatch.setattr(learner_module, "field_of", lambda s, penalty: [RandomAgent(s)])
    agent = load_agent(train(scenario, out=tmp_path, **TINY), scenario)
    assert np.sum(record(agent, scenario, slots=50)["revenue"]) > 0


@pytest.mark.slow
@SETTLING
def test_among_rivals_the_agent_finds_its_limits_within_a_few_thousand_slots(tmp_path):
    scenario = SMALL.replace(operators=2)
    env = versus(RandomAgent(scenario), scenario)
    folder = train(env, out=tmp_path, model_free=True, steps=50_000)
    agent = load_agent(folder, scenario)
    agent.collision_prices[:] /= 3
    early, late = (
        evaluate(agent, env, seeds=16, burn_in=burn_in, slots=200, max_slots=200).worst_ratio.mean
        for burn_in in (0, 2000)
    )
    assert late < 1.25 < early
