"""The named scenarios, and how an argument becomes a `Scenario`."""

import os
from itertools import product
from typing import Protocol

import gymnasium as gym

from cvno_gym.guards.checks import hint
from cvno_gym.scenario import Scenario, plays_alike

PRESETS = {
    "paper": Scenario(),
    "multi": Scenario(areas=2),
    "markov": Scenario(idle_to_idle=0.8, busy_to_idle=0.3),
    "daily": Scenario(day_amplitude=0.8, day_slots=500),
    "correlated": Scenario(gain_correlation=0.95, leasing_price_persistence=0.95),
    "frames": Scenario(frame_slots=10),
    "small": Scenario(sensing_channels=4, leasing_channels=2, max_power=2.0, demand_scale=0.2),
    "large": Scenario(sensing_channels=160, leasing_channels=96, areas=7, max_power=64.0),
    "hidden": Scenario(
        channel_kinds=tuple(product((0.2, 0.5, 0.8), (3, 20, 200))),
        demand_kinds=tuple(product((0.5, 1, 2), (3.5, 4.25, 5))),
    ),
    "deadline": Scenario(areas=2, gain_scale=4.5, deadlines=(0, 2)),
    "duopoly": Scenario(operators=2),
}


class VecEnv(Protocol):
    """A vector env of Stable-Baselines3, which need not be installed."""

    def get_attr(self, attr_name: str, /) -> list: ...


AnyEnv = gym.Env | gym.vector.VectorEnv | VecEnv
ScenarioSource = Scenario | str | os.PathLike[str] | AnyEnv
"""The types that `scenario_of` accepts, as does every argument that is called `env`."""


def scenario_of(source: ScenarioSource) -> Scenario:
    """Return the scenario meant by a `Scenario`, a preset's name, a TOML path or an environment.

    The environment may be wrapped, a Gymnasium vector env or a Stable-Baselines3 `VecEnv`.

    Args:
        source: The scenario, path or environment, or the name in upper or lower case.
    """
    if isinstance(source, Scenario):
        return source
    if isinstance(source, str) and source in PRESETS:
        return PRESETS[source]
    if isinstance(source, str | os.PathLike):
        if os.path.exists(source) or os.fspath(source).endswith(".toml"):
            return Scenario.load(source)
        if isinstance(source, str) and source.lower() in PRESETS:
            return PRESETS[source.lower()]
        raise ValueError(
            f"scenario {os.fspath(source)!r} is neither a file nor one of the presets "
            f"({', '.join(PRESETS)}){hint(source, PRESETS)}"
        )
    env = getattr(source, "unwrapped", source)
    if isinstance(scenario := getattr(env, "scenario", None), Scenario):
        return scenario
    if hasattr(env, "get_attr"):
        first, *others = env.get_attr("scenario")
        if not all(plays_alike(other, first) for other in others):
            raise ValueError(
                "the environments of this vector env have different scenarios, and this needs just "
                "one: give it that one, or to train on them all, wrap each environment by itself"
            )
        return scenario_of(first)
    raise TypeError(
        f"expected a Scenario, a preset's name, a TOML path or a CVNO environment, not {source!r}"
    )
