"""An agent in a network that has changed, and that it is not told of."""

from functools import partial

import numpy as np

from cvno_baselines.agent import Agent, seated
from cvno_baselines.learned.policy_agent import PolicyAgent
from cvno_baselines.learned.transforms import OnObservations
from cvno_gym import Scenario
from cvno_gym.inner import layout_of

_UNITS = ("highest leasing price", "largest gain_scale", "peak of demand_series")
"""The entries of a layout's meaning that only scale a part of the observation."""


def require_playable(home: Scenario, scenario: Scenario) -> None:
    """Refuse a change that an agent of `home` could not even read its observations after."""
    own, here = layout_of(home).meaning, layout_of(scenario).meaning
    for name in own:
        if own[name] != here[name] and name not in _UNITS:
            raise ValueError(
                "an agent cannot play unchanged where observations or actions have another shape "
                f"or meaning ({name}: {own[name]}, and here {here[name]})"
            )


def unchanged(agent: Agent, home: Scenario, scenario: Scenario) -> Agent:
    """Return an agent of `home` for `scenario`. It reads each true gain and price, as it did there.

    An observation is scaled by its own scenario, which would hide that all gains have fallen.
    """
    require_playable(home, scenario)
    own, here = layout_of(home), layout_of(scenario)
    if own.meaning == here.meaning:
        return agent
    factors = np.ones(own.observation_size, np.float32)
    factors[own.observation["leasing_price"]] = here.leasing_price_unit / own.leasing_price_unit
    factors[own.observation["gain"]] = here.gain_unit / own.gain_unit
    factors[own.observation["demand"]] = here.demand_unit / own.demand_unit
    rescaled = OnObservations(partial(np.multiply, factors))
    converted = PolicyAgent(scenario, [rescaled], seated(agent, home), np.zeros(1))
    converted._trained_on = home
    if isinstance(agent, PolicyAgent):
        for name in ("style", "backlog_penalty", "_trained_on", "_calibrated_anew", "_prices"):
            setattr(converted, name, getattr(agent, name))
    return converted
