"""Zero-shot tests: an agent plays a changed scenario, and is not told of the change."""

from functools import partial

import numpy as np

from cvno_baselines.agent import Agent, seated
from cvno_baselines.controllers.shield import CollisionShield, is_guaranteed
from cvno_baselines.learned.policy_agent import PolicyAgent, Provenance
from cvno_baselines.learned.transforms import OnActions, OnObservations
from cvno_gym import Scenario
from cvno_gym.slot.layout import layout_of

_UNITS = (
    "highest leasing price",
    "largest gain_scale",
    "peak of demand_series",
    "max_power, under an energy_price",
)
"""The entries of a layout's meaning that only scale a part of an observation or action."""


def require_playable(made_for: Scenario, scenario: Scenario) -> None:
    """Refuse a `scenario` whose observations or actions an agent of `made_for` would misread."""
    own, here = layout_of(made_for).meaning, layout_of(scenario).meaning
    for name in own:
        if own[name] != here[name] and name not in _UNITS:
            raise ValueError(
                "an agent cannot play unchanged where observations or actions have another shape "
                f"or meaning ({name}: {own[name]}, and here {here[name]})"
            )


def unchanged(agent: Agent, made_for: Scenario, scenario: Scenario) -> Agent:
    """Wrap an agent of `made_for` to play `scenario` with the true gains, prices and powers.

    Each scenario scales its observations by its own units, which would hide, for example, that all
    gains have fallen. So observations and the power budget are converted between the two units.
    """
    require_playable(made_for, scenario)
    own, here = layout_of(made_for), layout_of(scenario)
    if own.meaning == here.meaning:
        return agent
    if is_guaranteed(agent):
        return CollisionShield(
            unchanged(agent.agent, made_for, scenario), scenario, agent.allowance
        )
    power = scenario.max_power / made_for.max_power
    factors = np.ones(own.observation_size, np.float32)
    factors[own.observation["leasing_price"]] = here.leasing_price_unit / own.leasing_price_unit
    factors[own.observation["gain"]] = here.gain_unit / own.gain_unit
    factors[own.observation["demand"]] = here.demand_unit / own.demand_unit
    factors[own.observation["power_budget"]] = power
    transforms = [
        OnObservations(partial(np.multiply, factors)),
        OnActions(partial(_with_budget_over, own.action["power_budget"], power)),
    ]
    converted = PolicyAgent(scenario, transforms, seated(agent, made_for), np.zeros(1))
    converted.provenance = Provenance(made_for)
    if isinstance(agent, PolicyAgent):
        converted.provenance = agent.provenance._replace(digest=None)
        converted._multipliers = agent._multipliers  # Shared, as a user may write into them.
    return converted


def _with_budget_over(part: slice, divisor: float, actions: np.ndarray) -> np.ndarray:
    """Return a copy of `actions` in which the budget's share of P_max is divided by `divisor`."""
    actions = np.array(actions, np.float32)
    actions[:, part] = np.minimum((actions[:, part].clip(-1, 1) + 1) / divisor - 1, 1)
    return actions
