"""`Anchor`: what centres a network on the controller that is tuned for its scenario."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cvno_baselines.constants.meaning import (
    Tuning,
    checked_constants,
    checked_slopes,
    checked_surcharges,
)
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

    def standardised(self, summaries: np.ndarray) -> np.ndarray:
        return np.clip((summaries - self.centre) / self.spread, -_WIDEST, _WIDEST)

    def arrays(self) -> dict[str, np.ndarray]:
        """Return it as plain arrays, for an agent's file."""
        constants, slopes, taste, surcharges, _, softness, _ = self.tuning
        exploration = [] if taste is None else [taste]
        parts: dict[str, object] = {
            "constants": constants,
            "slopes": slopes,
            "exploration": exploration,
            "surcharges": surcharges,
            "softness": softness,
        }
        parts |= {"prices": self.prices, "centre": self.centre, "spread": self.spread}
        return {_PREFIX + name: np.array(part) for name, part in parts.items()}

    @classmethod
    def of(cls, arrays: Mapping[str, np.ndarray], scenario: Scenario) -> "Anchor":
        """Undo `arrays`."""
        part = {name.removeprefix(_PREFIX): arrays[name] for name in arrays if _PREFIX in name}
        constants = checked_constants(scenario, part["constants"])
        tuning = Tuning(constants, checked_slopes(part["slopes"]), *part["exploration"].tolist())
        tuning = tuning._replace(surcharges=checked_surcharges(part.get("surcharges")))
        tuning = tuning._replace(
            softness=tuple(map(tuple, np.array(part.get("softness", ())).tolist()))
        )
        return cls(tuning, part["prices"], part["centre"], part["spread"])
