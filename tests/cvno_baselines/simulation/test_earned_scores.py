"""A score counts only if it was earned within the limits, and with a settled queue."""

import numpy as np
import pytest

from cvno_baselines import (
    PMC,
    CollisionShield,
    DriftWarning,
    Estimate,
    FixedPrice,
    GuidedAction,
    evaluate,
    load_agent,
    wrapped_agent,
)
from cvno_gym import CVNOEnv, Scenario, encode_action, scenario_of
from cvno_train.comparison.rows import row_of

SMALL = scenario_of("small").replace(collision_limits=0.001)
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::cvno_baselines.DriftWarning")]


class Scripted:
    """`script(slot, actions)` edits the actions of a warm PMC."""

    def __init__(self, s, script):
        self.agent, self.script = PMC(s, 10, warm_start=True), script

    def predict(self, observation, state=None, **keywords):
        slot, actions = state or 0, self.agent.predict(observation)[0]
        self.script(slot, actions)
        return actions, slot + 1


def test_an_agent_that_comes_within_the_limits_only_after_the_scored_slots_is_late():
    def cheat_then_idle(slot, actions):
        actions[:3, 1:8] = (-1, 1, -1, 1, 1, 1, 1)
        if slot >= 600:
            actions[:] = encode_action(SMALL)

    agent, run = Scripted(SMALL, cheat_then_idle), {"seeds": 32, "burn_in": 100, "slots": 500}
    run["control_variates"] = False  # Only plain means add up exactly.
    cut, result = evaluate(agent, SMALL, **run, max_slots=500), evaluate(agent, SMALL, **run)
    assert cut.worst_ratio.mean > 2
    assert result.verdict == "keeps" and result.late and not result.keeps_limits
    assert result.profit == cut.profit and "late" in str(result).splitlines()[-1]
    with pytest.raises(ValueError, match="exceeded the limits"):
        result.minus(cut)
    row = row_of(result, "own", "guest")
    assert row["late"] and row["score"]["mean"] == cut.score.mean


def test_straying_by_noise_on_one_of_many_channels_leaves_an_agent_paired():
    s = Scenario(sensing_channels=12, leasing_channels=0, collision_limits=0.2)
    action, run = encode_action(s, price=4.5, sense=True), {"seeds": 8, "burn_in": 0, "slots": 60}
    cut, result = (evaluate(lambda _: action, s, **run, max_slots=n) for n in (60, 4000))
    assert cut.worst_ratio.mean > 1.05 and result.collision_slots > 60 and not result.late
    assert result.minus(cut).profit == Estimate(0, 0)
    row = row_of(result, "own", "guest")
    assert (row["limits"], row["late"], row["score"]["mean"]) == ("keeps", False, cut.score.mean)


@pytest.mark.parametrize("seeds_that_hoard", [8, 1])
def test_a_queue_that_grows_for_ever_is_flagged_after_any_burn_in(seeds_that_hoard):
    s = SMALL.replace(buffer_size=10**7, sensing_channels=0)

    def hoard(slot, actions):
        actions[:seeds_that_hoard] = encode_action(s, price=5 / 3)

    with pytest.warns(DriftWarning):
        result = evaluate(Scripted(s, hoard), s, seeds=8, burn_in=6000, slots=200)
    assert result.drifting


@pytest.mark.parametrize(
    ("allowance", "saves_up", "share"),
    [(1, 0, 1 / 3), (10, 0, 1 / 2), (300, 0, 1 / 2), (10, 1, None)],
)
def test_a_shield_is_never_convicted_nor_scored_on_its_allowance(allowance, saves_up, share):
    """Unshielded, this agent collides twice as often as allowed. It may idle in the burn-in."""
    s = SMALL.replace(missed_detection_probabilities=0.025, collision_limits=0.005)
    action = encode_action(s, price=3, technology=1, sense=True)

    class Everything:
        def predict(self, observation, state=None, **keywords):
            slot = state or 0
            idle = saves_up and slot < 600
            return np.full((len(observation), 10), -1 if idle else action), slot + 1

    shield = CollisionShield(Everything(), s, allowance)
    result = evaluate(shield, s, seeds=64, burn_in=600, slots=1000)
    assert result.verdict == "keeps" and result.late == bool(saves_up)
    if not saves_up:
        assert result.sensing_cost.mean / (4 * 0.1) == pytest.approx(share, abs=0.03)


def test_a_subclass_that_ignores_the_shield_is_judged_like_any_agent():
    class Open(CollisionShield):
        def predict(self, observation, **keywords):
            return np.ones((len(observation), 10)), None

    assert (
        evaluate(
            Open(PMC(SMALL, V=100, warm_start=False), SMALL), SMALL, burn_in=0, slots=100
        ).verdict
        == "breaks"
    )


def test_settings_take_effect_or_are_refused():
    observation = CVNOEnv(SMALL).reset(seed=0, options={"collision_debt": 4})[0]
    shield = CollisionShield(lambda _: encode_action(SMALL, sense=True), SMALL)
    assert (shield.predict(observation)[0][4:8] == 1).all()
    shield.allowance = 3
    assert (shield.predict(observation)[0][4:8] == -1).all()
    agent = FixedPrice(SMALL)
    agent.price = 5
    assert agent.predict(observation)[0][0] == 1
    with pytest.raises(ValueError, match="allowance"):
        shield.allowance = 0
    for owner in (shield, agent, CVNOEnv(SMALL)):
        with pytest.raises(AttributeError):
            owner.scenario = scenario_of("paper")


def test_a_nan_anywhere_in_an_agent_is_an_error():
    wrapped, observation = GuidedAction(CVNOEnv(SMALL), 1.0), CVNOEnv().reset(seed=0)[0]
    with pytest.raises(ValueError, match="finite"):
        wrapped_agent(lambda seen: np.full(3, np.nan), wrapped)
    for name in ("guided-0.1", "direct-0.1"):
        agent = load_agent(name, "paper")
        agent.collision_prices[3] = np.nan
        with pytest.raises(ValueError, match="collision_prices"):
            agent.predict(observation)
    blind = CollisionShield(lambda _: np.r_[np.zeros(4), np.full(4, np.nan), 0, 0], SMALL, 1)
    with pytest.raises(ValueError, match="finite"):
        blind.predict(CVNOEnv(SMALL).reset(options={"collision_debt": 4})[0])
