"""A shielded agent's score is that of a very long plain run."""

import numpy as np
import pytest

from cvno_baselines import CollisionShield, Estimate, evaluate
from cvno_baselines.simulation.lengths import Lengths
from cvno_baselines.simulation.measurement import Measurement
from cvno_gym import Scenario, encode_action

S = Scenario(sensing_channels=4, leasing_channels=0, demand_scale=0.2, collision_limits=0.004)
RUN = {"seeds": 256, "burn_in": 300, "slots": 1000, "max_slots": 1000}
pytestmark = pytest.mark.filterwarnings("ignore::cvno_baselines.DriftWarning")


class Rule:
    """Senses the good channels whose debt is under `most`, and sells what they carry."""

    def __init__(self, scenario, least_gain, most=np.inf):
        self.scenario, self.least, self.most = scenario, least_gain / 9, np.log1p(most) / 5
        self.action = encode_action(scenario, technology=1)

    def predict(self, observation):
        actions = np.tile(self.action, (len(observation), 1))
        actions[:, 0] = observation[:, 6] - 0.2
        actions[:, 4:] = (observation[:, 2:6] > self.least) & (observation[:, 7:11] < self.most)
        return actions


@pytest.mark.parametrize("allowance", [10, 100, 1e8])
def test_a_shield_that_never_acts_changes_nothing(allowance):
    rule, run = Rule(S, 4, most=3), RUN | {"burn_in": 1000}
    assert (
        evaluate(CollisionShield(rule, S, allowance), S, **run).score
        == evaluate(rule, S, **run).score
    )


@pytest.mark.parametrize(
    ("least_gain", "operators"),
    [
        (9.2, 1),
        pytest.param(8.5, 1, marks=pytest.mark.slow),
        pytest.param(4, 1, marks=pytest.mark.slow),
        pytest.param(8.5, 2, marks=pytest.mark.slow),
    ],
    ids=["at the limit", "over", "far over", "both seats"],
)
def test_the_score_is_that_of_a_long_plain_run(least_gain, operators):
    s = S.replace(operators=operators, price_spread=0.05)
    agent = CollisionShield(Rule(s, least_gain), s, 8)
    lengths = Lengths(tuple(range(128)), 20_000, 6000, control_variates=True)
    long = Measurement.of_length(agent, s, lengths).samples(0.1)
    found, true = evaluate(agent, s, **RUN).score, Estimate.of(long["score"])
    early = Measurement.of_length(agent, s, lengths._replace(burn_in=0, slots=400)).samples(0.1)
    margin = 1.5 * np.hypot(found.half_width, true.half_width)
    assert abs(found.mean - true.mean) < margin < abs(early["score"].mean() - true.mean)


def test_in_self_play_both_seats_start_with_their_debts():
    from cvno_baselines.controllers.shielded_debts import settled_debts
    from cvno_baselines.simulation.rollout import Rollout

    s = S.replace(operators=2)
    agent = CollisionShield(Rule(s, 4), s, 50)
    rollout = Rollout(agent, s, range(8))
    settled_debts(agent, s, (), Lengths(tuple(range(8)), 300, 500, 500))(rollout)
    debts = rollout.simulator.state.queues.collision_debt
    assert debts.shape == (16, 4) and 47 < debts.min() < debts.max() <= 50
