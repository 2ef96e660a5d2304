"""`BasePolicy`: the tuned controller that a network's choices and features are centred on."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cvno_baselines.controllers.params import ControllerParams
from cvno_baselines.controllers.pricing_rules import BLIND, PROFILING
from cvno_baselines.learned.old_formats import updated_arrays
from cvno_gym import Scenario

_PREFIX = "anchor."


class BasePolicy(NamedTuple):
    """A tuned controller, with the statistics of the summary features under that controller.

    With a base policy, a guided choice of zeros plays like the controller, and the features have
    mean 0 and unit spread. An agent is stored with its base policy, so a later release that tunes
    differently does not change the agent.
    """

    params: ControllerParams
    multipliers: np.ndarray
    """The multiplier of each limit at which the controller just keeps the limits."""
    centre: np.ndarray
    """The mean of each entry of the summary, under the controller."""
    spread: np.ndarray
    """The standard deviation of each entry of the summary under the controller, with a floor."""
    estimates: bool = False
    """Whether the network is given the controller's estimates of Markov channels."""

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the base policy as plain arrays, for an agent's file."""
        parts = self._asdict() | self.params.keywords()
        parts["prices"] = parts.pop("multipliers")
        return {_PREFIX + name: np.array(parts[name]) for name in parts if name != "params"}

    @classmethod
    def of(cls, arrays: Mapping[str, np.ndarray], scenario: Scenario) -> "BasePolicy":
        """Rebuild a base policy from an agent's file, which holds what `arrays` returned."""
        arrays = updated_arrays(arrays)
        parts = {name.removeprefix(_PREFIX): arrays[name] for name in arrays if _PREFIX in name}
        multipliers, centre, spread = parts.pop("prices"), parts.pop("centre"), parts.pop("spread")
        estimates = bool(parts.pop("estimates"))
        rule = BLIND if scenario.operators == 1 else PROFILING
        keywords = {name: part.tolist() for name, part in parts.items()}
        params = ControllerParams.checked(scenario, rule, keywords)
        return cls(params, multipliers, centre, spread, estimates)
