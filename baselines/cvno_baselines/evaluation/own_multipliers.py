"""`calibrate`: the collision multipliers of a user's own controller."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from cvno_baselines.agent import Agent, AgentLike, seated
from cvno_baselines.environment import rivals_of
from cvno_baselines.simulation import effort, seeds
from cvno_baselines.simulation.calibration import calibrated_multipliers
from cvno_baselines.simulation.estimate import Estimate
from cvno_baselines.simulation.measurement import Measurement
from cvno_baselines.simulation.seeds import part_of
from cvno_baselines.solver.limit_targets import TOLERANCE
from cvno_baselines.wrappers.stack.effects import refuse_wrappers
from cvno_gym import scenario_of
from cvno_gym.presets import ScenarioSource


def calibrate(make_agent: Callable[[np.ndarray], AgentLike], env: ScenarioSource) -> np.ndarray:
    """Return the collision prices at which `make_agent(prices)` just keeps the collision limits.

    The baselines get their warm start in the same way, on seeds that evaluation never uses.
    Channels that the scenario does not tell apart share a price. An agent that still breaks a
    limit at the prices found is refused.

    Args:
        make_agent: Makes your agent from the price of a collision on each sensing channel, in
            money. It is called many times, so it should be quick. Each agent takes over the `state`
            of the one before.
        env: An environment without wrappers, or a scenario. The agent meets any rivals of `versus`.
    """
    scenario, rivals = part_of(scenario_of(env), "train"), rivals_of(env)
    refuse_wrappers(env, "calibrate")

    def agent_at(multipliers: np.ndarray) -> Agent:
        return seated(make_agent(multipliers.copy()), scenario)

    start = np.zeros(scenario.sensing_channels)
    multipliers = calibrated_multipliers(agent_at, scenario, start, rivals=rivals)
    if len(multipliers):
        length = effort.validation(scenario).shifted(seeds.CALIBRATION + 1000 - seeds.TUNING)
        run = Measurement.of_length(agent_at(multipliers), scenario, length, rivals)
        ratios = Estimate.of(run.samples(0)["expected_collision_ratio"], confidence=0.9999)
        if (ratios.low > TOLERANCE).any():
            channel = int(ratios.low.argmax())
            raise ValueError(
                f"at the prices found, channel {channel} still collides {ratios.mean[channel]:.2f} "
                "times as often as allowed: the agent must sense a channel less as its price "
                "rises, and treat like channels alike"
            )
    return multipliers
