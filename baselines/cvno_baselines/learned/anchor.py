"""`Anchor`: what centres a network on the controller that is tuned for its scenario."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cvno_baselines.constants import Manner, Tuning
from cvno_gym import Scenario

_WIDEST = 8.0  # in standard deviations
_PREFIX = "anchor."


class Anchor(NamedTuple):
    """With it, a guided choice of zeros plays like that controller, and features have unit spread.

    An agent is stored with its anchor, so a later release that tunes otherwise does not change it.
    """

    tuning: Tuning
    prices: np.ndarray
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
        parts = self._asdict() | self.tuning.keywords()
        return {_PREFIX + name: np.array(parts[name]) for name in parts if name != "tuning"}

    @classmethod
    def of(cls, arrays: Mapping[str, np.ndarray], scenario: Scenario) -> "Anchor":
        """Undo `arrays`."""
        parts = {name.removeprefix(_PREFIX): arrays[name] for name in arrays if _PREFIX in name}
        own = {name: parts.pop(name) for name in ("prices", "centre", "spread")}
        estimates = bool(parts.pop("estimates", False))
        if np.size(parts.get("exploration", ())):  # Format 3 has it as a list of one, or of none.
            parts["exploration"] = parts["exploration"].item()
        manner: Manner = "blind" if scenario.operators == 1 else "profiling"
        return cls(Tuning.checked(scenario, manner, parts), **own, estimates=estimates)
