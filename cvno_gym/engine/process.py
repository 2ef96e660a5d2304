"""User-defined random processes, in plain NumPy, which overwrite the built-in draws."""

from collections.abc import Mapping

import numpy as np

from cvno_gym.guards.checks import PROBABILITY, Range, hint, number_array
from cvno_gym.guards.probes import DRAWS
from cvno_gym.scenario import GAIN_CAP, Process
from cvno_gym.slot.model import SMALLEST_GAIN, Model
from cvno_gym.slot.world import World

_FEW, _MOST_CAPPED = 10, 0.005
"""An episode may have a few gains above the cap, and beyond those this share of all its gains."""


class RunningProcess:
    """A scenario's `process` during one episode, with its generator and its previous result."""

    def __init__(self, process: Process, key: int) -> None:
        self._process = process
        self._rng = np.random.default_rng(key)
        self._previous: Mapping[str, object] | None = None
        self._capped = self._gains = 0

    def overwrite(self, model: Model, world: World, env: int) -> None:
        """Replace the draws of the slot that `env` is about to play."""
        draws = self._process(int(world.slot[env]), self._previous, self._rng)
        if not isinstance(draws, Mapping):
            raise TypeError(f"a process must return a dict with some of {DRAWS}, not {draws!r}")
        for name, value in draws.items():
            if name == "gain":
                world.gain[env] = self._under_the_cap(model, _checked(model, world, name, value))
            elif name != "memory":
                getattr(world, name)[env] = _checked(model, world, name, value)
        self._previous = draws

    def _under_the_cap(self, model: Model, gains: np.ndarray) -> np.ndarray:
        """Cap a rare gain as the built-in ones are, but refuse a law that the cap would change."""
        if len(model.fading):
            raise ValueError("the process and gain_distribution both give the gains: unset one")
        self._capped += int((gains > model.gain_cap).sum())
        self._gains += gains.size
        if self._capped > _FEW + _MOST_CAPPED * self._gains:
            raise ValueError(
                f"{self._capped} of the process's {self._gains:,} gains so far are above the cap, "
                f"which is {GAIN_CAP:g} times gain_scale: raise gain_scale"
            )
        return np.clip(gains, SMALLEST_GAIN, model.gain_cap)


def _checked(model: Model, world: World, name: str, value: object) -> np.ndarray:
    if name not in DRAWS:
        raise ValueError(f"a process can set {DRAWS}, not {name!r}{hint(name, DRAWS)}")
    allowed = {
        "gain": Range(0),
        "leasing_price": Range(0, float(model.leasing_price_unit)),
        "market": Range(0, len(model.market_states) - 1),
    }.get(name, PROBABILITY)
    array = number_array(f"the process's {name}", value, getattr(world, name).shape[1:], allowed)
    if name not in ("gain", "leasing_price") and (array % 1).any():
        raise ValueError(f"the process's {name} must hold whole numbers in {allowed}, not {value}")
    return array
