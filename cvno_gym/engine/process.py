"""User-defined random processes, in plain NumPy, which overwrite the built-in draws."""

from collections.abc import Mapping

import numpy as np

from cvno_gym.guards.checks import PROBABILITY, Range, hint, number_array
from cvno_gym.guards.probes import DRAWS
from cvno_gym.scenario import Process
from cvno_gym.slot.model import SMALLEST_GAIN, Model
from cvno_gym.slot.world import World


class RunningProcess:
    """A scenario's `process` during one episode, with its generator and its previous result."""

    def __init__(self, process: Process, key: int) -> None:
        self._process = process
        self._rng = np.random.default_rng(key)
        self._previous: Mapping[str, object] | None = None

    def overwrite(self, model: Model, world: World, env: int) -> None:
        """Replace the draws of the slot that `env` is about to play."""
        draws = self._process(int(world.slot[env]), self._previous, self._rng)
        if not isinstance(draws, Mapping):
            raise TypeError(f"a process must return a dict with some of {DRAWS}, not {draws!r}")
        for name, value in draws.items():
            if name != "memory":
                getattr(world, name)[env] = _checked(model, world, name, value)
        self._previous = draws


def _checked(model: Model, world: World, name: str, value: object) -> np.ndarray:
    if name not in DRAWS:
        raise ValueError(f"a process can set {DRAWS}, not {name!r}{hint(name, DRAWS)}")
    allowed = {
        "gain": Range(0),
        "leasing_price": Range(0, float(model.leasing_price_unit)),
        "market": Range(0, len(model.market_states) - 1),
    }.get(name, PROBABILITY)
    array = number_array(f"the process's {name}", value, getattr(world, name).shape[1:], allowed)
    if name == "gain":
        return np.clip(array, SMALLEST_GAIN, model.gain_cap)
    if name != "leasing_price" and (array % 1).any():
        raise ValueError(f"the process's {name} must hold whole numbers in {allowed}, not {value}")
    return array
