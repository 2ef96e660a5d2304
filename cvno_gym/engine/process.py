"""User-defined random processes, in plain NumPy, which overwrite the built-in draws."""

from collections.abc import Mapping

import numpy as np

from cvno_gym.guards.checks import NON_NEGATIVE, PROBABILITY, Range, hint, number_array
from cvno_gym.guards.probes import DRAWS
from cvno_gym.scenario import GAIN_CAP, Process
from cvno_gym.slot.model import SMALLEST_GAIN, Model
from cvno_gym.slot.world import World

_FEW, _MOST_CAPPED = 10, 0.005
"""An episode may have a few gains above the cap, and beyond those this share of all its gains."""


class RunningProcess:
    """A scenario's `process` during one episode, with its generator and its previous result."""

    def __init__(self, process: Process, model: Model, key: int) -> None:
        self._process, self._model = process, model
        self._allowed = dict.fromkeys(DRAWS, PROBABILITY) | {
            "gain": NON_NEGATIVE,
            "leasing_price": Range(0, float(model.leasing_price_unit)),
            "market": Range(0, len(model.market_states) - 1),
        }
        self._rng = np.random.default_rng(key)
        self._previous: Mapping[str, object] | None = None
        self._capped = self._gains = 0

    def overwrite(self, world: World, env: int) -> None:
        """Replace the draws of the slot that `env` is about to play."""
        draws = self._process(world.slot.item(env), self._previous, self._rng)
        if not isinstance(draws, (dict, Mapping)):  # The test for a dict is the quicker.
            raise TypeError(f"a process must return a dict with some of {DRAWS}, not {draws!r}")
        for name, value in draws.items():
            if name in self._allowed:
                rows = getattr(world, name)
                rows[env] = self._checked(name, value, rows.shape[1:])
            elif name != "memory":
                raise ValueError(f"a process can set {DRAWS}, not {name!r}{hint(name, DRAWS)}")
        self._previous = draws

    def _checked(self, name: str, value: object, shape: tuple[int, ...]) -> np.ndarray:
        allowed = self._allowed[name]
        if (
            allowed is PROBABILITY
            and isinstance(value, np.ndarray)
            and (value.dtype, value.shape) == (bool, shape)
        ):
            return value
        array = number_array(f"the process's {name}", value, shape, allowed)
        if name == "gain":
            return self._under_the_cap(array)
        if name != "leasing_price" and np.count_nonzero(array % 1):
            raise ValueError(
                f"the process's {name} must hold whole numbers in {allowed}, not {value}"
            )
        return array

    def _under_the_cap(self, gains: np.ndarray) -> np.ndarray:
        """Cap a rare gain as the built-in ones are, but refuse a law that the cap would change."""
        if len(self._model.fading):
            raise ValueError("the process and gain_distribution both give the gains: unset one")
        self._gains += gains.size
        if capped := np.count_nonzero(gains > self._model.gain_cap):
            self._capped += int(capped)
            if self._capped > _FEW + _MOST_CAPPED * self._gains:
                raise ValueError(
                    f"{self._capped} of the process's {self._gains:,} gains so far are above the "
                    f"cap, which is {GAIN_CAP:g} times gain_scale: raise gain_scale"
                )
            gains = np.minimum(gains, self._model.gain_cap)
        return np.maximum(gains, SMALLEST_GAIN)
