"""`BasePolicy`: what centres a network on the controller that is tuned for its scenario."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from cvno_baselines.controllers.params import ControllerParams
from cvno_baselines.controllers.pricing_rules import BLIND, PROFILING
from cvno_gym import Scenario

_WIDEST = 8.0  # in standard deviations
_PREFIX = "anchor."


class BasePolicy(NamedTuple):
    """With it, a guided choice of zeros plays like that controller, and features have unit spread.

    An agent is stored with its anchor, so a later release that tunes otherwise does not change it.
    """

    params: ControllerParams
    multipliers: np.ndarray
    """Of each limit, at which the controller just keeps them."""
    centre: np.ndarray
    """The mean of each entry of the summary, under the controller."""
    spread: np.ndarray
    estimates: bool = False
    """Whether the network is given the controller's estimates of Markov channels."""

    def standardised(self, summaries: np.ndarray) -> np.ndarray:
        return np.clip((summaries - self.centre) / self.spread, -_WIDEST, _WIDEST)

    def arrays(self) -> dict[str, np.ndarray]:
        """Return it as plain arrays, for an agent's file."""
        parts = self._asdict() | self.params.keywords()
        parts["prices"] = parts.pop("multipliers")
        return {_PREFIX + name: np.array(parts[name]) for name in parts if name != "params"}

    @classmethod
    def from_fields(cls, scenario: Scenario, fields: list[Any]) -> "BasePolicy":
        """Rebuild a base policy from what the cache has kept of it as JSON."""
        params, multipliers, centre, spread, estimates = fields
        return cls(
            ControllerParams.from_fields(scenario, params),
            np.array(multipliers, np.float64),
            np.array(centre, np.float32),
            np.array(spread, np.float32),
            estimates,
        )

    @classmethod
    def of(cls, arrays: Mapping[str, np.ndarray], scenario: Scenario) -> "BasePolicy":
        """Undo `arrays`."""
        parts = {name.removeprefix(_PREFIX): arrays[name] for name in arrays if _PREFIX in name}
        own = {name: parts.pop(name) for name in ("centre", "spread")}
        own["multipliers"] = parts.pop("prices")
        estimates = bool(parts.pop("estimates", False))
        if np.size(parts.get("exploration", ())):  # Format 3 has it as a list of one, or of none.
            parts["exploration"] = parts["exploration"].item()
        rule = BLIND if scenario.operators == 1 else PROFILING
        return cls(ControllerParams.checked(scenario, rule, parts), **own, estimates=estimates)
