"""Agents that change as they play, and what a table tells a beginner who has lost."""

import gymnasium as gym
import numpy as np
import pytest

from comparing import rough, rows
from cvno_baselines import PMC, LagrangianReward, evaluate, record, wrapped_agent
from cvno_baselines.simulation.fingerprint import fingerprint, what_changed
from cvno_gym import encode_action, scenario_of
from cvno_train.training.validation import merit

SMALL = scenario_of("small")
BRIEF = {"seeds": 4, "burn_in": 20, "slots": 50, "max_slots": 50}
pytestmark = pytest.mark.filterwarnings("ignore::cvno_baselines.DriftWarning")


class Learner:
    price = 1.0

    def predict(self, observation, **_):
        self.price += 0.001 * (3 - self.price)
        action = encode_action(SMALL, price=self.price, sense=True, lease=True)
        return np.tile(action, (len(observation), 1)), None


class Dice:
    def __init__(self):
        self.rng, self.calls, self.space = np.random.default_rng(0), 0, gym.spaces.Box(-1, 1, (10,))

    def predict(self, observation, **_):
        self.calls += 1
        return self.space.sample() * self.rng.random((len(observation), 1)), None


def test_a_learner_on_self_or_in_a_closure_gets_a_warning_and_a_note():
    weights = np.zeros(10)

    def drifting(observation):
        weights[0] += 1e-4
        return weights

    for agent, part in ((Learner(), "price"), (drifting, "function.weights")):
        with pytest.warns(UserWarning, match=f"changed as it played, in '{part}'.*LearningLog"):
            assert "changed as it played" in str(evaluate(agent, SMALL, **BRIEF))


class Scheduled:
    def __init__(self):
        self.slot = 0

    def predict(self, observation, **_):
        self.slot += 1
        action = encode_action(SMALL, price=3 - 2 / self.slot, lease=True)
        return np.tile(action, (len(observation), 1)), None


class Lazy:
    def predict(self, observation, **_):
        self.weights = getattr(self, "weights", 0 * observation[:, :10]) + 1e-4
        return self.weights, None


@pytest.mark.parametrize("kind", [Learner, Scheduled, Lazy])
def test_a_change_is_seen_in_the_first_call_even_without_a_burn_in(kind):
    with pytest.warns(UserWarning, match="changed as it played"):
        evaluate(kind(), SMALL, **BRIEF | {"burn_in": 0})


def test_random_numbers_and_a_count_of_calls_are_no_change():
    assert "changed" not in str(evaluate(Dice(), SMALL, **BRIEF))


def test_a_network_changes_by_its_weights_and_not_by_playing():
    from stable_baselines3 import PPO

    model = PPO("MlpPolicy", gym.make("CVNO-v0", scenario=SMALL), n_steps=64)
    assert "changed" not in str(evaluate(model, SMALL, **BRIEF))
    before = fingerprint(model)
    model.policy.action_net.bias.data += 1
    assert what_changed(before, fingerprint(model)) == "policy.action_net.bias"


def test_each_run_of_a_comparison_gets_a_new_learner():
    with pytest.warns(UserWarning, match="changed as it played"):
        table, shielded = (
            rough({"mine": Learner}, SMALL, baselines=[], shield=shield, slots=300)
            for shield in (None, 10)
        )
    with pytest.warns(UserWarning, match="changed as it played"):
        alone = evaluate(Learner(), SMALL, 0.1, seeds=4, burn_in=100, slots=300)
    assert "mine changed as it played" in str(table)
    assert rows(table.results)["mine"]["score"]["mean"] == alone.score.mean
    assert (
        rows(table.results)["mine shielded"]["score"]
        == rows(shielded.results)["mine shielded"]["score"]
    )


class Hoarder:
    def parameters(self):
        return []

    def predict(self, observation, **_):
        action = encode_action(SMALL, price=0.5, sense=[1, 0, 0, 0])
        return np.tile(action, (len(observation), 1)), None


def test_the_remarks_name_a_full_buffer_and_advise_only_what_was_not_done():
    env = gym.make("CVNO-v0", scenario=SMALL)
    agents = {
        "stock": wrapped_agent(Hoarder(), env),
        "lagrangian": wrapped_agent(Hoarder(), LagrangianReward(env, collision_prices=1)),
        "rule": lambda observation: Hoarder().predict(observation[None])[0][0],
    }
    table = rough(agents, SMALL, baselines=[], burn_in=300, slots=300)
    lines = str(table).splitlines()
    advised = [line.split()[0] for line in lines if "train it with LagrangianReward" in line]
    assert advised == ["stock"]
    for name in ("stock", "stock shielded"):
        share = rows(table.results)[name]["blocked_share"]["mean"]
        (line,) = (line for line in lines if line.startswith(f"{name} scores"))
        assert "mainly because its backlog of" in line and f"turns away {share:.0%}" in line
    for panel in table.figures()["profit_delay"].axes:
        (left, right), (bottom, top) = panel.get_xlim(), panel.get_ylim()
        assert len(panel.texts) == 4
        assert all(left <= t.xy[0] <= right and bottom <= t.xy[1] <= top for t in panel.texts)


def test_a_policy_that_cannot_be_calibrated_is_chosen_within_the_limits():
    def checkpoint(score, ratio):
        return {"score": score, "ratios": [ratio] * 4, "allowed": SMALL.limits}

    points, multipliers = [checkpoint(9, 4), checkpoint(5, 1), checkpoint(4.99, 0)], np.ones(4)
    assert max(points, key=lambda point: merit(point, multipliers, SMALL)) is points[0]
    assert max(points, key=lambda point: merit(point, multipliers, SMALL, False)) is points[1]


def test_in_a_record_pmcs_price_is_a_line_in_the_backlog_that_it_saw():
    table = record(PMC(SMALL, 20, warm_start=False), SMALL, 50)
    assert table["price"] == pytest.approx((5 + 2 * table["backlog_before"] / 20) / 3, rel=1e-5)
    leased = table["leased_0"] != table["leased_1"]
    assert leased.any()
    assert ((table["gain_4"] > table["gain_5"]) == table["leased_0"])[leased].all()
