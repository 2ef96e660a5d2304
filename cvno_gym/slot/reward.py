"""The reward: profit less penalties, or the drift-plus-penalty of (15)."""

import numpy as np
from numpy.typing import ArrayLike

from cvno_gym.compiled.kernel import kernel
from cvno_gym.compiled.struct import Float, Floats, Struct
from cvno_gym.guards.checks import NON_NEGATIVE, POSITIVE, one_of
from cvno_gym.scenario import Scenario
from cvno_gym.slot.outcome import Outcome

REWARD_ARGUMENTS = ("reward", "V", "collision_penalty", "backlog_penalty", "drop_penalty")


class RewardRule(Struct):
    """The penalties on profit: per collision, queued packet, drop and unit of Lyapunov drift."""

    collision: Floats
    backlog: Float
    drop: Floats  # per area; empty without deadlines
    drift: Float  # 1/V, or 0 unless the reward is the drift-plus-penalty


def reward_rule(
    scenario: Scenario,
    reward: str = "profit",
    V: float | None = None,
    collision_penalty: ArrayLike = 0.0,
    backlog_penalty: float = 0.0,
    drop_penalty: ArrayLike = 0.0,
) -> RewardRule:
    """Check the environments' reward arguments, and return the rule that they describe."""
    count = scenario.sensing_channels
    per_collision = NON_NEGATIVE.per_item(
        "collision_penalty", collision_penalty, count, "sensing channel"
    )
    per_packet = NON_NEGATIVE.number("backlog_penalty", backlog_penalty)
    per_drop = NON_NEGATIVE.per_item("drop_penalty", drop_penalty, scenario.areas, "area")
    drift = 0.0
    if one_of("reward", reward, ("profit", "drift_plus_penalty")) == "drift_plus_penalty":
        drift = 1 / POSITIVE.number("V, with reward='drift_plus_penalty',", V)
        if scenario.extra_limit_names:
            raise ValueError(
                "reward='drift_plus_penalty' has no queue for extra_limits or a delay_limit: "
                "use LagrangianReward"
            )
        if per_packet or np.any(per_collision) or np.any(per_drop):
            raise ValueError(
                "reward='drift_plus_penalty' prices backlog, collisions and drops itself: "
                "leave backlog_penalty, collision_penalty and drop_penalty at 0"
            )
    elif V is not None:
        raise ValueError("V has an effect only with reward='drift_plus_penalty'")
    return RewardRule(
        collision=np.full(count, per_collision),
        backlog=per_packet,
        drop=np.full(scenario.areas, per_drop) if scenario.has_deadlines else [],
        drift=drift,
    )


@kernel
def reward_of(rule: RewardRule, outcome: Outcome, drift: float) -> float:
    reward = outcome.profit - rule.drift * drift
    for area in range(len(outcome.backlog)):
        reward -= rule.backlog * outcome.backlog[area]
    for area in range(len(rule.drop)):
        reward -= rule.drop[area] * outcome.expired[area]
    if outcome.collided:
        for channel in range(len(outcome.collisions)):
            reward -= rule.collision[channel] * outcome.collisions[channel]
    return reward
